import numpy as np
import pylops
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.linear_model import Lasso

from restore import RestoreError, recover_signal
from restore.image.metrics import mse
from restore.sparse.experiment import make_experiment
from restore.sparse.methods import METHODS, PAPER_MSE

A, b, truth = make_experiment(length=400, samples=120, nonzeros=12)


def objective(A, b, x, lam):
    return np.linalg.norm(b - A @ x) ** 2 / 2 + lam * abs(x).sum()


def duality_gap(A, b, x, lam, nonnegative=False):
    residual = b - A @ x
    correlation = A.conj().T @ residual
    dual = residual * lam / max(lam, correlation.real.max() if nonnegative else abs(correlation).max())
    return 1 - np.vdot(dual, b - dual / 2).real / objective(A, b, x, lam)


def assert_certified(A, b, operator=None, **options):
    result = recover_signal(A if operator is None else operator, b, debias=False, **options)
    assert result.converged
    assert duality_gap(A, b, result.x, result.lam, options.get("nonnegative", False)) <= 1.01e-6
    return result


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("nonnegative", [False, True])
def test_agrees_with_scikit_learn(method, nonnegative):
    measured = A @ abs(truth) if nonnegative else b
    result = assert_certified(A, measured, method=method, nonnegative=nonnegative)
    peer = Lasso(alpha=result.lam / len(b), fit_intercept=False, positive=nonnegative, tol=1e-12).fit(A, measured)
    assert result.x == pytest.approx(peer.coef_, abs=1e-6)
    assert result.objective == pytest.approx(objective(A, measured, peer.coef_, result.lam))
    assert result.method == ("imhzcgp" if method == "auto" else method)


def test_default_lam_is_a_hundredth_of_the_largest():
    assert recover_signal(A, b).lam == pytest.approx(0.01 * abs(A.T @ b).max())


def test_auto_turns_to_fista_on_correlated_columns():
    problem = make_experiment(length=400, samples=120, nonzeros=12, correlation=0.95)
    assert assert_certified(problem.A, problem.b).method == "imhzcgp+fista"


@pytest.mark.parametrize(("gain", "unit"), [(1e-200, 1), (1e150, 1e150), (1, 1e-300), (1e-150, 1e150), (1e4, 1e-4)])
def test_any_scale(gain, unit):
    result = recover_signal(gain * A, unit * b)
    assert result.converged
    assert result.x * gain / unit == pytest.approx(recover_signal(A, b).x, abs=1e-7)


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator])
def test_unnormalised_and_zero_columns(wrap):
    uneven = A * 10 ** np.random.default_rng(0).uniform(-2, 2, 400) * (np.arange(400) % 9 > 0)
    assert not assert_certified(uneven, b, wrap(uneven)).x[::9].any()


@pytest.mark.parametrize(
    "matrix", [A, np.hstack([A, A]), A[:, :8] @ A[:8], A[:, :50]], ids=["wide", "twins", "rank8", "tall"]
)
def test_tiny_lam(matrix):
    assert_certified(matrix, b, lam_ratio=1e-6)


def test_a_lam_below_rounding_ends_without_claiming_convergence():
    result = recover_signal(A, b, lam_ratio=1e-15)
    assert not result.converged
    assert "not converged" in result.notices[0]
    assert A @ result.x == pytest.approx(b, abs=1e-6)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 30), st.integers(1, 40), st.booleans(), st.booleans(), st.booleans(), st.integers(0, 99))
def test_small_problems_of_any_shape_and_field(rows, columns, complex_A, complex_b, nonnegative, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((rows, columns)) + (1j * rng.standard_normal((rows, columns)) if complex_A else 0)
    measured = rng.standard_normal(rows) + (1j * rng.standard_normal(rows) if complex_b else 0)
    if nonnegative and (matrix.conj().T @ measured).real.max() <= 0:
        measured = -measured
    result = assert_certified(matrix, measured, lam_ratio=0.05, nonnegative=nonnegative)
    assert np.iscomplexobj(result.x) == ((complex_A or complex_b) and not nonnegative)


def test_pylops_operator():
    rows = np.sort(np.random.default_rng(1).choice(400, 150, replace=False))
    operator = pylops.Restriction(400, rows, dtype=complex) @ pylops.signalprocessing.FFT(400, dtype=complex)
    signal = truth * np.exp(1j * np.arange(400))
    assert recover_signal(operator, operator @ signal, lam_ratio=1e-3).x == pytest.approx(signal, abs=1e-6)


def test_an_operator_too_large_to_make_dense():
    size, x = 200_000, np.zeros(200_000)
    x[[5, 70_000]] = 3, -2
    double = LinearOperator((size, size), matvec=lambda v: 2 * v, rmatvec=lambda v: 2 * v, dtype=float)
    np.testing.assert_allclose(recover_signal(double, 2 * x).x, x, atol=1e-7)


def test_debiasing_is_least_squares_on_the_support():
    support = recover_signal(A, b, debias=False).x != 0
    x = recover_signal(A, b).x
    assert x[support] == pytest.approx(np.linalg.lstsq(A[:, support], b)[0], abs=1e-8)
    assert not x[~support].any()


def test_debiasing_keeps_x_nonnegative():
    measured = A @ abs(truth) + 0.02 * np.random.default_rng(0).standard_normal(len(b))
    support = recover_signal(A, measured, nonnegative=True, debias=False, lam_ratio=0.03).x != 0
    x = recover_signal(A, measured, nonnegative=True, lam_ratio=0.03).x
    assert x[support] == pytest.approx(optimize.nnls(A[:, support], measured)[0], abs=1e-7)


def test_debiasing_is_skipped_on_a_large_support():
    result = recover_signal(A, b, lam_ratio=1e-5)
    assert "debiasing was skipped" in result.notices[0]
    assert np.array_equal(result.x, recover_signal(A, b, lam_ratio=1e-5, debias=False).x)


def test_the_papers_experiment_has_a_twentieth_of_its_error():
    problem = make_experiment()
    assert mse(recover_signal(problem.A, problem.b).x, problem.x) < PAPER_MSE / 20


@pytest.mark.parametrize("method", ["imhzcgp", "ihcgpb", "fista"])
@pytest.mark.parametrize("kind", ["real", "complex", "nonnegative"])
def test_plain_nears_the_minimum_and_reports_its_true_gap(method, kind):
    matrix, nonnegative = 50 * A, kind == "nonnegative"
    measured = matrix @ {"real": truth, "complex": truth * (1 + 2j), "nonnegative": abs(truth)}[kind]
    result = recover_signal(matrix, measured, method=method, plain=True, debias=False, nonnegative=nonnegative)
    assert result.objective == pytest.approx(recover_signal(matrix, measured, nonnegative=nonnegative).objective, 0.02)
    assert result.gap == pytest.approx(duality_gap(matrix, measured, result.x, result.lam, nonnegative), abs=1e-10)
    assert result.converged == (result.gap <= 1e-6)


def test_several_columns_are_several_problems():
    result = recover_signal(A, np.column_stack([b, 0 * b, -3 * b]))
    single = recover_signal(A, b)
    assert result.x == pytest.approx(np.outer(single.x, [1, 0, -3]), abs=1e-7)
    assert result.lam == pytest.approx([single.lam, 0, 3 * single.lam])
    assert result.notices == ("signal 2 of 3: x is zero because the measurements b are all zero.",)


@pytest.mark.parametrize("shape", [(1, -1), (-1, 1)])
def test_one_row_or_column_gives_a_vector(shape):
    assert np.array_equal(recover_signal(A, b.reshape(shape)).x, recover_signal(A, b).x)


def test_a_large_lam_gives_zeros_and_says_why():
    result = recover_signal(A, b, lam=100)
    assert result.converged and not result.x.any()
    assert f"{abs(A.T @ b).max():.4g}" in result.notices[0]


def test_the_iteration_limit():
    result = recover_signal(A, b, max_iter=3, debias=False)
    assert (result.iterations, result.converged) == (3, False)
    assert result.gap == pytest.approx(duality_gap(A, b, result.x, result.lam))


def test_inputs_may_be_read_only():
    matrix, measured = A.copy(), b.copy()
    matrix.flags.writeable = measured.flags.writeable = False
    assert recover_signal(matrix, measured).converged


def spoiled(values, index, value=np.nan):
    values = values.copy()
    values[index] = value
    return values


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((A, b[:-1]), {}, "120 rows and 400 columns, but b has 119"),
        ((A.T, b), {}, "Is A transposed"),
        ((spoiled(A, (2, 6)), b), {}, "A holds NaN at row 3, column 7"),
        ((spoiled(A, (2, 6)), 0 * b), {}, "A holds NaN at row 3, column 7"),
        ((sparse.csr_matrix(spoiled(A, (2, 6), np.inf)), b), {}, "A holds infinity at row 3, column 7"),
        ((A, spoiled(b, 4)), {}, "b holds NaN at entry 5"),
        ((b, b), {}, "A must be a matrix"),
        (([[1, 2], [3]], [1, 2]), {}, "equal length"),
        ((A[:0], b[:0]), {}, "empty"),
        ((LinearOperator(A.shape, matvec=A.dot), b), {}, "no adjoint"),
        ((A, b), {"lam": 0}, "above 0"),
        ((A, b), {"lam": 1, "lam_ratio": 0.1}, "one of them"),
        ((A, b), {"method": "fist"}, "Did you mean 'fista'"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(RestoreError, match=message):
        recover_signal(*arguments, **options)
