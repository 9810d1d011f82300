"""Recover a picture x from y = Ax + noise, for any linear A: fit the measurements and denoise, in turn.

This is plug-and-play ADMM (Venkatakrishnan, Bouman and Wohlberg, 2013). The denoiser's deviation falls on a fixed
schedule. How closely the measurements are followed is the one strength, and held-out measurements choose it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from restore.sensing.prior import Denoiser, denoisers_for
from restore.solvers.quadratic import LinearMap, conjugate_gradients, inner
from restore.sparse.linear import Linear

Solver = Callable[[LinearMap, np.ndarray, int, LinearMap | None], np.ndarray]
"""Approaches the d with Nd = r, given a positive definite N, r, a number of steps, and perhaps nearly N's inverse."""

METHOD = "admm"

# The noise that is assumed, as a share of the denoiser's deviation: where the search for it starts, and its limit.
_LEAST_RATIO, _LARGEST_RATIO = 0.05, 0.6
_RISE, _MOST_TRIALS, _PATIENCE = 1.4, 16, 2
_LAG = 0.7  # x trails the rising noise by about one trial


class Schedule(NamedTuple):
    quick: int  # passes that shrink, from the first deviation to the middle one
    trained: int  # passes with the network, from the middle one to the last
    deviations: tuple[float, float, float]  # as shares of the picture's range
    averaged: int = 4  # the last passes, whose mean is the result


@dataclass(frozen=True)
class Problem:
    """A has a norm of about 1. `weights` broadcast against y, and are 1, or 0 for measurements that do not count."""

    A: Linear
    y: np.ndarray
    weights: np.ndarray
    steps: int  # of the solver in each pass; 0 if the rows of A are orthonormal, so that none is needed
    solver: Solver = conjugate_gradients
    precondition: Callable[[float], LinearMap] | None = None  # takes a pull, and nearly inverts AᴴA + pull

    def move(self, x: np.ndarray, pull: float, last: np.ndarray) -> np.ndarray:
        """The d that minimises ‖A(x + d) − y‖² + pull·‖d‖², sought from the best multiple of the `last` one."""
        A, weights = self.A, self.weights
        misfit = weights * (self.y - A.forward(x))
        if not self.steps:
            return A.adjoint(misfit / (1 + pull))
        seen = weights * A.forward(last)
        share = inner(seen, misfit) / (inner(seen, seen) + pull * inner(last, last) or 1.0)
        residual = A.adjoint(misfit - share * seen) - pull * share * last

        def normal(d: np.ndarray) -> np.ndarray:
            return A.adjoint(weights * A.forward(d)) + pull * d

        return share * last + self.solver(normal, residual, self.steps, self.precondition and self.precondition(pull))


class Loop:
    """One recovery, from a `start` whose values span about `span`: `choose_noise` or `approach`, and then `finish`."""

    def __init__(self, problem: Problem, start: np.ndarray, span: float, schedule: Schedule) -> None:
        self.x, self.passes = start, 0
        self._problem, self._schedule = problem, schedule
        first, middle, last = (share * span for share in schedule.deviations)
        self._early = np.geomspace(first, middle, schedule.quick).tolist()
        self._late = np.geomspace(middle, last, schedule.trained).tolist()
        self._dual = self._move = np.zeros_like(start)
        self._quick, self._trained = denoisers_for(start)

    def choose_noise(self, held: np.ndarray) -> float:
        """Run the quick passes without the `held` measurements, then assume more noise while that predicts them."""
        whole = self._problem
        rest = replace(whole, weights=whole.weights * ~held)
        held = np.broadcast_to(held & (whole.weights > 0), whole.y.shape)
        for deviation in self._early:
            self._advance(rest, self._quick, deviation, _LEAST_RATIO * deviation)
        noise, least, idle = _LEAST_RATIO * deviation, math.inf, 0
        best = noise, self.x, self._dual
        for _ in range(_MOST_TRIALS):
            self._advance(rest, self._quick, deviation, noise)
            error = float(abs(whole.A.forward(self.x)[held] - whole.y[held]).sum())
            if error < least:
                least, idle, best = error, 0, (noise, self.x, self._dual)
            elif (idle := idle + 1) == _PATIENCE:
                break
            noise *= _RISE
        noise, self.x, self._dual = best
        return _LAG * noise

    def quickly_denoised(self) -> np.ndarray:
        """The present picture, too smooth to have followed any single measurement."""
        return self._quick(self.x, self._early[0], 0)

    def approach(self, noise: float) -> None:
        """Run the quick passes for a noise that is known."""
        for deviation in self._early:
            self._advance(self._problem, self._quick, deviation, noise)

    def finish(self, noise: float) -> np.ndarray:
        """Run the trained passes on all the measurements."""
        total, count = np.zeros_like(self.x), self._schedule.averaged
        for k, deviation in enumerate(self._late):
            self._advance(self._problem, self._trained, deviation, noise)
            if k >= len(self._late) - count:
                total += self.x
        return total / count

    def _advance(self, problem: Problem, denoise: Denoiser, deviation: float, noise: float) -> None:
        deviation = max(deviation, noise / _LARGEST_RATIO)
        self._move = problem.move(self.x - self._dual, (noise / deviation) ** 2, self._move)
        noisy = self.x + self._move
        self.x = denoise(noisy, deviation, self.passes)
        self._dual, self.passes = noisy - self.x, self.passes + 1
