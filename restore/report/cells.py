"""A record's keys and values as the headings and cells of a table meant for reading."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

Row = Mapping[str, Any]

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_WRITTEN_NUMBER = re.compile(r"-?[\d.]+(%| of \d+)?|inf")
_HEADINGS = {
    "psnr": "PSNR dB",
    "psnr_noisy": "noisy dB",
    "ssim": "SSIM",
    "mse": "MSE",
    "lam": "λ",
}
_FORMATS = {"psnr": ".2f", "psnr_noisy": ".2f", "ssim": ".4f", "seconds": ".3f", "gap": ".1e"}
_SHARES = ("share", "fewest_iterations", "fewest_evaluations")


def printable(text: str) -> str:
    """Spell out what a file name may hold but cannot be shown: controls, direction marks and undecodable bytes."""
    return _UNPRINTABLE.sub(_spell, text)


def _spell(match: re.Match[str]) -> str:
    undecoded = "\udc80" <= match[0] <= "\udcff"
    return f"\\x{ord(match[0]) - 0xDC00:02x}" if undecoded else match[0].encode("unicode_escape").decode()


def heading(key: str) -> str:
    """In lower case, since some keys are the names of methods."""
    return _HEADINGS.get(key) or key.replace("_", " ")


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_numeric(key: str, rows: Iterable[Row]) -> bool:
    """Whether the column holds numbers, perhaps already written out."""
    values = (row.get(key) for row in rows)
    return key != "input" and any(is_number(value) or _WRITTEN_NUMBER.fullmatch(str(value)) for value in values)


def cell(key: str, value: Any) -> str:
    """The value rounded as suits its key. What is unknown or not finite is left blank."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not is_number(value):
        return "" if value is None or isinstance(value, Real) else str(value)
    if key == "density":
        return f"{100 * value:.3g}%"
    if key in _SHARES:
        return f"{value:.0%}"
    if key in _FORMATS:
        return format(value, _FORMATS[key])
    if key == "seed":
        return str(value)
    return f"{value:,.0f}" if isinstance(value, Integral) or 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def filled_columns(rows: Iterable[Row]) -> list[str]:
    """The keys that have a value in some row, in the order in which they first appear."""
    filled: dict[str, bool] = {}
    for row in rows:
        for key, value in row.items():
            filled[key] = filled.get(key, False) or value is not None
    return [key for key, has_value in filled.items() if has_value]


def text_table(title: str, rows: Sequence[Row]) -> str:
    columns = [_column(key, rows) for key in filled_columns(rows)]
    return "\n".join([title, *("  ".join(line).rstrip() for line in zip(*columns, strict=True))])


def _column(key: str, rows: Sequence[Row]) -> list[str]:
    cells = [heading(key), *(printable(cell(key, row.get(key))) for row in rows)]
    width = max(map(len, cells))
    cells.insert(1, "-" * width)
    pad = str.rjust if is_numeric(key, rows) else str.ljust
    return [pad(content, width) for content in cells]
