"""Look at a page, say whether it clearly has outliers, and set up the detector for their kind."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from restore.image.findings import Detector, Page
from restore.image.levels import Range
from restore.image.outliers import evidence
from restore.image.outliers.beyond_extremes import has_other_impulses
from restore.image.outliers.blocks import SIDE, Compression, colour_mottle, guess_compression, luma, trace_compression
from restore.image.outliers.census import ALL, FEW, MOST, Census
from restore.image.outliers.gauge import Gauge, gauge
from restore.image.sensor.spikes import Finder, Relief, SpikeDetector, count_stars

Tables = list[np.ndarray] | None

_SIGNS = {"both": 0, "bright": 1, "dark": -1}
_FEWEST_STARS = 8
_REACH = 2000
_SPARSE = 0.005


def survey_outliers(
    page: Page, *, noise: float | None, sensitivity: float, polarity: str, quantization: Tables
) -> Detector:
    """The detector for whatever outliers the page has, however faint the evidence."""
    return _Survey(page, _SIGNS[polarity], sensitivity, quantization).detector(noise, asked=True)


def clear_outliers(
    page: Page, *, noise: float | None, sensitivity: float, polarity: str, quantization: Tables
) -> Detector | None:
    """The detector for the page's outliers, or None unless it plainly has some."""
    survey = _Survey(page, _SIGNS[polarity], sensitivity, quantization)
    return survey.detector(noise, asked=False) if survey.is_clear() else None


def extremes_tell_all(page: Page, quantization: Tables) -> bool:
    """Whether the impulses all lie exactly at the extremes, given that some do."""
    if quantization:
        return False
    planes = _middle(page, 128)
    if np.count_nonzero((planes == 0) | (planes == 255)) < 0.08 * planes.size:
        planes = _middle(page, 256)
    if _could_be_jpeg(page) and (trace_compression(luma(planes)) or guess_compression(planes)):
        return False
    if has_other_impulses(page, planes[len(planes) // 2]):
        return False
    sparse_and_deep = page.quantum < 1 and np.count_nonzero(planes == 255) < 0.03 * planes.size
    return not (sparse_and_deep and (planes > 0).all() and _Survey(page, 1, 1.0, None).saturates_in_part())


def within_reach(page: Page) -> Page:
    """The page to survey, with outliers clipped if they are so large that float32 has no digits for the picture."""
    if page.samples.dtype.itemsize <= 2:
        return page
    sample = np.concatenate([page.samples[window][::5, ::5].ravel() for window in page.windows()]).astype(np.float64)
    sample = sample[np.isfinite(sample)]
    dark, bright = np.quantile(sample, (0.1, 0.9)).tolist() if sample.size else (0, 0)
    reach = _REACH * (bright - dark)
    low, high = max(page.range.low, dark - reach), min(page.range.high, bright + reach)
    return replace(page, stretch=Range(low, high)) if 0 < high - low < page.range.peak / 2 else page


def _middle(page: Page, side: int) -> np.ndarray:
    """A square from the middle of the page, on the grid of JPEG's blocks."""
    top, left = (max(0, length - side) // 32 * 16 for length in page.samples.shape[:2])
    return page.planes(slice(top, top + side), slice(left, left + side))


def _could_be_jpeg(page: Page) -> bool:
    return page.samples.dtype == np.uint8 and page.quantum == 1 and page.samples.shape[-1] in (1, 3)


class _Survey:
    """What is known of a page, each part worked out when it is first needed."""

    def __init__(self, page: Page, sign: int, sensitivity: float, quantization: Tables) -> None:
        self.page, self.sign, self.sensitivity, self.quantization = page, sign, sensitivity, quantization
        self.deep, self.colour = page.quantum < 1, page.samples.shape[-1] == 3

    @cached_property
    def compression(self) -> Compression | None:
        """What the impulses went through: the file's own compression, or a coarser one that came before it."""
        if not _could_be_jpeg(self.page):
            return None
        middle = _middle(self.page, 256)
        traced = trace_compression(luma(middle)) or trace_compression(luma(middle), cropped=True)
        if not self.quantization:
            return traced or guess_compression(middle)
        stated = Compression(np.asarray(self.quantization[0], np.float32).reshape(SIDE, SIDE))
        return traced if traced and traced.deviation > 1.5 * stated.deviation else stated

    @cached_property
    def patches(self) -> list[np.ndarray]:
        return [luma(patch)[None] for patch in self.page.patches()] if self.compression else self.page.patches()

    @cached_property
    def lenient(self) -> Census:
        return Census.of(self.patches, FEW)

    @cached_property
    def strict(self) -> Census:
        return Census.of(self.patches, MOST)

    @cached_property
    def gauge(self) -> Gauge:
        return gauge(self.page, self.lenient)

    @cached_property
    def reliefs(self) -> list[Relief]:
        probe = SpikeDetector(0.8 * self.gauge.step, self.gauge.span)
        return [probe.relief(patch[len(patch) // 2]) for patch in self.patches]

    @cached_property
    def stars(self) -> int:
        return sum(map(count_stars, self.reliefs))

    @cached_property
    def spikes(self) -> SpikeDetector:
        amid_stars = self.stars >= _FEWEST_STARS
        return SpikeDetector(0.8 * self.gauge.step, self.gauge.span, self.sign, self.sensitivity, amid_stars)

    @cached_property
    def specks(self) -> evidence.Specks:
        least_rise = 0 if self.deep else evidence.LEAST_RISE
        return evidence.find_specks(self.strict, self.gauge, least_rise, smeared=bool(self.compression))

    @cached_property
    def is_print(self) -> bool:
        return bool(np.median(self.lenient.level[..., ::4, ::4]) > max(0.93 * self.gauge.high, 180))

    def saturates_in_part(self) -> bool:
        """Whether the samples at white are merely the hottest of many hot pixels."""
        tall = replace(self.spikes, sensitivity=0.3)
        values = np.concatenate([relief.plane[tall.find(relief)] for relief in self.reliefs])
        return bool(np.sum(values < 255) >= max(4, 0.1 * len(values)))

    def is_clear(self) -> bool:
        mottle = colour_mottle(_middle(self.page, 256)) if self.colour and self.compression else None
        if evidence.is_dense_noise(self.lenient, self.gauge, mottle) or self.specks.scattered:
            return True
        if not self.compression and evidence.has_level_tails(self.strict):
            return True
        if self.deep and evidence.are_towers_spikes(self.reliefs, replace(self.spikes, sensitivity=1), self.gauge):
            return True
        middle = [patch[len(patch) // 2, None, :512, :512] for patch in self.patches[::4]]
        if evidence.is_ground_strewn(Census.of(middle, ALL), self.gauge):
            return True
        if self.compression and self.compression.deviation > 8 and not self.gauge.palette:
            return evidence.are_blurred_impulses(self.patches[::4], self.compression)
        return False

    def detector(self, noise: float | None, *, asked: bool) -> Detector:
        """If it was `asked` for by name, it also takes what could be the picture's own in a clean photograph."""
        # Imported here, since a clean picture needs none of it.
        from restore.image.outliers.scattered import ScatterDetector
        from restore.image.outliers.spread import learn_spread, rarity

        spread = learn_spread(self.lenient, self.strict, self.gauge, noise)
        if self.compression:
            from restore.image.outliers.jpeg import JpegDetector
            from restore.image.outliers.smear import learn_smear

            smear = learn_smear(self.page.patches(), self.gauge, self.compression, noise)
            finders = self._blot_finders(spread.density) if asked else ()
            return JpegDetector(self.compression, smear, self.sign, self.sensitivity, finders)
        if self._are_spikes(spread.density, spread.bright):
            # Where spikes crowd, a few groups of them look like stars by chance.
            return replace(self.spikes, starless=self.deep and self.stars <= 40 * spread.density)
        finders = self._cluster_finders(spread.density, asked=asked)
        finders += self._blot_finders(spread.density) if asked else ()
        finders += (self.gauge.far_outside,) if self.gauge.gain > 2 else ()
        likelihoods = np.tile(spread.values, (len(self.patches[0]), 1))
        if not self.deep:
            likelihoods *= rarity(self.lenient.samples, spread)
        return ScatterDetector(spread, likelihoods, self.gauge.gain, self.sign, self.sensitivity, finders)

    def _are_spikes(self, density: float, bright_share: float) -> bool:
        """Whether the impulses look like a sensor's faults rather than like samples replaced at random."""
        if self.deep:
            return density < 0.3 and (density < _SPARSE or self.gauge.gain > 2 or not 0.1 < bright_share < 0.9)
        return density < _SPARSE and bright_share > 0.9 and self.spikes.amid_stars

    def _cluster_finders(self, density: float, *, asked: bool) -> tuple[Finder, ...]:
        if density < 0.05 and self.specks.clustered > 0.15 + 6 * density:  # more than fall side by side by chance
            return (self.spikes.mask,)
        if density >= _SPARSE or not asked or (self.is_print and self.sign < 0):
            return ()
        sign = 1 if self.is_print else self.sign  # the dot of an i is a dark cluster too
        return (replace(self.spikes, sign=sign, sensitivity=0.6 * self.sensitivity).mask,)

    def _blot_finders(self, density: float) -> tuple[Finder, ...]:
        if self.deep or not self.colour or self.sign < 0 or density >= _SPARSE:
            return ()
        from restore.image.outliers.blots import find_blots

        return (partial(find_blots, sensitivity=self.sensitivity),)
