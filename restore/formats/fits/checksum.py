"""The CHECKSUM and DATASUM cards (FITS Standard 4.0, section 4.4.2.7 and appendix J).

astropy computes them only for data that it holds whole.
"""

from typing import BinaryIO

import numpy as np

from restore.formats.fits.units import Cards

_ALL_ONES = 2**32 - 1
_PIECE = 1 << 22
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


def sum_of(stream: BinaryIO, start: int, stop: int) -> int:
    """The ones' complement sum of the 32-bit words of whole blocks."""
    stream.seek(start)
    return _folded(sum(_sum(stream.read(min(_PIECE, stop - at))) for at in range(start, stop, _PIECE)))


def signed(cards: Cards, data_sum: int) -> Cards:
    """With whichever of the two cards it has brought up to date."""
    if "DATASUM" in cards:
        cards = cards.setting("DATASUM", str(data_sum))
    if "CHECKSUM" not in cards:
        return cards
    cards = cards.setting("CHECKSUM", "0" * 16)
    return cards.setting("CHECKSUM", _as_text(_ALL_ONES - _folded(data_sum + _sum(cards.encoded()))))


def _sum(content: bytes) -> int:
    return int(np.frombuffer(content, ">u4").sum(dtype=np.uint64))


def _folded(total: int) -> int:
    return total and (total - 1) % _ALL_ONES + 1


def _as_text(word: int) -> str:
    """Letters and digits that add `word` to the sum when they replace sixteen zeros."""
    columns = []
    for byte in word.to_bytes(4):
        quarter, rest = divmod(byte, 4)
        column = [ord("0") + quarter + extra for extra in (rest, 0, 0, 0)]
        for at in (0, 2):
            while _PUNCTUATION & set(column[at : at + 2]):
                column[at], column[at + 1] = column[at] + 1, column[at + 1] - 1
        columns.append(column)
    text = bytes(column[row] for row in range(4) for column in columns).decode()
    return text[-1] + text[:-1]  # the value begins one byte before a word does
