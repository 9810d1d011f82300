"""Clipping: peaks that were cut off at a level. Distortion may be meant, so it is never more than suspected."""

import numpy as np

from restore.results import Effort, Verdict
from restore.series.kinds import Patch, Study
from restore.series.runs import runs_of
from restore.series.signals import Block, Signals

_TOP, _BINS = 0.1, 20  # the share of a side's height in which its level is sought, and the bins of that
_PILED = 4.0  # times as many samples lie at a level as at any other value there; at a sine's peak, up to 2.4 times
_STRAY = 1e-4  # the share of the samples, such as clicks, that may lie beyond a level
_SAMPLED = 61  # one sample in so many gives a bound below the peak
_FEWEST = 3  # flat peaks, of so many samples, that raise the suspicion
_TRIED, _HEADROOM = 2, 1.12  # the worst blocks set a long sound's new level, with 1 dB to spare for the others


def study(signals: Signals, asked: bool) -> Study:
    restored: dict[tuple[int, int], Patch] = {}

    def repair(block: Block, channel: int) -> Patch:
        return restored.get((block.start, channel)) or _restored(block, channel, signals)

    if not asked:
        return Study(_suspicions(signals), repair)
    verdicts, bounds = [Verdict.CERTAIN] * signals.channels, signals.bounds
    if bounds is None or not signals.estimate:
        return Study(verdicts, repair)
    worst: list[tuple[int, int, Block]] = []
    for block in signals.blocks():
        lengths = [runs_of(_sides(block, channel, True) != 0)[1] for channel in range(signals.channels)]
        worst = sorted([*worst, (int((np.concatenate(lengths) ** 2).sum()), block.start, block)])[-_TRIED:]
    middle, peak = (bounds[0] + bounds[1] + 1) // 2, 0.0
    for _, start, block in worst:
        for channel in range(signals.channels):
            restored[start, channel] = patch = repair(block, channel)
            peak = max(peak, 0 if patch.values is None else np.abs(patch.values - middle).max())
    gain = (bounds[1] - middle) / (peak * (_HEADROOM if signals.count > _TRIED else 1) or 1e-9)
    if gain >= 1:
        return Study(verdicts, repair)
    notice = (
        f"the level was lowered by {-20 * np.log10(gain):.1f} dB, so that the restored peaks fit the sample format."
    )
    return Study(verdicts, repair, [notice], gain)


def _suspicions(signals: Signals) -> list[Verdict]:
    """A log that is flat on one side only is taken to rest there."""
    suspected = np.zeros(signals.channels, bool)
    for block in signals.blocks():
        for channel in np.flatnonzero(~suspected).tolist():
            sides = _sides(block, channel, False)
            flats = [np.count_nonzero(runs_of(sides == side)[1] >= _FEWEST) for side in (1, -1)]
            suspected[channel] = (sum(flats) if signals.is_sound else min(flats)) >= _FEWEST
        if suspected.all():
            break
    return [Verdict(int(doubt)) for doubt in suspected]


def _restored(block: Block, channel: int, signals: Signals) -> Patch:
    from restore.series.declip import ROUNDS, declip, window_for

    sides = _sides(block, channel, True)
    places = np.flatnonzero(sides)
    if not (signals.estimate and len(places)):
        return Patch(places)
    signal = block.whole(channel)
    centred = signal - (0 if block.is_sound else signal.mean())
    values = declip(centred, sides, window_for(centred, sides, signals.origin.rate))
    gained = np.maximum(sides[places] * (values - centred[places]), 0)
    return Patch(places, signal[places] + sides[places] * gained, Effort(ROUNDS, ROUNDS))


def _sides(block: Block, channel: int, blurred: bool) -> np.ndarray:
    """1 where a sample is cut off above, -1 below, and else 0."""
    signal, is_known = block.samples[:, channel].astype(float), ~block.gaps[:, channel]
    sides, known = np.zeros(len(signal), np.int8), signal if is_known.all() else signal[is_known]
    for side in (1, -1) if len(known) else ():
        if (level := _level(side * known, blurred)) is not None:
            sides[is_known & (side * signal >= level)] = side
    return sides


def _level(values: np.ndarray, blurred: bool) -> float | None:
    """The highest value, if samples pile up there. It may have been `blurred` since, by dither or by a codec."""
    strays, mean = int(_STRAY * len(values)), values.mean()
    high = values[values >= np.sort(values[::_SAMPLED])[-1 - strays]]  # a part that holds the peak sorts faster
    peak = np.sort(high)[-1 - strays]
    if peak == 0 or peak <= mean:  # a floor of zero is no clipping
        return None
    top = values[values >= peak - _TOP * (peak - mean)]
    levels, counts = np.unique(top, return_counts=True)
    beneath, at = counts[levels < peak], np.searchsorted(levels, peak)
    at += counts[at:].argmax()
    if counts[at] >= max(_FEWEST, _PILED * beneath.max(initial=0)):
        return float(levels[at])
    counts, edges = np.histogram(top, _BINS, (peak - _TOP * (peak - mean), peak))
    if blurred and counts.max() > _PILED * max(counts[: _BINS // 4].mean(), _FEWEST):
        return float(edges[np.flatnonzero(counts > 2 * counts[: _BINS // 4].mean() + _FEWEST)[0]])
    return None
