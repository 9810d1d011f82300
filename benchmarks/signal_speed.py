"""Time the removal of clicks beside FFmpeg's adeclick, and declipping beside real time, on one thread.

FFmpeg must be on the path. Both times depend much on the sound, so give a recording of your own too.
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

RATE, SECONDS, CLICKS_A_SECOND = 44_100, 120, 10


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


def beside_ffmpeg(name: str, sound: np.ndarray, rate: int) -> bool:
    """Whole commands, on two minutes of the sound with clicks added to it."""
    channels = (np.resize(channel, SECONDS * rate) for channel in sound.T)
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "take.wav"), Path(folder, "result.wav")
        soundfile.write(source, np.column_stack([clicked(x, rate, seed) for seed, x in enumerate(channels)]), rate)
        commands = (
            [sys.executable, "-m", "restore", "denoise", source, "-o", result, "-j", "1", "-q"],
            ["ffmpeg", "-v", "error", "-y", "-filter_threads", "1", "-i", source, "-af", "adeclick", result],
        )
        ours, theirs = (best_seconds(lambda words=words: subprocess.run(words, check=True), 1) for words in commands)
    print(f"{name}, two minutes of {sound.shape[1]} channel(s): {ours:.1f} s; FFmpeg: {theirs:.1f} s")
    return report(f"clicks in {name}: time over FFmpeg's", ours / theirs, 1, at_most=True)


def beside_real_time(name: str, sound: np.ndarray, rate: int) -> bool:
    """On ten seconds of one channel, with a third of the samples cut off."""
    clean = np.resize(sound[:, 0], 10 * rate)
    level = np.quantile(np.abs(clean), 2 / 3)
    seconds = best_seconds(lambda: restore.denoise(clean.clip(-level, level), damage="clipping"), 2)
    return report(f"clipping in {name}: real time over ours", 10 / seconds, 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sound", nargs="?", type=Path, help="a WAV or FLAC file; default: made-up music in stereo")
    if path := parser.parse_args().sound:
        name, (sound, rate) = path.name, soundfile.read(path, always_2d=True)
    else:
        name, sound, rate = "made-up music", np.column_stack([music(SECONDS * RATE, seed) for seed in (0, 1)]), RATE
    sys.exit(not all([beside_ffmpeg(name, sound, rate), beside_real_time(name, sound, rate)]))


if __name__ == "__main__":
    main()
