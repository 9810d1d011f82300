"""Users' arrays as pages: every image is (pages, height, width, channels) inside."""

import numpy as np
from numpy.typing import ArrayLike

from restore.errors import RestoreError

_MOST_CHANNELS = 4


def checked_image(image: ArrayLike) -> np.ndarray:
    """The image as an array of real numbers with two to four axes."""
    array = np.asarray(image)
    if array.dtype.kind not in "biuf":
        raise RestoreError(f"an image must be an array of real numbers, not of {array.dtype}")
    if not 2 <= array.ndim <= 4 or array.size == 0:
        raise RestoreError(
            f"an image has the shape (H, W), (H, W, channels), (pages, H, W) or (pages, H, W, channels), "
            f"and at least one sample; this one is {array.shape}"
        )
    return array


def colour_pages(array: np.ndarray) -> np.ndarray:
    """A four-axis view without alpha, which is the last of 2 or 4 channels in a three-axis array."""
    pages = _four_axes(array)
    has_alpha = array.ndim == 3 and pages.shape[-1] in (2, 4)
    return pages[..., :-1] if has_alpha else pages


def reading_notice(array: np.ndarray) -> str | None:
    """How an array was read, if its last axis is too long to be colour and may be a frame's width instead."""
    if array.ndim < 4 or array.shape[-1] <= _MOST_CHANNELS:
        return None
    return (
        f"its four axes were read as pages, rows, columns and {array.shape[-1]} channels. "
        "If the last two axes are the frames, reshape it to three: (frames, rows, columns)."
    )


def mask_pages(mask: ArrayLike, image: np.ndarray) -> np.ndarray:
    """A boolean view of the mask in the shape of `colour_pages(image)`. One channel or page covers them all."""
    array = checked_image(mask)
    marked = array if array.dtype == bool else array != 0
    pages = colour_pages(marked) if marked.shape == image.shape else _four_axes(marked)
    shape = colour_pages(image).shape
    fits = pages.shape[1:3] == shape[1:3] and pages.shape[0] in (1, shape[0]) and pages.shape[3] in (1, shape[3])
    if not fits:
        raise RestoreError(f"the mask has the shape {array.shape}, but the image has {image.shape}")
    return np.broadcast_to(pages, shape)


def _four_axes(array: np.ndarray) -> np.ndarray:
    if array.ndim == 2:
        return array[None, :, :, None]
    if array.ndim == 3:
        return array[None] if array.shape[-1] <= _MOST_CHANNELS else array[..., None]
    return array
