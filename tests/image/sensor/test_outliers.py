"""The kernels of the search against their naive twins, and the fit of a frame's mixture of sources."""

import numpy as np
import pytest
from scipy import ndimage

from restore.image.sensor.faults import fault_chances, find_marks
from restore.image.sensor.noise_model import NoiseModel
from restore.image.sensor.outliers import FAINTEST, Outliers, Residuals, Source, trained_mixtures

NOISE = NoiseModel(gain=2, level=100, variance=16)


def residuals(turn=lambda values: values):
    rng = np.random.default_rng(0)
    values = rng.normal(100, 4, (64, 64)) + (rng.random((64, 64)) < 0.02) * rng.normal(0, 200, (64, 64))
    return Residuals.of(np.ascontiguousarray(turn(values)), NOISE, 1, np.inf)


def test_candidates_and_their_heights():
    tile = residuals()
    excess = tile.plane - tile.level
    scatter = ndimage.generic_filter(
        abs(excess), lambda sizes: np.nanquantile(sizes, 0.5, method="lower"), 7, mode="constant", cval=np.nan
    )
    deviation = np.maximum(1.4826 * scatter, NOISE.deviation(100 + 4 * tile.level) / 4)
    sites, signs = tile.candidates()
    beyond = (4 * excess > NOISE.reach(4 * deviation, FAINTEST)) | (-excess > FAINTEST * deviation)
    assert np.array_equal(sites, np.flatnonzero(beyond)) and np.array_equal(signs, np.sign(excess.take(sites)))
    heights, deviations = tile.heights(sites, signs)
    reach = np.where(signs > 0, NOISE.reach(4 * deviations, heights) / 4, heights * deviations)
    assert reach == pytest.approx(abs(excess.take(sites)), rel=1e-4)


def test_the_extremes_of_cells():
    tile = residuals()
    cells = (tile.plane - tile.level).reshape(8, 8, 8, 8)
    assert np.array_equal(tile.extremes, [cells.max((1, 3)), -cells.min((1, 3))])


@pytest.mark.parametrize("turn", [np.flipud, np.fliplr, np.transpose])
def test_the_inputs_hold_the_patch_whichever_way_the_frame_lies(turn):
    tile, turned, site, sign = residuals(), residuals(turn), 30 * 64 + 20, np.ones(1, np.int8)
    inputs = tile.inputs(np.array([site]), sign, np.ones(1, np.float32))[:, 0]
    patch = tile.plane[26:35, 16:25] - tile.level[30, 20]
    shares = patch / max(patch[3:6, 3:6].max(), FAINTEST * np.sqrt(1 + max(tile.level[30, 20], 0) / 2))
    assert np.sort(inputs[:81]) == pytest.approx(
        np.sort(np.sign(shares) * abs(shares).clip(0, 9) ** 0.5, None), abs=1e-4
    )
    moved = np.flatnonzero(turn(np.arange(64 * 64).reshape(64, 64)) == site)
    turned.level.put(moved, tile.level.take(site))  # the quick median is not quite the same when transposed
    assert turned.inputs(moved, sign, np.ones(1, np.float32))[:81, 0] == pytest.approx(inputs[:81], abs=1e-4)


def peaks(chances, sites=None):
    count = len(chances)
    sites = np.arange(count) if sites is None else sites
    return Outliers(sites, np.ones(count, np.int8), np.full(count, 50.0), np.ones(count, bool), np.array(chances))


def test_marks_are_the_connected_parts():
    mask = np.random.default_rng(0).random((30, 17)) < 0.3
    found = peaks(np.eye(len(Source))[[Source.TRACK] * mask.sum()], np.flatnonzero(mask))
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    marks = find_marks(found, found.chances, 17, 6, 0)
    assert (
        np.array_equal(marks.sizes, np.bincount(labels.ravel())[labels[mask]]) and marks.count(marks.sizes > 0) == count
    )


@pytest.mark.parametrize(("crowd", "chance"), [(Source.POINT, 0), (Source.TRACK, 1)])
def test_a_doubtful_peak_is_taken_for_what_the_others_are(crowd, chance):
    doubtful = trained_mixtures()[0] * np.isin(np.arange(len(Source)), [Source.POINT, Source.TRACK])
    found = peaks([doubtful / doubtful.sum(), *np.eye(len(Source))[[crowd] * 50]])
    assert fault_chances(found, expected=False)[0, Source.TRACK] == pytest.approx(chance, abs=0.05)
