"""The shape of the package: imports run one way, start-up stays light, and the documented examples hold."""

import ast
import doctest
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import restore

PACKAGE = Path(restore.__file__).parent
LAYERS = [
    {"errors", "compiled", "cores", "data", "origin", "results", "version"},
    {"solvers"},
    {"presets"},
    {"options"},
    {"missing", "sparse"},
    {"image", "series", "formats"},
    {"sensing"},
    {"pipeline"},
    {"api", "report"},
    {"batch", "bench"},
    {"cli"},
    {"__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, _, rest = (prefix + alias.name).partition(".")
                if package == "restore" and rest not in ("", "__version__"):
                    yield rest.partition(".")[0]


def test_imports_run_one_way():
    wrong = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        wrong += [(path.name, part) for part in imported_parts(path) if part != own and LEVEL[part] >= LEVEL[own]]
    assert wrong == []


@pytest.mark.parametrize(
    "words", ["--help", "denoise --help", "recover-signal --help", "bench images --help", "denoise x.png --noise 7"]
)
def test_help_and_usage_errors_load_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", "-m", "restore", *words.split()]
    imports = subprocess.run(command, capture_output=True, text=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "click" in loaded and not loaded & {"numba", "scipy", "skimage", "matplotlib", "astropy", "h5py", "tifffile"}


def test_salt_and_pepper_is_removed_without_the_slowest_imports_once_its_kernels_are_compiled(tmp_path):
    picture = PACKAGE.parent / "samples" / "camera.noisy.png"
    for name in ("first.png", "second.png"):
        command = [sys.executable, "-X", "importtime", "-m", "restore", "denoise", picture, "-o", tmp_path / name]
        imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "llvmlite" in loaded and not loaded & {"numba", "scipy", "skimage", "restore.image.sensor.frame"}


def test_the_public_names_are_the_released_ones():
    released = {"add_noise", "detect", "denoise", "recover_signal", "fill_gaps", "minimize", "solve_monotone"}
    assert set(restore.__all__) == released | {"RestoreError", "recover_kspace"}
    assert all(callable(getattr(restore, name)) for name in restore.__all__)


@pytest.mark.parametrize("name", sorted(set(restore.__all__) - {"RestoreError"}))
def test_docstring_examples(name):
    outcome = doctest.testmod(import_module(getattr(restore, name).__module__))
    assert outcome.attempted and not outcome.failed
