"""The fills that are mixed: each suits another kind of signal.

Lines suit a random walk, splines a smooth trace, autoregression a note or a daily cycle, and cosines a few tones.
"""

from collections.abc import Collection

import numpy as np

from restore.series.autoregression import Interpolator, coupled_counts, fit_taps

NAMES = ("line", "spline", "cosines", "short autoregression", "long autoregression", "local autoregression")
LINE, SPLINE, COSINES, SHORT, LONG, LOCAL = range(len(NAMES))

_SHORT_ORDER, _LONG_ORDER, _LOCAL_ORDER = 48, 384, 128
_LOCAL_STRETCH, _LOCAL_MARGIN = 768, 128  # speech keeps its pitch for about this long
_KNOWN_PER_TAP = 6
_WORK = 1500  # multiplications for each sample that one refill may take, which bounds the order where gaps are dense
_OVERSHOOT = 0.1  # of the range; between uneven times a spline can swing without bound
_SETTLING_ROUNDS = 3
_DRAW = 0.8  # of the model's own spread; with none, the taps learn the smoothness of their own fill


def fills(
    times: np.ndarray,
    gaps: np.ndarray,
    cosines: np.ndarray,
    start: np.ndarray | None = None,
    wanted: Collection[int] = range(len(NAMES)),
) -> np.ndarray:
    """A row for each candidate, with its values in the gaps. The rows that are not `wanted` are zero.

    `cosines` is the whole real signal as the cosines fill it. `start` is a fill so good that taps can be fitted to it
    at once.
    """
    signal, known = cosines, ~gaps
    rows = np.zeros((len(NAMES), np.count_nonzero(gaps)))
    rows[LINE] = np.interp(times[gaps], times[known], signal[known])
    rows[COSINES] = cosines[gaps]
    if SPLINE in wanted:
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(times[known], signal[known])(times[gaps].clip(*times[known][[0, -1]]))
        room = _OVERSHOOT * np.ptp(signal[known])
        rows[SPLINE] = spline.clip(signal[known].min() - room, signal[known].max() + room)
    trend = straight_line(times, signal, known)
    if start is None:
        start = trend + _refilled(signal - trend, gaps, _SHORT_ORDER, _SETTLING_ROUNDS)
    models = {
        SHORT: lambda rest: _refilled(rest, gaps, _SHORT_ORDER),
        LONG: lambda rest: _refilled(rest, gaps, _LONG_ORDER),
        LOCAL: lambda rest: _refilled_locally(rest, gaps),
    }
    for row in models.keys() & wanted:
        rows[row] = (trend + models[row](start - trend))[gaps]
    return rows


def straight_line(times: np.ndarray, signal: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The one that best fits the known samples, at all the times."""
    offsets, mean = times - times[known].mean(), signal[known].mean()
    spread = offsets[known] @ offsets[known]
    return mean + offsets * (offsets[known] @ (signal[known] - mean) / spread if spread else 0)


def _refilled(signal: np.ndarray, gaps: np.ndarray, order: int, draws: int = 0) -> np.ndarray:
    """Fit taps and refill the gaps: once at their likeliest values, or `draws` times at random (stochastic EM)."""
    positions = np.flatnonzero(gaps)
    order = min(order, (len(signal) - len(positions)) // _KNOWN_PER_TAP)
    if not (order and len(positions)):
        return signal
    while order > 1 and len(positions) * int(coupled_counts(positions, order).max()) ** 2 > 2 * _WORK * len(signal):
        order = order * 4 // 5
    interpolator, rng = Interpolator(positions, len(signal), order), np.random.default_rng(0)
    for _ in range(draws or 1):
        noise = _DRAW * rng.standard_normal(len(positions)) if draws else None
        signal = interpolator.refill(signal, fit_taps(signal, order), noise)
    return signal


def _refilled_locally(signal: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """With taps of its own for each short stretch, fitted to it and its margins."""
    refilled = signal.copy()
    for first in range(0, len(signal), _LOCAL_STRETCH):
        start = max(0, min(first - _LOCAL_MARGIN, len(signal) - _LOCAL_STRETCH - 2 * _LOCAL_MARGIN))
        window = slice(start, start + _LOCAL_STRETCH + 2 * _LOCAL_MARGIN)
        mean = signal[window].mean()
        local = mean + _refilled(signal[window] - mean, gaps[window], _LOCAL_ORDER)
        refilled[first : first + _LOCAL_STRETCH] = local[first - start :][:_LOCAL_STRETCH]
    return refilled
