"""Time the removal of clicks beside FFmpeg's adeclick, the mix of fills beside the cosines alone, and both at length.

FFmpeg must be on the path. Its time depends much on the sound, so give a recording of your own too.
"""

import argparse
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
GAPS = {"30% missing": (0.3, 1), "70% missing": (0.7, 1), "10% in runs of 50": (0.1, 50)}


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


def clicked(sound: np.ndarray, rate: int, seed: int = 0) -> np.ndarray:
    return restore.add_noise(sound, 3 * CLICKS_A_SECOND / rate, seed=seed)  # a click lasts three samples on average


def log(length: int) -> np.ndarray:
    """A daily cycle under a wandering level, as of hourly temperatures."""
    wander = lfilter([1], [1, -0.98], np.random.default_rng(0).normal(0, 1, length))
    return 5 * np.sin(2 * np.pi * np.arange(length) / 24) + wander


def with_gaps(signal: np.ndarray, share: float, run: int) -> np.ndarray:
    missing = (np.random.default_rng(0).random(len(signal) // run + 1) < share).repeat(run)[: len(signal)]
    return np.where(missing, np.nan, signal)


def beside_ffmpeg(name: str, sound: np.ndarray, rate: int) -> bool:
    """Whole commands, on three minutes of the sound with clicks added to it."""
    channels = (np.resize(channel, SECONDS * rate) for channel in sound.T)
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "take.wav"), Path(folder, "result.wav")
        soundfile.write(source, np.column_stack([clicked(x, rate, seed) for seed, x in enumerate(channels)]), rate)
        commands = (
            [sys.executable, "-m", "restore", "denoise", source, "-o", result, "-j", "1", "-q"],
            ["ffmpeg", "-v", "error", "-y", "-filter_threads", "1", "-i", source, "-af", "adeclick", result],
        )
        ours, theirs = (best_seconds(lambda words=words: subprocess.run(words, check=True), 1) for words in commands)
    print(f"{name}, three minutes of {sound.shape[1]} channel(s): {ours:.1f} s; FFmpeg: {theirs:.1f} s")
    return report(f"clicks in {name}: time over FFmpeg's", ours / theirs, 1, at_most=True)


def beside_the_cosines(name: str, gappy: np.ndarray) -> bool:
    mix, cosines = (best_seconds(lambda b=basis: restore.fill_gaps(gappy, basis=b), 2) for basis in ("auto", "dct"))
    return report(f"gaps in {name}: time over --basis dct", mix / cosines, 2, at_most=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sound", nargs="?", type=Path, help="a WAV or FLAC file; default: made-up music in stereo")
    if path := parser.parse_args().sound:
        sys.exit(not beside_ffmpeg(path.name, *soundfile.read(path, always_2d=True)))
    met = [beside_ffmpeg("made-up music", np.column_stack([music(SECONDS * RATE, seed) for seed in (0, 1)]), RATE)]
    sounds = (clicked(music(seconds * RATE), RATE) for seconds in (18, 180))
    short, long = (best_seconds(lambda x=x: restore.denoise(x), 1) for x in sounds)
    met.append(report("clicks: ten times the length", long / short, 12, at_most=True))
    for make in music, log:
        met += [beside_the_cosines(f"{make.__name__}, {kind}", with_gaps(make(8000), *GAPS[kind])) for kind in GAPS]
    signals = (with_gaps(music(length), 0.3, 1) for length in (40_000, 400_000))
    short, long = (best_seconds(lambda x=x: restore.fill_gaps(x), 1) for x in signals)
    met.append(report("gaps: ten times the length", long / short, 12, at_most=True))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
