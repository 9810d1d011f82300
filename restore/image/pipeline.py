"""Repair an array of pages: study each page, then work through its tiles on several threads."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from restore.cores import in_order, usable_cores
from restore.image.kinds import KINDS, Patch
from restore.image.levels import find_range
from restore.image.pages import Page, checked_image, colour_pages, mask_pages, reading_notice, transparent
from restore.image.repair import Plan, plan_page
from restore.image.sensor.study import is_picture
from restore.image.tiling import Tile, cut, from_sheet, to_sheet
from restore.missing import Gaps, differing, find_gaps, holding
from restore.options import FRAME_CONTEXT, PICTURES, Options
from restore.origin import Origin
from restore.results import Effort, Result, joined, merge

Progress = Callable[[int, int], None]

_HARDLY_ANY_KNOWN = 0.97
_LARGE_HOLE = 16  # pixels a side; a fill of such an area is more invention than estimate
_TINY, _MANY = 32, 64  # so many frames of this side say more together than apart, and cost far less
_ARRAY = Origin()


def repair_pages(
    image: ArrayLike,
    options: Options,
    *,
    mask: ArrayLike | None = None,
    origin: Origin = _ARRAY,
    estimate: bool = True,
    progress: Progress | None = None,
    own: slice = slice(None),
) -> Result:
    """Find the damage of every page and, if `estimate`, repair it. A `mask` takes the place of the search.

    `progress` is called with the tiles done and the tiles in all. The result covers the `own` pages of a stack alone;
    the others only serve as their neighbours.
    """
    options.check_damage(KINDS, PICTURES)
    array = checked_image(image)
    if mask is None and not options.across_frames and _are_tiny_frames(colour_pages(array), options):
        return _as_one_page(array, options, origin, estimate, progress, own)
    stack = _Stack(array, options, None if mask is None else mask_pages(mask, array), origin)
    numbers = range(len(colour_pages(array)))[own]
    array = array if len(numbers) == len(colour_pages(array)) else array[own]
    restored = array.copy() if estimate else None
    codes = np.zeros(array.shape, np.uint8)  # the place of each sample's cause among `words`, from 1
    words: list[str] = []
    effort, deringed, changed = Effort(), False, 0
    for place, patch in stack.patches(numbers, estimate, progress):
        for word, found in patch.masks.items():
            words += [word] * (word not in words)
            colour_pages(codes)[place] += _channels_last(found).view(np.uint8) * np.uint8(words.index(word) + 1)
        if restored is not None and patch.values is not None:
            before, after = colour_pages(restored)[place], _channels_last(patch.values)
            changed += int(np.count_nonzero(differing(before, np.broadcast_to(after, before.shape))))
            before[...] = after
        effort, deringed = effort.beside(patch.effort), deringed or patch.deringed
    pages = [stack.summary(number, page) for number, page in zip(numbers, colour_pages(codes), strict=True)]
    result = merge(pages)
    notices = [*stack.notices, *result.notices]
    if max(page.density for page in pages) > _HARDLY_ANY_KNOWN:
        notices.append("almost no sample is free of noise, so there is too little to restore the picture from")
    if stack.soft and words and not estimate:
        notices.append("the mask also covers the faint rims of the specks, so denoise does better without it")
    return replace(
        result,
        **vars(effort),
        mask=codes != 0 if len(words) > 1 else codes.view(bool),
        causes={word: codes == code for code, word in enumerate(words, 1) if word and len(words) > 1},
        image=restored,
        damage=joined(words),
        notices=notices,
        method=options.method,
        changed=changed,
        deringed=deringed,
    )


def _are_tiny_frames(pages: np.ndarray, options: Options) -> bool:
    """Tiny pictures stay apart, since their fill looks further than the gaps of a sheet."""
    if len(pages) < _MANY or max(pages.shape[1:3]) > _TINY or options.method != "auto":
        return False
    strip = pages.reshape(1, -1, *pages.shape[2:])
    return not is_picture(_Stack(strip, options, None, _ARRAY).page(0)[0])


def _as_one_page(
    array: np.ndarray, options: Options, origin: Origin, estimate: bool, progress: Progress | None, own: slice
) -> Result:
    """Lay the pages on a sheet, with no-data between them."""
    pages = colour_pages(array)[own]
    absent = np.zeros(pages.shape, bool) if origin.absent is None else mask_pages(origin.absent, array)[own]
    result = repair_pages(
        to_sheet(pages, 0),
        options,
        origin=replace(origin, absent=to_sheet(absent, True)),
        estimate=estimate,
        progress=progress,
    )

    def apart(sheet: np.ndarray) -> np.ndarray:
        return from_sheet(sheet, pages.shape).reshape(array[own].shape)

    return replace(
        result,
        mask=apart(result.mask),
        image=apart(result.image) if estimate else None,
        causes={word: apart(found) for word, found in result.causes.items()},
        density=result.repaired / pages.size,
        size=pages.size,
    )


class _Stack:
    """One call's pages, and what their studies said."""

    def __init__(self, array: np.ndarray, options: Options, given: np.ndarray | None, origin: Origin) -> None:
        self._pages, self._options, self._given, self._origin = colour_pages(array), options, given, origin
        masks = [mask_pages(mask, array) for mask in (origin.absent, transparent(array)) if mask is not None]
        self._absent = masks[0] | masks[1] if len(masks) > 1 else next(iter(masks), None)
        self._range = find_range(self._readings(), options.value_range)
        self._summaries: dict[int, Result] = {}
        self.soft = False
        self.notices = [notice] if (notice := reading_notice(array)) else []
        if options.across_frames and len(self._pages) == 1:
            self.notices.append("--across-frames needs a stack, so this single frame was judged by itself")

    def patches(
        self, numbers: range, estimate: bool, progress: Progress | None
    ) -> Iterator[tuple[tuple[int, slice, slice], Patch]]:
        """Each tile's place among the pages of these numbers, and its patch."""
        tiles = cut(*self._pages.shape[1:3])
        total = len(numbers) * len(tiles)

        def jobs() -> Iterator[tuple[int, Plan | None, Tile]]:
            for number in numbers:
                shared = self._plan(number) if len(tiles) > 1 else None  # a small page is studied by its thread
                yield from ((number, shared, tile) for tile in tiles)

        def do(job: tuple[int, Plan | None, Tile]) -> tuple[tuple[int, slice, slice], Patch]:
            number, plan, tile = job
            return (numbers.index(number), *tile.core), (plan or self._plan(number)).patch(tile, estimate)

        with closing(in_order(do, jobs(), min(self._options.workers or usable_cores(), total))) as results:
            for done, result in enumerate(results, 1):
                yield result
                if progress:
                    progress(done, total)

    def summary(self, number: int, mask: np.ndarray) -> Result:
        summary, count = self._summaries[number], int(np.count_nonzero(mask))
        return replace(summary, density=summary.density or count / mask.size, repaired=count, size=mask.size)

    def _plan(self, number: int) -> Plan:
        options, (page, gaps) = self._options, self.page(number)
        if options.across_frames:
            near = range(max(number - FRAME_CONTEXT, 0), min(number + FRAME_CONTEXT + 1, len(self._pages)))
            page = replace(page, neighbours=tuple(self.page(other)[0] for other in near if other != number))
        plan = plan_page(page, gaps, options, None if self._given is None else self._given[number])
        studies, notices = plan.active.values(), plan.notices
        if gaps.holes is not None and not options.fill and options.max_hole is None and _has_large_area(gaps.holes):
            notices.append(
                "it has a large area of NaN, which counts as a hole to fill. If NaN means no data, give --nodata nan."
            )
        self._summaries[number] = Result(
            detector=joined(study.detector for study in studies) or "extremes",
            density=max((study.density or 0 for study in studies), default=0),
            suspected=joined(plan.suspected),
            notices=notices,
        )
        self.soft |= any(study.soft for study in studies)
        return plan

    def page(self, number: int) -> tuple[Page, Gaps]:
        samples, widest = self._pages[number], self._options.max_hole
        gaps = find_gaps(samples, self._options, None if self._absent is None else self._absent[number])
        if widest is not None and gaps.holes is not None:
            gaps = gaps.leaving(np.stack([_wider_than(plane, widest) for plane in np.moveaxis(gaps.holes, -1, 0)], -1))
        return Page(samples, self._range, unread=gaps.unread, origin=self._origin), gaps

    def _readings(self) -> np.ndarray:
        """The pages with a true reading in place of the marked samples, so that those do not set the range."""
        pages, values = self._pages, self._options.nodata + self._options.fill
        if not (values or self._absent is not None) or pages.itemsize == 1 or self._options.value_range is not None:
            return pages
        marked = holding(pages, values) | (False if self._absent is None else self._absent)
        return np.where(marked, pages.flat[np.argmin(marked)], pages)


def _channels_last(planes: np.ndarray) -> np.ndarray:
    return np.stack(list(planes), -1)  # a view with its axes moved would be slow to copy from


def _has_large_area(mask: np.ndarray) -> bool:
    """Whether it covers a whole block of a coarse grid, as any area twice that size does."""
    rows, columns = (length // _LARGE_HOLE for length in mask.shape[:2])
    blocks = mask[: rows * _LARGE_HOLE, : columns * _LARGE_HOLE]
    return bool(blocks.reshape(rows, _LARGE_HOLE, columns, _LARGE_HOLE, mask.shape[2]).all((1, 3)).any())


def _wider_than(holes: np.ndarray, width: int) -> np.ndarray:
    """The holes that have room for a square of more than this width."""
    from scipy import ndimage

    if width >= min(holes.shape):
        return np.zeros_like(holes)
    labels, count = ndimage.label(holes, np.ones((3, 3)))
    wide = np.zeros(count + 1, bool)
    wide[labels[ndimage.minimum_filter(holes, width + 1, mode="constant")]] = True
    return wide[labels]
