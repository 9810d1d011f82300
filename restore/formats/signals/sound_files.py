"""Sound files."""

from typing import BinaryIO

from restore.errors import RestoreError
from restore.formats.signals.names import id3_length, sound_extension
from restore.formats.signals.read import Loaded, SignalInput
from restore.formats.signals.sound import read_sound


def read(file: SignalInput) -> Loaded:
    content = file.stream.read()
    if not (own := sound_extension(content[: id3_length(content) + 12])):
        raise RestoreError("it is neither WAV nor FLAC, the sound formats that restore reads. Convert it to one.")
    sound = read_sound(content, own, file.max_bytes)
    return Loaded(sound.values, own, sound=sound)


def check(loaded: Loaded, extension: str) -> None:
    if loaded.sound is None:
        raise RestoreError(f"only a sound can be written as {extension}, since nothing else has a sampling rate.")
    loaded.sound.check_fits(extension)


def write(loaded: Loaded, stream: BinaryIO, extension: str) -> None:
    assert loaded.sound is not None
    loaded.sound.write(stream, loaded.values, extension)
