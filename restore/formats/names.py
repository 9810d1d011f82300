"""File names, whose extension may have two parts, and which may name one array as FILE:NAME."""

import os
from pathlib import Path
from typing import NamedTuple

from restore.formats.table import named_by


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


def split_extension(path: str) -> tuple[str, str]:
    """`scans/a.tif` as `scans/a` and `.tif`, and `a.fits.gz` as `a` and `.fits.gz`.

    On strings, since a plan does this several times for each file.
    """
    stem, last = os.path.splitext(path)  # noqa: PTH122
    shorter, before = os.path.splitext(stem)  # noqa: PTH122
    return (shorter, before + last) if before and named_by(before + last) else (stem, last)


def tagged(stem: str, tag: str, extension: str) -> str:
    """NAME.TAG.EXT. Microscopy software goes by the whole of `.ome.tif`, so that stays together."""
    if stem.lower().endswith(".ome") and extension.lower().startswith(".tif") and tag != "mask":
        return f"{stem[:-4]}.{tag}{stem[-4:]}{extension}"
    return f"{stem}.{tag}{extension}"


def untagged(stem: str, tag: str) -> str | None:
    """The stem that `tagged` was given, or None if this one has no such tag."""
    before, found, after = stem.rpartition(f".{tag}")
    return before + after if found and after.lower() in ("", ".ome") else None
