import numpy as np
import pytest
from skimage import data

from restore.image.papers.amf import _copy_nearest, adaptive_median, estimate_density, impulse_rates, window_for


def hit(clean, pepper, salt, seed=0):
    draw = np.random.default_rng(seed).random(clean.shape)
    return np.select([draw < pepper, draw < pepper + salt], [0.0, 255.0], clean.astype(np.float32))


def textbook(plane, window):
    """Hwang and Haddad's filter, by sorting every window. NaN where no window has a median between the extremes."""
    filtered = plane.copy()
    for i, j in np.argwhere((plane == 0) | (plane == 255)):
        filtered[i, j] = np.nan
        for r in range(1, window // 2 + 1):
            values = np.sort(plane[max(i - r, 0) : i + r + 1, max(j - r, 0) : j + r + 1], axis=None)
            lower, median = values[(len(values) - 1) // 2], values[len(values) // 2]
            if lower > 0 and median < 255:
                filtered[i, j] = median
                if values[0] < median < values[-1]:
                    break
    return filtered


@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (2, 2), (3, 17), (31, 37)])
@pytest.mark.parametrize(("pepper", "salt"), [(0.05, 0.05), (0.3, 0.3), (0.45, 0.45), (0.35, 0), (0, 0.35)])
def test_it_is_the_textbook_filter(shape, pepper, salt):
    rng = np.random.default_rng(1)
    for clean, window in ((rng.uniform(0.01, 254.99, shape), 13), (rng.integers(7, 10, shape), 7)):
        noisy = hit(clean, pepper, salt)
        expected = textbook(noisy, window)
        mask, filtered = adaptive_median(noisy, window)
        settled = ~np.isnan(expected)
        assert np.array_equal(filtered[settled], expected[settled])
        assert np.array_equal(mask[settled], (expected != noisy)[settled])
        assert np.array_equal(filtered[~mask], noisy[~mask])


def test_a_window_too_small_for_the_noise_leaves_no_impulse():
    noisy = hit(data.camera()[:128, :128], 0.45, 0.45)
    mask, filtered = adaptive_median(noisy, 5)
    assert np.array_equal(mask, (noisy == 0) | (noisy == 255))
    assert filtered.min() > 0
    assert filtered.max() < 255


def test_unsettled_pixels_take_the_nearest_settled_value():
    known = np.random.default_rng(2).random((19, 23)) < 0.03
    values = np.arange(known.size, dtype=np.float32).reshape(known.shape)
    _copy_nearest(values, ~known * np.int32(99))
    for place in np.ndindex(known.shape):
        source = np.unravel_index(int(values[place]), known.shape)
        assert known[source]
        assert np.abs(np.subtract(source, place)).sum() == np.abs(np.argwhere(known) - place).sum(axis=1).min()


@pytest.mark.parametrize("level", [0, 0.5, 128, 255])
@pytest.mark.parametrize("density", [0, 0.05, 0.5, 0.9])
def test_a_flat_plane_comes_back_flat(level, density):
    noisy = hit(np.full((96, 128), level), density / 2, density / 2)
    _, filtered = adaptive_median(noisy, window_for(density))
    assert (filtered == level).all()


def test_saturated_regions_are_kept_and_cleaned():
    clean = data.camera()[:192, :192].copy()
    clean[:64], clean[128:] = 255, 0
    noisy = hit(clean, 0.25, 0.25)
    mask, filtered = adaptive_median(noisy, 9)
    for inside in (np.s_[:56], np.s_[136:]):
        assert np.array_equal(filtered[inside], clean[inside])
        assert np.mean(mask[inside] == (noisy != clean)[inside]) > 0.95


@pytest.mark.parametrize("plane", [[[0]], [[255]], [[7]], [[0, 255]], np.indices((20, 20)).sum(axis=0) % 2 * 255])
def test_a_plane_with_nothing_to_go_on_is_left_alone(plane):
    mask, filtered = adaptive_median(np.array(plane, np.float32), 100_001)
    assert not mask.any()
    assert np.array_equal(filtered, plane)


def test_windows_follow_chans_table():
    assert [window_for(p) for p in (0, 0.2, 0.3, 0.5, 0.65, 0.75, 0.82, 0.88, 1)] == [5, 5, 7, 9, 13, 17, 25, 39, 39]


def pictures():
    camera = data.camera()
    blown = np.where(np.arange(512) < 350, 255, camera)
    page = np.where(np.indices((512, 512))[0] % 12 < 2, 90, 255)
    return {"photo": camera, "blown out": blown, "page": page, "black": 0 * camera, "row": np.full((1, 200_000), 9)}


@pytest.mark.parametrize("name", pictures())
@pytest.mark.parametrize("density", [0, 0.01, 0.3, 0.6, 0.9])
def test_density_is_not_fooled_by_the_pictures_own_extremes(name, density):
    noisy = hit(pictures()[name], density / 2, density / 2)
    assert estimate_density(noisy == 0, noisy == 255) == pytest.approx(density, rel=0.05, abs=0.002)


@pytest.mark.parametrize("rates", [(0.7, 0), (0.1, 0.5)])
def test_lopsided_noise_keeps_its_two_rates(rates):
    noisy = hit(data.camera(), *rates)
    assert impulse_rates(noisy == 0, noisy == 255) == pytest.approx(rates, abs=0.01)
