"""Grain is measured, and smoothed only on request."""

import numpy as np
import pytest
from scipy import ndimage

import restore
from restore.image.grain import grain_deviation
from tests.image.pictures import colour_photo, decibels, grey_photo, salted, text_page
from tests.image.specks.damage import grainy


@pytest.mark.parametrize("deviation", [5, 10, 20])
def test_the_strength_of_gaussian_grain_is_measured(deviation):
    plane = np.random.default_rng(0).normal(ndimage.gaussian_filter(grey_photo(), 1), deviation)
    assert grain_deviation(plane) == pytest.approx(deviation, rel=0.1)


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
@pytest.mark.parametrize("density", [0, 0.2])
def test_smoothing_beats_the_best_gaussian_blur_of_the_grain_alone(photo, density):
    clean, rough = photo(), grainy(photo(), 15)
    blurred = max(decibels(ndimage.gaussian_filter(rough, sigma, axes=(0, 1)), clean) for sigma in (0.5, 0.7, 1))
    assert decibels(restore.denoise(salted(rough, density), grain=True).image, clean) > blurred + 0.5


def test_without_the_flag_grain_stays():
    assert restore.denoise(grainy(grey_photo(), 15)).changed == 0


def test_a_picture_with_no_grain_stays():
    assert restore.denoise(text_page(), grain=True).changed == 0


def test_no_data_stays_and_does_not_darken_its_neighbours():
    frame = np.random.default_rng(0).normal(500, 20, (96, 96)).astype(np.float32)
    frame[:, :30] = -9999
    result = restore.denoise(frame, grain=True, nodata=-9999).image
    assert (result[:, :30] == -9999).all() and abs(result[:, 30:] - 500).max() < 40


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1, 3), (3, 2)])
def test_tiny_pictures_keep_their_shape(shape):
    picture = np.random.default_rng(0).integers(1, 255, shape, np.uint8)
    assert restore.denoise(picture, grain=True).image.shape == shape
