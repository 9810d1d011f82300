"""Dates and clock times in the cells of one column: read into fields, and spelled again as the column spells them.

A *form* names a cell's fields by letters, as `strftime` does. In it "-" stands for any separator. A form without one
is compact, so that each field has its full width.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache

import numpy as np

DAY, HOUR = 86_400, 3600

Fields = dict[str, np.ndarray]

COMPACT_DATES = ("Ymd", "Ym", "Yj")
DATES = (
    *("Y-m-d", "d-m-Y", "m-d-Y", "d-m-y", "m-d-y", "y-m-d", "Y-m", "m-Y", "Y-j"),
    *("d-b-Y", "d-b-y", "b-d-Y", "Y-b-d", "b-Y", "Y-b", "Y-Qq", "Qq-Y", "Y-WV-u", "Y-WV", "YQq", "YWVu", "YWV", "Ymd"),
)
CLOCK_TIME = "clock time"

_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split()  # noqa: SIM905
_MONTH_NUMBERS = {name[:3].lower(): number for number, name in enumerate(_MONTHS, 1)}
_DIGITS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "q": 1, "V": 2, "u": 1, "H": 2, "M": 2, "S": 2}
_WORDED = {
    "b": f"(?i:{'|'.join(_MONTH_NUMBERS)})[a-zA-Z]*",
    "a": f"(?i:{'|'.join(name[:3] for name in _WEEKDAYS)})[a-zA-Z]*",
    "h": r"\d\d?(?:[.,]\d+)?",  # hours with a fraction
}
_FRACTION = r"(?P<f>(?:[.,]\d+)?)"
_ZONE = r"(?P<z>(?: ?(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?)?(?: ?[A-Z]{1,5}| ?\[?[A-Z]\w+/[\w/+-]+\]?)?)"
_CLOCK = rf"(?P<H>\d\d?)(?:(?P<_>[:.-])(?P<M>\d\d)(?:(?P=_)(?P<S>\d\d){_FRACTION})?)?(?: ?(?P<p>[AaPp][Mm]))?{_ZONE}"
_COMPACT_CLOCK = rf"(?P<H>\d\d)(?:(?P<M>\d\d)(?:(?P<S>\d\d){_FRACTION})?)?{_ZONE}"
_LAST_SHORT_YEAR = 68  # two digits stand for 1969 to 2068, as in POSIX
YEARS = (1800, 2200)  # outside them a row of digits is more likely a number, such as seconds since 1970
_MOST_UNREAD = 0.05  # of a column's cells
_CELLS_TRIED = 40


@dataclass(frozen=True)
class Stamps:
    """One reading of a column. `fields` are NaN in the rows that it cannot read."""

    form: str
    fields: Fields
    zones: list[str] | None  # of each row, as it is spelled
    model: re.Match[str]  # the fullest cell, whose separators new cells take
    unpadded: frozenset[str]  # the fields that have no leading zeros; "" for the cell as a whole
    decimals: frozenset[int]  # the lengths that the fractions of a second have

    def spell(self, moment: datetime, fraction: str = "", zone: str = "", *, ends_day: bool = False) -> str:
        """`fraction` holds the decimals of the second. With `ends_day`, the time is 24:00 of the moment's day."""
        model, hour = self.model, 24 if ends_day else moment.hour
        year, week, weekday = moment.isocalendar()
        numbers = {
            "Y": year if "V" in self.fields else moment.year,
            "y": moment.year % 100,
            "m": moment.month,
            "d": moment.day,
            "j": moment.timetuple().tm_yday,
            "q": (moment.month + 2) // 3,
            "V": week,
            "u": weekday,
            "H": (hour - 1) % 12 + 1 if model.groupdict().get("p") else hour,
            "M": moment.minute,
            "S": moment.second,
        }
        texts = {key: str(value).zfill(0 if key in self.unpadded else _DIGITS[key]) for key, value in numbers.items()}
        texts |= {"h": f"{hour + moment.minute / 60 + moment.second / HOUR:g}", "z": zone}
        words = {"b": _MONTHS[moment.month - 1], "a": _WEEKDAYS[weekday - 1], "p": "AM" if hour < 12 else "PM"}
        text = model.string
        for key, old in reversed(model.groupdict().items()):
            if old is not None and key != "_":
                new = _styled(words[key], old) if key in words else texts.get(key, "")
                new = self._fraction(fraction, old) if key == "f" else new.replace(".", "," if "," in old else ".")
                text = text[: model.start(key)] + new + text[model.end(key) :]
        return text.lstrip("0") or "0" if "" in self.unpadded else text

    def _fraction(self, digits: str, old: str) -> str:
        """Of one length in some columns, trimmed in others. Python writes three or six decimals, or none."""
        needed = len(digits.rstrip("0"))
        is_trimmed = len(self.decimals) > 1 and not self.decimals <= {0, 3, 6, 9}
        length = needed if is_trimmed else min((n for n in self.decimals if n >= needed), default=max(self.decimals))
        length = max(length, min(self.decimals))
        return old[:1] + digits.ljust(length, "0")[:length] if length else ""


def read_stamps(cells: Sequence[str], forms: Sequence[str]) -> Iterator[Stamps]:
    """Each reading, in one of these forms, of nearly all the cells that are not empty."""
    present = [cell for cell in cells if cell]
    tried = present[:: max(1, len(present) // _CELLS_TRIED)]
    for form in forms if tried else ():
        for pattern in _patterns(form):
            if _read(tried, form, pattern, 2 * _MOST_UNREAD) and (stamps := _read(cells, form, pattern, _MOST_UNREAD)):
                yield stamps
                break


def days_and_seconds(fields: Fields) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970, and seconds since midnight. Their sum is NaN where the fields name no moment that exists."""
    ones = np.ones(len(next(iter(fields.values()))))
    month, day = fields.get("m", ones), fields.get("d", ones)
    year = fields.get("Y", ones * (2000 if ((month == 2) & (day == 29)).any() or "j" in fields else 2001))
    first = first_days(12 * (year - 1970) + month - 1)
    room = first_days(12 * (year - 1970) + month) - first
    if "j" in fields:
        day, room = fields["j"], first_days(12 * (year - 1969)) - first
    if "V" in fields:  # week 1 is the one that holds 4 January, and 1970 began on a Thursday
        first, day, room = first + 3 - (first + 6) % 7, 7 * fields["V"] - 7 + fields.get("u", ones), 7 * 53 * ones
    hour, minute, second = (fields.get(key, 0 * ones) for key in "HMS")
    seconds = HOUR * hour + 60 * minute + second
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= room) & (year >= 1)
    exists &= (minute < 60) & (second < 61) & (seconds <= DAY)
    return np.where(exists, first + day - 1, np.nan), seconds


def first_days(months: np.ndarray) -> np.ndarray:
    """The first day of each month, both counted from 1970."""
    return np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(float)


@cache
def _patterns(form: str) -> list[str]:
    """A date with a day may have a weekday before it, and a clock time after it."""
    if form == CLOCK_TIME:
        return [rf"T?(?=\d\d?:){_CLOCK}"]
    is_compact = "-" not in form and len(form) > 1
    separator = "[-/., ]{0,2}" if "b" in form else "[-/. ] ?"

    def piece(key: str) -> str:
        if key not in _DIGITS | _WORDED:
            return separator if key == "-" else key
        least = _DIGITS.get(key) if is_compact or key in "Yy" or (key == "j" and len(form) > 1) else 1
        return f"(?P<{key}>{_WORDED.get(key) or f'[0-9]{{{least},{_DIGITS[key]}}}'})"

    date = "".join(map(piece, form))
    if len(form) == 1 or not set(form) & set("dju"):
        return [date + r"(?:[.,]0+)?"]
    date = rf"(?:{piece('a')},? )?{date}"
    joint = r"(?:,? +|[T_:-])"
    clocks = (rf"{joint}{_CLOCK}", rf"{joint}{'?' * is_compact}{_COMPACT_CLOCK}")
    return [rf"{date}(?:{clock})?(?:[.,]0+)?" for clock in clocks]


def _read(cells: Sequence[str], form: str, pattern: str, most_unread: float) -> Stamps | None:
    is_number = form in ("HM", "HMS")  # 00:30 is then written as 30
    padded = [cell and cell.zfill(2 * len(form)) for cell in cells] if is_number else cells
    compiled = re.compile(pattern)
    matches = [compiled.fullmatch(cell) for cell in padded]
    found, least = [match for match in matches if match], (1 - most_unread) * sum(map(bool, cells))
    if not found or len(found) < least:
        return None
    texts = dict(zip(compiled.groupindex, zip(*(match.groups("") for match in found), strict=True), strict=True))
    is_found, fields = np.array([match is not None for match in matches]), {}
    for key, values in _fields(texts).items():
        fields[key] = np.full(len(cells), np.nan)
        fields[key][is_found] = values
    exists = np.isfinite(np.add(*days_and_seconds(fields))) if fields else is_found
    if form in COMPACT_DATES:
        exists &= (fields["Y"] >= YEARS[0]) & (fields["Y"] <= YEARS[1])
    if exists.sum() < least:
        return None
    model = max(found, key=lambda match: match.end() - len(match["z"] or "") if "z" in texts else match.end())
    zones = [(match or model)["z"] or "" for match in matches] if any(texts.get("z", ())) else None
    decimals = frozenset(max(0, len(text) - 1) for text in set(texts.get("f", [""])))
    unpadded = _unpadded(texts) | ({""} if padded != cells else set())
    fields = {key: np.where(exists, values, np.nan) for key, values in fields.items()}
    return Stamps(form, fields, zones, model, frozenset(unpadded), decimals)


def _fields(texts: dict[str, tuple[str, ...]]) -> Fields:
    """With only the letters Y, m, d, j, V, u, H, M and S."""
    given = {key: cells for key, cells in texts.items() if any(cells)}
    fields = {
        key: np.array([float(cell.replace(",", ".") or 0) for cell in cells])
        for key, cells in given.items()
        if key in _DIGITS or key in "hf"
    }
    if "y" in fields:
        fields["Y"] = (fields.pop("y") - _LAST_SHORT_YEAR - 1) % 100 + 1901 + _LAST_SHORT_YEAR
    if "b" in given:
        fields["m"] = np.array([_MONTH_NUMBERS[cell[:3].lower()] for cell in given["b"]], float)
    if "q" in fields:
        fields["m"] = 3 * fields.pop("q") - 2
    if "h" in fields:
        fields["H"] = fields.pop("h")
    if "f" in fields:
        fields["S"] += fields.pop("f")
    if "p" in given:
        fields["H"] = fields["H"] % 12 + 12 * np.array([cell.lower() == "pm" for cell in given["p"]])
    return fields


def _unpadded(texts: dict[str, tuple[str, ...]]) -> set[str]:
    """A month, day or hour that is never under 10 follows the others."""
    cells = {key: set(texts[key]) - {""} for key in texts.keys() & _DIGITS}
    short = {key for key in cells if any(len(cell) < _DIGITS[key] for cell in cells[key])}
    unsaid = {key for key in cells.keys() & set("mdH") if not any(cell[0] == "0" for cell in cells[key])}
    return short | (unsaid if short or len(texts) == 1 else set())


def _styled(word: str, like: str) -> str:
    word = word[:3] if len(like) <= 4 else word
    return word.upper() if like.isupper() else word.lower() if like.islower() else word
