"""Smoothing and other elementary operations on float32 planes."""

import math
from functools import lru_cache

import numpy as np

from restore.compiled import inlined, kernel


def blur(planes: np.ndarray, sigma: float) -> np.ndarray:
    """Gaussian blur over the last two axes, mirrored at the border."""
    return smooth(planes, gaussian_taps(sigma))


def smooth(planes: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Filter the last two axes with a symmetric kernel, given as float32 taps from its centre outwards."""
    stack = np.ascontiguousarray(planes, np.float32).reshape(-1, *planes.shape[-2:])
    result = np.empty_like(stack)
    _smooth(stack, taps, np.empty(stack.shape[2] + 2 * len(taps), np.float32), result)
    return result.reshape(planes.shape)


def select(mask: np.ndarray, chosen: np.ndarray, other: np.ndarray) -> np.ndarray:
    """`np.where` for finite float32 arrays of one shape. On a random mask it is ten times as fast."""
    result = np.empty(mask.shape, np.float32)
    _select(mask.ravel(), chosen.ravel(), other.ravel(), result.ravel())
    return result


def square(radius: int, *, centre: bool = True) -> np.ndarray:
    """The offsets of a square window, row by row."""
    span = range(-radius, radius + 1)
    return np.array([(i, j) for i in span for j in span if centre or i or j])


def gather(plane: np.ndarray, where: np.ndarray, offsets: np.ndarray, outside: float | None = None) -> np.ndarray:
    """The values at `offsets` from the flat indices `where`, as (offsets, samples).

    Beyond its border the plane holds `outside`, or else repeats its edge.
    """
    values = np.empty((len(offsets), len(where)), plane.dtype)
    reach, repeat = int(np.abs(offsets).max()), outside is None
    _gather(
        plane.ravel(), len(plane), plane.shape[1], where, offsets, reach, repeat, plane.dtype.type(outside or 0), values
    )
    return values


def aligned_empty(count: int) -> np.ndarray:
    """A float32 vector that starts on a cache line, which makes vectorised loops over it up to a third faster."""
    store = np.empty(count + 16, np.float32)
    skip = -store.ctypes.data // 4 % 16
    return store[skip : skip + count]


def aligned_zeros(*shape: int) -> np.ndarray:
    zeros = aligned_empty(math.prod(shape)).reshape(shape)
    zeros.fill(0)
    return zeros


@lru_cache(maxsize=64)
def gaussian_taps(sigma: float) -> np.ndarray:
    taps = np.exp(-(np.arange(max(1, int(3 * sigma + 0.5)) + 1) ** 2) / (2 * sigma**2))
    return (taps / (2 * taps.sum() - 1)).astype(np.float32)


@kernel
def _select(mask: np.ndarray, chosen: np.ndarray, other: np.ndarray, result: np.ndarray) -> None:
    for k in range(len(mask)):
        first, second = chosen[k], other[k]
        result[k] = first if mask[k] else second


@kernel
def _gather(
    flat: np.ndarray,
    height: int,
    width: int,
    where: np.ndarray,
    offsets: np.ndarray,
    reach: int,
    repeat: bool,
    outside: float,
    values: np.ndarray,
) -> None:
    last = np.uint64(len(flat) - 1)
    for first in range(0, len(where), 64):  # so few that their surroundings stay in the cache
        for t in range(len(offsets)):
            step = offsets[t, 0] * width + offsets[t, 1]
            for k in range(np.uint64(first), np.uint64(min(first + 64, len(where)))):
                values[t, k] = flat[min(np.uint64(where[k] + step), last)]
    for k in range(len(where)):
        y = where[k] // width
        x = where[k] - y * width
        if min(y, x, height - 1 - y, width - 1 - x) < reach:
            for t in range(len(offsets)):
                i, j = y + offsets[t, 0], x + offsets[t, 1]
                row, column = min(max(i, 0), height - 1), min(max(j, 0), width - 1)
                values[t, k] = flat[row * width + column] if repeat or (i == row and j == column) else outside


@inlined
def mirror(index: int, length: int) -> int:
    return min(max(min(abs(index), 2 * length - 2 - index), 0), length - 1)


@kernel
def _smooth(stack: np.ndarray, taps: np.ndarray, padded: np.ndarray, result: np.ndarray) -> None:
    count, height, width = stack.shape
    radius = len(taps) - 1
    line = padded[radius:]
    for c in range(count):
        for i in range(height):
            centre, out = stack[c, i], result[c, i]
            for j in range(width):
                line[j] = taps[0] * centre[j]
            for k in range(1, radius + 1):
                above, below, tap = stack[c, mirror(i - k, height)], stack[c, mirror(i + k, height)], taps[k]
                for j in range(width):
                    line[j] += tap * (above[j] + below[j])
            for k in range(radius):
                padded[k], line[width + k] = line[mirror(k - radius, width)], line[mirror(width + k, width)]
            for j in range(width):
                out[j] = taps[0] * line[j]
            for k in range(1, radius + 1):
                left, right, tap = padded[radius - k :], padded[radius + k :], taps[k]
                for j in range(width):
                    out[j] += tap * (left[j] + right[j])
