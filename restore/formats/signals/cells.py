"""The cells of a text table: how its lines split into them, and how programs and spreadsheets spell numbers."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

SPACES = " "

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "null", "none", "missing"}
_MISSING |= {"-", "--", "–", "—", "?", ".", "\\n", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind", "nan(ind)", "-nan(ind)"}
_RESPELLED = str.maketrans({"−": "-", "–": "-", "d": "e", "i": "j", "\u200b": None, "\ufeff": None})
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|(,\d{3}){2,}|([ '’]\d{3})+(\.\d+)?)"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d+|([ '’]\d{3})+(,\d+)?)"),
}
_COMMA_NUMBER = r"[-+−]?\d[\d.]*,\d+(?:[eE][-+]?\d+)?"
_COMMA_CELL = re.compile(rf"(?<![\w:.,]){_COMMA_NUMBER}(?![\d.:,])")
_QUOTED_COMMA_CELL = re.compile(rf'"\s*{_COMMA_NUMBER}\s*"')
_NOT_TWO_INTEGERS = re.compile(r",0\d|^[-−]0,|,\d+[eE]")
_STAMP = re.compile(r"[-+−eE\d:./TZ]+")
_SPACED_CELL = re.compile(r'"[^"]*"|\S+')


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def parse_number(cell: str, decimal: str) -> float | complex | None:
    """The cell's value, NaN if it marks a missing one, or None if it is neither.

    A lone "1.234" among decimal commas, or "1,234" among points, could mean two things, and so is no number.
    """
    text = cell.strip().lower()
    if text in _MISSING:
        return math.nan
    if text.lstrip("+-") in ("inf", "infinity"):
        return float(text)
    text = unicodedata.normalize("NFKC", text).translate(_RESPELLED)
    foreign = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[ '’{foreign}]", "", text)
    if foreign in text or "_" in text or not any(map(str.isdigit, text)):
        return None
    try:
        text = text.replace(",", ".")
        return complex(text.replace(" ", "").replace("+-", "-").replace("jm", "j")) if "j" in text else float(text)
    except ValueError:
        return None


def is_number(cell: str, decimal: str) -> bool:
    """Whether the cell holds a value, rather than text or the mark of a missing one."""
    return not is_missing(cell) and parse_number(cell, decimal) is not None


def format_number(value: complex, decimal: str = ".", digits: int = 17) -> str:
    """At 17 digits, the shortest text that reads back as the same number."""
    if isinstance(value, int):
        return str(value)
    if isinstance(value, complex):
        imaginary = format_number(value.imag, decimal, digits)
        return f"{format_number(value.real, decimal, digits)}{'' if imaginary[0] == '-' else '+'}{imaginary}j"
    return (repr(value) if digits >= 17 else f"{value:.{digits}g}").replace(".", decimal)


def significant_digits(cell: str) -> int:
    return sum(map(str.isdigit, cell.lower().partition("e")[0].lstrip(" +-0.,")))


def decimals_shown(cell: str, decimal: str) -> int:
    """How many places after the decimal mark the cell's number is given to."""
    digits, _, exponent = cell.strip().lower().partition("e")
    places = sum(map(str.isdigit, digits.partition(decimal)[2]))
    return max(0, places - int(exponent)) if exponent.lstrip("+-").isdecimal() else places


@dataclass(frozen=True)
class Dialect:
    """`delimiter` is SPACES for any run of white space, and None for a single column."""

    delimiter: str | None
    decimal: str = "."
    doubt: str | None = None  # a sentence, where the text could be read in another way

    def split(self, line: str) -> list[str]:
        """The cells, without their quotes."""
        line = line.rstrip("\r\n")
        if self.delimiter is None:
            return [line.strip().strip('"')]
        if self.delimiter == SPACES:
            return [cell.strip('"') for cell in _SPACED_CELL.findall(line)] if '"' in line else line.split()
        if '"' in line:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return line.split(self.delimiter)

    def number(self, cell: str) -> float:
        """NaN for a cell that holds none."""
        value = parse_number(cell, self.decimal)
        return math.nan if value is None else value.real

    def spans(self, line: str) -> list[tuple[int, int]]:
        """Where each cell lies in the line, quotes and padding included."""
        line = line.rstrip("\r\n")
        if self.delimiter is None:
            return [(0, len(line))]
        if self.delimiter == SPACES:
            return [match.span() for match in _SPACED_CELL.finditer(line)]
        mark = re.escape(self.delimiter)
        return [
            match.span(1) for match in re.finditer(rf'((?: *"(?:[^"]|"")*")?[^{mark}]*){mark}', line + self.delimiter)
        ]


def sniff(lines: Sequence[str], declared: str | None = None) -> Dialect:
    """`lines` are neither blank nor comments. Those at the top count for little, since they may be titles."""
    numeric = [line for line in sample(lines) if re.search(r"\d", line)]
    body = [line.rstrip("\r\n") for line in numeric[len(numeric) // 3 :]]
    delimiter = declared or next((mark for mark in "\t;|" if _separates(mark, body)), None)
    if delimiter is None:
        with_comma = [line for line in body if "," in _unquoted(line)]
        if with_comma and not all(map(_has_only_decimal_commas, with_comma)):
            delimiter = ","
        elif 2 * sum(len(_SPACED_CELL.findall(line)) > 1 for line in body) > len(body):
            delimiter = SPACES
        elif with_comma:
            return _one_column_or_two(lines)
    pattern = _QUOTED_COMMA_CELL if delimiter == "," else _COMMA_CELL
    cells = [cell for line in numeric for cell in Dialect(delimiter).split(line)]
    commas = sum(is_number(cell, ",") and "," in cell for cell in cells)
    points = sum(is_number(cell, ".") and "." in cell for cell in cells)
    if commas > points or (not points and any(pattern.search(line) for line in lines[1:] if "," in line)):
        return Dialect(delimiter, ",", None if delimiter == ";" else _thousands_doubt(cells))
    return Dialect(delimiter)


def sample(lines: Sequence[str]) -> Sequence[str]:
    """Lines from all over the table: a few hundred, or fewer if they are long."""
    wanted = max(5, min(300, 200_000 // len(lines[len(lines) // 2]))) if lines else 1
    return lines[:: max(1, len(lines) // wanted)]


def _unquoted(line: str) -> str:
    return re.sub(r'"[^"]*"', "", line)


def _separates(mark: str, body: Sequence[str]) -> bool:
    """A tab that only pads the cells of a comma-separated line does not."""
    lines = [re.sub(r"[,;]\t+(?=\S)", ",", _unquoted(line)) for line in body]
    if mark == "\t" and any(re.search(r"\d[,;]\S*\t*$", line) and ";" in line for line in lines):
        return False
    return 2 * sum(mark in line for line in lines) > len(lines)


def _has_only_decimal_commas(line: str) -> bool:
    words = line.split()
    return all(re.fullmatch(_COMMA_NUMBER, word) or _STAMP.fullmatch(word) or is_missing(word) for word in words) and (
        is_number(words[-1], ",") or "," not in words[-1]
    )


def _one_column_or_two(lines: Sequence[str]) -> Dialect:
    """Lines such as "3,14" are one number each, or two integers."""
    first = next(index for index, line in enumerate(lines) if _has_only_decimal_commas(line))
    rows = [line.strip() for line in lines[first:]]
    if any("," in row and not is_number(row, ",") for row in rows):
        return Dialect(",")
    if any("," not in row or _NOT_TWO_INTEGERS.search(row) for row in rows):
        return Dialect(None, ",")
    if first and "," in lines[first - 1]:
        return Dialect(",")
    example = f"lines such as {rows[0]!r} were read as"
    if first:
        return Dialect(None, ",", f"{example} one number with a decimal comma. For two, name both in the header.")
    return Dialect(",", ".", f"{example} two numbers. For one with a decimal comma, put a one-word header above them.")


def _thousands_doubt(cells: Sequence[str]) -> str | None:
    with_comma = [cell.strip() for cell in cells if "," in cell]
    if with_comma and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma):
        return f"the comma in {with_comma[0]!r} was read as a decimal mark. If it groups thousands, remove it."
    return None
