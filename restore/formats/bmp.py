"""BMP. Pillow codes the samples; the version 5 header, with alpha and an ICC profile, is handled here."""

import io
import struct
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.BmpImagePlugin import BmpImageFile

from restore.errors import RestoreError
from restore.formats.picture import (
    METRES_PER_INCH,
    CannotHold,
    Header,
    Input,
    Metadata,
    Picture,
    Resolution,
    colour_of,
    split_alpha,
)
from restore.formats.pillow_images import decode, to_image
from restore.origin import Origin

_FILE_HEADER = struct.Struct("<2sI4xI")
"""Signature, size of the file and offset of the samples."""
_INFO_SIZE = 40
_VERSION_5 = struct.Struct("<4I4s48x3I4x")
"""What version 5 adds: channel masks, colour space, rendering intent, and the profile's offset and size."""
_BGRA_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)
_EMBEDDED, _SRGB = b"DEBM", b"BGRs"
_BIT_FIELDS, _ALPHA_BIT_FIELDS, _PERCEPTUAL = 3, 6, 4
_BITS_AT, _COLOURS_AT = 28, 46
"""Where the file gives its bits per pixel, and the size of its palette."""


def inspect(file: Input) -> Header:
    return _header(_open(file.stream))


def read(file: Input) -> Picture:
    stream = file.stream
    image = _open(stream)
    header = _header(image)
    header.check_size(file.max_pixels)
    pixels, _ = decode(image, _mode(image))
    samples, alpha = split_alpha(pixels, header.channels)
    x, y = (round(dpi / METRES_PER_INCH) for dpi in image.info.get("dpi", (0, 0)))
    metadata = Metadata(icc_profile=_profile(stream), resolution=Resolution.of_metric(x, y))
    is_bilevel = image.mode == "1" or _greys(image) in ([0, 255], [255, 0])
    origin = Origin(palette=image.mode == "P" and not _greys(image))
    return Picture(
        samples, colour_of(header.channels), alpha, bilevel=is_bilevel, format="bmp", origin=origin, metadata=metadata
    )


def write(picture: Picture, stream: BinaryIO, workers: int) -> None:
    metadata = picture.metadata
    image = to_image(picture)
    if picture.bilevel and image.mode == "L":
        image = image.convert("1", dither=Image.Dither.NONE)
    if (image.width * len(image.mode) + 3) * image.height >= 2**32 - 2**25:
        raise CannotHold("BMP cannot hold more than 4 GB. Write a .tif file instead.")
    per_metre = metadata.resolution.per_metre() if metadata.resolution else (0, 0)
    encoded = io.BytesIO()
    image.save(encoded, "BMP", dpi=[pixels * METRES_PER_INCH for pixels in per_metre])
    if picture.alpha is None and not metadata.icc_profile:
        stream.write(encoded.getbuffer())
    else:
        stream.writelines(_as_version_5(encoded.getbuffer(), picture.alpha is not None, metadata.icc_profile or b""))


def _open(stream: BinaryIO) -> Image.Image:
    """Pillow takes a black-and-white palette to mean 1 bit and a grey ramp to mean 8, whatever the header says.

    Where that is wrong, it is shown a tinted palette, and the tint is taken out again.
    """
    try:
        image = BmpImageFile(stream)
    except OSError:
        if (widened := _widened(stream)) is None:
            raise
        return _open(io.BytesIO(widened))
    stream.seek(_FILE_HEADER.size)
    info_size, old_bits, bits = struct.unpack("<I6xH2xH", stream.read(16))
    if image.mode not in ("1", "L") or (old_bits if info_size == 12 else bits) == (1 if image.mode == "1" else 8):
        return image
    stream.seek(0)
    content = bytearray(stream.read())
    content[_FILE_HEADER.size + info_size] = 1
    image = BmpImageFile(io.BytesIO(content))
    if image.palette is not None:
        image.palette.palette = b"\0" + bytes(image.palette.palette[1:])
    return image


def _widened(stream: BinaryIO) -> bytes | None:
    """For what Pillow does not decode: 2 bits as a file of 8, and any bit fields as BGRA. None for other files."""
    stream.seek(0)
    content = stream.read()
    offset, info_size, width, height, bits, compression = struct.unpack_from("<10x2I2i2xHI", content)
    has_fields = compression in (_BIT_FIELDS, _ALPHA_BIT_FIELDS) and bits in (16, 32)
    if info_size < _INFO_SIZE or width <= 0 or not (has_fields or (bits, compression) == (2, 0)):
        return None
    stride = (width * bits + 31) // 32 * 4
    if offset + stride * abs(height) > len(content):
        raise EOFError
    rows = np.frombuffer(content, np.uint8, stride * abs(height), offset).reshape(-1, stride)
    start = bytearray(content[:offset])
    if not has_fields:
        indices = (rows[..., np.newaxis] >> np.array([6, 4, 2, 0], np.uint8) & 3).reshape(len(rows), -1)
        struct.pack_into("<H", start, _BITS_AT, 8)
        struct.pack_into("<I", start, _COLOURS_AT, struct.unpack_from("<I", start, _COLOURS_AT)[0] or 4)
        return bytes(start) + indices[:, : -(-width // 4) * 4].tobytes()
    has_alpha = compression == _ALPHA_BIT_FIELDS or info_size >= _INFO_SIZE + 16
    masks = struct.unpack_from("<4I" if has_alpha else "<3I", content, _FILE_HEADER.size + _INFO_SIZE)
    words = rows.view(f"<u{bits // 8}")[:, :width].astype(np.uint32)
    pixels = np.zeros_like(words, "<u4")
    for mask, place in zip(masks, _BGRA_MASKS, strict=False):
        if mask.bit_count() > 8:
            raise RestoreError(
                "its channels have more than 8 bits, which is not read in BMP. Convert it to PNG or TIFF."
            )
        pixels |= np.rint((words & mask) * (255 / max(mask, 1))).astype(np.uint32) * (place & -place)
    start = start[: _FILE_HEADER.size + _INFO_SIZE]
    _FILE_HEADER.pack_into(start, 0, b"BM", len(start) + pixels.nbytes, len(start))
    struct.pack_into("<HI", start, _BITS_AT, 32, 0)
    struct.pack_into("<I", start, _COLOURS_AT, 0)
    return b"".join(_as_version_5(memoryview(start + pixels.tobytes()), any(masks[3:]), b""))


def _as_version_5(content: memoryview, has_alpha: bool, profile: bytes) -> list[bytes | bytearray | memoryview]:
    """The parts of a file like `content`, which has the 40-byte header."""
    signature, size, offset = _FILE_HEADER.unpack_from(content)
    size, offset = size + _VERSION_5.size, offset + _VERSION_5.size
    info = bytearray(content[_FILE_HEADER.size :][:_INFO_SIZE])
    struct.pack_into("<I", info, 0, _INFO_SIZE + _VERSION_5.size)
    if has_alpha:
        struct.pack_into("<I", info, 16, _BIT_FIELDS)
    space, profile_offset = (_EMBEDDED, size - _FILE_HEADER.size) if profile else (_SRGB, 0)
    added = _VERSION_5.pack(*_BGRA_MASKS, space, _PERCEPTUAL, profile_offset, len(profile))
    rest = content[_FILE_HEADER.size + _INFO_SIZE :]
    return [_FILE_HEADER.pack(signature, size + len(profile), offset), info, added, rest, profile]


def _profile(stream: BinaryIO) -> bytes | None:
    end = stream.seek(0, io.SEEK_END)
    stream.seek(_FILE_HEADER.size)
    header = stream.read(_INFO_SIZE + _VERSION_5.size)
    if int.from_bytes(header[:4], "little") != _INFO_SIZE + _VERSION_5.size:
        return None
    *_, space, _, offset, size = _VERSION_5.unpack_from(header, _INFO_SIZE)
    stream.seek(_FILE_HEADER.size + offset)
    return stream.read(size) if space == _EMBEDDED and 0 < size <= end - stream.tell() else None


def _greys(image: Image.Image) -> list[int] | None:
    """The palette's levels, if it has nothing but greys."""
    if image.mode != "P" or image.palette is None:
        return None
    entries = np.frombuffer(bytes(image.palette.palette), np.uint8).reshape(-1, len(image.palette.rawmode or "RGB"))
    return entries[:, 0].tolist() if (entries[:, :3] == entries[:, :1]).all() else None


def _mode(image: Image.Image) -> str:
    if image.mode in ("1", "L") or _greys(image):
        return "L"
    return "RGBA" if image.mode == "RGBA" else "RGB"


def _header(image: Image.Image) -> Header:
    mode = _mode(image)
    return Header("bmp", 1, image.height, image.width, min(len(mode), 3), np.dtype(np.uint8), int(mode == "RGBA"))
