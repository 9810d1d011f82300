"""Find the sites at which the picture itself cannot be at an extreme, and count what is found there.

A site is chosen by its eight neighbours alone, so impulses, which fall independently, hit it at their true rate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from restore.compiled import F32, inlined, kernel
from restore.image.levels import WHITE

MIDTONE, PAPER = 0, 1
"""Kinds of site: amid like values far from the extreme, or amid the opposite extreme alone."""
PLAIN, HIT, NEAR_MISS, STARK_HIT = range(4)
"""What a site holds. A near miss lies close to the extreme but not on it; a stark hit sits in a very flat place."""
_SHAPE = (2, 8, 4)
_NO_SITE = 64
_BLOCK = 32


@dataclass(frozen=True)
class Tally:
    """Sites by kind, by the number of their neighbours at the extreme, and by what they hold."""

    counts: np.ndarray

    @classmethod
    def of(cls, codes: list[np.ndarray]) -> Self:
        counts = sum(np.bincount(part.ravel(), minlength=_NO_SITE + 1)[:_NO_SITE] for part in codes)
        return cls(np.reshape(counts, _SHAPE))

    @property
    def sites(self) -> np.ndarray:
        return self.counts.sum(-1)

    @property
    def hits(self) -> np.ndarray:
        return self.counts[..., HIT] + self.counts[..., STARK_HIT]


def site_codes(planes: np.ndarray, extreme: float, quantum: float) -> np.ndarray:
    """Each sample's cell of the tally for this extreme (0 or 255), as uint8."""
    distance = np.pad(np.abs(planes - F32(extreme)), ((0, 0), (1, 1), (1, 1)), constant_values=-1)
    # Beside 255, float32 cannot tell a very dark sample from pepper.
    distance[:, 1:-1, 1:-1] += F32(WHITE) * (planes == WHITE - extreme)
    codes = np.empty(planes.shape, np.uint8)
    _classify(distance, F32(_clearance(distance, quantum)), codes)
    return codes


def _clearance(distance: np.ndarray, quantum: float) -> float:
    """How far from the extreme a site's neighbours must be: beyond rounding, dithering and the picture's shadows."""
    sample = distance[:, :: 1 + distance.shape[1] // 24]
    midtones = sample[(sample > 0) & (sample <= WHITE)]
    if not midtones.size:
        return 4 * quantum
    steps = np.diff(np.unique(midtones))
    return max(4 * quantum, 1.5 * float(steps.min()) if len(steps) > 2 else 0, 0.25 * float(midtones.mean()))


def is_site(codes: np.ndarray) -> np.ndarray:
    return codes < _NO_SITE


def lone_hits(codes: np.ndarray) -> np.ndarray:
    """Where a site with at most one neighbour at the extreme is at it too."""
    return is_site(codes) & (codes & 0b11001 == 1)


def drop_untouched_blocks(codes: np.ndarray, hits: np.ndarray) -> None:
    """Where noise covers only a part of the picture, as inside a margin added later, erase the sites outside it."""
    touched = _block_counts(hits.max(0)) > 0
    if touched.all():
        return
    lone = _block_counts(lone_hits(codes).max(0))
    if not lone.any() or np.median(lone[lone > 0]) < 5:  # sparse noise misses blocks by chance
        return
    padded = np.pad(touched, 1, mode="edge")
    wholly = touched & padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
    kept = (wholly if wholly.any() else touched).repeat(_BLOCK, 0).repeat(_BLOCK, 1)
    codes[:, ~kept[: codes.shape[1], : codes.shape[2]]] = _NO_SITE


def _block_counts(marked: np.ndarray) -> np.ndarray:
    bands = [marked[top : top + _BLOCK].sum(0, dtype=np.uint16) for top in range(0, len(marked), _BLOCK)]
    return np.add.reduceat(np.stack(bands), np.arange(0, marked.shape[1], _BLOCK), 1)


@inlined
def _note(distance: float, state: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
    """Add a neighbour to the counts of hits and opposites, and to the nearest and farthest midtone."""
    hits, opposites, nearest, farthest = state
    midtone = (distance > 0) & (distance <= F32(WHITE))
    return (
        hits + F32(distance == 0),
        opposites + F32(distance > F32(WHITE)),
        min(nearest, distance if midtone else F32(WHITE)),
        max(farthest, distance if midtone else F32(0)),
    )


@kernel
def _classify(distance: np.ndarray, clearance: float, codes: np.ndarray) -> None:
    count, height, width = codes.shape
    for c in range(count):
        for i in range(height):
            above, row, below, out = distance[c, i], distance[c, i + 1], distance[c, i + 2], codes[c, i]
            for j in range(width):
                state = _note(row[j + 2], _note(row[j], (F32(0), F32(0), F32(WHITE), F32(0))))
                state = _note(above[j + 2], _note(above[j + 1], _note(above[j], state)))
                hits, opposites, nearest, farthest = _note(below[j + 2], _note(below[j + 1], _note(below[j], state)))
                paper = farthest == 0
                spread = max(farthest - nearest, F32(0))
                calm = opposites > 0 if paper else nearest > F32(2) * spread + clearance
                centre = row[j + 1]
                stark = (nearest > F32(8) * spread + F32(2) * clearance) & (opposites == 0)
                holds = (STARK_HIT if stark else HIT) if centre == 0 else NEAR_MISS * (centre < nearest / F32(3))
                out[j] = np.uint8(F32(32) * F32(paper) + F32(4) * hits + F32(holds)) if calm else np.uint8(_NO_SITE)
