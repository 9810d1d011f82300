"""Score the removal of clicks and the filling of gaps on clean recordings, beside the simple methods.

Each file is a table with one header line and one column. Scores are signal-to-noise ratios in dB.
"""

import argparse
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline, PchipInterpolator

import restore

SEEDS, GAP_LENGTH = range(10, 15), 8000
CLICK_DENSITY = 0.0075
GAPS = {"30%": (0.3, 1), "70%": (0.7, 1), "runs": (0.1, 50)}  # the share that is missing, in runs of this length


def snr(signal: np.ndarray, clean: np.ndarray) -> float:
    return float(10 * np.log10(clean.var() / np.mean((signal - clean) ** 2)))


def best_hampel(noisy: np.ndarray, clean: np.ndarray) -> float:
    """The best of nine settings, chosen with the clean signal in hand."""
    scores = []
    for width in 7, 11, 21:
        windows = sliding_window_view(np.pad(noisy, width // 2, "reflect"), width)
        medians = np.median(windows, axis=1)
        deviations = 1.4826 * np.median(np.abs(windows - medians[:, None]), axis=1)
        scores += [snr(np.where(np.abs(noisy - medians) > k * deviations, medians, noisy), clean) for k in (3, 5, 8)]
    return max(scores)


def click_scores(clean: np.ndarray, seed: int) -> tuple[float, float, float]:
    noisy = restore.add_noise(clean, CLICK_DENSITY, seed=seed)
    return snr(noisy, clean), best_hampel(noisy, clean), snr(restore.denoise(noisy).image, clean)


def gap_scores(clean: np.ndarray, share: float, run: int, seed: int) -> list[float]:
    """On the missing samples: a line, two splines, the cosines alone, and the mix."""
    missing = (np.random.default_rng(seed).random(len(clean) // run + 1) < share).repeat(run)[: len(clean)]
    missing[len(clean) // 2] = True
    missing[[0, -1]] = False
    places, known, gappy = np.flatnonzero(missing), np.flatnonzero(~missing), np.where(missing, np.nan, clean)
    fills = [np.interp(places, known, clean[known])]
    fills += [kind(known, clean[known])(places) for kind in (CubicSpline, PchipInterpolator)]
    fills += [restore.fill_gaps(gappy, basis=basis).x[places] for basis in ("dct", "auto")]
    return [float(10 * np.log10(clean.var() / np.mean((fill - clean[places]) ** 2))) for fill in fills]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    recordings = {path.stem: np.loadtxt(path, skiprows=1) for path in parser.parse_args().files}
    print("| Recording | With clicks | Best Hampel filter | restore | Samples changed in the clean recording |")
    for name, clean in recordings.items():
        scores = np.mean([click_scores(clean, seed) for seed in SEEDS], axis=0)
        print(f"| {name} | {' | '.join(f'{score:.1f}' for score in scores)} | {restore.denoise(clean).changed} |")
    print(f"\n| Recording | {' | '.join(f'{kind}: best line or spline / dct / auto' for kind in GAPS)} |")
    for name, clean in recordings.items():
        means = [
            np.mean([gap_scores(clean[:GAP_LENGTH], *gaps, seed) for seed in SEEDS[:3]], axis=0)
            for gaps in GAPS.values()
        ]
        print(f"| {name} | {' | '.join(f'{max(row[:3]):.1f} / {row[3]:.1f} / {row[4]:.1f}' for row in means)} |")


if __name__ == "__main__":
    main()
