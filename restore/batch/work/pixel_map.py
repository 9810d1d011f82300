"""`detect --persistent`: gathers the frames' masks into one bad-pixel map."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from restore.batch.job import Job, Outcome, Target, Workplace, failure
from restore.batch.work.open_job import write_target
from restore.batch.work.part import size_in_words
from restore.errors import RestoreError
from restore.formats.orientation import as_displayed
from restore.formats.pages import Pages, page_groups
from restore.formats.picture import Metadata, Picture
from restore.image.sensor.persistent import PersistentPixels

_LEAST_FRAMES = 2
_ADVISED_FRAMES = 5


class Votes(NamedTuple):
    """In how many of one file's frames each sample was flagged, for the samples that ever were."""

    frames: int
    places: np.ndarray
    counts: np.ndarray
    orientation: int

    @classmethod
    def of(cls, masks: Pages, orientation: int) -> Self:
        counts = np.zeros(masks.shape[1:], np.min_scalar_type(len(masks)))
        for group in page_groups(masks.shape):
            counts += masks[group].sum(axis=0, dtype=counts.dtype)
        places = np.flatnonzero(counts)
        return cls(len(masks), places, counts.ravel()[places], orientation)


class PixelMap:
    """Takes the frames of the commonest size, and fails the jobs of the others."""

    def __init__(self, jobs: list[Job]) -> None:
        readable = [job for job in jobs if job.settled is None]
        sizes = Counter(job.shape[1:] for job in readable)
        self.shape = (1, *max(sizes, key=sizes.__getitem__, default=(0, 0, 1)))
        for job in readable:
            if job.shape[1:] != self.shape[1:]:
                size, usual = size_in_words((1, *job.shape[1:])), size_in_words(self.shape)
                job.settled = failure(f"{job.source.name} is {size}, but most frames are {usual}. It was left out.")
        self._pixels = PersistentPixels()
        self._orientations: Counter[int] = Counter()

    def add(self, outcome: Outcome) -> None:
        """Count a file's votes and let go of them."""
        votes, outcome.mask = outcome.mask, None
        self._orientations[votes.orientation] += 1
        mask = np.zeros(self.shape, bool)
        for frame in range(votes.frames):  # which frame a vote came from makes no difference
            mask.ravel()[votes.places] = votes.counts > frame
            self._pixels.add(mask)

    def write(self, target: Target, make_preview: Callable[..., Any] | None) -> Outcome:
        frames = self._pixels.frames
        if frames < _LEAST_FRAMES:
            raise RestoreError(
                f"--persistent compares frames, but has {frames}. Give a folder, several files or a stack."
            )
        mask = self._pixels.mask()
        orientation = min(self._orientations, key=lambda code: (-self._orientations[code], code))
        like = Picture(mask, "grey", metadata=Metadata(orientation=orientation))
        picture = Picture.plain(mask, like=like)
        notices = write_target(picture, target, Workplace())
        if frames < _ADVISED_FRAMES:
            notices.append(f"with only {frames} frames, chance outliers may have entered the map")
        flagged = int(np.count_nonzero(mask))
        outcome = Outcome(fields={"density": flagged / mask.size, "flagged": flagged}, notices=notices)
        if make_preview is not None:
            shown = as_displayed(picture.samples, orientation)[0]
            outcome.preview = make_preview(shown, shown, shown, [], (0, 255))
        return outcome
