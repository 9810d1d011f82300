import numpy as np
import pytest

from restore.image.metrics import mse, psnr
from restore.sparse.experiment import make_experiment


def test_the_experiment_is_seeded_and_has_the_asked_sizes():
    A, b, x = make_experiment(length=900, samples=300, nonzeros=9, sigma=0.1, seed=3)
    np.testing.assert_allclose(A @ A.T, np.eye(300), atol=1e-12)
    assert np.count_nonzero(x) == 9
    assert np.std(b - A @ x) == pytest.approx(0.1, rel=0.15)
    assert np.array_equal(b, make_experiment(length=900, samples=300, nonzeros=9, sigma=0.1, seed=3).b)


def test_correlated_columns():
    A = make_experiment(length=4, samples=5000, nonzeros=1, correlation=0.9).A
    np.testing.assert_allclose(np.corrcoef(A.T)[0], 0.9 ** np.arange(4), atol=0.02)


def test_scores():
    truth, x = np.array([0, -10, 0, 0]), np.array([1, -9, 1j, np.nan])
    assert mse(x, truth) == 1
    assert psnr(x, truth) == pytest.approx(20)
