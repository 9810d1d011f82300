import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from scipy.io import loadmat, savemat

from restore import recover_signal
from restore.cli.main import main
from restore.sparse.experiment import make_experiment

A, b, truth = make_experiment(length=120, samples=60, nonzeros=5)
PROBLEM = ("--matrix", "A.npy", "--measurements", "b.csv")
WAVE = 50 + np.cos(np.pi * 5 * (np.arange(60) + 0.5) / 60)
TRACE = "time;volts\n" + "".join(f"{k};{'' if k % 7 == 3 else f'{v:.6f}'}\n" for k, v in enumerate(WAVE)).replace(
    ".", ","
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("A.npy", A)
    np.savetxt("b.csv", b)
    np.save("truth.npy", truth)
    Path("trace.csv").write_text(TRACE)


def run(*words, code=0, stdin=None):
    result = CliRunner().invoke(main, ["recover-signal", *words], input=stdin, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def record_of(*words, code=0):
    return json.loads(run(*words, "--json", code=code).stdout)


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


def test_the_record_describes_the_file_beside_the_measurements():
    record = record_of(*PROBLEM, "--truth", "truth.npy")
    x = np.loadtxt("b.recovered.csv")
    assert x == pytest.approx(recover_signal(A, b).x)
    assert " ".join(record) == (
        "input output status seconds error method lam objective gap nonzeros iterations converged mse psnr intercept "
        "outliers"
    )
    assert (record["status"], record["nonzeros"]) == ("recovered", np.count_nonzero(x))
    assert record["mse"] == pytest.approx(np.mean((x - truth) ** 2))


def test_variables_of_one_matlab_file():
    savemat("run.mat", {"H": A, "y": np.column_stack([b, -b])})
    record = record_of("--matrix", "run.mat:H", "--measurements", "run.mat:y")
    assert loadmat("run.recovered.mat")["x"] == pytest.approx(np.outer(truth, [1, -1]), abs=0.01)
    assert len(record["lam"]) == 2


def test_a_trace_keeps_its_known_lines():
    np.save("wave.npy", WAVE)
    assert record_of("trace.csv", "--truth", "wave.npy")["mse"] < 1e-10
    for before, after in zip(TRACE.splitlines(), Path("trace.recovered.csv").read_text().splitlines(), strict=True):
        assert after == before or (before.endswith(";") and after.startswith(before) and "," in after)


def test_a_trace_as_an_array_in_a_folder_or_another_format():
    run("trace.csv", "-o", "filled.npy")
    assert np.load("filled.npy") == pytest.approx(np.column_stack([np.arange(60), WAVE]))
    run("filled.npy", "-o", "out/")
    assert np.array_equal(np.load("out/filled.recovered.npy"), np.load("filled.npy"))


def test_pipes_carry_only_data():
    run("trace.csv")
    assert run("-", stdin=TRACE).stdout == Path("trace.recovered.csv").read_text()
    result = run("--matrix", "A.npy", "--measurements", "-", stdin=Path("b.csv").read_bytes())
    assert np.loadtxt(io.StringIO(result.stdout)) == pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize(
    "words",
    [
        (*PROBLEM, "-o", "A.npy"),
        (*PROBLEM, "-o", "./b.csv"),
        (*PROBLEM, "--truth", "truth.npy", "-o", "truth.npy"),
        (*PROBLEM, "--report", "b.csv"),
        (*PROBLEM, "--report", "b.recovered.csv"),
        (*PROBLEM, "-o", "x.xlsx"),
        (*PROBLEM, "--plot", "x.doc"),
        (*PROBLEM, "--lam", "0"),
        (*PROBLEM, "--lam", "1", "--lam-ratio", "0.1"),
        (*PROBLEM, "--length", "10"),
        (*PROBLEM, "trace.csv"),
        ("--matrix", "A.npy"),
        ("--matrix", "-", "--measurements", "-"),
        ("--demo", "--length", "10", "--nonzeros", "11"),
        (),
    ],
)
def test_wrong_usage_touches_nothing(words):
    before = contents()
    run(*words, code=2)
    assert contents() == before


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--matrix", "A.npy", "--measurements", "truth.npy"), "60 rows and 120 columns, but b has 120"),
        (("--matrix", "absent.npy", "--measurements", "b.csv"), "absent.npy: No such file"),
        (("--matrix", "A.npy", "--measurements", "trace.csv"), "row 5, column 2 is empty"),
        ((*PROBLEM, "--truth", "b.csv"), "has 60 values, but the signal has 120"),
        (("--demo", "--length", "1e9"), "too large for memory"),
    ],
)
def test_bad_input_is_a_failed_record_and_writes_nothing(words, cause):
    before = contents()
    record = record_of(*words, code=1)
    assert record["status"] == "failed" and cause in record["error"]
    assert contents() == before


def test_zeros_are_explained():
    assert "x is zero because" in run(*PROBLEM, "--lam-ratio", "2").stderr


def test_strict():
    assert record_of(*PROBLEM, "--max-iter", "2")["converged"] is False
    run(*PROBLEM, "--max-iter", "2", "--strict", code=3)


def test_the_demo_quotes_the_paper_and_writes_only_what_is_asked():
    before = contents()
    assert "1.126e-05" in run("--demo", "--length", "256", "--plot", "demo.png").stdout
    assert contents().keys() - before.keys() == {Path("demo.png")}
    with Image.open("demo.png") as picture:
        assert (np.asarray(picture.convert("RGB")) == (31, 119, 180)).all(axis=2).sum() > 500  # the recovered signal


def test_the_web_page_holds_the_plot():
    run("trace.csv", "--report", "page.html")
    assert "data:image/png" in Path("page.html").read_text(encoding="utf-8")


def test_a_problem_on_the_command_line_displaces_that_of_the_settings():
    Path("c.toml").write_text('[recover-signal]\nmatrix="A.npy"\nmeasurements="b.csv"\ntruth="truth.npy"\nlam=0.002')
    assert record_of("--config", "c.toml")["lam"] == 0.002
    assert record_of("--config", "c.toml", "trace.csv", "--lam-ratio", "0.1")["output"] == "trace.recovered.csv"


def test_help_states_the_convention_and_loads_no_numerics():
    command = [sys.executable, "-X", "importtime", "-m", "restore", "recover-signal", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "alpha = lambda / m" in done.stdout
    assert not any(name in done.stderr for name in ("numba", "scipy", "matplotlib"))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_a_closed_stdout_is_named():
    line = f'"{sys.executable}" -m restore recover-signal trace.csv -o - >&-'
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert done.returncode == 1 and "standard output: it is closed" in done.stderr
