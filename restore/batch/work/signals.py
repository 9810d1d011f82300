"""One run of `recover-signal`: read, solve, score, write, record."""

import sys
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.batch.identity import STREAM
from restore.batch.job import Target, explain, seconds_since
from restore.batch.plan.signal_job import SignalJob
from restore.batch.run.budget import usable_memory
from restore.batch.source import display_name
from restore.batch.work.recording import Recording
from restore.batch.work.signal_files import about, output_stream, read_signals
from restore.errors import RestoreError
from restore.formats.signals.names import SOUNDS, WRITABLE, Address
from restore.formats.signals.read import Loaded
from restore.formats.signals.roles import matrix_of, vectors_of
from restore.formats.signals.variables import check_fits, describe
from restore.formats.signals.write import write_result
from restore.series.columns import marked
from restore.series.gaps import checked_samples, fill_columns
from restore.sparse.experiment import make_experiment, mse, psnr
from restore.sparse.inputs import Settings
from restore.sparse.recover import recover_signal
from restore.sparse.result import Recovery

_FINDINGS = ("method", "lam", "objective", "gap", "nonzeros", "iterations", "converged")
_KEYS = (*_FINDINGS, "mse", "psnr", "intercept")


@dataclass(frozen=True)
class Solved:
    """The signals of a finished run, without any time column. `written` is what goes to the output."""

    result: Recovery
    measured: np.ndarray
    truth: np.ndarray | None
    written: Loaded
    filled: int | None = None  # the number of samples, if a mix of fills gave them


@dataclass
class SignalOutcome:
    record: dict[str, Any]
    notices: list[str] = field(default_factory=list)
    solved: Solved | None = None


def run_signal_job(job: SignalJob) -> SignalOutcome:
    """Bad input gives a record with the status `failed`, and nothing is written."""
    start = time.perf_counter()
    record: dict[str, Any] = {"input": job.name, "output": None, "status": "failed", "seconds": None, "error": None}
    outcome = SignalOutcome(record | dict.fromkeys(_KEYS))
    try:
        solve = _solve_demo if job.source is None else _solve_gaps if job.matrix is None else _solve_measurements
        solved = solve(job, outcome.notices)
        outcome.notices += solved.result.notices
        if job.output is not None:
            _write(job, job.output, solved.written)
        outcome.solved = solved
        outcome.record |= {"output": job.output, "status": "recovered", **_findings(solved)}
    except (RestoreError, MemoryError) as error:
        outcome.record["error"] = explain(error)
    outcome.record["seconds"] = seconds_since(start)
    return outcome


def _solve_demo(job: SignalJob, notices: list[str]) -> Solved:
    with about("the demo"):
        check_fits((job.demo["samples"], job.demo["length"]), 4 * 8, usable_memory())  # orthonormalising takes copies
        A, b, truth = make_experiment(**job.demo)
        result = recover_signal(A, b, **job.options)
    return Solved(result, b, truth, Loaded(result.x, ".csv"))


def _solve_measurements(job: SignalJob, notices: list[str]) -> Solved:
    assert job.matrix is not None and job.source is not None
    source = _read(job.source, notices, dense=True)
    matrix = _read(job.matrix, notices)
    with about(_name(job.matrix), notices) as notes:
        A = matrix_of(matrix, notes)
    with about(_name(job.source), notices) as notes:
        b = vectors_of(source, notes)
        if source.table is not None and A.ndim == 2:
            _refuse_empty_rows(source.table.blank_rows(), len(b), A.shape[0])
    truth = _read_truth(job, notices)
    with about(f"{_name(job.matrix)} and {_name(job.source)}"):
        result = recover_signal(A, b, **job.options)
    if truth is not None and truth.squeeze().shape != result.x.squeeze().shape:
        found, wanted = (describe(values.squeeze().shape) for values in (truth, result.x))
        raise RestoreError(f"the truth {job.truth} has {found} values, but the signal has {wanted}.")
    truth = None if truth is None else truth.reshape(result.x.shape)
    return Solved(result, b, truth, Loaded(result.x, ".npy" if source.sound else source.extension))


def _refuse_empty_rows(empty: list[int], found: int, needed: int) -> None:
    if 1 < found < needed <= found + len(empty):
        raise RestoreError(
            f"row {empty[0]} is empty, so there are only {found} measurements for the {needed} rows of A. "
            "Fill it in, or leave out its row of A too."
        )


def _solve_gaps(job: SignalJob, notices: list[str]) -> Solved:
    assert job.source is not None
    source = _read(job.source, notices, dense=True, with_gaps=True)
    truth, how = _read_truth(job, notices), job.filling
    with about(_name(job.source), notices) as notes:
        recording = _recording(source, job, notes)
    truth = None if truth is None else recording.matched(truth, f"the truth {job.truth}")
    with about(_name(job.source)):
        measured, settings = recording.signals, Settings.checked(**job.options)
        result = fill_columns(
            measured, settings, basis=how.basis, fill=how.markers, max_hole=how.max_hole, times=recording.seconds
        )
    lams = np.atleast_1d(result.lam)[~np.isnan(np.atleast_1d(result.lam))]  # of the signals that had gaps
    result = replace(result, lam=lams if len(lams) > 1 else next(iter(lams), None))
    filled = None if how.basis == "dct" or settings.has_penalty else _count_changes(measured, result.x)
    measured = np.where(marked(measured, how.markers), np.nan, measured)
    return Solved(result, measured, truth, recording.holding(result.x), filled)


def _recording(source: Loaded, job: SignalJob, notices: list[str]) -> Recording:
    checked_samples(source.values)
    how = job.filling
    recording = Recording.of(source, how.columns, notices)
    if how.insert_rows:
        recording = recording.with_skipped_rows()
    elif (skipped := recording.skipped_rows()) is not None and skipped.any() and source.table is not None:
        first = source.table.rows[skipped.nonzero()[0][0]] + 1
        notices.append(
            f"its clock skips {skipped.sum():,} rows, the first after row {first}. --insert-rows fills them."
        )
    if not how.columns:
        recording = recording.without_codes(how.markers, notices, with_counts=True)
    if not recording.chosen:
        raise RestoreError("it holds only codes or flags, which are not filled unasked. Name them with --columns.")
    return recording


def _count_changes(before: np.ndarray, after: np.ndarray) -> int:
    return int(np.count_nonzero((before != after) & ~np.isnan(after)))


def _name(address: Address) -> str:
    return str(address._replace(path=display_name(address.path)))


def _read(address: Address, notices: list[str], **how: bool) -> Loaded:
    source = Path(address.path) if address.path != STREAM else sys.stdin.buffer.read() if sys.stdin else b""
    return read_signals(source, display_name(address.path), address.variable, notices, **how)


def _read_truth(job: SignalJob, notices: list[str]) -> np.ndarray | None:
    if job.truth is None:
        return None
    loaded = _read(job.truth, notices, dense=True)
    with about(_name(job.truth)):
        return vectors_of(loaded, [])


def _findings(solved: Solved) -> dict[str, Any]:
    result, truth = solved.result, solved.truth
    scores = {} if truth is None else {"mse": mse(result.x, truth), "psnr": psnr(result.x, truth)}
    intercept = result.intercept
    if np.iscomplexobj(intercept):  # JSON has no complex numbers
        intercept = np.stack([np.real(intercept), np.imag(intercept)], axis=-1)
    return {key: getattr(result, key) for key in _FINDINGS} | scores | {"intercept": intercept}


def _write(job: SignalJob, output: str, result: Loaded) -> None:
    """In the format that the output's name asks for; failing that in the source's, but as text to a terminal."""
    named, formats = Path(output).suffix.lower(), (*WRITABLE, *SOUNDS)
    same_name = job.source is not None and named == Path(job.source.path).suffix.lower()
    with output_stream(Target(output, named)) as stream:
        own = ".csv" if stream.isatty() else result.extension if result.extension in formats else ".npy"
        write_result(stream, result, named if named in formats else own, convert=named in formats and not same_name)
