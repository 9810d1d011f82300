"""The samples of a frame that stand out of its noise, and what a small network takes each of them for.

Light that came through optics spills into the neighbouring pixels in a way that a fault does not. L.A.Cosmic (van
Dokkum 2001, doi:10.1086/323894) measures that with a Laplacian. Here a perceptron sees the 9×9 samples around each
outlier. `training/frames/` makes its weights.
"""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from restore.compiled import F32, inlined, kernel
from restore.image.fill.filters import gather, square
from restore.image.network import WEIGHTS, evaluate, load_layers
from restore.image.sensor.channel import RING
from restore.image.sensor.medians import local_median, middle_value
from restore.image.sensor.noise_model import MAD_TO_DEVIATION, NoiseModel

FAINTEST = 3.0
"""In deviations: no sensitivity looks further down. Noise passes it once in 740 samples."""
CLEAR = 6.0
"""The usual threshold: noise passes it once in 60 million samples at most."""

_RADIUS = 4
_SIDE = 2 * _RADIUS + 1
_PATCH = _SIDE**2
_MIDDLE = _PATCH // 2
_CELL, _CELL_RINGS = 8, 3  # the wider surroundings are seen as the extremes of cells, within a tile's overlap
_NEAR_INPUTS = _PATCH + 9
_INPUTS = _NEAR_INPUTS + 3 * _CELL_RINGS
_LARGEST = 1e12  # deviations; its cube is still a float32
_CUT_OFF = 0.2  # of a 7×7 window at the floor, which is more than a dead block covers
_FULL = 0.97  # of the saturation level; a flat field moves full pixels by a few per cent
_MAYBE_HIT = 0.2  # the chance from which a sample's neighbours are rated too
_RIM_WIDTH = 2
_RAREST = 0.01  # the share of a source under which the network's odds for it mean little
_AROUND = square(2, centre=False)
_IS_NEAR = abs(_AROUND).max(1) == 1
_LEAST_SKIRT = 0.08  # the share of its height that a star 0.8 pixels wide spills into the next pixel
_TEXTURE_SKIRT = 0.2  # texture seldom has a peak five times as high as all around it
_LEVEL_TOP = 0.8  # of a block's highest sample


class Source(IntEnum):
    """What made a sample stand out."""

    SMOOTH = 0
    """Noise, or a scene that the pixels resolve."""
    STAR = 1
    """A point of light with wings, or of 1.5 to 2 pixels' full width."""
    POINT = 2
    """A narrower one with no wings, such as a Bragg spot."""
    DETAIL = 3
    """Texture and lines as sharp as the pixels."""
    SPIKE = 4
    TRACK = 5


class Outliers(NamedTuple):
    """One entry for each sample that was rated."""

    sites: np.ndarray
    """Flat indices."""
    signs: np.ndarray
    heights: np.ndarray
    """How far it lies from its level, as the number of normal deviations that is as unlikely."""
    is_peak: np.ndarray
    chances: np.ndarray
    """Of each `Source`, as (samples, sources), in a frame with the mixture that the network was trained on."""

    def chosen(self, which: np.ndarray) -> "Outliers":
        return Outliers(*(column[which] for column in self))

    @classmethod
    def joined(cls, parts: list["Outliers"]) -> "Outliers":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@cache
def trained_mixtures() -> np.ndarray:
    """The share of each `Source` among the clear peaks of the training: a row for the bright, and one for the dark."""
    with np.load(WEIGHTS / "outliers.npz") as saved:
        return np.maximum(saved["mixtures"], _RAREST)


class _Scale(NamedTuple):
    """The noise model and three special values, in deviations of the darkest level and counted from it."""

    gain: float
    skew: float
    speckle: float
    lone_event: float
    floor: float
    zero: float
    full: float


class Residuals(NamedTuple):
    """One channel of a tile, in the units of `_Scale`."""

    plane: np.ndarray
    level: np.ndarray
    """The median of the 5×5 samples of each sample's colour."""
    known: np.ndarray
    extremes: np.ndarray
    """How far each cell's samples rise above their level, and how far they fall below it."""
    period: int
    scale: _Scale

    @classmethod
    def of(cls, values: np.ndarray, noise: NoiseModel, period: int, saturation: float) -> "Residuals":
        """NaN marks the `values` that have no reading."""
        unit = float(noise.deviation(np.array(noise.level))) or (saturation - noise.level) / _LARGEST**0.5 or 1.0

        def scaled(raw: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore"):
                return np.clip((raw - noise.level) / unit, -_LARGEST, _LARGEST).astype(F32, copy=False)

        plane, known = scaled(values), values == values
        plane[~known] = 0
        level = np.empty_like(plane)
        for row, column in np.ndindex(*np.minimum(plane.shape, period)):
            colour = np.s_[row::period, column::period]
            level[colour] = local_median(plane[colour], known[colour])
        extremes = np.zeros((2, *(-(-length // _CELL) for length in plane.shape)), F32)
        _cell_extremes(plane, level, np.empty((2, plane.shape[1]), F32), extremes)
        floor, zero, top = scaled(np.array([noise.floor, 0, saturation], values.dtype))
        lengths = np.array([noise.gain, max(noise.gain, noise.step, noise.skew), noise.lone_event]) / unit
        gain, skew, lone_event = np.minimum(lengths, _LARGEST).astype(F32)
        scale = _Scale(gain, skew, F32(noise.speckle), lone_event, floor, zero, F32(_FULL) * top)
        return cls(plane, level, known, extremes, period, scale)

    def candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """The sites beyond `FAINTEST`, and their signs."""
        signs = np.empty(self.plane.size, np.int8)
        _mark_beyond(self.plane.ravel(), self.level.ravel(), self.known.ravel(), self.scale.gain, signs)
        sites = np.flatnonzero(signs.view(bool))
        sites = sites[self.heights(sites, signs[sites])[0] > FAINTEST]
        return sites, signs[sites]

    def heights(self, sites: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """A row of heights, and one of the deviations that they are counted in."""
        measures = np.empty((2, len(sites)), F32)
        _measure(self, sites, signs, np.empty(49, F32), measures)
        return measures

    def shapes(self, sites: np.ndarray, signs: np.ndarray, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each site is a peak, and its skirt: what lies around its top, as a share of its height."""
        excess = signs * (self.plane.take(sites) - self.level.take(sites))
        around = signs * (gather(self.plane, sites, _AROUND, 0) - gather(self.level, sites, _AROUND, 0))
        near = around[_IS_NEAR]
        rim = np.sort(near * (abs(near - excess) > (1 - _LEVEL_TOP) * excess), 0)
        highest = np.maximum(rim[-2], around[~_IS_NEAR].max(0))  # the highest of the rim may be its pair
        skirts = (highest.clip(0) + deviations) / np.maximum(excess, deviations)
        return excess >= near.max(0), skirts

    def inputs(self, sites: np.ndarray, signs: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """The network's, as (inputs, samples)."""
        rows, patch = np.empty((len(sites), _INPUTS), F32), np.empty(_PATCH, F32)
        _describe(self, sites, signs, deviations, patch, rows)
        return rows.T

    def beside(self, sites: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The known neighbours of these sites that are not `seen`."""
        height, width = self.plane.shape
        y, x = np.divmod(sites, width)
        near = np.unique((y + RING[:, :1]).clip(0, height - 1) * width + (x + RING[:, 1:]).clip(0, width - 1))
        return near[self.known.take(near) & ~seen[near]]

    def outliers(self) -> Outliers:
        """The candidates, and the rims of likely tracks, which the track itself may lift the level of."""
        sites, signs = self.candidates()
        seen, parts = np.zeros(self.plane.size, bool), []
        for _ in range(1 + _RIM_WIDTH):
            seen[sites] = True
            parts.append(rated := self._rated(sites, signs))
            sites = self.beside(sites[rated.chances[:, Source.TRACK] > _MAYBE_HIT], seen)
            signs = np.ones(len(sites), np.int8)
            if not sites.size:
                break
        return Outliers.joined(parts)

    def _rated(self, sites: np.ndarray, signs: np.ndarray) -> Outliers:
        heights, deviations = self.heights(sites, signs)
        odds = evaluate(
            load_layers("outliers"), lambda k: self.inputs(sites[k], signs[k], deviations[k]), np.arange(len(sites))
        )
        is_peak, skirts = self.shapes(sites, signs, deviations)
        # No optics are sharper, but the network saw too few such spikes beside sharp scenes to be as sure as it may.
        odds[Source.SPIKE] += 3 * np.log(np.maximum(_LEAST_SKIRT / skirts, 1))
        odds[Source.DETAIL] -= 3 * np.log(np.maximum(_TEXTURE_SKIRT / skirts, 1))
        chances = np.exp(odds - odds.max(0))
        return Outliers(sites, signs, heights, is_peak, (chances / chances.sum(0)).T)


@inlined
def _variance(level: float, gain: float) -> float:
    return F32(1) + gain * max(level, F32(0))


@kernel
def _mark_beyond(plane: np.ndarray, level: np.ndarray, known: np.ndarray, gain: float, signs: np.ndarray) -> None:
    for k in range(len(plane)):
        excess = plane[k] - level[k]
        is_beyond = known[k] & (excess * excess > F32(FAINTEST**2) * _variance(level[k], gain))
        signs[k] = (1 if excess > 0 else -1) if is_beyond else 0


@kernel
def _measure(tile: Residuals, sites: np.ndarray, signs: np.ndarray, sizes: np.ndarray, measures: np.ndarray) -> None:
    """The deviation is the model's, or that of the 7×7 samples around the site where detail makes it more."""
    plane, level, known, _, period, scale = tile
    height, width = plane.shape
    for k in range(len(sites)):
        y, x = divmod(sites[k], width)
        count = at_floor = 0
        for i in range(y - min(3, y // period) * period, min(y + 3 * period + 1, height), period):
            for j in range(x - min(3, x // period) * period, min(x + 3 * period + 1, width), period):
                sizes[count] = abs(plane[i, j] - level[i, j])
                count += known[i, j]
                at_floor += known[i, j] & (plane[i, j] == scale.floor)
        scatter = F32(MAD_TO_DEVIATION) * middle_value(sizes, count)
        if scatter == 0 or at_floor > _CUT_OFF * count:  # the median then shows too little of the noise
            scatter = max(scatter, scale.lone_event)
        deviation = max(scatter, np.sqrt(_variance(level[y, x], scale.gain)))
        excess = F32(signs[k]) * (plane[y, x] - level[y, x])
        # Bernstein's inequality, solved for the deviations. Counted events have a long tail on the bright side only.
        tail = (scale.skew + scale.speckle * deviation) * max(excess, F32(0)) / F32(3) if signs[k] > 0 else F32(0)
        measures[0, k], measures[1, k] = excess / np.sqrt(deviation * deviation + tail), deviation


@kernel
def _describe(
    tile: Residuals, sites: np.ndarray, signs: np.ndarray, deviations: np.ndarray, patch: np.ndarray, rows: np.ndarray
) -> None:
    """The patch less its level, as roots of shares of its peak, turned so that the heavier side is always the same."""
    plane, level, _, extremes, period, scale = tile
    for k in range(len(sites)):
        y, x = divmod(sites[k], plane.shape[1])
        sign, row = F32(signs[k]), rows[k]
        full = _cut_patch(tile, y, x, patch)
        model = np.sqrt(_variance(level[y, x], scale.gain))
        peak, down, across = F32(FAINTEST) * model, F32(0), F32(0)
        for i in range(-1, 2):
            for j in range(-1, 2):
                value = sign * patch[_MIDDLE + i * _SIDE + j]
                peak, down, across = max(peak, value), down + F32(i) * value, across + F32(j) * value
        step_down, step_across = (1 if down > 0 else -1) * _SIDE, 1 if across > 0 else -1
        if abs(down) > abs(across):
            step_down, step_across = step_across, step_down
        for i in range(_SIDE):
            for j in range(_SIDE):
                row[i * _SIDE + j] = patch[_MIDDLE + (i - _RADIUS) * step_down + (j - _RADIUS) * step_across]
        for n in range(_PATCH):
            share = sign * row[n] / peak
            row[n] = np.copysign(np.sqrt(min(abs(share), F32(9))), share)
        row[_PATCH] = np.sqrt(model / peak)
        row[_PATCH + 1] = np.sqrt(min(deviations[k] / peak, F32(1)))
        row[_PATCH + 2] = min(max(sign * patch[_MIDDLE] / model, F32(-2)), F32(8)) / F32(4)
        row[_PATCH + 3], row[_PATCH + 4], row[_PATCH + 5] = sign < 0, period > 1, period > 2
        row[_PATCH + 6], row[_PATCH + 7] = (
            plane[y, x] == scale.zero and sign < 0,
            plane[y, x] >= scale.full and full > 1,
        )
        row[_PATCH + 8] = np.sqrt(F32(max(full - 1, 0))) / F32(3)
        _count_rivals(extremes[int(sign < 0)], y // _CELL, x // _CELL, peak, model, row[_NEAR_INPUTS:])


@inlined
def _count_rivals(cells: np.ndarray, y: int, x: int, peak: float, deviation: float, shares: np.ndarray) -> None:
    """In each ring of cells, the share that reach a third of the peak, a twelfth of it, and the usual threshold."""
    for ring in range(1, _CELL_RINGS + 1):
        count = high = low = clear = 0
        for i in range(max(y - ring, 0), min(y + ring + 1, cells.shape[0])):
            for j in range(max(x - ring, 0), min(x + ring + 1, cells.shape[1])):
                if max(abs(i - y), abs(j - x)) == ring:
                    count += 1
                    high += 3 * cells[i, j] > peak
                    low += 12 * cells[i, j] > peak
                    clear += cells[i, j] > CLEAR * deviation
        for n, rivals in enumerate((high, low, clear)):
            shares[3 * (ring - 1) + n] = np.sqrt(rivals / max(count, 1))


@kernel
def _cell_extremes(plane: np.ndarray, level: np.ndarray, columns: np.ndarray, extremes: np.ndarray) -> None:
    rises, falls = columns[0], columns[1]
    for cell in range(extremes.shape[1]):
        columns[:] = 0
        for y in range(cell * _CELL, min((cell + 1) * _CELL, len(plane))):
            for x in range(len(rises)):
                rises[x], falls[x] = max(rises[x], plane[y, x] - level[y, x]), max(falls[x], level[y, x] - plane[y, x])
        for side in range(2):
            for x in range(len(rises)):
                extremes[side, cell, x // _CELL] = max(extremes[side, cell, x // _CELL], columns[side, x])


@inlined
def _cut_patch(tile: Residuals, y: int, x: int, patch: np.ndarray) -> int:
    """Each sample less the nearest level of its colour. An unknown one takes its opposite's. Counts the full ones."""
    plane, level, known, _, period, scale = tile
    height, width = plane.shape
    count = 0
    for i in range(-_RADIUS, _RADIUS + 1):
        for j in range(-_RADIUS, _RADIUS + 1):
            value = F32(0)
            for way in (1, -1):
                row, column = y + way * i, x + way * j
                if 0 <= row < height and 0 <= column < width and known[row, column]:
                    ground = level[y, x]
                    if period > 1:
                        ground = level[row - way * int(i / period) * period, column - way * int(j / period) * period]
                    value = plane[row, column] - ground
                    count += plane[row, column] >= scale.full
                    break
            patch[_MIDDLE + i * _SIDE + j] = value
    return count
