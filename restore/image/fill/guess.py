"""A quick first estimate of the masked samples."""

import math

import numpy as np

from restore.compiled import kernel
from restore.image.fill.filters import blur, gather, gaussian_taps, select, square

LIGHT = 0.06
"""The share of samples up to which damage is light. Up to there the sparse fill is as good as the dense one."""

_COARSE_WEIGHT = 1e-3
_RING = square(1, centre=False)


def first_guess(planes: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Normalised convolution, with coarser and coarser versions of itself inside large holes.

    A plane with no known sample is returned as it is.
    """
    guess = planes.copy()
    for plane, hidden, out in zip(planes, mask, guess, strict=True):
        known_share = 1 - np.count_nonzero(hidden) / hidden.size
        sigma = round(0.45 / math.sqrt(max(known_share, 0.01)), 2)
        if 0 < known_share < 1 and not (known_share > 1 - LIGHT and _guess_one_by_one(out, hidden, sigma)):
            sums = np.empty((2, *plane.shape), np.float32)
            np.logical_not(hidden, out=sums[1])
            np.multiply(plane, sums[1], out=sums[0])
            out[:] = select(hidden, _weighted_mean(sums, sigma), plane)
    return guess


def _guess_one_by_one(plane: np.ndarray, hidden: np.ndarray, sigma: float) -> bool:
    """The same in place, at the masked samples alone. Returns False if one of them has no known neighbour."""
    where = np.flatnonzero(hidden)
    weights = gaussian_taps(sigma)[np.abs(_RING)].prod(1)[:, None] * ~gather(hidden, where, _RING, True)
    total = weights.sum(0)
    if total.all():
        plane.put(where, (weights * gather(plane, where, _RING)).sum(0) / total)
    return bool(total.all())


def _weighted_mean(sums: np.ndarray, sigma: float) -> np.ndarray:
    """From planes of weighted values and of weights, the local mean everywhere."""
    total, weight = blurred = blur(sums, sigma)
    if weight.min() < _COARSE_WEIGHT and weight.size > 1:
        coarse = np.zeros((2, (total.shape[0] + 1) // 2, (total.shape[1] + 1) // 2), np.float32)
        _add_halved(blurred, coarse)
        _mix_in_doubled(_weighted_mean(coarse, 1.0), total, weight)
    return total / weight


@kernel
def _add_halved(fine: np.ndarray, coarse: np.ndarray) -> None:
    for c in range(2):
        for i in range(fine.shape[1]):
            source, target = fine[c, i], coarse[c, i >> 1]
            for j in range(len(source)):
                target[j >> 1] += source[j]


@kernel
def _mix_in_doubled(coarse: np.ndarray, total: np.ndarray, weight: np.ndarray) -> None:
    for i in range(total.shape[0]):
        source, totals, weights = coarse[i >> 1], total[i], weight[i]
        for j in range(len(totals)):
            lacking = max(np.float32(_COARSE_WEIGHT) - weights[j], np.float32(0))
            totals[j] += lacking * source[j >> 1]
            weights[j] += lacking
