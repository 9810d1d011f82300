"""Tests that tell impulses from what a clean picture can hold: texture, glints, stars, grain, dither and halftone."""

from typing import NamedTuple

import numpy as np

from restore.image.levels import WHITE
from restore.image.outliers.blocks import Compression
from restore.image.outliers.census import CELL, Census
from restore.image.outliers.gauge import Gauge
from restore.image.sensor.spikes import Relief, SpikeDetector

LEAST_RISE = 24.0
"""Grey levels of an 8-bit picture by which a sample must differ to count as evidence."""

_FEWEST_SPECKS = 8
_REGION = 32
_SIDES = ((0, 1), (1, 0), (0, -1), (-1, 0))
_SHORT_LAGS = ((0, 1), (1, 0))
_LONG_LAGS = ((1, 1), (1, -1), (0, 2), (2, 0), (2, 2), (0, 3), (3, 0), (3, 3), (4, 4), (0, 4), (4, 0), (0, 6), (6, 0))


class Specks(NamedTuple):
    """Single samples far from flat surroundings, which no lens can have drawn."""

    values: np.ndarray
    clustered: float
    """The share of such samples that are not single, but have a neighbour as far out."""
    scattered: bool
    """There are enough of them, and they lie as chance would put them."""


def find_specks(census: Census, gauge: Gauge, least_rise: float, *, smeared: bool) -> Specks:
    """Search the flatter half of a census taken with the quorum `MOST`. JPEG leaves fewer `smeared` specks single."""
    flat = census.calmest(census.roughness.max(0).ravel(), 0.5)
    reach = np.maximum(2.5 * flat.roughness, max(least_rise, 8 * gauge.step, 1e-30))
    heights = abs(flat.rise[..., 1:-1, 1:-1])
    channel, cell, y, x = np.nonzero(heights > reach)
    strays, y, x = len(cell), y + 1, x + 1
    level, rise = flat.level[channel, cell, y, x], flat.rise[channel, cell, y, x]
    skirt = np.max([(flat.samples[channel, cell, y + dy, x + dx] - level) / rise for dy, dx in _SIDES], 0)
    clustered = np.count_nonzero(skirt > 0.5) / (strays + 10)
    channel, cell, y, x, rise = (part[skirt < 0.12] for part in (channel, cell, y, x, rise))
    values = flat.samples[channel, cell, y, x]
    telling = len(values) if smeared or not least_rise else np.count_nonzero((values > 0) & (values < WHITE))
    if telling < _FEWEST_SPECKS or len(values) < (0.12 if smeared else 0.2) * strays:
        return Specks(values, clustered, False)
    counts = np.zeros(reach.shape[:2], int)
    np.add.at(counts, (channel, cell), 1)
    tail_of_grain = np.count_nonzero((heights > 0.7 * reach) & (reach > least_rise)) > 6 * strays
    scattered = (
        _like_chance(counts[reach[..., 0, 0] <= np.median(abs(rise))], 0.4 if smeared else 0.55)
        and not _lined_up(flat, channel, cell, y, x)
        and not tail_of_grain
        and not (gauge.palette and _from_the_palette(values, gauge))
    )
    return Specks(values, clustered, scattered)


def _like_chance(counts: np.ndarray, least_spread: float) -> bool:
    """Glints crowd into a few cells, and dither spreads more evenly than chance does."""
    mean = counts.mean()
    return bool(np.mean(counts > 0) > least_spread * -np.expm1(-mean) and counts.var() > 0.4 * mean)


def _lined_up(census: Census, channel: np.ndarray, cell: np.ndarray, y: np.ndarray, x: np.ndarray) -> bool:
    """Whether the specks keep to certain rows or columns, as the dots of a grid or a dotted rule do."""
    patch, top, left = census.corners[cell].T
    plane = (patch * len(census.samples) + channel) << 20
    for lines in (plane + top + y, plane + left + x):
        # Lines that pass through the same cells have the same chance, so compare each with its neighbour.
        used, counts = np.unique(lines, return_counts=True)
        beside = (counts[1:] * counts[:-1])[np.diff(used) == 1].sum()
        if (counts * (counts - 1)).sum() > 4 * beside + 30:
            return True
    return False


def _from_the_palette(values: np.ndarray, gauge: Gauge) -> bool:
    return len(np.unique(values)) < 5 or bool(np.mean((values >= gauge.low) & (values <= gauge.high)) > 0.5)


def is_ground_strewn(unanimous: Census, gauge: Gauge) -> bool:
    """Whether specks lie thick and evenly on flat ground of any shape, such as the paper between lines of print.

    The census must have been taken with the quorum `ALL`.
    """
    ground = unanimous.width < LEAST_RISE / gauge.gain
    reach = np.maximum(4 * unanimous.width, max(2 * LEAST_RISE / gauge.gain, 8 * gauge.step))
    specks = ground & (abs(unanimous.rise) > reach)
    exposure, counts = ground.sum((2, 3)), specks.sum((2, 3))
    if gauge.palette or counts.sum() < max(30, 0.0015 * exposure.sum()):
        return False
    expected = -np.expm1(-exposure * counts.sum() / exposure.sum())
    channel, cell, y, x = np.nonzero(specks)
    return bool(np.count_nonzero(counts) > 0.8 * expected.sum()) and not _lined_up(unanimous, channel, cell, y, x)


def has_level_tails(census: Census) -> bool:
    """Whether every value near black and white is about equally common among samples far from their neighbours.

    A texture's strays thin out towards the ends of the range. This needs no calm part, only a census with `MOST`.
    """
    rates = []
    for samples, level in ((census.samples, census.level), (WHITE - census.samples, WHITE - census.level)):
        far = samples[level + census.width / 2 < 155]
        counts = np.bincount(np.rint(far[far > 208.5]).astype(int) - 209, minlength=46)[:46]
        if counts.sum() < 100 or counts.std() > 0.3 * counts.mean() + 1.2 * np.sqrt(counts.mean()):
            return False
        rates += list(256 * counts.reshape(2, -1).mean(1) / len(far))
    return min(rates) > 0.005 and max(rates) < min(1.5 * min(rates), 0.4)


def are_blurred_impulses(patches: list[np.ndarray], compression: Compression) -> bool:
    """Whether nearly every part of a coarse JPEG's luma holds peaks and pits of the size that salt and pepper leave."""
    from restore.image.outliers.ringing import find_blurred  # loads SciPy

    counts: list[int] = []
    bright = 0
    for patch in patches:
        height, width = (min(length, 384) // _REGION * _REGION for length in patch.shape[1:])
        if height and width:
            hits, _, rise = find_blurred(patch[0, :height, :width], compression, 0.7)
            counts += list(hits.reshape(height // _REGION, _REGION, -1, _REGION).sum((1, 3)).ravel())
            bright += int((rise[hits] > 0).sum())
    if len(counts) < 48 or np.count_nonzero(counts) < 0.82 * len(counts):
        return False
    return bool(np.var(counts) < 3.2 * np.mean(counts) and 0.15 < bright / sum(counts) < 0.92)


def is_dense_noise(census: Census, gauge: Gauge, mottle: float | None = None) -> bool:
    """Whether even the calm cells hold strong white noise that spares some samples, as grain does not.

    In the luma of a colour JPEG the three channels' impulses blend and look more like grain. Then their
    strength tells, or the `mottle` that they leave in the chroma.
    Samples above white are left out.
    """
    calm = census.calm
    if gauge.palette or calm.samples.shape[-1] < CELL or len(calm) < 2:
        return False
    cells = calm.samples[:, :: 1 + len(calm) // 128]
    cells = np.where(cells > WHITE, np.nan, cells * np.float32(gauge.gain))
    short = np.array([_half_squared_steps(cells, lag) for lag in _SHORT_LAGS])
    deviation = np.sqrt(np.quantile(short.min(0), 0.15))
    if deviation < 12:
        return False
    long = np.array([_half_squared_steps(cells, lag).mean() for lag in _LONG_LAGS])
    sill, margin = np.median(long[5:]), 3 / np.sqrt(cells.size)
    near = short.mean(1) / sill
    white = 0.72 < near.min() <= near.max() < 1.1 + margin and abs(long / sill - 1).max() < 0.2 + margin
    spiky = np.sqrt(short.mean()) / (gauge.gain * max(calm.typical_width.mean(), 0.4 * gauge.step, 1e-30))  # grain: 2
    blends = mottle is not None and deviation > (20 if spiky > 2.25 else 34)
    if mottle is not None and mottle > 7 and spiky > 2.15:  # mottled chroma excuses some texture in the luma
        blends, white = True, 0.6 < near.min() <= near.max() < 1.1 + margin and abs(long / sill - 1).max() < 0.3
    if not (white and (spiky > 4.5 or (spiky > 2.7 and deviation > 24) or blends)):
        return False
    return not _lined_up(calm, *np.nonzero(abs(calm.rise[:1]) > 2 * LEAST_RISE / gauge.gain))


def _half_squared_steps(cells: np.ndarray, lag: tuple[int, int]) -> np.ndarray:
    """The variogram of each cell."""
    down, right, left = lag[0], max(lag[1], 0), max(-lag[1], 0)
    steps = cells[..., down:, right : CELL - left] - cells[..., : CELL - down, left : CELL - right]
    squares, known = np.square(steps, dtype=np.float64), np.isfinite(steps)
    return squares.sum((0, 2, 3), where=known) / (2 * known.sum((0, 2, 3)) + 1e-9)


def are_towers_spikes(reliefs: list[Relief], detector: SpikeDetector, gauge: Gauge) -> bool:
    """Whether something rises far above the whole picture, and most of that is spikes. A single one will do."""
    towers = spikes = 0
    for relief in reliefs:
        towering = relief.plane > gauge.high + np.maximum(gauge.span, 40 * relief.deviation)
        towering &= relief.deviation > 1.01 * max(detector.least_deviation, 1e-30)  # a drawing has no grain
        if towering.any():
            towers += int(towering.sum())
            spikes += int(detector.find(relief)[towering].sum())
    return spikes > 0.7 * towers
