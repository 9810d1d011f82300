"""The times of a table's rows, from a column of numbers, of dates, or of dates beside one of clock times."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from restore.formats.signals.cells import decimals_shown, is_missing
from restore.formats.signals.stamps import DAY, Spelling, read_stamps
from restore.formats.signals.table import Table

_SHORTEST_MONTH = 28


@dataclass(frozen=True)
class Times:
    """`values` rise from row to row. `spell` gives the cells, by column, for a time that follows a row."""

    values: np.ndarray
    column: int
    spell: Callable[[float, int], dict[int, str]]


def find_times(table: Table, axis: int | None, notices: list[str]) -> Times | None:
    """Dates come before the column of numbers at the position `axis` of the values. None if neither is in order."""
    found = _from_stamps(table, notices) or (None if axis is None else _from_numbers(table, axis))
    if found is None:
        return None
    rows, times = np.flatnonzero(~np.isnan(found.values)), found.values
    if len(rows) < 2:
        return None
    sign = 1 if times[rows[-1]] > times[rows[0]] else -1
    disorder = np.flatnonzero(sign * np.diff(times[rows]) <= 0)
    if len(disorder):
        notices.append(
            f"the times in {table.label(found.column)} repeat or turn back at row "
            f"{table.rows[rows[disorder[0] + 1]] + 1}, so the rows are taken as evenly spaced samples."
        )
        return None
    every, step = np.arange(len(times)), np.median(np.diff(times[rows]) / np.diff(rows))
    times = np.interp(every, rows, times[rows]) + step * (every - every.clip(rows[0], rows[-1]))
    return Times(sign * times, found.column, lambda time, row: found.spell(sign * time, row))


def _from_numbers(table: Table, position: int) -> Times:
    column, decimal = table.columns[position], table.layout.dialect.decimal
    decimals = max(decimals_shown(cell, decimal) for cell in table.some_cells(column))

    def spell(time: float, row: int) -> dict[int, str]:
        return {column: f"{time:.{decimals}f}".replace(".", decimal)}

    return Times(table.values[:, position].real, column, spell)


def _from_stamps(table: Table, notices: list[str]) -> Times | None:
    spellings: dict[int, Spelling] = {}
    seconds = np.zeros(len(table.rows))
    for column in (column for column, kind in enumerate(table.layout.kinds) if kind == "stamp"):
        cells = ["" if is_missing(cell) else cell for cell in table.cells(column)]
        readings = sorted(read_stamps(cells), key=lambda reading: _irregularity(reading[1]))
        if not readings:
            if table.layout.is_time(column):
                notices.append(
                    f"the times in {table.label(column)} are not understood. Write them as 2024-12-31 23:59."
                )
            continue
        spelling, values = readings[0]
        if not any(_overlap(spelling, other) for other in spellings.values()):
            spellings[column], seconds = spelling, seconds + values
            if len(readings) > 1 and _is_a_guess(values, readings[1][1]):
                notices.append(
                    f"the dates in {table.label(column)} can be read in two ways. {spelling.format} is used."
                )
    if not spellings:
        return None
    if not any(spelling.has_date for spelling in spellings.values()):
        seconds[~np.isnan(seconds)] = np.unwrap(seconds[~np.isnan(seconds)], period=DAY)
    values, to_seconds = _in_months(seconds) or (seconds, lambda time: time)

    def spell(time: float, row: int) -> dict[int, str]:
        known = np.flatnonzero(~np.isnan(seconds))[0] if np.isnan(seconds[row]) else row
        return {at: way.spell(to_seconds(time), table.cell(known, at)) for at, way in spellings.items()}

    return Times(values, min(spellings), spell)


def _overlap(one: Spelling, other: Spelling) -> bool:
    return (one.has_date and other.has_date) or (one.has_time and other.has_time)


def _irregularity(seconds: np.ndarray) -> tuple[int, float]:
    """Of the ways to read 01/02/2024, the right one keeps the rows in order, and spaces them most evenly."""
    steps = np.diff(seconds[~np.isnan(seconds)])
    sizes = np.abs(steps[steps != 0])
    return int(min((steps < 0).sum(), (steps > 0).sum())), float(sizes.max() / sizes.min()) if len(sizes) else 0.0


def _is_a_guess(chosen: np.ndarray, other: np.ndarray) -> bool:
    (disorder, spread), (other_disorder, _) = _irregularity(chosen), _irregularity(other)
    return disorder == other_disorder and spread > 1.2


def _in_months(seconds: np.ndarray) -> tuple[np.ndarray, Callable[[float], float]] | None:
    """Months differ in length, so dates on the same day of each, or on its last, are counted in months."""
    if np.isnan(seconds).any() or len(seconds) < 2 or np.abs(np.diff(seconds)).min() < _SHORTEST_MONTH * DAY:
        return None
    months = seconds.astype(np.int64).astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    for shift in 0, 1:
        offsets = seconds - _month_starts(months + shift)
        if np.ptp(offsets) == 0:
            return 1.0 * months + shift, lambda month: float(_month_starts(np.array(round(month))) + offsets[0])  # noqa: B023
    return None


def _month_starts(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)
