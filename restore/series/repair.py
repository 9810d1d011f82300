"""Study recorded signals for each kind of damage, repair what is certain, and fill their holes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from restore.errors import RestoreError
from restore.missing import differing, holding
from restore.options import SIGNALS, Options
from restore.origin import Origin
from restore.results import Effort, Result, Verdict, joined, merge
from restore.series.columns import likely_markers, rounded
from restore.series.kinds import KINDS, Patch, Study
from restore.series.runs import short_gaps
from restore.series.signals import Block, Signals

_UNKNOWN = Origin()


def repair_signals(
    samples: Any,
    options: Options,
    *,
    mask: Any = None,
    origin: Origin = _UNKNOWN,
    estimate: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Repair the signal in each column. A `mask` replaces all searches. Without `estimate`, there is no image."""
    parts = repair_blocks(samples, options, mask=mask, origin=origin, estimate=estimate, progress=progress)
    return merge(list(parts), lambda arrays: np.concatenate(arrays, dtype=arrays[0].dtype))


def repair_blocks(
    samples: Any,
    options: Options,
    *,
    mask: Any = None,
    origin: Origin = _UNKNOWN,
    estimate: bool = True,
    progress: Callable[[int, int], None] | None = None,
) -> Iterator[Result]:
    """`repair_signals` for consecutive blocks of rows. `samples` and `mask` need only give an array for a slice.

    The studies read the samples first, each from the start, and may stop early.
    """
    options.check_damage(KINDS, SIGNALS)
    signals = Signals(samples, options, origin, estimate)
    asked = {KINDS[word] for word in options.damage or ["clicks"] * (options.detector == "outliers")}
    kinds = [kind for kind in dict.fromkeys(KINDS.values()) if mask is None and (kind in asked or not asked)]
    studies = {}
    for kind in kinds:
        studies[kind.word] = kind.study(signals, bool(asked))
        signals.repairs.append(partial(_apply, studies[kind.word], signals))
    signals.repairs.clear()
    suspected = joined(word for word, study in studies.items() if Verdict.SUSPECTED in study.verdicts)
    for number, block in enumerate(signals.blocks()):
        given = None if mask is None else np.asarray(mask[block.start : block.start + len(block.samples)]) != 0
        result = _repair_block(block, signals, studies, given)
        notices = [*signals.notices, *(notice for study in studies.values() for notice in study.notices)]
        if progress is not None:
            progress(number + 1, signals.count)
        yield replace(result, suspected=suspected, notices=notices + result.notices)


def _repair_block(block: Block, signals: Signals, studies: dict[str, Study], given: np.ndarray | None) -> Result:
    """Each kind sees the block as those before it left it."""
    before, causes, effort = block.samples[block.own].copy(), {}, Effort()
    mask = np.zeros(block.samples.shape, bool)
    for word, study in studies.items():
        causes[word], spent = _apply(study, signals, block, mask)
        mask, effort = mask | causes[word], effort.then(spent)
    causes["holes"], filled, spent = _fill_holes(block, signals, given)
    causes = {word: found[block.own] for word, found in causes.items() if found[block.own].any()}
    mask, image = (mask | filled)[block.own], block.samples[block.own]
    repaired = int(np.count_nonzero(mask))
    return Result(
        mask=mask,
        image=image if signals.estimate else None,
        density=repaired / max(1, mask.size),
        detector="outliers" if given is None else "mask",
        damage=joined(causes),
        repaired=repaired,
        changed=int(np.count_nonzero(differing(before, image))) if signals.estimate else 0,
        causes=causes,
        **vars(effort.then(spent)),
    )


def _apply(
    study: Study, signals: Signals, block: Block, settled: np.ndarray | bool = False
) -> tuple[np.ndarray, Effort]:
    """Repair the block in place, but for its gaps and the samples that are `settled`. Returns where the damage was."""
    found, settled, effort = np.zeros(block.samples.shape, bool), block.gaps | settled, Effort()
    for channel, signal in enumerate(block.samples.T):
        patch = Patch(np.empty(0, int))
        if study.verdicts[channel] == Verdict.CERTAIN and not block.gaps[:, channel].all():
            patch = study.repair(block, channel)
        is_open, effort = ~settled[patch.places, channel], effort.beside(patch.effort)
        found[patch.places[is_open], channel] = True
        if study.gain != 1:
            is_known = ~block.gaps[:, channel]
            signal[is_known] = _possible(signal[is_known], signals, study.gain)
        if patch.values is not None:
            signal[patch.places[is_open]] = _possible(patch.values[is_open], signals, study.gain)
    return found, effort


def _possible(values: np.ndarray, signals: Signals, gain: float = 1.0) -> np.ndarray:
    if signals.bounds is not None:
        middle = (signals.bounds[0] + signals.bounds[1] + 1) // 2
        values = (values if gain == 1 else middle + gain * (values - float(middle))).clip(*signals.bounds)
    return rounded(values, signals.samples.dtype)


def _fill_holes(block: Block, signals: Signals, given: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, Effort]:
    """In place. Returns the holes that were filled, and those together with the samples of the `given` mask."""
    if given is None:
        given = np.zeros(block.samples.shape, bool)
    elif (given & block.nodata).any():  # the user's mask overrules a mark that was only guessed to mean no-data
        named, is_nan = holding(block.samples, signals.options.nodata), np.isnan(block.samples)  # as a table's arrive
        given = given & ~named & (~block.nodata | is_nan | likely_markers(block.samples, named | is_nan, []))
    holes, wanted, effort = np.zeros_like(given), np.zeros_like(given), Effort()
    for channel, signal in enumerate(block.samples.T):
        gaps = block.gaps[:, channel] | given[:, channel]
        if block.gaps[:, channel].all() or not gaps.any():
            continue
        if gaps.all():
            raise RestoreError("the mask covers a whole signal, so there is nothing to fill it from.")
        holes[:, channel] = short_gaps(block.holes[:, channel], block.times, signals.options.max_hole)
        wanted[:, channel] = own = holes[:, channel] | given[:, channel]
        if signals.estimate and own.any():
            effort = effort.beside(block.fill(signal, gaps, own))
            signal[own] = _possible(signal[own].astype(float), signals)
    return holes, wanted, effort
