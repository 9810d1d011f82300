"""Neighbourhoods of a plane in which NaN marks the samples that must not be used."""

import numpy as np

_SORT_FIVE = ((0, 1), (3, 4), (2, 4), (2, 3), (0, 3), (0, 2), (1, 4), (1, 3), (1, 2))  # Bose and Nelson's network
_BAND_SAMPLES = 1 << 15  # the planes of a band stay in the cache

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
    padded = np.pad(plane, 2, mode="reflect")
    (height, width), median = plane.shape, np.empty_like(plane)
    rows = max(8, _BAND_SAMPLES // width)
    for top in range(0, height, rows):
        band = padded[top : top + rows + 4]
        ranks = _sorted([band[k : len(band) - 4 + k] for k in range(5)])
        a, b, c = (_sorted([ranks[rank][:, k : k + width] for k in range(5)])[4 - rank] for rank in (1, 2, 3))
        median[top : top + rows] = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    beside_nan = sites_of(np.isnan(median) & ~np.isnan(plane))
    median[beside_nan] = row_quantile(gather(plane, beside_nan, square(2)))
    return median


def _sorted(five: list[np.ndarray]) -> list[np.ndarray]:
    for low, high in _SORT_FIVE:
        five[low], five[high] = np.minimum(five[low], five[high]), np.maximum(five[low], five[high])
    return five


def beside(sites: Sites, found: np.ndarray) -> Sites:
    """The neighbours of these sites that are not flagged yet."""
    near = np.zeros(found.shape, bool)
    rows, columns = (
        np.clip(place[:, None] + offsets, 0, length - 1)
        for place, offsets, length in zip(sites, square(1), found.shape, strict=True)
    )
    near[rows, columns] = True
    return sites_of(near & ~found)
