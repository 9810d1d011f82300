"""JPEG XL, through libjxl. It is always written losslessly.

imagecodecs gives the samples alone, and declares all of more than 8 bits to be linear. So the codestream's header
(ISO/IEC 18181-1) is read here, and its colour encoding is written here.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from restore.errors import RestoreError
from restore.formats.exif import ORIENTATION, build_exif, parse_exif, resolution_in
from restore.formats.jpeg2000 import Box, boxes_in
from restore.formats.orientation import as_displayed
from restore.formats.picture import Header, Input, Metadata, Picture, colour_of, split_alpha

_CODESTREAM = b"\xff\x0a"
_LONGEST_HEADER = 1 << 14  # bytes
_ASPECT_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}
# The four ways in which a field may be coded, each as its lowest value and its number of bits.
_SIDE = (1, 9), (1, 13), (1, 18), (1, 30)
_ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
_COORDINATE = (0, 19), (1 << 19, 19), (1 << 20, 20), (1 << 21, 21)
_ALPHA, _GREY, _AS_IN_SRGB, _CUSTOM, _SRGB_CURVE = 0, 1, 1, 2, 13
_EFFORT = 2  # of 10; the default takes ten times as long for a tenth fewer bytes
_TO_PNG = "Convert it with: djxl FILE FILE.png"


class _Bits(NamedTuple):
    """The first is the lowest of `value`."""

    value: int
    length: int


# Colour encodings, by the number of channels. Grey has the white point, the curve and the intent of sRGB.
_SRGB = {3: _Bits(1, 1), 1: _Bits(0b01_1011_10_0_01_01_0_0, 15)}
_END_OF_HEADER = _Bits(0b1_00, 3)  # no extensions, and the usual transforms


class _Description:
    """The size and the image metadata, which are packed in bits."""

    def __init__(self, codestream: bytes) -> None:
        self._header, self._at = int.from_bytes(codestream[:_LONGEST_HEADER], "little"), 8 * len(_CODESTREAM)
        height, width = self._size()
        self.orientation, self.bits, is_float, extra, channels = 1, 8, False, 0, 3
        self.is_lossy, self.is_premultiplied, self.has_profile = True, False, False
        self.colours, self.is_srgb = _SRGB[3], True
        if not self._take(1):  # not all as by default
            if self._take(1):
                self._presentation()
            self.bits, is_float = self._depth()
            self._take(1)
            extra = self._coded((0, 0), (1, 0), (2, 4), (1, 12))
            if extra > 1 or (extra and not self._is_alpha()):
                raise RestoreError(f"it has further channels than colour and alpha. {_TO_PNG}")
            self.is_lossy = bool(self._take(1))
            start, channels = self._at, self._colour_encoding()
            own = _Bits(self._header % (1 << self._at) >> start, self._at - start)
            self.colours = _SRGB[channels] if self.has_profile else own
            self._colours_at = start
        dtype = f"f{2 if self.bits <= 16 else 4}" if is_float else f"u{1 if self.bits <= 8 else 2}"
        self.header = Header("jxl", 1, height, width, channels, np.dtype(dtype), extra)

    def with_colours(self, codestream: bytes, colours: _Bits) -> bytes:
        """For one that the encoder has just made, whose header ends with the colour encoding."""
        value, length = self._header % (1 << self._colours_at), self._colours_at
        for bits in (colours, _END_OF_HEADER):
            value, length = value | bits.value << length, length + bits.length
        return value.to_bytes(-(-length // 8), "little") + codestream[-(-(self._at + _END_OF_HEADER.length) // 8) :]

    def _take(self, bits: int) -> int:
        self._at += bits
        return self._header % (1 << self._at) >> self._at - bits

    def _coded(self, *ways: tuple[int, int]) -> int:
        lowest, bits = ways[self._take(2)]
        return lowest + self._take(bits)

    def _size(self) -> tuple[int, int]:
        is_small = self._take(1)

        def side() -> int:
            return 8 * (1 + self._take(5)) if is_small else self._coded(*_SIDE)

        height, ratio = side(), _ASPECT_RATIOS.get(self._take(3))
        return height, height * ratio[0] // ratio[1] if ratio else side()

    def _presentation(self) -> None:
        self.orientation = 1 + self._take(3)
        if self._take(1):  # the size at which to show it
            self._size()
        if self._take(1) or self._take(1):
            raise RestoreError(f"it has a preview or an animation, which are not read in JPEG XL. {_TO_PNG}")

    def _depth(self) -> tuple[int, bool]:
        if not self._take(1):
            return self._coded((8, 0), (10, 0), (12, 0), (1, 6)), False
        bits = self._coded((32, 0), (16, 0), (24, 0), (1, 6))
        self._take(4)
        return bits, True

    def _is_alpha(self) -> bool:
        if self._take(1):
            return True
        kind = self._coded(*_ENUM)
        self._depth()
        self._coded((0, 0), (3, 0), (4, 0), (1, 3))  # its subsampling
        self._take(8 * self._coded((0, 0), (0, 4), (16, 5), (48, 10)))  # its name
        self.is_premultiplied = bool(self._take(1))
        return kind == _ALPHA

    def _colour_encoding(self) -> int:
        """Pass it, and return the number of channels."""
        if self._take(1):
            return 3
        self.has_profile, is_grey = bool(self._take(1)), self._coded(*_ENUM) == _GREY
        if not self.has_profile:
            for points in (1,) if is_grey else (1, 3):  # the white point and the primaries
                self.is_srgb &= (named := self._coded(*_ENUM)) == _AS_IN_SRGB
                for _ in range(2 * points * (named == _CUSTOM)):
                    self._coded(*_COORDINATE)
            self.is_srgb &= (self._take(24) if self._take(1) else self._coded(*_ENUM)) == _SRGB_CURVE  # or a gamma
            self._coded(*_ENUM)  # the rendering intent
        return 1 if is_grey else 3


def inspect(file: Input) -> Header:
    return _Description(_parts(file.stream.read())[b"jxlc"]).header


def read(file: Input) -> Picture:
    content = file.stream.read()
    parts = _parts(content)
    described = _Description(parts[b"jxlc"])
    described.header.check_size(file.max_pixels)
    pixels = np.atleast_3d(imagecodecs.jpegxl_decode(content, keeporientation=True))[np.newaxis]
    samples, alpha = split_alpha(pixels, described.header.channels)
    exif = parts[b"Exif"][4 + int.from_bytes(parts[b"Exif"][:4]) :] if b"Exif" in parts else None
    metadata = Metadata(
        resolution=resolution_in(*parse_exif(exif)),
        exif=_oriented(exif, described.orientation),
        orientation=described.orientation,
        xmp=parts.get(b"xml "),
        native=described.colours,
        native_names=("the colour space",) * (not described.is_srgb),
        notices=("its colour profile cannot be read and was dropped; the values were kept",) * described.has_profile,
    )
    is_narrow = pixels.dtype.kind == "u" and described.bits < 8 * pixels.itemsize
    return Picture(
        samples,
        colour_of(described.header.channels),
        alpha,
        premultiplied=described.is_premultiplied,
        declared_range=(0, 2**described.bits - 1) if is_narrow else None,
        format="jxl",
        lossy=described.is_lossy or b"jbrd" in parts,  # the second is a JPEG that was repacked
        metadata=metadata,
    )


def write(picture: Picture, stream: BinaryIO, workers: int) -> list[str]:
    metadata, top = picture.metadata, picture.declared_range and picture.declared_range[1]
    pixels = np.ascontiguousarray(as_displayed(picture.pixels(0)[np.newaxis], metadata.orientation)[0])
    bits = max(top.bit_length(), 8 * pixels.itemsize - 7) if top and pixels.max() <= top else None
    exif = _oriented(metadata.exif, 1)
    boxes = [Box(kind, data) for kind, data in ((b"Exif", exif and bytes(4) + exif), (b"xml ", metadata.xmp)) if data]
    options: dict[str, Any] = {
        "lossless": True,
        "effort": _EFFORT,
        "bitspersample": bits,
        "usecontainer": True,
        "numthreads": workers,
    }
    content = bytes(imagecodecs.jpegxl_encode(pixels[..., 0] if pixels.shape[-1] == 1 else pixels, **options))
    codestream = _parts(content)[b"jxlc"]
    if isinstance(metadata.native, _Bits) or pixels.dtype.kind != "f":  # floats are linear as a rule
        colours = metadata.native if isinstance(metadata.native, _Bits) else _SRGB[picture.samples.shape[-1]]
        codestream = _Description(codestream).with_colours(codestream, colours)
    opening = [box for box in boxes_in(content) if box.kind not in (b"jxlc", b"jxlp")]
    stream.writelines(map(Box.packed, [*opening, *boxes, Box(b"jxlc", codestream)]))
    return ["JPEG XL is written without an orientation; the pixels were turned upright"] * (metadata.orientation != 1)


def _parts(content: bytes) -> dict[bytes, bytes]:
    """The boxes' content by their kind, unpacked, and with the codestream in one piece."""
    parts: dict[bytes, bytes] = {}
    for kind, data in [Box(b"jxlc", content)] if content.startswith(_CODESTREAM) else _unpacked(content):
        parts[kind] = parts.get(kind, b"") + data if kind == b"jxlc" else data
    return parts


def _unpacked(content: bytes) -> Iterator[Box]:
    for kind, data in boxes_in(content):
        if kind == b"brob":
            yield Box(data[:4], bytes(imagecodecs.brotli_decode(data[4:])))
        else:
            yield Box(b"jxlc", data[4:]) if kind == b"jxlp" else Box(kind, data)


def _oriented(exif: bytes | None, orientation: int) -> bytes | None:
    """In JPEG XL the codestream's orientation counts, and EXIF's must follow it."""
    tags, layout = parse_exif(exif)
    if not tags or (layout.lookup(tags, ORIENTATION) or (1,)) == (orientation,):
        return exif
    return build_exif(
        [*(tag for tag in tags if tag.code != ORIENTATION), layout.short(ORIENTATION, orientation)], layout
    )
