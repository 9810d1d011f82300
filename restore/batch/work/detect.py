"""What `detect` does to one file."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from restore.batch.job import Job, Outcome, Reading, Workplace
from restore.batch.work.open_job import OpenJob
from restore.batch.work.part import Done, Part, finish, parts_of
from restore.errors import RestoreError
from restore.formats.picture import Picture


@dataclass(frozen=True)
class DetectTask:
    """`options` are keyword arguments of `detect`. A job without an output hands its mask back instead."""

    keys: ClassVar[tuple[str, ...]] = ("detector", "density", "flagged", "damage")
    cost: ClassVar[float] = 0.3

    reading: Reading
    options: dict[str, Any]

    def run(self, job: Job, place: Workplace) -> Outcome:
        return detect_file(self, job, place)


def detect_file(task: DetectTask, job: Job, place: Workplace) -> Outcome:
    work = OpenJob(job, place, task.reading)
    if job.output is None and work.picture.further:
        raise RestoreError("its pages differ in size or type, so they are not the frames of one sensor.")
    results = [_detect(task, part) for part in parts_of(work)]
    if job.output is None:
        mask = results[0].picture.samples
        work.outcome.mask = np.packbits(mask), mask.shape, work.picture.metadata.orientation
    return finish(work, results)


def _detect(task: DetectTask, part: Part) -> Done:
    from restore.image.pipeline import detect

    samples = part.picture.samples
    found = detect(samples, **task.options, **part.pipeline_arguments())
    part.preview(samples, samples, found.mask, [])
    fields = {"detector": found.detector, "density": found.density, "flagged": int(np.count_nonzero(found.mask))}
    fields["damage"] = found.damage
    return Done(Picture.plain(found.mask, like=part.picture), fields, found.notices)
