"""Dead and hot rows and columns. Only the whole frame shows them: each of their samples alone may be plausible."""

from collections.abc import Collection, Iterator

import numpy as np

from restore.image.sensor.channel import Channel
from restore.image.sensor.medians import row_quantile
from restore.image.sensor.noise_model import NoiseModel

Line = tuple[slice, slice]

_WIDEST = 3  # anything wider is a gap between modules, or an overscan
_ROWS = 64  # that are sampled
_SHORTEST = 24
_PARTS = 4  # a bad column may start at a trap, and run from there to the frame's edge
_STEP = 2.5  # times the scatter beside the line, which makes about four deviations of noise
_STEEP = 8.0  # times the steady slope beside it; a line of the scene over 1.6 pixels in full width is less steep
_NEARLY_ALL = 0.8  # the share of rows in which a bad column must lie outside both its sides


def find_lines(
    channel: Channel, noise: NoiseModel, period: int, signs: Collection[int], sensitivity: float
) -> list[Line]:
    columns, rows = (list(_columns(c, noise, period, signs, sensitivity)) for c in (channel, channel.transposed()))
    return columns + [(across, along) for along, across in rows]


def is_at_edge(line: Line, shape: tuple[int, ...], period: int) -> bool:
    """The outermost lines are often a border or a reference, and can be compared with one side only."""
    reach = _WIDEST * period
    return any(part.stop <= reach or part.start >= length - reach for part, length in zip(line, shape, strict=True))


def line_mask(lines: list[Line], window: tuple[slice, slice]) -> np.ndarray:
    mask = np.zeros([part.stop - part.start for part in window], bool)
    for line in lines:
        rows, columns = (
            slice(max(part.start - whole.start, 0), max(part.stop - whole.start, 0))
            for part, whole in zip(line, window, strict=True)
        )
        mask[rows, columns] = True
    return mask


def _columns(
    channel: Channel, noise: NoiseModel, period: int, signs: Collection[int], sensitivity: float
) -> Iterator[Line]:
    height, width = channel.samples.shape
    if height < _SHORTEST or width < (2 * _WIDEST + 2) * period:
        return
    sampled = channel[np.unique(np.linspace(0, height - 1, _ROWS).astype(int))]
    parts = np.array_split(np.arange(len(sampled)), _PARTS)
    stretches = [(np.arange(len(sampled)), False)]
    if height >= _PARTS * _SHORTEST:
        stretches += [(parts[0], True), (parts[-1], True)]
    plane, taken = np.ascontiguousarray(sampled.T), np.zeros(width, bool)
    if not _has_steady_step(plane, noise, period, sensitivity):
        return
    for count in range(1, _WIDEST + 1):
        steps, sides = _steps(plane, count, period)
        bad = np.array(
            [
                _are_bad(plane[:, rows], steps[:, rows], sides[..., rows], noise, period, sensitivity, partial)
                for rows, partial in stretches
            ]
        )
        for first in np.flatnonzero(np.isin(bad, list(signs)).any(0)).tolist():
            members = range(first, first + count * period, period)
            if not taken[members].any():
                taken[members] = True
                rows = _extent(channel, first, count, period, bad[:, first] != 0)
                yield from ((rows, slice(x, x + 1)) for x in members)


def _has_steady_step(plane: np.ndarray, noise: NoiseModel, period: int, sensitivity: float) -> bool:
    """Whether a line is stuck, or steps far from the next for half of a stretch. Most frames need no closer look."""
    least = _STEP * noise.deviation(np.array(noise.level)) / sensitivity
    for part in (plane, *np.array_split(plane, _PARTS, 1)[:: _PARTS - 1]):
        steps = abs(part[period:] - part[:-period])
        if ((steps > least).sum(1) > (steps <= least).sum(1)).any():
            return True
        if (np.fmax.reduce(part, 1) == np.fmin.reduce(part, 1)).any():
            return True
    return False


def _steps(plane: np.ndarray, count: int, period: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """For each run of `count` lines of one colour (the first axis), how far all lie outside the two beside it.

    Also those sides, as (near or far, before or after, runs, length). At the frame's edge one side stands for both.
    """
    first, away = np.arange(len(plane) - (count - 1) * period), period * np.array([[1], [2]])
    before, after = first - away, first + (count - 1) * period + away
    before, after = np.where(before[0] < 0, after, before), np.where(after[0] >= len(plane), before, after)
    sides = plane[np.stack([before, after], 1).clip(0, len(plane) - 1)]
    members = [plane[k * period :][: len(first)] for k in range(count)]
    above, below = np.min(members, 0) - np.maximum(*sides[0]), np.minimum(*sides[0]) - np.max(members, 0)
    return np.maximum(above, 0) - np.maximum(below, 0), sides


def _are_bad(
    plane: np.ndarray,
    steps: np.ndarray,
    sides: np.ndarray,
    noise: NoiseModel,
    period: int,
    sensitivity: float,
    partial: bool,
) -> np.ndarray:
    """1 for each run of lines that is too bright, −1 if it is too dark, and else 0."""
    bad = np.zeros(len(steps), int)
    hits, known = (np.count_nonzero(rows, axis=1) for rows in (abs(steps) > 0, ~np.isnan(steps)))
    runs = np.flatnonzero((hits > _NEARLY_ALL * known) & (2 * known > steps.shape[1]))
    if not runs.size:
        return bad
    slopes, side, offset = sides[0][:, runs] - sides[1][:, runs], sides[0, 0, runs], row_quantile(steps[runs])
    step = sensitivity * row_quantile(abs(steps[runs]))
    steady = np.array([row_quantile(one_side) for one_side in slopes])
    scatter, slope = row_quantile(np.fmax(*abs(slopes - steady[..., None]))), np.fmax(*abs(steady))
    if len(plane) - len(steps) > period:  # a line of the scene that is three wide stands highest in its middle
        first, middle, last = (plane[runs + k * period] for k in range(3))
        slope = np.fmax(slope, np.sign(offset) * row_quantile(middle - (first + last) / 2) / 2)
    # Where every line has a gain of its own, as in a sinogram, that is a steady slope too.
    slope = np.fmax(slope, row_quantile(abs(row_quantile(sides[0, 0, ::7] - sides[1, 0, ::7]))[None]))
    stuck = np.fmax.reduce(plane[runs], 1) == np.fmin.reduce(plane[runs], 1)
    stuck &= np.fmax.reduce(side, 1) > np.fmin.reduce(side, 1)
    if period > 1:
        # A line of the scene also shows in the adjacent photosites, which have other colours.
        for near in np.clip([runs - 1, runs + 1], 0, len(steps) - 1):
            slope = np.fmax(slope, ~stuck * abs(row_quantile(plane[near] - sides[0, :, near].mean(1))))
    # The median slope of noise alone is about a third of its scatter, for the fewest rows that are sampled.
    steep = (step > _STEEP * (slope - scatter / 3)) | (stuck & (offset < 0))
    scatter = np.fmax(scatter, noise.deviation(row_quantile(side)))
    found = steep & (step > np.where(stuck, 1 / _STEP, _STEP) * scatter)
    if partial:
        # A scene has short straight lines of its own, but their contrast wavers.
        wavering = row_quantile(abs(steps[runs] - offset[:, None]), _NEARLY_ALL)
        found &= stuck | (step > _STEEP * wavering)
    bad[runs] = found * np.where(offset > 0, 1, -1)
    return bad


def _extent(channel: Channel, column: int, count: int, period: int, bad: np.ndarray) -> slice:
    """The rows of a bad column, given whether it is bad on the whole, at its start and at its end."""
    height = len(channel.samples)
    if len(bad) == 1 or bad[1] == bad[2]:
        return slice(0, height)
    left = min(2, column // period)
    plane = channel[:, column - left * period : column + (count + 2) * period : period].T
    sizes = np.nan_to_num(abs(_steps(plane, count)[0][left]))[:: 1 if bad[1] else -1]
    sound = np.median(sizes[-height // _PARTS :])
    # The cut that leaves the most bad rows on one side and the most sound ones on the other.
    cut = (np.median(sizes[: height // _PARTS]) + sound) / 2
    length = int(np.argmax(np.cumsum(np.where(sizes > cut, 1, -1)))) + 1
    if bad[0] and sound > cut / _STEP:
        length = height
    return slice(0, length) if bad[1] else slice(height - length, height)
