"""The lasso on a few columns, solved by a projection method or by FISTA; and debiasing, which is that without λ."""

from typing import NamedTuple

import numpy as np

from restore.solvers.projection import run_projection
from restore.solvers.projection_rules import PROJECTION_METHODS
from restore.solvers.quadratic import Penalised, fista_steps, largest_eigenvalue, minimise_on_face
from restore.solvers.results import Iterate, Reason
from restore.sparse.lasso import Lasso
from restore.sparse.operators import Columns

_NORM_MARGIN = 1.1
_DAMPING = 0.75  # the projection methods try a step of 1 first, which overshoots on the undamped equation
_ROUNDING = 4 * np.finfo(float).eps
_PATIENCE = 1000  # iterations without a new best error, after which rounding is taken to have the last word
_PACE_WINDOW, _PACE_GAIN = 15, 3.0  # a projection method stalls when its error falls less than this in a window
_LARGEST_SHARE = 0.75  # with k unknowns and m measurements, least squares multiplies the noise's power by k / (m − k)
_REFIT_ACCURACY = 1e-7  # as a share of λ, which is the size of the bias
_REFIT_ITERATIONS = 1000


def on_columns(columns: Columns, problem: Lasso, lam: float, method: str) -> Penalised:
    """In z = norms·x, which gives G a unit diagonal however the columns of A are scaled."""
    normal, gram = columns.normal, columns.gram
    if problem.nonnegative and problem.operator.is_complex:
        normal, gram = (lambda z: columns.normal(z).real), None if gram is None else gram.real
    target = problem.target[columns.indices] / columns.norms
    power_steps = 2 if method == "fista" else 6  # FISTA corrects the estimate as it goes
    curvature = _NORM_MARGIN * largest_eigenvalue(normal, target, power_steps)
    return Penalised(normal, target, lam / columns.norms, problem.nonnegative, curvature, gram)


class Outcome(NamedTuple):
    z: np.ndarray
    iterations: int
    reached: bool


class _Progress:
    """Follows the error: the largest violation of the optimality conditions, in units of what is allowed."""

    def __init__(self, problem: Penalised, allowed: np.ndarray | float) -> None:
        self._per_allowed = 1 / np.maximum(allowed, _ROUNDING * np.abs(problem.target).max())
        self._best: list[float] = []

    def reached(self, move: np.ndarray, curvature: float) -> bool:
        error = curvature * float((np.abs(move) * self._per_allowed).max())
        self._best.append(min(error, self._best[-1]) if self._best else error)
        return error <= 1

    def gained_less(self, factor: float, window: int) -> bool:
        return len(self._best) > window and not self._best[-1] * factor < self._best[-1 - window]


def solve_by_projection(
    problem: Penalised, start: np.ndarray, allowed: np.ndarray | float, max_iter: int, method: str, *, hasty: bool
) -> Outcome:
    """Solve the monotone equation z − step(z) = 0 until no gradient entry is off by more than `allowed`.

    With `hasty`, give up as soon as progress is slow.
    """
    progress, dtype = _Progress(problem, allowed), start.dtype
    pace = (_PACE_GAIN, _PACE_WINDOW) if hasty else (1.0, _PATIENCE)

    def equation(pairs: np.ndarray) -> np.ndarray:
        z = pairs.view(dtype)
        return _DAMPING * (z - problem.step_from(z)).view(float)

    def stop(iterate: Iterate) -> Reason | None:
        if progress.reached(iterate.fun.view(dtype), problem.curvature / _DAMPING):
            return "converged"
        return "stalled" if progress.gained_less(*pace) else None

    chosen = PROJECTION_METHODS[method]
    result = run_projection(equation, start.view(float), chosen, stop=stop, max_iter=max_iter, lean=True)
    z = problem.step_from(result.x.view(dtype))  # makes the zeros exact
    return Outcome(z, result.nit, result.success)


def solve_by_fista(problem: Penalised, start: np.ndarray, allowed: np.ndarray | float, max_iter: int) -> Outcome:
    """Run FISTA to the same test. On an ill-conditioned real problem it is helped by exact solves on the support."""
    progress, z, iterations = _Progress(problem, allowed), start, 0
    gram = problem.gram if start.dtype.kind != "c" else None
    between_solves = max(100, len(start) // 3)  # so that they take about as long as the iterations do
    steps = fista_steps(problem, start)
    while iterations < max_iter:
        z, move, curvature = next(steps)
        iterations += 1
        if progress.reached(move, curvature):
            return Outcome(z, iterations, True)
        if progress.gained_less(1.0, _PATIENCE):
            break
        if gram is not None and iterations % between_solves == 0:
            steps = fista_steps(problem, minimise_on_face(gram, problem.target, problem.weights, z))
    return Outcome(z, iterations, False)


def can_debias(problem: Lasso, x: np.ndarray) -> bool:
    """Whether the support is small enough for least squares on it to be stable."""
    equations = len(problem.b) * (2 if problem.nonnegative and problem.operator.is_complex else 1)
    return bool(np.count_nonzero(x) <= _LARGEST_SHARE * equations)


def refit(
    problem: Lasso, x: np.ndarray, support: np.ndarray, known: Columns | None = None, accuracy: float = _REFIT_ACCURACY
) -> np.ndarray:
    """The best fit to b that is zero outside `support`, and non-negative if the problem is. It starts from x."""
    if known is not None:
        support = known.indices[np.isin(known.indices, support)]
    columns = problem.operator.columns(support, problem.gain, known)
    allowed = accuracy * problem.lam / columns.norms
    least_squares = on_columns(columns, problem, 0.0, "fista")
    outcome = solve_by_fista(least_squares, x[support] * columns.norms, allowed, _REFIT_ITERATIONS)
    refitted = np.zeros_like(x)
    refitted[support] = outcome.z / columns.norms
    return refitted
