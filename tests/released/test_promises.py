"""Scripts written against a release keep working, and files stored with it still open.

The files in `v1/` were written or read by the first release; its pictures are crops of `samples/chelsea.png`. Those in
`v2/` are the second release's, and are made up. Never change them. A new release adds a folder.
"""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tifffile
from astropy.io import fits

import restore
from tests.cli.driving import load, records, run, save

STORED = Path(__file__).parent
SURFACES = {path.parent.name: json.loads(path.read_text()) for path in sorted(STORED.glob("v*/surface.json"))}


def each(part):
    return [(release, name) for release, surface in SURFACES.items() for name in surface[part]]


@pytest.fixture
def release():
    return "v1"


@pytest.fixture(autouse=True)
def among_the_stored_files(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored") / release)


@pytest.mark.parametrize(("release", "command"), each("flags"))
def test_flags(release, command):
    now = run(f"{command} --help").stdout.replace(",", " ").split()
    assert set(SURFACES[release]["flags"][command].split()) <= set(now)


@pytest.mark.parametrize(("release", "name"), each("positional"))
def test_arguments(release, name):
    positional, now = SURFACES[release]["positional"][name].split(), inspect.signature(getattr(restore, name))
    bound = now.bind(*positional, **dict.fromkeys(SURFACES[release]["keywords"][name].split()))
    assert [bound.arguments[argument] for argument in positional] == positional


@pytest.mark.parametrize("release", SURFACES)
def test_results(release):
    results = {
        "detect": restore.detect(load("../v1/noisy.png")),
        "denoise": restore.denoise(load("../v1/noisy.png")),
        "recover_signal": restore.recover_signal(np.eye(8), np.eye(8)[0]),
        "minimize": restore.minimize(lambda x: (x @ x, 2 * x), np.ones(3)),
    }
    for name, result in results.items():
        assert set(SURFACES[release]["results"][name].split()) <= set(dir(result))


@pytest.mark.parametrize(("release", "command"), each("records"))
def test_stored_settings_give_the_same_records_with_new_keys_last(release, command):
    then, now = SURFACES[release]["records"][command], records(f"{command} --config settings.toml")[0]
    assert list(now)[: len(then)] == list(then)
    assert [now[key] for key in ("input", "output", "status")] == [then[key] for key in ("input", "output", "status")]
    assert (now.get("psnr") or 0) >= (then.get("psnr") or 0) - 0.3


@pytest.mark.parametrize("release", SURFACES)
def test_columns_keep_their_places(release):
    run("denoise --config settings.toml")
    assert Path("out/report.csv").read_text().startswith(SURFACES[release]["columns"])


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


@pytest.mark.parametrize("release", ["v2"])
def test_a_seed_gives_the_same_clicks_and_their_stored_mask_removes_them():
    run("noise --config settings.toml")
    assert Path("out/tone.wav").read_bytes() == Path("tone.noisy.wav").read_bytes()
    run("denoise tone.noisy.wav --mask tone.mask.npy -o a.wav")
    assert abs(soundfile.read("a.wav")[0] - soundfile.read("tone.wav")[0]).max() < 0.02


@pytest.mark.parametrize("release", ["v2"])
def test_a_stored_mask_of_a_table():
    run("denoise log.csv --mask log.mask.csv -o a.csv")
    before, after = (np.loadtxt(name, delimiter=",", skiprows=1) for name in ("log.csv", "a.csv"))
    assert np.array_equal(before != after, np.loadtxt("log.mask.csv", delimiter=",") > 0)


@pytest.mark.parametrize("release", ["v2"])
def test_a_stored_mask_of_frames():
    run("denoise sky.fits --mask sky.mask.fits --nodata=-1 -o a.fits")
    assert np.argwhere(fits.getdata("a.fits") != fits.getdata("sky.fits")).tolist() == [
        [1, 5, 7],
        [2, 9, 9],
        [3, 20, 9],
    ]


def test_default_names():
    save("a.jpg")
    for line in ("denoise a.jpg", "detect a.jpg", "noise a.jpg --noise 0.1", "recover-signal trace.csv"):
        run(line)
    assert all(Path(name).exists() for name in ("a.restored.png", "a.mask.png", "a.noisy.png", "trace.recovered.csv"))


def test_exit_codes():
    run("denoise noisy.png absent.png -o out/", code=1)
    run("denoise noisy.png --method absent", code=2)
    run("denoise noisy.png --method hcgn --max-iter 1 --strict", code=3)
