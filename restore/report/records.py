"""Records, one plain dict per input, as strict JSON, as CSV that is safe in a spreadsheet, or as a report file."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TextIO

from restore.formats.atomic import atomic_write

Record = dict[str, Any]

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_NUMBER = re.compile(r"\s*[-+]?([\d.,]+([eEdD][-+]?\d+)?|inf|nan)\s*", re.IGNORECASE)
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def plain(value: Any) -> Any:
    """The value in JSON's own types; NaN and infinities become None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # NumPy's scalars and arrays
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_line(record: Record) -> str:
    """ASCII only, so that a file name survives any terminal encoding, even a name that is not UTF-8."""
    return json.dumps(plain(record), allow_nan=False)


def write_json(stream: TextIO, records: Iterable[Record]) -> None:
    """An array, one record a line."""
    stream.write("[")
    for index, record in enumerate(records):
        stream.write((",\n" if index else "\n") + json_line(record))
    stream.write("\n]\n")


def write_csv(stream: TextIO, columns: Iterable[str], records: Iterable[Record]) -> None:
    """A header and a row per record. The byte-order mark tells Excel that names are UTF-8."""
    header = list(columns)
    stream.write("\ufeff")
    writer = csv.writer(stream)
    writer.writerow(map(_cell, header))
    writer.writerows([_cell(plain(record.get(column))) for column in header] for record in records)


def csv_field(text: str) -> str:
    """As a field of a CSV file. A number stays one, and other text stays text."""
    text = text if _NUMBER.fullmatch(text) else _cell(text)
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text


class ReportFile:
    """Collects records, and writes them at the end in the format that the path's extension names."""

    def __init__(self, path: Path, command: str) -> None:
        self.path = path
        self.is_page = path.suffix.lower() == ".html"
        self._command = command
        self._lines: list[str] = []  # a third of the memory that dicts would take
        self._columns: dict[str, None] = {}
        self._previews: dict[int, Any] = {}

    def add(self, record: Record, preview: Any = None) -> None:
        if preview is not None:
            self._previews[len(self._lines)] = preview
        self._columns.update(dict.fromkeys(record))
        self._lines.append(json_line(record))

    def write(self, figures: dict[str, bytes], tables: dict[str, list[Record]]) -> None:
        """Only a web page shows `figures` (PNG files by caption) and `tables` (by title)."""
        records = map(json.loads, self._lines)
        with atomic_write(self.path) as file:
            if self.is_page:
                from restore.report.html.page import write_html

                write_html(file, self._command, list(records), self._previews, figures=figures, tables=tables)
                return
            stream = io.TextIOWrapper(file, encoding="utf-8", errors="backslashreplace", newline="")
            if self.path.suffix.lower() == ".json":
                write_json(stream, records)
            else:
                write_csv(stream, self._columns, records)
            stream.detach()


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return json.dumps(value)
    is_formula = value.startswith(("\t", "\r")) or (value.lstrip().startswith(_FORMULA_STARTS) and value != "-")
    return f"'{value}" if is_formula else value
