"""Samples with no reading, in pictures and signals alike: no-data stays as it is, and holes are filled."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from restore.options import Options


class Gaps(NamedTuple):
    """Masks in the shape of the samples, or None where there is nothing to mark."""

    nodata: np.ndarray | None = None
    holes: np.ndarray | None = None

    @property
    def unread(self) -> np.ndarray | None:
        if self.nodata is None or self.holes is None:
            return self.holes if self.nodata is None else self.nodata
        return self.nodata | self.holes

    def leaving(self, holes: np.ndarray) -> "Gaps":
        """With some holes, such as those that are too wide, kept as no-data."""
        assert self.holes is not None
        return Gaps(_if_any(holes if self.nodata is None else self.nodata | holes), _if_any(self.holes & ~holes))


def find_gaps(samples: np.ndarray, options: Options, absent: np.ndarray | None = None) -> Gaps:
    """NaN and infinity are holes unless they are no-data. A value that is given as both is a hole."""
    if not (options.nodata or options.fill) and absent is None:
        return Gaps(None, _if_any(~np.isfinite(samples)) if samples.dtype.kind in "fc" else None)
    asked, kept = holding(samples, options.fill), holding(samples, options.nodata)
    if absent is not None:
        kept |= absent
    kept &= ~asked
    return Gaps(_if_any(kept), _if_any((asked | ~np.isfinite(samples)) & ~kept))


def holding(samples: np.ndarray, values: Iterable[float]) -> np.ndarray:
    """True where a sample has one of these values, as its type stores them."""
    found = np.zeros(samples.shape, bool)
    for value in values:
        if samples.dtype.kind in "fc":
            with np.errstate(over="ignore"):
                stored = samples.dtype.type(value)
            if np.isinf(stored) == np.isinf(float(value)):
                found |= np.isnan(samples) if np.isnan(stored) else samples == stored
        else:
            found |= samples == value
    return found


def differing(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """True where a sample has changed. NaN that stays NaN has not."""
    differs = before != after
    if after.dtype.kind in "fc":
        differs &= ~(np.isnan(before) & np.isnan(after))
    return differs


def _if_any(mask: np.ndarray) -> np.ndarray | None:
    return mask if mask.any() else None
