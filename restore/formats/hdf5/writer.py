"""Write HDF5: a copy of the source's bytes in which the chosen datasets are overwritten, or else a new NeXus file.

A dataset whose samples lie in another file is first replaced by one of the copy's own, so no write leaves the copy.
"""

import contextlib
import posixpath
import shutil
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import h5py
import numpy as np

from restore.formats.containers import slab_indices
from restore.formats.hdf5.reader import Hdf5Details, Stack, filters_of
from restore.formats.hdf5.sources import links_in
from restore.formats.picture import Picture

# By the HDF Group's numbers: Deflate, shuffle, Fletcher32, Szip, N-bit, bzip2, LZF, Blosc, Snappy, LZ4, bitshuffle,
# Zstandard, FCIDECOMP and Blosc2.
_LOSSLESS = {1, 2, 3, 4, 5, 307, 32000, 32001, 32003, 32004, 32008, 32015, 32018, 32026}
_BITSHUFFLE, _BITSHUFFLE_OWN_VALUES = 32008, 3  # it puts its version and the samples' size before the values given
_LARGEST_PLAIN_ATTRIBUTE = 60_000  # bytes; with its name and type, an attribute must fit in 64 KiB
_DEFLATE = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_INTERPRETATIONS = {"grey": "image", "rgb": "rgb-image", "cmyk": "cmyk-image"}


class _Unfailing:
    """A stream that keeps its errors until `check`. After a failed write, HDF5 crashes as it closes the file."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._error: OSError | None = None

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._stream, name)

        def attempt(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except OSError as error:
                self._error = self._error or error
                return 0

        return attempt

    def check(self) -> None:
        if self._error is not None:
            raise self._error


@contextlib.contextmanager
def _editing(stream: BinaryIO, mode: str) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """The file, and a function that raises any error that its stream has had."""
    unfailing = _Unfailing(stream)
    try:
        with h5py.File(unfailing, mode) as file:
            yield file, unfailing.check
    finally:
        unfailing.check()


def write(picture: Picture, stream: BinaryIO, workers: int) -> list[str]:
    """`stream` must be empty, seekable and readable."""
    if not isinstance(picture.metadata.native, Hdf5Details):
        _create(picture, stream)
        return []
    source, original, *_ = picture.metadata.native
    source.seek(0)
    shutil.copyfileobj(source, stream, 1 << 20)
    notices: list[str] = []
    with _editing(stream, "r+") as (file, check):
        for part in picture.parts():
            *_, stack, store = part.metadata.native
            _fill(stack._replace(dataset=_own_dataset(file, original, stack, store, notices)), part, check)
        outside = [link.filename for link in links_in(file).values() if isinstance(link, h5py.ExternalLink)]
    if outside:
        notices.append(f"its links to other files, such as {outside[0]}, were copied as they are")
    return list(dict.fromkeys(notices))


def _create(picture: Picture, stream: BinaryIO) -> None:
    with _editing(stream, "w") as (file, check):
        group = file.create_group("entry/data")
        file["entry"].attrs["NX_class"] = "NXentry"
        group.attrs["NX_class"] = "NXdata"
        for number, part in enumerate(picture.parts(), 1):
            pages, *page, channels = part.samples.shape
            page += [channels] * (channels > 1)
            name, leading = f"data_{number:06}" if picture.further else "data", [pages] * (pages > 1)
            chunks = (*[1] * len(leading), *(min(side, 1024) for side in page))
            dataset = group.create_dataset(name, (*leading, *page), part.samples.dtype, chunks=chunks, **_DEFLATE)
            dataset.attrs["interpretation"] = _INTERPRETATIONS[part.colour]
            if part.nodata is not None and (
                dataset.dtype.kind == "f" or np.array(part.nodata).astype(dataset.dtype) == part.nodata
            ):
                dataset.attrs.create("_FillValue", part.nodata, dtype=dataset.dtype)
            group.attrs.setdefault("signal", name)
            _fill(Stack(name, dataset, -1 if channels > 1 else None), part, check)


def _fill(stack: Stack, picture: Picture, check: Callable[[], None]) -> None:
    for start, stop in stack.slabs(0, len(picture.samples)):
        slab = picture.pages(slice(start, stop))
        pixels = slab.samples if slab.alpha is None else np.concatenate([slab.samples, slab.alpha], axis=3)
        stored = pixels[..., 0] if stack.colour_axis is None else np.moveaxis(pixels, -1, stack.colour_axis)
        (index,) = slab_indices(stack.leading, start, stop)
        stack.dataset[index] = np.ascontiguousarray(stored if stack.leading else stored[0], stack.dataset.dtype)
        check()


def _own_dataset(
    file: h5py.File, original: h5py.File, stack: Stack, store: h5py.Dataset, notices: list[str]
) -> h5py.Dataset:
    """The copy's dataset for `stack`, made so that it holds its samples itself and without loss."""
    source = stack.dataset
    is_lossless = _LOSSLESS.issuperset(filters_of(store))
    is_elsewhere = source.is_virtual or source.external is not None
    group, _, name = _own_group(file, original, stack.path)
    is_linked = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
    if is_lossless and not (is_elsewhere or is_linked):
        return group[name]
    if is_elsewhere or is_linked:
        notices.append("the samples that it drew from other files are now in the result itself")
    if not is_lossless:
        notices.append("its lossy compression became a lossless one, so that sound samples stay as they are")
    is_like_store = is_lossless and (filters_of(store) or not is_elsewhere)
    dataset = _empty_like(group, stack, store if is_like_store else None)
    _copy_attributes(source, dataset, is_same_file=not is_linked)
    if not is_linked:
        _redirect_references(file, group[name], dataset)
    for path in {posixpath.join(group.name, name), *_other_names(file, group, name)}:
        del file[path]
        file[path] = dataset
    return dataset


def _empty_like(group: h5py.Group, stack: Stack, store: h5py.Dataset | None) -> h5py.Dataset:
    """A dataset with no name yet, compressed as `store` is, or else by Deflate."""
    source = stack.dataset
    chunks = source.chunks or (*[1] * len(stack.leading), *source.shape[len(stack.leading) :])
    if source.is_virtual and store is not None and store.ndim == source.ndim:
        chunks = tuple(map(min, store.chunks, source.shape))
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options = {"maxshape": source.maxshape if source.chunks else None, "chunks": chunks, **_DEFLATE}
    if store is not None:
        stored = store.id.get_create_plist()
        for code, flags, values, _ in map(stored.get_filter, range(stored.get_nfilters())):
            properties.set_filter(code, flags, values[_BITSHUFFLE_OWN_VALUES:] if code == _BITSHUFFLE else values)
        options = {"maxshape": options["maxshape"], "chunks": chunks if store.chunks else None}
    options |= {"fillvalue": source.fillvalue, "track_order": _has_large_attribute(source), "dcpl": properties}
    return group.create_dataset(None, source.shape, h5py.Datatype(source.id.get_type().copy()), **options)


def _has_large_attribute(item: Any) -> bool:
    """Only the newer kind of object header can hold one, and tracking the attributes' order asks for that kind."""
    return any(h5py.h5a.get_info(item.attrs.get_id(name)).data_size > _LARGEST_PLAIN_ATTRIBUTE for name in item.attrs)


def _own_group(group: h5py.Group, original: h5py.Group, path: str) -> tuple[h5py.Group, h5py.Group, str]:
    """Walk `path` in the copy and in the original together, as far as the last link that is not a soft one.

    A group on the way that lies in another file is replaced by one whose members are links to that file.
    """
    if path.startswith("/"):
        group, original = group.file, original.file
    *steps, name = (step for step in path.split("/") if step not in ("", "."))
    for step in steps:
        group, original, step = _own_group(group, original, step)
        link = group.get(step, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            del group[step]
            own = group.create_group(step, track_order=_has_large_attribute(original[step]))
            _copy_attributes(original[step], own, is_same_file=False)
            for member in original[step]:
                group[step][member] = h5py.ExternalLink(link.filename, posixpath.join(link.path, member))
        group, original = group[step], original[step]
    link = group.get(name, getlink=True)
    return _own_group(group, original, link.path) if isinstance(link, h5py.SoftLink) else (group, original, name)


def _other_names(file: h5py.File, group: h5py.Group, name: str) -> list[str]:
    """The paths whose links lead straight to the same dataset, and must lead to its replacement."""
    own, links = group.get(name, getlink=True), links_in(file).items()
    if isinstance(own, h5py.ExternalLink):
        outside = ((path, link) for path, link in links if isinstance(link, h5py.ExternalLink))
        return [f"/{path}" for path, link in outside if (link.filename, link.path) == (own.filename, own.path)]
    return [f"/{path}" for path, link in links if isinstance(link, h5py.HardLink) and file[path] == group[name]]


def _redirect_references(file: h5py.File, old: h5py.Dataset, new: h5py.Dataset) -> None:
    """Make what refers to a dataset or to a region of it, as its dimension scales do, refer to its replacement."""
    hard = (path for path, link in links_in(file).items() if isinstance(link, h5py.HardLink))
    for item in (new, *(file[path] for path in ("/", *hard))):
        for name in list(item.attrs):
            if _holds_references(stored := item.attrs.get_id(name)):
                item.attrs.modify(name, _redirected(np.array(item.attrs[name], stored.dtype), old, new))
        if isinstance(item, h5py.Dataset) and _holds_references(item) and not (item.is_virtual or item.external):
            item[...] = _redirected(np.array(item[()], item.dtype), old, new)


def _holds_references(stored: Any) -> bool:
    fields = [stored.dtype[field] for field in stored.dtype.names or ()] or [stored.dtype]
    return stored.shape is not None and any(map(h5py.check_ref_dtype, fields))


def _redirected(values: np.ndarray, old: h5py.Dataset, new: h5py.Dataset) -> np.ndarray:
    for column in [values[field] for field in values.dtype.names or ()] or [values]:
        for at, value in np.ndenumerate(column):
            with contextlib.suppress(KeyError, ValueError):  # it dangled before
                if isinstance(value, h5py.RegionReference) and old.file[value] == old:
                    region = h5py.h5r.get_region(value, old.id)
                    column[at] = h5py.h5r.create(new.id, b".", h5py.h5r.DATASET_REGION, region)
                elif isinstance(value, h5py.Reference) and old.file[value] == old:
                    column[at] = new.ref
    return values


def _copy_attributes(source: Any, target: Any, *, is_same_file: bool) -> None:
    """References to objects mean nothing in another file."""
    for name in source.attrs:
        stored = source.attrs.get_id(name)
        if is_same_file or not stored.get_type().detect_class(h5py.h5t.REFERENCE):
            target.attrs.create(name, source.attrs[name], dtype=stored.dtype)
