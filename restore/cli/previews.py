"""Chooses the pictures that a web report shows: the first that were changed, and some others while there is room."""

from restore.batch.job import Job, Outcome
from restore.report.html.previews import PREVIEW_LIMIT, make_preview
from restore.report.signal_preview import make_signal_preview


class PreviewQuota:
    """Asks every job for a preview, and withdraws the request from those yet to start once the page is full."""

    def __init__(self, jobs: list[Job]) -> None:
        self._jobs = [job for job in jobs if job.settled is None]
        self._changed = 0
        for position, job in enumerate(self._jobs):
            job.make_preview = make_preview if job.signal_format is None else make_signal_preview
            job.preview_if_unchanged = position < PREVIEW_LIMIT

    def count(self, outcome: Outcome) -> None:
        """Given outcomes in input order, it keeps the same previews however many jobs ran at once."""
        if self._changed == PREVIEW_LIMIT:
            outcome.preview = None
        elif outcome.preview is not None and outcome.preview.marked_share:
            self._changed += 1
            for job in self._jobs if self._changed == PREVIEW_LIMIT else ():
                job.make_preview = None
