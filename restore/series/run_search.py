"""The compiled core of the search for clicks: which run of samples best explains a burst of prediction error."""

import numpy as np

from restore.compiled import kernel

PENALTY = 9.0  # variances that each sample of a run must explain: three deviations
SUSPECT = 4.5  # deviations of error at which a sample is examined, and kept out of the fit
_SLIGHT, _REACH = 0.04, 24  # a share of the peak, and a distance in samples
_OLD, _NEW = 1, 2
_AS_GOOD = 0.9  # a click must explain about as much as an impact would; a closer test follows once the taps are clean


@kernel
def filtered(signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The prediction error at each sample, with zeros for those that have too little past."""
    order = len(taps) - 1
    error = np.zeros(len(signal))
    backwards = taps[::-1].copy()
    for first in range(len(signal) - order):
        stretch, total = signal[first:], 0.0
        for index in range(order + 1):
            total += backwards[index] * stretch[index]
        error[first + order] = total
    return error


@kernel
def raised_near_peaks(usual: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Beside a strong click, what is slight by comparison counts as usual, so that its run takes in nothing else."""
    raised = usual.copy()
    for at in range(len(error)):
        floor = _SLIGHT * abs(error[at])
        if floor > usual[at]:
            for near in range(max(0, at - _REACH), min(len(error), at + _REACH)):
                raised[near] = max(raised[near], floor)
    return raised


@kernel
def best_run(
    error: np.ndarray, taps: np.ndarray, whitening: np.ndarray, first: int, last: int, usual: float, least: float
) -> tuple[int, np.ndarray]:
    """Of the runs that start from `first` to `last`, the one whose refilling gains most, if that is above `least`.

    Returns its start and what to add to its samples. The gain is the fall in the squared error, in units of `usual`²,
    less a penalty for each sample. `whitening` is the inverse Cholesky factor of the coupling between a run's samples,
    so that one product gives the gain of every length.
    """
    longest = len(whitening)
    slopes, parts, best_parts = np.zeros(last - first + longest), np.zeros(longest), np.zeros(longest)
    for at in range(len(slopes)):
        following = error[first + at :]
        for lag in range(len(taps)):
            slopes[at] += taps[lag] * following[lag]
    stretch = error[first : last + longest + len(taps)]
    weight = 1.5 * longest
    power = weight - 0.8 * len(stretch)
    for value in stretch:
        power += (value / usual) ** 2
    best_start, best_length, lowest = first, 0, 1e300
    for start in range(first, last + 1):
        explained = as_impact = 0.0
        for index in range(longest):
            part = 0.0
            for other in range(index + 1):
                part += whitening[index, other] * slopes[start - first + other]
            parts[index] = part
            explained += (part / usual) ** 2
            as_impact += (error[start + index] / usual) ** 2
            if explained < least or explained < _AS_GOOD * as_impact:
                continue
            cost = weight * np.log(max(power - explained, 0.5 * weight)) + PENALTY * index
            if cost < lowest:
                lowest, best_start, best_length = cost, start, index + 1
                for other in range(best_length):
                    best_parts[other] = parts[other]
    change = np.zeros(best_length)
    for index in range(best_length):
        for other in range(index + 1):
            change[other] -= whitening[index, other] * best_parts[index]
    return best_start, change


@kernel
def sweep(
    added: np.ndarray,
    error: np.ndarray,
    usual: np.ndarray,
    notable: np.ndarray,
    limits: np.ndarray,
    taps: np.ndarray,
    whitening: np.ndarray,
    threshold: float,
) -> None:
    """Go through a block, choose each run anew, and look for one wherever the error is above the `limits`.

    `added` holds what the clicks added to the samples, and `error` is that of the samples without it. Both are updated.
    """
    longest, order = len(whitening), len(taps) - 1
    marks = np.zeros(len(added), np.uint8)
    for at in range(len(added)):
        marks[at] = _OLD if added[at] else 0
    at, end = order + longest, len(added) - order - 2 * longest
    while at < end:
        if marks[at] == _OLD:
            first, last = at - 2, at
            while last < end and marks[last] == _OLD:
                _shift(added, error, taps, last, added[last])
                marks[last] = 0
                last += 1
        elif marks[at] == 0 and abs(error[at]) > max(limits[at], min(SUSPECT, threshold) * notable[at]):
            first, last = at - longest // 2, at + 2
            at += 1
        else:
            at += 1
            continue
        start, change = best_run(
            error, taps, whitening, first, last, usual[at], (threshold * notable[at] / usual[at]) ** 2
        )
        for index in range(len(change)):
            _shift(added, error, taps, start + index, change[index])
            marks[start + index] = _NEW


@kernel
def _shift(added: np.ndarray, error: np.ndarray, taps: np.ndarray, at: int, change: float) -> None:
    added[at] -= change
    for lag in range(len(taps)):
        error[at + lag] += taps[lag] * change
