"""MATLAB's .mat files. Version 7.3 is HDF5, so arrays in other HDF5 files are read here too."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from restore.errors import RestoreError
from restore.formats.signals import delimited
from restore.formats.signals.matlab_classic import read_classic, with_classic_array
from restore.formats.signals.read import Loaded, SignalInput
from restore.formats.signals.variables import Shape, check_fits, pick

_MATLAB_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
_ITEM_BYTES = {"double": 8, "single": 4, "logical": 1, "sparse": 0}
_ITEM_BYTES |= {f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)}


def read(file: SignalInput) -> Loaded:
    start, is_hdf5 = file.start, _is_hdf5(file.start)
    if not (is_hdf5 or start[124:128] in (b"\0\1IM", b"\1\0MI") or (0 in start[2:4] and 0 in start[:2])):
        return delimited.read(file)  # from `save -ascii`
    values, name = (_read_hdf5 if is_hdf5 else read_classic)(file.stream, file.variable, file.max_bytes)
    return Loaded(values, ".mat", name)


def write(loaded: Loaded, stream: BinaryIO, extension: str) -> None:
    """The file that the array came from keeps its other variables. In a new one, a vector becomes a column."""
    if loaded.extension == ".mat" and loaded.container is not None:
        stream.write(with_array(loaded.container_bytes(), str(loaded.variable), loaded.values))
        return
    from scipy.io import savemat

    names, encoded = re.split("[./]", loaded.variable or ""), io.BytesIO()  # it seeks, which a pipe cannot
    nested: Any = loaded.as_array()
    for name in reversed(names if all(map(_MATLAB_NAME.fullmatch, names)) else ["x"]):
        nested = {name: nested}
    savemat(encoded, nested, oned_as="column", long_field_names=True)
    stream.write(encoded.getbuffer())


def _is_hdf5(start: bytes) -> bool:
    return b"\x89HDF\r\n\x1a\n" in (start[:8], start[512:520])


def with_array(content: bytes, path: str, values: np.ndarray) -> bytes:
    """The file with one array replaced, and its other variables as they were."""
    return (
        _hdf5_with_array(io.BytesIO(content), path, values)
        if _is_hdf5(content)
        else with_classic_array(content, path, values)
    )


def _hdf5_with_array(stream: io.BytesIO, path: str, values: np.ndarray) -> bytes:
    import h5py

    by_columns = stream.read(6) == b"MATLAB"
    with h5py.File(stream, "r+") as file:
        node = file[path]
        node[...] = values.T if by_columns or "MATLAB_class" in node.attrs else values
    return stream.getvalue()


def _read_hdf5(stream: BinaryIO, wanted: str | None, max_bytes: float) -> tuple[Any, str]:
    """MATLAB stores arrays by columns, so HDF5 shows them transposed. Other HDF5 files are read as they are."""
    import h5py

    from restore.formats.hdf5.sources import BrokenSource, Sources

    by_columns = stream.read(6) == b"MATLAB"
    path = None if isinstance(stream, io.BytesIO) else Path(stream.name)  # sources are found from its folder
    with contextlib.ExitStack() as resources:
        file = resources.enter_context(h5py.File(stream) if path is None else h5py.File(path, locking=False))
        shapes: dict[str, Shape] = {}

        def note(name: str, node: Any) -> None:
            if not name.startswith("#") and (shape := _shape(node, by_columns)) is not None:
                shapes[name] = shape

        file.visititems(note)
        name = pick(shapes, wanted.replace(".", "/") if wanted and wanted.replace(".", "/") in shapes else wanted)
        node = file[name]
        if "MATLAB_sparse" in node.attrs:
            return _sparse(node, shapes[name], max_bytes), name
        try:
            Sources(file, path, resources).stores(node)
        except BrokenSource as error:
            raise RestoreError(f"its {name} draws on {error}") from None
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
    from restore.formats.hdf5.sources import read_raw

    check_fits(dataset.shape, dataset.dtype.itemsize, max_bytes)
    values = read_raw(dataset, 0, dataset.size).reshape(dataset.shape) if dataset.external else np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(group: Any, shape: Shape, max_bytes: float) -> Any:
    from scipy import sparse

    if "data" not in group:
        return sparse.csc_array(shape)
    data, rows, starts = (_values(group[part], max_bytes).ravel() for part in ("data", "ir", "jc"))
    return sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
