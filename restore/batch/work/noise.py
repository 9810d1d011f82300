"""What `noise` does to one file."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from restore.batch.job import Job, Outcome, Reading, Workplace
from restore.batch.work.open_job import open_job
from restore.batch.work.part import Done, Group, Part, parts_of
from restore.batch.work.stack_range import no_reading
from restore.formats.pages import join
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
        if job.signal_format is not None:
            from restore.batch.work.signal_clicks import add_noise_to_file

            return add_noise_to_file(job, place, self.density, self.seed, kind=self.kind, channels=self.channels)
        with open_job(job, place, self.reading) as work:
            results = []
            for part in parts_of(work, {}):
                noise = StackNoise(part, self.seed, density=self.density, kind=self.kind, channels=self.channels)
                results.append(part.picture.with_samples(part.computed(partial(self._prepare, noise))))
            return work.finish(results, f"noise: added {self.kind} noise of density {self.density:g}, seed {self.seed}")

    def _prepare(self, noise: "StackNoise", group: Group) -> Callable[[], Done]:
        return partial(self._score, group, noise.added_to(group))

    def _score(self, group: Group, noisy: np.ndarray) -> Done:
        clean, written = group.picture.samples, group.as_written(noisy)
        group.preview(clean, written, None, [])
        scores = {"psnr": psnr(written, clean, group.levels.peak), "mse": mse(written, clean)}
        return Done(noisy, {"kind": self.kind, "density": self.density, "seed": self.seed} | scores)


class StackNoise:
    """The noise that one call of `add_noise` with `options` would give all the pages of a part, a group at a time."""

    def __init__(self, part: Part, seed: int, **options: Any) -> None:
        # Another seed for each part, or pages of one size would get the same noise.
        self._random = np.random.default_rng(part.work.job.seed(seed + (part.first_page << 64)))
        self._states = {0: self._random.bit_generator.state}  # before each page, since groups may overlap
        self._options = options

    def added_to(self, group: Group) -> np.ndarray:
        """Groups must come in order. Samples that have no data stay as they are."""
        clean, first = group.picture.samples, group.pages.start
        self._states = {page: state for page, state in self._states.items() if page >= first}
        self._random.bit_generator.state = self._states[first]
        pages = []
        for number, page in enumerate(clean, first + 1):
            pages.append(add_noise(page[None], seed=self._random, value_range=group.levels, **self._options))  # type: ignore[arg-type]
            self._states[number] = self._random.bit_generator.state
        noisy: np.ndarray = group.picture.with_samples(join(pages)).samples
        unread = no_reading(group.picture)
        return noisy if unread is None else np.where(unread, clean, noisy)
