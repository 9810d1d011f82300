"""The second phase of the papers' methods: minimise the functional over the masked pixels of one plane.

The solvers' vectors are whole planes. The gradient is 0 off the mask, so those pixels never move.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from restore.image.papers.functional import CompiledArithmetic, Floats, Functional, Mask
from restore.presets import Preset
from restore.solvers.descent import run_descent
from restore.solvers.descent_rules import DescentMethod
from restore.solvers.projection import run_projection
from restore.solvers.projection_rules import ProjectionMethod
from restore.solvers.results import Iterate, Reason, Result, Vector

_ARITHMETIC = CompiledArithmetic()
# The papers stop at the first small change. But CGCG takes a tiny step now and then, and the projection methods
# do not lower the functional at every step.
_PATIENCE = 3
_LEAST_ALPHA = 1e-12  # keeps every product within single precision
_LEAST_VALUE_PER_PIXEL = 0.01  # Huber's functional can reach 0, where no change is relatively small


@dataclass(frozen=True)
class Solved:
    """The plane, and how it was reached. `history` holds the functional at the start and after each iteration."""

    values: Floats
    iterations: int = 0
    evaluations: int = 0
    converged: bool = True
    history: list[float] = field(default_factory=list)


def minimise_functional(
    start: Floats,
    mask: Mask,
    preset: Preset,
    *,
    density: float,
    alpha: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
) -> Solved:
    """Improve the guess that `start` holds on the mask. Values are on a 0–255 scale; None takes the preset's choice."""
    if preset.solver is None or not mask.any():
        return Solved(start)
    start, mask = np.ascontiguousarray(start, np.float32), np.ascontiguousarray(mask, bool)
    problem = _Problem(
        mask,
        int(np.count_nonzero(mask)),
        preset,
        preset.alpha_at(density) if alpha is None else min(max(alpha, _LEAST_ALPHA), 1 / _LEAST_ALPHA),
        preset.tol if tol is None else tol,
        preset.max_iter if max_iter is None else max_iter,
    )
    if isinstance(preset.solver, DescentMethod):
        values, result = problem.descend(start.ravel(), preset.solver)
    else:
        values, result = problem.find_root(start.ravel(), preset.solver)
    # The minimiser lies within the range of its surroundings, but an iterate may overshoot.
    plane = np.clip(values.reshape(start.shape), start.min(), start.max())
    return Solved(plane, result.nit, result.nfev, result.success, problem.history)


@dataclass
class _Problem:
    mask: Mask
    unknowns: int
    preset: Preset
    alpha: float
    tol: float
    max_iter: int
    history: list[float] = field(default_factory=list)
    calm: int = 0  # successive iterations with a small change

    def descend(self, start: Vector, method: DescentMethod) -> tuple[Vector, Result]:
        def stop(iterate: Iterate) -> Reason | None:
            steep = self.preset.tests_gradient and not self.is_level(iterate)
            return "converged" if self.has_settled(iterate.fun, iterate.norm) and not steep else None

        result = run_descent(
            Functional(self.mask, self.preset.potential, self.alpha),
            start,
            method,
            stop=stop,
            max_iter=self.max_iter,
            first_step=math.sqrt(self.alpha) / 4,
            unknowns=self.unknowns,
            arithmetic=_ARITHMETIC,
        )
        if result.reason == "stalled" and self.is_level(result):  # at the minimiser before the patience ran out
            result = replace(result, reason="converged")
        return result.x, result

    def find_root(self, start: Vector, method: ProjectionMethod) -> tuple[Vector, Result]:
        """Solve gain · ∇F(unit · v) / unit = 0 for v, with Huber's potential.

        The first trial step is always 1, so the gain makes up for a larger α, which flattens F. ITTPRP's line search
        compares with ‖∇F‖ itself and would crawl on pixel values, so its unit is near 4√n: a power of 2, to be exact.
        """
        unit = 2.0 ** round(math.log2(4 * math.sqrt(self.unknowns))) if self.preset.normalised else 1.0
        gain = self.preset.gain * max(1.0, self.alpha / self.preset.alpha)
        functional, latest = Functional(self.mask, "huber", self.alpha / unit, gain / unit), math.nan

        def equation(v: Vector) -> Vector:
            nonlocal latest
            latest, gradient = functional(v)
            return gradient

        result = run_projection(
            equation,
            start / np.float32(unit),
            method,
            stop=lambda iterate: "converged" if self.has_settled(unit * latest, iterate.norm) else None,
            max_iter=self.max_iter,
            lean=True,
            arithmetic=_ARITHMETIC,
        )
        return result.x * np.float32(unit), result

    def is_level(self, point: Iterate | Result) -> bool:
        """HCGN's test of the gradient."""
        return bool(point.norm <= self.tol * (1 + point.fun))

    def has_settled(self, value: float, gradient_norm: float) -> bool:
        """Record an iterate's value, and apply the papers' test of its relative change."""
        change = abs(value - self.history[-1]) if self.history else math.inf
        self.history.append(value)
        self.calm = self.calm + 1 if change <= self.tol * max(value, _LEAST_VALUE_PER_PIXEL * self.unknowns) else 0
        return self.calm >= _PATIENCE or gradient_norm == 0
