"""Cosmic-ray tracks among stars on 4 MP of 16-bit data: time, recall and false alarms, beside astroscrappy's."""

import sys

import numpy as np
from astroscrappy import detect_cosmics
from scipy import ndimage
from timing import best_seconds, report

import restore

SIDE, SKY, READ_NOISE = 2048, 150, 5


def exposure(width: float, side: int = SIDE) -> tuple[np.ndarray, np.ndarray]:
    """A sound frame of stars with this Gaussian deviation, and the charge that tracks add to it, in electrons."""
    rng, stars, charge = np.random.default_rng(1), np.zeros((side, side)), np.zeros((side, side))
    count = side**2 // 700
    np.add.at(stars, tuple(rng.integers(0, side, (2, count))), 300 * 400 ** rng.random(count))
    sound = rng.poisson(SKY + ndimage.gaussian_filter(stars, width)) + rng.normal(0, READ_NOISE, stars.shape)
    for _ in range(side**2 // 2000):
        angle, steps = rng.uniform(0, np.pi), np.arange(0, rng.exponential(5) + 0.5, 0.5)
        path = rng.uniform(0, side, (2, 1)) + np.outer([np.sin(angle), np.cos(angle)], steps)
        np.add.at(charge, tuple(path.astype(int) % side), 100 * 20 ** rng.random() * rng.uniform(0.5, 1.5, len(steps)))
    return sound, ndimage.gaussian_filter(charge, 0.35)


def stored(electrons: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(electrons), 0, 65535).astype(np.uint16)


def ours(frame: np.ndarray) -> np.ndarray:
    return restore.denoise(frame, workers=1).image


def theirs(frame: np.ndarray) -> np.ndarray:
    mask, cleaned = detect_cosmics(frame, gain=1, readnoise=READ_NOISE)
    return np.where(mask, cleaned, frame)


def quality(width: float) -> None:
    sound, charge = exposure(width, SIDE // 2)
    frame, deviation = stored(sound + charge), np.sqrt(sound + READ_NOISE**2)
    hit = charge > 8 * deviation
    away = ~ndimage.binary_dilation(hit, np.ones((3, 3)))
    for name, method in (("restore", ours), ("astroscrappy", theirs)):
        result = method(frame)
        repaired, false = np.mean((abs(result - sound) < 5 * deviation)[hit]), np.count_nonzero((result != frame)[away])
        print(f"1 MP, stars of deviation {width}: {name:<13} repairs {repaired:.1%}, changes {false} good pixels")


def speed() -> bool:
    frame = stored(np.add(*exposure(1.2)))
    own = best_seconds(lambda: ours(frame), 3)
    median, peer = best_seconds(lambda: ndimage.median_filter(frame, 5), 1), best_seconds(lambda: theirs(frame), 1)
    as_fast = report(f"4 MP ({own:.2f} s), against a 5×5 median ({median:.2f} s)", median / own, 1)
    page = frame[:640, :640]
    pages = page.reshape(40, 16, 40, 16).swapaxes(1, 2).reshape(-1, 16, 16)
    cost = best_seconds(lambda: ours(pages), 3) / best_seconds(lambda: ours(page), 3)
    as_fast &= report("1,600 pages of 16×16, against one page of the same samples", cost, 10, at_most=True)
    return report(f"4 MP, against astroscrappy ({peer:.2f} s)", peer / own, 3) and as_fast


if __name__ == "__main__":
    for star_width in (0.6, 0.9, 1.5):
        quality(star_width)
    sys.exit(0 if speed() else 1)
