"""Cosmic-ray tracks and gamma spots: bright marks of any shape that are sharper than the optics allow.

As in L.A.Cosmic, sharp outliers are the seeds. They are taken out, and their neighbours are judged again at a lower
threshold, until no more join.
"""

import numpy as np

from restore.image.sensor.interpolation import interpolate
from restore.image.sensor.residuals import Residuals
from restore.image.sensor.search import BESIDE, DEVIATIONS, Search
from restore.image.sensor.sharpness import skirts
from restore.image.sensor.windows import Sites, beside, chosen, gather, row_quantile, sites_of, square

_MARGIN = 1.5  # deviations added to a seed's skirt; its ground, the least of four samples, adds one more
_SPILL = 0.25
_SHORTEST = 5  # samples
_ROUNDS = 6


def find_tracks(search: Search) -> np.ndarray:
    residuals, limit = search.residuals, search.skirts.get(1, 0)
    found = search.found.copy()
    if not (limit and search.tracks):
        return found
    sites, local = residuals.outliers(search.deviations)
    margin = np.interp(search.deviations, (DEVIATIONS / 2, DEVIATIONS), (0, _MARGIN)) * local
    found[chosen(sites, skirts(residuals.plane, sites, margin, residuals.ceiling) < limit)] = True
    cleaned, joined = residuals.plane.copy(), sites_of(found & (residuals.excess > 0))
    threshold = BESIDE * max(search.deviations, DEVIATIONS)
    for _ in range(_ROUNDS):
        if not joined[0].size:
            break
        cleaned[joined] = np.nan
        cleaned[joined] = interpolate(cleaned, joined, residuals.noise)
        joined = _joining(residuals, cleaned, found, beside(joined, found), threshold, limit)
        found[joined] = True
    return found


def too_short(tracks: np.ndarray, found: np.ndarray) -> np.ndarray:
    """The samples of these tracks that have too few flagged ones near them to be called more than spikes."""
    sites, short = sites_of(tracks), np.zeros_like(tracks)
    short[sites] = np.count_nonzero(gather(found, sites, square(2), False), axis=1) < _SHORTEST - 1
    return short


def _joining(
    residuals: Residuals, cleaned: np.ndarray, found: np.ndarray, sites: Sites, threshold: float, limit: float
) -> Sites:
    """Those of the sites beside the flagged samples that belong to them."""
    unflagged = np.where(found, np.nan, residuals.plane)
    excess = cleaned[sites] - row_quantile(gather(unflagged, sites, square(2)))
    high = excess > threshold * residuals.deviation[sites]
    candidates, excess = chosen(sites, high), excess[high]
    values, local = cleaned[candidates], residuals.local_deviation(candidates)
    nearest, ground = (
        gather(unflagged, candidates, square(1)),
        row_quantile(gather(unflagged, candidates, square(3)), 0.25),
    )
    on_star = row_quantile(nearest) - ground > limit * (values - ground) + local
    sharp = (excess > residuals.reach(local, threshold)) & (skirts(cleaned, candidates) < limit)
    # Charge spills from a track: a small share of it, which stands above all that lies further out.
    track = gather(residuals.excess * found, candidates, square(1))
    unflagged[sites] = np.nan
    spilt = (excess < _SPILL * np.fmax.reduce(track, 1)) & (np.count_nonzero(track > 0, axis=1) > 1)
    spilt &= np.count_nonzero(gather(found, candidates, square(2), False), axis=1) > 2
    spilt &= values - np.fmax.reduce(gather(unflagged, candidates, square(1)), 1) > _MARGIN * local
    return chosen(candidates, (sharp & ~on_star) | spilt)
