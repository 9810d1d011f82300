import numpy as np
import pytest
from scipy import ndimage, stats

from restore.image.fill.filters import square
from restore.image.sensor.channel import RING, Channel
from restore.image.sensor.medians import local_median
from restore.image.sensor.noise_model import NoiseModel, fit_noise
from tests.image.sensor.frames import exposure, glow, mosaic_light, photo_frame, with_hot_pixels

X_TRANS = [[int(colour) for colour in row] for row in ("110112", "112110", "201021", "112110", "110112", "021201")]


def fitted(frame):
    return fit_noise(*Channel(frame).sample(1 << 15, RING))


@pytest.mark.parametrize(("gain", "read_noise"), [(0.5, 8), (2, 25), (7, 90)])
def test_gain_and_read_noise_are_recovered_despite_hot_pixels(gain, read_noise):
    noise = fitted(with_hot_pixels(exposure(300 * glow(), gain=gain, read_noise=read_noise), 0.01)[0])
    assert noise.gain == pytest.approx(gain, rel=0.25) and noise.read_noise == pytest.approx(read_noise, rel=0.2)


def test_the_step_between_values():
    assert fitted(exposure(30 * glow(), gain=0.37, dtype=float)).step == pytest.approx(0.37)
    assert fitted(exposure(30 * glow(), read_noise=1, dtype=float)).step == 0


@pytest.mark.parametrize("photons", [0.01, 1, 30, 1e4])
def test_the_reach_bounds_the_tail_of_counts(photons):
    reach = NoiseModel(gain=1).reach(np.sqrt(photons), 6)
    assert stats.poisson.sf(photons + reach, photons) < np.exp(-18)


def test_the_local_median_is_near_the_middle_rank_and_passes_over_unknown_samples():
    plane, known = np.random.default_rng(0).random((40, 50), np.float32), np.ones((40, 50), bool)
    lowest, highest = (ndimage.rank_filter(plane, rank, 5, mode="mirror") for rank in (8, 16))
    assert ((lowest <= local_median(plane, known)) & (local_median(plane, known) <= highest)).all()
    known[10, 10:12] = False
    assert local_median(plane, known)[11, 11] == np.median(plane[9:14, 9:14][known[9:14, 9:14]])


def test_around_gives_nan_outside_the_plane():
    plane = np.arange(20.0).reshape(4, 5)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(plane, 2, constant_values=np.nan), (5, 5))
    assert np.array_equal(Channel(plane).around(np.arange(20), square(2)), windows.reshape(20, 25), equal_nan=True)


def test_a_mosaics_pattern_is_found_from_the_data():
    frames = photo_frame(), exposure(mosaic_light()), exposure(mosaic_light(X_TRANS))
    assert [Channel(frame).mosaic_period() for frame in frames] == [1, 2, 6]
