"""PBM, PGM and PPM, as text or binary, with any maximum value and any number of pictures in a file."""

import io
import re
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from restore.errors import RestoreError
from restore.formats.picture import Header, Input, Metadata, Picture, colour_of, from_bits, row_bands

_FORMATS = ("pbm", "pgm", "ppm")
"""In the order of their magic numbers: P1 to P3 as text, and P4 to P6 as binary."""
_COMMENT = re.compile(rb"#([^\r\n]*)")
_LONGEST_LINE = 70


@dataclass(frozen=True)
class _Page:
    """The header of one picture."""

    format: str
    is_text: bool
    width: int
    height: int
    maximum: int

    @property
    def channels(self) -> int:
        return 3 if self.format == "ppm" else 1

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint16 if self.maximum > 255 else np.uint8)

    @property
    def row_size(self) -> int:
        """In bytes of a binary file."""
        return -(-self.width // 8) if self.format == "pbm" else self.width * self.channels * self.dtype.itemsize


def inspect(file: Input) -> Header:
    page, offsets, _ = _survey(file.stream)
    return _header(page, len(offsets))


def read(file: Input) -> Picture:
    stream = file.stream
    page, offsets, comments = _survey(stream)
    _header(page, len(offsets)).check_size(file.max_pixels)
    samples = np.empty((len(offsets), page.height, page.width, page.channels), page.dtype)
    for offset, out in zip(offsets, samples, strict=True):
        stream.seek(offset)
        (_read_text if page.is_text else _read_binary)(stream, page, out)
    is_bilevel = page.format == "pbm"
    is_narrow = not is_bilevel and page.maximum < np.iinfo(page.dtype).max
    return Picture(
        samples,
        colour_of(page.channels),
        bilevel=is_bilevel,
        declared_range=(0, page.maximum) if is_narrow else None,
        format=page.format,
        metadata=Metadata(comment=b"\n".join(comments) or None, native=page),
    )


def write(picture: Picture, stream: BinaryIO, workers: int) -> None:
    page = _page_for(picture)
    magic = _FORMATS.index(page.format) + (1 if page.is_text else 4)
    comments = b"".join(b"# " + line + b"\n" for line in (picture.metadata.comment or b"").splitlines())
    maximum = b"" if page.format == "pbm" else b"%d\n" % page.maximum
    words = _words(page.maximum) if page.is_text else None
    for samples in picture.samples:
        stream.write(b"P%d\n%s%d %d\n%s" % (magic, comments, page.width, page.height, maximum))
        for rows in row_bands(picture.samples):
            band = samples[rows].repeat(3, axis=-1) if page.channels > samples.shape[-1] else samples[rows]
            band = (band == 0).view(np.uint8) if page.format == "pbm" else band
            stream.write(_as_binary(band, page) if words is None else _as_text(band, words))


def _header(page: _Page, pages: int) -> Header:
    return Header(page.format, pages, page.height, page.width, page.channels, page.dtype)


def _survey(stream: BinaryIO) -> tuple[_Page, list[int], list[bytes]]:
    """The header that all pictures share, where the samples of each begin, and the first one's comments."""
    first, comments = _read_header(stream)
    offsets, end = [stream.tell()], stream.seek(0, io.SEEK_END)
    while not first.is_text and (position := offsets[-1] + first.height * first.row_size) < end:
        stream.seek(position)
        following = re.match(rb"\s*(?=P[1-6][\s#])", stream.read(16))
        if following is None:
            break
        stream.seek(position + following.end())
        if _read_header(stream)[0] != first:
            raise RestoreError("its pictures differ in size or type. Split it first, for example with pamsplit.")
        offsets.append(stream.tell())
    return first, offsets, comments


def _read_header(stream: BinaryIO) -> tuple[_Page, list[bytes]]:
    is_binary, kind = divmod(int(stream.read(2)[1:]) - 1, 3)
    comments: list[bytes] = []
    width, height = _read_number(stream, comments), _read_number(stream, comments)
    maximum = _read_number(stream, comments) if kind else 1
    if not 0 < maximum < 65536:
        raise ValueError(f"its maximum value is {maximum}")
    page = _Page(_FORMATS[kind], not is_binary, width, height, maximum)
    _skip_line_feed(stream, page)
    return page, comments


def _read_number(stream: BinaryIO, comments: list[bytes]) -> int:
    """The next number, and the one blank that ends it."""
    digits = b""
    while character := stream.read(1):
        if character.isdigit() and len(digits) < 20:
            digits += character
            continue
        if character == b"#":
            comment = bytearray()
            while (character := stream.read(1)) not in b"\r\n":
                comment += character
            comments.append(bytes(comment).removeprefix(b" "))
        elif not character.isspace():
            raise ValueError("its header is not made of numbers")
        if digits:
            return int(digits)
    raise EOFError


def _skip_line_feed(stream: BinaryIO, page: _Page) -> None:
    """Some Windows programs end the header with CR LF; the file is then one byte too long."""
    start, end = stream.tell(), stream.seek(0, io.SEEK_END)
    stream.seek(start - 1)
    is_crlf = stream.read(2) == b"\r\n" and end - start > page.height * page.row_size
    stream.seek(start + is_crlf)


def _read_binary(stream: BinaryIO, page: _Page, out: np.ndarray) -> None:
    for rows in row_bands(out[np.newaxis]):
        band = out[rows]
        content = stream.read(len(band) * page.row_size)
        if len(content) < len(band) * page.row_size:
            raise EOFError
        stored = np.frombuffer(content, page.dtype.newbyteorder(">")).reshape(len(band), -1)
        _store(np.unpackbits(stored, axis=1, count=page.width) if page.format == "pbm" else stored, page, band)


def _read_text(stream: BinaryIO, page: _Page, out: np.ndarray) -> None:
    text = _COMMENT.sub(b"", stream.read()).rstrip(b"\x1a\0")
    digits = text.translate(None, b" \t\r\n\v\f")
    if not digits:
        raise EOFError
    if not digits.isdigit():
        raise ValueError("its samples are not all whole numbers")
    is_bits = page.format == "pbm"  # which need no blanks between them
    values = np.frombuffer(digits, np.uint8) - ord("0") if is_bits else np.fromstring(text, np.int64, sep=" ")
    if values.size < out.size:
        raise EOFError
    if values.size > out.size:
        raise ValueError("it has more samples than its header declares")
    _store(values, page, out)


def _store(values: np.ndarray, page: _Page, out: np.ndarray) -> None:
    if (highest := values.max()) > page.maximum:
        raise ValueError(f"a sample of {highest} exceeds its maximum value, {page.maximum}")
    out[:] = (from_bits(values == 0) if page.format == "pbm" else values).reshape(out.shape)


def _page_for(picture: Picture) -> _Page:
    pages, height, width, channels = picture.samples.shape
    format = picture.format
    if format not in _FORMATS:
        format = "ppm" if channels == 3 else "pbm" if picture.bilevel else "pgm"
    maximum = int(np.iinfo(picture.samples.dtype).max)
    if picture.declared_range and picture.samples.max() <= picture.declared_range[1]:
        maximum = picture.declared_range[1]
    source = picture.metadata.native
    is_text = isinstance(source, _Page) and source.is_text and pages == 1
    return _Page(str(format), is_text, width, height, 1 if format == "pbm" else maximum)


def _as_binary(band: np.ndarray, page: _Page) -> bytes:
    if page.format == "pbm":
        return np.packbits(band[..., 0], axis=1).tobytes()
    return band.astype(page.dtype.newbyteorder(">"), copy=False).tobytes()


def _words(maximum: int) -> np.ndarray:
    """One row of characters for each value, all of one width and ending in a blank."""
    width = len(str(maximum))
    text = b"".join(b"%*d " % (width, value) for value in range(maximum + 1))
    return np.frombuffer(text, np.uint8).reshape(maximum + 1, -1)


def _as_text(band: np.ndarray, words: np.ndarray) -> bytes:
    text = words[band.reshape(len(band), -1)]
    per_line = _LONGEST_LINE // words.shape[1]
    text[:, per_line - 1 :: per_line, -1] = text[:, -1, -1] = ord("\n")
    return text.tobytes()
