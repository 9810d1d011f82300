"""Turns the named files and folders into a list of inputs, counts what it passes over, and finds their originals."""

import os
import stat
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from restore.batch.source import STREAM, identity
from restore.data import PICTURES, SIGNALS
from restore.formats.names import split_extension, untagged
from restore.formats.table import extensions_of, names_container

_BYPRODUCTS = (".mask.", ".simulated.")
_KINDS_NAMED = 8


class Found(NamedTuple):
    """An input, its name below the folder that was given (with `/` between the parts), and why it cannot be read."""

    path: str
    relative: str
    error: str | None = None


class Scan:
    """Lists inputs in the order given, and a folder's files by name.

    Inside folders it takes the files of one kind of `data`. It leaves out `excluded`, and each file NAME.`tag`.EXT
    that is the result of a NAME beside it. `known` are files of other kinds that need no notice.
    """

    def __init__(
        self,
        *,
        data: str,
        recursive: bool,
        tag: str,
        excluded: Iterable[str | None],
        known: Iterable[str | None],
        extensions: frozenset[str] | None = None,
    ) -> None:
        self.data, self._extensions = data, extensions or extensions_of(data)
        self._recursive = recursive
        self._tag = tag
        self._excluded, self._known = _identities(excluded), _identities(known)
        self._other_kinds: Counter[str] = Counter()
        self._passed_over: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._subfolders = 0
        self._linked_folders = 0

    def expand(self, inputs: Iterable[str]) -> Iterator[Found]:
        for path in inputs:
            if not is_folder(path):
                yield Found(path, Path(path).name)
            elif found := list(self._walk(path, "")):
                yield from found
            else:
                advice = " Add -r to look in its subfolders." if self._subfolders else ""
                yield Found(path, Path(path).name, f"{path}: the folder holds no {self.data} to work on.{advice}")

    def pass_over(self, found: Found, notice: str) -> None:
        """Count a file of a folder that turned out not to suit. `notice` has a place for the count."""
        self._passed_over[notice][split_extension(found.path)[1].lower()] += 1

    def notices(self) -> list[str]:
        notices, other_data = [], extensions_of(SIGNALS if self.data == PICTURES else PICTURES)
        known = Counter({kind: count for kind, count in self._other_kinds.items() if kind in other_data})
        if others := self._other_kinds - known:
            notices.append(f"passed over files of kinds that restore does not read: {_tally(others)}")
        if known:
            advice = f"; signals are taken when they are named, as in FOLDER/*{known.most_common(1)[0][0]}"
            notices.append(
                f"passed over files that are no {self.data}: {_tally(known)}{advice * (self.data == PICTURES)}"
            )
        notices += [notice.format(_tally(kinds)) for notice, kinds in self._passed_over.items()]
        if self._subfolders:
            notices.append(f"passed over {counted(self._subfolders, 'subfolder')}; -r includes subfolders")
        if self._linked_folders:
            notices.append(f"passed over {counted(self._linked_folders, 'link')} to folders; name those as inputs")
        return notices

    def _walk(self, folder: str, prefix: str) -> Iterator[Found]:
        try:
            names = sorted(name for name in os.listdir(folder) if not name.startswith("."))  # noqa: PTH208
        except OSError as error:
            yield Found(folder, prefix, f"{folder}: cannot list the folder: {error.strerror}.")
            return
        originals = {*names, *(split_extension(name)[0] for name in names)}
        for name in names:
            path = os.path.join(folder, name)  # noqa: PTH118
            if self._excluded and identity(path) in self._excluded:
                continue
            mode = _mode(path)
            if stat.S_ISDIR(mode):
                yield from self._descend(path, f"{prefix}{name}/")
            elif self._is_input(path, name, mode, originals):
                yield Found(path, prefix + name)

    def _descend(self, folder: str, prefix: str) -> Iterator[Found]:
        if not self._recursive:
            self._subfolders += 1
        elif Path(folder).is_symlink():  # may loop, or lead to writing outside the tree that was named
            self._linked_folders += 1
        else:
            yield from self._walk(folder, prefix)

    def _is_input(self, path: str, name: str, mode: int, originals: set[str]) -> bool:
        stem, extension = split_extension(name)
        if not stat.S_ISREG(mode):
            self._other_kinds["special"] += 1
            return False
        if extension.lower() not in self._extensions:
            if identity(path) not in self._known:
                self._other_kinds[extension.lower() or "without extension"] += 1
            return False
        return untagged(stem, self._tag) not in originals and not any(mark in name for mark in _BYPRODUCTS)


class ReferenceFolder:
    """Finds originals by relative name. It lists each subfolder once, so that matching stays linear in the files."""

    def __init__(self, root: str, data: str) -> None:
        self._root, self._extensions = Path(root), extensions_of(data)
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


def is_folder(path: str) -> bool:
    return path != STREAM and stat.S_ISDIR(_mode(path))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _tally(kinds: Counter[str]) -> str:
    named = [f"{count} {kind}" for kind, count in kinds.most_common(_KINDS_NAMED)]
    return ", ".join(named + ["and others"] * (len(kinds) > _KINDS_NAMED))


def _identities(paths: Iterable[str | None]) -> set[Hashable]:
    return {identity(path) for path in paths if path is not None and path != STREAM} - {None}


def _mode(path: str) -> int:
    """A dangling link counts as a file, so that reading it fails aloud."""
    try:
        return Path(path).stat().st_mode
    except OSError:
        return stat.S_IFREG
