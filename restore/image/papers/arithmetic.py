"""The solvers' vector arithmetic as float32 kernels.

Each makes one pass without the GIL, and sums in an order that, unlike BLAS's, does not depend on a thread count.
"""

import numpy as np

from restore.compiled import F32, kernel
from restore.image.fill.filters import aligned_empty
from restore.solvers.results import Vector
from restore.solvers.vectors import Arithmetic, Weights

_CHUNK = 2048  # entries summed in single precision before they join a double-precision total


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
