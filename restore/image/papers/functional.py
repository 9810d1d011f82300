"""The papers' edge-preserving functional, with its gradient.

F(u) = 2 Σ φ(u_p − u_q) over the pairs of horizontal or vertical neighbours of which at least one is masked.
The potential φ(t) is √(t² + α), or Huber's: t² / 2α up to |t| = α, and |t| − α/2 beyond.
"""

import numpy as np
from numpy.typing import NDArray

from restore.compiled import kernel
from restore.image.papers.presets import Potential

Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]
Flags = NDArray[np.uint8]  # a mask as bytes, which the compiler can vectorise


def value_and_gradient(
    values: Floats, mask: Mask, potential: Potential, alpha: float, gain: float = 1.0
) -> tuple[float, Floats]:
    """F and `gain` times its gradient, which is 0 off the mask. `values` is the plane, flattened like the gradient."""
    gradient = np.empty_like(values)
    fluxes = np.zeros((3, mask.shape[1] + 1), np.float32)
    huber = potential == "huber"
    plane, slopes = values.reshape(mask.shape), gradient.reshape(mask.shape)
    return _sweep(plane, mask.view(np.uint8), huber, np.float32(alpha), np.float32(2 * gain), fluxes, slopes), gradient


@kernel
def _edges(a: Floats, b: Floats, a_mask: Flags, b_mask: Flags, huber: bool, alpha: np.float32, flux: Floats) -> float:
    """Σ φ(b − a) over the pairs that touch the mask. `flux` receives φ′(b − a) for every pair."""
    total = zero = np.float32(0)
    if huber:
        inverse, half = np.float32(1) / alpha, np.float32(0.5)
        for j in range(len(b)):
            difference = b[j] - a[j]
            clipped = min(max(difference, -alpha), alpha)
            flux[j] = slope = clipped * inverse
            total += slope * (difference - half * clipped) if a_mask[j] | b_mask[j] else zero
    else:
        for j in range(len(b)):
            difference = b[j] - a[j]
            root = np.sqrt(difference * difference + alpha)
            flux[j] = difference / root
            total += root if a_mask[j] | b_mask[j] else zero
    return float(total)


@kernel
def _sweep(
    plane: Floats, mask: Flags, huber: bool, alpha: np.float32, factor: np.float32, fluxes: Floats, gradient: Floats
) -> float:
    """Go down the rows, visiting each edge once. Edges that would leave the plane carry no flux."""
    height, width = plane.shape
    across, above, below = fluxes[0], fluxes[1], fluxes[2]
    total, zero = 0.0, np.float32(0)
    for i in range(height):
        row, masked, out = plane[i], mask[i], gradient[i]
        total += _edges(row, row[1:], masked, masked[1:], huber, alpha, across[1:])
        if i + 1 < height:
            total += _edges(row, plane[i + 1], masked, mask[i + 1], huber, alpha, below)
        else:
            for j in range(width):
                below[j] = zero
        for j in range(width):
            slope = factor * ((across[j] - across[j + 1]) + (above[j] - below[j]))
            out[j] = slope if masked[j] else zero
        above, below = below, above
    return 2 * total
