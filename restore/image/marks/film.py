"""Dirt on a film: marks that one frame has and its neighbours have not, once the scene's drift is taken out.

A pixel is suspect if it lies outside the range of those near its place in the other frames. That is the simplified
ranked-order detector of van Roosmalen (1999), "Restoration of archived film and video".
"""

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from restore.image.kinds import Patch, Region
from restore.image.marks.search import exposed, whole_marks, without_holes
from restore.image.pages import Page

_WIDEST = 24  # pixels
_AROUND = 2 * _WIDEST + 1  # the window in which brightness and misfit are judged; a mark covers under half of it
_STRIDE = 6  # at which that window is sampled
_CORE, _RIM = 5.0, 2.0  # times the frames' misfit around the mark
_LEAST_MISFIT = 2.0  # grey levels
_SHARPNESS = 10  # parts of a pixel to which the drift is found


def repair_dirt(region: Region) -> Patch:
    page, options = region.page.shared(exposed), region.options
    planes = page.planes(*region.window)
    others = np.array([_aligned(other, page, planes, region.window) for other in page.neighbours])
    expected, grey, their_grey = np.median(others, 0), planes.mean(0), others.mean(1)
    change = grey - expected.mean(0)
    misfit = np.maximum(1.5 * _local_median(abs(change)), _LEAST_MISFIT) / options.sensitivity
    found = np.zeros(grey.shape, bool)
    for sign in {"both": (1, -1), "bright": (1,), "dark": (-1,)}[options.polarity]:
        lead = sign * grey - ndimage.maximum_filter((sign * their_grey).max(0), 3)
        marks = whole_marks(lead > _CORE * misfit, (lead > 0) & (sign * change > _RIM * misfit))
        if len(others) == 1:  # a light mark here may be a dark one there; the dirt is what differs from its ground
            ground, labels = _local_median(grey), ndimage.label(marks, np.ones((3, 3)))[0]
            oddness = abs(grey - ground) - abs(their_grey[0] - ground)
            marks &= (np.bincount(labels.ravel(), oddness.ravel()) > 0)[labels]
        marks &= ~whole_marks(ndimage.minimum_filter(marks, _WIDEST + 1, mode="constant"), marks)
        found |= ndimage.binary_dilation(marks, np.ones((3, 3)), 2, marks | (sign * change > misfit))
    mask, values = np.repeat(without_holes(found)[None], len(planes), 0), region.samples.copy()
    values[mask] = page.scale.unscale(expected[mask].clip(planes.min(), planes.max()), values.dtype)
    return Patch({"dust": mask}, values)


def _aligned(other: Page, page: Page, planes: np.ndarray, window: tuple[slice, slice]) -> np.ndarray:
    """Another frame's window, moved onto this one's planes and brought to their brightness."""
    theirs = page.scale.scale(np.nan_to_num(np.moveaxis(other.samples[window], -1, 0))).clip(0, 255)
    taper = np.outer(*(np.hanning(length + 2)[1:-1] for length in planes.shape[1:]))
    own, moving = ((grey - grey.mean()) * taper for grey in (planes.mean(0), theirs.mean(0)))
    if own.any() and moving.any():
        drift = phase_cross_correlation(own, moving, upsample_factor=_SHARPNESS, normalization=None)[0]
        theirs = np.array([ndimage.shift(plane, drift, order=1, cval=np.nan) for plane in theirs])
        theirs = np.where(np.isnan(theirs), planes, theirs)  # what has left the frame says nothing against it
    return theirs + np.array([_local_median(gap) for gap in planes - theirs])


def _local_median(plane: np.ndarray) -> np.ndarray:
    coarse = ndimage.median_filter(plane[::_STRIDE, ::_STRIDE], _AROUND // _STRIDE | 1)
    return ndimage.map_coordinates(coarse, np.indices(plane.shape) / _STRIDE, order=1, mode="nearest")
