"""A frame's own noise: its variance at each level, and how far from its level a true sample can fall."""

from dataclasses import dataclass, replace

import numpy as np

from restore.image.sensor.medians import row_quantile

MAD_TO_DEVIATION = 1.4826
SAMPLES = 1 << 14
"""So many fix the noise to a few per cent."""

_BINS = 12
_FEWEST_IN_BIN = 300
_CLIP = 4.0  # deviations; clipping there costs a normal variance 0.1%
_MEDIAN_OF_EIGHT = 1.168  # the variance of a normal sample less the median of eight others
_LEVEL_SPAN = 3.0  # levels that span fewer deviations differ by noise alone, and show no slope
_DETAIL = 1.3  # a bin with so many times the line's variance holds detail: five of its standard errors
_FEW_VALUES = 8  # so few have a step only if the lowest three are evenly spaced
_COMMON_EVENTS = 0.005  # the share of the samples above which marks on a flat ground are not faults
_WHITE = 0.05  # noise that is correlated by 0.27 with its neighbour's moves the share of wider gaps so far from a half
_SIDES, _CORNERS = [1, 3, 4, 6], [0, 2, 7, 5]  # among the eight neighbours
_FLOOR = 0.02  # of the samples; dead pixels are fewer
_EVENT_TOLERANCE = 0.35  # of its height; read noise that blurs it more hides it within the usual threshold
_UNEVEN_LIGHT = 6  # times as many multiple events as even light gives; warm pixels have far more tall ones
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
    speckle: float = 0.0
    """The further skew for each deviation, of noise that multiplies the light."""
    floor: float = 0.0
    """The lowest common value, at which noise is cut off if many samples have it."""

    @property
    def read_noise(self) -> float:
        """The deviation at level 0 or, if the frame has a bias that puts darkness above 0, at its darkest level."""
        at_zero = self.variance - self.gain * max(self.level, 0)
        return float(np.sqrt(max(at_zero, 0) if at_zero > -self.variance / 4 else self.variance))

    def description(self) -> str:
        if self.gain:
            return f"gain {self.gain:.3g} per count, read noise {self.read_noise:.3g}"
        return f"noise {self.variance**0.5:.3g} at every level, which shows no gain or read noise apart"

    def deviation(self, level: np.ndarray) -> np.ndarray:
        variance = self.gain * np.maximum(level - self.level, 0) + self.variance
        return np.sqrt(np.maximum(variance, self.step**2 / 4))

    def reach(self, deviation: np.ndarray, deviations: float) -> np.ndarray:
        """The rise that a true sample exceeds with a chance below exp(−deviations²/2): Bernstein's inequality."""
        tail = (max(self.gain, self.step, self.skew) + self.speckle * deviation) * deviations**2 / 6
        return tail + np.sqrt(tail**2 + (deviations * deviation) ** 2)


def fit_noise(centres: np.ndarray, around: np.ndarray) -> NoiseModel:
    """The model for these samples, each given with its eight neighbours. Faults and detail hardly disturb it."""
    if not centres.size:
        return NoiseModel()
    levels, spreads = row_quantile(around), np.fmax.reduce(around, 1) - np.fmin.reduce(around, 1)
    errors, step = centres - levels, value_step(centres)
    floor = float(np.quantile(centres, _FLOOR, method="lower")) if np.mean(centres == 0) < _FLOOR else 0.0
    lone_event = _lone_event(errors, levels, around)
    # A patch of one value is padding or saturation, and says nothing of the noise elsewhere.
    order = np.flatnonzero(spreads > 0)
    if not order.size:
        return NoiseModel(step=step, lone_event=lone_event, floor=floor)
    order = order[np.argsort(levels[order], kind="stable")]
    count = min(max(len(order) // _FEWEST_IN_BIN, 1), _BINS)
    bins = order[len(order) % count :].reshape(count, -1)
    # The centre's noise is independent of its neighbours' spread, so the calmer half shows it without bias.
    calm = spreads[bins] <= row_quantile(spreads[bins])[:, None]
    means = row_quantile(np.where(calm, levels[bins], np.nan))
    second, third = _moments(np.where(calm, errors[bins], np.nan), step)
    gain, variance = _line(means, second / _MEDIAN_OF_EIGHT)
    skews = third / np.maximum(second, np.finfo(float).tiny)
    skew = float(np.median(skews))
    noise = NoiseModel(gain, float(means[0]), variance, step, skew, lone_event, floor=floor)
    if not is_white(centres, around):  # the long tail is then the scene's
        return noise
    speckle = float(np.min(((skews - max(skew, 0)) / np.sqrt(second + np.finfo(float).tiny))[-_BINS // 4 :]))
    return replace(noise, skew=max(skew, _resolved_event(errors, noise.deviation(levels))), speckle=max(speckle, 0))


def is_white(centres: np.ndarray, around: np.ndarray) -> bool:
    """Whether a sample is as unlike the next one as a farther one. A sensor's noise is so, and no scene is."""
    corners = around[:, _CORNERS]
    lead = abs(around[:, _SIDES] - centres[:, None]) - abs(corners - np.roll(corners, 2, 1))
    decided = np.count_nonzero(abs(lead) > 0)
    return bool(abs(np.count_nonzero(lead > 0) - decided / 2) < _WHITE * decided + decided**0.5)


def value_step(samples: np.ndarray) -> float:
    """The usual distance between neighbouring values, or that of whole numbers, or else 0."""
    values, counts = np.unique(samples, return_counts=True)
    rounding = 0.0 if np.any(values % 1) else 1.0
    if len(values) < 3 or counts[counts > 1].sum() < len(samples) / 2:
        return rounding
    if len(common := values[counts > 1]) >= _FEW_VALUES:  # impulses may lie between the steps
        return float(np.quantile(np.diff(common), 0.25, method="lower"))
    gaps = np.diff(values)
    return float(gaps[0]) if abs(gaps[1] - gaps[0]) <= 0.1 * gaps[0] + rounding else rounding


def _moments(errors: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's second and third central moments, without the outliers and NaN."""
    sizes = abs(errors)
    deviations = MAD_TO_DEVIATION * row_quantile(sizes)
    for _ in range(3):
        kept = sizes <= _CLIP * deviations[:, None] + 2 * step
        errors_kept, counts = np.where(kept, errors, 0), kept.sum(1)
        deviations = np.sqrt((errors_kept * errors_kept).sum(1) / counts)
    centred = (errors_kept - (errors_kept.sum(1) / counts)[:, None]) * kept
    return (centred * centred).sum(1) / counts, (centred * centred * centred).sum(1) / counts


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


def _resolved_event(errors: np.ndarray, deviation: np.ndarray) -> float:
    """The height of one photon where it stands clear of the read noise, or 0.

    Most outliers then have one height, and as many have twice that as Poisson's law says. Faults do neither.
    """
    heights = errors[errors > _CLIP * deviation]
    if not heights.size:
        return 0.0
    event = float(np.median(heights))
    singles, doubles = (np.count_nonzero(abs(heights / event - count) < _EVENT_TOLERANCE) for count in (1, 2))
    expected = singles**2 / (2 * len(errors))
    follow_poisson = 1 / 4 < expected / 4 < doubles and len(heights) - singles < _UNEVEN_LIGHT * expected
    return event if singles > 2 * len(heights) / 3 and follow_poisson else 0.0


def _lone_event(errors: np.ndarray, levels: np.ndarray, around: np.ndarray) -> float:
    """On a ground of zeros, even rare marks are counts; on any other, only common ones are."""
    strays = (np.count_nonzero(around == levels[:, None], axis=1) > around.shape[1] / 2) & (errors != 0)
    if np.count_nonzero(strays) < _COMMON_EVENTS * len(errors):
        strays &= levels == 0
    heights = abs(errors[strays])
    if not heights.size:
        return 0.0
    return float(np.quantile(heights[heights <= _EVENT_SPREAD * np.median(heights)], 0.99, method="higher"))
