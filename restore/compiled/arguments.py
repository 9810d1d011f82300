"""The types of a kernel's arguments. Each combination of them has machine code of its own."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

Signature = tuple[Any, ...]
"""For each number its dtype; for each array (dtype, axes, C-ordered, writeable); for each tuple (class, signature)."""


def describe(arguments: Iterable[Any], values: list[Any]) -> Signature:
    """The arguments' signature. Their numbers and arrays, out of any tuples, are appended to `values`."""
    kinds: list[Any] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            flags = value.flags
            kinds.append((value.dtype, value.ndim, flags.c_contiguous, flags.writeable))
            values.append(value)
        elif isinstance(value, tuple):
            kinds.append((type(value), describe(value, values)))
        else:
            kinds.append(np.dtype(type(value)))
            values.append(value)
    return tuple(kinds)


def is_number(kind: Any) -> bool:
    return isinstance(kind, np.dtype)


def is_tuple(kind: Any) -> bool:
    return not is_number(kind) and len(kind) == 2


def flattened(signature: Signature) -> Iterator[Any]:
    """The kinds of the `values` that `describe` lists."""
    for kind in signature:
        yield from flattened(kind[1]) if is_tuple(kind) else [kind]
