"""Dates and clock times in the cells of a table: read as seconds, and spelled again as the table spells them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

DAY = 86_400

_EPOCH = datetime(1970, 1, 1)
_NUMERIC_DATES = [
    mark.join(parts) for mark in "-/." for parts in ("Ymd", "dmY", "mdY", "dmy", "mdy", "ymd", "Ym", "mY")
]
_WORDED_DATES = ["d b Y", "d-b-Y", "d-b-y", "db Y", "dbY", "d/b/Y", "b d, Y", "b d Y", "Y-b-d", "b Y", "b-Y", "a b d Y"]
_DATES = [
    re.sub("([YymdbBa])", r"%\1", spelling)
    for spelling in (*_NUMERIC_DATES, *_WORDED_DATES, *(date.replace("b", "B") for date in _WORDED_DATES), "Ymd")
]
_TIMES = ["%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%I:%M %p", "%I:%M:%S%p", "%I:%M%p"]
_JOINTS = [" ", "T", ", ", "_", ":", "-"]
_TAIL = re.compile(r"(?:(?<=:\d\d:\d\d)([.,]\d+))?((?<=\d)(?:Z| ?[+-]\d\d:?\d\d| (?![AP]M)[A-Z]{3,4}))?$")
_OFFSET = re.compile(r"([+-])(\d\d):?(\d\d)")
_ISO = re.compile(r"%Y-%m-%d([ T]%H:%M(:%S)?)?")


@dataclass(frozen=True)
class Spelling:
    """A `strptime` format, which may be followed by a fraction of a second and a time zone."""

    format: str

    @property
    def has_date(self) -> bool:
        return "%y" in self.format.lower()

    @property
    def has_time(self) -> bool:
        return "%M" in self.format

    def read(self, cell: str) -> float:
        """Seconds since 1970 or, without a date, since midnight. Raises ValueError."""
        body, fraction, zone = _parts(cell)
        moment = datetime.fromisoformat(body) if self._is_iso(body) else datetime.strptime(body, self.format)
        seconds = (moment - _EPOCH).total_seconds() + float("0." + fraction[1:]) - _offset(zone)
        return seconds if self.has_date else seconds % DAY

    def spell(self, seconds: float, like: str) -> str:
        """With the zone, the decimals and the leading zeros of the cell `like`."""
        body, fraction, zone = _parts(like)
        decimals = max(0, len(fraction) - 1)
        whole, rest = divmod(round((seconds + _offset(zone)) * 10**decimals), 10**decimals)
        text = (_EPOCH + timedelta(seconds=whole)).strftime(self.format)
        if len(datetime.strptime(body, self.format).strftime(self.format)) > len(body):
            text = re.sub(r"(?<![\d:])0(?=\d\D)", "", text)
        return text + (f"{fraction[0]}{rest:0{decimals}}" if fraction else "") + zone

    def _is_iso(self, body: str) -> bool:
        """Such a cell is read twenty times faster."""
        return body[4:8:3] == "--" and len(body) == len(self.format) + 2 and _ISO.fullmatch(self.format) is not None


def read_stamps(cells: Sequence[str]) -> Iterator[tuple[Spelling, np.ndarray]]:
    """Each spelling that reads the whole column, with its seconds. An empty cell gives NaN."""
    present = [cell for cell in cells if cell]
    tried = present[:: max(1, len(present) // 20)]
    for spelling in _spellings(tried[0]) if tried else ():
        try:
            for cell in tried:
                spelling.read(cell)
            yield spelling, np.array([spelling.read(cell) if cell else np.nan for cell in cells])
        except ValueError:
            continue


def _spellings(cell: str) -> Iterator[Spelling]:
    """Dates and times are tried apart, since their combinations are too many."""
    body = _parts(cell)[0]
    clock = re.search(r"\d\d?:\d\d(:\d\d)?( ?[AaPp][Mm])?$", body)
    if clock is None:
        yield from map(Spelling, _DATES)
    elif clock.start() == 0:
        yield from map(Spelling, _TIMES)
    else:
        for joint in (joint for joint in _JOINTS if body[: clock.start()].endswith(joint)):
            dates = [date for date in _DATES if _reads(date, body[: clock.start() - len(joint)])]
            yield from (Spelling(joint.join(parts)) for parts in itertools.product(dates, _TIMES))


def _reads(format: str, text: str) -> bool:
    try:
        datetime.strptime(text, format)
    except ValueError:
        return False
    return True


def _parts(cell: str) -> tuple[str, str, str]:
    tail = _TAIL.search(cell, cell.find(":")) if ":" in cell else None
    return (cell[: tail.start()], tail[1] or "", tail[2] or "") if tail else (cell, "", "")


def _offset(zone: str) -> int:
    match = _OFFSET.search(zone) if zone else None
    return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3])) if match else 0
