import numpy as np
import pytest
from skimage.restoration import inpaint_biharmonic

import restore
from restore.image.fill import refine
from restore.image.fill.least_squares import Fitter
from tests.image.pictures import as_planes, colour_photo, decibels, grey_photo, salted

DIRECTIONS = [(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (2, 2), (2, -2), (1, 2), (2, 1), (1, -2), (2, -1)]


def scattered(shape, share):
    return np.random.default_rng(0).random(shape) < share


def filled(clean, mask):
    return restore.denoise(clean * ~mask, mask=mask).image


def naive_prediction(planes, mask, y, x, helpers):
    """Channel 0 at (y, x), and the error, from the definition."""
    padded, known = np.pad(planes.astype(float), ((0, 0), (7, 7), (7, 7)), "reflect"), np.pad(~mask[0], 7, "reflect")
    terms = [(c, i, j) for c in (0, *helpers) for i, j in DIRECTIONS[: 12 // (1 + len(helpers))]]

    def differences(y, x):
        y, x = y + 7, x + 7
        return np.array([padded[c, y + i, x + j] - 2 * padded[c, y, x] + padded[c, y - i, x - j] for c, i, j in terms])

    def products(y, x):
        around = [(i, j) for i in range(-4, 5) for j in range(-4, 5) if (i, j) not in ((0, 0), (4, 4))]
        say = np.array([known[y + 7 + i, x + 7 + j] * np.exp(-np.hypot(i, j) / 4) for i, j in around])
        table = np.array([differences(y + i, x + j) for i, j in around])
        matrix = table.T * say @ table / say.sum()
        return matrix, np.trace(matrix) / 12 + 1

    rows, columns = (np.arange(1, 16, 2) * length // 16 for length in planes.shape[1:])
    prior = np.mean([np.divide(*products(i, j)) for i in rows for j in columns], 0)
    matrix, size = products(y, x)
    usable = np.array([c == 0 or not mask[c, y, x] for c, _, _ in terms])
    own = np.array([c == 0 for c, _, _ in terms])[usable]
    matrix = (matrix + 0.15 * size * prior + (0.05 + 1e-5 * size) * np.eye(12))[np.ix_(usable, usable)]
    weights = np.linalg.solve(matrix, own)
    weights /= weights[own].sum()
    return planes[0, y, x] + weights @ differences(y, x)[usable] / 2, np.sqrt(weights @ matrix @ weights) / 2


@pytest.mark.parametrize("helpers", [(), (1, 2)])
def test_the_kernels_match_the_definition(helpers):
    planes, mask = as_planes(colour_photo(24, 30)), scattered((3, 24, 30), 0.1)
    places = [(0, 0), (12, 22), (11, 14), (22, 3)]
    mask[1, 11, 14] = True
    fit = Fitter(planes, mask, 0, helpers).fit(np.array([30 * y + x for y, x in places]))
    values, errors = zip(*(naive_prediction(planes, mask, y, x, helpers) for y, x in places), strict=True)
    assert fit.predict(planes) == pytest.approx(values, abs=0.02)
    assert fit.error == pytest.approx(errors, rel=0.01)


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
def test_there_is_no_step_in_quality_where_the_fills_meet(photo, monkeypatch):
    clean = photo(200, 260)
    mask = scattered(clean.shape, 0.95 * refine.LIGHT)
    sparse = decibels(filled(clean, mask), clean)
    monkeypatch.setattr(refine, "LIGHT", 0)
    assert sparse > decibels(filled(clean, mask), clean) - 0.5


def test_the_network_improves_on_least_squares_and_that_on_biharmonic_inpainting():
    clean = grey_photo(300, 400)
    mask = scattered(clean.shape, 0.03)
    plain = decibels(restore.denoise(clean * ~mask, mask=mask, refine="steer").image, clean)
    assert (
        decibels(255 * inpaint_biharmonic(clean, mask), clean) + 1 < plain < decibels(filled(clean, mask), clean) - 0.2
    )


def test_a_fine_weave_is_continued():
    i, j = np.mgrid[:96, :96]
    clean = np.rint(128 + 50 * np.sin(1.9 * i + 0.7 * j) + 40 * np.sin(0.5 * i - 2.1 * j)).astype(np.uint8)
    mask = np.pad(scattered((80, 80), 0.01), 8)
    assert np.abs(filled(clean, mask).astype(int) - clean)[mask].mean() < 3


def test_channels_help_only_when_they_are_related():
    photo = colour_photo()
    unrelated = np.dstack([photo[..., 0], photo[::-1, :, 1], photo[:, ::-1, 2]])
    mask = scattered(photo.shape, 0.02)
    for clean, least_gain in ((photo, 3), (unrelated, -0.01)):
        apart = np.dstack([filled(clean[..., c], mask[..., c]) for c in range(3)])
        assert decibels(filled(clean, mask), clean) > decibels(apart, clean) + least_gain


def test_clumps_lines_and_dense_patches_are_crowded_and_scattered_samples_are_not():
    mask = scattered((1, 256, 256), 0.004)
    assert not refine.crowded_samples(mask | scattered(mask.shape, 0.05)).any()
    damage = np.zeros_like(mask)
    damage[0, 10:12, 10:12] = damage[0, 60:65, 62:70] = damage[0, :, 200] = True
    mask[0, :32, :32] = False
    damage[0, 128:192, 32:96] = scattered((64, 64), 0.3)
    crowded = refine.crowded_samples(mask | damage)
    assert crowded[damage].all() and not crowded[0, 200:, :180].any()


def test_light_noise_needs_no_work_on_whole_tiles(monkeypatch):
    clean = colour_photo()
    clean[:40], clean[120:, :90] = 255, 0
    monkeypatch.setattr(refine, "steer", None)
    monkeypatch.setattr("restore.image.extremes.detector.steer", None)
    assert decibels(restore.denoise(salted(clean, 0.01)).image, clean) > 48


@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (2, 30), (5, 5), (9, 17, 3), (1, 9, 17, 2), (1, 9, 17, 5)])
def test_a_flat_picture_of_any_shape_is_filled_exactly(shape):
    clean, mask = np.full(shape, 77, np.uint8), np.zeros(shape, bool)
    mask.flat[[-1]] = True
    assert np.array_equal(filled(clean, mask), clean)


def test_the_limit_on_steps_holds():
    clean = grey_photo()
    result = restore.denoise(salted(clean, 0.04), max_iter=1)
    assert (result.iterations, result.converged) == (1, False)
    assert restore.denoise(salted(clean, 0.04)).converged
