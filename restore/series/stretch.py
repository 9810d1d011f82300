"""The search for clicks in one stretch of a signal, which has an autoregression of its own."""

import numpy as np
from scipy import linalg

from restore.series.autoregression import MARGIN, Interpolator, clear_of, fit_taps, tap_correlation
from restore.series.events import AROUND, THRESHOLD, Events, Search
from restore.series.run_search import SUSPECT, filtered, raised_near_peaks, split_runs, sweep
from restore.series.runs import APART, joined_runs, run_numbers

_CELL, _CELLS = 32, 7  # the usual error is the median of the medians of so many cells of so many samples
_MAD_TO_DEVIATION = 1.4826
_LEAST_SURPRISE = 0.15  # of the largest step nearby: a click is unforeseen, where a tone's edge mostly is foreseen
_TAIL_SHARE, _NORMAL_TAIL = 0.97, 2.17  # of normal errors, this share is within so many deviations
_HEAVIEST_TAILS = 1.2  # the most by which errors with heavier tails raise the threshold
_ROUNDING_NOISE = 0.5  # of a step of the recorder, so that four steps are needed where the signal rests
_PRECISION = 1e-7  # of the usual sample: the least error that counts, in a computed signal that has none
_MOVED, _FAINT = 2.5, 1e-3  # refilling moves a sample of a click by so many deviations, and this share of its height
_SAMPLED = 16  # a block's level comes from one sample in so many
_SETTLED, _UNSETTLED_SHARE = 0.6, 0.02  # the last round lowers the usual error so far in so little of the block
_FIRST_FITS, _ROUNDS = 3, 4


class Stretch:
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
            if np.mean(self._usual < _SETTLED * usual) < _UNSETTLED_SHARE:
                break
            raw_error = filtered(self._samples, self._taps)

    def onsets(self) -> np.ndarray:
        """Where something begins that upsets the prediction, be it a click or signal."""
        return joined_runs(np.union1d(self._suspects, np.flatnonzero(self.mask)), AROUND)[0]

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
        order, size = self._order, len(self._samples)
        self._taps = fit_taps(self._estimate, order, clear_of(self._suspects, size, order))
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
        starts, lengths = joined_runs(places, AROUND)
        wanted = np.logical_or.reduceat(self._single_runs[places], np.searchsorted(places, starts))
        starts, lengths = starts - APART, lengths + 2 * APART
        wanted &= (lengths <= widest) & (starts >= 0) & (starts + lengths + self._order < len(self.mask))
        split_runs(self.added, self._error, self._usual, taps, whitening, starts[wanted], lengths[wanted])
        self._refill(self.added != 0)

    def _are_clicks(self, places: np.ndarray) -> np.ndarray:
        """For each of these places, whether its event is a click, and it is a part of that which refilling moves."""
        if not len(places):
            return np.empty(0, bool)
        starts, lengths = joined_runs(places)
        events = Events(starts, lengths, self._estimate, self.added, self._error, self._usual, self._taps, self._search)
        deviations = np.sort(np.abs(self._error[::3]) / self._usual[::3])
        tails = min(deviations[int(_TAIL_SHARE * len(deviations))] / _NORMAL_TAIL, _HEAVIEST_TAILS)
        some = self._estimate[self._ends[0] : self._ends[1] : 3]
        signal_range = min(np.ptp(some), np.ptp(some - np.linspace(some[0], some[-1], len(some))))  # without its drift
        at_an_end = (starts <= self._ends[0]) | (starts + lengths >= self._ends[1])
        is_click = events.stand_out(tails) & events.look_like_clicks(signal_range, at_an_end)
        is_click |= (starts < MARGIN // 2) | (starts > len(self.mask) - MARGIN // 2)  # another block judges these
        event = run_numbers(starts, places)
        first, last, is_mixed = (values[event] for values in events.cores())
        is_moved = np.abs(self.added[places]) > np.maximum(_MOVED * self._usual[places], _FAINT * events.heights[event])
        return is_moved & np.where(is_mixed, (places >= first) & (places <= last), is_click[event])


def _median(values: np.ndarray) -> float:
    return float(np.sort(values)[len(values) // 2])
