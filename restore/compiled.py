"""Decorators for numba kernels: they release the GIL and are cached on disk wherever that is possible.

numba's own cache keeps, for each function, an index of numbered files, and writes the index first. A failed save, or
two processes saving at once, can leave it pointing at the code of another signature. Its public interface cannot change
that, so `_Entries` takes the index's place through private names. pyproject.toml pins the versions that were tried.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
import tempfile
import threading
import uuid
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys
from numba.extending import is_jitted

from restore import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

# Wraps each constant in a float32 kernel, which numba would else widen. To the type checker the result is a float.
F32: Any = np.float32

log = logging.getLogger(__name__)
_first_miss = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile with free reordering of arithmetic. The kernel must not be given, or test for, NaN or infinity."""
    return _compile(function, fastmath=True)


def exact_kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic."""
    return _compile(function, fastmath=False)


def inlined(function: Function) -> Function:
    """Compile a small helper into each kernel that calls it."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


class _Entries:
    """A kernel's compiled code, in one file for each signature and processor.

    A file appears whole, by a rename. It holds all that the code was made from and a checksum, and counts only if both
    match. So whatever other processes do, a load gives the right code or none.
    """

    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        self._function, self._folder = function, Path(folder)

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        label, code = self._label(key), memoryview(content)[4:]
        is_sound = code[: len(label)] == label and zlib.crc32(code).to_bytes(4) == content[:4]
        return pickle.loads(code[len(label) :]) if is_sound else None

    def save(self, key: Any, data: Any) -> None:
        content, temporary = self._label(key) + serialize.dumps(data), self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            temporary.write_bytes(zlib.crc32(content).to_bytes(4) + content)
            temporary.replace(self._path(key))
        finally:
            temporary.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature, processor, (_, closure) = key
        variant = _digest(repr((self._function.__qualname__, closure, signature, processor, sys.version)).encode())
        return self._folder / f"{Path(self._function.__code__.co_filename).stem}.{variant}.nbc"

    def _label(self, key: Any) -> bytes:
        sources = sorted(map(_file_digest, _source_files(self._function)))
        made_from = key, sources, __version__, numba.__version__, sys.version
        return repr(made_from).encode()


def _source_files(function: Callable[..., Any]) -> set[str]:
    """Its own file, this one, and those of the kernels that it may call, whose code is compiled into it."""
    files, waiting = {__file__}, [function]
    while waiting:
        each = waiting.pop()
        if each.__code__.co_filename not in files:
            files.add(each.__code__.co_filename)
            waiting += [value.py_func for value in list(each.__globals__.values()) if is_jitted(value)]
    return files


@cache
def _file_digest(path: str) -> str:
    return _digest(Path(path).read_bytes())


def _digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=8).hexdigest()


class _ForgivingCache(caching.FunctionCache):
    """A damaged cache or a full disk costs a compilation, never the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(function, self.cache_path)
        _file_digest(function.__code__.co_filename)  # now, while the file still holds the code that was imported

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = None
        with contextlib.suppress(Exception):
            # numba would first import its whole compiler, 0.3 s that cached code has no use for.
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        if found is None:
            _announce_compilation()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce_compilation()


def _announce_compilation() -> None:
    if _first_miss.acquire(blocking=False):  # never released: once per process
        log.info("compiling kernels for this machine; later runs start at once")


def _compile(function: Function, *, fastmath: bool) -> Function:
    dispatcher: Any = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    dispatcher._cache = _cache_for(function)
    return cast(Function, dispatcher)


def _cache_for(function: Callable[..., Any]) -> Any:
    with contextlib.suppress(RuntimeError, OSError):  # raised when neither the package nor the home folder is writable
        return _ForgivingCache(function)
    with contextlib.suppress(RuntimeError, OSError):
        numba.config.CACHE_DIR = str(_private_temporary_folder())  # type: ignore[attr-defined]
        return _ForgivingCache(function)
    return _NoCache()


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
