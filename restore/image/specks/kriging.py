"""Predict every pixel from its neighbours alone, each trusted as far as it deserves.

This is ordinary kriging. With the variogram γ and the neighbours' offsets h, the differences between the neighbours
and the hidden pixel have the covariance G[j, k] = γ(h[j]) + γ(h[k]) − γ(h[j] − h[k]), plus each neighbour's own
noise on the diagonal. The prediction from their values v is 1ᵀG⁻¹v / 1ᵀG⁻¹1, and its variance is 1 / 1ᵀG⁻¹1.
The variogram is √(hᵀMh + b) − √b, whose metric M makes steps across an edge longer than steps along it.
"""

import numpy as np

from restore.compiled import kernel
from restore.image.fill.filters import aligned_zeros
from restore.image.specks.simd import WIDTH, load, repeat, root, store, where_less

REACH = 2
NEAR, FAR = 12, 20
"""The two useful numbers of neighbours: those within 2 and within √5 pixels."""
BEND = np.float32(0.5)
"""The b of the variogram: up to about this squared distance the picture is taken to be smooth."""

_STEPS = range(-REACH, REACH + 1)
OFFSETS = np.array(sorted(((y, x) for y in _STEPS for x in _STEPS), key=lambda h: np.hypot(*h))[1 : FAR + 1])
_ABSENT = 1e4  # the noise of a neighbour beyond the border


def predict(
    values: np.ndarray, noise: np.ndarray, metric: np.ndarray, neighbours: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's prediction (C, h, w) and its variance (h, w), in the units of the variogram.

    `noise` (h, w) is the variance of each pixel's values, and `metric` (3, h, w) holds the entries xx, xy and yy of M.
    """
    channels, height, width = values.shape
    padded = np.empty((channels + 1, height + 2 * REACH, width + 2 * REACH + WIDTH), np.float32)
    padded[0], padded[1:] = _ABSENT, values.mean((1, 2), keepdims=True)
    inside = padded[:, REACH : REACH + height, REACH : REACH + width]
    inside[0], inside[1:] = noise, values
    result = np.empty((channels + 1, height, width), np.float32)
    scratch = aligned_zeros(len(_LAGS), WIDTH), aligned_zeros(neighbours + channels + 1, neighbours + 1, WIDTH)
    _krige(padded, metric, *scratch, aligned_zeros(channels + 4, WIDTH), result)
    return result[1:], result[0]


def _lag_table() -> tuple[np.ndarray, np.ndarray]:
    """The distinct steps between the points, up to sign, and which one joins each pair. The pixel itself is last."""
    points = np.vstack([OFFSETS, (0, 0)])
    steps = [max(tuple(a - b), tuple(b - a)) for a in points for b in points]
    lags, pairs = np.unique(steps, axis=0, return_inverse=True)
    return lags.astype(np.float32), pairs.reshape(len(points), -1)


_LAGS, _PAIRS = _lag_table()


@kernel
def _krige(
    padded: np.ndarray, metric: np.ndarray, gamma: np.ndarray, factor: np.ndarray, run: np.ndarray, result: np.ndarray
) -> None:
    """A Cholesky factorisation of G for each pixel. The ones and the values are extra rows, solved along with it."""
    planes, height, width = result.shape
    count = len(factor) - planes
    one, least = repeat(1), repeat(1e-4)
    for y in range(height):
        for x in range(0, width, WIDTH):
            used = min(WIDTH, width - x)
            for k in range(3):
                source = metric[k, y, x:]
                for n in range(used):
                    run[k, n] = source[n]
            xx, xy, yy = load(run, (0, 0)), load(run, (1, 0)), load(run, (2, 0))
            for k in range(len(_LAGS)):
                dy, dx = _LAGS[k, 0], _LAGS[k, 1]
                squared = xx * repeat(dx * dx) + xy * repeat(2 * dx * dy) + yy * repeat(dy * dy)
                store(gamma, (k, 0), root(squared + repeat(BEND)) - repeat(np.sqrt(BEND)))
            for j in range(count):
                row, column = y + REACH + OFFSETS[j, 0], x + REACH + OFFSETS[j, 1]
                own, scale = load(gamma, (_PAIRS[j, FAR], 0)), one
                for i in range(j, count + planes):
                    if i < count:
                        entry = own + load(gamma, (_PAIRS[i, FAR], 0)) - load(gamma, (_PAIRS[i, j], 0))
                    else:
                        entry = one if i == count else load(padded, (i - count, row, column))
                    for k in range(j):
                        entry = entry - load(factor, (i, k, 0)) * load(factor, (j, k, 0))
                    if i == j:
                        entry = entry + load(padded, (0, row, column))
                        scale = one / root(where_less(entry, least, least, entry))
                    store(factor, (i, j, 0), entry * scale)
            for plane in range(planes):
                total = repeat(0)
                for k in range(count):
                    total = total + load(factor, (count, k, 0)) * load(factor, (count + plane, k, 0))
                store(run, (3 + plane, 0), total * load(run, (3, 0)) if plane else one / total)
                target = result[plane, y, x:]
                for n in range(used):
                    target[n] = run[3 + plane, n]
