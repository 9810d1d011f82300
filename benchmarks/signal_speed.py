"""Time the removal of clicks beside FFmpeg's adeclick, the mix of fills beside the cosines alone, and both at length.

The music is made up. FFmpeg must be on the path.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter
from timing import best_seconds, report

import restore

RATE, SECONDS, CLICKS_A_SECOND = 44_100, 180, 10


def music(length: int, seed: int = 0) -> np.ndarray:
    """Four plucked notes a second, each ringing on under the next, and a little hiss."""
    rng, sound = np.random.default_rng(seed), np.zeros(length + RATE)
    time = np.arange(RATE) / RATE
    envelope = np.exp(-6 * time) * (1 - np.exp(-400 * time))
    notes = [
        envelope * sum(np.sin(2 * np.pi * k * 110 * 2 ** (step / 12) * time) / k**1.5 for k in range(1, 13))
        for step in range(0, 36, 3)
    ]
    for start in range(0, length, RATE // 4):
        sound[start : start + RATE] += rng.uniform(0.05, 0.2) * notes[rng.integers(len(notes))]
    return sound[:length] + lfilter([1], [1, -0.8], rng.normal(0, 2e-4, length))


def clicked(seconds: int, seed: int = 0) -> np.ndarray:
    return restore.add_noise(music(seconds * RATE, seed), 3 * CLICKS_A_SECOND / RATE, seed=seed)


def with_gaps(length: int, share: float, run: int) -> np.ndarray:
    missing = (np.random.default_rng(0).random(length // run + 1) < share).repeat(run)[:length]
    return np.where(missing, np.nan, music(length))


def beside_ffmpeg(folder: Path) -> bool:
    source, result = folder / "take.wav", folder / "result.wav"
    soundfile.write(source, np.column_stack([clicked(SECONDS, seed) for seed in (0, 1)]), RATE)
    commands = (
        [sys.executable, "-m", "restore", "denoise", source, "-o", result, "-j", "1", "-q"],
        ["ffmpeg", "-v", "error", "-y", "-filter_threads", "1", "-i", source, "-af", "adeclick", result],
    )
    ours, theirs = (best_seconds(lambda words=words: subprocess.run(words, check=True), 1) for words in commands)
    print(f"three minutes of stereo, the whole command: {ours:.1f} s; FFmpeg: {theirs:.1f} s")
    return report("clicks: time over FFmpeg's", ours / theirs, 1, at_most=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        met = [beside_ffmpeg(Path(folder))]
    short, long = (best_seconds(lambda x=x: restore.denoise(x), 2) for x in (clicked(6), clicked(60)))
    met.append(report("clicks: ten times the length", long / short, 12, at_most=True))
    for name, share, run in ("30% missing", 0.3, 1), ("70% missing", 0.7, 1), ("10% missing in runs of 50", 0.1, 50):
        x = with_gaps(8000, share, run)
        mix, cosines = (
            best_seconds(lambda x=x, b=basis: restore.fill_gaps(x, basis=b), 2) for basis in ("auto", "dct")
        )
        met.append(report(f"gaps, {name}: time over the cosines' alone", mix / cosines, 2, at_most=True))
    short, long = (
        best_seconds(lambda x=x: restore.fill_gaps(x), 1) for x in (with_gaps(n, 0.3, 1) for n in (40_000, 400_000))
    )
    met.append(report("gaps: ten times the length", long / short, 12, at_most=True))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
