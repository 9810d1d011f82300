"""What `detect` does to one file, and how `--persistent` gathers the frames' masks into one bad-pixel map."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self, cast

import numpy as np

from restore.batch.job import Context, Job, Outcome, failure
from restore.batch.work.data import open_data
from restore.batch.work.stack_range import size_in_words
from restore.data import PICTURES
from restore.errors import RestoreError
from restore.formats.orientation import as_displayed
from restore.formats.pages import Pages, page_groups
from restore.formats.picture import Metadata, Picture
from restore.options import Options
from restore.pipeline import doubt_notices

if TYPE_CHECKING:
    from restore.batch.work.pictures import PictureData

_ADVISED_FRAMES = 5


@dataclass(frozen=True)
class DetectTask:
    """A job without an output hands back its votes for a map instead."""

    keys: ClassVar[tuple[str, ...]] = ("detector", "density", "flagged", "damage", "suspected")
    cost: ClassVar[float] = 0.3

    options: Options

    def run(self, job: Job, context: Context) -> Outcome:
        with open_data(job, context, self.options) as data:
            masks = [
                data.recorded(part, part.repair(part.samples, None, estimate=False), masks=True) for part in data.parts
            ]
            if job.output is None:
                data.outcome.votes = Votes.of(masks[0], cast("PictureData", data).picture)
            else:
                data.write_masks(masks, job.output, "detect: 255 marks the samples that were found to be noise")
        result = data.result()
        data.note(doubt_notices(result))
        return replace(data.outcome, fields=vars(result) | {"flagged": result.repaired})


class Votes(NamedTuple):
    """In how many of one file's frames each sample was flagged, for the samples that ever were."""

    frames: int
    places: np.ndarray
    counts: np.ndarray
    orientation: int

    @classmethod
    def of(cls, masks: Pages, picture: Picture) -> Self:
        if picture.further:
            several = "its pictures are separate arrays" if picture.name else "its pages differ in size or type"
            raise RestoreError(f"{several}, so they are not the frames of one sensor.")
        counts = np.zeros(masks.shape[1:], np.min_scalar_type(len(masks)))
        for group in page_groups(masks.shape):
            counts += masks[group].sum(axis=0, dtype=counts.dtype)
        places = np.flatnonzero(counts)
        return cls(len(masks), places, counts.ravel()[places], picture.metadata.orientation)


class PixelMap:
    """The samples that are flagged in more than half of the frames.

    It takes the frames of the commonest size, and fails the jobs of the others.
    """

    def __init__(self, jobs: list[Job]) -> None:
        sizes = {}
        for number, job in enumerate(jobs):
            if job.header is not None and job.data == PICTURES:
                sizes[number] = 1, job.header.height, job.header.width, job.header.channels
            elif job.settled is None:
                job.settled = failure(f"{job.source.name}: it is a signal, and --persistent maps pictures.")
        counts = Counter(sizes.values())
        self.shape = max(counts, key=counts.__getitem__, default=(1, 0, 0, 1))
        for number, size in sizes.items():
            if size != self.shape:
                own, usual, name = size_in_words(size), size_in_words(self.shape), jobs[number].source.name
                jobs[number].settled = failure(f"{name} is {own}, but most frames are {usual}. It was left out.")
        self._frames, self._votes = 0, np.zeros(self.shape, np.uint32)
        self._orientations: Counter[int] = Counter()

    def add(self, votes: Votes) -> None:
        self._frames += votes.frames
        self._votes.ravel()[votes.places] += votes.counts.astype(np.uint32)
        self._orientations[votes.orientation] += 1

    def write(self, job: Job) -> Outcome:
        """`job` stands for all the frames, and has the map as its output."""
        from restore.batch.work.pictures import write_target

        assert job.output is not None
        if not self._frames:
            raise RestoreError("--persistent has no frame to make a map from.")
        mask = self._votes > self._frames // 2
        orientation = min(self._orientations, key=lambda code: (-self._orientations[code], code))
        picture = Picture.plain(mask, like=Picture(mask, "grey", metadata=Metadata(orientation=orientation)))
        notices = write_target(picture, job.output, Context())
        if self._frames == 1:
            notices.append("a map from one frame holds its cosmic rays too, and its sharpest detail unless it is dark")
        elif self._frames < _ADVISED_FRAMES:
            notices.append(f"with only {self._frames} frames, chance outliers may have entered the map")
        flagged = int(np.count_nonzero(mask))
        outcome = Outcome(fields={"density": flagged / mask.size, "flagged": flagged}, notices=notices)
        if job.wants_preview:
            from restore.report.html.previews import make_preview

            shown = as_displayed(picture.samples, orientation)[0]
            outcome.preview = make_preview(shown, shown, shown, [], (0, 255))
        return outcome
