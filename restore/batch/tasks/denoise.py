"""What `denoise` and `noise` do to one file."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import ClassVar

from restore.batch.changes import JobChanges
from restore.batch.job import Context, Job, Outcome
from restore.batch.source import Source
from restore.batch.work.data import Block, Data, Part, open_data
from restore.formats.pages import Samples
from restore.formats.table import FORMATS
from restore.options import Options
from restore.pipeline import blank_value, blanked, doubt_notices
from restore.results import Result

_NOT_HISTORY = ("workers", "max_pixels", "value_range")


@dataclass(frozen=True)
class DenoiseTask:
    """With `simulate` None, the picture decides."""

    keys: ClassVar[tuple[str, ...]] = (
        *("method", "detector", "density", "repaired", "iterations", "converged", "simulated"),
        *("psnr", "mse", "ssim", "psnr_noisy", "deringed", "damage", "changed", "suspected"),
    )
    cost: ClassVar[float] = 1.0

    options: Options
    simulate: bool | None = False
    seed: int = 0
    mask: Source | None = None

    def run(self, job: Job, context: Context) -> Outcome:
        assert job.output is not None
        with open_data(job, context, self.options) as data:
            data.check_output()
            simulates = all(part.looks_clean() for part in data.parts) if self.simulate is None else self.simulate
            changes = JobChanges(job, context.folder, self._other_cause(job)) if job.changes else None
            restored = [data.recorded(part, self._restored(data, part, simulates, changes)) for part in data.parts]
            if simulates:
                self._save_simulation(data)
            data.write(restored, job.output, self._history())
        result, outcome = data.result(), data.outcome
        data.note(doubt_notices(result))
        asked = {"simulated": simulates, "blank": self.options.blank, "blur": self.options.blur is not None}
        outcome.fields = vars(result) | result.scores | asked
        outcome.status = "restored" if result.repaired or result.changed else "unchanged"
        return outcome

    def _restored(
        self, data: Data, part: Part, simulates: bool, changes: JobChanges | None
    ) -> Generator[Block, None, None]:
        """Whatever does not fit is refused at once, before any block is asked for."""
        options, reference = self.options, data.job.reference
        marks = part.marks(self.mask) if self.mask else None
        score = part.scorer(reference) if reference or simulates else None
        value = blank_value(part.samples.dtype, [*options.nodata, part.nodata]) if options.blank else None
        blocks = part.repair(self._noisy(part) if simulates else part.samples, marks, estimate=value is None)
        data.resources.callback(blocks.close)

        def finished(block: Block) -> Block:
            rows, before, result = block
            if value is not None:
                result = blanked(before, result, value)
            after = part.as_written(rows, result.image) if score or changes else result.image
            if score is not None:
                scores = score(rows, after, True) | {"psnr_noisy": score(rows, before, False)["psnr"]}
                result = replace(result, scores=scores)
            if changes is not None:
                for found in part.changes(block, after):
                    changes.add(found, before, after, result)
            return Block(rows, before, result)

        return (finished(block) for block in blocks)

    def _noisy(self, part: Part) -> Samples:
        assert self.options.noise is not None
        return part.with_noise(self.options.noise, self.seed)

    def _save_simulation(self, data: Data) -> None:
        target, added = data.job.simulated, f"{100 * (self.options.noise or 0):.3g}% noise was added"
        if target is not None:
            data.write([self._noisy(part) for part in data.parts], target, f"denoise: {added} for a simulation")
        if self.simulate is None:
            saved = f", saved as {target.path}," if target else ""
            advice = "--no-simulate takes the picture as it is."
            data.note([f"it shows no impulses, so this is a simulation: {added}{saved} and removed again. {advice}"])

    def _other_cause(self, job: Job) -> str | None:
        """What may change samples that are not damaged."""
        is_lossy = job.output is not None and FORMATS[job.output.format].degrades
        causes = {"blur": self.options.blur is not None, "grain": self.options.grain, "encoding": is_lossy}
        return next((word for word, applies in causes.items() if applies), None)

    def _history(self) -> str:
        given = {name: value for name, value in self.options.given().items() if name not in _NOT_HISTORY}
        settings = [f"{name}={'a kernel' if hasattr(value, 'flat') else value}" for name, value in given.items()]
        done = "removed impulse noise" if self.mask is None else f"filled the samples marked in {self.mask.name}"
        return "; ".join([f"denoise: {done}", *settings])


@dataclass(frozen=True)
class NoiseTask:
    keys: ClassVar[tuple[str, ...]] = ("kind", "density", "seed", "psnr", "mse")
    cost: ClassVar[float] = 0.1

    options: Options
    density: float
    kind: str
    channels: str
    seed: int

    def run(self, job: Job, context: Context) -> Outcome:
        assert job.output is not None
        with open_data(job, context, self.options) as data:
            data.check_output()
            noisy = [data.recorded(part, self._blocks(part)) for part in data.parts]
            data.write(
                noisy, job.output, f"noise: added {self.kind} noise of density {self.density:g}, seed {self.seed}"
            )
        added = {"kind": data.noise_word or self.kind, "density": self.density, "seed": self.seed}
        return replace(data.outcome, fields=added | data.result().scores)

    def _blocks(self, part: Part) -> Generator[Block, None, None]:
        noisy, score = (
            part.with_noise(self.density, self.seed, kind=self.kind, channels=self.channels),
            part.scorer(None),
        )
        for rows in part.blocks():
            samples = noisy[rows]
            scores = score(rows, part.as_written(rows, samples), False)
            yield Block(rows, part.samples[rows], Result(image=samples, size=samples.size, scores=scores))
