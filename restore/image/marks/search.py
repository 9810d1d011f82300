"""Find marks with a small U-Net, which `training/marks/` makes, and fill them."""

from dataclasses import replace

import numpy as np

from restore.image.fill.filters import blur
from restore.image.findings import Findings, fill
from restore.image.kinds import Patch, Region
from restore.image.levels import WHITE, Range
from restore.image.network import WEIGHTS
from restore.image.pages import Page
from restore.image.specks.network import as_pictures, odds_shift, session

LIGHT, DARK, SPIKE = 0, 1, slice(2, 5)
"""The network's outputs: the log-odds of light dust, of dark dust, and of a spike in each channel."""

_GRID = 8  # the network halves a picture three times
_GAMMA = 2.2
_HEADROOM = 8  # times the median: the white of a picture that is stored as linear light
_LARGEST_HOLE = 100  # pixels
_CORE, _RIM = 1.6, -0.5  # log-odds: a mark needs one sample above the first, and takes in those above the second
_SURE = 2.0  # a spike needs these
_RARER_SIGN = 2.0  # log-odds less for the sign that has less dust, since a scan's is mostly light or mostly dark
_CALM, _DETAIL = 2.5, 2.0  # the log-odds gained on calm ground, and the grey levels of detail that cost one
_BUSIEST = 12.0  # grey levels; so that a mark does not count as detail itself
_SPOT_RADII = (2, 4, 6)  # of the ring around a hot photosite: as demosaiced, and enlarged or smeared
_SPOT_CONTRAST = 20  # grey levels by which its colour exceeds the ring's, beyond the ring's own range
_SPOT_RIM = 0.15  # of its height; bilinear demosaicing gives the corners a quarter
_SHARED = 0.2  # of its height, in a second channel


def exposed(page: Page) -> Page:
    """A deep page whose range is mostly empty holds linear light, as a render does. It gets a white of its own."""
    if page.samples.itemsize == 1:
        return page
    sample = np.concatenate([page.samples[window][::5, ::5].ravel() for window in page.windows()]).astype(float)
    low, sample = page.range.low, sample[np.isfinite(sample) & (sample > page.range.low)]
    white = (np.quantile(sample - low, (0.5, 0.9)) * (_HEADROOM, _HEADROOM / 4)).max() if sample.size else np.inf
    return replace(page, stretch=Range(low, low + white)) if white < page.range.peak / 2 else page


def developed(page: Page, window: tuple[slice, slice]) -> np.ndarray:
    """A part of the page as a screen would show it: (C, h, w) on the 0-255 scale."""
    page = page.shared(exposed)
    planes = page.planes(*window)
    return WHITE * (planes / WHITE) ** (1 / _GAMMA) if page.stretch else planes


def mark_odds(pictures: np.ndarray) -> np.ndarray:
    """The network's outputs, as (n, 5, h, w), for (n, C, h, w) pictures of one plane or three."""
    count, _, height, width = pictures.shape
    padded = np.pad(pictures / np.float32(WHITE), ((0, 0), (0, 0), (0, -height % _GRID), (0, -width % _GRID)), "edge")
    inputs = np.ascontiguousarray(np.broadcast_to(padded, (count, 3, *padded.shape[2:])), np.float32)
    return session(WEIGHTS / "marks.onnx").run(None, {"picture": inputs})[0][..., :height, :width]


def whole_marks(cores: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """The connected parts of the (h, w) mask `extent` that hold a core."""
    from scipy import ndimage

    labels, count = ndimage.label(extent, np.ones((3, 3)))
    kept = np.zeros(count + 1, bool)
    kept[labels[cores & extent]] = True
    return kept[labels]


def without_holes(found: np.ndarray) -> np.ndarray:
    """What a grain encloses is part of it. The loop of a hair is too large for that."""
    from scipy import ndimage

    gaps = ndimage.label(~found)[0]
    return found | (np.bincount(gaps.ravel()) <= _LARGEST_HOLE)[gaps]


def repair_dust(region: Region) -> Patch:
    """Dust covers all channels alike."""
    odds = _odds(developed(region.page, region.window), region.options.sensitivity).max(0)
    sides = {"both": (LIGHT, DARK), "bright": (LIGHT,), "dark": (DARK,)}[region.options.polarity]
    if len(sides) > 1:
        sure = np.maximum(odds[:2] - odds_shift(region.options.sensitivity) - _SURE, 0)
        odds[np.argmin(sure.sum((1, 2)))] -= _RARER_SIGN
    found = np.logical_or.reduce([whole_marks(odds[side] > _CORE, odds[side] > _RIM) for side in sides])
    mask = np.repeat(without_holes(found)[None], len(region.samples), 0)
    return fill(region, "dust", Findings(mask), region.page.shared(exposed))


def repair_spikes(region: Region) -> Patch:
    """A spike goes in all channels, unless it plainly shows in one alone."""
    sensitivity, planes = region.options.sensitivity, developed(region.page, region.window)
    mask = np.array([whole_marks(own > _SURE, own > _RIM) for own in _odds(planes, sensitivity)[:, SPIKE].max(1)])
    if len(planes) == 3:
        spots, is_pure = coloured_spots(planes, sensitivity)
        marks = mask[0] | spots.any(0)
        mask = np.where(is_pure, spots, marks)
    return fill(region, "spikes", Findings(mask), region.page.shared(exposed))


def _odds(planes: np.ndarray, sensitivity: float) -> np.ndarray:
    """The network's, raised on calm ground and lowered amid detail, where a needless repair costs more."""
    grey = planes.mean(0)
    detail = blur(np.minimum(abs(blur(grey, 1.5) - blur(grey, 4)), _BUSIEST), 8)  # too coarse to be grain
    return mark_odds(as_pictures(planes)) + odds_shift(sensitivity) + _CALM - detail / _DETAIL


def coloured_spots(planes: np.ndarray, sensitivity: float) -> tuple[np.ndarray, np.ndarray]:
    """The mask of hot photosites in RGB planes: small spots at which one colour rises far above the other two.

    A lens and a scene hardly make such a spot, since their colour varies more slowly than their brightness.
    The second mask covers the spots that leave the other colours as they were.
    """
    from scipy import ndimage

    colours, mask = 1.5 * (planes - planes.mean(0)), np.zeros(planes.shape, bool)
    pure_cores = np.zeros(planes.shape[1:], bool)
    for radius in _SPOT_RADII:
        size = (1, 2 * radius + 1, 2 * radius + 1)
        highest, lowest = _on_ring(colours, radius), -_on_ring(-colours, radius)
        cores = (colours - highest) * sensitivity > highest - lowest + _SPOT_CONTRAST
        cores &= planes > _on_ring(planes, radius)
        if cores.any():
            rises = planes - ndimage.grey_opening(planes, size)
            peaks = ndimage.maximum_filter(np.where(cores, colours - (highest + lowest) / 2, 0), size, mode="constant")
            mask |= (peaks > 0) & (colours - ndimage.grey_opening(colours, size) > _SPOT_RIM * peaks)
            pure_cores |= cores.any(0) & (np.sort(rises, 0)[1] < _SHARED * rises.max(0)) & (radius == _SPOT_RADII[0])
    return mask, ndimage.maximum_filter(pure_cores, 2 * _SPOT_RADII[0] + 1)


def _on_ring(planes: np.ndarray, radius: int) -> np.ndarray:
    """The highest sample on the square ring at this distance."""
    from scipy import ndimage

    padded, far = np.pad(planes, ((0, 0), (radius, radius), (radius, radius)), "reflect"), 2 * radius
    rows = ndimage.maximum_filter1d(padded, far + 1, 2)[..., radius:-radius]
    columns = ndimage.maximum_filter1d(padded, far + 1, 1)[:, radius:-radius]
    return np.maximum.reduce([rows[:, :-far], rows[:, far:], columns[..., :-far], columns[..., far:]])
