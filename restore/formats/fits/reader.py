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
    is_secondary,
    listed,
    lost_axes,
    slab_indices,
)
from restore.formats.fits.units import Cards, Scaling, Unit, failing_sums, keyword_of, read_units, unpacked
from restore.formats.pages import Pages, join
from restore.formats.picture import Header, Input, Metadata, Picture, colour_of, read_array, without_warnings
from restore.origin import Origin

_NARROWEST_UNNAMED = 64  # columns; an unnamed array of floats with fewer, beside a picture of another size, is a log
_GAINS, _USUAL_GAINS = ("EGAIN", "ATODGAIN", "CCDGAIN", "GAIN"), (0.05, 100)  # the last may be a camera's setting
_OF_AN_EXPOSURE = ("EXPTIME", "EXPOSURE", "ITIME", "DARKTIME", "TELESCOP", "INSTRUME")
# FITS Standard 4.0, section 8; the SIP distortions; IRAF's, the plate solutions' and the solar observers' cards.
_COORDINATES = re.compile(
    r"(WCSAXES|WCSNAME|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CNAME|CRDER|CSYER)\d+|(CD|PC|PV|PS)\d+_?\d+|LONPOLE|LATPOLE"
    r"|RADESYS|EQUINOX|RESTFRQ|RESTWAV|SPECSYS|SSYSOBS|VELOSYS)[A-Z]?|RADECSYS|EPOCH|RESTFREQ|VELREF|TIMESYS"
    r"|(MJD|DATE)(-OBS|-AVG|REF)|OBSGEO-.|[AB]P?_(ORDER|DMAX|\d+_\d+)|LT[VM][\d_]+|WAT\d_\d+|WCSDIM"
    r"|PLT(RA|DEC)\w+|AMD[XY]\d+|PPO\d|CNPIX\d|[XY]PIXELSZ|(DSUN|HGL[NT]|CRL[NT])_OBS|RSUN_(REF|OBS)"
)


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
    failing_sums: list[str]


class SkyPlacement(NamedTuple):
    """An image's world coordinates, and the axes that they count."""

    cards: Cards
    shape: tuple[int, ...]
    label: str = "the world coordinates, which a .fits mask keeps"
    writer: str = "fits.writer"


def inspect(file: Input) -> Header:
    units = _choose(FitsFile(file.stream, file.resources).units, file.datasets)
    return Header.joined([_header(unit) for unit in units])


def read(file: Input) -> Picture:
    opened = FitsFile(file.stream, file.resources)
    units = _choose(opened.units, file.datasets)
    Header.joined([_header(unit) for unit in units]).check_size(file.max_pixels)
    passed = (
        [] if file.datasets else [unit for unit in opened.units if has_picture_shape(unit.shape) and unit not in units]
    )
    cautions = [
        f"passed over {listed([_described(unit, opened.units) for unit in passed])}; --dataset names others"
    ] * bool(passed)
    return Picture.joined([_picture(opened, unit, cautions + _unread_frames(opened.units)) for unit in units])


def _picture(file: FitsFile, unit: Unit, cautions: list[str]) -> Picture:
    header, scaling = _header(unit), Scaling.of_unit(unit)
    shape = header.pages, header.height, header.width, header.channels

    def read_pages(start: int, stop: int) -> np.ndarray:
        values = scaling.values(file.planes(unit, start * header.channels, stop * header.channels))
        return np.moveaxis(values.reshape(stop - start, header.channels, *shape[1:3]), 1, -1)

    others = ("the other FITS extensions",) * (sum(other.data_end > other.data_start for other in file.units) > 1)
    lost = "the FITS header", *others, *lost_axes(unit.shape[: -2 if header.channels == 1 else -3])
    name, failing = _label(unit, file.units), failing_sums(file.stream, unit)
    if failing:
        cause = "its samples have been altered or damaged" if "DATASUM" in failing else "it has been edited or damaged"
        cautions = [*cautions, f"the checksum of {name} fails, so {cause}; a copy's is left to fail too"]
    coordinates = Cards(tuple(image for image in unit.cards.images if _COORDINATES.fullmatch(keyword_of(image))))
    is_placed = any(keyword in coordinates for keyword in ("CTYPE1", "CRVAL1", "PLTRAH"))
    return Picture(
        Pages(shape, header.dtype, read_pages),
        colour_of(header.channels),
        nodata=scaling.nodata,
        name=name,
        format="fits",
        origin=_origin(Cards(unit.cards.images + file.units[0].cards.images)),
        metadata=Metadata(
            native=FitsDetails(file, unit, failing),
            native_names=lost,
            cautions=tuple(cautions),
            placement=SkyPlacement(coordinates, unit.shape) if is_placed else None,
        ),
    )


def _origin(cards: Cards) -> Origin:
    """From an image's cards, followed by the primary header's. A combined or resampled product is no exposure."""

    def numbers(*keywords: str) -> list[float]:
        return [float(value) for value in map(cards.get, keywords) if type(value) in (int, float)]

    unit = str(cards.get("BUNIT", "")).strip().lower()
    is_combined = max(numbers("NCOMBINE", "STACKCNT"), default=1) > 1 or "NDRIZIM" in cards
    is_resampled = cards.get("DRIZCORR") == "COMPLETE" or "jy" in unit
    gains = [gain for gain in numbers(*_GAINS) if _USUAL_GAINS[0] <= gain <= _USUAL_GAINS[1]]
    is_rate = bool(re.search(r"/ ?s|s\^?-1|per ?s", unit))
    return Origin(
        exposure=any(keyword in cards for keyword in _OF_AN_EXPOSURE) and not (is_combined or is_resampled),
        gain=None if is_rate else 1.0 if re.fullmatch(r"electrons?|e-?", unit) else next(iter(gains), None),
        saturation=next((level for level in numbers("SATURATE", "SATLEVEL") if level > 0 and not is_rate), None),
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
        advice = [f" Note that {frames}." for frames in _unread_frames(units)]
        advice += [" Name one with --dataset."] * any(len(unit.shape) >= 2 for unit in units)
        raise NoClearPicture(f"it holds no clear picture, but {holds}.{''.join(advice)}")
    main = [unit for unit in pictures if not is_secondary(unit.name) and not _is_log(unit, pictures[0])]
    return [unit for unit in pictures if "SCI" in re.findall("[A-Z]+", unit.name.upper())] or main or pictures


def _is_log(unit: Unit, first: Unit) -> bool:
    """Whether it is an unnamed table of times or pointings: a row for each of the first picture's pages, or narrow."""
    if unit.name or len(unit.shape) != 2 or unit.shape == first.shape[-2:]:
        return False
    follows_pages = len(first.shape) > 2 and bool({math.prod(first.shape[:-2]), *first.shape[:-1]} & set(unit.shape))
    return follows_pages or (unit.bitpix < 0 and min(unit.shape) < min(_NARROWEST_UNNAMED, *first.shape[-2:]))


def _unread_frames(units: list[Unit]) -> list[str]:
    """A sentence for each table that has pictures in its cells, as Kepler's and TESS's files do."""
    found = []
    for unit in units:
        columns = []
        for number in range(1, 1 + unit.cards.get("TFIELDS", 0)):
            sides = [int(side) for side in re.findall(r"\d+", str(unit.cards.get(f"TDIM{number}", "")))]
            if has_picture_shape(sides[::-1]) and "A" not in str(unit.cards.get(f"TFORM{number}")):
                columns.append(str(unit.cards.get(f"TTYPE{number}", f"column {number}")))
        found += [
            f"the frames in the table {_label(unit, units)} ({listed(columns)}) were not examined; "
            "save them as a cube to restore them"
        ] * bool(columns)
    return found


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
