"""The gaps of a table: those that are too long to fill, and the rows that its clock skipped."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restore.errors import RestoreError
from restore.formats.signals.roles import Roles
from restore.formats.signals.table import Table
from restore.formats.signals.times import Clock, calendar_clocks, in_order, number_clock
from restore.options import Options
from restore.series.possible import LONGEST_GAP, outages
from restore.series.runs import runs_of, short_gaps, ticks_of

NO_CLOCK = "--insert-rows needs a column of times or dates that a regular clock wrote, in order and without repeats."

_MOST_NAMED = 4  # columns in one notice
_WORTH_TELLING = 100  # samples in a gap that is filled
_MOST_INSERTED = 5_000_000  # more rows than this come from a wrong time, not from an outage
_MISSPELLED = 0.4  # of a step; a time may be rounded to the column's precision, but not to another tick
_STEADY = 0.5  # of the rows; a label that changes more often, such as a weekday, is not carried over


class Series(NamedTuple):
    """Rows of the signals that belong together. Their `times` rise."""

    rows: np.ndarray
    times: np.ndarray | None = None


class Clocked(NamedTuple):
    """The rows of a table that one regular clock wrote, and the tick of each."""

    rows: np.ndarray
    ticks: np.ndarray


def some_of(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)


def too_long(
    holes: np.ndarray, absent: np.ndarray, series: list[Series], names: list[str], options: Options, notices: list[str]
) -> np.ndarray:
    """The `holes` that are longer than `max_hole` or, without it, that are outages."""
    left, longest, limit = np.zeros_like(holes), np.zeros(len(names), int), options.max_hole
    for rows, times in series:
        for at in np.flatnonzero(holes[rows].any(axis=0) & ~(holes[rows] | absent[rows]).all(axis=0)).tolist():
            own = holes[rows, at]
            is_long = outages(own | absent[rows, at], times) if limit is None else ~short_gaps(own, times, limit)
            left[rows, at] = own & is_long
            longest[at] = max(longest[at], runs_of(own & ~is_long)[1].max(initial=0))
    if left.any() and limit is not None:
        notices.append(f"{left.sum():,} missing samples were left, since their gaps are longer than {limit}.")
    elif left.any():
        notices.append(
            f"{left.sum():,} missing samples were left, since they lie beyond the readings or in an outage of over "
            f"{LONGEST_GAP}: {some_of(np.compress(left.any(axis=0), names).tolist())}. "
            "--max-hole N fills gaps of up to N samples."
        )
    if limit is None and longest.max() > _WORTH_TELLING and not options.blank:
        notices.append(
            f"{names[longest.argmax()]} has an outage of {longest.max():,} samples, whose fill is mostly a guess. "
            "--max-hole N leaves gaps of over N samples."
        )
    return left


def clocked_series(series: list[Series], first_row: int) -> list[Clocked]:
    ticked = ((rows + first_row, ticks_of(times)) for rows, times in series if times is not None)
    return [Clocked(rows, ticks) for rows, ticks in ticked if ticks is not None]


def skip_notices(table: Table | None, clocked: list[Clocked]) -> list[str]:
    count = sum(int(ticks[-1]) + 1 - len(ticks) for _, ticks in clocked)
    if table is None or not count:
        return []
    first = table.rows[np.concatenate([rows[:-1][np.diff(ticks) > 1] for rows, ticks in clocked]).min()] + 1
    skipped = "1 row, after" if count == 1 else f"{count:,} rows, the first after"
    return [f"its clock skips {skipped} row {first}. --insert-rows fills them."]


def with_skipped_rows(table: Table, roles: Roles, clocked: list[Clocked]) -> tuple[Table, Roles]:
    """The new rows have their times, which must read back as they were meant, and no values."""
    if not clocked:
        raise RestoreError(NO_CLOCK)
    starts, ends, steps = np.hstack([[rows[:-1], rows[1:], np.diff(ticks)] for rows, ticks in clocked])
    if (steps - 1).sum() > _MOST_INSERTED:
        row = table.rows[starts[steps.argmax()]] + 1
        raise RestoreError(f"its clock skips {steps.max() - 1:,} rows after row {row}, too many to insert.")
    if steps.max() == 1:
        return table, roles
    before, after, span = (values.repeat(steps - 1) for values in (starts, ends, steps))
    shares = np.concatenate([np.arange(1, count) / count for count in steps[steps > 1]])
    clocks = [(clock, times) for clock in roles.clocks if (times := _in_step(clock, clocked)) is not None]
    meant = [times[before] + shares * (times[after] - times[before]) for _, times in clocks]
    places, main = before, clocks[0][1]
    if roles.grouping is not None and (np.diff(main) >= 0).all():  # interleaved series stay in the order of time
        places = np.searchsorted(main, meant[0], "right") - 1
    order = np.lexsort((meant[0] * np.sign(main[after] - main[before]), places))
    labels = _labels(table, roles)

    def cells(new: int) -> dict[int, str]:
        sides = int(before[new]), int(after[new])
        texts = {column: own[sides[0]] for column, own in labels.items() if own[sides[0]] == own[sides[1]]}
        for (clock, _), times in zip(clocks, meant, strict=True):
            texts |= clock.spell(float(times[new]), *sides)
        return texts

    longer, slots = table.with_rows(places[order], map(cells, order.tolist())), places[order] + 1
    times = np.insert(main, slots, meant[0][order])
    tolerance = _MISSPELLED * np.abs(main[after] - main[before])[order] / span[order]
    grouping = roles.grouping
    if grouping is not None:
        grouping = grouping._replace(numbers=np.insert(grouping.numbers, slots, grouping.numbers[before[order]]))
    _check_read_back(longer, clocks[0][0].columns, slots + np.arange(len(slots)), meant[0][order], tolerance)
    return longer, replace(roles, clocks=[replace(clocks[0][0], values=times)], grouping=grouping)


def _in_step(clock: Clock, clocked: list[Clocked]) -> np.ndarray | None:
    """The clock's times, if it skips just these ticks. A running number does not."""
    times = clock.values.copy()
    for rows, ticks in clocked:
        own = in_order(times[rows])
        if own is None or not np.array_equal(ticks_of(own * np.sign(own[-1] - own[0])), ticks):  # type: ignore[arg-type]
            return None
        times[rows] = own
    return times


def _labels(table: Table, roles: Roles) -> dict[int, list[str]]:
    """The cells of the columns that a new row shares with its neighbours. It gets no flag that vouches for it."""
    columns = [column for column, role in enumerate(roles.columns) if role.kind in ("group", "label")]
    labels = {column: table.cells(column) for column in columns}
    order = np.arange(len(table.rows)) if roles.grouping is None else np.concatenate(roles.grouping.rows())
    ordered = {column: np.array(cells, object)[order] for column, cells in labels.items()}
    return {column: labels[column] for column, cells in ordered.items() if np.mean(cells[1:] == cells[:-1]) >= _STEADY}


def _check_read_back(table: Table, columns: list[int], rows: np.ndarray, meant: np.ndarray, room: np.ndarray) -> None:
    clock = next((clock for clock in calendar_clocks(table, []) if columns[0] in clock.columns), None)
    clock = clock or (number_clock(table, columns[0]) if columns[0] in table.columns else None)
    is_wrong = np.ones(len(rows), bool) if clock is None else ~(np.abs(clock.values[rows] - meant) <= room)
    if is_wrong.any():
        raise RestoreError(
            f"a skipped time cannot be spelled as {table.label(columns[0])} spells its times: "
            f"{table.cell(rows[is_wrong.argmax()], columns[0])!r} would be read as another. Write them as "
            "2024-12-31 23:59:59, or leave out --insert-rows."
        )
