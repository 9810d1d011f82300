"""Read FITS. Each chosen image is one part of the picture, and its axes before the last two are its pages."""

import contextlib
import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits

from restore.formats.containers import (
    EVERY_ARRAY,
    NoClearPicture,
    described,
    has_picture_shape,
    is_auxiliary,
    listed,
    lost_axes,
    slab_indices,
)
from restore.formats.fits.units import Scaling, Unit, read_units, unpacked
from restore.formats.library_logs import without_warnings
from restore.formats.pages import Pages, join
from restore.formats.picture import Header, Input, Metadata, Picture, colour_of, read_array


class FitsFile:
    """The stored numbers of a file's images."""

    def __init__(self, stream: BinaryIO, resources: contextlib.ExitStack) -> None:
        self.stream, self._resources = unpacked(stream, resources), resources
        self.units = list(read_units(self.stream))

    def planes(self, unit: Unit, start: int, stop: int) -> np.ndarray:
        """As (planes, height, width)."""
        *leading, height, width = unit.shape
        stored = Scaling.of_unit(unit).stored
        if not unit.is_tiled:
            offset, count = unit.data_start + start * height * width * stored.itemsize, (stop - start) * height * width
            return read_array(self.stream, offset, count, stored.newbyteorder(">")).reshape(-1, height, width)
        with without_warnings():  # of cards that are only copied
            section = self._astropy[unit.number].section
        return join([section[index].reshape(-1, height, width) for index in slab_indices(leading, start, stop)])

    @cached_property
    def _astropy(self) -> Any:
        self.stream.seek(0)
        return self._resources.enter_context(fits.open(self.stream, memmap=False, do_not_scale_image_data=True))


class FitsDetails(NamedTuple):
    """Where a picture came from, so that the rest of its file can be copied while that is open."""

    file: FitsFile
    unit: Unit


def inspect(file: Input) -> Header:
    units = _choose(FitsFile(file.stream, file.resources).units, file.datasets)
    return Header.joined([_header(unit) for unit in units])


def read(file: Input) -> Picture:
    opened = FitsFile(file.stream, file.resources)
    units = _choose(opened.units, file.datasets)
    Header.joined([_header(unit) for unit in units]).check_size(file.max_pixels)
    return Picture.joined([_picture(opened, unit) for unit in units])


def _picture(file: FitsFile, unit: Unit) -> Picture:
    header, scaling = _header(unit), Scaling.of_unit(unit)
    shape = header.pages, header.height, header.width, header.channels

    def read_pages(start: int, stop: int) -> np.ndarray:
        values = scaling.values(file.planes(unit, start * header.channels, stop * header.channels))
        return np.moveaxis(values.reshape(stop - start, header.channels, *shape[1:3]), 1, -1)

    others = ("the other FITS extensions",) * (sum(other.data_end > other.data_start for other in file.units) > 1)
    lost = "the FITS header", *others, *lost_axes(unit.shape[: -2 if header.channels == 1 else -3])
    return Picture(
        Pages(shape, header.dtype, read_pages),
        colour_of(header.channels),
        nodata=scaling.nodata,
        name=_label(unit, file.units),
        format="fits",
        metadata=Metadata(native=FitsDetails(file, unit), native_names=lost),
    )


def _header(unit: Unit) -> Header:
    *leading, height, width = unit.shape
    channels = 3 if leading[-1:] == [3] and unit.cards.get("CTYPE3") == "RGB" else 1
    return Header(
        "fits", math.prod(leading) // channels, height, width, channels, Scaling.of_unit(unit).dtype, at_once=1
    )


def _choose(units: list[Unit], names: Sequence[str]) -> list[Unit]:
    """The named images; or else those that are marked as science; or else all but the auxiliary ones."""
    holds = listed([_described(unit, units) for unit in units if unit.data_end > unit.data_start])
    if names:
        images = [unit for unit in units if len(unit.shape) >= 2]
        for name in names:
            if not any(_is_named(unit, name) for unit in images):
                raise NoClearPicture(f"it has no image {name!r}. It holds {holds}.")
        return [unit for unit in images if any(_is_named(unit, name) for name in names)]
    pictures = [unit for unit in units if has_picture_shape(unit.shape) and not _is_auxiliary(unit)]
    if not pictures:
        advice = " Name one with --dataset." * any(len(unit.shape) >= 2 for unit in units)
        raise NoClearPicture(f"it holds no clear picture, but {holds}.{advice}")
    return [unit for unit in pictures if "SCI" in re.findall("[A-Z]+", unit.name.upper())] or pictures


def _described(unit: Unit, units: list[Unit]) -> str:
    return described(_label(unit, units), unit.shape) + " (a table)" * (not unit.shape)


def _is_auxiliary(unit: Unit) -> bool:
    """By its name, or by the cards with which ESO and NOIRLab give an extension's role."""
    roles = (str(unit.cards.get(keyword, "")) for keyword in ("HDUCLAS2", "EXTTYPE"))
    return any(map(is_auxiliary, (unit.name, *roles)))


def _is_named(unit: Unit, name: str) -> bool:
    """As `SCI`, `SCI,2` or `3`."""
    if name == EVERY_ARRAY:
        return has_picture_shape(unit.shape)
    spellings = str(unit.number), unit.name, f"{unit.name},{unit.cards.get('EXTVER', 1)}"
    return name.replace(" ", "").upper() in (spelling.replace(" ", "").upper() for spelling in spellings)


def _label(unit: Unit, units: list[Unit]) -> str:
    is_shared = sum(other.name == unit.name for other in units) > 1
    if not unit.name or (is_shared and "EXTVER" not in unit.cards):
        return f"extension {unit.number}"
    return f"{unit.name},{unit.cards.get('EXTVER')}" if is_shared else unit.name
