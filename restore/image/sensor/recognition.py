"""Is this page a measurement, whose zeros and peaks may be true, or a picture, or could it be either?

That decides which kinds of damage are studied with no flags. Each kind then gives its own verdict. The page is judged
on a sample, so an ordinary picture is told in a millisecond or two.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from restore.image.levels import WHITE, Range
from restore.image.pages import Page
from restore.image.sensor.channel import RING, Channel
from restore.image.sensor.medians import row_quantile
from restore.image.sensor.noise_model import SAMPLES, NoiseModel, fit_noise, is_white, value_step

_FEW_SAMPLES = 1 << 11
_FEWEST_SITES, _MANY_SITES = 5, 30  # that make evidence; noise puts fewer than the latter near a small frame's bounds
_TAIL = 4.5  # deviations; noise passes them once in 25000 samples at most
_GAP = 3.0  # times the spread of its neighbours: an extreme so far from them is an impulse
_UNRELATED = 0.8  # of the difference between far samples; neighbours in gravel and grass have less
_CLUSTERED = 0.1  # the share of like neighbours beyond chance; a dead line has 1/4 and a block 3/8
_DENSE = 0.03  # of the samples: up to here, nearly all impulses stand apart, and a frame's own search finds them
_FLAT = 0.8  # the share of equal neighbours in labels
_CUT_OFF = 0.25  # of the samples at the floor: more than grain puts there in a picture's shadows
_IN_STEP = 0.6  # the share of pixels whose three channels stray the same way; independent ones give a quarter
_GROWTH = 2.5  # of the variance; clipping and detail make that of added grain seem to double
_LEVEL = 1.6  # deviations between the darker and the brighter levels; noise alone gives 1.35
_MOSAIC_VALUES = 32  # an ordered dither repeats like a mosaic, but has fewer


class Kind(IntEnum):
    """A page has the highest kind among its channels."""

    LABELS = 0
    """Labels or a mask: no noise, and every sample is meant."""
    FRAME = 1
    SALTED_FRAME = 2
    """Deep data whose faults are all exact salt and pepper."""
    DEEP_PICTURE = 3
    """Deep data that fills its range with detail. A grey photograph does, and so may a radiograph."""
    PICTURE = 4
    """An 8-bit picture in any type, a developed colour picture, or anything under dense impulses."""


def kind_of(page: Page) -> Kind:
    if page.origin.quantization:
        return Kind.PICTURE
    channels, kind = Channel.each_of(page.samples, page.unread), Kind.LABELS
    for number in range(len(channels)):
        if kind is not Kind.PICTURE:
            kind = max(kind, _kind(page, number))
    # A render's lamps leave most of its range empty. So do a satellite's clouds, but its bands are whole numbers.
    may_be_developed = kind is Kind.DEEP_PICTURE or (kind is Kind.FRAME and page.samples.dtype.kind == "f")
    is_colour = len(channels) == 3 and may_be_developed and not page.origin.exposure
    return Kind.PICTURE if is_colour and _stray_in_step(channels) else kind


def period_of(page: Page) -> int:
    """The distance between a raw mosaic's photosites of one colour; else 1."""
    first, *others = Channel.each_of(page.samples, page.unread)
    if others or (period := first.mosaic_period()) == 1:
        return 1
    has_the_values = len(np.unique(first.sample(_FEW_SAMPLES, RING)[0])) >= _MOSAIC_VALUES
    return period if has_the_values and (period == 2 or page.samples.itemsize > 1) else 1


def _stray_in_step(channels: list[Channel]) -> bool:
    """Each channel of an instrument counts its own photons, whereas developing or rendering mixes them."""
    samples = [Sample(*Channel(channel.samples).sample(_FEW_SAMPLES, RING)) for channel in channels]
    if len({len(sample.centres) for sample in samples}) > 1:
        return False
    ways = np.sign([sample.centres - sample.levels for sample in samples])
    return bool(np.count_nonzero(abs(ways.sum(0)) == 3) > _IN_STEP * np.count_nonzero(ways.all(0)))


def sample_of(page: Page, number: int) -> "Sample":
    """Of one channel. In a mosaic, the neighbours are those of a photosite's own colour."""
    return Sample(*Channel.each_of(page.samples, page.unread)[number].sample(SAMPLES, page.shared(period_of) * RING))


def _kind(page: Page, number: int) -> Kind:
    channel, levels, period = Channel.each_of(page.samples, page.unread)[number], page.range, page.shared(period_of)
    few = Sample(*channel.sample(_FEW_SAMPLES, RING))
    if not few.centres.size:
        return Kind.LABELS
    is_raw = page.origin.exposure or period > 1
    is_deep = channel.samples.itemsize > 1 and not few.has_eight_bits(levels)
    if not (is_raw or is_deep or few.is_flat or few.is_white):
        return Kind.PICTURE
    if not (is_deep or few.is_flat) and sum(map(few.impulses_at, few.bounds)) > 3 * _DENSE:
        return Kind.PICTURE  # as the larger sample would find, at eight times the cost
    sample = page.shared(sample_of, number)
    if _is_labels(sample, 1 if channel.samples.dtype.kind == "b" else max(levels.high, 2), is_deep):
        return Kind.LABELS
    pepper, salt = map(sample.impulses_at, sample.bounds)
    random = 0 if is_deep and period > 1 else sample.random_values  # one colour's photosites lie too far apart to tell
    if sample.extreme.mean() > max(1 - _DENSE, sample.at_floor + _CUT_OFF) or (sample.extreme.all() and not is_deep):
        return Kind.PICTURE  # a bilevel page, or salt and pepper that has spared too few samples to be judged by
    if pepper + salt + random > _DENSE:
        return Kind.SALTED_FRAME if is_deep and sample.without_extremes().is_plain_noise else Kind.PICTURE
    may_be_counts = is_deep or not (random or (salt and not sample.has_few_events))
    if is_raw or (may_be_counts and sample.are_counts and not pepper):
        return Kind.FRAME  # even with salt, since the exact detector would take the zeros for pepper
    if not is_deep:
        return Kind.FRAME if sample.is_photon_noise(levels) and not pepper + salt + random else Kind.PICTURE
    # A frame's stars and hot pixels rise far above its levels, whereas a photograph fills its range.
    fills_range = np.ptp(np.quantile(sample.levels, (0.05, 0.95))) > levels.peak / 3
    if fills_range and not sample.is_white and (pepper or not salt):  # salt alone may be hot pixels that saturate
        return Kind.DEEP_PICTURE
    errors = abs(sample.centres - sample.levels)
    others = np.mean(~sample.extreme & (errors > np.quantile(errors[sample.extreme], 0.75) / 2))
    return Kind.SALTED_FRAME if others < (pepper + salt) / 10 else Kind.FRAME


def _is_labels(sample: "Sample", white: float, is_deep: bool) -> bool:
    """Flat patches of whole numbers with hardly a speck, or a few points of one value on a ground of zeros."""
    specks, (low, high) = sample.alike == 0, sample.bounds
    if low == 0 and sample.extreme.all() and sample.at_floor > 1 - _DENSE:
        return not np.any((sample.centres > 0) & (sample.alike > 3))  # a bilevel page has strokes
    if not sample.is_flat or np.any(sample.centres % 1) or specks.mean() > _DENSE / 10:
        return False
    if np.count_nonzero(specks & sample.extreme) >= _FEWEST_SITES or (high == white and not is_deep):
        return False
    grounds = np.unique(sample.centres[sample.centres == sample.levels])
    return len(grounds) > 1 or not grounds.any()


@dataclass(frozen=True)
class Sample:
    """Some thousands of a channel's samples, each with its eight neighbours."""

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
        return value_step(self.centres)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return self.centres.min(), self.centres.max()

    @cached_property
    def extreme(self) -> np.ndarray:
        return np.isin(self.centres, self.bounds)

    @cached_property
    def alike(self) -> np.ndarray:
        """How many of each site's neighbours have its value."""
        return np.count_nonzero(self.around == self.centres[:, None], axis=1)

    @cached_property
    def outliers(self) -> np.ndarray:
        cut_off = (self.around == self.noise.floor).any(1)
        deviation = np.fmax(self.noise.deviation(self.levels), self.noise.lone_event * cut_off)
        return abs(self.centres - self.levels) > self.noise.reach(deviation, _TAIL)

    @cached_property
    def at_floor(self) -> float:
        """The share of the samples at the lowest value."""
        return float(np.mean(self.centres == self.bounds[0]))

    @cached_property
    def is_white(self) -> bool:
        return is_white(self.centres, self.around)

    @cached_property
    def random_values(self) -> float:
        """Their share. Of the way to the farther end of the range, they reach the last quarter as often as the third.

        Noise thins out. Thin lines and tracks do not, but they are of one sign and hang together.
        """
        low, high = self.bounds
        if low == high:
            return 0.0
        way = np.where(self.levels > (low + high) / 2, low, high) - self.levels
        reaches = (self.centres - self.levels) / way
        third, last = ((start < reaches) & (reaches < start + 0.25) for start in (0.5, 0.75))
        if np.count_nonzero(last) < max(_FEWEST_SITES, np.count_nonzero(third) / 2):
            return 0.0
        if np.count_nonzero(last) < _MANY_SITES and np.count_nonzero(last & self.outliers) < _FEWEST_SITES:
            return 0.0
        alongside = np.mean((self.around[last] - self.levels[last, None]) / way[last, None] > 0.25)
        is_one_sided = not _CLUSTERED < np.mean(way[last] > 0) < 1 - _CLUSTERED
        if is_one_sided and alongside > np.mean(reaches > 0.25) + _CLUSTERED:
            return 0.0
        return float(4 * (high - low) * np.mean(last / abs(way)))

    @property
    def is_flat(self) -> bool:
        return bool(self.extreme.all() or self.alike.mean() > _FLAT * len(RING))

    @property
    def is_plain_noise(self) -> bool:
        return bool(self.centres.size and self.is_white and not self.random_values)

    @property
    def has_few_events(self) -> bool:
        return self.at_floor > _DENSE and self.noise.variance < (2 * self.step) ** 2

    @property
    def are_counts(self) -> bool:
        """Whether noise itself reaches the floor: that of a few events, or what is left above a background."""
        reaches_floor = self.has_few_events or self.at_floor > _CUT_OFF
        return bool(reaches_floor and self.is_white and self.outliers.mean() < _DENSE)

    def has_eight_bits(self, levels: Range) -> bool:
        """Whether a wider type holds an 8-bit picture. A dim frame has as few values, but shows noise and no white."""
        return 0.99 < self.step * WHITE / levels.peak < 2 and not (self.is_white and self.bounds[1] < levels.high)

    def is_photon_noise(self, levels: Range) -> bool:
        """Whether noise is all the fine detail, and grows with the light if that varies. Added grain does not."""
        dark, bright = np.quantile(self.levels, (0.05, 0.95))
        least, most = self.noise.deviation(np.array([dark, bright]))
        if not self.is_white or np.count_nonzero(self.outliers) > 2 + np.exp(-(_TAIL**2) / 2) * len(self.centres):
            return False
        # Noise that fills the whole range is what dense specks leave when they are blurred, unless it comes in steps.
        if (is_stepped := self.step > 2 * levels.peak / WHITE) or 8 * most > levels.peak:
            return is_stepped
        return bool(
            (most / least) ** 2 > min(_GROWTH, 0.7 * bright / max(dark, least)) or bright - dark < _LEVEL * most
        )

    def without_extremes(self) -> "Sample":
        around = np.where(np.isin(self.around, self.bounds), np.nan, self.around)
        kept = ~self.extreme & ~np.isnan(around).all(1)
        return Sample(self.centres[kept], around[kept])

    def impulses_at(self, extreme: float) -> float:
        """The share of the samples at this extreme, if they are scattered and noise cannot have put them there."""
        around = self.around[self.centres == extreme]
        share, others = len(around) / len(self.centres), np.where(np.isin(around, self.bounds), np.nan, around)
        telling = np.count_nonzero(~np.isnan(others), axis=1) > 1
        if np.count_nonzero(telling) < _FEWEST_SITES:
            return 0.0
        around, others = around[telling], others[telling]
        if share > 0.5:  # most sparse counts are single events, so their median spread is 0
            if self._are_unrelated(self.centres != extreme, self.around != extreme):
                return 0.0
            spread = np.mean(np.nanmax(others, 1) - np.nanmin(others, 1))
        else:
            spread = np.median(row_quantile(others, 0.75) - row_quantile(others, 0.25))
        far = abs(row_quantile(others) - extreme) > _GAP * max(spread, self.step)
        if far.mean() <= 1 / 3 or np.mean(around[far] == extreme) > share + _CLUSTERED:
            return 0.0
        # Noise and saturation put samples at an extreme too, but fewer than they bring near it.
        distance = abs(self.levels - extreme)
        nearly = (abs(self.centres - extreme) <= distance / 4) & (
            distance >= np.median(distance[self.centres == extreme])
        )
        return float(share * far.mean()) * bool(np.mean(nearly & ~self.extreme) < share)

    def _are_unrelated(self, sites: np.ndarray, neighbours: np.ndarray) -> bool:
        """Whether these samples differ from these neighbours nearly as from far ones. What pepper spares does not."""
        rows, columns = np.nonzero(sites[:, None] & neighbours & ~np.isnan(self.around))
        own, other = self.centres[rows], self.around[rows, columns]
        return bool(abs(own - other).sum() > _UNRELATED * abs(own - np.roll(other, len(other) // 2)).sum())
