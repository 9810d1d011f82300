"""What a detector is given and what it gives back.

The diagnosis looks at a whole `Page` once and names a `Detector`. That is then called on overlapping tiles,
from several threads, so it keeps no state between calls.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from restore.image.levels import WHITE, Range

_JUST_ABOVE_BLACK = np.float32(1e-30)
_JUST_BELOW_WHITE = np.nextafter(np.float32(WHITE), np.float32(0))
_PATCH_SIDE = 256
_PATCHES = 16
_CLOSE = 4  # pixels; the detectors look little further


@dataclass(frozen=True)
class Page:
    """One page of raw samples, (H, W, C), with the values of pepper and salt."""

    samples: np.ndarray
    range: Range
    stretch: Range | None = None
    """The values that `planes` puts at 0 and 255, if not those of pepper and salt."""
    unread: np.ndarray | None = None
    """True at no-data and holes, which tell nothing of the picture."""
    neighbours: tuple["Page", ...] = ()
    """The frames before and after it, if it is to be judged against them."""

    @property
    def scale(self) -> Range:
        return self.stretch or self.range

    @property
    def quantum(self) -> float:
        """The step between two stored values, on the 0-255 scale; 0 for floats."""
        return 0.0 if self.samples.dtype.kind == "f" else WHITE / self.scale.peak

    def planes(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        """A part of the page as finite float32 (C, h, w), in which pepper alone is 0 and salt alone is 255.

        Samples with no reading get stand-ins from the others. The pipeline masks them itself.
        """
        raw = np.moveaxis(self.samples[rows, columns], -1, 0)
        if self.unread is not None and (unread := np.moveaxis(self.unread[rows, columns], -1, 0)).any():
            raw = np.stack([self._stand_ins(*pair) for pair in zip(raw, unread, strict=True)])
        planes = self.scale.scale(raw)
        if raw.dtype == np.uint8 and self.range[:2] == self.scale[:2] == (0, WHITE):
            return planes
        np.clip(planes, _JUST_ABOVE_BLACK, _JUST_BELOW_WHITE, out=planes)
        planes[raw <= self.range.low] = 0
        planes[raw >= self.range.high] = WHITE
        return planes

    def stretched(self) -> "Page":
        """The page scaled to its picture, where that fills little of the range: 12-bit data with 16-bit impulses."""
        if self.samples.dtype.itemsize == 1:
            return self
        sample = np.concatenate([self.samples[window][::3, ::3].ravel() for window in self.windows()])
        if self.unread is not None:
            sample = sample[~np.concatenate([self.unread[window][::3, ::3].ravel() for window in self.windows()])]
        inner = sample[(sample > self.range.low) & (sample < self.range.high)].astype(np.float64)
        if not inner.size:
            return self
        dark, bright = np.quantile(inner, (0.01, 0.99))
        spread = max(bright - dark, 0 if self.samples.dtype.kind == "f" else WHITE / 2)
        if not 0 < spread < self.range.peak / 8:
            return self
        low = max(self.range.low, dark - spread / 4)
        return replace(self, stretch=Range(low, low + 1.5 * spread))

    def windows(self) -> list[tuple[slice, slice]]:
        """The whole of a small page, or about a megapixel of evenly spread parts that start on multiples of 16."""
        height, width = self.samples.shape[:2]
        if height * width <= _PATCHES * _PATCH_SIDE**2:
            return [(slice(0, height), slice(0, width))]
        down = min(max(1, round(math.sqrt(_PATCHES * height / width))), _PATCHES, max(1, height // _PATCH_SIDE))
        across = min(_PATCHES // down, max(1, width // _PATCH_SIDE))
        return [(rows, columns) for rows in _spread(height, down) for columns in _spread(width, across)]

    def middle(self) -> np.ndarray:
        """The planes of a square from the middle of the page, on the grid of JPEG's blocks."""
        top, left = (max(0, length - _PATCH_SIDE) // 32 * 16 for length in self.samples.shape[:2])
        return self.planes(slice(top, top + _PATCH_SIDE), slice(left, left + _PATCH_SIDE))

    def patches(self) -> list[np.ndarray]:
        """The planes of `windows`. They are shared between callers, so leave them as they are."""
        return self._patches

    @cached_property
    def _patches(self) -> list[np.ndarray]:
        return [self.planes(rows, columns) for rows, columns in self.windows()]

    def _stand_ins(self, plane: np.ndarray, unread: np.ndarray) -> np.ndarray:
        """Mirror the picture into its gaps, or repeat it there, so that they hold impulses at its own rate."""
        from scipy import ndimage

        if unread.all():
            return np.full_like(plane, self.range.low + self.range.peak / 2)
        nearest = ndimage.distance_transform_edt(unread, return_distances=False, return_indices=True)[:, unread]
        sites, last = np.array(np.nonzero(unread)), np.array(plane.shape)[:, None] - 1
        mirrored = (2 * nearest - sites).clip(0, last)
        usable = (mirrored == 2 * nearest - sites).all(0) & ~unread[*mirrored]
        close = abs(nearest - sites).max(0) <= _CLOSE
        result = plane.copy()
        result[unread] = np.select(
            [usable & close, close], [plane[*mirrored], plane[*nearest]], np.resize(plane[~unread], sites.shape[1])
        )
        return result


def _spread(length: int, count: int) -> list[slice]:
    starts = (max(0, int((k + 0.5) * length / count) - _PATCH_SIDE // 2) // 16 * 16 for k in range(count))
    return [slice(start, min(start + _PATCH_SIDE, length)) for start in starts]


@dataclass(frozen=True)
class Findings:
    """What a detector found in one tile. All arrays have the tile's shape, (C, h, w), and its 0-255 scale."""

    mask: np.ndarray
    """True at the samples to replace."""
    guess: np.ndarray | None = None
    """The tile with a first estimate on the mask."""
    steered: bool = False
    """The guess has been through `steer` already, so the fill needs fewer rounds."""
    doubt: np.ndarray | None = None
    """The chance that a masked sample was right after all. That share of it is blended back into the fill."""
    final: bool = False
    """The guess is the answer, which no fill can better."""
    ringing: np.ndarray | None = None
    """True at the further samples from which a final guess has cleaned JPEG's ringing."""

    def within(self, allowed: np.ndarray, planes: np.ndarray) -> "Findings":
        """The findings that leave the tile's `planes` as they are wherever no change is `allowed`."""
        guess = None if self.guess is None else np.where(allowed, self.guess, planes)
        ringing = None if self.ringing is None else self.ringing & allowed
        return replace(self, mask=self.mask & allowed, guess=guess, ringing=ringing)


Detector = Callable[[np.ndarray], Findings]
"""Judges a tile from `Page.planes`, without changing it. Tiles start on multiples of 16 and overlap."""
