"""What is wrong with this page? The one place that chooses, by trying the rules at the foot of this file in order."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from restore.image.extremes.detector import ExtremesDetector
from restore.image.extremes.rates import Rates, estimate_rates
from restore.image.findings import Detector, Page
from restore.image.levels import Range
from restore.image.options import Settings
from restore.image.outliers.survey import clear_outliers, extremes_tell_all, survey_outliers, within_reach
from restore.image.papers.detector import median_detector
from restore.image.sensor.channel import Channel
from restore.image.sensor.frame import Frame
from restore.image.sensor.mosaic import mosaic_period
from restore.image.sensor.recognition import Kind, recognise

log = logging.getLogger("restore")

_NOTHING_LEFT = 0.9  # a page of two levels with more noise than this holds no picture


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
    frames: tuple[Frame, ...] = ()
    """For an instrument's frame, in place of a detector: each channel, which finds and repairs its own faults."""
    period: int = 1
    """The distance between a mosaic's photosites of one colour."""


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
    return next(filter(None, found), None) or case.diagnosis("extremes")


def _by_adaptive_median(case: Case) -> Diagnosis:
    """The papers' α is meant for the whole range, so the page is not stretched."""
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


def _any_salt_and_pepper(case: Case) -> Diagnosis | None:
    if (rates := case.rates) is None:
        return None
    hopeless = rates.bilevel and rates.density > _NOTHING_LEFT
    detector = None if hopeless else ExtremesDetector(rates, polarity=case.settings.polarity)
    return case.diagnosis("extremes", detector, "salt-pepper", rates.density)


def _only_salt_and_pepper(case: Case) -> Diagnosis | None:
    settled = case.rates and extremes_tell_all(within_reach(case.page), case.settings.quantization)
    return _any_salt_and_pepper(case) if settled else None


def _outliers(case: Case) -> Diagnosis | None:
    options = {name: getattr(case.settings, name) for name in ("noise", "sensitivity", "polarity", "quantization")}
    page = within_reach(case.page)
    detector = (survey_outliers if case.settings.detector == "outliers" else clear_outliers)(page, **options)
    return detector and Diagnosis(page, page.stretched().scale, "outliers", detector, "random", detector.density)  # type: ignore


_RULES: dict[str, tuple[Callable[[Case], Diagnosis | None], ...]] = {
    "auto": (_measurement, _only_salt_and_pepper, _outliers, _any_salt_and_pepper),
    "outliers": (_measurement, _outliers),
    "extremes": (_any_salt_and_pepper,),
    "amf": (_by_adaptive_median,),
}
