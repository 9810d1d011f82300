"""Samples that a TIFF does not store: the tiles or strips left out of a sparse file, and those that LERC masks."""

import io
import itertools
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PLANARCONFIG, TiffFile, TiffPage, imwrite

GDAL_NODATA = 42113

_Place = tuple[slice, slice, slice]


def declared_nodata(page: TiffPage) -> float | None:
    """The value in GDAL's tag, as the samples' type holds it."""
    try:
        value = float(str(page.tags.valueof(GDAL_NODATA)).replace(",", "."))
    except ValueError:
        return None
    if page.dtype is None or page.dtype.kind != "f":
        return value if value.is_integer() else None
    largest = float(np.finfo(page.dtype).max)  # which, written with few digits, is rounded past itself
    return float(page.dtype.type(min(max(value, -largest), largest))) if math.isfinite(value) else value


def has_holes(page: TiffPage, stream: BinaryIO) -> bool:
    return page.imagedepth == 1 and not page.is_contiguous and next(_holes(page, stream), None) is not None


def holes_of(page: TiffPage, stream: BinaryIO) -> np.ndarray:
    """True at the samples that are not stored, as (height, width, samples per pixel)."""
    absent = np.zeros((page.imagelength, page.imagewidth, page.samplesperpixel), bool)
    for place, valid in _holes(page, stream):
        height, width, _ = absent[place].shape
        absent[place] = True if valid is None else ~valid[:height, :width]
    return absent


def blank_value(nodata: float | None, compression: int, dtype: np.dtype) -> float:
    """What stands in a hole, by GDAL's custom."""
    if nodata is not None and (dtype.kind == "f" or np.iinfo(dtype).min <= nodata <= np.iinfo(dtype).max):
        return nodata
    return math.nan if compression == COMPRESSION.LERC and dtype.kind == "f" else 0


def with_holes(options: dict[str, Any], absent: np.ndarray, byteorder: Any) -> dict[str, Any]:
    """The arguments of `TiffWriter.write` for one page, changed so that its `absent` samples stay unstored."""
    data = options["data"]
    if options["compression"] == COMPRESSION.NONE and not options["tile"]:  # tifffile cannot skip plain strips
        options = options | {"compression": COMPRESSION.ADOBE_DEFLATE}
    whole = io.BytesIO()
    imwrite(whole, byteorder=byteorder, bigtiff=True, metadata=None, maxworkers=1, **options)
    whole.seek(0)
    with TiffFile(whole) as file:
        page = file.pages.first
        segments = [
            _without(absent[place], segment, page)
            for place, segment in zip(_places(page), _segments(page, whole), strict=True)
        ]
    return options | {"data": iter(segments), "shape": data.shape, "dtype": data.dtype}


def _without(absent: np.ndarray, segment: bytes, page: TiffPage) -> bytes:
    if absent.all():
        return b""
    if page.compression != COMPRESSION.LERC or not absent.any():
        return segment
    samples = imagecodecs.lerc_decode(segment)
    valid = np.zeros(samples.shape[:2], bool)
    valid[: len(absent), : absent.shape[1]] = ~absent.all(axis=2)
    return bytes(imagecodecs.lerc_encode(samples, level=0.0, masks=valid))


def _holes(page: TiffPage, stream: BinaryIO) -> Iterator[tuple[_Place, np.ndarray | None]]:
    """The tiles or strips with holes, each with its valid pixels if it has any."""
    if page.compression != COMPRESSION.LERC:
        yield from ((place, None) for place, size in zip(_places(page), page.databytecounts, strict=False) if not size)
        return
    for place, segment in zip(_places(page), _segments(page, stream), strict=False):
        if not segment:
            yield place, None
        elif (valid := imagecodecs.lerc_decode(segment, masks=True)[1]) is not None and not valid.all():
            yield place, np.moveaxis(valid.reshape(-1, *valid.shape[-2:]), 0, -1)


def _segments(page: TiffPage, stream: BinaryIO) -> Iterator[bytes]:
    for offset, size in zip(page.dataoffsets, page.databytecounts, strict=False):
        stream.seek(offset)
        yield stream.read(size)


def _places(page: TiffPage) -> Iterator[_Place]:
    """The rows, columns and channels of each tile or strip, in the file's order."""
    rows, columns = (page.tilelength, page.tilewidth) if page.is_tiled else (page.rowsperstrip, page.imagewidth)
    depth = 1 if page.planarconfig == PLANARCONFIG.SEPARATE else page.samplesperpixel
    for first, top, left in itertools.product(
        range(0, page.samplesperpixel, depth), range(0, page.imagelength, rows), range(0, page.imagewidth, columns)
    ):
        yield np.s_[top : top + rows, left : left + columns, first : first + depth]
