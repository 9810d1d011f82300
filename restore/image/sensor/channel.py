"""One channel of a page, read as floats in which NaN stands for every sample that has no reading."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_LARGEST = 1e100  # its cube is still a float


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

    def sample(self, count: int, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """So many known samples from all over the channel, and those at these offsets from each."""
        height, width = self.samples.shape
        # One site at random from each stretch: they fall in step with no pattern of rows or columns.
        edges = np.linspace(0, height * width, min(count, height * width) + 1).astype(int)
        y, x = np.divmod(np.random.default_rng(0).integers(edges[:-1], np.maximum(edges[1:], edges[:-1] + 1)), width)
        rows, columns = y[:, None] + offsets[0], x[:, None] + offsets[1]
        centres, around = self[y, x], self[rows.clip(0, height - 1), columns.clip(0, width - 1)]
        around[(rows < 0) | (rows >= height) | (columns < 0) | (columns >= width)] = np.nan
        known = ~np.isnan(centres) & ~np.isnan(around).all(1)
        return centres[known].astype(np.float64), around[known].astype(np.float64)
