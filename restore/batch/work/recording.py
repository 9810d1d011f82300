"""A file of recorded signals: which of its columns are worked on, and when their samples were taken."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from restore.errors import RestoreError
from restore.formats.signals.read import Loaded
from restore.formats.signals.roles import column_number, holds_codes, named_columns, signal_columns
from restore.formats.signals.times import Times
from restore.formats.signals.variables import describe
from restore.series.clock import ticks_of
from restore.series.columns import marked, runs_along_rows, signals_of

_MOST_INSERTED = 5_000_000  # more rows than this come from a wrong time, not from an outage
_AT_REST = 0.5  # a column that is 0 for more than this share counts events, as a rain gauge does


@dataclass(frozen=True)
class Recording:
    """`chosen` are the positions of the signals among the columns of the values or, with `along_rows`, their rows."""

    loaded: Loaded
    along_rows: bool
    chosen: list[int]
    times: Times | None = None

    @classmethod
    def of(cls, loaded: Loaded, columns: Sequence[str], notices: list[str]) -> Self:
        """With no `columns`, every signal but the times."""
        values, table = loaded.values, loaded.table
        if values.ndim not in (1, 2) or not values.size:
            raise RestoreError(f"it holds {describe(values.shape)} values, not a vector or a matrix of signals.")
        is_upright = loaded.sound is not None or (table is not None and len(values) > 1 and table.is_labelled)
        along_rows = not is_upright and runs_along_rows(values, np.isnan(values), notices)
        if table is None or along_rows:
            count = len(signals_of(values, along_rows))
            return cls(loaded, along_rows, sorted({column_number(word, count) for word in columns} or range(count)))
        chosen, times = signal_columns(loaded, notices)
        return cls(loaded, False, named_columns(table, columns) if columns else chosen, times)

    @property
    def signals(self) -> np.ndarray:
        return self.pick(self.loaded.values)

    @property
    def seconds(self) -> np.ndarray | None:
        """The time of each row, in any unit."""
        return None if self.times is None else self.times.values

    def pick(self, values: np.ndarray) -> np.ndarray:
        """The chosen signals of an array that is shaped like the file's, a column each."""
        every = signals_of(values, self.along_rows)
        return (every if len(every) == len(self.chosen) else every[self.chosen]).T

    def placed(self, signals: np.ndarray, into: np.ndarray) -> np.ndarray:
        """Put the signals into an array that is shaped like the file's."""
        signals_of(into, self.along_rows)[self.chosen] = signals.T
        return into

    def holding(self, signals: np.ndarray) -> Loaded:
        return replace(self.loaded, values=self.placed(signals, self.loaded.values.copy()))

    def matched(self, other: np.ndarray, role: str) -> np.ndarray:
        """The signals of a reference or a mask, which is shaped like the file or like the chosen signals."""
        whole, shape = self.loaded.values, self.signals.shape
        if other.squeeze().shape == whole.squeeze().shape:
            return self.pick(other.reshape(whole.shape))
        if other.squeeze().shape == tuple(side for side in shape if side > 1):
            return other.reshape(shape)
        found, wanted = describe(other.squeeze().shape), describe(self.signals.squeeze().shape)
        raise RestoreError(f"{role} has {found} values, but the signal has {wanted}.")

    def without_codes(self, markers: Iterable[float], notices: list[str], *, with_counts: bool) -> Self:
        """Leave out a table's flags and status codes and, unless `with_counts`, the columns that count rare events."""
        table, kept = self.loaded.table, []
        if table is None or self.along_rows:
            return self
        for position in self.chosen:
            column, label = table.values[:, position], table.label(table.columns[position])
            known = column[~(np.isnan(column) | marked(column, markers))]
            if holds_codes(table, position, known, is_alone=len(self.chosen) == 1):
                if len(known) < len(column):
                    notices.append(f"{label} holds codes or flags, so its gaps stay. --columns would fill them.")
            elif not with_counts and len(self.chosen) > 1 and _counts_events(known):
                notices.append(f"{label} rests at 0, so its spikes are taken as events. --columns would remove them.")
            else:
                kept.append(position)
        return replace(self, chosen=kept)

    def skipped_rows(self) -> np.ndarray | None:
        """How many rows the clock skipped after each but the last; None without a regular clock."""
        ticks = None if self.times is None else ticks_of(self.times.values)
        return None if ticks is None else np.diff(ticks) - 1

    def with_skipped_rows(self) -> Self:
        """The rows that the clock skipped are there too, with their times and no values."""
        skipped, table, times = self.skipped_rows(), self.loaded.table, self.times
        if skipped is None or table is None or times is None:
            raise RestoreError("--insert-rows needs a column of times or dates that a regular clock wrote.")
        if skipped.sum() > _MOST_INSERTED:
            row = table.rows[skipped.argmax()] + 1
            raise RestoreError(f"its clock skips {skipped.max():,} rows after row {row}, too many to insert.")
        if not skipped.any():
            return self
        ticks = np.concatenate([[0], (skipped + 1).cumsum()])
        every = np.interp(np.arange(ticks[-1] + 1), ticks, times.values)
        after = np.arange(len(skipped)).repeat(skipped)
        table = table.with_rows(after, map(times.spell, np.delete(every, ticks).tolist(), after.tolist()))
        return replace(
            self, loaded=replace(self.loaded, values=table.values, table=table), times=replace(times, values=every)
        )


def _counts_events(known: np.ndarray) -> bool:
    return bool(known.any() and known.real.min() == 0 and np.mean(known == 0) > _AT_REST)
