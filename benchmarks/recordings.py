"""Score the repair of recordings. Each job takes sound files, of which the first channel counts.

records: the ticks that are left in transfers of real records, beside FFmpeg's adeclick, which must be on the path.
clicks, dropouts, clipping: the gain in dB on clean recordings to which that damage is done.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, optimize, signal

import restore
from restore.options import Options
from restore.origin import Origin
from restore.series.repair import repair_signals

CLICK_DENSITY, DROPOUTS = 0.0075, 20


def repaired(sound: np.ndarray, rate: int, damage: tuple[str, ...] = ()) -> np.ndarray:
    return repair_signals(sound[:, None], Options(damage=damage), origin=Origin(rate=rate)).image[:, 0]


def gain(result: np.ndarray, noisy: np.ndarray, clean: np.ndarray) -> float:
    return float(10 * np.log10(np.sum((noisy - clean) ** 2) / np.sum((result - clean) ** 2)))


def records(sound: np.ndarray, rate: int) -> dict[str, float]:
    """A tick stands ten deviations high above 7 kHz, and is left if over half of it remains."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(f"{folder}/in.wav", sound, rate, "DOUBLE")
        # Overlap-save returns the samples that the filter does not repair as they were.
        words = f"ffmpeg -v error -i {folder}/in.wav -af adeclick=m=s -c:a pcm_f64le {folder}/out.wav".split()
        subprocess.run(words, check=True)
        results = {"adeclick": soundfile.read(f"{folder}/out.wav")[0], "restore": repaired(sound, rate)}
    treble = signal.butter(4, 7000, "highpass", fs=rate, output="sos")
    before = np.abs(signal.sosfiltfilt(treble, sound))
    cells = np.array_split(before, range(512, len(before), 512))
    deviations = np.repeat([np.median(cell) / 0.6745 for cell in cells], 512)[: len(before)]
    ticks = signal.find_peaks(before / np.maximum(deviations, 1e-5), height=10, distance=100)[0]
    scores = {"ticks": float(len(ticks))}
    for name, result in results.items():
        after = ndimage.maximum_filter1d(np.abs(signal.sosfiltfilt(treble, result)), 31)
        scores[f"{name} leaves"] = np.count_nonzero(after[ticks] > before[ticks] / 2)
        scores[f"{name} changes %"] = 100 * np.mean(np.abs(result - sound) > 2**-16)
    return scores


def clicks(clean: np.ndarray, rate: int) -> dict[str, float]:
    """The Hampel filter gets the best of nine settings, chosen with the clean signal in hand."""
    noisy, filtered = restore.add_noise(clean, CLICK_DENSITY, seed=0), []
    for width in 7, 11, 21:
        windows = sliding_window_view(np.pad(noisy, width // 2, "reflect"), width)
        medians = np.median(windows, axis=1)
        deviations = 1.4826 * np.median(np.abs(windows - medians[:, None]), axis=1)
        filtered += [np.where(np.abs(noisy - medians) > k * deviations, medians, noisy) for k in (3, 5, 8)]
    best = max(gain(result, noisy, clean) for result in filtered)
    return {"Hampel": best, "restore": gain(repaired(noisy, rate), noisy, clean)}


def dropouts(clean: np.ndarray, rate: int) -> dict[str, float]:
    scores = {}
    for length in 8, 32, 128:
        noisy = clean.copy()
        for start in np.random.default_rng(0).integers(len(clean) // 10, len(clean) * 6 // 10, DROPOUTS):
            noisy[start : start + length] = 0
        scores[f"{length} samples"] = gain(repaired(noisy, rate), noisy, clean)
    return scores


def clipping(clean: np.ndarray, rate: int) -> dict[str, float]:
    def excess(level: float, ratio: float) -> float:
        return gain(clean.clip(-level, level), 0 * clean, clean) - ratio

    scores = {}
    for ratio in 5, 10:
        level = optimize.brentq(excess, 1e-4, 0.999 * np.abs(clean).max(), (ratio,))
        noisy = clean.clip(-level, level)
        scores[f"from {ratio} dB"] = gain(repaired(noisy, rate, ("clipping",)), noisy, clean)
    return scores


def main() -> None:
    jobs = {job.__name__: job for job in (records, clicks, dropouts, clipping)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("files", nargs="+", type=Path)
    arguments, rows = parser.parse_args(), []
    for path in arguments.files:
        sound, rate = soundfile.read(path, always_2d=True)
        rows.append(jobs[arguments.job](sound[:, 0], rate))
        print(f"{path.stem}: {', '.join(f'{name} {score:.1f}' for name, score in rows[-1].items())}")
    print(f"Mean: {', '.join(f'{name} {np.mean([row[name] for row in rows]):.1f}' for name in rows[0])}")


if __name__ == "__main__":
    main()
