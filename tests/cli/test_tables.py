"""Loggers' tables through the commands: only measurements change, and only into values that they can take."""

import csv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from restore.cli.main import main

TIME = np.arange(400)
RNG = np.random.default_rng(0)
LEVEL = (20 + 5 * np.sin(TIME / 15) + RNG.normal(0, 0.05, 400)).round(2)
HIT = [70, 150, 151, 233, 290, 341]
SPIKY = LEVEL + 30 * np.isin(TIME, HIT)
CLICKS = ("--damage", "clicks")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(**columns):
    rows = zip(
        *([("" if cell != cell else cell) for cell in np.asarray(c).tolist()] for c in columns.values()), strict=True
    )
    Path("a.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in [columns, *rows]))


def run(command, *words, output="b.csv"):
    Path(output).unlink(missing_ok=True)
    result = CliRunner().invoke(main, [command, "a.csv", "-o", output, *words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def cells(name, path="b.csv"):
    with Path(path).open(newline="") as file:
        return [row[name] for row in csv.DictReader(file)]


def numbers(name):
    return np.array([float(cell or "nan") for cell in cells(name)])


def gappy(values, where):
    return np.where(where, np.nan, values)


def test_the_roles_are_printed_and_the_changes_counted_for_each_column():
    rain = 0.2 * (TIME % 50 == 3)
    write(time=TIME, site=["A"] * 400, level=gappy(SPIKY, TIME == 9), wind_dir=TIME * 7 % 360, rain=rain, qc=TIME % 2)
    said = run("denoise", "-v", *CLICKS)
    for line in "(time): axis", "(level): measurement from 0", "(wind_dir): angle", "(rain): count", "(qc): flag":
        assert line in said
    assert "(level): 1 filled, 6 despiked" in said


@pytest.mark.parametrize("name", ["level_qual", "QF", "corr1", "SNR (dB)", "level_err", "F_level", "hour", "record"])
@pytest.mark.parametrize("command", [("recover-signal",), ("denoise", *CLICKS)])
def test_flags_quality_figures_and_axes_stay(name, command):
    figure = TIME if name == "record" else np.rint(20 + 5 * np.sin(TIME / 4)) + 60 * np.isin(TIME, HIT)
    write(time=TIME, level=gappy(LEVEL, TIME == 9), **{name: gappy(figure, TIME % 40 == 9)})
    run(*command)
    assert cells(name) == cells(name, "a.csv") and numbers("level")[9] == pytest.approx(LEVEL[9], abs=0.3)
    run(*command, "--columns", name)
    assert all(cells(name))


def test_a_count_keeps_its_spikes_and_loses_its_gaps():
    rain = 9.5 * np.isin(TIME, HIT)
    write(time=TIME, rain=gappy(rain, TIME == 9), level=SPIKY)
    run("denoise", *CLICKS)
    assert numbers("rain").tolist() == rain.tolist() and numbers("level") == pytest.approx(LEVEL, abs=0.3)


def test_an_inserted_row_gets_the_identifier_but_no_flag():
    write(station_id=[44] * 399, time=np.delete(TIME, 9), level=np.delete(LEVEL, 9), qc=["ok"] * 399)
    run("recover-signal", "--insert-rows")
    assert set(cells("station_id")) == {"44"} and cells("qc")[8:11] == ["ok", "", "ok"]


def test_a_corrected_reading_is_no_correlation():
    write(time=TIME, temp=LEVEL, temp_corr=gappy(LEVEL + 1, TIME == 9))
    run("recover-signal")
    assert all(cells("temp_corr"))


def test_outages_and_long_ends_wait_for_max_hole():
    time = np.arange(1500)
    write(time=time, v=gappy(np.sin(time / 9).round(3), (time < 3) | (time // 400 == 1) | (time >= 1450)))
    assert "450 missing samples were left" in run("recover-signal")
    assert np.flatnonzero(np.isnan(numbers("v"))).tolist() == [*range(400, 800), *range(1450, 1500)]
    run("recover-signal", "--max-hole", "400")
    assert all(cells("v"))


def test_an_outage_of_markers_is_left_too():
    write(time=TIME, v=np.where((TIME == 30) | (TIME > 300), -9999, LEVEL))
    run("denoise", "--fill=-9999")
    assert np.flatnonzero(numbers("v") == -9999).tolist() == list(range(301, 400))


@pytest.mark.parametrize("command", [("recover-signal",), ("denoise", *CLICKS)])
def test_a_likely_marker_is_kept_and_not_used_as_its_notice_says(command):
    write(time=TIME, v=np.where(TIME == 50, -9999, gappy(LEVEL, TIME == 51)))
    assert "-9999 occurs once and looks like a mark for no reading, so it is kept" in run(*command)
    assert numbers("v")[50] == -9999 and numbers("v")[51] == pytest.approx(LEVEL[51], abs=0.3)


def three_series(order):
    which, time = np.divmod(np.arange(120), 40) if order == "stacked" else np.divmod(np.arange(120), 3)[::-1]
    return which, time, (500 * which + 10 * np.sin(time / 6)).round(2), np.isin(time, (1, 38))


@pytest.mark.parametrize("order", ["stacked", "interleaved"])
@pytest.mark.parametrize(
    "labels",
    [
        lambda which, time: {"who": np.array(list("xyz"))[which], "time": time},
        lambda which, time: {"time": time, "depth": 0.5 + which},
        lambda which, time: {"time": np.arange(120), "ship_id": 7 + which},
        lambda which, time: {"time": np.arange(120), "who": np.array(list("xyz"))[which]},
        lambda which, time: {"a": np.array(list("xxy"))[which], "b": np.array(list("pqq"))[which], "time": time},
        lambda which, time: {"run": which, "x": 0.25 * time},
    ],
    ids=["text", "number", "identifier", "jumps", "pair", "unnamed axis"],
)
def test_each_group_is_a_signal(order, labels):
    which, time, level, missing = three_series(order)
    write(**labels(which, time), level=gappy(level, missing))
    run("recover-signal")
    assert numbers("level") == pytest.approx(level, abs=0.5)


def test_a_remark_is_no_group_and_the_user_has_the_last_word():
    write(time=TIME, site=np.where(TIME == 9, "typo", "A"), v=gappy(LEVEL, TIME == 9), half=TIME // 200)
    assert "series" not in run("recover-signal", "-v") and all(cells("v"))
    assert "2 series" in run("recover-signal", "-v", "--group-by", "half")
    write(time=TIME // 2, id=TIME % 2, v=LEVEL)
    assert "2 series" not in run("recover-signal", "-v", "--group-by", "none")


@pytest.mark.parametrize("order", ["stacked", "interleaved"])
def test_rows_are_inserted_into_their_own_group(order):
    which, time, level, _ = three_series(order)
    kept = ~((which == 2) & (time // 3 == 4))
    write(id=which[kept], time=time[kept], level=level[kept])
    run("recover-signal", "--insert-rows")
    assert numbers("id").tolist() == which.tolist() and numbers("time").tolist() == time.tolist()
    assert numbers("level") == pytest.approx(level, abs=0.5)


@pytest.mark.parametrize(
    ("name", "low", "turn", "words"),
    [
        ("Wdir", 0, 360, ()),
        ("lon", -180, 360, ()),
        ("phase", -np.pi, 2 * np.pi, ()),
        ("x", 0, 360, ()),
        ("x", 0, 360, ("--angles", "x")),
    ],
)
def test_angles_go_round(name, low, turn, words):
    course = turn * ((0.03 if words else 0.6) * np.sin(TIME / 15) + 0.001)
    angles, missing = (low + course % turn).round(3), np.abs(np.sin(TIME / 15)) < 0.04
    write(time=TIME, **{name: gappy(angles, missing & (TIME > 0) & (TIME < 200))})
    run("recover-signal", *words)
    filled = numbers(name)
    assert low <= filled.min() and filled.max() <= low + turn
    assert np.abs((filled - angles + turn / 2) % turn - turn / 2).max() < 0.01 * turn


def test_a_spike_of_half_a_turn_goes_and_a_swing_through_north_stays():
    angles = np.rint(10 * np.sin(TIME / 15) + RNG.normal(0, 1, 400)) % 360
    write(time=TIME, heading=np.where(np.isin(TIME, HIT), 180, angles))
    run("denoise", *CLICKS)
    assert np.flatnonzero(numbers("heading") != numbers_of_input("heading")).tolist() == HIT
    assert np.abs((numbers("heading") - angles + 180) % 360 - 180).max() < 6


def numbers_of_input(name):
    return np.array(cells(name, "a.csv"), float)


def test_fills_keep_the_bounds_and_the_rest_of_their_column():
    sun, missing = np.maximum(0, 800 * np.sin(TIME * np.pi / 12)).round(1), (RNG.random(400) < 0.3) & (TIME % 399 > 0)
    rain = np.where(TIME % 100 // 4 == 5, RNG.exponential(2, 400), 0).round(1)
    damp, meter = np.minimum(100, 4.3 * LEVEL).round(), rain.cumsum().round(1)
    write(
        time=TIME, **{k: gappy(v, missing) for k, v in {"sun": sun, "rain": rain, "RH": damp, "meter": meter}.items()}
    )
    run("recover-signal")
    assert min(numbers(name).min() for name in ("sun", "rain")) == 0 and numbers("RH").max() == 100
    assert (numbers("sun")[sun == 0] == 0).all() and np.mean(numbers("rain")[missing & (rain == 0)] == 0) > 0.95
    assert numbers("rain")[missing & (rain > 0)].max() > 0
    assert (numbers("RH") % 1 == 0).all() and (np.diff(numbers("meter")) >= 0).all()


@pytest.mark.parametrize("corner", ["", "0", "time"])
def test_a_series_of_spectra_keeps_both_axes(corner):
    spectra = np.rint(100 * LEVEL + RNG.normal(0, 5, (12, 400)))
    spectra[3, 200] += 9000
    lines = [[corner, *(100 + 1.85 * TIME).round(2)], *([60 * k, *row] for k, row in enumerate(spectra))]
    Path("a.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    run("denoise", *CLICKS, "--changes", "changes.csv")
    before, after = (np.loadtxt(path, str, delimiter=",") for path in ("a.csv", "b.csv"))
    assert np.argwhere(before != after).tolist() == [[4, 201]]
    assert (cells("old", "changes.csv"), cells("new", "changes.csv")) == ([before[4, 201]], [after[4, 201]])
    run("detect", *CLICKS, output="mask.csv")
    mask = np.loadtxt("mask.csv", str, delimiter=",")
    assert (mask[0] == before[0]).all() and (mask[:, 0] == before[:, 0]).all() and mask[4, 201] == "255"


@pytest.mark.parametrize(
    "line", ["100,#DIV/0!,1.5", "100,<0.5,1.5", "100,inf,1.5", "time,a,b", "100,2", "Logger restarted,,", "\0\0\0"]
)
@pytest.mark.parametrize("place", [101, 401])
def test_an_odd_cell_or_line_costs_a_notice(line, place):
    write(time=TIME, a=gappy(LEVEL, TIME == 9), b=LEVEL)
    lines = Path("a.csv").read_text().splitlines()
    lines[place : place + 1] = [line.replace("100", str(place - 1))]
    Path("a.csv").write_text("\n".join(["#" * 5000, *lines]))
    assert f"row {place + 2}" in run("recover-signal")
    after = Path("b.csv").read_text().splitlines()[1:]
    assert [at for at, pair in enumerate(zip(lines, after, strict=True)) if len({*pair}) > 1] == [10]


def test_a_last_number_that_is_cut_short_stays():
    write(time=TIME, level=LEVEL)
    Path("a.csv").write_text(Path("a.csv").read_text() + "400,2")
    assert "row 402" in run("denoise", *CLICKS) and cells("level")[-1] == "2"


def test_a_column_that_notes_rare_exceptions_stays():
    write(time=TIME, level=LEVEL, check=np.select([TIME // 2 == 9, TIME == 200], [1, 4], np.nan))
    run("recover-signal")
    assert cells("check") == cells("check", "a.csv")


def test_a_mask_keeps_the_header_and_the_times_and_an_earlier_one_still_opens():
    write(time=TIME / 4, site=["A"] * 400, level=SPIKY, qc=TIME % 2)
    run("detect", *CLICKS, output="mask.csv")
    assert cells("time", "mask.csv") == cells("time", "a.csv") and set(cells("qc", "mask.csv")) == {"0"}
    assert [at for at, cell in enumerate(cells("level", "mask.csv")) if cell == "255"] == HIT
    np.savetxt("bare.csv", np.outer(np.isin(TIME, HIT), [0, 255, 0]), "%d", ",")
    run("detect", *CLICKS, output="mask.npy")
    assert np.array_equal(np.load("mask.npy"), np.loadtxt("bare.csv", delimiter=","))
    for mask in "mask.csv", "bare.csv":
        run("denoise", "--mask", mask)
        assert numbers("level") == pytest.approx(LEVEL, abs=0.3)


def test_a_blank_cell_keeps_its_place_where_no_delimiter_would():
    Path("a.csv").write_text("".join(f"{time} {level}\n" for time, level in enumerate(SPIKY)))
    run("denoise", "--blank", *CLICKS)
    assert np.flatnonzero(np.isnan(np.loadtxt("b.csv")[:, 1])).tolist() == HIT
