"""True events are suspected at most, and a record's ticks are certain."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

from restore import denoise, detect
from restore.options import Options
from restore.origin import Origin
from restore.series.events import Search
from restore.series.evidence import count_ticks
from restore.series.repair import repair_signals
from restore.series.stretch import Searched

RATE = 44100


def repair(samples, rate=None, **options):
    return repair_signals(samples.reshape(len(samples), -1), Options(**options), origin=Origin(rate=rate))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 1, shape)


def music(length=2 * RATE):
    time = np.arange(length)
    return sum(np.sin(time / period) / 8 for period in (9.1, 23.7, 61.3)) + 0.001 * lfilter(
        [1], [1, -0.8], noise(length)
    )


def ticks(places, length=2 * RATE):
    """Each rings for a dozen samples, and fades in and out."""
    pulses, rng = np.zeros(length), np.random.default_rng(1)
    pulses[places] = rng.choice([-1, 1], len(places)) * rng.uniform(0.03, 0.2, len(places))
    return np.convolve(pulses, np.hanning(14) * np.sin(1.3 * np.arange(14)), "same")


RANDOM_PLACES = np.random.default_rng(2).choice(np.arange(300, 2 * RATE - 300), 60, replace=False)


def test_an_event_that_another_column_shares_stays():
    log = noise(2000, 2)
    log[700, 0] += 60
    assert np.argwhere(repair(log).mask).tolist() == [[700, 0]]
    log[700, 1] -= 40
    assert (repair(log).damage, repair(log).suspected) == (None, "clicks")
    assert np.argwhere(repair(log, damage="clicks").mask).tolist() == [[700, 0], [700, 1]]


def test_the_narrowest_lines_stay_by_their_skirts():
    time = np.arange(8000)
    lines = sum(height / (1 + ((time - at) / 0.6) ** 2) for at, height in [(900.1, 300), (3000.8, 500), (6100, 900)])
    assert detect(lines + noise(8000)).damage is None and detect(lines + noise(8000), damage="clicks").mask.any()


@pytest.mark.parametrize("tail", [0.8, 1.5, 3])
def test_a_heavy_tail_keeps_its_own_peaks(tail):
    series = [np.random.default_rng(seed).pareto(tail, 1000) for seed in range(20)]
    assert sum(detect(values).mask.any() for values in series) <= 2


def test_many_flat_offsets_are_certain_even_among_higher_drum_hits():
    hits = np.zeros(RATE)
    hits[2000::4000] = 1
    clean = music(RATE) + lfilter([1], [1, -0.99], hits) * noise(RATE, seed=4) / 2
    noisy = clean + np.convolve(np.isin(np.arange(RATE), RANDOM_PLACES), [0.2, 0.2, 0.2], "same")
    assert np.std(repair(noisy, RATE).image[:, 0] - clean) < 0.5 * np.std(noisy - clean)


def test_a_spike_in_a_burst_stays():
    quake = noise(6000) * (1 + 300 * np.exp(-np.abs(np.arange(6000) - 3000) / 15))
    quake[3001] += 900
    assert detect(quake).damage is None


def test_a_signal_of_states_keeps_a_brief_state_but_not_an_impossible_one():
    states = np.repeat([1.0, 3, 2, 3, 1, 2], 200)
    states[[90, 1000 - 70]] = 3
    assert detect(states).damage is None
    states[500] = 850
    assert np.flatnonzero(detect(states).mask).tolist() == [500]


@pytest.mark.parametrize(("length", "found"), [(RATE // 2, (None, "clicks")), (4 * RATE, ("clicks", None))])
def test_a_lone_click_is_certain_only_in_a_long_sound(length, found):
    sound = music(length)
    sound[9000:9002] += 0.4
    result = repair(sound, RATE)
    assert (result.damage, result.suspected) == found


@pytest.mark.parametrize("rate", [RATE, None])
def test_a_record_loses_its_ringing_ticks(rate):
    clean = music()
    result = repair(clean + ticks(RANDOM_PLACES), rate)
    assert result.damage == "clicks" and result.density < 0.02 and result.iterations > 0
    assert np.std(result.image[:, 0] - clean) < 0.15 * np.std(ticks(RANDOM_PLACES))


def test_a_record_is_known_after_a_codec_has_cut_off_its_treble():
    spectrum = np.fft.rfft(music() + ticks(RANDOM_PLACES) * 0.3 + 0.001 * noise(2 * RATE, seed=3))
    record = np.fft.irfft(spectrum * (np.fft.rfftfreq(2 * RATE, 1 / RATE) < 16000))
    assert repair(record, RATE).damage == "clicks"


def test_ticks_on_the_beat_stay_unless_asked():
    sound = music() + np.resize(ticks([500], 1500), 2 * RATE)
    assert (repair(sound, RATE).damage, repair(sound, RATE).suspected) == (None, "clicks")
    assert repair(sound, RATE, damage="clicks").repaired > 300


def test_ticks_with_no_sound_beneath_are_no_record():
    fire = 0.002 * noise(2 * RATE) + ticks(RANDOM_PLACES)
    count, is_record = count_ticks(Searched(fire, Search(longest=33, abrupt=False)).found(), RATE)
    assert count > 20 and not is_record


def test_what_one_sensitivity_finds_a_higher_one_finds_too():
    record = music() + ticks(RANDOM_PLACES)
    masks = [repair(record, RATE, sensitivity=sensitivity).mask for sensitivity in (0.25, 0.5, 1, 2, 4)]
    assert all((low & high).sum() >= 0.9 * low.sum() for low, high in pairwise(masks))
    assert masks[-1].sum() > masks[0].sum()


def test_plateaus_and_bursts_go_on_request_and_true_peaks_stay():
    time = np.arange(2000)
    clean = np.sin(time / 60) + 0.02 * noise(2000) + 3 * np.exp(-0.5 * ((time - 1500) / 3) ** 2)
    noisy = clean.copy()
    noisy[300:330], noisy[800:860:3] = 4, -3
    assert abs(denoise(noisy, damage="clicks").image - clean).max() < 0.2
