"""A frame's own noise: its variance at each level, and how far from its level a true sample can fall."""

from dataclasses import dataclass

import numpy as np

from restore.image.sensor.windows import row_quantile

MAD_TO_DEVIATION = 1.4826

_BINS = 12
_FEWEST_IN_BIN = 300
_CLIP = 4.0  # deviations; clipping there costs a normal variance 0.1%
_MEDIAN_OF_EIGHT = 1.168  # the variance of a normal sample less the median of eight others
_LEVEL_SPAN = 3.0  # levels that span fewer deviations differ by noise alone, and show no slope
_DETAIL = 1.3  # a bin with so many times the line's variance holds detail: five of its standard errors
_FEW_VALUES = 8  # so few have a step only if the lowest three are evenly spaced
_COMMON_EVENTS = 0.005  # the share of the samples above which marks on a flat ground are not faults
_EVENT_SPREAD = 20  # a count this many times the typical one is not taken to be a single event


@dataclass(frozen=True)
class NoiseModel:
    """Counted events, each worth `gain`, with normal noise added: the variance is linear in the level."""

    gain: float = 0.0
    """Stored units for each photon or electron; 0 if the frame's levels span too little to show it."""
    level: float = 0.0
    """The frame's darkest level."""
    variance: float = 0.0
    """The variance at that level."""
    step: float = 0.0
    """The distance between neighbouring stored values; 0 if they are continuous."""
    skew: float = 0.0
    """The noise's third moment over its second, which for counts is the gain even where the level never varies."""
    lone_event: float = 0.0
    """How far true samples stray where their surroundings are all of one value, and so show no other noise."""

    @property
    def read_noise(self) -> float:
        """The deviation at level 0 or, if the frame has a bias that puts darkness above 0, at its darkest level."""
        at_zero = self.variance - self.gain * max(self.level, 0)
        return float(np.sqrt(max(at_zero, 0) if at_zero > -self.variance / 4 else self.variance))

    def deviation(self, level: np.ndarray) -> np.ndarray:
        variance = self.gain * np.maximum(level - self.level, 0) + self.variance
        return np.sqrt(np.maximum(variance, self.step**2 / 4))

    def reach(self, deviation: np.ndarray, deviations: float) -> np.ndarray:
        """The rise that a true sample exceeds with a chance below exp(−deviations²/2): Bernstein's inequality."""
        tail = max(self.gain, self.step, self.skew) * deviations**2 / 6
        return tail + np.sqrt(tail**2 + (deviations * deviation) ** 2)


def fit_noise(centres: np.ndarray, around: np.ndarray) -> NoiseModel:
    """The model for these samples, each given with its eight neighbours. Faults and detail hardly disturb it."""
    levels, spreads = row_quantile(around), np.fmax.reduce(around, 1) - np.fmin.reduce(around, 1)
    errors, step = centres - levels, value_step(centres)
    lone_event = _lone_event(errors, levels, around)
    # A patch of one value is padding or saturation, and says nothing of the noise elsewhere.
    order = np.flatnonzero(spreads > 0)
    if not order.size:
        return NoiseModel(step=step, lone_event=lone_event)
    order = order[np.argsort(levels[order], kind="stable")]
    bins = np.array_split(order, np.clip(len(order) // _FEWEST_IN_BIN, 1, _BINS))
    # The centre's noise is independent of its neighbours' spread, so the calmer half shows it without bias.
    bins = [members[spreads[members] <= np.median(spreads[members])] for members in bins]
    means = np.array([np.median(levels[members]) for members in bins])
    second, third = np.array([_moments(errors[members], step) for members in bins]).T
    gain, variance = _line(means, second / _MEDIAN_OF_EIGHT)
    skew = np.median(third / np.maximum(second, np.finfo(float).tiny))
    return NoiseModel(gain, float(means[0]), variance, step, float(skew), lone_event)


def value_step(samples: np.ndarray) -> float:
    """The usual distance between neighbouring values, or 0 if few values recur."""
    values, counts = np.unique(samples, return_counts=True)
    if len(values) < 3 or counts[counts > 1].sum() < len(samples) / 2:
        return 0.0
    gaps = np.diff(values)
    if len(values) >= _FEW_VALUES:
        return float(np.quantile(gaps, 0.25, method="lower"))
    rounding = 0 if np.any(values % 1) else 1
    return float(gaps[0]) if abs(gaps[1] - gaps[0]) <= 0.1 * gaps[0] + rounding else 0.0


def _moments(errors: np.ndarray, step: float) -> tuple[float, float]:
    """The second and third central moments, without the outliers."""
    sizes = abs(errors)
    deviation = MAD_TO_DEVIATION * np.median(sizes)
    for _ in range(3):
        kept = errors[sizes <= _CLIP * deviation + 2 * step]
        deviation = np.sqrt(np.mean(kept * kept))
    kept = kept - kept.mean()
    return np.mean(kept * kept), np.mean(kept * kept * kept)


def _line(levels: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    """The slope, and the variance at the first level. Detail only ever adds variance, so the line keeps low."""
    typical, rise = float(np.median(variances)), levels - levels[0]
    start, first = float(rise[:3].mean()), float(min(variances[:3].mean(), typical))
    far = rise > max(rise[-1] / 8, start)
    if rise[-1] <= _LEVEL_SPAN * np.sqrt(typical) or not far.any():
        return 0.0, typical
    gain = max(float(np.quantile((variances[far] - first) / (rise[far] - start), 0.25)), 0)
    variance = max(first - gain * start, float(variances.min()))
    # That line is robust but rough. Least squares through the bins that lie near it, with relative errors, refines it.
    fitted = variance + gain * rise
    near = variances < _DETAIL * fitted
    if variance > 0 and np.ptp(rise[near]) > 0:
        slope, intercept = np.polyfit(rise[near] / rise[-1], variances[near] / variance, 1, w=variance / fitted[near])
        return max(float(slope * variance / rise[-1]), 0), max(float(intercept * variance), float(variances.min()))
    return gain, variance


def _lone_event(errors: np.ndarray, levels: np.ndarray, around: np.ndarray) -> float:
    """On a ground of zeros, even rare marks are counts; on any other, only common ones are."""
    strays = (np.count_nonzero(around == levels[:, None], axis=1) > around.shape[1] / 2) & (errors != 0)
    if np.count_nonzero(strays) < _COMMON_EVENTS * len(errors):
        strays &= levels == 0
    heights = abs(errors[strays])
    if not heights.size:
        return 0.0
    return float(np.quantile(heights[heights <= _EVENT_SPREAD * np.median(heights)], 0.99, method="higher"))
