"""Plateaus and bursts in a log, which are too long or too dense for the search for single clicks.

They are the outliers of a Hampel filter (Pearson and others, 2016, doi:10.1186/s13634-016-0383-6) that the signal
jumps into and out of. A true peak, which the filter alone would cut off, rises and falls by degrees.
"""

import numpy as np
from scipy import ndimage

from restore.series.events import Search
from restore.series.runs import mask_of, runs_of
from restore.series.stretch import MAD_TO_DEVIATION

_WIDTHS = (7, 25, 101)  # of the running medians; each finds plateaus of under half its width
_SPREAD_WIDTH = 201  # samples from which the usual step is taken
_JUMP = 6.0  # deviations of the usual step
_SHEER = 0.6  # of a run's median height, it rises in one step, and falls in one
_SUDDEN = 3.0  # each of those steps over the next one outwards


def without_plateaus(signal: np.ndarray, search: Search) -> np.ndarray:
    """A copy with straight lines in their place."""
    steps, calmed = np.abs(np.diff(signal)), signal.copy()
    if len(signal) < _WIDTHS[0] or not steps.any():
        return calmed
    usual = MAD_TO_DEVIATION * ndimage.median_filter(steps, _SPREAD_WIDTH, mode="mirror")
    least = _JUMP / search.sensitivity * np.pad(np.maximum(usual, np.median(steps) or steps.mean()), (1, 0), "edge")
    mask = np.zeros(len(signal), bool)
    for width in _WIDTHS:
        above = calmed - ndimage.median_filter(calmed, width, mode="mirror")
        for sign in {"both": (1, -1), "bright": (1,), "dark": (-1,)}[search.polarity]:
            mask |= _cut_out(sign * calmed, sign * above, least)
        calmed[mask] = np.interp(np.flatnonzero(mask), np.flatnonzero(~mask), signal[~mask])
    return calmed


def _cut_out(signal: np.ndarray, above: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The runs that stand `above` their surroundings, and have a sheer edge on each side."""
    starts, lengths = runs_of(above > least / 2)
    inside = (starts > 0) & (starts + lengths < len(signal))
    starts, ends = starts[inside], (starts + lengths)[inside]
    if not len(starts):
        return np.zeros(len(signal), bool)
    heights = np.add.reduceat(above, np.column_stack([starts, ends]).ravel())[::2] / (ends - starts)
    jumps = np.minimum(signal[starts] - signal[starts - 1], signal[ends - 1] - signal[ends])
    before, after = signal.take(starts - 2, mode="clip"), signal.take(ends + 1, mode="clip")
    slopes = np.maximum(signal[starts - 1] - before, signal[ends] - after)
    is_cut = jumps > np.maximum.reduce([least[starts], _SHEER * heights, _SUDDEN * slopes])
    return mask_of(starts[is_cut], (ends - starts)[is_cut], len(signal))
