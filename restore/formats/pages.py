"""A stack whose pages are read, or computed, only when they are asked for."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, Self, TypeAlias

import numpy as np

GROUP_SAMPLES = 1 << 20
"""Small pages are handled in groups of about this size, which makes the cost of each call negligible."""

Samples: TypeAlias = Any
"""(pages, height, width, channels), as an array or as `Pages`. Slicing the first axis of either gives an array."""


class Pages:
    """`read(start, stop)` gives those pages as an array. It is called from one thread only."""

    def __init__(self, shape: Sequence[int], dtype: np.dtype, read: Callable[[int, int], np.ndarray]) -> None:
        self.shape, self.dtype, self._read = tuple(shape), np.dtype(dtype), read
        self.size = math.prod(shape)
        self.nbytes = self.size * self.dtype.itemsize

    @classmethod
    def in_order(cls, shape: Sequence[int], dtype: np.dtype, groups: Iterator[np.ndarray]) -> Self:
        """The pages of `groups`, end to end. They can be read only forwards, since a group is let go once passed."""
        held, first = np.empty((0, *shape[1:]), dtype), 0

        def read(start: int, stop: int) -> np.ndarray:
            nonlocal held, first
            if start < first:
                raise IndexError(f"page {start} has been passed")
            pieces = [held[start - first : stop - first]]
            while first + len(held) < stop:
                first += len(held)
                held = next(groups)
                pieces.append(held[max(start - first, 0) : stop - first])
            return join(pieces)

        return cls(shape, dtype, read)

    def guarded(self, guard: Callable[[], AbstractContextManager[None]]) -> Self:
        """With each read made within `guard()`, since damage may come to light only at a late page."""

        def read(start: int, stop: int) -> np.ndarray:
            with guard():
                return self._read(start, stop)

        return type(self)(self.shape, self.dtype, read)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, pages: slice) -> np.ndarray:
        start, stop, _ = pages.indices(len(self))
        return self._read(start, stop)


def mapped(samples: Samples, change: Callable[[np.ndarray], np.ndarray]) -> Samples:
    """`change` applied to any pages that are asked for. It must take an array of no pages too."""
    if not isinstance(samples, Pages):
        return change(samples)
    like = change(np.empty((0, *samples.shape[1:]), samples.dtype))
    return Pages((len(samples), *like.shape[1:]), like.dtype, lambda start, stop: change(samples[start:stop]))


def page_groups(shape: Sequence[int], least: int = 1) -> list[slice]:
    """Cut a stack into groups of whole pages, of `least` pages or more. The cut depends on the shape alone."""
    step = max(least, GROUP_SAMPLES // math.prod(shape[1:]))
    return [slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step)]


def join(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Pages end to end, with no copy if they are one piece already."""
    filled = [piece for piece in pieces if len(piece)]
    return filled[0] if len(filled) == 1 else np.concatenate(pieces)
