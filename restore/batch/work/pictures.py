"""An open file of pictures. Each run of like pages is a part, worked on in groups of a few pages.

Most files are one part of one group. Only the computing goes to other threads.
"""

import contextlib
import math
import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from restore.batch.job import HELD_SAMPLES, Context, Job, Target, with_context
from restore.batch.source import STREAM, Source, standard_output
from restore.batch.work.companions import Mask, Reference, first_pages
from restore.batch.work.data import Block, Changes, Data, Part, Scorer
from restore.batch.work.stack_range import no_reading, size_in_words, span_in_words, stack_range
from restore.cores import in_order
from restore.errors import RestoreError
from restore.formats.images import check_writable, samples_as_written, write_picture
from restore.formats.names import split_extension, tagged
from restore.formats.orientation import as_displayed
from restore.formats.pages import Pages, Samples, join, page_groups
from restore.formats.picture import MAX_PIXELS, Picture
from restore.formats.table import FORMATS
from restore.image.levels import Range, find_range, row_chunks
from restore.image.metrics import mse, psnr, ssim
from restore.missing import differing
from restore.options import FRAME_CONTEXT, Options
from restore.pipeline import repair_picture

_OWN_PER_CONTEXT = 4  # a group has at least this many times the pages that it borrows on one side


def open_data(job: Job, context: Context, options: Options, resources: contextlib.ExitStack) -> "PictureData":
    data = PictureData(job, context, options, resources)
    if not data.streams and options.max_pixels is None and job.samples > MAX_PIXELS:
        raise RestoreError(
            f"its {job.samples:,} samples would all be held at once for this output format. "
            "Write a .tif file instead, or raise --max-pixels if there is memory for them."
        )
    return data


class PictureData(Data):
    """`open` gives the job's mask, reference or neighbours, and opens each once."""

    parts: "list[PicturePart]"

    def __init__(self, job: Job, context: Context, options: Options, resources: contextlib.ExitStack) -> None:
        super().__init__(job, context, options, resources)
        self.streams = job.output is None or FORMATS[job.output.format].streams
        self.open = cache(self._open)
        self.picture: Picture = self.open(job.source)
        *self.starts, self.all_pages = first_pages(self.picture)
        self.parts = [PicturePart(self, number, part) for number, part in enumerate(self.picture.parts())]

    def write(self, samples: Sequence[Samples], target: Target, history: str) -> None:
        pictures = [part.picture.with_samples(new) for part, new in zip(self.parts, samples, strict=True)]
        self._write(pictures, target, history)

    def write_masks(self, masks: Sequence[Samples], target: Target, history: str) -> None:
        pictures = [Picture.plain(mask, like=part.picture) for part, mask in zip(self.parts, masks, strict=True)]
        self._write(pictures, target, history)

    def check_output(self) -> None:
        if (output := self.job.output) is not None:
            check_writable(self.picture, output.format, output.path)
        super().check_output()

    def _write(self, parts: Sequence[Picture], target: Target, history: str) -> None:
        def result_name(name: str | None) -> str:
            if name in (None, Path(self.job.source.path).name) and target.path != STREAM:
                return Path(target.path).name
            stem, extension = split_extension(name or Path(self.job.source.path).name)
            return stem + extension if target.tag is None else tagged(stem, target.tag, extension)

        told = {"history": history, "result_name": result_name}
        parts = [replace(part, metadata=replace(part.metadata, **told)) for part in parts]  # type: ignore[arg-type]
        if self.streams and (stated := self.options.value_range):  # the writer cannot look ahead for an overflow
            overflows = [part.declared_range is not None and part.declared_range[1] < stated[1] for part in parts]
            parts = [
                replace(part, declared_range=None) if over else part
                for part, over in zip(parts, overflows, strict=True)
            ]
        self.note(write_target(Picture.joined(parts), target, self.context))

    def _open(self, source: Source) -> Picture:
        return self.resources.enter_context(source.open_picture(self.context.folder, self.options.max_pixels))


class PicturePart(Part):
    def __init__(self, data: PictureData, number: int, picture: Picture) -> None:
        self.data, self.number, self.picture = data, number, picture
        self.samples, self.nodata, self.first_page = picture.samples, picture.nodata, data.starts[number]
        where = (
            f"[{picture.name}]" if picture.name else f" from page {self.first_page + 1}" * bool(data.picture.further)
        )
        self.name = data.job.source.name + where

    @cached_property
    def levels(self) -> Range:
        """Of all the pages together, so that no result depends on how they are grouped."""
        stated, samples = self.data.options.value_range, self.picture.samples
        if (given := stated or self.picture.declared_range) is None:
            levels = stack_range(self.picture, self.data.options.nodata + self.data.options.fill)
        else:
            levels = find_range(np.empty(0), given)
            levels = levels if stated else levels._replace(how="as the file declares")
        if stated and samples.dtype.kind in "iu":
            held = Range(np.iinfo(samples.dtype).min, np.iinfo(samples.dtype).max)
            if levels.low < held.low or levels.high > float(held.high):
                self.data.note([f"--range is {span_in_words(levels)}, but its samples hold only {span_in_words(held)}"])
        self.data.outcome.details.append(
            f"{self.name}: {self.picture.format}, {size_in_words(samples.shape)}, {samples.dtype}; "
            f"range {span_in_words(levels)} ({levels.how}); threads: {self.data.context.threads}"
        )
        return levels

    def blocks(self) -> list[slice]:
        least = _OWN_PER_CONTEXT * FRAME_CONTEXT if self.data.options.across_frames else 1
        return page_groups(self.samples.shape, least if self.data.streams else len(self.samples))

    def repair(self, samples: Samples, marks: Samples | None, *, estimate: bool) -> Generator[Block, None, None]:
        return self._repaired(self.data.options, samples, marks, estimate)

    def looks_clean(self) -> bool:
        own = self.data.options
        plain = Options(nodata=own.nodata, fill=own.fill)
        with contextlib.closing(self._repaired(plain, self.samples, None, False)) as blocks:
            return not any(block.result.damage for block in blocks)

    def marks(self, mask: Source) -> Samples:
        return Pages(self.samples.shape, np.dtype(bool), Mask(self, mask).over)

    def scorer(self, reference: Source | None) -> Scorer:
        read = (lambda rows: self.samples[rows]) if reference is None else Reference(self, reference).over
        latest: dict[int, np.ndarray] = {}

        def scores(rows: slice, samples: np.ndarray, all_scores: bool) -> dict[str, float]:
            nonlocal latest
            latest = latest if rows.start in latest else {rows.start: read(rows)}
            clean, peak = latest[rows.start], self.levels.peak
            errors = {"psnr": psnr(samples, clean, peak), "mse": mse(samples, clean)}
            return errors | ({"ssim": ssim(samples, clean, peak)} if all_scores else {})

        return scores

    def with_noise(self, density: float, seed: int, **how: str) -> Samples:
        """What one call of `add_noise` would give all the pages. Samples that have no data stay as they are."""
        from restore.image.noise import add_noise

        # Another seed for each part, or pages of one size would get the same noise.
        random: Any = np.random.default_rng(self.data.job.seed(seed + (self.first_page << 64)))
        states = {0: random.bit_generator.state}  # before each page, since groups may overlap

        def read(start: int, stop: int) -> np.ndarray:
            nonlocal states
            states = {page: state for page, state in states.items() if page >= start}
            random.bit_generator.state = states[start]
            clean, pages = self.picture.pages(slice(start, stop)), []
            for number, page in enumerate(clean.samples, start + 1):
                pages.append(add_noise(page[None], density, seed=random, value_range=self.levels, **how))
                states[number] = random.bit_generator.state
            noisy: np.ndarray = clean.with_samples(join(pages)).samples
            unread = no_reading(clean)
            return noisy if unread is None else np.where(unread, clean.samples, noisy)

        return Pages(self.samples.shape, self.samples.dtype, read)

    def as_written(self, rows: slice, samples: np.ndarray) -> np.ndarray:
        output = self.data.job.output
        if output is None or not (self.picture.bilevel or FORMATS[output.format].degrades):
            return samples
        return samples_as_written(self.picture.pages(rows).with_samples(samples), output.format)

    def preview(self, block: Block) -> Any:
        """Of the file's first page, upright."""
        from restore.report.html.previews import make_preview

        if self.first_page + block.rows.start:
            return None
        inked, result = self.picture.colour == "cmyk", block.result

        def shown(samples: np.ndarray) -> np.ndarray:
            return as_displayed(samples, self.picture.metadata.orientation)[0, ..., : 3 if inked else None]

        limits = (self.levels.high, self.levels.low) if inked else (self.levels.low, self.levels.high)
        after = block.before if result.image is None else self.as_written(block.rows, result.image)
        marks = None if result.mask is None else shown(result.mask)
        return make_preview(shown(block.before), shown(after), marks, result.history, limits)

    def changes(self, block: Block, after: np.ndarray) -> Iterator[Changes]:
        """A named array counts its own pages."""
        first = block.rows.start + (0 if self.picture.name else self.first_page)
        for page, band in row_chunks(after):
            rows, columns, channels = np.nonzero(differing(block.before[page, band], after[page, band]))
            rows += band.start
            at = np.full_like(rows, page), rows, columns, channels
            yield Changes(at, self.picture.name, first + page, rows, columns, channels)

    def _repaired(
        self, options: Options, samples: Samples, marks: Samples | None, estimate: bool
    ) -> Generator[Block, None, None]:
        """Small groups go side by side. Large ones take turns, and share their tiles among the threads."""
        groups, threads = self.blocks(), self.data.context.threads
        size = (groups[0].stop + 2 * FRAME_CONTEXT * options.across_frames) * math.prod(samples.shape[1:])
        side_by_side = threads if len(groups) >= threads and size <= HELD_SAMPLES else 1
        declared = () if self.nodata is None else (self.nodata,)
        options = replace(
            options, value_range=self.levels, nodata=options.nodata + declared, workers=threads // side_by_side
        )
        jobs = (self._read(rows, options, samples, marks, estimate) for rows in groups)
        return in_order(operator.call, jobs, side_by_side)

    def _read(
        self, rows: slice, options: Options, samples: Samples, marks: Samples | None, estimate: bool
    ) -> Callable[[], Block]:
        """Read a group with the frames that it is compared with, and give the computing to do."""
        pages = with_context(rows, len(samples)) if options.across_frames else rows
        stack, mask = samples[pages], None if marks is None else marks[pages]
        absent, first = _unread(self.picture, pages, mask), rows.start - pages.start
        earlier, later = self.data.job.neighbours if options.across_frames and marks is None else ((), ())
        if earlier or later:
            earlier, later = self._frames(earlier), self._frames(later)
            frames = [*earlier, (stack, absent), *later]
            stack, first = join([frame for frame, _ in frames]), len(earlier)
            if any(unread is not None for _, unread in frames):
                absent = join([np.zeros(frame.shape, bool) if unread is None else unread for frame, unread in frames])
        tables = self.picture.quantization if samples is self.samples else None  # added noise never went through JPEG
        origin = replace(self.picture.origin, absent=absent, quantization=tables)
        own = slice(first, first + rows.stop - rows.start)
        progress = partial(self._progress, rows) if options.workers == self.data.context.threads else None

        def compute() -> Block:
            how = {"mask": mask, "origin": origin, "estimate": estimate, "progress": progress, "own": own}
            return Block(rows, stack[own], repair_picture(stack, options, **how))  # type: ignore[arg-type]

        return compute

    def _frames(self, sources: Sequence[Source]) -> Any:
        """This part's frame in other files, each with its unread samples. A bad file fails only its own job."""
        frames = []
        for source in sources:
            with contextlib.suppress(RestoreError):
                other = self.data.open(source).parts()[self.number].pages(slice(1))
                frames.append((other.samples, no_reading(other)))
        return frames

    def _progress(self, rows: slice, done: int, total: int) -> None:
        self.data.tell_progress(self, rows.start + (rows.stop - rows.start) * done / total)


def _unread(picture: Picture, pages: slice, mask: np.ndarray | None) -> np.ndarray | None:
    """What the file marks as having no reading, and the colour that alpha hides, unless the user's mask names it."""
    absent = None if picture.absent is None else picture.absent[pages]
    if picture.alpha is not None and picture.colour in ("grey", "rgb"):
        hidden = picture.alpha[pages][..., :1] == 0
        if hidden.any() and not hidden.all():  # some programs leave an unused alpha at 0
            hidden = np.broadcast_to(hidden, (*hidden.shape[:3], picture.samples.shape[3]))
            hidden = hidden if mask is None else hidden & ~mask
            return hidden if absent is None else absent | hidden
    return absent


def write_target(picture: Picture, target: Target, context: Context) -> list[str]:
    """Return notices of what the format could not hold."""
    if target.path != STREAM:
        path = context.folder / target.path
        return write_picture(picture, path, target.format, workers=context.threads, overwrite=target.overwrite)
    with standard_output() as stream:
        return write_picture(picture, stream, target.format, workers=context.threads)
