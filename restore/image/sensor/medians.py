"""Medians of a frame's neighbourhoods, which leave out the samples that have no reading."""

import numpy as np

from restore.compiled import inlined, kernel


def row_quantile(values: np.ndarray, share: float = 0.5) -> np.ndarray:
    """Each row's quantile among its values that are not NaN, or NaN if it has none."""
    ordered = np.sort(values, axis=1)
    place = share * np.maximum((ordered == ordered).sum(1) - 1, 0)
    rows = np.arange(len(ordered))
    return (ordered[rows, np.floor(place).astype(int)] + ordered[rows, np.ceil(place).astype(int)]) / 2


def local_median(plane: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Nearly the median of each 5×5 window, for a tenth of the work; exactly that of the known samples beside others.

    Once a window's columns and then its rows are sorted, its median lies on or beside the rising diagonal. This takes
    the median of that diagonal's middle three, whose rank is 9 to 17 of 25. The plane is finite float32.
    """
    padded, median = np.pad(plane, 2, mode="reflect"), np.empty(plane.shape, np.float32)
    _near_median(padded, np.empty((3, padded.shape[1]), np.float32), median)
    if not known.all():
        _exact_beside_unknown(padded, np.pad(known, 2, mode="reflect"), np.empty(25, np.float32), median)
    return median


@inlined
def middle_value(values: np.ndarray, count: int) -> float:
    """The lower median of the first `count` values. Counting ranks has no branches, and is quicker than sorting."""
    median = values[0]
    for k in range(count):
        value, lower, equal = values[k], np.int32(0), np.int32(0)
        for other in range(count):
            lower += np.int32(values[other] < value)
            equal += np.int32(values[other] == value)
        if lower <= (count - 1) // 2 < lower + equal:
            median = value
            break
    return median


@kernel
def _exact_beside_unknown(padded: np.ndarray, known: np.ndarray, values: np.ndarray, median: np.ndarray) -> None:
    for y in range(median.shape[0]):
        for x in range(median.shape[1]):
            if not known[y + 2, x + 2]:
                median[y, x] = padded[y + 2, x + 2]
                continue
            count = 0
            for i in range(y, y + 5):
                for j in range(x, x + 5):
                    values[count] = padded[i, j]
                    count += known[i, j]
            if count < len(values):
                median[y, x] = middle_value(values, count)


@kernel
def _near_median(padded: np.ndarray, ranks: np.ndarray, median: np.ndarray) -> None:
    low, middle, high = ranks[0], ranks[1], ranks[2]
    for y in range(len(median)):
        a, b, c, d, e, row = padded[y], padded[y + 1], padded[y + 2], padded[y + 3], padded[y + 4], median[y]
        for x in range(len(a)):
            low[x], middle[x], high[x] = _middle_three(a[x], b[x], c[x], d[x], e[x])
        for x in range(len(row)):
            p = _middle_three(low[x], low[x + 1], low[x + 2], low[x + 3], low[x + 4])[2]
            q = _middle_three(middle[x], middle[x + 1], middle[x + 2], middle[x + 3], middle[x + 4])[1]
            r = _middle_three(high[x], high[x + 1], high[x + 2], high[x + 3], high[x + 4])[0]
            row[x] = max(min(p, q), min(max(p, q), r))


@inlined
def _middle_three(a: float, b: float, c: float, d: float, e: float) -> tuple[float, float, float]:
    """In rising order. The first four are sorted by a network, and the fifth is merged in."""
    a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
    a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
    b, c = min(b, c), max(b, c)
    return max(a, min(b, e)), max(b, min(c, e)), max(c, min(d, e))
