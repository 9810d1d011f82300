"""What `noise`, `detect` and `denoise` compute and report for one picture."""

import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.metrics import mean_squared_error, peak_signal_noise_ratio, structural_similarity

import restore
from tests.cli.driving import COMMAND, clean, files, load, noisy, records, run, save
from tests.image.specks.damage import rescaled

COMMON_KEYS = ["input", "output", "status", "seconds", "error"]


def test_noise_matches_the_library_and_scores_the_file():
    save("a.png", clean())
    (record,) = records("noise a.png --noise 40% --seed 7")
    assert list(record) == [*COMMON_KEYS, "kind", "density", "seed", "psnr", "mse"]
    assert np.array_equal(load("a.noisy.png"), restore.add_noise(clean(), 0.4, seed=7))
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(clean(), load("a.noisy.png")))


def test_a_files_noise_depends_on_the_seed_and_its_relative_name_alone():
    for name in ("one/a.png", "one/b.png", "two/b.png"):
        save(name, clean())
    run("noise one -o first --noise 0.3")
    run("noise two -o second --noise 0.3")
    assert np.array_equal(load("first/b.png"), load("second/b.png"))
    assert not np.array_equal(load("first/a.png"), load("first/b.png"))


def test_range_sets_the_values_of_the_noise():
    save("a.png", np.full((32, 32), 500, np.uint16))
    assert "100–900 (as stated)" in run("noise a.png --noise 0.5 --range 100 900 -v").stderr
    assert np.unique(load("a.noisy.png")).tolist() == [100, 500, 900]


def test_detect_writes_a_mask_of_the_impulses():
    save("a.png")
    (record,) = records("detect a.png")
    assert list(record) == [*COMMON_KEYS, "detector", "density", "flagged", "damage", "suspected"]
    mask = load("a.mask.png")
    assert np.unique(mask).tolist() == [0, 255] and record["flagged"] == np.count_nonzero(mask)
    assert np.mean((mask > 0) == (noisy() != clean())) > 0.99


def test_the_mask_of_a_stack_is_a_stack():
    tifffile.imwrite("a.tif", np.stack([noisy(seed=seed) for seed in range(3)]), photometric="minisblack")
    run("detect a.tif")
    assert tifffile.imread("a.mask.tif").shape == (3, 64, 64)


@pytest.mark.parametrize("output", ["b.png", "b.jpg"])
def test_scores_describe_the_file_as_written(output):
    save("a.png"), save("clean.png", clean())
    (record,) = records("denoise a.png --reference clean.png -o", output)
    assert record["status"] == "restored" and record["simulated"] is False
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(clean(), load(output)))
    assert record["mse"] == pytest.approx(mean_squared_error(clean(), load(output)))
    assert record["ssim"] == pytest.approx(structural_similarity(clean(), load(output)))
    assert record["psnr"] > record["psnr_noisy"] + 15


def test_a_reference_of_another_depth_is_scaled():
    save("a.png", noisy().astype(np.uint16) * 257), save("clean.png", clean())
    (record,) = records("denoise a.png --reference clean.png")
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(clean() * np.uint16(257), load("a.restored.png")))


def test_a_clean_picture_is_written_unchanged_and_no_flag_is_urged():
    save("a.png", clean())
    line = run("denoise a.png").stdout
    assert "unchanged" in line and "--detector" not in line and "--reference" in line
    assert np.array_equal(load("a.restored.png"), clean())


def test_one_clean_file_is_simulated_on_unasked_with_a_notice():
    save("a.png", clean())
    result = run("denoise a.png --noise 0.6 -o out/result.png")
    assert "simulation" in result.stderr and "PSNR" in result.stdout
    assert np.mean(load("out/a.simulated.png") != clean()) == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize(
    "line",
    [
        "in/a.png --noise 0.6 --no-simulate",
        "in/a.png --noise 0.04",
        "in/a.png --noise 0.6 --reference in/a.png",
        "in --noise 0.6",
        "in/a.png noisy.png --noise 0.6",
        "noisy.png --noise 0.3",
        "- --noise 0.6 -o b.png",
    ],
)
def test_nothing_else_is_simulated_on_unasked(line):
    content = save("in/a.png", clean()).read_bytes()
    save("noisy.png")
    assert not any(record["simulated"] for record in records(f"denoise {line}", stdin=content))
    assert not any("simulated" in name for name in files())


def test_the_simulated_picture_is_lossless_even_if_the_result_is_not():
    save("in/a.png", clean())
    (record,) = records("denoise in -o out --simulate --noise 0.3 --format jpg")
    assert files("out") == ["a.jpg", "a.simulated.png"]
    assert record["psnr_noisy"] == pytest.approx(peak_signal_noise_ratio(clean(), load("out/a.simulated.png")))


def test_one_painted_mask_serves_a_folder_of_grey_colour_and_stacks():
    dead = np.zeros((64, 64), bool)
    dead[:, 20] = True
    save("in/map.png", np.dstack([dead, dead & False, dead & False]).astype(np.uint8) * 200)
    save("bad.png", dead.astype(np.uint8))
    frame = np.where(dead, 17, clean()).astype(np.uint8)
    save("in/grey.png", frame)
    assert len(records("denoise in -o red --mask in/map.png")) == 1
    Path("in/map.png").unlink()
    save("in/colour.png", np.dstack([frame, frame // 2, frame]))
    tifffile.imwrite("in/stack.tif", np.stack([frame] * 2), photometric="minisblack")
    assert [record["repaired"] for record in records("denoise in -o out --mask bad.png")] == [3 * 64, 64, 2 * 64]
    assert np.array_equal(load("red/grey.png"), load("out/grey.png"))
    assert np.array_equal(load("out/grey.png")[~dead], clean()[~dead])
    assert np.abs(load("out/grey.png")[dead] - clean()[dead].astype(int)).mean() < 10


@pytest.mark.parametrize("flag", ["--mask", "--reference"])
def test_a_companion_of_another_size_is_named_with_both_sizes(flag):
    save("a.png"), save("other.png", clean(32))
    message = run("denoise a.png", flag, "other.png", code=1).stderr
    assert "32×32" in message and "64×64" in message
    assert files() == ["a.png", "other.png"]


def test_a_missing_mask_is_said_once_for_a_whole_folder():
    save("in/a.png"), save("in/b.png")
    assert run("denoise in --mask gone.png", code=1).stderr.count("gone.png") == 1


def test_persistent_keeps_only_what_most_frames_have():
    rng = np.random.default_rng(0)
    hot = np.zeros((64, 64), bool)
    hot[[5, 20, 50], [9, 33, 60]] = True
    for frame in range(6):
        passing = rng.random(hot.shape) < 0.002
        save(f"frames/{frame}.png", (rng.poisson(300, hot.shape) + 9000 * (hot | passing)).astype(np.uint16))
    save("frames/-odd.png", clean(32))
    odd, whole = records("detect frames/ --persistent", code=1)
    assert "32×32" in odd["error"]
    assert (whole["output"], whole["flagged"], whole["detector"]) == ("frames.mask.png", 3, "outliers")
    assert np.array_equal(load("frames.mask.png") > 0, hot)
    run("detect frames/ --persistent -o frames/0.png --force", code=2)
    assert "one frame" in run("detect frames/0.png --persistent -o one.png").stderr
    assert load("one.png")[hot].all()


def test_strict_turns_not_converging_into_exit_3():
    save("a.png", noisy(density=0.7))
    assert "not converged" in run("denoise a.png --method hcgn --max-iter 1").stdout
    run("denoise a.png --method hcgn --max-iter 1 --strict", code=3)
    run("denoise a.png --method hcgn --strict")


@pytest.mark.parametrize("content", [None, b"", b"some text", "truncated"])
def test_a_bad_file_gets_one_message_and_no_output(content):
    if content is not None:
        whole = save("a.png").read_bytes()
        Path("a.png").write_bytes(whole[:900] if content == "truncated" else content)
    result = run("denoise a.png", code=1)
    assert result.stderr.count("a.png") == 1 and files() in ([], ["a.png"])
    (record,) = records("denoise a.png", code=1)
    assert (record["status"], record["output"], record["psnr"]) == ("failed", None, None)


def test_max_pixels_refuses_from_the_header():
    save("a.png")
    assert "--max-pixels" in run("denoise a.png --max-pixels 4e3", code=1).stderr


@pytest.mark.parametrize(
    "words",
    [
        "--noise 1.5",
        "--noise nan",
        "--method nope",
        "--window 4",
        "--window 1",
        "--alpha inf",
        "--tol 0",
        "--seed -1",
        "--jobs 0",
        "--range 5 5",
        "--format xcf",
        "--report r.txt",
        "--simulate",
        "--simulate --noise 0.3 --mask a.png",
        "--force --skip-existing",
        "--format tif -o b.png",
        "-o b.xcf",
    ],
)
def test_wrong_usage_names_the_flag_and_does_nothing(words):
    save("a.png")
    assert words.split()[0] in run(f"denoise a.png {words}", code=2).stderr
    assert files() == ["a.png"]


def test_the_line_calls_a_share_noise_only_where_it_is_a_density():
    damaged = noisy(128, 0.05)
    save("exact.png", damaged)
    save("enlarged.png", rescaled(damaged, 1.5))
    assert "% noise)" in run("denoise exact.png").stdout
    line = run("denoise enlarged.png").stdout
    assert "(specks over " in line and "noise)" not in line


def test_a_pipe_carries_the_picture_and_the_lines_go_to_stderr():
    result = run("denoise -", stdin=save("a.png").read_bytes())
    assert np.array_equal(load(io.BytesIO(result.stdout_bytes)), restore.denoise(noisy()).image)
    assert "repaired" in result.stderr
    as_tiff = run("denoise a.png -o - --format tif --json")
    assert Image.open(io.BytesIO(as_tiff.stdout_bytes)).format == "TIFF" and '"restored"' in as_tiff.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs named pipes")
def test_a_named_pipe_is_read_once():
    os.mkfifo("pipe.png")
    content = save("a.png").read_bytes()
    threading.Thread(target=Path("pipe.png").write_bytes, args=(content,), daemon=True).start()
    run("denoise pipe.png -o b.png")
    assert np.array_equal(load("b.png"), restore.denoise(noisy()).image)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_but_never_a_picture():
    import termios

    save("a.png")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    words = [*COMMAND, "noise", "a.png", "--noise", "0.1"]
    assert subprocess.run([*words, "-o", "-"], stdout=terminal, stderr=terminal).returncode == 2
    assert subprocess.run(words, stdout=terminal, stderr=terminal).returncode == 0
    shown = os.read(screen, 1 << 16)
    os.close(screen), os.close(terminal)
    assert b"PNG" not in shown and b"0/1 files" in shown


@pytest.mark.parametrize("command", ["noise", "detect", "denoise"])
def test_help_ends_with_examples(command):
    assert run(f"{command} --help").stdout.strip().splitlines()[-1].strip().startswith("restore ")


@pytest.mark.parametrize("words", ["--help", "denoise --help", "denoise a.png --window 4", "denoise"])
def test_help_and_usage_errors_load_nothing_heavy(words):
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], *words.split()], capture_output=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}
    assert "click" in loaded and not loaded & {"numba", "scipy", "skimage", "matplotlib"}
