"""MATLAB's .mat files of versions 4 to 7, as laid out in MathWorks' "MAT-File Format".

SciPy decodes the one array that is wanted. It cannot write a date, a string or a struct back as it was, so the file's
elements are walked here, and all but that array keep their bytes.
"""

import io
import math
import mmap
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from restore.formats.signals.variables import Shape, check_fits, pick

_HEADER, _OBJECTS_AT = 128, 116  # the second is where the header points to the part that holds strings and dates
_MATRIX, _COMPRESSED, _INT32, _UINT32 = 14, 15, 5, 6  # types of element
_CELL, _STRUCT, _SPARSE = 1, 2, 5  # classes of array
_COMPLEX, _GLOBAL, _LOGICAL = 0x800, 0x400, 0x200
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_ELEMENT_TYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 9, "i8": 12, "u8": 13}
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_LONGEST_DESCRIPTION = 4096  # bytes of an array's flags, shape and name


class _Element(NamedTuple):
    """`start` and `end` include the tag and the padding."""

    type: int
    data: memoryview
    start: int
    end: int


class _Array(NamedTuple):
    """One of numbers. `trail` is the place of each element on the way to it, from the file's own down."""

    flags: int
    shape: Shape
    trail: tuple[int, ...]


def read_classic(stream: BinaryIO, wanted: str | None, max_bytes: float) -> tuple[Any, str]:
    """An array inside a struct or a cell is named as in MATLAB: `rec.x`, `runs(2).x` or `trials{3}`."""
    from scipy.io import loadmat, whosmat

    content = _content(stream)
    if (order := _byte_order(content)) is None:
        shapes = {name: shape for name, shape, kind in whosmat(stream) if kind != "char"}
        name = pick(shapes, wanted)
        return loadmat(stream, variable_names=[name], spmatrix=False)[name], name
    arrays = _arrays(content, order, wanted)
    name = pick({path: array.shape for path, array in arrays.items()}, wanted)
    flags, shape, trail = arrays[name]
    if flags & 0xFF != _SPARSE:
        check_fits(shape, int(_CLASSES[flags & 0xFF][1]), max_bytes)
    if len(trail) > 1:
        stream = io.BytesIO(content[:_HEADER] + _as_variable(memoryview(content)[_HEADER:], order, trail))
    own = "x" if len(trail) > 1 else name
    # MATLAB stores whole doubles as integers, and SciPy's cure for that would drop an imaginary part.
    return loadmat(stream, variable_names=[own], spmatrix=False, mat_dtype=not flags & _COMPLEX)[own], name


def with_classic_array(content: bytes, path: str, values: np.ndarray) -> bytes:
    """The file with one array replaced."""
    if (order := _byte_order(content)) is None:
        return _version_4_with_array(content, path, values)
    body = _replaced(memoryview(content)[_HEADER:], order, _arrays(content, order, path)[path].trail, values)
    header = bytearray(content[:_HEADER])
    if header[_OBJECTS_AT : _OBJECTS_AT + 8].strip(b"\0 "):  # they are the last part of the file
        (offset,) = struct.unpack_from(f"{order}Q", header, _OBJECTS_AT)
        struct.pack_into(f"{order}Q", header, _OBJECTS_AT, offset + _HEADER + len(body) - len(content))
    return bytes(header) + body


def _content(stream: BinaryIO) -> Any:
    """Mapped, since the other variables may be large."""
    return (
        stream.getvalue() if isinstance(stream, io.BytesIO) else mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    )


def _as_variable(body: memoryview, order: str, trail: tuple[int, ...]) -> bytes:
    """The array at the end of `trail`, by itself and named x."""
    for place in trail:
        body = _body(list(_elements(body, order))[place], order)
    _, shape, name, *_ = _elements(body, order)
    return _packed(_MATRIX, order, body[: shape.end], _packed(_ELEMENT_TYPES["i1"], order, b"x"), body[name.end :])


def _byte_order(content: bytes) -> str | None:
    """None for version 4, which alone has a zero among its first bytes."""
    return None if 0 in content[:4] else "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"


def _elements(body: memoryview, order: str) -> Iterator[_Element]:
    start = 0
    while start < len(body):
        type, size = struct.unpack_from(f"{order}II", body, start)
        if type >> 16:  # up to four bytes share the tag's eight
            type, first, size, end = type & 0xFFFF, start + 4, type >> 16, start + 8
        else:
            first, end = start + 8, start + 8 + size + (type != _COMPRESSED) * (-size % 8)
        if first + size > len(body):
            raise EOFError("an array is cut off")
        yield _Element(type, body[first : first + size], start, end)
        start = end


def _body(element: _Element, order: str, most: int = 0) -> memoryview:
    """An array's own elements. With `most`, no more than so many bytes are unpacked."""
    if element.type != _COMPRESSED:
        return element.data
    unpacked = memoryview(zlib.decompressobj().decompress(element.data, most))
    return unpacked[8 : 8 + struct.unpack_from(f"{order}II", unpacked)[1]]


def _packed(type: int, order: str, *pieces: Any) -> bytes:
    size = sum(map(len, pieces))
    return b"".join([struct.pack(f"{order}II", type, size), *pieces, bytes((type != _COMPRESSED) * (-size % 8))])


def _described(body: memoryview, order: str) -> tuple[int, Shape, str]:
    """An array's flags with its class, its shape and its name. An empty element or an object has none."""
    parts = _elements(body, order)
    flags = struct.unpack_from(f"{order}I", next(parts).data)[0] if len(body) else 0
    if flags & 0xFF not in (_CELL, _STRUCT, _SPARSE, *_CLASSES):
        return 0, (), ""
    return flags, tuple(np.frombuffer(next(parts).data, f"{order}i4").tolist()), str(next(parts).data, "latin-1")


def _arrays(content: bytes, order: str, wanted: str | None) -> dict[str, _Array]:
    """By name. Structs and cells are unpacked only if no plain variable will do."""
    plain, nested = {}, {}
    for place, element in enumerate(_elements(memoryview(content)[_HEADER:], order)):
        flags, shape, name = _described(_body(element, order, _LONGEST_DESCRIPTION), order)
        if flags & 0xFF in (_CELL, _STRUCT):
            nested[name] = place, element
        elif name:
            plain[name] = _Array(flags, shape, (place,))
    if wanted not in plain and (wanted is not None or all(math.prod(array.shape) <= 1 for array in plain.values())):
        for name, (place, element) in nested.items():
            plain |= _leaves(name, _body(element, order), order, (place,))
    return plain


def _leaves(path: str, body: memoryview, order: str, trail: tuple[int, ...]) -> Iterator[tuple[str, _Array]]:
    flags, shape, _ = _described(body, order)
    if flags & 0xFF not in (_CELL, _STRUCT):
        yield from [(path, _Array(flags, shape, trail))] if flags and math.prod(shape) else []
        return
    parts, numbers = list(_elements(body, order)), range(1, math.prod(shape) + 1)
    if flags & 0xFF == _CELL:
        first, paths = 3, (f"{path}{{{number}}}" for number in numbers)
    else:
        (width,) = struct.unpack(f"{order}i", parts[3].data)
        names = str(parts[4].data, "latin-1")
        fields = [names[at : at + width].partition("\0")[0] for at in range(0, len(names), width or 1)]
        first, paths = 5, (path + f"({n})" * (len(numbers) > 1) + f".{field}" for n in numbers for field in fields)
    for place, inner in zip(range(first, len(parts)), paths, strict=False):
        yield from _leaves(inner, parts[place].data, order, (*trail, place))


def _replaced(body: memoryview, order: str, trail: tuple[int, ...], values: np.ndarray) -> bytes:
    """`body` with `values` as the array at the end of `trail`."""
    parts = list(_elements(body, order))
    if not trail:
        return _encoded(_described(body, order)[0], body[parts[2].start : parts[2].end], order, values)
    old = parts[trail[0]]
    new = _packed(_MATRIX, order, _replaced(_body(old, order), order, trail[1:], values))
    if old.type == _COMPRESSED:
        new = _packed(_COMPRESSED, order, zlib.compress(new))
    return b"".join([body[: old.start], new, body[old.end :]])


def _encoded(old_flags: int, name: memoryview, order: str, values: np.ndarray) -> bytes:
    code = "u1" if values.dtype == bool else values.real.dtype.str[1:]
    flags = next(number for number, stored in _CLASSES.items() if stored == code) | old_flags & _GLOBAL
    flags |= _LOGICAL * (values.dtype == bool) | _COMPLEX * (values.dtype.kind == "c")
    shape = np.array((*values.shape, 1)[: max(values.ndim, 2)], f"{order}i4")
    samples = (_packed(_ELEMENT_TYPES[code], order, part) for part in _by_columns(values, order + code))
    description = _packed(_UINT32, order, struct.pack(f"{order}II", flags, 0)), _packed(_INT32, order, shape.tobytes())
    return b"".join([*description, name, *samples])


def _by_columns(values: np.ndarray, dtype: str) -> list[bytes]:
    """The real part, and any imaginary one."""
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    return [part.astype(dtype).tobytes("F") for part in parts]


def _version_4_with_array(content: bytes, name: str, values: np.ndarray) -> bytes:
    """Each variable is five numbers, its name and its samples. The first number's digits give order and type."""
    order = "<" if 0 <= int.from_bytes(content[:4], "little", signed=True) < 1000 else ">"
    header, end, found = struct.Struct(f"{order}5i"), 0, b""
    while found.rstrip(b"\0").decode("latin-1") != name:
        start = end
        kind, rows, columns, is_complex, name_length = header.unpack_from(content, start)
        found, item = content[start + header.size :][:name_length], int(_VERSION_4_TYPES[kind // 10 % 10][1])
        end = start + header.size + name_length + rows * columns * item * (1 + (is_complex and not kind % 10))
    code = values.real.dtype.str[1:] if values.real.dtype.str[1:] in _VERSION_4_TYPES else "f8"
    kind, parts = kind // 1000 * 1000 + 10 * _VERSION_4_TYPES.index(code), _by_columns(values, order + code)
    described = header.pack(kind, len(values), values.size // len(values), len(parts) - 1, name_length)
    return b"".join([content[:start], described, found, *parts, content[end:]])
