"""Machine code on disk, in one file for each kernel, signature and processor.

A file appears whole, by a rename. It holds all that the code was made from and a checksum, and counts only if both
match. So whatever other processes do, a read gives the right code or none. A damaged file or a full disk costs a
compilation, never the run.
"""

import contextlib
import hashlib
import inspect
import os
import sys
import tempfile
import uuid
import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

_CONSTANTS = (int, float, tuple, np.generic, np.ndarray)


class CacheEntry:
    def __init__(self, function: Callable[..., Any], signature: object, tools: str) -> None:
        """`tools` names the processor, and the versions of numba and llvmlite."""
        source = Path(function.__code__.co_filename)
        variant = repr((function.__module__, function.__qualname__, signature, tools, sys.version))
        self._label = repr((variant, _ingredients(function), _fields(signature))).encode()
        self._name = f"{source.stem}.{_digest(variant.encode())}.kernel"
        self._folder = _folder_for(source.parent, os.environ.get("NUMBA_CACHE_DIR"))
        self.symbol = f"kernel_{_digest(self._label)}"
        """A name that no other code has."""

    def read(self) -> bytes | None:
        try:
            content = (self._folder / self._name).read_bytes() if self._folder else b""
        except OSError:
            return None
        is_sound = content.startswith(self._label, 4) and zlib.crc32(content[4:]).to_bytes(4) == content[:4]
        return content[4 + len(self._label) :] if is_sound else None

    def write(self, code: bytes) -> None:
        if self._folder is None:
            return
        content, temporary = self._label + code, self._folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            try:
                temporary.write_bytes(zlib.crc32(content).to_bytes(4) + content)
                temporary.replace(self._folder / self._name)
            finally:
                temporary.unlink(missing_ok=True)


@cache
def file_digest(path: str) -> str:
    try:
        return _digest(Path(path).read_bytes())
    except OSError:  # with no source to compare, no cached code can be trusted
        return uuid.uuid4().hex


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=8).hexdigest()


def compiled_in(function: Callable[..., Any]) -> list[Callable[..., Any]]:
    """It, and the decorated functions that it calls, however indirectly."""
    found = [function]
    for each in found:
        called = (getattr(value, "__wrapped__", None) for value in _globals_used(each) if callable(value))
        found += [inner for inner in dict.fromkeys(called) if inspect.isfunction(inner) and inner not in found]
    return found


def _globals_used(function: Callable[..., Any]) -> list[Any]:
    """Those that it names, and the members that it names of any module among them."""
    codes = [function.__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
    names = [name for code in codes for name in code.co_names]
    values = [function.__globals__.get(name) for name in names]
    return values + [vars(module).get(name) for module in filter(inspect.ismodule, values) for name in names]


def _ingredients(function: Callable[..., Any]) -> list[str]:
    """Digests of the compiler's files, of the functions' files, and of their constants, which may be imported."""
    functions = compiled_in(function)
    files = {str(Path(__file__).with_name(name)) for name in ("arguments.py", "compiler.py", "machine.py")}
    files |= {each.__code__.co_filename for each in functions}
    used = (value for each in functions for value in _globals_used(each))
    constants = [v.tobytes() if isinstance(v, np.ndarray) else v for v in used if isinstance(v, _CONSTANTS)]
    return [*sorted(map(file_digest, files)), _digest(repr(constants).encode())]


def _fields(kind: object) -> object:
    """The field names of each named tuple in a signature."""
    return [_fields(part) for part in kind] if isinstance(kind, tuple) else getattr(kind, "_fields", None)


@cache
def _folder_for(package: Path, chosen: str | None) -> Path | None:
    """The first that can be written: the chosen folder, the package's own, the user's cache, a temporary one."""
    own = f"{package.name}_{_digest(os.fsencode(package))}"
    places: list[Callable[[], Path]] = [partial(Path, chosen, own)] if chosen else []
    places += [lambda: package / "__pycache__", lambda: _user_cache() / own, lambda: _private_temporary_folder() / own]
    for place in places:
        with contextlib.suppress(OSError, RuntimeError):  # the second is raised where there is no home folder
            (folder := place()).mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _user_cache() -> Path:
    stated = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(stated or Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")) / "restore"


def _private_temporary_folder() -> Path:
    """The cache holds machine code, so nobody else may be able to write there."""
    if not hasattr(os, "getuid"):
        return Path(tempfile.gettempdir()) / "restore-kernels"  # per user on Windows
    folder = Path(tempfile.gettempdir()) / f"restore-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is open to other users")
    return folder
