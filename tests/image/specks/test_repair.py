"""Random values and JPEG, through the public API."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, exposure

import restore
from restore.image.specks.jpeg_blocks import standard_table, trace_compression
from tests.image.pictures import colour_photo, decibels, grey_photo, salted, text_page
from tests.image.specks.damage import best_median, compressed, randomised, sensor_frame


@pytest.mark.parametrize(("density", "lead"), [(0.02, 8), (0.2, 4), (0.4, 3), (0.6, 2)])
@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
def test_random_values_with_no_options(photo, density, lead):
    clean = photo()
    noisy = randomised(clean, density)
    result = restore.denoise(noisy)
    assert result.detector == "outliers"
    assert result.density == pytest.approx(density, rel=0.15, abs=0.006)
    assert decibels(result.image, clean) > best_median(noisy, clean) + lead
    assert np.array_equal(result.image[~result.mask], noisy[~result.mask])


def test_random_values_in_all_channels_at_once():
    clean = colour_photo()
    noisy = randomised(clean, 0.3, together=True)
    assert decibels(restore.denoise(noisy).image, clean) > best_median(noisy, clean) + 5


def test_random_values_on_print():
    noisy = randomised(text_page(), 0.05)
    assert decibels(restore.denoise(noisy).image, text_page()) > decibels(noisy, text_page()) + 4


def test_random_values_on_print_of_two_levels():
    clean = np.where(text_page() > 150, 255, 0).astype(np.uint8)
    noisy = randomised(clean, 0.1)
    assert decibels(restore.denoise(noisy).image, clean) > decibels(noisy, clean) + 9


@pytest.mark.parametrize("seed", range(3))
def test_a_clear_sky_is_not_taken_for_paper_with_specks_of_ink(seed):
    clean = np.vstack([np.full((200, 200, 3), (255, 255, 235), np.uint8), colour_photo()[:60, :200]])
    sky = restore.denoise(randomised(clean, 0.2, seed=seed)).image[:190]
    assert abs(sky.astype(int) - clean[:190]).max() < 64


@pytest.mark.parametrize("density", [0.01, 0.05])
def test_coloured_specks_beside_black_print_go(density):
    clean = np.dstack([text_page()] * 3)
    noisy = randomised(clean, density)
    assert decibels(restore.denoise(noisy).image, clean) > decibels(noisy, clean) + 18


def test_fine_strokes_in_one_channel_survive_random_values():
    clean = (255 - text_page())[..., None] * np.uint8([0, 1, 0])
    noisy = randomised(clean, 0.05)
    assert decibels(restore.denoise(noisy).image, clean) > decibels(noisy, clean) + 7


@pytest.mark.parametrize("density", [0.02, 0.1])
@pytest.mark.parametrize("level", [0, 255])
def test_random_values_on_blank_ground_leave_almost_no_specks(level, density):
    restored = restore.denoise(randomised(np.full((256, 256), level), density)).image
    assert np.count_nonzero(abs(restored.astype(int) - level) > 20) <= 5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("density", [0.02, 0.05, 0.2])
def test_random_values_on_a_drawing_are_not_taken_for_dense_salt(density, seed):
    clean = np.full((256, 256), 255, np.uint8)
    clean[10::40] = clean[11::40] = clean[:, 25::50] = 90
    noisy = randomised(clean, density, seed)
    assert decibels(restore.denoise(noisy).image, clean) > decibels(noisy, clean) + 10


@pytest.mark.parametrize("density", [0.3, 0.6, 0.9])
def test_dense_salt_on_a_harsh_texture_is_not_taken_for_random_values_on_paper(density):
    clean = (1 + 253 * exposure.equalize_hist(data.grass()[:256, :256])).astype(np.uint8)
    assert restore.detect(salted(clean, density, pepper_share=0)).detector == "extremes"


def test_impulses_near_the_extremes_are_repaired_almost_as_well_as_exact_ones():
    clean = grey_photo()
    exact = salted(clean, 0.3)
    near = np.clip(exact, *np.random.default_rng(0).integers([[[1]], [[245]]], [[[10]], [[255]]], (2, *clean.shape)))
    near = np.where(exact == clean, clean, near).astype(np.uint8)
    assert decibels(restore.denoise(near).image, clean) > decibels(restore.denoise(exact).image, clean) - 2


def test_random_values_far_beyond_a_twelve_bit_picture():
    clean, rng = sensor_frame(), np.random.default_rng(0)
    noisy = np.where(rng.random(clean.shape) < 0.4, rng.integers(1, 65535, clean.shape), clean).astype(np.uint16)
    assert decibels(restore.denoise(noisy).image, clean, 3000) > best_median(noisy / 3000 * 255, clean / 3000 * 255) + 3


def test_demosaiced_hot_pixels_go_when_asked_for():
    clean = (ndimage.gaussian_filter(colour_photo(), (3, 3, 0)) // 2).astype(np.uint8)
    blots = np.zeros(clean.shape)
    blots[40, 50, 0] = blots[100, 150, 2] = 1200
    noisy = (clean + ndimage.gaussian_filter(blots, (1.3, 1.3, 0))).astype(np.uint8)
    assert abs(restore.denoise(noisy, detector="outliers").image.astype(int) - clean).max() < 20


@pytest.mark.parametrize("noisy", [randomised(grey_photo(), 0.05), randomised(grey_photo(), 0.002) * np.uint16(200)])
def test_polarity_and_sensitivity(noisy):
    def flagged(**options):
        return restore.detect(noisy, detector="outliers", **options).mask

    rise = noisy - ndimage.median_filter(noisy.astype(float), 3)
    assert (rise[flagged(polarity="bright")] > 0).mean() > 0.9
    assert (rise[flagged(polarity="dark")] < 0).mean() > 0.9
    assert flagged(sensitivity=0.5).sum() < flagged().sum() < flagged(sensitivity=2).sum()


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 2, 3), (17, 70)])
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("quantization", [None, [standard_table(50)]])
def test_tiny_pictures_stay_finite_and_flat_ones_unchanged(shape, dtype, quantization):
    options = {"detector": "outliers", "quantization": quantization}
    rough, flat = np.random.default_rng(0).integers(0, 256, shape).astype(dtype), np.full(shape, 70, dtype)
    assert np.isfinite(restore.denoise(rough, **options).image).all()
    assert np.array_equal(restore.denoise(flat, **options).image, flat)


JPEG_CASES = {
    "grey": (grey_photo(), {}, 5),
    "dark": (grey_photo() // 6, {}, 1),
    "bright": (255 - grey_photo() // 6, {}, 1),
    "print": (text_page(), {}, 2),
    "halved chroma": (colour_photo(), {}, 1),
    "full chroma": (colour_photo(), {"subsampling": 0}, 4),
}


@pytest.mark.parametrize("density", [0.1, 0.3])
@pytest.mark.parametrize("case", JPEG_CASES)
def test_jpeg_beats_the_best_median(case, density):
    clean, options, lead = JPEG_CASES[case]
    noisy, tables = compressed(salted(clean, density), 90, **options)
    assert decibels(restore.denoise(noisy, quantization=tables).image, clean) > best_median(noisy, clean) + lead


@pytest.mark.parametrize("level", [12, 128, 243])
def test_jpeg_of_a_calm_picture_beats_the_best_median_at_any_brightness(level):
    clean = np.tile(np.linspace(level - 10, level + 10, 160).round().astype(np.uint8), (160, 1))
    noisy, tables = compressed(salted(clean, 0.3), 90)
    assert decibels(restore.denoise(noisy, quantization=tables).image, clean) > best_median(noisy, clean) + 2


def test_light_noise_in_a_coarse_colour_jpeg():
    noisy = compressed(salted(colour_photo(), 0.05), 60)[0]
    assert decibels(restore.denoise(noisy).image, colour_photo()) > 26.3  # 25.7 without the network's estimate


@pytest.mark.parametrize("quality", [65, 75])
def test_specks_in_a_dim_decoded_jpeg_are_not_taken_for_photon_noise(quality):
    clean = np.broadcast_to((10 + 170 * np.linspace(0, 1, 160) ** 2)[:, None, None], (160, 160, 3)).astype(np.uint8)
    noisy = compressed(salted(clean, 0.1), quality)[0]
    assert decibels(restore.denoise(noisy).image, clean) > best_median(noisy, clean)


def test_jpeg_of_a_colour_picture_whose_channels_were_hit_together():
    clean = colour_photo()
    hits = salted(np.full((*clean.shape[:2], 1), 128), 0.3)
    noisy, tables = compressed(np.where(hits == 128, clean, hits), 90)
    assert decibels(restore.denoise(noisy, quantization=tables).image, clean) > best_median(noisy, clean) + 5


@pytest.mark.parametrize("quality", [50, 75, 90])
def test_a_cropped_copy_of_a_jpeg_shows_its_table_and_grid(quality):
    clean = grey_photo()
    noisy, tables = compressed(salted(clean, 0.1), quality)
    assert np.array_equal(standard_table(quality), tables[0])
    traced = trace_compression(noisy[3:, 2:].astype(np.float32), cropped=True)
    assert traced.origin == (5, 6) and traced.steps == pytest.approx(tables[0], rel=0.1, abs=1)
    assert decibels(restore.denoise(noisy[3:, 2:]).image, clean[3:, 2:]) > best_median(noisy, clean) + 2


def test_jpeg_blocks_far_from_any_impulse_are_kept():
    noisy = ndimage.gaussian_filter(grey_photo(), 2) // 2
    noisy[20:40:6, 20:40:6] = 255
    noisy, tables = compressed(noisy, 90)
    result = restore.denoise(noisy, damage="random", quantization=tables).image
    assert result[20:40, 20:40].max() < 140 and np.array_equal(result[64:], noisy[64:])
