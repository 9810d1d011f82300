"""WebP, still or animated. It is always written losslessly."""

import io
import re
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from PIL.WebPImagePlugin import WebPImageFile

from restore.formats.picture import Header, Input, Picture, split_alpha
from restore.formats.pillow_images import decode, merged_frames_notice, metadata_in, save_options, to_image

_LOSSY_FRAME = re.compile(rb"VP8 .{7}\x9d\x01\x2a", re.DOTALL)
_FASTEST_LOSSLESS = {"lossless": True, "exact": True, "method": 0, "quality": 0}


def inspect(file: Input) -> Header:
    return _header(WebPImageFile(file.stream))


def read(file: Input) -> Picture:
    stream = file.stream
    content = stream.read()
    image = WebPImageFile(io.BytesIO(content))
    _header(image).check_size(file.max_pixels)
    pixels, durations = decode(image, image.mode, image.n_frames)
    samples, alpha = split_alpha(pixels, 3)
    metadata = replace(metadata_in(image.info), durations=durations, plays=image.info.get("loop", 0))
    return Picture(samples, "rgb", alpha, format="webp", lossy=bool(_LOSSY_FRAME.search(content)), metadata=metadata)


def write(picture: Picture, stream: BinaryIO, workers: int) -> list[str]:
    metadata = picture.metadata
    first, *others = (to_image(picture, page) for page in range(len(picture.samples)))
    options = _FASTEST_LOSSLESS | save_options(metadata)
    if others:
        durations = [round(duration) for duration in metadata.durations or ()]
        options |= {
            "save_all": True,
            "append_images": others,
            "duration": durations,
            "loop": min(metadata.plays, 65535),
        }
    encoded = io.BytesIO()
    first.save(encoded, "WEBP", **options)
    stream.write(encoded.getbuffer())
    encoded.seek(0)
    return merged_frames_notice(WebPImageFile(encoded).n_frames, picture) if others else []


def _header(image: WebPImageFile) -> Header:
    return Header("webp", image.n_frames, image.height, image.width, 3, np.dtype(np.uint8), len(image.mode) - 3)
