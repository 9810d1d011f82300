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
from restore.formats.hdf5.conventions import links_in
from restore.formats.hdf5.reader import Hdf5Details, Stack, filters_of
from restore.formats.picture import Picture

# By the HDF Group's numbers: Deflate, shuffle, Fletcher32, Szip, N-bit, bzip2, LZF, Blosc, Snappy, LZ4, bitshuffle,
# Zstandard, FCIDECOMP and Blosc2.
_LOSSLESS = {1, 2, 3, 4, 5, 307, 32000, 32001, 32003, 32004, 32008, 32015, 32018, 32026}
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
    source, original, _ = picture.metadata.native
    source.seek(0)
    shutil.copyfileobj(source, stream, 1 << 20)
    notices: list[str] = []
    with _editing(stream, "r+") as (file, check):
        for part in picture.parts():
            stack = part.metadata.native.stack
            _fill(stack._replace(dataset=_own_dataset(file, original, stack, notices)), part, check)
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


def _own_dataset(file: h5py.File, original: h5py.File, stack: Stack, notices: list[str]) -> h5py.Dataset:
    """The copy's dataset for `stack`, made so that it holds its samples itself and without loss."""
    source = stack.dataset
    is_lossless = _LOSSLESS.issuperset(filters_of(source))
    is_elsewhere = source.is_virtual or source.external is not None
    group, _, name = _own_group(file, original, stack.path)
    is_linked = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
    if is_lossless and not (is_elsewhere or is_linked):
        return group[name]
    if is_elsewhere or is_linked:
        notices.append("the samples that it drew from other files are now in the result itself")
    if not is_lossless:
        notices.append("its lossy compression became a lossless one, so that sound samples stay as they are")
    if is_lossless and not is_elsewhere:
        made = h5py.h5d.create(
            group.id, None, source.id.get_type().copy(), source.id.get_space(), source.id.get_create_plist()
        )
        dataset = h5py.Dataset(made)
    else:
        chunks = source.chunks or (*[1] * len(stack.leading), *source.shape[len(stack.leading) :])
        limits = source.maxshape if source.chunks else None
        dataset = group.create_dataset(None, source.shape, source.dtype, chunks=chunks, maxshape=limits, **_DEFLATE)
    _copy_attributes(source, dataset, is_same_file=not is_linked)
    if not is_linked:
        _redirect_references(file, group[name], dataset)
    for path in {posixpath.join(group.name, name), *_other_names(file, group, name)}:
        del file[path]
        file[path] = dataset
    return dataset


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
            _copy_attributes(original[step], group.create_group(step), is_same_file=False)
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
    """Make the attributes that refer to a dataset, as its dimension scales' do, refer to its replacement."""
    hard = (path for path, link in links_in(file).items() if isinstance(link, h5py.HardLink))
    for attributes in (file[path].attrs for path in ("/", *hard)):
        for name in list(attributes):
            stored = attributes.get_id(name)
            fields = [stored.dtype[field] for field in stored.dtype.names or ()] or [stored.dtype]
            if stored.shape is None or h5py.Reference not in map(h5py.check_ref_dtype, fields):
                continue
            values = np.array(attributes[name], stored.dtype)
            for column in [values[field] for field in stored.dtype.names or ()] or [values]:
                for at, value in np.ndenumerate(column):
                    if type(value) is h5py.Reference and h5py.h5r.get_name(value, file.id) == old.name.encode():
                        column[at] = new.ref
                        attributes.modify(name, values)


def _copy_attributes(source: Any, target: Any, *, is_same_file: bool) -> None:
    """References to objects mean nothing in another file."""
    for name in source.attrs:
        stored = source.attrs.get_id(name)
        if is_same_file or not stored.get_type().detect_class(h5py.h5t.REFERENCE):
            target.attrs.create(name, source.attrs[name], dtype=stored.dtype)
