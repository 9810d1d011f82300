"""Each kind of fault, through the public API."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import restore
from restore.image import tiling
from restore.image.pipeline import repair_pages
from restore.options import Options
from restore.origin import Origin
from tests.image.sensor.frames import (
    SIDE,
    beside,
    exposure,
    glow,
    mosaic_light,
    photo_frame,
    starlight,
    track_charge,
    with_hot_pixels,
)


def errors(image, light):
    """In deviations of the photon noise."""
    return abs(image - light) / np.sqrt(light)


@pytest.mark.parametrize("convert", [np.uint16, lambda frame: np.float32(frame * 1e-9), lambda frame: frame - 9e3])
def test_hot_pixels_on_a_photograph_in_any_units(convert):
    noisy, hot = with_hot_pixels(photo_frame())
    result = restore.detect(convert(noisy))
    assert result.mask[hot].mean() >= 0.97 and result.mask[~hot].mean() <= 0.0005
    assert (result.detector, result.damage) == ("outliers", "spikes")


def test_faults_of_absurd_size_do_not_hide_the_others():
    noisy, hot = with_hot_pixels(exposure(900 * glow(), dtype=np.float32))
    noisy[9, 9], noisy[99, 99] = 3e38, -1e20
    assert errors(restore.denoise(noisy).image, 900 * glow()).max() < 6 and hot.any()


def test_hot_pixels_of_which_most_saturate():
    noisy, _ = with_hot_pixels(exposure(600 * glow()), 0.005, heights=(1500, 9000))
    assert errors(restore.denoise(np.minimum(noisy, 4095)).image, 600 * glow()).max() < 6


def test_a_hot_pixel_among_sparse_counts_and_one_on_a_blank():
    for clean in (exposure(0.3 * glow()), np.full((40, 40), 1000, np.uint16)):
        noisy = clean.copy()
        noisy[20, 30] = 5000
        result = restore.denoise(noisy)
        assert result.changed == 1 and result.image[20, 30] <= clean.max()


def test_dead_pixels_at_exact_zero_do_not_hide_the_hot_ones():
    noisy, _ = with_hot_pixels(exposure(900 * glow()))
    noisy[np.random.default_rng(4).random(noisy.shape) < 0.002] = 0
    assert errors(restore.denoise(noisy).image, 900 * glow()).max() < 6


def test_hot_pixels_in_a_dim_frame_whose_values_fit_in_a_byte():
    noisy, hot = with_hot_pixels(exposure(20 * glow()), heights=(100, 150))
    assert np.array_equal(restore.detect(noisy).mask, hot)


def test_hot_pixels_go_and_stars_stay():
    noisy, hot = with_hot_pixels(exposure(starlight(2.0)), heights=(400, 9000))
    mask = restore.detect(noisy).mask
    assert mask[hot].mean() > 0.97 and not (mask & ~beside(hot)).any()


def test_one_spike_among_stars_as_sharp_as_faults():
    frame = exposure(starlight(0.9))
    frame[50, 60] = 60000
    assert np.argwhere(restore.detect(frame).mask).tolist() == [[50, 60]]


@pytest.mark.parametrize("value", [0, 20000])
@pytest.mark.parametrize("side", [1, 2, 3])
def test_blocks(side, value):
    light, bad = 500 + 300 * glow(), np.zeros((SIDE, SIDE), bool)
    for y, x in np.ndindex(6, 6):
        bad[30 * y + 9 :][:side, 30 * x + 9 :][:, :side] = True
    result = restore.denoise(np.where(bad, value, exposure(light)))
    assert np.array_equal(result.mask, bad) and errors(result.image, light).max() < 6


@pytest.mark.parametrize(
    "light", [np.full((SIDE, SIDE), 90), np.tile([[300, 800], [800, 200]], (96, 96))], ids=["dim", "mosaic"]
)
def test_dead_blocks_in_a_dim_frame_and_in_a_mosaic(light):
    dead = (np.indices(light.shape) % 30 // 2 == 5).all(0)
    mask = restore.detect(np.where(dead, 0, exposure(light))).mask
    assert mask[dead].mean() > 0.8 and not mask[~dead].any()


@pytest.mark.parametrize("full_width", [1.6, 2.2, 3.5])
def test_tracks_among_stars(full_width):
    light, charge = starlight(full_width), track_charge()
    hit = charge > 8 * np.sqrt(light)
    result = restore.denoise((exposure(light) + charge).astype(np.float32))
    assert (errors(result.image, light)[hit] < 5).mean() > 0.88 and "tracks" in result.damage
    assert np.count_nonzero(result.mask & ~beside(charge > 1)) <= 3


def test_a_short_dark_streak_does_not_call_off_the_search_for_tracks():
    light = np.full((384, 384), 900.0)
    frame, charge = exposure(light), track_charge(4, 384)
    frame[100:120, 50] = 500
    assert restore.detect(frame + charge).mask[charge > 300].all()


def test_a_crowd_of_faint_spots_lowers_the_threshold():
    rng, light = np.random.default_rng(0), np.full((SIDE, SIDE), 400.0)
    spots = (rng.random(light.shape) < 0.03) * rng.exponential(250, light.shape)
    mask = restore.detect(exposure(light + spots)).mask
    assert mask[(spots > 100) & (spots < 130)].mean() > 0.7  # five to six and a half deviations
    assert np.count_nonzero(mask & (spots == 0)) < 0.05 * np.count_nonzero(mask)


LINES = {
    "dead column": (np.s_[:, 70], lambda line: 0),
    "hot row": (np.s_[33], lambda line: line + 400),
    "weak pair": (np.s_[:, 90:92], lambda line: line // 2),
    "three dead rows": (np.s_[100:103], lambda line: 0),
    "column from a trap": (np.s_[120:, 41], lambda line: line + 2000),
    "dead start of a row": (np.s_[77, :60], lambda line: 0),
}


@pytest.mark.parametrize("name", LINES)
def test_lines(name):
    (line, fault), light = LINES[name], 500 + 300 * glow()
    frame, bad = exposure(light), np.zeros((SIDE, SIDE), bool)
    frame[line], bad[line] = fault(frame[line]), True
    result = restore.denoise(frame)
    assert np.array_equal(result.mask, bad) and result.damage == "lines" and errors(result.image, light).max() < 6


def test_a_dead_column_among_few_photons():
    frame = exposure(np.full((SIDE, SIDE), 8))
    frame[:, 50] = 0
    assert restore.denoise(frame).image[:, 50].mean() == pytest.approx(8, abs=1)


def test_a_line_at_the_edge_is_a_border_unless_the_detector_is_named():
    frame = exposure(500 + 300 * glow())
    frame[0] = 0
    assert not restore.detect(frame).mask.any() and restore.detect(frame, detector="outliers").mask[0].all()


@pytest.mark.parametrize("pattern", [((0, 1), (1, 2)), np.kron(((0, 1), (1, 2)), np.ones((2, 2), int))])
def test_a_mosaics_faults_are_judged_and_filled_within_their_colour(pattern):
    light = mosaic_light(pattern)
    noisy, hot = with_hot_pixels(exposure(light), heights=(2500, 9000))
    result = restore.denoise(noisy)
    assert (abs(result.image - light)[hot] < 300).mean() > 0.85 and not result.mask[~hot].any()


def test_saturated_photosites_are_filled_within_their_colour():
    light, hot = mosaic_light(), np.random.default_rng(0).random((SIDE, SIDE)) < 0.01
    result = restore.denoise(np.where(hot, 4095, exposure(light)))
    assert result.damage == "spikes" and (abs(result.image - light)[hot] < 300).mean() > 0.9


def test_hot_photosites_amid_sharp_detail():
    y, x = np.indices((300, 300))
    light = 60 + ((data.astronaut()[200:500, 200:500] / 255) ** 2.2 * (1800, 3500, 2200))[y, x, y % 2 + x % 2]
    noisy, hot = with_hot_pixels(exposure(light), heights=(700, 1500))
    mask = restore.detect(noisy).mask
    assert mask[hot].mean() > 0.65 and mask[~hot].mean() < 2e-4


def test_a_mosaics_dead_column_and_mask_are_filled_within_their_colour():
    light, dead = mosaic_light(), np.arange(SIDE)[None].repeat(SIDE, 0) == 61
    for options in ({}, {"mask": dead}):
        result = restore.denoise(np.where(dead, 0, exposure(light)), **options)
        assert np.array_equal(result.mask, dead) and abs(result.image - light)[dead].mean() < 60


def test_polarity_and_sensitivity():
    frame = exposure(np.full((SIDE, SIDE), 400))
    frame[20, 20], frame[40, 40], frame[60, 60], frame[80, 80] = 9000, 0, 580, 490

    def flagged(**options):
        return np.flatnonzero(restore.detect(frame, **options).mask.diagonal()).tolist()

    assert flagged() == [20, 40, 60] and flagged(polarity="bright") == [20, 60] and flagged(polarity="dark") == [40]
    assert flagged(sensitivity=0.5) == [20, 40] and flagged(sensitivity=1.8) == [20, 40, 60, 80]


def test_a_papers_method_fills_what_the_frames_detectors_find():
    noisy, hot = with_hot_pixels(exposure(900 * glow()))
    result = restore.denoise(noisy, method="hcgn", detector="outliers")
    assert result.iterations > 0 and result.mask[hot].all() and errors(result.image, 900 * glow()).max() < 6


def test_tiles_change_nothing_and_detect_agrees(monkeypatch):
    frame = (exposure(starlight(2.5)) + track_charge()).astype(np.uint16)
    frame[:, 97] = 0
    whole = restore.denoise(frame)
    monkeypatch.setattr(tiling, "TILE_SIDE", 100)
    assert np.array_equal(restore.denoise(frame, workers=2).image, whole.image)
    assert np.array_equal(restore.detect(frame).mask, whole.mask) and whole.mask[whole.image != frame].all()


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (2, 300), (300, 3), (5, 5), (30, 30, 3), (3, 9, 9)])
@pytest.mark.parametrize("options", [{}, {"detector": "outliers", "across_frames": True}])
def test_tiny_frames(shape, options):
    frame = exposure(np.full(shape, 3000))
    assert np.array_equal(restore.denoise(frame, **options).image, frame)


def zingers(light):
    hit = np.random.default_rng(1).random(light.shape) < 0.001
    return (exposure(light, dtype=np.int32) + 900 * hit).astype(np.int32), hit


def test_across_frames_takes_zingers_from_among_sharp_spots_while_the_beam_drifts():
    light = starlight(0.8, 60, 128) * np.linspace(0.7, 1.3, 6)[:, None, None]
    stack, hit = zingers(light)
    result = restore.denoise(stack, across_frames=True)
    assert result.mask[hit].mean() > 0.97 and not result.mask[~hit].any()
    assert errors(result.image, light)[result.mask].max() < 6
    assert restore.detect(stack).mask[hit].mean() < 0.9


def test_across_frames_spares_spots_that_come_and_go_and_a_scene_that_moves():
    spots = (starlight(0.8, 60, 128) - 300) * np.array([0, 0.02, 0.3, 1, 0.3, 0.02, 0])[:, None, None]
    moving = np.array([ndimage.shift(starlight(2.5, 40, 128), (0, 2 * k), order=0, mode="wrap") for k in range(5)])
    assert not restore.detect(exposure(moving), across_frames=True).mask.any()
    assert not restore.detect(exposure(300 + spots), across_frames=True).mask[spots > 600].any()


def test_across_frames_still_takes_what_every_frame_has():
    stack = exposure(np.full((3, 64, 64), 400))
    stack[:, 10, 10], stack[:, 30, 30], stack[:, :, 50] = 9000, 0, 0
    assert errors(restore.denoise(stack, across_frames=True).image, 400.0).max() < 6
    assert "needs a stack" in restore.denoise(stack[0], across_frames=True).notices[0]


def test_two_exposures_of_a_rough_scene_are_enough():
    rng = np.random.default_rng(0)
    stack = np.rint(rng.normal(2000, 300, (96, 96)) + rng.normal(0, 4, (2, 96, 96))).astype(np.uint16)
    stack[0, 20, 30] += 300
    stack[1, 50, 60] += 300
    assert np.argwhere(restore.detect(stack, across_frames=True).mask).tolist() == [[0, 20, 30], [1, 50, 60]]


def test_only_the_named_kinds_go():
    charge = track_charge()
    frame, hot = with_hot_pixels((exposure(starlight(2.5)) + charge).astype(np.float32))
    frame[:, 100] = 0
    truths = {"tracks": charge > 200, "spikes": hot & ~beside(charge > 1), "lines": frame == 0}
    for word in truths:
        result = restore.detect(frame, damage=word)
        shares = {kind: result.mask[truth].mean() for kind, truth in truths.items()}
        assert result.damage == word and shares.pop(word) > 0.85 and max(shares.values()) < 0.1


def test_what_one_sensitivity_finds_a_higher_one_finds_too():
    frame = exposure(starlight(1.4)) + track_charge() / 5
    for damage in (None, "tracks,spikes"):
        masks = [restore.detect(frame, damage=damage, sensitivity=value).mask for value in (0.25, 0.5, 1, 2, 4)]
        assert all((low & high).sum() >= 0.93 * low.sum() for low, high in pairwise(masks))
        assert masks[-1].sum() > masks[0].sum()


def test_a_dark_frames_hot_pixels_are_found_exactly():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        hot = rng.random((SIDE, SIDE)) < 0.003
        dark = (rng.normal(500, 4, hot.shape) + hot * rng.uniform(60, 4000, hot.shape)).astype(np.uint16)
        assert np.array_equal(restore.detect(dark, detector="outliers").mask, hot)


def test_a_map_is_suspected_where_a_frame_is_repaired():
    noisy, _ = with_hot_pixels(exposure(900 * glow()))
    result = repair_pages(noisy, Options(), origin=Origin(georeferenced=True))
    assert (result.changed, result.suspected) == (0, "spikes")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", [(50, 100), (SIDE, SIDE)])
def test_many_warm_pixels_of_like_height_are_no_photons(shape, seed):
    rng = np.random.default_rng(seed)
    charge = (rng.random(shape) < 0.02) * 170 * np.exp(0.25 * rng.standard_t(3, shape)).clip(0, 30)
    frame = (rng.normal(3200, 20, shape) + charge).astype(np.uint16)
    mask = restore.detect(frame, damage="spikes").mask
    assert mask[charge > 200].mean() > 0.9 and mask[charge == 0].mean() < 0.002
