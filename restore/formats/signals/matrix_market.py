"""Matrix Market files, which are only read."""

import io

from scipy import io as scipy_io

from restore.formats.signals.read import Loaded, SignalInput
from restore.formats.signals.variables import check_fits
from restore.formats.text import decode_text


def read(file: SignalInput) -> Loaded:
    content = decode_text(file.text_bytes()).strip().replace("\r\n", "\n").replace("\r", "\n").encode() + b"\n"
    rows, columns, entries, storage, *_ = scipy_io.mminfo(io.BytesIO(content))
    check_fits((rows, columns) if storage == "array" else (entries,), 8 if storage == "array" else 16, file.max_bytes)
    return Loaded(scipy_io.mmread(io.BytesIO(content), spmatrix=False), ".mtx")
