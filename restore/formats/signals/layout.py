"""Tell a table's rows from what surrounds them: titles, headers, comments and blank lines."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from restore.errors import RestoreError
from restore.formats.signals.cells import SPACES, Dialect, is_missing, is_number, sample, sniff

Kind = Literal["number", "stamp", "text", "empty"]  # a stamp is a date, a clock time or a numbered label

_SPREADSHEET_ERROR = r"#(N/?A\b|NV\b|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'\s*(?!{_SPREADSHEET_ERROR})(#|"# |%|//)')
_TOTAL = re.compile(r"\W*(grand )?(totals?|sum|summe|mean|average)\b", re.IGNORECASE)
_FIRST_NAMES = 4  # of a header in a comment must be words; an axis may follow them
LONG_AXIS = 16  # so many numbers in a row do not rise by chance
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")
CODE_WORDS = {"status", "state", "flag", "flags", "code", "codes", "qc", "qa", "qf", "qual", "quality", "qualifier"}
CODE_WORDS |= {"mode", "id", "alarm", "valid", "label", "class", "source", "category", "type"}
_TIME_NAME = re.compile(
    r"(t|(date|elapsed|relative|unix)?[ _]?time([ _]?stamp)?|elapsed|date|zeit|temps|tiempo|seconds?|secs?|ms|year|day"
    r"|index|idx)"
    r"([ _]?[(\[].*|[ _/](s|ms|us|ns|sec|min|h|utc))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    rows: list[int]  # the indices of the lines that hold data
    kinds: list[Kind]  # of each column
    headers: list[list[str]]  # the rows that have a cell above each column, the one with the names first
    doubts: list[str]  # sentences on what could have been read in another way

    @property
    def names(self) -> list[str] | None:
        return self.headers[0] if self.headers else None

    def is_time(self, column: int) -> bool:
        """Whether the header calls one of several columns a time or an index, or leaves only the first unnamed."""
        if self.names is None or sum(kind != "empty" for kind in self.kinds) < 2:
            return False
        if column and self.names[column][:2].strip(" _([/") == "T":  # there, T is a temperature
            return False
        return bool(_TIME_NAME.fullmatch(self.names[column])) or not (column or self.names[0] or "" in self.names[1:])


def words_of(name: str) -> list[str]:
    """In lower case. "MaxWSpd_10m" has the words max, w, spd and m."""
    return [word.lower() for word in _WORD.findall(name)]


def find_layout(lines: Sequence[str]) -> Layout:
    declared = _DECLARATION.fullmatch(lines[0]) if lines else None
    filled = [index for index, line in enumerate(lines) if not _is_blank(line) and not _COMMENT.match(line)]
    filled = filled[1:] if declared else filled
    dialect = sniff([lines[index] for index in filled], declared[1] if declared else None)
    if dialect.delimiter == "\t":  # there, a line of tabs is a row of empty cells
        filled = sorted({*filled, *(index for index, line in enumerate(lines) if line.isspace() and "\t" in line)})
    kinds = _column_kinds([dialect.split(line) for line in sample([lines[index] for index in filled])], dialect)
    start = _header_length(lines, filled, dialect, kinds)
    if start + 1 == len(filled):  # one row is one vector, whose every entry must be a number
        kinds = ["number"] * len(dialect.split(lines[filled[start]]))
    body = [dialect.split(line) for line in sample([lines[index] for index in filled[start:]])]
    headers = _headers([lines[index] for index in filled[:start]], dialect, len(kinds), lines[filled[start]])
    headers = headers or _headers_in_comments(lines[: filled[start]], dialect, len(kinds))
    headers.sort(key=lambda cells: -len({*cells} - {""}))  # units and legends repeat, and names do not
    for column, name in enumerate(headers[0] if headers else ()):
        cells = (cells[column] for cells in body if len(cells) > column)
        if CODE_WORDS.intersection(words_of(name)) and any(_is_word(cell, dialect) for cell in cells):
            kinds[column] = "text"
    rows, doubts = filled[start:], [dialect.doubt] if dialect.doubt else []
    if start and re.search(rf"\d{re.escape(dialect.decimal)}\d", lines[filled[start - 1]]):
        doubts.append(f"row {filled[start - 1] + 1} holds text, so it was taken as a header.")
    for column in (column for column, kind in enumerate(kinds) if kind == "stamp"):
        cell = next((cells[column].strip() for cells in body if len(cells) > column and cells[column].strip()), "")
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
            doubts.append(
                f"column {column + 1} is taken as text, since {cell!r} could be read in two ways. "
                "If its mark groups thousands, remove it."
            )
    if kinds[0] == "stamp" and _TOTAL.match(lines[rows[-1]]):
        doubts.append(f"row {rows.pop() + 1} was taken as a summary, not as data.")
    return Layout(dialect, rows, kinds, headers, doubts)


def blank_gaps(lines: Sequence[str], rows: Sequence[int], marked: int) -> tuple[list[int], str | None]:
    """The blank lines of a one-column table that are missing samples, and a sentence if that is in doubt.

    `marked` counts the samples that the table marks as missing in other ways.
    """
    inside = [index for index in range(rows[0], rows[-1]) if _is_blank(lines[index])]
    is_double_spaced = len(rows) > 2 and all(after - before == 2 for before, after in itertools.pairwise(rows))
    if not inside:
        is_first_empty = rows[0] and _is_blank(lines[rows[0] - 1]) and not any(map(_is_blank, lines[: rows[0] - 1]))
        if not is_first_empty or rows[0] > 2:
            return [], None
        if marked:
            return [], f"the empty row {rows[0]} was taken as spacing. If it is a missing sample, write NaN on it."
        return [rows[0] - 1], f"the empty row {rows[0]} was taken as a missing sample. If it is none, remove it."
    if is_double_spaced or 5 * len(inside) < marked:
        return [], "the empty lines were taken as spacing. If they are missing samples, write NaN on them."
    leading, trailing = (
        list(itertools.takewhile(lambda index: _is_blank(lines[index]), indices))
        for indices in (range(rows[0] - 1, -1, -1), range(rows[-1] + 1, len(lines)))
    )
    share = len(inside) / (len(inside) + len(rows))
    ends = [index for run in (leading, trailing) if share ** len(run) > 0.001 and share > 0.05 for index in run]
    ends += leading if len(leading) == 1 and rows[0] <= 2 and leading[0] not in ends else []
    if leading or trailing:
        doubt = f"{len(ends)} of the {len(leading + trailing)} empty lines before and after the values were taken as"
        return inside + ends, f"{doubt} missing samples. To be sure, write NaN for each missing sample."
    return inside, "empty lines were taken as missing samples, like the marked ones." if marked else None


def _headers(above: Sequence[str], dialect: Dialect, width: int, first_row: str) -> list[list[str]]:
    """R writes no cell above its quoted row names. A delimiter may end only the header, or only the rows."""
    headers = [[cell.strip() for cell in dialect.split(line)] for line in above]
    if headers and len(headers[-1]) == width - 1:
        if not dialect.split(first_row)[-1].strip():
            headers[-1].append("")
        elif first_row.startswith('"') and above[-1].startswith('"'):
            headers[-1].insert(0, "")
    return [cells[:width] for cells in headers if len(cells) >= width and not any(cells[width:])]


def _headers_in_comments(above: Sequence[str], dialect: Dialect, width: int) -> list[list[str]]:
    """NumPy and gnuplot write the header as a comment, and buoys add the units in a second."""
    lines = [*above[:-3:-1], *(above[:1] if dialect.delimiter != SPACES else ())]
    headers = [[cell.strip() for cell in dialect.split(line.lstrip("#% "))] for line in lines if line[0] in "#%"]
    return [
        cells
        for cells in headers
        if len(cells) == width > 1 and all(_is_word(c, dialect) for c in cells[:_FIRST_NAMES])
    ]


def _is_word(cell: str, dialect: Dialect) -> bool:
    return not is_missing(cell) and not is_number(cell, dialect.decimal)


def _is_blank(line: str) -> bool:
    return not line.strip().strip("\x1a")


def _column_kinds(rows: list[list[str]], dialect: Dialect) -> list[Kind]:
    numeric = [cells for cells in rows if any(is_number(cell, dialect.decimal) for cell in cells)]
    if not numeric:
        numeric = [cells for cells in rows[1:] if any(map(is_missing, cells))]
    if not numeric:
        raise RestoreError("it holds no numbers." + (f" Row 1, column 1 is {rows[0][0][:40]!r}." if rows else ""))
    width = Counter(map(len, numeric[len(numeric) // 3 :] if len(numeric) > 5 else numeric)).most_common(1)[0][0]
    body = [cells for cells in numeric if len(cells) == width]
    return [_kind([cells[column] for cells in body], dialect.decimal) for column in range(width)]


def _kind(cells: list[str], decimal: str) -> Kind:
    """One number among text makes a column of numbers, so that the text is reported instead of passed over."""
    present = [cell for cell in cells[len(cells) // 10 :] if not is_missing(cell)]
    if not present:
        return "empty"
    if any(is_number(cell, decimal) for cell in present):
        return "number"
    return "stamp" if re.search(r"\d", present[(len(present) - 1) // 2]) else "text"


def _header_length(lines: Sequence[str], filled: list[int], dialect: Dialect, kinds: list[Kind]) -> int:
    """Titles and headers reach to the last line of words above the first row of numbers. A title may hold numbers."""
    length = 0
    for position, index in enumerate(filled[:-1]):
        cells = dialect.split(lines[index])
        if _is_heading(cells, dialect.decimal, kinds) or _numbers_the_columns(cells, lines[filled[-1]], dialect):
            length = position + 1
        elif (position or len(cells) == len(kinds)) and any(is_number(cell, dialect.decimal) for cell in cells):
            break
    return length


def _is_heading(cells: list[str], decimal: str, kinds: list[Kind]) -> bool:
    numbers = [cell.strip() for cell in cells if is_number(cell, decimal)]
    is_word = [not is_missing(cell) and not is_number(cell, decimal) for cell in cells]
    if len(cells) != len(kinds):
        return any(is_word) and (not numbers or not re.match(r"\s*[-+.]?\d", cells[0]))
    misplaced = sum(
        word and (kind in ("number", "empty") or (kind == "stamp" and not re.search(r"\d", cell)))
        for cell, word, kind in zip(cells, is_word, kinds, strict=True)
    )
    starts_as_data = is_number(cells[0], decimal) or (kinds[0] == "stamp" and cells[0].lstrip()[:1].isdigit())
    if not misplaced or starts_as_data or any(re.match(_SPREADSHEET_ERROR, cell) for cell in cells):
        return False
    is_axis = len(numbers) >= LONG_AXIS or all(map(str.isdecimal, numbers))
    return misplaced >= len(numbers) or (is_axis and _is_axis([Dialect(None, decimal).number(n) for n in numbers]))


def _numbers_the_columns(cells: list[str], last_line: str, dialect: Dialect) -> bool:
    """pandas' default header, 0,1,2 or ,0,1,2, above rows that are not integers."""
    labels = cells[1:] if not cells[0] else cells
    is_count = len(cells) > 2 - (not cells[0]) and labels == [str(number) for number in range(len(labels))]
    return is_count and all(dialect.decimal in cell or is_missing(cell) for cell in dialect.split(last_line)[1:])


def _is_axis(numbers: list[float]) -> bool:
    rises = {before < after for before, after in itertools.pairwise(numbers) if before != after}
    return len({*numbers}) == len(numbers) and (False not in rises or (len(numbers) >= LONG_AXIS and True not in rises))
