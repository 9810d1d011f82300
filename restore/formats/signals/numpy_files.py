"""Vectors and matrices in NumPy's .npy and .npz files. Nothing is ever unpickled."""

import io
import zipfile
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from restore.errors import RestoreError
from restore.formats.npy import layout_of
from restore.formats.signals.read import Loaded, SignalInput
from restore.formats.signals.variables import check_fits, pick


def read(file: SignalInput) -> Loaded:
    if file.start.startswith(npy_format.MAGIC_PREFIX):
        return Loaded(_read_npy(file.stream, file.max_bytes), ".npy")
    if file.start.startswith(b"PK"):
        return _read_npz(file.stream, file.variable, file.max_bytes)
    raise RestoreError("it is not in NumPy's format. A pickle is never loaded: save the array with numpy.save.")


def check(loaded: Loaded, extension: str) -> None:
    if extension == ".npz" and (loaded.extension != ".npz" or loaded.container is None):
        raise RestoreError("only an array from a .npz file can be written as .npz. Write a .npy file.")


def write(loaded: Loaded, stream: BinaryIO, extension: str) -> None:
    """An archive keeps its other arrays."""
    array, archive = io.BytesIO(), io.BytesIO()  # both writers seek, which a pipe cannot
    np.save(array, loaded.as_array(), allow_pickle=False)
    if extension == ".npz":
        with zipfile.ZipFile(io.BytesIO(loaded.container_bytes())) as old, zipfile.ZipFile(archive, "w") as new:
            for entry in old.infolist():
                new.writestr(entry, array.getvalue() if entry.filename == f"{loaded.variable}.npy" else old.read(entry))
    stream.write((archive if extension == ".npz" else array).getbuffer())


def _read_npy(stream: IO[bytes], max_bytes: float) -> np.ndarray:
    shape, _, dtype = layout_of(stream)
    if dtype.hasobject:
        raise RestoreError(
            "it holds pickled Python objects, which are never loaded. "
            "Save an array of numbers with numpy.save, or a sparse matrix with scipy.sparse.save_npz."
        )
    if dtype.kind not in "biufc":
        raise RestoreError(f"its values are of the type {dtype}, not numbers.")
    check_fits(shape, dtype.itemsize, max_bytes)
    stream.seek(0)
    return npy_format.read_array(stream, allow_pickle=False)


def _read_npz(stream: BinaryIO, wanted: str | None, max_bytes: float) -> Loaded:
    with zipfile.ZipFile(stream) as archive:
        members = [member[:-4] for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise RestoreError("it is a zip archive or a workbook without NumPy arrays. Save the table as CSV.")
        headers = {member: layout_of(archive.open(f"{member}.npy")) for member in members}
        if {"format", "shape", "data"} <= headers.keys():
            from scipy import sparse

            check_fits(headers["data"].shape, headers["data"].dtype.itemsize + 4, max_bytes)
            stream.seek(0)
            return Loaded(sparse.load_npz(stream), ".npz")
        name = pick({member: shape for member, (shape, _, dtype) in headers.items() if dtype.kind in "biufcO"}, wanted)
        return Loaded(_read_npy(archive.open(f"{name}.npy"), max_bytes), ".npz", name)
