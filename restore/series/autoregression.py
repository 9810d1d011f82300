"""Autoregression: predict each sample from its neighbours, and fill in samples so that the prediction error is least.

A model is its `taps`, the filter (1, a₁, …, aₚ) that turns a signal into its prediction error; p is its order. The
interpolation is that of Janssen, Veldhuis and Vries (1986), doi:10.1109/TASSP.1986.1164824.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import lapack

from restore.series.runs import edges_of, runs_of

MARGIN = 192  # samples on each side that a stretch sees, but does not judge
_ORDER, _SAMPLES_PER_TAP = 32, 16
_SHORTEST_STRETCH, _LONGEST_STRETCH = 4096, 24576  # each stretch has taps of its own; long ones cost less
_TAPS_PER_GAP, _LONG_ORDERS = 3, (384, 768)  # Janssen's three taps for each missing sample, within these bounds
_CONTEXT = 6  # orders on each side of a long run
_FRAME, _EDGE, _CLIFF = 256, 8, 300.0  # at a cutoff, a spectrum of so many samples falls within 8 bins by 25 dB
_BELOW = 0.1  # of the power just below it
_FIT_RIDGE = 1e-11  # as a share of the power: white noise 110 dB down, without which a pure tone is singular
_FILL_RIDGE = 1e-14  # as a share of the diagonal: just above the rounding of a Cholesky factorisation


def order_for(length: int) -> int:
    return min(max(1, length // _SAMPLES_PER_TAP), _ORDER)


def stretches(length: int) -> Iterator[tuple[int, int]]:
    count = math.ceil(length / min(max(length / 8, _SHORTEST_STRETCH), _LONGEST_STRETCH))
    return itertools.pairwise(length * number // count for number in range(count + 1))


def refill_runs(signal: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The values for a mask of a few short runs, as clicks get them."""
    values, order = [np.empty(0)], order_for(len(signal))
    for first, last in stretches(len(signal)):
        if mask[first:last].any():
            start = max(0, first - MARGIN)
            samples, gaps = signal[start : last + MARGIN].astype(float), mask[start : last + MARGIN]
            mean, places = samples[~gaps].mean(), np.flatnonzero(gaps)
            samples = np.where(gaps, 0, samples - mean)
            taps = fit_taps(samples, order, clear_of(places, len(samples), order))
            refilled = Interpolator(places, len(samples), order).refill(samples, taps)
            values.append(mean + refilled[first - start : last - start][mask[first:last]])
    return np.concatenate(values)


def refill_long_runs(signal: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The values for a mask of longer runs in a sound, each from a model of its surroundings that spans it."""
    refilled = signal.copy()
    for start, length in zip(*runs_of(mask), strict=True):
        order = int(np.clip(_TAPS_PER_GAP * length, *_LONG_ORDERS))
        near = slice(max(0, start - _CONTEXT * order), start + length + _CONTEXT * order)
        samples, gaps = signal[near], mask[near]
        mean, places = samples[~gaps].mean(), np.flatnonzero(gaps)
        samples = np.where(gaps, 0, samples - mean)
        while (clear := clear_of(places, len(samples), order)) is None and order > 1:
            order //= 2
        values = Interpolator(places, len(samples), order).refill(samples, fit_taps(samples, order, clear))
        refilled[start : start + length] = mean + values[start - near.start :][:length]
    return refilled[mask]


def fit_taps(signal: np.ndarray, order: int, trusted: np.ndarray | None = None, floor: float = 0.0) -> np.ndarray:
    """The taps that leave the least error, forwards and backwards, in a signal whose mean is about zero.

    `trusted` has an entry for each stretch of `order` + 1 samples, and tells which of them count. The signal is
    taken to hold white noise of the power `floor` too.
    """
    products = _lagged_products(signal, order, np.ones(len(signal) - order, bool) if trusted is None else trusted)
    products = products + products[::-1, ::-1].T
    taps = np.zeros(order + 1)
    taps[0] = 1
    ridge = _FIT_RIDGE * products.trace() / (order + 1) + 2 * floor * len(signal)
    _, solution, failed = lapack.dposv(products[1:, 1:] + ridge * np.eye(order), products[0, 1:])
    if not failed:
        taps[1:] = -solution
    return taps


def power_at_cutoff(signal: np.ndarray) -> float:
    """The power of white noise that would fill the band that a codec or a filter has emptied, if there is one.

    Taps that foresee an empty band ring for long, and see in a click little but what the codec added to it.
    """
    frames = signal[: len(signal) - len(signal) % _FRAME].reshape(-1, _FRAME)
    if not len(frames):
        return 0.0
    window = np.kaiser(_FRAME, 12)
    power = (np.abs(np.fft.rfft(frames[:: 1 + len(frames) // 64] * window)) ** 2).mean(axis=0) / (window @ window)
    beyond = np.maximum.accumulate(power[::-1])[::-1]
    cliffs = np.flatnonzero(power[: -2 * _EDGE] > _CLIFF * beyond[_EDGE:-_EDGE])
    cliffs = cliffs[cliffs > _FRAME // 8]
    return float(np.median(power[cliffs[0] - _EDGE : cliffs[0]])) * _BELOW if len(cliffs) else 0.0


def clear_of(places: np.ndarray, length: int, order: int) -> np.ndarray | None:
    """The stretches of `order` + 1 samples that hold none of the places; None if too few are left to fit taps to."""
    clear = np.ones(length + order + 1, bool)
    clear[places[:, None] + np.arange(order + 1)] = False
    return clear[order:length] if np.count_nonzero(clear[order:length]) > 4 * order else None


def prediction_error(signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """One value for each sample but the first `order`, which have too little past."""
    return np.convolve(signal, taps, "valid")


def tap_correlation(taps: np.ndarray) -> np.ndarray:
    """For each distance up to the order, how strongly the squared error couples two samples that far apart."""
    return np.correlate(taps, taps, "full")[len(taps) - 1 :]


class Interpolator:
    """Refills the same positions of a signal again and again, as the taps improve.

    Two positions are coupled only if they lie within the order of each other, so the equations are banded.
    """

    def __init__(self, positions: np.ndarray, length: int, order: int) -> None:
        self._positions, self._length, self._order = positions, length, order
        self._is_inside = order <= positions[0] and positions[-1] < length - order
        width = int(coupled_counts(positions, order).max())
        beyond = np.concatenate([positions, np.full(width - 1, length + order + 1)])
        self._distances = sliding_window_view(beyond, width) - positions[:, None]

    def refill(self, signal: np.ndarray, taps: np.ndarray, noise: np.ndarray | None = None) -> np.ndarray:
        """A copy of the signal with the values at the positions that make the prediction error least.

        Given `noise`, a standard normal number for each position, the values are instead drawn at random from those
        that the model finds likely.
        """
        refilled = signal.copy()
        band = np.append(2 * tap_correlation(taps), 0).take(self._distances, mode="clip")
        if not self._is_inside:
            self._free_the_ends(band, taps)
        band[:, 0] += _FILL_RIDGE * band.shape[1] * (taps @ taps)
        factor, failed = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
        if failed:
            return refilled
        halfway = lapack.dtbtrs(factor, self._slopes(signal, taps), uplo="L")[0]
        if noise is not None:
            power = 2 * np.sum(prediction_error(signal, taps) ** 2)
            freedom = max(1, self._length - self._order - len(self._positions))
            halfway += noise * np.sqrt(max(power - halfway @ halfway, 0) / freedom)
        refilled[self._positions] -= lapack.dtbtrs(factor, halfway, uplo="L", trans="T")[0]
        return refilled

    def _slopes(self, signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """Half the gradient of the squared error, forwards and backwards."""
        positions, order = self._positions, self._order
        if self._is_inside and 8 * len(positions) < len(signal):
            return 2 * signal[positions[:, None] + np.arange(-order, order + 1)] @ np.correlate(taps, taps, "full")
        forward, backward = prediction_error(signal, taps), prediction_error(signal, taps[::-1])
        return (np.convolve(forward, taps[::-1]) + np.convolve(backward, taps))[positions]

    def _free_the_ends(self, band: np.ndarray, taps: np.ndarray) -> None:
        """Take out the errors of the stretches that would reach past either end of the signal."""
        order, last = self._order, self._length - 1
        shifted = sliding_window_view(np.hstack([np.zeros((2, order)), [taps, taps[::-1]]]), order, axis=1)
        for depths in self._positions, last - self._positions:
            near = np.flatnonzero(depths < order)
            if len(near):
                rows = shifted[:, order - depths[near]].transpose(1, 0, 2).reshape(len(near), -1)
                block = np.zeros((len(near), 2 * len(near)))
                block[:, : len(near)] = rows @ rows.T
                diagonals = np.append(block, np.zeros(len(near))).reshape(len(near), -1)
                band[near, : len(near)] -= diagonals[:, : len(near)]


def coupled_counts(positions: np.ndarray, order: int) -> np.ndarray:
    """For each position, how many lie from it to `order` samples after it."""
    return np.searchsorted(positions, positions + order, "right") - np.arange(len(positions))


def _lagged_products(signal: np.ndarray, order: int, trusted: np.ndarray) -> np.ndarray:
    """Σ x[t − i]·x[t − j] over the trusted t, for i ≤ j. The lower triangle holds no meaning.

    A step down a diagonal changes the sum only at the two ends of each trusted run, so one row is all that costs time.
    """
    size = order + 1
    edges = edges_of(trusted)
    ends = signal[edges[:, None] + np.arange(order - 1, -1, -1)]
    storage = np.zeros(size * (size + 1))
    products = storage[: size * size].reshape(size, size)
    products[0] = np.correlate(signal, signal[order:] * trusted, "valid")[::-1]
    products[1:, 1:] = ends[::2].T @ ends[::2] - ends[1::2].T @ ends[1::2]
    diagonals = storage.reshape(size, size + 1)
    np.cumsum(diagonals, axis=0, out=diagonals)
    return products
