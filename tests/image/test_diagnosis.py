"""What `auto` takes a picture's damage to be, and when it must find none."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import restore
from tests.image.pictures import colour_photo, grey_photo, hatched, salted, text_page
from tests.image.specks.damage import (
    clumped,
    compressed,
    grainy,
    randomised,
    rescaled,
    sensor_frame,
    star_field,
    with_hot_pixels,
)


def damage(image, tables=None):
    return restore.detect(image, quantization=tables).damage


def halftone():
    y, x = np.indices((160, 200))
    return grainy(ndimage.gaussian_filter(25 + 200.0 * (grey_photo() / 64 - 2 > np.cos(x + y) + np.cos(x - y)), 0.4), 2)


def bilevel_halftone():
    y, x = np.indices((512, 512))
    return np.where(
        data.astronaut()[..., 1] > 128 + 63 * (np.sin((x + y) * 0.8) + np.sin((x - y) * 0.8)), 255, 0
    ).astype(np.uint8)


CLEAN = {
    "camera": data.camera,
    "coffee": data.coffee,
    "grass": data.grass,
    "galaxies": data.hubble_deep_field,
    "scanned page": data.page,
    "print": text_page,
    "grain": lambda: grainy(grey_photo(), 25),
    "sensor": lambda: np.random.default_rng(0).poisson(ndimage.gaussian_filter(200 + 12.0 * grey_photo(), 0.5)),
    "few photons": lambda: np.float32(0.37) * np.random.default_rng(0).poisson(0.1, (200, 200)),
    "speckle": lambda: (grey_photo() * np.random.default_rng(0).exponential(20, (160, 200))).astype(np.uint16),
    "sharp stars": lambda: star_field(1.3),
    "stars": lambda: star_field(2.5),
    "dither": lambda: 30 + np.uint8(180) * np.array(Image.fromarray(grey_photo()).convert("1")).astype(bool),
    "palette": lambda: np.array(Image.fromarray(colour_photo()).convert("P").convert("RGB")),
    "halftone": halftone,
    "hatching": hatched,
    "bilevel halftone": bilevel_halftone,
    "aliased": lambda: rescaled(data.coffee(), 0.45, "NEAREST"),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_picture_has_no_damage(name):
    assert damage(CLEAN[name]()) is None


@pytest.mark.parametrize("quality", [50, 75, 95])
@pytest.mark.parametrize("name", ["camera", "coffee", "print", "grain"])
def test_a_clean_jpeg_has_no_damage(name, quality):
    assert damage(*compressed(CLEAN[name](), quality)) is None


@pytest.mark.parametrize("density", [0.002, 0.01, 0.05, 0.3, 0.6])
def test_random_values_are_not_mistaken_for_salt_and_pepper(density):
    assert damage(randomised(data.camera(), density)) == "random"


def test_random_values_are_found_under_dense_salt_and_pepper():
    assert damage(salted(randomised(grey_photo(), 0.2, seed=1), 0.6)) == "random"


def test_random_values_are_found_in_a_picture_with_no_calm_part():
    assert damage(randomised(data.grass(), 0.05)) == "random"


def test_one_towering_sample_is_enough_in_deep_data():
    frame = sensor_frame()
    frame[77, 99] = 40000
    assert damage(frame) == "spikes"


def test_hot_pixels_of_which_most_saturate_are_not_taken_for_salt():
    assert damage(np.minimum(with_hot_pixels(sensor_frame(), heights=(1500, 6000))[0], 4095)) == "spikes"


@pytest.mark.parametrize("density", [0.02, 0.3, 0.7, 0.99])
@pytest.mark.parametrize("name", ["camera", "coffee", "grain"])
def test_exact_salt_and_pepper_keeps_its_own_detector(name, density):
    assert damage(salted(CLEAN[name](), density)) == "salt-pepper"


@pytest.mark.parametrize("density", [0.02, 0.3, 0.7])
def test_so_does_salt_and_pepper_on_print(density):
    assert damage(salted(text_page(), density)) == "salt-pepper"


@pytest.mark.parametrize("name", ["camera", "coffee", "large grain"])
def test_so_do_a_few_dozen_impulses(name):
    clean = grainy(data.camera(), 10) if name == "large grain" else CLEAN[name]()
    assert damage(salted(clean, 0.0001)) == "salt-pepper"


def test_so_does_salt_and_pepper_added_after_compression():
    assert damage(salted(compressed(data.camera(), 75)[0], 0.002)) == "salt-pepper"


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
@pytest.mark.parametrize(("quality", "density"), [(60, 0.1), (90, 0.1), (90, 0.5)])
def test_a_decoded_jpeg_is_told_from_exact_salt_and_pepper(photo, quality, density):
    assert damage(compressed(salted(photo(), density), quality)[0]) == "specks"


def test_dense_blurred_specks_are_not_taken_for_a_sensors_noise():
    assert damage(compressed(rescaled(salted(grey_photo(256, 256), 0.25), 0.9, "LANCZOS"), 80)[0]) == "specks"


def test_clumps_of_exact_black_and_white_are_not_taken_for_salt_and_pepper():
    assert damage(clumped(grey_photo(), 250)) == "specks"


def test_only_a_grainy_picture_is_told_of_the_grain_flag():
    assert "--grain" in restore.detect(grainy(data.camera(), 12)).notices[0]
    assert not restore.denoise(grainy(data.camera(), 12), grain=True).notices
    assert not any(restore.detect(CLEAN[name]()).notices for name in ("camera", "grass", "dither", "print"))
