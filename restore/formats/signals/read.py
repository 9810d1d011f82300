"""Read a matrix, a vector, a table or a sound, in any format of the table, with errors that name the file."""

import contextlib
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np

from restore.data import SIGNALS
from restore.errors import RestoreError
from restore.formats.pages import Pages
from restore.formats.signals.variables import check_fits, describe
from restore.formats.table import FORMATS, SIGNATURE_BYTES, Format, identify, module_of, named_by, refuse_unread

if TYPE_CHECKING:
    from restore.formats.signals.sound import Sound
    from restore.formats.signals.table import Table

_VECTOR_BYTES = 64  # for each row or column of a sparse matrix: the few vectors that any solver keeps
_SOUND_BYTES = 32  # for each sample of a sound that is worked on whole
_TEXT_OVERHEAD = 4  # bytes of memory for each byte of a table


@dataclass(frozen=True)
class Loaded:
    """`values` is an array, a SciPy sparse matrix, or a sound's `Pages`. `extension` names the format."""

    values: Any
    extension: str
    variable: str | None = None
    table: "Table | None" = None
    sound: "Sound | None" = None
    container: Path | bytes | None = None
    """The file that holds `variable`, whose other arrays a writer of the same format keeps."""
    converts: bool = False
    """For a writer: the user named another format, so a table's delimiter must suit that."""

    @property
    def notices(self) -> list[str]:
        """What the user should know of the file."""
        return list(self.table.notices if self.table else self.sound.notices if self.sound else ())

    def as_array(self) -> np.ndarray:
        """A table of one row or column is a vector."""
        return self.values.ravel() if self.table is not None and 1 in self.values.shape else self.values

    def container_bytes(self) -> bytes:
        return self.container.read_bytes() if isinstance(self.container, Path) else self.container or b""


class SignalInput(NamedTuple):
    """An open file, and what is asked of its reader. `start` is its first bytes; the rest is as for `read_array`."""

    stream: BinaryIO
    start: bytes
    variable: str | None
    with_gaps: bool
    with_empty_lines: bool
    max_bytes: float

    def text_bytes(self) -> bytes:
        if _TEXT_OVERHEAD * (size := self.stream.seek(0, io.SEEK_END)) > self.max_bytes:
            raise RestoreError(f"it is too large for memory as text ({size / 1e9:,.1f} GB). Save it as .npy or .npz.")
        self.stream.seek(0)
        return self.stream.read()


def read_array(
    source: Path | bytes,
    *,
    name: str,
    variable: str | None = None,
    with_gaps: bool = False,
    with_empty_lines: bool = True,
    dense: bool = False,
    lazy: bool = False,
    max_bytes: float = math.inf,
    max_samples: int | None = None,
) -> Loaded:
    """Read a file, or the bytes of one. Errors call it `name`.

    Args:
        variable: Which array of a .npz or .mat file; not needed where there is one.
        with_gaps: Let a table have missing samples.
        with_empty_lines: Let an empty line be one.
        dense: Give an array even for a sparse matrix.
        lazy: Give a sound as `Pages`, which read it a stretch at a time.
        max_bytes: Refuse, before reading it, what needs more memory.
        max_samples: Refuse an array of more values.
    """
    with _explained(name), _opened(source) as stream:
        file = SignalInput(stream, stream.read(SIGNATURE_BYTES), variable, with_gaps, with_empty_lines, max_bytes)
        stream.seek(0)
        loaded: Loaded = module_of(_format_of(file.start, Path(name).suffix).reader).read(file)
        if variable is not None and loaded.variable is None:
            raise RestoreError(f"it has no named arrays. Leave out ':{variable}'.")
        values = loaded.values
        if max_samples is not None and values.size > max_samples:
            raise RestoreError(
                f"its {values.size:,} samples are over the limit of {max_samples:,}. "
                "Raise --max-pixels if the file is sound and there is memory for it."
            )
        if hasattr(values, "toarray") and _VECTOR_BYTES * max(values.shape) > max_bytes:
            raise RestoreError(f"it is too large for memory: even vectors for {describe(values.shape)} do not fit.")
        if hasattr(values, "check_format"):
            values.check_format()  # an index out of range would crash SciPy's products
        if dense and hasattr(values, "toarray"):
            check_fits(values.shape, values.dtype.itemsize, max_bytes)
            values = values.toarray()
        if isinstance(values, Pages):
            values = values.guarded(partial(_explained, name)) if lazy else _whole(values, max_bytes)
        return replace(loaded, values=values, container=None if loaded.variable is None else source)


def _whole(samples: Pages, max_bytes: float) -> np.ndarray:
    if _SOUND_BYTES * samples.size > max_bytes:
        raise RestoreError(f"its {len(samples):,} samples are too many for the memory that is free. Cut it into parts.")
    return samples[:]


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except RestoreError as error:
        raise RestoreError(f"cannot read {name}: {error}") from None
    except MemoryError:
        raise RestoreError(f"cannot read {name}: it is too large for the memory that is free.") from None
    except Exception as error:  # each library has its own for a damaged file
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({str(error).rstrip('.')})"
        raise RestoreError(f"cannot read {name}: {cause}.") from error


def _opened(source: Path | bytes) -> BinaryIO:
    if isinstance(source, bytes):
        return io.BytesIO(source)
    return source.open("rb") if source.is_file() else io.BytesIO(source.read_bytes())  # a pipe cannot seek


def _format_of(start: bytes, extension: str) -> Format:
    """Whatever is nothing else is read as text."""
    if not start:
        raise RestoreError("it is empty.")
    refuse_unread(start, extension)
    found = identify(start, extension, SIGNALS)
    if found is None or found.data == SIGNALS:
        return found or named_by(extension, SIGNALS) or FORMATS["csv"]
    if twin := named_by(found.extensions[0], SIGNALS):
        return twin
    raise RestoreError(f"it is a {found.label} picture, and signals or a matrix are needed here.")
