"""Kernels: functions that numba compiles at their first call, and that later runs load without numba.

Importing numba takes longer than restoring a small picture. So the machine code is kept on disk in a form that needs
nothing of numba's, which limits what a kernel may do. It takes arrays, numbers and tuples of them, by position. It
makes no array, and returns nothing, a number, or a tuple of numbers. It runs without the GIL, and its arithmetic may
be reordered, so it must not be given, or test for, NaN or infinity.
"""

import logging
import threading
from collections.abc import Callable
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from restore.compiled import fallback
from restore.compiled.arguments import Signature, describe
from restore.compiled.disk_cache import CacheEntry, file_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Wraps each constant in a float32 kernel, which numba would else widen. To the type checker the result is a float.
F32: Any = np.float32

log = logging.getLogger(__name__)
_lock = threading.Lock()
_kernels: list["Kernel"] = []


def kernel(function: Function) -> Function:
    """Compile a function for each combination of types that it is called with, by Python or by another kernel."""
    return cast(Function, Kernel(function, inline=False))


def inlined(function: Function) -> Function:
    """Compile a small helper into each kernel that calls it."""
    return cast(Function, Kernel(function, inline=True))


class Kernel:
    def __init__(self, function: Callable[..., Any], *, inline: bool) -> None:
        update_wrapper(self, function)
        self.function, self.inline = function, inline
        self._loaded: dict[Signature, Callable[..., Any]] = {}
        file_digest(function.__code__.co_filename)  # now, while the file still holds the code that was imported
        _kernels.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if fallback.is_needed():
            return fallback.call(self, arguments)
        values: list[Any] = []
        signature = describe(arguments, values)
        return (self._loaded.get(signature) or self._load(signature))(*values)

    def _load(self, signature: Signature) -> Callable[..., Any]:
        from restore.compiled import machine

        with _lock:
            if signature not in self._loaded:
                entry = CacheEntry(self.function, signature, f"{fallback.numba_version()} {machine.identity()}")
                if (code := entry.read()) is None:
                    code = _compiler()(self, signature, entry.symbol, list(_kernels))
                    entry.write(code)
                self._loaded[signature] = machine.load(code, entry.symbol, signature)
        return self._loaded[signature]


@cache
def _compiler() -> Callable[..., bytes]:
    log.info("compiling what this job needs, once for this machine; `restore compile` does that for all jobs")
    from restore.compiled.compiler import compile_kernel

    return compile_kernel
