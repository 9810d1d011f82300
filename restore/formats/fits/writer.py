"""Write FITS: a copy of the source in which only the chosen images differ, or else a new file."""

import contextlib
import gzip
import io
import math
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO, cast

import numpy as np
from astropy.io import fits

import restore
from restore.formats.fits.reader import FitsDetails, SkyPlacement
from restore.formats.fits.units import (
    STORED_TYPES,
    Cards,
    Scaling,
    Unit,
    keyword_of,
    padded,
    read_units,
    signed,
    sum_of,
)
from restore.formats.pages import Samples, page_groups
from restore.formats.picture import Picture, pieces
from restore.formats.text import decode_text

_GZIP_LEVEL = 3  # higher levels take several times as long on noisy frames, and gain a few percent
_FOR_INTEGERS = {"RICE_1", "GZIP_1", "GZIP_2", "PLIO_1", "HCOMPRESS_1"}
_FOR_ANY = {"GZIP_1", "GZIP_2"}
# Cards that say how the tiles are coded. The two sums are those of the image before it was compressed.
_ENCODING = re.compile(
    r"(TTYPE|TFORM|ZTILE|ZNAME|ZVAL)\d+|ZCMPTYPE|ZQUANTIZ|ZDITHER0|ZSCALE|ZZERO|THEAP|ZHECKSUM|ZDATASUM"
)
_LARGEST_SHORT_HEAP = 2**31 - 1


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
        _, unit, failing = part.metadata.native
        stream.writelines(pieces(source, copied, unit.start))
        start, cards = stream.tell(), unit.cards.noting("HISTORY", _history(part))
        if unit.is_tiled:
            cards = _write_tiles(unit, cards, _renewed_planes(part), stream)
            if _is_lossy(unit):
                notices.append(
                    "its lossy tile compression became a lossless one, so that sound samples stay as they are"
                )
        else:
            _write_planes(cards, _renewed_planes(part), stream)
        _finish(cards, start, stream, failing)
        copied = padded(unit.data_end)
    stream.writelines(pieces(source, copied, source.seek(0, io.SEEK_END)))
    return notices[:1]


def _history(picture: Picture) -> str:
    return picture.metadata.history and f"restore {restore.__version__} {picture.metadata.history}"


def _renewed_planes(picture: Picture) -> Iterator[np.ndarray]:
    """The numbers to store. A sample that has kept its value keeps its very number."""
    file, unit, _ = picture.metadata.native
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
            placement = part.metadata.placement if isinstance(part.metadata.placement, SkyPlacement) else None
            cards = _new_cards(samples.shape, scaling, placement, is_primary=not start)
            if name:
                cards = cards.setting("EXTNAME", name)
            else:
                cards = cards.setting("CTYPE3", "RGB") if part.colour == "rgb" else cards
                cards = cards.noting("COMMENT", decode_text(part.metadata.comment or b""))
                cards = cards.noting("HISTORY", _history(part))
            _write_planes(cards, map(scaling.numbers, _planes(samples)), stream)
            _finish(cards, start, stream)
    notices = ["the channels became the planes of a cube"] * any(
        p.colour not in ("grey", "rgb") for p in picture.parts()
    )
    return notices + ["the alpha channel became the extension ALPHA"] * any(p.extra_channels for p in picture.parts())


def _new_cards(shape: tuple[int, ...], scaling: Scaling, placement: SkyPlacement | None, *, is_primary: bool) -> Cards:
    pages, height, width, channels = shape
    axes = [width, height, *(length for length in (channels, pages) if length > 1)]
    if placement is not None and math.prod(placement.shape) == math.prod(shape):
        axes = list(reversed(placement.shape))  # which the coordinates count
    values: dict[str, object] = {"SIMPLE": True} if is_primary else {"XTENSION": "IMAGE"}
    values["BITPIX"] = next(bitpix for bitpix, stored in STORED_TYPES.items() if scaling.stored == stored)
    values |= {"NAXIS": len(axes)} | {f"NAXIS{number}": length for number, length in enumerate(axes, 1)}
    values |= {"EXTEND": True} if is_primary else {"PCOUNT": 0, "GCOUNT": 1}
    values |= {"BSCALE": 1, "BZERO": scaling.zero} if scaling.zero else {}
    values |= {} if scaling.blank is None else {"BLANK": scaling.blank}
    cards = Cards()
    for keyword, value in values.items():
        cards = cards.setting(keyword, value)
    return cards if placement is None else Cards(cards.images + placement.cards.images)


def _write_planes(cards: Cards, groups: Iterable[np.ndarray], stream: BinaryIO) -> None:
    stream.write(cards.encoded())
    for planes in groups:
        stream.write(np.ascontiguousarray(planes, planes.dtype.newbyteorder(">")).data)


def _finish(cards: Cards, start: int, stream: BinaryIO, failing: Sequence[str] = ()) -> None:
    """Pad the unit that begins at `start`, and write its header, now that the checksums can be known."""
    end = stream.seek(0, io.SEEK_END)
    end += stream.write(bytes(padded(end) - end))
    if "CHECKSUM" in cards or "DATASUM" in cards:
        cards = signed(cards, sum_of(stream, start + len(cards.encoded()), end), failing)
    stream.seek(start)
    stream.write(cards.encoded())
    stream.seek(end)


def _is_lossy(unit: Unit) -> bool:
    cards = unit.cards
    columns = {cards.get(f"TTYPE{column}") for column in range(1, cards.get("TFIELDS", 0) + 1)}
    is_coarse = cards.get("ZCMPTYPE") == "HCOMPRESS_1" and bool(cards.get("ZVAL1"))
    return is_coarse or (unit.bitpix < 0 and ("ZSCALE" in columns or "ZSCALE" in cards))


def _write_tiles(unit: Unit, cards: Cards, groups: Iterable[np.ndarray], stream: BinaryIO) -> Cards:
    """Leave room for a header, write the planes of `groups` after it without loss, and return that header.

    astropy compresses only what it holds whole. So it is given a few planes at a time, and the tables that it makes,
    each a list of its tiles' sizes and places followed by a heap of their bytes, are joined here.
    """
    *leading, height, width = unit.shape
    tile = min(cards.get("ZTILE2", 1), height), min(cards.get("ZTILE1", width), width)
    scheme = str(cards.get("ZCMPTYPE")).replace("RICE_ONE", "RICE_1")
    if scheme not in (_FOR_INTEGERS if 0 < unit.bitpix < 64 else _FOR_ANY):
        scheme = "GZIP_2"
    rows = math.prod(leading) * math.ceil(height / tile[0]) * math.ceil(width / tile[1])
    # Twice the samples' size, and a gzip header for each tile, is more than any of the schemes needs.
    is_long = math.prod(unit.shape) * abs(unit.bitpix) // 4 + 32 * rows > _LARGEST_SHORT_HEAP
    pointer = np.dtype(">i8" if is_long else ">i4")
    table_start = heap_size = longest = rows_done = 0
    for planes in groups:
        coded, places, heap = _compress(planes, scheme, tile)
        if not rows_done:
            cards = _with_encoding(cards, coded, len(unit.shape))
            table_start = stream.tell() + len(cards.encoded())
        stream.seek(table_start + 2 * pointer.itemsize * rows_done)
        stream.write((places + np.array([0, heap_size])).astype(pointer).data)
        stream.seek(table_start + 2 * pointer.itemsize * rows + heap_size)
        stream.write(heap)
        heap_size, rows_done, longest = heap_size + len(heap), rows_done + len(places), max(longest, places[:, 0].max())
    form = f"1{'Q' if is_long else 'P'}{'I' if scheme == 'PLIO_1' else 'B'}({longest})"
    table = {"NAXIS1": 2 * pointer.itemsize, "NAXIS2": rows, "PCOUNT": heap_size, "TFIELDS": 1, "TFORM1": form}
    for keyword, value in table.items():
        cards = cards.setting(keyword, value)
    return cards


def _compress(planes: np.ndarray, scheme: str, tile: tuple[int, int]) -> tuple[Cards, np.ndarray, bytes]:
    stream = io.BytesIO()
    options = {"compression_type": scheme, "tile_shape": (1, *tile), "quantize_level": 0, "hcomp_scale": 0}
    fits.CompImageHDU(np.ascontiguousarray(planes), **options).writeto(stream)
    _, table = read_units(stream)
    content, rows, row_size = stream.getvalue(), table.cards.get("NAXIS2"), table.cards.get("NAXIS1")
    pointer = ">i8" if "Q" in table.cards.get("TFORM1") else ">i4"
    places = np.frombuffer(content, pointer, rows * row_size // int(pointer[-1]), table.data_start).reshape(rows, -1)
    return table.cards, places[:, :2].astype(np.int64), content[table.data_start + rows * row_size : table.data_end]


def _with_encoding(cards: Cards, coded: Cards, axes: int) -> Cards:
    """`cards`, with those that say how the tiles are coded taken from `coded`."""
    taken = re.compile(r"TTYPE1|TFORM1|ZTILE[12]|ZCMPTYPE|(ZNAME|ZVAL)\d+")
    new = {keyword: coded.get(keyword) for keyword in map(keyword_of, coded.images) if taken.fullmatch(keyword)}
    new |= {f"ZTILE{axis}": 1 for axis in range(3, axes + 1)}
    is_float = coded.get("ZBITPIX") < 0
    new |= {"ZQUANTIZ": "NONE"} if is_float else {}
    stale = [
        keyword for keyword in map(keyword_of, cards.images) if _ENCODING.fullmatch(keyword) and keyword not in new
    ]
    cards = cards.without(*stale, *["ZBLANK"] * is_float)
    for keyword, value in new.items():
        cards = cards.setting(keyword, value)
    return cards
