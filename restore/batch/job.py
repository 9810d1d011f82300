"""One input's work order, and what came of it."""

import hashlib
import os
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from restore.batch.source import Source
from restore.errors import RestoreError

HELD_SAMPLES = 1 << 25
"""The largest group of pages of which each of a job's threads may have one of its own."""


class Target(NamedTuple):
    """A file to write, or `-`, and its format."""

    path: str
    format: str
    tag: str | None = None
    """The word in the names of such results, as in NAME.restored.png. None if they keep their inputs' names."""
    overwrite: bool = True


@dataclass(slots=True)
class Outcome:
    """`fields` are the command's own keys of the record. `details` are for `-v`."""

    status: str = "written"
    fields: dict[str, Any] = field(default_factory=dict)
    seconds: float | None = None
    error: str | None = None
    notices: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    preview: Any = None
    mask: Any = None  # the votes of a file's frames, on their way into a bad-pixel map


@dataclass(slots=True)
class Job:
    """`settled` is the outcome of a job that needs no work: one that is skipped, or whose header is unreadable."""

    source: Source
    relative: str
    in_batch: bool = False
    shape: tuple[int, int, int, int] = (0, 0, 0, 0)
    samples: int = 0
    held_samples: int | None = None  # the fewest that can be read at once, if not all
    sample_bytes: int = 1
    signal_format: str | None = None  # as its usual extension, if the input is no picture
    output: Target | None = None
    simulated: Target | None = None
    reference: Source | None = None
    make_preview: Callable[..., Any] | None = None
    preview_if_unchanged: bool = True
    settled: Outcome | None = None
    verifies: bool = False  # its output exists, and is skipped only if doing the job gives the same bytes

    def seed(self, seed: int) -> int | list[int]:
        """In a batch each file has noise of its own, which depends on the seed and its relative name alone."""
        if not self.in_batch:
            return seed
        return [seed, int.from_bytes(hashlib.blake2b(os.fsencode(self.relative), digest_size=8).digest())]

    def written_paths(self) -> list[str]:
        return [target.path for target in (self.output, self.simulated) if target is not None]


@dataclass(frozen=True)
class Reading:
    """`--range`, `--max-pixels` and `--columns`."""

    value_range: tuple[float, float] | None
    max_pixels: int | None
    columns: tuple[str, ...] = ()


class Workplace(NamedTuple):
    """Where a job runs: the folder that its paths start from, its threads, and whom to tell of progress."""

    folder: Path = Path()
    threads: int = 1
    progress: Callable[[float], None] | None = None


class Task(Protocol):
    """What a command does to each input. It travels to the workers, so it must pickle."""

    keys: ClassVar[tuple[str, ...]]
    cost: ClassVar[float]  # time per sample, where restoring is 1

    def run(self, job: Job, place: Workplace) -> Outcome: ...


def explain(error: BaseException) -> str:
    """One sentence for any error, also one that nobody foresaw."""
    if isinstance(error, RestoreError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"unexpected {type(error).__name__}: {error}. This is a fault in restore; -v shows where it arose."


def failure(message: str) -> Outcome:
    return Outcome("failed", error=message)


def run_job(task: Task, job: Job, place: Workplace) -> Outcome:
    """Whatever goes wrong fails this job alone, except that a closed pipe ends the run."""
    start = time.perf_counter()
    try:
        outcome = task.run(job, place)
        outcome = Outcome("skipped") if job.verifies else outcome
    except BrokenPipeError:
        raise
    except Exception as error:
        outcome = failure_from(error, job.source.name)
    outcome.seconds = seconds_since(start)
    return outcome


def seconds_since(start: float) -> float:
    return round(time.perf_counter() - start, 4)


def failure_from(error: BaseException, name: str) -> Outcome:
    """A failure whose message names the file."""
    message = explain(error)
    outcome = failure(message if name in message else f"{name}: {message}")
    if not isinstance(error, RestoreError):
        outcome.details.append("".join(traceback.format_exception(error)))
    return outcome


def record_of(task: Task, job: Job, outcome: Outcome) -> dict[str, Any]:
    """Every key of the command, in order, with None for what is unknown."""
    written = job.output is not None and outcome.status != "failed"
    return {
        "input": job.source.path,
        "output": job.output.path if written and job.output else None,
        "status": outcome.status,
        "seconds": outcome.seconds,
        "error": outcome.error,
        **{key: outcome.fields.get(key) for key in task.keys},
    }
