from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage, optimize
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from threadpoolctl import threadpool_limits

from restore import RestoreError, add_noise
from restore.image.papers.amf import adaptive_median
from restore.image.papers.functional import Functional
from restore.image.papers.variational import minimise_functional
from restore.presets import PRESETS, find_preset

SOLVING = [name for name in PRESETS if name != "amf"]
CLEAN = data.camera()[60:188, 180:308]
NOISY = add_noise(CLEAN, 0.7, seed=0)
MASK, START = adaptive_median(NOISY.astype(np.float32), 13)


def solve(name, start=START, mask=MASK, **options):
    return minimise_functional(start, mask, PRESETS[name], density=0.7, **options)


def psnr(plane):
    return peak_signal_noise_ratio(CLEAN.astype(float), plane.astype(float), data_range=255)


@pytest.mark.parametrize("name", SOLVING)
def test_a_preset_reaches_the_minimum_that_scipy_finds(name):
    preset = PRESETS[name]

    def objective(x):
        value, gradient = Functional(MASK, preset.potential, preset.alpha_at(0.7))(x.astype(np.float32))
        return value, gradient.astype(float)

    least = optimize.minimize(objective, START.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 60}).fun
    solved = solve(name)
    assert solved.converged
    assert len(solved.history) == solved.iterations + 1 <= solved.evaluations
    assert solved.history[0] == pytest.approx(objective(START.ravel())[0])
    assert solved.history[-1] == pytest.approx(objective(solved.values.ravel())[0], rel=1e-4)
    assert solved.history[-1] == pytest.approx(least, rel=5e-3)
    assert np.array_equal(solved.values[~MASK], START[~MASK])
    assert psnr(solved.values) > psnr(START) + 2 > psnr(ndimage.median_filter(NOISY, 5)) + 8


def test_every_preset_takes_its_own_path():
    assert len({solve(name).values.tobytes() for name in PRESETS}) == len(PRESETS)


@pytest.mark.parametrize("name", SOLVING)
def test_a_flat_plane_stays_flat_and_a_lone_pixel_joins_it(name):
    flat, mask = np.full((5, 7), 100.3, np.float32), np.zeros((5, 7), bool)
    mask[2, 3] = True
    assert np.array_equal(solve(name, flat, ~mask).values, flat)
    solved = solve(name, np.where(mask, np.float32(140), flat), mask)
    assert solved.converged
    assert np.allclose(solved.values, flat, atol=0.05)


@pytest.mark.parametrize("name", ["hcgn", "cgcg-hs", "ihcgpb", "ittprp"])
def test_options_take_effect(name):
    usual = solve(name)
    cut_short = solve(name, max_iter=2)
    assert (cut_short.iterations, cut_short.converged) == (2, False)
    assert solve(name, tol=1e-2).iterations < usual.iterations
    assert psnr(START) < psnr(solve(name, alpha=0.05).values) < psnr(usual.values)
    for alpha in (1e-60, 1e60):
        assert np.isfinite(solve(name, alpha=alpha, max_iter=20).values).all()


def test_hcgn_converges_at_its_papers_alpha():
    assert solve("hcgn", alpha=0.05).converged


def test_threads_change_nothing():
    names = ["hcgn", "ihcgpb", "lbfgs", "ittprp"]
    with threadpool_limits(1):
        alone = [solve(name).values for name in names]
    with threadpool_limits(4), ThreadPoolExecutor(4) as pool:
        together = [solved.values for solved in pool.map(solve, names)]
    assert np.array_equal(alone, together)


def test_nothing_is_solved_for_the_bare_filter_or_an_empty_mask():
    for solved in (solve("amf"), solve("hcgn", mask=np.zeros_like(MASK))):
        assert np.array_equal(solved.values, START)
        assert (solved.iterations, solved.converged) == (0, True)


def test_cgcgs_two_procedures_choose_alpha():
    alphas = {name: [PRESETS[name].alpha_at(p) for p in (0.5, 0.7)] for name in ("cgcg-hs", "cgcg-hz", "cgcg-hs2")}
    assert alphas == {"cgcg-hs": [500, 350], "cgcg-hz": [500, 350], "cgcg-hs2": [100, 100]}


def test_names_ignore_case_and_spelling():
    assert [find_preset(name).name for name in ("IHCGPB", "CGCG-HS1", "L-BFGS")] == ["ihcgpb", "cgcg-hs", "lbfgs"]
    with pytest.raises(RestoreError, match="Did you mean 'hcgn'"):
        find_preset("hcng")
