"""Write FITS: a copy of the source in which only the chosen images differ, or else a new file."""

import contextlib
import gzip
import io
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from typing import BinaryIO, cast

import numpy as np

from restore.formats.fits.checksum import signed, sum_of
from restore.formats.fits.reader import FitsDetails
from restore.formats.fits.scaling import STORED_TYPES, Scaling
from restore.formats.fits.tiles import is_lossy, write_tiles
from restore.formats.fits.units import Cards, padded
from restore.formats.pages import Samples, page_groups
from restore.formats.picture import Picture
from restore.formats.text import decode_text

_PIECE = 1 << 20
_GZIP_LEVEL = 3  # higher levels take several times as long on noisy frames, and gain a few percent


def write(picture: Picture, stream: BinaryIO, workers: int) -> list[str]:
    """`stream` must be empty, seekable and readable."""
    with _packing(stream) if picture.format == "fits.gz" else contextlib.nullcontext(stream) as plain:
        return (_copy if isinstance(picture.metadata.native, FitsDetails) else _create)(picture, plain)


@contextlib.contextmanager
def _packing(stream: BinaryIO) -> Iterator[BinaryIO]:
    with tempfile.TemporaryFile() as plain:
        yield cast(BinaryIO, plain)
        plain.seek(0)
        with gzip.GzipFile("", "wb", _GZIP_LEVEL, stream, mtime=0) as packed:
            shutil.copyfileobj(plain, packed)


def _copy(picture: Picture, stream: BinaryIO) -> list[str]:
    source, copied, notices = picture.metadata.native.file.stream, 0, []
    for part in picture.parts():
        unit = part.metadata.native.unit
        _copy_bytes(source, copied, unit.start, stream)
        start, cards = stream.tell(), unit.cards.noting("HISTORY", part.metadata.history)
        if unit.is_tiled:
            cards = write_tiles(unit, cards, _renewed_planes(part), stream)
            if is_lossy(unit):
                notices.append(
                    "its lossy tile compression became a lossless one, so that sound samples stay as they are"
                )
        else:
            _write_planes(cards, _renewed_planes(part), stream)
        _finish(cards, start, stream)
        copied = padded(unit.data_end)
    _copy_bytes(source, copied, source.seek(0, io.SEEK_END), stream)
    return notices[:1]


def _copy_bytes(source: BinaryIO, start: int, stop: int, stream: BinaryIO) -> None:
    source.seek(start)
    stream.writelines(source.read(min(_PIECE, stop - at)) for at in range(start, stop, _PIECE))


def _renewed_planes(picture: Picture) -> Iterator[np.ndarray]:
    """The numbers to store. A sample that has kept its value keeps its very number."""
    file, unit = picture.metadata.native
    scaling, done = Scaling.of_unit(unit), 0
    for values in _planes(picture.samples):
        numbers = scaling.numbers(values)
        if scaling.rounds:
            before = file.planes(unit, done, done + len(values))
            old = scaling.values(before)
            np.copyto(numbers, before, where=(old == values) | (np.isnan(old) & np.isnan(values)))
        done += len(values)
        yield numbers


def _planes(samples: Samples) -> Iterator[np.ndarray]:
    """Each channel of each page, a few at a time."""
    for group in page_groups(samples.shape):
        yield np.moveaxis(samples[group], -1, 1).reshape(-1, *samples.shape[1:3])


def _create(picture: Picture, stream: BinaryIO) -> list[str]:
    for part in picture.parts():
        for samples, name in ((part.samples, ""), (part.alpha, "ALPHA")):
            if samples is None:
                continue
            start, scaling = stream.tell(), Scaling.of_type(samples.dtype, None if name else part.nodata)
            cards = _new_cards(samples.shape, scaling, is_primary=not start)
            if name:
                cards = cards.setting("EXTNAME", name)
            else:
                cards = cards.setting("CTYPE3", "RGB") if part.colour == "rgb" else cards
                cards = cards.noting("COMMENT", decode_text(part.metadata.comment or b""))
                cards = cards.noting("HISTORY", part.metadata.history)
            _write_planes(cards, map(scaling.numbers, _planes(samples)), stream)
            _finish(cards, start, stream)
    notices = ["the channels became the planes of a cube"] * any(
        p.colour not in ("grey", "rgb") for p in picture.parts()
    )
    return notices + ["the alpha channel became the extension ALPHA"] * any(p.extra_channels for p in picture.parts())


def _new_cards(shape: tuple[int, ...], scaling: Scaling, *, is_primary: bool) -> Cards:
    pages, height, width, channels = shape
    axes = [width, height, *(length for length in (channels, pages) if length > 1)]
    values: dict[str, object] = {"SIMPLE": True} if is_primary else {"XTENSION": "IMAGE"}
    values["BITPIX"] = next(bitpix for bitpix, stored in STORED_TYPES.items() if scaling.stored == stored)
    values |= {"NAXIS": len(axes)} | {f"NAXIS{number}": length for number, length in enumerate(axes, 1)}
    values |= {"EXTEND": True} if is_primary else {"PCOUNT": 0, "GCOUNT": 1}
    values |= {"BSCALE": 1, "BZERO": scaling.zero} if scaling.zero else {}
    values |= {} if scaling.blank is None else {"BLANK": scaling.blank}
    cards = Cards()
    for keyword, value in values.items():
        cards = cards.setting(keyword, value)
    return cards


def _write_planes(cards: Cards, groups: Iterable[np.ndarray], stream: BinaryIO) -> None:
    stream.write(cards.encoded())
    for planes in groups:
        stream.write(np.ascontiguousarray(planes, planes.dtype.newbyteorder(">")).data)


def _finish(cards: Cards, start: int, stream: BinaryIO) -> None:
    """Pad the unit that begins at `start`, and write its header, now that the checksums can be known."""
    end = stream.seek(0, io.SEEK_END)
    end += stream.write(bytes(padded(end) - end))
    if "CHECKSUM" in cards or "DATASUM" in cards:
        cards = signed(cards, sum_of(stream, start + len(cards.encoded()), end))
    stream.seek(start)
    stream.write(cards.encoded())
    stream.seek(end)
