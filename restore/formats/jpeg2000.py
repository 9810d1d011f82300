"""JPEG 2000, as a JP2 file or a bare codestream, through OpenJPEG. It is always written losslessly."""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from restore.errors import RestoreError
from restore.formats.picture import Colour, Header, Input, Metadata, Picture, colour_of, from_bits, split_alpha
from restore.origin import Origin

_CODESTREAM, _CODING_STYLE = b"\xff\x4f\xff\x51", b"\xff\x52"
_SIZES = struct.Struct(">8x4I16xH")
"""The right, bottom, left and top edge, and the number of components, each of which then has three bytes."""
_CMYK, _SYCC = 12, 18  # enumerated colour spaces
_BY_PROFILE = (2, 3)  # ways to give the colour space
_GEOTIFF, _XMP = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03"), bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_STRUCTURAL = (b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"rreq")


class Box(NamedTuple):
    """The unit of JP2, JPEG XL and AVIF files."""

    kind: bytes
    data: bytes

    def packed(self) -> bytes:
        size = 8 + len(self.data)
        return (
            size.to_bytes(4) + self.kind if size < 1 << 32 else b"\0\0\0\1" + self.kind + (size + 8).to_bytes(8)
        ) + self.data


class _Details(NamedTuple):
    boxes: list[Box]
    """All of the source's, if they still describe the samples as they were decoded."""
    bits: int


def boxes_in(content: bytes) -> Iterator[Box]:
    at = 0
    while at + 8 <= len(content):
        (size, kind), header = struct.unpack_from(">I4s", content, at), 8
        if size == 1:
            size, header = int.from_bytes(content[at + 8 : at + 16]), 16
        end = at + size if size else len(content)
        if not at + header <= end <= len(content):
            raise EOFError
        yield Box(kind, content[at + header : end])
        at = end


def inspect(file: Input) -> Header:
    return _File(file.stream.read()).header


def read(file: Input) -> Picture:
    content = file.stream.read()
    source = _File(content)
    source.header.check_size(file.max_pixels)
    pixels = np.atleast_3d(imagecodecs.jpeg2k_decode(content, planar=False))[np.newaxis]
    is_bilevel = source.bits == pixels.shape[-1] == 1
    is_narrow = 1 < source.bits < 8 * pixels.itemsize and pixels.dtype.kind == "u"
    samples, alpha = split_alpha(from_bits(pixels) if is_bilevel else pixels, source.header.channels)
    uuids = {box.data[:16]: box.data[16:] for box in source.boxes if box.kind == b"uuid"}
    has_more = any(box.kind not in _STRUCTURAL and box.data[:16] != _XMP for box in source.boxes)
    is_placed = _GEOTIFF in uuids or any(box.kind == b"asoc" and b"gml" in box.data for box in source.boxes)
    metadata = Metadata(
        icc_profile=source.colour[3:] if source.colour[0] in _BY_PROFILE else None,
        xmp=uuids.get(_XMP),
        native=_Details(source.boxes, source.bits),
        native_names=("the georeferencing",) * is_placed + ("JPEG 2000 metadata",) * has_more,
    )
    return Picture(
        samples,
        source.colour_model,
        alpha,
        bilevel=is_bilevel,
        declared_range=(0, 2**source.bits - 1) if is_narrow else None,
        format="jp2" if source.boxes else "j2k",
        lossy=source.is_lossy,
        origin=Origin(georeferenced=is_placed, palette=b"pclr" in source.described),
        metadata=metadata,
    )


def write(picture: Picture, stream: BinaryIO, workers: int) -> None:
    metadata, pixels = picture.metadata, picture.pixels(0)
    source = metadata.native if isinstance(metadata.native, _Details) else None
    bits = 8 * pixels.itemsize
    if picture.bilevel and picture.alpha is None:
        pixels, bits = pixels // 255, 1
    elif picture.declared_range and pixels.max() <= picture.declared_range[1]:
        bits = max(picture.declared_range[1].bit_length(), bits - 7)
    space = {"rgb": "SRGB", "cmyk": "CMYK"}.get(picture.colour, "GRAY")
    content = imagecodecs.jpeg2k_encode(
        pixels, codecformat=picture.format, colorspace=space, planar=False, bitspersample=bits, reversible=True
    )
    if picture.format == "j2k":
        stream.write(content)
        return
    new = {box.kind: box for box in boxes_in(bytes(content))}
    old = (
        source.boxes
        if source and source.boxes
        else [*new.values(), *[Box(b"uuid", _XMP + (metadata.xmp or b""))] * bool(metadata.xmp)]
    )
    described = {box.kind: box for box in boxes_in(next(box.data for box in old if box.kind == b"jp2h"))}
    is_as_stored = source and source.boxes and source.bits == bits and b"pclr" not in described
    if not is_as_stored or _colour_space(described[b"colr"].data) == _SYCC:
        own = {box.kind: box for box in boxes_in(new[b"jp2h"].data)}
        own |= {b"colr": Box(b"colr", b"\2\0\0" + metadata.icc_profile)} if metadata.icc_profile else {}
        own |= {kind: box for kind, box in described.items() if kind == b"res "}
        old = [Box(b"jp2h", b"".join(map(Box.packed, own.values()))) if box.kind == b"jp2h" else box for box in old]
    stream.writelines((new[b"jp2c"] if box.kind == b"jp2c" else box).packed() for box in old)


class _File:
    """What the boxes and the start of the codestream say."""

    def __init__(self, content: bytes) -> None:
        self.boxes = [] if content.startswith(_CODESTREAM) else list(boxes_in(content))
        found = {box.kind: box.data for box in reversed(self.boxes)}
        codestream = found[b"jp2c"] if self.boxes else content
        self.described = {box.kind: box.data for box in reversed(list(boxes_in(found.get(b"jp2h", b""))))}
        self.colour = self.described.get(b"colr", b"\0")
        right, bottom, left, top, count = _SIZES.unpack_from(codestream)
        components = codestream[_SIZES.size :][: 3 * count]
        depths = set(components[::3])
        if palette := self.described.get(b"pclr"):
            count, depths = palette[2], set(palette[3 : 3 + palette[2]])
        is_subsampled = set(components[1::3] + components[2::3]) != {1} and _colour_space(self.colour) != _SYCC
        if len(depths) > 1 or is_subsampled:
            raise RestoreError(
                "its channels differ in depth or size. Convert it with: opj_decompress -upsample -i FILE -o FILE.tif"
            )
        is_signed, self.bits = divmod(depths.pop() + 1, 128)
        style = codestream.index(_CODING_STYLE, _SIZES.size + len(components))
        self.is_lossy = codestream[style + 13] == 0  # the irreversible wavelet
        is_cmyk = count >= 4 and _colour_space(self.colour) == _CMYK
        channels = 4 if is_cmyk else count - (count in (2, 4))
        self.colour_model: Colour = "cmyk" if is_cmyk else colour_of(channels)
        dtype = np.dtype(f"{'ui'[is_signed]}{1 if self.bits <= 8 else 2 if self.bits <= 16 else 4}")
        self.header = Header("jp2", 1, bottom - top, right - left, channels, dtype, count - channels)


def _colour_space(colour: bytes) -> int | None:
    return int.from_bytes(colour[3:7]) if colour[0] == 1 else None
