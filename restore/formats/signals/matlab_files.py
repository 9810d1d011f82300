"""MATLAB files, and arrays in other HDF5 files."""

import io
import re
from typing import Any, BinaryIO

from restore.formats.signals import delimited, matlab
from restore.formats.signals.read import Loaded, SignalInput

_MATLAB_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)


def read(file: SignalInput) -> Loaded:
    start, is_hdf5 = file.start, matlab.is_hdf5(file.start)
    if not (is_hdf5 or start[124:128] in (b"\0\1IM", b"\1\0MI") or (0 in start[2:4] and 0 in start[:2])):
        return delimited.read(file)  # from `save -ascii`
    values, name = (matlab.read_hdf5 if is_hdf5 else matlab.read_classic)(file.stream, file.variable, file.max_bytes)
    return Loaded(values, ".mat", name)


def write(loaded: Loaded, stream: BinaryIO, extension: str) -> None:
    """The file that the array came from keeps its other variables. In a new one, a vector becomes a column."""
    if loaded.extension == ".mat" and loaded.container is not None:
        stream.write(matlab.with_array(loaded.container_bytes(), str(loaded.variable), loaded.values))
        return
    from scipy.io import savemat

    names, encoded = re.split("[./]", loaded.variable or ""), io.BytesIO()  # it seeks, which a pipe cannot
    nested: Any = loaded.as_array()
    for name in reversed(names if all(map(_MATLAB_NAME.fullmatch, names)) else ["x"]):
        nested = {name: nested}
    savemat(encoded, nested, oned_as="column", long_field_names=True)
    stream.write(encoded.getbuffer())
