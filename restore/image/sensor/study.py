"""Whether a page has bad lines, spikes or tracks. Light to import, since every picture passes through here."""

from restore.image.kinds import Study
from restore.image.pages import Page
from restore.image.sensor.recognition import Kind, kind_of, period_of
from restore.options import Options

__all__ = ["is_picture", "kind_of", "period_of"]


def is_picture(page: Page) -> bool:
    """In counts, labels and star fields, zeros and sharp peaks are what was measured."""
    return page.shared(kind_of) >= Kind.DEEP_PICTURE and (not page.neighbours or bool(page.origin.quantization))


def _is_frame(page: Page) -> bool:
    """A series is compared frame by frame, whatever it shows, unless JPEG has smeared its faults."""
    if page.shared(kind_of) is Kind.PICTURE:
        return not page.shared(is_picture)
    return page.shared(kind_of) is not Kind.LABELS


def study_lines(page: Page, options: Options) -> Study:
    return _study("lines", page, options)


def study_tracks(page: Page, options: Options) -> Study:
    return _study("tracks", page, options)


def study_spikes(page: Page, options: Options) -> Study:
    """Demosaicing, resizing and JPEG spread a hot pixel, so a developed picture has a search of its own."""
    if page.shared(kind_of) is Kind.PICTURE and not _is_frame(page):
        from restore.image.marks.study import study_spikes

        return study_spikes(page, options)
    return _study("spikes", page, options)


def _study(word: str, page: Page, options: Options) -> Study:
    is_asked = options.damage or (options.detector == "outliers" and page.shared(kind_of) is Kind.LABELS)
    if not (is_asked or _is_frame(page)):
        return Study()
    from restore.image.sensor.search import Search

    return page.shared(Search, options).study(word)
