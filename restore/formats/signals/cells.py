"""Numbers in the cells of a table, as programs and spreadsheets spell them."""

import math
import re
import unicodedata

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "null", "none", "missing"}
_MISSING |= {"-", "--", "–", "—", "?", ".", "\\n", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind", "nan(ind)", "-nan(ind)"}
_RESPELLED = str.maketrans({"−": "-", "–": "-", "d": "e", "i": "j", "\u200b": None, "\ufeff": None})
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|(,\d{3}){2,}|([ '’]\d{3})+(\.\d+)?)"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d+|([ '’]\d{3})+(,\d+)?)"),
}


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
