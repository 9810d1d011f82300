"""The times of a recording: whether they come from a regular clock, and which ticks it skipped."""

import numpy as np

_JITTER = 0.25  # of a step: months of 28 to 31 days are within it
_LEAST_REGULAR_SHARE = 0.6  # of the steps are single ones; times drawn at random have 0.17 that look so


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
