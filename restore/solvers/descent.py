"""The line-search loop for smooth minimisation, shared by HCGN, CGCG and the classical rules."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from restore.errors import RestoreError, choose
from restore.solvers.arguments import Callback, check_limits, checked_start, guarded_objective, tolerance_rule
from restore.solvers.descent_rules import DESCENT_METHODS, DescentMethod, unaliased
from restore.solvers.line_search import Trial, search
from restore.solvers.results import Iterate, Reason, Result, StopRule, Vector
from restore.solvers.vectors import NUMPY, Arithmetic, Products

Objective = Callable[[Vector], tuple[float, Vector]]

_MOST_IDLE_ITERATIONS = 200
_JAMMED_COSINE = 0.03
_ENDLESS_STEP = 1e90  # times the first guess


def minimize(
    fun_and_grad: Callable[[Any], tuple[Any, ArrayLike]],
    x0: ArrayLike,
    *,
    method: str = "hcgn",
    tol: float = 1e-6,
    max_iter: int = 20_000,
    callback: Callback | None = None,
) -> Result:
    """Minimise a smooth function of many variables, given its gradient.

    Args:
        fun_and_grad: Takes an array shaped like `x0` and returns the objective and its gradient.
        x0: The starting point, of any shape.
        method: "hcgn", "cgcg", "cgcg-hs" or "cgcg-hz"; or one of the baselines "fr", "pr", "hs", "dy", "ls", "hz",
            "bb1", "bb2" and "lbfgs".
        tol: The run has converged when ‖gradient‖₂ ≤ tol.
        max_iter: The most iterations to run.
        callback: Called with the start and each iterate (`x`, `fun`, `norm`, `nit`, `nfev`).
            It ends the run by returning True or raising StopIteration.

    Returns:
        `x`, `fun`, `jac`, `norm`, `nit`, `nfev`, `success`, `reason` and `message`.

    Example:
        >>> result = minimize(lambda x: (np.cosh(x - 3).sum(), np.sinh(x - 3)), [0, 1])
        >>> result.success, result.x.round(4)
        (True, array([3., 3.]))
    """
    chosen = DESCENT_METHODS[choose(unaliased(method), DESCENT_METHODS, "method")]
    check_limits(tol, max_iter)
    start = checked_start(x0)
    shape = start.shape
    objective, stop = guarded_objective(fun_and_grad, shape), tolerance_rule(tol, callback, shape)
    result = run_descent(objective, start.ravel(), chosen, stop=stop, max_iter=max_iter)
    assert result.jac is not None
    return replace(result, x=result.x.reshape(shape), jac=result.jac.reshape(shape))


def run_descent(
    objective: Objective,
    start: Vector,
    method: DescentMethod,
    *,
    stop: StopRule,
    max_iter: int,
    first_step: float | None = None,
    unknowns: int | None = None,
    arithmetic: Arithmetic = NUMPY,
) -> Result:
    """The loop itself, on 1-D vectors and without checks.

    Args:
        objective: Returns the value and a new gradient array, and leaves its argument alone.
        first_step: The multiple of the gradient to try first. By default, a move of length 1 at most.
        unknowns: How many entries of `start` are free, if not all.
    """
    with np.errstate(all="ignore"):
        return _Run(objective, method, unknowns or start.size, arithmetic).solve(start, stop, max_iter, first_step)


class _Line(NamedTuple):
    origin: Trial
    gradient_squared: float
    direction: Vector
    squared: float  # ‖direction‖²
    guess: float  # the first step to try
    steepest: bool


class _Pair(NamedTuple):
    move: Vector
    change: Vector  # of the gradient
    curvature: float  # move·change


@dataclass(slots=True)
class _Run:
    objective: Objective
    method: DescentMethod
    unknowns: int
    arithmetic: Arithmetic
    pairs: deque[_Pair] = field(default_factory=deque)
    nfev: int = 0
    overflowed: bool = False  # at the latest trial
    lowest_value: float = math.inf
    lowest_norm: float = math.inf
    idle: int = 0

    def solve(self, start: Vector, stop: StopRule, max_iter: int, first_step: float | None) -> Result:
        self.nfev += 1
        value, gradient = self.objective(start)
        point, squared = Trial(0.0, value, 0.0, start, gradient), self.arithmetic.dot(gradient, gradient)
        if not (math.isfinite(value) and squared < math.inf):
            raise RestoreError("the objective or its gradient is not finite at x0: start somewhere else")
        nit, line = 0, None
        while True:
            iterate = Iterate(point.x, point.value, math.sqrt(squared), nit, self.nfev)
            reason = stop(iterate) or self.reason_to_give_up(iterate, max_iter)
            if reason is None and line is not None and point.step > _ENDLESS_STEP * line.guess:
                reason = "unbounded"
            if reason is not None:
                break
            line = self.steepest(point, squared, first_step) if line is None else self.steer(line, point, squared)
            reached = self.search(line)
            if reached is line.origin and not line.steepest:
                line = self.steepest(point, squared)
                reached = self.search(line)
            if reached is line.origin:
                reason = "not_finite" if self.overflowed else "stalled"
                break
            point, squared, nit = reached, self.arithmetic.dot(reached.gradient, reached.gradient), nit + 1
        return Result(point.x, point.value, iterate.norm, nit, self.nfev, reason, point.gradient)

    def reason_to_give_up(self, iterate: Iterate, max_iter: int) -> Reason | None:
        """Below rounding a line search can still succeed, so also watch for runs that set no new record."""
        improved = iterate.fun < self.lowest_value or iterate.norm < self.lowest_norm
        self.lowest_value, self.lowest_norm = min(self.lowest_value, iterate.fun), min(self.lowest_norm, iterate.norm)
        self.idle = 0 if improved else self.idle + 1
        if not iterate.norm < math.inf:
            return "not_finite"
        if iterate.norm == 0 or self.idle > _MOST_IDLE_ITERATIONS:
            return "stalled"
        return "max_iter" if iterate.nit >= max_iter else None

    def search(self, line: _Line) -> Trial:
        def probe(step: float) -> Trial:
            x = self.arithmetic.moved(line.origin.x, step, line.direction)
            self.nfev += 1
            value, gradient = self.objective(x)
            slope = self.arithmetic.dot(gradient, line.direction)
            self.overflowed = not (math.isfinite(value) and math.isfinite(slope))
            return Trial(step, math.inf if self.overflowed else value, slope, x, gradient)

        return search(probe, line.origin, line.guess, self.method.wolfe, self.arithmetic.rounding)

    def steepest(self, point: Trial, squared: float, guess: float | None = None) -> _Line:
        self.pairs.clear()
        direction = self.arithmetic.scaled(-1.0, point.gradient)
        guess = guess or min(1.0, 1 / math.sqrt(squared))
        return _Line(point._replace(step=0.0, slope=-squared), squared, direction, squared, guess, steepest=True)

    def steer(self, last: _Line, point: Trial, squared: float) -> _Line:
        """The rule's line from `point`; steepest descent where that fails to descend, divides by zero or overflows."""
        arithmetic, g, g_last = self.arithmetic, point.gradient, last.origin.gradient
        inner = arithmetic.products(g, g_last, last.direction)
        decrease = last.origin.value - point.value
        p = Products(squared, last.gradient_squared, last.squared, *inner, point.step, decrease, self.unknowns)
        if not p.step * p.dy > 0:
            return self.steepest(point, squared)
        inverse_curvature = p.step * p.dd / p.dy  # along the last line
        try:
            weights = self.method.rule(p)
        except ArithmeticError:
            return self.steepest(point, squared, inverse_curvature)
        if self.method.memory:
            self.remember(last, point, p)
            direction = self.quasi_newton(g, weights.gradient)
            length_squared = arithmetic.dot(direction, direction)
        else:
            direction, length_squared = arithmetic.direction(weights, g, g_last, last.direction)
        slope = arithmetic.dot(g, direction)
        if not (slope < 0 < length_squared < math.inf):
            return self.steepest(point, squared, inverse_curvature)
        if self.method.rescue and -slope < _JAMMED_COSINE * math.sqrt(squared) * math.sqrt(length_squared):
            self.method = replace(self.method, rule=self.method.rescue, rescue=None)
            return self.steepest(point, squared, inverse_curvature)
        guess = 1.0 if self.method.unit_step else -slope / length_squared * inverse_curvature
        return _Line(point._replace(step=0.0, slope=slope), squared, direction, length_squared, guess, steepest=False)

    def remember(self, last: _Line, point: Trial, p: Products) -> None:
        change = self.arithmetic.moved(point.gradient, -1.0, last.origin.gradient)
        self.pairs.append(_Pair(self.arithmetic.scaled(p.step, last.direction), change, p.step * p.dy))
        if len(self.pairs) > self.method.memory:
            self.pairs.popleft()

    def quasi_newton(self, gradient: Vector, scale: float) -> Vector:
        """The two-loop recursion of L-BFGS, from `scale` times the identity."""
        arithmetic, shares = self.arithmetic, []
        for move, change, curvature in reversed(self.pairs):
            shares.append(arithmetic.dot(move, gradient) / curvature)
            gradient = arithmetic.moved(gradient, -shares[-1], change)
        direction = arithmetic.scaled(-scale, gradient)
        for move, change, curvature in self.pairs:
            direction = arithmetic.moved(direction, -shares.pop() - arithmetic.dot(change, direction) / curvature, move)
        return direction
