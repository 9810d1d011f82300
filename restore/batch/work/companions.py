"""A mask or a reference, as its maker meant it, brought to the channels and the scale of its picture."""

from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from restore.batch.source import Source
from restore.batch.work.stack_range import size_in_words, span_in_words, stack_range
from restore.errors import RestoreError
from restore.formats.orientation import aligned_samples
from restore.formats.pages import Pages
from restore.formats.picture import Picture
from restore.formats.table import FORMATS
from restore.image.levels import Range, find_range, row_chunks

if TYPE_CHECKING:
    from restore.batch.work.pictures import PicturePart

_NEARLY_ALL = 0.95
_OTHER_DEPTH = 3  # peaks further apart than this factor belong to different bit depths
_COMPARED_SAMPLES = 10_000


class Mask:
    """Refuses a file of another size when it is made."""

    def __init__(self, part: "PicturePart", source: Source) -> None:
        self._part, self._source, self._file = part, source, _pages_for(part, source)
        shape, own = part.picture.samples.shape, self._file.samples.shape
        # One mask for many frames is a map of the sensor, whichever way the camera was held.
        self._on_sensor = part.data.job.in_batch and own[1:3] == shape[1:3]
        turned = own if self._on_sensor else _turned_shape(self._file, part.picture)
        if turned[1:3] != shape[1:3] or own[0] not in (1, shape[0]):
            raise _mismatch("mask", source, turned, part)

    def over(self, start: int, stop: int) -> np.ndarray:
        """True at the samples to fill in these pages."""
        file = self._file.pages(slice(start, stop) if len(self._file.samples) > 1 else slice(1))
        picture, channels = self._part.picture, self._part.samples.shape[3]
        file = replace(file, samples=_marks_of(file, channels))
        mask = file.samples if self._on_sensor else aligned_samples(file, picture)
        if mask.shape[3] not in (1, channels):
            if not (file.colour == "rgb" or channels == 1 or _is_grey(mask)):
                raise _mismatch("mask", self._source, (len(self._file.samples), *mask.shape[1:]), self._part)
            mask = mask.max(axis=3, keepdims=True)  # painted in colour
        if np.count_nonzero(mask) > _NEARLY_ALL * mask.size:
            advice = "It should be black at the good pixels."
            self._part.data.note([f"the mask {self._source.name} covers nearly everything. {advice}"])
        return np.broadcast_to(mask, (stop - start, *picture.samples.shape[1:]))


class Reference:
    """Refuses a file of another size when it is made."""

    def __init__(self, part: "PicturePart", source: Source) -> None:
        self._part, self._source, self._file = part, source, _pages_for(part, source)
        self._shape = _turned_shape(self._file, part.picture)
        if self._shape[:3] != part.picture.samples.shape[:3]:
            raise _mismatch("reference", source, self._shape, part)
        self._other_scale: Range | None = None

    def over(self, pages: slice) -> np.ndarray:
        """The clean original of these pages, in their shape and on their scale, which is settled by the first pages."""
        file, picture, levels = self._file, self._part.picture, self._part.levels
        clean = aligned_samples(file.pages(pages), picture)
        if clean.shape[3] != picture.samples.shape[3]:
            if not _is_grey(clean):
                raise _mismatch("reference", self._source, self._shape, self._part)
            clean = np.broadcast_to(clean[..., :1], (len(clean), *picture.samples.shape[1:]))
        if pages.start == 0:
            theirs = find_range(clean, file.declared_range) if file.declared_range else stack_range(file)
            if _needs_scaling(clean, theirs, picture.samples[pages], levels):
                self._other_scale = theirs
                spans = f"from {span_in_words(theirs)} to {span_in_words(levels)}"
                self._part.data.note([f"the reference was scaled {spans} for the scores"])
        return clean if self._other_scale is None else _rescaled(clean, self._other_scale, levels)


def first_pages(picture: Picture) -> list[int]:
    """The number of each part's first page, and then the count of all pages."""
    return list(accumulate((len(part.samples) for part in picture.parts()), initial=0))


def _pages_for(part: "PicturePart", source: Source) -> Picture:
    """The pages of a mask or reference that go with `part`, if it has one for each of the input's; else all."""
    file, count = part.data.open(source), len(part.picture.samples)
    starts = first_pages(file)
    at = bisect_right(starts, part.first_page) - 1
    if starts[-1] == part.data.all_pages and part.first_page + count <= starts[at + 1]:
        skipped = part.first_page - starts[at]

        def window(pages: Pages) -> Pages:
            shape = count, *pages.shape[1:]
            return Pages(shape, pages.dtype, lambda start, stop: pages[skipped + start : skipped + stop])

        return file.parts()[at].mapped(window)
    if file.further:
        raise RestoreError(f"the pages of {source.name} differ, and not as those of {part.data.job.source.name} do.")
    return file


def _turned_shape(file: Picture, picture: Picture) -> tuple[int, ...]:
    outline = replace(file, samples=np.broadcast_to(False, file.samples.shape))
    return aligned_samples(outline, picture).shape


def _mismatch(role: str, source: Source, shape: tuple[int, ...], part: "PicturePart") -> RestoreError:
    return RestoreError(
        f"the {role} {source.name} is {size_in_words(shape)}, but {part.name} is "
        f"{size_in_words(part.picture.samples.shape)}. Give a {role} of the same size."
    )


def _marks_of(mask: Picture, channels: int) -> np.ndarray:
    """True where a mask file is not black. On a transparent layer, true at the strokes, even at black ones."""
    marks = mask.samples > 127 if mask.lossy else mask.samples != 0
    if mask.negated:  # ImageJ and tifffile save masks so that the marks show black
        marks = mask.samples < (mask.declared_range or (0, np.iinfo(mask.samples.dtype).max))[1]
    if mask.alpha is None:
        return marks
    if FORMATS[str(mask.format)].alpha_is_guessed:  # an array's fourth channel is alpha only by convention
        return np.concatenate([marks, mask.alpha != 0], axis=3) if channels == 4 else marks
    painted = mask.alpha[..., :1] != 0
    if painted.all() or not painted.any():
        return marks
    return marks & painted if (marks & painted).any() else painted


def _is_grey(samples: np.ndarray) -> bool:
    return all(np.array_equal(samples[..., 0], samples[..., channel]) for channel in range(1, samples.shape[3]))


def _needs_scaling(clean: np.ndarray, source: Range, noisy: np.ndarray, target: Range) -> bool:
    """Whether a reference has another depth. A dark one only seems to, so scaling must also bring it closer."""
    if 1 / _OTHER_DEPTH < source.peak / target.peak < _OTHER_DEPTH:
        return False
    picks = np.random.default_rng(0).integers(clean.size, size=_COMPARED_SAMPLES)
    theirs, ours = (samples[np.unravel_index(picks, clean.shape)].astype(np.float64) for samples in (clean, noisy))
    sound = np.isfinite(theirs) & (ours > target.low) & (ours < target.high)
    if not sound.any():
        return clean.dtype != noisy.dtype
    theirs, ours = theirs[sound], ours[sound]
    return bool(np.median(abs(_mapped(theirs, source, target) - ours)) < np.median(abs(theirs - ours)))


def _rescaled(samples: np.ndarray, source: Range, target: Range) -> np.ndarray:
    scaled = np.empty(samples.shape, np.float32)
    for band in row_chunks(samples):
        scaled[band] = _mapped(samples[band].astype(np.float64), source, target)
    return scaled


def _mapped(values: np.ndarray, source: Range, target: Range) -> np.ndarray:
    return (values - source.low) * (target.peak / source.peak) + target.low
