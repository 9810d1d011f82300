"""The interface that the tasks use, over `Recording`."""

from dataclasses import replace
from typing import Any

import numpy as np

from restore.batch.work import recording
from restore.errors import RestoreError
from restore.formats.signals.read import Loaded
from restore.missing import differing
from restore.origin import Origin


class Recording:
    roles: tuple[str, ...] = ()

    def __init__(self, inner: Any, notices: list[str]) -> None:
        self.inner, self.notices = inner, notices

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    @classmethod
    def of(cls, loaded: Loaded, options: Any, notices: list[str], *, filling: bool = False) -> "Recording":
        inner = recording.Recording.of(loaded, options.columns, notices)
        if not options.columns:
            inner = inner.without_codes(options.fill + options.nodata, notices, with_counts=filling)
        if filling and not inner.chosen:
            raise RestoreError("it holds only codes or flags, which are not filled unasked. Name them with --columns.")
        return cls(inner, notices)

    @property
    def names(self) -> list[str]:
        table = None if self.along_rows else self.loaded.table
        return [table.label(table.columns[at]) if table else f"signal {at + 1}" for at in self.chosen]

    def with_skipped_rows(self) -> "Recording":
        return Recording(self.inner.with_skipped_rows(), self.notices)

    def mapped(self, work: Any, signals: np.ndarray) -> Any:
        sound = self.loaded.sound
        bounds = (-sound.full_scale, sound.full_scale - 1) if sound and signals.dtype.kind == "i" else None
        origin = Origin(times=self.seconds, rate=sound.rate if sound else None, bounds=bounds)
        result = work(signals, origin, *map(np.arange, signals.shape))
        if self.loaded.table is not None and result.image is not None:
            for new, old in zip(result.image.T, signals.T, strict=True):
                known = old[np.isfinite(old)]
                decimals = next((n for n in range(7) if (known.round(n) == known).all()), None)
                new[:] = new if decimals is None else new.round(decimals)
        return result

    def summary(self, result: Any) -> list[str]:
        return []

    def mask_file(self, mask: np.ndarray) -> Loaded:
        return Loaded(self.placed(255 * mask, np.zeros(self.loaded.values.shape, np.uint8)), ".npy")

    def changes(self, before: np.ndarray, after: np.ndarray) -> Any:
        for row, column in np.argwhere(differing(before, after)):
            yield row, self.names[column], before[row, column], after[row, column], (row, column)

    def filled(self, settings: Any, basis: str, options: Any) -> Any:
        from restore.series.gaps import fill_columns

        how = {"fill": options.fill, "max_hole": options.max_hole, "times": self.seconds}
        result = fill_columns(self.signals, settings, basis=basis, **how)
        lams = np.atleast_1d(result.lam)[~np.isnan(np.atleast_1d(result.lam))]
        return replace(result, lam=lams if len(lams) > 1 else next(iter(lams), None))
