"""The adaptive median filter (AMF) of Hwang and Haddad, for planes where pepper is 0 and salt is 255.

A window grows about each extreme pixel until its median lies strictly between its least and greatest values; that
median replaces the pixel. Windows are cut off at the border. Running totals of pepper and salt tell, without sorting,
which windows have an extreme median, so only the last window of each pixel is read, and only its other values.
"""

import math

import numpy as np
from numpy.typing import NDArray

from restore.compiled import inlined, kernel
from restore.image.findings import Detector, Findings
from restore.image.levels import WHITE
from restore.image.pages import Page

Plane = NDArray[np.float32]
Mask = NDArray[np.bool_]
Counts = NDArray[np.int32]

PEPPER, SALT = 0.0, 255.0
_UNSETTLED = -(2.0**127)  # far beyond even a sample that lies outside the stated range
_BEYOND_CHANCE = 5.0  # standard deviations
_CHAN_WINDOWS = ((0.25, 5), (0.4, 7), (0.6, 9), (0.7, 13), (0.8, 17), (0.85, 25))
_WIDEST_WINDOW = 39


_BLOCK_PIXELS = 256
_BLOCK_SIDE = 16
_MOST_BLOCKS_ACROSS = 64
_NOTHING_ELSE = 0.97


def estimate_density(pepper: Mask, salt: Mask) -> float:
    """The share of a plane that impulses have hit, from the masks of its two extremes."""
    return sum(impulse_rates(pepper, salt))


def window_for(density: float) -> int:
    """The largest window's width for that density, from the table of Chan, Ho and Nikolova."""
    return next((width for limit, width in _CHAN_WINDOWS if density < limit), _WIDEST_WINDOW)


def adaptive_median(plane: Plane, window: int) -> tuple[Mask, Plane]:
    """The mask of impulses, and the plane with them replaced.

    Where even the widest window has an extreme median, the picture is saturated if that extreme is more common there
    than the noise explains, and the pixel takes that extreme. Otherwise it is noise, and takes the value of the nearest
    settled pixel. A plane in which nothing settles comes back as it is.
    """
    plane = np.ascontiguousarray(plane, np.float32)
    pepper, salt = plane == PEPPER, plane == SALT
    extreme = pepper | salt
    filtered = plane.copy()
    if not extreme.any():
        return extreme, filtered
    radius = max(1, min(int(window) // 2, max(plane.shape)))
    _settle_smallest_windows(plane, filtered)
    totals = np.zeros((plane.shape[0] + 1, plane.shape[1] + 1, 2), np.int32)
    offsets = np.empty((plane.shape[0], plane.shape[1] + 1), np.int32)
    middles = np.empty(plane.size + 1, np.float32)
    _index(plane, totals, offsets, middles)
    scratch = np.empty(2 * (min((2 * radius + 1) ** 2, plane.size) + 1), np.float32)
    if not _grow_windows(filtered, totals, offsets, middles, scratch, radius):
        return extreme, filtered

    _settle_saturated(filtered, totals, radius, *impulse_rates(pepper, salt))
    unsettled = filtered == _UNSETTLED
    if unsettled.all():
        return np.zeros_like(extreme), plane.copy()
    _copy_nearest(filtered, unsettled * np.int32(sum(plane.shape)))
    return unsettled | (filtered != plane), filtered


@inlined
def _sorted(a: float, b: float, c: float) -> tuple[float, float, float]:
    low, high = min(a, b), max(a, b)
    return min(low, c), max(low, min(high, c)), max(high, c)


@kernel
def _settle_smallest_windows(plane: Plane, filtered: Plane) -> None:
    """Try every whole 3×3 window at once, without branches, and mark the extremes that are left."""
    height, width = plane.shape
    unsettled = np.float32(_UNSETTLED)
    for i in range(height):
        row, out = plane[i], filtered[i]
        for j in range(width):
            out[j] = unsettled if (row[j] == PEPPER) | (row[j] == SALT) else row[j]
        if 0 < i < height - 1:
            above, below = plane[i - 1], plane[i + 1]
            for j in range(width - 2):
                a = _sorted(above[j], above[j + 1], above[j + 2])
                b = _sorted(row[j], row[j + 1], row[j + 2])
                c = _sorted(below[j], below[j + 1], below[j + 2])
                lows, highs = _sorted(a[0], b[0], c[0]), _sorted(a[2], b[2], c[2])
                median = _sorted(lows[2], _sorted(a[1], b[1], c[1])[1], highs[0])[1]
                settles = (out[j + 1] == unsettled) & (lows[0] < median) & (median < highs[2])
                out[j + 1] = median if settles else out[j + 1]


@kernel
def _index(plane: Plane, totals: Counts, offsets: Counts, middles: Plane) -> None:
    """Fill the summed-area tables of pepper and salt, and pack the other values in reading order.

    `offsets[i, j]` is where the packed values from pixel (i, j) onwards begin.
    """
    height, width = plane.shape
    packed = 0
    for i in range(height):
        pepper = salt = 0
        for j in range(width):
            value = plane[i, j]
            offsets[i, j] = packed + j - pepper - salt
            middles[np.uint64(packed + j - pepper - salt)] = value
            pepper += value == PEPPER
            salt += value == SALT
            totals[i + 1, j + 1, 0] = totals[i, j + 1, 0] + pepper
            totals[i + 1, j + 1, 1] = totals[i, j + 1, 1] + salt
        packed += width - pepper - salt
        offsets[i, width] = packed


@inlined
def _window(shape: tuple[int, ...], i: int, j: int, radius: int) -> tuple[int, int, int, int]:
    """Top, bottom, left and right, the second of each exclusive."""
    return max(i - radius, 0), min(i + radius + 1, shape[0]), max(j - radius, 0), min(j + radius + 1, shape[1])


@inlined
def _census(totals: Counts, window: tuple[int, int, int, int]) -> tuple[int, int, int]:
    """How many pixels of the window are pepper, how many salt, and how many there are."""
    # Unsigned indices spare numba its test for negative ones.
    top, bottom, left, right = np.uint64(window[0]), np.uint64(window[1]), np.uint64(window[2]), np.uint64(window[3])
    pepper = totals[bottom, right, 0] - totals[bottom, left, 0] - totals[top, right, 0] + totals[top, left, 0]
    salt = totals[bottom, right, 1] - totals[bottom, left, 1] - totals[top, right, 1] + totals[top, left, 1]
    return pepper, salt, (window[1] - window[0]) * (window[3] - window[2])


@inlined
def _gather(offsets: Counts, middles: Plane, window: tuple[int, int, int, int], scratch: Plane) -> None:
    count = 0
    for row in range(window[0], window[1]):
        first, last = offsets[np.uint64(row), np.uint64(window[2])], offsets[np.uint64(row), np.uint64(window[3])]
        while first < last:
            scratch[np.uint64(count)] = middles[np.uint64(first)]
            count += 1
            first += 1


@inlined
def _select(scratch: Plane, count: int, rank: int) -> tuple[float, bool, bool]:
    """The value of that rank among the first `count`, and whether any of them is smaller, and any larger.

    This is quickselect without branches on the data: smaller values stay in one half of `scratch`, larger ones go to
    the other.
    """
    here, there = 0, len(scratch) // 2
    any_smaller = any_larger = False
    while True:
        pivot = scratch[np.uint64(here + count // 2)]
        smaller = larger = 0
        for k in range(count):
            value = scratch[np.uint64(here + k)]
            scratch[np.uint64(here + smaller)] = value
            scratch[np.uint64(there + larger)] = value
            smaller += value < pivot
            larger += value > pivot
        if rank < smaller:
            count, any_larger = smaller, True
        elif rank >= count - larger:
            here, there, rank, count, any_smaller = there, here, rank - (count - larger), larger, True
        else:
            return pivot, any_smaller or smaller > 0, any_larger or larger > 0


@kernel
def _grow_windows(filtered: Plane, totals: Counts, offsets: Counts, middles: Plane, scratch: Plane, limit: int) -> int:
    """Settle the marked pixels with radii up to `limit`, and count those that are left."""
    height, width = filtered.shape
    left_over = 0
    for i in range(height):
        for j in range(width):
            if filtered[i, j] != _UNSETTLED:
                continue
            radius = 2 if 0 < i < height - 1 and 0 < j < width - 1 and limit > 1 else 1
            while radius <= limit:
                window = _window(filtered.shape, i, j, radius)
                pepper, salt, size = _census(totals, window)
                radius += 1
                if 2 * max(pepper, salt) >= size:
                    while (2 * radius + 1) ** 2 <= 2 * max(pepper, salt):  # these would be outnumbered too
                        radius += 1
                    continue
                _gather(offsets, middles, window, scratch)
                median, any_smaller, any_larger = _select(scratch, size - pepper - salt, size // 2 - pepper)
                filtered[i, j] = median  # it stands, flat though its window may be, unless a wider one does better
                if (pepper > 0 or any_smaller) and (salt > 0 or any_larger):
                    break
            left_over += filtered[i, j] == _UNSETTLED
    return left_over


@kernel
def _settle_saturated(filtered: Plane, totals: Counts, radius: int, pepper_rate: float, salt_rate: float) -> None:
    height, width = filtered.shape
    for i in range(height):
        for j in range(width):
            if filtered[i, j] == _UNSETTLED:
                pepper, salt, size = _census(totals, _window(filtered.shape, i, j, radius))
                count, rate, value = (pepper, pepper_rate, PEPPER) if pepper > salt else (salt, salt_rate, SALT)
                excess = count - rate * size
                if pepper != salt and excess > 0 and excess**2 > _BEYOND_CHANCE**2 * size * rate * (1 - rate):
                    filtered[i, j] = value


@kernel
def _copy_nearest(values: Plane, distance: Counts) -> None:
    """Give each pixel the value of the nearest, in city blocks, whose `distance` is 0: a sweep down, and one up."""
    height, width = values.shape
    for step in (1, -1):
        for row in range(height):
            i = row if step == 1 else height - 1 - row
            for column in range(width):
                j = column if step == 1 else width - 1 - column
                if distance[i, j] == 0:
                    continue
                if row > 0 and distance[i - step, j] + 1 < distance[i, j]:
                    distance[i, j], values[i, j] = distance[i - step, j] + 1, values[i - step, j]
                if column > 0 and distance[i, j - step] + 1 < distance[i, j]:
                    distance[i, j], values[i, j] = distance[i, j - step] + 1, values[i, j - step]


def median_detector(page: Page, density: float | None, window: int | None) -> tuple[Detector, float]:
    """The detector and the density, which unless stated is that of the noisiest channel."""
    if density is None:
        estimates = [[estimate_density(plane == 0, plane == WHITE) for plane in patch] for patch in page.patches()]
        density = float(np.median(estimates, axis=0).max())
    width = window or window_for(density)

    def detector(planes: np.ndarray) -> Findings:
        masks, filtered = zip(*(adaptive_median(plane, width) for plane in planes), strict=True)
        return Findings(np.stack(masks), np.stack(filtered))

    return detector, density


def impulse_rates(pepper: Mask, salt: Mask) -> tuple[float, float]:
    """The chances that noise turned a pixel to pepper and to salt, from the 2-D masks of those extremes.

    They are measured in the blocks with the fewest extremes. When the picture's own extreme reaches into every block,
    as paper does on a page, its rate cannot be measured, and is taken to equal the other's.
    """
    pepper, salt = _blocks(pepper), _blocks(salt)
    plainest = _low_cluster(pepper | salt)
    pepper_rate, salt_rate = _share(pepper[plainest]), _share(salt[plainest])
    commoner = pepper if pepper_rate > salt_rate else salt
    if pepper_rate + salt_rate > _NOTHING_ELSE or _clumped(commoner[plainest]):
        rarer = min(_share(hits[_low_cluster(hits)]) for hits in (pepper, salt))
        return rarer, rarer
    return pepper_rate, salt_rate


def _share(hits: Mask) -> float:
    return float(np.count_nonzero(hits) / hits.size)


def _blocks(hits: Mask) -> Mask:
    """Blocks of about 256 pixels, one in each row of the result; of a large plane, an even sample."""
    height, width = hits.shape
    rows = min(height, max(_BLOCK_SIDE, _BLOCK_PIXELS // width))
    columns = min(width, _BLOCK_PIXELS // rows)
    down, across = height // rows, width // columns
    grid = hits[: down * rows, : across * columns].reshape(down, rows, across, columns)
    sample = grid[:: math.ceil(down / _MOST_BLOCKS_ACROSS), :, :: math.ceil(across / _MOST_BLOCKS_ACROSS)]
    return sample.transpose(0, 2, 1, 3).reshape(-1, rows * columns)


def _low_cluster(blocks: Mask) -> Mask:
    """Which blocks differ from the emptiest only by chance: those where the picture adds no extremes of its own."""
    size = blocks.shape[1]
    shares = blocks.sum(axis=1, dtype=np.uint16) / size
    rate = float(np.sort(shares)[len(shares) // 20])
    cluster = np.zeros(len(shares), bool)
    for _ in range(20):
        within = shares <= rate + 3 * math.sqrt(max(rate, 1 / size) * (1 - rate) / size)
        if np.array_equal(within, cluster):
            break
        cluster, rate = within, float(shares[within].mean())
    return cluster


def _clumped(blocks: Mask) -> bool:
    """Whether hits lie side by side clearly more often than independent ones would."""
    rate = _share(blocks)
    pairs = blocks[:, 1:] & blocks[:, :-1]
    if pairs.size == 0:
        return False
    excess = _share(pairs) - rate**2
    return excess > rate * (1 - rate) * max(0.02, 5 / math.sqrt(pairs.size))
