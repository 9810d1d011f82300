"""`denoise`, `detect` and `noise` on signals, and `recover-signal` on loggers' tables."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from PIL import Image
from scipy.io import loadmat, savemat

from restore.cli.main import main

TIME = np.arange(2000)
CLEAN = np.rint(8000 * np.sin(TIME / 7) + np.random.default_rng(0).normal(0, 10, 2000)).astype(np.int16)
HIT = [300, 301, 1200]
NOISY = CLEAN + np.int16(9000) * np.isin(TIME, HIT)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("take.wav", np.c_[NOISY, CLEAN], 44100)
    np.save("trace.npy", NOISY)
    rows = (f'{k / 10:.1f}, {v},"a",{3 * (k == 50)},{(k % 300 == 7) * k / 100}\r\n' for k, v in enumerate(NOISY))
    Path("log.csv").write_bytes(("# site 4\r\ntime,level,note,status,rain\r\n" + "".join(rows)).encode())


def run(*words, code=0, stdin=None):
    result = CliRunner().invoke(main, words, input=stdin, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def records(*words, code=0):
    return [json.loads(line) for line in run(*words, "--json", code=code).stdout.splitlines()]


def is_repaired(signal):
    return abs(signal - CLEAN.astype(float)).max() < 100 and np.array_equal(
        np.delete(signal, HIT), np.delete(CLEAN, HIT)
    )


def changed_lines(before, after):
    pairs = zip(Path(before).read_bytes().split(b"\n"), Path(after).read_bytes().split(b"\n"), strict=True)
    return [new.decode() for old, new in pairs if old != new]


def test_a_batch_of_signals_and_a_picture_with_its_web_page():
    Image.new("L", (20, 20), 90).save("photo.png")
    done = records("denoise", "take.wav", "trace.npy", "log.csv", "photo.png", "-o", "out/", "--report", "run.html")
    assert [(record["damage"], record["changed"]) for record in done] == [("clicks", 3)] * 3 + [(None, 0)]
    left, right = soundfile.read("out/take.wav", dtype="int16")[0].T
    assert is_repaired(left) and np.array_equal(right, CLEAN) and is_repaired(np.load("out/trace.npy"))
    assert Path("run.html").read_text(encoding="utf-8").count('<figure class="trace">') == 3


def test_a_table_changes_in_its_clicks_only_and_codes_and_rain_wait_to_be_asked():
    assert "rain" in run("denoise", "log.csv").stderr
    lines = changed_lines("log.csv", "log.restored.csv")
    assert len(lines) == 3 and lines[2].startswith("120.0, ") and lines[2].endswith(',"a",0,0.0\r')
    assert int(lines[2].split(",")[1]) == pytest.approx(CLEAN[1200], abs=100)
    assert records("denoise", "log.csv", "--columns", "Rain", "--damage", "clicks")[0]["changed"] >= 6


@pytest.mark.parametrize("name", ["take.wav", "trace.npy", "log.csv"])
def test_a_mask_from_detect_and_a_pipe_give_the_same_repair(name):
    (found,) = records("detect", name)
    (masked,) = records("denoise", name, "--mask", found["output"], "--reference", name)
    assert found["flagged"] == masked["changed"] == 3 and masked["mse"] > 0
    run("denoise", name, "-o", "out/")
    assert run("denoise", "-", stdin=Path(name).read_bytes()).stdout_bytes == Path("out", name).read_bytes()


def test_noise_adds_clicks_that_denoise_scores_against_a_folder():
    Path("clean").mkdir()
    soundfile.write("clean/a.flac", CLEAN, 8000)
    assert records("noise", "clean/a.flac", "--noise", "1%", "-o", "a.wav")[0]["kind"] == "clicks"
    (record,) = records("denoise", "a.wav", "--reference", "clean")
    assert record["psnr"] > record["psnr_noisy"] + 30
    assert records("denoise", "clean/a.flac", "--simulate", "--noise", "1%")[0]["psnr"] == pytest.approx(record["psnr"])


def test_a_variable_is_repaired_among_the_others():
    savemat("run.mat", {"rec": {"x": 1.0 * NOISY, "y": TIME}, "fs": 100.0})
    np.savez("run.npz", x=np.array([NOISY, CLEAN]), fs=100)
    run("denoise", "run.mat:rec.x", "run.npz")
    matlab, numpy = loadmat("run.restored.mat", simplify_cells=True), np.load("run.restored.npz")
    assert is_repaired(matlab["rec"]["x"]) and matlab["fs"] == 100 and np.array_equal(matlab["rec"]["y"], TIME)
    assert is_repaired(numpy["x"][0]) and numpy["fs"] == 100


def test_columns_make_a_matrix_signals():
    np.save("pair.npy", np.c_[NOISY, NOISY])
    run("denoise", "pair.npy", "--columns", "2")
    first, second = np.load("pair.restored.npy").T
    assert np.array_equal(first, NOISY) and is_repaired(second)


def test_a_folder_gives_only_pictures_and_says_how_to_name_the_rest():
    Image.new("L", (20, 20), 90).save("photo.png")
    result = run("denoise", ".", "--dry-run")
    assert result.stdout.count("would write") == 1 and "FOLDER/*." in result.stderr


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        ("denoise take.wav -o take.wav", 2, "never overwritten"),
        ("denoise take.wav -o a.png", 2, "cannot be written as .png"),
        ("denoise log.csv -o a.wav", 1, "sampling rate"),
        ("denoise log.csv --columns levle", 1, "Did you mean 'level'"),
        ("denoise log.csv --columns note", 1, "holds no numbers"),
        ("denoise take.wav --columns 3", 1, "from 1 to 2"),
        ("denoise take.wav --reference trace.npy", 1, "2000 × 2"),
        ("denoise absent.wav", 1, "No such file"),
        ("detect take.wav --persistent", 1, "take.wav"),
        ("recover-signal trace.npy --insert-rows", 1, "regular clock"),
        ("recover-signal trace.npy --intercept", 2, "SIGNAL"),
    ],
)
def test_refusals_write_nothing(words, code, cause):
    before = set(Path().iterdir())
    assert cause in run(*words.split(), code=code).stderr
    assert set(Path().iterdir()) == before


def logger(hours, level=lambda hour: hour / 2):
    rows = (f"{1 + hour // 24:02}.03.2024 {hour % 24:02}:00;North;{level(hour)};{hour // 20}\n" for hour in hours)
    return "when;site;level;qc\n" + "".join(rows).replace(".5;", ",5;").replace(".0;", ",0;")


def test_skipped_rows_are_told_and_inserted_in_the_tables_own_spelling():
    Path("a.csv").write_text(logger([*range(22), *range(26, 40)]))
    assert "skips 4 rows" in run("recover-signal", "a.csv").stderr
    lines = run("recover-signal", "a.csv", "--insert-rows", "-o", "-").stdout.splitlines()
    assert len(lines) == 41 and lines[24:26] == ["01.03.2024 23:00;North;11,5;", "02.03.2024 00:00;North;12;"]


def test_markers_columns_codes_and_long_outages():
    text = logger(range(60), lambda hour: -9999 if hour == 5 or 30 <= hour < 40 else hour / 2)
    Path("a.csv").write_text(text.replace("5,5;0", "5,5;"))
    notices = run("recover-signal", "a.csv", "--columns", "qc").stderr
    assert changed_lines("a.csv", "a.recovered.csv")[0].startswith("01.03.2024 11:00") and "-9999" not in notices
    assert "--fill=-9999" in run("recover-signal", "a.csv").stderr
    assert "codes" in run("recover-signal", "a.csv", "--fill=-9999", "--max-hole", "9").stderr
    assert changed_lines("a.csv", "a.recovered.csv") == ["01.03.2024 05:00;North;2,5;0"]


def test_an_empty_measurement_is_named():
    np.save("A.npy", np.eye(4))
    Path("b.csv").write_text("b\n\n1.5\n2\n3\n")
    assert "row 2 is empty" in run("recover-signal", "--matrix", "A.npy", "--measurements", "b.csv", code=1).stderr


def test_a_sound_with_dropouts_comes_back_as_a_sound():
    soundfile.write("a.wav", np.where(TIME // 10 == 70, np.int16(-32768), CLEAN), 8000)
    written = run("recover-signal", "a.wav", "--fill=-32768", "-o", "-").stdout_bytes
    assert abs(soundfile.read(io.BytesIO(written), dtype="int16")[0] - CLEAN).max() < 100


def test_a_repaired_cell_has_the_decimals_and_the_alignment_of_its_column():
    levels = np.random.default_rng(0).choice([20.25, 20.5, 20.75], 200)
    levels[70] = -127
    Path("fixed.txt").write_text("".join(f"{k:4}{level:10.3f}\n" for k, level in enumerate(levels)), newline="")
    run("denoise", "fixed.txt", "--damage", "clicks")
    (line,) = changed_lines("fixed.txt", "fixed.restored.txt")
    assert line == f"  70{round(float(line[4:]), 2):10.3f}" and 20 < float(line[4:]) < 21
