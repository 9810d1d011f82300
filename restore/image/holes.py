"""Samples with no reading: no-data, which stays as it is, and holes, which are filled."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from restore.errors import RestoreError
from restore.image.pages import mask_pages

Values = float | Sequence[float] | None
NoData = float | np.ndarray | Sequence[float | np.ndarray] | None

_LARGE = 16  # pixels a side; a fill of such an area is more invention than estimate


class Gaps(NamedTuple):
    """Masks in the shape of a page, (H, W, C), or None where there is nothing to mark."""

    nodata: np.ndarray | None = None
    holes: np.ndarray | None = None

    @property
    def unread(self) -> np.ndarray | None:
        if self.nodata is None or self.holes is None:
            return self.holes if self.nodata is None else self.nodata
        return self.nodata | self.holes


@dataclass(frozen=True)
class Markers:
    """How the caller marks no-data and holes. NaN and infinity are holes unless they are no-data."""

    nodata: tuple[float, ...]
    nodata_masks: tuple[np.ndarray, ...]
    """As (pages, H, W, C)."""
    fill: tuple[float, ...]
    max_hole: int | None

    @classmethod
    def checked(cls, image: np.ndarray, nodata: NoData, fill: Values, max_hole: int | None = None) -> "Markers":
        if max_hole is not None and not (isinstance(max_hole, Integral) and max_hole >= 0):
            raise RestoreError(f"max_hole must be a whole number of pixels, not {max_hole!r}")
        masks = tuple(mask_pages(item, image) for item in _listed(nodata) if _is_mask(item))
        values = [item for item in _listed(nodata) if not _is_mask(item)]
        return cls(_numbers(values, "nodata"), masks, _numbers(_listed(fill), "fill"), max_hole)

    @property
    def any_given(self) -> bool:
        return bool(self.nodata or self.nodata_masks or self.fill)

    def gaps(self, pages: np.ndarray, number: int) -> Gaps:
        """Those of one page. A value that is given as both is a hole."""
        samples = pages[number]
        if not self.any_given and (samples.dtype.kind != "f" or np.isfinite(samples).all()):
            return Gaps()
        asked, kept = _holding(samples, self.fill), _holding(samples, self.nodata)
        for mask in self.nodata_masks:
            kept |= mask[number]
        kept &= ~asked
        holes = (asked | ~np.isfinite(samples)) & ~kept
        if self.max_hole is not None and holes.any():
            wide = np.stack([_wider_than(plane, self.max_hole) for plane in np.moveaxis(holes, -1, 0)], -1)
            kept, holes = kept | wide, holes & ~wide
        return Gaps(kept if kept.any() else None, holes if holes.any() else None)

    def readings(self, pages: np.ndarray) -> np.ndarray:
        """The pages with a true reading in place of the marked samples, so that those do not set the range."""
        if not self.any_given or pages.dtype.itemsize == 1:
            return pages
        marked = _holding(pages, self.nodata + self.fill)
        for mask in self.nodata_masks:
            marked |= mask
        return np.where(marked, pages.flat[np.argmin(marked)], pages)

    def notice(self, gaps: Gaps) -> str | None:
        if gaps.holes is None or self.fill or self.max_hole is not None or not _has_large_area(gaps.holes):
            return None
        return "it has a large area of NaN, which counts as a hole to fill. If NaN means no data, give --nodata nan."


def _listed(given: NoData) -> list[Any]:
    if given is None:
        return []
    is_list = isinstance(given, list | tuple | set) or (isinstance(given, np.ndarray) and given.ndim == 1)
    return list(given) if is_list else [given]  # type: ignore[arg-type]


def _is_mask(item: object) -> bool:
    return isinstance(item, np.ndarray) and item.dtype == bool


def _numbers(values: list[Any], name: str) -> tuple[float, ...]:
    for value in values:
        if not isinstance(value, Real) or isinstance(value, bool):
            raise RestoreError(f"{name} takes numbers{' or a boolean mask' * (name == 'nodata')}, not {value!r}")
    return tuple(values)


def _holding(samples: np.ndarray, values: tuple[float, ...]) -> np.ndarray:
    """True where a sample has one of these values, as its type stores them."""
    found = np.zeros(samples.shape, bool)
    for value in values:
        if samples.dtype.kind == "f":
            with np.errstate(over="ignore"):
                stored = samples.dtype.type(value)
            if np.isinf(stored) == np.isinf(float(value)):
                found |= np.isnan(samples) if np.isnan(stored) else samples == stored
        else:
            found |= samples == value
    return found


def _has_large_area(mask: np.ndarray) -> bool:
    """Whether it covers a whole block of a coarse grid, as any area twice that size does."""
    rows, columns = (length // _LARGE for length in mask.shape[:2])
    blocks = mask[: rows * _LARGE, : columns * _LARGE].reshape(rows, _LARGE, columns, _LARGE, mask.shape[2])
    return bool(blocks.all((1, 3)).any())


def _wider_than(holes: np.ndarray, width: int) -> np.ndarray:
    """The holes that have room for a square of more than this width."""
    from scipy import ndimage

    if width >= min(holes.shape):
        return np.zeros_like(holes)
    labels, count = ndimage.label(holes, np.ones((3, 3)))
    wide = np.zeros(count + 1, bool)
    wide[labels[ndimage.minimum_filter(holes, width + 1, mode="constant")]] = True
    return wide[labels]
