"""What `noise` does to one file."""

from dataclasses import dataclass
from typing import ClassVar

from restore.batch.job import Job, Outcome, Reading, Workplace
from restore.batch.work.open_job import OpenJob
from restore.batch.work.part import Done, Part, finish, parts_of
from restore.image.metrics import mse, psnr
from restore.image.noise import add_noise


@dataclass(frozen=True)
class NoiseTask:
    keys: ClassVar[tuple[str, ...]] = ("kind", "density", "seed", "psnr", "mse")
    cost: ClassVar[float] = 0.1

    reading: Reading
    density: float
    kind: str
    channels: str
    seed: int

    def run(self, job: Job, place: Workplace) -> Outcome:
        return noise_file(self, job, place)


def noise_file(task: NoiseTask, job: Job, place: Workplace) -> Outcome:
    work = OpenJob(job, place, task.reading)
    return finish(work, [_add_noise(task, part) for part in parts_of(work)])


def _add_noise(task: NoiseTask, part: Part) -> Done:
    clean = part.picture.samples
    noisy = part.picture.with_samples(
        add_noise(
            clean,
            task.density,
            kind=task.kind,
            seed=part.seed(task.seed),
            channels=task.channels,
            value_range=part.levels,
        )
    )
    written = part.as_written(noisy)
    part.preview(clean, written, None, [])
    scores = {"psnr": psnr(written, clean, part.levels.peak), "mse": mse(written, clean)}
    return Done(noisy, {"kind": task.kind, "density": task.density, "seed": task.seed} | scores)
