import numpy as np
import pytest
from skimage.restoration import inpaint_biharmonic

import restore
from restore.image.fill.refine import regions_to_fill
from tests.image.pictures import as_planes, colour_photo, decibels, grey_photo


def scattered(shape, share):
    return np.random.default_rng(0).random(shape) < share


def test_each_stage_improves_on_biharmonic_inpainting():
    clean = grey_photo()
    mask = scattered(clean.shape, 0.5)
    peer = decibels(255 * inpaint_biharmonic(clean, mask), clean)
    steered, full = (
        decibels(restore.denoise(clean * ~mask, mask=mask, refine=r).image, clean) for r in ("steer", "full")
    )
    assert peer + 0.3 < steered < full - 0.3


def test_the_spectral_stage_restores_a_fine_weave():
    i, j = np.mgrid[:96, :96]
    clean = (128 + 50 * np.sin(1.9 * i + 0.7 * j) + 40 * np.sin(0.5 * i - 2.1 * j)).astype(np.uint8)
    mask = scattered(clean.shape, 0.5)
    steered, full = (decibels(restore.denoise(clean, mask=mask, refine=r).image, clean) for r in ("steer", "full"))
    assert full > steered + 6


def test_channels_help_each_other_only_when_they_are_related():
    photo = colour_photo()
    unrelated = np.dstack([photo[..., 0], photo[::-1, :, 1], photo[:, ::-1, 2]])
    mask = scattered(photo.shape, 0.4)
    for clean, least_gain in ((photo, 3), (unrelated, -0.3)):
        apart = np.dstack([restore.denoise(clean[..., c], mask=mask[..., c]).image for c in range(3)])
        assert decibels(restore.denoise(clean, mask=mask).image, clean) > decibels(apart, clean) + least_gain


def test_a_black_frame_does_not_darken_the_picture_beside_it():
    inner = grey_photo() // 2 + 120
    mask = scattered((162, 202), 0.5)
    framed = restore.denoise(np.pad(inner, 1), mask=mask).image
    alone = restore.denoise(inner, mask=mask[1:-1, 1:-1]).image
    assert decibels(framed[1:-1, 1:-1], inner) == pytest.approx(decibels(alone, inner), abs=0.05)
    assert not framed[[0, -1]].any() and not framed[:, [0, -1]].any()


@pytest.mark.parametrize("seed", range(8))
def test_regions_cover_each_masked_sample_once(seed):
    rng = np.random.default_rng(seed)
    planes = as_planes(np.pad(grey_photo(*rng.integers(50, 380, 2)), seed % 3))
    mask = rng.random(planes.shape) < 10 ** rng.uniform(-4.5, -1)
    covered = np.zeros(planes.shape, int)
    for region in regions_to_fill(planes, mask):
        covered[:, *region] += 1
    assert covered.max() <= 1 and covered[mask].all()


def test_one_speck_is_filled_from_its_neighbourhood_alone():
    planes = as_planes(grey_photo(380, 500))
    mask = np.zeros(planes.shape, bool)
    mask[0, 200, 300] = True
    ((rows, columns),) = regions_to_fill(planes, mask)
    assert rows.stop - rows.start <= 64 and columns.stop - columns.start <= 64
