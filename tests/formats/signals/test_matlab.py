import io
import struct

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from restore.formats.signals.matlab_classic import read_classic, with_classic_array

WHOLE = np.arange(6.0).reshape(2, 3)


def element(kind, data, order="<"):
    return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)


def array(flags, shape, name, content, order="<"):
    parts = (6, struct.pack(f"{order}II", flags, 0)), (5, struct.pack(f"{order}2i", *shape)), (1, name)
    return element(14, b"".join(element(*part, order) for part in parts) + content, order)


@pytest.mark.parametrize("order", "<>")
def test_a_struct_keeps_its_other_fields_bytes_and_its_global_flag(order):
    def stored_as_bytes(flags):  # as MATLAB stores whole numbers
        return array(flags, WHOLE.shape, b"", element(2, WHOLE.astype("u1").tobytes("F"), order), order)

    date = b"".join(element(1, name, order) for name in (b"", b"MCOS", b"datetime")) + stored_as_bytes(13)
    date = element(14, element(6, struct.pack(f"{order}II", 17, 0), order) + date, order)
    others = date + element(14, b"", order) + stored_as_bytes(0x209) + stored_as_bytes(6)
    names = element(5, struct.pack(f"{order}i", 2), order) + element(1, b"x\0t\0e\0l\0d\0", order)
    header = b"MATLAB".ljust(124) + struct.pack(f"{order}HH", 256, 0x4D49)
    content = header + array(0x402, (1, 1), b"rec", names + stored_as_bytes(6) + others, order)
    values, _ = read_classic(io.BytesIO(content), "rec.x", 1e9)
    assert values.dtype.name == "float64" and np.array_equal(values, WHOLE)
    written = with_classic_array(content, "rec.x", WHOLE + 0.5)
    loaded = loadmat(io.BytesIO(written))
    assert written.endswith(others) and loaded["__globals__"] == ["rec"]
    assert np.array_equal(loaded["rec"]["x"][0, 0], WHOLE + 0.5)


@pytest.mark.parametrize("version", "45")
@pytest.mark.parametrize("values", [WHOLE, WHOLE * 1j, WHOLE.astype("i2"), WHOLE.astype("f4").T])
def test_a_file_keeps_its_version_and_the_array_its_type(version, values):
    def saved(middle):
        stream = io.BytesIO()
        savemat(stream, {"before": WHOLE * 1j, "middle": middle, "text": "V"}, format=version)
        return stream.getvalue()[116 * (version == "5") :]  # after the time of writing

    start = b"MATLAB".ljust(116) * (version == "5")
    assert with_classic_array(start + saved(WHOLE), "middle", values) == start + saved(values)
