"""Read HDF5. Each chosen dataset is one part of the picture, and its axes before the picture's are its pages."""

import atexit
import gc
import math
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

import h5py
import numpy as np

from restore.errors import RestoreError
from restore.formats.containers import NoClearPicture, lost_axes, slab_indices
from restore.formats.hdf5.conventions import Tree, choose, colour_layout
from restore.formats.pages import GROUP_SAMPLES, Pages, join
from restore.formats.picture import Header, Input, Metadata, Picture, from_bits, split_alpha

_LARGEST_SLAB = 1 << 28  # bytes; a chunk that spans more pages than this holds is decoded several times
_LAST_OWN_FILTER = 255  # higher numbers are plugins
_MOST_CHANNELS = 4

atexit.register(gc.collect)  # HDF5 crashes as it shuts down if garbage still holds a virtual dataset's properties


class Stack(NamedTuple):
    """A dataset, seen as pages."""

    path: str
    dataset: h5py.Dataset
    colour_axis: int | None

    @property
    def leading(self) -> tuple[int, ...]:
        return self.dataset.shape[: -2 if self.colour_axis is None else -3]

    @property
    def shape(self) -> tuple[int, ...]:
        page = list(self.dataset.shape[len(self.leading) :])
        channels = 1 if self.colour_axis is None else page.pop(self.colour_axis)
        return math.prod(self.leading), *page, channels

    @property
    def slab_pages(self) -> int:
        """How many pages to move at once, so that each chunk is decoded or encoded once."""
        page = max(1, math.prod(self.shape[1:]))
        deep = self.dataset.chunks[len(self.leading) - 1] if self.dataset.chunks and self.leading else 1
        wanted = deep * max(1, GROUP_SAMPLES // (page * deep))
        return max(1, min(wanted, _LARGEST_SLAB // (page * self.dataset.dtype.itemsize), *self.leading[-1:] or [1]))

    def slabs(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The first page and the end of each slab that holds any of these pages."""
        row, step = self.leading[-1] if self.leading else 1, self.slab_pages
        while start < stop:
            first = start - start % row % step
            start = min(first + step, first - first % row + row)
            yield first, start


class Hdf5Details(NamedTuple):
    """Where a picture came from, so that the rest of its file can be copied while that is open."""

    stream: BinaryIO
    file: h5py.File
    stack: Stack


def inspect(file: Input) -> Header:
    return _Reader(file).header


def read(file: Input) -> Picture:
    reader = _Reader(file)
    reader.header.check_size(file.max_pixels)
    return Picture.joined([reader.picture(number) for number in range(len(reader.stacks))])


def filters_of(dataset: h5py.Dataset) -> list[int]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]


class _Reader:
    def __init__(self, file: Input) -> None:
        self._stream = file.stream
        self._file = opened = file.resources.enter_context(_open(file))
        tree = Tree(opened)
        links = [link for link in tree.links.values() if isinstance(link, h5py.ExternalLink)]
        if links and file.path is None:
            raise RestoreError("it links to other files, which cannot be found from a pipe. Give it by name.")
        paths = choose(tree, file.datasets)
        self.stacks = [Stack(path, opened[path], colour_layout(opened[path])[1]) for path in paths]
        linked = [str(file.path.parent / link.filename) for link in links if file.path is not None]
        for stack in self.stacks:
            file.resources.callback(stack.dataset.id.close)  # it may keep a linked file open
            linked += _sources(stack, file.path)
        header = Header.joined([_header(stack) for stack in self.stacks])
        self.header = replace(header, linked=tuple(dict.fromkeys(linked)))
        self._slab = lru_cache(2)(self._read_slab)  # a group of pages may straddle two
        file.resources.callback(self._slab.cache_clear)

    def picture(self, number: int) -> Picture:
        stack = self.stacks[number]
        header, dataset = _header(stack), stack.dataset
        if dataset.is_virtual or max(filters_of(dataset), default=0) > _LAST_OWN_FILTER:
            import hdf5plugin  # noqa: F401  # registers the detectors' compression filters
        if missing := [code for code in filters_of(dataset) if not h5py.h5z.filter_avail(code)]:
            raise RestoreError(
                f"its {stack.path} needs the HDF5 filter {missing[0]}. Set HDF5_PLUGIN_PATH to its folder."
            )

        def read_pages(start: int, stop: int) -> np.ndarray:
            slabs = stack.slabs(start, stop)
            return join([self._slab(number, first, end)[max(start - first, 0) : stop - first] for first, end in slabs])

        samples, alpha = split_alpha(Pages(stack.shape, header.dtype, read_pages), header.channels)
        fill = np.ravel(dataset.attrs.get("_FillValue", []))  # netCDF's and HDF-EOS's word for no data
        may_be_colour = stack.colour_axis is None and dataset.ndim > 2 and header.width <= _MOST_CHANNELS
        notice = f"{stack.path} is not declared as colour, so it was taken as pages {header.width} pixels wide"
        lost = "the HDF5 attributes and other datasets", *lost_axes(stack.leading)
        return Picture(
            samples,
            colour_layout(dataset)[0],
            alpha,
            bilevel=dataset.dtype == bool,
            nodata=fill[0].item() if fill.size == 1 and fill.dtype.kind in "iuf" else None,
            name=stack.path,
            format="hdf5",
            metadata=Metadata(
                native=Hdf5Details(self._stream, self._file, stack),
                native_names=lost,
                notices=(notice,) * may_be_colour,
            ),
        )

    def _read_slab(self, number: int, start: int, stop: int) -> np.ndarray:
        stack = self.stacks[number]
        (index,) = slab_indices(stack.leading, start, stop)
        stored = stack.dataset[index].reshape(stop - start, *stack.dataset.shape[len(stack.leading) :])
        pixels = stored[..., np.newaxis] if stack.colour_axis is None else np.moveaxis(stored, stack.colour_axis, -1)
        return from_bits(pixels) if pixels.dtype == bool else pixels.astype(pixels.dtype.newbyteorder("="), copy=False)


def _open(file: Input) -> h5py.File:
    """By name if there is one, since links to other files are relative to it."""
    try:
        return h5py.File(file.stream) if file.path is None else h5py.File(file.path, locking=False)
    except OSError as error:
        if "truncated file" in str(error):
            raise EOFError from error
        if "already open for write" in str(error):
            raise RestoreError(
                "it is being written, or its writer did not close it. Wait, or run h5clear -s."
            ) from error
        raise


def _header(stack: Stack) -> Header:
    pages, height, width, channels = stack.shape
    dtype = np.dtype(np.uint8 if stack.dataset.dtype == bool else stack.dataset.dtype.str[1:])
    has_alpha = int(channels == 4 and colour_layout(stack.dataset)[0] == "rgb")
    return Header("hdf5", pages, height, width, channels - has_alpha, dtype, has_alpha, stack.slab_pages)


def _sources(stack: Stack, path: Path | None) -> list[str]:
    """The files that hold the dataset's samples. HDF5 would read a virtual dataset's missing source as zeros."""
    dataset = stack.dataset
    found = [name for name, _, _ in dataset.external or ()]
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if source.file_name == "." or "%b" in source.file_name:  # this file; or as many files as there are
            continue
        name = source.file_name.replace("%%", "%")
        folder = Path(dataset.file.filename).parent
        prefix = Path(os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(folder)))
        places = () if path is None else (folder / name, folder / Path(name).name, prefix / name, Path(name))
        if (place := next(filter(Path.is_file, places), None)) is None:
            advice = "Give this file by name" if path is None else "Put it beside this file"
            raise NoClearPicture(f"its {stack.path} draws on {name}, which is missing. {advice}.")
        found.append(str(place))
    return found
