"""Where an HDF5 file's samples really lie: behind links, in a virtual dataset's sources, or in raw files.

HDF5 reads a missing source as zeros, and crashes on a virtual dataset that is made of itself. So every step is taken
here first, looking for each file where HDF5 would.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from restore.errors import RestoreError

_MOST_LINKS = 16  # in a row, as in HDF5
_DEEPEST_SOURCE = 32  # virtual datasets within each other; real files have two or three


class BrokenSource(RestoreError):
    """The message says what the samples draw on, and what is wrong with that."""


class Sources:
    """Follows paths from one file. The files that it opens stay open as long as `resources`."""

    def __init__(self, file: h5py.File, path: Path | None, resources: contextlib.ExitStack) -> None:
        self._root, self._is_piped, self._resources = file, path is None, resources
        self._opened = {} if path is None else {os.path.realpath(path): file}
        self._stores: dict[h5py.Dataset, list[h5py.Dataset] | None] = {}
        self._linked: dict[str, None] = {}
        self.links = links_in(file)

    def find(self, path: str, group: h5py.Group | None = None, depth: int = 0) -> Any:
        """What is at `path`, or None. A link into a file that lacks its target is an error."""
        if group is None and isinstance(self.links.get(path), h5py.HardLink):
            return self._root[path]
        item = self._root if group is None else group.file if path.startswith("/") else group
        for step in (step for step in path.split("/") if step not in ("", ".")):
            if not isinstance(item, h5py.Group) or depth > _MOST_LINKS or not item.id.links.exists(step.encode()):
                return None
            link = item.get(step, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                item = self._in_file(link.filename, link.path, item.file, "HDF5_EXT_PREFIX", depth + 1)
            else:
                item = self.find(link.path, item, depth + 1) if isinstance(link, h5py.SoftLink) else item[step]
        return item

    def stores(self, dataset: h5py.Dataset, depth: int = 0) -> list[h5py.Dataset]:
        """The datasets that hold the samples of this one, all of which must be there."""
        if dataset in self._stores:
            if (known := self._stores[dataset]) is None:
                raise BrokenSource(f"{dataset.name}, which is made of itself. Write the file again.")
            return known
        if depth > _DEEPEST_SOURCE:
            raise BrokenSource(f"over {_DEEPEST_SOURCE} virtual datasets within each other. Copy it into one.")
        self._stores[dataset] = None
        try:
            self._check_raw_files(dataset, is_outermost=not depth)
            parts = [store for source in self._mapped(dataset) for store in self.stores(source, depth + 1)]
        finally:
            del self._stores[dataset]
        self._stores[dataset] = stores = list(dict.fromkeys(parts)) or [dataset]
        return stores

    def linked(self) -> tuple[str, ...]:
        """Every other file that can be reached from this one, whether or not the picture draws on it."""
        groups = [self._root]
        for group in groups:
            for path, link in (self.links if group is self._root else links_in(group)).items():
                with contextlib.suppress(BrokenSource):
                    is_outside = isinstance(link, h5py.ExternalLink)
                    item = self.find(path, group) if is_outside else isinstance(link, h5py.HardLink) and group[path]
                    if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external):
                        self.stores(item)
                    elif is_outside and isinstance(item, h5py.Group) and item not in groups:
                        groups.append(item)
        return tuple(self._linked)

    def _in_file(self, name: str, path: str, parent: h5py.File, variable: str, depth: int = 0) -> Any:
        item = self.find(path, parent if name == "." else self._open(name, parent, variable), depth)
        if item is None:
            raise BrokenSource(f"{path} in {'this file' if name == '.' else name}, which is missing. Correct the path.")
        return item

    def _open(self, name: str, parent: h5py.File, variable: str) -> h5py.File:
        """In the order of HDF5's own search, in which `variable` lists further folders."""
        if self._is_piped:
            raise BrokenSource(f"{name}, which cannot be found from a pipe. Give this file by name.")
        given, (beside, beside_target) = Path(name), _folders(parent)
        stated = os.environ.get(variable, "").replace("${ORIGIN}", str(beside)).split(os.pathsep)
        folders = [*map(Path, filter(None, stated)), beside, Path(), beside_target]
        places = [folder / (given.name if given.is_absolute() else given) for folder in folders]
        for place in filter(os.path.isfile, [given] * given.is_absolute() + places):
            if (real := os.path.realpath(place)) not in self._opened:
                self._linked[str(place)] = None
                with contextlib.suppress(OSError):
                    self._opened[real] = self._resources.enter_context(h5py.File(place, locking=False))
            if real in self._opened:
                return self._opened[real]
        raise BrokenSource(f"{name}, which is missing or unreadable. Put it beside this file.")

    def _mapped(self, dataset: h5py.Dataset) -> Iterator[h5py.Dataset]:
        """A virtual dataset's own sources. All are looked for before any error, so that `linked` knows them."""
        errors = []
        for mapping in dataset.virtual_sources() if dataset.is_virtual else ():
            for name, path in _names(mapping, dataset):
                try:
                    source = self._in_file(name, path, dataset.file, "HDF5_VDS_PREFIX")
                except BrokenSource as error:
                    errors.append(error)
                    continue
                yield from [source] * isinstance(source, h5py.Dataset)
                if not isinstance(source, h5py.Dataset) or not _covers(source, mapping):
                    errors.append(BrokenSource(f"more of {path} in {name} than is there. Copy that file again."))
        if errors:
            raise errors[0]

    def _check_raw_files(self, dataset: h5py.Dataset, *, is_outermost: bool) -> None:
        if not dataset.external:
            return
        folder, needed = _raw_folder(dataset) if is_outermost else Path(), dataset.nbytes
        self._linked |= dict.fromkeys(str(folder / name) for name, _, _ in dataset.external)
        for name, offset, size in dataset.external:
            if needed > 0 and not (folder / name).is_file():
                raise BrokenSource(f"{name}, which is missing. Put it beside this file.")
            if needed > 0 and (folder / name).stat().st_size < offset + min(size, needed):
                raise BrokenSource(f"{name}, which is cut short. Copy it again.")
            needed -= size


def _raw_folder(dataset: h5py.Dataset) -> Path:
    """Where its raw files are. HDF5 would look in the working folder alone, as it does for a virtual dataset's."""
    if stated := os.environ.get("HDF5_EXTFILE_PREFIX"):
        return Path(stated.replace("${ORIGIN}", str(_folders(dataset.file)[0])))
    return next((folder for folder in _folders(dataset.file) if (folder / dataset.external[0][0]).is_file()), Path())


def read_raw(dataset: h5py.Dataset, first: int, count: int) -> np.ndarray:
    """A run of the samples that lie in raw files."""
    start, wanted, content = first * dataset.dtype.itemsize, count * dataset.dtype.itemsize, bytearray()
    for name, offset, size in dataset.external:
        if start < size and len(content) < wanted:
            with (_raw_folder(dataset) / name).open("rb") as stream:
                stream.seek(offset + start)
                content += stream.read(min(size - start, wanted - len(content)))
        start = max(start - size, 0)
    return np.frombuffer(content, dataset.dtype)


def has_gaps(dataset: h5py.Dataset) -> bool:
    """Whether it is virtual, and has parts with no source, as between a detector's modules."""
    spaces = [mapping.vspace for mapping in dataset.virtual_sources()] if dataset.is_virtual else []
    is_counted = bool(spaces) and all(_endless_axis(space) is None for space in spaces)
    return is_counted and sum(space.get_select_npoints() for space in spaces) < dataset.size


def links_in(group: h5py.Group) -> dict[str, Any]:
    """Every link below this group by its path. None is followed to another file."""
    names: list[bytes] = []
    group.id.links.visit(names.append)
    links = {}
    for name in names:
        with contextlib.suppress(UnicodeDecodeError):  # h5py cannot tell the link of such a name
            links[name.decode()] = group.get(name.decode(), getlink=True)
    return links


def _folders(file: h5py.File) -> tuple[Path, Path]:
    """The file's own and, if it is a symbolic link, its target's."""
    return Path(file.filename).parent, Path(file.filename).resolve().parent


def _endless_axis(space: Any) -> int | None:
    """The axis along which a selection grows with its sources."""
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return None
    _, _, counts, blocks = space.get_regular_hyperslab()
    return next((at for at, pair in enumerate(zip(counts, blocks, strict=True)) if h5py.h5s.UNLIMITED in pair), None)


def _names(mapping: Any, dataset: h5py.Dataset) -> Iterator[tuple[str, str]]:
    """The file and the path of each source. `%b` stands for the number of each block that the dataset spans."""
    names, blocks = (mapping.file_name, mapping.dset_name), 1
    if "%b" in " ".join(names) and (axis := _endless_axis(mapping.vspace)) is not None:
        starts, strides, _, _ = mapping.vspace.get_regular_hyperslab()
        blocks = max(1, len(range(starts[axis], dataset.shape[axis], strides[axis])))
    for block in range(blocks):
        name, path = ("%".join(part.replace("%b", str(block)) for part in text.split("%%")) for text in names)
        yield name, path


def _covers(source: h5py.Dataset, mapping: Any) -> bool:
    """Whether the source has all the samples that are taken from it."""
    taken = mapping.src_space
    if _endless_axis(mapping.vspace) is not None:
        return True
    if taken.get_select_type() == h5py.h5s.SEL_ALL:
        return source.size >= mapping.vspace.get_select_npoints()
    _, last = taken.get_select_bounds()
    return len(last) == source.ndim and all(at < length for at, length in zip(last, source.shape, strict=True))
