"""Finds each input's clean original in a folder, by relative name and whatever the extension."""

import os
from collections.abc import Container
from pathlib import Path

from restore.formats.names import split_extension, untagged
from restore.formats.table import IMAGE_EXTENSIONS, names_container


class ReferenceFolder:
    """Lists each subfolder once, so that matching stays linear in the number of files."""

    def __init__(self, root: str, extensions: Container[str] = IMAGE_EXTENSIONS) -> None:
        self._root, self._extensions = Path(root), extensions
        self._listings: dict[str, dict[str, list[str]]] = {}

    def candidates(self, relative: str) -> list[str]:
        """The files that could be the original: one, none, or several if only their extensions tell them apart.

        `a.png` matches `a.png` first, and otherwise `a.tif`. The names that `restore noise` gives match too:
        `a.noisy.png`, `a.jpg.png` and `a.jpg.noisy.png`.
        """
        folder, _, name = relative.rpartition("/")
        by_stem = self._listing(folder)
        stem = split_extension(name)[0]
        for original in (name, stem, untagged(stem, "noisy") or stem):
            if original in by_stem.get(split_extension(original)[0], ()):
                return [str(self._root / folder / original)]
            if original != name and original in by_stem:
                plain = [match for match in by_stem[original] if not names_container(split_extension(match)[1])]
                return [str(self._root / folder / match) for match in plain or by_stem[original]]
        return []

    def _listing(self, folder: str) -> dict[str, list[str]]:
        if folder not in self._listings:
            by_stem = self._listings[folder] = {}
            try:
                names = sorted(os.listdir(self._root / folder))  # noqa: PTH208
            except OSError:
                names = []
            for name in names:
                stem, extension = split_extension(name)
                if extension.lower() in self._extensions:
                    by_stem.setdefault(stem, []).append(name)
        return self._listings[folder]
