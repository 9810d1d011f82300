"""Read a sound through libsndfile, a stretch at a time.

Plain samples are decoded from their bytes, and FLAC is entered at any sample. A lossy stream cannot be entered
exactly, so it is decoded once, into a temporary file.
"""

import contextlib
import io
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from restore.errors import RestoreError
from restore.formats.pages import GROUP_SAMPLES, Pages, page_groups
from restore.formats.picture import read_array
from restore.formats.signals.read import Loaded, SignalInput
from restore.formats.signals.sound_chunks import (
    Chunk,
    Chunks,
    FlacBlocks,
    Spliced,
    endless_mp3_start,
    id3_length,
    ogg_flags,
)
from restore.formats.table import TO_WAV

BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "ULAW": 16, "ALAW": 16, "PCM_24": 24, "PCM_32": 32}
FLOATS = {"FLOAT": "float32", "DOUBLE": "float64"}
COMPANDED = ("ULAW", "ALAW")
_EXTENSIONS = {"WAV": ".wav", "WAVEX": ".wav", "RF64": ".wav", "W64": ".w64", "AIFF": ".aiff", "FLAC": ".flac"}
_LOSSY = {"OGG": ".ogg", "MP3": ".mp3"}
_FLAC_DEPTHS = {8: 8, 12: 16, 16: 16, 20: 24, 24: 24, 32: 24}
"""libsndfile opens three depths, but then decodes any that a frame's own header can state. So it is told of these."""
_BEGINS_STREAM, _ENDS_STREAM = 2, 4  # flags of an Ogg page


def read(file: SignalInput) -> Loaded:
    sound = Sound(file.stream.getvalue() if isinstance(file.stream, io.BytesIO) else Path(file.stream.name))
    return Loaded(sound.pages, sound.extension, sound=sound)


class Sound:
    """`pages` has a row for each instant and a column for each channel, centred on 0. Whole numbers are counted in
    the file's own steps, of which it has 2 to the power `bits`."""

    def __init__(self, source: Path | bytes) -> None:
        self._source = source
        self.notices: list[str] = []
        with self.opened() as stream:
            self._find_start(stream)
            with self._decoder(stream) as file:
                self.rate, self.channels, self.tags = file.samplerate, file.channels, file.copy_metadata()
                self.format, self.subtype, self.endian, frames = file.format, file.subtype, file.endian, file.frames
                if self.format not in _LOSSY and not (self.format in _EXTENSIONS and self.subtype in BITS | FLOATS):
                    raise RestoreError(f"it is coded as {file.format_info}, {file.subtype_info}. {TO_WAV}")
                decoded = spooled(_stretches(file), self.channels, np.float32) if self.format in _LOSSY else None
            self.chunks = Chunks(stream) if self.blocks is None and decoded is None else None
            valid_bits, has_floats = self.chunks.coding() if self.chunks else (0, False)
        if has_floats and self.subtype == "PCM_32":  # in W64, libsndfile takes them for whole numbers
            self.subtype = "FLOAT"
        self.extension = (_EXTENSIONS | _LOSSY)[self.format]
        self.bits = BITS.get(self.subtype) if self.blocks is None else self.blocks.bits
        if decoded is not None:
            if not self._head and len(decoded) + self.rate < frames < 1 << 62:
                self.notices.append(f"it seems cut short: {len(decoded):,} of its {frames:,} samples are there")
        elif self.chunks is not None:
            frames = self._lay_out(self.chunks)
        elif frames >= 1 << 62:
            raise RestoreError(
                "its header does not give its length, as after encoding into a pipe. Encode it to a file."
            )
        self.pages = Pages((frames, self.channels), self._dtype(), self._read) if decoded is None else decoded
        if not len(self.pages):
            raise RestoreError("it holds no sound.")
        self._heed_valid_bits(valid_bits)

    @property
    def full_scale(self) -> int:
        return 1 << (self.bits or 1) - 1

    @property
    def bounds(self) -> tuple[int, int] | None:
        """The lowest and the highest value that the file can hold, unless it has floats."""
        return (-self.full_scale, self.full_scale - 1) if self.bits else None

    def opened(self) -> BinaryIO:
        return io.BytesIO(self._source) if isinstance(self._source, bytes) else self._source.open("rb")

    def decoded(self, content: bytes) -> np.ndarray:
        """The values of some whole rows of a file of chunks."""
        with soundfile.SoundFile(
            io.BytesIO(content), "r", self.rate, self.channels, self.subtype, self.endian, "RAW"
        ) as file:
            return self._values(file, file.frames)

    def _dtype(self) -> np.dtype:
        if self.bits is None:
            return np.dtype(FLOATS[self.subtype])
        return np.dtype(np.int8 if self.bits <= 8 else np.int16 if self.bits <= 16 else np.int32)

    @contextlib.contextmanager
    def _decoder(self, stream: BinaryIO) -> Iterator[soundfile.SoundFile]:
        try:
            with soundfile.SoundFile(Spliced(self._head, stream, self._start)) as file:
                yield file
        except soundfile.LibsndfileError as error:
            cause = error.error_string.removeprefix("Error :").strip(" .")
            raise RestoreError(f"it is damaged, cut short or of an unknown kind ({cause}).") from None

    def _find_start(self, stream: BinaryIO) -> None:
        """libsndfile is to be given `_head`, and then the file from `_start` on."""
        self._start = stream.seek(id3_length(stream.read(10)))
        self._head = endless_mp3_start(first := stream.read(64))
        self.blocks = FlacBlocks(stream) if first.startswith(b"fLaC") else None
        if self.blocks is not None:
            if self.blocks.bits not in _FLAC_DEPTHS:
                raise RestoreError(f"FLAC of {self.blocks.bits} bits is not read. Convert it with: flac --decode FILE")
            self._head, self._start = self.blocks.declaring(_FLAC_DEPTHS[self.blocks.bits]), self.blocks.end
        elif self._head:  # after the tag, which libsndfile reads too
            self._head = Chunk(b"", 0, self._start).read(stream) + self._head
        else:
            self._start = 0
        if first.startswith(b"OggS"):
            self._check_ogg(list(ogg_flags(stream)))

    def _check_ogg(self, flags: list[int]) -> None:
        """libsndfile reads the first of several streams, or what is left of a truncated one, without a word."""
        if sum(bool(each & _BEGINS_STREAM) for each in flags) > 1:
            raise RestoreError(f"it holds several streams, of which only the first would be read. {TO_WAV}")
        if not any(each & _ENDS_STREAM for each in flags):
            self.notices.append("it seems cut short, since its stream has no end")

    def _lay_out(self, chunks: Chunks) -> int:
        """Find the byte order and the size of a row, and return the number of rows."""
        if self.endian == "FILE":
            self.endian = "BIG" if chunks.order == ">" else "LITTLE"
        width = 1 if self.subtype in COMPANDED else (self.bits or 8 * np.dtype(FLOATS[self.subtype]).itemsize) // 8
        self.row_bytes = width * self.channels
        if chunks.is_stale:
            self.notices.append("its samples go on past the length in its header, which is corrected; all were read")
        return chunks.data.size // self.row_bytes

    def _heed_valid_bits(self, valid: int) -> None:
        """Fewer bits may be valid than a sample takes up. That is believed if the others are all zero."""
        if self.bits and 0 < valid < self.bits and self.subtype not in COMPANDED:
            unused = (1 << self.bits - valid) - 1
            if not any((self.pages[rows] & unused).any() for rows in page_groups(self.pages.shape)):
                self.bits = valid
                self.pages = Pages(self.pages.shape, self._dtype(), self._read)

    def _read(self, start: int, stop: int) -> np.ndarray:
        if start >= stop:
            return np.empty((0, self.channels), self._dtype())
        with self.opened() as stream:
            if self.chunks is not None:
                rows = Chunk(b"", self.chunks.data.start + start * self.row_bytes, (stop - start) * self.row_bytes)
                values = self.decoded(rows.read(stream))
            else:
                with self._decoder(stream) as file:
                    file.seek(start)
                    values = self._values(file, stop - start)
        if len(values) < stop - start:
            raise RestoreError(f"it is cut short after {start + len(values):,} of its {len(self.pages):,} samples.")
        return values

    def _values(self, file: soundfile.SoundFile, count: int) -> np.ndarray:
        values = file.read(count, FLOATS.get(self.subtype, "int32"), always_2d=True)
        if self.bits:
            values >>= 32 - self.bits
        return values.astype(self._dtype(), copy=False)


def spooled(groups: Iterable[np.ndarray], channels: int, dtype: type | np.dtype) -> Pages:
    """Rows that come only once, kept in a temporary file for as long as they are wanted."""
    file, row = tempfile.TemporaryFile(), channels * np.dtype(dtype).itemsize  # noqa: SIM115

    def read_rows(start: int, stop: int) -> np.ndarray:
        return read_array(file, start * row, max(stop - start, 0) * channels, np.dtype(dtype)).reshape(-1, channels)

    weakref.finalize(read_rows, file.close)
    file.writelines(np.ascontiguousarray(group, dtype).data for group in groups)
    return Pages((file.tell() // row, channels), np.dtype(dtype), read_rows)


def _stretches(file: soundfile.SoundFile) -> Iterator[np.ndarray]:
    file.seekable = lambda: False  # else soundfile seeks after each read, which restarts the decoder
    while len(rows := file.read(GROUP_SAMPLES // file.channels, "float32", always_2d=True)):
        yield rows
