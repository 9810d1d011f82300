"""Hot and dead pixels, alone or in small blocks: samples far from their level, ringed by samples that are not."""

import numpy as np

from restore.image.sensor.residuals import Residuals
from restore.image.sensor.search import Search
from restore.image.sensor.sharpness import CAUTIOUS_SKIRT, HIDDEN, SHARPEST_OPTICS
from restore.image.sensor.windows import chosen, gather, square

_NOISY_RIM = 1.5  # deviations: the highest of eight samples of noise, which could hide a skirt
_TOWERING = 3  # times the threshold
_SMALL = 4
_LARGEST = 9  # a 5×5 median follows anything much larger
_LEVEL_TOP = 0.5  # the lowest sample of a larger block has this share of the highest, which a star's has not


def find_hot_pixels(search: Search) -> np.ndarray:
    found = np.zeros(search.found.shape, bool)
    for sign, skirt in search.skirts.items():
        if skirt:
            residuals = search.residuals.facing(sign)
            found[_spikes(residuals, search.deviations, skirt)] = True
            if skirt > SHARPEST_OPTICS and not search.tracks:
                # At the usual threshold, a spike that touches sharp detail is of one piece with it.
                found[_spikes(residuals, _TOWERING * search.deviations, skirt)] = True
    return found


def _spikes(residuals: Residuals, deviations: float, skirt: float) -> tuple[np.ndarray, ...]:
    sites, local = residuals.outliers(deviations)
    if not sites[0].size:
        return sites
    from scipy import ndimage

    outliers = np.zeros(residuals.plane.shape, bool)
    outliers[sites] = True
    joined = outliers if residuals.period == 1 else ndimage.maximum_filter(outliers, residuals.period)
    labels, count = ndimage.label(joined, np.ones((3, 3)))
    group, heights = labels[sites] - 1, residuals.excess[sites]
    # In a mosaic, the ring is both the adjacent photosites and the nearest ones of the same colour.
    ring = np.hstack([square(1, stride) for stride in {1, residuals.period}])
    around = np.fmax.reduce(gather(np.where(outliers, 0, residuals.excess), sites, ring), 1)
    around = np.fmax(around, _NOISY_RIM * local)
    if residuals.sign < 0 or residuals.period == 1:
        # A gap between stars, or a star's rim, is far from its level too, but hardly beyond the samples beside it.
        nearest = gather(np.where(outliers, np.nan, residuals.plane), sites, square(1, residuals.period))
        lead = np.minimum(heights / 5, 3 * residuals.deviation[sites]) if residuals.sign > 0 else heights / 2
        around[residuals.plane[sites] - np.fmax.reduce(nearest, 1) < lead] = np.inf
    lowest, highest, rim = np.full(count, np.inf), np.zeros(count), np.zeros(count)
    np.minimum.at(lowest, group, heights)
    np.maximum.at(highest, group, heights)
    np.fmax.at(rim, group, around)
    size = np.bincount(group)
    small = (size <= _SMALL) | (size <= _LARGEST) & (lowest > _LEVEL_TOP * highest)
    if skirt < CAUTIOUS_SKIRT:  # the scene has stars of two or four pixels and no more
        small = size == 1
    # A star centred between pixels has a level top too, and half the skirt around it. No scene makes it exactly 0.
    is_dead = (np.bincount(group, residuals.plane[sites] != 0) == 0) & (residuals.sign < 0)
    limit = np.where((size == 1) | is_dead, skirt, skirt / 2)
    if residuals.sign > 0:  # a saturated one has less still
        limit[np.bincount(group, residuals.plane[sites] >= residuals.ceiling) > 2] /= HIDDEN**0.5
    return chosen(sites, (small & (rim < limit * lowest))[group])
