"""Pictures and signals, and every command, share the planner, the runner and the reports."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import tifffile
from astropy.io import fits
from PIL import Image

from restore.data import SIGNALS
from restore.formats.signals.read import Loaded
from restore.formats.table import FORMATS, Format
from restore.image.kinds import KINDS, Damage, Patch, Study
from restore.results import Verdict
from tests.cli.driving import clean, files, load, noisy, records, run, save

WAVE = np.round(20 + 5 * np.sin(np.arange(400) / 30), 2)


def log(path, gap=50):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("t,level\n" + "".join(f"{k},{'' if k == gap else v}\n" for k, v in enumerate(WAVE)))


def sky(seed, side=48):
    """A hit, which only other exposures can tell from the rough scene."""
    scene = np.random.default_rng(0).uniform(300, 900, (side, side))
    scene[5 + seed, 9] += 300
    return np.random.default_rng(seed + 1).normal(scene, 4).astype(np.float32)


def study_sevens(page, options):
    def repair(region):
        found = region.samples == 7
        return Patch({"sevens": found}, np.where(found, 8, region.samples))

    return Study(Verdict.SUSPECTED if (page.samples == 7).all(1).any() else Verdict.ABSENT, repair)


def test_a_new_kind_of_damage_is_suspected_counted_and_repaired_on_request(monkeypatch):
    monkeypatch.setitem(KINDS, "sevens", Damage("sevens", f"{__name__}:study_sevens"))
    picture = np.repeat(np.arange(64, dtype=np.uint8)[:, None], 64, 1)
    save("in/a.png", picture), save("in/b.png", picture + 20)
    done = run("denoise in -o out --report run.html")
    assert done.stderr.count("--damage sevens") == 1 and "1 left in doubt (sevens)" in done.stdout.splitlines()[-1]
    assert "suspected of sevens<dd>1" in Path("run.html").read_text(encoding="utf-8")
    assert [record["suspected"] for record in records("detect in -o masks")] == ["sevens", None]
    (record,) = records("denoise in/a.png -o a.png --damage sevens")
    assert (record["damage"], record["suspected"], record["changed"]) == ("sevens", None, 64)


def test_a_new_format_of_signals_is_a_module_and_an_entry(monkeypatch):
    module = SimpleNamespace(
        read=lambda file: Loaded(np.frombuffer(file.stream.read()[4:]), ".toy"),
        write=lambda loaded, stream, extension: stream.write(b"TOY!" + loaded.values.tobytes()) and None,
    )
    monkeypatch.setitem(sys.modules, "restore.formats.toy", module)
    monkeypatch.setitem(FORMATS, "toy", Format("toy", "Toy", (".toy",), b"TOY!", "toy", "toy", data=SIGNALS))
    Path("a.toy").write_bytes(b"TOY!" + np.where(np.arange(400) == 50, np.nan, WAVE).tobytes())
    run("denoise a.toy"), run("recover-signal a.toy")
    piped = run("denoise -", stdin=Path("a.toy").read_bytes()).stdout_bytes
    for content in Path("a.restored.toy").read_bytes(), Path("a.recovered.toy").read_bytes(), piped:
        assert np.frombuffer(content[4:]) == pytest.approx(WAVE, abs=0.02)


def test_the_help_leads_with_five_options():
    first = run("denoise --help").stdout.split("Most used:\n")[1].split("\n\n")[0]
    assert [line.split()[0] for line in first.splitlines() if line.startswith("  -")] == [
        *("-o,", "--damage", "--sensitivity", "-r,", "--report")
    ]


def test_a_wrong_kind_stops_the_run_and_an_unsuited_one_fails_its_file():
    save("a.png"), log("a.csv")
    assert "'specks'" in run("denoise a.png --damage speks", code=2).stderr
    picture, table = records("denoise a.png a.csv --damage clicks", code=1)
    assert "salt-pepper" in picture["error"] and table["status"] == "restored"


def test_the_size_limit_holds_for_signals():
    log("a.csv"), soundfile.write("a.wav", WAVE / 30, 8000), np.save("a.npy", WAVE)
    for line in "denoise a.csv", "denoise a.wav", "detect a.npy", "recover-signal a.csv":
        assert "--max-pixels" in run(f"{line} --max-pixels 399", code=1).stderr


def test_recover_signal_takes_files_and_folders_plans_and_resumes():
    log("in/a.csv"), log("in/deep/b.csv", 90), Path("c.csv").write_text("nothing\n"), save("in/picture.png")
    line = "recover-signal in c.csv -r -o out -j 2"
    assert [record["status"] for record in records(f"{line} --dry-run")] == ["planned"] * 3 and not Path("out").exists()
    assert [record["status"] for record in records(line, code=1)] == ["recovered", "recovered", "failed"]
    assert files("out") == ["a.recovered.csv", "deep/b.recovered.csv"]
    assert np.loadtxt("out/deep/b.recovered.csv", delimiter=",", skiprows=1)[:, 1] == pytest.approx(WAVE, abs=0.02)
    assert [record["status"] for record in records(f"{line} --skip-existing", code=1)][:2] == ["skipped"] * 2


def test_single_frames_in_name_order_are_a_series():
    Path("night").mkdir()
    for number in (8, 9, 10):
        fits.writeto(f"night/{number}.fits", sky(number))
    fits.writeto("night/other.fits", sky(1, side=40)), Path("night/11.fits").write_bytes(b"SIMPLE  = cut")
    run("denoise night -o out --across-frames --damage spikes,tracks", code=1)
    for number in (8, 9, 10):
        assert np.argwhere(fits.getdata(f"out/{number}.fits") != sky(number)).tolist() == [[5 + number, 9]]


def test_a_mask_and_a_reference_may_be_arrays_of_a_container():
    flags = np.zeros((48, 48), np.int16)
    flags[5, 9] = 16
    planes = {"SCI": sky(0), "DQ": flags, "MODEL": np.where(flags, np.float32(600), sky(0))}
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(data, name=name) for name, data in planes.items())]).writeto(
        "a.fits"
    )
    (record,) = records("denoise a.fits:SCI --mask a.fits:DQ --reference a.fits:MODEL")
    result = fits.getdata("a.restored.fits", "SCI")
    assert np.array_equal(result != sky(0), flags > 0)
    assert record["mse"] == pytest.approx(np.mean((result - planes["MODEL"]) ** 2), rel=1e-4)
    save("b.png", noisy(48))
    assert "never overwritten" in run("denoise b.png --mask a.fits:DQ -o a.fits", code=2).stderr


def test_a_container_in_a_folder_that_the_format_cannot_hold_is_passed_over():
    save("in/a.png"), fits.writeto("in/sky.fits", sky(0))
    assert "1 .fits" in run("denoise in -o out --format png").stderr and files("out") == ["a.png"]
    run("denoise in/sky.fits -o out --format png", code=1)


def test_k_space_in_a_folder_of_pictures_is_passed_over():
    save("in/a.png"), np.save("in/k.npy", np.ones((2, 16, 16), np.complex64))
    assert "1 .npy" in run("denoise in -o out").stderr and files("out") == ["a.png"]


def test_colour_that_alpha_hides_stays_and_does_not_show():
    seen = np.indices((64, 64)).sum(0) // 9 % 2 == 0
    for hidden in (0, 200):
        Image.fromarray(np.dstack([np.where(seen, noisy(), np.uint8(hidden)), np.uint8(255) * seen])).save("a.png")
        run(f"denoise a.png -o {hidden}.png --damage salt-pepper")
    first, second = load("0.png")[..., 0], load("200.png")[..., 0]
    assert np.array_equal(first[seen], second[seen]) and (second[~seen] == 200).all()
    assert abs(first - clean().astype(int))[seen].mean() < 5


def test_an_alpha_that_hides_everything_is_taken_as_unused():
    pixels = np.dstack([noisy(), noisy(seed=1), noisy(seed=2), np.zeros((64, 64), np.uint8)])
    tifffile.imwrite("a.tif", pixels, extrasamples=["unassalpha"])
    assert records("denoise a.tif")[0]["changed"] > 3000
