"""File names of signals: `FILE:NAME`, and what can be written. Loads no numerics."""

import os
from pathlib import Path
from typing import NamedTuple

from restore.errors import RestoreError

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
WRITABLE = (".npy", ".mat", *DELIMITERS)
SOUNDS = (".wav", ".flac")
OTHER_SOUNDS = (".mp3", ".ogg", ".oga", ".opus", ".m4a", ".aac", ".wma", ".aif", ".aiff", ".au", ".caf", ".w64")
SIGNAL_EXTENSIONS = (".mat", ".npz", *DELIMITERS, *SOUNDS)  # .npy may hold a picture too


class Address(NamedTuple):
    """A file, and perhaps one variable in it."""

    path: str
    variable: str | None = None

    def __str__(self) -> str:
        return self.path if self.variable is None else f"{self.path}:{self.variable}"


def parse_address(text: str) -> Address:
    """Split `FILE:NAME`, unless the colon belongs to the name of a file or to a Windows drive."""
    path, _, variable = text.rpartition(":")
    if not os.path.lexists(text) and variable and (os.path.lexists(path) or Path(path).suffix[1:].isalpha()):
        return Address(path, variable)
    return Address(text)


def writable_extension(path: str) -> str:
    extension = Path(path).suffix.lower()
    if extension not in (*WRITABLE, *SOUNDS):
        raise RestoreError(f"cannot write {path}: its name must end in one of {', '.join((*WRITABLE, *SOUNDS))}.")
    return extension


def sound_extension(start: bytes) -> str | None:
    """That of the sound format whose files begin so."""
    if start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE":
        return ".wav"
    return ".flac" if start.startswith(b"fLaC", id3_length(start)) else None


def id3_length(start: bytes) -> int:
    """That of the ID3 tag which some programs put before a FLAC stream. Its size is given in bytes of seven bits."""
    if len(start) < 10 or not start.startswith(b"ID3"):
        return 0
    return 10 + sum(byte << 7 * place for place, byte in enumerate(start[9:5:-1]))
