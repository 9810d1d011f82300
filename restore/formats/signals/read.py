"""Read a matrix, a vector, a table or a sound. The format is told from the content, and nothing is ever unpickled."""

import contextlib
import io
import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from restore.errors import RestoreError
from restore.formats.signals import matlab
from restore.formats.signals.names import OTHER_SOUNDS, SOUNDS, id3_length, sound_extension
from restore.formats.signals.sound import Sound, read_sound
from restore.formats.signals.table import Table, read_table
from restore.formats.signals.variables import Shape, check_fits, describe, pick
from restore.formats.text import decode_text

_VECTOR_BYTES = 64  # for each row or column of a sparse matrix: the few vectors that any solver keeps
_TEXT_OVERHEAD = 4  # bytes of memory for each byte of a table


@dataclass(frozen=True)
class Loaded:
    """`values` is an array or a SciPy sparse matrix. `extension` names the format."""

    values: Any
    extension: str
    variable: str | None = None
    table: Table | None = None
    sound: Sound | None = None


def read_array(
    source: Path | bytes,
    *,
    name: str,
    variable: str | None = None,
    with_gaps: bool = False,
    with_empty_lines: bool = True,
    dense: bool = False,
    max_bytes: float = math.inf,
) -> Loaded:
    """Read a file, or the bytes of one. Errors call it `name`.

    Args:
        variable: Which array of a .npz or .mat file; not needed where there is one.
        with_gaps: Let a table have missing samples.
        with_empty_lines: Let an empty line be one.
        dense: Give an array even for a sparse matrix.
        max_bytes: Refuse, before reading it, what needs more memory.
    """
    with _explained(name), _opened(source) as stream:
        parse = partial(read_table, with_gaps=with_gaps, with_empty_lines=with_empty_lines)
        loaded = _read(stream, Path(name).suffix.lower(), variable, parse, max_bytes)
        if variable is not None and loaded.variable is None:
            raise RestoreError(f"it has no named arrays. Leave out ':{variable}'.")
        values = loaded.values
        if hasattr(values, "toarray") and _VECTOR_BYTES * max(values.shape) > max_bytes:
            raise RestoreError(f"it is too large for memory: even vectors for {describe(values.shape)} do not fit.")
        if hasattr(values, "check_format"):
            values.check_format()  # an index out of range would crash SciPy's products
        if dense and hasattr(values, "toarray"):
            check_fits(values.shape, values.dtype.itemsize, max_bytes)
            return Loaded(values.toarray(), loaded.extension, loaded.variable)
        return loaded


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


def _read(
    stream: BinaryIO, extension: str, variable: str | None, parse: Callable[[bytes], Table], max_bytes: float
) -> Loaded:
    start, size = stream.read(1024), stream.seek(0, io.SEEK_END)
    stream.seek(0)
    if not size:
        raise RestoreError("it is empty.")
    if start.startswith(npy_format.MAGIC_PREFIX):
        return Loaded(_read_npy(stream, max_bytes), ".npy")
    if start.startswith(b"PK\x03\x04"):
        return _read_npz(stream, variable, max_bytes)
    own = sound_extension(stream.read(id3_length(start) + 12))
    stream.seek(0)
    if own:
        sound = read_sound(stream.read(), own, max_bytes)
        return Loaded(sound.values, own, sound=sound)
    if extension in (*SOUNDS, *OTHER_SOUNDS):
        raise RestoreError("it is neither WAV nor FLAC, the sound formats that restore reads. Convert it to one.")
    is_hdf5 = matlab.is_hdf5(start)
    if (
        is_hdf5
        or start[124:128] in (b"\0\1IM", b"\1\0MI")
        or (extension == ".mat" and 0 in start[2:4] and 0 in start[:2])
    ):
        values, name = (matlab.read_hdf5 if is_hdf5 else matlab.read_classic)(stream, variable, max_bytes)
        return Loaded(values, ".mat", name)
    if extension in (".npy", ".npz"):
        raise RestoreError("it is not in NumPy's format. A pickle is never loaded: save the array with numpy.save.")
    if _TEXT_OVERHEAD * size > max_bytes:
        raise RestoreError(f"it is too large for memory as text ({size / 1e9:,.1f} GB). Save it as .npy or .npz.")
    if decode_text(start).lstrip().lower().startswith("%%matrixmarket"):
        return Loaded(_read_matrix_market(stream, max_bytes), ".mtx")
    table = parse(stream.read())
    return Loaded(table.values, ".csv", table=table)


def _npy_header(stream: IO[bytes]) -> tuple[Shape, np.dtype]:
    is_first_version = npy_format.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0)(
        stream
    )
    return shape, dtype


def _read_npy(stream: IO[bytes], max_bytes: float) -> np.ndarray:
    shape, dtype = _npy_header(stream)
    if dtype.hasobject:
        raise RestoreError(
            "it holds pickled Python objects, which are never loaded. "
            "Save an array of numbers with numpy.save, or a sparse matrix with scipy.sparse.save_npz."
        )
    if dtype.kind not in "biufc":
        raise RestoreError(f"its values are of the type {dtype}, not numbers.")
    check_fits(shape, dtype.itemsize, max_bytes)
    stream.seek(0)
    return npy_format.read_array(stream, allow_pickle=False)


def _read_npz(stream: BinaryIO, wanted: str | None, max_bytes: float) -> Loaded:
    with zipfile.ZipFile(stream) as archive:
        members = [member[:-4] for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise RestoreError("it is a zip archive or a workbook without NumPy arrays. Save the table as CSV.")
        headers = {member: _npy_header(archive.open(f"{member}.npy")) for member in members}
        if {"format", "shape", "data"} <= headers.keys():
            from scipy import sparse

            check_fits(headers["data"][0], headers["data"][1].itemsize + 4, max_bytes)
            stream.seek(0)
            return Loaded(sparse.load_npz(stream), ".npz")
        name = pick({member: shape for member, (shape, dtype) in headers.items() if dtype.kind in "biufcO"}, wanted)
        return Loaded(_read_npy(archive.open(f"{name}.npy"), max_bytes), ".npz", name)


def _read_matrix_market(stream: BinaryIO, max_bytes: float) -> Any:
    from scipy import io as scipy_io

    content = decode_text(stream.read()).strip().replace("\r\n", "\n").replace("\r", "\n").encode() + b"\n"
    rows, columns, entries, storage, *_ = scipy_io.mminfo(io.BytesIO(content))
    check_fits((rows, columns) if storage == "array" else (entries,), 8 if storage == "array" else 16, max_bytes)
    return scipy_io.mmread(io.BytesIO(content), spmatrix=False)
