"""An open file of signals, which is one part. A sound is read and repaired in blocks; anything else at once."""

import contextlib
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.batch.job import Context, Job, Target, about
from restore.batch.source import Source
from restore.batch.work.data import Block, Changes, Data, Part, Scorer
from restore.batch.work.recording import Recording
from restore.formats.pages import Samples
from restore.formats.signals.read import Loaded
from restore.formats.signals.write import check_holds, write_result
from restore.formats.table import FORMATS
from restore.missing import differing
from restore.options import Options
from restore.origin import Origin
from restore.results import Result
from restore.series.noise import add_clicks
from restore.series.repair import repair_blocks, repair_signals


def open_data(job: Job, context: Context, options: Options, resources: contextlib.ExitStack) -> "SignalData":
    streams = job.header is not None and FORMATS[job.header.format].streams and not options.columns
    return (SoundData if streams else SignalData)(job, context, options, resources)


class SignalData(Data, Part):
    """Its `samples` are the chosen signals, a column each."""

    noise_word = "clicks"

    def __init__(self, job: Job, context: Context, options: Options, resources: contextlib.ExitStack) -> None:
        super().__init__(job, context, options, resources)
        self._loaded = self._open()
        with about(job.source.name, self.outcome.notices) as notes:
            self._recording = Recording.of(self._loaded, options, notes)
        self.outcome.details += [f"{job.source.name}: {role}" for role in self._recording.roles]
        self.samples, self.parts = self._recording.signals, [self]

    def write(self, samples: Sequence[Samples], target: Target, history: str) -> None:
        self._write(self._recording.holding(samples[0][:]), target)

    def write_masks(self, masks: Sequence[Samples], target: Target, history: str) -> None:
        as_text = FORMATS[target.format].writer == FORMATS["csv"].writer
        self._write(self._recording.mask_file(masks[0][:], as_text=as_text), target)

    def check_output(self) -> None:
        if self.job.output is not None:
            check_holds(self._loaded, FORMATS[self.job.output.format].extensions[0])
        super().check_output()

    def blocks(self) -> list[slice]:
        return [slice(0, len(self.samples))]

    def repair(self, samples: Samples, marks: Samples | None, *, estimate: bool) -> Generator[Block, None, None]:
        def work(signals: np.ndarray, origin: Origin, rows: np.ndarray, columns: np.ndarray) -> Result:
            mask = None if marks is None else marks[np.ix_(rows, columns)]
            return repair_signals(signals, self.options, mask=mask, origin=origin, estimate=estimate)

        result = self._recording.mapped(work, samples)
        self.outcome.lines += self._recording.summary(samples, result.image) if estimate else []
        yield Block(self.blocks()[0], samples, result)

    def marks(self, mask: Source) -> Samples:
        """A mask of one column covers them all."""
        values = self._read(mask).values
        if values.size == len(self.samples):
            return np.broadcast_to(np.nan_to_num(values).reshape(-1, 1) != 0, self.samples.shape)
        return np.nan_to_num(self._recording.matched(values, f"the mask {mask.name}")) != 0

    def scorer(self, reference: Source | None) -> Scorer:
        """The peak is the range of each clean signal. Samples that are missing from either are left out."""
        if reference is None:
            clean = self.samples[:]
        else:
            other, own = self._read(reference), self._loaded.sound
            scale = own.full_scale / other.sound.full_scale if own and other.sound else 1
            clean = scale * self._recording.matched(other.values, f"the reference {reference.name}")
        peaks = np.ma.masked_invalid(clean.astype(float)).ptp(axis=0)

        def scores(rows: slice, samples: np.ndarray, all_scores: bool) -> dict[str, float]:
            errors = np.ma.masked_invalid(samples - clean[rows].astype(float)) ** 2
            if not errors.count():
                return {"psnr": math.nan, "mse": math.nan}
            relative = np.ma.filled((errors / peaks**2).mean(), math.nan)
            return {"psnr": -10 * math.log10(relative) if relative else math.inf, "mse": float(errors.mean())}

        return scores

    def with_noise(self, density: float, seed: int, **how: str) -> Samples:
        clean = self.samples[:]
        return self._recording.as_written(add_clicks(clean, density, seed=self.job.seed(seed), **how), clean)

    def preview(self, block: Block) -> Any:
        from restore.report.signal_preview import make_signal_preview

        before, result = block.before, block.result
        after = before if result.image is None else result.image
        mask = (after != before) & np.isfinite(before) if result.mask is None else result.mask
        return make_signal_preview(before, after, mask, self._recording.names) if mask.size else None

    def changes(self, block: Block, after: np.ndarray) -> Iterator[Changes]:
        return list_changes(self._recording, block.before, after, block.rows.start)

    def _open(self) -> Loaded:
        return self._read(self.job.source)

    def _read(self, source: Source, **how: bool) -> Loaded:
        how |= {"dense": True, "with_gaps": True, "with_empty_lines": False}
        return source.read_signals(self.context.folder, self.outcome.notices, self.options.max_pixels, **how)

    def _write(self, result: Loaded, target: Target) -> None:
        format, named = FORMATS[target.format], Path(target.path).suffix.lower()
        converts = named in format.extensions and named != Path(self.job.source.path).suffix.lower()
        with target.opened(self.context.folder) as stream:
            self.note(write_result(stream, result, format.extensions[0], convert=converts))


class SoundData(SignalData):
    """All the channels of a sound, of which only a block or two are in memory."""

    def __init__(self, job: Job, context: Context, options: Options, resources: contextlib.ExitStack) -> None:
        super().__init__(job, context, options, resources)
        self.samples = self._pages

    def write(self, samples: Sequence[Samples], target: Target, history: str) -> None:
        self._write(
            replace(self._loaded, values=samples[0] if FORMATS[target.format].streams else samples[0][:]), target
        )

    def repair(self, samples: Samples, marks: Samples | None, *, estimate: bool) -> Generator[Block, None, None]:
        sound = self._loaded.sound
        assert sound is not None
        start, origin = 0, Origin(rate=sound.rate, bounds=sound.bounds)
        for result in repair_blocks(samples, self.options, mask=marks, origin=origin, estimate=estimate):
            rows = slice(start, start := start + len(result.mask))
            yield Block(rows, samples[rows], result)

    def _open(self) -> Loaded:
        """The recording gets only the shape of the samples, by which it matches masks and references."""
        loaded = self._read(self.job.source, lazy=True)
        self._pages = loaded.values
        return replace(loaded, values=np.broadcast_to(np.zeros((), self._pages.dtype), self._pages.shape))


def list_changes(recording: Recording, before: np.ndarray, after: np.ndarray, start: int = 0) -> Iterator[Changes]:
    """`start` is the first row of a block of sound."""
    loaded, part = recording.loaded, recording.loaded.variable or ""
    if loaded.table is None:
        at = differing(before, after).nonzero()
        rows, columns = at[0], np.array(recording.chosen)[at[1]]
        if loaded.sound is not None:
            yield Changes(at, part, row=start + rows, channel=columns)
        else:
            yield Changes(at, part, "", *((columns, rows) if recording.along_rows else (rows, columns)))
    elif found := list(recording.changes(before, after)):
        numbers, names, old, new, places = zip(*found, strict=True)
        yield Changes(tuple(np.array(places).T), part, "", numbers, names, "", old, new)
