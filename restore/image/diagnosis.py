"""What is wrong with this page? The one place that chooses, by trying the rules at the foot of this file in order."""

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
        return case.diagnosis("mask")
    found = (rule(case) for rule in _RULES[settings.detector or "auto"])
    return next(filter(None, found), None) or case.diagnosis("extremes")


def _by_adaptive_median(case: Case) -> Diagnosis:
    """The papers' α is meant for the whole range, so the page is not stretched."""
    detector, density = median_detector(case.page, case.settings.noise, case.settings.window)
    return Diagnosis(case.page, case.page.scale, "amf", detector, "salt-pepper", density)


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
    "auto": (_only_salt_and_pepper, _outliers, _any_salt_and_pepper),
    "outliers": (_outliers,),
    "extremes": (_any_salt_and_pepper,),
    "amf": (_by_adaptive_median,),
}
