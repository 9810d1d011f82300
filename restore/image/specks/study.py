"""Whether a page has random values or specks, and the repairer that suits them."""

from typing import TYPE_CHECKING

from restore.image.evidence import verdict
from restore.image.findings import repairer
from restore.image.kinds import Study, asked_kinds
from restore.image.pages import Page
from restore.image.sensor.study import is_picture
from restore.image.specks.survey import as_photograph, survey_of
from restore.options import Options
from restore.results import Verdict

if TYPE_CHECKING:
    from restore.image.specks.jpeg import JpegRepairer


def study_random(page: Page, options: Options) -> Study:
    return _study("random", page, options)


def study_specks(page: Page, options: Options) -> Study:
    return _study("specks", page, options)


def _study(word: str, page: Page, options: Options) -> Study:
    if not options.damage and not page.shared(is_picture):
        return Study()
    if asked_kinds(options):
        return search(word, page, options)
    survey = page.shared(survey_of, options.sensitivity)
    found = verdict(page, options, survey.opinion) if survey.is_noisy or survey.is_doubtful else Verdict.ABSENT
    if survey.is_noisy and found is Verdict.CERTAIN:
        return search(word, page, options)
    return Study(min(found, Verdict.SUSPECTED) if word == "specks" else Verdict.ABSENT)


def search(word: str, page: Page, options: Options) -> Study:
    """The network finds the damage. Single samples have repairers of their own, which do better than it does."""
    # Imported here, since salt and pepper and clean pictures need none of it.
    from restore.image.specks.detector import Repairer, SpeckDetector, by_network, repairer_by_network
    from restore.image.specks.jpeg import JpegRepairer
    from restore.image.specks.random_values import RandomRepairer

    # At the usual sensitivity, so that a higher one never changes the repairer.
    photograph, survey = page.shared(as_photograph), page.shared(survey_of, 1.0)
    is_sole = len({"random", "specks"} & set(options.damage)) == 1 or word not in ("random", "specks")
    is_single = (survey.is_noisy and survey.has_single_samples) or (word == "random" and is_sole)
    jpeg = page.shared(_jpeg_repairer, options) if is_single else None
    if not is_sole and (word == "random") != (is_single and not jpeg):
        return Study()
    chosen: Repairer
    if is_single:
        chosen = own = jpeg or RandomRepairer.learn(survey, options)
        density, needs_scene = own.density, isinstance(own, JpegRepairer) or own.needs_scene
    else:
        chosen, density, needs_scene = repairer_by_network(survey), None, True
    detector = SpeckDetector(chosen, options.sensitivity, options.polarity, bool(asked_kinds(options)), needs_scene)
    repair = repairer(word, detector, photograph, density)
    return Study(Verdict.CERTAIN, repair, exclusive=True, density=density, soft=chosen is by_network or bool(jpeg))


def _jpeg_repairer(page: Page, options: Options) -> "JpegRepairer | None":
    from restore.image.specks.jpeg import JpegRepairer

    return JpegRepairer.learn(page.shared(as_photograph), page.shared(survey_of, 1.0), options)
