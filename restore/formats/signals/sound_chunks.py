"""What lies around a sound's samples: the chunks of WAV, RF64, W64 and AIFF, and the metadata blocks of FLAC."""

import io
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from restore.errors import RestoreError
from restore.formats.picture import pieces

_UNKNOWN_LENGTH = 0x7F000000  # from this size on, what a program wrote into a pipe before it knew
_LONGEST_PADDING = 512  # bytes with which a writer may fill its last sector
_FLOAT, _EXTENSIBLE = 3, 0xFFFE  # codes of WAV's formats
_APPENDED_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICSBEGIN")
STREAM_INFO, PADDING, SEEK_TABLE, COMMENTS, _LAST_BLOCK = 0, 1, 3, 4, 0x80  # FLAC's kinds of block, and its flag
_DEPTH_AT = 16  # in STREAMINFO with its header: two bytes that hold the bits of a sample, less one


class Chunk(NamedTuple):
    name: bytes
    start: int
    """Of its content."""
    size: int

    def read(self, stream: BinaryIO) -> bytes:
        stream.seek(self.start)
        return stream.read(self.size)


class Chunks:
    """A file of chunks. `data` is its samples, and `is_stale` tells that they go on past their declared end."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self.end = stream, stream.seek(0, io.SEEK_END)
        self.kind = Chunk(b"", 0, 4).read(stream)
        self.order = ">" if self.kind in (b"RIFX", b"FORM") else "<"
        is_wide = self.kind == b"riff"  # W64, whose names are GUIDs and whose sizes count the header
        self.header = struct.Struct("<4s12xQ" if is_wide else f"{self.order}4sI")
        self._counted, self.alignment = (self.header.size, 8) if is_wide else (0, 2)
        self.all: list[Chunk] = []
        self.is_stale, at = False, 40 if is_wide else 12
        while (chunk := self._at(at)) is not None:
            self.all.append(self._samples(chunk) if chunk.name in (b"data", b"SSND") else chunk)
            at = self.all[-1].start + self.all[-1].size
            at += 0 if self._follows(at) else -at % self.alignment  # some writers leave out the padding
        if (whole := self.find(b"data", b"SSND")) is None:
            raise RestoreError("it is damaged or cut short: its samples cannot be found.")
        skipped = 8 + int.from_bytes(whole._replace(size=4).read(stream)) if whole.name == b"SSND" else 0
        self.data = Chunk(whole.name, whole.start + skipped, whole.size - skipped)

    def find(self, *names: bytes) -> Chunk | None:
        return next((chunk for chunk in self.all if chunk.name in names), None)

    def coding(self) -> tuple[int, bool]:
        """The valid bits of each sample, and whether an extensible header declares floats."""
        described = (self.find(b"fmt ", b"COMM") or Chunk(b"", 0, 0)).read(self._stream).ljust(26, b"\0")
        code, aiff, plain, extended, inner_code = struct.unpack_from(f"{self.order}H4xH6xH2xH4xH", described)
        if self.kind == b"FORM":
            return aiff, False
        return (extended, inner_code == _FLOAT) if code == _EXTENSIBLE else (plain, False)

    def declare_sizes(self, output: BinaryIO, frames: int | None = None) -> None:
        """In a copy of this file, bring up to date the size of the whole and, given `frames`, those of the samples."""
        field, end = struct.Struct(self.order + self.header.format[-1]), output.seek(0, io.SEEK_END)
        whole, long_sizes, common = self.find(b"data", b"SSND"), self.find(b"ds64"), self.find(b"COMM")
        assert whole is not None
        sizes = {self.header.size - field.size: end - self.header.size + self._counted}
        sizes |= {} if frames is None else {whole.start - field.size: whole.size + self._counted}
        if long_sizes is not None:
            field, sizes = struct.Struct("<Q"), {long_sizes.start: end - self.header.size}
            sizes |= {} if frames is None else {long_sizes.start + 8: whole.size, long_sizes.start + 16: frames}
        sizes |= {} if frames is None or common is None else {common.start + 2: frames}
        for place, size in sizes.items():
            output.seek(place)
            output.write(field.pack(min(size, 256**field.size - 1)))

    def _at(self, at: int) -> Chunk | None:
        if at + self.header.size > self.end:
            return None
        name, size = self.header.unpack(Chunk(b"", at, self.header.size).read(self._stream))
        return Chunk(name, at + self.header.size, max(size - self._counted, 0)) if any(name) else None

    def _follows(self, at: int) -> bool:
        """Whether a whole chunk begins here. Its padding may be counted and yet be missing."""
        chunk = self._at(at)
        return bool(chunk and re.fullmatch(rb"[\w ]{4}", chunk.name) and chunk.start + chunk.size <= self.end + 1)

    def _samples(self, chunk: Chunk) -> Chunk:
        """With their true size. libsndfile reads what is left of a truncated file without a word, and a recorder that
        stops short leaves an earlier size in the header."""
        if long_sizes := self.find(b"ds64"):
            chunk = chunk._replace(size=struct.unpack_from("<Q", long_sizes.read(self._stream), 8)[0])
        there, end = self.end - chunk.start, chunk.start + chunk.size
        if there < chunk.size and not (_UNKNOWN_LENGTH <= chunk.size < 1 << 32 or chunk.size >= 1 << 62):
            raise RestoreError(f"it is cut short: {there:,} of its {chunk.size:,} bytes of sound are there.")
        if there > chunk.size + _LONGEST_PADDING and not any(map(self._follows, (end, end + -end % self.alignment))):
            is_tag = Chunk(b"", end, 16).read(self._stream).lstrip(b"\0").startswith(_APPENDED_TAGS)
            self.is_stale = not is_tag and any(piece.strip(b"\0") for piece in pieces(self._stream, end, self.end))
        return chunk._replace(size=there if self.is_stale else min(there, chunk.size))


class FlacBlocks:
    """`all` are the blocks of metadata, none marked as the last. They lie from `start` to `end`, after any ID3 tag."""

    def __init__(self, stream: BinaryIO) -> None:
        self.start, is_last = id3_length(Chunk(b"", 0, 10).read(stream)), False
        self.all: list[bytes] = []
        stream.seek(self.start + 4)
        while not is_last:
            if len(header := stream.read(4)) < 4:
                raise RestoreError("it is cut short before its first sample.")
            self.all.append(bytes([header[0] & ~_LAST_BLOCK]) + header[1:] + stream.read(int.from_bytes(header[1:])))
            is_last = bool(header[0] & _LAST_BLOCK)
        self.end = stream.tell()
        self.bits = (int.from_bytes(self.all[0][_DEPTH_AT : _DEPTH_AT + 2]) >> 4 & 31) + 1

    def declaring(self, bits: int) -> bytes:
        """The start of a stream that has the tags, and claims samples of so many bits."""
        info = bytearray(self.all[0])
        word = int.from_bytes(info[_DEPTH_AT : _DEPTH_AT + 2]) & ~(31 << 4) | bits - 1 << 4
        info[_DEPTH_AT : _DEPTH_AT + 2] = word.to_bytes(2)
        return flac_start([bytes(info), *(block for block in self.all if block[0] == COMMENTS)])


def flac_start(blocks: list[bytes]) -> bytes:
    *others, last = blocks
    return b"".join([b"fLaC", *others, bytes([last[0] | _LAST_BLOCK]), last[1:]])


def id3_length(start: bytes) -> int:
    """That of the ID3 tag which some programs put before a FLAC stream. Its size is given in bytes of seven bits."""
    if len(start) < 10 or not start.startswith(b"ID3"):
        return 0
    return 10 + sum(byte << 7 * place for place, byte in enumerate(start[9:5:-1]))


def endless_mp3_start(first_frame: bytes) -> bytes:
    """For an MP3 that does not declare its length, a frame that declares a vast one; else nothing.

    libsndfile guesses the length from the first frame's bit rate, and stops there even if there is more.
    """
    if not re.match(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]..", first_frame, re.DOTALL) or re.search(
        rb"Xing|Info", first_frame[:48]
    ):
        return b""
    version, rate_bits, is_mono = first_frame[1] >> 3 & 3, first_frame[2] & 0x0C, first_frame[3] >> 6 == 3
    rate = (44100, 48000, 32000)[rate_bits >> 2] >> {3: 0, 2: 1, 0: 2}[version]
    # ISO/IEC 11172-3 and 13818-3: the ninth bit rate is 128 kbit/s in MPEG-1, and 80 in the others.
    size, side = (
        (144 * 128_000 // rate, 17 if is_mono else 32) if version == 3 else (72 * 80_000 // rate, 9 if is_mono else 17)
    )
    header = bytes([0xFF, first_frame[1] | 1, 0x90 | rate_bits, first_frame[3]])
    return (header + bytes(side) + b"Xing" + struct.pack(">II", 1, 2**31 - 1)).ljust(size, b"\0")


def ogg_flags(stream: BinaryIO) -> Iterator[int]:
    """Those of each whole page, which tell where a stream begins and ends."""
    end, at = stream.seek(0, io.SEEK_END), 0
    while (header := Chunk(b"", at, 27).read(stream)).startswith(b"OggS") and len(header) == 27:
        at += len(header) + header[26] + sum(stream.read(header[26]))
        yield from [header[5]] * (at <= end)


class Spliced(io.RawIOBase):
    """Reads as `head`, followed by `stream` from `start` on."""

    def __init__(self, head: bytes, stream: BinaryIO, start: int) -> None:
        self._head, self._stream, self._shift, self._at = head, stream, start - len(head), 0
        self._size = stream.seek(0, io.SEEK_END) - self._shift

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        content = self._head[self._at : self._at + len(buffer)]
        self._stream.seek(self._shift + max(self._at + len(content), len(self._head)))
        content += self._stream.read(len(buffer) - len(content))
        buffer[: len(content)] = content
        self._at += len(content)
        return len(content)
