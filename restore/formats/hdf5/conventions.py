"""Which datasets of an HDF5 file are its picture, which of their axes is colour, and which samples are no data."""

import contextlib
import math
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from restore.errors import RestoreError
from restore.formats.containers import (
    EVERY_ARRAY,
    NoClearPicture,
    described,
    has_picture_shape,
    is_auxiliary,
    is_secondary,
    listed,
)
from restore.formats.hdf5.sources import BrokenSource, Sources, has_gaps
from restore.formats.picture import Colour

# Data Exchange; a detector's file, such as an Eiger's; CXI.
_USUAL_PLACES = ("exchange/data", "entry/data/data", "entry_1/data_1/data")
_EIGER_SETTINGS = "entry/instrument/detector/detectorSpecific"
_UNUSABLE = 0xFFFF  # the bits of NXdetector's pixel_mask that exclude a pixel: gap, dead, hot and so on
_DEEPEST_DEFAULT = 8  # `default` attributes may lead in a circle
_NEXUS_COLOURS: dict[str, tuple[Colour, int]] = {
    "rgb-image": ("rgb", 3),
    "rgba-image": ("rgb", 4),
    "cmyk-image": ("cmyk", 4),
}


class Tree:
    """A file's links and what they lead to, each looked up once, since a NeXus file may have thousands."""

    def __init__(self, file: h5py.File, sources: Sources) -> None:
        self.file, self.sources, self.links = file, sources, sources.links
        self.notices: list[str] = []

    @cached_property
    def items(self) -> dict[str, Any]:
        """By path, with each dataset's own path before its aliases."""
        paths = sorted(self.links, key=lambda path: isinstance(self.links[path], h5py.SoftLink))
        return {"": self.file} | {path: self.get(path) for path in paths}

    def get(self, path: str) -> Any:
        """None where a link leads nowhere."""
        with contextlib.suppress(BrokenSource):
            return self.sources.find(path)

    def follow(self, path: str) -> Any:
        """What is at `path`, or None. It is an error if any of its samples cannot be found."""
        try:
            if isinstance(item := self.sources.find(path), h5py.Dataset):
                self.sources.stores(item)
        except BrokenSource as error:
            raise RestoreError(f"its {path} draws on {error}") from None
        return item


def choose(tree: Tree, names: Sequence[str]) -> list[str]:
    """The paths of the datasets `names`; or else of those that a convention names; or else of the only picture."""
    if EVERY_ARRAY in names:
        names = [path for path, item in tree.items.items() if _is_picture(item)] or names
    if names:
        for name in names:
            if not _is_image(tree.follow(name)):
                raise NoClearPicture(
                    f"it has no array of numbers {name!r} with two axes or more. It holds {_contents(tree)}."
                )
        return _distinct(tree, [name.strip("/") for name in names])
    for convention in _CONVENTIONS:
        found = _distinct(tree, [path for path in convention(tree) if _is_picture(tree.follow(path))])
        if len(found) == 1 or (found and convention is _numbered_series):
            return found
        if found:
            choices = listed([described(path, tree.get(path).shape) for path in found])
            raise NoClearPicture(f"it holds several pictures: {choices}. Choose with --dataset.")
    advice = " Name one with --dataset." * any(map(_is_image, tree.items.values()))
    raise NoClearPicture(f"it holds no clear picture, but {_contents(tree)}.{advice}")


def colour_layout(dataset: h5py.Dataset) -> tuple[Colour, int | None]:
    """What the channels mean, and their axis: -1, -3, or None if no colour is declared."""
    shape = dataset.shape
    colour, channels = _NEXUS_COLOURS.get(_text(dataset, "interpretation"), ("grey", 0))
    if len(shape) >= 3 and shape[-1] == channels:
        return colour, -1
    axis = -3 if _text(dataset, "INTERLACE_MODE") == "INTERLACE_PLANE" else -1
    is_true_colour = _text(dataset, "IMAGE_SUBCLASS") == "IMAGE_TRUECOLOR" and len(shape) >= 3
    return ("rgb", axis) if is_true_colour and shape[axis] in (3, 4) else ("grey", None)


def declared_nodata(dataset: h5py.Dataset) -> float | None:
    """By the words of netCDF, HDF-EOS and NeXus, or what fills a virtual dataset's gaps unless that is a mere 0."""
    for attribute in ("_FillValue", "missing_value"):
        if (value := np.ravel(dataset.attrs.get(attribute, []))).size == 1 and value.dtype.kind in "iuf":
            return value.astype(dataset.dtype if dataset.dtype.kind == "f" else value.dtype).item()
    return dataset.fillvalue.item() if has_gaps(dataset) and dataset.fillvalue else None


def pixel_masks(tree: Tree, path: str) -> list[h5py.Dataset]:
    """NeXus: those of the detector that holds the dataset or, failing that, of its entry's only detector that fits."""
    dataset, by_group = tree.get(path), defaultdict(list)
    for other in tree.links:
        group, name = posixpath.split(other)
        is_mask = re.fullmatch(r"pixel_mask(_\d+)?", name) and _is_image(mask := tree.get(other)) and mask != dataset
        if is_mask and mask.shape in (dataset.shape, dataset.shape[-2:]):
            by_group[group.removesuffix("/detectorSpecific")].append(mask)
    own = [group for group in by_group if group == posixpath.dirname(path) or tree.get(f"{group}/data") == dataset]
    near = [group for group in by_group if group.split("/")[0] == path.split("/")[0]]
    return by_group[(own or near)[0]] if own or len(near) == 1 else []


def excluded(flags: np.ndarray) -> np.ndarray:
    """True where a pixel mask says that there is no usable reading."""
    return flags.astype(np.int64) & _UNUSABLE != 0


def _default_signal(tree: Tree) -> Iterator[str]:
    """NeXus: `default` attributes lead from the root to the group whose signal is to be shown."""
    path = ""
    for _ in range(_DEEPEST_DEFAULT):
        if not isinstance(group := tree.get(path), h5py.Group):
            return
        if signal := _text(group, "signal"):
            yield posixpath.join(path, signal)
        if signal or not (default := _text(group, "default")):
            return
        path = posixpath.join(path, default)


def _numbered_series(tree: Tree) -> list[str]:
    """An Eiger's master file links to a file for each block of frames, and may list more than were recorded."""
    group = tree.get("entry/data")
    names = sorted(group) if isinstance(group, h5py.Group) and "data" not in group else []
    paths = [f"entry/data/{name}" for name in names if re.fullmatch(r"data_\d{6}", name)]
    found = [path for path in paths if isinstance(tree.get(path), h5py.Dataset)]
    if not found or found != paths[: len(found)]:
        return paths
    counts = (tree.get(f"{_EIGER_SETTINGS}/{name}") for name in ("nimages", "ntrigger"))
    recorded = math.prod(int(np.sum(count)) for count in counts if isinstance(count, h5py.Dataset))
    if sum(len(tree.get(path)) for path in found) < recorded:
        return paths
    tree.notices += [f"its last blocks, from {path} on, are missing" for path in paths[len(found) :][:1]]
    return found


def _signals(tree: Tree) -> Iterator[str]:
    """NeXus: a group names its signal or, in older files, the dataset marks itself."""
    for path, item in tree.items.items():
        if isinstance(item, h5py.Group) and (signal := _text(item, "signal")):
            yield posixpath.join(path, signal)
        elif isinstance(item, h5py.Dataset) and _text(item, "signal") == "1":
            yield path


def _detector_data(tree: Tree) -> Iterator[str]:
    groups = ((path, item) for path, item in tree.items.items() if isinstance(item, h5py.Group))
    return (f"{path}/data" for path, group in groups if _text(group, "NX_class") == "NXdetector")


def _any_picture(tree: Tree) -> list[str]:
    names = {path: posixpath.basename(path) for path, item in tree.items.items() if _is_picture(item)}
    pictures = [path for path, name in names.items() if not is_auxiliary(name)]
    return [path for path in pictures if not is_secondary(names[path])] or pictures


_CONVENTIONS: tuple[Callable[[Tree], Iterable[str]], ...] = (
    _default_signal,
    _numbered_series,
    _signals,
    lambda tree: _USUAL_PLACES,
    _detector_data,
    _any_picture,
)


def _distinct(tree: Tree, paths: Sequence[str]) -> list[str]:
    """Without second names for one dataset."""
    first: dict[Any, str] = {}
    for path in paths:
        first.setdefault(tree.get(path), path)
    return list(first.values())


def _is_image(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and item.ndim >= 2 and item.dtype.kind in "biuf" and item.dtype.itemsize <= 8


def _is_picture(item: Any) -> bool:
    return (
        _is_image(item)
        and has_picture_shape(item.shape)
        and _text(item, "interpretation") not in ("scalar", "spectrum")
    )


def _contents(tree: Tree) -> str:
    datasets = {path: item for path, item in tree.items.items() if isinstance(item, h5py.Dataset)}
    largest_first = sorted(datasets, key=lambda path: -(datasets[path].size or 0))
    return listed([described(path, datasets[path].shape or ()) for path in largest_first])


def _text(item: Any, attribute: str) -> str:
    """An attribute, in whichever of HDF5's several kinds of string it is."""
    if attribute not in item.attrs:
        return ""
    values = np.ravel(item.attrs[attribute])
    value = values[0] if values.size == 1 else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
