"""AVIF, still or animated, which is only read. Pillow gives the metadata, but no more than 8 bits of a sample."""

import io
import re
from dataclasses import replace

import imagecodecs
import numpy as np
from PIL.AvifImagePlugin import AvifImageFile

from restore.formats.picture import Header, Input, Picture, colour_of, split_alpha
from restore.formats.pillow_images import decode, metadata_in

_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20  # flags in the third byte of the codec's configuration
# ITU-T H.273: the primaries of BT.2020 or P3, or else the curves PQ and HLG.
_WIDE_COLOURS = re.compile(rb"colrnclx\0([\x09\x0b\x0c]|.\0[\x10\x12])", re.DOTALL)


def inspect(file: Input) -> Header:
    content = file.stream.read()
    return _header(AvifImageFile(io.BytesIO(content)), _bits(content))


def read(file: Input) -> Picture:
    content = file.stream.read()
    image, bits = AvifImageFile(io.BytesIO(content)), _bits(content)
    header = _header(image, bits)
    header.check_size(file.max_pixels)
    pixels, durations = decode(image, image.mode, image.n_frames)
    if bits > 8:  # stretched, since no viewer would show 10 bits rightly in the result's 16
        deep = imagecodecs.avif_decode(content).reshape(*pixels.shape[:3], -1) * np.float32(65535 / (2**bits - 1))
        pixels = np.rint(deep).astype(np.uint16)
    samples, alpha = split_alpha(pixels, 1 if pixels.shape[-1] < 3 else 3)
    lost = ("the colour space, which is wider than sRGB",) * bool(_WIDE_COLOURS.search(content))
    metadata = replace(metadata_in(image.info), durations=durations, native_names=lost)
    return Picture(samples, colour_of(samples.shape[-1]), alpha, format="avif", lossy=True, metadata=metadata)


def _bits(content: bytes) -> int:
    flags = content[content.index(b"av1C") + 6]
    return 8 if not flags & _HIGH_DEPTH else 12 if flags & _TWELVE_BITS else 10


def _header(image: AvifImageFile, bits: int) -> Header:
    channels, dtype = len(image.mode.removesuffix("A")), np.dtype(np.uint8 if bits == 8 else np.uint16)
    return Header("avif", image.n_frames, image.height, image.width, channels, dtype, len(image.mode) - channels)
