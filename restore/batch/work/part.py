"""A run of like pages of an input, with its range, mask, reference and preview. Most files are one such part."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from restore.batch.job import Outcome
from restore.batch.source import Source
from restore.batch.work.masks_and_references import is_grey, marks_of, needs_scaling, rescaled
from restore.batch.work.merging import Fields, merged
from restore.batch.work.open_job import OpenJob
from restore.errors import RestoreError
from restore.formats.images import samples_as_written
from restore.formats.orientation import aligned_samples, as_displayed
from restore.formats.picture import Picture
from restore.image.levels import Range, find_range

_NEARLY_ALL = 0.95


class Done(NamedTuple):
    """What came of one part."""

    picture: Picture
    fields: Fields
    notices: Sequence[str] = ()


class Part:
    def __init__(self, work: OpenJob, picture: Picture, first_page: int, all_pages: int) -> None:
        self.job, self.picture = work.job, picture
        self._work, self._first_page, self._all_pages = work, first_page, all_pages
        self._name = self.job.source.name + f" from page {first_page + 1}" * bool(work.picture.further)
        work.outcome.details.append(f"{self._name}: {self._description()}")
        self._check_range()

    @cached_property
    def levels(self) -> Range:
        levels = find_range(self.picture.samples, self._work.reading.value_range or self.picture.declared_range)
        declared = self._work.reading.value_range is None and self.picture.declared_range is not None
        return levels._replace(how="as the file declares") if declared else levels

    def pipeline_arguments(self) -> dict[str, Any]:
        return {
            "value_range": self.levels,
            "quantization": self.picture.quantization,
            "workers": self._work.place.threads,
            "progress": self._progress,
        }

    def seed(self, seed: int) -> int | list[int]:
        """Another for each part, or pages of one size would get the same noise."""
        return self.job.seed(seed + (self._first_page << 64))

    def as_written(self, picture: Picture) -> np.ndarray:
        return picture.samples if self.job.output is None else samples_as_written(picture, self.job.output.format)

    def mask(self, source: Source) -> np.ndarray:
        """True at the samples to fill. It broadcasts over the picture's pages and channels."""
        file = self._companion(source)
        shape = self.picture.samples.shape
        file = replace(file, samples=marks_of(file, shape[3]))
        # One mask for many frames is a map of the sensor, whichever way the camera was held.
        on_sensor = self.job.in_batch and file.samples.shape[1:3] == shape[1:3]
        mask = file.samples if on_sensor else aligned_samples(file, self.picture)
        if mask.shape[3] not in (1, shape[3]) and (file.colour == "rgb" or shape[3] == 1 or is_grey(mask)):
            mask = mask.max(axis=3, keepdims=True)  # painted in colour
        if mask.shape[1:3] != shape[1:3] or mask.shape[0] not in (1, shape[0]) or mask.shape[3] not in (1, shape[3]):
            raise self._mismatch("mask", source, mask.shape)
        if np.count_nonzero(mask) > _NEARLY_ALL * mask.size:
            self._work.note(
                [f"the mask {source.name} covers nearly everything. It should be black at the good pixels."]
            )
        return mask

    def reference(self) -> np.ndarray | None:
        """The clean original, in the picture's shape and on its scale."""
        if (source := self.job.reference) is None:
            return None
        file = self._companion(source)
        clean, shape = aligned_samples(file, self.picture), self.picture.samples.shape
        if clean.shape[:3] == shape[:3] and clean.shape[3] != shape[3] and is_grey(clean):
            clean = np.broadcast_to(clean[..., :1], shape)
        if clean.shape != shape:
            raise self._mismatch("reference", source, clean.shape)
        theirs = find_range(clean, file.declared_range)
        if not needs_scaling(clean, theirs, self.picture.samples, self.levels):
            return clean
        self._work.note([f"the reference was scaled from {_span(theirs)} to {_span(self.levels)} for the scores"])
        return rescaled(clean, theirs, self.levels)

    def preview(self, before: np.ndarray, after: np.ndarray, mask: np.ndarray | None, history: Sequence[float]) -> None:
        """Of the file's first page, upright."""
        make_preview = self.job.make_preview
        if make_preview is None or self._first_page:
            return
        if not (mask is None or self.job.preview_if_unchanged or mask.any()):
            return
        inked = self.picture.colour == "cmyk"

        def shown(samples: np.ndarray) -> np.ndarray:
            return as_displayed(samples, self.picture.metadata.orientation)[0, ..., : 3 if inked else None]

        limits = (self.levels.high, self.levels.low) if inked else (self.levels.low, self.levels.high)
        marks = None if mask is None else shown(np.broadcast_to(mask, before.shape))
        try:
            self._work.outcome.preview = make_preview(shown(before), shown(after), marks, history, limits)
        except Exception as error:  # the result is written, and stays good
            self._work.note([f"the report has no preview of it ({error})"])

    def _progress(self, done: int, total: int) -> None:
        """As a share of the whole file's pages."""
        if tell := self._work.place.progress:
            tell(self._first_page * total + len(self.picture.samples) * done, self._all_pages * total)

    def _companion(self, source: Source) -> Picture:
        """The pages of a mask or reference that go with these, if it has one for each of the file's; else all."""
        file = self._work.read(source)
        starts, count = _first_pages(file), len(self.picture.samples)
        if starts[-1] == self._all_pages:
            at = bisect_right(starts, self._first_page) - 1
            part, pages = file.parts()[at], slice(self._first_page - starts[at], self._first_page - starts[at] + count)
            if len(part.samples[pages]) == count:
                alpha = None if part.alpha is None else part.alpha[pages]
                return replace(part, samples=part.samples[pages], alpha=alpha)
        if file.further:
            raise RestoreError(f"the pages of {source.name} differ, and not as those of {self.job.source.name} do.")
        return file

    def _check_range(self) -> None:
        dtype, levels = self.picture.samples.dtype, self.levels
        if self._work.reading.value_range is not None and dtype.kind in "iu":
            held = Range(np.iinfo(dtype).min, np.iinfo(dtype).max)
            if levels.low < held.low or levels.high > float(held.high):
                self._work.note([f"--range is {_span(levels)}, but its samples hold only {_span(held)}"])

    def _mismatch(self, role: str, source: Source, shape: tuple[int, ...]) -> RestoreError:
        return RestoreError(
            f"the {role} {source.name} is {size_in_words(shape)}, but {self._name} is "
            f"{size_in_words(self.picture.samples.shape)}. Give a {role} of the same size."
        )

    def _description(self) -> str:
        samples = self.picture.samples
        return (
            f"{self.picture.format}, {size_in_words(samples.shape)}, {samples.dtype}; "
            f"range {_span(self.levels)} ({self.levels.how}); threads: {self._work.place.threads}"
        )


def parts_of(work: OpenJob) -> list[Part]:
    *starts, all_pages = _first_pages(work.picture)
    return [Part(work, picture, start, all_pages) for picture, start in zip(work.picture.parts(), starts, strict=True)]


def finish(work: OpenJob, results: list[Done]) -> Outcome:
    """The result is written last, so that one on disk means that the job is complete."""
    work.note(notice for done in results for notice in done.notices)
    work.outcome.fields = merged([done.fields for done in results], [done.picture.samples.size for done in results])
    work.write([done.picture for done in results], work.job.output)
    return work.outcome


def _first_pages(picture: Picture) -> list[int]:
    """The number of each part's first page, and then the count of all pages."""
    return list(accumulate((len(part.samples) for part in picture.parts()), initial=0))


def size_in_words(shape: tuple[int, ...]) -> str:
    pages, height, width, channels = shape
    return f"{width}×{height}" + f" with {channels} channels" * (channels > 1) + f" on {pages} pages" * (pages > 1)


def _span(levels: Range) -> str:
    return f"{levels.low:.10g}–{levels.high:.10g}" if levels.low >= 0 else f"{levels.low:.10g} to {levels.high:.10g}"
