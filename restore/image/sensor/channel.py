"""One channel of a page, read as floats in which NaN stands for every sample that has no reading."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from restore.image.fill.filters import square

RING = square(1, centre=False)

_LARGEST = 1e100  # its cube is still a float
_PERIODS = (2, 4, 6)  # Bayer, quad Bayer, X-Trans
_LAGS = np.array([lag * way for way in np.eye(2, dtype=int)[::-1] for lag in range(1, max(_PERIODS) + 1)])
_PERIOD_SAMPLES, _FEWEST_PAIRS = 2048, 200
_CLOSER = 0.6  # the share of sites; noise gives 0.5, and a scene less


@dataclass(frozen=True)
class Channel:
    samples: np.ndarray
    """Raw, as (H, W)."""
    unread: np.ndarray | None = None
    """True at no-data and holes."""

    @classmethod
    def each_of(cls, samples: np.ndarray, unread: np.ndarray | None) -> list["Channel"]:
        """The channels of an (H, W, C) page."""
        return [cls(samples[..., k], None if unread is None else unread[..., k]) for k in range(samples.shape[-1])]

    def transposed(self) -> "Channel":
        return Channel(self.samples.T, None if self.unread is None else self.unread.T)

    def __getitem__(self, index: Any) -> np.ndarray:
        raw = self.samples[index]
        values = raw.astype(np.float32 if raw.dtype.kind != "f" and raw.itemsize <= 2 else np.float64, order="C")
        if raw.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
            np.clip(values, -_LARGEST, _LARGEST, out=values)
        if self.unread is not None:
            values[self.unread[index]] = np.nan
        return values

    def around(self, sites: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The values at these offsets from each flat index, as (sites, offsets). NaN lies beyond the border."""
        height, width = self.samples.shape
        y, x = np.divmod(sites, width)
        rows, columns = y[:, None] + offsets[:, 0], x[:, None] + offsets[:, 1]
        outside = (rows.view(np.uint64) >= height) | (columns.view(np.uint64) >= width)  # a negative index is huge
        rows[outside] = columns[outside] = 0
        values = self[rows, columns].astype(np.float64, copy=False)
        values[outside] = np.nan
        return values

    def sample(self, count: int, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """So many known samples from all over the channel, and those at these offsets from each."""
        values = self.around(scattered_sites(self.samples.size, count), np.vstack([[0, 0], offsets]))
        if (unknown := np.isnan(values)).any():
            values = values[~unknown[:, 0] & ~unknown[:, 1:].all(1)]
        return values[:, 0], values[:, 1:]

    def mosaic_period(self) -> int:
        """The distance at which a raw mosaic's colour pattern repeats, or 1 if there is none.

        In a plain frame, a sample is no more like a far one than like a near one. In a mosaic it is more like the one
        a whole period away than like a nearer one of another colour.
        """
        centres, around = self.sample(_PERIOD_SAMPLES, _LAGS)
        gaps = abs(around - centres[:, None]).reshape(-1, max(_PERIODS))
        for period in _PERIODS:
            lead = gaps[:, 0 if period == 2 else 1] - gaps[:, period - 1]
            decided = np.count_nonzero(abs(lead) > 0)
            if decided >= _FEWEST_PAIRS and np.count_nonzero(lead > 0) > _CLOSER * decided:
                return period
        return 1


@lru_cache(maxsize=8)
def scattered_sites(size: int, count: int) -> np.ndarray:
    """One flat index at random from each of so many stretches: they fall in step with no pattern of rows or columns."""
    edges = np.linspace(0, size, min(count, size) + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], np.maximum(edges[1:], edges[:-1] + 1))
