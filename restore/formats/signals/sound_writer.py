"""Write a sound, a stretch at a time. In its own format, a file keeps its tags and all else but the samples."""

import contextlib
import hashlib
import io
import math
import shutil
import struct
import tempfile
from collections.abc import Iterator
from typing import BinaryIO, cast

import numpy as np
import soundfile

from restore.errors import RestoreError
from restore.formats.pages import Samples, mapped, page_groups
from restore.formats.picture import pieces
from restore.formats.signals.read import Loaded
from restore.formats.signals.sound import BITS, COMPANDED, FLOATS, Sound, spooled
from restore.formats.signals.sound_chunks import (
    COMMENTS,
    PADDING,
    SEEK_TABLE,
    STREAM_INFO,
    Chunks,
    FlacBlocks,
    flac_start,
)

_FORMATS = {".wav": "WAV", ".w64": "W64", ".aiff": "AIFF", ".flac": "FLAC"}
_FLAC_BITS, _FLAC_CHANNELS = 24, 8  # the most that libsndfile writes
_LARGEST_FILE = 2**32 - 2**25  # of WAV and AIFF, with room for the other chunks
_OF_THE_CODING = (b"fmt ", b"fact", b"data", b"ds64", b"COMM", b"FVER", b"SSND", b"PEAK", b"MD5 ", b"levl")
_FILLERS = (b"JUNK", b"junk", b"PAD ", b"FLLR")
_AS_TAGS = (b"NAME", b"AUTH", b"ANNO", b"(c) ", b"LISTINFO")
_NAMES = {b"bext": "the broadcast extension (bext)", b"id3 ": "the ID3 tag", b"ID3 ": "the ID3 tag"}
_NAMES |= dict.fromkeys([b"cue ", b"LISTadtl", b"MARK"], "cue points") | dict.fromkeys([b"smpl", b"INST"], "loops")
_BLOCK_NAMES = {2: "application data", 5: "the cue sheet", 6: "pictures"}


def check(loaded: Loaded, extension: str) -> None:
    """Refuse a format that cannot hold the sound without loss."""
    if (sound := loaded.sound) is None:
        raise RestoreError(f"only a sound can be written as {extension}, since nothing else has a sampling rate.")
    cause = None
    if extension == ".flac" and (sound.subtype in FLOATS or (sound.bits or 0) > _FLAC_BITS):
        cause = f"more than {_FLAC_BITS} bits here" if sound.bits else "floats"
    elif extension == ".flac" and sound.channels > _FLAC_CHANNELS:
        cause = f"more than {_FLAC_CHANNELS} channels"
    elif extension == ".flac" and not _flac_takes(sound.rate):
        cause = f"a rate of {sound.rate:,} Hz"
    elif extension == ".aiff" != sound.extension and _size(sound, _subtype(sound, extension)) > _LARGEST_FILE:
        cause = "more than 4 GB"
    if cause:
        raise RestoreError(f"{_FORMATS[extension]} cannot hold {cause}. Write a .wav file.")


def write(loaded: Loaded, stream: BinaryIO, extension: str) -> list[str]:
    """The values are like the sound's `pages`, and are asked for once, in order. Returns notices.

    As floats they may pass the full scale. Then the file gets floats, or if it is FLAC a lower level.
    """
    sound, values = cast(Sound, loaded.sound), loaded.values
    if not (stream.seekable() and stream.readable() and stream.tell() == 0):
        with tempfile.TemporaryFile() as whole:
            notices = write(loaded, cast(BinaryIO, whole), extension)
            whole.seek(0)
            shutil.copyfileobj(whole, stream)
        return notices
    subtype, notices = _subtype(sound, extension), []
    if values.dtype.kind == "f" and subtype in BITS:
        values, subtype = _within_full_scale(sound, values, extension, subtype, notices)
    if sound.chunks is not None and (extension, subtype) == (sound.extension, sound.subtype):
        return _patch(sound, sound.chunks, values, stream)
    if sound.blocks is not None and extension == ".flac":
        return notices + _recode_flac(sound, sound.blocks, values, subtype, stream)
    return notices + _convert(sound, values, subtype, stream, extension)


def _subtype(sound: Sound, extension: str) -> str:
    if extension == sound.extension or (sound.subtype in (*FLOATS, *COMPANDED) and extension != ".flac"):
        return sound.subtype
    if sound.bits is None:
        return f"PCM_{_FLAC_BITS}" if extension == ".flac" else "FLOAT"
    return f"PCM_{-(-sound.bits // 8) * 8}".replace("_8", "_U8" if extension in (".wav", ".w64") else "_S8")


def _size(sound: Sound, subtype: str) -> int:
    return sound.pages.size * (BITS[subtype] // 8 if subtype in BITS else np.dtype(FLOATS[subtype]).itemsize)


def _flac_takes(rate: int) -> bool:
    with contextlib.suppress(soundfile.LibsndfileError):
        soundfile.write(io.BytesIO(), np.zeros(1), rate, format="FLAC")
        return True
    return False


def _groups(values: Samples) -> Iterator[np.ndarray]:
    return (values[rows] for rows in page_groups(values.shape))


def _within_full_scale(
    sound: Sound, values: Samples, extension: str, subtype: str, notices: list[str]
) -> tuple[Samples, str]:
    if not isinstance(values, np.ndarray):  # the peak must be known before the first sample is written
        values = spooled(_groups(values), sound.channels, values.dtype)
    peak = max(np.nanmax(abs(group), initial=0) for group in _groups(values)) / sound.full_scale
    if sound.bits is None:
        notices.append(f"its decoded samples were rounded to {_FLAC_BITS} bits; write a .wav file to keep them")
    if peak <= 1:
        return values, subtype
    excess = f"its peaks pass the full scale by {20 * math.log10(peak):.2f} dB"
    if extension == ".flac":
        notices.append(f"{excess}, so the whole sound was lowered by that; write a .wav file to keep its level")
        return mapped(values, lambda group: group / peak), subtype
    notices.append(f"{excess}, so it was written as floats; lower the level before you convert it to whole numbers")
    return values, "DOUBLE" if (sound.bits or 0) > np.finfo(np.float32).nmant + 1 else "FLOAT"


def _scaled(sound: Sound, values: np.ndarray, subtype: str) -> np.ndarray:
    """As libsndfile takes them: floats with a full scale of 1, or whole numbers in the top bits of 32."""
    if subtype in FLOATS:
        return (values / sound.full_scale).astype(FLOATS[subtype])
    bits = sound.bits or BITS[subtype]
    if values.dtype.kind == "f":
        values = np.rint(np.nan_to_num(values.astype(np.float64)) * ((1 << bits - 1) / sound.full_scale))
    top = (1 << bits - 1) - 1
    return values.clip(-top - (subtype not in COMPANDED), top).astype(np.int32) << 32 - bits


def _patch(sound: Sound, chunks: Chunks, values: Samples, stream: BinaryIO) -> list[str]:
    """A copy in which only the bytes of changed samples differ, and the chunks that sum the samples up."""
    summary, at = _Summary(sound, chunks), chunks.data.start
    with sound.opened() as source:
        stream.writelines(pieces(source, 0, at))
        for group in _groups(values):
            before = b"".join(pieces(source, at, at + len(group) * sound.row_bytes))
            after, changed, coded = bytearray(before), (group != sound.decoded(before)) & (group == group), io.BytesIO()
            if changed.any():
                new = _scaled(sound, group[changed], sound.subtype)
                soundfile.write(coded, new, sound.rate, sound.subtype, sound.endian, "RAW")
                samples = np.frombuffer(after, np.uint8).reshape(*group.shape, -1)
                samples[changed] = np.frombuffer(coded.getbuffer(), np.uint8).reshape(len(new), -1)
            summary.add(before, after)
            at += stream.write(after)
        stream.writelines(pieces(source, at, chunks.end))
        if chunks.is_stale:
            chunks.declare_sizes(stream, len(values))
        return summary.renew(source, stream)


class _Summary:
    """The MD5 chunk, a digest of the samples' bytes, and the PEAK chunk, each channel's highest value and its place."""

    def __init__(self, sound: Sound, chunks: Chunks) -> None:
        self._sound, self._order, self._digest, self._peak = (
            sound,
            chunks.order,
            chunks.find(b"MD5 "),
            chunks.find(b"PEAK"),
        )
        self._before, self._after = (hashlib.md5(usedforsecurity=False) for _ in range(2))
        self._peaks, self._rows, self._has_changed = [(0.0, 0)] * sound.channels, 0, chunks.is_stale

    def add(self, before: bytes, after: bytearray) -> None:
        self._has_changed |= before != after
        if self._digest:
            self._before.update(before)
            self._after.update(after)
        if self._peak:
            levels = np.nan_to_num(abs(self._sound.decoded(bytes(after)) / self._sound.full_scale))
            found = zip(levels.max(axis=0), self._rows + levels.argmax(axis=0), strict=True)
            self._peaks = [max(pair, key=lambda peak: peak[0]) for pair in zip(self._peaks, found, strict=True)]
            self._rows += len(levels)

    def renew(self, source: BinaryIO, stream: BinaryIO) -> list[str]:
        if self._has_changed and self._peak and self._peak.size == 8 + 8 * len(self._peaks):
            stream.seek(self._peak.start + 8)  # after the version and the time
            stream.writelines(struct.pack(f"{self._order}fI", level, row % 2**32) for level, row in self._peaks)
        if self._digest:
            old, new, stored = self._before.digest(), self._after.digest(), self._digest.read(source)
            if stored not in (old, old[::-1]):  # programs differ in the order of its bytes
                return ["its MD5 checksum fails, so it has been altered or damaged; the result's was left to fail too"]
            stream.seek(self._digest.start)
            stream.write(new if stored == old else new[::-1])
        return []


def _recode_flac(sound: Sound, blocks: FlacBlocks, values: Samples, subtype: str, stream: BinaryIO) -> list[str]:
    """A new stream with the tags, pictures and cue sheet of the original, or the original if no sample changed."""
    has_changed = False
    with tempfile.TemporaryFile() as coded, sound.opened() as source:
        with soundfile.SoundFile(coded, "w", sound.rate, sound.channels, subtype, format="FLAC") as file:
            for rows in page_groups(values.shape):
                file.write(_scaled(sound, group := values[rows], subtype))
                has_changed = has_changed or not np.array_equal(group, sound.pages[rows])
        if not has_changed:
            shutil.copyfileobj(source, stream)
            return []
        new = FlacBlocks(cast(BinaryIO, coded))
        stream.writelines(pieces(source, 0, blocks.start))
        stream.write(flac_start([new.all[0], *(old for old in blocks.all if old[0] not in (STREAM_INFO, SEEK_TABLE))]))
        shutil.copyfileobj(coded, stream)
    return [f"its samples of {blocks.bits} bits are stored in {new.bits}, with the rest zero"] * (
        new.bits != blocks.bits
    )


def _convert(sound: Sound, values: Samples, subtype: str, stream: BinaryIO, extension: str) -> list[str]:
    """A new file. It takes the source's chunks if it is of the same format, and else what tags it can hold."""
    chunks = sound.chunks if extension == sound.extension else None
    format = _FORMATS[extension] if chunks is None else sound.format
    format = "RF64" if extension == ".wav" and _size(sound, subtype) > _LARGEST_FILE else format
    order, lost = "BIG" if chunks is not None and chunks.kind == b"RIFX" else "FILE", []
    with soundfile.SoundFile(stream, "w", sound.rate, sound.channels, subtype, order, format) as file:
        for tag, text in filter(all, sound.tags.items()) if chunks is None else ():
            try:
                setattr(file, tag, text)
            except soundfile.LibsndfileError:
                lost.append(f"the {tag} tag")
        for group in _groups(values):
            file.write(_scaled(sound, group, subtype))
    if chunks is None:
        lost = list(dict.fromkeys([*lost, *_left_behind(sound)]))
        return [f"dropped on the way to {_FORMATS[extension]}: {', '.join(lost)}"] * bool(lost)
    written = Chunks(stream)
    with sound.opened() as source:
        for name, start, size in chunks.all:
            if name not in (*_OF_THE_CODING, *_FILLERS) and start + size <= chunks.end:
                stream.write(bytes(-stream.seek(0, io.SEEK_END) % chunks.alignment))
                stream.writelines(pieces(source, start - chunks.header.size, start + size))
    stream.write(bytes(-stream.seek(0, io.SEEK_END) % chunks.alignment))
    written.declare_sizes(stream)
    return []


def _left_behind(sound: Sound) -> Iterator[str]:
    """What another format does not take over, in words for the user."""
    for block in sound.blocks.all if sound.blocks else ():
        if block[0] not in (STREAM_INFO, PADDING, SEEK_TABLE, COMMENTS):
            yield _BLOCK_NAMES.get(block[0], "other FLAC metadata")
    with sound.opened() as source:
        for chunk in sound.chunks.all if sound.chunks else ():
            name = chunk.name + chunk._replace(size=4 * (chunk.name == b"LIST")).read(source)
            if name not in (*_OF_THE_CODING, *_FILLERS, *_AS_TAGS):
                yield _NAMES.get(name, f"the chunk {name.decode('latin-1').strip()!a}")
