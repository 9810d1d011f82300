"""Whether the events that a search found are certainly damage, or could be the signal's own.

A worn record has many ticks, at random times, over a sound that goes on unmoved. A faulty line adds many flat offsets.
Other clicks are certain if they are higher than the tail of the signal's own surprises can account for.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import ndimage
from scipy.special import bdtrc, pdtrc

from restore.series.events import AROUND, THRESHOLD
from restore.series.run_search import SUSPECT
from restore.series.runs import joined_runs, mask_of, run_numbers
from restore.series.stretch import Found

# Chosen on two cuts of records, and on the training part of the clean files of `benchmarks/clean_signals.py`.
_BY_CHANCE = 0.02  # the chance below which events are no accident
_PITCH_PERIOD = 0.02  # seconds, of the deepest voice
_TOWERS, _CALM, _STEADY = 2.0, 1.5, 1.5  # a tick over the errors nearby; its rest over the usual; after over before
_FEWEST_TICKS, _TICK_SHARE = 6, 0.15  # in a record, which also has one a second; and of all its strong events
_FADED, _FLAT = 0.5, 0.8  # of its height: a tick has less at one end, and a digital offset has more at both
_FEWEST_OFFSETS = 12
_SHORTEST_RECORD = 0.5  # seconds
_PARTS, _PARTS_HIT = 8, 6  # a record's ticks fall in most parts of it
_IN_STEP, _SHARE_IN_STEP = 1.1, 0.4  # two intervals are within this factor by chance in 5% of cases
_TICK_POWER = 0.25  # of the sound's: with more, the ticks are the sound, as a fire's are
_RIVAL = 1.5  # an event of the signal within this factor of a click is its like
_SHORT, _SHORT_SOUND = 256, 1 << 17  # in fewer samples, a candidate or two prove nothing
_NEAREST, _SHARED = 4, 0.25  # columns on each side that are compared, and a share of events that is no coincidence
_FEW, _BEYOND_DOUBT = 3, 2 * THRESHOLD  # fewer clicks must stand so many deviations high, and not be in both channels
_WIDEST = 3  # samples; a click's rivals are the peaks that are as narrow as it is, or as this
_HIGHEST = 12  # errors that show a ceiling, such as the height of a heartbeat
_PEAKS = 1e-3  # the share of the samples at each extreme that may have been clipped
_HOLDS = 0.7  # the share of its steps that are 0 in a signal of states
_SKIRT = 0.01  # of a line's height; a Lorentzian as narrow as one sample has twice this from 2.5 to 4.5 samples out

# Events that recur, such as heartbeats and a bearing's impacts.
_NEIGHBOURS = 16  # events on each side that one is compared with
_SHAPE = np.arange(-8, 17)  # the samples, counted from an event's start, that make its shape
_ALIKE = 1.8  # the factor within which two events' heights, and their sharpness, are alike
_FEWEST_ALIKE = 6  # events that are alike, for a rhythm or a shape to count as recurring
_OFF_BEAT, _ON_BEAT_BY_CHANCE = 0.25, 0.175  # an interval this near the median; 2^-0.75 - 2^-1.25 of random ones are
_ON_BEAT_SHARE, _FALSE_ALARM = 0.6, 1e-3
_SAME_SHAPE = 0.3  # the largest difference between two shapes, as a share of one


def count_ticks(found: Found, rate: float) -> tuple[int, bool]:
    """How many events of a whole search are like a record's ticks, and whether they prove it to be one."""
    size, reach = len(found.signal), int(_PITCH_PERIOD * rate)
    starts, lengths = joined_runs(np.flatnonzero(found.added != 0), AROUND)
    peaks = _highest(found.raw_error, starts, lengths)
    strong = (peaks > THRESHOLD * found.usual[starts]) & (starts > AROUND) & (starts + lengths < size - 2 * AROUND)
    starts, lengths, peaks = starts[strong], lengths[strong], peaks[strong]
    ends = starts + lengths
    is_tick = ~_are_flat(found, starts, lengths, _FADED)
    if is_tick.sum() < max(_FEW, _TICK_SHARE * len(starts)):
        return 0, False
    sizes = np.abs(found.error)
    before, after = (_medians(sizes, first, reach // 2) for first in (starts - reach // 2, ends))
    power = np.concatenate([[0], (sizes**2).cumsum()])
    rest = np.sqrt((power[ends + 2 * AROUND] - power[starts - AROUND]) / (lengths + 3 * AROUND))
    is_tick &= peaks > _TOWERS * _highest(sizes, starts - reach, lengths + 2 * reach)
    is_tick &= (rest < _CALM * found.usual[starts]) & (np.maximum(before, after) < _STEADY * np.minimum(before, after))
    is_tick &= ~are_clipped(found, starts, lengths)
    count = int(is_tick.sum())
    return count, bool(
        size >= _SHORTEST_RECORD * rate
        and count >= max(_FEWEST_TICKS, size / rate, _TICK_SHARE * len(starts))
        and _fall_at_random(starts, is_tick, size)
        and np.mean(found.added**2) < _TICK_POWER * np.var(found.signal - found.added)
    )


def certain_clicks(channels: Sequence[Found], sensitivity: float, is_sound: bool, blocks: int) -> list[np.ndarray]:
    """For each channel of one of so many `blocks`, the places of those of its candidates that are certain.

    Channels are chosen as Benjamini and Hochberg (1995, doi:10.1111/j.2517-6161.1995.tb02031.x) choose among tests.
    """
    tests = []
    for number, found in enumerate(channels):
        others = [*channels[max(0, number - _NEAREST) : number], *channels[number + 1 : number + 1 + _NEAREST]]
        tests.append(_chance(found, others, sensitivity, is_sound))
    chances = np.sort([chance for chance, _ in tests])
    limit = chances[chances < _BY_CHANCE / blocks * np.arange(1, len(tests) + 1) / len(tests)].max(initial=-1)
    return [places if chance <= limit else places[:0] for chance, places in tests]


def _chance(found: Found, others: Sequence[Found], sensitivity: float, is_sound: bool) -> tuple[float, np.ndarray]:
    """How likely the signal itself is to have such events, and the places of those that nothing else speaks for."""
    places, size = np.flatnonzero(found.added != 0), len(found.signal)
    starts, lengths = joined_runs(places)
    if not len(starts):
        return 1.0, places
    is_true = _are_shared(starts, lengths, others)
    if is_true.mean() < _SHARED or (is_sound and len(starts) >= _FEW):  # one scratch marks both channels
        is_true[:] = False
    if is_sound:
        is_true |= are_clipped(found, starts, lengths)
    else:
        is_true |= _have_skirts(found, starts, lengths) | _are_states(found, starts)
    is_offset = ~is_true & _are_flat(found, starts, lengths, _FLAT) & (is_sound | (lengths > 1))
    is_offset &= _highest(found.raw_error, starts, lengths) > _BEYOND_DOUBT / sensitivity * found.usual[starts]
    if is_offset.sum() >= max(_FEWEST_OFFSETS, len(starts) / 2) and _fall_at_random(starts, is_offset, size):
        return 0.0, places[~is_true[run_numbers(starts, places)]]
    stays = mask_of(starts[is_true], lengths[is_true] + 1, size)
    own = np.abs(np.where(stays, found.raw_error, found.error))
    heights = _highest(found.raw_error, starts, lengths + 1)
    if not is_sound:  # a step or a slope is a surprise too, but no rival to a spike
        rest, width = found.signal - found.added * ~stays, 2 * min(int(np.median(lengths)), _WIDEST) + 1
        own = np.minimum(own, np.abs(rest - ndimage.median_filter(rest, width, mode="nearest")))
        heights = np.minimum(heights, _highest(found.added, starts, lengths))
    ranked = np.sort(heights[~is_true & (starts > 0) & (starts + lengths < size)])[::-1]  # one at an end may be a step
    usual = float(np.median(found.usual[:: 1 + size // 10_000]))
    expected = _expected_above(ranked.clip(usual), own[AROUND:-AROUND] if size > _SHORT else own, usual, sensitivity)
    is_short = size * sensitivity < (_SHORT_SOUND if is_sound else _SHORT)
    chances = pdtrc(np.arange(len(ranked)), expected)
    chances[: _FEW - 1][sensitivity * ranked[: _FEW - 1] < _BEYOND_DOUBT * usual] = 1
    chances[: is_short * (1 if is_sound else _FEW - 1)] = 1
    is_true |= heights < ranked[expected < _RIVAL * np.arange(1, len(ranked) + 1)].min(initial=np.inf)
    return float(chances.min(initial=1)), places[~is_true[run_numbers(starts, places)]]


def _expected_above(heights: np.ndarray, own: np.ndarray, least: float, sensitivity: float) -> np.ndarray:
    """How many of the signal's `own` errors would reach each of the falling heights, by a power law through all that
    is lower. The exponent is Hill's (1975, doi:10.1214/aos/1176343247), with what is higher taken as censored."""
    cells = np.pad(own, (0, -len(own) % 4)).reshape(-1, 4)  # an event upsets several samples in a row
    peaks, tail = np.sort(reduce(np.maximum, cells.T)), int(2 * np.sqrt(len(cells))) + 1
    needed = max(0, int(np.searchsorted(peaks, heights.min(initial=np.inf))) - tail - _HIGHEST)
    values = np.sort(np.concatenate([peaks[needed:], heights, [0]]).clip(least))[::-1]
    logs, ranks = np.log(values), np.searchsorted(-values, -heights, "right").clip(max=len(values) - 1)
    sums, by_law = np.concatenate([[0], logs.cumsum()]), np.inf
    for count in tail, _HIGHEST:
        ends = np.minimum(ranks + count, len(values))
        excess = sums[ends] - sums[ranks] + ranks * logs[ranks] - ends * logs[ends - 1]
        exponents = (ends - ranks - 1) / np.maximum(excess, 1e-9)
        by_law = np.minimum(by_law, ends * np.minimum(values[ends - 1] / (sensitivity * heights), 1) ** exponents)
    return np.maximum(by_law, len(peaks) - np.searchsorted(peaks, sensitivity * heights / _RIVAL))


def _fall_at_random(starts: np.ndarray, chosen: np.ndarray, size: int) -> bool:
    """Whether the chosen events fall in most parts of the signal, and the events keep no beat."""
    if len(np.unique(starts[chosen] * _PARTS // size)) < _PARTS_HIT:
        return False
    return bool(np.mean(np.abs(np.diff(np.log(np.diff(starts)))) < np.log(_IN_STEP)) < _SHARE_IN_STEP)


def _are_flat(found: Found, starts: np.ndarray, lengths: np.ndarray, share: float) -> np.ndarray:
    """Whether both ends of an event have this share of its height."""
    ends = np.abs(found.added[np.array([starts, starts + lengths - 1])])
    return ends.min(axis=0) >= share * _highest(found.added, starts, lengths)


def _are_states(found: Found, starts: np.ndarray) -> np.ndarray:
    """Whether a signal that mostly holds its value takes one that it has elsewhere, or leaves its floor like rain."""
    rest, values = found.signal[found.added == 0], found.signal[starts]
    holds, low, high = np.mean(rest[1:] == rest[:-1]) > _HOLDS, rest.min(), rest.max()
    return holds & (values >= low) & ((values <= high) | (np.mean(rest == low) > _HOLDS))


def are_clipped(found: Found, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Whether refilling raises a peak above nearly all that was recorded."""
    low, high = np.quantile(found.signal[:: 1 + len(found.signal) // 10_000], [_PEAKS, 1 - _PEAKS])
    places = np.flatnonzero(found.added != 0)
    added, raised = found.added[places], np.zeros(len(found.added), bool)
    raised[places] = np.where(added < 0, found.signal[places] - added > high, found.signal[places] - added < low)
    return _highest(raised, starts, lengths) > 0


def _are_shared(starts: np.ndarray, lengths: np.ndarray, others: Sequence[Found]) -> np.ndarray:
    shared = np.zeros(len(starts), bool)
    for other in others:
        shared |= _highest(other.raw_error, starts - 1, lengths + 2) > SUSPECT * other.usual[starts]
    return shared


def _have_skirts(found: Found, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Whether the signal falls away on both sides of an event's upper half, ever more slowly, as from a line."""
    span = np.arange(lengths.max())
    added = found.added.take(starts[:, None] + span, mode="clip") * (span < lengths[:, None])
    heights = added[np.arange(len(starts)), np.abs(added).argmax(axis=1)]
    is_high, least = added / heights[:, None] > 0.5, np.maximum(_SKIRT * np.abs(heights), found.usual[starts])
    skirts = np.ones(len(starts), bool)
    for edge, way in (is_high.argmax(axis=1), -1), (span[-1] - is_high[:, ::-1].argmax(axis=1), 1):
        outside = found.signal.take((starts + edge)[:, None] + way * np.arange(1, 5), mode="clip")
        first, second, third, fourth = np.sign(heights) * outside.T
        skirts &= (second - fourth > least) & (first - second > np.maximum(least, 1.5 * (second - third)))
    return skirts


def _highest(values: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The largest magnitude in each run. Runs may overlap, and reach past the ends."""
    firsts = lengths.cumsum() - lengths
    places = np.arange(lengths.sum()) + (starts - firsts).repeat(lengths)
    return np.maximum.reduceat(np.abs(values.take(places, mode="clip")), firsts) if len(starts) else np.empty(0)


def _medians(values: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    return np.median(values.take(starts[:, None] + np.arange(0, length, 1 + length // 256), mode="clip"), axis=1)


def recurring(signal: np.ndarray, starts: np.ndarray, shaped: np.ndarray, events: np.ndarray) -> np.ndarray:
    """For each click at `starts`, whether the `events` near it hold its like: at a steady rhythm, or in its very shape.

    All spikes and flat offsets look the same, so the shape counts only for the clicks that are `shaped`.
    """
    spared = np.zeros(len(starts), bool)
    if len(events) < _FEWEST_ALIKE:
        return spared
    count = min(len(events), 2 * _NEIGHBOURS + 1)
    near = np.clip(np.searchsorted(events, starts) - _NEIGHBOURS, 0, len(events) - count)[:, None] + np.arange(count)
    own, others = _shapes(signal, starts), _shapes(signal, events)
    unit = np.abs(own).max()
    own, others = own / unit, others / unit
    with np.errstate(all="ignore"):
        ratios = _features(others)[near] / _features(own)[:, None]
    alike = ((ratios > 1 / _ALIKE) & (ratios < _ALIKE)).all(axis=2)
    for index in np.flatnonzero(alike.sum(axis=1) >= _FEWEST_ALIKE):
        likes, shape = near[index, alike[index]], own[index]
        same = np.linalg.norm(others[likes] - shape, axis=1) < _SAME_SHAPE * np.linalg.norm(shape)
        is_common = shaped[index] and np.count_nonzero(same) >= max(_FEWEST_ALIKE, count / 3)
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
