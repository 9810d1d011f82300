"""Which columns of a table are data, and which are times, indices or labels. Each function adds to `notices`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from restore.errors import RestoreError, choose
from restore.formats.signals.layout import CODE_NAME
from restore.formats.signals.read import Loaded
from restore.formats.signals.table import Table
from restore.formats.signals.times import Times, find_times

_LONG_COUNT = 10  # fewer rows may count 1, 2, 3 by chance, or in an example
_INDEX_NAMES = ("", "index", "idx")
_MOST_CODES, _USES_OF_A_CODE = 8, 4


def matrix_of(loaded: Loaded, notices: list[str]) -> Any:
    """The values, less a column that numbers the rows. One called `time` stays, since it may well be a regressor."""
    table = loaded.table
    if table is None:
        return loaded.values
    is_index = table.has_time and _is_index(table, 0)
    _refuse_text(table)
    return _without_labels(table, [0] * is_index, notices)


def vectors_of(loaded: Loaded, notices: list[str]) -> np.ndarray:
    """The values, less a column of times or indices."""
    table = loaded.table
    if table is None:
        return loaded.values
    if table.layout.names is None:
        _refuse_text(table)
    times = [position for position in _time_positions(table) if _rises(table.values[:, position])]
    if len(table.columns) > 1 and _numbers_the_rows(table.values[:, 0]):
        times = sorted({0, *times})
    return _without_labels(table, times, notices)


def signal_columns(loaded: Loaded, notices: list[str]) -> tuple[list[int], Times | None]:
    """The positions of a table's columns that are signals, and the times of its rows."""
    table = loaded.table
    assert table is not None
    axes = _time_positions(table) or ([0] if _starts_with_axis(table) else [])
    signals = [position for position in range(len(table.columns)) if position not in axes]
    if not signals:
        _refuse_text(table)
        raise RestoreError("it has a column of times, but no signal beside it.")
    for position in axes:
        if np.isnan(table.values[:, position]).any():
            notices.append(
                f"{table.label(table.columns[position])} is taken as the time, so its empty cells stay empty."
            )
    in_order = [
        position for position in axes if _rises(table.values[:, position]) or _rises(-table.values[:, position])
    ]
    named = sorted(in_order, key=lambda position: _is_index(table, position))
    return signals, find_times(table, next(iter(named or axes), None), notices)


def named_columns(table: Table, wanted: Iterable[str]) -> list[int]:
    """The positions in the values of the columns with these names, or these numbers, counted from 1."""
    names = table.layout.names or [""] * len(table.layout.kinds)
    positions = set()
    for word in wanted:
        if word in names:
            column = names.index(word)
        elif word.isdecimal() or not table.layout.names:
            column = column_number(word, len(names))
        else:
            lowered = [name.lower() for name in names]
            column = lowered.index(choose(word, filter(None, lowered), "column"))
        if column not in table.columns:
            raise RestoreError(f"{table.label(column)} holds no numbers, so --columns cannot choose it.")
        positions.add(table.columns.index(column))
    return sorted(positions)


def column_number(word: str, count: int) -> int:
    if not (word.isdecimal() and 1 <= int(word) <= count):
        raise RestoreError(f"it has no column {word!r}. Give --columns numbers from 1 to {count}.")
    return int(word) - 1


def holds_codes(table: Table, position: int, known: np.ndarray, *, is_alone: bool) -> bool:
    """Whether a column of whole numbers is named as a status or a flag or, beside other signals, looks like one.

    Such a column takes a few values again and again: the first small numbers, or others that are no even scale.
    """
    levels = np.unique(known.real)
    if not len(levels) or (levels % 1).any():
        return False
    if table.layout.names and CODE_NAME.search(table.layout.names[table.columns[position]]):
        return True
    is_few = len(levels) <= min(_MOST_CODES, len(known) / _USES_OF_A_CODE)
    return not is_alone and is_few and (0 <= levels[0] <= 1 or len(set(np.diff(levels))) > 1)


def _starts_with_axis(table: Table) -> bool:
    """A first column that only rises or only falls beside others, such as a spectrum's wavelengths."""
    first = table.values[:, 0]
    is_whole = table.columns[0] == 0 and len(table.columns) > 1 and len(first) > 2 and not np.isnan(first).any()
    return is_whole and (_rises(first) or _rises(-first))


def _is_index(table: Table, position: int) -> bool:
    return table.layout.names is not None and table.layout.names[table.columns[position]].lower() in _INDEX_NAMES


def _time_positions(table: Table) -> list[int]:
    """The columns of `values` that are named as times. Past the first, they must also rise."""
    return [
        position
        for position, column in enumerate(table.columns)
        if table.layout.is_time(column) and (column == 0 or _rises(table.values[:, position]))
    ]


def _rises(column: np.ndarray) -> bool:
    steps = np.diff(column.real[~np.isnan(column)])
    return len(steps) > 0 and bool((steps > 0).all())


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
    column = next(filter(None, _text_columns(table)), None)
    if column is not None:
        row = table.rows[0]
        cell = table.layout.dialect.split(table.lines[row])[column].strip()
        raise RestoreError(f"row {row + 1}, column {column + 1} is {cell[:40]!r}, not a number. Remove that column.")
