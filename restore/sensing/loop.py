"""Recover a picture x from y = Ax + noise, for any linear A: fit the measurements and denoise, in turn.

This is plug-and-play ADMM (Venkatakrishnan, Bouman and Wohlberg, 2013). The denoiser's deviation falls on a fixed
schedule. How closely the measurements are followed is the one strength, and held-out measurements choose it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from restore.sensing.prior import denoisers_for
from restore.solvers.quadratic import LeastSquares, LinearMap, Mapped, conjugate_gradients
from restore.sparse.linear import Linear
from restore.sparse.outliers import NORMAL_MEDIAN

Solver = Callable[[LeastSquares, Mapped, int], Mapped]

METHOD = "admm"

_INERTIA = 0.7  # the share of the last step that a pass without memory repeats
_LEAST_RATIO = 0.05  # the noise with which the search for it starts, as a share of the denoiser's deviation
_FAINT_RATIO = 0.15  # below it the fit is ill-conditioned
_RISE, _MOST_TRIALS = 1.5, 14
_LEAST_DEVIATION = 1.6  # times the error: the network takes what exceeds its deviation for detail
_CLEARLY_WORSE, _ENOUGH_RATIO = 1.02, 0.35  # the search ends at such an error, but not before the noise has a say


class Schedule(NamedTuple):
    quick: int  # passes that shrink, from the first deviation to the middle one
    trained: int  # passes with the network, from the middle one to the last
    deviations: tuple[float, float, float]  # as shares of the picture's range
    memory: tuple[float, float]  # in each stage: 1 is ADMM, and 0 is half-quadratic splitting with inertia
    largest_ratio: float  # of the noise to the deviation, which is raised to keep it
    averaged: int = 1  # the last passes, whose mean is the result
    as_good: float = 1.005  # of held-out errors that close, the one with more noise wins
    noise_gain: float = 0.7  # for the trained passes; in the search, x trails the rising noise by about one trial


@dataclass(frozen=True)
class Problem:
    """A has a norm of about 1. `weights` broadcast against y, and are 1, or 0 for measurements that do not count."""

    A: Linear
    y: np.ndarray
    weights: np.ndarray
    steps: tuple[int, int]  # of the solver in a pass, and in a trained one under faint noise
    solver: Solver = conjugate_gradients
    precondition: Callable[[float], LinearMap] | None = None  # takes a pull, and nearly inverts AᴴA + pull


class Loop:
    """One recovery, from a `start` whose values span about `span`: `choose_noise` or `approach`, and then `finish`."""

    def __init__(self, problem: Problem, start: np.ndarray, span: float, schedule: Schedule) -> None:
        self.passes = 0
        self._problem, self._schedule = problem, schedule
        first, middle, last = (share * span for share in schedule.deviations)
        self._early = np.geomspace(first, middle, schedule.quick).tolist()
        self._late = np.geomspace(middle, last, schedule.trained).tolist()
        self._before = self._clean = self._noisy = Mapped(start, problem.A.forward(start))
        self._move = self._clean.plus(-1.0, self._clean)
        self._denoisers = denoisers_for(start)

    def choose_noise(self, held: np.ndarray) -> float:
        """Run the quick passes without the `held` measurements, then assume more noise while that predicts them."""
        y, weights = self._problem.y, self._problem.weights
        rest, held = weights * ~held, np.broadcast_to(held & (weights > 0), y.shape)
        for deviation in self._early:
            self._advance(rest, 0, deviation, _LEAST_RATIO * deviation)
        noise, least = _LEAST_RATIO * deviation, math.inf
        best = noise, self._clean, self._noisy
        for _ in range(_MOST_TRIALS):
            self._advance(rest, 0, deviation, noise)
            error = float(abs(self._clean.ax[held] - y[held]).sum())
            if error < self._schedule.as_good * least:
                least, best = min(least, error), (noise, self._clean, self._noisy)
            elif error > _CLEARLY_WORSE * least and noise > _ENOUGH_RATIO * deviation:
                break
            noise *= _RISE
        noise, self._clean, self._noisy = best
        self._before = self._clean
        if not held.any():
            return _LEAST_RATIO * deviation
        error = _deviation((self._clean.ax - y)[held])
        self._late = [max(deviation, _LEAST_DEVIATION * error) for deviation in self._late]
        return min(self._schedule.noise_gain * noise, error)

    def quickly_denoised(self) -> np.ndarray:
        """The present picture, too smooth to have followed any single measurement."""
        return self._denoisers[0](self._clean.x, self._early[0], 0)

    def approach(self, noise: float) -> None:
        """Run the quick passes for a noise that is known."""
        for deviation in self._early:
            self._advance(self._problem.weights, 0, deviation, noise)

    def finish(self, noise: float) -> np.ndarray:
        """Run the trained passes on all the measurements."""
        total, count = np.zeros_like(self._clean.x), self._schedule.averaged
        for k, deviation in enumerate(self._late):
            self._advance(self._problem.weights, 1, deviation, noise)
            if k >= len(self._late) - count:
                total += self._clean.x
        return total / count

    def _advance(self, weights: np.ndarray, stage: int, deviation: float, noise: float) -> None:
        """One pass, of the quick stage 0 or the trained stage 1."""
        problem, memory = self._problem, self._schedule.memory[stage]
        A, deviation = problem.A, max(deviation, noise / self._schedule.largest_ratio)
        ahead, pull = self._clean, (noise / deviation) ** 2
        if memory < 1:
            ahead = ahead.plus(_INERTIA * (1 - memory), ahead.plus(-1.0, self._before))
        misfit = problem.y - ahead.ax + memory * (self._noisy.ax - self._clean.ax)
        precondition = problem.precondition and problem.precondition(pull)
        fit = LeastSquares(A.forward, A.adjoint, misfit, weights, pull, precondition)
        self._move = problem.solver(fit, self._move, problem.steps[stage and pull < _FAINT_RATIO**2])
        self._noisy = ahead.plus(1.0, self._move)
        x = self._denoisers[stage](self._noisy.x, deviation, self.passes)
        self._before, self._clean, self.passes = self._clean, Mapped(x, A.forward(x)), self.passes + 1


def _deviation(errors: np.ndarray) -> float:
    """That of a real or an imaginary part, from their median size."""
    return float(np.median(abs(errors.view(errors.real.dtype)))) / NORMAL_MEDIAN
