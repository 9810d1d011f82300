"""The default fill, from a first guess to the result: crowded samples region by region, and the others one by one."""

import math
from collections.abc import Callable

import numpy as np

from restore.image.fill.blend import blend
from restore.image.fill.colour import ColourBasis, colour_basis
from restore.image.fill.guess import LIGHT, first_guess
from restore.image.fill.sparse import correction, fill_sparse
from restore.image.fill.spectral import spectral
from restore.image.fill.steer import MAX_STEPS, TOLERANCE, Steered, steer

Blend = Callable[[np.ndarray, np.ndarray, np.ndarray, ColourBasis], np.ndarray]

Rectangle = tuple[slice, slice]

_CELL = 32
# Scattered samples have 2·share touching pairs each, so a cell is crowded from 15%; or by a line, or a 2×2 clump.
_PAIRS_PER_SAMPLE, _SPARE_PAIRS = 0.3, 2.5
DEEPEST_FRAME = 6
_FRAME_CONTRAST = 12.0


def refine(
    start: np.ndarray,
    mask: np.ndarray,
    *,
    full: bool = True,
    steered: bool = False,
    tol: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    join: Blend = blend,
) -> Steered:
    """Improve the guess that `start` holds on the mask.

    Crowded samples are steered and, if `full`, given back their texture. Scattered ones are predicted one by one.
    `changes` are those of the part that took the most steps.
    """
    crowded = crowded_samples(mask)
    result, converged = start.copy(), True
    changes: list[float] = []
    for channels, basis in _channel_groups(start, mask) if crowded.any() else ():
        for region in regions_to_fill(start[channels], crowded[channels]):
            planes, hidden = (np.ascontiguousarray(array[channels, *region]) for array in (start, mask))
            if min(hidden.shape[1:]) <= DEEPEST_FRAME:  # its guess was made from the picture beside it
                planes = first_guess(planes, hidden)
            share = np.count_nonzero(hidden) / hidden.size
            rounds = 2 if share < 0.15 or (steered and share < 0.7) else 4
            part = steer(planes, hidden, rounds=rounds, tol=tol, max_steps=max_steps, basis=basis)
            planes = part.planes
            if full and share < 1:
                textured = spectral(planes, hidden, passes=12 if share < 0.03 else 24, basis=basis)
                planes = join(planes, textured, hidden, basis)
            result[channels, *region] = planes
            changes, converged = max(changes, part.changes, key=len), converged and part.converged
    if (scattered := mask & ~crowded).any():
        moves, settled = fill_sparse(result, mask, scattered, tol, max_steps, correction if full else None)
        changes, converged = max(changes, moves, key=len), converged and settled
    return Steered(result, changes, converged)


def _channel_groups(start: np.ndarray, mask: np.ndarray) -> list[tuple[slice, ColourBasis]]:
    basis = colour_basis(start, mask)
    if basis.links_channels():
        return [(slice(None), basis)]
    return [(slice(c, c + 1), colour_basis(start[:1], mask[:1])) for c in range(len(start))]


def crowded_samples(mask: np.ndarray) -> np.ndarray:
    """The masked samples in and beside those cells of the tile where many of them touch."""
    if np.count_nonzero(mask) > LIGHT * mask.size:
        return mask
    count, height, width = mask.shape
    where = np.flatnonzero(mask)
    channels, rows, columns = np.unravel_index(where, mask.shape)
    pairs = mask.take(where + 1, mode="clip") * (columns < width - 1) * 1.0
    pairs += mask.take(where + width, mode="clip") * (rows < height - 1)
    grid = count, height // _CELL + 1, width // _CELL + 1
    cells = (channels * grid[1] + rows // _CELL) * grid[2] + columns // _CELL
    excess = np.bincount(cells, pairs - _PAIRS_PER_SAMPLE, math.prod(grid))
    full, crowded = (excess > _SPARE_PAIRS).reshape(grid).any(0), np.zeros(mask.shape, bool)
    for i, j in np.argwhere(full) * _CELL:  # with a rim, since a clump may reach over the cell's edge
        cell = np.s_[:, max(i - 2, 0) : i + _CELL + 2, max(j - 2, 0) : j + _CELL + 2]
        crowded[cell] = mask[cell]
    return crowded


def regions_to_fill(planes: np.ndarray, mask: np.ndarray) -> list[Rectangle]:
    """Disjoint rectangles that hold every masked sample, and enough around it."""
    height, width = mask.shape[1:]
    turned, turned_mask = planes.transpose(0, 2, 1), mask.transpose(0, 2, 1)
    top, bottom = _frame_depth(planes, mask), height - _frame_depth(planes[:, ::-1], mask[:, ::-1])
    left, right = _frame_depth(turned, turned_mask), width - _frame_depth(turned[:, ::-1], turned_mask[:, ::-1])
    frame = [
        (slice(0, top), slice(0, width)),
        (slice(bottom, height), slice(0, width)),
        (slice(top, bottom), slice(0, left)),
        (slice(top, bottom), slice(right, width)),
    ]
    inside = [
        (
            slice(top + rows.start, min(top + rows.stop, bottom)),
            slice(left + columns.start, min(left + columns.stop, right)),
        )
        for rows, columns in _islands(mask[:, top:bottom, left:right].max(0))
    ]
    return [region for region in frame + inside if mask[:, *region].any()]


def _frame_depth(planes: np.ndarray, mask: np.ndarray) -> int:
    """How many of the top rows are a frame: a scanner's edge or a border, which says nothing about the picture."""
    if min(mask.shape[1:]) < 8 * DEEPEST_FRAME:
        return 0
    positions = np.arange(mask.shape[2])
    lines = []
    for row in range(DEEPEST_FRAME + 2):
        known = ~mask[:, row]
        if known.sum(1).min() < 4:
            break
        lines.append(
            [np.interp(positions, positions[k], line[k]) for line, k in zip(planes[:, row], known, strict=True)]
        )
    if len(lines) < 3:
        return 0
    jumps = np.median(np.abs(np.diff(lines, axis=0)).mean(1), axis=1)
    sharp = np.flatnonzero(jumps[:-1] > _FRAME_CONTRAST + 3 * jumps[1:])
    return int(sharp[-1]) + 1 if sharp.size else 0


def _islands(mask: np.ndarray) -> list[Rectangle]:
    """A few scattered repairs need not pay for the whole tile."""
    height, width = mask.shape
    whole = [(slice(0, height), slice(0, width))]
    if np.count_nonzero(mask) > mask.size / 4:
        return whole
    cells = np.zeros((height // _CELL + 1, width // _CELL + 1), bool)
    rows, columns = np.nonzero(mask)
    for down in (-_CELL // 2, _CELL // 2):
        for across in (-_CELL // 2, _CELL // 2):
            cells[np.clip(rows + down, 0, height - 1) // _CELL, np.clip(columns + across, 0, width - 1) // _CELL] = True
    while True:  # fill in every inner corner, until the islands are rectangles that do not meet
        padded = np.pad(cells, 1)
        above, below, left, right = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
        corners = (above | below) & (left | right) & ~cells
        if not corners.any():
            break
        cells |= corners
    firsts = np.argwhere(cells & ~above & ~left).tolist()
    # Each island has a fixed cost, about that of sixteen cells.
    if np.count_nonzero(cells) + 16 * len(firsts) > cells.size:
        return whole
    return [(_in_pixels(i, below[i:, j]), _in_pixels(j, right[i, j:])) for i, j in firsts]


def _in_pixels(first: int, continues: np.ndarray) -> slice:
    return slice(first * _CELL, (first + 1 + int(continues.argmin())) * _CELL)
