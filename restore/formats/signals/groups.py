"""Tell whether a table holds several series, one after another or interleaved, and which columns name them."""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from restore.formats.signals.layout import words_of
from restore.formats.signals.table import Table
from restore.formats.signals.times import out_of_order

_ID_WORDS = {"id", "mmsi", "imo", "icao", "identifier"}
_SUBJECTS = {"station", "site", "subject", "ship", "vessel", "vehicle", "animal", "trip", "track", "trial", "patient"}
_NAMED_SUBJECTS = _SUBJECTS | {"name", "sensor", "device", "node", "channel", "location", "symbol", "ticker", "entity"}
_NAMED_SUBJECTS |= {"country", "city", "region", "variable", "parameter", "series"}
_FEWEST_ROWS = 3  # of a series, on average
_MOST_TRIED, _MOST_JOINED = 8, 3  # columns
_LEAST_EXPLAINED = 0.25  # of the changes of label are where time turns back; of two interleaved series, half are
_CLEAR_JUMP = 5  # the step from one series to the next, over the usual one within a series


class Grouping(NamedTuple):
    columns: tuple[int, ...]
    numbers: np.ndarray  # of each row's series

    @property
    def size(self) -> int:
        return int(self.numbers.max()) + 1

    @property
    def changes(self) -> np.ndarray:
        return np.diff(self.numbers) != 0

    def rows(self) -> list[np.ndarray]:
        return np.split(self.numbers.argsort(kind="stable"), np.bincount(self.numbers).cumsum()[:-1])


def grouping_by(table: Table, columns: Iterable[int]) -> Grouping:
    return _joined([Grouping((column,), _numbered(table.cells(column))) for column in columns])


def possible_groupings(table: Table, columns: Iterable[int]) -> list[Grouping]:
    """By each of the columns whose labels or numbers come again and again. Identifiers are first, and numbers last."""
    found = []
    for column in sorted(columns, key=lambda column: (not is_identifier(table, column), column in table.columns)):
        if column not in table.columns:
            found += [grouping_by(table, [column])] if len({*table.some_cells(column)}) > 1 else []
        elif not np.isnan(table.numbers(column)).any():
            found.append(Grouping((column,), np.unique(table.numbers(column).real, return_inverse=True)[1]))
    return list(filter(_has_series, found))


def is_identifier(table: Table, column: int) -> bool:
    """By its name. Numbers under `sensor` are readings, where words are not."""
    words = words_of(table.name(column))
    if column in table.columns:
        return bool(_ID_WORDS.intersection(words[:1] + words[-1:])) or table.name(column).lower() in _SUBJECTS
    return bool((_ID_WORDS | _NAMED_SUBJECTS).intersection(words))


def by_times(table: Table, possible: Sequence[Grouping], times: np.ndarray) -> Grouping | None:
    """The fewest series within which times that repeat or turn back are in order, or far more nearly so."""
    disorder = least = len(out_of_order(times))
    most_at_once = np.unique(times[~np.isnan(times)], return_counts=True)[1].max(initial=0)
    possible = [  # the readings of two series differ too, but take many more values than two
        grouping
        for grouping in possible
        if grouping.columns[0] not in table.columns
        or is_identifier(table, grouping.columns[0])
        or grouping.size <= max(2 * most_at_once, disorder + 1 if _is_stacked(grouping) else 0)
    ][:_MOST_TRIED]
    best = None
    for size in range(1, _MOST_JOINED + 1):
        scored = [
            (len(out_of_order(times, grouping.numbers)), grouping.size, grouping)
            for grouping in map(_joined, itertools.combinations(possible if least else (), size))
            if _has_series(grouping)
        ]
        for left, _, grouping in sorted(scored, key=lambda score: score[:2]):
            if 2 * left <= least and disorder - left >= _LEAST_EXPLAINED * grouping.changes.sum():
                best, least = grouping, left
                break
    return best


def by_labels(table: Table, possible: Sequence[Grouping], values: np.ndarray) -> Grouping | None:
    """The columns that are named as identifiers; else a label at whose every change the `values` jump."""
    if named := [grouping for grouping in possible if is_identifier(table, grouping.columns[0])]:
        return together if _has_series(together := _joined(named)) else named[0]
    for grouping in possible:
        is_text = grouping.columns[0] not in table.columns
        if is_text and (_is_stacked(grouping) or grouping.changes.mean() > 0.5) and _jumps(grouping, values):
            return grouping
    return None


def _jumps(grouping: Grouping, values: np.ndarray) -> bool:
    order = grouping.numbers.argsort(kind="stable")
    within = np.abs(np.diff(values[order], axis=0))[np.diff(grouping.numbers[order]) == 0]
    across = np.abs(np.diff(values, axis=0))[grouping.changes]
    usual, jump = np.ma.masked_invalid(within).mean(axis=0), np.ma.median(np.ma.masked_invalid(across), axis=0)
    return bool(np.ma.filled(jump > _CLEAR_JUMP * usual, False).any())


def _numbered(labels: list[str]) -> np.ndarray:
    """A stray label that differs from a common one only in case, accents' encoding or a period is that one."""
    counts, common, numbers = Counter(labels), dict[str, str](), dict[str, int]()
    for label, count in counts.most_common():
        like = common.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        numbers[label] = numbers[like] if like != label and count < _FEWEST_ROWS else len(numbers)
    return np.unique([numbers[label] for label in labels], return_inverse=True)[1]


def _joined(groupings: Sequence[Grouping]) -> Grouping:
    columns, numbers = groupings[0]
    for other in groupings[1:]:
        columns += other.columns
        numbers = np.unique(numbers * other.size + other.numbers, return_inverse=True)[1]
    return Grouping(tuple(sorted(columns)), numbers)


def _has_series(grouping: Grouping) -> bool:
    rows = np.bincount(grouping.numbers)
    return bool(rows.mean() >= _FEWEST_ROWS and np.count_nonzero(rows >= _FEWEST_ROWS) > 1)


def _is_stacked(grouping: Grouping) -> bool:
    return bool(grouping.changes.sum() == grouping.size - 1)
