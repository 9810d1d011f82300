"""WAV and FLAC through libsndfile. Written in its own format, a file keeps its tags and all else but the samples."""

import io
import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from restore.errors import RestoreError
from restore.formats.signals.names import id3_length

_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "ULAW": 16, "ALAW": 16, "PCM_24": 24, "PCM_32": 32}
_FLOATS = {"FLOAT": "float32", "DOUBLE": "float64"}
_NEAREST = {"PCM_U8": "PCM_S8", "PCM_S8": "PCM_U8", "ULAW": "PCM_16", "ALAW": "PCM_16"}  # that the other format has
_UNKNOWN_LENGTH = 0x7FFF0000  # from this size on, what a program wrote into a pipe before it knew
_STREAM_INFO, _SEEK_TABLE, _LAST_BLOCK = 0, 3, 0x80  # FLAC's blocks that depend on the encoding, and its flag


@dataclass(frozen=True)
class Sound:
    """`values` has a column for each channel. Whole numbers are counted in the file's own steps."""

    content: bytes
    extension: str
    rate: int
    subtype: str
    values: np.ndarray

    @property
    def full_scale(self) -> int:
        return 1 << _BITS.get(self.subtype, 1) - 1

    def check_fits(self, extension: str) -> None:
        if extension == ".flac" and (self.subtype in _FLOATS or self.subtype == "PCM_32"):
            raise RestoreError(f"FLAC cannot hold samples of the type {self.subtype}. Write a .wav file.")

    def write(self, stream: BinaryIO, values: np.ndarray, extension: str) -> None:
        if extension == self.extension and np.array_equal(values, self.values):
            stream.write(self.content)
        elif extension != self.extension:
            self.check_fits(extension)
            stream.write(self._encoded(values, extension[1:], _NEAREST.get(self.subtype, self.subtype)))
        elif extension == ".flac":
            stream.write(self.content[: id3_length(self.content)])
            stream.write(_with_blocks_of(_untagged(self.content), self._encoded(values, "flac", self.subtype)))
        else:
            stream.write(self._patched(values))

    def _patched(self, values: np.ndarray) -> bytearray:
        """Only the bytes of the samples that changed are replaced."""
        changed = (values != self.values) & (values == values)
        order = "BIG" if self.content.startswith(b"RIFX") else "LITTLE"
        encoded = np.frombuffer(self._encoded(values[changed][:, None], "raw", self.subtype, order), np.uint8)
        content, count = bytearray(self.content), np.count_nonzero(changed)
        if count:
            width = len(encoded) // count
            samples = np.frombuffer(content, np.uint8, values.size * width, _data_chunk(self.content)[0])
            samples.reshape(*values.shape, width)[changed] = encoded.reshape(count, width)
        return content

    def _encoded(self, values: np.ndarray, format: str, subtype: str, order: str = "FILE") -> bytes:
        import soundfile

        if bits := _BITS.get(self.subtype):
            limit = self.full_scale - 1
            values = values.clip(-limit - (subtype not in ("ULAW", "ALAW")), limit).astype(np.int32) << 32 - bits
        encoded = io.BytesIO()
        with soundfile.SoundFile(encoded, "w", self.rate, values.shape[1], subtype, order, format) as file:
            if format != "raw" and f".{format}" != self.extension:
                with soundfile.SoundFile(io.BytesIO(_untagged(self.content))) as source:
                    for tag, text in source.copy_metadata().items():
                        setattr(file, tag, text)
            file.write(values)
        return encoded.getvalue()


def read_sound(content: bytes, extension: str, max_bytes: float) -> Sound:
    import soundfile

    try:
        with soundfile.SoundFile(io.BytesIO(_untagged(content))) as file:
            if file.subtype not in _BITS | _FLOATS:
                raise RestoreError(f"its samples are coded as {file.subtype_info}. Convert it to plain PCM.")
            _check_length(content, extension, file.frames, 32 * file.channels, max_bytes)
            values = file.read(dtype=_FLOATS.get(file.subtype, "int32"), always_2d=True)
            if len(values) < file.frames:
                raise RestoreError(f"it is cut short after {len(values):,} of its {file.frames:,} samples.")
    except soundfile.LibsndfileError as error:
        cause = error.error_string.removeprefix("Error :").strip(" .")
        raise RestoreError(f"it is damaged or cut short ({cause}).") from None
    if bits := _BITS.get(file.subtype):
        values >>= 32 - bits
        values = values.astype(np.int8 if bits == 8 else np.int16 if bits == 16 else np.int32, copy=False)
    return Sound(content, extension, file.samplerate, file.subtype, values)


def _untagged(content: bytes) -> bytes:
    return content[id3_length(content) :]


def _check_length(content: bytes, extension: str, frames: int, frame_bytes: int, max_bytes: float) -> None:
    """libsndfile reads what is left of a truncated WAV file without a word."""
    if extension == ".wav":
        start, size = _data_chunk(content)
        if len(content) - start < size and not _UNKNOWN_LENGTH <= size < 1 << 32:
            raise RestoreError(f"it is cut short: {len(content) - start:,} of its {size:,} bytes of sound are there.")
    if not frames:
        raise RestoreError("it holds no sound.")
    if frames >= 1 << 62:
        raise RestoreError("its header does not give its length, as after encoding into a pipe. Encode it to a file.")
    if frames * frame_bytes > max_bytes:
        raise RestoreError(f"its {frames:,} samples are too many for the memory that is free. Cut it into parts.")


def _data_chunk(content: bytes) -> tuple[int, int]:
    """Where a WAV file's samples start, and how many bytes its header says that they take."""
    at, header = 12, struct.Struct(">4sI" if content.startswith(b"RIFX") else "<4sI")
    while at + header.size <= len(content):
        name, size = header.unpack_from(content, at)
        at += header.size
        if name == b"data":
            return at, struct.unpack_from("<Q", content, 28)[0] if content[12:16] == b"ds64" else size
        at += size + size % 2
    raise RestoreError("it is damaged or cut short: its samples cannot be found.")


def _with_blocks_of(original: bytes, encoded: bytes) -> bytes:
    """The new FLAC stream, with the tags, pictures and cue sheet of the original."""
    (info, *_), start = _blocks(encoded)
    kept = [block for block in _blocks(original)[0] if block[0] not in (_STREAM_INFO, _SEEK_TABLE)]
    *others, last = info, *kept
    return b"".join([b"fLaC", *others, bytes([last[0] | _LAST_BLOCK]), last[1:], encoded[start:]])


def _blocks(flac: bytes) -> tuple[list[bytes], int]:
    """The blocks of metadata, none marked as the last, and where they end."""
    blocks, at, is_last = [], 4, False
    while not is_last:
        end, is_last = at + 4 + int.from_bytes(flac[at + 1 : at + 4]), bool(flac[at] & _LAST_BLOCK)
        blocks.append(bytes([flac[at] & ~_LAST_BLOCK]) + flac[at + 1 : end])
        at = end
    return blocks, at
