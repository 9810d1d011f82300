"""A text table: its numbers, and its lines, so that it can be written back with only some cells changed."""

import codecs
import csv
import io
import math
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from restore.errors import RestoreError
from restore.formats.signals.cells import (
    SPACES,
    format_number,
    is_missing,
    is_number,
    parse_number,
    sample,
    significant_digits,
)
from restore.formats.signals.layout import Layout, blank_gaps, find_layout
from restore.formats.text import decode_text

_LINE = re.compile(r"[^\r\n]*(?:\r{0,2}\n|\r)|[^\r\n]+")  # Windows doubles the \r of a CSV written in text mode
_CELL_LEFT_OPEN = re.compile(r"""(?:^|(?<=[,;\t| ]))"(?:[^"]|"")*$""")
_CELL_CLOSED = re.compile(r"""(?:[^"]|"")*"(?:[,;\t| \r\n]|$)""")
_MOST_LINES_IN_A_CELL = 200  # beyond them, the quote is taken to be a stray one
_FEWEST_DIGITS = 6
_CELLS_SAMPLED = 300


@dataclass
class Table:
    """`values` has a row for each of the lines `rows`, and a column for each of the table's `columns`."""

    lines: list[str]
    layout: Layout
    encoding: str
    mark: bytes  # the byte-order mark
    rows: np.ndarray
    columns: list[int]
    values: np.ndarray
    notices: list[str]

    @property
    def has_time(self) -> bool:
        """Whether the first column of `values` holds times or indices, rather than a signal."""
        return self.columns[0] == 0 and self.layout.is_time(0)

    @property
    def is_labelled(self) -> bool:
        """Whether a header, or a column of dates or text, shows that the rows are samples."""
        return self.layout.names is not None or "stamp" in self.layout.kinds or "text" in self.layout.kinds

    def label(self, column: int) -> str:
        """A column of the table, as a message names it."""
        name = self.layout.names[column] if self.layout.names else ""
        return f"column {column + 1}" + (f" ({name})" if name else "")

    def cell(self, row: int, column: int) -> str:
        cells = self.layout.dialect.split(self.lines[self.rows[row]])
        return cells[column].strip() if column < len(cells) else ""

    def cells(self, column: int) -> list[str]:
        return [self.cell(row, column) for row in range(len(self.rows))]

    def some_cells(self, column: int) -> list[str]:
        return [self.cell(row, column) for row in range(0, len(self.rows), max(1, len(self.rows) // _CELLS_SAMPLED))]

    def blank_rows(self) -> list[int]:
        """The numbers of the empty rows from the header to the last row of data, which were taken as spacing."""
        empty = [not any(map(str.strip, self.layout.dialect.split(line))) for line in self.lines[: self.rows[-1]]]
        first = self.rows[0]
        while first and empty[first - 1]:
            first -= 1
        return [index + 1 for index in range(first, len(empty)) if empty[index]]

    def with_rows(self, after: np.ndarray, given: Iterable[dict[int, str]]) -> "Table":
        """A new row follows each of the rows `after`, with the `given` cells and the text that its neighbours share."""
        new = [self._line_after(row, cells) for row, cells in zip(after.tolist(), given, strict=True)]
        places = self.rows[after] + 1
        lines = np.insert(np.array(self.lines, object), places, np.array(new, object)).tolist()
        added = places + np.arange(len(places))
        rows = np.insert(self.rows + np.searchsorted(places, self.rows, "right"), after + 1, added)
        values = _parse_rows(lines, replace(self.layout, rows=added.tolist()), self.columns, keep_empty=True)[1]
        return replace(self, lines=lines, rows=rows, values=np.insert(self.values, after + 1, values, axis=0))

    def _line_after(self, row: int, given: dict[int, str]) -> str:
        empty = "NaN" if self.layout.dialect.delimiter == SPACES else ""
        differing = (
            column
            for column, kind in enumerate(self.layout.kinds)
            if kind == "number" or self.cell(row, column) != self.cell(row + 1, column)
        )
        return self._with_cells(self.lines[self.rows[row]], dict.fromkeys(differing, empty) | given)

    def write(self, stream: BinaryIO, filled: np.ndarray, delimiter: str | None = None) -> None:
        """Write the table with the values of `filled`: as it was read, or else with another delimiter."""
        lines, encoding = self._filled_lines(filled), self.encoding
        if delimiter is None:
            stream.write(self.mark)
        else:
            lines, encoding = (self._redelimited(line, delimiter) for line in lines), "utf-8"
        stream.writelines(line.encode(encoding, "replace") for line in lines)

    def _filled_lines(self, filled: np.ndarray) -> Iterator[str]:
        changed = (self.values != filled) & ~np.isnan(filled)
        row_of = np.full(len(self.lines), -1)
        row_of[self.rows] = np.where(changed.any(axis=1), np.arange(len(self.rows)), -1)
        digits, decimal = self._digits(), self.layout.dialect.decimal
        for line, row in zip(self.lines, row_of.tolist(), strict=True):
            if row >= 0:
                texts = {
                    self.columns[at]: format_number(filled[row, at].item(), decimal, digits[at])
                    for at in changed[row].nonzero()[0].tolist()
                }
                line = self._with_cells(line, texts)
            yield line

    def _with_cells(self, line: str, texts: dict[int, str]) -> str:
        """The line with these cells replaced. They keep their alignment, their closing zeros and their quotes."""
        dialect, pieces, done = self.layout.dialect, [], 0
        spans = dialect.spans(line)
        if len(spans) <= max(texts):  # the row left out its last, empty cell
            end = spans[-1][1]
            line, spans = f"{line[:end]}{dialect.delimiter}{line[end:]}", [*spans, (end + 1, end + 1)]
        for column, text in sorted(texts.items()):
            start, end = spans[column]
            old = line[start:end].lstrip()
            is_quoted = dialect.delimiter == dialect.decimal or (
                old.startswith('"') and not is_missing(old.strip('" '))
            )
            text = _with_zeros_of(old.strip('" '), text, dialect.decimal)
            text, lead = f'"{text}"' if is_quoted and text else text, line[done : end - len(old) if old else start]
            if lead.endswith("  "):  # the column is aligned on its right
                lead, text = lead.rstrip(" ") + " ", text.rjust(end - done - len(lead.rstrip(" ")) - 1)
            pieces += [lead, text]
            done = end
        return "".join([*pieces, line[done:]])

    def _digits(self) -> list[int]:
        """For each column, a little more precision than its known cells show."""
        rows = [self.layout.dialect.split(line) for line in sample([self.lines[row] for row in self.rows.tolist()])]
        shown = [
            [significant_digits(cells[column]) for cells in rows if column < len(cells)] for column in self.columns
        ]
        if len(self.rows) == 1:
            shown = [[max(map(max, shown))]] * len(shown)
        return [max(_FEWEST_DIGITS, max(digits) + 2) if any(digits) else 17 for digits in shown]

    def _redelimited(self, line: str, delimiter: str) -> str:
        if not line.strip("\r\n ") or line.startswith(("# ", "%", "//")):
            return line
        decimal, text = self.layout.dialect.decimal, io.StringIO()
        cells = [cell.strip() for cell in self.layout.dialect.split(line)]
        if delimiter == decimal:
            cells = [format_number(parse_number(c, ",") or 0.0) if "," in c and is_number(c, ",") else c for c in cells]
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(cells)
        return text.getvalue()


def _with_zeros_of(old: str, text: str, decimal: str) -> str:
    """17 in the place of 85.00 is 17.00."""
    before, after = (re.fullmatch(rf"[-+]?\d+(?:{re.escape(decimal)}(\d*))?", cell) for cell in (old, text))
    if not (before and after and before[1]):
        return text
    return f"{text.partition(decimal)[0]}{decimal}{(after[1] or '').ljust(len(before[1]), '0')}"


def read_table(content: bytes, *, with_gaps: bool, with_empty_lines: bool = True) -> Table:
    """Parse text. Without `with_gaps` an empty or NaN cell is an error. Only with both can an empty line be a gap."""
    text = decode_text(content)
    if "\0" in text[:4096]:
        raise RestoreError("it is not a .npy, .npz, .mat, .mtx, WAV or FLAC file, nor a text table.")
    encoding, mark = _encoding(content, text)
    lines = list(_whole_rows(_LINE.findall(text))) if '"' in text else _LINE.findall(text)
    del text
    layout = find_layout(lines)
    columns = [column for column, kind in enumerate(layout.kinds) if kind in ("number", "empty")]
    rows, values = _parse_rows(lines, layout, columns, keep_empty=with_gaps)
    table = Table(lines, layout, encoding, mark, rows, columns, values, list(layout.doubts))
    _drop_empty_columns(table)
    _refuse(table, np.isinf(table.values), "infinite. Correct it")
    if not with_gaps:
        _refuse_gaps(table)
    elif len(layout.kinds) > 1:
        _drop_empty_rows(table)
    elif with_empty_lines:
        _add_empty_lines(table)
    return table


def _whole_rows(lines: list[str]) -> Iterator[str]:
    """The lines, with those joined over which a quoted cell runs."""
    first = 0
    while first < len(lines):
        last = first
        if lines[first].count('"') % 2 and lines[first][0] not in "#%" and _CELL_LEFT_OPEN.search(lines[first]):
            following = range(first + 1, min(len(lines), first + _MOST_LINES_IN_A_CELL))
            last = next((at for at in following if lines[at].count('"') % 2), first)
            last = last if _CELL_CLOSED.match("".join(lines[first + 1 : last + 1])) else first
        yield "".join(lines[first : last + 1])
        first = last + 1


def _parse_rows(
    lines: list[str], layout: Layout, columns: list[int], keep_empty: bool
) -> tuple[np.ndarray, np.ndarray]:
    split, width, decimal = layout.dialect.split, len(layout.kinds), layout.dialect.decimal
    rows, real = array("q"), array("d")
    imaginary: dict[int, float] = {}
    for index in layout.rows:
        line = lines[index]
        cells = split(line)
        if not any(map(str.strip, cells)) and not (keep_empty and len(cells) == width):
            continue
        if len(cells) != width and (len(cells) < width or any(map(str.strip, cells[width:]))):
            cells = _padded(cells, layout, index)
        cells = cells if len(cells) == len(columns) else [cells[column] for column in columns]
        numbers = _plain_numbers(cells, line, decimal)
        if numbers is None:
            parsed = [_number(cell, decimal, index, column) for cell, column in zip(cells, columns, strict=True)]
            imaginary.update((len(real) + at, value.imag) for at, value in enumerate(parsed) if type(value) is complex)
            numbers = [value.real for value in parsed]
        rows.append(index)
        real.extend(numbers)
    values = np.frombuffer(real)
    if imaginary:
        values = values.astype(complex)
        values.imag[list(imaginary)] = list(imaginary.values())
    return np.array(rows), values.reshape(len(rows), len(columns))


def _padded(cells: list[str], layout: Layout, index: int) -> list[str]:
    """A row may lack only the empty cell that a delimiter at the end of the other rows makes."""
    width = len(layout.kinds)
    if len(cells) == width - 1 and layout.kinds[-1] == "empty" and not (layout.names and layout.names[-1]):
        return [*cells, ""]
    count = "1 column" if len(cells) == 1 else f"{len(cells)} columns"
    raise RestoreError(f"row {index + 1} has {count}, but other rows have {width}. Give every row the same number.")


def _plain_numbers(cells: list[str], line: str, decimal: str) -> list[float] | None:
    """The quick way, which serves nearly every row."""
    if "_" in line or (decimal == "," and any("." in cell for cell in cells)):
        return None
    try:
        return [float(cell.replace(decimal, ".") or "nan") for cell in cells]
    except ValueError:
        return None


def _number(cell: str, decimal: str, index: int, column: int) -> float | complex:
    value = parse_number(cell, decimal)
    if value is None:
        mixed = is_number(cell, "," if decimal == "." else ".")
        cause = f"but the table's decimal mark is {decimal!r}. Use one mark" if mixed else "not a number. Correct it"
        raise RestoreError(f"row {index + 1}, column {column + 1} is {cell.strip()[:40]!r}, {cause}.")
    return value


def _drop_empty_columns(table: Table) -> None:
    """Unnamed, blank columns come from a spreadsheet's margin or a delimiter at each line's end."""
    names, keep = table.layout.names, np.ones(len(table.columns), bool)
    if len(table.rows) > 1:
        first = table.layout.dialect.split(table.lines[table.rows[0]])
        for position in np.flatnonzero(np.isnan(table.values).all(axis=0)).tolist():
            column = table.columns[position]
            keep[position] = bool((names and names[column]) or "".join(first[column : column + 1]).strip())
    if not keep.all():
        table.values, table.columns = table.values[:, keep], np.array(table.columns)[keep].tolist()
    if not table.values.size:
        raise RestoreError("it holds no numbers.")


def _add_empty_lines(table: Table) -> None:
    """Those of a table of one column that are missing samples."""
    blanks, doubt = blank_gaps(table.lines, table.rows.tolist(), int(np.isnan(table.values).sum()))
    rows = np.concatenate([table.rows, np.array(blanks, int)])
    order = rows.argsort()
    table.rows, table.values = rows[order], np.vstack([table.values, np.full((len(blanks), 1), math.nan)])[order]
    table.notices += [doubt] if doubt else []


def _drop_empty_rows(table: Table) -> None:
    """A row without even a time is a spreadsheet's spacing, in a table whose other rows have one."""
    empty = np.isnan(table.values).all(axis=1)
    if table.layout.kinds[0] in ("stamp", "text"):
        empty[empty] = [is_missing(table.cell(row, 0)) for row in np.flatnonzero(empty).tolist()]
    elif not table.has_time:
        if not counts_up(table.values[~empty, 0]):
            return
        empty[0] = False  # the first column may be a signal that happens to rise
        empty[empty] = [not table.cell(row, 0) for row in np.flatnonzero(empty).tolist()]
    table.rows, table.values = table.rows[~empty], table.values[~empty]


def counts_up(column: np.ndarray) -> bool:
    """Whether a column rises in even steps, as times do."""
    steps = np.diff(column.real)
    return len(steps) > 1 and bool(steps.min() > 0 and steps.max() < 1.5 * steps.min())


def _refuse_gaps(table: Table) -> None:
    if len(table.rows) == 1 and not table.layout.dialect.split(table.lines[table.rows[0]])[-1].strip():
        table.values, table.columns = table.values[:, :-1], table.columns[:-1]
    _refuse(table, np.isnan(table.values), "empty or NaN. Every entry must be a number")


def _refuse(table: Table, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        row, position = np.unravel_index(faulty.argmax(), faulty.shape)
        raise RestoreError(f"row {table.rows[row] + 1}, column {table.columns[position] + 1} is {fault}.")


def _encoding(content: bytes, text: str) -> tuple[str, bytes]:
    """The encoding and byte-order mark that turn `text` back into `content`."""
    for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "cp1252"):
        encoded = text.encode(encoding, "replace")
        if content.endswith(encoded) and len(content) - len(encoded) <= len(codecs.BOM_UTF32):
            return encoding, content[: len(content) - len(encoded)]
    return "utf-8", b""
