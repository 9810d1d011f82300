"""Estimates for a frame's faulty samples. Frames are noisy, so a few neighbours serve as well as a costly fill."""

import numpy as np

from restore.image.sensor.noise_model import NoiseModel
from restore.image.sensor.windows import Sites, chosen, gather, row_quantile, square

_DIRECTIONS = np.array([[0, 1], [1, 0], [1, 1], [1, -1]])
_REACH = 4


def interpolate(plane: np.ndarray, sites: Sites, noise: NoiseModel, period: int = 1) -> np.ndarray:
    """Values for these NaN samples from the known ones of their colour, or NaN where none is within four steps.

    Each of four directions draws a straight line between the nearest known samples on either side. Short lines whose
    ends agree weigh most, so edges and spectral lines run on through the gap.
    """
    rows, steps = np.arange(len(sites[0])), np.arange(1, _REACH + 1)
    rays = np.array(
        [gather(plane, sites, way * period * d[:, None] * steps) for way in (1, -1) for d in _DIRECTIONS], np.float64
    )
    first = np.argmax(~np.isnan(rays), axis=2)
    ends = np.take_along_axis(rays, first[..., None], 2)[..., 0]
    (a, b), (to_a, to_b) = np.split(ends, 2), np.split(first + 1, 2)
    lines = (a * to_b + b * to_a) / (to_a + to_b)
    variance = noise.deviation(row_quantile(ends.T)) ** 2
    errors = (4 * variance + (a - b) ** 2) * ((to_a + to_b) ** 2 * (_DIRECTIONS**2).sum(1)[:, None])
    errors += np.finfo(float).tiny
    weights = np.nan_to_num(np.fmin.reduce(errors) / errors)
    total = weights.sum(0)
    values = np.nansum(weights * lines, 0) / np.where(total > 0, total, np.nan)
    one_sided = rows[total == 0]
    if one_sided.size:
        bounds = np.fmin.reduce(plane, None), np.fmax.reduce(plane, None)
        values[one_sided] = np.clip(_extrapolate(plane, chosen(sites, one_sided), period), *bounds)
    return values


def _extrapolate(plane: np.ndarray, sites: Sites, period: int) -> np.ndarray:
    """The height at each site of the plane that best fits the known samples around it."""
    offsets = square(_REACH - 1)
    around = gather(plane, sites, period * offsets).astype(np.float64)
    level = row_quantile(around)
    weights = ~np.isnan(around) / (offsets**2).sum(0) ** 2
    basis = np.vstack([np.ones(offsets.shape[1]), offsets])
    normal = np.einsum("sk,ik,jk->sij", weights, basis, basis) + 1e-3 * np.eye(3)  # samples in a row fix no plane
    moments = (weights * np.nan_to_num(around - level[:, None])) @ basis.T
    return level + np.linalg.solve(normal, moments[..., None])[:, 0, 0]
