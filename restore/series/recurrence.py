"""Tell the events that recur, such as heartbeats and a bearing's impacts, from clicks, which come by chance."""

import numpy as np
from scipy.special import bdtrc

_NEIGHBOURS = 16  # events on each side that one is compared with
_SHAPE = np.arange(-8, 17)  # the samples, counted from an event's start, that make its shape
_ALIKE = 1.8  # the factor within which two events' heights, and their sharpness, are alike
_FEWEST = 6  # events that are alike, for a rhythm or a shape to count as recurring
_OFF_BEAT, _ON_BEAT_BY_CHANCE = 0.25, 0.175  # an interval this near the median; 2^-0.75 - 2^-1.25 of random ones are
_ON_BEAT_SHARE, _FALSE_ALARM = 0.6, 1e-3
_SAME_SHAPE = 0.3  # the largest difference between two shapes, as a share of one


def recurring(signal: np.ndarray, starts: np.ndarray, shaped: np.ndarray, events: np.ndarray) -> np.ndarray:
    """For each click at `starts`, whether the `events` near it hold its like: at a steady rhythm, or in its very shape.

    All spikes and flat offsets look the same, so the shape counts only for the clicks that are `shaped`.
    """
    spared = np.zeros(len(starts), bool)
    if len(events) < _FEWEST:
        return spared
    count = min(len(events), 2 * _NEIGHBOURS + 1)
    near = np.clip(np.searchsorted(events, starts) - _NEIGHBOURS, 0, len(events) - count)[:, None] + np.arange(count)
    own, others = _shapes(signal, starts), _shapes(signal, events)
    unit = np.abs(own).max()
    own, others = own / unit, others / unit
    with np.errstate(all="ignore"):
        ratios = _features(others)[near] / _features(own)[:, None]
    alike = ((ratios > 1 / _ALIKE) & (ratios < _ALIKE)).all(axis=2)
    for index in np.flatnonzero(alike.sum(axis=1) >= _FEWEST):
        likes, shape = near[index, alike[index]], own[index]
        same = np.linalg.norm(others[likes] - shape, axis=1) < _SAME_SHAPE * np.linalg.norm(shape)
        is_common = shaped[index] and np.count_nonzero(same) >= max(_FEWEST, count / 3)
        spared[index] = is_common or _keeps_time(starts[index], events[likes])
    return spared


def _keeps_time(time: int, times: np.ndarray) -> bool:
    """Whether the times are steadier than chance allows, and this one is among them rather than between two."""
    intervals = np.diff(times)
    beats = intervals / np.sort(intervals)[len(intervals) // 2]
    steady = np.count_nonzero(np.abs(beats - 1) <= _OFF_BEAT)
    if steady < _ON_BEAT_SHARE * len(beats) or bdtrc(steady - 2, len(beats) - 1, _ON_BEAT_BY_CHANCE) > _FALSE_ALARM:
        return False
    place = int(np.abs(times - time).argmin())
    own = beats[max(0, place - 1) : place + 1]
    return bool(0.5 < own.min() < 2.5 or np.abs(own - 1).min() < _OFF_BEAT / 2)


def _shapes(signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The signal around each event's highest sample, less the level that it stands on."""
    for _ in range(2):
        around = signal.take(starts[:, None] + _SHAPE, mode="clip").astype(float)
        around -= np.median(around, axis=1, keepdims=True)
        starts = starts + _SHAPE[np.abs(around).argmax(axis=1)]
    return around


def _features(shapes: np.ndarray) -> np.ndarray:
    """The height, with its sign, the largest step and the sharpest bend."""
    heights = shapes[np.arange(len(shapes)), np.abs(shapes).argmax(axis=1)]
    return np.column_stack([heights, *(np.abs(np.diff(shapes, order)).max(axis=1) for order in (1, 2))])
