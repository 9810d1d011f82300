"""A text table: its numbers, and its lines, so that it can be written back with only some cells changed."""

import codecs
import csv
import io
import math
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO, NamedTuple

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
from restore.missing import differing

_LINE = re.compile(r"[^\r\n]*(?:\r{0,2}\n|\r)|[^\r\n]+")  # Windows doubles the \r of a CSV written in text mode
_CELL_LEFT_OPEN = re.compile(r"""(?:^|(?<=[,;\t| ]))"(?:[^"]|"")*$""")
_CELL_CLOSED = re.compile(r"""(?:[^"]|"")*"(?:[,;\t| \r\n]|$)""")
_MOST_LINES_IN_A_CELL = 200  # beyond them, the quote is taken to be a stray one
_FEWEST_DIGITS = 6
_FEWEST_TO_COMPARE = 20  # rows, to tell that the last number is cut short
_MOST_RAGGED = 0.1  # of the rows; with more of another width, the table is not understood
_CELLS_SAMPLED = 300


class _Fault(NamedTuple):
    """A cell that is no number or, without a position among the values, a line that is no row."""

    line: int
    position: int | None
    error: str


@dataclass
class Table:
    """`values` has a row for each of the lines `rows`, and a column for each of the table's `columns`.

    `odd` is True where a cell holds neither a number nor the mark of a missing one. Its value is NaN.
    """

    lines: list[str]
    layout: Layout
    encoding: str
    mark: bytes  # the byte-order mark
    rows: np.ndarray
    columns: list[int]
    values: np.ndarray
    odd: np.ndarray
    notices: list[str]

    @property
    def has_time(self) -> bool:
        """Whether the first column of `values` holds times or indices, rather than a signal."""
        return self.columns[0] == 0 and self.layout.is_time(0)

    @property
    def is_labelled(self) -> bool:
        """Whether a header, or a column of dates or text, shows that the rows are samples."""
        return self.layout.names is not None or "stamp" in self.layout.kinds or "text" in self.layout.kinds

    @property
    def width(self) -> int:
        return len(self.layout.kinds)

    def name(self, column: int) -> str:
        return self.layout.names[column] if self.layout.names else ""

    def label(self, column: int) -> str:
        """A column of the table, as a message names it."""
        return f"column {column + 1}" + (f" ({self.name(column)})" if self.name(column) else "")

    def numbers(self, column: int) -> np.ndarray:
        return self.values[:, self.columns.index(column)]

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
        """A new row follows each of the rows `after`, which are in order. It is empty but for the `given` cells."""
        empty = dict.fromkeys(range(self.width), self._empty)
        new = [self._with_cells(self._whole_line(row), empty | cells) for row, cells in zip(after, given, strict=True)]
        places = self.rows[after] + 1
        lines = np.insert(np.array(self.lines, object), places, np.array(new, object)).tolist()
        added = places + np.arange(len(places))
        rows = np.insert(self.rows + np.searchsorted(places, self.rows, "right"), after + 1, added)
        values = _parse_rows(lines, replace(self.layout, rows=added.tolist()), self.columns, [])[1]
        values, odd = np.insert(self.values, after + 1, values, axis=0), np.insert(self.odd, after + 1, False, axis=0)
        return replace(self, lines=lines, rows=rows, values=values, odd=odd)

    def with_integers(self, integers: np.ndarray, where: np.ndarray) -> "Table":
        """With these in the cells `where`. Both have the shape of the values."""
        lines, columns = self.lines.copy(), np.array(self.columns)
        for index, row, is_new in zip(self.rows.tolist(), integers, where, strict=True):
            texts = dict(zip(columns[is_new].tolist(), map(str, row[is_new].tolist()), strict=True))
            lines[index] = self._with_cells(lines[index], texts, as_before=False) if texts else lines[index]
        return replace(self, lines=lines, values=np.where(where, integers, self.values))

    def with_values(self, filled: np.ndarray) -> "Table":
        return replace(self, lines=list(self._filled_lines(filled)), values=filled)

    def changed_cells(self, filled: np.ndarray) -> Iterator[tuple[int, int, str, str]]:
        """The row, the position among the values, and the old and new text of each cell that `write` changes."""
        for row, line, positions in self._changed_lines(filled):
            old, new = self.layout.dialect.split(self.lines[self.rows[row]]), self.layout.dialect.split(line)
            for at in positions:
                column = self.columns[at]
                yield row, at, "".join(old[column : column + 1]).strip(), new[column].strip()

    @property
    def _empty(self) -> str:
        """Without a delimiter to stand between, an empty cell would be lost."""
        return "NaN" if self.layout.dialect.delimiter in (SPACES, None) else ""

    def _whole_line(self, row: int) -> str:
        return self.lines[self.rows[min(row, len(self.rows) - 2)]]  # the last may have no line end

    def write(self, stream: BinaryIO, filled: np.ndarray, delimiter: str | None = None) -> None:
        """Write the table with the values of `filled`: as it was read, or else with another delimiter."""
        lines, encoding = self._filled_lines(filled), self.encoding
        if delimiter is None:
            stream.write(self.mark)
        else:
            lines, encoding = (self._redelimited(line, delimiter) for line in lines), "utf-8"
        stream.writelines(line.encode(encoding, "replace") for line in lines)

    def _filled_lines(self, filled: np.ndarray) -> Iterator[str]:
        done = 0
        for row, line, _ in self._changed_lines(filled):
            yield from self.lines[done : self.rows[row]]
            yield line
            done = self.rows[row] + 1
        yield from self.lines[done:]

    def _changed_lines(self, filled: np.ndarray) -> Iterator[tuple[int, str, list[int]]]:
        changed = differing(self.values, filled)
        digits, decimal = self._digits(), self.layout.dialect.decimal
        for row in np.flatnonzero(changed.any(axis=1)).tolist():
            positions, values = changed[row].nonzero()[0].tolist(), filled[row].tolist()
            texts = {
                self.columns[at]: format_number(values[at], decimal, digits[at])
                if values[at] == values[at]
                else self._empty
                for at in positions
            }
            yield row, self._with_cells(self.lines[self.rows[row]], texts), positions

    def _with_cells(self, line: str, texts: dict[int, str], *, as_before: bool = True) -> str:
        """The line with these cells replaced. They keep their alignment, their quotes and, `as_before`, their zeros."""
        dialect, pieces, done = self.layout.dialect, [], 0
        spans = dialect.spans(line)
        if len(spans) <= max(texts):  # the row left out its last, empty cell
            end = spans[-1][1]
            line, spans = f"{line[:end]}{dialect.delimiter}{line[end:]}", [*spans, (end + 1, end + 1)]
        for column, text in sorted(texts.items()):
            start, end = spans[column]
            old = line[start:end].lstrip()
            is_quoted = (old.startswith('"') and not is_missing(old.strip('" '))) or (dialect.delimiter or '"') in text
            is_quoted |= dialect.delimiter == dialect.decimal
            text = _with_zeros_of(old.strip('" '), text, dialect.decimal) if as_before else text
            text = '"' + text.replace('"', '""') + '"' if is_quoted and text else text
            lead = line[done : end - len(old) if old else start]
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
    """Parse text. Without `with_gaps` every cell must be a number. Only with both can an empty line be a gap."""
    text = decode_text(content)
    if "\0" in text[:4096]:
        raise RestoreError("it is not a .npy, .npz, .mat, .mtx, WAV or FLAC file, nor a text table.")
    encoding, mark = _encoding(content, text)
    lines = list(_whole_rows(_LINE.findall(text))) if '"' in text else _LINE.findall(text)
    del text
    layout = find_layout(lines)
    columns = [column for column, kind in enumerate(layout.kinds) if kind in ("number", "empty")]
    faults: list[_Fault] | None = [] if with_gaps else None
    rows, values = _parse_rows(lines, layout, columns, faults)
    table = Table(lines, layout, encoding, mark, rows, columns, values, np.isinf(values), list(layout.doubts))
    if faults is not None:
        _keep_faults(table, faults)
    _drop_empty_columns(table)
    if not with_gaps:
        _refuse(table, table.odd, "infinite. Correct it")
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
    lines: list[str], layout: Layout, columns: list[int], faults: list[_Fault] | None
) -> tuple[np.ndarray, np.ndarray]:
    """Without a list for the `faults`, the first is raised."""
    split, width, decimal = layout.dialect.split, len(layout.kinds), layout.dialect.decimal
    rows, real = array("q"), array("d")
    imaginary: dict[int, float] = {}
    for index in layout.rows:
        line = lines[index]
        cells = split(line)
        if not any(map(str.strip, cells)) and (faults is None or len(cells) != width):
            continue
        if len(cells) != width and (len(cells) < width or any(map(str.strip, cells[width:]))):
            if not _lacks_only_the_end(cells, layout):
                count = "1 column" if len(cells) == 1 else f"{len(cells)} columns"
                cause = f"has {count}, but other rows have {width}. Give every row the same number."
                _note(faults, index, None, f"row {index + 1} {cause}")
                continue
            cells.append("")
        cells = cells if len(cells) == len(columns) else [cells[column] for column in columns]
        numbers = _plain_numbers(cells, line, decimal)
        if numbers is None:
            parsed = [parse_number(cell, decimal) for cell in cells]
            for at in (at for at, value in enumerate(parsed) if value is None):
                _note(faults, index, at, f"row {index + 1}, column {columns[at] + 1} {_why_odd(cells[at], decimal)}")
            imaginary.update((len(real) + at, value.imag) for at, value in enumerate(parsed) if type(value) is complex)
            numbers = [math.nan if value is None else value.real for value in parsed]
        rows.append(index)
        real.extend(numbers)
    values = np.frombuffer(real)
    if imaginary:
        values = values.astype(complex)
        values.imag[list(imaginary)] = list(imaginary.values())
    return np.array(rows), values.reshape(len(rows), len(columns))


def _note(faults: list[_Fault] | None, line: int, position: int | None, error: str) -> None:
    if faults is None:
        raise RestoreError(error)
    faults.append(_Fault(line, position, error))


def _lacks_only_the_end(cells: list[str], layout: Layout) -> bool:
    """A row may lack the empty cell that a delimiter at the end of the other rows makes."""
    is_unnamed = not (layout.names and layout.names[-1])
    return len(cells) == len(layout.kinds) - 1 and layout.kinds[-1] == "empty" and is_unnamed


def _plain_numbers(cells: list[str], line: str, decimal: str) -> list[float] | None:
    """The quick way, which serves nearly every row."""
    if "_" in line or (decimal == "," and any("." in cell for cell in cells)):
        return None
    try:
        return [float(cell.replace(decimal, ".") or "nan") for cell in cells]
    except ValueError:
        return None


def _why_odd(cell: str, decimal: str) -> str:
    mixed = is_number(cell, "," if decimal == "." else ".")
    cause = f"but the table's decimal mark is {decimal!r}. Use one mark" if mixed else "not a number. Correct it"
    return f"is {cell.strip()[:40]!r}, {cause}."


def _keep_faults(table: Table, faults: list[_Fault]) -> None:
    """Odd cells, and lines that are no rows, stay as they are. If they outnumber the rest, it is no table."""
    ragged, cells = [fault for fault in faults if fault.position is None], [f for f in faults if f.position is not None]
    inside = [fault for fault in ragged if len(table.rows) and fault.line < table.rows[-1]]
    if len(inside) > max(1, _MOST_RAGGED * len(table.rows)) or len(ragged) > len(table.rows):
        raise RestoreError(ragged[0].error)
    if cells and len({fault.line for fault in cells}) > 2 * np.isfinite(table.values).any(axis=1).sum():
        raise RestoreError(cells[0].error)
    table.values = np.where(table.odd, math.nan, table.values) if table.odd.any() else table.values
    table.odd[np.searchsorted(table.rows, [f.line for f in cells]), np.array([f.position for f in cells], int)] = True
    if _ends_in_cut_number(table):
        table.values[-1, -1], table.odd[-1, -1] = math.nan, True
    asides = _asides(table)
    if lines := sorted([fault.line for fault in ragged] + table.rows[asides].tolist()):
        subject = f"row {lines[0] + 1} is" if len(lines) == 1 else f"{len(lines):,} rows from row {lines[0] + 1} on are"
        text = table.lines[lines[0]].strip()[:40]
        table.notices.append(f"{subject} cut short or no data ({text!r}), and kept unchanged.")
    _select_rows(table, np.delete(np.arange(len(table.rows)), asides))
    if count := int(table.odd.sum()):
        row, position = np.argwhere(table.odd)[0].tolist()
        column = table.columns[position]
        others = f", like {count - 1:,} other cell{'s' * (count > 2)}" * (count > 1)
        place = f"row {table.rows[row] + 1}, {table.label(column)}"
        table.notices.append(
            f"{place} is {table.cell(row, column)[:40]!r}, which is no reading{others}. It is kept as it is."
        )


def _ends_in_cut_number(table: Table) -> bool:
    """A logger that loses its power may write only the 3 of 382.4: shorter than any other cell, and unlike them."""
    if len(table.rows) < _FEWEST_TO_COMPARE or table.columns[-1:] != [table.width - 1] or table.width == 1:
        return False
    *others, last = table.values[-_FEWEST_TO_COMPARE:, -1].real
    *texts, text = (table.cell(row, table.width - 1) for row in range(-_FEWEST_TO_COMPARE, 0))
    is_open = not table.lines[table.rows[-1]].endswith(("\r", "\n"))
    return bool(is_open and len(text) < min(map(len, texts)) and abs(last) < np.abs(others).min() / 2)


def _asides(table: Table) -> list[int]:
    """The rows that repeat a line of the header, or that hold a remark in the place of a time, and no number."""
    if not len(table.rows):
        return []
    header = {line.strip() for line in table.lines[: table.rows[0]]} - {""}
    has_remarks = table.width > 1 and not table.cell(len(table.rows) // 2, 0)[:1].isalpha()
    is_empty = np.isnan(table.values).all(axis=1)

    def is_aside(row: int) -> bool:
        if table.lines[table.rows[row]].strip().lstrip("\ufeff") in header:
            return True
        first = table.cell(row, 0)
        return has_remarks and is_empty[row] and not is_missing(first) and first.lstrip("*-=[( ")[:1].isalpha()

    return list(filter(is_aside, np.flatnonzero(table.odd.any(axis=1) | (is_empty & has_remarks)).tolist()))


def _select_rows(table: Table, rows: np.ndarray) -> None:
    if len(rows) < len(table.rows):
        table.rows, table.values, table.odd = table.rows[rows], table.values[rows], table.odd[rows]


def _drop_empty_columns(table: Table) -> None:
    """Unnamed, blank columns come from a spreadsheet's margin or a delimiter at each line's end."""
    names, keep = table.layout.names, np.ones(len(table.columns), bool)
    if len(table.rows) > 1:
        first = table.layout.dialect.split(table.lines[table.rows[0]])
        for position in np.flatnonzero(np.isnan(table.values).all(axis=0)).tolist():
            column = table.columns[position]
            keep[position] = bool((names and names[column]) or "".join(first[column : column + 1]).strip())
    if not keep.all():
        table.values, table.odd = table.values[:, keep], table.odd[:, keep]
        table.columns = np.array(table.columns)[keep].tolist()
    if not table.values.size:
        raise RestoreError("it holds no numbers.")


def _add_empty_lines(table: Table) -> None:
    """Those of a table of one column that are missing samples."""
    blanks, doubt = blank_gaps(table.lines, table.rows.tolist(), int(np.isnan(table.values).sum()))
    rows = np.concatenate([table.rows, np.array(blanks, int)])
    order = rows.argsort()
    table.rows, table.values = rows[order], np.vstack([table.values, np.full((len(blanks), 1), math.nan)])[order]
    table.odd = np.vstack([table.odd, np.zeros((len(blanks), 1), bool)])[order]
    table.notices += [doubt] if doubt else []


def _drop_empty_rows(table: Table) -> None:
    """A row without even a time is a spreadsheet's spacing, in a table whose other rows have one."""
    empty = np.isnan(table.values).all(axis=1)
    if table.layout.kinds[0] in ("stamp", "text"):
        empty[empty] = [is_missing(table.cell(row, 0)) for row in np.flatnonzero(empty).tolist()]
    elif not table.has_time:
        if not _counts_up(table.values[~empty, 0]):
            return
        is_units = table.layout.names is not None and table.cell(0, 0) == "-"
        empty[0] = False  # the first column may be a signal that happens to rise
        empty[empty] = [not table.cell(row, 0) for row in np.flatnonzero(empty).tolist()]
        empty[0] = is_units and np.isnan(table.values[0]).all()
    _select_rows(table, np.flatnonzero(~empty))


def _counts_up(column: np.ndarray) -> bool:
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
