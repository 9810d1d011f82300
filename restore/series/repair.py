"""Study recorded signals for each kind of damage, repair what is certain, and fill their holes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from restore.errors import RestoreError
from restore.missing import differing
from restore.options import SIGNALS, Options
from restore.origin import Origin
from restore.results import Effort, Result, Verdict, joined, merge
from restore.series.columns import rounded
from restore.series.kinds import KINDS, Study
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
    signals = Signals(samples, options, origin)
    asked = {KINDS[word] for word in options.damage}
    kinds = [kind for kind in dict.fromkeys(KINDS.values()) if mask is None and (kind in asked or not asked)]
    studies = {kind.word: kind.study(signals, bool(asked)) for kind in kinds}
    suspected = joined(word for word, study in studies.items() if Verdict.SUSPECTED in study.verdicts)
    for number, block in enumerate(signals.blocks()):
        given = None if mask is None else np.asarray(mask[block.start : block.start + len(block.samples)]) != 0
        result = _repair_block(block, signals, studies, given, estimate)
        notices = [*signals.notices, *(notice for study in studies.values() for notice in study.notices)]
        if progress is not None:
            progress(number + 1, signals.count)
        yield replace(result, suspected=suspected, notices=notices + result.notices)


def _repair_block(
    block: Block, signals: Signals, studies: dict[str, Study], given: np.ndarray | None, estimate: bool
) -> Result:
    """Each kind sees the block as those before it left it."""
    before, causes, effort = block.samples[block.own].copy(), {}, Effort()
    for word, study in studies.items():
        causes[word], spent = _apply(study, block, signals.origin.bounds)
        effort = effort.then(spent)
    causes["holes"], mask = _fill_holes(block, signals, given, estimate)
    causes = {word: found[block.own] for word, found in causes.items() if found[block.own].any()}
    mask, image = np.logical_or.reduce([mask[block.own], *causes.values()]), block.samples[block.own]
    repaired = int(np.count_nonzero(mask))
    return Result(
        mask=mask,
        image=image if estimate else None,
        density=repaired / max(1, mask.size),
        detector="outliers" if given is None else "mask",
        damage=joined(causes),
        repaired=repaired,
        changed=int(np.count_nonzero(differing(before, image))) if estimate else 0,
        causes=causes,
        **vars(effort),
    )


def _apply(study: Study, block: Block, bounds: tuple[float, float] | None) -> tuple[np.ndarray, Effort]:
    """Repair the block in place. Returns the samples that changed."""
    found, effort = np.zeros(block.samples.shape, bool), Effort()
    for channel, signal in enumerate(block.samples.T):
        if study.verdicts[channel] == Verdict.CERTAIN and not block.gaps[:, channel].all():
            patch = study.repair(block, channel)
            values = rounded(patch.values if bounds is None else patch.values.clip(*bounds), signal.dtype)
            is_new = (values != signal[patch.places]) & ~block.gaps[patch.places, channel]
            signal[patch.places[is_new]], found[patch.places[is_new], channel] = values[is_new], True
            effort = effort.beside(patch.effort)
    return found, effort


def _fill_holes(
    block: Block, signals: Signals, given: np.ndarray | None, estimate: bool
) -> tuple[np.ndarray, np.ndarray]:
    """In place. Returns the holes that were filled, and those together with the samples of the `given` mask."""
    given = np.zeros(block.samples.shape, bool) if given is None else given & ~block.nodata
    holes, wanted = np.zeros_like(given), np.zeros_like(given)
    for channel, signal in enumerate(block.samples.T):
        gaps = block.gaps[:, channel] | given[:, channel]
        if block.gaps[:, channel].all() or not gaps.any():
            continue
        if gaps.all():
            raise RestoreError("the mask covers a whole signal, so there is nothing to fill it from.")
        holes[:, channel] = short_gaps(block.holes[:, channel], block.times, signals.options.max_hole)
        wanted[:, channel] = own = holes[:, channel] | given[:, channel]
        if estimate and own.any():
            block.fill(signal, gaps, own)
            if signals.origin.bounds is not None:
                signal[own] = signal[own].clip(*signals.origin.bounds)
    return holes, wanted
