"""Find the clicks of one signal: short runs of samples that something foreign was added to.

An autoregression predicts each sample from those before it. A click is a run whose refilling removes far more of
the prediction error than is usual there, and leaves the error after it as calm as before.
"""

import math
from dataclasses import replace

import numpy as np

from restore.results import Verdict
from restore.series.autoregression import MARGIN, order_for, stretches
from restore.series.events import Search
from restore.series.kinds import Patch, Study
from restore.series.recurrence import recurring
from restore.series.runs import joined_runs, run_numbers
from restore.series.signals import Block, Signals
from restore.series.stretch import Stretch

_LONGEST_IN_SOUND, _MOST_SAMPLES = 0.00075, 48  # seconds that a click lasts, and the most samples at any rate
_FEWEST_SAMPLES = 8
_CHANGES_SAMPLED = 100_000
_FLICKERS = 8  # changes of one size that show it to be the recorder's step
_BOLD = 2.0  # the sensitivity from which events that recur are removed too


def study(signals: Signals, asked: bool) -> Study:
    search, notices = Search(signals.options.sensitivity, signals.options.polarity, spares=not asked), []
    if signals.is_sound:
        longest = np.clip((signals.origin.rate or 0) * _LONGEST_IN_SOUND, search.longest, _MOST_SAMPLES)
        search = replace(search, longest=int(longest), abrupt=False)

    def repair(block: Block, channel: int) -> Patch:
        # A fill is calmer than the signal, so the usual error comes out too low.
        calmer = math.sqrt(1 - block.gaps[:, channel].mean())
        places, values, spared = find_clicks(
            block.whole(channel), replace(search, sensitivity=search.sensitivity * calmer)
        )
        if spared >= 3:
            notices.append(f"{spared:,} spikes recur like a beat, so they were kept. --sensitivity 2 removes them.")
        return Patch(places, values)

    return Study([Verdict.CERTAIN] * signals.channels, repair, notices)


def find_clicks(signal: np.ndarray, search: Search) -> tuple[np.ndarray, np.ndarray, int]:
    """The places of the clicks, the values to refill them with, and how many more were spared because they recur."""
    low, high = float(signal.min()), float(signal.max())
    if len(signal) < _FEWEST_SAMPLES or low == high:
        return np.empty(0, int), np.empty(0), 0
    unit, order = max(-low, high), order_for(len(signal))
    step, found = _rounding_step(signal) / unit, []
    for first, last in stretches(len(signal)):
        start, stop = max(0, first - MARGIN), min(len(signal), last + MARGIN)
        padding = MARGIN - (first - start), MARGIN - (stop - last)
        samples = signal[start:stop].astype(float) / unit
        samples = _mirrored(_mirrored(samples, padding[0])[::-1], padding[1])[::-1]
        block = Stretch(np.ascontiguousarray(samples), padding, order, step, search)
        block.search()
        onsets = block.onsets() - MARGIN
        block.keep_clicks()
        places = np.flatnonzero(block.mask[MARGIN:-MARGIN])
        found.append(
            (first + places, block.added[places + MARGIN], first + onsets[(onsets >= 0) & (onsets < last - first)])
        )
    places, added, onsets = map(np.concatenate, zip(*found, strict=True))
    spared = np.zeros(0, bool)
    if search.spares and search.sensitivity < _BOLD and len(places):
        starts, lengths = joined_runs(places)
        firsts, heights = np.searchsorted(places, starts), np.abs(added)
        shaped = (lengths > 2) & (np.minimum.reduceat(heights, firsts) < 0.5 * np.maximum.reduceat(heights, firsts))
        spared = recurring(signal, starts, shaped, onsets)
        is_click = ~spared[run_numbers(starts, places)]
        places, added = places[is_click], added[is_click]
    return places, signal[places] - unit * added, int(np.count_nonzero(spared))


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
