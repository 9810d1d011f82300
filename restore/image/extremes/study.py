"""Whether a page has exact salt and pepper, and the repairer for it."""

import numpy as np

from restore.image.evidence import verdict
from restore.image.extremes.detector import ExtremesDetector
from restore.image.extremes.guard import Guarded
from restore.image.extremes.rates import Rates, estimate_rates
from restore.image.fill.guess import LIGHT
from restore.image.findings import Detector, Findings, repairer
from restore.image.kinds import Study, asked_kinds
from restore.image.pages import Page
from restore.image.sensor.recognition import Kind
from restore.image.sensor.study import kind_of
from restore.image.specks.study import search
from restore.image.specks.survey import SIDE, survey_of
from restore.image.tiling import OVERLAP
from restore.options import Options
from restore.results import Verdict

WORD = "salt-pepper"

_NOTHING_LEFT = 0.9  # a page of two levels with more noise than this holds no picture
_LIKE_BLANK_GROUND = 0.55  # so much salt alone, or pepper alone, looks to the network like specks on blank ground
_SEEN_FROM = 8 / SIDE**2  # the density of salt and pepper that the network cannot overlook


def study(page: Page, options: Options) -> Study:
    if options.detector == "amf":
        from restore.image.papers.amf import median_detector

        # The papers' α is meant for the whole range, so the page is not stretched.
        detector, density = median_detector(page, options.noise, options.window)
        return Study(Verdict.CERTAIN, repairer(WORD, detector, page, density), detector="amf", density=density)
    if options.damage == (WORD,) and page.origin.quantization:  # JPEG has left no impulse exact
        return search(WORD, page, options)
    found = Study() if options.detector == "extremes" else _unasked(page, options)
    if found.repair or not asked_kinds(options):
        return found
    rates = estimate_rates(page.stretched(), options.noise, insist=True)
    return _with_repairer(page, rates, options) if rates else Study()


def _unasked(page: Page, options: Options) -> Study:
    """The exact detector, if the extremes are damage and the network sees no other."""
    if page.origin.quantization or (kind := page.shared(kind_of)) in (Kind.LABELS, Kind.FRAME):
        return Study()
    rates = estimate_rates(page.stretched(), options.noise)
    if rates and (kind is Kind.SALTED_FRAME or _is_hopeless(rates)):
        return _with_repairer(page, rates, options)
    if not rates and (kind is Kind.SALTED_FRAME or page.neighbours):
        return Study()
    survey = page.shared(survey_of, options.sensitivity)
    if not rates and survey.is_plainly_exact:  # clean margins can make the noise look unlike chance
        rates = estimate_rates(page.stretched(), None, insist=True)
    if not rates:
        return Study()
    is_small, is_blank = min(page.samples.shape[:2]) < SIDE / 2, np.ptp(rates.shares.mean(0)) > _LIKE_BLANK_GROUND
    if not is_small and (not survey.spared_form_a_picture if is_blank else survey.is_noisy and not survey.is_exact):
        return Study()
    opinion = 1 if survey.is_noisy else -int(rates.density >= _SEEN_FROM and not is_blank)
    if (found := verdict(page, options, opinion)) is not Verdict.CERTAIN:
        return Study(found)
    # Half of bilevel noise is invisible, so places would seem clean by chance.
    return _with_repairer(page, rates, options, guarded=not (is_small or (rates.bilevel and survey.is_noisy)))


def _is_hopeless(rates: Rates) -> bool:
    return rates.bilevel and rates.density > _NOTHING_LEFT


def _with_repairer(page: Page, rates: Rates, options: Options, *, guarded: bool = False) -> Study:
    detector: Detector = ExtremesDetector(rates, polarity=options.polarity, sensitivity=options.sensitivity)
    if _is_hopeless(rates):
        detector = _nothing
    elif guarded:
        detector = Guarded(detector, rates, options.sensitivity)
    return Study(
        Verdict.CERTAIN,
        repairer(WORD, detector, page.stretched(), rates.density),
        exclusive=True,
        detector="extremes",
        density=rates.density,
        overlap=OVERLAP // 2 if rates.density <= LIGHT else OVERLAP,
    )


def _nothing(planes: np.ndarray) -> Findings:
    return Findings(np.zeros(planes.shape, bool))
