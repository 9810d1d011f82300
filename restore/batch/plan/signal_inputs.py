"""Tell the inputs of `noise`, `detect` and `denoise` that are signals from those that are pictures."""

import os
from dataclasses import replace
from pathlib import Path

from restore.batch.source import Source, open_source
from restore.errors import RestoreError
from restore.formats.names import split_extension
from restore.formats.signals.names import parse_address
from restore.formats.signals.recognition import may_be_signal, signal_format
from restore.formats.table import SIGNATURE_BYTES


def open_named(path: str, datasets: tuple[str, ...]) -> Source:
    """The source that the user named, perhaps as FILE:NAME."""
    address = parse_address(path)
    if address.variable is None or not may_be_signal(split_extension(address.path)[1]):
        return replace(open_source(path), datasets=datasets)
    return Source(address.path, datasets=(address.variable,))


def signal_format_of(source: Source, *, has_columns: bool = False) -> str | None:
    """The usual extension of the source's format, or None for a picture. With `has_columns`, a matrix is no picture."""
    extension = split_extension(source.path)[1]
    if source.content is not None:
        return signal_format(source.content[:SIGNATURE_BYTES], extension, has_columns)
    if not may_be_signal(extension):
        return None
    try:
        with Path(source.path).open("rb") as stream:
            return signal_format(stream.read(SIGNATURE_BYTES), extension, has_columns)
    except OSError as error:
        raise RestoreError(f"cannot read {source.name}: {error.strerror}.") from None


def size_of(source: Source) -> int:
    return os.path.getsize(source.path) if source.content is None else len(source.content)  # noqa: PTH202
