"""Fill gaps from a sparse model of the signal: its mean, a few cosines, and a remainder that neighbours share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restore.solvers.quadratic import inner
from restore.sparse.bases import SampledCosines, transform_length
from restore.sparse.inputs import Settings
from restore.sparse.lasso import Lasso
from restore.sparse.methods import LAM_RATIO
from restore.sparse.recover import solve, summarise
from restore.sparse.result import Recovery
from restore.sparse.subproblem import can_debias, refit
from restore.sparse.working_set import solve_on_working_set

_RATIOS = (0.3, 0.1, 0.03, LAM_RATIO, 3e-3, 1e-3, 3e-4, 1e-4)
_HELD_SHARE = 0.15
_ENOUGH_HELD, _MOST_FOLDS, _FEWEST_KNOWN = 300, 5, 4
_TRIAL_TOL, _TRIAL_ITERATIONS = 0.03, 500
_EXACT = 1e-10  # a squared error, as a share of the signal's power, that nothing could usefully improve
_CLEAR_GAIN = 0.95  # a smaller λ, or debiasing, must cut the squared error at least to this share
_DEBIAS_MARGIN = 0.7  # so that a cosine which only just entered in the trial enters again


class _Trace:
    """The known samples of one signal, among cosines of a `length` that may reach past its end.

    The lasso sees them less their mean, so that an offset does not set λ.
    """

    def __init__(self, signal: np.ndarray, known: np.ndarray, length: int) -> None:
        self.basis = SampledCosines(length, known)
        values = signal[known]
        self._mean = values[0] + ((values - values[0]) / len(values)).sum()
        self.problem = Lasso.scaled(self.basis, values - self._mean)

    def debiased(self, problem: Lasso, x: np.ndarray, accuracy: float) -> np.ndarray:
        """The constant always takes part, since the mean of the known samples is not quite that of the signal."""
        return refit(problem, x, np.union1d(np.flatnonzero(x), [0]), accuracy=accuracy)

    def estimate(self, x: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The signal at unknown `positions`, given the lasso's coefficients."""
        problem, known = self.problem, self.basis.known
        cosines = self.basis.signal(x * problem.gain)
        remainder = _bridge(problem.b - cosines[known], known, positions)
        return self._mean + problem.b_unit * (cosines[positions] + remainder)


class Choice(NamedTuple):
    ratio: float
    debias: bool


def fill_from_cosines(signal: np.ndarray, settings: Settings, choice: Choice | None = None) -> Recovery:
    """Fill the NaN of a signal in double precision, of which some samples are known.

    The lasso finds a few cosines that fit the known samples less their mean. What the cosines miss at the two ends of
    a gap is carried into it. Without a `choice`, or a λ in the settings, λ is chosen by validation.
    """
    known, missing = np.flatnonzero(~np.isnan(signal)), np.flatnonzero(np.isnan(signal))
    length = transform_length(signal, known)
    if settings.has_penalty:
        choice = Choice(settings.lam_ratio or LAM_RATIO, settings.debias)
    elif choice is None:
        choice = choose_penalty(signal, known, length, _hold_outs(len(signal), known), may_debias=settings.debias)[0]
    trace = _Trace(signal, known, length)
    problem = trace.problem.with_lam(settings.lam, choice.ratio)
    solution = solve(problem, settings)
    result, x = summarise(problem, solution, settings, debias=choice.debias), solution.x
    if choice.debias and x.any() and can_debias(problem, x):
        x = trace.debiased(problem, x, settings.tol / 10)
    if problem.lam >= problem.largest_lam > 0:
        largest = problem.original_lam(problem.largest_lam)
        result = replace(result, notices=(f"no cosine is used, because λ is not below max|Aᵀb| = {largest:.4g}.",))
    filled = signal.copy()
    filled[missing] = trace.estimate(x, missing)
    return replace(result, x=filled)


def choose_penalty(
    signal: np.ndarray, known: np.ndarray, length: int, hidden: list[np.ndarray], *, may_debias: bool
) -> tuple[Choice, list[np.ndarray]]:
    """The λ, and whether to debias, that best predict known samples which are hidden for the purpose.

    No one λ serves: a noisy signal needs a large one, and a faint tone beside a strong one a small one. `hidden` holds
    masks over `known`. For each, the signal that the choice makes of the other samples is returned too.
    """
    folds = [_Fold(signal, known, length, held) for held in hidden]
    best, least, previous = Choice(LAM_RATIO, may_debias), np.inf, np.inf
    coefficients: list[np.ndarray] = []
    chance = 1 + 10 / np.sqrt(_HELD_SHARE * len(known))  # the rise in error that luck could explain
    for ratio in _RATIOS if folds else ():
        shrunk, debiased = zip(*(fold.trials(ratio, may_debias) for fold in folds), strict=True)
        errors = [sum(trial.error for trial in trials) for trials in (shrunk, debiased)]
        for debias, trials in (False, shrunk), (True, debiased):
            if errors[debias] < _CLEAR_GAIN * least:
                best, least, coefficients = Choice(ratio, debias), errors[debias], [trial.x for trial in trials]
        overfitted = errors[0] > chance * previous or (errors[0] > least and any(fold.is_crowded for fold in folds))
        if least < _EXACT or overfitted:
            break
        previous = errors[0]
    estimates = [fold.whole_signal(x) for fold, x in zip(folds, coefficients, strict=False)]
    return best._replace(ratio=_DEBIAS_MARGIN * best.ratio) if best.debias else best, estimates


class _Trial(NamedTuple):
    x: np.ndarray
    error: float  # the mean squared one, on the hidden samples


class _Fold:
    """One division of the known samples, solved for falling λ, each time from the last solution."""

    def __init__(self, signal: np.ndarray, known: np.ndarray, length: int, held: np.ndarray) -> None:
        self._signal, self._held = signal, known[held]
        self._trace = _Trace(signal, known[~held], length)
        self._unit = float(np.abs(signal[known] - signal[known[0]]).max()) or 1.0
        self._x = np.zeros_like(self._trace.problem.target)
        self.is_crowded = False

    def trials(self, ratio: float, may_debias: bool) -> tuple[_Trial, _Trial]:
        """The solution before and after debiasing."""
        problem = self._trace.problem.with_lam(None, ratio)
        if problem.lam:
            self._x = solve_on_working_set(problem, "fista", _TRIAL_TOL, _TRIAL_ITERATIONS, self._x).x
        self.is_crowded = bool(np.count_nonzero(self._x) > len(problem.b) / 2)
        if not may_debias or self.is_crowded or not can_debias(problem, self._x):
            return self._scored(self._x), _Trial(self._x, np.inf)
        return self._scored(self._x), self._scored(self._trace.debiased(problem, self._x, 1e-4))

    def whole_signal(self, x: np.ndarray) -> np.ndarray:
        whole = self._signal.copy()
        whole[self._held] = np.nan
        unknown = np.flatnonzero(np.isnan(whole))
        whole[unknown] = self._trace.estimate(x, unknown)
        return whole

    def _scored(self, x: np.ndarray) -> _Trial:
        error = (self._trace.estimate(x, self._held) - self._signal[self._held]) / self._unit
        return _Trial(x, inner(error, error) / len(error))


def _hold_outs(length: int, known: np.ndarray) -> list[np.ndarray]:
    """Masks over `known` that hide runs about as long as the true gaps, which are harder than single samples."""
    if len(known) < _FEWEST_KNOWN:
        return []
    gaps = np.diff(known, prepend=-1, append=length) - 1
    typical_gap = (gaps**2).sum() / gaps.sum()  # the one in which a missing sample lies
    run = int(np.clip(typical_gap * len(known) / length, 1, max(1, len(known) * _HELD_SHARE / 3)))
    runs = np.arange(len(known)) // run
    ranks = np.random.default_rng(0).permutation(runs[-1] + 1)[runs]
    per_fold = max(1, round(_HELD_SHARE * (runs[-1] + 1)))
    count = min(_MOST_FOLDS, runs[-1] + 1, -(-_ENOUGH_HELD // (per_fold * run)))
    return [ranks // per_fold == fold for fold in range(count)]


def _bridge(remainder: np.ndarray, known: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Carry what the cosines miss from the two ends of each gap into it, so that the fill joins the known samples.

    This is the best linear prediction for a first-order autoregression: a straight line where the remainder is
    smooth, and nothing where it is white noise.
    """
    decay = _neighbour_correlation(remainder, known)
    after = np.searchsorted(known, positions)
    before, has_after = np.maximum(after - 1, 0), after < len(known)
    left = np.where(after > 0, decay ** np.abs(positions - known[before]), 0)
    after = np.minimum(after, len(known) - 1)
    right = np.where(has_after, decay ** np.abs(known[after] - positions), 0)
    carried = left * (1 - right**2) * remainder[before] + right * (1 - left**2) * remainder[after]
    return carried / (1 - (left * right) ** 2)


def _neighbour_correlation(remainder: np.ndarray, known: np.ndarray) -> float:
    steps = np.diff(known)
    if not len(steps):
        return 0.0
    closest = np.flatnonzero(steps == steps.min())
    first, second = remainder[closest], remainder[closest + 1]
    power = inner(first, first) + inner(second, second)
    correlation = 2 * inner(first, second) / power if power else 0.0
    return float(np.clip(correlation, 0, 1 - 1e-6) ** (1 / steps.min()))
