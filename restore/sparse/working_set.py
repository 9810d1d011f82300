"""Solve the lasso on a small, changing set of columns while λ is lowered to its goal.

Each round admits the columns that most violate the optimality conditions, solves on the set, and makes one product
with the whole of Aᴴ, which gives both the next violators and the duality gap.
"""

import math

import numpy as np

from restore.solvers.quadratic import Penalised
from restore.sparse.lasso import Assessment, Lasso, Solution
from restore.sparse.subproblem import on_columns, solve_by_fista, solve_by_projection

_FIRST_ADMISSIONS, _LEAST_ADMISSIONS = 150, 100
_CONTINUATION = 0.1  # a stage's λ, as a share of the strongest pull outside the set
_NEAR = 0.95  # a column pulled by this share of λ is worth a place in the set
_ROUGH = 0.1  # the violation that an early round may leave, as a share of its λ
_MOST_IDLE_ROUNDS = 3


def solve_on_working_set(
    problem: Lasso, method: str, tol: float, max_iter: int, start: np.ndarray | None = None
) -> Solution:
    """Run rounds until the relative duality gap is at most `tol`, iterations run out, or rounding stops progress."""
    x = np.zeros_like(problem.target) if start is None else start
    assessment = problem.assess_zero() if start is None else problem.assess(x, problem.forward(x))
    solver, history = _InnerSolver(method, max_iter), [(0, assessment.gap)]
    members, columns, stage, idle, best_gap = np.flatnonzero(x), None, math.inf, 0, math.inf
    while assessment.gap > tol and solver.iterations < max_iter and idle < _MOST_IDLE_ROUNDS:
        members, stage, violators = _revise(problem, members, x, assessment, stage)
        accuracy = _accuracy(assessment.gap, violators, tol / 10**idle) if stage == problem.lam else _ROUGH
        columns = problem.operator.columns(members, problem.gain, columns)
        subproblem = on_columns(columns, problem, stage, solver.method)
        z, reached = solver.solve(subproblem, x[members] * columns.norms, accuracy * subproblem.weights)
        x = np.zeros_like(x)
        x[members] = z / columns.norms
        before, assessment = assessment, problem.assess(x, columns.forward(z))
        history.append((solver.iterations, assessment.gap))
        if stage == problem.lam and not (violators and reached):
            advanced = assessment.gap < 0.9 * best_gap or assessment.objective < (1 - 1e-6) * before.objective
            idle = 0 if advanced else idle + 1
            best_gap = min(best_gap, assessment.gap)
    return Solution(x, assessment, solver.iterations, tuple(solver.used), history, columns)


def _revise(
    problem: Lasso, members: np.ndarray, x: np.ndarray, assessment: Assessment, stage: float
) -> tuple[np.ndarray, float, int]:
    """The next set, with the members that stay first; its λ; and how many outsiders violated that λ."""
    pull = problem.pull(assessment.correlation)
    stays = (x[members] != 0) | (pull[members] >= _NEAR * stage)
    pull[members[stays]] = 0
    lowest = _CONTINUATION * stage if stage < math.inf else 0.0
    stage = max(problem.lam, lowest, min(stage, _CONTINUATION * float(pull.max())))
    candidates = np.flatnonzero(pull > _NEAR * stage)
    violators = int(np.count_nonzero(pull[candidates] > stage))
    room = max(_LEAST_ADMISSIONS, int(np.count_nonzero(x)) // 2) if len(members) else _FIRST_ADMISSIONS
    if not problem.operator.has_cheap_columns:
        room = max(2 * room, problem.operator.shape[0] // 20)
    if len(candidates) > room:
        candidates = candidates[np.argpartition(pull[candidates], -room)[-room:]]
    admitted = np.zeros(len(x), bool)
    admitted[candidates] = True
    stays |= admitted[members]
    admitted[members] = False
    return np.concatenate([members[stays], np.flatnonzero(admitted)]), stage, violators


def _accuracy(gap: float, violators: int, tol: float) -> float:
    """The violation to allow at the final λ, as a share of it. That share is about the gap which it leaves."""
    return max(0.5 * tol, _ROUGH * min(gap, 1.0) / 3) if violators > 10 else 0.5 * tol


class _InnerSolver:
    """The chosen method. `auto` is IMHZCGP until that stalls, and FISTA from then on."""

    def __init__(self, method: str, max_iter: int) -> None:
        self._automatic = method == "auto"
        self.method = "imhzcgp" if self._automatic else method
        self._max_iter = max_iter
        self.iterations = 0
        self.used: dict[str, None] = {}

    def solve(self, problem: Penalised, start: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, bool]:
        left = self._max_iter - self.iterations
        if self.method == "fista":
            outcome = solve_by_fista(problem, start, allowed, left)
        else:
            outcome = solve_by_projection(problem, start, allowed, left, self.method, hasty=self._automatic)
        self.used[self.method] = None
        self.iterations += max(1, outcome.iterations)
        if self._automatic and self.method != "fista" and not outcome.reached and outcome.iterations < left:
            self.method = "fista"
            return self.solve(problem, outcome.z, allowed)
        return outcome.z, outcome.reached
