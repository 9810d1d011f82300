"""What `recover-signal --kspace` does to one input. Slices pass through memory a few at a time."""

import contextlib
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from restore.batch.job import Context, Job, Outcome, Target, about
from restore.batch.source import Source
from restore.batch.work.recovered import KEYS, draw, open_numbers, source_name, write_arrays
from restore.errors import RestoreError
from restore.formats.kspace import FileArray, Stored, bart_shape
from restore.formats.signals.variables import describe
from restore.image.metrics import decibels, largest_magnitude, mse
from restore.options import Options
from restore.sensing.kspace import recover_slices
from restore.sensing.loop import METHOD
from restore.sensing.scan import Index, Scan, study_scan


@dataclass(frozen=True)
class KspaceTask:
    keys: ClassVar[tuple[str, ...]] = KEYS
    cost: ClassVar[float] = 1.0

    options: Options
    maps: Source | None = None
    sampled: Source | None = None
    truth: Source | None = None
    robust: bool = False
    coil_axis: int | str | None = None
    completed: str | None = None
    plot: str | None = None

    def run(self, job: Job, context: Context) -> Outcome:
        outcome, name = Outcome(), source_name(job.source)
        with contextlib.ExitStack() as stack, threadpool_limits(1):
            stored, maps, sampled, truth = (
                stack.enter_context(open_numbers(source, context.folder, self.options)) if source else None
                for source in (job.source, self.maps, self.sampled, self.truth)
            )
            assert stored is not None
            spool = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="restore-")))
            with about(name, outcome.notices) as notes:
                axis = stored.coil_axis if self.coil_axis is None else self.coil_axis
                scan, notes[:] = study_scan(stored.samples, axis)
                outcome.details.append(f"{name}: {_layout(scan)}")
                work = _Work(scan, spool, _originals(scan, truth), self.completed is not None)
                slices = recover_slices(
                    scan, sampled and sampled.samples[...], maps and maps.samples, self.robust, context.threads
                )
                for number, (index, part) in enumerate(stack.enter_context(contextlib.closing(slices))):
                    work.add(number, index, part)
                    notes += [notice for notice in part.notices if notice not in notes]
                    if context.progress:
                        context.progress((number + 1) / work.count)
                notes += ["every sample was measured, so there is nothing to fill."] * (not work.filled)
            outcome.notices += self._write(job, context, stored, work)
        outcome.status = "recovered" if work.filled else "unchanged"
        outcome.fields = work.findings() | {"outliers": work.outliers if self.robust else None, "layout": _layout(scan)}
        draw(job, context, outcome, self.plot, "picture_plot", work.panels)
        return outcome

    def _write(self, job: Job, context: Context, stored: Stored, work: "_Work") -> list[str]:
        """A result in BART's format has BART's axes, and those of the input if that had them."""
        scan, notices = work.scan, []
        plane = scan.picture_shape[-2:]
        if job.output is not None:
            pictures = replace(work.pictures, shape=scan.picture_shape)
            bart = tuple(1 if axis == scan.coil_axis else n for axis, n in enumerate(scan.samples.shape))
            is_in_order = all(axis < scan.plane[0] or bart[axis] == 1 for axis in scan.slice_axes)
            shape = bart if stored.is_bart and is_in_order else bart_shape(work.count, 1, plane)
            notices += write_arrays(job.output, context, pictures, "reconstruction", shape, stretch=True)
        if self.completed is not None:
            filled, shape = work.completed, tuple(scan.samples.shape)
            if stored.is_bart:
                filled = replace(filled, shape=tuple(n for n in shape if n > 1))
            elif self.completed.lower().endswith(".cfl"):
                shape, filled = bart_shape(work.count, scan.coils, plane), work.coils_first()
            notices += write_arrays(Target(self.completed, ""), context, filled, "kspace", shape)
        return notices


class _Work:
    """Gathers the slices on disk, with their scores, and the pictures of the middle one."""

    def __init__(self, scan: Scan, spool: Path, originals: Iterator[np.ndarray] | None, completes: bool) -> None:
        self.scan, self._spool, self._originals, self._completes = scan, spool, originals, completes
        self.count, dtype = math.prod(scan.picture_shape[:-2]), scan.samples.dtype.newbyteorder("=")
        real = np.finfo(dtype).dtype
        self.pictures = FileArray.empty(spool / "pictures", (self.count, *scan.picture_shape[-2:]), real)
        self.completed = FileArray.empty(spool / "kspace", tuple(scan.samples.shape) if completes else (0,), dtype)
        self.panels: dict[str, np.ndarray] = {}
        self.filled = self.outliers = self._passes = 0
        self._error = self._peak = 0.0

    def add(self, number: int, index: Index, part: Any) -> None:
        before, original = self.scan.samples[index], next(self._originals) if self._originals else None
        self.pictures[number] = part.x
        if self._completes:
            self.completed[index] = part.kspace
        is_filled = self.scan.coils_first(before != part.kspace) & bool(part.iterations)
        self.filled += int(np.count_nonzero(is_filled))
        self.outliers += int(np.count_nonzero(part.outliers))
        self._passes = max(self._passes, part.iterations)
        if original is not None:
            self._error += mse(part.x, original) / self.count
            self._peak = max(self._peak, largest_magnitude(original))
        if number == self.count // 2:
            measured = np.where(is_filled, 0, np.nan_to_num(self.scan.coils_first(before)))
            which = f", slice {number + 1} of {self.count}" * (self.count > 1)
            self.panels = {
                "Measured k-space": abs(measured).max(0) > 0,
                "Filled with zeros": self.scan.magnitude(measured),
            }
            self.panels |= {f"Recovered{which}": part.x} | ({} if original is None else {"Original": original})

    def coils_first(self) -> FileArray:
        scan = self.scan
        shape = (self.count, scan.coils, *scan.picture_shape[-2:])
        ordered = FileArray.empty(self._spool / "ordered", shape, self.completed.dtype)
        for number, index in enumerate(scan.indices()):
            ordered[number] = scan.coils_first(self.completed[index])
        return ordered

    def findings(self) -> dict[str, Any]:
        scores = {"mse": self._error, "psnr": decibels(self._error, self._peak)} if self._originals else {}
        return {"method": METHOD, "iterations": self._passes, "converged": True, "filled": self.filled, **scores}


def _layout(scan: Scan) -> str:
    counts = {"slice": math.prod(scan.picture_shape[:-2]), "coil": scan.coils}
    slices, coils = (f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items())
    return f"{slices} of {describe(scan.picture_shape[-2:])} from {coils}"


def _originals(scan: Scan, truth: Stored | None) -> Iterator[np.ndarray] | None:
    """The true picture of each slice, from full k-space in the same layout or from pictures."""
    if truth is None:
        return None
    samples, shape = truth.samples, tuple(truth.samples.shape)
    sizes = [n for n in shape if n > 1]
    if samples.dtype.kind == "c" and sizes == [n for n in scan.samples.shape if n > 1]:
        samples = samples if shape == tuple(scan.samples.shape) else samples[...].reshape(scan.samples.shape)
        return (scan.magnitude(scan.coils_first(samples[index])) for index in scan.indices())
    if tuple(sizes) != scan.picture_shape:
        raise RestoreError(
            f"the truth has {describe(shape)} values, but k-space has {describe(tuple(scan.samples.shape))} "
            f"and its picture {describe(scan.picture_shape)}."
        )
    return iter(abs(samples[...] * 1.0).reshape(-1, *sizes[-2:]))
