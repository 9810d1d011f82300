"""What the user reads: help, notices and web reports."""

import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from restore.cli.main import SUBCOMMANDS, main
from restore.report.html import page, previews
from tests.cli.driving import clean, noisy, records, run, save


@pytest.mark.parametrize(
    "name", ["", *SUBCOMMANDS, *(f"bench {part}" for part in main.get_command(None, "bench").commands)]
)
def test_help_suits_any_encoding(name):
    assert run(f"{name} --help").stdout.isascii()


def test_symbols_are_spelled_out_where_the_encoding_lacks_them():
    Path("s.csv").write_text("1\n5\nNaN\n2\n")
    result = CliRunner(charset="cp1252").invoke(main, ["recover-signal", "s.csv", "--lam", "1e9"])
    assert "lambda is not below max|A'b|" in result.stderr


def test_a_range_beyond_the_type_is_noticed():
    save("a.png")
    assert "hold only 0–255" in run("noise a.png --noise 0.1 --range 0 4095").stderr
    assert not run("noise a.png --noise 0.1 --range 0 255").stderr


def previewed(page):
    return re.findall("<h3>(.*?)</h3>", Path(page).read_text(encoding="utf-8"))


def test_changed_pictures_get_previews_however_late_they_come(monkeypatch):
    monkeypatch.setattr(previews, "PREVIEW_LIMIT", 2)  # which the run asks for
    assert page.PREVIEW_LIMIT > 4  # so the page shows all that the run kept
    for number in range(7):
        save(f"in/{number}.png", noisy() if number > 3 else clean())
    run("detect in -o out --report run.html")
    assert previewed("run.html") == ["in/4.png", "in/5.png", "in/0.png", "in/1.png"]


def test_a_bad_pixel_map_has_a_preview():
    for frame in range(3):
        samples = np.random.default_rng(frame).poisson(300, (64, 64)).astype(np.uint16)
        samples[20, 30] = 9000
        save(f"frames/{frame}.png", samples)
    run("detect frames --persistent --report run.html")
    assert previewed("run.html") == ["frames"]


def test_a_map_that_cannot_be_written_fails_before_any_frame_is_read():
    save("frames/a.png"), save("frames/b.png")
    Path("frames/empty.png").touch()
    (record,) = records("detect frames --persistent -o frames/a.png/map.png", code=1)
    assert "map.png" in record["error"]
