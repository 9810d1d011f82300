"""Read PNG: libpng decodes the samples, and the metadata comes from the chunks."""

import io
import struct
import zlib
from dataclasses import replace

import imagecodecs
import numpy as np

from restore.errors import RestoreError
from restore.formats.exif import JPEG_PREFIX, orientation_in, parse_exif
from restore.formats.picture import Header, Input, Metadata, Picture, Resolution, colour_of, split_alpha
from restore.formats.png.animation import read_animation
from restore.formats.png.chunks import (
    GREY,
    HAS_ALPHA,
    XMP_KEYWORD,
    Chunk,
    ImageHeader,
    PngDetails,
    chunks_before_samples,
    split_chunks,
)

_LIBPNG_LONGEST_SIDE = 1_000_000
_LARGEST_METADATA = 1 << 26
# Written anew, or tied to the old encoding.
_NOT_COPIED = {b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"acTL", b"fcTL", b"fdAT", b"hIST", b"iDOT", b"eXIf"}
# Chunks that stay true when samples change, and their names for a user who loses them. Hints to viewers have none.
_KNOWN = {
    **dict.fromkeys([b"tEXt", b"zTXt", b"iTXt"], "PNG text"),
    **dict.fromkeys([b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI"], "PNG gamma and colour space"),
    **dict.fromkeys([b"sCAL", b"pCAL", b"oFFs"], "PNG calibration"),
    **dict.fromkeys([b"iCCP", b"pHYs", b"sRGB", b"sBIT", b"bKGD", b"sPLT", b"sTER", b"tIME"], ""),
}


def inspect(file: Input) -> Header:
    chunks = list(chunks_before_samples(file.stream))
    header = ImageHeader.parse(chunks[0])
    found = dict(chunks)
    pages = int.from_bytes(found[b"acTL"][:4]) if b"acTL" in found else 1
    dtype = np.dtype(np.uint16 if header.depth == 16 else np.uint8)
    has_alpha = bool(header.colour_type & HAS_ALPHA) or b"tRNS" in found
    return Header("png", pages, header.height, header.width, header.channels, dtype, int(has_alpha))


def read(file: Input) -> Picture:
    stream = file.stream
    expected = inspect(file)
    expected.check_size(file.max_pixels)
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    content = stream.read(size)
    chunks, damaged = _sound_chunks(content)
    header = ImageHeader.parse(chunks[0])
    metadata = _metadata(header, chunks, damaged)
    if any(chunk.kind == b"acTL" for chunk in chunks):
        pixels, metadata = read_animation(chunks, expected, metadata)
    else:
        pixels = _decode(content, header, expected)[np.newaxis]
    samples, alpha = split_alpha(pixels, header.channels)
    bilevel = (header.depth, header.colour_type) == (1, GREY)
    return Picture(samples, colour_of(header.channels), alpha, bilevel=bilevel, format="png", metadata=metadata)


def _sound_chunks(content: bytes) -> tuple[list[Chunk], list[bytes]]:
    """The chunks whose checksum holds, and the kinds of the others."""
    sound, damaged = [], []
    for chunk, is_sound in split_chunks(content):
        if is_sound:
            sound.append(chunk)
        elif chunk.kind[:1].islower() and chunk.kind not in (b"tRNS", b"acTL", b"fcTL", b"fdAT"):
            damaged.append(chunk.kind)
        else:
            raise ValueError(f"wrong checksum in chunk {_label(chunk.kind)}")
    return sound, damaged


def _decode(content: bytes, header: ImageHeader, expected: Header) -> np.ndarray:
    if max(header.width, header.height) <= _LIBPNG_LONGEST_SIDE:
        return np.atleast_3d(imagecodecs.png_decode(content))
    if header.depth == 16 and (expected.channels > 1 or expected.extra_channels):  # Pillow would cut it to 8 bits
        raise RestoreError("16-bit PNG with colour or alpha is read up to a million pixels a side. Use TIFF.")
    from PIL.PngImagePlugin import PngImageFile

    mode = ("RGB" if expected.channels == 3 else "L") + "A" * expected.extra_channels
    image = PngImageFile(io.BytesIO(content))
    return np.atleast_3d(np.array(image if header.depth == 16 else image.convert(mode), expected.dtype))


def _metadata(header: ImageHeader, chunks: list[Chunk], damaged: list[bytes]) -> Metadata:
    found = {kind: bytes(data) for kind, data in chunks if kind not in (b"IDAT", b"fdAT")}
    ancillary = [Chunk(kind, bytes(data)) for kind, data in chunks if kind not in _NOT_COPIED]
    # The format forbids copying an unknown chunk that ends in a capital once the samples have changed.
    copied = tuple(chunk for chunk in ancillary if chunk.kind in _KNOWN or chunk.kind[3:].islower())
    outdated = {chunk.kind for chunk in ancillary} - {chunk.kind for chunk in copied}
    notices = [f"the PNG chunk {_label(kind)} is damaged and was dropped" for kind in damaged]
    notices += [f"the PNG chunk {_label(kind)} describes the old samples and was dropped" for kind in sorted(outdated)]
    xmp = next((chunk for chunk in copied if chunk.kind == b"iTXt" and _is_xmp(chunk)), None)
    names = [_KNOWN.get(chunk.kind, f"PNG chunk {_label(chunk.kind)}") for chunk in copied if chunk is not xmp]
    exif = found[b"eXIf"].removeprefix(JPEG_PREFIX) if b"eXIf" in found else None
    metadata = Metadata(
        icc_profile=_inflate(found[b"iCCP"].partition(b"\0")[2][1:]) if b"iCCP" in found else None,
        resolution=_resolution(found.get(b"pHYs", b"")),
        exif=exif,
        orientation=orientation_in(*parse_exif(exif)),
        native=PngDetails(header, found.get(b"PLTE", b""), found.get(b"tRNS", b""), copied),
        native_names=tuple(dict.fromkeys(filter(None, names))),
        notices=tuple(notices),
    )
    return metadata if xmp is None else replace(metadata, xmp=_xmp(bytes(xmp.data)))


def _is_xmp(chunk: Chunk) -> bool:
    return chunk.data[: len(XMP_KEYWORD)] == XMP_KEYWORD


def _xmp(data: bytes) -> bytes | None:
    fields = data[len(XMP_KEYWORD) :]
    text = fields[2:].split(b"\0", 2)[-1]  # after the language and the translated keyword
    return _inflate(text) if fields.startswith(b"\1") else text


def _inflate(data: bytes) -> bytes | None:
    inflater = zlib.decompressobj()
    try:
        inflated = inflater.decompress(data, _LARGEST_METADATA)
    except zlib.error:
        return None
    return inflated if inflater.eof else None


def _resolution(data: bytes) -> Resolution | None:
    if len(data) != 9:
        return None
    x, y, in_metres = struct.unpack(">IIB", data)
    return Resolution.of_metric(x, y) if in_metres else Resolution.of(x, y, None)


def _label(kind: bytes) -> str:
    return kind.decode() if kind.isalpha() else kind.hex()
