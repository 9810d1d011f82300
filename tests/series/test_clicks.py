import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

from restore import RestoreError, add_noise, denoise, detect
from restore.options import Options
from restore.origin import Origin
from restore.series.events import Search
from restore.series.repair import repair_signals
from restore.series.stretch import Searched

SIZE = 3000
TIME = np.arange(SIZE)
PLACES = [211, 650, 790, 1555, 2380]
BEATS = np.random.default_rng(0).normal(100, 5, 28).cumsum().astype(int)


def noise(deviation):
    return np.random.default_rng(1).normal(0, deviation, SIZE)


def spikes(places, heights=1.0):
    signal = np.zeros(SIZE)
    signal[places] = heights
    return signal


TONES = np.sin(TIME / 7) + 0.5 * np.sin(TIME / 2.3) + noise(0.005)
LINES = 50 + sum(
    height * np.exp(-0.5 * ((TIME - at - 30.3) / 1.2) ** 2)
    for at, height in zip(PLACES, range(40, 400, 80), strict=True)
)
CLEAN = {
    "tones": TONES,
    "a computed tone": np.sin(TIME / 7),
    "a drift": TIME + noise(1),
    "a random walk": noise(1).cumsum(),
    "spectral lines": LINES + noise(1),
    "steps": spikes(np.add(PLACES, 50), [20, -30, 12, 40, -9]).cumsum() + noise(1),
    "coarse rounding": np.rint(3 * np.sin(TIME / 300) + noise(0.15)) / 2,
    "impacts that ring": lfilter([1], [1, -1.2, 0.9], spikes(np.add(PLACES, 80))) + noise(0.005),
    "slow decays": lfilter([1], [1, -0.85], spikes(np.add(PLACES, 80))) + noise(0.02),
    "drum hits": lfilter([1], [1, -0.995], spikes(np.add(PLACES, 80))) * noise(1) + 0.1 * TONES,
    "a narrow heartbeat": np.convolve(spikes(BEATS), [0.3, 1, 0.2], "same") + noise(0.02),
    "nerve spikes": np.convolve(spikes(BEATS**2 % 71 * 40 + 60), [-0.3, -1, -0.3, 0.3, 0.2], "same") + noise(0.02),
    "a sawtooth": TIME % 77 / 77,
    "a square wave": np.sign(np.sin(TIME / 9.3)) + noise(0.01),
    "a constant": np.full(SIZE, 5.0),
}


@pytest.mark.parametrize("name", CLEAN)
def test_signal_stays(name):
    result = denoise(CLEAN[name])
    assert np.array_equal(result.image, CLEAN[name]) and result.damage is None


@pytest.mark.parametrize("name", list(CLEAN)[:7])
def test_clicks_of_every_length_go_and_nothing_else_changes(name):
    clean = CLEAN[name]
    hit = np.concatenate([at + np.arange(length) for length, at in enumerate(PLACES, 1)])
    height = max(np.ptp(clean[:300]) * 2, 4)
    noisy = clean + spikes(hit, height)
    result = denoise(
        noisy, damage="clicks" if name == "spectral lines" else None
    )  # the lines are higher than the clicks
    assert np.flatnonzero(result.mask).tolist() == hit.tolist()
    assert abs(result.image - clean).max() < height / 5 and np.array_equal(
        np.delete(result.image - noisy, hit), np.zeros(SIZE - 15)
    )
    assert (result.damage, result.repaired, result.changed) == ("clicks", 15, 15)


@pytest.mark.parametrize("places", [[500, 501, 512, 513], [500, 502], [500, 530, 531, 540]])
def test_clicks_close_together(places):
    assert np.flatnonzero(detect(TONES + spikes(places, 2)).mask).tolist() == places


def as_sound(signal, rate=44100, **options):
    return repair_signals(signal.reshape(len(signal), -1), Options(**options), origin=Origin(rate=rate))


def shaped_like_clicks_in_sound(signal):
    searched = Searched(signal, Search(longest=33, abrupt=False))
    searched.keep_clicks()
    return np.flatnonzero(searched.added()).tolist()


@pytest.mark.parametrize("apart", [11, 15, 20, 26])
def test_two_clicks_in_sound_lose_their_tails_and_keep_the_samples_between(apart):
    clean = np.sin(TIME / 7) + 0.5 * np.sin(TIME / 17) + noise(0.001)
    noisy = clean + np.convolve(spikes([700, 700 + apart], [1, -0.8]), (-0.6) ** np.arange(7))[:SIZE]
    hit = [*range(700, 707), *range(700 + apart, 707 + apart)]
    assert np.flatnonzero(as_sound(noisy).mask).tolist() == hit


@pytest.mark.parametrize("place", [40, 60, 100, SIZE - 100])
def test_a_click_near_an_end_of_a_sound(place):
    assert shaped_like_clicks_in_sound(np.sin(TIME / 7) + noise(0.001) + spikes(place, 0.2)) == [place]


def test_rounded_clicks_go_from_sound_but_the_like_kinks_of_a_buzz_stay():
    clean, rounded = np.sin(TIME / 30) + noise(0.001), np.hanning(9)
    assert abs(as_sound(clean + np.convolve(spikes(PLACES, 0.3), rounded, "same")).image[:, 0] - clean).max() < 0.02
    places = np.random.default_rng(3).choice(TIME[50::36], 70, replace=False)
    buzz = clean + 0.3 * spikes(places[:60], np.resize([1, -1], 60)).cumsum()
    assert not as_sound(buzz + np.convolve(spikes(places[60:], 0.3), rounded, "same")).mask.any()


def test_a_slow_sound_file_is_an_instruments_so_its_rounded_peaks_stay():
    peaks = (LINES + noise(1))[:, None]
    assert not as_sound(peaks, 500, damage="clicks").mask.any() and as_sound(peaks, 8000, damage="clicks").mask.any()


def test_the_tops_of_narrow_lines_with_wide_feet_stay():
    rng, time, harmed = np.random.default_rng(0), TIME[:600], 0
    for _ in range(40):
        lines = sum(rng.uniform(200, 900) / (1 + ((time - at) / 1.6) ** 2) for at in rng.uniform(20, 580, 5))
        harmed += detect(rng.poisson(200 + lines)).mask.any()
    assert harmed <= 2


@pytest.mark.parametrize("before", range(7, 14))
def test_a_click_just_before_a_heartbeat_goes_and_the_beat_stays(before):
    clean = sum(np.exp(-0.5 * ((TIME - at) / 1.8) ** 2) for at in BEATS[::2]) + np.sin(TIME / 40) / 5 + noise(0.01)
    noisy = clean + spikes(BEATS[8] - before - np.arange(2), 1.5) + spikes(BEATS[18] - before - np.arange(3), -2.5)
    assert abs(denoise(noisy).image - clean).max() < 0.3


def test_a_burst_of_noise_goes_whole():
    clean, burst = np.sin(TIME / 7) + noise(0.001), [0.3, 0.35, 0.1, 0.2, -0.3, 1, -0.2, 0.1]
    assert np.flatnonzero(detect(clean + spikes(TIME[900:908], burst)).mask).tolist() == list(range(900, 908))


def test_a_flat_click_goes_from_a_sound_that_has_higher_kinks():
    buzz = np.sin(TIME / 30) + noise(0.001) + spikes(BEATS, np.resize([1, -1], 28)).cumsum()
    hit = BEATS[9] + np.array([55, 56, 57])
    assert shaped_like_clicks_in_sound(buzz + spikes(hit, 0.5)) == hit.tolist()


def test_a_spike_with_shoulders_goes_where_it_is_cut_out_of_a_calm_trace():
    noisy = np.sin(TIME / 7) + noise(0.001) + spikes([700, 701, 702, 703, 704], [0.5, 0.8, 1, 0.8, 0.5])
    assert np.flatnonzero(detect(noisy).mask).tolist() == [700, 701, 702, 703, 704]


@pytest.mark.parametrize("before", [9, 11, 14, 28])
def test_a_spike_beside_a_line_goes_and_the_line_stays(before):
    place = PLACES[3] + 30 - before
    assert np.flatnonzero(detect(LINES + noise(1) + spikes(place, 120)).mask).tolist() == [place]


@pytest.mark.parametrize(("length", "place"), [(12, 5), (40, 0), (40, 39), (9000, 4500)])
def test_a_glitch_in_a_short_log_at_an_end_or_between_blocks(length, place):
    log = np.random.default_rng(2).normal(20, 0.1, length)
    log[place] = 850
    assert np.flatnonzero(detect(log, damage="spikes").mask).tolist() == [place]
    assert (detect(log).damage, detect(log).suspected) == (("clicks", None) if length > 1000 else (None, "clicks"))


@pytest.mark.parametrize("dtype", ["i2", "u2", ">i4", "f4"])
def test_the_type_is_kept(dtype):
    clean = (9000 + 3000 * TONES).astype(dtype)
    result = denoise((clean + spikes(PLACES, 9000)).astype(dtype)).image
    assert result.dtype == clean.dtype and abs(result - clean.astype(float)).max() < 100


def test_polarity_and_sensitivity():
    noisy = noise(1) + spikes(PLACES, [30, -30, 30, -30, 0])
    noisy[2380] = 6.5
    assert np.flatnonzero(detect(noisy, polarity="dark", damage="clicks").mask).tolist() == [650, 1555]
    assert np.flatnonzero(detect(noisy, polarity="bright", sensitivity=1.5, damage="clicks").mask).tolist() == [
        211,
        790,
        2380,
    ]


def test_a_beat_is_kept_with_a_notice_but_a_click_among_it_goes():
    noisy = spikes(BEATS) + spikes([BEATS[9] + 45], -3) + noise(0.02)
    result = denoise(noisy)
    assert np.flatnonzero(result.mask).tolist() == [BEATS[9] + 45] and "--sensitivity 2" in result.notices[0]
    assert detect(noisy, sensitivity=2).mask[BEATS].all()


def test_holes_are_filled_and_a_mask_replaces_the_search():
    noisy = TONES + spikes(PLACES, 3)
    noisy[1000:1004] = np.nan
    result = denoise(noisy)
    assert result.damage == "clicks+holes" and abs(result.image - TONES).max() < 0.05
    masked = denoise(noisy, mask=TIME == 211)
    assert masked.detector == "mask" and np.flatnonzero(abs(masked.image - TONES) > 0.05).tolist() == PLACES[1:]


def test_a_mask_overrules_a_likely_mark_for_no_reading_but_not_a_named_one():
    log = np.where(TIME == 211, -9999, TONES)
    assert abs(denoise(log, mask=TIME == 211).image - TONES).max() < 0.05
    assert denoise(log).image[211] == denoise(log, mask=TIME == 211, nodata=-9999).image[211] == -9999


def test_added_clicks_have_their_density_and_are_removed():
    noisy = add_noise(TONES, 0.02, seed=3)
    assert np.mean(noisy != TONES) == pytest.approx(0.02, abs=0.006)
    assert np.array_equal(noisy, add_noise(TONES, "2%", seed=3)) and (add_noise(TONES, 0.1, kind="salt") >= TONES).all()
    assert abs(denoise(noisy).image - TONES).max() < 0.05


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (np.empty(0), {}, "empty"),
        (TONES * 1j, {}, "real"),
        (TONES, {"mask": [1]}, "3000"),
        (TONES, {"sensitivity": 0}, "positive"),
    ],
)
def test_bad_signals(signal, options, message):
    with pytest.raises(RestoreError, match=message):
        denoise(signal, **options)


def test_the_public_calls_can_be_sent_to_a_process():
    assert pickle.loads(pickle.dumps(denoise)) is denoise
