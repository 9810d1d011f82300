"""Learn how salt and pepper came through a JPEG: how much there was, and what the colour coding made of it."""

from typing import Literal, NamedTuple

import numpy as np

from restore.image.levels import WHITE
from restore.image.specks.jpeg.jpeg_grid import YCC, Compression, colour_mottle, luma
from restore.image.specks.jpeg.ringing import unclipped
from restore.image.specks.network import Prediction
from restore.image.specks.random.noise_rate import GREATEST_DENSITY, LEAST_DENSITY, LEVELS, learn_rates

Kind = Literal["whole", "blended", "sharp"]
"""Impulses hit whole pixels; or single channels, which halved or coarse chroma then blends, or fine chroma keeps."""

GREY = WHITE / 2
_CELL = 16
_CALM_SHARE = 0.4


class Smear(NamedTuple):
    kind: Kind
    density: float
    values: np.ndarray
    """The share of the impulses at each of 256 levels, of the luma or, if they are sharp, of a channel."""


def learn_smear(windows: np.ndarray, seen: Prediction, compression: Compression, stated: float | None) -> Smear:
    """Study decoded windows (n, C, h, w) of one plane or three."""
    windows = np.stack([unclipped(window) for window in windows])
    lumas, scenes = (np.stack([luma(planes)[None] for planes in part]) for part in (windows, seen.scene))
    counted = learn_rates(lumas, Prediction(scenes, seen.odds.max(1, keepdims=True), seen.place_odds[:, :1]), None)
    unrest = _cells(scenes)[0].std((1, 2)) + WHITE * (_cells(seen.place_odds)[0].mean((1, 2)) < 0)
    cells = _cells(windows)[:, unrest <= np.quantile(unrest, _CALM_SHARE)]
    components = np.einsum("ac,cnyx->anyx", YCC, cells) if len(cells) == 3 else cells
    kind, deviation = _kind(components, compression.deviation), compression.deviation
    sources, weights = (components[:1], np.ones(1)) if kind == "whole" else (cells, YCC[0] ** 2)
    # Counting fails amid dense noise, and the variance takes texture for sparse noise.
    density = _density_from_variance(components[0], sources.mean((2, 3)), weights)
    at_each_end = min(np.mean(inset < 2 + 2.5 * deviation) for inset in (components[0], WHITE - components[0]))
    values = near_ends(deviation)
    if kind != "whole" and density < 0.1:
        density = min(density, max(1.5 * counted.density, 3 * (colour_mottle(np.concatenate(windows, 2)) / GREY) ** 2))
    if kind == "whole" and not (density > 0.25 and at_each_end > 0.3 * density):
        # Sparse salt and pepper loses height in a coarse JPEG, but many impulses in mid range were never extreme.
        learned = 0.95 if counted.density > 0.03 and counted.values[64:192].sum() > 0.35 else 0.2
        density, values = counted.density, (1 - learned) * values + learned * counted.values
    if kind == "sharp" and density < 0.05 and deviation > 6:  # lone impulses are too weak to survive a coarse table
        kind = "blended"
    density = float(np.clip(density if stated is None else stated, LEAST_DENSITY, GREATEST_DENSITY))
    return Smear(kind, density, near_ends(5 * deviation) if kind == "sharp" else values)


def _cells(windows: np.ndarray) -> np.ndarray:
    """As (channel, cell, row, column)."""
    side = min(_CELL, *windows.shape[2:])
    cells = np.lib.stride_tricks.sliding_window_view(windows, (side, side), (2, 3))[:, :, ::side, ::side]
    return cells.swapaxes(0, 1).reshape(windows.shape[1], -1, side, side)


def near_ends(deviation: float) -> np.ndarray:
    """The levels of salt and pepper under a rounding error of this size, of which the decoder clips up to half."""
    inset = np.minimum(np.arange(LEVELS), np.arange(LEVELS)[::-1])
    width = np.hypot(deviation, 0.5)
    shoulders = np.exp(-((inset / width) ** 2) / 2) * (inset > 0)
    clipped, anywhere = 0.5 * min(1, 4 / width), min(0.004 * deviation, 0.5)
    ends = clipped / 2 * (inset == 0) + (1 - clipped) * shoulders / shoulders.sum()
    return (1 - anywhere) * ends + anywhere / LEVELS


def _kind(components: np.ndarray, deviation: float) -> Kind:
    if len(components) == 1 or components.shape[-1] < _CELL:
        return "whole"
    level = components[0]
    squares = np.square(level - np.median(level, axis=(1, 2), keepdims=True))
    if squares[np.minimum(level, WHITE - level) < 4 + 2 * deviation].sum() > 0.7 * squares.sum():
        return "whole"  # only an impulse in all three channels takes the luma to black or white

    def chroma_share(cells: np.ndarray) -> float:
        energy = np.square(np.diff(np.diff(cells, axis=2), axis=3)).mean((1, 2, 3))
        return float(energy[1:].mean() / (energy[0] + 1e-9))

    if chroma_share(components.reshape(3, -1, _CELL // 4, 4, _CELL // 4, 4).mean((3, 5))) < 0.04:
        return "whole"
    return "sharp" if chroma_share(components) > 0.3 else "blended"


def _density_from_variance(level: np.ndarray, means: np.ndarray, weights: np.ndarray) -> float:
    """The density that explains the luma's noise, given the cells' `means` in the channels that add up to it."""
    variance, density = np.square(np.diff(level)).sum() / (2 * level[..., 1:].size + 1e-9), 0.0
    for _ in range(30):
        offsets = np.clip((means - GREY) / (1 - density), -GREY, GREY)
        density = min(GREATEST_DENSITY, variance / (weights @ (GREY**2 + (1 - density) * offsets**2).mean(1)))
    return float(density)
