"""GIF, still or animated. Frames are read as they are displayed, and written whole."""

import io
import struct
from dataclasses import replace
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import Image
from PIL.GifImagePlugin import GifImageFile

from restore.formats.picture import Header, Input, Picture, colour_of, split_alpha
from restore.formats.pillow_images import decode, merged_frames_notice, metadata_in, save_options, to_image
from restore.origin import Origin

_EXTENSION, _FRAME, _TRAILER = b"!", b",", b";"
_GRAPHIC_CONTROL = b"\xf9"
_KEEP, _CLEAR = 1, 2
"""What becomes of a frame before the next is drawn."""


class _GifDetails(NamedTuple):
    palettes: tuple[np.ndarray | None, ...]
    """The colours that each frame shows, as 0xBBGGRR, unless they are too many for one palette."""


def inspect(file: Input) -> Header:
    return _walk(file.stream)


def _walk(stream: BinaryIO) -> Header:
    """Walk the blocks, since Pillow takes a file that is cut between frames for a shorter one."""
    width, height, flags = struct.unpack("<6x2HB2x", _take(stream, 13))
    is_grey, frames, is_transparent, loops = _skip_palette(stream, flags), 0, False, False
    while (kind := stream.read(1)) != _TRAILER:
        if kind == _EXTENSION:
            label, data = _take(stream, 1), _skip_data(stream)
            is_transparent |= label == _GRAPHIC_CONTROL and bool(data[0] & 1)
            loops |= data == b"NETSCAPE2.0"
        elif kind == _FRAME:
            left, top, frame_width, frame_height, flags = struct.unpack("<4HB", _take(stream, 9))
            if frames and (left + frame_width > width or top + frame_height > height):
                raise ValueError("a frame lies outside the picture")
            width, height, frames = max(width, left + frame_width), max(height, top + frame_height), frames + 1
            is_grey &= _skip_palette(stream, flags)
            _take(stream, 1)
            _skip_data(stream)
        elif not kind and frames == 1 and not loops:  # a still picture that lacks only its trailer
            break
        elif not kind:
            raise EOFError
    return Header("gif", frames, height, width, 1 if is_grey else 3, np.dtype(np.uint8), int(is_transparent))


def read(file: Input) -> Picture:
    stream = file.stream
    header = _walk(stream)
    header.check_size(file.max_pixels)
    stream.seek(0)
    image = GifImageFile(stream)
    metadata, repeats = metadata_in(image.info), image.info.get("loop")
    mode = ("L" if header.channels == 1 else "RGB") + "A" * header.extra_channels
    pixels, durations = decode(image, mode, header.pages)
    samples, alpha = split_alpha(pixels, header.channels)
    if alpha is not None and alpha.all():  # transparency served only to keep parts of the frame before
        alpha = None
    picture = Picture(samples, colour_of(header.channels), alpha, format="gif", origin=Origin(palette=True))
    palettes = tuple(_colours_shown(picture, page) for page in range(header.pages))
    plays = 1 if repeats is None else repeats and repeats + 1
    return replace(picture, metadata=replace(metadata, durations=durations, plays=plays, native=_GifDetails(palettes)))


def write(picture: Picture, stream: BinaryIO, workers: int) -> list[str]:
    metadata = picture.metadata
    frames = [_indexed(picture, page) for page in range(len(picture.samples))]
    options = save_options(metadata) | {"optimize": False, "interlace": False}
    if len(frames) > 1:
        durations = [min(round(duration, -1), 655350) for duration in metadata.durations or ()]
        options |= {"save_all": True, "append_images": frames[1:], "duration": durations}
        options["disposal"] = _KEEP if picture.alpha is None else _CLEAR
        if metadata.plays != 1:
            options["loop"] = min(max(metadata.plays - 1, 0), 65535)
    encoded = io.BytesIO()
    frames[0].save(encoded, "GIF", **options)
    stream.write(encoded.getbuffer())
    encoded.seek(0)
    notices = merged_frames_notice(_walk(encoded).pages, picture)
    if any(_colours_shown(picture, page) is None for page in range(len(frames))):
        notices.append("GIF holds 256 colours, so the others became the nearest of those; write .png to keep them")
    return notices


def degrade(picture: Picture) -> np.ndarray:
    """The samples that `write` leaves."""
    mode = "L" if picture.colour == "grey" else "RGB"
    frames = (_indexed(picture, page).convert("RGBA").convert(mode) for page in range(len(picture.samples)))
    shown = np.stack([np.atleast_3d(np.asarray(frame)) for frame in frames])
    return shown if picture.alpha is None else np.where(picture.alpha, shown, picture.samples)


def _take(stream: BinaryIO, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise EOFError
    return data


def _skip_palette(stream: BinaryIO, flags: int) -> bool:
    """Pass the palette, if `flags` announce one. Return whether it is all grey."""
    palette = _take(stream, 6 << (flags & 7)) if flags & 0x80 else b""
    return palette[::3] == palette[1::3] == palette[2::3]


def _skip_data(stream: BinaryIO) -> bytes:
    """Pass a chain of sub-blocks, and return the first."""
    first = block = _take(stream, _take(stream, 1)[0])
    while block:
        block = _take(stream, _take(stream, 1)[0])
    return first


def _room(picture: Picture) -> int:
    return 256 if picture.alpha is None else 255


def _codes(picture: Picture, page: int) -> np.ndarray:
    """Each pixel's colour as 0xBBGGRR."""
    rgb = np.broadcast_to(picture.samples[page], (*picture.samples.shape[1:3], 3))
    return rgb[..., 0] | rgb[..., 1].astype(np.uint32) << 8 | rgb[..., 2].astype(np.uint32) << 16


def _rgb(codes: np.ndarray) -> np.ndarray:
    return codes.astype("<u4").view(np.uint8).reshape(-1, 4)[:, :3]


def _colours_shown(picture: Picture, page: int) -> np.ndarray | None:
    """The frame's visible colours, if one palette holds them."""
    codes = _codes(picture, page)
    colours = np.unique(codes if picture.alpha is None else codes[picture.alpha[page, ..., 0] > 0])
    return colours if len(colours) <= _room(picture) else None


def _palette(picture: Picture, page: int) -> np.ndarray | None:
    """The frame's own colours, or else the source's, so that only repaired pixels have to move."""
    own, source = _colours_shown(picture, page), picture.metadata.native
    return source.palettes[page] if own is None and isinstance(source, _GifDetails) else own


def _indexed(picture: Picture, page: int) -> Image.Image:
    palette = _palette(picture, page)
    if palette is None:
        frame = to_image(picture, page).convert("RGB").quantize(_room(picture), dither=Image.Dither.NONE)
        indices, colours = np.array(frame), bytes(frame.getpalette() or ())
    else:
        present, places = np.unique(_codes(picture, page), return_inverse=True)
        indices, colours = _nearest(_rgb(present), _rgb(palette))[places], _rgb(palette).tobytes()
    transparent = min(len(colours) // 3, 255)
    if picture.alpha is not None:
        indices[picture.alpha[page, ..., 0] == 0] = transparent
        colours = colours[: 3 * transparent] + bytes(3)
    frame = Image.fromarray(indices)
    frame.putpalette(colours)
    if picture.alpha is not None:
        frame.info["transparency"] = transparent
    return frame


def _nearest(colours: np.ndarray, palette: np.ndarray) -> np.ndarray:
    """The index of the closest entry. Pillow's own search is approximate, and would move exact matches."""
    if not len(palette):
        return np.zeros(len(colours), np.uint8)
    entries = palette.astype(np.float32)
    lengths = (entries**2).sum(axis=1)
    batches = np.array_split(colours, 1 + len(colours) // 4096)
    return np.concatenate([(lengths - 2 * (batch @ entries.T)).argmin(axis=1) for batch in batches]).astype(np.uint8)
