"""One directory of a TIFF: what its samples mean, their decoding by tifffile, and their holes.

Holes are samples that are not stored: the tiles or strips left out of a sparse file, and those that LERC masks.
"""

import io
import itertools
import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG, TiffFile, TiffPage, imwrite

from restore.errors import RestoreError
from restore.formats.orientation import as_stored
from restore.formats.picture import Colour
from restore.formats.table import TO_TIFF
from restore.formats.tiff.tags import GEOREFERENCING

_COLOURS: dict[int, tuple[Colour, int]] = {
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.MASK: ("grey", 1),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.YCBCR: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
    PHOTOMETRIC.CIELAB: ("lab", 3),
}
_OF_A_MAP = (*GEOREFERENCING, 42112, 42113)  # with GDAL's metadata and no-data
JPEG_SCHEMES = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_DEFINE_TABLES, _START_OF_SCAN = 0xDB, 0xDA
# Along the anti-diagonals, in alternating directions.
_ZIGZAG = sorted(range(64), key=lambda at: (sum(divmod(at, 8)), at if sum(divmod(at, 8)) % 2 else -at))
GDAL_NODATA = 42113

_Place = tuple[slice, slice, slice]


def colour_model(page: TiffPage) -> tuple[Colour, int]:
    """The meaning and number of the channels to restore."""
    if is_palette(page):
        return ("grey", 1) if _palette(page).shape[1] == 1 else ("rgb", 3)
    if has_lookup_table(page):
        return "grey", 1
    if page.photometric not in _COLOURS:
        name = getattr(page.photometric, "name", page.photometric)
        advice = TO_TIFF if name in ("CFA", "LINEAR_RAW") else "Convert it to grey or RGB first."
        raise RestoreError(f"its colour model ({name}) is not supported. {advice}")
    colour, channels = _COLOURS[page.photometric]
    is_multispectral = colour == "grey" and page.samplesperpixel > 1 and not any(page.extrasamples)
    if is_multispectral or page.samplesperpixel < channels:
        return ("bands", page.samplesperpixel) if page.samplesperpixel > 1 else ("grey", 1)
    return colour, channels


def extra_channels(page: TiffPage, channels: int) -> int:
    return page.samplesperpixel - (1 if is_palette(page) else channels)


def is_palette(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.PALETTE and not has_lookup_table(page)


def has_lookup_table(page: TiffPage) -> bool:
    """Whether the indices are the data, and a palette is only a way to show them: ImageJ's and OME's measurements,
    and a map's class codes."""
    first = page.parent.pages.first
    is_measured = bits_of(page) >= 8 and (first.is_imagej or first.is_ome)
    return page.photometric == PHOTOMETRIC.PALETTE and (is_measured or any(code in first.tags for code in _OF_A_MAP))


def is_georeferenced(page: TiffPage) -> bool:
    return any(code in page.parent.pages.first.tags for code in GEOREFERENCING)


def is_stretched(page: TiffPage) -> bool:
    """Whether it has so few bits that they become 8 exactly."""
    return bits_of(page) in (1, 2, 4) and page.photometric != PHOTOMETRIC.PALETTE


def is_min_white(page: TiffPage) -> bool:
    # tifffile reports a missing tag as min-is-white, which is the custom for faxes alone.
    return page.photometric == PHOTOMETRIC.MINISWHITE and (262 in page.tags or page.bitspersample == 1)


def bits_of(page: TiffPage) -> int:
    return page.bitspersample if isinstance(page.bitspersample, int) else 8  # tifffile widens RGB 5-6-5


def _palette(page: TiffPage) -> np.ndarray:
    """One row for each index, with a single column if all are grey."""
    if page.colormap is None:
        raise ValueError("its palette is missing")
    colours = page.colormap.T
    if bits_of(page) <= 8:  # some writers store 8-bit colours unscaled
        colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
    return colours[:, :1] if page.iccprofile is None and (colours == colours[:, :1]).all() else colours


def dtype_of(page: TiffPage) -> np.dtype:
    if page.dtype is None or page.dtype.kind not in "buif":
        raise RestoreError("its samples are not integers or real numbers of a supported size. Convert them first.")
    return np.dtype(np.uint8) if page.dtype.kind == "b" else page.dtype.newbyteorder("=")


def stored_pixels(page: TiffPage, stream: BinaryIO) -> np.ndarray:
    """The page's samples as (depth, height, width, channels)."""
    ends = [offset + size for offset, size in zip(page.dataoffsets, page.databytecounts, strict=False)]
    if not page.is_contiguous and (len(ends) < math.prod(page.chunked) or max(ends) > page.parent.filehandle.size):
        raise EOFError
    is_jpeg = page.compression in JPEG_SCHEMES and page.planarconfig == PLANARCONFIG.CONTIG
    if page.photometric == PHOTOMETRIC.YCBCR and (not is_jpeg or page.compression == COMPRESSION.OJPEG):
        return _converted_by_libtiff(page, stream)
    planes = page.asarray(squeeze=False, maxworkers=1)
    return planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)


def _converted_by_libtiff(page: TiffPage, stream: BinaryIO) -> np.ndarray:
    """YCbCr as RGB, which tifffile manages only inside JPEG. libtiff also mirrors by the orientation; undo that."""
    stream.seek(0)
    rgba = imagecodecs.tiff_decode(stream.read(), index=page.index, asrgb=True)
    mirroring = 1 + (page.tags.valueof("Orientation", 1) - 1) % 4
    return as_stored(rgba[np.newaxis, ..., : page.samplesperpixel], mirroring)


def normalised(pixels: np.ndarray, page: TiffPage) -> np.ndarray:
    """Expand a palette, stretch fewer than 8 bits where that is exact, and make higher mean brighter."""
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8)
    if is_palette(page):
        colours = _palette(page)[pixels[..., 0]]
        return np.concatenate([colours, pixels[..., 1:]], axis=-1) if pixels.shape[-1] > 1 else colours
    pixels = np.require(pixels, dtype_of(page), "W")
    colour, channels = colour_model(page)
    if is_min_white(page):
        invert(pixels[..., :channels], bits_of(page))
    if is_stretched(page):
        pixels *= 255 // (2 ** bits_of(page) - 1)
    if colour == "lab":
        recentre_chroma(pixels)
    return pixels


def packed_bits(page: TiffPage) -> int | None:
    dtype, bits = dtype_of(page), bits_of(page)
    is_packed = dtype.kind == "u" and bits not in (1, 2, 4, 8 * dtype.itemsize)
    return bits if is_packed and page.photometric != PHOTOMETRIC.PALETTE else None


def quantization_of(page: TiffPage, stream: BinaryIO) -> list[np.ndarray] | None:
    if page.compression != COMPRESSION.JPEG:
        return None
    stream.seek(page.dataoffsets[0])
    return quantization_tables(page.jpegtables or b"") or quantization_tables(stream.read(4096))


def invert(samples: np.ndarray, bits: int) -> None:
    """Between min-is-white and min-is-black. Floats have no white to count from, and stay as they are."""
    if samples.dtype.kind != "f":
        samples ^= samples.dtype.type(2**bits - 1 if samples.dtype.kind == "u" else -1)


def recentre_chroma(pixels: np.ndarray) -> None:
    """Between L*a*b*'s signed a and b and unsigned ones, in which neutral colours are neighbours."""
    if pixels.dtype.kind == "u":
        pixels[..., 1:3] ^= pixels.dtype.type(1 << (8 * pixels.itemsize - 1))


def quantization_tables(content: bytes) -> list[np.ndarray] | None:
    """The 8×8 tables in natural order, by their number, so luma first. None if `content` has none."""
    tables: dict[int, np.ndarray] = {}
    position = 2
    while position + 4 <= len(content) and content[position] == 0xFF and content[position + 1] != _START_OF_SCAN:
        end = position + 2 + int.from_bytes(content[position + 2 : position + 4])
        if content[position + 1] == _DEFINE_TABLES:
            tables |= _parse(content[position + 4 : end])
        position = end
    return [tables[number] for number in sorted(tables)] or None


def _parse(segment: bytes) -> dict[int, np.ndarray]:
    tables = {}
    while segment:
        is_wide, number = divmod(segment[0], 16)
        steps = np.frombuffer(segment, ">u2" if is_wide else "u1", count=64, offset=1)
        table = np.empty(64, np.int64)
        table[_ZIGZAG] = steps
        tables[number] = table.reshape(8, 8)
        segment = segment[1 + steps.nbytes :]
    return tables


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
