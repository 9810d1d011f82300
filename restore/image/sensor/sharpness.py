"""How sharp a peak is.

A peak's *skirt* is the geometric mean of the two samples beside it, as a share of its height, along the axis where
that is least. A Gaussian of deviation σ has the skirt exp(−1/2σ²) wherever its centre falls: 0.5 at a full width of
two pixels. What never passed the optics has almost none. This is the contrast of the Laplacian with the fine
structure in van Dokkum's L.A.Cosmic (2001, doi:10.1086/323894), taken along one axis so that it holds for tracks.
"""

import numpy as np

from restore.image.sensor.windows import Sites, gather

WIDEST_SKIRT = 0.35  # of a fault; a star of 1.6 pixels' full width has it
SHARPEST_OPTICS = 0.1  # at or under this limit, tracks cannot be told from the scene
CAUTIOUS_SKIRT = 0.07  # only a spike of 20 deviations with nothing around it passes

HIDDEN = 30  # times its value, for a saturated sample: a star 1.6 pixels wide can rise so much in one step
_ALONG = np.array([[-3, -2, -1, 0, 1, 2, 3], [0] * 7])


def skirts(plane: np.ndarray, sites: Sites, margin: np.ndarray | float = 0.0, ceiling: float = np.inf) -> np.ndarray:
    """The skirt at each site, with `margin` added to either side. Infinite where the plane does not fall both ways.

    A side that is saturated, at the `ceiling`, may stand for far more light.
    """
    least = np.full(len(sites[0]), np.inf)
    for offsets in (_ALONG, _ALONG[::-1]):
        section = gather(plane, sites, offsets).astype(np.float64)
        hidden = np.where((section[:, [2, 4]] >= ceiling).any(1), HIDDEN, 1)
        # Measured from the lowest ground, a slope or an edge under the peak counts against it.
        ground = np.minimum(np.fmin(section[:, 0], section[:, 1]), np.fmin(section[:, 5], section[:, 6]))
        section = np.maximum(section - ground[:, None], 0)
        before, height, after = section[:, 2:5].T
        ends = np.maximum(np.fmin.reduce(section[:, :3], 1), np.fmin.reduce(section[:, 4:], 1))
        flank = np.maximum(before, after) - height  # of a higher peak
        before, after, ends = (np.maximum(side + margin, 0) for side in (before, after, ends))
        skirt = np.max([np.sqrt(before * after * hidden), ends, flank], 0)
        least = np.fmin(least, np.divide(skirt, height, out=np.full_like(least, np.inf), where=height > 0))
    return least
