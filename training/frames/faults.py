"""The charge that particles and bad pixels add to a frame, in deviations of its noise."""

from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy import ndimage

from training.frames.scenes import SIDE, gaussians, log_uniform


def load_tracks(catalogue: Path) -> list[np.ndarray]:
    """Tracks that were cut from real dark frames, in imSim's format: a row for each run of pixels."""
    runs, tracks = fits.getdata(catalogue, 1), []
    numbers, lefts, tops, values = (runs.field(k) for k in range(4))
    for rows in np.split(np.arange(len(runs)), np.flatnonzero(np.diff(numbers)) + 1):
        left, top = lefts[rows] - lefts[rows].min(), tops[rows] - tops[rows].min()
        track = np.zeros((top.max() + 1, max(x + len(values[row]) for x, row in zip(left, rows, strict=True))))
        for y, x, row in zip(top, left, rows, strict=True):
            track[y, x : x + len(values[row])] = values[row]
        tracks.append(track)
    return tracks


def random_tracks(rng: np.random.Generator, real: list[np.ndarray]) -> np.ndarray:
    count, strength = int(log_uniform(rng, 4, 70)), log_uniform(rng, 5, 200)
    if rng.random() < 0.25:
        charge = np.zeros((SIDE, SIDE))
        for k in rng.integers(len(real), size=1 + count // 2):
            track = np.rot90(real[k], rng.integers(4))
            place = charge[rng.integers(SIDE) :, rng.integers(SIDE) :][: len(track), : track.shape[1]]
            place += track[: len(place), : place.shape[1]] * strength / 600
        return charge
    return _simulated_tracks(rng, count, strength)


def _simulated_tracks(rng: np.random.Generator, count: int, strength: float) -> np.ndarray:
    """A particle leaves charge unevenly along its path, and that spreads the more, the deeper it was freed."""
    diffusion, typical_length = rng.uniform(0.15, 0.66), log_uniform(rng, 0.5, 7)
    on_grid, variety = rng.random() < 0.25, rng.uniform(0.4, 1.1)
    places, fluxes, widths = [], [], []
    for _ in range(count):
        steps = 1 + int(2 * typical_length * rng.exponential() + rng.choice([0, rng.uniform(30, 110)], p=(0.95, 0.05)))
        turns = rng.uniform(0, 7) + rng.choice([0, 0.3], p=(0.85, 0.15)) * rng.standard_normal(steps).cumsum()
        places.append(rng.uniform(0, SIDE, (2, 1)) + 0.5 * np.cumsum([np.sin(turns), np.cos(turns)], 1))
        fluxes.append(strength * np.exp(variety * rng.normal() + rng.uniform(0.1, 0.6) * rng.standard_normal(steps)))
        widths.append(diffusion * np.sqrt(np.linspace(rng.uniform(0.05, 1), rng.uniform(0.6, 1.3), steps)))
    if on_grid:  # charge that is collected in one pixel, and leaks into the next ones as it is read
        charge = np.zeros((SIDE, SIDE))
        np.add.at(charge, tuple(np.hstack(places).astype(int) % SIDE), np.hstack(fluxes))
        return ndimage.gaussian_filter(charge, rng.uniform(0.25, 0.42))
    charge = gaussians(np.hstack(places), np.hstack(fluxes), np.hstack(widths))
    if rng.random() < 0.3:  # a worn CCD leaves a trail behind each packet
        charge += rng.uniform(0, 0.06) * ndimage.convolve1d(charge, [0, 0, 0, 0, 1, 0.5, 0.3], 0)
    return charge


def random_spikes(rng: np.random.Generator, highest: float) -> np.ndarray:
    """Single pixels, with some pairs and blocks."""
    charge, highest = np.zeros((SIDE, SIDE)), log_uniform(rng, 20, max(highest, 40))
    for y, x in rng.integers(0, SIDE, (int(log_uniform(rng, 3, 250)), 2)):
        rows, columns = rng.choice([(1, 1), (1, 2), (2, 1), (2, 2), (3, 3)], p=(0.72, 0.08, 0.08, 0.07, 0.05))
        block = charge[y : y + rows, x : x + columns]
        unevenness = rng.choice([0, 0.7 if block.size < 3 else 0.15])
        block += log_uniform(rng, 5, highest) * np.exp(unevenness * rng.standard_normal(block.shape))
    return charge
