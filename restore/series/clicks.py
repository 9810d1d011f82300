"""Find the clicks of one signal: short runs of samples that something foreign was added to.

An autoregression predicts each sample from those before it. A click is a run whose refilling removes far more of
the prediction error than is usual there, and leaves the error after it as calm as before.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from restore.series.autoregression import Interpolator, clear_of, fit_taps
from restore.series.block import MARGIN, Block
from restore.series.events import Search
from restore.series.recurrence import recurring
from restore.series.runs import joined_runs, run_numbers

_ORDER, _SAMPLES_PER_TAP = 32, 16
_SHORTEST_BLOCK, _LONGEST_BLOCK = 4096, 24576  # each block has taps of its own; long ones cost less
_CHANGES_SAMPLED = 100_000
_FLICKERS = 8  # changes of one size that show it to be the recorder's step
_BOLD = 2.0  # the sensitivity from which events that recur are removed too


def find_clicks(signal: np.ndarray, search: Search) -> tuple[np.ndarray, np.ndarray, int]:
    """The places of the clicks, the values to refill them with, and how many more were spared because they recur."""
    low, high = float(signal.min()), float(signal.max())
    if len(signal) < _SAMPLES_PER_TAP // 2 or low == high:
        return np.empty(0, int), np.empty(0), 0
    unit, order = max(-low, high), _order_for(len(signal))
    step, found = _rounding_step(signal) / unit, []
    for first, last in _blocks(len(signal)):
        start, stop = max(0, first - MARGIN), min(len(signal), last + MARGIN)
        padding = MARGIN - (first - start), MARGIN - (stop - last)
        samples = signal[start:stop].astype(float) / unit
        samples = _mirrored(_mirrored(samples, padding[0])[::-1], padding[1])[::-1]
        block = Block(np.ascontiguousarray(samples), padding, order, step, search)
        block.search()
        onsets = block.onsets() - MARGIN
        block.keep_clicks()
        places = np.flatnonzero(block.mask[MARGIN:-MARGIN])
        found.append(
            (first + places, block.added[places + MARGIN], first + onsets[(onsets >= 0) & (onsets < last - first)])
        )
    places, added, onsets = map(np.concatenate, zip(*found, strict=True))
    spared = np.zeros(0, bool)
    if search.sensitivity < _BOLD and len(places):
        starts, lengths = joined_runs(places)
        firsts, heights = np.searchsorted(places, starts), np.abs(added)
        shaped = (lengths > 2) & (np.minimum.reduceat(heights, firsts) < 0.5 * np.maximum.reduceat(heights, firsts))
        spared = recurring(signal, starts, shaped, onsets)
        is_click = ~spared[run_numbers(starts, places)]
        places, added = places[is_click], added[is_click]
    return places, signal[places] - unit * added, int(np.count_nonzero(spared))


def refill_runs(signal: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The values for a mask of a few short runs, as clicks get them."""
    values, order = [np.empty(0)], _order_for(len(signal))
    for first, last in _blocks(len(signal)):
        if mask[first:last].any():
            start = max(0, first - MARGIN)
            samples, gaps = signal[start : last + MARGIN].astype(float), mask[start : last + MARGIN]
            mean, places = samples[~gaps].mean(), np.flatnonzero(gaps)
            samples = np.where(gaps, 0, samples - mean)
            taps = fit_taps(samples, order, clear_of(places, len(samples), order))
            refilled = Interpolator(places, len(samples), order).refill(samples, taps)
            values.append(mean + refilled[first - start : last - start][mask[first:last]])
    return np.concatenate(values)


def _mirrored(samples: np.ndarray, count: int) -> np.ndarray:
    """With a mirror image of its start before it: upside down on a smooth slope, which would else get a kink."""
    if not count:
        return samples
    steps = np.diff(samples[:5])
    if np.abs(np.diff(steps)).max() < 0.5 * np.abs(steps).min():
        return np.pad(samples, (count, 0), "reflect", reflect_type="odd")
    return np.pad(samples, (count, 0), "reflect")


def _order_for(length: int) -> int:
    return min(max(1, length // _SAMPLES_PER_TAP), _ORDER)


def _blocks(length: int) -> Iterator[tuple[int, int]]:
    count = math.ceil(length / min(max(length / 8, _SHORTEST_BLOCK), _LONGEST_BLOCK))
    return itertools.pairwise(length * number // count for number in range(count + 1))


def _rounding_step(signal: np.ndarray) -> float:
    """The step in which the values were recorded: the least that several changes take, or else their last decimal."""
    places = np.flatnonzero(signal[1:] != signal[:-1])
    places = places[:: 1 + len(places) // _CHANGES_SAMPLED]
    changes = np.abs(signal[places + 1].astype(float) - signal[places])
    if np.count_nonzero(changes < 1.5 * changes.min()) > _FLICKERS:
        return float(changes.min())
    whole = (step for step in 0.1 ** np.arange(7) if np.abs(changes / step - np.rint(changes / step)).max() < 1e-3)
    return float(min(next(whole, 0.0), changes.min()))
