"""The solvers' vector arithmetic as float32 kernels.

Each makes one pass without the GIL, and sums in an order that, unlike BLAS's, does not depend on a thread count.
"""

import numpy as np

from restore.compiled import kernel
from restore.solvers.results import Vector
from restore.solvers.vectors import Arithmetic, Weights

_CHUNK = 2048  # entries summed in single precision before they join a double-precision total


class CompiledArithmetic(Arithmetic):
    rounding = 1e-6

    def dot(self, a: Vector, b: Vector) -> float:
        return _dot(a, b)

    def moved(self, x: Vector, step: float, direction: Vector) -> Vector:
        out = np.empty_like(x)
        _move(x, np.float32(step), direction, out)
        return out

    def products(self, g: Vector, g_last: Vector, d: Vector) -> tuple[float, float, float, float]:
        return _products(g, g_last, d)

    def direction(self, weights: Weights, g: Vector, g_last: Vector, d: Vector) -> Vector:
        out = np.empty_like(g)
        _combine(np.array(weights, np.float32), g, g_last, d, out)
        return out


@kernel
def _dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for start in range(0, len(a), _CHUNK):
        part = np.float32(0)
        for k in range(np.uint64(start), np.uint64(min(start + _CHUNK, len(a)))):
            part += a[k] * b[k]
        total += float(part)
    return total


@kernel
def _products(g: Vector, g_last: Vector, d: Vector) -> tuple[float, float, float, float]:
    total_gd = total_gy = total_dy = total_yy = 0.0
    for start in range(0, len(g), _CHUNK):
        gd = gy = dy = yy = np.float32(0)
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
def _move(x: Vector, step: np.float32, direction: Vector, out: Vector) -> None:
    for k in range(len(x)):
        out[k] = x[k] + step * direction[k]


@kernel
def _combine(weights: Vector, g: Vector, g_last: Vector, d: Vector, out: Vector) -> None:
    of_gradient, of_direction, of_change = weights[0], weights[1], weights[2]
    for k in range(len(g)):
        out[k] = of_direction * d[k] - of_gradient * g[k] + of_change * (g[k] - g_last[k])
