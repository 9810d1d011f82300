"""The IMHZCGP paper's own iteration (doi:10.22436/jmcs.042.01.02, section 5.2): every column, from x = Aᴴb.

A is first divided by its norm, without which the paper's equation is not monotone.
"""

import math

import numpy as np

from restore.solvers.projection import run_projection
from restore.solvers.projection_rules import PROJECTION_METHODS
from restore.solvers.quadratic import Penalised, fista_steps, largest_eigenvalue, soft_threshold
from restore.solvers.results import Iterate, Reason
from restore.sparse.lasso import Assessment, Lasso, Solution

_POWER_STEPS = 20


def solve_plain(problem: Lasso, method: str, tol: float, max_iter: int) -> Solution:
    """Iterate until the objective changes by less than `tol` of itself, which says little about the duality gap."""
    run = _Run(problem, tol)
    start = problem.target / run.curvature
    if method == "fista":
        x = run.by_fista(start, max_iter)
    elif problem.nonnegative or start.dtype.kind == "c":
        x = run.by_fixed_point(start, method, max_iter)
    else:
        x = run.by_splitting(start, method, max_iter)
    x = run.step(x)  # makes the zeros exact
    return Solution(x, run.assess(x), run.history[-1][0], (method,), run.history)


class _Run:
    def __init__(self, problem: Lasso, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self.curvature = largest_eigenvalue(lambda x: problem.adjoint(problem.forward(x)), problem.target, _POWER_STEPS)
        self.history: list[tuple[int, float]] = []
        self._objective = math.nan
        self._latest = np.zeros_like(problem.target), problem.assess_zero()

    def assess(self, x: np.ndarray) -> Assessment:
        """Remembers the latest point, since the stop rule asks about the one just evaluated."""
        if not np.array_equal(x, self._latest[0]):
            self._latest = x, self.problem.assess(x, self.problem.forward(x))
        return self._latest[1]

    def step(self, x: np.ndarray) -> np.ndarray:
        ascent = x + self.assess(x).correlation / self.curvature
        return soft_threshold(ascent, self.problem.lam / self.curvature, self.problem.nonnegative)

    def settled(self, x: np.ndarray, iteration: int) -> Reason | None:
        assessment, last = self.assess(x), self._objective
        self._objective = assessment.objective
        self.history.append((iteration, assessment.gap))
        return "converged" if abs(assessment.objective - last) < self.tol * last else None

    def by_splitting(self, start: np.ndarray, method: str, max_iter: int) -> np.ndarray:
        """The paper's equation min(p, Dp + c) = 0, for p = (x⁺, x⁻) ≥ 0."""
        size, lam = len(start), self.problem.lam

        def equation(p: np.ndarray) -> np.ndarray:
            correlation = self.assess(p[:size] - p[size:]).correlation
            return np.minimum(p, np.concatenate([lam - correlation, lam + correlation]) / self.curvature)

        p = run_projection(
            equation,
            np.concatenate([start, -start]),
            PROJECTION_METHODS[method],
            project=_nonnegative_part,
            stop=lambda iterate: self.settled(iterate.x[:size] - iterate.x[size:], iterate.nit),
            max_iter=max_iter,
        ).x
        return p[:size] - p[size:]

    def by_fixed_point(self, start: np.ndarray, method: str, max_iter: int) -> np.ndarray:
        """x − step(x) = 0: the paper's equation for x ≥ 0, and its counterpart for a complex x, which has no sign."""

        def stop(iterate: Iterate) -> Reason | None:
            return self.settled(iterate.x.view(start.dtype), iterate.nit)

        return run_projection(
            lambda pairs: pairs - self.step(pairs.view(start.dtype)).view(float),
            start.view(float),
            PROJECTION_METHODS[method],
            project=_nonnegative_part if self.problem.nonnegative else None,
            stop=stop,
            max_iter=max_iter,
        ).x.view(start.dtype)

    def by_fista(self, x: np.ndarray, max_iter: int) -> np.ndarray:
        problem = self.problem
        weights = np.full(len(x), problem.lam)
        whole = Penalised(self._normal, problem.target, weights, problem.nonnegative, self.curvature)
        steps, iteration = fista_steps(whole, x), 0
        while not self.settled(x, iteration) and iteration < max_iter:
            x, iteration = next(steps)[0], iteration + 1
        return x

    def _normal(self, x: np.ndarray) -> np.ndarray:
        return self.problem.target - self.assess(x).correlation


def _nonnegative_part(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0)
