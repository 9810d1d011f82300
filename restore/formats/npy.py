"""NumPy's .npy files. Only plain numbers are read, so nothing is ever unpickled."""

import io
from functools import lru_cache
from typing import IO, BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from restore.errors import RestoreError
from restore.formats.pages import Pages, page_groups
from restore.formats.picture import Header, Input, Metadata, Picture, colour_of, from_bits, read_array, split_alpha

_MOST_CHANNELS = 4
"""A longer last axis of three is a width."""
_ALPHA_NOTICE = (
    "the last of four channels was taken as alpha and copied; to restore it too, save the array as (4, H, W)"
)


class Layout(NamedTuple):
    """The array as it is stored."""

    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype


def inspect(file: Input) -> Header:
    return _header(_read_layout(file.stream))


def read(file: Input) -> Picture:
    stream = file.stream
    layout = _read_layout(stream)
    header, first = _header(layout), stream.tell()
    header.check_size(file.max_pixels)
    if stream.seek(0, io.SEEK_END) < first + header.sample_count * layout.dtype.itemsize:
        raise EOFError
    shape, is_bilevel = _four_axes(layout.shape), layout.dtype == bool

    @lru_cache(1)  # for the alpha channel
    def decode(start: int, stop: int) -> np.ndarray:
        offset = first + start * header.page_samples * layout.dtype.itemsize
        values = read_array(stream, offset, (stop - start) * header.page_samples, layout.dtype)
        array = values.reshape(layout.shape, order="F") if layout.is_fortran else values
        return np.ascontiguousarray(from_bits(array) if is_bilevel else array, header.dtype).reshape(-1, *shape[1:])

    pixels = Pages(shape, header.dtype, decode)
    samples, alpha = split_alpha(pixels if header.at_once else pixels[:], header.channels)
    metadata = Metadata(native=layout, notices=(_ALPHA_NOTICE,) * header.extra_channels)
    return Picture(samples, colour_of(header.channels), alpha, bilevel=is_bilevel, format="npy", metadata=metadata)


def write(picture: Picture, stream: BinaryIO, workers: int) -> None:
    source = picture.metadata.native
    shape, _, dtype = source if isinstance(source, Layout) else _layout_for(picture)
    fields = {"descr": npy_format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(stream, fields)
    for part in picture.parts():
        for group in map(part.pages, page_groups(part.samples.shape)):
            pixels = group.samples if group.alpha is None else np.concatenate([group.samples, group.alpha], axis=3)
            stream.write(np.ascontiguousarray(pixels, dtype).data)


def layout_of(stream: IO[bytes]) -> Layout:
    is_first_version = npy_format.read_magic(stream) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if is_first_version else npy_format.read_array_header_2_0
    return Layout(*read_header(stream))


def _read_layout(stream: BinaryIO) -> Layout:
    layout = layout_of(stream)
    if layout.dtype.kind not in "buif" or layout.dtype.itemsize > 8:
        raise RestoreError(f"its values are {layout.dtype.name}. Save integers or floats of at most 64 bits.")
    if not 2 <= len(layout.shape) <= 4:
        advice = "For a signal, use recover-signal" if len(layout.shape) == 1 else "Reshape it"
        raise RestoreError(f"its shape {layout.shape} is not (H, W), (H, W, C), (N, H, W) or (N, H, W, C). {advice}.")
    return layout


def _header(layout: Layout) -> Header:
    pages, height, width, channels = _four_axes(layout.shape)
    dtype = np.dtype(np.uint8) if layout.dtype == bool else layout.dtype.newbyteorder("=")
    has_alpha = int(channels == 4)
    at_once = None if layout.is_fortran else 1  # in Fortran's order, each page is spread over the whole file
    return Header("npy", pages, height, width, channels - has_alpha, dtype, has_alpha, at_once)


def _four_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    if len(shape) == 2:
        return 1, *shape, 1
    if len(shape) == 3:
        return (1, *shape) if shape[-1] <= _MOST_CHANNELS else (*shape, 1)
    return shape


def _layout_for(picture: Picture) -> Layout:
    """The fewest axes that will be read back with the same meaning."""
    _, height, width, channels = picture.samples.shape
    full = sum(len(part.samples) for part in picture.parts()), height, width, channels + picture.extra_channels
    shape = next(shape for shape in (full[1:3], full[1:], full[:3], full) if _four_axes(shape) == full)
    return Layout(shape, False, np.dtype(bool) if picture.bilevel else picture.samples.dtype)
