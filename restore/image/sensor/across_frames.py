"""Zingers: sharp marks that one frame of a series has, and those before and after it have not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restore.image.fill.filters import square
from restore.image.sensor.channel import RING, Channel, scattered_sites
from restore.image.sensor.medians import row_quantile
from restore.image.sensor.noise_model import MAD_TO_DEVIATION, SAMPLES, NoiseModel, fit_noise

Window = tuple[slice, slice]

_BRIGHTEST = 0.998
_FLICKER = 0.1  # the share by which a true peak may outshine itself from frame to frame
_LINGERING = 0.1  # the most of its height that a fault may show in another frame; a passing reflection shows more
_RANGE = 4.0  # deviations; the range of four samples of noise is less 99 times in 100
_BESIDE = 0.6  # the share of the threshold that holds beside a zinger: noise passes it once in 6000 samples
_WIDEST_SKIRT = 0.35  # a star of 1.6 pixels' full width has it
_MARGIN = 1.5  # deviations of noise that could hide a skirt
_AXES = np.array([[0, -1], [0, 1], [-1, 0], [1, 0]])


class Neighbour(NamedTuple):
    """Another frame, with the factor and the offset that bring it to this one's brightness."""

    channel: Channel
    factor: float = 1.0
    offset: float = 0.0

    @classmethod
    def matched(cls, other: Channel, frame: Channel) -> "Neighbour":
        stride = max(1, int(np.sqrt(frame.samples.size / SAMPLES))) | 1  # odd, to meet every colour of a mosaic
        own, theirs = (channel[::stride, ::stride].ravel().astype(np.float64) for channel in (frame, other))
        known = ~np.isnan(own + theirs)
        if not known.any():
            return cls(other)
        low, their_low = np.median(own[known]), np.median(theirs[known])
        own, theirs = own[known] - low, theirs[known] - their_low
        # What is bright in both is neither a fault nor something that moved.
        shared = np.minimum(own, theirs)
        bright = (shared >= np.quantile(shared, _BRIGHTEST)) & (shared > 0)
        factor = np.median(own[bright] / theirs[bright]) if bright.any() else 1.0
        return cls(other, float(factor), float(low - factor * their_low))

    def values(self, window: Window) -> np.ndarray:
        return self.channel[window] * self.factor + self.offset

    def temporal_noise(self, frame: Channel, noise: NoiseModel) -> NoiseModel:
        """The frame's `noise`, unless most of that is a roughness of the scene, which this frame shows too."""
        sites, offsets = scattered_sites(frame.samples.size, SAMPLES), np.vstack([[0, 0], RING])
        theirs = self.channel.around(sites, offsets) * self.factor + self.offset
        values = theirs[:, :1] + (frame.around(sites, offsets) - theirs) / np.sqrt(2)
        values = values[~np.isnan(values).any(1)]
        temporal = fit_noise(values[:, 0], values[:, 1:])
        return replace(temporal, step=noise.step) if 0 < 2 * temporal.variance < noise.variance else noise


def find_zingers(
    plane: np.ndarray, others: np.ndarray, noise: NoiseModel, signs: tuple[int, ...], lowest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Their mask in a tile, and the tile with the other frames' median on it. `lowest` is in deviations."""
    from scipy import ndimage

    expected = row_quantile(others.reshape(len(others), -1).T).reshape(plane.shape)
    bounds = {1: np.fmax.reduce(others), -1: np.fmin.reduce(others)}
    deviation, found = noise.deviation(expected) * np.sqrt(1 + 1 / len(others)), np.zeros(plane.shape, bool)
    for sign in signs:
        if sign < 0 and len(others) == 1:  # a dark mark here may be a bright one there
            continue
        change, lead = sign * (plane - expected), sign * (plane - bounds[sign])
        possible = (change > _BESIDE * lowest * deviation) & (lead > _FLICKER * abs(expected - noise.level))
        sites = np.flatnonzero(possible & (bounds[1] - bounds[-1] < _RANGE * deviation + _LINGERING * change))
        heights = change.take(sites)
        scatter = MAD_TO_DEVIATION * row_quantile(abs(Channel(change).around(sites, square(3, centre=False))))
        local = np.fmax(deviation.take(sites), np.where(scatter == 0, noise.lone_event, scatter))
        seeds, likely = np.zeros((2, *plane.shape), bool)
        for mask, height in ((seeds, lowest), (likely, _BESIDE * lowest)):
            mask.put(sites, heights > (noise.reach(local, height) if sign > 0 else height * local))
        seeds.put(sites[_skirts(change, sites, _MARGIN * local) > _WIDEST_SKIRT * heights], False)
        found |= ndimage.binary_dilation(seeds, np.ones((3, 3)), 3, likely)
    sites = np.flatnonzero(found)
    shifts = row_quantile(Channel(plane - expected, found).around(sites, square(2, centre=False)))
    expected.put(sites, expected.take(sites) + np.nan_to_num(shifts))
    return found, np.where(found, expected, plane)


def _skirts(change: np.ndarray, sites: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """The geometric mean of the two samples beside each site, along the axis where that is least.

    For a star that moved or brightened, it is the same share of the height wherever the star's centre falls.
    """
    sides = np.fmax(Channel(change).around(sites, _AXES) + margin[:, None], margin[:, None])
    return np.sqrt(sides.reshape(-1, 2, 2).prod(2).min(1))
