"""MATLAB's .mat files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import contextlib
import io
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from restore.formats.signals.variables import Shape, check_fits, pick

_ITEM_BYTES = {"double": 8, "single": 4, "logical": 1, "sparse": 0}
_ITEM_BYTES |= {f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)}
_HEADER, _COMPRESSED = 128, 15  # the length of the header of versions 5 to 7, and the type of a compressed variable


def is_hdf5(start: bytes) -> bool:
    return b"\x89HDF\r\n\x1a\n" in (start[:8], start[512:520])


def read_classic(stream: BinaryIO, wanted: str | None, max_bytes: float) -> tuple[Any, str]:
    """An array inside a struct or a cell is named as in MATLAB: `rec.x`, `runs(2).x` or `trials{3}`."""
    listed = _variables(stream)
    shapes = {name: shape for name, shape, kind in listed if kind in _ITEM_BYTES}
    inner: dict[str, Any] = {}
    if wanted not in shapes and (wanted is not None or all(math.prod(shape) <= 1 for shape in shapes.values())):
        for name in (name for name, _, kind in listed if kind in ("struct", "cell")):
            inner |= {path: holder[index] for path, holder, index in _leaves(name, _load(stream, name))}
    name = pick(shapes | {path: values.shape for path, values in inner.items()}, wanted)
    if name in inner:
        return inner[name], name
    kind = next(kind for other, _, kind in listed if other == name)
    if kind != "logical":  # which may be sparse
        check_fits(shapes[name], _ITEM_BYTES[kind], max_bytes)
    return _load(stream, name)[0], name


def with_array(content: bytes, path: str, values: np.ndarray) -> bytes:
    """The file with one array replaced, and its other variables as they were."""
    from scipy.io import matlab, savemat

    stream, encoded = io.BytesIO(content), io.BytesIO()
    if is_hdf5(content):
        return _hdf5_with_array(stream, path, values)
    name = re.split(r"[.({]", path)[0]
    variable = _load(stream, name)
    holder, index = next((holder, index) for leaf, holder, index in _leaves(name, variable) if leaf == path)
    holder[index] = values
    if content[124:_HEADER] != b"\0\1IM":  # version 4, or another byte order: its parts do not mix with SciPy's
        others = {other: _load(stream, other)[0] for other, _, _ in _variables(stream)}
        savemat(encoded, others | {name: variable[0]}, long_field_names=True)
        return encoded.getvalue()
    savemat(encoded, {name: variable[0]}, long_field_names=True, do_compression=content[_HEADER] == _COMPRESSED)
    parts = [encoded if other == name else part for other, part in matlab.varmats_from_mat(stream)]
    body = b"".join(part.getvalue()[_HEADER:] for part in parts)
    objects = content[116:124]  # the offset of the last part, which holds MATLAB's strings, tables and dates
    if objects.strip(b"\0 "):
        objects = (int.from_bytes(objects, "little") + _HEADER + len(body) - len(content)).to_bytes(8, "little")
    return content[:116] + objects + content[124:_HEADER] + body


def _hdf5_with_array(stream: io.BytesIO, path: str, values: np.ndarray) -> bytes:
    import h5py

    by_columns = stream.read(6) == b"MATLAB"
    with h5py.File(stream, "r+") as file:
        node = file[path]
        node[...] = values.T if by_columns or "MATLAB_class" in node.attrs else values
    return stream.getvalue()


def _variables(stream: BinaryIO) -> list[tuple[str, Shape, str]]:
    """SciPy cannot list a file that holds a string, a table or a date, so the other variables are listed one by one."""
    from scipy.io import matlab, whosmat

    try:
        listed = whosmat(stream)
    except TypeError:
        listed = []
        for _, part in matlab.varmats_from_mat(stream):
            with contextlib.suppress(TypeError):
                listed += whosmat(part)
    return [variable for variable in listed if variable[0] != "__function_workspace__"]


def _load(stream: BinaryIO, name: str) -> list[Any]:
    """A list of the one variable. MATLAB stores whole doubles as integers, and SciPy's cure for that drops i."""
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("error", np.exceptions.ComplexWarning)
        try:
            return [loadmat(stream, variable_names=[name], spmatrix=False, mat_dtype=True)[name]]
        except np.exceptions.ComplexWarning:
            return [loadmat(stream, variable_names=[name], spmatrix=False)[name]]


def _leaves(path: str, holder: Any, index: Any = 0) -> Iterator[tuple[str, Any, Any]]:
    """The arrays of numbers in `holder[index]`, each as its name and the holder and index that give it."""
    value = holder[index]
    if hasattr(value, "toarray") or (type(value) is np.ndarray and value.dtype.kind in "biufc" and value.size):
        yield path, holder, index
    elif type(value) is np.ndarray and (value.dtype.names or value.dtype.kind == "O"):
        for number, place in enumerate((place[::-1] for place in np.ndindex(value.shape[::-1])), 1):
            if not value.dtype.names:
                yield from _leaves(f"{path}{{{number}}}", value, place)
            for field in value.dtype.names or ():
                yield from _leaves(
                    f"{path}({number}).{field}" if value.size > 1 else f"{path}.{field}", value[field], place
                )


def read_hdf5(stream: BinaryIO, wanted: str | None, max_bytes: float) -> tuple[Any, str]:
    """MATLAB stores arrays by columns, so HDF5 shows them transposed. Other HDF5 files are read as they are."""
    import h5py

    by_columns = stream.read(6) == b"MATLAB"
    with h5py.File(stream, "r") as file:
        shapes: dict[str, Shape] = {}

        def note(name: str, node: Any) -> None:
            if not name.startswith("#") and (shape := _shape(node, by_columns)) is not None:
                shapes[name] = shape

        file.visititems(note)
        name = pick(shapes, wanted.replace(".", "/") if wanted and wanted.replace(".", "/") in shapes else wanted)
        node = file[name]
        if "MATLAB_sparse" in node.attrs:
            return _sparse(node, shapes[name], max_bytes), name
        values = _values(node, max_bytes)
        return values.T if by_columns or "MATLAB_class" in node.attrs else values, name


def _shape(node: Any, by_columns: bool) -> Shape | None:
    """None for whatever is not an array of numbers."""
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    if not hasattr(node, "dtype") or "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.parent.attrs:
        return None
    kind = np.bytes_(node.attrs.get("MATLAB_class", "double")).decode()
    if kind not in _ITEM_BYTES or not (node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")):
        return None
    return node.shape[::-1] if by_columns or "MATLAB_class" in node.attrs else node.shape


def _values(dataset: Any, max_bytes: float) -> np.ndarray:
    check_fits(dataset.shape, dataset.dtype.itemsize, max_bytes)
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(group: Any, shape: Shape, max_bytes: float) -> Any:
    from scipy import sparse

    if "data" not in group:
        return sparse.csc_array(shape)
    data, rows, starts = (_values(group[part], max_bytes).ravel() for part in ("data", "ir", "jc"))
    return sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
