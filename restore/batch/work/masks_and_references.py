"""A mask or a reference, as its maker meant it, brought to the channels and the scale of its picture."""

import numpy as np

from restore.formats.picture import Picture
from restore.image.levels import Range, row_chunks

_OTHER_DEPTH = 3  # peaks further apart than this factor belong to different bit depths
_COMPARED_SAMPLES = 10_000


def marks_of(mask: Picture, channels: int) -> np.ndarray:
    """True where a mask file is not black. On a transparent layer, true at the strokes, even at black ones."""
    marks = mask.samples > 127 if mask.lossy else mask.samples != 0
    if mask.negated:  # ImageJ and tifffile save masks so that the marks show black
        marks = mask.samples < (mask.declared_range or (0, np.iinfo(mask.samples.dtype).max))[1]
    if mask.alpha is None:
        return marks
    if mask.format == "npy":  # an array's fourth channel is alpha only by convention
        return np.concatenate([marks, mask.alpha != 0], axis=3) if channels == 4 else marks
    painted = mask.alpha[..., :1] != 0
    if painted.all() or not painted.any():
        return marks
    return marks & painted if (marks & painted).any() else painted


def is_grey(samples: np.ndarray) -> bool:
    return all(np.array_equal(samples[..., 0], samples[..., channel]) for channel in range(1, samples.shape[3]))


def needs_scaling(clean: np.ndarray, source: Range, noisy: np.ndarray, target: Range) -> bool:
    """Whether a reference has another depth. A dark one only seems to, so scaling must also bring it closer."""
    if 1 / _OTHER_DEPTH < source.peak / target.peak < _OTHER_DEPTH:
        return False
    picks = np.random.default_rng(0).integers(clean.size, size=_COMPARED_SAMPLES)
    theirs, ours = (samples[np.unravel_index(picks, clean.shape)].astype(np.float64) for samples in (clean, noisy))
    sound = np.isfinite(theirs) & (ours > target.low) & (ours < target.high)
    if not sound.any():
        return clean.dtype != noisy.dtype
    theirs, ours = theirs[sound], ours[sound]
    return bool(np.median(abs(_mapped(theirs, source, target) - ours)) < np.median(abs(theirs - ours)))


def rescaled(samples: np.ndarray, source: Range, target: Range) -> np.ndarray:
    scaled = np.empty(samples.shape, np.float32)
    for band in row_chunks(samples):
        scaled[band] = _mapped(samples[band].astype(np.float64), source, target)
    return scaled


def _mapped(values: np.ndarray, source: Range, target: Range) -> np.ndarray:
    return (values - source.low) * (target.peak / source.peak) + target.low
