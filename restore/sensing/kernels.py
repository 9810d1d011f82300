"""The kernel of a blur, from an array or from words such as "gaussian:2". Light to import."""

import math
from typing import Any

import numpy as np

from restore.errors import RestoreError

_FORMS = {"gaussian": "gaussian:SIGMA", "disk": "disk:RADIUS", "motion": "motion:LENGTH,DEGREES"}
_LARGEST_SIDE = 255
_GAUSSIAN_REACH = 3.5  # deviations
_POINTS_A_PIXEL = 16  # of a motion's path


def is_spec(text: str) -> bool:
    """Whether the text names a kind of kernel, and not a file."""
    return text.partition(":")[0].strip().lower() in _FORMS


def blur_kernel(value: Any) -> np.ndarray:
    """A matrix that sums to 1. Its centre is the entry (rows // 2, columns // 2), as for `scipy.ndimage.convolve`."""
    try:
        kernel = np.atleast_2d(np.squeeze(_from_spec(value)) if np.ndim(value) > 2 else _from_spec(value))
        kernel = kernel.astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise error if isinstance(error, RestoreError) else RestoreError("a kernel must hold real numbers.") from None
    if kernel.ndim == 3 and kernel.shape[2] == 3 and not np.ptp(kernel, axis=2).any():  # grey, saved as RGB
        kernel = kernel[..., 0]
    if kernel.ndim != 2 or max(kernel.shape) > _LARGEST_SIDE:
        raise RestoreError(f"a kernel is one plane of at most {_LARGEST_SIDE} pixels a side, not {kernel.shape}.")
    if not (np.isfinite(kernel).all() and kernel.sum() > abs(kernel).sum() / 10):
        raise RestoreError("a blur's kernel must hold finite numbers that are mostly positive.")
    return kernel / kernel.sum()


def _from_spec(value: Any) -> np.ndarray:
    if not isinstance(value, str):
        return np.asarray(value)
    kind, _, rest = (part.strip().lower() for part in value.partition(":"))
    if kind not in _FORMS:
        raise RestoreError(f"the blur {value!r} is none of {', '.join(_FORMS.values())}.")
    try:
        size, *angle = map(float, rest.split(","))
    except ValueError:
        size, angle = math.nan, []
    reach = {"gaussian": _GAUSSIAN_REACH * size, "disk": size, "motion": size / 2}[kind]
    if not (size > 0 and len(angle) == (kind == "motion") and math.isfinite(reach + sum(angle))):
        raise RestoreError(f"the blur {value!r} must have the form {_FORMS[kind]}, with a size above 0.")
    if reach > _LARGEST_SIDE // 2:
        raise RestoreError(f"the blur {value!r} is more than {_LARGEST_SIDE} pixels wide.")
    offsets = np.arange(-math.ceil(reach), math.ceil(reach) + 1)
    if kind == "motion":
        return _path(offsets, size, math.radians(angle[0]))
    distance = np.hypot(*np.meshgrid(offsets, offsets))
    if kind == "disk":
        return (size + 0.5 - distance).clip(0, 1)  # the share of a pixel that the disk covers
    return np.exp(-0.5 * (distance / max(size, 1e-3)) ** 2)


def _path(offsets: np.ndarray, length: float, angle: float) -> np.ndarray:
    """A straight line, anticlockwise from the horizontal, whose end pixels' centres are `length` − 1 apart."""
    count = math.ceil(_POINTS_A_PIXEL * length)
    along = ((np.arange(count) + 0.5) / count - 0.5) * length
    down, across = (abs(offsets[:, None] - along * k) < 0.5 for k in (-math.sin(angle), math.cos(angle)))
    return down.astype(float) @ across.T
