"""Write an image that is compressed in tiles (FITS Standard 4.0, section 10), without loss.

astropy compresses only what it holds whole. So it is given a few planes at a time, and the tables that it makes, each
a list of its tiles' sizes and places followed by a heap of their bytes, are joined here.
"""

import io
import math
import re
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
from astropy.io import fits

from restore.formats.fits.units import Cards, Unit, keyword_of, read_units

_FOR_INTEGERS = {"RICE_1", "GZIP_1", "GZIP_2", "PLIO_1", "HCOMPRESS_1"}
_FOR_ANY = {"GZIP_1", "GZIP_2"}
# Cards that say how the tiles are coded. The two sums are those of the image before it was compressed.
_ENCODING = re.compile(
    r"(TTYPE|TFORM|ZTILE|ZNAME|ZVAL)\d+|ZCMPTYPE|ZQUANTIZ|ZDITHER0|ZSCALE|ZZERO|THEAP|ZHECKSUM|ZDATASUM"
)
_LARGEST_SHORT_HEAP = 2**31 - 1


def is_lossy(unit: Unit) -> bool:
    cards = unit.cards
    columns = {cards.get(f"TTYPE{column}") for column in range(1, cards.get("TFIELDS", 0) + 1)}
    is_coarse = cards.get("ZCMPTYPE") == "HCOMPRESS_1" and bool(cards.get("ZVAL1"))
    return is_coarse or (unit.bitpix < 0 and ("ZSCALE" in columns or "ZSCALE" in cards))


def write_tiles(unit: Unit, cards: Cards, groups: Iterable[np.ndarray], stream: BinaryIO) -> Cards:
    """Leave room for a header, write the planes of `groups` after it, and return that header."""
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
