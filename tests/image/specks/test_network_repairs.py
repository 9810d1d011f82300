"""Specks that were rescaled or come in clumps, and what must stay beside them, through the public API."""

from itertools import pairwise

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import restore
from restore.image.specks import network
from tests.image.pictures import as_planes, colour_photo, decibels, grey_photo, salted, text_page
from tests.image.specks.damage import best_median, clumped, compressed, randomised, rescaled


def bilevel_page():
    return np.where(rescaled(text_page(), 2) > 128, 255, 0).astype(np.uint8)


def figure(picture):
    """The picture on a grey card, under a title in letters one pixel thin."""
    card = Image.new("L", (260, 220), 214)
    draw = ImageDraw.Draw(card)
    draw.fontmode = "1"
    draw.text((70, 4), "Fig. 2: noisy, p = 0.1", 0, ImageFont.load_default(11))
    card.paste(Image.fromarray(picture), (30, 30))
    return np.array(card)


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
@pytest.mark.parametrize(
    ("factor", "how", "quality", "lead"),
    [(0.7, "LANCZOS", None, 1.5), (1.4, "BICUBIC", None, 3), (1.8, "BILINEAR", 85, 2), (2, "NEAREST", None, 6)],
)
def test_rescaled_salt_and_pepper_beats_the_best_median(photo, factor, how, quality, lead):
    clean, noisy = (rescaled(picture, factor, how) for picture in (photo(), salted(photo(), 0.06)))
    noisy = compressed(noisy, quality)[0] if quality else noisy
    result = restore.denoise(noisy)
    assert result.damage == "specks"
    assert decibels(result.image, clean) > best_median(noisy, clean) + lead


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
@pytest.mark.parametrize("factor", [2, 3])
def test_specks_that_were_much_enlarged_and_then_compressed_beat_the_best_median(photo, factor):
    clean, noisy = (rescaled(picture[:80, :96], factor) for picture in (photo(), salted(photo(), 0.1)))
    noisy = compressed(noisy, 80)[0]
    assert decibels(restore.denoise(noisy).image, clean) > best_median(noisy, clean) + 1


def test_soft_specks_on_a_dark_coat_are_not_kept_as_stars():
    picture = data.camera()[::2, ::2][80:176, 30:126]
    clean, noisy = (rescaled(part, 3, "BILINEAR") for part in (picture, salted(picture, 0.05)))
    noisy = compressed(noisy, 75)[0]
    bright = noisy > clean.astype(int) + 80
    assert np.mean((restore.denoise(noisy).image > clean.astype(int) + 80)[bright]) < 0.04


def test_square_spots_on_large_print_go():
    page, rng = Image.new("L", (320, 240), 255), np.random.default_rng(0)
    for row in range(6):
        ImageDraw.Draw(page).text((4, 40 * row), "swallows quit the village"[row:], 0, ImageFont.load_default(32))
    clean = np.where(np.array(page) > 150, 255, 0).astype(np.uint8)
    noisy = clean.copy()
    for y, x, side in rng.integers((0, 0, 1), (240, 320, 5), (220, 3)):
        noisy[y : y + side, x : x + side] = 0
    assert np.sum(restore.denoise(noisy).image != clean) < np.sum(noisy != clean) / 2


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257), np.float32(1 / 255)])
@pytest.mark.parametrize("damage", ["specks", "random"])
def test_a_named_kind_is_found_however_little_there_is_of_it(damage, scale):
    clean = colour_photo()
    noisy = clumped(clean, 6) if damage == "specks" else randomised(clean, 0.0003)
    result, plain = restore.denoise(noisy * scale, damage=damage), abs(noisy.astype(int) - clean) > 80
    assert result.damage == damage and np.mean(abs(result.image / scale - clean)[plain] < 40) > 0.85
    assert np.mean(result.image != noisy * scale) < 0.005


@pytest.mark.parametrize("count", [6, 40, 250])
def test_what_one_sensitivity_finds_a_higher_one_finds_too(count):
    noisy = clumped(grey_photo(), count)
    masks = [restore.detect(noisy, damage="specks", sensitivity=s).mask for s in (0.25, 0.5, 1, 2, 4)]
    assert masks[0].any() and not any((low & ~high).any() for low, high in pairwise(masks))


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
def test_clumps_go_and_little_else_changes(photo):
    clean, noisy = photo(), clumped(photo(), 250)
    result = restore.denoise(noisy)
    assert decibels(result.image, clean) > best_median(noisy, clean) + 9
    assert result.mask[noisy == clean].mean() < 0.01
    assert result.changed == np.count_nonzero(result.image != noisy)


@pytest.mark.parametrize(
    "noisy",
    [
        clumped(grey_photo(), 250),
        rescaled(salted(colour_photo(), 0.1), 0.8),
        compressed(salted(grey_photo(), 0.1), 80)[0],
        randomised(colour_photo(), 0.1),
    ],
    ids=["clumps", "rescaled", "jpeg", "random"],
)
def test_detect_marks_exactly_what_denoise_may_change(noisy):
    mask, result = restore.detect(noisy).mask, restore.denoise(noisy)
    assert np.array_equal(mask, result.mask) and np.array_equal(result.image[~mask], noisy[~mask])


def test_detect_warns_of_a_mask_that_covers_soft_rims():
    assert "without it" in restore.detect(rescaled(salted(grey_photo(), 0.1), 1.3)).notices[0]
    assert not restore.detect(clumped(grey_photo(), 250)).notices


@pytest.mark.parametrize(
    ("noisy", "damage"),
    [
        (salted(grey_photo(), 0.1), "salt-pepper"),
        (randomised(grey_photo(), 0.1), "random"),
        (rescaled(salted(grey_photo(128, 160), 0.1), 1.25), "specks"),
    ],
)
def test_a_figure_keeps_its_title(noisy, damage):
    result = restore.denoise(figure(noisy))
    assert np.array_equal(result.image[:22], figure(noisy)[:22])
    assert result.damage == damage and result.changed > 2000


@pytest.mark.parametrize("options", [{}, {"detector": "outliers", "noise": 0.2}])
def test_a_bilevel_scan_loses_its_specks_and_keeps_its_ink_and_its_two_levels(options):
    clean = bilevel_page()
    noisy = clumped(clean, 700)
    result = restore.denoise(noisy, **options).image
    assert set(np.unique(result)) == {0, 255}
    # Over a quarter of the damage touches a letter's outline, and could as well be part of it.
    spots = ndimage.label(noisy != clean, np.ones((3, 3)))[0]
    free = (spots > 0) & ~np.isin(spots, spots[ndimage.morphological_gradient(clean, 3) > 0])
    assert np.mean((result != clean)[free]) < 0.1
    assert np.mean(result != clean) < np.mean(noisy != clean) / 3 and np.mean(result[clean == 0] == 0) > 0.98


def test_a_thin_rule_survives_salt_and_pepper():
    clean = bilevel_page()
    clean[45::50] = 0
    assert np.mean(restore.denoise(salted(clean, 0.01)).image[45::50] == 0) > 0.99


def test_sensitivity_acts_with_no_detector_named():
    noisy = rescaled(salted(grey_photo(), 0.05), 0.8)
    low, usual, high = (restore.denoise(noisy, sensitivity=s).changed for s in (0.5, 1, 2))
    assert low < usual < high


def test_the_result_does_not_depend_on_the_threads():
    noisy = clumped(np.tile(grey_photo(100), (1, 7)), 900)
    assert np.array_equal(*(restore.denoise(noisy, workers=count).image for count in (1, 3)))


def test_the_parts_of_a_tile_leave_no_seams():
    planes = as_planes(rescaled(salted(grey_photo(64, 400), 0.1), 1.5))
    assert abs(network.predict_tile(planes).scene - network.predict(planes[None]).scene[0]).mean() < 0.1


def test_clipped_highlights_stay_white_under_dense_mixed_noise():
    clean = np.clip(ndimage.gaussian_filter(colour_photo(), (2, 2, 0)) + np.linspace(0, 400, 200)[:, None], 0, 255)
    noisy = salted(randomised(clean.astype(np.uint8), 0.2, seed=1), 0.6)
    assert restore.denoise(noisy).image[:, 160:].mean() > 254


def test_the_weights_stay_small():
    assert sum(network.weights_path(half).stat().st_size for half in ("encoder", "decoder")) < 2_000_000
