"""Which files are taken, where the results go, and that nothing is lost."""

import csv
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from restore.batch.plan import safety
from tests.cli.driving import clean, contents, files, load, noisy, records, run, save

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs links, pipes and names of any bytes")


@pytest.fixture(autouse=True)
def quickest_method(monkeypatch):
    monkeypatch.setenv("RESTORE_DENOISE_METHOD", "amf")


def test_a_scan_passes_over_what_is_not_an_input_and_says_so():
    for name in ("a.png", "a.restored.png", "a.mask.png", "a.simulated.png", ".hidden.png", "only.restored.png"):
        save(f"in/{name}")
    save("in/sub/b.png")
    for name in ("x.xcf", "y.XCF", "notes"):
        Path("in", name).touch()
    result = run("denoise in --dry-run --json")
    assert [json.loads(line)["input"] for line in result.stdout.splitlines()] == ["in/a.png", "in/only.restored.png"]
    assert "2 .xcf, 1 without extension" in result.stderr and "-r" in result.stderr


@pytest.mark.parametrize("output", ["", "-o in/out --force"])
def test_a_second_run_does_not_feed_on_the_first(output):
    save("in/a.png"), save("in/a.jpg"), save("in/deep/b.bmp")
    tifffile.imwrite("in/c.ome.tif", noisy())
    run(f"denoise in -r {output}")
    first = contents()
    assert len(records(f"denoise in -r {output}")) == 4
    assert contents() == first


def test_default_names():
    save("a.png"), save("a.jpg"), save("b.JPG"), save("c.TIFF"), save("d.jpg", format="PNG")
    tifffile.imwrite("e.ome.tif", noisy())
    outputs = [Path(record["output"]).name for record in records("denoise . --dry-run")]
    expected = "a.jpg.restored.png a.restored.png b.restored.png c.restored.TIFF d.restored.png e.restored.ome.tif"
    assert outputs == expected.split()


def test_a_folder_mirrors_the_tree_and_rivals_keep_their_extensions():
    save("in/a.png"), save("in/a.jpg"), save("in/deep/a.gif")
    run("denoise in -r -o out/new")
    assert files("out/new") == ["a.jpg.png", "a.png", "deep/a.png"]
    run("denoise in -r -o tiffs --format tif")
    assert files("tiffs") == ["a.jpg.tif", "a.png.tif", "deep/a.tif"]


def test_dry_run_writes_nothing():
    save("in/a.png")
    assert "out/a.png" in run("denoise in -o out --dry-run --report r.json").stdout
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_existing_results_need_force_or_skip_existing():
    save("in/a.png"), save("in/b.png")
    old = save("out/a.png", clean(8)).read_bytes()
    assert "--skip-existing" in run("denoise in -o out", code=2).stderr
    assert files("out") == ["a.png"]
    assert [record["status"] for record in records("denoise in -o out --skip-existing")] == ["skipped", "restored"]
    assert Path("out/a.png").read_bytes() == old
    run("denoise in -o out --force")
    assert load("out/a.png").shape == (64, 64)


def test_a_bad_file_stops_nothing_and_the_summary_counts():
    save("in/a.png"), save("in/c.png"), save("clean.png", clean())
    Path("in/b.png").write_text("broken")
    lines = run("denoise in -o out --reference clean.png", code=1).stdout.splitlines()
    assert [line[:8] for line in lines[:3]] == ["in/a.png", "in/b.png", "in/c.png"]
    assert lines[3].startswith("2 restored, 1 failed") and "mean PSNR" in lines[3]


def test_an_empty_folder_is_not_a_silent_success():
    save("in/sub/a.png")
    assert "-r" in run("denoise in", code=1).stderr


def test_references_match_by_relative_name_whatever_the_extension():
    for name in ("a.png", "deep/a.png", "b.noisy.png", "lonely.png"):
        save(f"in/{name}")
    save("clean/a.tif", clean()), save("clean/deep/a.bmp", noisy()), save("clean/b.png", clean())
    found = {record["input"]: record for record in records("denoise in -r -o out --reference clean")}
    assert found["in/a.png"]["psnr"] == found["in/b.noisy.png"]["psnr"] > 25 > found["in/deep/a.png"]["psnr"]
    assert found["in/lonely.png"]["status"] == "restored" and found["in/lonely.png"]["psnr"] is None


@linux_only
@pytest.mark.parametrize(
    "line",
    [
        "in/a.png -o in/a.png",
        "in/a.png -o soft.png",
        "in/a.png -o hard.png",
        "in/a.png -o alias/",
        "in/a.png -o missing/../in/a.png",
        "in -o in",
        "in/a.png in/a.restored.png",
        "in/a.png --mask clean/a.png -o clean/a.png",
        "in/a.png --reference clean/a.png -o clean/",
        "in --reference clean -o clean",
        "in/a.png --simulate --noise 0.3 -o in/a.simulated.png",
        "in/a.png --config c.toml -o c.toml --format png",
        "in --report soft.json",
        "in/a.png -o r.json --format png --report r.json",
        "in/a.png clean/a.png -o out",
        "in clean -o out",
        "in -o c.toml",
    ],
)
def test_what_would_lose_a_file_is_refused_before_any_work(line):
    save("in/a.png"), save("in/a.restored.png"), save("clean/a.png", clean())
    Path("c.toml").write_text("[denoise]\n")
    Path("soft.png").symlink_to("in/a.png"), Path("soft.json").symlink_to("in/a.png"), Path("alias").symlink_to("in")
    Path("hard.png").hardlink_to("in/a.png")
    before = contents()
    run(f"denoise {line} --force", code=2)
    assert contents() == before


@linux_only
def test_names_that_differ_in_case_clash_only_where_the_disk_says_so(monkeypatch):
    save("in/a.png"), save("in/A.png")
    run("denoise in -o out")
    assert files("out") == ["A.png", "a.png"]
    monkeypatch.setattr(safety, "_ignores_case", lambda folder: True)
    assert "both" in run("denoise in -o card", code=2).stderr


def test_a_file_named_twice_is_done_once():
    save("in/a.png")
    assert len(records("denoise in in/a.png ./in/a.png -o out")) == 1


@linux_only
def test_loops_dangling_links_and_pipes_do_not_hang_a_scan():
    save("in/a.png")
    Path("in/up").symlink_to(".."), Path("in/self.png").symlink_to("self.png"), Path("in/gone.png").symlink_to("no")
    os.mkfifo("in/pipe.png")
    assert [record["status"] for record in records("denoise in -r -o out", code=1)] == ["restored", "failed", "failed"]


@linux_only
def test_odd_names_survive_in_files_and_reports():
    names = sorted(["=1+1.png", "-dash.png", "line\nbreak \x1b[31m.png", "猫.png", os.fsdecode(b"caf\xe9.png")])
    for name in names:
        save(name)
    shown = run("denoise -o out/ --report r.json --", *names).stdout
    assert files("out") == names and "\x1b" not in shown and len(shown.splitlines()) == len(names) + 1
    assert [record["input"] for record in json.loads(Path("r.json").read_text())] == names
    run("denoise -o out/ --force --report r.csv --", *names)
    with Path("r.csv").open(encoding="utf-8-sig", newline="") as table:
        inputs = [row["input"] for row in csv.DictReader(table)]
    assert len(inputs) == len(names) and {"'=1+1.png", "'-dash.png", "猫.png"} < set(inputs)


@linux_only
def test_a_name_too_long_fails_its_own_file_only():
    save("in/a.png"), save(f"in/{'n' * 251}.png")
    found = records("denoise in", "m" * 300, "--skip-existing", code=1)
    assert [record["status"] for record in found] == ["restored", "failed", "failed"]
    run(f"denoise in/{'n' * 251}.png -o out/")


def test_an_unwritable_report_is_found_before_the_work():
    save("a.png")
    assert "a.png/r.csv" in run("denoise a.png --report a.png/r.csv", code=2).stderr
    assert files() == ["a.png"]


def test_an_unwritable_output_fails_with_its_name():
    save("a.png")
    assert "a.png/b.png" in run("denoise a.png -o a.png/b.png", code=1).stderr


@pytest.mark.parametrize("command", ["noise --noise 0.2", "detect", "denoise"])
def test_the_web_page_has_previews(command):
    save("in/a.png")
    assert run(f"{command} in -q --report r.html").stdout == ""
    assert "data:image/" in Path("r.html").read_text(encoding="utf-8")


def test_results_and_their_order_do_not_depend_on_jobs():
    save("in/0.png", np.tile(noisy(256), (3, 3)))
    for number in range(1, 5):
        save(f"in/{number}.png", noisy(seed=number))
    for jobs in (1, 2):
        done = records(f"denoise in -o out{jobs} -j {jobs} --method auto --refine none")
        assert [record["input"] for record in done] == [f"in/{number}.png" for number in range(5)]
    assert contents("out1") == contents("out2")


def test_resuming_never_takes_the_result_of_a_namesake():
    line = "noise in -o out --noise 0.1 --skip-existing"
    save("in/a.jpg", np.full((9, 9), 50, np.uint8))
    run(line)
    old = contents("out")["a.png"]
    save("in/a.png", np.full((9, 9), 200, np.uint8))
    for first in ("written", "skipped"):
        assert [record["status"] for record in records(line, code=1)] == [first, "failed"]
    assert contents("out") == {"a.png": old, "a.jpg.png": old}

    run(line.replace("--skip-existing", "--force"))
    Path("out/a.jpg.png").unlink()
    assert [record["status"] for record in records(line)] == ["written", "skipped"]
    Path("in/a.png").unlink()
    assert [(record["status"], record["output"]) for record in records(line)] == [("skipped", "out/a.jpg.png")]


def test_a_jpeg_named_png_gets_a_true_png():
    save("a.png", format="JPEG")
    run("noise a.png --noise 0.1")
    assert Path("a.noisy.png").read_bytes().startswith(b"\x89PNG")
