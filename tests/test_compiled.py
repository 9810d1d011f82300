"""The kernel cache, in fresh processes."""

import os
import subprocess
import sys

import numba
import pytest

from restore.compiled import kernel

SCRIPT = """
import logging
logging.basicConfig(level=logging.INFO)
from restore.compiled import kernel

@kernel
def double(x):
    return 2 * x

print(double(21))
"""


@pytest.fixture
def compiles(tmp_path):
    """Run a kernel, and tell whether it had to be compiled."""
    (tmp_path / "job.py").write_text(SCRIPT)

    def run(**variables):
        inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, tmp_path / "job.py"]
        done = subprocess.run(command, env=inherited | variables, capture_output=True, text=True, check=True)
        assert done.stdout == "42\n"
        return "compiling" in done.stderr

    return run


def test_only_the_first_run_compiles_and_a_damaged_cache_is_rebuilt(compiles, tmp_path):
    assert compiles() and not compiles()
    for path in tmp_path.glob("__pycache__/*.nb?"):
        path.write_bytes(b"cut")
    assert compiles() and not compiles()


def test_an_unwritable_install_and_home_fall_back_on_the_temporary_folder(compiles, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file where a folder is wanted stops root too")
    (tmp_path / "tmp").mkdir()
    places = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path / "tmp")}
    assert compiles(**places) and not compiles(**places)


def halved(x):
    return x / 2


def test_no_mix_up_of_files_gives_the_code_of_another_signature(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first = kernel(halved)
    assert (first(3), first(3j)) == (1.5, 1.5j)
    one, other = (path for path in tmp_path.rglob("*") if path.is_file())
    again = kernel(halved)
    assert (again(3j), again(3), len(again.stats.cache_hits)) == (1.5j, 1.5, 2)
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0]), one.write_bytes(contents[1])
    swapped = kernel(halved)
    assert (swapped(3), swapped(3j), len(swapped.stats.cache_hits)) == (1.5, 1.5j, 0)


def test_a_change_in_the_file_of_a_called_kernel_is_noticed(compiles, tmp_path):
    helper = "from restore.compiled import inlined\n@inlined\ndef factor():\n    return {}\n"
    (tmp_path / "job.py").write_text("from helper import factor\n" + SCRIPT.replace("2 * x", "factor() * x"))
    for factor in ("2", "1 + 1"):
        (tmp_path / "helper.py").write_text(helper.format(factor))
        assert compiles()
