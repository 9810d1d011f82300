"""Find the grossly wrong measurements among b, by the lasso on [A I] (Wright and Ma, doi:10.1109/TIT.2010.2048473)."""

import math

import numpy as np

from restore.sparse import linear
from restore.sparse.lasso import Lasso
from restore.sparse.operators import Operator, from_linear
from restore.sparse.subproblem import can_debias, refit
from restore.sparse.working_set import solve_on_working_set

GROSS = 6.0  # deviations: Gaussian noise exceeds it twice in 10⁹ measurements
NORMAL_MEDIAN = 0.6745  # of |x| for a standard normal x
_LEAST_ERROR = 1e-3  # as a share of a typical measurement; without noise, rounding would else count
_LAM_RATIO, _TOL, _ITERATIONS, _MOST_ROUNDS = 0.01, 1e-3, 2000, 6


def gross(residual: np.ndarray, b: np.ndarray, deviations: float = GROSS) -> np.ndarray:
    """True where the residual is beyond what the noise of the others explains, in its own column and in all."""
    sizes = abs(residual)
    usual = np.maximum(np.median(sizes, axis=0), np.median(sizes))
    return sizes > np.maximum(deviations * usual / NORMAL_MEDIAN, _LEAST_ERROR * np.median(abs(b)))


def robust_notice(wrong: np.ndarray) -> tuple[str, ...]:
    return ("some measurements look grossly wrong, which spoils x. --robust leaves them out.",) * bool(wrong.any())


def find_outliers(operator: Operator, b: np.ndarray, free: list[np.ndarray]) -> np.ndarray:
    """The mask of the gross errors. `free` are further columns whose weights are not penalised.

    The largest errors set λ, and hide smaller ones. So those found are taken out, and the search is made again.
    """
    rows, length = operator.shape
    probe = np.random.default_rng(0).standard_normal(length)
    size = float(np.linalg.norm(operator.forward(probe - probe.mean()))) / math.sqrt(length) or 1.0  # of a column
    both = linear.Linear(
        (length + rows,),
        (rows,),
        lambda z: operator.forward(z[:length]) + size * z[length:],
        lambda r: np.concatenate([operator.adjoint(r), size * r]),
    )
    wrong = np.zeros(rows, bool)
    for _ in range(_MOST_ROUNDS):
        kept = linear.selection((rows,), ~wrong)
        rest = linear.complement([kept.forward(column) for column in free], kept.target) @ kept
        joint = from_linear(rest @ both, operator.is_complex)
        problem = Lasso.scaled(joint, rest.forward(b)).with_lam(None, _LAM_RATIO)
        z = solve_on_working_set(problem, "fista", _TOL, _ITERATIONS).x
        count = np.count_nonzero(z)
        if not count or not can_debias(problem, z):
            break
        z = refit(problem, z, np.flatnonzero(z), accuracy=_TOL)
        residual = b - operator.forward(problem.original_x(z)[:length])
        if free:
            errors = size * problem.original_x(z)[length:]
            columns = np.column_stack(free)
            residual = residual - columns @ np.linalg.lstsq(columns[~wrong], (residual - errors)[~wrong])[0]
        before, wrong = wrong, gross(residual, b, GROSS / (1 - count / len(problem.b)))  # the fit took up some noise
        if np.array_equal(wrong, before):
            break
    return wrong
