"""Runs of consecutive samples, and their lengths by the clock that the samples were taken on."""

from numbers import Integral

import numpy as np

from restore.errors import RestoreError

APART = 3  # runs with fewer samples between them are one event
_JITTER = 0.25  # of a step: months of 28 to 31 days are within it
_LEAST_REGULAR_SHARE = 0.6  # of the steps are single ones; times drawn at random have 0.17 that look so


def edges_of(mask: np.ndarray) -> np.ndarray:
    """The start of each run of True and the place after it, in turn."""
    padded = np.concatenate([[False], mask, [False]])
    return (padded[1:] != padded[:-1]).nonzero()[0]


def runs_of(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of True starts, and how long it is."""
    edges = edges_of(mask)
    return edges[::2], edges[1::2] - edges[::2]


def joined_runs(places: np.ndarray, apart: int = APART) -> tuple[np.ndarray, np.ndarray]:
    """The starts and lengths of the runs at these places, with those that lie close together joined."""
    is_edge = np.ones(len(places) + 1, bool)
    is_edge[1:-1] = places[1:] - places[:-1] > apart
    return places[is_edge[:-1]], places[is_edge[1:]] - places[is_edge[:-1]] + 1


def run_numbers(starts: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For each place, which of the runs it lies in."""
    return np.searchsorted(starts, places, "right") - 1


def mask_of(starts: np.ndarray, lengths: np.ndarray, size: int) -> np.ndarray:
    """True on these runs, which may overlap or reach past the end."""
    places = np.arange(lengths.sum()) + (starts - (lengths.cumsum() - lengths)).repeat(lengths)
    mask = np.zeros(size, bool)
    mask[places[places < size]] = True
    return mask


def ticks_of(times: np.ndarray) -> np.ndarray | None:
    """For rising times of a regular clock, the count of steps from the first; None for uneven ones."""
    steps = np.diff(times)
    if not len(steps):
        return None
    typical = np.quantile(steps, 0.5, method="lower")
    is_single = np.abs(steps - typical) <= _JITTER * typical
    counts = np.rint(steps / steps[is_single].mean())
    if is_single.mean() < _LEAST_REGULAR_SHARE or counts.min() < 1 or counts.sum() > 2**53:
        return None
    return np.concatenate([[0], counts.cumsum()]).astype(np.int64)


def short_gaps(gaps: np.ndarray, times: np.ndarray | None, max_hole: int | None) -> np.ndarray:
    """The gaps of at most `max_hole` samples. The ticks that a clock skipped in a gap count as its samples."""
    if max_hole is None:
        return gaps
    if not isinstance(max_hole, Integral) or max_hole < 0:
        raise RestoreError(f"max_hole must be a whole number of samples, not {max_hole!r}.")
    starts, lengths = runs_of(gaps)
    spans = lengths
    if times is not None and (ticks := ticks_of(times)) is not None:
        around = np.concatenate([[-1], ticks, [ticks[-1] + 1]])
        spans = around[starts + lengths + 1] - around[starts] - 1
    return mask_of(starts[spans <= max_hole], lengths[spans <= max_hole], len(gaps))
