"""Cut a page into overlapping tiles.

The cut depends on the page's size alone, so results never depend on the number of threads.
"""

import math
from itertools import pairwise
from typing import NamedTuple

TILE_SIDE = 640
OVERLAP = 32
_GRID = 16  # JPEG blocks keep their place in every tile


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
