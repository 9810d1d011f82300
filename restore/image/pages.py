"""Users' arrays as pages: every image is (pages, height, width, channels) inside, and each page is studied alone."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from restore.errors import RestoreError
from restore.image.levels import WHITE, Range
from restore.origin import Origin

Answer = TypeVar("Answer")

_MOST_CHANNELS = 4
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
    """The frames before and after it, if it is to be compared with them."""
    origin: Origin = field(default_factory=Origin)
    _shared: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def shared(self, work: Callable[..., Answer], *arguments: Hashable) -> Answer:
        """`work(page, *arguments)`, worked out once for all the kinds of damage that ask for it."""
        if (key := (work, *arguments)) not in self._shared:
            answer = work(self, *arguments)
            if answer is self:  # a page that held itself would outlive its tiles
                return answer
            self._shared[key] = answer
        return self._shared[key]

    def copy(self) -> "Page":
        """For a shared answer that keeps the page. One that kept the page itself would outlive its tiles."""
        page = replace(self)
        page._shared.update(self._shared)
        return page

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
        return self._stretched or self

    @cached_property
    def _stretched(self) -> "Page | None":
        if self.samples.dtype.itemsize == 1:
            return None
        sample = np.concatenate([self.samples[window][::3, ::3].ravel() for window in self.windows()])
        if self.unread is not None:
            sample = sample[~np.concatenate([self.unread[window][::3, ::3].ravel() for window in self.windows()])]
        inner = sample[(sample > self.range.low) & (sample < self.range.high)].astype(np.float64)
        if not inner.size:
            return None
        dark, bright = np.quantile(inner, (0.01, 0.99))
        spread = max(bright - dark, 0 if self.samples.dtype.kind == "f" else WHITE / 2)
        if not 0 < spread < self.range.peak / 8:
            return None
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


def checked_image(image: ArrayLike) -> np.ndarray:
    """The image as an array of real numbers with two to four axes."""
    array = np.asarray(image)
    if array.dtype.kind not in "biuf":
        raise RestoreError(f"an image must be an array of real numbers, not of {array.dtype}")
    if not 2 <= array.ndim <= 4 or array.size == 0:
        raise RestoreError(
            f"an image has the shape (H, W), (H, W, channels), (pages, H, W) or (pages, H, W, channels), "
            f"and at least one sample; this one is {array.shape}"
        )
    return array


def colour_pages(array: np.ndarray) -> np.ndarray:
    """A four-axis view without alpha, which is the last of 2 or 4 channels in a three-axis array."""
    pages = _four_axes(array)
    has_alpha = array.ndim == 3 and pages.shape[-1] in (2, 4)
    return pages[..., :-1] if has_alpha else pages


def transparent(array: np.ndarray) -> np.ndarray | None:
    """The pixels that alpha hides, if any. An alpha that hides them all is mere padding."""
    if colour_pages(array).size == array.size:
        return None
    hidden = array[..., -1] == 0
    return hidden if hidden.any() and not hidden.all() else None


def reading_notice(array: np.ndarray) -> str | None:
    """How an array was read, if its last axis is too long to be colour and may be a frame's width instead."""
    if array.ndim < 4 or array.shape[-1] <= _MOST_CHANNELS:
        return None
    return (
        f"its four axes were read as pages, rows, columns and {array.shape[-1]} channels. "
        "If the last two axes are the frames, reshape it to three: (frames, rows, columns)."
    )


def mask_pages(mask: ArrayLike, image: np.ndarray) -> np.ndarray:
    """A boolean view of the mask in the shape of `colour_pages(image)`. One channel or page covers them all."""
    array = checked_image(mask)
    marked = array if array.dtype == bool else array != 0
    pages = colour_pages(marked) if marked.shape == image.shape else _four_axes(marked)
    shape = colour_pages(image).shape
    fits = pages.shape[1:3] == shape[1:3] and pages.shape[0] in (1, shape[0]) and pages.shape[3] in (1, shape[3])
    if not fits:
        raise RestoreError(f"the mask has the shape {array.shape}, but the image has {image.shape}")
    return np.broadcast_to(pages, shape)


def _four_axes(array: np.ndarray) -> np.ndarray:
    if array.ndim == 2:
        return array[None, :, :, None]
    if array.ndim == 3:
        return array[None] if array.shape[-1] <= _MOST_CHANNELS else array[..., None]
    return array
