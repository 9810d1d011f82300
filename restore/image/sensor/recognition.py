"""Is this page a measurement, whose zeros and peaks may be true, or a picture for the impulse detectors?

Deep data is a frame unless impulses cover it. 8-bit data is a picture unless the noise model explains it. Both are
judged on a sample, so an ordinary picture is told in a few milliseconds.
"""

from enum import IntEnum

import numpy as np

from restore.image.levels import WHITE, Range
from restore.image.sensor.channel import Channel
from restore.image.sensor.mosaic import mosaic_period
from restore.image.sensor.peaks import Peaks
from restore.image.sensor.residuals import Residuals
from restore.image.sensor.sample import FEWEST_SITES, TAIL, Sample
from restore.image.sensor.windows import square

_GLANCE, _SAMPLES = 1 << 11, 1 << 14

# Shares of the sites.
_DENSE = 0.03  # of impulses: up to here, nearly all of them stand apart, and a frame's own detectors find them
_PLAINLY_DENSE = 0.1
_SPECKS = 0.003  # labels one pixel in size are fewer
_PLATEAUS = 0.8  # of equal neighbours, in labels
_CUT_OFF = 0.25  # at the floor: more than grain puts there in a picture's shadows

_NUMBERED = 0.8  # of the numbers up to the last label's are in use
_GRAIN = 2.0  # grey levels; a picture with less noise gains nothing from a noise model
_GROWTH = 2.5  # of the variance; clipping and detail make that of added grain seem to double
_LEVEL = 1.6  # deviations between the darker and brighter levels; noise alone gives 1.35
_LOUDEST = WHITE / 8  # four deviations either way
_LOUD, _IN_STEP = 8.0, 0.6  # grey levels, and a share of the pixels; independent channels agree in a quarter
_MOSAIC_VALUES = 32  # an ordered dither repeats like a mosaic, but has fewer
_SKY_LEVEL, _SKY_SPREAD = 85, 10  # grey levels: the upper quartile of a sky, and its distance from the lower one
_RISING = 0.8  # of a sky's outliers
_SKY_SIDE = 512
_STARS = 0.15  # of the tall peaks; the rest are blends and tracks


class Kind(IntEnum):
    """A page has the highest kind among its channels."""

    LABELS = 0
    """Labels or a mask: no noise, and every sample is meant."""
    FRAME = 1
    SALTED_FRAME = 2
    """Deep data whose faults are all exact salt and pepper."""
    PICTURE = 3
    """An 8-bit picture in any type, or anything under dense impulses."""


def recognise(channels: list[Channel], levels: Range) -> Kind:
    kind = Kind.LABELS
    for channel in channels:
        if kind is not Kind.PICTURE:
            kind = max(kind, _kind(channel, levels, mosaic_period(channel) if len(channels) == 1 else 1))
    is_colour = len(channels) == 3 and channels[0].samples.itemsize == 1
    return Kind.PICTURE if kind is Kind.FRAME and is_colour and _share_loud_noise(channels) else kind


def _share_loud_noise(channels: list[Channel]) -> bool:
    """Each channel counts its own photons, whereas specks that went through JPEG move all three alike."""
    samples = [Sample(*Channel(channel.samples).sample(_GLANCE, square(1))) for channel in channels]
    errors = np.array([sample.centres - sample.levels for sample in samples])
    return bool(np.median(abs(errors)) > _LOUD and np.mean(np.ptp(np.sign(errors), axis=0) == 0) > _IN_STEP)


def _kind(channel: Channel, levels: Range, period: int) -> Kind:
    glance = Sample(*channel.sample(_GLANCE, square(1)))
    if not glance.centres.size:
        return Kind.LABELS
    grey_level = levels.peak / WHITE
    is_deep = channel.samples.itemsize > 1 and not _has_eight_bits(glance, levels)
    is_mosaic = (period == 2 or (is_deep and period > 1)) and len(np.unique(glance.centres)) >= _MOSAIC_VALUES
    if not (is_deep or is_mosaic or _is_flat(glance) or glance.is_white or _is_sky(glance, levels)):
        return Kind.PICTURE
    if not is_deep and sum(map(glance.impulses_at, glance.bounds)) > _PLAINLY_DENSE and not _is_flat(glance):
        return Kind.PICTURE  # as the larger sample would find, at eight times the cost
    sample = Sample(*channel.sample(_SAMPLES, square(1, period)))
    if _is_mask(sample, levels, channel.samples.dtype) or _is_labels(sample, channel, is_deep):
        return Kind.LABELS
    pepper, salt = map(sample.impulses_at, sample.bounds)
    random = 0 if is_deep and is_mosaic else sample.random_values  # photosites of one colour lie too far apart to tell
    if sample.extreme.all() and sample.at_floor < 1 - _DENSE * is_deep:
        return Kind.PICTURE  # a bilevel page
    if sample.extreme.mean() > max(1 - _DENSE, sample.at_floor + _CUT_OFF):
        return Kind.PICTURE  # salt and pepper that has spared too few samples to be judged by
    if (
        is_deep
        and pepper + salt > _DENSE
        and (spared := sample.without_extremes()).is_white
        and not spared.random_values
    ):
        return Kind.SALTED_FRAME
    if pepper + salt + random > _DENSE:
        return Kind.PICTURE
    if is_deep:  # the exact detector would fill a mosaic across its colours
        return Kind.FRAME if is_mosaic else _kind_of_deep(sample, pepper, salt, random)
    if pepper or random:
        return Kind.PICTURE
    if _are_counts(sample) and (not salt or _has_few_events(sample)):
        return Kind.FRAME
    is_frame = (
        is_mosaic or _is_photon_noise(sample, grey_level) or (_is_sky(sample, levels) and _has_stars(channel, sample))
    )
    return Kind.FRAME if is_frame and not salt else Kind.PICTURE


def _kind_of_deep(sample: Sample, pepper: float, salt: float, random: float) -> Kind:
    """Given the shares of its impulses, which are few."""
    if sample.at_floor > _DENSE and not pepper and (sample.is_white or sample.at_floor > _CUT_OFF):
        return Kind.FRAME  # even with salt, since the exact detector would take the zeros for pepper
    # A frame's stars and hot pixels rise far above its levels, whereas a photograph fills its range.
    scene = max(np.ptp(np.quantile(sample.levels, (0.05, 0.95))), sample.noise.lone_event)
    if random and not sample.is_white and scene > np.ptp(sample.bounds) / 3:
        return Kind.PICTURE
    errors = abs(sample.centres - sample.levels)
    others = np.mean(~sample.extreme & (errors > np.quantile(errors[sample.extreme], 0.75) / 2))
    return Kind.SALTED_FRAME if others < (pepper + salt) / 10 or pepper > max(others, _DENSE / 3) else Kind.FRAME


def _has_eight_bits(sample: Sample, levels: Range) -> bool:
    """Whether a wider type holds an 8-bit picture. A dim frame has as few values, but shows its noise and no white."""
    has_the_steps = 0.99 < sample.step * WHITE / levels.peak < 2
    return has_the_steps and not (sample.is_white and sample.bounds[1] < levels.high)


def _has_few_events(sample: Sample) -> bool:
    return sample.at_floor > _DENSE and sample.noise.variance < (2 * sample.step) ** 2


def _are_counts(sample: Sample) -> bool:
    """Whether noise itself reaches the floor: that of a few events, or what is left when a background is taken off."""
    reaches_floor = _has_few_events(sample) or sample.at_floor > _CUT_OFF
    return bool(reaches_floor and sample.is_white and sample.outliers.mean() < _DENSE)


def _is_photon_noise(sample: Sample, grey_level: float) -> bool:
    """Whether noise is all the fine detail, and grows with the light if that varies. Added grain does not."""
    dark, bright = np.quantile(sample.levels, (0.05, 0.95))
    least, most = sample.noise.deviation(np.array([dark, bright]))
    by_chance = 2 + np.exp(-(TAIL**2) / 2) * len(sample.centres)
    # Noise that fills the whole range is what dense specks leave when they are blurred, unless it comes in steps.
    if not _GRAIN <= most / grey_level <= (_LOUDEST if sample.step < _GRAIN * grey_level else WHITE):
        return False
    if not sample.is_white or np.count_nonzero(sample.outliers) > by_chance:
        return False
    return bool((most / least) ** 2 > min(_GROWTH, 0.7 * bright / max(dark, least)) or bright - dark < _LEVEL * most)


def _is_flat(sample: Sample) -> bool:
    """Whether it could be labels or a mask."""
    return bool(sample.extreme.all() or sample.alike.mean() > _PLATEAUS * sample.around.shape[1])


def _is_mask(sample: Sample, levels: Range, dtype: np.dtype) -> bool:
    """Marks of one value on a ground of zeros, as the sparsest counts are too, unless they are a bilevel page."""
    low, high = sample.bounds
    lit = sample.centres > 0
    if not (low == 0 < high and sample.extreme.all() and lit.mean() < 0.5):
        return False
    lit_around = np.count_nonzero(sample.around > 0, axis=1)
    if high == levels.high and (high > 1 or dtype.kind == "b"):  # stored as pages are, which have strokes
        return bool(lit.mean() < _DENSE and not np.any(lit & (lit_around > 3)))
    solid = lit_around >= 7
    return bool(np.count_nonzero(solid & ~lit) < max(FEWEST_SITES, _SPECKS * np.count_nonzero(solid)))


def _is_labels(sample: Sample, channel: Channel, is_deep: bool) -> bool:
    """Flat patches of whole numbers with hardly a speck. An 8-bit drawing is too, but is not numbered in turn."""
    specks = sample.alike == 0
    if not _is_flat(sample) or np.any(sample.centres % 1) or specks.mean() > _SPECKS:
        return False
    if np.count_nonzero(specks & sample.extreme) >= FEWEST_SITES:
        return False
    if is_deep:
        grounds = np.unique(sample.centres[sample.centres == sample.levels])
        return len(grounds) > 1 or not grounds.any()
    if not (0 <= channel.samples.min() <= 1 < channel.samples.max() < WHITE):
        return False
    return bool(np.mean(np.bincount(channel.samples.ravel().astype(np.uint8)) > 0) > _NUMBERED)


def _is_sky(sample: Sample, levels: Range) -> bool:
    """An even, dark ground from which the outliers rise."""
    darker, brighter = levels.scale(np.quantile(sample.levels, (0.25, 0.75)))
    if brighter > _SKY_LEVEL or brighter - darker > _SKY_SPREAD or not sample.outliers.any():
        return False
    return bool(np.mean((sample.centres > sample.levels)[sample.outliers]) > _RISING)


def _has_stars(channel: Channel, sample: Sample) -> bool:
    """Round peaks of every brightness. Specks that were blurred are round too, but all of about one height."""
    middle = tuple(slice(max(0, side - _SKY_SIDE) // 2, (side + _SKY_SIDE) // 2) for side in channel.samples.shape)
    peaks = Peaks.of(Residuals.of(channel[middle], sample.noise, 1), (slice(0, _SKY_SIDE),) * 2)
    stars = np.count_nonzero((peaks.round | peaks.spread) & peaks.tall)
    if stars < max(FEWEST_SITES, _STARS * np.count_nonzero(peaks.tall & ~peaks.lone)):
        return False
    return bool(np.quantile(peaks.excess, 0.1) < np.quantile(peaks.excess, 0.99) / 3)
