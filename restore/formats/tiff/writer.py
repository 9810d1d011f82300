"""Write TIFF, page by page, in the source's layout and lossless compression where there was one."""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import starmap
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, FILETYPE, PHOTOMETRIC, FileHandle, TiffFile, TiffWriter

from restore.formats.exif import (
    ASCII,
    NESTED,
    ORIENTATION,
    RATIONAL,
    RESOLUTION_UNIT,
    SIGNED_RATIONAL,
    X_RESOLUTION,
    Y_RESOLUTION,
    Layout,
    Tag,
    exif_to_write,
    pack_directory,
    parse_exif,
)
from restore.formats.pages import page_groups
from restore.formats.picture import CannotHold, Picture, Resolution, row_bands
from restore.formats.tiff.page import GDAL_NODATA, blank_value, invert, recentre_chroma, with_holes
from restore.formats.tiff.tags import (
    COLOUR_MAP,
    DESCRIPTION,
    ENCODING,
    FAX_SCHEMES,
    ICC_PROFILE,
    XMP,
    MapPlacement,
    PageDetails,
    TiffDetails,
    has_companion,
    is_ome,
    is_one_of_set,
    naming_results,
)

_PHOTOMETRIC = {"rgb": PHOTOMETRIC.RGB, "cmyk": PHOTOMETRIC.SEPARATED, "lab": PHOTOMETRIC.CIELAB}
_PREDICTING = (COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.LZMA, COMPRESSION.ZSTD)
_FAST_LEVELS = {COMPRESSION.ADOBE_DEFLATE: {"level": 3}, COMPRESSION.LZMA: {"level": 1}}
_RESOLUTION = (X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT)
_CLASSIC_LIMIT = 2**32 - 2**25
_BYTE, _UNDEFINED = 1, 7


def write(picture: Picture, stream: BinaryIO, workers: int) -> list[str]:
    """`stream` must be empty, seekable and readable."""
    notices: list[str] = []
    parts = [(part, _details(part, notices)) for part in picture.parts()]
    first = parts[0][1]
    is_large = sum(starmap(_largest_size, parts)) > _CLASSIC_LIMIT
    if is_large and first.imagej and not (first.layout.big or first.bits or picture.further or picture.bilevel):
        _write_one_directory(picture, first, stream)
        return notices
    layout = first.layout._replace(big=first.layout.big or is_large)
    is_fax: list[bool] = []
    with _writer(stream, layout) as writer:
        tags = [_extra_tags(details, layout, writer) for _, details in parts]
        for (part, details), extra_tags in zip(parts, tags, strict=True):
            contiguous = details.contiguous and not details.bits and not picture.further
            for page, own, extra in zip(_single_pages(part), details.pages, extra_tags, strict=True):
                _write_page(writer, page, own, details, extratags=extra, contiguous=contiguous, maxworkers=workers)
                if own.masked:
                    _write_mask(writer, ~page.absent[0].all(axis=-1), own)
                is_fax += [_is_fax(part, own), *[False] * own.masked]
    if any(is_fax):
        _label_group4(stream, np.flatnonzero(is_fax).tolist())
    return notices


def _writer(stream: BinaryIO, layout: Layout) -> TiffWriter:
    named = FileHandle(stream, name="picture.tif", size=0)  # a temporary file has no name of its own
    return TiffWriter(named, bigtiff=layout.big, byteorder=layout.order, ome=False, shaped=False)


def _single_pages(picture: Picture) -> Iterator[Picture]:
    for group in map(picture.pages, page_groups(picture.samples.shape)):
        yield from (group.pages(slice(page, page + 1)) for page in range(len(group.samples)))


def _write_page(writer: TiffWriter, picture: Picture, page: PageDetails, details: TiffDetails, **options: Any) -> None:
    writer.write(
        **_encoding(picture, page, details),
        **_resolution(page.tags, details.layout, picture.metadata.resolution),
        **options,
        software=False,
        metadata=None,
        buffersize=1 << 22,
    )


def _write_mask(writer: TiffWriter, valid: np.ndarray, page: PageDetails) -> None:
    kind: dict[str, Any] = {"subfiletype": FILETYPE.MASK, "photometric": PHOTOMETRIC.MASK, "tile": _valid_tile(page)}
    writer.write(valid, **kind, compression=COMPRESSION.ADOBE_DEFLATE, software=False, metadata=None)


def _write_one_directory(picture: Picture, details: TiffDetails, stream: BinaryIO) -> None:
    """ImageJ does not open BigTIFF. Its own way past 4 GB is a plain first page, and then the others' bare samples."""
    layout, pages = details.layout, _single_pages(picture)
    plain = replace(details.pages[0], compression=COMPRESSION.NONE, tile=None, planar=False, holes=False)
    with _writer(stream, layout) as writer:
        (tags,) = _extra_tags(replace(details, pages=(plain,)), layout, writer)
        _write_page(writer, next(pages), plain, details, extratags=tags)
    stream.seek(0, io.SEEK_END)
    for page in pages:
        pixels = _stored_pixels(page, plain, None)
        stream.write(np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(layout.order)).data)


def _details(picture: Picture, notices: list[str]) -> TiffDetails:
    native, result_name = picture.metadata.native, picture.metadata.result_name
    details = native if isinstance(native, TiffDetails) else _translated(picture)
    if picture.declared_range is None:
        details = replace(details, bits=None)
    first, *later = details.pages
    described = next((tag for tag in first.tags if is_ome(tag) and is_one_of_set(tag.value)), None)
    if described is None or result_name is None:
        return details
    notices.append(
        "its OME companion file names the inputs; copy it beside the results, and correct any names that changed"
        if has_companion(described.value)
        else "it is one file of an OME set, and now names the results of the others; restore them all in the same way"
    )
    renamed = described._replace(value=naming_results(described.value, result_name))
    first = replace(first, tags=tuple(renamed if tag is described else tag for tag in first.tags))
    return replace(details, pages=(first, *later))


def _translated(picture: Picture) -> TiffDetails:
    """The tags for a picture from another format."""
    metadata = picture.metadata
    exif, layout = parse_exif(exif_to_write(metadata))
    if isinstance(placement := metadata.placement, MapPlacement):  # of a mask, whose only EXIF is its orientation
        layout = placement.layout._replace(big=False)
        exif = (layout.short(ORIENTATION, metadata.orientation), *placement.tags)
    described = [tag.value.strip(b"\0 ") for tag in exif if tag.code == DESCRIPTION] + [metadata.comment or b""]
    blocks = [
        Tag(ICC_PROFILE, _UNDEFINED, metadata.icc_profile or b""),
        Tag(XMP, _BYTE, metadata.xmp or b""),
        Tag(DESCRIPTION, ASCII, b"\n".join(filter(None, described))),
        Tag(GDAL_NODATA, ASCII, b"" if picture.nodata is None else b"%.17g" % picture.nodata),
    ]
    blocks = [tag for tag in blocks if tag.value]
    superseded = ENCODING | {ICC_PROFILE, XMP, DESCRIPTION, *(_RESOLUTION if metadata.resolution else ())}
    first = PageDetails((*(tag for tag in exif if tag.code not in superseded), *blocks))
    later = PageDetails(tuple(tag for tag in first.tags if tag.code in (ICC_PROFILE, ORIENTATION, GDAL_NODATA)))
    return TiffDetails(layout, (first, *[later] * (len(picture.samples) - 1)))


def _largest_size(picture: Picture, details: TiffDetails) -> float:
    size = picture.samples.nbytes + (0 if picture.alpha is None else picture.alpha.nbytes)
    growth = 1.0 if all(page.compression == COMPRESSION.NONE for page in details.pages) else 1.5  # LZW on noise
    tags = sum(512 + sum(len(tag.value) for tag in page.tags) for page in details.pages)
    return growth * size + tags


def _extra_tags(details: TiffDetails, layout: Layout, writer: TiffWriter) -> list[list[Any]]:
    """Each page's tags for tifffile, which in one block copies to later pages those not marked as written once."""
    repeated = {tag.code for tag in details.pages[-1].tags}
    apart = (*_RESOLUTION, COLOUR_MAP) if details.pages[0].lookup_table else _RESOLUTION
    pages = [[tag for tag in page.tags if tag.code not in apart] for page in details.pages]
    return [[(*_extra_tag(tag, layout, writer), tag.code not in repeated) for tag in tags] for tags in pages]


def _extra_tag(tag: Tag, layout: Layout, writer: TiffWriter) -> tuple[Any, ...]:
    """`tag` as tifffile's code, type, count and value. A nested directory is written at once, before any page."""
    if tag.code in NESTED:
        offset = writer.filehandle.tell()
        writer.filehandle.write(pack_directory(tag.children, offset, layout))
        return NESTED[tag.code], layout.offset_type, 1, offset  # by name; tifffile refuses these by number
    if tag.type in (RATIONAL, SIGNED_RATIONAL):
        numbers = layout.numbers(tag)
        return tag.code, tag.type, len(numbers) // 2, numbers
    return tag.code, tag.type, None, tag.value


def _resolution(tags: tuple[Tag, ...], layout: Layout, fallback: Resolution | None) -> dict[str, Any]:
    x, y, unit = (layout.lookup(tags, code) for code in _RESOLUTION)
    if len(x) == len(y) == 2 and min(x + y) > 0:
        return {"resolution": (x, y), "resolutionunit": unit[0] if unit and unit[0] in range(1, 6) else 2}
    if fallback is None:
        return {}
    return {"resolution": (fallback.x, fallback.y), "resolutionunit": 2 if fallback.absolute else 1}


def _encoding(picture: Picture, page: PageDetails, details: TiffDetails) -> dict[str, Any]:
    """The arguments of `TiffWriter.write` that give one page's samples and say how to store them."""
    if details.bits and picture.samples.max() >= 2**details.bits:
        raise CannotHold(f"its samples have {details.bits} bits. Give a --range that they can hold.")
    pixels = _stored_pixels(picture, page, details.bits)
    grey = PHOTOMETRIC.MINISWHITE if page.min_is_white else PHOTOMETRIC.MINISBLACK
    options: dict[str, Any] = {"photometric": _PHOTOMETRIC.get(picture.colour, grey)}
    if page.lookup_table:
        table = details.layout.lookup(page.tags, COLOUR_MAP) or details.layout.lookup(details.pages[0].tags, COLOUR_MAP)
        colours = np.array(table, np.uint16).reshape(3, -1)
        unused = max(256**pixels.itemsize - colours.shape[1], 0)  # indices of fewer bits have become bytes
        options = {"photometric": PHOTOMETRIC.PALETTE, "colormap": np.pad(colours, ((0, 0), (0, unused)))}
    if _is_fax(picture, page):
        return options | _group4(pixels[..., 0])
    options |= {"data": _arranged(pixels, page), "tile": _valid_tile(page), "bitspersample": details.bits}
    if pixels.shape[-1] > 1:
        options["planarconfig"] = "separate" if page.planar else "contig"
        options["extrasamples"] = _extra_samples(picture, details)
    if details.bits:  # tifffile packs bits only in plain strips
        return options | {"tile": None}
    if not page.holes:
        return options | _compression(page, pixels.dtype)
    is_lerc = page.compression == COMPRESSION.LERC
    options |= {"compression": page.compression} if is_lerc else _compression(page, pixels.dtype)
    blank = blank_value(picture.nodata, page.compression, pixels.dtype)
    absent = picture.absent[0][..., np.arange(pixels.shape[-1]).clip(max=picture.samples.shape[-1] - 1)]
    absent &= np.isnan(pixels) if np.isnan(blank) else pixels == blank  # --fill may have given some a value
    if is_lerc:  # which takes no NaN
        options["data"] = _arranged(np.where(absent, 0, pixels), page)
    return with_holes(options | {"rowsperstrip": page.strip_rows or None}, absent, details.layout.order)


def _arranged(pixels: np.ndarray, page: PageDetails) -> np.ndarray:
    return pixels[..., 0] if pixels.shape[-1] == 1 else np.moveaxis(pixels, -1, 0) if page.planar else pixels


def _stored_pixels(picture: Picture, page: PageDetails, bits: int | None) -> np.ndarray:
    pixels = picture.pixels(0)
    if picture.bilevel and picture.alpha is None:
        return pixels == 0 if page.min_is_white else pixels != 0
    if page.min_is_white or picture.colour == "lab":
        pixels = pixels.copy()
    if page.min_is_white:
        invert(pixels[..., : picture.samples.shape[-1]], bits or 8 * pixels.itemsize)
    if picture.colour == "lab":
        recentre_chroma(pixels)
    return pixels


def _valid_tile(page: PageDetails) -> tuple[int, int] | None:
    return page.tile if page.tile and not any(side % 16 for side in page.tile) else None


def _extra_samples(picture: Picture, details: TiffDetails) -> list[int]:
    bands = picture.samples.shape[-1] - 1 if picture.colour == "bands" else 0
    count = bands + (0 if picture.alpha is None else picture.alpha.shape[-1])
    if len(details.extra_samples) == count:
        return list(details.extra_samples)
    return [EXTRASAMPLE.UNSPECIFIED if index < bands else EXTRASAMPLE.UNASSALPHA for index in range(count)]


def _compression(page: PageDetails, dtype: np.dtype) -> dict[str, Any]:
    """The source's scheme if it is lossless and widely read, else Deflate."""
    if page.compression in (COMPRESSION.NONE, COMPRESSION.PACKBITS):
        return {"compression": page.compression}
    is_kept = page.compression in _PREDICTING
    scheme = COMPRESSION(page.compression) if is_kept else COMPRESSION.ADOBE_DEFLATE
    # Not every reader undoes the floating-point predictor, so only a source that had it gets it.
    helps = page.predictor == 3 if dtype.kind == "f" else page.predictor != 1 or not is_kept
    can_predict = dtype.kind == "f" or (dtype.kind in "iu" and dtype.itemsize <= 4)
    return {"compression": scheme, "compressionargs": _FAST_LEVELS.get(scheme), "predictor": helps and can_predict}


def _is_fax(picture: Picture, page: PageDetails) -> bool:
    return picture.bilevel and page.compression in FAX_SCHEMES


def _group4(bits: np.ndarray) -> dict[str, Any]:
    """CCITT Group 4 strips, each taken from a file that libtiff makes.

    tifffile neither encodes nor accepts them, so they pass as LZW until `_label_group4` corrects the tag.
    """
    bands = row_bands(bits[np.newaxis, ..., np.newaxis], 1 << 25)

    def strips() -> Iterator[bytes]:
        for rows in bands:
            content = imagecodecs.tiff_encode(bits[rows], compression="ccittfax4", rowsperstrip=len(bits))
            with TiffFile(io.BytesIO(content)) as file:
                (offset,), (size,) = file.pages.first.dataoffsets, file.pages.first.databytecounts
            yield bytes(content[offset : offset + size])

    layout = {"shape": bits.shape, "dtype": bool, "rowsperstrip": bands[0].stop}
    return layout | {"data": strips(), "compression": COMPRESSION.LZW}


def _label_group4(stream: BinaryIO, pages: list[int]) -> None:
    with TiffFile(stream, name="picture.tif", offset=0, is_scanimage=False) as file:
        for index in pages:
            file.pages[index].aspage().tags["Compression"].overwrite(COMPRESSION.CCITTFAX4)
