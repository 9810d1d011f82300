"""Is this page a measurement, whose zeros and peaks may be true, or a picture for the impulse detectors?

Everything here works on a sample of the page, so an ordinary picture is told in a few milliseconds.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from restore.image.levels import WHITE, Range
from restore.image.sensor.channel import Channel
from restore.image.sensor.mosaic import mosaic_period
from restore.image.sensor.noise_model import NoiseModel, fit_noise, value_step
from restore.image.sensor.peaks import Peaks
from restore.image.sensor.residuals import Residuals
from restore.image.sensor.windows import row_quantile, square

_GLANCE, _SAMPLES = 1 << 11, 1 << 14
_FEWEST = 5  # sites that make evidence
_TAIL = 4.5  # deviations; noise passes them once in 25000 samples at most
_GAP = 4.0  # times the step between its neighbours: an extreme so far from them is an impulse
_SPARSE = 0.03  # the share of impulses up to which a frame's own detectors find them all
_PLATEAUS = 0.8  # the share of equal neighbours in a label image
_GRAIN = 2.0  # grey levels; a picture with less noise gains nothing from a noise model
_MOSAIC_VALUES = 32  # an ordered dither repeats like a mosaic, but has fewer
_SKY_SIDE = 512


class Kind(Enum):
    FRAME = auto()
    LABELS = auto()
    """Labels or a mask: no noise, and every sample is meant."""
    SALTED_FRAME = auto()
    """Deep data whose few faults are all exact salt and pepper."""
    PICTURE = auto()
    """An 8-bit picture in any type, or anything under dense impulses."""


def recognise(channels: list[Channel], levels: Range) -> Kind:
    kinds = set()
    for channel in channels:
        kinds.add(kind := _kind(channel, levels, may_be_mosaic=len(channels) == 1))
        if kind is Kind.PICTURE:
            break
    return next(kind for kind in (Kind.PICTURE, Kind.SALTED_FRAME, Kind.FRAME, Kind.LABELS) if kind in kinds)


@dataclass(frozen=True)
class _Sample:
    centres: np.ndarray
    around: np.ndarray

    @cached_property
    def levels(self) -> np.ndarray:
        return row_quantile(self.around)

    @cached_property
    def noise(self) -> NoiseModel:
        return fit_noise(self.centres, self.around)

    @cached_property
    def step(self) -> float:
        return value_step(np.append(self.centres, self.around[:, 0][~np.isnan(self.around[:, 0])]))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return self.centres.min(), self.centres.max()

    @cached_property
    def outliers(self) -> np.ndarray:
        return abs(self.centres - self.levels) > self.noise.reach(self.noise.deviation(self.levels), _TAIL)

    @cached_property
    def plateaus(self) -> float:
        return np.count_nonzero(self.around == self.centres[:, None]) / np.count_nonzero(~np.isnan(self.around))

    @cached_property
    def mixed_zeros(self) -> float:
        """The share of sites that have both zeros and other values around them."""
        return float(np.mean((self.around == 0).any(1) & (abs(self.around) > 0).any(1)))

    @cached_property
    def is_patchwork(self) -> bool:
        """Whether it is flat patches of whole numbers, with no specks at either extreme and few of any value."""
        if self.plateaus < _PLATEAUS or np.any(self.centres % 1):
            return False
        specks = ~(self.around == self.centres[:, None]).any(1)
        extreme = np.isin(self.centres, self.bounds)
        return bool(np.count_nonzero(specks & extreme) < _FEWEST and specks.mean() < _SPARSE / 10)

    def impulses_at(self, extreme: float) -> float:
        """The share of the samples at this extreme, if they are scattered and noise cannot have put them there."""
        around = self.around[self.centres == extreme]
        others = np.where(np.isin(around, self.bounds), np.nan, around)
        telling = np.count_nonzero(~np.isnan(others), axis=1) > 1
        if np.count_nonzero(telling) < _FEWEST:
            return 0.0
        others, share = others[telling], len(around) / len(self.centres)
        spread = np.median(row_quantile(others, 0.75) - row_quantile(others, 0.25))
        if share > 0.5:  # most sparse counts are single events, and alike
            spread = np.mean(np.nanmax(others, 1) - np.nanmin(others, 1))
        far = abs(row_quantile(others) - extreme) > _GAP * max(spread, self.step)
        # Dead blocks, lines and holes are more of their own neighbours than chance makes them.
        scattered = np.mean(around[telling][far] == extreme) < 1.1 * share + 0.1 if far.any() else False
        return share * far.mean() if scattered and far.mean() > 1 / 3 else 0.0

    def strays(self, among: np.ndarray | bool = True) -> tuple[float, float]:
        """The shares of samples in the lowest tenth of the range amid its upper half, and the other way round."""
        low, high = self.bounds
        own, level = (self.centres - low) / (high - low), (self.levels - low) / (high - low)
        return float(np.mean(among & (own < 0.1) & (level > 0.5))), float(np.mean(among & (own > 0.9) & (level < 0.5)))


def _kind(channel: Channel, levels: Range, may_be_mosaic: bool) -> Kind:
    glance = _Sample(*channel.sample(_GLANCE, square(1)))
    if not glance.centres.size:
        return Kind.LABELS
    low, high = glance.bounds
    if np.isin(glance.centres, (low, high)).all() and (kind := _kind_of_two_values(channel, levels)):
        return kind
    period = mosaic_period(channel) if may_be_mosaic else 1
    if channel.samples.itemsize == 1 or WHITE / 2 * glance.step < levels.peak < (WHITE + 2) * glance.step:
        return _kind_of_eight_bits(channel, glance, levels, period)
    return _kind_of_deep(_Sample(*channel.sample(_SAMPLES, square(1, period))))


def _kind_of_two_values(channel: Channel, levels: Range) -> Kind | None:
    """A mask, or the sparsest counts, unless it is a bilevel page. None if it has more values after all."""
    sample = _Sample(*channel.sample(_SAMPLES, square(1)))
    low, high = sample.bounds
    if low == high:
        return Kind.LABELS if high == 0 and channel.samples.itemsize > 1 else None
    lit, lit_around = sample.centres == high, np.count_nonzero(sample.around == high, axis=1)
    if not (lit | (sample.centres == low)).all():
        return None
    if low != 0 or lit.mean() > 0.5:
        return Kind.PICTURE if channel.samples.itemsize == 1 or lit.mean() > _SPARSE else None
    solid = lit_around >= 7
    if high == levels.high and (high != 1 or channel.samples.dtype == bool):
        # White on black is a page's way to be stored too, but a page has strokes.
        return Kind.LABELS if lit.mean() < _SPARSE and not (lit & (lit_around > 3)).any() else Kind.PICTURE
    peppered = np.count_nonzero(~lit & solid) >= max(_FEWEST, _SPARSE / 10 * np.count_nonzero(solid))
    return Kind.PICTURE if peppered else Kind.LABELS


def _kind_of_deep(sample: _Sample) -> Kind:
    low, high = sample.bounds
    if low == high:
        return Kind.FRAME
    if sample.is_patchwork and len(np.unique(sample.centres[sample.centres == sample.levels])) > 1:
        return Kind.LABELS
    pepper, salt = sample.impulses_at(low), sample.impulses_at(high)
    dark, bright = sample.strays()
    # Random values put a tenth of their number at each end of the range.
    if pepper + salt > _SPARSE or dark + bright > _SPARSE or min(sample.strays(sample.outliers)) > _SPARSE / 100:
        are_counts = _has_natural_zeros(sample) and max(dark, salt) < _SPARSE
        return Kind.FRAME if are_counts else Kind.PICTURE
    if (pepper or salt) and not _has_natural_zeros(sample):
        errors = abs(sample.centres - sample.levels)
        extreme = np.isin(sample.centres, (low, high))
        others = np.mean(~extreme & (errors > np.quantile(errors[extreme], 0.5) / 2))
        return Kind.SALTED_FRAME if others < (pepper + salt) / 10 else Kind.FRAME
    return Kind.FRAME


def _has_natural_zeros(sample: _Sample) -> bool:
    return sample.bounds[0] == 0 and sample.mixed_zeros > _SPARSE and not sample.impulses_at(0)


def _kind_of_eight_bits(channel: Channel, glance: _Sample, levels: Range, period: int) -> Kind:
    grey_level = levels.peak / WHITE
    is_mosaic = period == 2 and len(np.unique(glance.centres)) >= _MOSAIC_VALUES
    may_be_labels = glance.is_patchwork and glance.bounds[1] != WHITE
    if not (is_mosaic or may_be_labels or _is_explained(glance, grey_level) or _is_dark_sky(glance, levels)):
        return Kind.PICTURE
    sample = _Sample(*channel.sample(_SAMPLES, square(1, period)))
    if may_be_labels and sample.is_patchwork and (channel.samples.itemsize > 1 or _are_numbered(channel)):
        return Kind.LABELS
    low, high = sample.bounds
    if low == high or sample.impulses_at(low):
        return Kind.PICTURE
    salt, are_counts = sample.impulses_at(high), _has_natural_zeros(sample) and sample.noise.variance < sample.step**2
    # Random values would leave no wide steps between the values.
    if salt > _SPARSE * are_counts or (sample.step < _GRAIN * grey_level and sum(sample.strays()) - salt > _SPARSE / 2):
        return Kind.PICTURE
    measured = (
        is_mosaic or _is_explained(sample, grey_level) or (_is_dark_sky(sample, levels) and _has_stars(channel, sample))
    )
    return Kind.FRAME if measured else Kind.PICTURE


def _is_explained(sample: _Sample, grey_level: float) -> bool:
    """Whether noise is all the fine detail that there is, but for a few faults among counts."""
    noisy = np.median(sample.noise.deviation(sample.levels)) >= _GRAIN * grey_level
    outliers, chance = np.count_nonzero(sample.outliers), 2 + np.exp(-(_TAIL**2) / 2) * len(sample.centres)
    if sample.bounds[0] == 0 and sample.mixed_zeros > _SPARSE / 3:
        return bool(outliers <= _SPARSE * sample.mixed_zeros * len(sample.centres))
    return bool(noisy and outliers <= chance)


def _are_numbered(channel: Channel) -> bool:
    """Whether the values are nearly all of the whole numbers from 0 or 1 up to some number under white."""
    if not 0 <= channel.samples.min() <= 1 < channel.samples.max() < WHITE:
        return False
    return bool(np.mean(np.bincount(channel.samples.ravel().astype(np.uint8)) > 0) > _PLATEAUS)


def _is_dark_sky(sample: _Sample, levels: Range) -> bool:
    """An even, dark ground from which every outlier rises."""
    darker, brighter = np.quantile(sample.levels, (0.25, 0.75))
    if brighter > levels.low + levels.peak / 3 or brighter - darker > levels.peak / 25:
        return False
    return bool(sample.outliers.any() and np.mean((sample.centres > sample.levels)[sample.outliers]) > 0.8)


def _has_stars(channel: Channel, sample: _Sample) -> bool:
    """Round peaks, most of them faint. Specks that were blurred are round too, but all of one height."""
    middle = tuple(
        slice(max(0, length - _SKY_SIDE) // 2, (length + _SKY_SIDE) // 2) for length in channel.samples.shape
    )
    peaks = Peaks.of(Residuals.of(channel[middle], sample.noise, 1), (slice(0, _SKY_SIDE),) * 2)
    heights = peaks.height[(peaks.round | peaks.spread) & peaks.tall]
    if len(heights) < max(_FEWEST, np.count_nonzero(peaks.tall & ~peaks.lone) / 4):
        return False
    return bool(np.quantile(heights, 0.25) < np.quantile(heights, 0.9) / 2)
