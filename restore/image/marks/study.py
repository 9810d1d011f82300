"""Whether a picture may have dust or spikes. Either could be part of the scene, so neither is ever certain.

A quick scan finds the marks that stand most alone on calm ground, and the network looks at those few.
"""

import numpy as np

from restore.compiled import kernel
from restore.image.kinds import Study, asked_kinds
from restore.image.marks.search import (
    DARK,
    LIGHT,
    SPIKE,
    coloured_spots,
    developed,
    mark_odds,
    repair_dust,
    repair_spikes,
)
from restore.image.pages import Page
from restore.image.sensor.study import is_picture
from restore.image.specks.network import odds_shift
from restore.image.tiling import cut
from restore.options import Options
from restore.results import Verdict

_DUST_RADII, _SPIKE_RADII = (5, 12), (3, 7)  # of the rings of calm ground around a mark
_LEAST_CONTRAST = 12  # grey levels, beyond twice the range of the ring
_CROP, _CROPS = 40, 8
_SURE = 2.0  # log-odds
_SMALLEST_GRAIN = 9  # pixels; anything less is a speck or a spike
_FEWEST_MARKS = 3
_DRAWN_LEVELS = 8  # a crop with no more is part of a dither or a drawing


def study_dust(page: Page, options: Options) -> Study:
    if options.damage and page.neighbours:
        from restore.image.marks.film import repair_dirt

        return Study(Verdict.CERTAIN, repair_dirt)
    if options.damage:
        return Study(Verdict.CERTAIN, repair_dust)
    odds = _odds(_crops(page, _DUST_RADII), options, max(_DUST_RADII))
    areas = np.count_nonzero(odds[:, [LIGHT, DARK]] > _SURE, axis=(2, 3))
    return _suspected(np.count_nonzero(areas >= _SMALLEST_GRAIN, axis=0).max())  # a scan's dust is all of one sign


def study_spikes(page: Page, options: Options) -> Study:
    if asked_kinds(options):
        return Study(Verdict.CERTAIN, repair_spikes) if options.damage else Study()
    crops = _crops(page, _SPIKE_RADII)
    odds = _odds(crops, options, 2).max((2, 3))
    are_spikes = odds[:, SPIKE].max(1) > np.maximum(odds[:, LIGHT], _SURE)
    if crops and len(crops[0]) == 3:
        near = slice(_CROP // 4, -_CROP // 4)
        spots = coloured_spots(np.hstack([crop[:, near, near] for crop in crops]), options.sensitivity)[0]
        are_spikes |= spots.any((0, 2)).reshape(len(crops), -1)[:, 2:-2].any(1)  # the crops meet in the other rows
    return _suspected(int(are_spikes.sum()))


def _suspected(marks: int) -> Study:
    return Study(Verdict.SUSPECTED if marks >= _FEWEST_MARKS else Verdict.ABSENT)


def _crops(page: Page, radii: tuple[int, ...]) -> list[np.ndarray]:
    """One around each lone mark, if there are enough of those."""
    height, width, channels = page.samples.shape
    is_drawn = page.origin.palette or page.origin.georeferenced or min(height, width) < 2 * _CROP
    places = [] if is_drawn or channels not in (1, 3) or not page.shared(is_picture) else _lone_marks(page, radii)
    half = _CROP // 2
    crops = (developed(page, np.s_[y - half : y + half, x - half : x + half]) for y, x in places)
    return [crop for crop in crops if len(np.unique(crop)) > _DRAWN_LEVELS] if len(places) >= _FEWEST_MARKS else []


def _odds(crops: list[np.ndarray], options: Options, radius: int) -> np.ndarray:
    """The network's outputs for the middle of each."""
    if not crops:
        return np.zeros((0, SPIKE.stop, 1, 1))
    middle = slice(_CROP // 2 - radius, _CROP // 2 + radius + 1)
    return mark_odds(np.array(crops))[..., middle, middle] + odds_shift(options.sensitivity)


def _lone_marks(page: Page, radii: tuple[int, ...]) -> list[tuple[int, int]]:
    """The rows and columns of the plainest few, apart from one another and from the border."""
    found, channels, margin = [], page.samples.shape[2], _CROP // 2
    for tile in cut(*page.samples.shape[:2], side=2048, overlap=margin):
        if page.samples.dtype == np.uint8 and page.range.peak == 255 and page.unread is None:
            levels = page.samples[tile.outer]
        else:
            levels = np.moveaxis(developed(page, tile.outer).astype(np.uint8), 0, -1)
        rows = np.ascontiguousarray(levels).reshape(len(levels), -1)
        best = np.zeros((len(rows), 2), np.int64)
        _scan(rows, channels, np.array(radii), margin, np.empty(rows.shape[1], np.int16), best)
        top, left = (part.start for part in tile.outer)
        for y in np.argsort(-best[:, 0], kind="stable")[: _CROPS * _CROP]:
            found.append((best[y, 0], top + y, left + best[y, 1]))
    places: list[tuple[int, int]] = []
    for contrast, y, x in sorted(found, reverse=True):
        if contrast < _LEAST_CONTRAST or len(places) == _CROPS:
            break
        if all(max(abs(y - row), abs(x - column)) > margin for row, column in places):
            places.append((y, x))
    return places


@kernel
def _scan(
    rows: np.ndarray, channels: int, radii: np.ndarray, margin: int, scores: np.ndarray, best: np.ndarray
) -> None:
    """For each row of interleaved channels, the most that a sample stands out of a ring of eight, and its column."""
    start, count = margin * channels, rows.shape[1] - 2 * margin * channels
    for y in range(margin, len(rows) - margin):
        for radius in radii:
            if y % ((radius + 1) // 3):  # a wider mark spans several rows
                continue
            far, slant = radius * channels, (2 * radius + 1) // 3
            near, above, below = slant * channels, rows[y - slant], rows[y + slant]
            own, a, b, c = rows[y, start:], rows[y, start - far :], rows[y, start + far :], rows[y - radius, start:]
            d, e, f = rows[y + radius, start:], above[start - near :], above[start + near :]
            g, h = below[start - near :], below[start + near :]
            most = np.int16(0)
            for k in range(count):
                low = np.int16(min(a[k], b[k], c[k], d[k], e[k], f[k], g[k], h[k]))
                high = np.int16(max(a[k], b[k], c[k], d[k], e[k], f[k], g[k], h[k]))
                scores[k] = max(np.int16(own[k] - high), np.int16(low - own[k])) - np.int16(2 * (high - low))
                most = max(most, scores[k])
            if most > max(best[y, 0], _LEAST_CONTRAST - 1):
                best[y, 0], best[y, 1] = most, margin + np.argmax(scores[:count]) // channels
