"""Write a vector or a matrix as .npy, .mat, delimited text or a sound."""

import io
import re
import zipfile
from typing import Any, BinaryIO

import numpy as np

from restore.errors import RestoreError
from restore.formats.signals import matlab
from restore.formats.signals.cells import format_number
from restore.formats.signals.names import DELIMITERS, SOUNDS
from restore.formats.signals.read import Loaded

_MATLAB_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
_SUITED_DELIMITERS = {".csv": ",;", ".tsv": "\t"}
_ROWS_AT_ONCE = 1 << 14


def write_result(stream: BinaryIO, result: Loaded, extension: str, *, convert: bool) -> None:
    """A table that goes out as text keeps its lines. With `convert`, its delimiter must also suit the extension."""
    table = result.table
    check_holds(result, extension)
    if result.sound is not None and extension in SOUNDS:
        result.sound.write(stream, result.values, extension)
    elif table is None:
        write_array(stream, result.values, extension, result.variable)
    elif extension in DELIMITERS:
        suited = _SUITED_DELIMITERS.get(extension) if convert else None
        keeps_own = suited is None or table.layout.dialect.delimiter in (None, *suited)
        table.write(stream, result.values, None if keeps_own else DELIMITERS[extension])
    else:
        write_array(stream, result.values.ravel() if 1 in result.values.shape else result.values, extension)


def check_holds(result: Loaded, extension: str) -> None:
    if extension in SOUNDS:
        if result.sound is None:
            raise RestoreError(f"only a sound can be written as {extension}, since nothing else has a sampling rate.")
        result.sound.check_fits(extension)


def write_in_container(stream: BinaryIO, result: Loaded, content: bytes) -> None:
    """Write the .mat or .npz file `content`, with the result in place of the variable that it came from."""
    assert result.variable is not None
    if result.extension == ".mat":
        stream.write(matlab.with_array(content, result.variable, result.values))
        return
    encoded, member = io.BytesIO(), io.BytesIO()
    np.save(member, result.values)
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(encoded, "w") as new:
        for entry in old.infolist():
            new.writestr(entry, member.getvalue() if entry.filename == f"{result.variable}.npy" else old.read(entry))
    stream.write(encoded.getbuffer())


def write_array(stream: BinaryIO, values: np.ndarray, extension: str, variable: str | None = None) -> None:
    """A vector becomes a column. Text has no header, and reads back to the same numbers."""
    if extension in DELIMITERS:
        _write_text(stream, values.reshape(len(values), -1), DELIMITERS[extension])
        return
    encoded = io.BytesIO()  # both writers seek, which a pipe cannot
    if extension == ".mat":
        from scipy.io import savemat

        names = re.split("[./]", variable or "")
        nested: Any = values
        for name in reversed(names if all(map(_MATLAB_NAME.fullmatch, names)) else ["x"]):
            nested = {name: nested}
        savemat(encoded, nested, oned_as="column", long_field_names=True)
    else:
        np.save(encoded, values, allow_pickle=False)
    stream.write(encoded.getbuffer())


def _write_text(stream: BinaryIO, matrix: np.ndarray, delimiter: str) -> None:
    for start in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = (
            matrix[start : start + _ROWS_AT_ONCE]
            .astype({"c": complex, "i": object, "u": object}.get(matrix.dtype.kind, float))
            .tolist()
        )
        stream.write("".join(delimiter.join(map(format_number, row)) + "\n" for row in rows).encode())
