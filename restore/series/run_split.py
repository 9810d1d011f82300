"""Untangle clicks that lie close together, which the search for one run at a time covers with one run, or misplaces.

All the samples of such a cluster are set free. Then the stretch that fits best as it was recorded is given back, again
and again, until only the clicks are left: backward elimination, by stretches rather than by single samples.
"""

import numpy as np

from restore.compiled import kernel
from restore.series.run_search import PENALTY, shift

_RUN_PENALTY = 2 * PENALTY  # for each run, whose two ends are chosen too


def split_runs(
    added: np.ndarray,
    error: np.ndarray,
    usual: np.ndarray,
    taps: np.ndarray,
    whitening: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Choose anew the runs of each cluster, where that explains it better. The arguments are those of `sweep`."""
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
        shift(added, error, taps, at, added[at] - new[at])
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
