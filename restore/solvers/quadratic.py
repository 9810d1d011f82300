"""Solvers for quadratics that are known by their products: linear conjugate gradients, and FISTA for an ℓ1 penalty."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

LinearMap = Callable[[np.ndarray], np.ndarray]

_NEGLIGIBLE = 1e-13  # an eigenvalue of a Gram matrix with a unit diagonal, below which it is rounding
_TILT = 1e-5  # breaks the tie between equal columns, where the direction would be nothing but rounding


@dataclass(frozen=True)
class Penalised:
    """min ½ zᴴGz − Re(targetᴴz) + Σ weights·|z|, where G is `normal`."""

    normal: LinearMap
    target: np.ndarray
    weights: np.ndarray
    nonnegative: bool
    curvature: float  # about ‖G‖
    gram: np.ndarray | None = None

    def step(self, z: np.ndarray, gradient: np.ndarray, curvature: float) -> np.ndarray:
        """A proximal gradient step. Its fixed points are the solutions."""
        return soft_threshold(z - gradient / curvature, self.weights / curvature, self.nonnegative)

    def step_from(self, z: np.ndarray) -> np.ndarray:
        return self.step(z, self.normal(z) - self.target, self.curvature)


class LeastSquares(NamedTuple):
    """min Σ weights·|Ax − y|² + pull·‖x‖². `precondition` nearly inverts AᴴA + pull."""

    forward: LinearMap
    adjoint: LinearMap
    y: np.ndarray
    weights: np.ndarray
    pull: float = 0.0
    precondition: LinearMap | None = None


class Mapped(NamedTuple):
    """An x with its product Ax, which sums of such need not compute again."""

    x: np.ndarray
    ax: np.ndarray

    def plus(self, factor: float, other: "Mapped") -> "Mapped":
        return Mapped(self.x + factor * other.x, self.ax + factor * other.ax)


def inner(u: np.ndarray, v: np.ndarray) -> float:
    """The real inner product, which treats a complex number as a pair."""
    return float(np.vdot(u, v).real)


def soft_threshold(x: np.ndarray, threshold: np.ndarray | float, nonnegative: bool) -> np.ndarray:
    """Move each entry towards zero by `threshold`: the proximal map of the penalty."""
    if nonnegative:
        return np.maximum(x - threshold, 0)
    if x.dtype.kind == "c":
        size = np.abs(x)
        return x * (np.maximum(size - threshold, 0) / np.where(size > 0, size, 1))
    return x - np.minimum(np.maximum(x, -threshold), threshold)


def largest_eigenvalue(normal: LinearMap, like: np.ndarray, steps: int) -> float:
    """An estimate from below for a positive semidefinite map, by power iteration."""
    vector = np.random.default_rng(0).standard_normal(like.size).astype(like.dtype)
    size = math.sqrt(inner(vector, vector))
    for _ in range(steps):
        vector = normal(vector / size)
        size = math.sqrt(inner(vector, vector))
        if not size > 0:
            return 1.0
    return size


def conjugate_gradients(problem: LeastSquares, first: Mapped, steps: int) -> Mapped:
    """Approach the solution from zero by Hestenes and Stiefel's CGLS (1952), for arrays of any shape.

    The `first` direction, which is zero or the solution of a like problem, costs no product and is not a step.
    """
    weights, pull, misfit = problem.weights, problem.pull, problem.weights * problem.y
    solution, direction, curvature = Mapped(np.zeros_like(first.x), np.zeros_like(first.ax)), first, 0.0

    def product(one: Mapped, other: Mapped) -> float:
        return inner(weights * one.ax, other.ax) + pull * inner(one.x, other.x)

    for step in range(steps + 1):
        if step:
            downhill = problem.adjoint(misfit) - pull * solution.x
            downhill = problem.precondition(downhill) if problem.precondition else downhill
            new = Mapped(downhill, problem.forward(downhill))
            direction = new.plus(-product(new, direction) / curvature, direction) if curvature else new
        curvature = product(direction, direction)
        slope = inner(direction.ax, misfit) - pull * inner(direction.x, solution.x)
        solution = solution.plus(slope / curvature if curvature else 0.0, direction)
        misfit = weights * (problem.y - solution.ax)
    return solution


def fista_steps(problem: Penalised, z: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Yield each iterate, the proximal move that led to it, and the curvature that set the move's length.

    This is FISTA (Beck and Teboulle, 2009) with the gradient restart of O'Donoghue and Candès (2015). The gradient
    is affine, so one product per step serves both the extrapolation and the test of the step's length.
    """
    gradient = problem.normal(z) - problem.target
    ahead, ahead_gradient, momentum, curvature = z, gradient, 1.0, problem.curvature
    while True:
        new = problem.step(ahead, ahead_gradient, curvature)
        new_gradient, move = problem.normal(new) - problem.target, new - ahead
        too_long = inner(move, new_gradient - ahead_gradient) > curvature * inner(move, move)
        if too_long and curvature < 100 * problem.curvature:  # beyond that it is rounding that fails the test
            curvature *= 1.5
            continue
        yield new, move, curvature
        advance = new - z
        if inner(move, advance) < 0:
            momentum = 1.0
        next_momentum = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        inertia = (momentum - 1) / next_momentum
        ahead, ahead_gradient = new + inertia * advance, new_gradient + inertia * (new_gradient - gradient)
        z, gradient, momentum = new, new_gradient, next_momentum
        curvature = max(0.97 * curvature, problem.curvature / 100)


def minimise_on_face(gram: np.ndarray, target: np.ndarray, weights: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Lower ½ zᵀGz − targetᵀz + Σ weights·|z| as far as possible without a new non-zero or a change of sign.

    While no sign changes the problem is a plain quadratic, whose minimum one linear solve finds. This is the step for
    real problems that are too ill-conditioned for gradient steps alone.
    """
    signed = weights * np.sign(z)
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        end = _without_dependent_columns(gram, signed, z)
        support = np.flatnonzero(end)
        inverse = np.linalg.inv(gram[np.ix_(support, support)] + _NEGLIGIBLE * np.eye(len(support)))
        slope = (gram @ end - target + signed)[support]
        end[support] = _walk(end[support], -inverse @ slope, inverse, 1.0, len(support))
        if (end - z) @ (gram @ (z + end) / 2 - target + signed) < 0:
            return end
    return z


def _without_dependent_columns(gram: np.ndarray, signed: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Lower the penalty along directions that leave the fit as it is, until the support has none left."""
    support, end = np.flatnonzero(z), z.copy()
    block = gram[np.ix_(support, support)]
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.linalg.cholesky(block).diagonal().min(initial=1) > 1e-4:
            return end
    values, vectors = np.linalg.eigh(block)
    null = vectors[:, values < _NEGLIGIBLE * values.max()]
    projector = null @ null.T
    tilted = signed[support] * np.linspace(1, 1 + _TILT, len(support))
    end[support] = _walk(z[support], -projector @ tilted, projector, math.inf, null.shape[1])
    return end


def _walk(z: np.ndarray, direction: np.ndarray, inverse: np.ndarray, length: float, most_stops: int) -> np.ndarray:
    """Go `length` times `direction`. A coefficient that reaches zero stays there, and the others are aimed anew."""
    free = np.ones(len(z), bool)
    eliminated = np.empty_like(inverse)  # the inverse for the free coefficients is `inverse` − eliminatedᵀ·eliminated
    for count in range(most_stops):
        reach = np.where(z * direction < 0, -z / direction, np.inf)
        first = int(reach.argmin())
        if not reach[first] < length:
            return z + length * direction if length < math.inf else z
        free[first] = False
        z, length = (z + reach[first] * direction) * free, length - reach[first]
        column = inverse[first] - eliminated[:count, first] @ eliminated[:count]
        if not column[first] > 0:
            break
        direction = (direction - column * (direction[first] / column[first])) * free
        eliminated[count] = column / math.sqrt(column[first])
    return z
