"""Recorded signals as the kinds of damage see them: in blocks, so that a long sound is never held whole."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from restore.errors import RestoreError
from restore.missing import find_gaps
from restore.options import Options
from restore.origin import Origin
from restore.results import Effort
from restore.series.autoregression import refill_runs
from restore.series.columns import likely_markers, rounded
from restore.series.runs import runs_of

_LOWEST_AUDIO_RATE = 8000  # a telephone's; a slower WAV file is from an instrument, such as a heart monitor
_BLOCK, _CONTEXT = 1 << 19, 1 << 13  # a sound's samples that are worked on at once, and those seen on each side
_SPARSE, _SHORT_RUN = 0.03, 48  # a sound's gaps are refilled as clicks are, up to this share and this length


@dataclass
class Block:
    """Some rows of the signals, from `start` on. Those outside `own` are only there to be seen."""

    start: int
    own: slice
    samples: np.ndarray
    holes: np.ndarray
    nodata: np.ndarray
    times: np.ndarray | None
    is_sound: bool

    @cached_property
    def gaps(self) -> np.ndarray:
        return self.holes | self.nodata

    def whole(self, channel: int) -> np.ndarray:
        """A channel in floating point, with estimates in its gaps."""
        signal, gaps = self.samples[:, channel].astype(float), self.gaps[:, channel]
        if gaps.all():
            return np.zeros(len(signal))
        if gaps.any():
            self.fill(signal, gaps, gaps)
        return signal

    def fill(self, signal: np.ndarray, gaps: np.ndarray, wanted: np.ndarray) -> Effort:
        """Fill, in place, those `gaps` of one channel that are `wanted`."""
        if self.is_sound and gaps.mean() <= _SPARSE and runs_of(gaps)[1].max() <= _SHORT_RUN:
            signal[wanted] = rounded(refill_runs(signal, gaps)[wanted[gaps]], signal.dtype)
            return Effort()
        from restore.series.gaps import fill_signal

        fit = fill_signal(signal, gaps, wanted, self.times)
        return Effort(fit.iterations, converged=fit.converged)


class Signals:
    """`samples` has a signal in each column. It is an array, or anything that gives one for a slice of rows."""

    def __init__(self, samples: Any, options: Options, origin: Origin, estimate: bool) -> None:
        if samples.dtype.kind not in "iuf":
            raise RestoreError(f"its values are {samples.dtype.name}. Clicks are found only in real numbers.")
        self.samples, self.options, self.origin = samples, options, origin
        self.estimate = estimate
        self.bounds = origin.bounds
        if self.bounds is None and samples.dtype.kind in "iu":
            self.bounds = np.iinfo(samples.dtype).min, np.iinfo(samples.dtype).max
        self.length, self.channels = samples.shape
        self.is_sound = (origin.rate or 0) >= _LOWEST_AUDIO_RATE
        self.count = 1 if origin.rate is None else max(1, math.ceil(self.length / _BLOCK))
        self.notices: list[str] = []
        self.repairs: list[Callable[[Block], object]] = []
        """Made in each block as it is read, so that one kind of damage does not hide the next from its study."""

    def blocks(self) -> Iterator[Block]:
        """Consecutive blocks, read anew at each call. Only a sound file has several."""
        context = max(_CONTEXT, (self.options.max_hole or 0) + 1)
        for first, last in itertools.pairwise(self.length * number // self.count for number in range(self.count + 1)):
            rows = slice(max(0, first - context), min(self.length, last + context))
            samples, absent, times = np.array(self.samples[rows]), self.origin.absent, self.origin.times
            absent = None if absent is None else np.broadcast_to(absent, self.samples.shape)[rows]
            none = np.zeros(samples.shape, bool)
            nodata, holes = (none if mask is None else mask for mask in find_gaps(samples, self.options, absent))
            if self.origin.rate is None:
                self.notices = []
                nodata = nodata | likely_markers(samples, holes | nodata, self.notices)
            own = slice(first - rows.start, last - rows.start)
            times = None if times is None else times[rows]
            block = Block(rows.start, own, samples, holes, nodata, times, self.is_sound)
            for repair in self.repairs:
                repair(block)
            yield block
