"""The vector arithmetic that the loops need, and the inner products that direction rules are written in."""

from collections.abc import Callable
from typing import NamedTuple

from restore.solvers.results import Vector


class Products(NamedTuple):
    """Inner products of g, the new gradient or residual; d, the last direction; and y = g − g_last.

    Only the line-search loop fills in the last three fields.
    """

    gg: float
    gg_last: float
    dd: float
    gd: float
    gy: float
    dy: float
    yy: float
    step: float = 0.0  # the last move was step·d
    decrease: float = 0.0  # of the objective over that move
    unknowns: int = 1


class Weights(NamedTuple):
    """The next direction, as −gradient·g + direction·d + change·y."""

    gradient: float = 1.0
    direction: float = 0.0
    change: float = 0.0


Rule = Callable[[Products], Weights]


class Arithmetic:
    """NumPy's arithmetic on 1-D vectors. A subclass may put compiled kernels in its place.

    Every vector returned is new, so the loops keep earlier ones without copying.
    """

    rounding = 1e-12  # the relative error to allow for in an objective computed at this precision

    def dot(self, a: Vector, b: Vector) -> float:
        return float(a.dot(b))

    def moved(self, x: Vector, step: float, direction: Vector) -> Vector:
        """x + step·direction."""
        if step == 1.0:
            return x + direction
        return x - direction if step == -1.0 else x + step * direction

    def dots(self, a: Vector, b: Vector) -> tuple[float, float]:
        """a·a and a·b."""
        return self.dot(a, a), self.dot(a, b)

    def squared_distance(self, a: Vector, b: Vector) -> float:
        gap = a - b
        return self.dot(gap, gap)

    def beyond(self, x: Vector, x_last: Vector, share: float) -> Vector:
        return x + share * (x - x_last)

    def scaled(self, factor: float, x: Vector) -> Vector:
        return factor * x

    def products(self, g: Vector, g_last: Vector, d: Vector) -> tuple[float, float, float, float]:
        """g·d, g·y, d·y and y·y."""
        y = g - g_last
        return float(g.dot(d)), float(g.dot(y)), float(d.dot(y)), float(y.dot(y))

    def direction(self, weights: Weights, g: Vector, g_last: Vector, d: Vector) -> tuple[Vector, float]:
        """The next direction, and its squared length."""
        combined = weights.direction * d
        combined -= g if weights.gradient == 1.0 else weights.gradient * g
        if weights.change:
            combined += weights.change * (g - g_last)
        return combined, self.dot(combined, combined)


NUMPY = Arithmetic()
