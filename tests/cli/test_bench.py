import csv
import json
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from click.testing import CliRunner
from PIL import Image
from scipy.ndimage import median_filter
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import restore
from restore.bench import choices, images, minimize
from restore.bench.problems.equations import SUITES
from restore.bench.problems.unconstrained import PROBLEMS
from restore.cli.main import main


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def picture():
    clean = skimage.data.camera()[100:164, 200:264]
    Image.fromarray(clean).save("clean.png")
    return clean


def bench(arguments, code=0):
    result = CliRunner().invoke(main, ["bench", *arguments.split()], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def records(arguments, code=0):
    return [json.loads(line) for line in bench(f"{arguments} --json", code).stdout.splitlines()]


def with_objective(monkeypatch, number, objective):
    problems = [replace(each, objective=objective) if each.number == number else each for each in PROBLEMS]
    monkeypatch.setattr(minimize, "PROBLEMS", problems)


def test_the_choices_name_all_the_problems():
    assert tuple(SUITES) == choices.EQUATION_PAPERS
    assert len(PROBLEMS) == choices.PROBLEM_COUNT


def test_image_scores_are_those_of_the_same_steps_done_by_hand(picture):
    ours, median = records("images clean.png --methods hcgn,median --noise 10% --seed 7")
    noisy = restore.add_noise(picture, 0.1, seed=7)
    result = restore.denoise(noisy, method="hcgn", noise=0.1)
    for record, restored in ((ours, result.image), (median, median_filter(noisy, 3))):
        assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(picture, restored))
        assert record["ssim"] == pytest.approx(structural_similarity(picture, restored))
    assert (ours["iterations"], ours["evaluations"]) == (result.iterations, result.evaluations)
    assert list(ours) == list(median) and median["iterations"] is None


def test_images_need_no_paths():
    found = records("images --methods median --noise 0.1 --repeats 2")
    assert [(record["input"], record["seed"]) for record in found] == [
        (name, seed) for name in ("camera", "coins", "chelsea") for seed in (0, 1)
    ]
    assert len({record["psnr"] for record in found}) == 6


def test_sixteen_bits_score_as_eight_do(picture):
    Image.fromarray(picture.astype(np.uint16) * 257).save("deep.png")
    shallow, deep = records("images clean.png deep.png --methods biharmonic --noise 0.5")
    assert shallow["psnr"] > 25
    assert deep["psnr"] == pytest.approx(shallow["psnr"], abs=0.05)


def test_an_unreadable_picture_or_empty_folder_is_a_failed_cell(picture):
    Path("broken.png").write_bytes(Path("clean.png").read_bytes()[:100])
    Path("empty").mkdir()
    result = bench("images broken.png empty clean.png --methods median --noise 0.1,0.3 --report run.html", code=1)
    cells = dict(line.split() for line in result.stdout.splitlines()[3:6])
    assert float(cells.pop("clean.png")) > 20
    assert cells == {"broken.png": "failed", "empty": "failed"}
    assert result.stderr.count("Error:") == 2 and "holds no pictures" in result.stderr
    assert "broken.png" in Path("run.html").read_text("utf-8")
    assert "failed" in bench("images empty", code=1).stdout


def test_biharmonic_skips_what_would_exhaust_memory(picture, monkeypatch):
    monkeypatch.setattr(images, "BIHARMONIC_LIMIT", 1000)
    result = bench("images clean.png --methods biharmonic --noise 0.5")
    assert "skipped" in result.stdout and "too large" in result.stderr


def test_equations_give_rows_of_the_imhzcgp_papers_tables():
    bench("equations --papers imhzcgp --methods imhzcgp -o table.csv")
    with Path("table.csv").open(encoding="utf-8-sig", newline="") as table:
        rows = {(row["input"], row["start"]): (row["iterations"], row["evaluations"]) for row in csv.DictReader(table)}
    assert len(rows) == 72
    assert rows["imhzcgp 5.1", "ones"] == ("1", "5")
    assert rows["imhzcgp 5.8", "ones"] == ("16", "68")


def test_every_minimiser_stops_on_the_same_norm():
    found = records("minimize --problems 4,64-65,73 --methods cgcg,hcgn,scipy-cg,scipy-lbfgsb")
    assert len(found) == 16
    assert all(record["status"] == "solved" and record["norm"] <= 1e-5 for record in found)
    assert all(0 < record["iterations"] < record["evaluations"] for record in found)


def test_full_takes_the_papers_size_and_same_search_changes_only_the_baselines():
    own, same = (records(f"minimize --full --problems 73 --methods cgcg,hz {flag}") for flag in ("", "--same-search"))
    assert own[0]["n"] == 500
    assert own[0]["evaluations"] == same[0]["evaluations"]
    assert own[1]["evaluations"] != same[1]["evaluations"]


def test_a_problem_that_overflows_is_a_failed_cell(monkeypatch):
    with_objective(monkeypatch, 2, lambda x: (-np.exp(x).sum(), -np.exp(x)))
    rows = bench("minimize --problems 1-3 --report run.html").stdout.splitlines()[3:6]
    assert [row.count("failed") for row in rows] == [0, len(choices.USUAL_MINIMIZE_METHODS), 0]
    assert Path("run.html").read_text("utf-8").count('alt="Problems of the CGCG paper: performance profile') == 3


def test_an_error_fails_only_its_own_trial(monkeypatch):
    def objective(x):
        raise MemoryError

    with_objective(monkeypatch, 2, objective)
    found = records("minimize --problems 1-3 --methods cgcg", code=1)
    assert [record["status"] for record in found] == ["solved", "failed", "solved"]
    assert found[1]["error"] == "cgcg on 2 COSINE: there is not enough memory."


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_keeps_the_rows_already_measured():
    arguments = "-m restore bench minimize --full --problems 1,55-57 --methods fr --json --report run.html"
    with subprocess.Popen(
        [sys.executable, *arguments.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and b"Traceback" not in errors
    page = Path("run.html").read_text("utf-8")
    assert "1 COSINE" in page and "performance profile" in page and "57 SINE" not in page


def test_sparse_recovery_follows_the_paper_and_the_known_limit():
    found = records("sparse --methods auto,imhzcgp --repeats 1")
    default, plain, *grid = found
    assert 5e-6 < plain["mse"] < 2e-5 and 120 < plain["iterations"] < 250
    assert default["mse"] < plain["mse"] / 10
    # Donoho and Tanner: from half as many samples as unknowns, up to 0.39 non-zeros a sample can be recovered.
    recovered = {record["nonzeros"]: record["recovered"] for record in grid if record["samples"] == 100}
    assert recovered[10] and recovered[20] and not recovered[60] and not recovered[80]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("images --methods hcng", "Did you mean 'hcgn'"),
        ("images --noise 150%", "not a density"),
        ("images clean.png -o clean.png", "must end in .json"),
        ("images -o a.csv --report b.csv", "Give one"),
        ("images -", "stdin"),
        ("equations --methods hcgn", "unknown method"),
        ("equations --sizes 5001", "odd"),
        ("equations --sizes 100 --full", "exclude each other"),
        ("minimize --problems 70-80", "from 1 to 76"),
        ("sparse --repeats 0", "--repeats"),
    ],
)
def test_wrong_usage_is_explained(arguments, message):
    assert message in bench(arguments, code=2).stderr
