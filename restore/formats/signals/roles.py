"""What each column of a table is: an axis, a group, a flag, an angle, a count or a measurement.

In doubt, a column gets a role in which it stays as it is.
"""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from restore.errors import RestoreError, choose
from restore.formats.signals.groups import (
    Grouping,
    by_labels,
    by_times,
    grouping_by,
    is_identifier,
    possible_groupings,
)
from restore.formats.signals.layout import CODE_WORDS, LONG_AXIS, words_of
from restore.formats.signals.read import Loaded
from restore.formats.signals.stamps import DATES, YEARS, days_and_seconds, read_stamps
from restore.formats.signals.table import Table
from restore.formats.signals.times import Clock, calendar_clocks, number_clock, out_of_order
from restore.options import Options

_INDEX = re.compile(r"|index|idx|row ?(names|no|number)?|unnamed|rec(ord)?( no| number)?|no|nr|sample|frame|scan")
_CALENDAR = re.compile(r"year|yr|month|quarter|week|day|do ?y|hour|minute|weekday|day ?of ?(week|month|year)")
_AXIS_WORDS = {"time", "times", "timer", "timestamp", "timepoint", "datetime", "date", "epoch", "elapsed", "mjd", "jd"}
_AXIS_WORDS |= {"wavelength", "wavenumber"}
_QUALITY_WORDS = {"snr", "rssi", "hdop", "pdop", "vdop", "satellites", "sats", "accuracy", "confidence", "coherence"}
_QUALITY_WORDS |= {"uncert", "uncertainty", "unc", "err", "error", "stderr", "std", "stdev", "stddev", "sd", "sigma"}
_QUALITY_WORDS |= {"qc", "qa", "qf", "qual", "quality", "flag", "flags", "correlation", "good", "availability"}
_ANGLE_WORDS = {"dir", "direction", "wd", "wdir", "winddir", "mwd", "heading", "hdg", "bearing", "course", "cog"}
_ANGLE_WORDS |= {"azimuth", "yaw", "angle", "phase", "lon", "long", "lng", "longitude", "windrichtung"}
_EVENT = re.compile(r"rain|precip|prcp|\bprec\b|snow|niederschlag|deaths|fatalities|casualties|(?<![a-z])cases")
_PERCENT = re.compile(r"%|percent|pct|humid|(?<![a-z])rh(?![a-z])", re.IGNORECASE)
_NAMING_WORDS = {"id", "code", "label"}
_NONE = ("none",)  # for --group-by and --angles

_LONG_COUNT = 10  # fewer rows may count 1, 2, 3 by chance, or in an example
_DAYS_OF_A_YEAR = 366
_MOST_CODES, _USES_OF_A_CODE = 8, 4
_RARE, _RARE_CODES = 0.2, 3  # a column that is filled in less often, with so few values, notes exceptions
_AT_REST = 0.5  # a column that is 0 for more than this share counts events, as a rain gauge does
_STRAYS = 0.1  # negative readings for each that is 0 or above, up to which 0 is the floor
_OFFSET = 0.02  # how far a sensor at rest reads below 0, as a share of its peak
_USUAL_CORRELATION = 50  # percent, which an acoustic velocimeter's is mostly above
_FULL_CORRELATION = 255  # where it is given in counts
_CORRECTED = 9  # steps that a corrected reading takes with its raw one, for each against it
_FEWEST_CROSSINGS = 3  # of north, for a column to be an angle by its values alone


class Role(NamedTuple):
    """An angle's bounds are the ends of its circle. A label is an identifier, or text that has no other role."""

    kind: Literal["axis", "group", "flag", "angle", "count", "measurement", "label"]
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def __str__(self) -> str:
        low, high = map(float, self.bounds)
        return self.kind + f" from {low:.4g}" * (low > -math.inf) + f" up to {high:.4g}" * (high < math.inf)


@dataclass(frozen=True)
class Roles:
    """`clocks` begins with the one that the rows follow. With `has_axis_row`, the first row of values is an axis."""

    columns: list[Role]
    clocks: list[Clock]
    grouping: Grouping | None = None
    has_axis_row: bool = False


def find_roles(table: Table, values: np.ndarray, options: Options, notices: list[str]) -> Roles:
    """`values` are the table's, with NaN for the marks of a missing reading."""
    has_axis_row = _has_axis_row(table)
    known = {column: _known(values[has_axis_row:, at]) for at, column in enumerate(table.columns)}
    clocks = _clocks(table, has_axis_row, notices)
    axes = {column for clock in clocks for column in clock.columns}
    axes |= {column for column in known if _labels_rows(table, column, known[column])}
    axes |= _unnamed_date(table)
    asked = named_columns(table, options.columns, "--columns") + _given(table, options.angles, "--angles")
    free = [column for column in range(table.width) if column not in axes and column not in asked]
    grouping, clocks = _grouping_and_clocks(table, values, free, clocks, options.group_by)
    roles = dict.fromkeys(range(table.width), Role("label"))
    roles |= {column: Role("flag") for column in roles if _is_called_code(table, column)}
    fixed = dict.fromkeys(axes.union(*(clock.columns for clock in clocks)), Role("axis"))
    fixed |= dict.fromkeys(grouping.columns if grouping else (), Role("group"))
    readings = {c: values[has_axis_row:, at].real for at, c in enumerate(table.columns) if c not in fixed}
    roles |= {column: _role_of(table, column, readings, options) for column in readings} | fixed
    if not asked and not readings:
        raise RestoreError("it has a column of times, but no signal beside it.")
    for column in sorted(axes & set(known)):
        if np.isnan(table.numbers(column)[has_axis_row:]).any() and table.layout.is_time(column):
            notices.append(f"{table.label(column)} is taken as the time, so its empty cells stay empty.")
    return Roles(list(roles.values()), clocks, grouping, has_axis_row)


def spectrum_axis(table: Table) -> np.ndarray:
    """The numbers or dates above the last columns, in the header or the first row, if they are a long axis."""
    top = table.values[0].real if _has_axis_row(table) else np.array([])
    if table.layout.names and len(table.columns) >= LONG_AXIS:
        names = [table.name(column) for column in table.columns]
        top = np.array([table.layout.dialect.number(name) for name in names])
        if np.isnan(top[-1]):
            dated = [name if name[:1].isdigit() else "" for name in names]
            days = (days_and_seconds(stamps.fields)[0] for stamps in read_stamps(dated, DATES))
            top = next(filter(_is_monotonic, days), top)
    first = max((at + 1 for at in np.flatnonzero(np.isnan(top)).tolist()), default=0)
    if not (first or table.layout.names) and len(top):  # the corner above an axis of the rows may hold a 0
        first = int(_is_monotonic(table.values[1:, 0]) or not _is_monotonic(top))
    return top[first:] if len(top) - first >= LONG_AXIS and _is_monotonic(top[first:]) else top[:0]


def angle_role(known: np.ndarray, name: str = "") -> Role:
    """In radians if the name or the values say so. The circle starts at 0 unless there are negative values."""
    words, largest = words_of(name), np.abs(known).max(initial=0)
    in_radians = {"rad", "radians"} & set(words) or (largest <= 2.001 * math.pi and (known % 1).any())
    turn = 2 * math.pi if in_radians and not {"deg", "degrees"} & set(words) else 360.0
    return Role("angle", (-turn / 2, turn / 2) if known.min(initial=0) < 0 else (0, turn))


def named_columns(table: Table, wanted: Iterable[str], flag: str) -> list[int]:
    """The columns with these names, in any row of the header, or with these numbers, counted from 1."""
    columns = set()
    for word in wanted:
        if header := next((names for names in table.layout.headers if word in names), None):
            column = header.index(word)
        elif word.isdecimal() or not table.layout.names:
            column = column_number(word, table.width, flag)
        else:
            lowered = [name.lower() for name in table.layout.names]
            column = lowered.index(choose(word, filter(None, lowered), "column"))
        if column not in table.columns and flag != "--group-by":
            raise RestoreError(f"{table.label(column)} holds no numbers, so {flag} cannot choose it.")
        columns.add(column)
    return sorted(columns)


def column_number(word: str, count: int, flag: str = "--columns") -> int:
    if not (word.isdecimal() and 1 <= int(word) <= count):
        raise RestoreError(f"it has no column {word!r}. Give {flag} numbers from 1 to {count}.")
    return int(word) - 1


def _given(table: Table, wanted: tuple[str, ...], flag: str) -> list[int]:
    return named_columns(table, () if wanted == _NONE else wanted, flag)


def _known(column: np.ndarray) -> np.ndarray:
    return column.real[~np.isnan(column)]


def _is_monotonic(column: np.ndarray) -> bool:
    return len(_known(column)) > 1 and not len(out_of_order(column.real))


def _has_axis_row(table: Table) -> bool:
    """A first row that only rises or only falls, and is long or has an empty corner above an axis of the rows."""
    values = table.values.real
    if table.layout.names is not None or len(values) < 3 or values.shape[1] < 3 or np.isnan(values[0, 2:]).any():
        return False
    if not _is_monotonic(values[0, 1:]):
        return False
    if np.isnan(values[0, 0]) and not np.isnan(values[1:, 0]).any() and _is_monotonic(values[1:, 0]):
        return True
    return values.shape[1] > LONG_AXIS and not _is_monotonic(values[1, 1:])


def _name(table: Table, column: int) -> str:
    return " ".join(words_of(table.name(column)))


def _is_called_code(table: Table, column: int) -> bool:
    """`station_code` says whose the readings are, and not how good."""
    words = CODE_WORDS - _NAMING_WORDS if is_identifier(table, column) else CODE_WORDS
    return bool(words.intersection(words_of(table.name(column)))) or table.name(column).startswith(("F_", "Q_"))


def _is_index(table: Table, column: int) -> bool:
    return bool(table.name(column) or table.layout.is_time(column)) and _is_called_index(table, column)


def _is_called_index(table: Table, column: int) -> bool:
    return not table.name(column)[:1].isdigit() and _INDEX.fullmatch(_name(table, column)) is not None


def _labels_rows(table: Table, column: int, known: np.ndarray) -> bool:
    """Whether a column that is no clock still says which row this is: a time, a part of a date, or a running number."""
    if table.layout.is_time(column) and (column == 0 or _AXIS_WORDS.intersection(words_of(table.name(column)))):
        return True
    if _name(table, column) in _AXIS_WORDS and table.width > 1:
        return True
    is_whole = len(table.columns) > 1 and not (known % 1).any()
    return is_whole and bool(
        _CALENDAR.fullmatch(_name(table, column)) or (_is_index(table, column) and _is_monotonic(known))
    )


def _unnamed_date(table: Table) -> set[int]:
    """Without a header: a first column of years, and the next ones that count up and start again, as days do."""

    def counts(column: int) -> bool:
        numbers = table.numbers(column).real
        steps = np.diff(numbers)
        lowest, highest = (0, _DAYS_OF_A_YEAR) if column else YEARS
        is_whole = not (numbers % 1).any() and lowest <= numbers.min() and numbers.max() <= highest
        return bool(is_whole and len({*steps[steps > 0]}) <= 1 and 3 * (steps < 0).sum() <= (steps > 0).sum())

    is_possible = table.layout.names is None and len(table.rows) >= _LONG_COUNT and table.columns[0] == 0
    return set(itertools.takewhile(counts, table.columns[:-1])) if is_possible else set()


def _clocks(table: Table, has_axis_row: bool, notices: list[str]) -> list[Clock]:
    """Dates, then numbers that are named as times, then a first column that only rises or falls, or else an index."""
    clocks = calendar_clocks(table, notices)
    taken = {column for clock in clocks for column in clock.columns}
    for column in (column for column in table.columns if column not in taken and not _is_index(table, column)):
        known = _known(table.numbers(column))
        is_named = table.layout.is_time(column) or _AXIS_WORDS.intersection(words_of(table.name(column)))
        is_sure = _labels_rows(table, column, known) and is_named
        if len(table.columns) + len(taken - {*table.columns}) > 1 and (is_sure or (is_named and _mostly_runs(known))):
            clocks.append(number_clock(table, column))
    if not clocks and table.columns[0] == 0 and len(table.columns) > 1:
        first = table.values[has_axis_row:, 0].real
        if table.layout.is_time(0) or (len(first) > 2 and not np.isnan(first).any() and _mostly_runs(first)):
            clocks.append(number_clock(table, 0))
    return clocks


def _mostly_runs(known: np.ndarray) -> bool:
    """Whether numbers rise, or fall, at nearly every step, as times do that now and then repeat or start again."""
    return len(known) > 1 and len(out_of_order(known)) <= len(known) // _LONG_COUNT


def _grouping_and_clocks(
    table: Table, values: np.ndarray, free: list[int], clocks: list[Clock], group_by: tuple[str, ...]
) -> tuple[Grouping | None, list[Clock]]:
    """The series of a table and the clock that runs through each are found together."""
    leading = [column for column in table.columns[: min(2, len(table.columns) - 1)] if column in free]
    tried = [clock for clock in clocks if not _is_index(table, clock.columns[0])]
    if group_by:
        columns = _given(table, group_by, "--group-by")
        grouping = grouping_by(table, columns) if columns else None
    else:
        grouping = _plain_grouping(table, values, free, leading, tried)
    if grouping is not None:
        spare = [column for column in leading if column not in grouping.columns][:1]
        runs = [c for c in spare if not len(out_of_order(table.numbers(c).real, grouping.numbers))]
        has_others = len({*free} & {*table.columns} - {*grouping.columns}) > 1
        clocks = tried or [number_clock(table, c) for c in runs if has_others and not np.isnan(table.numbers(c)).any()]
        clocks = [clock for clock in clocks if not {*clock.columns} <= {*grouping.columns}]
    numbers = None if grouping is None else grouping.numbers
    return grouping, sorted(clocks, key=lambda clock: len(out_of_order(clock.values, numbers)) > 0)


def _plain_grouping(
    table: Table, values: np.ndarray, free: list[int], leading: list[int], clocks: list[Clock]
) -> Grouping | None:
    """By the first clock or, without one, by one of the `leading` columns that starts again; else by the labels."""
    is_ordered = bool(clocks) and _is_monotonic(clocks[0].values)
    labels = [column for column in free if column not in table.columns or is_identifier(table, column)]
    possible = possible_groupings(table, labels if is_ordered else free) if len(free) > 1 else []
    if clocks and not is_ordered and (grouping := by_times(table, possible, clocks[0].values)):
        return grouping
    for column in () if clocks else leading:
        times = table.numbers(column).real
        grouping = by_times(table, [other for other in possible if other.columns[0] < column], times)
        if grouping and not len(out_of_order(times, grouping.numbers)):
            return grouping
    possible = [grouping for grouping in possible if not _is_called_code(table, grouping.columns[0])]
    return by_labels(table, possible, values[:, [at for at, column in enumerate(table.columns) if column in free]])


def _role_of(table: Table, column: int, readings: dict[int, np.ndarray], options: Options) -> Role:
    """`readings` holds the values of each column that is neither an axis nor a group."""
    known, name, is_alone = _known(readings[column]), table.name(column), len(readings) == 1
    if table.values.dtype.kind == "c":
        return Role("measurement")
    if column in _given(table, options.angles, "--angles"):
        return angle_role(known, name)
    if np.count_nonzero(table.odd[:, table.columns.index(column)]) > len(known):
        return Role("label")
    if is_identifier(table, column) and not (is_alone or (known % 1).any() or _is_called_code(table, column)):
        return Role("label")
    is_event = bool(_EVENT.search(name.lower())) and not _is_called_code(table, column)
    if not is_event and _holds_codes(table, column, known, is_alone):
        return Role("flag", (known.min(), known.max())) if len(known) else Role("flag")
    if not is_alone and _rates_quality(table, column, readings):
        return Role("flag", _bounds(known, name))
    if not options.angles and (angle := _as_angle(known, name)):
        return angle
    rests = known.any() and known.min() == 0 and np.mean(known == 0) > _AT_REST
    return Role("count" if is_event or (rests and not is_alone) else "measurement", _bounds(known, name))


def _holds_codes(table: Table, column: int, known: np.ndarray, is_alone: bool) -> bool:
    """Whether whole numbers are named as codes or, beside other signals, look like them.

    Codes are a few values that come again and again: the first small numbers, or others that are no even scale.
    """
    levels = np.unique(known)
    if (levels % 1).any():
        return False
    if _is_called_code(table, column):
        return True
    if not is_alone and len(levels) < len(known) < _RARE * len(table.rows) and len(levels) <= _RARE_CODES:
        return True
    if is_alone or not 0 < len(levels) <= min(_MOST_CODES, max(1, len(known) / _USES_OF_A_CODE)):
        return False
    if len(levels) == 1:
        return 2 * len(known) < len(table.rows) or (0 <= levels[0] <= 1 and len(known) >= _USES_OF_A_CODE)
    return 0 <= levels[0] <= 1 or len(set(np.diff(levels))) > 1


def _rates_quality(table: Table, column: int, readings: dict[int, np.ndarray]) -> bool:
    """Whether a column says how good the others are. `corr` is a correlation, unless it corrects another column."""
    known, words = _known(readings[column]), {*words_of(table.name(column))}
    is_share = len(known) > 0 and known.min() >= -1 and known.max() <= _FULL_CORRELATION
    others = (values for other, values in readings.items() if other != column)
    if table.layout.names is None:
        is_high = is_share and known.max() <= 100 and np.median(known) > _USUAL_CORRELATION and not (known % 1).any()
        return is_high and any((_known(values) % 1).any() for values in others)
    if words & {"cor", "corr"}:
        alike = (np.diff(values) * np.diff(readings[column]) for values in others)
        is_corrected = any(np.sum(steps > 0) > _CORRECTED * np.sum(steps < 0) for steps in alike)
        return is_share and not is_corrected
    return bool(words & _QUALITY_WORDS)


def _as_angle(known: np.ndarray, name: str) -> Role | None:
    """By its name, if the values fit a circle; or by values that fill one, and step across its seam."""
    role = angle_role(known, name)
    low, high = role.bounds
    turns = (known - low) / (high - low)
    if not len(known) or turns.min() < -1e-3 or turns.max() > 1.001:
        return None
    if _ANGLE_WORDS.intersection(words_of(name)):
        is_degrees = high - low == 360
        return role if is_degrees or np.ptp(turns) > 0.75 else None  # small numbers may be degrees too
    steps = np.histogram(np.abs(np.diff(turns)), [0.375, 0.625, 0.75, 0.9, 1.01])[0]
    is_round = np.count_nonzero(np.histogram(turns, 8, (0, 1))[0]) >= 6
    return role if is_round and steps[-1] >= max(_FEWEST_CROSSINGS, steps[0]) else None


def _bounds(known: np.ndarray, name: str) -> tuple[float, float]:
    """A column keeps its sign, and a percentage stays within 100."""
    if len(known) < _LONG_COUNT:
        return -math.inf, math.inf
    is_percent = known.min() >= 0 and known.max() <= 100 and _PERCENT.search(name)
    return _floor(known), 100 if is_percent else 0.0 - _floor(-known) if known.min() < 0 else math.inf


def _floor(known: np.ndarray) -> float:
    """A light sensor rests at 0 by night, or a little below it."""
    if np.count_nonzero(known < 0) <= _STRAYS * min(np.count_nonzero(known == 0), np.count_nonzero(known > 0)):
        return 0
    return float(known.min()) if -known.min() < _OFFSET * known.max() else -math.inf


def matrix_of(loaded: Loaded, notices: list[str]) -> Any:
    """The values, less a column that numbers the rows. One called `time` stays, since it may well be a regressor."""
    table = loaded.table
    if table is None:
        return loaded.values
    _refuse_text(table)
    return _without_labels(table, [0] * (table.has_time and _is_index(table, 0)), notices)


def vectors_of(loaded: Loaded, notices: list[str]) -> np.ndarray:
    """The values, less a column of times or indices."""
    table = loaded.table
    if table is None:
        return loaded.values
    if table.layout.names is None:
        _refuse_text(table)
    rising = [len(column) > 1 and (np.diff(column) > 0).all() for column in table.values.real.T]
    times = [at for at, column in enumerate(table.columns) if table.layout.is_time(column) and rising[at]]
    if len(table.columns) > 1 and _numbers_the_rows(table.values[:, 0]):
        times = sorted({0, *times})
    return _without_labels(table, times, notices)


def _numbers_the_rows(column: np.ndarray) -> bool:
    return len(column) >= _LONG_COUNT and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _without_labels(table: Table, positions: list[int], notices: list[str]) -> np.ndarray:
    labels = [table.columns[position] for position in positions] + _text_columns(table)
    notices += [f"{table.label(column)} is taken to label the rows, and is left out." for column in labels]
    return np.delete(table.values, positions, axis=1) if positions else table.values


def _text_columns(table: Table) -> list[int]:
    return [column for column, kind in enumerate(table.layout.kinds) if kind in ("stamp", "text")]


def _refuse_text(table: Table) -> None:
    """Only the first column may hold text."""
    if column := next(filter(None, _text_columns(table)), None):
        cell = table.cell(0, column)[:40]
        raise RestoreError(
            f"row {table.rows[0] + 1}, column {column + 1} is {cell!r}, not a number. Remove that column."
        )
