"""The clocks of a table: the times of its rows, from numbers, from dates, or from dates spread over columns."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from restore.formats.signals.cells import decimals_shown, is_missing
from restore.formats.signals.layout import words_of
from restore.formats.signals.stamps import (
    CLOCK_TIME,
    COMPACT_DATES,
    DATES,
    DAY,
    HOUR,
    Fields,
    Stamps,
    days_and_seconds,
    first_days,
    read_stamps,
)
from restore.formats.signals.table import Table

# By a column's name: the forms of the part of a date that it may hold, and the part that must stand before it.
_PARTS = {
    r"year|yr|yyyy|yy|jahr": [("Y", ""), ("y", "")],
    r"month|mon|mnth|mo|monat": [("m", ""), ("b", "")],
    r"quarter|qtr": [("q", "Y")],
    r"mm": [("m", "Y"), ("M", "H")],
    r"day|dd|dy|dom|tag|(date|day) of month": [("d", "m"), ("j", "")],
    r"do ?y|day ?of ?year|j ?day|yday|julian( day)?": [("j", "")],
    r"weekday|dow|day ?of ?week|day": [("a", "d")],
    r"hours?|hr|hh|stunde": [("H", "d"), ("h", "d"), ("HM", "d")],
    r"time|hhmm(ss)?|utc|gmt|[lecmp]st": [("HM", ""), ("HMS", ""), ("h", "d")],
    r"minutes?|min|mn|mi": [("M", "H")],
    r"seconds?|sec|ss": [("S", "M")],
}
_DATE_WORDS = {"date", "time", "datetime", "timestamp", "datum", "day", "month", "period", "yyyymmdd", "yyyymm"}
# The names of winter and summer time, the hours by which the first is ahead of UTC, and a place that keeps them.
_ZONES = (
    ("GMT WET", "BST IST WEST", 0, "Europe/London"),
    ("CET MEZ MET", "CEST MESZ MEST", 1, "Europe/Berlin"),
    ("EET", "EEST", 2, "Europe/Athens"),
    ("ACST", "ACDT", 9.5, "Australia/Adelaide"),
    ("AEST", "AEDT", 10, "Australia/Sydney"),
    ("NZST", "NZDT", 12, "Pacific/Auckland"),
    ("NST", "NDT", -3.5, "America/St_Johns"),
    ("AST", "ADT", -4, "America/Halifax"),
    ("EST", "EDT", -5, "America/New_York"),
    ("CST", "CDT", -6, "America/Chicago"),
    ("MST", "MDT", -7, "America/Denver"),
    ("PST", "PDT", -8, "America/Los_Angeles"),
    ("AKST", "AKDT", -9, "America/Anchorage"),
)
_ZONE_HOURS = {"": 0, "Z": 0, "UTC": 0} | {
    name: hours + summer for *seasons, hours, _ in _ZONES for summer in (0, 1) for name in seasons[summer].split()
}
_OFFSET = re.compile(r"([+-])(\d\d?):?(\d\d)?")
_EPOCH = datetime(1970, 1, 1)
_SHORTEST_MONTH = 28
_EVEN = 1.2  # the longest step over the shortest, up to which a reading of the dates is no guess


@dataclass(frozen=True)
class Clock:
    """`values` are NaN where a row has no time. `spell` gives the cells, by column, of a time between two rows."""

    values: np.ndarray
    columns: list[int]
    spell: Callable[[float, int, int], dict[int, str]]


def number_clock(table: Table, column: int) -> Clock:
    decimal = table.layout.dialect.decimal
    decimals = max(decimals_shown(cell, decimal) for cell in table.some_cells(column))

    def spell(time: float, before: int, after: int) -> dict[int, str]:
        return {column: f"{time:.{decimals}f}".replace(".", decimal)}

    return Clock(table.numbers(column).real, [column], spell)


def calendar_clocks(table: Table, notices: list[str]) -> list[Clock]:
    """A table may have several, such as the start and the end of each interval."""
    readings = {column: found for column in range(table.width) if (found := _readings(table, column, notices))}
    calendars, spare = [], dict[int, list[Stamps]]()
    while parts := _joined(table, readings):
        taken = {column: readings.pop(column) for column in parts}
        if len(parts) > 1 or _stands_alone(table, *next(iter(parts.items()))):
            calendars.append(_Calendar(parts, notices))
        else:
            spare |= taken
    for column, own in (spare | readings).items():  # such as a weekday, or the day of the year beside the date
        for calendar, stamps in itertools.product(calendars, own):
            if calendar.agrees(table, column, stamps):
                calendar.parts[column] = stamps
                break
    return [_in_months(Clock(own.values, sorted(own.parts), own.spell), own.first_day) for own in calendars]


def in_order(times: np.ndarray) -> np.ndarray | None:
    """The times with the missing ones put in; None unless they only rise or only fall."""
    rows, every = np.flatnonzero(~np.isnan(times)), np.arange(len(times))
    if len(rows) < 2 or len(out_of_order(times)):
        return None
    step = np.median(np.diff(times[rows]) / np.diff(rows))
    return np.interp(every, rows, times[rows]) + step * (every - every.clip(rows[0], rows[-1]))


def out_of_order(times: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """The rows at which the times repeat or turn back, within the group that each row has the number of."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows if groups is None else rows[groups[rows].argsort(kind="stable")]
    within = slice(None) if groups is None else np.diff(groups[rows]) == 0
    signs = np.sign(np.diff(times[rows]))[within]
    return np.sort(rows[1:][within][signs != (1 if signs.sum() >= 0 else -1)])


def _readings(table: Table, column: int, notices: list[str]) -> list[Stamps]:
    """The ways to read a column as times or as parts of them, the likeliest first."""
    kind, words = table.layout.kinds[column], words_of(table.name(column))
    forms = [form for form, _ in _parts_named(table, column)] if kind in ("number", "text") else []
    if kind == "stamp":
        forms = [*DATES, CLOCK_TIME]
    elif kind == "number" and (column == 0 or _DATE_WORDS.intersection(words)):
        forms = [*COMPACT_DATES, *["ymd"] * ("date" in words), *forms]
    readings = list(read_stamps(_cells(table.some_cells(column)), forms)) if forms else []
    if readings:
        readings = list(read_stamps(_cells(table.cells(column)), [stamps.form for stamps in readings]))
    if kind != "stamp":  # 30 alone is no clock time, and 201201 is a month only if the next is 201202
        return [s for s in readings if s.form not in ("HM", "HMS") or np.nanmax(s.fields["H"]) > 0]
    if not readings and table.layout.is_time(column):
        notices.append(f"the times in {table.label(column)} are not understood. Write them as 2024-12-31 23:59.")
    readings.sort(key=lambda stamps: _irregularity(stamps.fields))
    best, *others = [_irregularity(stamps.fields) for stamps in readings] or [(0, 0, 0.0)]
    if others and best[:2] == others[0][:2] and best[2] > _EVEN:
        order = re.sub("[A-Za-z]", lambda key: {"d": "day", "m": "month"}.get(key[0], "year"), readings[0].form)
        notices.append(f"the dates in {table.label(column)} can be read in two ways. They are read as {order}.")
    return readings[:1]


def _cells(cells: list[str]) -> list[str]:
    return ["" if is_missing(cell) else cell for cell in cells]


def _parts_named(table: Table, column: int) -> list[tuple[str, str]]:
    name = " ".join(words_of(re.sub(r"(?<=.)[(\[].*", "", table.name(column))))
    return [part for pattern, parts in _PARTS.items() if re.fullmatch(pattern, name) for part in parts]


def _units(fields: Fields) -> set[str]:
    return set(fields) | (set("md") if fields.keys() & {"j", "V"} else set())


def _joined(table: Table, readings: dict[int, list[Stamps]]) -> dict[int, Stamps]:
    """Columns that hold different parts of one time. The fullest comes first, and a day may stand before its month."""
    parts: dict[int, Stamps] = {}
    fields: Fields = {}
    columns = sorted(readings, key=lambda column: (not set("Ym") <= _units(readings[column][0].fields), column))
    for is_last_round in False, True:
        for column in columns:
            needs = dict(_parts_named(table, column))
            for stamps in () if column in parts else readings[column]:
                units, has = _units(stamps.fields), _units(fields)
                is_led = set(needs.get(stamps.form, "")) <= has and (is_last_round or stamps.form != "j")
                is_led |= stamps.form == "j" and "d" not in needs
                if units and is_led and not units & has and _adds_time(table, column, stamps, fields):
                    parts[column], fields = stamps, fields | stamps.fields
                    break
    return parts


def _adds_time(table: Table, column: int, stamps: Stamps, fields: Fields) -> bool:
    """The time of a day's highest gust is no part of the time of that day's row."""
    if "d" not in _units(fields) or "H" not in stamps.fields or table.layout.is_time(column):
        return True
    return bool((np.diff(days_and_seconds(fields)[0]) == 0).any())


def _stands_alone(table: Table, column: int, stamps: Stamps) -> bool:
    """A year alone is a plain number, and so is 1230, unless it is more regular as 12:30."""
    if stamps.form in ("HM", "HMS") and not np.isnan(stamps.fields["H"]).any():
        return _regularity(days_and_seconds(stamps.fields)[1]) > _regularity(table.numbers(column).real)
    if table.layout.kinds[column] == "number" and not _DATE_WORDS.intersection(words_of(table.name(column))):
        return stamps.form in COMPACT_DATES and _regularity(np.add(*days_and_seconds(stamps.fields)) // 1) > 0
    return len(stamps.form) > 1 and stamps.form not in ("HM", "HMS")


def _regularity(times: np.ndarray) -> float:
    """The share of the steps that are the usual one."""
    steps = np.diff(times[~np.isnan(times)])
    return float(np.mean(steps == np.median(steps))) if len(steps) else 0.0


def _irregularity(fields: Fields) -> tuple[int, int, float]:
    """Of the ways to read 01/02/2024, the right one reads every row, keeps them in order, and spaces them evenly."""
    days, seconds = days_and_seconds(fields)
    times = (DAY * days + seconds)[~np.isnan(days)]
    steps = np.diff(times)
    sizes = np.abs(steps[steps != 0])
    disorder = int(min((steps < 0).sum(), (steps > 0).sum()))
    return -len(times), disorder, float(sizes.max() / sizes.min()) if len(sizes) else 0.0


class _Calendar:
    """Times in seconds from the first day, which keeps the precision that seconds since 1970 would lose."""

    def __init__(self, parts: dict[int, Stamps], notices: list[str]) -> None:
        self.parts = parts
        fields = {key: values for stamps in parts.values() for key, values in stamps.fields.items()}
        days, seconds = days_and_seconds(fields)
        is_read = ~np.isnan(days + seconds)
        self.first_day = int(days[is_read.argmax()]) if is_read.any() else 0
        self._local = local = DAY * (days - self.first_day) + seconds
        if "d" not in _units(fields):
            local[is_read] = np.unwrap(local[is_read], period=DAY) if "H" in fields else local[is_read]
        self._decimals = max(max(stamps.decimals) for stamps in parts.values())
        self._tick = next((tick for key, tick in (("S", 0), ("M", 60), ("H", HOUR)) if key in fields), DAY)
        self._tick = 60 if self._tick == HOUR and (np.nan_to_num(seconds) % HOUR).any() else self._tick
        self._ends_days = bool((seconds == DAY).any())
        self._zones = next((stamps.zones for stamps in parts.values() if stamps.zones), None)
        self._offsets = self._zone_offsets(notices) if self._zones else np.zeros(len(local))
        if {"Y", "H"} <= fields.keys() and (not self._zones or self._zones[0].count("/") == 1):
            self._offsets = self._offsets if self._offsets.any() else self._summer_offsets(notices)
        self._is_daily = len(set(seconds[is_read])) == 1  # such rows follow the wall clock through summer time
        self.values = local if self._is_daily else local - self._offsets

    def spell(self, time: float, before: int, after: int) -> dict[int, str]:
        row = after if self._has_switched(time, before, after) else before
        local = time if self._is_daily else time + self._offsets[row]
        return {column: self._text(stamps, local, row) for column, stamps in self.parts.items()}

    def agrees(self, table: Table, column: int, stamps: Stamps) -> bool:
        rows = np.flatnonzero(~np.isnan(self._local)).tolist()
        rows = rows[:: max(1, len(rows) // 50)]
        return all(self._text(stamps, self._local[row], row) == table.cell(row, column) for row in rows)

    def _text(self, stamps: Stamps, local: float, row: int) -> str:
        local = round(local / self._tick) * self._tick if self._tick else local
        whole, fraction = divmod(round(local * 10**self._decimals), 10**self._decimals)
        ends_day = self._ends_days and not (whole % DAY or fraction)
        zone = stamps.zones[row] if stamps.zones else ""
        moment = self._moment(whole - DAY * ends_day)
        return stamps.spell(moment, str(fraction).zfill(self._decimals), zone, ends_day=ends_day)

    def _moment(self, seconds: float) -> datetime:
        return _EPOCH + timedelta(days=self.first_day, seconds=seconds)

    def _zone_offsets(self, notices: list[str]) -> np.ndarray:
        assert self._zones is not None
        offsets = {zone: _offset(zone.strip()) for zone in set(self._zones)}
        if len(offsets) > 1 and (unknown := [zone.strip() for zone, offset in offsets.items() if offset is None]):
            notices.append(f"the time zone {min(unknown)} is not known. Write zones as offsets, such as +02:00.")
            return np.full(len(self._zones), np.nan)
        return np.array([offsets[zone] or 0 for zone in self._zones], float)

    def _summer_offsets(self, notices: list[str]) -> np.ndarray:
        """Times without a zone may jump by an hour, just where summer time begins or ends."""
        steps, shifts = np.nan_to_num(np.diff(self._local)), np.zeros(len(self._local))
        usual = np.quantile(steps[steps > 0], 0.5, method="lower") if (steps > 0).any() else np.inf
        jumps = (HOUR, -HOUR) if np.median(steps) > 0 else (HOUR,)
        for row in np.flatnonzero(np.isin(steps - usual, jumps)) if usual <= HOUR else ():
            before, after = self._moment(self._local[row]), self._moment(self._local[row + 1]).replace(fold=1)
            if any(_shift(place, after) - _shift(place, before) == steps[row] - usual for place in _places()):
                shifts[row + 1] = steps[row] - usual
                notices.append(f"the clock's jump of an hour after {before} is taken as a change of summer time.")
        return shifts.cumsum()

    def _has_switched(self, time: float, before: int, after: int) -> bool:
        """Whether summer time began or ended before this time, where the rows on its two sides differ in that."""
        offsets = self._offsets[[before, after]].tolist()
        if offsets[0] == offsets[1] or np.isnan(self.values[[before, after]]).any():
            return False
        instants = [*(self._local[[before, after]] - offsets), time - self._is_daily * offsets[0]]
        for place in _places():
            *ends, own = (_shift(place, self._moment(at).replace(tzinfo=UTC).astimezone(place)) for at in instants)
            if ends == offsets:
                return own == offsets[1]
        return False


def _offset(zone: str) -> float | None:
    if "/" not in zone.partition("[")[0] and (match := _OFFSET.search(zone)):
        return int(f"{match[1]}1") * (HOUR * int(match[2]) + 60 * int(match[3] or 0))
    return HOUR * _ZONE_HOURS[zone] if zone in _ZONE_HOURS else None


def _shift(place: ZoneInfo, moment: datetime) -> float:
    return (place.utcoffset(moment) or timedelta()).total_seconds()


@cache
def _places() -> list[ZoneInfo]:
    """Windows may have no rules for zones."""

    def known() -> Iterator[ZoneInfo]:
        with contextlib.suppress(ZoneInfoNotFoundError):
            yield from (ZoneInfo(zone[-1]) for zone in _ZONES)

    return list(known())


def _in_months(clock: Clock, first_day: int) -> Clock:
    """Months differ in length, so dates on the same day of each, or on its last, are counted in months."""
    days = clock.values / DAY + first_day
    distinct = np.unique(days[~np.isnan(days)])
    if len(distinct) < 2 or np.diff(distinct).min() < _SHORTEST_MONTH:
        return clock
    months = (
        np.floor(np.nan_to_num(days)).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]").astype(float)
    )
    for shifted in months, months + 1:
        offsets = (days - first_days(shifted))[~np.isnan(days)]
        if np.ptp(offsets) < 1 / DAY:
            break
    else:
        return clock

    def spell(month: float, before: int, after: int) -> dict[int, str]:
        return clock.spell(DAY * float(first_days(np.rint(month)) + offsets[0] - first_day), before, after)

    return replace(clock, values=np.where(np.isnan(days), np.nan, shifted), spell=spell)
