"""The audit: `--changes` and `--blank`."""

import csv
import gzip
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tifffile
from astropy.io import fits

from restore.batch.changes import ChangeList
from tests.cli.driving import clean, files, load, noisy, records, run, save


def listed(path="changes.csv"):
    with (gzip.open if path.endswith(".gz") else open)(path, "rt", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def undone(result, rows, axes):
    result = result.copy()
    for row in rows:
        at = tuple(int(row[axis]) for axis in axes.split())
        assert np.array_equal(result[at], result.dtype.type(row["new"]), equal_nan=True)
        result[at] = result.dtype.type(row["old"])
    return result


def frames(count=3, side=40):
    stack = np.random.default_rng(0).normal(500, 4, (count, side, side)).astype(np.float32)
    stack[np.arange(count), 5 + np.arange(count), 9] += 3000
    stack[-1, 30, 31] = np.nan
    return stack


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("-o b.png", {"salt-pepper"}),
        ("-o b.png --grain", {"salt-pepper", "grain"}),
        ("-o b.jpg", {"salt-pepper", "encoding"}),
        ("-o b.png --mask mask.png", {"mask"}),
    ],
)
def test_applied_backwards_it_gives_the_picture(more, words):
    grainy = (clean() + np.random.default_rng(0).normal(0, 6, (64, 64))).clip(1, 254).astype(np.uint8)
    save("a.png", np.where(noisy() != clean(), noisy(), grainy)), save("mask.png", noisy() != clean())
    (record,) = records(f"denoise a.png {more} --changes changes.csv")
    assert np.array_equal(undone(load(record["output"]), listed(), "row column"), load("a.png"))
    assert {row["damage"] for row in listed()} == words


def test_floats_come_back_bit_for_bit_with_their_part_page_and_kind():
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(frames(), name=name) for name in ("A", "B"))]).writeto("a.fits")
    (record,) = records("denoise a.fits -o b.fits --damage spikes --fill nan --changes changes.csv.gz")
    rows = listed("changes.csv.gz")
    assert len(rows) == record["changed"] == 8 and [row["damage"] for row in rows[:4]] == ["spikes"] * 3 + ["holes"]
    for name in "AB":
        own = [row for row in rows if row["part"].startswith(name)]
        assert np.array_equal(undone(fits.getdata("b.fits", name), own, "page row column"), frames(), equal_nan=True)


def test_a_sound_is_listed_by_sample_and_channel():
    tone = (8000 * np.sin(np.arange(9000)[:, None] / [9, 14])).astype(np.int16)
    tone[[700, 5000], [0, 1]] += 9000
    soundfile.write("a.wav", tone, 8000)
    run("denoise a.wav -o b.wav --damage clicks --changes changes.csv")
    assert np.array_equal(undone(soundfile.read("b.wav", dtype="int16")[0], listed(), "row channel"), tone)
    assert {("700", "0"), ("5000", "1")} <= {(row["row"], row["channel"]) for row in listed()}


@pytest.mark.parametrize("command", ["denoise", "recover-signal"])
def test_cells_are_listed_as_text_that_a_spreadsheet_does_not_run(command):
    cells = {k: f"{-20 + np.sin(k / 9):.2f}" for k in range(200)} | {50: "-9999"}
    Path("=a.csv").write_text('t,"=SUM(1,2)"\n' + "".join(f"{k},{cell}\n" for k, cell in cells.items()))
    run(f"{command} =a.csv -o b.csv --fill=-9999 --changes changes.csv")
    (row,) = listed()
    new = Path("b.csv").read_text().splitlines()[51].split(",")[1]
    assert list(row.values()) == ["'=a.csv", "", "", "50", "'=SUM(1,2)", "", "-9999", new, "holes"]


def test_a_batch_is_listed_in_order_without_its_failures_and_continued_when_it_resumes():
    for name in "abc":
        save(f"in/{name}.png", noisy(density=0.05))
    Path("in/b.png").write_bytes(Path("in/a.png").read_bytes()[:300])
    run("denoise in -o out --changes changes.csv -j 2", code=1)
    shutil.copy("in/a.png", "in/b.png")
    run("denoise in -o out --changes changes.csv --skip-existing")
    count = np.count_nonzero(load("out/a.png") != load("in/a.png"))
    assert [row["input"] for row in listed()] == [f"in/{name}.png" for name in "acb" for _ in range(count)]
    assert not [name for name in Path().iterdir() if name.name.startswith(".")]


def test_rows_outlive_a_run_that_dies_just_after_a_result(monkeypatch):
    save("a.png")
    with monkeypatch.context() as patch:
        patch.setattr(ChangeList, "add", lambda *_: None)
        run("denoise a.png -o b.png --changes changes.csv")
    assert listed() == []
    run("denoise a.png -o b.png --changes changes.csv --skip-existing")
    assert np.array_equal(undone(load("b.png"), listed(), "row column"), noisy())


@pytest.mark.parametrize("more", ["--changes a.png", "--changes b.png", "--changes r.csv --report r.csv"])
def test_the_list_replaces_nothing_that_the_run_uses(more):
    save("a.png")
    run(f"denoise a.png -o b.png {more}", code=2)
    assert files() == ["a.png"] and np.array_equal(load("a.png"), noisy())


def test_a_dry_run_lists_nothing_and_another_file_is_not_continued():
    save("a.png")
    assert "changes.csv" in run("denoise a.png --changes changes.csv --dry-run").stderr and files() == ["a.png"]
    Path("notes.csv").write_text("mine\n")
    run("denoise a.png --changes notes.csv --skip-existing", code=2)
    assert Path("notes.csv").read_text() == "mine\n"


def test_blank_writes_no_data_where_the_damage_was():
    stack = frames()
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    assert "blanked" in run("denoise a.tif -o b.tif --damage spikes --blank").stdout
    assert np.array_equal(tifffile.imread("b.tif"), np.where(stack > 2000, np.nan, stack), equal_nan=True)


def test_whole_numbers_are_blanked_with_the_value_that_the_user_or_the_file_names():
    stack = np.nan_to_num(frames(), nan=500).astype(np.int16)
    fits.PrimaryHDU(stack).writeto("a.fits"), fits.PrimaryHDU(stack, fits.Header({"BLANK": -5})).writeto("c.fits")
    assert "--nodata" in run("denoise a.fits -o b.fits --blank", code=1).stderr and not Path("b.fits").exists()
    for source, value in ("a.fits --nodata=-1", -1), ("c.fits", -5):
        run(f"denoise {source} -o b.fits --damage spikes --blank")
        assert np.array_equal(
            fits.getdata("b.fits", do_not_scale_image_data=True), np.where(stack > 2000, value, stack)
        )
