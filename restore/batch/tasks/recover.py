"""What `recover-signal` does to one input: read, solve, score, write, draw."""

from dataclasses import dataclass, field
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
from restore.batch.work.signals import list_changes
from restore.cores import usable_memory
from restore.errors import RestoreError
from restore.formats.atomic import atomic_write
from restore.formats.names import Address
from restore.formats.signals.read import Loaded
from restore.formats.signals.roles import matrix_of, vectors_of
from restore.formats.signals.variables import check_fits, describe
from restore.formats.signals.write import write_result
from restore.image.metrics import mse, psnr
from restore.missing import differing, holding
from restore.options import Options
from restore.results import Result
from restore.sensing.recover import recover_signal
from restore.series.gaps import uses_only_cosines
from restore.sparse import methods
from restore.sparse.experiment import make_experiment
from restore.sparse.inputs import Settings
from restore.sparse.result import Recovery

_FINDINGS = ("method", "lam", "objective", "gap", "nonzeros", "iterations", "converged")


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

    keys: ClassVar[tuple[str, ...]] = (*_FINDINGS, "mse", "psnr", "intercept")
    cost: ClassVar[float] = 1.0

    options: Options
    solver: dict[str, Any]
    matrix: Source | None = None
    truth: Source | None = None
    demo: dict[str, Any] = field(default_factory=dict)
    basis: str = "auto"
    insert_rows: bool = False
    plot: str | None = None

    def run(self, job: Job, context: Context) -> Outcome:
        if job.output is not None and job.output.path != STREAM:
            rehearse_write(context.folder / job.output.path)
        recovery = _Recovery(self, job, context, Outcome("recovered"))
        solve = recovery.demo if self.demo else recovery.gaps if self.matrix is None else recovery.measurements
        with threadpool_limits(context.threads):
            solved = solve()
        outcome = recovery.outcome
        outcome.notices += [f"{_name(job.source)}: " * job.in_batch + notice for notice in solved.result.notices]
        if job.output is not None:
            outcome.notices += _write(job, job.output, context, solved.written)
        outcome.fields = _findings(solved)
        recovery.draw(solved)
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
        with about(_name(task.matrix), notices) as notes:
            A = matrix_of(matrix, notes)
        with about(_name(self.job.source), notices) as notes:
            b = vectors_of(source, notes)
            if source.table is not None and A.ndim == 2:
                _refuse_empty_rows(source.table.blank_rows(), len(b), A.shape[0])
        truth = self._truth()
        with about(f"{_name(task.matrix)} and {_name(self.job.source)}"):
            result = recover_signal(A, b, **task.solver)
        if task.truth and truth is not None and truth.squeeze().shape != result.x.squeeze().shape:
            found, wanted = (describe(values.squeeze().shape) for values in (truth, result.x))
            raise RestoreError(f"the truth {_name(task.truth)} has {found} values, but the signal has {wanted}.")
        truth = None if truth is None else truth.reshape(result.x.shape)
        return Solved(result, b, truth, Loaded(result.x, ".npy" if source.sound else source.extension))

    def gaps(self) -> Solved:
        task, name = self.task, _name(self.job.source)
        source, truth = self._read(self.job.source, dense=True, with_gaps=True), self._truth()
        with about(name, self.outcome.notices) as notes:
            recording = Recording.of(source, task.options, notes, filling=True)
            recording = recording.with_skipped_rows() if task.insert_rows else recording
        self.outcome.details += [f"{name}: {role}" for role in recording.roles]
        if task.truth and truth is not None:
            truth = recording.matched(truth, f"the truth {_name(task.truth)}")
        with about(name):
            measured, settings = recording.signals, Settings.checked(**task.solver)
            result = recording.filled(settings, task.basis)
        changed = differing(measured, result.x)
        self.outcome.lines += recording.summary(measured, result.x)
        if self.job.changes is not None:
            listed = JobChanges(self.job, self.context.folder)
            for changes in list_changes(recording, measured, result.x):
                listed.add(changes, measured, result.x, Result(mask=changed, damage="holes"))
        filled = None if uses_only_cosines(settings, task.basis) else int(np.count_nonzero(changed))
        measured = np.where(holding(measured, task.options.fill), np.nan, measured)
        return Solved(result, measured, truth, recording.holding(result.x), filled)

    def draw(self, solved: Solved) -> None:
        plot, tol = self.task.plot, self.task.solver["tol"]
        if plot is None and not self.job.wants_preview:
            return
        from restore.report.signal_plot import signal_plot

        signals = solved.truth, solved.measured, solved.result.x, solved.result.history
        if self.job.wants_preview:
            self.outcome.figures["Signals and convergence"] = signal_plot(*signals, tol=tol)
        if plot is not None:
            picture = signal_plot(*signals, tol=tol, format=Path(plot).suffix.lower()[1:])
            with atomic_write(self.context.folder / plot) as stream:
                stream.write(picture)

    def _read(self, source: Source, **how: bool) -> Loaded:
        return source.read_signals(self.context.folder, self.outcome.notices, self.task.options.max_pixels, **how)

    def _truth(self) -> np.ndarray | None:
        if self.task.truth is None:
            return None
        loaded = self._read(self.task.truth, dense=True)
        with about(_name(self.task.truth)):
            return vectors_of(loaded, [])


def _refuse_empty_rows(empty: list[int], found: int, needed: int) -> None:
    if 1 < found < needed <= found + len(empty):
        raise RestoreError(
            f"row {empty[0]} is empty, so there are only {found} measurements for the {needed} rows of A. "
            "Fill it in, or leave out its row of A too."
        )


def _name(source: Source) -> str:
    return str(Address(source.name, *source.datasets))


def _findings(solved: Solved) -> dict[str, Any]:
    result, truth = solved.result, solved.truth
    scores = {} if truth is None else {"mse": mse(result.x, truth), "psnr": psnr(result.x, truth)}
    intercept = result.intercept
    if np.iscomplexobj(intercept):  # JSON has no complex numbers
        intercept = np.stack([np.real(intercept), np.imag(intercept)], axis=-1)
    return {key: getattr(result, key) for key in _FINDINGS} | scores | {"intercept": intercept, "filled": solved.filled}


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
