"""Choose a page's detector from the evidence in it."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from restore.image.extremes.detector import ExtremesDetector
from restore.image.extremes.rates import estimate_rates
from restore.image.findings import Detector, Findings, Page
from restore.image.levels import WHITE
from restore.image.options import Settings
from restore.image.outliers.survey import clear_outliers, extremes_tell_all, survey_outliers, within_reach
from restore.image.papers.amf import adaptive_median, estimate_density, window_for

_NOTHING_LEFT = 0.9


@dataclass(frozen=True)
class MedianDetector:
    """The papers' first phase."""

    name: ClassVar[str] = "amf"
    density: float
    window: int

    def __call__(self, planes: np.ndarray) -> Findings:
        masks, filtered = zip(*(adaptive_median(plane, self.window) for plane in planes), strict=True)
        return Findings(np.stack(masks), np.stack(filtered))


@dataclass(frozen=True)
class NoDetector:
    """For a page that needs no search, or offers nothing to repair from."""

    name: str
    density: float | None = None

    def __call__(self, planes: np.ndarray) -> Findings:
        return Findings(np.zeros(planes.shape, bool))


def survey(page: Page, settings: Settings) -> tuple[Detector, Page]:
    """The detector for this page, and the page on the scale at which that detector wants its tiles."""
    if settings.detector == "amf":
        density = _median_density(page) if settings.noise is None else settings.noise
        return MedianDetector(density, settings.window or window_for(density)), page
    if settings.detector == "outliers":
        reachable = within_reach(page)
        return survey_outliers(reachable, **_outlier_options(settings)), reachable
    stretched = page.stretched()
    extremes = _extremes(stretched, settings, insist=settings.detector == "extremes")
    if settings.detector == "auto":
        reachable = within_reach(page)
        settled = extremes and extremes_tell_all(reachable, settings.quantization)
        if not settled and (outliers := clear_outliers(reachable, **_outlier_options(settings))):
            return outliers, reachable
    return extremes or NoDetector("extremes"), stretched


def _median_density(page: Page) -> float:
    """That of the noisiest channel, for which the window must be wide enough."""
    estimates = [[estimate_density(plane == 0, plane == WHITE) for plane in patch] for patch in page.patches()]
    return float(np.median(estimates, axis=0).max())


def _extremes(page: Page, settings: Settings, *, insist: bool) -> Detector | None:
    rates = estimate_rates(page, settings.noise, insist=insist)
    if rates is None:
        return None
    if rates.bilevel and rates.density > _NOTHING_LEFT:
        return NoDetector("extremes", rates.density)
    return ExtremesDetector(rates, polarity=settings.polarity)


def _outlier_options(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in ("noise", "sensitivity", "polarity", "quantization")}
