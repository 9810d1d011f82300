"""How the command scales with the pages of a stack, in each format that streams. Linux or macOS."""

import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import tifffile
from astropy.io import fits
from scale import denoise
from timing import report

from restore.cores import usable_cores

SIDE = 1024


def save_hdf5(path: Path, stack: np.ndarray) -> None:
    with h5py.File(path, "w") as file:
        file.create_dataset("entry/data/data", data=stack, chunks=(1, SIDE, SIDE))


SAVERS = {"tif": tifffile.imwrite, "fits": fits.writeto, "h5": save_hdf5, "npy": np.save}


def stack_file(folder: Path, pages: int, extension: str) -> Path:
    """Frames of photon noise, with one hot pixel in ten thousand."""
    rng = np.random.default_rng(0)
    frame = np.where(rng.random((SIDE, SIDE)) < 1e-4, 30000, rng.poisson(400, (SIDE, SIDE))).astype(np.uint16)
    path = folder / f"{pages}-pages.{extension}"
    SAVERS[extension](path, np.tile(frame, (pages, 1, 1)))
    return path


def measure(folder: Path, extension: str, *, with_cores: bool) -> list[bool]:
    short, long = (stack_file(folder, pages, extension) for pages in (20, 200))
    denoise(short)  # compiles the kernels, if they are not cached
    few, many = denoise(short, "-j", "1"), denoise(long, "-j", "1")
    results = [
        report(f"Peak memory for ten times the pages, {extension}", many.megabytes / few.megabytes, 1.25, at_most=True),
        report(f"Time for ten times the pages, {extension}", many.seconds / few.seconds, 12, at_most=True),
    ]
    if with_cores:
        speed = many.seconds / denoise(long, "-j", "2").seconds
        results.append(report(f"Speed of two threads over one, {extension}", speed, 1.65))
    return results


def main() -> int:
    """The arguments are the formats to measure, by default all. The first is also run on two threads."""
    results = []
    for number, extension in enumerate(sys.argv[1:] or SAVERS):
        with tempfile.TemporaryDirectory() as scratch:
            results += measure(Path(scratch), extension, with_cores=not number and usable_cores() > 1)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
