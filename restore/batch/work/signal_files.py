"""Read and write the files of signals, naming them in whatever is said about them."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from restore.batch.identity import STREAM
from restore.batch.job import Target
from restore.batch.run.budget import usable_memory
from restore.batch.source import standard_output
from restore.errors import RestoreError
from restore.formats.atomic import atomic_write
from restore.formats.signals.read import Loaded, read_array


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


def read_signals(source: Path | bytes, name: str, variable: str | None, notices: list[str], **how: bool) -> Loaded:
    loaded = read_array(source, name=name, variable=variable, max_bytes=usable_memory(), **how)
    notices += [f"{name}: {notice}" for notice in (loaded.table.notices if loaded.table else ())]
    return loaded


def output_stream(target: Target, folder: Path = Path()) -> contextlib.AbstractContextManager:
    if target.path == STREAM:
        return standard_output()
    return atomic_write(folder / target.path, overwrite=target.overwrite)
