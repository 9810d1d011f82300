"""What `denoise` does to one file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from restore.batch.job import Job, Outcome, Reading, Workplace
from restore.batch.source import Source
from restore.batch.work.masks_and_references import Mask, Reference
from restore.batch.work.noise import StackNoise
from restore.batch.work.open_job import OpenJob, open_job
from restore.batch.work.part import Done, Group, Part, parts_of
from restore.formats.pages import Pages
from restore.formats.picture import Picture
from restore.image.metrics import mse, psnr, ssim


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
        if job.signal_format is not None:
            from restore.batch.work.signal_clicks import denoise_file

            return denoise_file(
                job, place, self.options, self.reading.columns, self.mask, self.seed if self.simulate else None
            )
        with open_job(job, place, self.reading) as work:
            parts = parts_of(work, self.options)
            references = [Reference(part, job.reference) if job.reference else None for part in parts]
            masks = [Mask(part, self.mask) if self.mask else None for part in parts]
            work.check_output()
            simulates = all(map(_looks_clean, parts)) if self.simulate is None else self.simulate
            if simulates:
                self._save_simulation(work, parts)
            results = []
            for part, reference, mask in zip(parts, references, masks, strict=True):
                prepare = partial(self._prepare, reference, mask, self._noise(part) if simulates else None)
                results.append(part.picture.with_samples(part.computed(prepare)))
            outcome = work.finish(results, self._history())
        outcome.status = "restored" if outcome.fields["repaired"] or outcome.fields["changed"] else "unchanged"
        return outcome

    def _prepare(
        self, reference: Reference | None, mask: Mask | None, noise: StackNoise | None, group: Group
    ) -> Callable[[], Done]:
        clean = reference.over(group) if reference else None
        marks = mask.over(group) if mask else None
        return partial(self._denoise, group, clean, marks, noise.added_to(group) if noise else None)

    def _denoise(
        self, group: Group, clean: np.ndarray | None, mask: np.ndarray | None, simulated: np.ndarray | None
    ) -> Done:
        from restore.image.pipeline import denoise

        noisy, arguments = group.picture.samples, group.pipeline_arguments()
        if simulated is not None:
            clean, noisy = noisy, simulated
            arguments["quantization"] = None  # these impulses never went through JPEG
        result = denoise(noisy, mask=mask, **arguments)
        fields = {key: getattr(result, key, None) for key in self.keys} | {"simulated": simulated is not None}
        noisy, restored, found = noisy[group.own], result.image[group.own], result.mask[group.own]
        if len(restored) < len(result.image):
            changed = (restored != noisy) & found
            fields |= {"repaired": int(np.count_nonzero(found)), "changed": int(np.count_nonzero(changed))}
        if clean is not None:
            fields |= _scores(group.as_written(restored), noisy, clean[group.own], group.levels.peak)
        group.preview(noisy, restored, found, result.history)
        return Done(restored, fields, result.notices)

    def _noise(self, part: Part) -> StackNoise:
        return StackNoise(part, self.seed, density=self.options["noise"])

    def _save_simulation(self, work: OpenJob, parts: list[Part]) -> None:
        target, added = work.job.simulated, f"{100 * self.options['noise']:.3g}% noise was added"
        if target is not None:
            work.write([self._noisy_copy(part) for part in parts], target, f"denoise: {added} for a simulation")
        if self.simulate is None:
            saved = f", saved as {target.path}," if target else ""
            advice = "--no-simulate takes the picture as it is."
            work.note([f"it shows no impulses, so this is a simulation: {added}{saved} and removed again. {advice}"])

    def _noisy_copy(self, part: Part) -> Picture:
        noise, samples = self._noise(part), part.picture.samples
        groups = (noise.added_to(group)[group.own] for group in part.groups())
        return part.picture.with_samples(Pages.in_order(samples.shape, samples.dtype, groups))

    def _history(self) -> str:
        settings = [f"{name}={value}" for name, value in self.options.items() if value not in (False, ())]
        done = "removed impulse noise" if self.mask is None else f"filled the samples marked in {self.mask.name}"
        return "; ".join([f"denoise: {done}", *settings])


def _looks_clean(part: Part) -> bool:
    from restore.image.pipeline import shows_impulses

    def is_damaged(group: Group) -> bool:
        given = group.pipeline_arguments()
        names = ("value_range", "quantization", "nodata", "fill")
        return shows_impulses(group.picture.samples, **{name: given.get(name) for name in names})

    return not any(map(is_damaged, part.groups()))


def _scores(restored: np.ndarray, noisy: np.ndarray, clean: np.ndarray, peak: float) -> dict[str, float]:
    return {
        "psnr": psnr(restored, clean, peak),
        "mse": mse(restored, clean),
        "ssim": ssim(restored, clean, peak),
        "psnr_noisy": psnr(noisy, clean, peak),
    }
