"""File names, whose extension may have two parts."""

import os

from restore.formats.table import IMAGE_EXTENSIONS


def split_extension(path: str) -> tuple[str, str]:
    """`scans/a.tif` as `scans/a` and `.tif`, and `a.fits.gz` as `a` and `.fits.gz`.

    On strings, since a plan does this several times for each file.
    """
    stem, last = os.path.splitext(path)  # noqa: PTH122
    shorter, before = os.path.splitext(stem)  # noqa: PTH122
    return (shorter, before + last) if (before + last).lower() in IMAGE_EXTENSIONS else (stem, last)


def tagged(stem: str, tag: str, extension: str) -> str:
    """NAME.TAG.EXT. Microscopy software goes by the whole of `.ome.tif`, so that stays together."""
    if stem.lower().endswith(".ome") and extension.lower().startswith(".tif") and tag != "mask":
        return f"{stem[:-4]}.{tag}{stem[-4:]}{extension}"
    return f"{stem}.{tag}{extension}"


def untagged(stem: str, tag: str) -> str | None:
    """The stem that `tagged` was given, or None if this one has no such tag."""
    before, found, after = stem.rpartition(f".{tag}")
    return before + after if found and after.lower() in ("", ".ome") else None
