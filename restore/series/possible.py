"""What a repair may be: a value that the signal can take, in a gap that its readings can speak for."""

import math
from collections.abc import Collection

import numpy as np

from restore.series.runs import mask_of, runs_of, short_gaps

LONGEST_GAP = 384  # samples: the memory of the longest autoregression

_FEW = 5  # samples beyond the first or the last reading
_BY_CHANCE = 1e-4  # the probability below which scattered losses no longer explain a gap at an end
_FEWEST_KNOWN = 12  # samples, to tell anything about the values that a signal takes
_AT_LIMIT, _AT_REST = 0.01, 0.1  # the shares of the samples that lie still at a level, with both their neighbours
_MOST_DECIMALS = 6
_AROUND = 7  # the samples whose mean direction outvotes a spike of three


def outages(gaps: np.ndarray, times: np.ndarray | None) -> np.ndarray:
    """The gaps that are too long to fill unasked, and those of more than a few samples at either end."""
    starts, lengths = runs_of(gaps)
    is_end = (starts == 0) | (starts + lengths == len(gaps))
    loss = np.count_nonzero(~is_end) / np.count_nonzero(~gaps)  # how often a reading is followed by none
    is_far = is_end & (lengths > max(_FEW, math.log(_BY_CHANCE) / math.log(loss) if loss else 0))
    return mask_of(starts[is_far], lengths[is_far], len(gaps)) | (gaps & ~short_gaps(gaps, times, LONGEST_GAP))


def rests_of(known: np.ndarray) -> list[float]:
    """The levels at which a signal lies still for long: its lowest, its highest, or 0."""
    levels = {float(known.min()), float(known.max()), 0.0}
    return sorted(level for level in levels if _AT_REST <= _stillness(known, level) < 1)


def within_limits(filled: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A signal does not pass an extreme at which it lies still, and a counter does not run backwards."""
    known = filled[~gaps]
    low, high = (end if _stillness(known, end) >= _AT_LIMIT else None for end in (known.min(), known.max()))
    filled = filled.clip(-np.inf if low is None else low, np.inf if high is None else high)
    for sign in (1, -1) if len(known) >= _FEWEST_KNOWN else ():
        if (sign * np.diff(known) >= 0).all():
            next_known = np.minimum.accumulate(np.where(gaps, np.inf, sign * filled)[::-1])[::-1]
            return sign * np.fmax.accumulate(np.minimum(sign * filled, next_known))
    return filled


def _stillness(known: np.ndarray, level: float) -> float:
    there = known == level
    return float(np.mean(there[2:] & there[1:-1] & there[:-2])) if len(known) >= _FEWEST_KNOWN else 0.0


def unwrapped(angles: np.ndarray, turn: float) -> np.ndarray:
    """With whole turns added so that the angles run on. A spike of half a turn stays a spike, and is no step."""
    plain = np.unwrap(angles, period=turn)
    if len(angles) < _AROUND or abs(np.median(np.diff(plain))) > turn / (4 * _AROUND):  # it spins, and has no mean
        return plain
    around = np.convolve(np.exp(2j * np.pi / turn * angles), np.ones(_AROUND), "same")
    course = np.unwrap(np.angle(around)) * turn / (2 * np.pi)
    return angles + turn * np.rint((course - angles) / turn)


def wrapped(angles: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    return ends[0] + (angles - ends[0]) % (ends[1] - ends[0])


def rounded_like(values: np.ndarray, known: np.ndarray, markers: Collection[float], *, only_counts: bool) -> np.ndarray:
    """With the decimals of the known values, and never one of the `markers`.

    With `only_counts`, values are rounded only among many whole numbers that are not negative.
    """
    decimals = next((n for n in range(_MOST_DECIMALS + 1) if (known.round(n) == known).all()), None)
    if decimals is not None and (
        not only_counts or (not decimals and len(known) >= _FEWEST_KNOWN and known.min() >= 0)
    ):
        values = values.round(decimals) + 0.0  # which turns -0 into 0
    if (is_marker := np.isin(values, list(markers))).any():
        step = 10.0 ** -(_MOST_DECIMALS if decimals is None else decimals)
        values = np.where(is_marker, values + np.copysign(step, np.median(known) - values), values)
    return values
