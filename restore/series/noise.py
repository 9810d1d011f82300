"""Add clicks to recorded signals, to try their removal."""

import math
from collections.abc import Sequence

import numpy as np

from restore.errors import RestoreError
from restore.series.columns import rounded
from restore.series.runs import mask_of, run_numbers

_ADDED_LENGTHS, _ADDED_HEIGHTS = (1, 5), (0.15, 0.4)  # in samples, and as shares of the signal's range


def add_clicks(
    signals: np.ndarray,
    density: float,
    *,
    kind: str = "salt-pepper",
    seed: int | Sequence[int] | None = None,
    channels: str = "independent",
) -> np.ndarray:
    """A copy of the columns with offsets on short runs, which cover about the share `density` of the samples."""
    if signals.dtype.kind not in "iuf":
        raise RestoreError(f"its values are {signals.dtype.name}. Clicks are added only to real numbers.")
    noisy, rng, size = signals.copy(), np.random.default_rng(seed), len(signals)
    count = round(-math.log(max(1 - density, 1e-6)) * size / np.mean(_ADDED_LENGTHS))  # runs may overlap
    for number, column in enumerate(noisy.T):
        if number == 0 or channels != "together":
            starts, lengths = np.sort(rng.integers(0, size, count)), rng.integers(*_ADDED_LENGTHS, count, endpoint=True)
            signs = {"salt": 1, "pepper": -1}.get(kind) or rng.choice([-1, 1], count)
            lowest, highest = (0.0, 1.0) if kind == "random" else _ADDED_HEIGHTS
            heights = signs * rng.uniform(lowest, highest, count)
            places = np.flatnonzero(mask_of(starts, lengths, size))
        known = column[np.isfinite(column)].astype(float)
        spread = np.ptp(known) or np.abs(known).max() or 1.0 if len(known) else 0.0
        offsets = spread * heights[run_numbers(starts, places)]
        column[places] = rounded(column[places] + offsets, column.dtype)
    return noisy
