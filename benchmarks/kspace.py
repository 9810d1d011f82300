"""Set `recover_kspace` beside BART and SigPy on one thread, and measure how its cost grows with the slices.

Each peer runs 100 iterations with wavelets, and gets the best of three λ by looking at the truth. All results keep
the measured samples. BART is the `bart` program; a peer that is not installed is left out.
"""

import argparse
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from timing import SAMPLE, best_seconds, report

from restore import recover_kspace
from restore.formats.kspace import bart_header
from restore.image.metrics import psnr
from restore.sensing.coils import to_kspace

HEAD = runpy.run_path(str(SAMPLE.with_name("head.py")))
LAMS = (0.001, 0.004, 0.016)
PEAK_MEMORY = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def by_bart(kspace: np.ndarray, lam: float, folder: Path) -> np.ndarray:
    """The picture that each coil sees."""
    for name, array in (("k", kspace), ("maps", np.ones_like(kspace))):
        (folder / f"{name}.hdr").write_bytes(bart_header((len(kspace), 1, *kspace.shape[1:])))
        array.tofile(folder / f"{name}.cfl")
    for step in ["ecalib -m1 k maps"] * (len(kspace) > 1) + [f"pics -S -i 100 -R W:3:0:{lam} k maps x"]:
        one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
        subprocess.run(["bart", *step.split()], cwd=folder, env=one_thread, check=True, capture_output=True)
    maps, x = (np.fromfile(folder / f"{name}.cfl", np.complex64) for name in ("maps", "x"))
    return maps.reshape(kspace.shape) * x.reshape(kspace.shape[1:])


def by_sigpy(kspace: np.ndarray, lam: float, folder: Path) -> np.ndarray:
    from sigpy.mri import app

    unit, maps = HEAD["magnitude"](kspace).max(), np.ones_like(kspace)
    if len(kspace) > 1:
        maps = app.EspiritCalib(kspace, calib_width=len(kspace[0]) // 12, show_pbar=False).run()
    return unit * maps * app.L1WaveletRecon(kspace / unit, maps, lam, max_iter=100, show_pbar=False).run()


def compare(label: str, full: np.ndarray, folder: Path) -> bool:
    kspace, truth = full * HEAD["lines"](full.shape[1]), HEAD["magnitude"](full)
    ours = best_seconds(partial(recover_kspace, kspace, workers=1), 3)
    print(f"{label}: restore {psnr(recover_kspace(kspace).x, truth):.2f} dB in {ours:.2f} s")
    met = True
    for name, peer, is_there in (("BART", by_bart, shutil.which("bart")), ("SigPy", by_sigpy, find_spec("sigpy"))):
        scores, times = [], []
        for lam in LAMS if is_there else ():
            start = time.perf_counter()
            with threadpool_limits(1):
                pictures = peer(kspace, lam, folder)
            times.append(time.perf_counter() - start)
            scores.append(psnr(HEAD["magnitude"](np.where(kspace != 0, kspace, to_kspace(pictures))), truth))
        if scores:
            met &= report(f"  {name}, {max(scores):.2f} dB: its time over ours", min(times) / ours, 3)
    return met


def cost(slices: int, folder: Path) -> tuple[float, float]:
    """The seconds and the peak memory of the whole command."""
    np.save(folder / "stack.npy", np.stack([HEAD["head"](128, 8) * HEAD["lines"](128)] * slices))
    words = ["recover-signal", "--kspace", folder / "stack.npy", "--completed", folder / "full.npy", "-j", "1"]
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, sys.executable, "-m", "restore", *words])
    return time.perf_counter() - start, float(peak)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scans", nargs="*", type=Path, help="full, centred (coils, y, x) in NPY; default: made up")
    scans = {path.name: np.load(path).astype(np.complex64) for path in parser.parse_args().scans}
    scans = scans or {"8 coils, 192 x 192": HEAD["head"](192, 8), "1 coil, 256 x 256": HEAD["head"](256, 1, 0.02)}
    with tempfile.TemporaryDirectory() as name:
        met = [compare(label, full, Path(name)) for label, full in scans.items()]
        few, many = cost(5, Path(name)), cost(50, Path(name))
    met.append(report("ten times the slices: time", many[0] / few[0], 12, at_most=True))
    met.append(report("ten times the slices: memory", many[1] / few[1], 1.1, at_most=True))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
