"""The one place between a file and its signals: which are worked on, in which series, and what may be written back."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from restore.batch.work import table_gaps
from restore.batch.work.table_gaps import Series, some_of
from restore.errors import RestoreError
from restore.formats.signals.read import Loaded
from restore.formats.signals.roles import (
    Role,
    Roles,
    angle_role,
    column_number,
    find_roles,
    named_columns,
    spectrum_axis,
)
from restore.formats.signals.table import Table
from restore.formats.signals.times import in_order, out_of_order
from restore.formats.signals.variables import describe
from restore.missing import differing, holding
from restore.options import Options
from restore.origin import Origin
from restore.results import Result, merge
from restore.series.columns import is_smoother_along_rows, likely_markers, rounded, runs_along_rows, signals_of
from restore.series.possible import rounded_like, unwrapped, wrapped
from restore.series.repair import repair_signals

Work = Callable[[np.ndarray, Origin, np.ndarray, np.ndarray], Result]

_WORKED_ON = ("measurement", "angle", "count")
_FLAGGED = 255  # as in the masks of pictures


@dataclass(frozen=True)
class Recording:
    """`chosen` are the positions of the signals among the columns of the values or, with `along_rows`, their rows."""

    loaded: Loaded
    options: Options
    along_rows: bool
    chosen: list[int]
    chosen_roles: list[Role]
    first: int = 0  # of each signal's samples; those before it are an axis
    found: Roles | None = None  # for a table whose signals are its columns
    axis: np.ndarray | None = None  # for one whose signals are its rows
    spared: tuple[int, ...] = ()  # of the chosen, those whose holes are filled, but which are not searched

    @classmethod
    def of(
        cls, loaded: Loaded, options: Options, notices: list[str], *, filling: bool = False, axis: int | None = None
    ) -> Self:
        """Without `options.columns`, the measurements, angles and counts. `filling` is for work without a search.

        `axis` is the one along which the signals of a matrix run, if the user has said so.
        """
        values, table = loaded.values, loaded.table
        if values.ndim not in (1, 2) or not values.size:
            raise RestoreError(f"it holds {describe(values.shape)} values, not a vector or a matrix of signals.")
        may_turn = table is not None and not (options.group_by or (options.columns and table.layout.names))
        if may_turn and axis != 0 and (spectra := cls._of_spectra(loaded, options, notices, axis == 1)):
            return spectra
        is_upright = loaded.sound is not None or (table is not None and len(values) > 1 and table.is_labelled)
        if axis is None or values.ndim == 1:
            axis = not is_upright and runs_along_rows(values, np.isnan(values), notices)
        along_rows = axis == 1
        if table is not None and not along_rows:
            return cls._of_columns(loaded, options, notices, filling)
        if options.group_by:
            notices.append("--group-by is for the columns of a text table, and is not used.")
        return cls._of_array(loaded, options, along_rows)

    @classmethod
    def _of_array(cls, loaded: Loaded, options: Options, along_rows: bool, top: int = 0, first: int = 0) -> Self:
        values = loaded.values
        count = 1 if values.ndim == 1 else values.shape[not along_rows]
        chosen = sorted({column_number(word, count) for word in options.columns} or range(top, count))
        roles = dict.fromkeys(chosen, Role("measurement"))
        for word in options.angles if options.angles != ("none",) else ():
            signal = signals_of(values, along_rows)[at := column_number(word, count, "--angles")][first:]
            roles[at] = angle_role(signal[np.isfinite(signal) & ~holding(signal, (*options.fill, *options.nodata))])
        return cls(loaded, options, along_rows, chosen, [roles[at] for at in chosen], first)

    @classmethod
    def _of_spectra(cls, loaded: Loaded, options: Options, notices: list[str], is_sure: bool) -> Self | None:
        """A table with an axis above its columns, and a signal in each row."""
        assert loaded.table is not None
        axis, top = spectrum_axis(loaded.table), int(loaded.table.layout.names is None)
        first = loaded.values.shape[1] - len(axis)
        body = loaded.values[top:, first:]
        if not len(axis) or not (is_sure or len(body) <= len(axis) or is_smoother_along_rows(body, np.isnan(body))):
            return None
        notices.append(f"each of the {len(body):,} rows is taken as a signal, along the axis that stands above them.")
        return replace(cls._of_array(loaded, options, True, top, first), axis=axis)

    @classmethod
    def _of_columns(cls, loaded: Loaded, options: Options, notices: list[str], filling: bool) -> Self:
        table = loaded.table
        assert table is not None
        unread = np.isnan(table.values) | holding(table.values, (*options.fill, *options.nodata))
        unread |= likely_markers(table.values, unread, [])
        found = find_roles(table, np.where(unread, np.nan, table.values), options, notices)
        kinds = {column: found.columns[column].kind for column in table.columns}
        columns = named_columns(table, options.columns, "--columns") or [c for c in kinds if kinds[c] in _WORKED_ON]
        counts = [] if options.columns or filling else [c for c in columns if kinds[c] == "count"]
        counts = [] if options.damage and counts == columns else counts
        has_gaps = dict(zip(table.columns, unread.any(axis=0) & ~unread.all(axis=0), strict=True))
        flags = [table.label(c) for c in kinds if kinds[c] == "flag" and (has_gaps[c] or not columns)]
        if flags and not options.columns:
            notices.append(f"codes, flags and quality figures stay, unless --columns names them: {some_of(flags)}.")
        if events := some_of([table.label(column) for column in counts]):
            notices.append(f"the spikes of a count are events, and stay unless --columns names it: {events}.")
        if filling and not columns:
            raise RestoreError("it holds only codes or flags, which are not filled unasked. Name them with --columns.")
        chosen, roles = [table.columns.index(column) for column in columns], [found.columns[c] for c in columns]
        notices += _disorder_notices(table, found)
        spared = tuple(map(columns.index, counts))
        return cls(loaded, options, False, chosen, roles, int(found.has_axis_row), found, spared=spared)

    @cached_property
    def signals(self) -> np.ndarray:
        return self.pick(self.loaded.values)

    @cached_property
    def series(self) -> list[Series]:
        every = np.arange(len(self.signals))
        if self.found is None:
            return [Series(every, _rising(self.axis))]
        groups = [every + self.first] if self.found.grouping is None else self.found.grouping.rows()
        times = self.found.clocks[0].values if self.found.clocks else None
        groups = [rows[rows >= self.first] for rows in groups if rows[-1] >= self.first]
        return [Series(rows - self.first, None if times is None else _rising(times[rows])) for rows in groups]

    @property
    def names(self) -> list[str]:
        """Of the chosen signals, as messages name them."""
        table = self.loaded.table
        if table is not None and not self.along_rows:
            return [table.label(table.columns[at]) for at in self.chosen]
        return [f"{'signal' if self.loaded.sound is None else 'channel'} {at + 1}" for at in self.chosen]

    @property
    def roles(self) -> list[str]:
        """A line for each column of a table."""
        table, found = self.loaded.table, self.found
        if table is None or found is None:
            return []
        worked = {table.columns[at] for at in self.chosen}
        lines = [f"{table.label(c)}: {role}{', kept' * (c not in worked)}" for c, role in enumerate(found.columns)]
        return lines + [f"{len(self.series):,} series of rows"] * (len(self.series) > 1)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """The chosen signals of an array that is shaped like the file's, a column each."""
        if values.ndim == 2 and not (self.along_rows or self.first) and values.shape[1] == len(self.chosen):
            return values
        return signals_of(values, self.along_rows)[self.chosen, self.first :].T

    def placed(self, signals: np.ndarray, into: np.ndarray) -> np.ndarray:
        """Put the signals into an array that is shaped like the file's."""
        signals_of(into, self.along_rows)[self.chosen, self.first :] = signals.T
        return into

    def holding(self, signals: np.ndarray) -> Loaded:
        return replace(self.loaded, values=self.placed(signals, self.loaded.values.astype(signals.dtype)))

    def mask_file(self, mask: np.ndarray, *, as_text: bool = True) -> Loaded:
        """255 on the mask and 0 elsewhere. `as_text`, a table's keeps the header, the axes and the labels."""
        values = self.placed(_FLAGGED * mask, np.zeros(self.loaded.values.shape, np.uint8))
        table, found = self.loaded.table, self.found
        if table is None or not as_text:
            return Loaded(values, ".npy")
        is_mask = np.zeros(values.shape, bool)
        if found is None:
            is_mask[int(self.axis is not None and table.layout.names is None) :, self.first :] = True
        else:
            is_mask[self.first :] = [found.columns[column].kind not in ("axis", "group") for column in table.columns]
        table = table.with_integers(values, self.placed(np.ones(mask.shape, bool), is_mask))
        return Loaded(table.values, ".csv", table=table)

    def matched(self, other: np.ndarray, role: str) -> np.ndarray:
        """The signals of a reference or a mask, which is shaped like the file or like the chosen signals."""
        whole, shape = self.loaded.values, self.signals.shape
        if other.squeeze().shape == tuple(side for side in whole.shape if side > 1):
            return self.pick(other.reshape(whole.shape))
        if other.squeeze().shape == tuple(side for side in shape if side > 1):
            return other.reshape(shape)
        found, wanted = describe(other.squeeze().shape), describe(self.signals.squeeze().shape)
        raise RestoreError(f"{role} has {found} values, but the signal has {wanted}.")

    def mapped(self, work: Work, signals: np.ndarray | None = None) -> Result:
        """Call `work(samples, origin, rows, columns)` on each series, and join the results into possible values.

        `rows` and `columns` are the series' place among the signals, which are the file's own unless given.
        """
        signals, sound = self.signals if signals is None else signals, self.loaded.sound
        columns, notices = np.arange(len(self.chosen)), list[str]()
        if sound is not None:
            return work(signals, Origin(rate=sound.rate, bounds=sound.bounds), np.arange(len(signals)), columns)
        if not self.chosen:
            return Result(mask=np.zeros(signals.shape, bool), image=signals, detector="outliers")
        absent = self._absent(signals, notices)
        samples = self._continuous(signals, absent)

        def of_columns(work: Work, columns: np.ndarray) -> Result:
            parts = []
            for rows, times in self.series:
                own = np.ix_(rows, columns)
                origin = Origin(times=times, absent=absent[own] if absent[own].any() else None)
                parts.append(work(samples[own], origin, rows, columns))
            return merge(parts, self._in_file_order)

        def holes_only(samples: np.ndarray, origin: Origin, *_: np.ndarray) -> Result:
            unmarked = np.zeros(samples.shape, bool)
            estimate = not results or results[0].image is not None
            result = repair_signals(samples, self.options, mask=unmarked, origin=origin, estimate=estimate)
            return replace(result, detector=results[0].detector if results else "outliers")

        searched = np.delete(columns, self.spared)
        results = [of_columns(work, searched)] if len(searched) else []
        results += [of_columns(holes_only, np.array(self.spared))] if self.spared else []
        result = merge(results, lambda parts: np.hstack(parts)[:, np.argsort([*searched, *self.spared])])
        result = replace(result, notices=notices + result.notices)
        if result.image is None:
            return result
        image = self.as_written(self._possible(result.image, samples, signals), signals)
        return replace(result, image=image, changed=int(np.count_nonzero(differing(signals, image))))

    def filled(self, settings: Any, basis: str = "auto") -> Any:
        """The `Recovery` of the gaps, by these `Settings`. Its `x` has the shape of the signals."""
        from restore.series.gaps import fill_series

        signals, notices = self.signals, table_gaps.skip_notices(self.loaded.table, self._clocked())
        absent = self._absent(signals, notices) | holding(signals, self.options.nodata)
        samples = self._continuous(signals, absent)
        max_hole = self.options.max_hole if self.loaded.table is None else None
        result = fill_series(samples, self.series, settings, basis, self.options.fill, max_hole, absent, self.names)
        x = self.as_written(self._possible(result.x, samples, signals), signals, is_fill=True)
        return replace(result, x=x, lam=_of_those_with_gaps(result.lam), notices=(*notices, *result.notices))

    def as_written(self, signals: np.ndarray, before: np.ndarray, *, is_fill: bool = False) -> np.ndarray:
        """A sound stays within its full scale. In a table only a fill may gain decimals, and not that of a count."""
        sound, markers = self.loaded.sound, (*self.options.fill, *self.options.nodata)
        if sound is not None and sound.bounds is not None:
            return signals.clip(*sound.bounds)
        if self.loaded.table is None or signals.dtype.kind == "c":
            return signals
        signals = signals.copy()
        for at, (new, old) in enumerate(zip(signals.T, before.T, strict=True)):
            if at in self.spared:  # noise is not added where it would not be searched for
                new[:] = np.where(np.isfinite(old) & ~holding(old, markers), old, new)
            if (is_new := differing(old, new)).any():
                known = old[np.isfinite(old) & ~holding(old, markers)]
                new[is_new] = rounded_like(new[is_new], known, markers, only_counts=is_fill)
        return signals

    def with_skipped_rows(self) -> Self:
        """The rows that the clock skipped are there too, with their times and no values."""
        if self.loaded.table is None or self.found is None:
            raise RestoreError(table_gaps.NO_CLOCK)
        table, found = table_gaps.with_skipped_rows(self.loaded.table, self.found, self._clocked())
        return replace(self, loaded=replace(self.loaded, values=table.values, table=table), found=found)

    def changes(self, before: np.ndarray, after: np.ndarray) -> Iterator[tuple[int, str, str, str, tuple[int, int]]]:
        """For each cell that differs: the data row, the column's name, both texts, and its place in the signals."""
        table = self.loaded.table
        assert table is not None
        if differing(self.signals, before).any():  # as it was before is itself a changed table
            table = table.with_values(self.holding(before).values)
        places = {position: at for at, position in enumerate(self.chosen)}
        for row, position, old, new in table.changed_cells(self.holding(after).values):
            column = table.columns[position]
            place = (position - self.first, places[row]) if self.along_rows else (row - self.first, places[position])
            yield row, table.name(column) or str(column), old, new, place

    def summary(self, before: np.ndarray, after: np.ndarray) -> list[str]:
        """A line for each column of a table that changed, with its filled and its despiked cells counted apart."""
        if self.loaded.table is None:
            return []
        changed = differing(before, after)
        was_missing = ~np.isfinite(before) | holding(before, self.options.fill)
        counts = np.array([(changed & was_missing).sum(axis=0), (changed & ~was_missing).sum(axis=0)]).T
        names = self.names
        if self.along_rows and len(names) > 1:
            names, counts = [f"{len(names):,} rows"], counts.sum(axis=0, keepdims=True)
        lines = zip(names, counts.tolist(), strict=True)
        return [
            f"{name}: {filled:,} filled, {others:,} despiked" for name, (filled, others) in lines if filled + others
        ]

    def _in_file_order(self, parts: list[np.ndarray]) -> np.ndarray:
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(parts)[np.concatenate([series.rows for series in self.series]).argsort()]

    def _continuous(self, signals: np.ndarray, absent: np.ndarray) -> np.ndarray:
        """With angles that go on beyond a turn, and NaN for a table's absent cells, whatever marked them."""
        angles = {at: role.bounds for at, role in enumerate(self.chosen_roles) if role.kind == "angle"}
        if not angles and self.loaded.table is None:
            return signals
        samples = np.where(absent, np.nan, signals)
        for (at, (low, high)), (rows, _) in itertools.product(angles.items(), self.series):
            own = samples[rows, at]
            known = np.isfinite(own) & ~holding(own, (*self.options.fill, *self.options.nodata))
            samples[rows[known], at] = unwrapped(own[known], high - low)
        return samples

    def _possible(self, repaired: np.ndarray, samples: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """The `signals`, with what was repaired in their continuous `samples` brought within the bounds."""
        if samples is signals:
            return repaired
        possible = repaired.copy()
        for column, role in zip(possible.T, self.chosen_roles, strict=True) if signals.dtype.kind != "c" else ():
            column[:] = wrapped(column, role.bounds) if role.kind == "angle" else column.clip(*role.bounds)
        return rounded(np.where(differing(samples, repaired), possible, signals), signals.dtype)

    def _absent(self, signals: np.ndarray, notices: list[str]) -> np.ndarray:
        """The cells of a table that stay and are not used: odd ones, marks, and the gaps that are too long."""
        if self.loaded.table is None:
            return np.zeros(signals.shape, bool)
        asked = holding(signals, self.options.fill)
        absent = self.pick(self.loaded.table.odd) | (holding(signals, self.options.nodata) & ~asked)
        holes = (np.isnan(signals) | asked) & ~absent
        absent |= likely_markers(signals, holes | absent, notices)
        return absent | table_gaps.too_long(holes, absent, self.series, self.names, self.options, notices)

    def _clocked(self) -> list[table_gaps.Clocked]:
        return [] if self.found is None else table_gaps.clocked_series(self.series, self.first)


def _disorder_notices(table: Table, roles: Roles) -> list[str]:
    groups = None if roles.grouping is None else roles.grouping.numbers
    if not roles.clocks or not len(late := out_of_order(roles.clocks[0].values, groups)):
        return []
    advice = " If the table holds several series, name their column with --group-by." if groups is None else ""
    return [
        f"the times in {table.label(roles.clocks[0].columns[0])} repeat or turn back at row {table.rows[late[0]] + 1}, "
        f"so the rows of that series are taken as evenly spaced samples.{advice}"
    ]


def _of_those_with_gaps(lam: Any) -> Any:
    lams = np.array(lam, float, ndmin=1)
    lams = lams[~np.isnan(lams)]
    return lams if len(lams) > 1 else next(iter(lams), None)


def _rising(times: np.ndarray | None) -> np.ndarray | None:
    times = None if times is None else in_order(times)
    return times if times is None or times[-1] > times[0] else -times
