"""What `minimize` and `solve_monotone` promise alike. Both look for the zero of the same gradient."""

import subprocess
import sys

import numpy as np
import pytest

from restore import RestoreError, minimize, solve_monotone


@pytest.fixture(params=["minimize", "solve_monotone"])
def solve(request):
    def by_minimising(gradient, x0, **options):
        return minimize(lambda x: (np.cosh(x).sum(), gradient(x)), x0, **options)

    return by_minimising if request.param == "minimize" else solve_monotone


@pytest.mark.parametrize("x0", [2, [1, 2], (0.5,), [], np.arange(6).reshape(2, 3).T, np.ones((2, 1, 2), np.float32)])
def test_the_start_may_be_anything_like_an_array(solve, x0):
    shapes = set()
    result = solve(lambda x: shapes.add(x.shape) or np.sinh(x).tolist(), x0)
    assert result.success
    assert shapes == {result.x.shape} == {np.shape(x0)}
    assert np.allclose(result.x, 0, atol=1e-6)


def test_functions_may_reuse_a_buffer_or_overwrite_their_argument(solve):
    start, buffer = np.array([1.0, -2.0, 3.0]), np.empty(3)
    expected = solve(np.sinh, start)
    for gradient in (lambda x: np.sinh(x, out=buffer), lambda x: np.sinh(x, out=x)):
        result = solve(gradient, start, callback=lambda iterate: iterate.x.fill(9))
        assert np.array_equal(result.x, expected.x)
    assert start.tolist() == [1, -2, 3]


def test_the_counts_and_the_callback_describe_the_run(solve):
    calls, seen = [], []
    result = solve(lambda x: calls.append(1) or np.sinh(x), [1, -2, 3], callback=seen.append)
    assert result.nfev == len(calls) == seen[-1].nfev
    assert [iterate.nit for iterate in seen] == list(range(result.nit + 1))
    assert [iterate.norm for iterate in seen] == pytest.approx([np.linalg.norm(np.sinh(at.x)) for at in seen])
    assert np.array_equal(seen[-1].x, result.x)


def test_a_callback_can_end_the_run(solve):
    def raises(iterate):
        if iterate.nit == 2:
            raise StopIteration

    for callback in (raises, lambda iterate: np.equal(iterate.nit, 2)):
        result = solve(np.sinh, [1, -2, 3], callback=callback)
        assert (result.nit, result.reason, result.success) == (2, "callback", False)
    assert solve(np.sinh, [1, -2, 3], callback=lambda _: 17).success


@pytest.mark.parametrize("limit", [0, 2])
def test_the_iteration_limit_is_not_success(solve, limit):
    result = solve(np.sinh, [1, -2, 3], max_iter=limit)
    assert (result.nit, result.reason, result.success) == (limit, "max_iter", False)
    assert "limit" in result.message


def test_a_start_at_the_answer_costs_one_evaluation(solve):
    result = solve(np.sinh, [0, 0], tol=0)
    assert (result.nit, result.nfev, result.success) == (0, 1, True)


@pytest.mark.parametrize(
    ("gradient", "x0", "options", "cause"),
    [
        (np.sinh, [np.nan], {}, "x0 holds NaN"),
        (np.sinh, [1j], {}, "real numbers"),
        (np.sinh, [[1], [1, 2]], {}, "real numbers"),
        (np.sinh, [1000], {}, "start somewhere else"),
        (lambda x: x[:1], [1, 2], {}, "1 entries, but x0 has 2"),
        (lambda x: None, [1], {}, "real numbers"),
        (np.sinh, [1], {"method": "newton"}, "unknown method 'newton'"),
        (np.sinh, [1], {"tol": np.nan}, "tol must be"),
        (np.sinh, [1], {"max_iter": -1}, "max_iter must be"),
        (np.sinh, [1], {"callback": 3}, "callback must be a function"),
    ],
)
def test_bad_arguments_are_named(solve, gradient, x0, options, cause):
    with pytest.raises(RestoreError, match=cause):
        solve(gradient, x0, **options)


def test_an_objective_without_its_gradient_is_explained():
    with pytest.raises(RestoreError, match="must return a pair"):
        minimize(lambda x: x @ x, [1, 2])


def test_solving_needs_neither_numba_nor_scipy():
    script = (
        "import sys, restore, restore.presets;"
        "restore.solve_monotone(lambda x: x, [1]); restore.minimize(lambda x: (x @ x, 2 * x), [1]);"
        "assert not {'numba', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
