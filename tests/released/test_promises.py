"""Scripts written against a release keep working, and files stored with it still open.

The files in `v1/` were written or read by the first release; its pictures are crops of `samples/chelsea.png`.
Never change them. A new release adds a folder.
"""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import restore
from tests.cli.driving import load, records, run, save

STORED = Path(__file__).with_name("v1")
SURFACE = json.loads((STORED / "surface.json").read_text())


@pytest.fixture(autouse=True)
def among_the_stored_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "v1"))


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags(command):
    assert set(SURFACE["flags"][command].split()) <= set(run(f"{command} --help").stdout.replace(",", " ").split())


@pytest.mark.parametrize("name", SURFACE["positional"])
def test_arguments(name):
    positional, now = SURFACE["positional"][name].split(), inspect.signature(getattr(restore, name))
    bound = now.bind(*positional, **dict.fromkeys(SURFACE["keywords"][name].split()))
    assert [bound.arguments[argument] for argument in positional] == positional


def test_results():
    results = {
        "detect": restore.detect(load("noisy.png")),
        "denoise": restore.denoise(load("noisy.png")),
        "recover_signal": restore.recover_signal(np.eye(8), np.eye(8)[0]),
        "minimize": restore.minimize(lambda x: (x @ x, 2 * x), np.ones(3)),
    }
    for name, result in results.items():
        assert set(SURFACE["results"][name].split()) <= set(dir(result))


@pytest.mark.parametrize("command", SURFACE["records"])
def test_stored_settings_give_the_same_records_with_new_keys_last(command):
    then, now = SURFACE["records"][command], records(f"{command} --config settings.toml")[0]
    assert list(now)[: len(then)] == list(then)
    assert [now[key] for key in ("input", "output", "status")] == [then[key] for key in ("input", "output", "status")]
    assert (now.get("psnr") or 0) >= (then.get("psnr") or 0) - 0.3


def test_columns_keep_their_places():
    run("denoise --config settings.toml")
    assert Path("out/report.csv").read_text().startswith(SURFACE["columns"] + ",")


def test_a_seed_gives_the_same_noise():
    run("noise --config settings.toml")
    assert np.array_equal(load("out/noisy.png"), load("noisy.png"))


def test_a_stored_colour_mask():
    run("denoise noisy.png --mask noisy.mask.png -o a.png")
    assert abs(load("a.png") - load("clean.png").astype(int)).mean() < 1


@pytest.mark.parametrize("mask", ["bad-pixels.png", "frames.mask.tif"])
def test_a_stored_map_and_a_stored_stack_of_masks(mask):
    run(f"denoise frames.tif --mask {mask} -o a.tif")
    changed = tifffile.imread("a.tif") != tifffile.imread("frames.tif")
    assert np.argwhere(changed.any(0)).tolist() == np.argwhere(changed.all(0)).tolist() == [[5, 7], [17, 3]]


def test_default_names():
    save("a.jpg")
    for line in ("denoise a.jpg", "detect a.jpg", "noise a.jpg --noise 0.1", "recover-signal trace.csv"):
        run(line)
    assert all(Path(name).exists() for name in ("a.restored.png", "a.mask.png", "a.noisy.png", "trace.recovered.csv"))


def test_exit_codes():
    run("denoise noisy.png absent.png -o out/", code=1)
    run("denoise noisy.png --method absent", code=2)
    run("denoise noisy.png --method hcgn --max-iter 1 --strict", code=3)
