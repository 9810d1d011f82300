"""No-data stays and is never a neighbour; holes are filled."""

import numpy as np
import pytest

import restore
from tests.image.pictures import decibels, grey_photo, salted
from tests.image.sensor.frames import exposure, glow

SEA = np.fromfunction(lambda y, x: x + 12 * np.sin(y / 9) < 40, (128, 128))


@pytest.mark.parametrize("value", [np.nan, -9999, -3.4028234663852886e38, np.inf])
def test_nodata_passes_through_and_spikes_on_its_coast_are_filled_from_the_land(value):
    land = exposure(900 * glow(128), gain=0.1, dtype=np.float32)
    spikes = ~SEA & np.roll(SEA, 1, 1) & (np.arange(128)[:, None] % 9 == 0)
    frame = np.where(SEA, np.float32(value), np.where(spikes, 3000 + land, land))
    for nodata in (value, [0.5, value], SEA):
        result = restore.denoise(frame, nodata=nodata)
        assert result.image[SEA].tobytes() == frame[SEA].tobytes() and np.array_equal(result.mask, spikes)
        assert abs(result.image - land)[~SEA].max() < 20


def test_a_picture_is_restored_beside_nodata_as_well_as_without_it():
    clean = grey_photo(128, 128) | 1
    noisy = salted(clean, 0.2)
    result, plain = restore.denoise(np.where(SEA, 2, noisy), nodata=2).image, restore.denoise(noisy).image
    assert (result[SEA] == 2).all() and decibels(result[~SEA], clean[~SEA]) > decibels(plain[~SEA], clean[~SEA]) - 1


def test_nodata_stays_under_a_mask():
    frame = np.where(SEA, -1, exposure(900 * glow(128), dtype=np.int32))
    mask = np.zeros(SEA.shape, bool)
    mask[60] = True
    result = restore.denoise(frame, mask=mask, nodata=-1)
    assert np.array_equal(result.mask, mask & ~SEA) and np.array_equal(result.image < 50, SEA)


def test_one_flag_is_filled_and_another_kept():
    light = 900 * glow(128)
    frame = np.where(SEA, -1, exposure(light, dtype=np.int32))
    frame[5::20, 41::10] = -2
    result = restore.denoise(frame, nodata=[-1, -2], fill=-2)
    assert np.array_equal(result.image != frame, frame == -2) and result.damage == "holes"
    assert abs(result.image - light)[frame == -2].mean() < 40
    assert np.array_equal(restore.detect(frame, nodata=-1, fill=[-2]).mask, frame == -2)


def test_holes_up_to_the_limit_are_filled_without_overshoot_and_wider_ones_stay():
    depth = np.where(np.arange(128) < 64, 800, 3000).astype(np.uint16)[None].repeat(128, 0)
    depth += (5 * glow(128)).astype(np.uint16)
    holed = depth.copy()
    holed[10:16, 30:100] = holed[40:47, 30:100] = 0
    result = restore.denoise(holed, fill=0, max_hole=6).image
    assert depth.min() <= result[10:16].min() and result.max() <= depth.max()
    assert np.array_equal(result[16:], holed[16:])


def test_a_large_area_of_nan_is_filled_with_a_notice():
    frame = exposure(900 * glow(128), dtype=np.float32)
    frame[5, 5] = np.nan
    assert not restore.denoise(frame).notices
    frame[40:80, 40:80] = np.nan
    result = restore.denoise(frame)
    assert np.isfinite(result.image).all() and "--nodata nan" in result.notices[0]
    assert not restore.denoise(frame, nodata=np.nan).notices and not restore.denoise(frame, fill=np.nan).notices


def test_a_page_of_nothing_but_nodata_and_values_that_the_type_cannot_hold():
    blank, frame = np.full((20, 20), -1, np.int16), exposure(np.full((20, 20), 5), dtype=np.uint8)
    assert np.array_equal(restore.denoise(blank, nodata=-1).image, blank)
    assert not restore.detect(frame, fill=[-251, 261, 5.5, np.nan]).mask.any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"nodata": "none"}, "nodata takes numbers"), ({"fill": [None]}, "fill takes"), ({"max_hole": -1}, "max_hole")],
)
def test_bad_markers_name_their_cause(options, cause):
    with pytest.raises(restore.RestoreError, match=cause):
        restore.denoise(np.zeros((8, 8)), **options)


def test_a_notice_says_how_four_axes_were_read_if_the_last_is_no_colour():
    assert "6 channels" in restore.detect(np.ones((2, 3, 8, 6))).notices[0]
    assert not restore.detect(np.ones((2, 8, 8, 3))).notices
