"""Learn from a page how many impulses it has, which values they take, and how they fall on the channels."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.image.levels import WHITE
from restore.image.specks.network import Prediction

LEVELS = 256
LEAST_DENSITY, GREATEST_DENSITY = 1e-4, 0.8
_STRAY = 40.0  # grey levels from the scene, beyond which the network misses few impulses
_FLAT = 8.0  # grey levels; a stricter choice of places would prefer those that no impulse has hit


class Rates(NamedTuple):
    density: float
    values: np.ndarray
    """The share of the impulses at each of 256 levels."""
    together: float
    """The share of the impulses that hit a whole pixel."""
    grey: float
    """The share of those that leave it grey."""


def learn_rates(windows: np.ndarray, seen: Prediction, stated: float | None) -> Rates:
    """Count the strays of each value in windows (n, C, h, w), against the places where it would have been a stray."""
    level = ndimage.median_filter(seen.scene, 3, axes=(2, 3))
    unrest = ndimage.uniform_filter(ndimage.morphological_gradient(level, (1, 1, 3, 3)).max(1), (1, 5, 5))
    noisy = seen.place_odds[:, 0] > min(0, seen.place_odds.max() - 1)
    calm = noisy & (unrest <= max(np.median(unrest[noisy]), _FLAT))
    samples, level, odds = (np.moveaxis(part, 1, 0)[:, calm] for part in (windows, level, seen.odds))
    strays = (abs(samples - level) > _STRAY) & (odds > -3)
    hidden = np.cumsum(_histogram(level - _STRAY) - _histogram(level + _STRAY + 1, beyond=True))
    rates = _smooth_rates(_histogram(samples[strays]), np.maximum(level.size - hidden, 0))
    density = float(np.clip(rates.sum() if stated is None else stated, LEAST_DENSITY, GREATEST_DENSITY))
    return Rates(
        density, 0.98 * rates / rates.sum() + 0.02 / LEVELS, *_coincidence(samples, strays & (odds > 0), density)
    )


def to_levels(values: np.ndarray) -> np.ndarray:
    """The nearest of the 256 levels, for values from 0 to 255."""
    return (values + np.float32(0.5)).astype(np.uint8)


def _histogram(values: np.ndarray, *, beyond: bool = False) -> np.ndarray:
    """Counts by level. Values above white go to the last level, or nowhere if they are to stay `beyond` it."""
    levels = np.clip(values + np.float32(0.5), 0, WHITE + beyond).astype(np.uint16)
    return np.bincount(levels.ravel(), minlength=LEVELS + 1)[:LEVELS]


def _smooth_rates(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Impulses per sample at each level: an even rate, with the humps and the single levels that clearly exceed it."""
    telling = exposure > 0.15 * exposure.max()  # elsewhere the strays are the picture's own
    # Pepper hides in a dark picture and salt in a bright one, so each is taken to mirror the other there.
    counts, exposure = (np.where(telling, part, (part * telling)[::-1]) for part in (counts, exposure))
    bands = counts.reshape(16, -1).sum(1) + 0.5, exposure.reshape(16, -1).sum(1) + 2000  # a tiny page shows little
    exposed = bands[1] >= 0.5 * bands[1].max()
    rates = np.full(LEVELS, np.median((bands[0] / bands[1])[exposed]))
    for sigma, doubt in ((24, 10), (5, 30), (1.2, 60)):
        seen, expected = (
            ndimage.gaussian_filter1d(part, sigma) * 2.5 * sigma for part in (1.0 * counts, rates * exposure)
        )
        prior = doubt * expected / (expected + abs(seen - expected) / 4 + 1e-9) + 1
        rates = rates * (seen + prior) / (expected + prior)
    expected = rates * exposure
    alone = abs(counts - expected) > 4 * np.sqrt(expected) + 4
    return np.where(alone, (counts + 0.5) / (exposure + 1), rates)


def _coincidence(samples: np.ndarray, strays: np.ndarray, density: float) -> tuple[float, float]:
    if len(strays) != 3 or not strays.any():
        return 0.02, 0.0
    share, whole = strays.mean(), strays.all(0)
    beside = (strays & np.roll(strays, 1, 0)).mean() / share
    together = (beside - share) / max(min(share / density, 1) - share, 0.05)
    grey = np.count_nonzero(np.ptp(samples[:, whole], axis=0) == 0) / (np.count_nonzero(whole) + 1)
    # Where channels are hit apart, the few grey strays are the picture's own, such as the dot of an i.
    return float(np.clip(together, 0.02, 0.98)), 0.0 if together < 0.2 else min(grey, 0.98)


def rarity(samples: np.ndarray, rates: Rates) -> np.ndarray:
    """How much rarer each level is in the clean 8-bit picture than the levels around it, for each channel.

    Paper, ink and clipped highlights pile up on one level, and a stretched picture leaves levels empty.
    """
    table = np.empty((len(samples), LEVELS))
    for channel, out in zip(samples, table, strict=True):
        impulses = channel.size * rates.density * rates.values
        clean = np.maximum(_histogram(channel) - impulses, 0)
        around = ndimage.gaussian_filter1d(clean, 4, mode="constant")
        doubt = 0.25 * impulses + 3 * np.sqrt(impulses) + 0.05 * around + 10
        out[:] = (around + doubt) / (clean + doubt)
    return table
