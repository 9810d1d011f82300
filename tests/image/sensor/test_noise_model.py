import numpy as np
import pytest
from scipy import ndimage, stats

from restore.image.sensor.channel import Channel
from restore.image.sensor.mosaic import mosaic_period
from restore.image.sensor.noise_model import NoiseModel, fit_noise
from restore.image.sensor.sharpness import skirts
from restore.image.sensor.windows import gather, local_median, square
from tests.image.sensor.frames import exposure, glow, mosaic_light, photo_frame, with_hot_pixels

X_TRANS = [[int(colour) for colour in row] for row in ("110112", "112110", "201021", "112110", "110112", "021201")]


def fitted(frame):
    return fit_noise(*Channel(frame).sample(1 << 15, square(1)))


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


def test_the_local_median_is_near_the_middle_rank_and_passes_over_nan():
    plane = np.random.default_rng(0).random((40, 50))
    lowest, highest = (ndimage.rank_filter(plane, rank, 5, mode="mirror") for rank in (8, 16))
    assert ((lowest <= local_median(plane)) & (local_median(plane) <= highest)).all()
    plane[10, 10] = np.nan
    around = np.delete(plane[9:14, 9:14].ravel(), 12)
    assert local_median(plane)[11, 11] == np.nanmedian(around)


def test_gather_gives_nan_outside_the_plane():
    plane = np.arange(20.0).reshape(4, 5)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(plane, 2, constant_values=np.nan), (5, 5))
    expected = np.delete(windows.reshape(20, 25), 12, axis=1)
    assert np.array_equal(gather(plane, np.nonzero(plane >= 0), square(2)), expected, equal_nan=True)


@pytest.mark.parametrize("centre", [0, 0.3, 0.5])
def test_a_gaussians_skirt_is_the_same_wherever_its_centre_falls(centre):
    profile = np.exp(-((np.arange(-4, 5) - centre) ** 2) / (2 * 0.8**2))
    skirt = skirts(np.outer(profile, profile), (np.array([4]), np.array([4])))
    assert skirt == pytest.approx(np.exp(-1 / (2 * 0.8**2)), rel=0.01)


def test_a_mosaics_pattern_is_found_from_the_data():
    frames = photo_frame(), exposure(mosaic_light()), exposure(mosaic_light(X_TRANS))
    assert [mosaic_period(Channel(frame)) for frame in frames] == [1, 2, 6]
