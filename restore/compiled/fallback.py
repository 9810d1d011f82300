"""Run kernels by numba's public means alone: with a version that `compiler` was not tried on, or with no JIT.

The results are the same, but each run imports numba.
"""

import os
import re
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

TRIED_VERSIONS = tuple(f"0.{minor}." for minor in range(61, 69))
"""Add one when tests/test_compiled.py passes with it."""


@cache
def numba_version() -> str:
    """Found without importing numba or `importlib.metadata`, which take 0.45 s and 0.03 s. Empty if it is not."""
    spec = find_spec("numba")
    try:
        text = Path(str(spec and spec.origin)).with_name("_version.py").read_text()
    except OSError:
        return ""
    found = re.search(r"""version["']?\s*[:=]\s*["'](\d[^"']*)""", text)
    return found[1] if found else ""


@cache
def is_interpreted() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0")


@cache
def is_needed() -> bool:
    return is_interpreted() or not numba_version().startswith(TRIED_VERSIONS)


def call(kernel: Any, arguments: tuple[Any, ...]) -> Any:
    if not is_interpreted():
        return _dispatcher(kernel)(*arguments)
    with np.errstate(all="ignore"):
        return kernel.function(*map(_widening, arguments))


@cache
def _dispatcher(kernel: Any) -> Callable[..., Any]:
    import numba

    _teach_numba(kernel.__class__)
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(kernel.function)
    except RuntimeError:  # no folder can be written
        return numba.njit(**options)(kernel.function)


@cache
def _teach_numba(kernel_type: type) -> None:
    """A kernel that another calls stands for its dispatcher."""
    import numba.extending

    numba.extending.typeof_impl.register(kernel_type)(lambda kernel, _: numba.typeof(_dispatcher(kernel)))


class _Widening(np.ndarray):
    """Gives whole numbers in 64 bits, in which numba computes. In NumPy's narrow types they would overflow."""

    def __getitem__(self, index: Any) -> Any:
        return _widening(super().__getitem__(index))


def _widening(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.view(_Widening) if value.dtype.kind in "iu" else value
    if isinstance(value, tuple):
        return getattr(type(value), "_make", tuple)(map(_widening, value))
    return np.int64(value) if isinstance(value, np.integer) and value.itemsize < 8 else value
