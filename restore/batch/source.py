"""An input to be read: a file, or the bytes of a stream, which can be read only once. Also stdout, for bytes."""

import contextlib
import io
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from restore.batch.identity import STDIN_NAMES, STREAM
from restore.errors import RestoreError
from restore.formats.atomic import is_device, write_errors
from restore.formats.signals.recognition import signal_format
from restore.formats.table import SIGNATURE_BYTES, format_of_content

if TYPE_CHECKING:
    from restore.formats.picture import Header, Picture


@dataclass(frozen=True, slots=True)
class Source:
    """`path` is as the user typed it. `content` is set for stdin, a named pipe or process substitution.

    `datasets` choose among the arrays of a container.
    """

    path: str
    content: bytes | None = field(default=None, repr=False)
    datasets: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return display_name(self.path)

    def probe(self, max_pixels: int | None) -> "Header":
        from restore.formats.images import probe

        header = probe(self._opened(Path()), name=self.name, datasets=self.datasets)
        try:
            header.check_size(max_pixels)
        except RestoreError as error:
            raise RestoreError(f"cannot read {self.name}: {error}") from None
        return header

    def open(self, folder: Path, max_pixels: int | None) -> "contextlib.AbstractContextManager[Picture]":
        """`folder` is where the command was started, which a cluster's worker cannot know."""
        from restore.formats.images import open_picture

        return open_picture(self._opened(folder), name=self.name, max_pixels=max_pixels, datasets=self.datasets)

    def _opened(self, folder: Path) -> Path | bytes:
        return folder / self.path if self.content is None else self.content


def display_name(path: str) -> str:
    return "standard input" if path == STREAM else path


def is_stream(path: str) -> bool:
    return path in STDIN_NAMES or is_device(Path(path))


def open_source(path: str) -> Source:
    """Drain `path` if it is a stream. A file is left for the worker to read."""
    if not is_stream(path):
        return Source(path)
    try:
        if path != STREAM:
            with Path(path).open("rb") as stream:
                return Source(path, _drain(stream))
        return Source(path, _drain(sys.stdin.buffer) if sys.stdin is not None else b"")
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


def _drain(stream: BinaryIO) -> bytes:
    """What is neither a picture nor a signal may never end, so its first bytes must do for the reader's complaint."""
    start = stream.read(SIGNATURE_BYTES)
    return start + stream.read() if format_of_content(start) or signal_format(start) else start
