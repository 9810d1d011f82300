"""Dust, developed hot pixels and fireflies: suspected with no flags, and repaired when named."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import restore
from restore.image.marks.search import without_holes
from restore.image.marks.study import _scan
from tests.image.pictures import colour_photo, decibels, grey_photo, text_page
from tests.image.specks.damage import compressed


def sky():
    return data.rocket()[:200, 380:540].repeat(2, 1)[:, :260]


def dusty(clean, shade=255, seed=0):
    """The picture under grains up to 22 pixels wide and a hair, and how much of each pixel they cover."""
    rng, (y, x) = np.random.default_rng(seed), np.indices(clean.shape[:2])
    cover = (abs(y - 40 - 0.004 * (x - 60) ** 2) < 0.6) & (x > 30) & (x < 130)
    for radius in (11, 6, 4, 3, 3, 2, 2):
        row, column = rng.uniform(24, np.array(cover.shape) - 24)
        cover |= np.hypot(y - row, 1.3 * (x - column)) < radius
    cover = ndimage.gaussian_filter(0.95 * cover, 0.6)
    alpha = cover.reshape(cover.shape + (1,) * (clean.ndim - 2))
    return np.rint(clean + alpha * (shade - clean.astype(float))).astype(np.uint8), cover


def with_hot_photosites(clean, count=10):
    noisy, places = clean.astype(float), np.random.default_rng(0).integers((24, 24, 0), (136, 176, 3), (count, 3))
    for y, x, channel in places:
        noisy[y - 1 : y + 2, x - 1 : x + 2, channel] += (
            np.outer([1, 2, 1], [1, 2, 1]) / 4 * (255 - clean[y, x, channel])
        )
    return noisy.clip(0, 255).astype(np.uint8), places


@pytest.mark.parametrize(("picture", "shade"), [(colour_photo, 255), (grey_photo, 255), (sky, 255), (sky, 0)])
def test_dust_goes_when_named(picture, shade):
    clean = picture()
    noisy, cover = dusty(clean, shade)
    result = restore.denoise(noisy, damage="dust")
    assert result.damage == "dust" and decibels(result.image, clean) > decibels(noisy, clean) + 6
    assert np.atleast_3d(result.mask)[cover > 0.5].mean() > 0.75


def test_dust_goes_at_any_depth_and_polarity_spares_the_other_sign():
    clean = sky()
    noisy = dusty(clean)[0]
    plain = decibels(restore.denoise(noisy, damage="dust").image, clean)
    assert decibels(restore.denoise(noisy * np.uint16(257), damage="dust").image / 257, clean) > plain - 1
    assert restore.detect(noisy, damage="dust", polarity="dark").mask.mean() < 0.001


def test_what_a_grain_encloses_goes_with_it_and_the_loop_of_a_hair_does_not():
    radius = np.hypot(*np.indices((60, 60)) - 30)
    assert np.array_equal(without_holes((radius > 3) & (radius < 8)), radius < 8)
    assert np.array_equal(without_holes(loop := (radius > 18) & (radius < 20)), loop)


def test_with_no_flags_marks_are_suspected_and_stay():
    for word, noisy in (("dust", dusty(sky())[0]), ("spikes", with_hot_photosites(data.chelsea() // 2, 4)[0])):
        result = restore.denoise(noisy)
        assert word in result.suspected and not result.changed


@pytest.mark.parametrize("picture", [sky, colour_photo, data.chelsea, data.camera, text_page])
def test_clean_pictures_are_not_suspected(picture):
    assert restore.detect(picture()).suspected is None


@pytest.mark.parametrize("store", [np.asarray, lambda image: compressed(image, 90)[0]], ids=["exact", "JPEG"])
def test_hot_pixels_go_from_a_developed_picture(store):
    clean = data.chelsea()[:200, :200] // 2
    noisy, places = with_hot_photosites(clean)
    result = restore.denoise(store(noisy), damage="spikes")
    assert abs(result.image.astype(int) - store(clean))[*places.T].mean() < 20 and result.mask.mean() < 0.02


def test_glints_stay():
    points = np.zeros(sky().shape)
    points[30:180:40, 30:240:50] = 900
    picture = (sky() // 2 + ndimage.gaussian_filter(points, (1, 1, 0))).clip(0, 255).astype(np.uint8)
    assert not restore.detect(picture, damage="spikes").mask[points > 0].any()


def test_fireflies_go_from_linear_light_in_all_channels():
    rng, light = np.random.default_rng(0), (sky() / 255) ** 2.2 * 0.4 + 0.02
    light[:10, :40] = 30  # a lamp
    flies = (rng.random(light.shape[:2]) < 0.005) & (light[..., 0] < 1)
    render = (
        light
        * rng.gamma(80, 1 / 80, (*flies.shape, 1))
        * np.where(flies, rng.uniform(4, 40, flies.shape), 1)[..., None]
    )
    result = restore.denoise(render.astype(np.float32), damage="spikes")
    assert (result.image < 1.5 * light).all(2)[flies].mean() > 0.9 and not result.mask[2:8, 2:38].any()


@pytest.mark.parametrize("count", [2, 5])
def test_dirt_goes_from_a_film_whose_scene_drifts_and_flickers(count):
    scene = grey_photo(200, 240) * 0.8
    scene[100:104, 100:104] = 250  # it looks like dust, but every frame has it
    rng, frames = np.random.default_rng(0), []
    for k in range(count):
        moved = ndimage.shift(scene, (1.3 * k, -0.7 * k), order=1)[20:180, 20:220] + 3 * k
        frames.append(np.rint(moved + rng.normal(0, 1.5, moved.shape)).clip(0, 255).astype(np.uint8))
    clean = np.array(frames)
    noisy = np.array([dusty(frame, 255, k)[0] if k == 1 else frame for k, frame in enumerate(clean)])
    result = restore.denoise(noisy, damage="dust", across_frames=True)
    assert decibels(result.image, clean) > decibels(noisy, clean) + 8 and not result.mask[0, 81:83, 81:83].any()


def test_the_scan_agrees_with_its_naive_twin():
    picture = np.random.default_rng(0).integers(100, 110, (30, 40, 3), np.uint8)
    picture[12, 17, 1], picture[20, 9, 2] = 250, 3
    best = np.zeros((30, 2), np.int64)
    _scan(picture.reshape(30, -1), 3, np.array([3]), 4, np.empty(120, np.int16), best)
    for y, x, channel in ((12, 17, 1), (20, 9, 2)):
        steps = [(0, 3), (0, -3), (3, 0), (-3, 0), (2, 2), (2, -2), (-2, 2), (-2, -2)]
        ring, own = [int(picture[y + i, x + j, channel]) for i, j in steps], int(picture[y, x, channel])
        assert best[y].tolist() == [max(own - max(ring), min(ring) - own) - 2 * (max(ring) - min(ring)), x]
    assert np.count_nonzero(best[:, 0]) == 2
