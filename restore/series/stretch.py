"""The search for clicks in one signal, stretch by stretch.

An autoregression predicts each sample from those before it. A click is a run whose refilling removes far more of
the prediction error than is usual there, and leaves the error after it as calm as before.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from restore.results import Effort
from restore.series.autoregression import (
    MARGIN,
    Interpolator,
    clear_of,
    fit_taps,
    order_for,
    power_at_cutoff,
    stretches,
    tap_correlation,
)
from restore.series.events import AROUND, THRESHOLD, Events, Search
from restore.series.run_search import SUSPECT, filtered, raised_near_peaks, split_runs, steepest_steps, sweep
from restore.series.runs import APART, joined_runs, mask_of, run_numbers

_CELL, _CELLS = 32, 7  # the usual error is the median of the medians of so many cells of so many samples
MAD_TO_DEVIATION = 1.4826
_LEAST_SURPRISE = 0.15  # of the largest step nearby: a click is unforeseen, where a tone's edge mostly is foreseen
_TAIL_SHARE, _NORMAL_TAIL = 0.97, 2.17  # of normal errors, this share is within so many deviations
_HEAVIEST_TAILS = 1.2  # the most by which errors with heavier tails raise the threshold
_ROUNDING_NOISE = 0.5  # of a step of the recorder, so that four steps are needed where the signal rests
_PRECISION = 1e-7  # of the usual sample: the least error that counts, in a computed signal that has none
_MOVED, _FAINT = 2.5, 1e-3  # refilling moves a sample of a click by so many deviations, and this share of its height
_SAMPLED = 16  # a block's level comes from one sample in so many
_SETTLED, _UNSETTLED_SHARE = 0.6, 0.02  # the last round lowers the usual error so far in so little of the block
_FIRST_FITS, _ROUNDS = 3, 4
_GROWING = 1.1  # a fit is done again if it finds so many times more suspects
_NOISE, _CRACKLE = 3.5, 1.5  # deviations that noise reaches, and those beyond it that make crackle
_FUSED = 6  # runs of crackle with fewer samples between them are refilled as one
_CHANGES_SAMPLED = 100_000
_FLICKERS = 8  # changes of one size that show it to be the recorder's step
_FEWEST_SAMPLES = 8


@dataclass(frozen=True)
class Found:
    """Along a `signal`: what events `added` to it, its prediction error with and without that, the `usual` error."""

    signal: np.ndarray
    added: np.ndarray
    raw_error: np.ndarray
    error: np.ndarray
    usual: np.ndarray


class Searched:
    """A signal in which every run that upsets the prediction has been refilled."""

    def __init__(self, signal: np.ndarray, search: Search) -> None:
        self.signal, self._unit, self.effort = signal, np.abs(signal).max(initial=0), Effort()
        self._stretches: list[Stretch] = []
        if len(signal) < _FEWEST_SAMPLES or signal.min() == signal.max():
            return
        step, order = _rounding_step(signal) / self._unit, order_for(len(signal))
        floor = 0.0 if search.abrupt else power_at_cutoff(signal / self._unit)
        for first, last in stretches(len(signal)):
            start, stop = max(0, first - MARGIN), min(len(signal), last + MARGIN)
            padding = MARGIN - (first - start), MARGIN - (stop - last)
            samples = _mirrored(_mirrored(signal[start:stop] / self._unit, padding[0])[::-1], padding[1])[::-1]
            self._stretches.append(Stretch(np.ascontiguousarray(samples), padding, order, step, search, floor))
            self.effort = self.effort.beside(self._stretches[-1].search())

    def copy(self) -> "Searched":
        other = copy(self)
        other._stretches = list(map(copy, self._stretches))
        return other

    def take_crackle(self, sensitivity: float) -> None:
        for stretch in self._stretches:
            stretch.take_crackle(sensitivity)

    def added(self) -> np.ndarray:
        return self._joined([stretch.moved() for stretch in self._stretches])

    def found(self) -> Found:
        error = self._joined([stretch.error() for stretch in self._stretches])
        return Found(self.signal, self.added(), self._raw_error, error, self._usual)

    @cached_property
    def _raw_error(self) -> np.ndarray:
        return self._joined([filtered(stretch.samples, stretch.taps) for stretch in self._stretches])

    @cached_property
    def _usual(self) -> np.ndarray:
        return self._joined([stretch.usual for stretch in self._stretches])

    def keep_clicks(self) -> None:
        """Give back the events that have not the shape of a click."""
        for stretch in self._stretches:
            stretch.keep_clicks()

    def _joined(self, parts: list[np.ndarray]) -> np.ndarray:
        if not parts:
            return np.zeros(len(self.signal))
        joined = np.concatenate([part[MARGIN:-MARGIN] for part in parts])
        joined *= self._unit
        return joined


class Stretch:
    """A stretch of the signal, the `mask` of what is so far taken for its clicks, and what they `added` to it.

    `padding` counts the samples at each side that mirror an end of the signal.
    """

    def __init__(
        self, samples: np.ndarray, padding: tuple[int, int], order: int, step: float, search: Search, floor: float
    ) -> None:
        some = samples[::_SAMPLED]
        self.samples = self._estimate = samples - _median(some)
        self.added, self.mask = np.zeros(len(samples)), np.zeros(len(samples), bool)
        self._ends = padding[0], len(samples) - padding[1]
        self._floor = floor
        self._order, self._search, self._threshold = order, search, THRESHOLD / search.sensitivity
        self._least_error = max(_ROUNDING_NOISE * step, _PRECISION * _median(np.abs(some - _median(some))), 1e-15)
        self._suspects, self._single_runs = np.empty(0, int), self.mask

    def search(self) -> Effort:
        """Fit the taps and choose the runs in turn, since each is better for a better other."""
        for _ in range(_FIRST_FITS):
            suspects = len(self._suspects)
            self._fit()
            if len(self._suspects) <= _GROWING * suspects:
                break
        raw_error = self._error
        if not len(self._suspects):
            return Effort()
        for rounds in range(1, _ROUNDS + 1):
            self._choose_runs(raw_error)
            usual = self.usual
            self._fit()
            if np.mean(self.usual < _SETTLED * usual) < _UNSETTLED_SHARE:
                return Effort(rounds, rounds)
            raw_error = filtered(self.samples, self.taps)
        return Effort(_ROUNDS, _ROUNDS, converged=False)

    def take_crackle(self, sensitivity: float) -> None:
        """Refill whatever still upsets the prediction from either side: faint ticks, and the ringing of loud ones."""
        limits = (_NOISE + _CRACKLE / sensitivity) * self.usual
        both_sides = filtered(self._error, self.taps[::-1] / np.linalg.norm(self.taps))[self._order :]
        is_crackle = np.abs(self._error) > limits
        is_crackle[: -self._order] |= np.abs(both_sides) > limits[: -self._order]
        if len(places := 2 * self._order + np.flatnonzero(is_crackle[2 * self._order : -2 * self._order])):
            starts, lengths = joined_runs(np.union1d(places, np.flatnonzero(self.mask)), _FUSED)
            is_new = np.searchsorted(places, starts + lengths) > np.searchsorted(places, starts)
            is_new &= lengths <= 3 * self._search.longest
            self._refill(self.mask | mask_of(starts[is_new] - 1, lengths[is_new] + 2, len(limits)))

    def moved(self) -> np.ndarray:
        """`added`, but only where it is more than the error of its own estimate."""
        moved, places = np.zeros(len(self.mask)), np.flatnonzero(self.mask)
        places = places[np.abs(self.added[places]) > self.usual[places]]
        moved[places] = self.added[places]
        return moved

    def error(self) -> np.ndarray:
        """The prediction error without what is on the mask."""
        is_stale = np.count_nonzero(self.added != 0) > np.count_nonzero(self.mask)
        return filtered(self.samples - self.added * self.mask, self.taps) if is_stale else self._error

    def keep_clicks(self) -> None:
        """A cluster may have taken in a kink of the signal beside a click, so its single runs are judged too.

        Sound is spared this: it would gain few clicks, and lose some drum hits.
        """
        differs = self.mask != self._single_runs
        self._drop_signal()
        if not self._search.abrupt:
            return
        places = np.flatnonzero(self._single_runs)
        starts = joined_runs(places)[0]
        event = run_numbers(starts, places)
        is_new = differs.take(places[:, None] + np.arange(-APART, APART + 1), mode="clip").any(axis=1)
        untried = places[np.isin(event, event[is_new]) & ~np.isin(event, event[self.mask[places]])]
        if len(untried):
            self.mask[untried] = True
            self._refill(self.mask)
            self._drop_signal()

    def _drop_signal(self) -> None:
        """Again and again, since what is given back may show its neighbours to be signal too."""
        while not (is_click := self._are_clicks(places := np.flatnonzero(self.mask))).all():
            self.mask[places] = is_click
            if not ((np.diff(places) <= MARGIN) & (is_click[1:] != is_click[:-1])).any():
                break
            self._refill(self.mask)

    def _fit(self) -> None:
        """Fit the taps where nothing is suspect, and measure the usual error."""
        order, size = self._order, len(self.samples)
        self.taps = fit_taps(self._estimate, order, clear_of(self._suspects, size, order), self._floor)
        self._error = filtered(self._estimate, self.taps)
        sizes = np.abs(self._error[order : size - (size - order) % _CELL]).astype(np.float32)  # which sorts faster
        cells = np.sort(sizes.reshape(-1, _CELL))[:, _CELL // 2]
        nearby = np.arange(-1, len(cells) + 1)[:, None] + np.arange(_CELLS) - _CELLS // 2
        usual = MAD_TO_DEVIATION * np.sort(cells.take(nearby, mode="clip"))[:, _CELLS // 2].astype(float)
        usual = np.maximum(usual, np.linalg.norm(self.taps) * self._least_error)
        steps = steepest_steps(self._estimate[order - 1 : order + len(sizes)], _CELL)
        steps = steps.take(nearby[:, _CELLS // 2 - 1 : _CELLS // 2 + 2], mode="clip").max(axis=1)
        limits = np.maximum(min(SUSPECT, self._threshold) * usual, _LEAST_SURPRISE * steps)
        self.usual, self._limits = (values.repeat(_CELL)[_CELL - order :][:size] for values in (usual, limits))
        self._suspects = np.flatnonzero(np.abs(self._error) > self._limits)

    def _refill(self, mask: np.ndarray) -> None:
        """All the runs at once, since those that lie close together depend on each other."""
        self.mask, self._estimate = mask, self.samples
        if len(places := np.flatnonzero(mask)):
            emptied = self.samples.copy()
            emptied[places] = 0
            self._estimate = Interpolator(places, len(mask), self._order).refill(emptied, self.taps)
        self.added, self._error = self.samples - self._estimate, filtered(self._estimate, self.taps)
        self._suspects = np.flatnonzero(np.abs(self._error) > self._limits)

    def _choose_runs(self, raw_error: np.ndarray) -> None:
        """One at a time, and then together where they form a cluster with each other or with what is still suspect."""
        taps, longest = self.taps, self._search.longest
        widest = 2 * (longest + AROUND)
        coupling = linalg.toeplitz(np.append(tap_correlation(taps), np.zeros(widest))[:widest])
        whitening = linalg.lapack.dtrtri(np.linalg.cholesky(coupling + 1e-13 * coupling[0, 0] * np.eye(widest)).T)[0].T
        notable, one_run = raised_near_peaks(self.usual, raw_error), whitening[:longest, :longest].copy()
        sweep(self.added, self._error, self.usual, notable, self._limits, taps, one_run, self._threshold)
        self._single_runs = self.added != 0
        places = np.flatnonzero(self._single_runs | (np.abs(self._error) > self._limits))
        starts, lengths = joined_runs(places, AROUND)
        wanted = np.logical_or.reduceat(self._single_runs[places], np.searchsorted(places, starts))
        starts, lengths = starts - APART, lengths + 2 * APART
        wanted &= (lengths <= widest) & (starts >= 0) & (starts + lengths + self._order < len(self.mask))
        split_runs(self.added, self._error, self.usual, taps, whitening, starts[wanted], lengths[wanted])
        self._refill(self.added != 0)

    def _are_clicks(self, places: np.ndarray) -> np.ndarray:
        """For each of these places, whether its event is a click, and it is a part of that which refilling moves."""
        if not len(places):
            return np.empty(0, bool)
        starts, lengths = joined_runs(places)
        events = Events(starts, lengths, self._estimate, self.added, self._error, self.usual, self.taps, self._search)
        deviations = np.sort(np.abs(self._error[::3]) / self.usual[::3])
        tails = min(deviations[int(_TAIL_SHARE * len(deviations))] / _NORMAL_TAIL, _HEAVIEST_TAILS)
        some = self._estimate[self._ends[0] : self._ends[1] : 3]
        signal_range = min(np.ptp(some), np.ptp(some - np.linspace(some[0], some[-1], len(some))))  # without its drift
        at_an_end = (starts <= self._ends[0]) | (starts + lengths >= self._ends[1])
        is_click = events.stand_out(tails) & events.look_like_clicks(signal_range, at_an_end)
        is_click |= (starts < MARGIN // 2) | (starts > len(self.mask) - MARGIN // 2)  # another block judges these
        event = run_numbers(starts, places)
        first, last, is_mixed = (values[event] for values in events.cores())
        is_moved = np.abs(self.added[places]) > np.maximum(_MOVED * self.usual[places], _FAINT * events.heights[event])
        return is_moved & np.where(is_mixed, (places >= first) & (places <= last), is_click[event])


def _median(values: np.ndarray) -> float:
    return float(np.sort(values)[len(values) // 2])


def _mirrored(samples: np.ndarray, count: int) -> np.ndarray:
    """With a mirror image of its start before it: upside down on a smooth slope, which would else get a kink."""
    if not count:
        return samples
    steps = np.diff(samples[:5])
    if np.abs(np.diff(steps)).max() < 0.5 * np.abs(steps).min():
        return np.pad(samples, (count, 0), "reflect", reflect_type="odd")
    return np.pad(samples, (count, 0), "reflect")


def _rounding_step(signal: np.ndarray) -> float:
    """The step in which the values were recorded: the least that several changes take, or else their last decimal."""
    places = np.flatnonzero(signal[1:] != signal[:-1])
    places = places[:: 1 + len(places) // _CHANGES_SAMPLED]
    changes = np.abs(signal[places + 1].astype(float) - signal[places])
    if np.count_nonzero(changes < 1.5 * changes.min()) > _FLICKERS:
        return float(changes.min())
    whole = (step for step in 0.1 ** np.arange(7) if np.abs(changes / step - np.rint(changes / step)).max() < 1e-3)
    return float(min(next(whole, 0.0), changes.min()))
