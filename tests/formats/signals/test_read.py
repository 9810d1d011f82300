import io
import pickle
import struct

import h5py
import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from restore.errors import RestoreError
from restore.formats.names import parse_address
from restore.formats.signals.matlab import with_array
from restore.formats.signals.read import Loaded, read_array
from restore.formats.signals.write import write_result

REAL = np.array([[1.5, 0, 3], [0, -5, 6]])
COMPLEX = REAL * (1 - 2j)


def save_matlab_73(path, variables):
    """The layout that MATLAB writes with -v7.3."""

    def stored(values):
        return np.rec.fromarrays([values.real, values.imag], names="real,imag") if values.dtype == complex else values

    with h5py.File(path, "w", userblock_size=512) as file:
        file["label"] = np.array([[104], [105]], np.uint16)
        file["label"].attrs["MATLAB_class"] = np.bytes_("char")
        for name, values in variables.items():
            if sparse.issparse(values):
                group = file.create_group(name)
                group.attrs["MATLAB_sparse"] = np.uint64(values.shape[0])
                group.update(data=stored(values.data), ir=values.indices.astype("u8"), jc=values.indptr.astype("u8"))
            else:
                file[name] = stored(values.T)
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "a.npy": np.save,
    "a.npz": lambda path, A: np.savez_compressed(path, A=A, rate=1000, label="text"),
    "sparse.npz": lambda path, A: sparse.save_npz(path, sparse.csr_matrix(A)),
    "a.mat": lambda path, A: scipy_io.savemat(path, {"A": A, "rate": 1000, "label": "text"}, do_compression=True),
    "v4.mat": lambda path, A: scipy_io.savemat(path, {"A": A}, format="4"),
    "sparse.mat": lambda path, A: scipy_io.savemat(path, {"A": sparse.csc_array(A)}),
    "v73.mat": lambda path, A: save_matlab_73(path, {"A": A}),
    "sparse73.mat": lambda path, A: save_matlab_73(path, {"A": sparse.csc_array(A)}),
    "a.mtx": scipy_io.mmwrite,
    "sparse.mtx": lambda path, A: scipy_io.mmwrite(path, sparse.coo_array(A)),
    "a.txt": np.savetxt,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("matrix", [REAL, COMPLEX], ids=["real", "complex"])
def test_every_format(tmp_path, name, matrix):
    WRITERS[name](tmp_path / name, matrix)
    assert sparse.issparse(read_array(tmp_path / name, name=name).values) == name.startswith("sparse")
    assert np.array_equal(read_array((tmp_path / name).read_bytes(), name=name, dense=True).values, matrix)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "a.txt"])
def test_a_file_cut_short(tmp_path, name):
    WRITERS[name](tmp_path / name, np.random.default_rng(0).random((20, 30)))
    with pytest.raises(RestoreError, match=f"cannot read {name}"):
        read_array((tmp_path / name).read_bytes()[:1500], name=name)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.mat", "v73.mat", "a.mtx", "sparse.npz", "a.txt"])
def test_too_large_for_memory(tmp_path, name):
    WRITERS[name](tmp_path / name, REAL)
    with pytest.raises(RestoreError, match="too large for memory"):
        read_array(tmp_path / name, name=name, max_bytes=40)


@pytest.mark.parametrize("save", [scipy_io.savemat, save_matlab_73, lambda path, named: np.savez(path, **named)])
def test_choosing_a_variable(tmp_path, save):
    path = tmp_path / "both.npz"
    save(path, {"H": REAL, "y": REAL[:, :1]})
    assert read_array(path, name="both", variable="y").values.tolist() == [[1.5], [0]]
    for wanted in (None, "z"):
        with pytest.raises(RestoreError, match=r"H \(2 × 3\), y \(2 × 1\)"):
            read_array(path, name="both", variable=wanted)


def test_nothing_is_unpickled(tmp_path):
    class Witness:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    np.save(tmp_path / "a.npy", np.array([Witness()]))
    np.savez(tmp_path / "a.npz", np.array([Witness()]))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Witness()))
    for name in ("a.npy", "a.npz", "b.npy"):
        with pytest.raises(RestoreError, match="pickle"):
            read_array(tmp_path / name, name=name)
    assert not (tmp_path / "unpickled").exists()


def test_sparse_indices_out_of_range(tmp_path):
    np.savez(tmp_path / "a.npz", format="csr", shape=(1, 2), data=[1.0], indices=[99], indptr=[0, 1])
    with pytest.raises(RestoreError, match="damaged"):
        read_array(tmp_path / "a.npz", name="a.npz")


def test_a_vector_is_written_to_matlab_as_a_column():
    stream = io.BytesIO()
    write_result(stream, Loaded(COMPLEX[0], ".npy"), ".mat")
    assert np.array_equal(scipy_io.loadmat(stream)["x"], COMPLEX[:1].T)


def test_addresses(tmp_path):
    (tmp_path / "run.csv:1").touch()
    assert parse_address("run.mat:A") == ("run.mat", "A")
    for path in (r"C:\data\run.mat", "log 12:30.csv", str(tmp_path / "run.csv:1")):
        assert parse_address(path) == (path, None)


def matlab_string():
    """A variable of the opaque class, in which MATLAB saves strings, tables and dates."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    inner = io.BytesIO()
    scipy_io.savemat(inner, {"x": np.zeros((6, 1), np.uint32)})
    names = b"".join(element(1, name) for name in (b"title", b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + inner.getvalue()[128:])


def matlab_file(variables, **how):
    stream = io.BytesIO()
    scipy_io.savemat(stream, variables, **how)
    return stream.getvalue()


def test_a_matlab_string_beside_the_array_is_passed_over_and_kept():
    content = matlab_file({"A": REAL})
    content = content[:128] + matlab_string() + content[128:]
    assert np.array_equal(read_array(content, name="a.mat").values, REAL)
    written = with_array(content, "A", 2 * REAL)
    assert matlab_string() in written and np.array_equal(read_array(written, name="a.mat").values, 2 * REAL)


@pytest.mark.parametrize("name", ["rec.deep.x", "runs(2).x", "trials{2}"])
@pytest.mark.parametrize("compressed", [False, True])
def test_an_array_inside_a_struct_or_a_cell_is_read_and_replaced(name, compressed):
    runs, trials = np.array([(COMPLEX,), (REAL,)], [("x", object)]), np.array(["first", REAL], object)
    variables = {"rec": {"deep": {"x": REAL}, "unit": "V"}, "runs": runs, "trials": trials, "fs": 100.0}
    content = matlab_file(variables, do_compression=compressed)
    assert np.array_equal(read_array(content, name="a.mat", variable=name).values, REAL)
    written = with_array(content, name, 2 * REAL)
    assert np.array_equal(read_array(written, name="a.mat", variable=name).values, 2 * REAL)
    kept = scipy_io.loadmat(io.BytesIO(written), simplify_cells=True)
    assert (kept["fs"], kept["rec"]["unit"], kept["trials"][0]) == (100, "V", "first")
    assert np.array_equal(kept["runs"][0]["x"], COMPLEX)


def test_a_field_of_a_version_73_struct_is_read_and_replaced(tmp_path):
    save_matlab_73(tmp_path / "a.mat", {"rec/x": REAL})
    loaded = read_array(tmp_path / "a.mat", name="a.mat", variable="rec.x")
    written = with_array((tmp_path / "a.mat").read_bytes(), loaded.variable, 2 * loaded.values)
    assert np.array_equal(read_array(written, name="a.mat").values, 2 * REAL)
