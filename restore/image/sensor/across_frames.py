"""Zingers: marks that one frame of a stack has and those before and after it have not."""

import numpy as np

from restore.image.sensor.channel import Channel
from restore.image.sensor.noise_model import MAD_TO_DEVIATION
from restore.image.sensor.search import BESIDE, Search
from restore.image.sensor.sharpness import WIDEST_SKIRT, skirts
from restore.image.sensor.windows import Sites, beside, chosen, gather, row_quantile, sites_of, square

_SAMPLES = 1 << 14
_FLICKER = 0.1  # the share by which a true peak may outshine itself from frame to frame
_LINGERING = 0.1  # the most of its height that a fault may show in another frame; a passing reflection shows more
_RANGE = 4.0  # deviations; the range of four samples of noise is less 99 times in 100
_BRIGHTEST = 0.998
_ROUNDS = 3


def brightness_drift(frame: Channel, other: Channel) -> tuple[float, float]:
    """The factor and offset that bring another frame to this one's brightness."""
    stride = max(1, int(np.sqrt(frame.samples.size / _SAMPLES))) | 1  # odd, to meet every colour of a mosaic
    own, theirs = (channel[::stride, ::stride].ravel().astype(np.float64) for channel in (frame, other))
    known = ~np.isnan(own + theirs)
    if not known.any():
        return 1.0, 0.0
    low, their_low = np.median(own[known]), np.median(theirs[known])
    own, theirs = own[known] - low, theirs[known] - their_low
    # What is bright in both is neither a fault nor something that moved.
    shared = np.minimum(own, theirs)
    bright = (shared >= np.quantile(shared, _BRIGHTEST)) & (shared > 0)
    factor = np.median(own[bright] / theirs[bright]) if bright.any() else 1.0
    return float(factor), float(low - factor * their_low)


def _expected(others: np.ndarray) -> np.ndarray:
    """The median of the other frames, (frames, h, w)."""
    return row_quantile(others.reshape(len(others), -1).T).reshape(others.shape[1:])


def find_zingers(search: Search) -> np.ndarray:
    found = np.zeros(search.found.shape, bool)
    if search.others is None:
        return found
    plane, noise, expected = search.residuals.plane, search.residuals.noise, _expected(search.others)
    highest, lowest = np.fmax.reduce(search.others), np.fmin.reduce(search.others)
    deviation = noise.deviation(expected) * np.sqrt(1 + 1 / len(search.others))
    # With one other frame, a dark mark here may be a bright one there.
    for sign in [sign for sign in search.skirts if sign > 0 or len(search.others) > 1]:
        change, lead = sign * (plane - expected), sign * (plane - (highest if sign > 0 else lowest))
        possible = (change > BESIDE * search.deviations * deviation) & (lead > _FLICKER * abs(expected - noise.level))
        sites = sites_of(possible & (highest - lowest < _RANGE * deviation + _LINGERING * change))
        typical = MAD_TO_DEVIATION * row_quantile(abs(gather(change, sites, square(3))))
        local = np.fmax(deviation[sites], np.where(typical == 0, noise.lone_event, typical))
        clear, likely = (
            change[sites] > search.residuals.facing(sign).reach(local, share * search.deviations)
            for share in (1, BESIDE)
        )
        seeds = chosen(sites, clear & (skirts(change, sites, local) < WIDEST_SKIRT))
        found |= _grown(seeds, chosen(sites, likely), found.shape)
    return found


def from_other_frames(search: Search, sites: Sites) -> np.ndarray:
    """Their median, shifted as the sound samples around each site are."""
    assert search.others is not None
    expected = _expected(search.others)
    change = np.where(search.found, np.nan, search.residuals.plane - expected)
    return expected[sites] + np.nan_to_num(row_quantile(gather(change, sites, square(2))))


def _grown(seeds: Sites, likely: Sites, shape: tuple[int, ...]) -> np.ndarray:
    found, allowed = np.zeros((2, *shape), bool)
    found[seeds] = allowed[likely] = True
    for _ in range(_ROUNDS):
        near = beside(seeds, found)
        seeds = chosen(near, allowed[near])
        found[seeds] = True
    return found
