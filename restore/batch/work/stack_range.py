"""The values of pepper and salt in a stack that is never held whole, and a stack's range and size in words."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from restore.formats.pages import page_groups
from restore.formats.picture import Picture
from restore.image.levels import Range, find_range
from restore.missing import holding


def stack_range(picture: Picture, ignored: Sequence[float] = ()) -> Range:
    """What `find_range` gives for all the pages together, leaving out no-data and the `ignored` values.

    That depends only on the first page and on the extremes of the others, so a stack of those stands in for it.
    """
    groups = page_groups(picture.samples.shape)
    if picture.nodata is not None and math.isnan(picture.nodata):  # which `find_range` leaves out by itself
        picture = replace(picture, nodata=None)
    first, extremes = None, []
    for group in map(picture.pages, groups):
        samples, unread = group.samples, no_reading(group, ignored)
        if unread is None and len(groups) == 1:
            return find_range(samples)
        is_sound = np.isfinite(samples) if unread is None else np.isfinite(samples) & ~unread
        sound = samples if is_sound.all() else samples[is_sound]
        if sound.size:
            extremes += [sound.min(), sound.max()]
        if first is None:
            # Other samples of the page take their places, so that no value piles up.
            first = samples[0].copy()
            if unread is not None and sound.size:
                first[unread[0]] = np.resize(sound.ravel()[: first.size], np.count_nonzero(unread[0]))
            elif unread is not None:
                first = None
    if first is None or not extremes:
        return find_range(np.zeros((1, 1, 1, 1), picture.samples.dtype))
    return find_range(np.stack([first, np.full_like(first, min(extremes)), np.full_like(first, max(extremes))]))


def no_reading(picture: Picture, values: Sequence[float] = ()) -> np.ndarray | None:
    """True where pages in memory have no data, as their file declares, or have one of `values`. None if nowhere."""
    marks, values = picture.absent, values if picture.nodata is None else (*values, picture.nodata)
    if values:
        marks = holding(picture.samples, values) | (False if marks is None else marks)
    return marks if marks is not None and marks.any() else None


def span_in_words(levels: Range) -> str:
    return f"{levels.low:.10g}–{levels.high:.10g}" if levels.low >= 0 else f"{levels.low:.10g} to {levels.high:.10g}"


def size_in_words(shape: tuple[int, ...]) -> str:
    pages, height, width, channels = shape
    return f"{width}×{height}" + f" with {channels} channels" * (channels > 1) + f" on {pages} pages" * (pages > 1)
