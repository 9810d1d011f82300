"""`--changes`: a CSV file with a row for each changed sample, written as the batch goes.

Each job writes its rows to a file of its own before its result is put in place, and the command appends that to the
list. So a run that is killed between the two leaves the rows for the run that resumes it.
"""

import contextlib
import gzip
import hashlib
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from restore.batch.job import Job, Outcome
from restore.batch.source import STREAM, standard_output
from restore.errors import RestoreError
from restore.formats.atomic import is_device, write_errors
from restore.report.records import csv_field
from restore.results import Result

if TYPE_CHECKING:
    from restore.batch.work.data import Changes

COLUMNS = ("input", "part", "page", "row", "column", "channel", "old", "new", "damage")

_HEADER = (",".join(COLUMNS) + "\r\n").encode()
_GZIP_LEVEL = 1  # higher ones would take longer than the repair


class ChangeList:
    """The command's side, as a context manager around the work. When `resuming`, an existing list is continued."""

    def __init__(self, path: str, jobs: list[Job], *, resuming: bool) -> None:
        self._path, self._jobs = path, jobs
        self._is_stream = path == STREAM or is_device(Path(path))
        self._is_continued = resuming and not self._is_stream and Path(path).is_file() and Path(path).stat().st_size
        if self._is_continued and not _begins_with_header(path):
            raise RestoreError(f"--changes {path} is not a list of changes, so it cannot be continued.")

    def __enter__(self) -> Self:
        with write_errors(self._path):
            beside = Path(self._path).with_name(f".{Path(self._path).name}.parts")
            self._folder = Path(tempfile.mkdtemp(prefix="restore-")) if self._is_stream else beside
            self._folder.mkdir(parents=True, exist_ok=True)
        for job in self._jobs:
            if job.output is not None and not job.verifies:
                name = hashlib.blake2b(os.fsencode(job.output.path), digest_size=12).hexdigest()
                job.changes = str(self._folder / name) + ".gz" * _is_gzipped(self._path)
        if not self._is_continued:
            with self._opened("wb") as stream:
                stream.write(_encoded(_HEADER, self._path))
        return self

    def add(self, job: Job, outcome: Outcome) -> None:
        if job.changes is not None and Path(job.changes).exists():
            if outcome.status != "failed":
                with self._opened("ab") as stream, Path(job.changes).open("rb") as rows:
                    shutil.copyfileobj(rows, stream)
            Path(job.changes).unlink()

    def __exit__(self, *error: object) -> None:
        """Of the jobs that were cut off, only those whose results are in place keep their rows."""
        for job in self._jobs:
            if job.changes is not None and job.output is not None and not Path(job.output.path).is_file():
                Path(job.changes).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self._folder.rmdir()

    @contextlib.contextmanager
    def _opened(self, mode: str) -> Iterator[Any]:
        is_stdout = self._path == STREAM
        with write_errors(self._path), standard_output() if is_stdout else Path(self._path).open(mode) as file:
            yield file


class JobChanges:
    """A job's side. `otherwise` is the word for a change outside the mask, such as "grain"."""

    def __init__(self, job: Job, folder: Path, otherwise: str | None = None) -> None:
        assert job.changes is not None
        self._path, self._input, self._otherwise = folder / job.changes, job.shown_as or job.source.path, otherwise
        with write_errors("the list of changes"):
            self._path.write_bytes(b"")

    def add(self, changes: "Changes", before: np.ndarray, after: np.ndarray, result: Result) -> None:
        at = changes.at
        words = np.where(result.mask[at], "mask", self._otherwise or result.damage or "").astype(object)
        for word, mask in result.masks_by_cause().items():
            words[mask[at]] = word
        old = _spelled(before[at]) if changes.old is None else changes.old
        new = _spelled(after[at]) if changes.new is None else changes.new
        columns = [_fields(column) for column in (self._input, *changes[1:6], old, new)]
        text = "".join(",".join(row) + "\r\n" for row in zip(*columns, words.tolist(), strict=False))
        with write_errors("the list of changes"), self._path.open("ab") as file:
            file.write(_encoded(text.encode(errors="backslashreplace"), str(self._path)) if text else b"")


def _spelled(samples: np.ndarray) -> np.ndarray:
    """In the fewest digits that read back to the same samples."""
    return samples if samples.dtype.kind in "iu" else samples.astype(str)


def _fields(column: Any) -> Iterable[str]:
    if isinstance(column, np.ndarray):
        return map(str, column.tolist())
    if isinstance(column, str | int):
        return itertools.repeat(csv_field(str(column)))
    return (csv_field(str(value)) for value in column)


def _is_gzipped(path: str) -> bool:
    return path.lower().endswith(".gz")


def _encoded(content: bytes, path: str) -> bytes:
    """Pieces of gzip, end to end, are one gzip file."""
    return gzip.compress(content, _GZIP_LEVEL, mtime=0) if _is_gzipped(path) else content


def _begins_with_header(path: str) -> bool:
    with (
        contextlib.suppress(OSError, EOFError),
        gzip.open(path) if _is_gzipped(path) else Path(path).open("rb") as file,
    ):
        return file.read(len(_HEADER)) == _HEADER
    return False
