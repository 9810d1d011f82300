"""The papers' edge-preserving functional, with its gradient.

F(u) = 2 Σ φ(u_p − u_q) over the pairs of horizontal or vertical neighbours of which at least one is masked.
The potential φ(t) is √(t² + α), or Huber's: t² / 2α up to |t| = α, and |t| − α/2 beyond.
"""

import numpy as np
from numpy.typing import NDArray

from restore.compiled import F32, kernel
from restore.image.fill.filters import aligned_empty, aligned_zeros
from restore.presets import Potential

Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]
Flags = NDArray[np.uint8]  # a mask as bytes, which the compiler can vectorise

_BAND = 2048  # samples worked on at a time, so that their fluxes stay in the fastest cache


class Functional:
    """Called with a flattened plane, gives F and `gain` times its gradient, which is 0 off the mask."""

    def __init__(self, mask: Mask, potential: Potential, alpha: float, gain: float = 1.0) -> None:
        self._flags = np.zeros((3, *mask.shape), np.uint8)  # masked; has a pair to the right; has one below
        self._flags[0], self._flags[1, :, :-1], self._flags[2, :-1] = (
            mask,
            mask[:, 1:] | mask[:, :-1],
            mask[1:] | mask[:-1],
        )
        self._width = mask.shape[1]
        self._constants = potential == "huber", F32(alpha), F32(2 * gain)

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        gradient, band = aligned_empty(len(values)), max(_BAND, self._width)
        across, down = aligned_zeros(band + 16), aligned_zeros(band + self._width)
        flags = self._flags.reshape(3, -1)
        return _sweep(values, flags, self._width, *self._constants, across, down, gradient), gradient


@kernel
def _edges(a: Floats, b: Floats, pairs: Flags, huber: bool, alpha: float, flux: Floats) -> float:
    """Σ φ(b − a) over the `pairs`. `flux` receives φ′(b − a) there, and 0 elsewhere."""
    total = zero = F32(0)
    if huber:
        inverse, half = F32(1) / alpha, F32(0.5)
        for j in range(len(b)):
            difference = b[j] - a[j]
            clipped = min(max(difference, -alpha), alpha)
            flux[j] = slope = clipped * (inverse if pairs[j] else zero)
            total += slope * (difference - half * clipped)
    else:
        for j in range(len(b)):
            difference, counts = b[j] - a[j], F32(1) if pairs[j] else zero
            root = np.sqrt(difference * difference + alpha)
            flux[j] = counts * difference / root
            total += counts * root
    for j in range(len(b), len(pairs)):  # beyond the plane
        flux[j] = zero
    return float(total)


@kernel
def _sweep(
    values: Floats,
    flags: Flags,
    width: int,
    huber: bool,
    alpha: float,
    factor: float,
    across: Floats,
    down: Floats,
    gradient: Floats,
) -> float:
    """Visit each pair once, band by band. `across` and `down` begin with the last fluxes of the band before."""
    band, total = len(down) - width, 0.0
    left, right, below = across[15:], across[16:], down[width:]
    for start in range(0, len(values), band):
        stop = start + band
        own, masked, out = values[start:stop], flags[0, start:stop], gradient[start:stop]
        total += _edges(own, values[start + 1 : stop + 1], flags[1, start:stop], huber, alpha, right)
        total += _edges(own, values[start + width : stop + width], flags[2, start:stop], huber, alpha, below)
        for j in range(len(out)):
            out[j] = (factor if masked[j] else F32(0)) * ((left[j] - right[j]) + (down[j] - below[j]))
        left[0], last_row = left[band], down[band:]
        for j in range(width):
            down[j] = last_row[j]
    return 2 * total
