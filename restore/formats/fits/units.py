"""The header and data units that a FITS file is made of, their scaling and their checksums.

See the FITS Standard 4.0, sections 3 and 4 and appendix J. astropy parses and formats single cards. A header is kept as
its stored cards, so that a copy alters none of them, not even one that breaks the standard. astropy computes checksums
only for data that it holds whole, so they are computed here.
"""

import contextlib
import gzip
import io
import math
import shutil
import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO, NamedTuple, Self, cast

import numpy as np
from astropy.io.fits import Card, VerifyError

from restore.formats.containers import NoClearPicture
from restore.formats.picture import pieces

BLOCK, _CARD = 2880, 80
_END = b"END".ljust(8)
_COMMENTARY_WIDTH = 72

STORED_TYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
_FLOAT32_STEPS = 2**22  # so many steps from zero, float32 still resolves a quarter of a step
_ALL_ONES = 2**32 - 1
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


@dataclass(frozen=True)
class Cards:
    """A header without its END card."""

    images: tuple[bytes, ...] = ()

    @cached_property
    def _places(self) -> dict[str, int]:
        return {keyword_of(image): at for at, image in reversed(list(enumerate(self.images)))}

    def __contains__(self, keyword: str) -> bool:
        return keyword in self._places

    def get(self, keyword: str, default: Any = None) -> Any:
        image = self.images[self._places[keyword]] if keyword in self else b""
        if image.startswith(b"= ", 8):  # of any other card astropy would print a complaint
            with contextlib.suppress(VerifyError):
                value = Card.fromstring(image.decode("latin-1")).value
                return value if isinstance(value, str | int | float) else default
        return default

    def setting(self, keyword: str, value: Any) -> Self:
        """With that card changed in its place, or added at the end."""
        if self.get(keyword) == value:
            return self
        at = self._places.get(keyword, len(self.images))
        return type(self)((*self.images[:at], Card(keyword, value).image.encode(), *self.images[at + 1 :]))

    def without(self, *keywords: str) -> Self:
        return type(self)(tuple(image for image in self.images if keyword_of(image) not in keywords))

    def noting(self, keyword: str, text: str) -> Self:
        """With HISTORY or COMMENT cards added. Whatever is not printable ASCII is escaped."""
        lines = textwrap.wrap(text.encode("unicode_escape").decode(), _COMMENTARY_WIDTH, break_on_hyphens=False)
        return type(self)((*self.images, *(f"{keyword:8}{line}".ljust(_CARD).encode() for line in lines)))

    def encoded(self) -> bytes:
        content = b"".join(self.images) + _END
        return content.ljust(padded(len(content)))


@dataclass(frozen=True)
class Unit:
    number: int
    cards: Cards
    start: int
    data_start: int

    @property
    def is_tiled(self) -> bool:
        """Whether it is a table that holds a compressed image."""
        return self.cards.get("XTENSION") == "BINTABLE" and self.cards.get("ZIMAGE") is True

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of its image, with the slowest axis first. Empty if it has none."""
        if self.is_tiled:
            return _axes(self.cards, "ZNAXIS")
        is_image = self.cards.get("XTENSION", "IMAGE") in ("IMAGE", "IUEIMAGE") and not self.cards.get("GROUPS")
        return _axes(self.cards, "NAXIS") if is_image else ()

    @property
    def bitpix(self) -> int:
        return self.cards.get("ZBITPIX" if self.is_tiled else "BITPIX")

    @cached_property
    def name(self) -> str:
        return str(self.cards.get("EXTNAME", "" if self.number else "PRIMARY")).strip()

    @cached_property
    def data_end(self) -> int:
        cards, axes = self.cards, _axes(self.cards, "NAXIS")
        count = math.prod(axes[:-1] if cards.get("GROUPS") else axes) if axes else 0
        groups, heap = (
            (cards.get("GCOUNT", 1), cards.get("PCOUNT", 0)) if self.number or cards.get("GROUPS") else (1, 0)
        )
        if cards.get("BITPIX") not in (8, 16, 32, 64, -32, -64) or min(groups, heap) < 0:
            raise ValueError(f"header {self.number} has no valid BITPIX, GCOUNT or PCOUNT")
        return self.data_start + abs(cards.get("BITPIX")) // 8 * groups * (heap + count)


def keyword_of(image: bytes) -> str:
    return image[:8].decode("latin-1").rstrip()


def padded(size: int) -> int:
    return -(-size // BLOCK) * BLOCK


def unpacked(stream: BinaryIO, resources: contextlib.ExitStack) -> BinaryIO:
    """`stream`, or if it is gzipped a temporary copy of its content, in which seeking is cheap."""
    is_packed = stream.read(2) == b"\x1f\x8b"
    stream.seek(0)
    if not is_packed:
        return stream
    with gzip.open(stream) as content:
        if content.read(9) != b"SIMPLE  =":
            raise NoClearPicture("it is compressed with gzip, and is not a FITS file. Unpack it first.")
        content.seek(0)
        copy = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(content, copy)
    copy.flush()
    return cast(BinaryIO, resources.enter_context(open(copy.fileno(), "rb", closefd=False)))


def read_units(stream: BinaryIO) -> Iterator[Unit]:
    """Every unit. The last may lack its padding, and may be followed by other records."""
    size, start, number = stream.seek(0, io.SEEK_END), 0, 0
    while start < size:
        stream.seek(start)
        if number and not b"XTENSION".startswith(stream.read(8)):
            return
        stream.seek(start)
        unit = Unit(number, _read_cards(stream), start, stream.tell())
        if unit.data_end > size:
            raise EOFError
        yield unit
        start, number = padded(unit.data_end), number + 1


def _read_cards(stream: BinaryIO) -> Cards:
    images: list[bytes] = []
    while len(block := stream.read(BLOCK)) == BLOCK:
        for at in range(0, BLOCK, _CARD):
            if block.startswith(_END, at):
                return Cards(tuple(images))
            images.append(block[at : at + _CARD])
        if not any(keyword_of(image).isprintable() for image in images[-8:]):
            raise ValueError("a header has no END card")
    raise EOFError


def _axes(cards: Cards, keyword: str) -> tuple[int, ...]:
    count = cards.get(keyword)
    axes: list[Any] = (
        [cards.get(f"{keyword}{axis}") for axis in range(count, 0, -1)] if count in range(1000) else [None]
    )
    if not all(isinstance(length, int) and length >= 0 for length in axes):
        raise ValueError(f"a header has no valid {keyword} cards")
    return tuple(axes)


class Scaling(NamedTuple):
    stored: np.dtype
    zero: float = 0
    scale: float = 1
    blank: int | None = None

    @classmethod
    def of_unit(cls, unit: Unit) -> Self:
        stored, cards = np.dtype(STORED_TYPES[unit.bitpix]), unit.cards
        blank = cards.get("BLANK", cards.get("ZBLANK") if unit.is_tiled else None)
        has_blank = (
            stored.kind != "f" and isinstance(blank, int) and np.iinfo(stored).min <= blank <= np.iinfo(stored).max
        )
        return cls(stored, cards.get("BZERO", 0), cards.get("BSCALE", 1) or 1, blank if has_blank else None)

    @classmethod
    def of_type(cls, dtype: np.dtype, nodata: float | None) -> Self:
        """The standard's way to store `dtype`."""
        if dtype.kind == "f":
            return cls(np.promote_types(dtype, np.float32))
        stored = np.dtype(STORED_TYPES[8 * dtype.itemsize])
        zero, limits = np.iinfo(dtype).min - np.iinfo(stored).min, np.iinfo(dtype)
        has_blank = nodata is not None and limits.min <= nodata <= limits.max
        return cls(stored, zero, 1, int(nodata or 0) - zero if has_blank else None)

    @property
    def dtype(self) -> np.dtype:
        """Of the values."""
        stored = self.stored
        if (self.zero, self.scale) == (0, 1):
            return stored
        if stored.kind == "f":
            return np.dtype(np.float64)
        other_sign = np.dtype(f"{'i' if stored.kind == 'u' else 'u'}{stored.itemsize}")
        if (self.zero, self.scale) == (np.iinfo(other_sign).min - np.iinfo(stored).min, 1):
            return other_sign
        steps = abs(self.zero / self.scale) + np.iinfo(stored).max
        return np.dtype(np.float32 if steps < _FLOAT32_STEPS else np.float64)

    @property
    def rounds(self) -> bool:
        """Whether a stored number may fail to come back from its value."""
        return self.dtype.kind == "f" and (self.zero, self.scale) != (0, 1)

    @property
    def nodata(self) -> float | None:
        if self.dtype.kind == "f":
            return math.nan
        return None if self.blank is None else self.blank + int(self.zero)

    def values(self, stored: np.ndarray) -> np.ndarray:
        if not self.rounds:
            return _with_sign(stored.astype(self.stored, copy=False), self.dtype)
        values = (stored.astype(np.float64) * self.scale + self.zero).astype(self.dtype, copy=False)
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values

    def numbers(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        if not self.rounds:
            return _with_sign(values.astype(self.dtype, copy=False), self.stored)
        numbers = (values.astype(np.float64) - self.zero) / self.scale
        if self.stored.kind == "f":
            return numbers.astype(self.stored)
        limits = np.iinfo(self.stored)
        numbers = np.rint(numbers).clip(limits.min, math.nextafter(limits.max + 1, 0))
        if self.blank is not None:
            numbers[numbers == self.blank] += 1 if self.blank < limits.max else -1
        return np.nan_to_num(numbers, nan=self.blank or 0).astype(self.stored)


def _with_sign(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Between signed and unsigned, with the lowest staying the lowest. That is a flip of the top bit."""
    if numbers.dtype == dtype:
        return numbers
    return (numbers.view(f"u{dtype.itemsize}") ^ (1 << (8 * dtype.itemsize - 1))).view(dtype)


def sum_of(stream: BinaryIO, start: int, stop: int) -> int:
    """The ones' complement sum of the 32-bit words of whole blocks."""
    return _folded(sum(map(_sum, pieces(stream, start, stop))))


def failing_sums(stream: BinaryIO, unit: Unit) -> list[str]:
    """Those of its DATASUM and CHECKSUM cards that do not hold. A blank one claims nothing."""
    stated = {
        keyword: text for keyword in ("DATASUM", "CHECKSUM") if (text := str(unit.cards.get(keyword, "")).strip())
    }
    if not stated:
        return []
    data_sum = sum_of(stream, unit.data_start, padded(unit.data_end))
    holds = {
        "DATASUM": stated.get("DATASUM", "").lstrip("0") == str(data_sum).lstrip("0"),
        "CHECKSUM": _folded(data_sum + sum_of(stream, unit.start, unit.data_start)) == _ALL_ONES,
    }
    return [keyword for keyword in stated if not holds[keyword]]


def signed(cards: Cards, data_sum: int, failing: Sequence[str]) -> Cards:
    """With whichever of the two cards it has brought up to date. A card that failed must go on failing."""
    if "DATASUM" in cards and "DATASUM" not in failing:
        cards = cards.setting("DATASUM", str(data_sum))
    if "CHECKSUM" not in cards or "CHECKSUM" in failing:
        return cards
    cards = cards.setting("CHECKSUM", "0" * 16)
    return cards.setting("CHECKSUM", _as_text(_ALL_ONES - _folded(data_sum + _sum(cards.encoded()))))


def _sum(content: bytes) -> int:
    return int(np.frombuffer(content + bytes(-len(content) % 4), ">u4").sum(dtype=np.uint64))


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
