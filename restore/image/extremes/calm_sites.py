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
        counts = np.zeros((4, 256), np.int64)
        for part in codes:
            _count(part.ravel(), counts)
        return cls(counts.sum(0)[:_NO_SITE].reshape(_SHAPE))

    @property
    def sites(self) -> np.ndarray:
        return self.counts.sum(-1)

    @property
    def hits(self) -> np.ndarray:
        return self.counts[..., HIT] + self.counts[..., STARK_HIT]


def site_codes(planes: np.ndarray, extreme: float, quantum: float) -> np.ndarray:
    """Each sample's cell of the tally for this extreme (0 or 255), as uint8."""
    codes, lines = np.empty(planes.shape, np.uint8), np.full((3, planes.shape[2] + 2), -1, F32)
    _classify(np.ascontiguousarray(planes), F32(extreme), F32(_clearance(planes, extreme, quantum)), lines, codes)
    return codes


def _clearance(planes: np.ndarray, extreme: float, quantum: float) -> float:
    """How far from the extreme a site's neighbours must be: beyond rounding, dithering and the picture's shadows."""
    sample = planes[:, :: 1 + planes.shape[1] // 24]
    midtones = np.abs(sample[(sample > 0) & (sample < WHITE)] - F32(extreme))
    if not midtones.size:
        return 4 * quantum
    steps = np.diff(np.sort(midtones))
    steps = steps[steps > 0]
    return max(4 * quantum, 1.5 * float(steps.min()) if len(steps) > 2 else 0, 0.25 * float(midtones.mean()))


def is_site(codes: np.ndarray) -> np.ndarray:
    return codes < _NO_SITE


def clear_sites(codes: np.ndarray) -> np.ndarray:
    """Those with no neighbour at the extreme."""
    return is_site(codes) & (codes & 0b11100 == 0)


def lone_hits(codes: np.ndarray) -> np.ndarray:
    """Where a site with at most one neighbour at the extreme is at it too."""
    return is_site(codes) & (codes & 0b11001 == 1)


def drop_untouched_blocks(codes: np.ndarray, hits: np.ndarray) -> None:
    """Where noise covers only a part of the picture, as in a screenshot's window, erase the sites outside it."""
    own = codes[np.argmax([np.count_nonzero(lone_hits(plane[::4])) for plane in codes])]
    lone, sites = _block_counts(lone_hits(own)), _block_counts(lone_hits(own | HIT))  # as if each site were hit
    if not lone.any() or np.median(lone[lone > 0]) < 5:  # sparse noise misses blocks by chance
        return
    expected = sites * np.median((lone / np.maximum(sites, 1))[lone >= 5])
    touched = (_block_counts(hits.max(0)) > 0) & (lone >= expected / 2 - 2 * np.sqrt(expected))
    if touched.all():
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
    midtone = (distance > F32(0)) & (distance <= F32(WHITE))
    return (
        hits + (F32(1) if distance == F32(0) else F32(0)),
        opposites + (F32(1) if distance > F32(WHITE) else F32(0)),
        min(nearest, distance if midtone else F32(WHITE)),
        max(farthest, distance if midtone else F32(0)),
    )


@kernel
def _count(codes: np.ndarray, counts: np.ndarray) -> None:
    """Four rows of counts take turns, so that a run of one code does not wait on itself."""
    for k in range(len(codes)):
        counts[k & 3, codes[k]] += 1


@kernel
def _classify(planes: np.ndarray, extreme: float, clearance: float, lines: np.ndarray, codes: np.ndarray) -> None:
    """`lines` holds three rows' distances from the extreme: −1 beyond the border, 510 at the other extreme."""
    count, height, width = codes.shape
    for c in range(count):
        for i in range(-2, height):
            above, row, below = lines[(i - 1) % 3], lines[i % 3], lines[(i + 1) % 3]
            source, inside = planes[c, min(max(i + 1, 0), height - 1)], 0 <= i + 1 < height
            for j in range(width):
                # Beside 255, float32 cannot tell a very dark sample's distance from pepper's.
                distance = F32(2 * WHITE) if source[j] == F32(WHITE) - extreme else abs(source[j] - extreme)
                below[j + 1] = distance if inside else F32(-1)
            out = codes[c, max(i, 0)]
            for j in range(width if i >= 0 else 0):
                state = _note(row[j + 2], _note(row[j], (F32(0), F32(0), F32(WHITE), F32(0))))
                state = _note(above[j + 2], _note(above[j + 1], _note(above[j], state)))
                hits, opposites, nearest, farthest = _note(below[j + 2], _note(below[j + 1], _note(below[j], state)))
                paper = farthest == F32(0)
                spread = max(farthest - nearest, F32(0))
                calm = (opposites > F32(0)) if paper else (nearest > F32(2) * spread + clearance)
                centre = row[j + 1]
                stark = (nearest > F32(8) * spread + F32(2) * clearance) & (opposites == F32(0))
                hit, miss = (
                    F32(STARK_HIT) if stark else F32(HIT),
                    F32(NEAR_MISS) if F32(3) * centre < nearest else F32(0),
                )
                code = (F32(32) if paper else F32(0)) + F32(4) * hits + (hit if centre == F32(0) else miss)
                out[j] = np.int32(code if calm else F32(_NO_SITE))
