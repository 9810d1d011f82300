"""Which datasets of an HDF5 file are its picture, and which of their axes is colour."""

import contextlib
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from restore.formats.containers import EVERY_ARRAY, NoClearPicture, described, has_picture_shape, is_auxiliary, listed
from restore.formats.picture import Colour

# Data Exchange; a detector's file, such as an Eiger's; CXI.
_USUAL_PLACES = ("exchange/data", "entry/data/data", "entry_1/data_1/data")
_DEEPEST_DEFAULT = 8  # `default` attributes may lead in a circle
_NEXUS_COLOURS: dict[str, tuple[Colour, int]] = {
    "rgb-image": ("rgb", 3),
    "rgba-image": ("rgb", 4),
    "cmyk-image": ("cmyk", 4),
}


class Tree:
    """A file's links and what they lead to, each looked up once, since a NeXus file may have thousands."""

    def __init__(self, file: h5py.File) -> None:
        self.file, self.links = file, links_in(file)

    @cached_property
    def items(self) -> dict[str, Any]:
        """By path, with each dataset's own path before its aliases. None where a link leads nowhere."""
        paths = sorted(self.links, key=lambda path: isinstance(self.links[path], h5py.SoftLink))
        return {"": self.file} | {path: _item_at(self.file, path) for path in paths}


def choose(tree: Tree, names: Sequence[str]) -> list[str]:
    """The paths of the datasets `names`; or else of those that a convention names; or else of the only picture."""
    file = tree.file
    if EVERY_ARRAY in names:
        names = [path for path, item in tree.items.items() if _is_picture(item)] or names
    if names:
        for name in names:
            if not _is_image(_follow(file, name)):
                raise NoClearPicture(
                    f"it has no array of numbers {name!r} with two axes or more. It holds {_contents(tree)}."
                )
        return _distinct(file, [name.strip("/") for name in names])
    for convention in _CONVENTIONS:
        found = _distinct(file, [path for path in convention(tree) if _is_picture(_follow(file, path))])
        if len(found) == 1 or (found and convention is _numbered_series):
            return found
        if found:
            choices = listed([described(path, file[path].shape) for path in found])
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


def _default_signal(tree: Tree) -> Iterator[str]:
    """NeXus: `default` attributes lead from the root to the group whose signal is to be shown."""
    path = ""
    for _ in range(_DEEPEST_DEFAULT):
        if not isinstance(group := tree.file.get(path or "/"), h5py.Group):
            return
        if signal := _text(group, "signal"):
            yield posixpath.join(path, signal)
        if signal or not (default := _text(group, "default")):
            return
        path = posixpath.join(path, default)


def _numbered_series(tree: Tree) -> list[str]:
    """An Eiger's master file links to a file for each block of frames, and may list more than were recorded."""
    group = tree.file.get("entry/data")
    names = sorted(group) if isinstance(group, h5py.Group) and "data" not in group else []
    paths = [f"entry/data/{name}" for name in names if re.fullmatch(r"data_\d{6}", name)]
    return [path for path in paths if tree.file.get(path) is not None] or paths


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


def _any_picture(tree: Tree) -> Iterator[str]:
    pictures = (path for path, item in tree.items.items() if _is_picture(item))
    return (path for path in pictures if not is_auxiliary(posixpath.basename(path)))


_CONVENTIONS: tuple[Callable[[Tree], Iterable[str]], ...] = (
    _default_signal,
    _numbered_series,
    _signals,
    lambda tree: _USUAL_PLACES,
    _detector_data,
    _any_picture,
)


def links_in(file: h5py.File) -> dict[str, Any]:
    """Every link of this file by its path. None is followed to another file."""
    names: list[bytes] = []
    file.id.links.visit(names.append)
    links = {}
    for name in names:
        with contextlib.suppress(UnicodeDecodeError):  # h5py cannot tell the link of such a name
            links[name.decode()] = file.get(name.decode(), getlink=True)
    return links


def _item_at(file: h5py.File, path: str) -> Any:
    """None if the path leads nowhere, or in a circle."""
    try:
        return file.get(path)
    except RuntimeError:
        return None


def _follow(file: h5py.File, path: str) -> Any:
    """What is at `path`, or None. A link to a file that is not there is an error."""
    if (item := _item_at(file, path)) is not None:
        return item
    steps = path.strip("/").split("/")
    for count in range(1, len(steps) + 1):
        if not isinstance(group := file.get("/" + "/".join(steps[: count - 1])), h5py.Group):
            break
        link = group.get(steps[count - 1], getlink=True) if steps[count - 1] else None
        if isinstance(link, h5py.ExternalLink) and group.get(steps[count - 1]) is None:
            raise NoClearPicture(
                f"its {path} is in {link.filename}, which is missing or unreadable. Put it beside this file."
            )
    return None


def _distinct(file: h5py.File, paths: Sequence[str]) -> list[str]:
    """Without second names for one dataset."""
    first: dict[Any, str] = {}
    for path in paths:
        first.setdefault(file[path], path)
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
