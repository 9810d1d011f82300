"""Write a vector, a matrix, a table or a sound, in any format of the table."""

from dataclasses import replace
from typing import BinaryIO

from restore.data import SIGNALS
from restore.formats.pages import Pages
from restore.formats.signals.read import Loaded
from restore.formats.table import FORMATS, format_for_extension, module_of


def check_holds(result: Loaded, extension: str) -> None:
    """Raise now the error that `write_result` would raise if the format cannot hold this."""
    format = FORMATS[format_for_extension(extension, SIGNALS)]
    if check := getattr(module_of(format.writer), "check", None):
        check(result, format.extensions[0])


def write_result(stream: BinaryIO, result: Loaded, extension: str, *, convert: bool = False) -> list[str]:
    """Returns notices of what was lost. With `convert`, a table's delimiter must suit the extension."""
    check_holds(result, extension)
    format = FORMATS[format_for_extension(extension, SIGNALS)]
    if isinstance(result.values, Pages) and not format.streams:
        result = replace(result, values=result.values[:])
    return module_of(format.writer).write(replace(result, converts=convert), stream, format.extensions[0]) or []
