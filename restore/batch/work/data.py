"""What every task needs of an open input, whatever it holds.

An input has one or more parts. A part's samples are cut along their first axis, of pages or of time, into blocks. A
block is read, studied, repaired, written and recorded before the next few are begun.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from restore.batch.job import Context, Job, Outcome, Target
from restore.batch.plan.safety import rehearse_write
from restore.batch.source import STREAM, Source
from restore.data import PICTURES, SIGNALS
from restore.formats.pages import Pages, Samples
from restore.options import Options
from restore.results import Result, merge

_MODULES = {PICTURES: "restore.batch.work.pictures", SIGNALS: "restore.batch.work.signals"}


class Block(NamedTuple):
    """A slice of a part, its samples as they were, and what came of them."""

    rows: slice
    before: np.ndarray
    result: Result


class Changes(NamedTuple):
    """Some changed samples of a block. `at` indexes its arrays; the others are columns of the list of changes."""

    at: tuple[np.ndarray, ...]
    part: Any = ""
    page: Any = ""
    row: Any = ""
    column: Any = ""
    channel: Any = ""
    old: Any = None
    """The text of the values, if not that of the samples."""
    new: Any = None


Scorer = Callable[[slice, np.ndarray, bool], dict[str, float]]
"""Scores some rows against their clean original. The flag asks for all scores, not just PSNR and MSE."""


class Part(ABC):
    """Samples that are repaired by themselves: a run of like pages, an array of a container, or a file's signals."""

    samples: Samples
    nodata: float | None = None
    """The value that the file declares to mean no reading."""

    @abstractmethod
    def blocks(self) -> list[slice]:
        """A cut for work that needs no neighbours."""

    @abstractmethod
    def repair(self, samples: Samples, marks: Samples | None, *, estimate: bool) -> Generator[Block, None, None]:
        """Work through its own `samples`, or a noisy copy of them. `marks` take the place of the search."""

    @abstractmethod
    def marks(self, mask: Source) -> Samples:
        """True at the samples that a mask file names. Refuses a file that does not fit."""

    @abstractmethod
    def scorer(self, reference: Source | None) -> Scorer:
        """Without a reference, its own samples are the clean ones. Refuses a file that does not fit."""

    @abstractmethod
    def with_noise(self, density: float, seed: int, **how: str) -> Samples:
        """A noisy copy, to be read in order. `how` is as for `add_noise`."""

    @abstractmethod
    def preview(self, block: Block) -> Any:
        """For a web page; None if this block is not one to show."""

    @abstractmethod
    def changes(self, block: Block, after: np.ndarray) -> Iterator[Changes]:
        """Where `after` differs from the block's samples."""

    def looks_clean(self) -> bool:
        """Whether noise may be added unasked, for a simulation."""
        return False

    def as_written(self, rows: slice, samples: np.ndarray) -> np.ndarray:
        """What the output will give back of these samples."""
        return samples


class Data(ABC):
    """An input in work. Its files stay open as long as `resources`. Only the job's thread uses them."""

    parts: Sequence[Part]
    noise_word: str | None = None
    """The record's word for the noise that it gets, if not the kind that was asked for."""

    def __init__(self, job: Job, context: Context, options: Options, resources: contextlib.ExitStack) -> None:
        self.job, self.context, self.options, self.resources = job, context, options, resources
        self.outcome = Outcome()
        self._results: list[Result] = []

    @abstractmethod
    def write(self, samples: Sequence[Samples], target: Target, history: str) -> None:
        """The input with other samples for each part. `history` is for formats that keep a log."""

    @abstractmethod
    def write_masks(self, masks: Sequence[Samples], target: Target, history: str) -> None:
        """A mask for each part."""

    def check_output(self) -> None:
        """Refuse before the work an output that cannot be written, or cannot hold this input."""
        if self.job.output is not None and self.job.output.path != STREAM:
            rehearse_write(self.context.folder / self.job.output.path)

    def note(self, notices: Iterable[str]) -> None:
        named = (f"{self.job.source.name}: {notice}" for notice in notices)
        self.outcome.notices[:] = dict.fromkeys([*self.outcome.notices, *named])

    def recorded(self, part: Part, blocks: Generator[Block, None, None], *, masks: bool = False) -> Pages:
        """The blocks' new samples, or their `masks`. Each is computed and recorded when the writer asks for it."""

        def arrays() -> Iterator[np.ndarray]:
            for block in blocks:
                self._results.append(block.result.without_arrays())
                self.note(block.result.notices)
                self._preview(part, block)
                self.tell_progress(part, block.rows.stop)
                yield block.result.mask if masks else block.result.image

        self.resources.callback(blocks.close)
        return Pages.in_order(part.samples.shape, np.dtype(bool) if masks else part.samples.dtype, arrays())

    def result(self) -> Result:
        """Of all the blocks that were recorded."""
        return merge(self._results)

    def tell_progress(self, part: Part, rows: float) -> None:
        """That so much of this part is done, and the parts before it."""
        if tell := self.context.progress:
            lengths = [len(each.samples) for each in self.parts]
            tell((sum(lengths[: self.parts.index(part)]) + rows) / sum(lengths))

    def _preview(self, part: Part, block: Block) -> None:
        is_marked = block.result.mask is None or block.result.repaired
        if self.job.wants_preview and self.outcome.preview is None and (is_marked or self.job.preview_if_unchanged):
            try:
                self.outcome.preview = part.preview(block)
            except Exception as error:  # the result stays good
                self.note([f"the report has no preview of it ({error})"])


@contextlib.contextmanager
def open_data(job: Job, context: Context, options: Options) -> Iterator[Data]:
    with contextlib.ExitStack() as resources:
        data: Data = import_module(_MODULES[job.data]).open_data(job, context, options, resources)
        data.note(options.unused_for(job.data))
        yield data
