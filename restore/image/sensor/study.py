"""Whether a frame has bad lines, spikes or tracks, and the one search that repairs all three."""

import logging
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from restore.image.findings import Findings, fill
from restore.image.kinds import Patch, Region, Study, asked_kinds
from restore.image.levels import to_dtype
from restore.image.pages import Page
from restore.image.sensor.channel import Channel
from restore.image.sensor.mosaic import mosaic_period
from restore.image.sensor.recognition import Kind, recognise
from restore.options import Options
from restore.results import Verdict

if TYPE_CHECKING:
    from restore.image.sensor.frame import Frame

log = logging.getLogger("restore")


def kind_of(page: Page) -> Kind:
    if page.origin.quantization:
        return Kind.PICTURE
    return recognise(Channel.each_of(page.samples, page.unread), page.range)


def is_picture(page: Page) -> bool:
    """In counts, labels and star fields, zeros and sharp peaks are what was measured."""
    return page.shared(kind_of) is Kind.PICTURE and (not page.neighbours or bool(page.origin.quantization))


def period_of(page: Page) -> int:
    """The distance between a raw mosaic's photosites of one colour; else 1."""
    first, *others = Channel.each_of(page.samples, page.unread)
    return 1 if others or page.quantum >= 1 else mosaic_period(first)


def study_lines(page: Page, options: Options) -> Study:
    return page.shared(_study, options)


study_spikes = study_tracks = study_lines


def _study(page: Page, options: Options) -> Study:
    asked = bool(asked_kinds(options))
    if not options.damage and (page.shared(is_picture) or (page.shared(kind_of) is Kind.LABELS and not asked)):
        return Study()
    from restore.image.sensor.frame import Frame

    series = zip(*(Channel.each_of(own.samples, own.unread) for own in (page, *page.neighbours)), strict=False)
    frames = tuple(
        Frame.study(*channels, sensitivity=options.sensitivity, polarity=options.polarity, asked=asked)
        for channels in series
    )
    for frame in frames:
        log.debug(frame.description())
    study = Study(notices=tuple({notice for frame in frames if (notice := frame.notice)}), period=frames[0].period)
    if not any(frame.may_have_faults for frame in frames):
        return study
    return replace(study, verdict=Verdict.CERTAIN, repair=partial(_repair, frames))


def _repair(frames: tuple["Frame", ...], region: Region) -> Patch:
    faults = [frame.faults(region.window) for frame in frames]
    masks = {
        word: np.stack([own.kinds[word] & own.mask for own in faults])
        for word in faults[0].kinds
        if word in region.kinds
    }
    found, values = np.logical_or.reduce(list(masks.values())), region.samples.copy()
    if region.options.method != "auto":
        patch = fill(region, "spikes", Findings(found))
        return replace(patch, masks=patch.masks | masks)
    estimates = np.concatenate([own.repaired[mask] for own, mask in zip(faults, found, strict=True)], dtype=float)
    values[found] = to_dtype(estimates, values.dtype)
    return Patch(masks, values)
