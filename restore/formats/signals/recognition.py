"""Tell a file of signals from a picture by its first bytes, and name its result. Loads no numerics."""

import re

from restore.errors import RestoreError
from restore.formats.signals.names import OTHER_SOUNDS, SIGNAL_EXTENSIONS, sound_extension
from restore.formats.table import IMAGE_EXTENSIONS, format_of_content
from restore.formats.text import decode_text

_NPY_SHAPE = re.compile(rb"'shape': *\(\d+, *(\d+ *)?\)")
_ROW_OF_NUMBERS = re.compile(r"(^|[,;\t |\"])[-+]?[\d.,]*\d\S*[\s,;|\"]*$", re.MULTILINE)


def may_be_signal(extension: str) -> bool:
    return extension.lower() == ".npy" or extension.lower() not in IMAGE_EXTENSIONS


def signal_format(start: bytes, extension: str = "", has_columns: bool = False) -> str | None:
    """The usual extension of the format of a file that begins so, or None if it is not one of signals.

    An array in NumPy's format is a signal if it has one axis or, with `has_columns`, two.
    """
    extension = extension.lower()
    if start.startswith(b"MATLAB") or sound_extension(start):
        return sound_extension(start) or ".mat"
    if (picture := format_of_content(start)) is not None:
        shape = _NPY_SHAPE.search(start) if picture == "npy" else None
        return ".npy" if shape and (has_columns or not shape[1]) else None
    if extension in (".mat", ".npz", ".wav", ".flac", *OTHER_SOUNDS):
        return extension if extension in SIGNAL_EXTENSIONS else ".wav"
    text = decode_text(start)
    return ".csv" if extension in SIGNAL_EXTENSIONS or ("\0" not in text and _ROW_OF_NUMBERS.search(text)) else None


def result_extension(own: str, format: str, *, is_mask: bool) -> str:
    """For the result of a file of `format` that is named with `own`."""
    if is_mask:
        return ".csv" if format == ".csv" else ".npy"
    return own if own.lower() == format or (own and format == ".csv") else format


def written_format(extension: str, own: str, format: str) -> str:
    """The format that `extension` asks for. A table may keep its `own` extension, whatever that is."""
    if extension.lower() in (".npy", *SIGNAL_EXTENSIONS) and (extension.lower() != ".npz" or format == ".npz"):
        return extension.lower()
    if extension == own:
        return format
    raise RestoreError(
        f"a signal cannot be written as {extension}. Choose .npy, .mat, .csv, .tsv, .txt, .wav or .flac."
    )
