"""One run of `recover-signal`: read, solve, score, write, record."""

import contextlib
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from restore.batch.identity import STREAM
from restore.batch.job import explain, seconds_since
from restore.batch.plan.signal_job import SignalJob
from restore.batch.run.budget import usable_memory
from restore.batch.source import display_name, standard_output
from restore.errors import RestoreError
from restore.formats.atomic import atomic_write
from restore.formats.signals.names import WRITABLE, Address
from restore.formats.signals.read import Loaded, read_array
from restore.formats.signals.roles import matrix_of, signal_columns, vectors_of
from restore.formats.signals.variables import check_fits, describe
from restore.formats.signals.write import write_result
from restore.sparse.experiment import make_experiment, mse, psnr
from restore.sparse.gaps import fill_gaps
from restore.sparse.recover import recover_signal
from restore.sparse.result import Recovery

_FINDINGS = ("method", "lam", "objective", "gap", "nonzeros", "iterations", "converged", "mse", "psnr")


@dataclass(frozen=True)
class Solved:
    """The signals of a finished run, without any time column. `written` is what goes to the output."""

    result: Recovery
    measured: np.ndarray
    truth: np.ndarray | None
    written: Loaded


@dataclass
class SignalOutcome:
    record: dict[str, Any]
    notices: list[str] = field(default_factory=list)
    solved: Solved | None = None


def run_signal_job(job: SignalJob) -> SignalOutcome:
    """Bad input gives a record with the status `failed`, and nothing is written."""
    start = time.perf_counter()
    record: dict[str, Any] = {"input": job.name, "output": None, "status": "failed", "seconds": None, "error": None}
    outcome = SignalOutcome(record | dict.fromkeys(_FINDINGS))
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
    with _about("the demo"):
        check_fits((job.demo["samples"], job.demo["length"]), 4 * 8, usable_memory())  # orthonormalising takes copies
        A, b, truth = make_experiment(**job.demo)
        result = recover_signal(A, b, **job.options)
    return Solved(result, b, truth, Loaded(result.x, ".csv"))


def _solve_measurements(job: SignalJob, notices: list[str]) -> Solved:
    assert job.matrix is not None and job.source is not None
    source = _read(job.source, notices, dense=True)
    matrix = _read(job.matrix, notices)
    with _about(job.source, notices) as notes:
        b = vectors_of(source, notes)
    with _about(job.matrix, notices) as notes:
        A = matrix_of(matrix, notes)
    truth = _read_truth(job, notices)
    with _about(f"{_name(job.matrix)} and {_name(job.source)}"):
        result = recover_signal(A, b, **job.options)
    return Solved(result, b, _matching(truth, result.x, job), Loaded(result.x, source.extension))


def _solve_gaps(job: SignalJob, notices: list[str]) -> Solved:
    assert job.source is not None
    source = _read(job.source, notices, dense=True, with_gaps=True)
    truth = _read_truth(job, notices)
    with _about(job.source, notices) as notes:
        columns = signal_columns(source, notes)
        measured = source.values[columns]
        if truth is not None and truth.shape == source.values.shape:
            truth = truth[columns]
    truth = _matching(truth, measured, job)
    with _about(job.source):
        result = fill_gaps(measured, **job.options)
    filled = source.values.copy()
    filled[columns] = result.x
    lams = np.atleast_1d(result.lam)[~np.isnan(np.atleast_1d(result.lam))]  # of the signals that had gaps
    result = replace(result, lam=lams if len(lams) > 1 else next(iter(lams), None))
    return Solved(result, measured, truth, replace(source, values=filled))


def _name(address: Address) -> str:
    return str(address._replace(path=display_name(address.path)))


@contextlib.contextmanager
def _about(subject: Address | str, notices: list[str] | None = None) -> Iterator[list[str]]:
    """Name the subject in an error raised inside, and in the sentences added to the list that this gives."""
    name = _name(subject) if isinstance(subject, Address) else subject
    notes: list[str] = []
    try:
        yield notes
    except RestoreError as error:
        raise RestoreError(f"{name}: {error}") from None
    except MemoryError:
        raise RestoreError(f"{name}: the problem is too large for the memory that is free.") from None
    if notices is not None:
        notices += [f"{name}: {note}" for note in notes]


def _read(address: Address, notices: list[str], **how: bool) -> Loaded:
    source = Path(address.path) if address.path != STREAM else sys.stdin.buffer.read() if sys.stdin else b""
    name = display_name(address.path)
    loaded = read_array(source, name=name, variable=address.variable, max_bytes=usable_memory(), **how)
    notices += [f"{name}: {notice}" for notice in (loaded.table.notices if loaded.table else ())]
    return loaded


def _read_truth(job: SignalJob, notices: list[str]) -> np.ndarray | None:
    if job.truth is None:
        return None
    loaded = _read(job.truth, notices, dense=True)
    with _about(job.truth):
        return vectors_of(loaded, [])


def _matching(truth: np.ndarray | None, x: np.ndarray, job: SignalJob) -> np.ndarray | None:
    if truth is None:
        return None
    if truth.squeeze().shape != x.squeeze().shape:
        found, wanted = (describe(values.squeeze().shape) for values in (truth, x))
        raise RestoreError(f"the truth {job.truth} has {found} values, but the signal has {wanted}.")
    return truth.reshape(x.shape)


def _findings(solved: Solved) -> dict[str, Any]:
    result, truth = solved.result, solved.truth
    scores = {} if truth is None else {"mse": mse(result.x, truth), "psnr": psnr(result.x, truth)}
    return {key: getattr(result, key) for key in _FINDINGS[:-2]} | scores


def _write(job: SignalJob, output: str, result: Loaded) -> None:
    """In the format that the output's name asks for; failing that in the source's, but as text to a terminal."""
    named = Path(output).suffix.lower()
    same_name = job.source is not None and named == Path(job.source.path).suffix.lower()
    with standard_output() if output == STREAM else atomic_write(output) as stream:
        own = ".csv" if stream.isatty() else result.extension if result.extension in WRITABLE else ".npy"
        write_result(stream, result, named if named in WRITABLE else own, convert=named in WRITABLE and not same_name)
