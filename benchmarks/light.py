"""What light damage costs, in a call and as a whole command, over SciPy's 3×3 median. All runs on one thread.

`presets.py` times the papers' methods.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from timing import SAMPLE, best_seconds, grey_picture, report

import restore

PROJECT = Path(restore.__file__).parents[1]
GOALS = {0: 0.7, 0.001: 1, 0.01: 1, 0.05: 2.5}
SPECKS = 300
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
MEDIAN_SCRIPT = """
import sys, numpy, PIL.Image, scipy.ndimage
image = scipy.ndimage.median_filter(numpy.array(PIL.Image.open(sys.argv[1])), 3, axes=(0, 1))
PIL.Image.fromarray(image).save(sys.argv[1] + ".median.png", compress_level=1)
"""


def repeated(photo: np.ndarray, height: int, width: int) -> np.ndarray:
    return np.tile(photo, (-(-height // photo.shape[0]), -(-width // photo.shape[1]), 1))[:height, :width]


def speckled_page() -> np.ndarray:
    """An A4 page of print at 300 dpi, in two levels."""
    page, rng = Image.new("1", (2480, 3508), 1), np.random.default_rng(0)
    draw, font = ImageDraw.Draw(page), ImageFont.load_default(44)
    for top in range(250, 3250, 60):
        words = ("".join(rng.choice(list("abcdefghiklmnoprstuvw"), rng.integers(2, 9))) for _ in range(15))
        draw.text((250, top), " ".join(words), 0, font)
    samples = np.array(page.convert("L"))
    samples.flat[rng.choice(samples.size, SPECKS, replace=False)] ^= 255
    return samples


def compare(label: str, ours: float, peer: float, goal: float) -> bool:
    return report(f"{label} ({ours:.2f} s over {peer:.2f} s)", ours / peer, goal, at_most=True)


def in_a_call(label: str, image: np.ndarray, goal: float) -> bool:
    ours = best_seconds(partial(restore.denoise, image, workers=1), 3)
    return compare(label, ours, best_seconds(partial(ndimage.median_filter, image, 3, axes=(0, 1)), 2), goal)


def seconds_of(words: list[str], project: Path = PROJECT, **variables: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *words], cwd=project, env=os.environ | ONE_THREAD | variables, check=True)
    return time.perf_counter() - start


def denoising(path: Path) -> list[str]:
    return ["-m", "restore", "denoise", str(path), "--quiet", "--jobs", "1", "--force"]


def as_a_command(label: str, path: Path, goal: float, repeats: int) -> bool:
    runs = [(seconds_of(denoising(path)), seconds_of(["-c", MEDIAN_SCRIPT, str(path)])) for _ in range(repeats)]
    return compare(label, *np.min(runs, axis=0), goal)


def compiling(path: Path, project: Path) -> float:
    """What a run with an empty cache takes beyond the next one."""
    with tempfile.TemporaryDirectory() as cache:
        first, second = (seconds_of(denoising(path), project, NUMBA_CACHE_DIR=cache) for _ in range(2))
    return first - second


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photo", nargs="?", type=Path, default=SAMPLE.with_name("chelsea.png"), help="in colour")
    parser.add_argument(
        "--earlier", type=Path, help="a checkout of an earlier version, to compare the compilation with"
    )
    arguments = parser.parse_args()
    if not arguments.photo.is_file():
        parser.error(f"{arguments.photo} is not a file")
    if arguments.earlier and not (arguments.earlier / "restore").is_dir():
        parser.error(f"{arguments.earlier} is not a checkout of restore")
    with Image.open(arguments.photo) as picture:
        photo = np.array(picture.convert("RGB"))

    met = []
    for density, goal in GOALS.items():
        clean = repeated(photo, 1024, 1536)
        noisy = restore.add_noise(clean, density, seed=0) if density else clean
        met.append(in_a_call(f"1.6 MP of colour at {density:.1%}", noisy, goal))
    met.append(in_a_call(f"A bilevel page with {SPECKS} specks", speckled_page(), 2))
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.png"), Path(folder, "large.png")
        for path, clean, density in ((small, grey_picture(SAMPLE), 0.1), (large, repeated(photo, 4000, 6000), 0.01)):
            Image.fromarray(restore.add_noise(clean, density, seed=0)).save(path, compress_level=1)
        met.append(as_a_command("The command, 24 MP of colour at 1%", large, 1, repeats=1))
        met.append(as_a_command("The command, 512x512 at 10%", small, 1.5, repeats=7))
        ours = compiling(small, PROJECT)
        if arguments.earlier:
            met.append(compare("The first run's compilation", ours, compiling(small, arguments.earlier), 0.5))
        else:
            print(f"The first run compiles for {ours:.1f} s")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
