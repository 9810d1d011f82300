"""Arrays of k-space, read and written a slice at a time: NPY, BART's .cfl with its .hdr, and HDF5 as fastMRI has it.

Any other format of matrices is read whole.
"""

import contextlib
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from restore.errors import RestoreError
from restore.formats.signals.read import read_array
from restore.formats.signals.variables import pick

STREAMED = (".npy", ".cfl", ".h5", ".hdf5")
_BART_AXES, _BART_COILS, _BART_SLICES = 16, 3, 13
_BART_TYPE = np.dtype("<c8")
_LONGEST_HEADER = 1 << 16
_PART = 1 << 20  # samples that are copied at once


@dataclass(frozen=True)
class FileArray:
    """An array on disk. It is mapped anew for each access, so that its pages do not stay in this process's memory."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int = 0
    order: Any = "C"

    @classmethod
    def empty(cls, path: Path, shape: tuple[int, ...], dtype: np.dtype) -> "FileArray":
        with path.open("wb") as stream:  # written out, since a full disk would crash a write to a map with holes
            for start in range(0, size := math.prod(shape), _PART):
                stream.write(bytes(min(_PART, size - start) * dtype.itemsize))
        return cls(path, shape, dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.array(self.mapped()[index])

    def __setitem__(self, index: Any, values: np.ndarray) -> None:
        np.memmap(self.path, self.dtype, "r+", self.offset, self.shape, self.order)[index] = values

    def mapped(self) -> np.ndarray:
        return np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)


class Stored(NamedTuple):
    """`coil_axis` is what the format says of the coils: their axis, "none", or None if it says nothing."""

    samples: Any
    coil_axis: int | str | None = None
    is_bart: bool = False


def bart_name(path: str) -> str:
    """BART's users name the header, or neither file of the pair."""
    stem = path.removesuffix(".hdr")
    return f"{stem}.cfl" if (stem != path or not Path(path).exists()) and Path(f"{stem}.cfl").is_file() else path


@contextlib.contextmanager
def open_array(source: Path | bytes, name: str, variable: str | None, max_bytes: float) -> Iterator[Stored]:
    """Its samples can be indexed inside the block."""
    extension = source.suffix.lower() if isinstance(source, Path) else ""
    if not isinstance(source, Path) or extension not in STREAMED or (variable and extension in (".npy", ".cfl")):
        yield Stored(read_array(source, name=name, variable=variable, dense=True, max_bytes=max_bytes).values)
        return
    with contextlib.ExitStack() as resources:
        try:
            if extension in (".npy", ".cfl"):
                stored = _npy(source) if extension == ".npy" else _bart(source)
            else:
                stored = _hdf5(source, variable, resources)
        except RestoreError as error:
            raise RestoreError(f"cannot read {name}: {error}") from None
        except (OSError, ValueError) as error:
            cause = f"it is damaged or of another kind ({' '.join(str(error).split())[:200]})"
            raise RestoreError(f"cannot read {name}: {cause}.") from None
        yield stored


def _checked(array: FileArray) -> FileArray:
    promised, held = math.prod(array.shape) * array.dtype.itemsize, array.path.stat().st_size - array.offset
    if array.dtype.kind not in "biufc" or not promised:
        raise RestoreError("it holds no array of numbers.")
    if promised > held:
        raise RestoreError(f"its header promises {promised:,} bytes, but it holds {held:,}. Copy it again.")
    return array


def _npy(path: Path) -> Stored:
    with path.open("rb") as stream:
        is_first = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        shape, is_fortran, dtype = read(stream)
        return Stored(_checked(FileArray(path, shape, dtype, stream.tell(), "F" if is_fortran else "C")))


def _bart(path: Path) -> Stored:
    """BART's first axis runs fastest, so its axes appear here from last to first."""
    header = path.with_suffix(".hdr")
    if not header.is_file():
        raise RestoreError(f"its header, {header.name}, is not beside it.")
    with header.open(errors="replace") as text:
        lines = [line.strip() for line in text.read(_LONGEST_HEADER).splitlines() if line.strip()]
    lines = lines[lines.index("# Dimensions") :] if "# Dimensions" in lines else lines
    words = next((line.split() for line in lines if not line.startswith("#")), [])
    if not words or not all(word.isdecimal() for word in words):
        raise RestoreError(f"{header.name} gives no dimensions.")
    sizes = [*map(int, words), *[1] * _BART_COILS]
    while len(sizes) > _BART_COILS + 1 and sizes[-1] == 1:
        sizes.pop()
    return Stored(_checked(FileArray(path, tuple(sizes[::-1]), _BART_TYPE)), len(sizes) - 1 - _BART_COILS, True)


def _hdf5(path: Path, variable: str | None, resources: contextlib.ExitStack) -> Stored:
    import h5py
    import hdf5plugin  # noqa: F401

    file, arrays = resources.enter_context(h5py.File(path, "r")), {}
    file.visititems(lambda name, item: arrays.update({name: item} if isinstance(item, h5py.Dataset) else {}))
    if any("traj" in (item.dtype.names or ()) for item in arrays.values()):
        raise RestoreError("it holds ISMRMRD's single readouts. Sort them into an array of k-space first.")
    numbers = {name: item for name, item in arrays.items() if item.dtype.kind in "biufc" and item.shape}
    likely = [name for name, item in numbers.items() if item.dtype.kind == "c"]
    wanted = variable and variable.strip("/")
    wanted = wanted or ("kspace" if "kspace" in likely else likely[0] if len(likely) == 1 else None)
    name = pick({name: item.shape for name, item in numbers.items()}, wanted)
    axes: dict[int, int | str] = {3: "none", 4: 1} if name == "kspace" else {}
    return Stored(numbers[name], axes.get(numbers[name].ndim))


def bart_shape(slices: int, coils: int, plane: tuple[int, ...]) -> tuple[int, ...]:
    """That in which (slices, coils, rows, columns) has BART's axes."""
    return (slices, *[1] * (_BART_SLICES - _BART_COILS - 1), coils, 1, *plane)


def bart_header(shape: tuple[int, ...]) -> bytes:
    sizes = [*shape[::-1], *[1] * (_BART_AXES - len(shape))]
    return f"# Dimensions\n{' '.join(map(str, sizes))}\n".encode()


def write_streamed(stream: BinaryIO, array: FileArray, extension: str, name: str) -> None:
    """Write a C-ordered array in one of the `STREAMED` formats. `name` is that of an HDF5 dataset."""
    if extension in (".h5", ".hdf5"):
        import h5py

        target = stream if stream.seekable() and stream.readable() else io.BytesIO()
        with h5py.File(target, "w") as file:
            dataset = file.create_dataset(name, array.shape, array.dtype)
            for index in np.ndindex(array.shape[:-2]):
                dataset[index] = array[index]
        if isinstance(target, io.BytesIO):
            stream.write(target.getbuffer())
        return
    if extension == ".npy":
        header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
        np.lib.format.write_array_header_1_0(stream, header)
    with array.path.open("rb") as source:
        while (part := np.fromfile(source, array.dtype, _PART)).size:
            stream.write(part.astype(_BART_TYPE if extension == ".cfl" else array.dtype, copy=False).data)
