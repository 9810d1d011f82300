"""Neighbourhoods of a plane in which NaN marks the samples that must not be used."""

import numpy as np

from restore.compiled import inlined, kernel

Sites = tuple[np.ndarray, ...]
"""Rows and columns, as `np.nonzero` gives them."""


def sites_of(mask: np.ndarray) -> Sites:
    """The same as `np.nonzero`, which is several times slower in two dimensions."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])


def chosen(sites: Sites, which: np.ndarray) -> Sites:
    return sites[0][which], sites[1][which]


def square(radius: int, stride: int = 1) -> np.ndarray:
    """The offsets (rows, columns) of a square window, less its centre."""
    offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    return stride * offsets[:, offsets.any(0)]


def gather(plane: np.ndarray, sites: Sites, offsets: np.ndarray, outside: float = np.nan) -> np.ndarray:
    """The samples at these offsets from each site, as (sites, offsets)."""
    (height, width), (y, x), reach = plane.shape, sites, abs(offsets).max()
    values = plane.take((y * width + x)[:, None] + (offsets[0] * width + offsets[1]), mode="clip")
    near = np.flatnonzero((y < reach) | (y >= height - reach) | (x < reach) | (x >= width - reach))
    rows, columns = y[near, None] + offsets[0], x[near, None] + offsets[1]
    values[near] = np.where((rows < 0) | (rows >= height) | (columns < 0) | (columns >= width), outside, values[near])
    return values


def row_quantile(values: np.ndarray, share: float = 0.5) -> np.ndarray:
    """Each row's quantile among its known values, or NaN if it has none."""
    ordered = np.sort(values, axis=1)
    place = share * np.maximum(np.count_nonzero(ordered == ordered, axis=1) - 1, 0)
    rows = np.arange(len(ordered))
    return (ordered[rows, np.floor(place).astype(int)] + ordered[rows, np.ceil(place).astype(int)]) / 2


def local_median(plane: np.ndarray) -> np.ndarray:
    """Nearly the median of each 5×5 window, for a tenth of the work; exactly that of the known samples beside NaN.

    Once a window's columns and then its rows are sorted, its median lies on or beside the rising diagonal. This takes
    the median of that diagonal's middle three, whose rank is 9 to 17 of 25.
    """
    unknown, median = np.isnan(plane), np.empty(plane.shape, plane.dtype)
    padded = np.pad(np.where(unknown, 0, plane) if unknown.any() else plane, 2, mode="reflect")
    _near_median(padded, np.empty((3, padded.shape[1]), plane.dtype), median)
    if unknown.any():
        from scipy import ndimage

        beside_nan = sites_of(ndimage.maximum_filter(unknown, 5) & ~unknown)
        median[unknown], median[beside_nan] = np.nan, row_quantile(gather(plane, beside_nan, square(2)))
    return median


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


def beside(sites: Sites, found: np.ndarray) -> Sites:
    """The neighbours of these sites that are not flagged yet."""
    near = np.zeros(found.shape, bool)
    rows, columns = (
        np.clip(place[:, None] + offsets, 0, length - 1)
        for place, offsets, length in zip(sites, square(1), found.shape, strict=True)
    )
    near[rows, columns] = True
    return sites_of(near & ~found)
