"""Read HDF5. Each chosen dataset is one part of the picture, and its axes before the picture's are its pages."""

import atexit
import gc
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import BinaryIO, NamedTuple

import h5py
import numpy as np

from restore.errors import RestoreError
from restore.formats.containers import lost_axes, slab_indices
from restore.formats.hdf5.conventions import Tree, choose, colour_layout, declared_nodata, excluded, pixel_masks
from restore.formats.hdf5.sources import Sources, read_raw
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
    store: h5py.Dataset
    """The first of the datasets that hold its samples."""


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
        self._tree = tree = Tree(opened, Sources(opened, file.path, file.resources))
        chosen = {path: tree.follow(path) for path in choose(tree, file.datasets)}
        self.stacks = [Stack(path, dataset, colour_layout(dataset)[1]) for path, dataset in chosen.items()]
        header = Header.joined([_header(stack) for stack in self.stacks])
        self.header = replace(header, linked=tree.sources.linked())
        self._slab = lru_cache(2)(self._read_slab)  # a group of pages may straddle two
        file.resources.callback(self._slab.cache_clear)

    def picture(self, number: int) -> Picture:
        stack = self.stacks[number]
        header, dataset = _header(stack), stack.dataset
        stores = self._tree.sources.stores(dataset)
        _check_filters(stack.path, stores)
        masks = pixel_masks(self._tree, stack.path)
        _check_filters("pixel mask", masks)

        def read_pages(start: int, stop: int) -> np.ndarray:
            slabs = stack.slabs(start, stop)
            return join([self._slab(number, first, end)[max(start - first, 0) : stop - first] for first, end in slabs])

        samples, alpha = split_alpha(Pages(stack.shape, header.dtype, read_pages), header.channels)
        may_be_colour = stack.colour_axis is None and dataset.ndim > 2 and header.width <= _MOST_CHANNELS
        notice = f"{stack.path} is not declared as colour, so it was taken as pages {header.width} pixels wide"
        lost = "the HDF5 attributes and other datasets", *lost_axes(stack.leading)
        return Picture(
            samples,
            colour_layout(dataset)[0],
            alpha,
            bilevel=dataset.dtype == bool,
            nodata=declared_nodata(dataset),
            absent=_absent(stack, masks),
            name=stack.path,
            format="hdf5",
            metadata=Metadata(
                native=Hdf5Details(self._stream, self._file, stack, stores[0]),
                native_names=lost,
                cautions=(*self._tree.notices, *[notice] * may_be_colour),
            ),
        )

    def _read_slab(self, number: int, start: int, stop: int) -> np.ndarray:
        stack = self.stacks[number]
        (index,) = slab_indices(stack.leading, start, stop)
        dataset, size = stack.dataset, math.prod(stack.shape[1:])
        stored = read_raw(dataset, start * size, (stop - start) * size) if dataset.external else dataset[index]
        stored = stored.reshape(stop - start, *dataset.shape[len(stack.leading) :])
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


def _check_filters(path: str, datasets: list[h5py.Dataset]) -> None:
    codes = {code for dataset in datasets for code in filters_of(dataset)}
    if max(codes, default=0) > _LAST_OWN_FILTER:
        import hdf5plugin  # noqa: F401  # registers the detectors' compression filters
    if missing := [code for code in codes if not h5py.h5z.filter_avail(code)]:
        raise RestoreError(f"its {path} needs the HDF5 filter {missing[0]}. Set HDF5_PLUGIN_PATH to its folder.")


def _absent(stack: Stack, masks: list[h5py.Dataset]) -> Pages | None:
    """A mask is one page for all, or has a page for each."""
    if not masks or stack.colour_axis is not None:
        return None
    fixed = np.zeros(stack.shape[1:3], bool)
    for mask in masks:
        fixed |= mask.ndim == 2 and excluded(mask[()])
    changing = [mask for mask in masks if mask.ndim > 2]

    def read_pages(start: int, stop: int) -> np.ndarray:
        absent = np.repeat(fixed[np.newaxis], stop - start, axis=0)
        for mask in changing:
            absent |= excluded(join([mask[index] for index in slab_indices(stack.leading, start, stop)]))
        return absent[..., np.newaxis]

    return Pages(stack.shape, np.dtype(bool), read_pages) if changing or fixed.any() else None
