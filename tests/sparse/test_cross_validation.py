import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso

from restore import RestoreError, recover_signal

rng = np.random.default_rng(0)
A = rng.standard_normal((80, 160))
x = np.where(np.arange(160) % 40 == 3, 1.0, 0)
b = A @ x + 0.5 * rng.standard_normal(80)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_the_intercept_is_scikit_learns(form):
    peer = Lasso(alpha=10 / 80, tol=1e-12).fit(A + 3, b + 50)
    result = recover_signal(form(A + 3), b + 50, lam=10, intercept=True, debias=False, tol=1e-10)
    assert result.x == pytest.approx(peer.coef_, abs=1e-5) and result.intercept == pytest.approx(
        peer.intercept_, abs=1e-3
    )


def test_a_validated_lambda_is_near_the_best_and_far_better_than_the_default():
    def error(**options):
        return np.mean((recover_signal(A, b, **options).x - x) ** 2)

    assert error(lam="auto") < min(2 * min(error(lam_ratio=ratio) for ratio in (0.1, 0.2, 0.4)), error() / 5)


def test_validation_with_an_offset_and_without_noise():
    result = recover_signal(A, np.column_stack([A @ x + 50, np.full(80, 7.0)]), lam="auto", intercept=True)
    assert result.x == pytest.approx(np.outer(x, [1, 0]), abs=1e-5) and result.intercept == pytest.approx([50, 7])


def test_too_few_measurements_to_validate():
    with pytest.raises(RestoreError, match="too few"):
        recover_signal(A[:3], b[:3], lam="auto")
