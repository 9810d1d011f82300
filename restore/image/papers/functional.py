"""The papers' edge-preserving functional, with its gradient.

F(u) = 2 Σ φ(u_p − u_q) over the pairs of horizontal or vertical neighbours of which at least one is masked.
The potential φ(t) is √(t² + α), or Huber's: t² / 2α up to |t| = α, and |t| − α/2 beyond.
"""

import numpy as np
from numpy.typing import NDArray

from restore.compiled import F32, kernel
from restore.image.fill.filters import aligned_empty, aligned_zeros
from restore.presets import Potential
from restore.solvers.results import Vector
from restore.solvers.vectors import Arithmetic, Weights

Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]
Flags = NDArray[np.uint8]  # a mask as bytes, which the compiler can vectorise

_BAND = 2048  # samples worked on at a time, so that their fluxes stay in the fastest cache

_CHUNK = 2048  # entries summed in single precision before they join a double-precision total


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


class CompiledArithmetic(Arithmetic):
    rounding = 1e-6

    def dot(self, a: Vector, b: Vector) -> float:
        return _sums(a, b)[1]

    def dots(self, a: Vector, b: Vector) -> tuple[float, float]:
        return _sums(a, b)[:2]

    def squared_distance(self, a: Vector, b: Vector) -> float:
        return _sums(a, b)[2]

    def moved(self, x: Vector, step: float, direction: Vector) -> Vector:
        out = aligned_empty(len(x))
        _move(x, F32(step), direction, False, out)
        return out

    def beyond(self, x: Vector, x_last: Vector, share: float) -> Vector:
        out = aligned_empty(len(x))
        _move(x, F32(-share), x_last, True, out)
        return out

    def products(self, g: Vector, g_last: Vector, d: Vector) -> tuple[float, float, float, float]:
        return _products(g, g_last, d)

    def direction(self, weights: Weights, g: Vector, g_last: Vector, d: Vector) -> tuple[Vector, float]:
        out = aligned_empty(len(g))
        return out, _combine(np.array(weights, F32), g, g_last, d, out)


@kernel
def _sums(a: Vector, b: Vector) -> tuple[float, float, float]:
    """a·a, a·b and ‖a − b‖². Reading the vectors takes the time, so three cost what one does."""
    total_aa = total_ab = total_gap = 0.0
    for start in range(0, len(a), _CHUNK):
        aa = ab = gap = F32(0)
        for k in range(np.uint64(start), np.uint64(min(start + _CHUNK, len(a)))):
            aa += a[k] * a[k]
            ab += a[k] * b[k]
            gap += (a[k] - b[k]) * (a[k] - b[k])
        total_aa, total_ab, total_gap = total_aa + float(aa), total_ab + float(ab), total_gap + float(gap)
    return total_aa, total_ab, total_gap


@kernel
def _products(g: Vector, g_last: Vector, d: Vector) -> tuple[float, float, float, float]:
    total_gd = total_gy = total_dy = total_yy = 0.0
    for start in range(0, len(g), _CHUNK):
        gd = gy = dy = yy = F32(0)
        for k in range(np.uint64(start), np.uint64(min(start + _CHUNK, len(g)))):
            y = g[k] - g_last[k]
            gd += g[k] * d[k]
            gy += g[k] * y
            dy += d[k] * y
            yy += y * y
        total_gd += float(gd)
        total_gy += float(gy)
        total_dy += float(dy)
        total_yy += float(yy)
    return total_gd, total_gy, total_dy, total_yy


@kernel
def _move(x: Vector, step: float, other: Vector, is_point: bool, out: Vector) -> None:
    """Move along `other`, or towards it if it `is_point`."""
    for k in range(len(x)):
        out[k] = x[k] + step * (other[k] - x[k] if is_point else other[k])


@kernel
def _combine(weights: Vector, g: Vector, g_last: Vector, d: Vector, out: Vector) -> float:
    of_gradient, of_direction, of_change = weights[0], weights[1], weights[2]
    total = 0.0
    for start in range(0, len(g), _CHUNK):
        part = F32(0)
        for k in range(np.uint64(start), np.uint64(min(start + _CHUNK, len(g)))):
            out[k] = entry = of_direction * d[k] - of_gradient * g[k] + of_change * (g[k] - g_last[k])
            part += entry * entry
        total += float(part)
    return total
