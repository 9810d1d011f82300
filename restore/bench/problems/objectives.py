"""Smooth test functions, each returning its value and gradient.

The forms are the usual ones of the CUTE set and of Andrei's "An Unconstrained Optimization Test Functions
Collection" (2008), since the CGCG paper misprints many. Powers above two are products, which NumPy does faster.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

ValueAndGradient = tuple[float, np.ndarray]
Objective = Callable[[np.ndarray], ValueAndGradient]
Start = Callable[[int], np.ndarray]


@lru_cache(maxsize=2)
def indices(n: int) -> np.ndarray:
    """1, 2, ..., n."""
    values = np.arange(1.0, n + 1)
    values.flags.writeable = False
    return values


def repeating(*pattern: float) -> Start:
    return lambda n: np.tile(np.array(pattern, float), n)[:n]


def neighbours(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """xᵢ₋₁ and xᵢ₊₁, with zeros beyond the ends."""
    padded = np.concatenate(([0.0], x, [0.0]))
    return padded[:-2], padded[2:]


def _chained(*partials: np.ndarray) -> np.ndarray:
    """The gradient of a sum of terms in (xᵢ, xᵢ₊₁, ...), from the terms' derivatives by each argument."""
    terms = len(partials[0])
    gradient = np.zeros(terms + len(partials) - 1)
    for offset, partial in enumerate(partials):
        gradient[offset : offset + terms] += partial
    return gradient


def _blockwise(*partials: np.ndarray) -> np.ndarray:
    """The same for terms in blocks that do not overlap."""
    return np.column_stack(partials).ravel()


def cosine(x: np.ndarray) -> ValueAndGradient:
    angle = x[:-1] ** 2 - x[1:] / 2
    slope = -np.sin(angle)
    return np.cos(angle).sum(), _chained(2 * x[:-1] * slope, -slope / 2)


def sine(x: np.ndarray) -> ValueAndGradient:
    angle = x[:-1] ** 2 - x[1:] / 2
    slope = np.cos(angle)
    return np.sin(angle).sum(), _chained(2 * x[:-1] * slope, -slope / 2)


def dixmaan(x: np.ndarray, *, beta: float, gamma: float, power: int) -> ValueAndGradient:
    """Dixon and Maany's family, where always α = 1, δ = γ, k₂ = k₃ = 0 and k₁ = k₄ = `power`."""
    third = len(x) // 3
    weights = (indices(len(x)) / len(x)) ** power
    square = x * x
    inner = x[1:] + square[1:]
    near = x[:-1] * inner
    far = x[: 2 * third] * square[third:]
    coupling = gamma * weights[:third]
    value = 1 + weights @ square + beta * (near @ near) + gamma * (far @ far) + coupling @ (x[:third] * x[2 * third :])
    gradient = 2 * weights * x + 2 * beta * _chained(near * inner, near * x[:-1] * (1 + 2 * x[1:]))
    gradient[: 2 * third] += 2 * gamma * far * square[third:]
    gradient[third:] += 4 * gamma * far * x[: 2 * third] * x[third:]
    gradient[:third] += coupling * x[2 * third :]
    gradient[2 * third :] += coupling * x[:third]
    return value, gradient


def pinned_chain(x: np.ndarray) -> ValueAndGradient:
    """DIXON3DQ and BIGGSB1, which differ in their start."""
    links = np.diff(x, prepend=1.0, append=1.0)
    return float(links @ links), -2 * np.diff(links)


def dqdrtic(x: np.ndarray) -> ValueAndGradient:
    gradient = _chained(2 * x[:-2], 200 * x[1:-1], 200 * x[2:])
    return gradient @ x / 2, gradient


def edensch(x: np.ndarray) -> ValueAndGradient:
    left, right = x[:-1] - 2, x[1:]
    square, product = left * left, left * right
    value = 16 + square @ square + product @ product + (right + 1) @ (right + 1)
    return value, _chained(4 * square * left + 2 * product * right, 2 * product * left + 2 * (right + 1))


def eg2(x: np.ndarray) -> ValueAndGradient:
    angle = x[0] + x[:-1] ** 2 - 1
    slope = np.cos(angle)
    gradient = np.append(2 * x[:-1] * slope, x[-1] * np.cos(x[-1] ** 2))
    gradient[0] += slope.sum()
    return np.sin(angle).sum() + np.sin(x[-1] ** 2) / 2, gradient


def fletchcr(x: np.ndarray) -> ValueAndGradient:
    misfit = x[1:] - x[:-1] + 1 - x[:-1] ** 2
    return 100 * (misfit @ misfit), 200 * _chained(-misfit * (1 + 2 * x[:-1]), misfit)


def himmelbg(x: np.ndarray) -> ValueAndGradient:
    odd, even = x[::2], x[1::2]
    bowl, decay = 2 * odd**2 + 3 * even**2, np.exp(-odd - even)
    return bowl @ decay, _blockwise((4 * odd - bowl) * decay, (6 * even - bowl) * decay)


def liarwhd(x: np.ndarray) -> ValueAndGradient:
    misfit = x * x - x[0]
    gradient = 16 * misfit * x + 2 * (x - 1)
    gradient[0] -= 8 * misfit.sum()
    return 4 * (misfit @ misfit) + (x - 1) @ (x - 1), gradient


def penalty(x: np.ndarray) -> ValueAndGradient:
    offset, excess = x[:-1] - 1, x @ x - 0.25
    gradient = 4 * excess * x
    gradient[:-1] += 2 * offset
    return offset @ offset + excess**2, gradient


def quartc(x: np.ndarray) -> ValueAndGradient:
    square = (x - 1) ** 2
    return square @ square, 4 * square * (x - 1)


def tridia(x: np.ndarray) -> ValueAndGradient:
    misfit = 2 * x[1:] - x[:-1]
    weighted = indices(len(x))[1:] * misfit
    gradient = _chained(-2 * weighted, 4 * weighted)
    gradient[0] += 2 * (x[0] - 1)
    return (x[0] - 1) ** 2 + weighted @ misfit, gradient


def wood(x: np.ndarray) -> ValueAndGradient:
    a, b, c, d = x.reshape(-1, 4).T
    first, second, total, difference = b - a * a, d - c * c, b + d - 2, b - d
    terms = 100 * first**2 + (1 - a) ** 2 + 90 * second**2 + (1 - c) ** 2 + 10 * total**2 + 0.1 * difference**2
    return terms.sum(), _blockwise(
        -400 * first * a - 2 * (1 - a),
        200 * first + 20 * total + 0.2 * difference,
        -360 * second * c - 2 * (1 - c),
        180 * second + 20 * total - 0.2 * difference,
    )


def bdexp(x: np.ndarray) -> ValueAndGradient:
    pair, rate = x[:-2] + x[1:-1], x[2:]
    decay = np.exp(-rate * pair)
    by_pair = decay * (1 - rate * pair)
    return pair @ decay, _chained(by_pair, by_pair, -pair * pair * decay)


def fletcbv3(x: np.ndarray) -> ValueAndGradient:
    scale, stiffness = 1e-8, (len(x) + 1.0) ** 2
    links = np.diff(x, prepend=0.0, append=0.0)
    value = links @ links / 2 - (1 + 2 * stiffness) * x.sum() - stiffness * np.cos(x).sum()
    return scale * value, scale * (-np.diff(links) - (1 + 2 * stiffness) + stiffness * np.sin(x))


def nonscomp(x: np.ndarray) -> ValueAndGradient:
    misfit = x[1:] - x[:-1] ** 2
    gradient = _chained(-16 * misfit * x[:-1], 8 * misfit)
    gradient[0] += 2 * (x[0] - 1)
    return (x[0] - 1) ** 2 + 4 * (misfit @ misfit), gradient


def power(x: np.ndarray) -> ValueAndGradient:
    scaled = indices(len(x)) * x
    return scaled @ scaled, 2 * indices(len(x)) * scaled


def raydan1(x: np.ndarray) -> ValueAndGradient:
    weights, growth = indices(len(x)) / 10, np.exp(x)
    return weights @ (growth - x), weights * (growth - 1)


def _exponential_less_linear(x: np.ndarray, slopes: np.ndarray | float) -> ValueAndGradient:
    growth = np.exp(x)
    return (growth - slopes * x).sum(), growth - slopes


def raydan2(x: np.ndarray) -> ValueAndGradient:
    return _exponential_less_linear(x, 1.0)


def diagonal1(x: np.ndarray) -> ValueAndGradient:
    return _exponential_less_linear(x, indices(len(x)))


def diagonal2(x: np.ndarray) -> ValueAndGradient:
    return _exponential_less_linear(x, 1 / indices(len(x)))


def diagonal3(x: np.ndarray) -> ValueAndGradient:
    growth, weights = np.exp(x), indices(len(x))
    return growth.sum() - weights @ np.sin(x), growth - weights * np.cos(x)


def rosenbrock(x: np.ndarray) -> ValueAndGradient:
    odd = x[::2]
    misfit = x[1::2] - odd * odd
    value = 100 * (misfit @ misfit) + (1 - odd) @ (1 - odd)
    return value, _blockwise(-400 * misfit * odd - 2 * (1 - odd), 200 * misfit)


def broyden_tridiagonal(x: np.ndarray) -> ValueAndGradient:
    """Problem 30 of Moré, Garbow and Hillstrom."""
    previous, following = neighbours(x)
    misfit = (3 - 2 * x) * x - previous - 2 * following + 1
    return misfit @ misfit, 2 * _chained(-misfit, (3 - 4 * x) * misfit, -2 * misfit)[1:-1]
