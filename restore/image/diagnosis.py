"""What is wrong with this page? The one place that chooses, by trying the rules at the foot of this file in order."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from restore.image.extremes.detector import ExtremesDetector
from restore.image.extremes.rates import Rates, estimate_rates
from restore.image.fill.regions import LIGHT
from restore.image.findings import Detector, Page
from restore.image.grain import shows_grain
from restore.image.levels import Range
from restore.image.options import Settings
from restore.image.sensor.channel import Channel
from restore.image.sensor.mosaic import mosaic_period
from restore.image.sensor.recognition import Kind, recognise
from restore.image.specks.guard import Guarded
from restore.image.specks.survey import SIDE, Survey, as_photograph, survey
from restore.image.tiling import OVERLAP

if TYPE_CHECKING:
    from restore.image.sensor.frame import Frame

log = logging.getLogger("restore")

_NOTHING_LEFT = 0.9  # a page of two levels with more noise than this holds no picture
_LIKE_BLANK_GROUND = 0.55  # so much salt alone, or pepper alone, looks to the network like specks on blank ground
_SEEN_FROM = 8 / SIDE**2  # the density of salt and pepper that the network cannot overlook


@dataclass(frozen=True)
class Diagnosis:
    page: Page
    """On the scale at which the detector wants its tiles."""
    fill_scale: Range
    """The values that the fill takes for 0 and 255."""
    name: str
    """The record's `detector`."""
    detector: Detector | None = None
    """None if there is nothing to search for, or nothing to repair from."""
    damage: str | None = None
    """The record's word for what the detector finds."""
    density: float | None = None
    """The estimated share of impulses, or None to report the share that is flagged."""
    notices: tuple[str, ...] = ()
    soft: bool = False
    """The specks have harmed many samples around them a little, and the mask covers those too."""
    frames: tuple["Frame", ...] = ()
    """For an instrument's frame, in place of a detector: each channel, which finds and repairs its own faults."""
    period: int = 1
    """The distance between a mosaic's photosites of one colour."""
    overlap: int = OVERLAP
    """How far around a sample the detector and the fill need to see."""


@dataclass(frozen=True)
class Case:
    """A page and the user's settings. What several rules need is worked out once."""

    page: Page
    settings: Settings

    @cached_property
    def stretched(self) -> Page:
        return self.page.stretched()

    @cached_property
    def rates(self) -> Rates | None:
        return estimate_rates(self.stretched, self.settings.noise, insist=self.settings.detector == "extremes")

    @cached_property
    def photograph(self) -> Page:
        return as_photograph(self.page)

    @cached_property
    def survey(self) -> Survey:
        return survey(self.photograph, self.settings.sensitivity)

    def diagnosis(self, name: str, *found: Any, **more: Any) -> Diagnosis:
        """For a detector that works on the picture's own contrast."""
        return Diagnosis(self.stretched, self.stretched.scale, name, *found, **more)


def diagnose(page: Page, settings: Settings, *, masked: bool = False) -> Diagnosis:
    """A page that is `masked` comes with its own list of damaged samples, and needs no search."""
    case = Case(page, settings)
    if masked:
        first, *others = Channel.each_of(page.samples, page.unread)
        return case.diagnosis("mask", period=1 if others or page.quantum >= 1 else mosaic_period(first))
    found = (rule(case) for rule in _RULES[settings.detector or "auto"])
    diagnosis = next(filter(None, found), None) or case.diagnosis("extremes")
    if settings.grain or diagnosis.damage or not _is_grainy(page):
        return diagnosis
    return replace(
        diagnosis, notices=(*diagnosis.notices, "it has grain but no impulses; denoise --grain smooths grain")
    )


def _is_grainy(page: Page) -> bool:
    """Only an 8-bit picture's grain is worth a word: every instrument's frame has some, and it is data."""
    return page.samples.dtype == np.uint8 and shows_grain(page.middle()[0])


def _by_adaptive_median(case: Case) -> Diagnosis:
    """The papers' α is meant for the whole range, so the page is not stretched."""
    from restore.image.papers.detector import median_detector

    detector, density = median_detector(case.page, case.settings.noise, case.settings.window)
    return Diagnosis(case.page, case.page.scale, "amf", detector, "salt-pepper", density)


def _measurement(case: Case) -> Diagnosis | None:
    """Before all else: in counts, labels and star fields, zeros and sharp peaks are what was measured."""
    page, settings, asked = case.page, case.settings, case.settings.detector == "outliers"
    if settings.quantization:
        return None
    channels = Channel.each_of(page.samples, page.unread)
    kind = recognise(channels, page.range)
    if kind is Kind.LABELS and not asked:
        return case.diagnosis("extremes")
    if kind is Kind.PICTURE and (not page.neighbours or case.rates):
        return None
    if kind is Kind.SALTED_FRAME and not asked and case.rates:
        return _any_salt_and_pepper(case)
    from restore.image.sensor.frame import Frame

    others = [Channel.each_of(other.samples, other.unread) for other in page.neighbours]
    frames = tuple(
        Frame.study(*series, sensitivity=settings.sensitivity, polarity=settings.polarity, asked=asked)
        for series in zip(channels, *others, strict=False)
    )
    for frame in frames:
        log.debug(frame.description())
    faulty = any(frame.may_have_faults for frame in frames)
    notices = tuple({notice for frame in frames if (notice := frame.notice)})
    name, damage = ("outliers", "spikes") if faulty else ("extremes", None)
    return case.diagnosis(name, damage=damage, notices=notices, frames=frames, period=frames[0].period)


def _any_salt_and_pepper(case: Case, rates: Rates | None = None) -> Diagnosis | None:
    if (rates := rates or case.rates) is None:
        return None
    hopeless = rates.bilevel and rates.density > _NOTHING_LEFT
    detector = (
        None
        if hopeless
        else ExtremesDetector(rates, polarity=case.settings.polarity, sensitivity=case.settings.sensitivity)
    )
    overlap = OVERLAP // 2 if rates.density <= LIGHT else OVERLAP
    return case.diagnosis("extremes", detector, "salt-pepper", rates.density, overlap=overlap)


def _salt_and_pepper(case: Case) -> Diagnosis | None:
    """The exact detector, unless the network sees other damage, or a drawing where it should see noise."""
    if case.settings.quantization:
        return None
    rates = case.rates
    if not rates and case.survey.is_plainly_exact:  # clean margins can make the noise look unlike chance
        rates = estimate_rates(case.stretched, None, insist=True)
    if not rates or not (found := _any_salt_and_pepper(case, rates)):
        return None
    if not found.detector or min(case.page.samples.shape[:2]) < SIDE / 2:
        return found
    if not _network_agrees(case, rates):
        return None
    if rates.bilevel and case.survey.is_noisy:  # half of such noise is invisible, so places would seem clean by chance
        return found
    return replace(found, detector=Guarded(found.detector, rates, case.settings.sensitivity))


def _network_agrees(case: Case, rates: Rates) -> bool:
    if np.ptp(rates.shares.mean(0)) > _LIKE_BLANK_GROUND:
        return case.survey.spared_form_a_picture
    if case.survey.is_noisy:
        return case.survey.is_exact
    return bool(case.settings.noise) or (rates.density < _SEEN_FROM and not case.survey.is_screened)


def _specks(case: Case) -> Diagnosis | None:
    """The network finds them. Single samples have repairers of their own, which do better than it does."""
    page, settings, asked = case.photograph, case.settings, case.settings.detector == "outliers"
    if not (case.survey.is_noisy or asked):
        return None
    # Imported here, since salt and pepper and clean pictures need none of it.
    from restore.image.specks.detector import SpeckDetector, by_network, repairer_by_network
    from restore.image.specks.jpeg.repair import JpegRepairer
    from restore.image.specks.random.repair import RandomRepairer

    seen = case.survey
    if not (seen.is_noisy and seen.has_single_samples):
        damage, repairer, density = "specks", repairer_by_network(seen), None
    elif jpeg := JpegRepairer.learn(page, seen, settings):
        damage, repairer, density = "specks", jpeg, jpeg.density
    else:
        damage, repairer, density = "random", (random := RandomRepairer.learn(seen, settings)), random.density
    needs_scene = not isinstance(repairer, RandomRepairer) or repairer.needs_scene
    detector = SpeckDetector(repairer, settings.sensitivity, settings.polarity, not seen.is_noisy, needs_scene)
    soft = repairer is by_network or isinstance(repairer, JpegRepairer)
    return Diagnosis(page, page.scale, "outliers", detector, damage, density, soft=soft)


def _nothing(case: Case) -> Diagnosis:
    doubt = "it may have a few specks, or they may belong to the picture; --sensitivity 2 removes them"
    return case.diagnosis("extremes", notices=(doubt,) * (case.settings.sensitivity == 1 and case.survey.is_doubtful))


_RULES: dict[str, tuple[Callable[[Case], Diagnosis | None], ...]] = {
    "auto": (_measurement, _salt_and_pepper, _specks, _nothing),
    "outliers": (_measurement, _specks),
    "extremes": (_any_salt_and_pepper,),
    "amf": (_by_adaptive_median,),
}
