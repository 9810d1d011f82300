"""A run of like pages of an input, worked on in groups of a few pages. Most files are one part of one group.

Files are read and written by the job's own thread. Only the computing goes to other threads.
"""

import contextlib
import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from restore.batch.job import HELD_SAMPLES
from restore.batch.work.merging import Fields
from restore.batch.work.open_job import OpenJob
from restore.batch.work.stack_range import span_in_words, stack_range
from restore.cores import in_order
from restore.formats.images import samples_as_written
from restore.formats.orientation import as_displayed
from restore.formats.pages import Pages, page_groups
from restore.formats.picture import Picture
from restore.image.levels import Range, find_range
from restore.image.options import FRAME_CONTEXT

_OWN_PER_CONTEXT = 4  # a group has at least this many times the pages that it borrows on one side


class Done(NamedTuple):
    """What came of a group's own pages."""

    samples: np.ndarray
    fields: Fields
    notices: Sequence[str] = ()


class Part:
    """`options` are the keyword arguments for `detect` or `denoise` that the user gave."""

    def __init__(
        self, work: OpenJob, picture: Picture, first_page: int, all_pages: int, options: dict[str, Any]
    ) -> None:
        self.work, self.picture, self.options = work, picture, options
        self.first_page, self.all_pages = first_page, all_pages
        where = f"[{picture.name}]" if picture.name else f" from page {first_page + 1}" * bool(work.picture.further)
        self.name = work.job.source.name + where

    @cached_property
    def levels(self) -> Range:
        """Of all the pages together, so that no result depends on how they are grouped."""
        stated, samples = self.work.reading.value_range, self.picture.samples
        if (given := stated or self.picture.declared_range) is None:
            levels = stack_range(self.picture, [*self.options.get("nodata", ()), *self.options.get("fill", ())])
        else:
            levels = find_range(np.empty(0), given)
            levels = levels if stated else levels._replace(how="as the file declares")
        if stated and samples.dtype.kind in "iu":
            held = Range(np.iinfo(samples.dtype).min, np.iinfo(samples.dtype).max)
            if levels.low < held.low or levels.high > float(held.high):
                self.work.note([f"--range is {span_in_words(levels)}, but its samples hold only {span_in_words(held)}"])
        self.work.outcome.details.append(
            f"{self.name}: {self.picture.format}, {size_in_words(samples.shape)}, {samples.dtype}; "
            f"range {span_in_words(levels)} ({levels.how}); threads: {self.work.place.threads}"
        )
        return levels

    def computed(self, prepare: Callable[["Group"], Callable[[], Done]], dtype: Any = None) -> Pages:
        """The result's pages. For each group, `prepare` reads what else it needs and returns the computing to do."""
        results = self.work.resources.enter_context(contextlib.closing(self._results(prepare)))
        return Pages.in_order(self.picture.samples.shape, dtype or self.picture.samples.dtype, results)

    def groups(self) -> Iterator["Group"]:
        count, context = len(self.picture.samples), self._context
        levels, threads = self.levels, self.work.place.threads // self._side_by_side
        for own in self._cut:
            # Near an end of the stack, a page is judged by as many others as anywhere else.
            start = max(0, min(own.start - context, count - 2 * context - 1))
            pages = slice(start, min(count, max(own.stop + context, 2 * context + 1)))
            yield Group(
                self, self.picture.pages(pages), pages, slice(own.start - start, own.stop - start), levels, threads
            )

    def tell_progress(self, pages: float) -> None:
        """That so many of this part's pages are done."""
        if tell := self.work.place.progress:
            tell((self.first_page + pages) / self.all_pages)

    @property
    def _context(self) -> int:
        return FRAME_CONTEXT if self.options.get("across_frames") else 0

    @cached_property
    def _cut(self) -> list[slice]:
        shape = self.picture.samples.shape
        return page_groups(shape, max(1, _OWN_PER_CONTEXT * self._context) if self.work.streams else shape[0])

    @cached_property
    def _side_by_side(self) -> int:
        """How many groups to work on at once. Large ones take turns, and share their tiles among the threads."""
        samples = self.picture.samples
        size = (self._cut[0].stop + 2 * self._context) * samples.size // len(samples)
        is_worthwhile = len(self._cut) >= self.work.place.threads and size <= HELD_SAMPLES
        return self.work.place.threads if is_worthwhile else 1

    def _results(self, prepare: Callable[["Group"], Callable[[], Done]]) -> Generator[np.ndarray, None, None]:
        with contextlib.closing(in_order(operator.call, map(prepare, self.groups()), self._side_by_side)) as results:
            for own, done in zip(self._cut, results, strict=True):
                self.work.count(done.fields, done.samples.size)
                self.work.note(done.notices)
                self.tell_progress(own.stop)
                yield done.samples


@dataclass(frozen=True)
class Group:
    """The `pages` of a part, in memory. Those of `picture` outside `own` are only there to be compared with."""

    part: Part
    picture: Picture
    pages: slice
    own: slice
    levels: Range
    threads: int

    def pipeline_arguments(self) -> dict[str, Any]:
        declared = [marks for marks in (self.picture.nodata, self.picture.absent) if marks is not None]
        return self.part.options | {
            "nodata": [*self.part.options.get("nodata", ()), *declared],
            "value_range": self.levels,
            "quantization": self.picture.quantization,
            "workers": self.threads,
            "progress": self._progress if self.threads == self.part.work.place.threads else None,
        }

    def as_written(self, samples: np.ndarray) -> np.ndarray:
        """What the output will give back of these samples of the group's own pages."""
        picture, output = self.picture.pages(self.own).with_samples(samples), self.part.work.job.output
        return picture.samples if output is None else samples_as_written(picture, output.format)

    def preview(self, before: np.ndarray, after: np.ndarray, mask: np.ndarray | None, history: Sequence[float]) -> None:
        """Of the file's first page, upright."""
        work = self.part.work
        make_preview = work.job.make_preview
        if make_preview is None or self.part.first_page + self.pages.start + self.own.start:
            return
        if not (mask is None or work.job.preview_if_unchanged or mask.any()):
            return
        inked = self.picture.colour == "cmyk"

        def shown(samples: np.ndarray) -> np.ndarray:
            return as_displayed(samples, self.picture.metadata.orientation)[0, ..., : 3 if inked else None]

        limits = (self.levels.high, self.levels.low) if inked else (self.levels.low, self.levels.high)
        marks = None if mask is None else shown(np.broadcast_to(mask, before.shape))
        try:
            work.outcome.preview = make_preview(shown(before), shown(after), marks, history, limits)
        except Exception as error:  # the result stays good
            work.note([f"the report has no preview of it ({error})"])

    def _progress(self, done: int, total: int) -> None:
        self.part.tell_progress(self.pages.start + self.own.start + (self.own.stop - self.own.start) * done / total)


def parts_of(work: OpenJob, options: dict[str, Any]) -> list[Part]:
    *starts, all_pages = first_pages(work.picture)
    return [
        Part(work, part, start, all_pages, options) for part, start in zip(work.picture.parts(), starts, strict=True)
    ]


def first_pages(picture: Picture) -> list[int]:
    """The number of each part's first page, and then the count of all pages."""
    return list(accumulate((len(part.samples) for part in picture.parts()), initial=0))


def size_in_words(shape: tuple[int, ...]) -> str:
    pages, height, width, channels = shape
    return f"{width}×{height}" + f" with {channels} channels" * (channels > 1) + f" on {pages} pages" * (pages > 1)
