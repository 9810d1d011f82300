"""How close an image or a signal is to its clean original, computed in bands so that memory stays small.

Samples that are NaN or infinite in either image are left out.
"""

import math

import numpy as np

from restore.errors import RestoreError
from restore.image.levels import row_chunks
from restore.image.pages import colour_pages

_SSIM_WINDOW = 7


def mse(image: np.ndarray, clean: np.ndarray) -> float:
    """Mean squared error; NaN if no sample can be compared."""
    image, clean = _paired_pages(image, clean)
    total, count = 0.0, 0
    for index in row_chunks(image):
        with np.errstate(all="ignore"):
            error = abs(image[index].astype(np.result_type(image, float)) - clean[index])
            error = error[np.isfinite(error)]
            total, count = total + float(np.square(error).sum()), count + error.size
    return total / count if count else math.nan


def psnr(image: np.ndarray, clean: np.ndarray, peak: float | None = None) -> float:
    """Peak signal-to-noise ratio in dB; infinite for equal images. By default the peak is the largest of `clean`."""
    return decibels(mse(image, clean), largest_magnitude(clean) if peak is None else peak)


def decibels(error: float, peak: float) -> float:
    """The PSNR of this mean squared error."""
    if error == 0:
        return math.inf
    return 20 * math.log10(peak) - 10 * math.log10(error) if peak else math.nan


def largest_magnitude(values: np.ndarray) -> float:
    return float(np.nan_to_num(np.abs(values * 1.0)).max())


def ssim(image: np.ndarray, clean: np.ndarray, peak: float) -> float:
    """Mean structural similarity, with scikit-image's 7×7 window; NaN for an image smaller than that."""
    from skimage.metrics import structural_similarity

    image, clean = _paired_pages(image, clean)
    edge = _SSIM_WINDOW // 2
    total, count = 0.0, 0
    for page, rows in row_chunks(image):
        for channel in range(image.shape[-1]):
            band = page, slice(rows.start, rows.stop + 2 * edge), slice(None), channel
            ours, theirs = image[band].astype(np.float64), clean[band].astype(np.float64)
            if min(ours.shape) < _SSIM_WINDOW:
                continue
            holes = ~(np.isfinite(ours) & np.isfinite(theirs))
            ours[holes] = theirs[holes] = 0
            _, scores = structural_similarity(ours, theirs, win_size=_SSIM_WINDOW, data_range=peak, full=True)
            scores = scores[edge:-edge, edge:-edge][~holes[edge:-edge, edge:-edge]]
            total, count = total + float(scores.sum()), count + scores.size
    return total / count if count else math.nan


def _paired_pages(image: np.ndarray, clean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if image.shape != clean.shape:
        raise RestoreError(f"the reference has the shape {clean.shape}, but the image has {image.shape}")
    return colour_pages(np.atleast_2d(image)), colour_pages(np.atleast_2d(clean))
