"""The header and data units that a FITS file is made of (FITS Standard 4.0, sections 3 and 4).

astropy parses and formats single cards. A header is kept as its stored cards, so that a copy alters none of them,
not even one that breaks the standard.
"""

import contextlib
import gzip
import io
import math
import shutil
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO, Self, cast

from astropy.io.fits import Card, VerifyError
from astropy.utils.exceptions import AstropyWarning

from restore.formats.containers import NoClearPicture

BLOCK, _CARD = 2880, 80
_END = b"END".ljust(8)
_COMMENTARY_WIDTH = 72

warnings.filterwarnings("ignore", category=AstropyWarning)  # it would print complaints about cards that are only copied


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
        if keyword in self:
            with contextlib.suppress(VerifyError):
                value = Card.fromstring(self.images[self._places[keyword]].decode("latin-1")).value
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
