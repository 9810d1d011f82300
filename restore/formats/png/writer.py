"""Write PNG. The Up filter and libdeflate's fastest level take less time than libpng at any setting."""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

import imagecodecs
import numpy as np

from restore.formats.exif import exif_to_write
from restore.formats.picture import Metadata, Picture, row_bands
from restore.formats.png.reader import (
    FRAME_CONTROL,
    GREY,
    HAS_ALPHA,
    PALETTE,
    RGB,
    SIGNATURE,
    XMP_KEYWORD,
    Chunk,
    ImageHeader,
    PngDetails,
)
from restore.formats.text import decode_text

_UP_FILTER = 2
_CHUNK_BYTES = 1 << 20


def write(picture: Picture, stream: BinaryIO, workers: int) -> None:
    metadata = picture.metadata
    details = metadata.native if isinstance(metadata.native, PngDetails) else None
    key = _colour_key(picture, details)
    header = _header(picture, has_alpha=picture.alpha is not None and key is None)
    chunks = [header.chunk(), *(_copied(details, header) if details else _translated(metadata))]
    if key is not None:
        chunks.append(Chunk(b"tRNS", _pack_colour(key, header)))
    if exif := exif_to_write(metadata):
        chunks.append(Chunk(b"eXIf", exif))
    stream.write(SIGNATURE)
    for chunk in itertools.chain(chunks, _image_chunks(picture, header), [Chunk(b"IEND", b"")]):
        chunk.write_to(stream)


def _header(picture: Picture, has_alpha: bool) -> ImageHeader:
    _, height, width, channels = picture.samples.shape
    colour_type = (RGB if channels == 3 else GREY) | (HAS_ALPHA if has_alpha else 0)
    depth = 1 if picture.bilevel and colour_type == GREY else 8 * picture.samples.itemsize
    return ImageHeader(width, height, depth, colour_type)


def _colour_key(picture: Picture, details: PngDetails | None) -> list[int] | None:
    """The source's transparent colour, if it still marks exactly the transparent pixels."""
    if details is None or picture.alpha is None or details.header.colour_type not in (GREY, RGB):
        return None
    key = _unpack_colour(details.transparency, details)
    if key is None:
        return None
    opaque = np.iinfo(picture.alpha.dtype).max
    for page, rows in itertools.product(range(len(picture.samples)), row_bands(picture.samples)):
        keyed = (picture.samples[page, rows] == key).all(axis=-1, keepdims=True)
        if not np.array_equal(picture.alpha[page, rows], np.where(keyed, 0, opaque)):
            return None
    return key


def _unpack_colour(data: bytes | memoryview, details: PngDetails) -> list[int] | None:
    """The colour in a tRNS or bKGD chunk, on the scale of the decoded samples."""
    header = details.header
    if header.colour_type == PALETTE:
        start = 3 * int.from_bytes(data)
        return list(details.palette[start : start + 3]) or None
    if len(data) != 2 * header.channels:
        return None
    top = 2**header.depth - 1
    return [(value & top) * max(1, 255 // top) for value in struct.unpack(f">{header.channels}H", data)]


def _pack_colour(colour: list[int], header: ImageHeader) -> bytes:
    return b"".join((value // 255 if header.depth == 1 else value).to_bytes(2) for value in colour)


def _copied(details: PngDetails, header: ImageHeader) -> Iterator[Chunk]:
    """The source's chunks, with those that depend on the depth or colour type brought up to date."""
    for kind, data in details.chunks:
        if kind == b"sBIT":
            alpha_depth = bytes([header.depth]) if header.colour_type & HAS_ALPHA else b""
            yield Chunk(kind, (bytes(data) + alpha_depth)[: header.channels + len(alpha_depth)])
        elif kind != b"bKGD":
            yield Chunk(kind, data)
        elif colour := _unpack_colour(data, details):
            yield Chunk(kind, _pack_colour(colour, header))


def _translated(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc_profile:
        yield Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile))
    if metadata.resolution:
        yield Chunk(b"pHYs", struct.pack(">IIB", *metadata.resolution.per_metre(), metadata.resolution.absolute))
    if metadata.xmp:
        yield Chunk(b"iTXt", XMP_KEYWORD + bytes(4) + metadata.xmp)
    if metadata.comment:
        text = decode_text(metadata.comment).replace("\0", "").encode()
        yield Chunk(b"tEXt", b"Comment\0" + text) if text.isascii() else Chunk(b"iTXt", b"Comment" + bytes(5) + text)


def _image_chunks(picture: Picture, header: ImageHeader) -> Iterator[Chunk]:
    durations, sequence = picture.metadata.durations, itertools.count()
    if durations:
        yield Chunk(b"acTL", struct.pack(">II", len(durations), picture.metadata.plays))
    for page in range(len(picture.samples)):
        if durations:
            frame = next(sequence), header.width, header.height, 0, 0, *_delay(durations[page]), 0, 0
            yield Chunk(b"fcTL", FRAME_CONTROL.pack(*frame))
        deflated = memoryview(imagecodecs.deflate_encode(_filtered(picture, page, header), level=1))  # type: ignore[arg-type]
        for data in (deflated[at : at + _CHUNK_BYTES] for at in range(0, len(deflated), _CHUNK_BYTES)):
            yield Chunk(b"fdAT", next(sequence).to_bytes(4) + data) if page else Chunk(b"IDAT", data)


def _delay(milliseconds: float) -> tuple[int, int]:
    """Seconds, as a fraction of 16-bit numbers."""
    seconds = Fraction(min(milliseconds / 1000, 65535))
    return seconds.limit_denominator(65535 // max(math.ceil(seconds), 1)).as_integer_ratio()


def _filtered(picture: Picture, page: int, header: ImageHeader) -> np.ndarray:
    """Each row as its filter's number, and then its bytes less those of the row above."""
    above = np.zeros_like(_scanlines(picture, page, header, slice(1))[0])
    filtered = np.empty((header.height, 1 + len(above)), np.uint8)
    filtered[:, 0] = _UP_FILTER
    for rows in row_bands(picture.samples):
        lines = _scanlines(picture, page, header, rows)
        filtered[rows.start, 1:] = lines[0] - above
        np.subtract(lines[1:], lines[:-1], out=filtered[rows][1:, 1:])
        above = lines[-1]
    return filtered


def _scanlines(picture: Picture, page: int, header: ImageHeader, rows: slice) -> np.ndarray:
    pixels = picture.pixels(page, rows) if header.colour_type & HAS_ALPHA else picture.samples[page, rows]
    if header.depth == 1:
        return np.packbits(pixels[..., 0], axis=1)
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).reshape(len(pixels), -1).view(np.uint8)
