"""What `recover-signal` does to one input: read, solve, score, write, draw."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from restore.batch.changes import JobChanges
from restore.batch.job import Context, Job, Outcome, Target, about
from restore.batch.plan.naming import RecoveryDestination
from restore.batch.plan.safety import rehearse_write
from restore.batch.source import STREAM, Source
from restore.batch.work.recording import Recording
from restore.batch.work.recovered import FINDINGS, KEYS, draw, open_numbers, source_name, write_pictures
from restore.batch.work.signals import list_changes
from restore.cores import usable_memory
from restore.errors import RestoreError
from restore.formats.names import split_extension
from restore.formats.signals.read import Loaded
from restore.formats.signals.roles import matrix_of, vectors_of
from restore.formats.signals.variables import check_fits, describe
from restore.formats.signals.write import write_result
from restore.formats.table import named_by
from restore.image.metrics import mse, psnr
from restore.missing import differing, holding
from restore.options import Options
from restore.results import Result
from restore.sensing.recover import recover_signal
from restore.series.gaps import uses_only_cosines
from restore.sparse import methods
from restore.sparse.experiment import make_experiment, make_picture_experiment
from restore.sparse.inputs import Settings, as_sampled, listed_rows
from restore.sparse.result import Recovery


@dataclass(frozen=True)
class Solved:
    """The signals of a finished run, without any time column. `written` is what goes to the output."""

    result: Recovery
    measured: np.ndarray
    truth: np.ndarray | None
    written: Loaded
    filled: int | None = None  # the number of samples, if a mix of fills gave them


@dataclass(frozen=True)
class RecoverTask:
    """Measurements with a `matrix`, a signal with gaps without one, or else the `demo` experiment of these sizes.

    `solver` are the keywords of `recover_signal`.
    """

    keys: ClassVar[tuple[str, ...]] = KEYS
    cost: ClassVar[float] = 1.0

    options: Options
    solver: dict[str, Any]
    matrix: Source | None = None
    truth: Source | None = None
    sampled: Source | None = None
    demo: dict[str, Any] = field(default_factory=dict)
    basis: str = "auto"
    length: int | None = None
    axis: int | None = None
    insert_rows: bool = False
    plot: str | None = None

    def run(self, job: Job, context: Context) -> Outcome:
        if job.output is not None and job.output.path != STREAM:
            rehearse_write(context.folder / job.output.path)
        recovery = _Recovery(self, job, context, Outcome("recovered"))
        solve = recovery.demo if self.demo else recovery.gaps if self.matrix is None else recovery.measurements
        with threadpool_limits(1 if solve == recovery.gaps else context.threads):  # its products are all small
            solved = solve()
        outcome = recovery.outcome
        outcome.notices += [f"{source_name(job.source)}: " * job.in_batch + notice for notice in solved.result.notices]
        if job.output is not None and self.solver.get("shape") and _is_picture(job.output.path):
            outcome.notices += write_pictures(job.output, context, solved.result.x, "x", stretch=False)
        elif job.output is not None:
            outcome.notices += _write(job, job.output, context, solved.written)
        outcome.fields = _findings(solved)
        result = solved.result
        if self.solver.get("shape"):
            panels = {"Recovered": result.x} | ({} if solved.truth is None else {"Original": solved.truth})
            draw(job, context, outcome, self.plot, "picture_plot", panels)
        else:
            signals = solved.truth, solved.measured, result.x, None if result.gap is None else result.history
            draw(job, context, outcome, self.plot, "signal_plot", *signals, tol=self.solver["tol"])
        return outcome


@dataclass(frozen=True)
class _Recovery:
    """One job of a task."""

    task: RecoverTask
    job: Job
    context: Context
    outcome: Outcome

    def demo(self) -> Solved:
        sizes = self.task.demo
        if shape := self.task.solver.get("shape"):
            with about("the demo"):
                check_fits(shape, 32 * 8, usable_memory())
                A, b, truth = make_picture_experiment(shape, **sizes)
                result = recover_signal(A, b, **self.task.solver)
            self.outcome.lines.append(f"{len(A)} patterns of 0 and 1 for each block of {A.shape[1]} pixels")
            return Solved(result, b, truth, Loaded(result.x, ".npy"))
        with about("the demo"):
            check_fits((sizes["samples"], sizes["length"]), 4 * 8, usable_memory())  # orthonormalising takes copies
            A, b, truth = make_experiment(**sizes)
            result = recover_signal(A, b, **self.task.solver)
        self.outcome.lines.append(_beside_the_paper(mse(result.x, truth), sizes))
        return Solved(result, b, truth, Loaded(result.x, ".csv"))

    def measurements(self) -> Solved:
        task, notices = self.task, self.outcome.notices
        assert task.matrix is not None
        source, matrix = self._read(self.job.source, dense=True), self._read(task.matrix)
        with about(source_name(task.matrix), notices) as notes:
            A = matrix_of(matrix, notes)
        with about(source_name(self.job.source), notices) as notes:
            b = vectors_of(source, notes)
            if source.table is not None and A.ndim == 2:
                _refuse_empty_rows(source.table.blank_rows(), len(b), A.shape[0])
        truth = self._truth()
        with about(f"{source_name(task.matrix)} and {source_name(self.job.source)}"):
            result = recover_signal(A, b, **task.solver)
        if task.truth and truth is not None and truth.squeeze().shape != result.x.squeeze().shape:
            found, wanted = (describe(values.squeeze().shape) for values in (truth, result.x))
            kind = "picture" if task.solver["shape"] else "signal"
            raise RestoreError(f"the truth {source_name(task.truth)} has {found} values, but the {kind} has {wanted}.")
        truth = None if truth is None else truth.reshape(result.x.shape)
        return Solved(result, b, truth, Loaded(result.x, ".npy" if source.sound else source.extension))

    def gaps(self) -> Solved:
        task, name = self.task, source_name(self.job.source)
        source, truth = self._read(self.job.source, dense=True, with_gaps=True), self._truth()
        axis = 0 if task.axis is None and task.sampled else task.axis
        if task.sampled is not None:
            with open_numbers(task.sampled, self.context.folder, task.options) as sampled, about(name):
                source = _with_gaps(source, np.asarray(sampled.samples[...]).squeeze(), task.length, axis or 0)
        with about(name, self.outcome.notices) as notes:
            recording = Recording.of(source, task.options, notes, filling=True, axis=axis)
            recording = recording.with_skipped_rows() if task.insert_rows else recording
        self.outcome.details += [f"{name}: {role}" for role in recording.roles]
        if task.truth and truth is not None:
            truth = recording.matched(truth, f"the truth {source_name(task.truth)}")
        with about(name):
            measured, settings = recording.signals, Settings.checked(**task.solver)
            result = recording.filled(settings, task.basis)
        changed = differing(measured, result.x)
        if not changed.any():
            self.outcome.status = "unchanged"
            if measured.dtype.kind == "c" and np.ndim(source.values) == 2 and not measured.all():
                self.outcome.notices.append(f"{name}: if it is k-space with zeros for gaps, give it as --kspace.")
        self.outcome.lines += recording.summary(measured, result.x)
        if self.job.changes is not None:
            listed = JobChanges(self.job, self.context.folder)
            for changes in list_changes(recording, measured, result.x):
                listed.add(changes, measured, result.x, Result(mask=changed, damage="holes"))
        filled = None if uses_only_cosines(settings, task.basis) else int(np.count_nonzero(changed))
        measured = np.where(holding(measured, task.options.fill), np.nan, measured)
        return Solved(result, measured, truth, recording.holding(result.x), filled)

    def _read(self, source: Source, **how: bool) -> Loaded:
        return source.read_signals(self.context.folder, self.outcome.notices, self.task.options.max_pixels, **how)

    def _truth(self) -> np.ndarray | None:
        if self.task.truth is None:
            return None
        if self.task.solver.get("shape"):
            with open_numbers(self.task.truth, self.context.folder, self.task.options) as stored:
                return np.asarray(stored.samples[...])
        loaded = self._read(self.task.truth, dense=True)
        with about(source_name(self.task.truth)):
            return vectors_of(loaded, [])


def _is_picture(path: str) -> bool:
    extension = split_extension(path)[1]
    return bool(named_by(extension)) and not RecoveryDestination.writes(extension)


def _with_gaps(source: Loaded, sampled: np.ndarray, length: int | None, axis: int) -> Loaded:
    """NaN wherever nothing was measured. Data that holds only the listed rows is spread over `length` rows."""
    values = np.asarray(source.values) * 1.0
    axis, rows = min(axis, values.ndim - 1), listed_rows(sampled, length)
    if rows is None or len(rows) != values.shape[axis]:
        if length not in (None, values.shape[axis]) or (rows is not None and rows.max() >= values.shape[axis]):
            listed = "a mask was given" if rows is None else f"{len(rows)} are listed"
            raise RestoreError(f"it has {values.shape[axis]} rows, but {listed}, of {length or 'more'} in all.")
        return replace(source, values=np.where(as_sampled(sampled, values.shape, axis), values, np.nan))
    length = length or int(rows.max()) + 1
    check_fits((length, values.size // len(rows)), 16 * values.itemsize, usable_memory())
    moved = np.moveaxis(values, axis, 0)
    total, counts = np.zeros((length, *moved.shape[1:]), values.dtype), np.bincount(rows, minlength=length)
    np.add.at(total, rows, moved)  # a row that was measured twice gets the mean
    total[counts > 1] = (total[counts > 1].T / counts[counts > 1]).T
    total[counts == 0] = np.nan
    return Loaded(np.moveaxis(total, 0, axis), source.extension, source.variable)


def _refuse_empty_rows(empty: list[int], found: int, needed: int) -> None:
    if 1 < found < needed <= found + len(empty):
        raise RestoreError(
            f"row {empty[0]} is empty, so there are only {found} measurements for the {needed} rows of A. "
            "Fill it in, or leave out its row of A too."
        )


def _findings(solved: Solved) -> dict[str, Any]:
    result, truth = solved.result, solved.truth
    scores = {} if truth is None else {"mse": mse(result.x, truth), "psnr": psnr(result.x, truth)}
    intercept = result.intercept
    if np.iscomplexobj(intercept):  # JSON has no complex numbers
        intercept = np.stack([np.real(intercept), np.imag(intercept)], axis=-1)
    outliers = None if result.outliers is None else int(np.count_nonzero(result.outliers))
    more = {"intercept": intercept, "outliers": outliers, "filled": solved.filled, "shape": result.x.shape}
    return {key: getattr(result, key) for key in FINDINGS} | scores | more


def _beside_the_paper(mse: float, sizes: dict[str, Any]) -> str:
    ours = f"n = {sizes['length']}, m = {sizes['samples']}, {sizes['nonzeros']} non-zeros: MSE {mse:.3e}"
    paper = methods.PAPER_LENGTH, methods.PAPER_SAMPLES, methods.PAPER_NONZEROS, methods.PAPER_SIGMA
    is_comparable = paper == tuple(sizes[name] for name in ("length", "samples", "nonzeros", "sigma"))
    return f"{ours}; the paper has {methods.PAPER_MSE:.3e}" + ("" if is_comparable else " at its own size and noise")


def _write(job: Job, target: Target, context: Context, result: Loaded) -> list[str]:
    """In the format that the output's name asks for; failing that in the source's, but as text to a terminal."""
    named = Path(target.path).suffix.lower()
    with target.opened(context.folder) as stream:
        choices = named, ".csv" if stream.isatty() else result.extension, ".npy"
        extension = next(choice for choice in choices if RecoveryDestination.writes(choice))
        converts = extension == named != Path(job.source.path).suffix.lower()
        return write_result(stream, result, extension, convert=converts)
