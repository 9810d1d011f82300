"""Read TIFF, a few pages at a time. The tags are copied as they are."""

from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import cast

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TiffFile, TiffPage

from restore.errors import RestoreError
from restore.formats.exif import Layout, read_directory
from restore.formats.pages import Pages, Samples, join, page_groups
from restore.formats.picture import Header, Input, Picture, read_array, split_alpha
from restore.formats.table import TO_TIFF
from restore.formats.tiff.page import (
    JPEG_SCHEMES,
    bits_of,
    blank_value,
    colour_model,
    declared_nodata,
    dtype_of,
    extra_channels,
    has_holes,
    has_lookup_table,
    holes_of,
    is_georeferenced,
    is_min_white,
    is_palette,
    is_stretched,
    normalised,
    packed_bits,
    quantization_of,
    stored_pixels,
)
from restore.formats.tiff.tags import FAX_SCHEMES, PageDetails, TiffDetails, is_one_of_set, lasting_tags, metadata_of
from restore.origin import Origin

_LONGEST_PADDING = 16  # bytes with which writers align what follows the samples


@dataclass
class _Run:
    """Consecutive pages of one size and type. Only the first is kept parsed, since a stack may have 100,000."""

    first: TiffPage
    directories: list[int] = field(default_factory=list)
    unlisted: int = 0
    """The number of pages, if the first directory stands for them all."""


def inspect(file: Input) -> Header:
    return _Reader(file).header


def read(file: Input) -> Picture:
    reader = _Reader(file)
    reader.header.check_size(file.max_pixels)
    return Picture.joined([reader.picture(run) for run in reader.runs])


class _Reader:
    def __init__(self, file: Input) -> None:
        self._stream = file.stream
        # Without these tifffile would open an OME set's other files, and guess ScanImage's pages.
        opened = TiffFile(file.stream, name="picture.tif", offset=0, is_ome=False, is_scanimage=False)
        self._file = file.resources.enter_context(opened)
        self._notices: list[str] = []
        self._masks: dict[int, int] = {}  # the directory of each page's mask
        self.runs = self._find_runs()
        pages = (index for run in self.runs for index in run.directories)
        self._kept = [at for index in pages for at in (index, self._masks.get(index)) if at is not None]
        self.header = Header.joined([_header(run) for run in self.runs])
        self._directory = lru_cache(1)(self._decode_page)  # for the alpha channel, and for the pages of a volume

    def picture(self, run: _Run) -> Picture:
        header, first = _header(run), run.first
        shape = header.pages, header.height, header.width, header.channels + header.extra_channels
        samples, alpha = split_alpha(Pages(shape, header.dtype, partial(self._decode, run)), header.channels)
        details, dropped = self._details(run)
        has_absent = any(page.holes or page.masked for page in details.pages)
        return Picture(
            samples,
            colour_model(first)[0],
            alpha,
            premultiplied=first.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,),
            bilevel=first.bitspersample == 1 and shape[-1] == 1 and is_stretched(first),
            negated=is_min_white(first) and header.dtype.kind == "u" and first.compression not in FAX_SCHEMES,
            declared_range=_declared_range(first, samples),
            nodata=declared_nodata(first) if _is_as_stored(first) else None,
            absent=Pages(samples.shape, np.dtype(bool), partial(self._absent, run)) if has_absent else None,
            format="tiff",
            lossy=first.compression in JPEG_SCHEMES,
            quantization=quantization_of(first, self._stream),
            origin=Origin(georeferenced=is_georeferenced(first), palette=_has_classes(first)),
            metadata=metadata_of(details, self._notices + dropped),
        )

    def _page(self, index: int) -> TiffPage:
        return self._file.pages[index].aspage()

    def _find_runs(self) -> list[_Run]:
        """The pages that are pictures in their own right."""
        count = _count_directories(self._file)
        first = self._page(0)
        # The files of a set point to each other's directories by number, so none may go.
        keeps_all = first.is_ome and is_one_of_set(first.description.encode())
        runs: list[_Run]
        for is_fallback in (False, True):
            runs, dropped, last_kind = [], 0, None
            for index in range(count):
                page = self._page(index)
                is_main = page.shape == first.shape if is_fallback else not (page.is_reduced or page.is_mask)
                if not (is_main or keeps_all):
                    if runs and _is_mask_of(page, runs[-1].first) and runs[-1].directories[-1] not in self._masks:
                        self._masks[runs[-1].directories[-1]] = index
                    else:
                        dropped += 1
                    continue
                if (kind := _kind(page)) != last_kind:
                    runs.append(_Run(page))
                runs[-1].directories.append(index)
                dropped, last_kind = dropped + len(page.subifds or ()), kind
            if runs:
                break
            if first.subifds:
                raise RestoreError(f"it holds only a preview, as a camera's raw file does. {TO_TIFF}")
        runs[0].unlisted = self._unlisted_stack(runs[0])
        if runs[0].unlisted and len(runs) > 1:
            raise RestoreError(
                f"it declares a stack of {runs[0].unlisted} pages, but its pages differ. Split it with tiffsplit."
            )
        if dropped:
            self._notices.append(f"{dropped} thumbnail or pyramid page{'s were' if dropped > 1 else ' was'} dropped")
        if any(_header(run).extra_channels > sum(map(bool, run.first.extrasamples)) for run in runs):
            self._notices.append("the channels after the colour channels were copied, not restored")
        return runs

    def _unlisted_stack(self, run: _Run) -> int:
        """The number of pages where the first stands for all, as in large ImageJ and in MetaMorph stacks; else 0."""
        file, first, listed = self._file, run.first, len(run.directories)
        count = 0
        if file.is_imagej:
            count = int((file.imagej_metadata or {}).get("images", 0))
        elif listed == 1 and (file.is_stk or "truncated" in first.description) and file.series[0].is_truncated:
            count = file.series[0].size // first.size
        if count <= listed or not first.is_contiguous:
            return 0
        room, rest = divmod(file.filehandle.size - first.dataoffsets[0], first.nbytes)
        last_tag = max(first.offset, *(tag.valueoffset for tag in first.tags))
        ends_in_samples = len(file.pages) == 1 and last_tag < first.dataoffsets[0]
        if room <= listed and not (ends_in_samples and rest > _LONGEST_PADDING) and room:
            # Pages were taken out of a stack by a tool that left the description as it was, or else it was cut there.
            self._notices.append(f"it declares {count} pages but holds {listed}; if it was cut short, copy it again")
            return 0
        if room < count:
            raise ValueError(f"it holds fewer than the {count} pages that it declares")
        return count

    def _decode(self, run: _Run, start: int, stop: int) -> np.ndarray:
        first, depth = run.first, run.first.imagedepth
        if run.unlisted:
            offset, dtype = (
                first.dataoffsets[0] + start * first.nbytes,
                dtype_of(first).newbyteorder(self._file.byteorder),
            )
            stored = read_array(self._stream, offset, (stop - start) * first.size, dtype)
            return normalised(stored.reshape(stop - start, first.imagelength, first.imagewidth, -1), first)
        pixels = join([self._directory(index) for index in run.directories[start // depth : -(-stop // depth)]])
        return pixels[start % depth :][: stop - start]

    def _decode_page(self, index: int) -> np.ndarray:
        page = self._page(index)
        pixels = normalised(stored_pixels(page, self._stream), page)
        if _is_as_stored(page) and has_holes(page, self._stream):
            pixels[0, holes_of(page, self._stream)] = blank_value(declared_nodata(page), page.compression, pixels.dtype)
        return pixels

    def _absent(self, run: _Run, start: int, stop: int) -> np.ndarray:
        pages, channels = [], colour_model(run.first)[1]
        for index in run.directories[start:stop]:
            pages.append(holes_of(self._page(index), self._stream)[..., :channels])
            if index in self._masks:
                pages[-1] |= ~stored_pixels(self._page(self._masks[index]), self._stream)[0].any(axis=-1, keepdims=True)
        return np.stack(pages)

    def _details(self, run: _Run) -> tuple[TiffDetails, list[str]]:
        file, first = self._file, run.first
        layout, pages = Layout(file.byteorder, file.is_bigtiff), _header(run).pages
        notices: list[str] = []
        kept: list[PageDetails] = []
        is_one_block = True
        for at, page in enumerate(map(self._page, run.directories)):
            is_expanded = is_palette(page) or (is_stretched(page) and bits_of(page) > 1)
            tags, dropped = lasting_tags(read_directory(self._stream, page.offset, layout), is_expanded, self._kept)
            notices += dropped
            details = PageDetails(
                tags,
                page.compression,
                page.predictor,
                is_min_white(page),
                planar=page.planarconfig == PLANARCONFIG.SEPARATE,
                tile=(page.tilelength, page.tilewidth) if page.is_tiled else None,
                strip_rows=page.rowsperstrip,
                holes=_is_as_stored(page) and has_holes(page, self._stream),
                lookup_table=has_lookup_table(page),
                masked=page.index in self._masks,
            )
            unlisted = (pages if len(run.directories) == 1 else page.imagedepth) - 1
            kept += [kept[-1] if kept and kept[-1] == details else details, *[replace(details, tags=())] * unlisted]
            is_in_line = page.is_contiguous and page.dataoffsets[0] == first.dataoffsets[0] + at * first.nbytes
            is_one_block &= is_in_line and not (page.is_tiled or details.masked)
        kept += [kept[-1]] * (pages - len(kept))
        contiguous = is_one_block and (file.is_imagej or _repeats_first(kept))
        extra_samples = tuple(first.extrasamples)
        return TiffDetails(layout, tuple(kept), packed_bits(first), extra_samples, contiguous, file.is_imagej), notices


def _count_directories(file: TiffFile) -> int:
    """tifffile stops without an error at a link to a page that is cut off."""
    if not (count := len(file.pages)):
        raise EOFError
    file.filehandle.seek(cast(int, file.pages.next_page_offset))
    link = file.filehandle.read(file.tiff.offsetsize)
    following = int.from_bytes(link, "little" if file.byteorder == "<" else "big")
    if following and all(page.offset != following for page in file.pages):
        raise ValueError(f"the pages after page {count} are missing")
    return count


def _is_mask_of(mask: TiffPage, page: TiffPage) -> bool:
    sides, own = ((each.imagedepth, each.imagelength, each.imagewidth) for each in (mask, page))
    return mask.is_mask and not mask.is_reduced and sides == own and page.imagedepth == 1


def _has_classes(page: TiffPage) -> bool:
    """A microscope's colour table only tints its measurements."""
    first = page.parent.pages.first
    return page.photometric == PHOTOMETRIC.PALETTE and not (
        has_lookup_table(page) and (first.is_imagej or first.is_ome)
    )


def _kind(page: TiffPage) -> tuple[object, ...]:
    """What pages must share to be read as one array."""
    samples = bits_of(page), dtype_of(page), colour_model(page), page.samplesperpixel, is_palette(page)
    return page.imagewidth, page.imagelength, page.imagedepth, *samples, page.extrasamples


def _header(run: _Run) -> Header:
    first = run.first
    _, channels = colour_model(first)
    count = run.unlisted or len(run.directories) * first.imagedepth
    size, extra = (first.imagelength, first.imagewidth), extra_channels(first, channels)
    return Header("tiff", count, *size, channels, dtype_of(first), extra, at_once=first.imagedepth)


def _is_as_stored(page: TiffPage) -> bool:
    """Whether the samples are given with the very values that the file holds."""
    is_changed = (
        is_palette(page)
        or is_min_white(page)
        or is_stretched(page)
        or packed_bits(page) in range(8)
        or colour_model(page)[0] == "lab"
    )
    return not is_changed


def _declared_range(page: TiffPage, samples: Samples) -> tuple[int, int] | None:
    if bits := packed_bits(page):
        return 0, 2**bits - 1
    if is_min_white(page) and samples.dtype == np.uint16:
        # A radiograph's 12 bits lie at the top of the 16 once inverted, where nobody would look for pepper.
        darkest = min(int(samples[group].min()) for group in page_groups(samples.shape))
        if 65535 - darkest in (1023, 4095, 16383):
            return darkest, 65535
    return None


def _repeats_first(pages: list[PageDetails]) -> bool:
    """Whether the later pages are all alike and add nothing to the first."""
    first, last = pages[0], pages[-1]
    is_subset = set(last.tags) <= set(first.tags) and replace(last, tags=first.tags) == first
    return is_subset and all(page == last for page in pages[1:])
