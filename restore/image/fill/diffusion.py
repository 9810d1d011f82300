"""The operator L = −div(D∇·), for a diffusion tensor D that is weak across the picture's edges and strong along them.

L is stored as the weights of a graph on the samples, with a margin, so that applying it is one vectorised loop.
"""

import numpy as np

from restore.compiled import F32, inlined, kernel
from restore.image.fill.filters import blur

_EDGE_CONTRAST = 3.0  # grey levels per pixel at which a slope begins to count as an edge
_ALONG_SENSITIVITY = 0.4


def with_margin(planes: np.ndarray) -> np.ndarray:
    """The planes inside a border of zeros."""
    count, height, width = planes.shape
    padded = np.zeros((count, height + 4, width + 2), planes.dtype)
    without_margin(padded)[:] = planes
    return padded


def without_margin(padded: np.ndarray) -> np.ndarray:
    return padded[:, 2:-2, 1:-1]


def edge_weights(planes: np.ndarray, reach: float) -> np.ndarray:
    """The weights of each sample's edges to the east, south-west, south and south-east, with the margin.

    Edge directions are averaged over `reach` pixels and over the channels.
    """
    count, height, width = planes.shape
    structure = np.zeros((3, height, width), F32)
    _add_gradient_products(np.ascontiguousarray(planes), np.empty(width + 2, F32), structure)
    tensor = blur(structure, reach)
    _to_diffusion(tensor.reshape(3, -1), F32(1 / (count * _EDGE_CONTRAST**2)))
    weights = np.zeros((4, height + 4, width + 2), F32)
    tensor[1, [0, -1]] = tensor[1, :, [0, -1]] = 0  # the border lacks those gradients
    _to_edges(tensor, weights)
    return weights


@kernel
def _add_gradient_products(planes: np.ndarray, line: np.ndarray, structure: np.ndarray) -> None:
    count, height, width = planes.shape
    middle, right = line[1:], line[2:]
    for i in range(height):
        xx, xy, yy = structure[0, i], structure[1, i], structure[2, i]
        for c in range(count):
            above, row, below = planes[c, max(i - 1, 0)], planes[c, i], planes[c, min(i + 1, height - 1)]
            for j in range(width):
                middle[j] = row[j]
            line[0], line[width + 1] = row[0], row[width - 1]
            for j in range(width):
                gx, gy = F32(0.5) * (right[j] - line[j]), F32(0.5) * (below[j] - above[j])
                xx[j] += gx * gx
                xy[j] += gx * gy
                yy[j] += gy * gy


@inlined
def _diffusivity(contrast: float) -> float:
    """(1 + contrast) to the power −3/4."""
    root = np.sqrt(F32(1) + contrast)
    return F32(1) / (root * np.sqrt(root))


@kernel
def _to_diffusion(tensor: np.ndarray, scale: float) -> None:
    """Replace the structure tensor's entries (xx, xy, yy) by those of D."""
    xx, xy, yy = tensor[0], tensor[1], tensor[2]
    for k in range(len(xx)):
        a, b, c = scale * xx[k], scale * xy[k], scale * yy[k]
        gap = np.sqrt((a - c) * (a - c) + F32(4) * b * b + F32(1e-12))
        across = _diffusivity(F32(0.5) * (a + c + gap))
        along = _diffusivity(F32(_ALONG_SENSITIVITY / 2) * max(a + c - gap, F32(0)))
        mean, tilt = F32(0.5) * (across + along), F32(0.5) * (across - along) / gap
        xx[k], xy[k], yy[k] = mean + tilt * (a - c), tilt * F32(2) * b, mean - tilt * (a - c)


@kernel
def _to_edges(tensor: np.ndarray, weights: np.ndarray) -> None:
    """Discretise ∇uᵀD∇u as the mean over the four one-sided gradients, which keeps L semi-definite."""
    _, height, width = tensor.shape
    xx, xy, yy = tensor[0], tensor[1], tensor[2]
    for i in range(height):
        east, row, after = weights[0, i + 2, 1:], xx[i], xx[i, 1:]
        for j in range(width - 1):
            east[j] = F32(0.5) * (row[j] + after[j])
    for i in range(height - 1):
        south, row, below = weights[2, i + 2, 1:], yy[i], yy[i + 1]
        for j in range(width):
            south[j] = F32(0.5) * (row[j] + below[j])
        south_west, south_east = weights[1, i + 2, 2:], weights[3, i + 2, 1:]
        row, after, below, below_after = xy[i], xy[i, 1:], xy[i + 1], xy[i + 1, 1:]
        for j in range(width - 1):
            south_west[j] = F32(-0.25) * (row[j] + below_after[j])
            south_east[j] = F32(0.25) * (after[j] + below[j])
