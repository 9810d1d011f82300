"""The lasso problem, min ½‖Ax − b‖² + λ‖x‖₁, and the duality gap that certifies a solution."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from restore.solvers.quadratic import inner
from restore.sparse.operators import Columns, Operator


class Assessment(NamedTuple):
    """How good a point is."""

    objective: float
    gap: float  # relative to the objective, and at least its relative distance from the minimum
    correlation: np.ndarray  # Aᴴ(b − Ax), the negative gradient of the squared error
    residual: np.ndarray


class Solution(NamedTuple):
    """Where a solver ended, in the units of its `Lasso`."""

    x: np.ndarray
    assessment: Assessment
    iterations: int
    methods: tuple[str, ...]  # the inner solvers that ran, in order
    history: list[tuple[int, float]]  # (iteration, gap)
    columns: Columns | None = None  # the last working set


@dataclass(frozen=True)
class Lasso:
    """The problem for gain·A and b/b_unit. Both factors are powers of two that bring the numbers near 1."""

    operator: Operator
    b: np.ndarray
    target: np.ndarray  # Aᴴb
    nonnegative: bool
    gain: float
    b_unit: float
    lam: float = 0.0

    @classmethod
    def scaled(cls, operator: Operator, b: np.ndarray, *, nonnegative: bool = False) -> Self:
        """The problem for these measurements, still without its λ."""
        b_unit = _power_of_two(b)
        b = b / b_unit
        target = operator.adjoint(b)
        gain = 1 / _power_of_two(target)
        return cls(operator, b, (target.real if nonnegative else target) * gain, nonnegative, gain, b_unit)

    @property
    def largest_lam(self) -> float:
        """From this λ on, the solution is zero."""
        return float(self.pull(self.target).max())

    def with_lam(self, lam: float | None, ratio: float) -> Self:
        """Set λ in the caller's units, or else as a share of the largest."""
        return replace(self, lam=ratio * self.largest_lam if lam is None else lam / self.b_unit * self.gain)

    def original_lam(self, lam: float) -> float:
        return lam / self.gain * self.b_unit

    def original_x(self, x: np.ndarray) -> np.ndarray:
        return x * self.gain * self.b_unit

    def pull(self, correlation: np.ndarray) -> np.ndarray:
        """How hard each coefficient is drawn away from zero. It stays there while this is at most λ."""
        return np.maximum(correlation, 0) if self.nonnegative else np.abs(correlation)

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.operator.forward(x * self.gain)

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        correlation = self.operator.adjoint(residual) * self.gain
        return correlation.real if self.nonnegative else correlation

    def assess(self, x: np.ndarray, fitted: np.ndarray) -> Assessment:
        """Assess x, given `fitted` = Ax. The dual point is the residual, shrunk until it is feasible."""
        residual = self.b - fitted
        return self._assessed(x, residual, self.adjoint(residual))

    def assess_zero(self) -> Assessment:
        return self._assessed(np.zeros_like(self.target), self.b, self.target)

    def _assessed(self, x: np.ndarray, residual: np.ndarray, correlation: np.ndarray) -> Assessment:
        misfit, size = 0.5 * inner(residual, residual), float(np.abs(x).sum())
        penalty = self.lam * size if size else 0.0
        strongest = float(self.pull(correlation).max())
        shrink = self.lam / strongest if strongest > self.lam else 1.0
        gap = (1 - shrink) ** 2 * misfit + penalty - shrink * inner(x, correlation)
        objective = misfit + penalty
        return Assessment(objective, max(gap, 0.0) / objective if objective else 0.0, correlation, residual)


def _power_of_two(values: np.ndarray) -> float:
    """The one just below the largest magnitude, so that dividing by it rounds nothing."""
    return math.ldexp(1.0, max(math.frexp(float(np.abs(values).max()))[1] - 1, -1022))
