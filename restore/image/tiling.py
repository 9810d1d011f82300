"""Cut a page into overlapping tiles, or lay many tiny pages on one sheet.

The cut depends on the page's size alone, so results never depend on the number of threads.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

TILE_SIDE = 640
OVERLAP = 32
_GRID = 16  # JPEG blocks keep their place in every tile
_GUTTER = 4  # pixels between the pages of a sheet; no detector takes a neighbour from further


class Tile(NamedTuple):
    outer: tuple[slice, slice]
    """What the tile reads, in the page."""
    core: tuple[slice, slice]
    """What it writes, in the page."""
    inner: tuple[slice, slice]
    """The core, within the tile."""

    def trimmed(self, overlap: int) -> "Tile":
        """The same core, with no more than this overlap."""
        rows, columns = (
            _span(core.start, core.stop, overlap, outer.start, outer.stop)
            for outer, core in zip(self.outer, self.core, strict=True)
        )
        return Tile(*zip(rows, columns, strict=True))


def cut(height: int, width: int, *, side: int | None = None, overlap: int = OVERLAP) -> list[Tile]:
    """Tiles of nearly equal size whose cores cover the page exactly once."""
    return [
        Tile((rows[0], columns[0]), (rows[1], columns[1]), (rows[2], columns[2]))
        for rows in _spans(height, side or TILE_SIDE, overlap)
        for columns in _spans(width, side or TILE_SIDE, overlap)
    ]


def _spans(length: int, side: int, overlap: int) -> list[tuple[slice, slice, slice]]:
    count = math.ceil(length / side)
    edges = [round(k * length / count / _GRID) * _GRID for k in range(count)] + [length]
    return [_span(start, stop, overlap, 0, length) for start, stop in pairwise(edges)]


def _span(start: int, stop: int, overlap: int, least: int, most: int) -> tuple[slice, slice, slice]:
    first, last = max(least, start - overlap), min(most, stop + overlap)
    return slice(first, last), slice(start, stop), slice(start - first, stop - first)


def to_sheet(pages: np.ndarray, gutter: float) -> np.ndarray:
    """(pages, H, W, C) side by side on one nearly square page, with this value between them."""
    count, height, width, channels = pages.shape
    across = math.ceil(math.sqrt(count))
    cells = np.full((-(-count // across) * across, _pitch(height), _pitch(width), channels), gutter, pages.dtype)
    cells[:count, :height, :width] = pages
    return cells.reshape(-1, across, *cells.shape[1:]).swapaxes(1, 2).reshape(1, -1, across * _pitch(width), channels)


def from_sheet(sheet: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The pages of this shape that `to_sheet` laid out."""
    count, height, width, channels = shape
    cells = sheet.reshape(-1, _pitch(height), sheet.shape[2] // _pitch(width), _pitch(width), channels)
    return cells[:, :height, :, :width].swapaxes(1, 2).reshape(-1, height, width, channels)[:count]


def _pitch(length: int) -> int:
    """Even, so that a colour mosaic keeps its phase."""
    return length + length % 2 + _GUTTER
