"""TIFF's directories of tags, and the EXIF blocks that are made of them.

The libraries convert values and cannot write nested directories; copying the bytes keeps every tag exact.
"""

import io
import struct
from collections.abc import Iterable, Sequence
from typing import BinaryIO, Literal, NamedTuple

from restore.formats.picture import Metadata, Resolution

ByteOrder = Literal["<", ">"]

ASCII, SHORT, LONG, RATIONAL, SIGNED_RATIONAL, LONG8 = 2, 3, 4, 5, 10, 16
_STRUCT_FORMATS = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii", 11: "f", 12: "d"}
_STRUCT_FORMATS |= {13: "I", 16: "Q", 17: "q", 18: "Q"}
NESTED = {34665: "ExifTag", 34853: "GPSTag", 40965: "InteroperabilityTag"}
_DEEPEST = 2
ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
JPEG_PREFIX = b"Exif\0\0"
_UNITS_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}


class Tag(NamedTuple):
    """One entry. A tag in `NESTED` has `children` in place of a value."""

    code: int
    type: int
    value: bytes = b""
    children: tuple["Tag", ...] = ()


class Layout(NamedTuple):
    """The byte order and offset width of a TIFF structure."""

    order: ByteOrder = "<"
    big: bool = False

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def offset_type(self) -> int:
        return LONG8 if self.big else LONG

    @property
    def entry_count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def numbers(self, tag: Tag) -> tuple[int, ...]:
        """The values of `tag`; a fraction gives two."""
        rows = struct.iter_unpack(self.order + _STRUCT_FORMATS[tag.type], tag.value)
        return tuple(number for row in rows for number in row)

    def lookup(self, tags: Iterable[Tag], code: int) -> tuple[int, ...]:
        """The values of the tag `code`, or none."""
        return next((self.numbers(tag) for tag in tags if tag.code == code), ())

    def short(self, code: int, number: int) -> Tag:
        return Tag(code, SHORT, struct.pack(self.order + "H", number))


def read_directory(stream: BinaryIO, offset: int, layout: Layout, depth: int = 0) -> tuple[Tag, ...]:
    """The tags of the directory at `offset`. Damaged entries are left out."""
    end = stream.seek(0, io.SEEK_END)

    def read(start: int, size: int) -> bytes:
        if start + size > end:
            return b""
        stream.seek(start)
        return stream.read(size)

    if not (counted := read(offset, layout.entry_count.size)):
        return ()
    entries = read(offset + len(counted), layout.entry_count.unpack(counted)[0] * layout.entry.size)
    tags = []
    for code, type, count, field in layout.entry.iter_unpack(entries):
        size = count * _size(type)
        value = field[:size] if size <= len(field) else read(layout.offset.unpack(field)[0], size)
        if not value:
            continue
        tag = Tag(code, type, value)
        if code not in NESTED:
            tags.append(tag)
        elif depth < _DEEPEST and (start := int(layout.numbers(tag)[0])) > 0:
            tags.append(Tag(code, LONG, children=read_directory(stream, start, layout, depth + 1)))
    return tuple(tags)


def pack_directory(tags: Iterable[Tag], offset: int, layout: Layout) -> bytes:
    """A directory followed by its values, to be placed at the even position `offset`."""
    ordered = sorted(tags, key=lambda tag: tag.code)
    table = bytearray(layout.entry_count.pack(len(ordered)))
    values_offset = offset + len(table) + len(ordered) * layout.entry.size + layout.offset.size
    values = bytearray()
    for code, type, value, children in ordered:
        position = values_offset + len(values)
        if code in NESTED:
            table += layout.entry.pack(code, layout.offset_type, 1, layout.offset.pack(position))
            values += pack_directory(children, position, layout)
        elif len(value) <= layout.offset.size:
            table += layout.entry.pack(code, type, len(value) // _size(type), value)
        else:
            table += layout.entry.pack(code, type, len(value) // _size(type), layout.offset.pack(position))
            values += value + bytes(len(value) % 2)
    return bytes(table + layout.offset.pack(0) + values)


def _size(type: int) -> int:
    return struct.calcsize("<" + _STRUCT_FORMATS.get(type, ""))


def parse_exif(block: bytes | None) -> tuple[tuple[Tag, ...], Layout]:
    """The tags of the main picture; none if `block` is missing or damaged."""
    if block is None or len(block) < 8 or block[:4] not in (b"II*\0", b"MM\0*"):
        return (), Layout()
    layout = Layout("<" if block.startswith(b"II") else ">")
    return read_directory(io.BytesIO(block), layout.offset.unpack(block[4:8])[0], layout), layout


def build_exif(tags: Iterable[Tag], layout: Layout) -> bytes:
    """A block of `tags`, whose values are in the byte order of `layout`."""
    start = (b"II" if layout.order == "<" else b"MM") + struct.pack(layout.order + "HI", 42, 8)
    return start + pack_directory(tags, len(start), Layout(layout.order))


def exif_to_write(metadata: Metadata) -> bytes | None:
    """The picture's own block, or one made to carry its orientation."""
    if metadata.exif is None and metadata.orientation != 1:
        return build_exif([Layout().short(ORIENTATION, metadata.orientation)], Layout())
    return metadata.exif


def orientation_in(tags: Sequence[Tag], layout: Layout) -> int:
    """The orientation, or 1 if it is missing or invalid."""
    found = layout.lookup(tags, ORIENTATION)
    return int(found[0]) if found and found[0] in range(1, 9) else 1


def resolution_in(tags: Sequence[Tag], layout: Layout) -> Resolution | None:
    """The resolution, or None if the tags say no more than that pixels are square."""
    x, y = (layout.lookup(tags, code) for code in (X_RESOLUTION, Y_RESOLUTION))
    if len(x) != 2 or len(y) != 2 or not all(number > 0 for number in x + y):
        return None
    unit, *_ = layout.lookup(tags, RESOLUTION_UNIT) or (2,)
    return Resolution.of(x[0] / x[1], y[0] / y[1], _UNITS_PER_INCH.get(unit))
