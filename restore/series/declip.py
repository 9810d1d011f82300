"""Restore clipped peaks by sparse recovery: shrink short-time spectra, and keep the result true to the clipping.

This is the social sparsity of Siedenburg, Kowalski and Dörfler (2014), doi:10.1109/ICASSP.2014.6853863: a coefficient
survives a falling threshold if its neighbours in time are strong. Two changes save most of their rounds. The strong
partials are found first, on a thinned signal. Then what stays below the threshold is taken for coloured noise, so the
threshold follows the sound's spectrum, and the misfit at the known samples is carried into the clipped ones.

The constants were chosen on recorded and sampled instruments, none of which is among the sounds that the manual scores.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage

from restore.compiled import F32, kernel


class _Stage(NamedTuple):
    thinning: int
    rounds: int
    thresholds: tuple[float, float]  # the first and the last, as shares of the highest coefficient
    momentum: float
    colour: float  # the noise's spectrum is the sound's, raised to this power


_STAGES = (
    _Stage(4, 60, (0.12, 3e-3), 0.95, 0),
    _Stage(2, 30, (1.5e-2, 1.5e-3), 0.93, 0.3),
    _Stage(1, 14, (2e-2, 4e-3), 0.9, 0.55),
    _Stage(1, 18, (3e-3, 1.5e-4), 0.8, 0.4),  # less colour, or a dense sound's noise is fitted too
)
_ORDER = 2  # of the noise's autoregression; more taps gain nothing
ROUNDS = sum(stage.rounds for stage in _STAGES)
_OVERLAP, _NEIGHBOURS = 4, 3  # frames over each sample, and those on each side that lend a coefficient their power
_TREBLE = 0.01  # the share of the power that thinning may fold over
_SECONDS, _USUAL_RATE = 0.18, 44_100  # the window that suits most music
_CLEARLY = 1.05  # times sparser the signal must be in another
_EXCERPT = 1 << 17  # samples on which they are tried
_FREE = np.float32(100)  # times the highest sample: no bound
_BATCH = 1 << 17  # samples that are transformed at once, which fit a core's cache


def declip(signal: np.ndarray, sides: np.ndarray, size: int) -> np.ndarray:
    """The values of the samples whose `sides` are 1 or -1, which were at least, or at most, what the signal has.

    `size` is the window's length, a power of 2.
    """
    near = ndimage.maximum_filter1d(sides != 0, 4 * size + 1)
    padding, unit = (size, size + -int(near.sum()) % size), np.abs(signal[near]).max()
    recorded, sides = np.pad((signal[near] / unit).astype(np.float32), padding), np.pad(sides[near], padding)
    lowest, highest = np.where(sides < 0, -_FREE, recorded), np.where(sides > 0, _FREE, recorded)
    for bounds, free in (lowest, -_FREE), (highest, _FREE):  # a signal need not begin or end in silence
        bounds[: padding[0]] = bounds[-padding[1] :] = free
    heights = np.abs(fft.rfft(_frames(recorded, size)[::2] * _window(size)))
    power, estimate = (heights**2).sum(axis=0).cumsum(), recorded
    for stage in _STAGES:
        step = stage.thinning
        while step > 1 and power[len(power) // step] < (1 - _TREBLE) * power[-1]:
            step //= 2
        rounds = stage.rounds * (step + stage.thinning) // (2 * stage.thinning)
        thresholds = heights.max() / step * np.geomspace(*stage.thresholds, rounds)
        start, low, high = (array[::step].copy() for array in (estimate, lowest, highest))
        estimate = _shrink_and_fit(start, low, high, size // step, thresholds, stage)
        if step > 1:
            estimate = (step * fft.irfft(fft.rfft(estimate), len(recorded))).clip(lowest, highest)
    return unit * estimate[sides != 0].astype(float)


def window_for(signal: np.ndarray, sides: np.ndarray, rate: int | None) -> int:
    """The length in which the signal is sparsest around its clipping: short for speech, and long for held notes."""
    places = np.flatnonzero(sides)
    middle = int(places[len(places) // 2])
    excerpt = signal[max(0, middle - _EXCERPT // 2) :][:_EXCERPT]
    excerpt = (excerpt / np.abs(excerpt).max()).astype(np.float32)
    usual = 2 ** round(np.log2(_SECONDS * (rate or _USUAL_RATE)))

    def spread(size: int) -> float:
        heights = np.abs(fft.rfft(_frames(np.pad(excerpt, size), size) * _window(size)))
        return float(heights.sum() / np.linalg.norm(heights)) * (1 if size == usual else _CLEARLY)

    sizes = [
        size for size in 2 ** np.arange(5, 20) if (usual / 8 if rate else 0) <= size <= min(2 * usual, len(signal))
    ]
    return min(map(int, sizes), key=spread, default=32)


def _shrink_and_fit(
    estimate: np.ndarray, lowest: np.ndarray, highest: np.ndarray, size: int, thresholds: np.ndarray, stage: _Stage
) -> np.ndarray:
    """A round for each threshold, which ends between the `lowest` and `highest` values. `estimate` is overwritten."""
    window, frames, fitted, total = _window(size), _frames(estimate, size), estimate.copy(), np.zeros_like(estimate)
    dual = window / np.float32((window**2).sum() * _OVERLAP / size)
    spectra, power = np.empty((len(frames), size // 2 + 1), np.complex64), np.empty(size // 2 + 1, np.float32)
    powers, parts = np.zeros((len(frames) + 2 * _NEIGHBOURS, len(power)), np.float32), spectra.view(np.float32)
    count = max(_NEIGHBOURS, _BATCH // size)
    taps, shape = _colour(frames * window, stage.colour)
    places = np.flatnonzero((lowest < highest) & (highest - lowest < 2 * _FREE))
    coupling = np.correlate(taps, taps, "full")
    beyond = np.append(places, np.full(_ORDER, 2 * len(estimate)))
    band = np.append(coupling[_ORDER:], 0).take(sliding_window_view(beyond, _ORDER + 1) - places[:, None], mode="clip")
    factor = np.ascontiguousarray(linalg.cholesky_banded(band.T, lower=True).T)
    factor[:, 0] = 1 / factor[:, 0]
    misfit, solution = np.empty_like(total), np.zeros(len(places) + 2 * _ORDER)
    for threshold in thresholds:
        least = np.float32((2 * _NEIGHBOURS + 1) * threshold**2) * shape
        for first in range(0, len(frames) + count, count):
            if first < len(frames):
                spectra[first : first + count] = fft.rfft(frames[first : first + count] * window, overwrite_x=True)
                _measure(parts[first : first + count], powers[first + _NEIGHBOURS :])
            if first:  # the batch before now has its neighbours
                done = slice(first - count, first)
                _shrink(parts[done], powers[done.start :], least, power)
                _overlap_add(fft.irfft(spectra[done], overwrite_x=True), dual, total[done.start * size // _OVERLAP :])
        _carry_misfit(total, lowest, highest, places, coupling, factor, misfit, solution)
        _fit(total, lowest, highest, F32(stage.momentum), fitted, estimate)
    return fitted


def _colour(frames: np.ndarray, strength: float) -> tuple[np.ndarray, np.ndarray]:
    """The taps that whiten the frames' spectrum raised to the power `strength`, and the spectrum they stand for."""
    power = (np.abs(fft.rfft(frames[::2])) ** 2).sum(axis=0, dtype=float)
    power = ndimage.uniform_filter1d(power / power.max(), 1 + len(power) // 100).clip(1e-12)
    lags = fft.irfft(power**strength)[: _ORDER + 1]
    taps = np.append(1, -linalg.solve_toeplitz(lags[:-1], lags[1:]))
    gains = np.abs(fft.rfft(taps, frames.shape[1])) ** 2
    return taps, (gains.min() / gains).astype(np.float32)


def _frames(signal: np.ndarray, size: int) -> np.ndarray:
    return sliding_window_view(signal, size)[:: size // _OVERLAP]


def _window(size: int) -> np.ndarray:
    return np.hanning(size + 1)[:-1].astype(np.float32)


@kernel
def _measure(parts: np.ndarray, powers: np.ndarray) -> None:
    """`parts` has the real and the imaginary part of each coefficient in turn."""
    for frame in range(len(parts)):
        own, power = parts[frame], powers[frame]
        for at in range(len(power)):
            power[at] = own[2 * at] * own[2 * at] + own[2 * at + 1] * own[2 * at + 1]


@kernel
def _shrink(parts: np.ndarray, powers: np.ndarray, least: np.ndarray, around: np.ndarray) -> None:
    """The empirical Wiener filter, by the power of the neighbourhood. `powers` starts with the first's neighbours."""
    for frame in range(len(parts)):
        own = parts[frame]
        for at in range(len(around)):
            around[at] = F32(0)
        for other in range(2 * _NEIGHBOURS + 1):
            power = powers[frame + other]
            for at in range(len(around)):
                around[at] += power[at]
        for at in range(len(around)):
            around[at] = F32(1) - least[at] / max(around[at], least[at])
        for at in range(len(around)):
            own[2 * at] *= around[at]
            own[2 * at + 1] *= around[at]


@kernel
def _overlap_add(frames: np.ndarray, window: np.ndarray, total: np.ndarray) -> None:
    for frame in range(len(frames)):
        own, sums = frames[frame], total[frame * len(window) // _OVERLAP :]
        for at in range(len(window)):
            sums[at] += own[at] * window[at]


@kernel
def _carry_misfit(
    total: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    places: np.ndarray,
    coupling: np.ndarray,
    factor: np.ndarray,
    misfit: np.ndarray,
    solution: np.ndarray,
) -> None:
    """Add to the `total` at the clipped `places` what its misfit at the known samples predicts there.

    `factor` is the banded Cholesky factor of the places' `coupling`, with the reciprocals of its diagonal.
    """
    for at in range(len(total)):
        misfit[at] = (lowest[at] - total[at]) * F32(lowest[at] == highest[at])
    for row in range(len(places)):
        value, near = 0.0, misfit[places[row] - _ORDER :]
        for lag in range(2 * _ORDER + 1):
            value -= coupling[lag] * near[lag]
        for lag in range(1, min(row, _ORDER) + 1):
            value -= factor[row - lag, lag] * solution[row - lag]
        solution[row] = value * factor[row, 0]
    for row in range(len(places) - 1, -1, -1):
        value = solution[row]
        for lag in range(1, _ORDER + 1):
            value -= factor[row, lag] * solution[row + lag]
        solution[row] = value * factor[row, 0]
        total[places[row]] += solution[row]


@kernel
def _fit(
    total: np.ndarray, lowest: np.ndarray, highest: np.ndarray, momentum: float, fitted: np.ndarray, ahead: np.ndarray
) -> None:
    """Bring the `total` within the bounds, step `ahead` of that, and clear it for the next round."""
    for at in range(len(total)):
        value = min(max(total[at], lowest[at]), highest[at])
        ahead[at], fitted[at], total[at] = value + momentum * (value - fitted[at]), value, F32(0)
