"""The compiled core of the search for clicks: which run of samples best explains a burst of prediction error."""

import numpy as np

from restore.compiled import kernel

PENALTY = 9.0  # variances that each sample of a run must explain: three deviations
_RUN_PENALTY = 2 * PENALTY  # for each run, whose two ends are chosen too
SUSPECT = 4.5  # deviations of error at which a sample is examined, and kept out of the fit
_SLIGHT, _REACH = 0.04, 24  # a share of the peak, and a distance in samples
_PIECE = 1024
_OLD, _NEW = 1, 2
_AS_GOOD = 0.9  # a click must explain about as much as an impact would; a closer test follows once the taps are clean


def filtered(signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """The prediction error at each sample, with zeros for those that have too little past."""
    error = np.zeros(len(signal))
    _filter(signal, taps, error)
    return error


def steepest_steps(signal: np.ndarray, cell: int) -> np.ndarray:
    """The largest change from one sample to the next, in each `cell` of so many changes."""
    steepest = np.empty((len(signal) - 1) // cell)
    _steepest_steps(signal, cell, steepest)
    return steepest


def raised_near_peaks(usual: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Beside a strong click, what is slight by comparison counts as usual, so that its run takes in nothing else."""
    raised = usual.copy()
    _raise_near_peaks(usual, error, raised)
    return raised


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
    `whitening` is the inverse Cholesky factor of the coupling between the samples of the longest run.
    """
    marks, scratch = (added != 0) * np.uint8(_OLD), np.empty((4, 2 * len(whitening) + len(added)))
    _sweep(added, error, usual, notable, limits, taps, whitening, threshold, marks, scratch)


@kernel
def _filter(signal: np.ndarray, taps: np.ndarray, error: np.ndarray) -> None:
    """A tap at a time over a piece that fits the cache, which the compiler turns into vector instructions."""
    for first in range(len(taps) - 1, len(signal), _PIECE):
        sums = error[first : first + _PIECE]
        for lag in range(len(taps)):
            tap, earlier = taps[lag], signal[first - lag :]
            for at in range(len(sums)):
                sums[at] += tap * earlier[at]


@kernel
def _correlate(signal: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for first in range(len(sums)):
        stretch, total = signal[first:], 0.0
        for index in range(len(weights)):
            total += weights[index] * stretch[index]
        sums[first] = total


@kernel
def _steepest_steps(signal: np.ndarray, cell: int, steepest: np.ndarray) -> None:
    for number in range(len(steepest)):
        own, most = signal[number * cell :], 0.0
        for at in range(cell):
            most = max(most, abs(own[at + 1] - own[at]))
        steepest[number] = most


@kernel
def _raise_near_peaks(usual: np.ndarray, error: np.ndarray, raised: np.ndarray) -> None:
    for at in range(len(error)):
        floor = _SLIGHT * abs(error[at])
        if floor > usual[at]:
            for near in range(max(0, at - _REACH), min(len(error), at + _REACH)):
                raised[near] = max(raised[near], floor)


@kernel
def _best_run(
    error: np.ndarray,
    taps: np.ndarray,
    whitening: np.ndarray,
    first: int,
    last: int,
    usual: float,
    least: float,
    scratch: np.ndarray,
) -> tuple[int, int]:
    """Of the runs that start from `first` to `last`, the one whose refilling gains most, if that is above `least`.

    Returns its start and length, and leaves what to add to its samples in `scratch[0]`. The gain is the fall in the
    squared error, in units of `usual`², less a penalty for each sample. One product gives the gain of every length.
    """
    longest = len(whitening)
    change, parts, best_parts, slopes = scratch[0], scratch[1], scratch[2], scratch[3, : last - first + longest]
    _correlate(error[first:], taps, slopes)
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
    for index in range(best_length):
        change[index] = 0
        for other in range(index + 1):
            change[other] -= whitening[index, other] * best_parts[index]
    return best_start, best_length


@kernel
def _sweep(
    added: np.ndarray,
    error: np.ndarray,
    usual: np.ndarray,
    notable: np.ndarray,
    limits: np.ndarray,
    taps: np.ndarray,
    whitening: np.ndarray,
    threshold: float,
    marks: np.ndarray,
    scratch: np.ndarray,
) -> None:
    longest, order = len(whitening), len(taps) - 1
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
        least = (threshold * notable[at] / usual[at]) ** 2
        start, length = _best_run(error, taps, whitening, first, last, usual[at], least, scratch)
        for index in range(length):
            _shift(added, error, taps, start + index, scratch[0, index])
            marks[start + index] = _NEW


@kernel
def _shift(added: np.ndarray, error: np.ndarray, taps: np.ndarray, at: int, change: float) -> None:
    added[at] -= change
    for lag in range(len(taps)):
        error[at + lag] += taps[lag] * change


def split_runs(
    added: np.ndarray,
    error: np.ndarray,
    usual: np.ndarray,
    taps: np.ndarray,
    whitening: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Untangle clicks that lie close together, which `sweep` covers with one run, or misplaces.

    All the samples of a cluster are set free. Then the stretch that fits best as it was recorded is given back, again
    and again, until only the clicks are left: backward elimination, by stretches rather than by single samples.
    """
    size = len(whitening)
    _split_runs(added, error, usual, taps, whitening, starts, lengths, np.empty((2, size, size)), np.empty((3, size)))


@kernel
def _split_runs(
    added: np.ndarray,
    error: np.ndarray,
    usual: np.ndarray,
    taps: np.ndarray,
    whitening: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    matrices: np.ndarray,
    vectors: np.ndarray,
) -> None:
    for cluster in range(len(starts)):
        start, size = starts[cluster], lengths[cluster]
        own, errors = added[start : start + size], error[start : start + size + len(taps) - 1]
        covariance, change, before = matrices[0], vectors[0, :size], vectors[1, :size]
        old_power, old_penalty = _power(errors), _penalty(own)
        for at in range(size):
            before[at] = own[at]
        left = old_power - _set_free(own, errors, taps, whitening, covariance, change, vectors[2])
        noise = max(usual[start + size // 2] ** 2, left / (len(taps) - 1))
        while True:
            first, last = _soundest_stretch(covariance, change, noise, matrices[1], vectors[2])
            if first == last:
                break
            for at in range(first, last):
                _give_back(covariance, change, at)
        _replace(own, errors, taps, change)
        if _power(errors) / noise + _penalty(own) > old_power / noise + old_penalty:
            _replace(own, errors, taps, before)


@kernel
def _set_free(
    added: np.ndarray,
    error: np.ndarray,
    taps: np.ndarray,
    whitening: np.ndarray,
    covariance: np.ndarray,
    best: np.ndarray,
    slopes: np.ndarray,
) -> float:
    """Find the `best` values of `added`, and their `covariance`. Returns by how much they lower the squared error."""
    size, explained = len(added), 0.0
    for at in range(size):
        best[at], slopes[at] = added[at], 0.0
        for lag in range(len(taps)):
            slopes[at] += taps[lag] * error[at + lag]
        for other in range(size):
            covariance[at, other] = 0.0
    for row in range(size):
        part = 0.0
        for at in range(row + 1):
            part += whitening[row, at] * slopes[at]
        explained += part**2
        for at in range(row + 1):
            best[at] += whitening[row, at] * part
            for other in range(row + 1):
                covariance[at, other] += whitening[row, at] * whitening[row, other]
    return explained


@kernel
def _soundest_stretch(
    covariance: np.ndarray, added: np.ndarray, noise: float, factor: np.ndarray, parts: np.ndarray
) -> tuple[int, int]:
    """The free samples in a row whose penalties most exceed the error that giving them back would bring, if any do.

    The Cholesky `factor` of their covariance grows by a row with each sample.
    """
    size, best_first, best_last, best_gain = len(added), 0, 0, 0.0
    for first in range(size):
        gain = -_RUN_PENALTY if first and added[first - 1] else 0.0
        for row in range(size - first):
            at = first + row
            variance, part = covariance[at, at], added[at]
            for column in range(row):
                entry = covariance[at, first + column]
                for inner in range(column):
                    entry -= factor[row, inner] * factor[column, inner]
                factor[row, column] = entry / factor[column, column]
                variance -= factor[row, column] ** 2
                part -= factor[row, column] * parts[column]
            if added[at] == 0 or variance <= 0:
                break
            factor[row, row] = np.sqrt(variance)
            parts[row] = part / factor[row, row]
            gain += PENALTY - parts[row] ** 2 / noise
            with_ends = gain if at + 1 < size and added[at + 1] else gain + _RUN_PENALTY
            if with_ends > best_gain:
                best_first, best_last, best_gain = first, at + 1, with_ends
            if gain + _RUN_PENALTY + PENALTY * (size - at) < best_gain:
                break
    return best_first, best_last


@kernel
def _give_back(covariance: np.ndarray, added: np.ndarray, fixed: int) -> None:
    """Condition the other samples on nothing having been added to this one."""
    for at in range(len(added)):
        if at != fixed and added[at]:
            share = covariance[at, fixed] / covariance[fixed, fixed]
            added[at] -= share * added[fixed]
            for other in range(len(added)):
                covariance[at, other] -= share * covariance[fixed, other]
    added[fixed] = 0


@kernel
def _replace(added: np.ndarray, error: np.ndarray, taps: np.ndarray, new: np.ndarray) -> None:
    for at in range(len(added)):
        _shift(added, error, taps, at, added[at] - new[at])
        added[at] = new[at]


@kernel
def _power(error: np.ndarray) -> float:
    total = 0.0
    for value in error:
        total += value**2
    return total


@kernel
def _penalty(added: np.ndarray) -> float:
    total = 0.0
    for at in range(len(added)):
        if added[at]:
            total += PENALTY if at and added[at - 1] else PENALTY + _RUN_PENALTY
    return total
