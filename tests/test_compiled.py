"""Kernels: what they take and give, and their cache, in fresh processes."""

import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from restore.compiled import inlined, kernel

SCRIPT = """
import logging, sys
logging.basicConfig(level=logging.INFO)
from restore.compiled import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), double(0.25), "numba" in sys.modules)
"""


class Line(NamedTuple):
    slope: float
    through: tuple[int, int]


@inlined
def height(line, x):
    return line.through[1] + line.slope * (x - line.through[0])


@kernel
def trace(table, line, negate, out):
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            out[i, j] = -height(line, table[i, j]) if negate else height(line, table[i, j])
    return table.size, np.float32(out[0, 0]), out[0, 0] < 0, np.int8(-3)


@kernel
def count_steps(values, step):
    return len(values[::step])


TABLE = np.arange(24, dtype=np.uint8).reshape(4, 6)


@pytest.mark.parametrize("table", [TABLE, TABLE.T, TABLE[::-2, 1::2], np.broadcast_to(TABLE[1], (3, 6))])
@pytest.mark.parametrize("negate", [False, np.True_])
def test_a_kernel_sees_what_python_sees(table, negate):
    out, expected = np.zeros(table.shape), (5 + 0.5 * (table - 2.0)) * (-1 if negate else 1)
    results = trace(table, Line(np.float32(0.5), (2, 5)), negate, out)
    assert np.array_equal(out, expected)
    assert results == (table.size, expected[0, 0], negate, -3) and list(map(type, results)) == [int, float, bool, int]


def test_an_error_in_a_kernel_is_raised():
    assert count_steps(np.zeros(7), 2) == 4
    with pytest.raises(RuntimeError):
        count_steps(np.zeros(7), 0)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda values: np.zeros(3)[0], "NRT"),
        (lambda values: values, "cannot return"),
        (lambda values: print(1), "cannot be a kernel"),
    ],
)
def test_a_function_that_needs_numba_at_run_time_is_refused(function, cause):
    with pytest.raises(Exception, match=cause):
        kernel(function)(np.zeros(3))


@pytest.fixture
def compiles(tmp_path):
    """Run a kernel, and tell whether it had to be compiled. If not, numba must stay unloaded."""
    (tmp_path / "job.py").write_text(SCRIPT)

    def run(**variables):
        inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, tmp_path / "job.py"]
        done = subprocess.run(command, env=inherited | variables, capture_output=True, text=True, check=True)
        assert done.stdout == f"42 0.5 {'compiling' in done.stderr}\n"
        return "compiling" in done.stderr

    return run


def test_only_the_first_run_compiles_and_swapped_or_damaged_files_are_rebuilt(compiles, tmp_path):
    assert compiles() and not compiles()
    one, other = tmp_path.glob("__pycache__/*.kernel")
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0]), one.write_bytes(contents[1])
    assert compiles()
    one.write_bytes(contents[0][:-100])
    assert compiles() and not compiles()


def test_an_unwritable_install_and_home_fall_back_on_the_temporary_folder(compiles, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file where a folder is wanted stops root too")
    (tmp_path / "tmp").mkdir()
    places = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path / "tmp")}
    assert compiles(**places) and not compiles(**places)


def test_code_for_another_processor_is_kept_apart(compiles, tmp_path):
    chosen = {"NUMBA_CACHE_DIR": str(tmp_path / "shared")}
    assert compiles(**chosen) and compiles(**chosen, NUMBA_CPU_NAME="generic") and not compiles(**chosen)
    assert len(list(tmp_path.glob("shared/*/*.kernel"))) == 4


def test_a_change_in_the_file_of_a_called_kernel_is_noticed(compiles, tmp_path):
    helper = "from restore.compiled import inlined\n@inlined\ndef factor():\n    return {}\n"
    (tmp_path / "job.py").write_text("from helper import factor\n" + SCRIPT.replace("2 * x", "factor() * x"))
    for factor in ("2", "1 + 1"):
        (tmp_path / "helper.py").write_text(helper.format(factor))
        assert compiles()


def test_a_change_in_an_imported_constant_is_noticed(compiles, tmp_path):
    (tmp_path / "job.py").write_text("from helper import SPARE\n" + SCRIPT.replace("2 * x", "2 * x + 0 * SPARE"))
    for spare in (1, 10):
        (tmp_path / "helper.py").write_text(f"SPARE = {spare}")
        assert compiles()


def test_another_version_of_numba_or_llvmlite_compiles_anew(compiles, tmp_path):
    assert compiles()
    for change in ("fallback.numba_version = lambda: '0.61.99'", "llvmlite.__version__ += '.1'"):
        (tmp_path / "job.py").write_text(f"import llvmlite\nfrom restore.compiled import fallback\n{change}\n{SCRIPT}")
        assert compiles()


NESTED = """
import sys
import numpy as np
from restore.compiled import fallback, inlined, kernel
fallback.numba_version = lambda: "9.0.0"

@inlined
def twice(x):
    return x + x

@kernel
def total(values):
    return twice(values[0]) + values[1]

print(total(np.array([200, 100], np.uint8)), "restore.compiled.compiler" in sys.modules)
"""


@pytest.mark.parametrize("is_disabled", ["0", "1"])
def test_an_unknown_numba_and_a_disabled_one_use_no_private_names(tmp_path, is_disabled):
    (tmp_path / "job.py").write_text(NESTED)
    variables = os.environ | {"NUMBA_DISABLE_JIT": is_disabled, "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, tmp_path / "job.py"], env=variables, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("500 False\n", "")
    assert bool(list(tmp_path.rglob("*total*.nbc"))) == (is_disabled == "0")
