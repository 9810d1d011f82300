"""Find the clicks of one signal: short runs of samples that something foreign was added to.

An autoregression predicts each sample from those before it. A click is a run whose refilling removes far more of
the prediction error than is usual there, and leaves the error after it as calm as before.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from restore.series.autoregression import Interpolator, fit_taps, tap_correlation
from restore.series.events import AROUND, THRESHOLD, Events, Search
from restore.series.recurrence import recurring
from restore.series.run_search import SUSPECT, filtered, raised_near_peaks, sweep
from restore.series.run_split import split_runs

_ORDER, _SAMPLES_PER_TAP = 32, 16
_SHORTEST_BLOCK, _LONGEST_BLOCK, _MARGIN = 4096, 24576, 192  # each block has taps of its own; long ones cost less
_CELL, _CELLS = 32, 7  # the usual error is the median of the medians of so many cells of so many samples
_MAD_TO_DEVIATION = 1.4826
_LEAST_SURPRISE = 0.15  # of the largest step nearby: a click is unforeseen, where a tone's edge mostly is foreseen
_TAIL_SHARE, _NORMAL_TAIL = 0.97, 2.17  # of normal errors, this share is within so many deviations
_HEAVIEST_TAILS = 1.2  # the most by which errors with heavier tails raise the threshold
_ROUNDING_NOISE = 0.5  # of a step of the recorder, so that four steps are needed where the signal rests
_PRECISION = 1e-7  # of the usual sample: the least error that counts, in a computed signal that has none
_APART = 3  # runs with fewer samples between them are one event
_MOVED, _FAINT = 2.5, 1e-3  # refilling moves a sample of a click by so many deviations, and this share of its height
_SAMPLED, _CHANGES_SAMPLED = 16, 100_000  # a block's level and range come from one sample in so many
_FLICKERS = 8  # changes of one size that show it to be the recorder's step
_SETTLED = 0.6  # a round that lowers the usual error nowhere to this share is the last
_FIRST_FITS, _ROUNDS = 3, 4
_BOLD = 2.0  # the sensitivity from which events that recur are removed too


def find_clicks(signal: np.ndarray, search: Search) -> tuple[np.ndarray, np.ndarray, int]:
    """The places of the clicks, the values to refill them with, and how many more were spared because they recur."""
    low, high = float(signal.min()), float(signal.max())
    if len(signal) < _SAMPLES_PER_TAP // 2 or low == high:
        return np.empty(0, int), np.empty(0), 0
    unit, order = max(-low, high), _order_for(len(signal))
    step, found = _rounding_step(signal) / unit, []
    for first, last in _blocks(len(signal)):
        start, stop = max(0, first - _MARGIN), min(len(signal), last + _MARGIN)
        padding = _MARGIN - (first - start), _MARGIN - (stop - last)
        samples = signal[start:stop].astype(float) / unit
        block = _Block(np.pad(samples, padding, "reflect") if any(padding) else samples, padding, order, step, search)
        block.search()
        onsets = block.onsets() - _MARGIN
        block.keep_clicks()
        places = np.flatnonzero(block.mask[_MARGIN:-_MARGIN])
        found.append(
            (first + places, block.added[places + _MARGIN], first + onsets[(onsets >= 0) & (onsets < last - first)])
        )
    places, added, onsets = map(np.concatenate, zip(*found, strict=True))
    spared = np.zeros(0, bool)
    if search.sensitivity < _BOLD and len(places):
        starts, lengths = _events(places)
        firsts, heights = np.searchsorted(places, starts), np.abs(added)
        shaped = (lengths > 2) & (np.minimum.reduceat(heights, firsts) < 0.5 * np.maximum.reduceat(heights, firsts))
        spared = recurring(signal, starts, shaped, onsets)
        is_click = ~spared[np.searchsorted(starts, places, "right") - 1]
        places, added = places[is_click], added[is_click]
    return places, signal[places] - unit * added, int(np.count_nonzero(spared))


def refill_runs(signal: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The values for a mask of a few short runs, as clicks get them."""
    values, order = [np.empty(0)], _order_for(len(signal))
    for first, last in _blocks(len(signal)):
        if mask[first:last].any():
            start = max(0, first - _MARGIN)
            samples, gaps = signal[start : last + _MARGIN].astype(float), mask[start : last + _MARGIN]
            mean, places = samples[~gaps].mean(), np.flatnonzero(gaps)
            samples = np.where(gaps, 0, samples - mean)
            taps = fit_taps(samples, order, _clear_of(places, len(samples), order))
            refilled = Interpolator(places, len(samples), order).refill(samples, taps)
            values.append(mean + refilled[first - start : last - start][mask[first:last]])
    return np.concatenate(values)


def _order_for(length: int) -> int:
    return min(max(1, length // _SAMPLES_PER_TAP), _ORDER)


def _blocks(length: int) -> Iterator[tuple[int, int]]:
    count = math.ceil(length / min(max(length / 8, _SHORTEST_BLOCK), _LONGEST_BLOCK))
    return itertools.pairwise(length * number // count for number in range(count + 1))


def _clear_of(places: np.ndarray, length: int, order: int) -> np.ndarray | None:
    """The stretches of `order` + 1 samples that hold none of the places; None if too few are left to fit taps to."""
    clear = np.ones(length + order + 1, bool)
    clear[places[:, None] + np.arange(order + 1)] = False
    return clear[order:length] if np.count_nonzero(clear[order:length]) > 4 * order else None


def _events(places: np.ndarray, apart: int = _APART) -> tuple[np.ndarray, np.ndarray]:
    """The starts and lengths of the runs at these places, with those that lie close together joined."""
    is_edge = np.ones(len(places) + 1, bool)
    is_edge[1:-1] = places[1:] - places[:-1] > apart
    return places[is_edge[:-1]], places[is_edge[1:]] - places[is_edge[:-1]] + 1


def _rounding_step(signal: np.ndarray) -> float:
    """The step in which the values were recorded: the least that several changes take, or else their last decimal."""
    places = np.flatnonzero(signal[1:] != signal[:-1])
    places = places[:: 1 + len(places) // _CHANGES_SAMPLED]
    changes = np.abs(signal[places + 1].astype(float) - signal[places])
    if np.count_nonzero(changes < 1.5 * changes.min()) > _FLICKERS:
        return float(changes.min())
    whole = (step for step in 0.1 ** np.arange(7) if np.abs(changes / step - np.rint(changes / step)).max() < 1e-3)
    return float(min(next(whole, 0.0), changes.min()))


class _Block:
    """A stretch of the signal, the `mask` of what is so far taken for its clicks, and what they `added` to it.

    `padding` counts the samples at each side that mirror an end of the signal.
    """

    def __init__(self, samples: np.ndarray, padding: tuple[int, int], order: int, step: float, search: Search) -> None:
        some = samples[::_SAMPLED]
        self._samples = self._estimate = samples - _median(some)
        self.added, self.mask = np.zeros(len(samples)), np.zeros(len(samples), bool)
        self._ends = padding[0], len(samples) - padding[1]
        self._order, self._search, self._threshold = order, search, THRESHOLD / search.sensitivity
        self._least_error = max(_ROUNDING_NOISE * step, _PRECISION * _median(np.abs(some - _median(some))), 1e-15)
        self._suspects, self._single_runs = np.empty(0, int), self.mask

    def search(self) -> None:
        """Fit the taps and choose the runs in turn, since each is better for a better other."""
        for _ in range(_FIRST_FITS):
            suspects = len(self._suspects)
            self._fit()
            if len(self._suspects) <= 1.1 * suspects:
                break
        raw_error = self._error
        for _ in range(_ROUNDS if len(self._suspects) else 0):
            self._choose_runs(raw_error)
            usual = self._usual
            self._fit()
            if (self._usual > _SETTLED * usual).all():
                break
            raw_error = filtered(self._samples, self._taps)

    def onsets(self) -> np.ndarray:
        """Where something begins that upsets the prediction, be it a click or signal."""
        return _events(np.union1d(self._suspects, np.flatnonzero(self.mask)), AROUND)[0]

    def keep_clicks(self) -> None:
        """A cluster may have taken in a kink of the signal beside a click, so its single runs are judged too."""
        differs = self.mask != self._single_runs
        self._drop_signal()
        places = np.flatnonzero(self._single_runs)
        starts = _events(places)[0]
        event = np.searchsorted(starts, places, "right") - 1
        is_new = differs.take(places[:, None] + np.arange(-_APART, _APART + 1), mode="clip").any(axis=1)
        untried = places[np.isin(event, event[is_new]) & ~np.isin(event, event[self.mask[places]])]
        if len(untried) and self._search.abrupt:
            self.mask[untried] = True
            self._refill(self.mask)
            self._drop_signal()

    def _drop_signal(self) -> None:
        """Again and again, since what is given back may show its neighbours to be signal too."""
        while not (is_click := self._are_clicks(places := np.flatnonzero(self.mask))).all():
            self.mask[places] = is_click
            if not ((np.diff(places) <= _MARGIN) & (is_click[1:] != is_click[:-1])).any():
                break
            self._refill(self.mask)

    def _fit(self) -> None:
        """Fit the taps where nothing is suspect, and measure the usual error."""
        order, size = self._order, len(self._samples)
        self._taps = fit_taps(self._estimate, order, _clear_of(self._suspects, size, order))
        self._error = filtered(self._estimate, self._taps)
        sizes = np.abs(self._error[order : size - (size - order) % _CELL]).astype(np.float32)  # which sorts faster
        cells = np.sort(sizes.reshape(-1, _CELL))[:, _CELL // 2]
        nearby = np.arange(-1, len(cells) + 1)[:, None] + np.arange(_CELLS) - _CELLS // 2
        usual = _MAD_TO_DEVIATION * np.sort(cells.take(nearby, mode="clip"))[:, _CELLS // 2].astype(float)
        usual = np.maximum(usual, np.linalg.norm(self._taps) * self._least_error)
        steps = np.abs(np.diff(self._estimate[order - 1 : order + len(sizes)])).reshape(-1, _CELL).max(axis=1)
        steps = steps.take(nearby[:, _CELLS // 2 - 1 : _CELLS // 2 + 2], mode="clip").max(axis=1)
        limits = np.maximum(min(SUSPECT, self._threshold) * usual, _LEAST_SURPRISE * steps)
        self._usual, self._limits = (values.repeat(_CELL)[_CELL - order :][:size] for values in (usual, limits))
        self._suspects = np.flatnonzero(np.abs(self._error) > self._limits)

    def _refill(self, mask: np.ndarray) -> None:
        """All the runs at once, since those that lie close together depend on each other."""
        self.mask, self._estimate = mask, self._samples
        if len(places := np.flatnonzero(mask)):
            emptied = self._samples.copy()
            emptied[places] = 0
            self._estimate = Interpolator(places, len(mask), self._order).refill(emptied, self._taps)
        self.added, self._error = self._samples - self._estimate, filtered(self._estimate, self._taps)
        self._suspects = np.flatnonzero(np.abs(self._error) > self._limits)

    def _choose_runs(self, raw_error: np.ndarray) -> None:
        """One at a time, and then together where they form a cluster with each other or with what is still suspect."""
        taps, longest = self._taps, self._search.longest
        widest = 2 * (longest + AROUND)
        coupling = linalg.toeplitz(np.append(tap_correlation(taps), np.zeros(widest))[:widest])
        whitening = linalg.lapack.dtrtri(np.linalg.cholesky(coupling + 1e-13 * coupling[0, 0] * np.eye(widest)).T)[0].T
        notable, one_run = raised_near_peaks(self._usual, raw_error), whitening[:longest, :longest].copy()
        sweep(self.added, self._error, self._usual, notable, self._limits, taps, one_run, self._threshold)
        self._single_runs = self.added != 0
        places = np.flatnonzero(self._single_runs | (np.abs(self._error) > self._limits))
        starts, lengths = _events(places, AROUND)
        wanted = np.logical_or.reduceat(self._single_runs[places], np.searchsorted(places, starts))
        starts, lengths = starts - _APART, lengths + 2 * _APART
        wanted &= (lengths <= widest) & (starts >= 0) & (starts + lengths + self._order < len(self.mask))
        split_runs(self.added, self._error, self._usual, taps, whitening, starts[wanted], lengths[wanted])
        self._refill(self.added != 0)

    def _are_clicks(self, places: np.ndarray) -> np.ndarray:
        """For each of these places, whether its event is a click, and it is a part of that which refilling moves."""
        if not len(places):
            return np.empty(0, bool)
        starts, lengths = _events(places)
        events = Events(starts, lengths, self._estimate, self.added, self._error, self._usual, self._taps, self._search)
        deviations = np.sort(np.abs(self._error[::3]) / self._usual[::3])
        tails = min(deviations[int(_TAIL_SHARE * len(deviations))] / _NORMAL_TAIL, _HEAVIEST_TAILS)
        some = self._estimate[self._ends[0] : self._ends[1] : 3]
        signal_range = min(np.ptp(some), np.ptp(some - np.linspace(some[0], some[-1], len(some))))  # without its drift
        at_an_end = (starts <= self._ends[0]) | (starts + lengths >= self._ends[1])
        is_click = events.stand_out(tails) & events.look_like_clicks(signal_range, at_an_end)
        is_click |= (starts < _MARGIN // 2) | (starts > len(self.mask) - _MARGIN // 2)  # another block judges these
        event = np.searchsorted(starts, places, "right") - 1
        first, last, is_mixed = (values[event] for values in events.cores())
        is_moved = np.abs(self.added[places]) > np.maximum(_MOVED * self._usual[places], _FAINT * events.heights[event])
        return is_moved & np.where(is_mixed, (places >= first) & (places <= last), is_click[event])


def _median(values: np.ndarray) -> float:
    return float(np.sort(values)[len(values) // 2])
