"""Tables as text: CSV, TSV, or numbers with spaces between them."""

from typing import BinaryIO

import numpy as np

from restore.formats.signals.cells import format_number
from restore.formats.signals.read import Loaded, SignalInput
from restore.formats.signals.table import read_table

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_SUITED_DELIMITERS = {".csv": ",;", ".tsv": "\t"}
_ROWS_AT_ONCE = 1 << 14


def read(file: SignalInput) -> Loaded:
    table = read_table(file.text_bytes(), with_gaps=file.with_gaps, with_empty_lines=file.with_empty_lines)
    return Loaded(table.values, ".csv", table=table)


def write(loaded: Loaded, stream: BinaryIO, extension: str) -> None:
    """A table keeps its lines. An array gets no header, and reads back to the same numbers."""
    if (table := loaded.table) is None:
        _write_text(stream, loaded.values.reshape(len(loaded.values), -1), _DELIMITERS[extension])
        return
    suited = _SUITED_DELIMITERS.get(extension) if loaded.converts else None
    keeps_own = suited is None or table.layout.dialect.delimiter in (None, *suited)
    table.write(stream, loaded.values, None if keeps_own else _DELIMITERS[extension])


def _write_text(stream: BinaryIO, matrix: np.ndarray, delimiter: str) -> None:
    for start in range(0, len(matrix), _ROWS_AT_ONCE):
        rows = (
            matrix[start : start + _ROWS_AT_ONCE]
            .astype({"c": complex, "i": object, "u": object}.get(matrix.dtype.kind, float))
            .tolist()
        )
        stream.write("".join(delimiter.join(map(format_number, row)) + "\n" for row in rows).encode())
