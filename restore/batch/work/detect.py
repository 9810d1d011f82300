"""What `detect` does to one file."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from restore.batch.job import Job, Outcome, Reading, Workplace
from restore.batch.work.open_job import open_job
from restore.batch.work.part import Done, Group, parts_of
from restore.batch.work.pixel_map import Votes
from restore.errors import RestoreError
from restore.formats.picture import Picture


@dataclass(frozen=True)
class DetectTask:
    """`options` are keyword arguments of `detect`. A job without an output hands back its votes for a map instead."""

    keys: ClassVar[tuple[str, ...]] = ("detector", "density", "flagged", "damage")
    cost: ClassVar[float] = 0.3

    reading: Reading
    options: dict[str, Any]

    def run(self, job: Job, place: Workplace) -> Outcome:
        if job.signal_format is not None:
            from restore.batch.work.signal_clicks import detect_in_file

            return detect_in_file(job, place, self.options, self.reading.columns)
        with open_job(job, place, self.reading) as work:
            if job.output is None and work.picture.further:
                several = (
                    "its pictures are separate arrays" if work.picture.name else "its pages differ in size or type"
                )
                raise RestoreError(f"{several}, so they are not the frames of one sensor.")
            parts = parts_of(work, self.options)
            masks = [part.computed(lambda group: partial(_detect, group), bool) for part in parts]
            if job.output is None:
                work.outcome.mask = Votes.of(masks[0], work.picture.metadata.orientation)
            results = [Picture.plain(mask, like=part.picture) for mask, part in zip(masks, parts, strict=True)]
            return work.finish(results, "detect: 255 marks the samples that were found to be noise")


def _detect(group: Group) -> Done:
    from restore.image.pipeline import detect

    found = detect(group.picture.samples, **group.pipeline_arguments())
    samples, mask = group.picture.samples[group.own], found.mask[group.own]
    group.preview(samples, samples, mask, [])
    fields = {"detector": found.detector, "density": found.density, "flagged": int(np.count_nonzero(mask))}
    return Done(mask, fields | {"damage": found.damage}, found.notices)
