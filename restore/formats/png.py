"""PNG and animated PNG.

libpng decodes the samples, and the metadata and the animation come from the chunks. For writing, the Up filter and
libdeflate's fastest level take less time than libpng at any setting.
"""

import io
import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import BinaryIO, NamedTuple, Self

import imagecodecs
import numpy as np

from restore.errors import RestoreError
from restore.formats.exif import JPEG_PREFIX, exif_to_write, orientation_in, parse_exif
from restore.formats.picture import Header, Input, Metadata, Picture, Resolution, colour_of, row_bands, split_alpha
from restore.formats.text import decode_text
from restore.origin import Origin

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, HAS_ALPHA = 0, 2, 3, 4
"""Colour types; the last is a flag."""
XMP_KEYWORD = b"XML:com.adobe.xmp\0"
FRAME_CONTROL = struct.Struct(">5I2H2B")
"""Sequence number, width, height, left, top, delay as a fraction, disposal and blending."""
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
_DISPOSE_TO_CLEAR, _DISPOSE_TO_PREVIOUS = 1, 2
_BLEND_OVER = 1
_UP_FILTER = 2
_CHUNK_BYTES = 1 << 20


class Chunk(NamedTuple):
    kind: bytes
    data: bytes | memoryview

    def write_to(self, stream: BinaryIO) -> None:
        stream.write(struct.pack(">I4s", len(self.data), self.kind))
        stream.write(self.data)
        stream.write(struct.pack(">I", self.checksum()))

    def checksum(self) -> int:
        return zlib.crc32(self.data, zlib.crc32(self.kind))


class ImageHeader(NamedTuple):
    """The IHDR chunk."""

    width: int
    height: int
    depth: int
    colour_type: int
    interlaced: int = 0

    @classmethod
    def parse(cls, chunk: Chunk) -> Self:
        if chunk.kind != b"IHDR" or len(chunk.data) != 13:
            raise ValueError("it has no header")
        return cls(*struct.unpack(">IIBBxxB", chunk.data))

    def chunk(self) -> Chunk:
        return Chunk(b"IHDR", struct.pack(">IIBBxxB", *self))

    @property
    def channels(self) -> int:
        """Of colour, once a palette is expanded."""
        return 3 if self.colour_type & RGB else 1


@dataclass(frozen=True)
class PngDetails:
    """What only a PNG can take over from a PNG."""

    header: ImageHeader
    palette: bytes
    transparency: bytes
    """The tRNS chunk: a colour key, or the palette's alpha."""
    chunks: tuple[Chunk, ...]
    """Ancillary chunks that stay valid when samples change."""


def _chunks_before_samples(stream: BinaryIO) -> Iterator[Chunk]:
    """The chunks up to the image data. Only the first bytes of each are read."""
    stream.seek(len(SIGNATURE))
    while len(start := stream.read(8)) == 8:
        size, kind = struct.unpack(">I4s", start)
        if kind == b"IDAT":
            return
        data = stream.read(min(size, 16))
        yield Chunk(kind, data)
        stream.seek(size - len(data) + 4, io.SEEK_CUR)
    raise EOFError


def _split_chunks(content: bytes) -> Iterator[tuple[Chunk, bool]]:
    """Each chunk of a file, as a view, and whether its checksum holds. IDAT's is left to the decoder."""
    if not content.startswith(SIGNATURE):
        raise RestoreError("its line endings were changed, as by a transfer in text mode. Copy it again as binary.")
    view, position, kind = memoryview(content), len(SIGNATURE), b""
    while kind != b"IEND":
        if position == len(content):  # decoding will show whether more than the end mark is missing
            return
        size = int.from_bytes(view[position : position + 4])
        kind, end = bytes(view[position + 4 : position + 8]), position + 8 + size
        if end + 4 > len(content):
            raise EOFError
        chunk = Chunk(kind, view[position + 8 : end])
        yield chunk, kind == b"IDAT" or chunk.checksum() == int.from_bytes(view[end : end + 4])
        position = end + 4


def inspect(file: Input) -> Header:
    chunks = list(_chunks_before_samples(file.stream))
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
        pixels, metadata = _read_animation(chunks, expected, metadata)
    else:
        pixels = _decode(content, header, expected)[np.newaxis]
    samples, alpha = split_alpha(pixels, header.channels)
    bilevel = (header.depth, header.colour_type) == (1, GREY)
    origin = Origin(palette=header.colour_type == PALETTE)
    return Picture(
        samples, colour_of(header.channels), alpha, bilevel=bilevel, format="png", origin=origin, metadata=metadata
    )


def _sound_chunks(content: bytes) -> tuple[list[Chunk], list[bytes]]:
    """The chunks whose checksum holds, and the kinds of the others."""
    sound, damaged = [], []
    for chunk, is_sound in _split_chunks(content):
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


@dataclass
class _Frame:
    control: tuple[int, ...]
    data: list[Chunk] = field(default_factory=list)


def _read_animation(chunks: list[Chunk], expected: Header, metadata: Metadata) -> tuple[np.ndarray, Metadata]:
    """Every frame as it is displayed, and `metadata` with the timing."""
    frames, has_poster = _split_frames(chunks)
    if len(frames) != expected.pages:
        raise ValueError(f"it holds {len(frames)} of {expected.pages} frames")
    shape = expected.height, expected.width, expected.channels + expected.extra_channels
    pages, canvas = np.empty((len(frames), *shape), expected.dtype), np.zeros(shape, expected.dtype)
    shared = [chunk for chunk in chunks if chunk.kind in (b"PLTE", b"tRNS")]
    durations = []
    for page, frame in zip(pages, frames, strict=True):
        _, width, height, left, top, delay, ticks, disposal, blending = frame.control
        if left + width > expected.width or top + height > expected.height:
            raise ValueError("a frame lies outside the picture")
        region = np.s_[top : top + height, left : left + width]
        patch = _decode_frame(ImageHeader.parse(chunks[0])._replace(width=width, height=height), shared + frame.data)
        page[:] = canvas
        page[region] = _over(patch, canvas[region]) if blending == _BLEND_OVER and expected.extra_channels else patch
        if disposal != _DISPOSE_TO_PREVIOUS:
            canvas[region] = 0 if disposal == _DISPOSE_TO_CLEAR else page[region]
        durations.append(1000 * delay / (ticks or 100))
    plays = next(int.from_bytes(data[4:]) for kind, data in chunks if kind == b"acTL")
    poster = ("the still picture for viewers without animation was replaced by the first frame",) * has_poster
    return pages, replace(metadata, durations=tuple(durations), plays=plays, notices=metadata.notices + poster)


def _split_frames(chunks: list[Chunk]) -> tuple[list[_Frame], bool]:
    """The frames, and whether there is a still picture that is not one of them."""
    frames: list[_Frame] = []
    has_poster = False
    for kind, data in chunks:
        if kind == b"fcTL":
            frames.append(_Frame(FRAME_CONTROL.unpack(data)))
        elif kind == b"IDAT" and not frames:
            has_poster = True
        elif kind in (b"IDAT", b"fdAT"):
            frames[-1].data.append(Chunk(b"IDAT", data[4:] if kind == b"fdAT" else data))
    return frames, has_poster


def _decode_frame(header: ImageHeader, chunks: list[Chunk]) -> np.ndarray:
    still = io.BytesIO()
    still.write(SIGNATURE)
    for chunk in (header.chunk(), *chunks, Chunk(b"IEND", b"")):
        chunk.write_to(still)
    return np.atleast_3d(imagecodecs.png_decode(still.getvalue()))


def _over(front: np.ndarray, back: np.ndarray) -> np.ndarray:
    """Porter and Duff's "over", on colours that are not premultiplied."""
    opaque = np.iinfo(front.dtype).max
    front_weight = front[..., -1:] / opaque
    back_weight = back[..., -1:] / opaque * (1 - front_weight)
    weight = front_weight + back_weight
    mixed = (front * front_weight + back * back_weight) / np.where(weight > 0, weight, 1)
    mixed[..., -1:] = weight * opaque
    return np.rint(mixed).astype(front.dtype)


def write(picture: Picture, stream: BinaryIO, workers: int) -> None:
    metadata = picture.metadata
    details = metadata.native if isinstance(metadata.native, PngDetails) else None
    key = _colour_key(picture, details)
    header = _image_header(picture, has_alpha=picture.alpha is not None and key is None)
    chunks = [header.chunk(), *(_copied(details, header) if details else _translated(metadata))]
    if key is not None:
        chunks.append(Chunk(b"tRNS", _pack_colour(key, header)))
    if exif := exif_to_write(metadata):
        chunks.append(Chunk(b"eXIf", exif))
    stream.write(SIGNATURE)
    for chunk in itertools.chain(chunks, _image_chunks(picture, header), [Chunk(b"IEND", b"")]):
        chunk.write_to(stream)


def _image_header(picture: Picture, has_alpha: bool) -> ImageHeader:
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
