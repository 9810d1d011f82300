"""One input's work order, what it tells the command while it runs, and what came of it."""

import contextlib
import hashlib
import os
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, ClassVar, NamedTuple, Protocol

from restore.batch.source import STREAM, Source, standard_output
from restore.data import PICTURES
from restore.errors import RestoreError
from restore.formats.atomic import atomic_write
from restore.formats.picture import Header
from restore.formats.table import FORMATS
from restore.options import FRAME_CONTEXT

HELD_SAMPLES = 1 << 25
"""The largest group of pages of which each of a job's threads may have one of its own."""


class Target(NamedTuple):
    """A file to write, or `-`, and its format."""

    path: str
    format: str
    tag: str | None = None
    """The word in the names of such results, as in NAME.restored.png. None if they keep their inputs' names."""
    overwrite: bool = True

    def opened(self, folder: Path) -> contextlib.AbstractContextManager[BinaryIO]:
        return standard_output() if self.path == STREAM else atomic_write(folder / self.path, overwrite=self.overwrite)


@dataclass(slots=True)
class Outcome:
    """`fields` hold the command's own keys of the record, and whatever else its line needs. `details` are for `-v`."""

    status: str = "written"
    fields: dict[str, Any] = field(default_factory=dict)
    seconds: float | None = None
    error: str | None = None
    notices: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)  # to print after the record's own
    preview: Any = None
    figures: dict[str, bytes] = field(default_factory=dict)  # for a web page: PNG files by caption
    votes: Any = None  # of a file's frames, on their way into a bad-pixel map


@dataclass(slots=True)
class Job:
    """`settled` is the outcome of a job that needs no work: one that is skipped, or whose header is unreadable."""

    source: Source
    relative: str
    in_batch: bool = False
    header: Header | None = None
    shown_as: str | None = None  # the record's `input`, if not the source's path
    neighbours: tuple[tuple[Source, ...], tuple[Source, ...]] = ((), ())  # the frames before and after, in other files
    output: Target | None = None
    simulated: Target | None = None
    reference: Source | None = None
    changes: str | None = None  # the file for its own rows of the list of changes
    wants_preview: bool = False
    preview_if_unchanged: bool = True
    settled: Outcome | None = None
    verifies: bool = False  # its output exists, and is skipped only if doing the job gives the same bytes

    @property
    def samples(self) -> int:
        return self.header.sample_count if self.header else 0

    @property
    def data(self) -> str:
        """PICTURES or SIGNALS."""
        return FORMATS[self.header.format].data if self.header else PICTURES

    def seed(self, seed: int) -> int | list[int]:
        """In a batch each file has noise of its own, which depends on the seed and its relative name alone."""
        if not self.in_batch:
            return seed
        return [seed, int.from_bytes(hashlib.blake2b(os.fsencode(self.relative), digest_size=8).digest())]

    def written_paths(self) -> list[str]:
        return [target.path for target in (self.output, self.simulated) if target is not None]


class Context(NamedTuple):
    """Where a job runs: the folder that its paths start from, its threads, and whom to tell of progress."""

    folder: Path = Path()
    threads: int = 1
    progress: Callable[[float], None] | None = None


class Task(Protocol):
    """What a command does to each input. It travels to the workers, so it must pickle."""

    keys: ClassVar[tuple[str, ...]]
    cost: ClassVar[float]  # time per sample, where restoring is 1

    def run(self, job: Job, context: Context) -> Outcome: ...


class Progress(NamedTuple):
    number: int  # of the job in the plan
    share: float


class Message(NamedTuple):
    text: str
    is_detail: bool = False


class Finished(NamedTuple):
    number: int
    outcome: Outcome


Event = Progress | Message | Finished


class Listener(Protocol):
    """A runner calls both methods from the thread that called it."""

    def hear(self, event: Event) -> None: ...

    def wants_to_stop(self) -> bool: ...


@contextlib.contextmanager
def about(name: str, notices: list[str] | None = None) -> Iterator[list[str]]:
    """Name the subject in an error raised inside, and in the sentences added to the list that this gives."""
    notes: list[str] = []
    try:
        yield notes
    except RestoreError as error:
        raise RestoreError(f"{name}: {error}") from None
    except MemoryError:
        raise RestoreError(f"{name}: the problem is too large for the memory that is free.") from None
    if notices is not None:
        notices += [f"{name}: {note}" for note in notes]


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


def run_job(task: Task, job: Job, context: Context) -> Outcome:
    """Whatever goes wrong fails this job alone, except that a closed pipe ends the run."""
    start = time.perf_counter()
    try:
        outcome = task.run(job, context)
        outcome = Outcome("skipped") if job.verifies else outcome
    except BrokenPipeError:
        raise
    except Exception as error:
        outcome = failure_from(error, job.source.name)
    outcome.seconds = seconds_since(start)
    return outcome


def with_context(own: slice, count: int) -> slice:
    """Some of `count` frames, with those that they are compared with. Near an end, there are as many as elsewhere."""
    start = max(0, min(own.start - FRAME_CONTEXT, count - 2 * FRAME_CONTEXT - 1))
    return slice(start, min(count, max(own.stop + FRAME_CONTEXT, 2 * FRAME_CONTEXT + 1)))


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
        "input": job.shown_as or job.source.path,
        "output": job.output.path if written and job.output else None,
        "status": outcome.status,
        "seconds": outcome.seconds,
        "error": outcome.error,
        **{key: outcome.fields.get(key) for key in task.keys},
    }
