"""Remove the clicks of recorded signals and fill their holes, or add clicks to them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from restore.errors import RestoreError
from restore.series.clicks import find_clicks, refill_runs
from restore.series.columns import marked, marker_notices, rounded
from restore.series.events import Search
from restore.series.runs import mask_of, run_numbers, runs_of, short_gaps

_LONGEST_IN_SOUND, _MOST_SAMPLES = 0.00075, 48  # seconds that a click lasts, and the most samples at any rate
_LOWEST_AUDIO_RATE = 8000  # a slower WAV file is from an instrument, such as a heart monitor
_SPARSE = 0.03  # a mask of short runs that covers less than this share is refilled as clicks are
_ADDED_LENGTHS, _ADDED_HEIGHTS = (1, 5), (0.15, 0.4)  # in samples, and as shares of the signal's range
_OPTIONS = ("sensitivity", "polarity", "fill", "nodata", "max_hole")
_FOR_PICTURES = ("method", "refine", "alpha", "window", "tol", "max_iter", "grain", "across_frames")

DETECTOR = "outliers"


@dataclass
class Repair:
    """`mask` marks the samples that were refilled. `damage` names what was found, as records do."""

    signals: np.ndarray
    mask: np.ndarray
    damage: str | None = None
    notices: list[str] = field(default_factory=list)


def signal_options(options: dict[str, Any], notices: list[str]) -> dict[str, Any]:
    """Of the options of `denoise`, those that `repair_signals` takes."""
    if unused := [name for name in _FOR_PICTURES if options.get(name) not in (None, False, "auto")]:
        notices.append(f"these options are for pictures, and a signal does not use them: {', '.join(unused)}.")
    return {name: options[name] for name in _OPTIONS if name in options}


def repair_signals(
    signals: np.ndarray,
    *,
    mask: np.ndarray | None = None,
    sensitivity: float = 1.0,
    polarity: str = "both",
    fill: Iterable[float] = (),
    nodata: Iterable[float] = (),
    max_hole: int | None = None,
    times: np.ndarray | None = None,
    rate: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Repair:
    """Repair each column on its own. A `mask` replaces the search for clicks; a `rate` marks a sound file."""
    if signals.dtype.kind not in "iuf":
        raise RestoreError(f"its values are {signals.dtype.name}. Clicks are found only in real numbers.")
    search = Search(sensitivity, polarity)
    if rate is not None and rate >= _LOWEST_AUDIO_RATE:
        search = replace(
            search, longest=int(np.clip(rate * _LONGEST_IN_SOUND, search.longest, _MOST_SAMPLES)), abrupt=False
        )
    repair, found, spared = Repair(signals.copy(), np.zeros(signals.shape, bool)), set(), 0
    asked = marked(signals, fill)
    unread = marked(signals, nodata) & ~asked
    holes = (~np.isfinite(signals) | asked) & ~unread
    if rate is None and mask is None:
        repair.notices += marker_notices(signals, holes | unread)
    for number, column in enumerate(repair.signals.T):
        wanted = short_gaps(holes[:, number], times, max_hole)
        gaps = holes[:, number] | unread[:, number]
        if gaps.all():
            continue
        found |= {"holes"} if wanted.any() else set()
        if mask is None:
            places, recurring = _remove_clicks(column, gaps, times, search)
            found, spared = found | ({"clicks"} if len(places) else set()), spared + recurring
            repair.mask[places, number] = True
        else:
            given = mask[:, number] & ~unread[:, number]
            gaps, wanted = gaps | given, wanted | given
        if wanted.any():
            _fill(column, gaps, wanted, times, search)
            repair.mask[:, number] |= wanted
        if progress is not None:
            progress(number + 1, signals.shape[1])
    if spared >= 3:
        repair.notices.append(f"{spared:,} spikes recur like a beat, so they were kept. --sensitivity 2 removes them.")
    repair.damage = "+".join(sorted(found)) or None
    return repair


def _remove_clicks(
    samples: np.ndarray, gaps: np.ndarray, times: np.ndarray | None, search: Search
) -> tuple[np.ndarray, int]:
    """In place. Returns where they were, and how many spikes were spared."""
    whole = samples
    if gaps.any():  # a fill is calmer than the signal, so the usual error comes out too low
        whole = samples.astype(float)
        _fill(whole, gaps, gaps, times, search)
        search = replace(search, sensitivity=search.sensitivity * math.sqrt(1 - gaps.mean()))
    places, values, spared = find_clicks(whole, search)
    places, values = places[~gaps[places]], rounded(values[~gaps[places]], samples.dtype)
    is_changed = values != samples[places]
    samples[places] = values
    return places[is_changed], spared


def _fill(samples: np.ndarray, gaps: np.ndarray, wanted: np.ndarray, times: np.ndarray | None, search: Search) -> None:
    if gaps.all():
        raise RestoreError("the mask covers a whole signal, so there is nothing to fill it from.")
    if search.abrupt or gaps.mean() > _SPARSE or runs_of(gaps)[1].max() > search.longest:
        from restore.series.gaps import fill_signal

        fill_signal(samples, gaps, wanted, times)
    else:
        samples[wanted] = rounded(refill_runs(samples, gaps)[wanted[gaps]], samples.dtype)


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
