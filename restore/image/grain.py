"""Measure grain, and smooth it by shrinking the weak frequencies of small blocks."""

import numpy as np

from restore.image.fill.colour import mix
from restore.image.fill.filters import blur
from restore.image.fill.shrink import shrink

# Both gave the best PSNR on the training photographs under Gaussian grain.
_BLOCK_SIDES = (16, 16, 8, 8, 8, 4)
_THRESHOLD = 0.57  # of each pass, in deviations of the grain
_OPPONENTS = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)
_CALM_SHARE = 0.3
_VISIBLE = 5.0  # grey levels
_TEXTURE_GAIN = 1.5  # halving leaves white noise as it is, and about doubles the detail of a scene
_DITHER_VALUES = 32
_CELL = 16  # differences along the side of a cell
_NORMAL_MEDIAN = 0.6745  # of |x| for a standard normal x


def smooth_grain(planes: np.ndarray) -> np.ndarray:
    """Colour is smoothed as brightness and two differences, each as much as its own grain calls for."""
    axes = opponent_axes(len(planes))
    components = mix(axes, planes)
    thresholds = _THRESHOLD * np.array([grain_deviation(plane) for plane in components])
    return mix(axes.T, shrink_repeatedly(components, _BLOCK_SIDES, thresholds)) if thresholds.any() else planes


def opponent_axes(channels: int) -> np.ndarray:
    """Brightness and two differences of RGB, as orthonormal rows. Any other channels stay as they are."""
    return _OPPONENTS if channels == 3 else np.eye(channels, dtype=np.float32)


def shows_grain(plane: np.ndarray) -> bool:
    """Grain is as strong in the picture at half its size. Texture is stronger there, and dither has few values."""
    height, width = (length // 2 * 2 for length in plane.shape)
    halved = plane[:height, :width].reshape(height // 2, 2, width // 2, 2).sum((1, 3)) / 2
    deviation = grain_deviation(plane)
    is_white = deviation >= _VISIBLE and grain_deviation(halved) < _TEXTURE_GAIN * deviation
    return is_white and len(np.unique(plane[::3, ::3])) > _DITHER_VALUES


def grain_deviation(plane: np.ndarray) -> float:
    """Donoho and Johnstone's median of the diagonal detail (1994), in the calmer cells that are not blank."""
    detail = abs(np.diff(np.diff(plane, axis=0), axis=1)) / 2
    if not (side := min((_CELL, *detail.shape))):
        return 0.0
    cells = np.lib.stride_tricks.sliding_window_view(detail, (side, side))[::side, ::side]
    medians = np.median(cells, axis=(2, 3))
    if np.count_nonzero(medians) < medians.size / 2:
        return 0.0
    return float(np.quantile(medians[medians > 0], _CALM_SHARE) / _NORMAL_MEDIAN)


def shrink_repeatedly(planes: np.ndarray, sides: tuple[int, ...], thresholds: float | np.ndarray) -> np.ndarray:
    """One pass for each side of block, on shifted grids."""
    ground = blur(planes, float(sides[0]))  # the blocks' window would leak it, and leave a grid in bright areas
    detail = planes - ground
    for k, side in enumerate(sides):
        detail = shrink(detail, side, thresholds, (k * side // 6 % (side // 2),) * 2)
    return ground + detail
