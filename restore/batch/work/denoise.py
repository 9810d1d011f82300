"""What `denoise` does to one file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from restore.batch.job import Job, Outcome, Reading, Workplace
from restore.batch.source import Source
from restore.batch.work.open_job import OpenJob
from restore.batch.work.part import Done, Part, finish, parts_of
from restore.image.metrics import mse, psnr, ssim
from restore.image.noise import add_noise


@dataclass(frozen=True)
class DenoiseTask:
    """`options` are keyword arguments of `denoise`. With `simulate` None, the picture decides."""

    keys: ClassVar[tuple[str, ...]] = (
        *("method", "detector", "density", "repaired", "iterations", "converged", "simulated"),
        *("psnr", "mse", "ssim", "psnr_noisy", "deringed", "damage", "changed"),
    )
    cost: ClassVar[float] = 1.0

    reading: Reading
    options: dict[str, Any]
    simulate: bool | None = False
    seed: int = 0
    mask: Source | None = None

    def run(self, job: Job, place: Workplace) -> Outcome:
        return denoise_file(self, job, place)


def denoise_file(task: DenoiseTask, job: Job, place: Workplace) -> Outcome:
    work = OpenJob(job, place, task.reading)
    parts = parts_of(work)
    references = [part.reference() for part in parts]
    masks = [None if task.mask is None else part.mask(task.mask) for part in parts]
    work.check_output()
    simulated = all(map(_looks_clean, parts)) if task.simulate is None else task.simulate
    inputs = _simulate(task, work, parts) if simulated else [None] * len(parts)
    results = [_denoise(task, *given) for given in zip(parts, references, masks, inputs, strict=True)]
    changed = any(done.fields["repaired"] or done.fields["changed"] for done in results)
    work.outcome.status = "restored" if changed else "unchanged"
    return finish(work, results)


def _denoise(
    task: DenoiseTask, part: Part, clean: np.ndarray | None, mask: np.ndarray | None, simulated: np.ndarray | None
) -> Done:
    from restore.image.pipeline import denoise

    noisy, arguments = part.picture.samples, task.options | part.pipeline_arguments()
    if simulated is not None:
        clean, noisy = noisy, simulated
        arguments["quantization"] = None  # these impulses never went through JPEG
    result = denoise(noisy, mask=mask, **arguments)
    restored = part.picture.with_samples(result.image)
    fields = {key: getattr(result, key, None) for key in task.keys} | {"simulated": simulated is not None}
    if clean is not None:
        fields |= _scores(part.as_written(restored), noisy, clean, part.levels.peak)
    part.preview(noisy, restored.samples, result.mask, result.history)
    return Done(restored, fields, result.notices)


def _looks_clean(part: Part) -> bool:
    from restore.image.pipeline import shows_impulses

    return not shows_impulses(part.picture.samples, value_range=part.levels, quantization=part.picture.quantization)


def _simulate(task: DenoiseTask, work: OpenJob, parts: list[Part]) -> Sequence[np.ndarray | None]:
    density = task.options["noise"]
    noisy = [
        part.picture.with_samples(
            add_noise(part.picture.samples, density, seed=part.seed(task.seed), value_range=part.levels)
        )
        for part in parts
    ]
    work.write(noisy, work.job.simulated)
    if task.simulate is None:
        saved = f", saved as {work.job.simulated.path}," if work.job.simulated else ""
        work.note(
            [
                f"it shows no impulses, so this is a simulation: {100 * density:.3g}% noise was added{saved} and "
                "removed again. --no-simulate takes the picture as it is."
            ]
        )
    return [picture.samples for picture in noisy]


def _scores(restored: np.ndarray, noisy: np.ndarray, clean: np.ndarray, peak: float) -> dict[str, float]:
    return {
        "psnr": psnr(restored, clean, peak),
        "mse": mse(restored, clean),
        "ssim": ssim(restored, clean, peak),
        "psnr_noisy": psnr(noisy, clean, peak),
    }
