"""The inertial projection loop for monotone equations F(x) = 0, shared by IHCGPB, ITTPRP and IMHZCGP.

An iteration extrapolates from x to v, searches along a conjugate direction for a point w whose hyperplane
F(w)·(z − w) = 0 separates v from every root, steps across that hyperplane, and projects onto the feasible set.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from restore.errors import RestoreError, choose
from restore.solvers.arguments import Callback, check_limits, checked_start, guarded_map, tolerance_rule
from restore.solvers.projection_rules import PROJECTION_METHODS, ProjectionMethod
from restore.solvers.results import Iterate, Reason, Result, StopRule, Vector
from restore.solvers.vectors import NUMPY, Arithmetic, Products

Map = Callable[[Vector], Vector]

_SMALLEST_STEP = 1e-200
_MOST_RETREATS = 60
_MOST_IDLE_ITERATIONS = 10
_CHECKUP_INTERVAL = 50
_SWINGING_COSINE = -0.9


def solve_monotone(
    F: Callable[[Any], ArrayLike],
    x0: ArrayLike,
    *,
    method: str = "imhzcgp",
    project: Callable[[Any], ArrayLike] | None = None,
    tol: float = 1e-6,
    max_iter: int = 3000,
    callback: Callback | None = None,
) -> Result:
    """Solve F(x) = 0 for a continuous monotone F, without derivatives.

    F is monotone when (F(x) − F(y))·(x − y) ≥ 0 for all x and y, as the gradient of a convex function is.
    The first trial step is always 1, so the methods are quickest when F changes about as fast as x does.

    Args:
        F: Takes an array shaped like `x0` and returns as many numbers. It is also called outside the feasible set.
        x0: The starting point, of any shape.
        method: "imhzcgp", "ihcgpb", "ittprp", "ttprp" or "irttprp".
        project: Returns the nearest point of a closed convex set in which the root must lie.
        tol: The run has converged when ‖F(x)‖₂ ≤ tol.
        max_iter: The most iterations to run.
        callback: Called with the start and each iterate (`x`, `fun`, `norm`, `nit`, `nfev`).
            It ends the run by returning True or raising StopIteration.

    Returns:
        `x`, `fun` (which is F(x)), `norm`, `nit`, `nfev`, `success`, `reason` and `message`.

    Example:
        >>> result = solve_monotone(lambda x: np.exp(x) - 2, [3.0, 0.0], project=lambda x: np.maximum(x, 0))
        >>> result.success, result.x.round(4)
        (True, array([0.6931, 0.6931]))
    """
    chosen = PROJECTION_METHODS[choose(method, PROJECTION_METHODS, "method")]
    check_limits(tol, max_iter)
    start = checked_start(x0)
    shape = start.shape
    result = run_projection(
        guarded_map(F, shape, "F"),
        start.ravel(),
        chosen,
        project=None if project is None else guarded_map(project, shape, "project"),
        stop=tolerance_rule(tol, callback, shape),
        tol=tol,
        max_iter=max_iter,
    )
    return replace(result, x=result.x.reshape(shape), fun=result.fun.reshape(shape))


def run_projection(
    equation: Map,
    start: Vector,
    method: ProjectionMethod,
    *,
    stop: StopRule,
    max_iter: int,
    project: Map | None = None,
    tol: float = 0.0,
    lean: bool = False,
    arithmetic: Arithmetic = NUMPY,
) -> Result:
    """The loop itself, on 1-D vectors and without checks.

    Args:
        equation: F. Like `project`, it returns a new array and leaves its argument alone.
        stop: Sees each iterate straight after F was evaluated there.
        tol: A feasible v or w whose ‖F‖₂ is this small ends the run as converged, whatever `stop` says.
        lean: Saves an evaluation per iteration by showing `stop` the point v, which may be infeasible, in place
            of x. The path is the same.
    """
    with np.errstate(all="ignore"):
        return _Run(equation, method, project, stop, tol, lean, arithmetic).solve(start, max_iter)


class _Point(NamedTuple):
    x: Vector
    residual: Vector
    squared: float  # ‖residual‖²; not below infinity where F overflowed or is undefined


class _Heading(NamedTuple):
    origin: _Point
    direction: Vector
    squared: float  # ‖direction‖²


class _Finished(Exception):
    def __init__(self, reason: Reason, point: _Point | None = None) -> None:
        self.reason, self.point = reason, point


@dataclass(slots=True)
class _Run:
    equation: Map
    method: ProjectionMethod
    project: Map | None
    stop: StopRule
    tol: float
    lean: bool
    arithmetic: Arithmetic
    nit: int = 0
    nfev: int = 0
    idle: int = 0
    checked: float = math.inf  # the best ‖F‖² at the last checkup

    def solve(self, start: Vector, max_iter: int) -> Result:
        best = current = self.evaluate(self.feasible(start))
        if not current.squared < math.inf:
            raise RestoreError("F is NaN, infinite or above 1e154 at the starting point: start somewhere else")
        x, x_last, heading = current.x, current.x, None
        try:
            self.report(current)
            ahead = current if self.lean else None
            while self.nit < max_iter:
                ahead = ahead or self.extrapolate(x, x_last, current)
                self.nit += 1
                self.finish_if_root(ahead, self.tol)
                heading = self.steer(ahead, heading)
                normal, distance = self.separate(heading)
                x_before, x_last = x_last, x
                if self.lean:
                    x = self.feasible(self.arithmetic.moved(ahead.x, -distance, normal))
                    current = ahead = self.extrapolate(x, x_last, None)
                else:
                    current, ahead = self.cross(ahead.x, normal, distance), None
                    x = current.x
                if current.squared < best.squared:
                    best = current
                self.report(current)
                if self.nit % _CHECKUP_INTERVAL == 0:
                    self.check_for_swinging(best, x, x_last, x_before)
        except _Finished as finished:
            return self.result(finished.point or best, finished.reason)
        return self.result(best, "max_iter")

    def evaluate(self, x: Vector) -> _Point:
        self.nfev += 1
        residual = self.equation(x)
        return _Point(x, residual, self.arithmetic.dot(residual, residual))

    def feasible(self, x: Vector) -> Vector:
        return x if self.project is None else self.project(x)

    def extrapolate(self, x: Vector, x_last: Vector, known: _Point | None) -> _Point:
        """The inertial point v = x + inertia·(x − x_last), or x where F is not finite at v."""
        inertia = self.method.inertia
        travelled = self.arithmetic.squared_distance(x, x_last)
        self.idle = 0 if travelled else self.idle + 1
        if self.idle > _MOST_IDLE_ITERATIONS:
            raise _Finished("stalled")
        if inertia:
            fading = (self.nit + self.method.first_index) ** 2 * travelled
            if self.method.inertia_fades and inertia * fading > 1:
                inertia = 1 / fading
            ahead = self.evaluate(self.arithmetic.beyond(x, x_last, inertia))
            if ahead.squared < math.inf:
                return ahead
        known = known or self.evaluate(x)
        if not known.squared < math.inf:
            raise _Finished("not_finite")
        return known

    def steer(self, origin: _Point, last: _Heading | None) -> _Heading:
        """The rule's direction; −F at the start, and where the rule divides by zero or overflows."""
        arithmetic, g = self.arithmetic, origin.residual
        if last is not None:
            g_last, d = last.origin.residual, last.direction
            products = Products(origin.squared, last.origin.squared, last.squared, *arithmetic.products(g, g_last, d))
            try:
                direction, squared = arithmetic.direction(self.method.rule(products), g, g_last, d)
            except ArithmeticError:
                pass
            else:
                if 0 < squared < math.inf:
                    return _Heading(origin, direction, squared)
        return _Heading(origin, arithmetic.scaled(-1.0, g), origin.squared)

    def separate(self, heading: _Heading) -> tuple[Vector, float]:
        """Backtrack to w. Returns the hyperplane's normal F(w), and how many times that to move against it."""
        method, arithmetic = self.method, self.arithmetic
        low, high = method.residual_limits
        step = 1.0
        while step > _SMALLEST_STEP:
            self.nfev += 1
            w = arithmetic.moved(heading.origin.x, step, heading.direction)
            residual = self.equation(w)
            squared, slope = arithmetic.dots(residual, heading.direction)
            trial, descent = _Point(w, residual, squared), -slope
            if trial.squared < math.inf:
                size = max(low, min(math.sqrt(trial.squared), high))
                if descent >= method.strictness * step * size * heading.squared:
                    self.finish_if_root(trial, self.tol if method.stops_at_trial else 0.0)
                    if trial.squared:
                        return trial.residual, method.relaxation * step * descent / trial.squared
                    return heading.direction, -step  # an infeasible root has no hyperplane: go to it and project
            step *= method.shrink
        raise _Finished("stalled" if trial.squared < math.inf else "not_finite")

    def cross(self, origin: Vector, normal: Vector, distance: float) -> _Point:
        """The next iterate. Any shorter move also nears every root, so retreat from where F is not finite."""
        for _ in range(_MOST_RETREATS):
            point = self.evaluate(self.feasible(self.arithmetic.moved(origin, -distance, normal)))
            if point.squared < math.inf:
                return point
            distance /= 2
        raise _Finished("not_finite")

    def check_for_swinging(self, best: _Point, x: Vector, x_last: Vector, x_before: Vector) -> None:
        """Drop the inertia if x swings to and fro while ‖F‖ has not halved since the last check.

        Inertia on top of over-relaxation can be unstable: as printed, IMHZCGP fails on √8·x = 1.
        """
        arithmetic, slow = self.arithmetic, best.squared > self.checked / 4
        self.checked = best.squared
        move, last_move = arithmetic.moved(x, -1.0, x_last), arithmetic.moved(x_last, -1.0, x_before)
        lengths = math.sqrt(arithmetic.dot(move, move) * arithmetic.dot(last_move, last_move))
        if slow and arithmetic.dot(move, last_move) < _SWINGING_COSINE * lengths:
            self.method = replace(self.method, inertia=0.0)

    def finish_if_root(self, point: _Point, tol: float) -> None:
        """End the run at v or w. Neither was projected, so a root there counts only within `tol` of the set."""
        if math.sqrt(point.squared) > tol:
            return
        outside = self.arithmetic.moved(point.x, -1.0, self.feasible(point.x))
        if math.sqrt(self.arithmetic.dot(outside, outside)) <= tol:
            self.stop(self.iterate(point))
            raise _Finished("converged", point)

    def report(self, point: _Point) -> None:
        if reason := self.stop(self.iterate(point)):
            raise _Finished(reason, point)

    def iterate(self, point: _Point) -> Iterate:
        return Iterate(point.x, point.residual, math.sqrt(point.squared), self.nit, self.nfev)

    def result(self, point: _Point, reason: Reason) -> Result:
        return Result(*self.iterate(point), reason)
