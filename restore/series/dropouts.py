"""Dropouts: runs that are stuck at zero or at one value, while the signal on both sides is alive."""

import numpy as np

from restore.results import Verdict
from restore.series.autoregression import refill_long_runs
from restore.series.kinds import Patch, Study
from restore.series.runs import mask_of, runs_of
from restore.series.signals import Block, Signals

_SHORTEST, _LONGEST = 3, 1024  # samples; no model carries a sound much further
_BESIDE = np.arange(1, 33)  # the steps on each side from which the signal's liveliness is taken
_FALSE_ALARM = 1e-3  # the chance that a live signal stands still for so long, anywhere in a block
_STEADY = 3.0  # the factor within which two sizes of step are alike, such as those on the two sides
_STRETCHED = 16  # samples; a shorter flat that ends without a jump may come from raising the rate
_SHEER = 4.0  # times the highest step beside it, a log jumps into and out of a certain dropout
_FEWEST, _MOST_STUCK = 3, 0.1  # dropouts that make them certain, unless they take this share of the signal


def study(signals: Signals, asked: bool) -> Study:
    def repair(block: Block, channel: int) -> Patch:
        stuck = mask_of(*_stuck_runs(block, channel, signals.options.sensitivity)[:2], len(block.samples))
        if not stuck.any():
            return Patch(np.flatnonzero(stuck))
        if signals.is_sound:
            return Patch(np.flatnonzero(stuck), refill_long_runs(block.whole(channel), stuck))
        signal = block.samples[:, channel].astype(float)
        effort = block.fill(signal, stuck | block.gaps[:, channel], stuck)
        return Patch(np.flatnonzero(stuck), signal[stuck], effort)

    if asked:
        return Study([Verdict.CERTAIN] * signals.channels, repair)
    found, clear, stuck = np.zeros((3, signals.channels))
    for block in signals.blocks():
        for channel in range(signals.channels):
            starts, lengths, is_clear = _stuck_runs(block, channel, signals.options.sensitivity)
            own = (starts >= block.own.start) & (starts < block.own.stop)
            found[channel] += own.sum()
            clear[channel] += is_clear[own].sum()
            stuck[channel] += lengths[own].sum()
    is_certain = (clear >= np.maximum(_FEWEST, found / 3)) & (stuck < _MOST_STUCK * signals.length)
    return Study([Verdict(level) for level in np.where(is_certain, Verdict.CERTAIN, clear > 0)], repair)


def _stuck_runs(block: Block, channel: int, sensitivity: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their starts and lengths, and whether each is clearly cut out of a signal that goes on."""
    signal, gaps = block.samples[:, channel], block.gaps[:, channel]
    starts, lengths = runs_of((signal[1:] == signal[:-1]) & ~gaps[1:])
    fits = (lengths >= _SHORTEST - 1) & (lengths < _LONGEST) & (starts > 1) & (starts + lengths + 2 < len(signal))
    starts, ends = starts[fits], (starts + lengths + 1)[fits]
    if not len(starts):
        return starts, ends, np.zeros(0, bool)
    signal = np.where(gaps, np.nan, signal)
    steps = np.nan_to_num(np.abs(np.diff(signal)))
    beside = steps.take([starts[:, None] - 1 - _BESIDE, ends[:, None] - 1 + _BESIDE], mode="clip")
    usual, least = np.sort(beside)[..., len(_BESIDE) // 2], steps[steps > 0].min(initial=np.inf)
    still = np.maximum((beside == 0).mean(axis=(0, 2)), 1 / (1 + 2 * usual.min(axis=0) / least))
    jumps = steps[np.array([starts - 1, ends - 1])]
    is_stuck = len(signal) * still ** (ends - starts - 1) < _FALSE_ALARM * sensitivity
    is_stuck &= jumps.max(axis=0) > usual.min(axis=0) / 2  # or it slowed down, as at a peak or in a fade
    is_extreme = (signal[starts] == np.nanmin(signal)) | (signal[starts] == np.nanmax(signal))
    is_stuck &= ~is_extreme | (signal[starts] == 0)  # or it is clipped
    if block.is_sound:
        is_clear = (signal[starts] == 0) | (jumps[1] > _STEADY * usual[1]) | (ends - starts > _STRETCHED)
        is_clear &= (usual.max(axis=0) < _STEADY * usual.min(axis=0)) & (usual.min(axis=0) > _STEADY * least)
    else:
        is_clear = jumps.min(axis=0) > _SHEER * beside.max(axis=(0, 2))
    return starts[is_stuck], (ends - starts)[is_stuck], is_clear[is_stuck]
