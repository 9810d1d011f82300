"""`recover-signal` on k-space, pictures and decays."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from PIL import Image
from scipy.io import loadmat, savemat

from restore import recover_kspace
from restore.cli.main import main
from restore.sparse.experiment import make_experiment
from tests.sensing.scans import head, lines, magnitude, score

FULL = head(40, 3)[..., 2:-2]
KSPACE = FULL * lines(40, 0.4)
DECAYS = np.exp((0.7j - 0.01) * np.arange(64))[:, None] * np.arange(1, 101)
ROWS = np.array([0, 9, 1, 2, 4, 5, 7, 12, 13, 17, 21, 22, 28, 33, 34, 41, 47, 50, 58, 61])


def run(line, code=0):
    result = CliRunner().invoke(main, ["recover-signal", *line.split()], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def records(line):
    return [json.loads(text) for text in run(f"{line} --json").stdout.splitlines()]


def save_bart(name, array, sizes):
    Path(f"{name}.hdr").write_text(f"# Dimensions\n{sizes}\n# Command\nphantom\n")
    array.tofile(f"{name}.cfl")


def test_a_folder_of_every_format_gives_one_picture_in_each():
    Path("in").mkdir()
    np.save("in/a.npy", np.asfortranarray(KSPACE).astype(">c8"))
    save_bart("in/b", KSPACE, "36 40 1 3 1 1")
    savemat("in/c.mat", {"raw": np.moveaxis(KSPACE, 0, -1)})
    with h5py.File("in/d.h5", "w") as file:
        file["kspace"], file["mask"] = np.stack([KSPACE, KSPACE]), np.ones(36)
    Path("in/notes.csv").write_text("1,2\n")
    assert [record["status"] for record in records("--kspace in -o out/ -j 1")] == ["recovered"] * 4
    with h5py.File("out/d.recovered.h5") as file:
        pictures = [*file["reconstruction"], np.load("out/a.recovered.npy")]
    pictures += [np.fromfile("out/b.recovered.cfl", "c8").reshape(40, 36)]
    pictures += [loadmat("out/c.recovered.mat")["reconstruction"]]
    assert np.allclose(pictures, recover_kspace(KSPACE).x, atol=2e-3)
    assert Path("out/b.recovered.hdr").read_text().split()[2:7] == ["36", "40", "1", "1", "1"]
    assert [r["status"] for r in records("--kspace in/a.npy in/b.hdr -o out/ --skip-existing")] == ["skipped"] * 2


def test_scores_plots_and_completed_kspace_from_a_settings_file():
    np.save("k.npy", np.stack([KSPACE, 2 * KSPACE], -1).transpose(1, 2, 3, 0))
    np.save("full.npy", np.stack([FULL, 2 * FULL], -1).transpose(1, 2, 3, 0))
    Path("s.toml").write_text(
        '[recover-signal]\nkspace = "k.npy"\ntruth = "full.npy"\nrobust = true\ncompleted = "c.cfl"\n'
    )
    (record,) = records("--config s.toml -o x.tif --plot plot.png --report r.html")
    completed, truth = np.fromfile("c.cfl", "c8").reshape(2, 3, 40, 36), magnitude(np.stack([FULL, 2 * FULL]))
    assert " ".join(Path("c.hdr").read_text().split()[2:]) == "36 40 1 3 1 1 1 1 1 1 1 1 1 2 1 1"
    assert np.array_equal(completed[0][KSPACE != 0], KSPACE[KSPACE != 0])
    assert tifffile.imread("x.tif") == pytest.approx(magnitude(completed), abs=1e-5)
    assert record["psnr"] == pytest.approx(score(magnitude(completed), truth), abs=0.01) and record["outliers"] == 0
    assert Image.open("plot.png").width > 1000 and "data:image/png" in Path("r.html").read_text()
    np.save("pictures.npy", truth)
    assert records("--kspace k.npy --truth pictures.npy")[0]["psnr"] == pytest.approx(record["psnr"], abs=0.01)


def test_fastmris_three_axes_are_slices_unless_the_user_says_otherwise():
    with h5py.File("k.h5", "w") as file:
        file["kspace"] = KSPACE
    assert "3 slices of 40 × 36 from 1 coil" in run("--kspace k.h5 -o x.npy").stdout
    assert "1 slice of 40 × 36 from 3 coils" in run("--kspace k.h5 -o x.png --coil-axis 0").stdout
    assert np.array(Image.open("x.png")).max() == 255


@pytest.mark.parametrize("line", ["--kspace full.npy", "zeros.npy"])
def test_a_run_that_fills_nothing_does_not_say_recovered(line):
    np.save("full.npy", FULL), np.save("zeros.npy", KSPACE[0])
    result = run(f"{line} -o x.npy")
    assert "recovered" not in result.output and "1 unchanged" in result.output
    assert ("--kspace" in result.stderr) == (line == "zeros.npy")


@pytest.mark.parametrize(
    ("line", "cause", "code"),
    [
        ("--kspace short.cfl", "short.cfl: its header promises", 1),
        ("--kspace cut.npy", "cut.npy: its header promises", 1),
        ("--kspace lone.cfl", "lone.hdr, is not beside it", 1),
        ("--kspace text.h5", "text.h5: it is damaged", 1),
        ("--kspace real.npy", "real.npy: it holds real values", 1),
        ("--kspace k.npy --truth real.npy", "the truth has 9 × 9", 1),
        ("--kspace k.npy --maps real.npy", "the maps have the shape", 1),
        ("--kspace k.npy --max-pixels 100", "--max-pixels", 1),
        ("--kspace k.npy --completed k.npy", "would replace", 2),
        ("--kspace short.hdr -o short.cfl", "short.cfl", 2),
        ("--kspace k.npy -o x.wav", "must end in", 2),
        ("--kspace k.npy --lam 1", "--lam goes only with", 2),
        ("real.npy --maps k.npy", "--maps goes only with --kspace", 2),
        ("real.npy --basis steps", "only with --matrix", 2),
        ("real.npy --sampled rows.txt --length 64", "it has 9 rows, but 20 are listed", 1),
        ("--demo --shape 64", "height and a width", 2),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(line, cause, code):
    np.save("k.npy", KSPACE), np.save("real.npy", np.ones((9, 9))), np.savetxt("rows.txt", ROWS)
    save_bart("short", KSPACE, "100000 100000 1 64")
    Path("cut.npy").write_bytes(Path("k.npy").read_bytes()[:999])
    Path("lone.cfl").write_bytes(bytes(800)), Path("text.h5").write_text("text")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in run(line, code).stderr
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


def test_the_demo_of_a_picture():
    result = run("--demo --shape 64x96 -o x.png --plot plot.svg --json")
    assert json.loads(result.stdout)["psnr"] > 26 and "robust" not in result.stderr
    assert Image.open("x.png").size == (96, 64) and Path("plot.svg").exists()


def test_a_basis_and_gross_errors():
    A, _, weights = make_experiment(length=120, samples=70, nonzeros=4)
    np.save("A.npy", A), np.savetxt("b.csv", A @ weights.cumsum() + 9 * (np.arange(70) == 3))
    assert "1 left out" in run("--matrix A.npy --measurements b.csv --basis steps --robust -o x.npy").stdout
    assert np.load("x.npy") == pytest.approx(weights.cumsum(), abs=1e-3)


@pytest.mark.parametrize(
    ("stored", "flags"),
    [
        (DECAYS[ROWS], "--sampled rows.txt --length 64 --basis fourier"),
        (DECAYS[ROWS].T, "--sampled rows.txt --length 64 --axis 1"),
        (DECAYS * np.isin(np.arange(64), ROWS)[:, None], "--sampled rows.txt"),
        (np.where(np.isin(np.arange(64), ROWS)[:, None], DECAYS, np.nan), "--plot plot.png"),
    ],
)
def test_decays_with_missing_rows(stored, flags):
    np.save("a.npy", stored), np.savetxt("rows.txt", ROWS, "%d")
    assert "4,400 samples filled" in run(f"a.npy {flags} -o x.npy").stdout
    x = np.load("x.npy").T if "--axis" in flags else np.load("x.npy")
    assert np.array_equal(x[ROWS], DECAYS[ROWS]) and np.linalg.norm(x - DECAYS) < 0.05 * np.linalg.norm(DECAYS)
