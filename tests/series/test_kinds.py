"""Dropouts and clipping, and what all kinds of damage in signals share."""

import numpy as np
import pytest
from scipy import linalg

from restore import RestoreError, denoise, detect
from restore.formats.pages import Pages
from restore.options import Options
from restore.origin import Origin
from restore.series import declip, evidence, signals
from restore.series.repair import repair_blocks, repair_signals

RATE = 16000
TIME = np.arange(2 * RATE)
NOTES = sum(np.sin(TIME / period) * np.exp(-TIME / 30000) / 4 for period in (3.1, 7.7, 13.3))
NOTES += np.random.default_rng(0).normal(0, 2e-4, len(TIME))
STARTS = [3000, 6200, 9100, 14000, 17000, 26500]


def repair(sound, estimate=True, **options):
    return repair_signals(
        sound.reshape(len(sound), -1), Options(**options), origin=Origin(rate=RATE), estimate=estimate
    )


def gain(result, noisy):
    return 20 * np.log10(np.std(noisy - NOTES) / np.std(result.image.ravel() - NOTES))


def stuck(length, held, starts=STARTS):
    noisy = NOTES.copy()
    for start in starts:
        noisy[start : start + length] = noisy[start] * held
    return noisy


@pytest.mark.parametrize(("length", "held"), [(8, False), (20, True), (60, False), (400, False), (400, True)])
def test_dropouts_are_refilled(length, held):
    result = repair(stuck(length, held))
    assert "dropouts" in result.damage and gain(result, stuck(length, held)) > 25
    assert result.masks_by_cause()["dropouts"].sum() == len(STARTS) * length


def test_a_lone_dropout_is_suspected_and_goes_on_request():
    noisy = stuck(100, False, [5000])
    assert (repair(noisy).damage, repair(noisy).suspected) == (None, "dropouts")
    assert gain(repair(noisy, damage="dropouts"), noisy) > 25


def test_a_log_loses_its_zeros_but_keeps_its_nights():
    pressure = 1000 + 5 * np.sin(TIME[:3000] / 40) + NOTES[:3000]
    noisy = np.where(np.isin(TIME[:3000] // 20, [20, 70, 111]), 0, pressure)
    assert denoise(noisy).damage == "dropouts" and abs(denoise(noisy).image - pressure).max() < 0.5
    sunshine = (np.sin(TIME[:3000] / 4) + NOTES[:3000]).clip(0)
    assert (detect(sunshine).damage, detect(sunshine).suspected) == (None, None)


def test_pauses_and_the_flat_peaks_of_a_quiet_tone_are_no_dropouts():
    pauses = NOTES * np.sin(TIME / 200).clip(0)
    assert all(repair(sound).damage is None for sound in (pauses, np.rint(20 * np.sin(TIME / 50)).astype(np.int16)))


@pytest.mark.parametrize(("low", "high"), [(-0.25, 0.25), (-0.4, 0.2), (-9, 0.2)])
def test_clipping_is_suspected_and_undone_on_request(low, high):
    noisy = NOTES.clip(low, high)
    assert repair(noisy).damage is None and "clipping" in repair(noisy).suspected
    result = repair(noisy, damage="clipping")
    assert np.array_equal(result.mask[:, 0], noisy != NOTES) and gain(result, noisy) > 20
    assert np.array_equal(result.image[~result.mask], noisy[noisy == NOTES]) and result.iterations == declip.ROUNDS
    assert np.array_equal(repair(noisy, estimate=False, damage="clipping").mask, result.mask)


def test_a_level_is_found_under_later_noise_and_none_in_a_sound_that_is_whole():
    noisy = NOTES.clip(-0.25, 0.25) + np.random.default_rng(1).normal(0, 1e-3, len(TIME))
    assert gain(repair(noisy, damage="clipping"), noisy) > 15
    assert repair(NOTES, damage="clipping").damage is None and repair(NOTES).suspected is None


def test_peaks_beyond_the_type_lower_the_level():
    result = repair((NOTES * 4 * 32768).clip(-32768, 32767).astype(np.int16), damage="clipping")
    restored = result.image[:, 0].astype(float)
    assert result.image.dtype == np.int16 and "lowered by" in result.notices[0] and result.changed > result.repaired
    assert abs(restored).max() > 32000 and np.corrcoef(restored, NOTES)[0, 1] > 0.999


def test_the_window_is_short_for_a_sound_that_changes_fast():
    syllables = np.sin(np.cumsum(np.random.default_rng(0).uniform(0.1, 0.9, 64).repeat(500)))
    sides = np.ones(len(TIME), np.int8)
    assert declip.window_for(syllables, sides, RATE) <= 1024 and declip.window_for(NOTES, sides, RATE) >= 4096


def test_a_round_of_declipping_is_what_its_formulas_say():
    size, stage = 64, declip._Stage(1, 1, (0, 0), 0.9, 0.5)
    recorded = np.pad(NOTES[:640].clip(-0.3, 0.3), size).astype(np.float32)
    cut, window = abs(recorded) == np.float32(0.3), np.hanning(size + 1)[:-1]
    lowest, highest = (np.where(cut & (sign * recorded > 0), sign * declip._FREE, recorded) for sign in (-1, 1))
    frames = np.lib.stride_tricks.sliding_window_view(recorded, size)[::16] * window
    taps, shape = declip._colour(frames, 0.5)
    spectra, total = np.fft.rfft(frames), np.zeros(len(recorded))
    for number, spectrum in enumerate(spectra):
        power = (abs(spectra[max(0, number - 3) : number + 4]) ** 2).sum(axis=0) / 7
        total[16 * number :][:size] += np.fft.irfft(spectrum * (1 - shape / power).clip(0)) * window / 1.5
    errors = linalg.convolution_matrix(taps, len(total), "full")
    total[cut] -= np.linalg.lstsq(errors[:, cut], errors[:, ~cut] @ (recorded - total)[~cut])[0]
    result = declip._shrink_and_fit(recorded.copy(), lowest, highest, size, np.ones(1), stage)
    assert result == pytest.approx(total.clip(lowest, highest), abs=1e-4)


def test_only_the_named_kinds_are_repaired_and_a_wrong_word_is_refused():
    noisy = stuck(100, False)
    noisy[[500, 7000, 12345, 22000]] += 0.5
    assert [repair(noisy, damage=kind).damage for kind in (None, "dropouts", "clipping")] == [
        "clicks+dropouts",
        "dropouts",
        None,
    ]
    with pytest.raises(RestoreError, match="dropouts"):
        repair(noisy, damage="specks")


def test_a_sound_is_read_in_bounded_blocks_whose_seams_do_not_show(monkeypatch):
    noisy = np.column_stack([stuck(100, False, [3000, 7950, 15990, 26500]), NOTES])
    noisy[[500, 7999, 8000, 12345, 22000], 1] += 0.5
    whole, reads, steps = repair(noisy), [], []
    monkeypatch.setattr(signals, "_BLOCK", 8000)
    monkeypatch.setattr(signals, "_CONTEXT", 2000)
    monkeypatch.setattr(evidence, "_SHORT_SOUND", 4000)
    pages = Pages(noisy.shape, noisy.dtype, lambda start, stop: reads.append(stop - start) or noisy[start:stop])
    parts = list(repair_blocks(pages, Options(), origin=Origin(rate=RATE), progress=lambda *step: steps.append(step)))
    assert max(reads) == 12000 and steps == [(1, 4), (2, 4), (3, 4), (4, 4)]
    assert np.array_equal(np.concatenate([part.mask for part in parts]), whole.mask)
    assert abs(np.concatenate([part.image for part in parts]) - NOTES[:, None]).max() < 0.01
