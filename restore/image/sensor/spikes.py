"""Hot and cold pixels: small, steep-sided peaks of any height, measured in the picture's own local noise.

A peak's core is what stays connected to it above 40% of its height. A line or an edge has a large core, and a star
or a glint, which came through a lens, has a skirt around its core. A spike has neither.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from restore.compiled import kernel
from restore.image.fill.filters import blur
from restore.image.findings import Findings
from restore.image.outliers.ranks import consensus

F32 = np.float32
Finder = Callable[[np.ndarray], np.ndarray]
"""From planes to a mask."""

_QUORUM = 12  # the shortest half of 24 normal samples spans about one deviation
_DEVIATIONS = 6.5
_CORE = 0.4
_CLUSTER = 9
_TRACK = 30  # the largest core of a spike that towers over the whole picture; it fits in the tiles' overlap
_TOWERING = 25.0
_CROWDED = 0.02  # so many spikes spoil some windows, which are then measured again without them
_PASSES = 3  # a tall spike hides a lower one beside it


class Relief(NamedTuple):
    """A plane, with the level of each sample's surroundings and their noise."""

    plane: np.ndarray
    level: np.ndarray
    deviation: np.ndarray


@dataclass(frozen=True)
class SpikeDetector:
    least_deviation: float
    """The floor that rounding puts under the noise."""
    span: float
    """How far the picture itself ranges."""
    sign: int = 0
    """1 for hot pixels alone, −1 for cold ones alone."""
    sensitivity: float = 1.0
    amid_stars: bool = False
    """The picture has points of light of its own, so only the very steepest peaks are spikes."""
    starless: bool = False
    """It has none at all, so whatever is small and towers over it is a spike, steep or not."""
    name = "outliers"
    density = None

    def __call__(self, planes: np.ndarray) -> Findings:
        return Findings(self.mask(planes))

    def mask(self, planes: np.ndarray) -> np.ndarray:
        masks = np.empty(planes.shape, bool)
        for plane, found in zip(planes, masks, strict=True):
            relief = self.relief(plane)
            found[:] = self.find(relief)
            if np.count_nonzero(found) > _CROWDED * found.size:
                found |= self.find(self.relief(np.where(found, relief.level, plane)))
        return masks

    def relief(self, plane: np.ndarray) -> Relief:
        level, width = consensus(plane, _QUORUM)
        deviation = np.maximum(width, F32(max(self.least_deviation, 1e-30)))
        return Relief(plane, level, np.exp(blur(np.log(deviation), 1.5)))

    def find(self, relief: Relief) -> np.ndarray:
        found = np.zeros(relief.plane.shape, bool)
        rule = _rule(self)
        for sign in (self.sign,) if self.sign else (1, -1):
            plane, level = F32(sign) * relief.plane, F32(sign) * relief.level
            peaks = np.flatnonzero(plane - level > rule.deviations * relief.deviation)
            for _ in range(_PASSES):
                _flatten_spikes(plane, level, relief.deviation, peaks, rule, found)
        return found


def count_stars(relief: Relief) -> int:
    """The number of tall peaks with the skirt of a lens, in which a corner is the product of the sides beside it."""
    y, x = np.nonzero((relief.plane - relief.level > 15 * relief.deviation)[1:-1, 1:-1])
    around = (
        np.array([[relief.plane[y + dy, x + dx] for dx in range(3)] for dy in range(3)]) - relief.level[y + 1, x + 1]
    )
    shares, noise = around / around[1, 1], relief.deviation[y + 1, x + 1] / around[1, 1]
    sides = np.stack([shares[0, 1], shares[2, 1], shares[1, 0], shares[1, 2]])
    lit = ((sides > np.maximum(0.02, 2 * noise)) & (sides < 1)).all(0)
    corners, products = shares[::2, ::2, lit], shares[::2, 1:2, lit] * shares[1:2, ::2, lit]
    return int(np.count_nonzero((abs(corners - products) < 0.3 * products + 2.5 * noise[lit]).all((0, 1))))


class _Rule(NamedTuple):
    deviations: np.float32
    span: np.float32
    skirt: np.float32
    """A step out of the core is steep if it ends below this share of the peak's height..."""
    slack: np.float32
    """...plus this many deviations."""
    steep_share: np.float32
    steep_share_of_towers: np.float32


def _rule(detector: SpikeDetector) -> _Rule:
    skirt, slack, steep_share = (0.02, 2.5, 0.95) if detector.amid_stars else (0.06, 0.5, 0.5)
    skirt = min(skirt * detector.sensitivity, _CORE)
    deviations, of_towers = _DEVIATIONS / detector.sensitivity, 0 if detector.starless else steep_share
    return _Rule(*np.array([deviations, detector.span, skirt, slack, steep_share, of_towers], F32))


@kernel
def _flatten_spikes(
    plane: np.ndarray, level: np.ndarray, deviation: np.ndarray, peaks: np.ndarray, rule: _Rule, found: np.ndarray
) -> None:
    """Lower the core of each peak that is a spike to its level, and mark it as found."""
    core = np.empty((_TRACK, 2), np.int64)
    for peak in peaks:
        y, x = divmod(peak, plane.shape[1])
        if found[y, x]:
            continue
        base, noise = level[y, x], deviation[y, x]
        rise = plane[y, x] - base
        towers = rise > max(rule.span, _TOWERING * noise)
        core[0, 0], core[0, 1] = y, x
        size = _grow(plane, base + _CORE * rise, _TRACK if towers else _CLUSTER, core)
        # Grain hides a faint skirt, so a wider core must stand higher.
        if size == 0 or rise < rule.deviations * noise * min(size**0.5 / 1.5, 2):
            continue
        foot = base + min(rule.skirt * rise + rule.slack * noise, (rule.skirt + 0.12) * rise)
        share = rule.steep_share_of_towers if towers else rule.steep_share
        if _is_steep(plane, core[:size], base + _CORE * rise, foot, share):
            for k in range(size):
                plane[core[k, 0], core[k, 1]], found[core[k, 0], core[k, 1]] = base, True


@kernel
def _grow(plane: np.ndarray, cut: float, largest: int, core: np.ndarray) -> int:
    """List what is joined to core[0] above `cut`, and count it. 0 if that is too much, or rises above core[0]."""
    height, width = plane.shape
    top, size, done = plane[core[0, 0], core[0, 1]], 1, 0
    while done < size:
        for y in range(max(core[done, 0] - 1, 0), min(core[done, 0] + 2, height)):
            for x in range(max(core[done, 1] - 1, 0), min(core[done, 1] + 2, width)):
                new = plane[y, x] > cut
                for k in range(size if new else 0):
                    new &= core[k, 0] != y or core[k, 1] != x
                if new:
                    if size == largest or plane[y, x] > top:
                        return 0
                    core[size, 0], core[size, 1] = y, x
                    size += 1
        done += 1
    return size


@kernel
def _is_steep(plane: np.ndarray, core: np.ndarray, cut: float, foot: float, share: np.float32) -> bool:
    """Whether this share of the steps out of the core land at or below `foot`, or all those along one axis do."""
    all_steps = all_steep = 0
    for axis in range(2):
        steps = steep = 0
        for k in range(2 * len(core)):
            way = 2 * (k % 2) - 1
            y, x = core[k // 2, 0] + way * (1 - axis), core[k // 2, 1] + way * axis
            if 0 <= y < plane.shape[0] and 0 <= x < plane.shape[1]:
                steps += plane[y, x] <= cut
                steep += plane[y, x] <= foot
        if steep == 2 * len(core):
            return True
        all_steps, all_steep = all_steps + steps, all_steep + steep
    return bool(all_steep >= share * max(all_steps, 1))
