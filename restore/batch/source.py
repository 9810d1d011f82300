"""The files and streams that a run reads and writes, and whether two paths are one file."""

import contextlib
import io
import os
import stat
import sys
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from restore.cores import usable_memory
from restore.data import PICTURES, SIGNALS
from restore.errors import RestoreError
from restore.formats.atomic import is_device, write_errors
from restore.formats.names import parse_address, split_extension
from restore.formats.picture import Header, Picture
from restore.formats.table import SIGNATURE_BYTES, Format, identify, named_by

if TYPE_CHECKING:
    from restore.formats.signals.read import Loaded

STREAM = "-"
STDIN_NAMES = (STREAM, "/dev/stdin")
STDOUT_NAMES = (STREAM, "/dev/stdout", "/dev/fd/1")

PathName = str | os.PathLike[str]


@dataclass(frozen=True, slots=True)
class Source:
    """`path` is as the user typed it. `content` is set for stdin, a named pipe or process substitution.

    `datasets` choose among the arrays of a container. Where a `folder` is asked for, it is the one in which the
    command was started, which a cluster's worker cannot know.
    """

    path: str
    content: bytes | None = field(default=None, repr=False)
    datasets: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return display_name(self.path)

    def probe(self, max_pixels: int | None, prefer: str = PICTURES) -> Header:
        if format := self.signal_format(prefer):
            return self.signal_header(format.name)
        from restore.formats.images import probe

        header = probe(self._opened(Path()), name=self.name, datasets=self.datasets)
        try:
            header.check_size(max_pixels)
        except RestoreError as error:
            raise RestoreError(f"cannot read {self.name}: {error}") from None
        return header

    def signal_header(self, format: str = "vector") -> Header:
        """The size of signals shows only when they are read, so this is a guess from that of the file."""
        try:
            size = Path(self.path).stat().st_size if self.content is None else len(self.content)
        except OSError as error:
            raise RestoreError(f"cannot read {self.name}: {error.strerror}.") from None
        return Header(format, 1, max(1, size // 2), 1, 1, np.dtype(float))

    def signal_format(self, prefer: str = PICTURES, folder: Path = Path()) -> Format | None:
        """None for a picture. `prefer` decides for a matrix in NumPy's format."""
        extension = split_extension(self.path)[1]
        if self.content is None and named_by(extension) and not named_by(extension, SIGNALS):
            return None
        try:
            with io.BytesIO(self.content) if self.content is not None else (folder / self.path).open("rb") as stream:
                format = identify(stream.read(SIGNATURE_BYTES), extension, prefer)
        except OSError as error:
            raise RestoreError(f"cannot read {self.name}: {error.strerror}.") from None
        return format if format and format.data == SIGNALS else None

    def open_picture(self, folder: Path, max_pixels: int | None) -> contextlib.AbstractContextManager[Picture]:
        from restore.formats.images import open_picture

        return open_picture(self._opened(folder), name=self.name, max_pixels=max_pixels, datasets=self.datasets)

    def read_signals(self, folder: Path, notices: list[str], max_samples: int | None = None, **how: bool) -> "Loaded":
        """`how` is as for `read_array`."""
        from restore.formats.signals.read import read_array

        loaded = read_array(
            self._opened(folder),
            name=self.name,
            variable=next(iter(self.datasets), None),
            max_bytes=usable_memory(),
            max_samples=max_samples,
            **how,
        )
        notices += [f"{self.name}: {notice}" for notice in loaded.notices]
        return loaded

    def _opened(self, folder: Path) -> Path | bytes:
        return folder / self.path if self.content is None else self.content


def display_name(path: str) -> str:
    return "standard input" if path == STREAM else path


def is_stream(path: str) -> bool:
    return path in STDIN_NAMES or is_device(Path(path))


def open_source(text: str, datasets: tuple[str, ...] = (), *, data: str = PICTURES) -> Source:
    """The source that the user named, perhaps as FILE:NAME. A stream is drained; a file is left for the worker.

    Where the `data` can only be signals, a stream of no known format is a table.
    """
    path, name = parse_address(text)
    datasets = datasets if name is None else (name,)
    if not is_stream(path):
        return Source(path, datasets=datasets)
    try:
        if path != STREAM:
            with Path(path).open("rb") as stream:
                return Source(path, _drain(stream, data), datasets)
        return Source(path, _drain(sys.stdin.buffer, data) if sys.stdin is not None else b"", datasets)
    except OSError as error:
        raise RestoreError(f"cannot read {display_name(path)}: {error.strerror}.") from None


@contextlib.contextmanager
def standard_output() -> Iterator[BinaryIO]:
    """With a buffer of its own: under PYTHONUNBUFFERED, `sys.stdout.buffer` may write a part and raise nothing."""
    if sys.stdout is None:
        raise RestoreError("cannot write standard output: it is closed. Name a file with -o.")
    try:
        descriptor = sys.stdout.fileno()
    except io.UnsupportedOperation:  # captured within Python
        yield sys.stdout.buffer
        return
    with write_errors("standard output"), open(descriptor, "wb", closefd=False) as stream:
        yield stream


def identity(path: PathName, *, stream: int = 0) -> Hashable | None:
    """Equal for all spellings of one file, existing or not. None for a pipe or a device, which holds nothing to lose.

    `-` is the file descriptor `stream`, which the shell may have redirected to a file.
    """
    try:
        status = os.fstat(stream) if path == STREAM else os.stat(path)  # noqa: PTH116
    except OSError:
        if path == STREAM:
            return None
        resolved = os.path.normcase(os.path.realpath(path))
        # `missing/../a.png` comes to exist when its folders are created.
        return identity(resolved) if os.path.exists(resolved) else resolved  # noqa: PTH110
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)):
        return None
    if status.st_ino == 0:  # some network file systems number nothing
        return os.path.normcase(os.path.realpath(path)).casefold()
    return status.st_dev, status.st_ino


def first_match(path: PathName, others: Iterable[PathName | None]) -> PathName | None:
    """The first of `others` that writing to `path` would replace."""
    wanted = identity(path, stream=1)
    if wanted is None:
        return None
    return next((other for other in others if other is not None and identity(other) == wanted), None)


def _drain(stream: BinaryIO, data: str) -> bytes:
    """What is in no known format may never end, so its first bytes must do for the reader's complaint."""
    start = stream.read(SIGNATURE_BYTES)
    return start + stream.read() if data == SIGNALS or identify(start) else start
