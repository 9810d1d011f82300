"""How crowded the marked samples are around chosen ones, in squares of four sizes and along rows and columns."""

import numpy as np

from restore.compiled import F32, kernel

_REACHES = np.array([(3, 3), (7, 7), (16, 16), (40, 40), (0, 4), (4, 0), (0, 16), (16, 0), (0, 80), (80, 0)])
AREAS = (2 * _REACHES + 1).prod(1)[:, None] - 1


class LocalDensity:
    def __init__(self, marked: np.ndarray) -> None:
        self._marked = marked
        self._totals = np.empty((marked.shape[0] + 1, marked.shape[1] + 1), np.int32)
        self._totals[0] = self._totals[:, 0] = 0
        _accumulate(marked, self._totals)

    def shares(self, where: np.ndarray) -> np.ndarray:
        """The marked share of each window around the flat indices `where`, centre left out, as (windows, samples)."""
        shares = np.empty((len(_REACHES), len(where)), F32)
        _shares(self._marked, self._totals, where, shares)
        return shares


@kernel
def _accumulate(marked: np.ndarray, totals: np.ndarray) -> None:
    for i in range(marked.shape[0]):
        running, row, above, out = 0, marked[i], totals[i, 1:], totals[i + 1, 1:]
        for j in range(len(row)):
            running += row[j]
            out[j] = above[j] + running


@kernel
def _shares(marked: np.ndarray, totals: np.ndarray, where: np.ndarray, shares: np.ndarray) -> None:
    height, width = marked.shape
    for k in range(len(where)):
        i = where[k] // width
        j = where[k] - i * width
        own = np.int32(marked[i, j])
        for w in range(len(_REACHES)):
            # Unsigned indices spare numba its test for negative ones.
            top, bottom = np.uint32(max(i - _REACHES[w, 0], 0)), np.uint32(min(i + _REACHES[w, 0] + 1, height))
            left, right = np.uint32(max(j - _REACHES[w, 1], 0)), np.uint32(min(j + _REACHES[w, 1] + 1, width))
            count = totals[bottom, right] - totals[bottom, left] - totals[top, right] + totals[top, left] - own
            others = np.int32(bottom - top) * np.int32(right - left) - 1
            shares[w, k] = F32(count) / F32(max(others, 1))
