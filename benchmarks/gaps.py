"""The default fill of a long log beside `--basis dct`; or the memory and time for a CSV file of a million samples."""

import argparse
import io
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import fft
from scipy.signal import lfilter
from timing import best_seconds, report

import restore
from restore.formats.signals.table import read_table

LENGTH, COSINES, MISSING = 1_000_000, 2000, 0.7
LOG_ROWS = 200_000
LOG_GAPS = {"5% missing": (0.05, 1), "30% missing": (0.3, 1), "10% in runs of 50": (0.1, 50)}


def write_problem(trace: Path, truth: Path) -> None:
    rng, spectrum = np.random.default_rng(0), np.zeros(LENGTH)
    spectrum[rng.choice(LENGTH // 4, COSINES, replace=False)] = 20 * rng.standard_normal(COSINES)
    signal = 1000 + fft.idct(spectrum, norm="ortho")
    np.save(truth, signal)
    with trace.open("w") as file:
        file.write("time,value\n")
        file.writelines(f"{time},{'' if rng.random() < MISSING else value}\n" for time, value in enumerate(signal))


def table_seconds(lines: list[bytes]) -> float:
    def read_and_write() -> None:
        table = read_table(b"".join(lines), with_gaps=True)
        table.write(io.BytesIO(), np.nan_to_num(table.values))

    return best_seconds(read_and_write, 1)


def beside_the_cosines(kind: str, share: float, run: int) -> bool:
    """The log is a daily cycle under a wandering level, as of hourly temperatures."""
    rng = np.random.default_rng(0)
    log = 5 * np.sin(2 * np.pi * np.arange(LOG_ROWS) / 24) + lfilter([1], [1, -0.98], rng.normal(0, 1, LOG_ROWS))
    gappy = np.where((rng.random(LOG_ROWS // run) < share).repeat(run), np.nan, log)
    mix, cosines = (best_seconds(lambda b=basis: restore.fill_gaps(gappy, basis=b), 2) for basis in ("auto", "dct"))
    return report(f"{LOG_ROWS:,} rows, {kind}: time over --basis dct", mix / cosines, 1.5, at_most=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true", help="the CSV file, 70%% of whose samples are missing")
    if not parser.parse_args().million:
        met = [beside_the_cosines(kind, *gaps) for kind, gaps in LOG_GAPS.items()]
        sys.exit(not all(met))
    with tempfile.TemporaryDirectory() as folder:
        trace, truth = Path(folder, "trace.csv"), Path(folder, "truth.npy")
        write_problem(trace, truth)
        command = [sys.executable, "-m", "restore", "recover-signal", trace, "--truth", truth, "--json", "--strict"]
        record = json.loads(subprocess.check_output(command))
        lines = trace.read_bytes().splitlines(keepends=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{record['seconds']:.1f} s, {peak / 1e6:.0f} MB, MSE {record['mse']:.1e}")
    is_small = report("peak memory over 1 GB", peak / 1e9, 1, at_most=True)
    growth = table_seconds(lines) / table_seconds(lines[: LENGTH // 10])
    sys.exit(not (report("reading and writing ten times the rows", growth, 12, at_most=True) and is_small))


if __name__ == "__main__":
    main()
