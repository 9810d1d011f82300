"""Linear operators on arrays of any shape, which compose: `selection(...) @ fourier(...) @ diagonal(...)`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, linalg

from restore.solvers.quadratic import LinearMap

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Linear:
    """A map from arrays of the shape `source` to arrays of the shape `target`. It leaves its argument alone."""

    source: Shape
    target: Shape
    forward: LinearMap
    adjoint: LinearMap

    def __matmul__(self, first: "Linear") -> "Linear":
        if first.target != self.source:
            raise ValueError(f"an operator on {self.source} cannot follow one that gives {first.target}")
        return Linear(
            first.source,
            self.target,
            lambda x: self.forward(first.forward(x)),
            lambda y: first.adjoint(self.adjoint(y)),
        )

    @property
    def H(self) -> "Linear":
        return Linear(self.target, self.source, self.adjoint, self.forward)


def diagonal(weights: np.ndarray) -> Linear:
    conjugate = weights.conj()
    return Linear(weights.shape, weights.shape, lambda x: weights * x, lambda y: conjugate * y)


def coils(maps: np.ndarray) -> Linear:
    """One picture as each of the (coils, H, W) sensitivities sees it."""
    conjugate = maps.conj()

    def adjoint(seen: np.ndarray) -> np.ndarray:
        total = conjugate[0] * seen[0]
        for weights, picture in zip(conjugate[1:], seen[1:], strict=True):  # each product stays in the cache
            total += weights * picture
        return total

    return Linear(maps.shape[1:], maps.shape, lambda x: maps * x, adjoint)


def selection(shape: Shape, index: Any) -> Linear:
    """x[index], for an index that takes no entry twice."""

    def adjoint(y: np.ndarray) -> np.ndarray:
        spread = np.zeros(shape, y.dtype)
        spread[index] = y
        return spread

    return Linear(shape, np.broadcast_to(False, shape)[index].shape, lambda x: x[index], adjoint)


def complement(vectors: Sequence[np.ndarray], shape: Shape) -> Linear:
    """The projection that takes these directions out of a vector."""
    basis = linalg.orth(np.column_stack(vectors)) if vectors else np.zeros((*shape, 0))

    def project(x: np.ndarray) -> np.ndarray:
        return x - basis @ (basis.conj().T @ x)

    return Linear(shape, shape, project, project)


def fourier(shape: Shape, axes: Sequence[int]) -> Linear:
    return Linear(
        shape, shape, lambda x: fft.fftn(x, axes=axes, norm="ortho"), lambda y: fft.ifftn(y, axes=axes, norm="ortho")
    )


def cosines(shape: Shape) -> Linear:
    """The orthonormal DCT along every axis."""
    return Linear(shape, shape, lambda x: fft.dctn(x, norm="ortho"), lambda y: fft.idctn(y, norm="ortho"))


def running_sum(length: int) -> Linear:
    """A signal from its first value and its steps."""
    return Linear((length,), (length,), np.cumsum, lambda y: np.cumsum(y[::-1])[::-1])


def convolution(shape: Shape, response: np.ndarray) -> Linear:
    """The circular convolution of real pictures with the kernel whose `rfft2` is `response`."""

    def times(factors: np.ndarray) -> LinearMap:
        return lambda x: fft.irfft2(factors * fft.rfft2(x), shape[-2:], overwrite_x=True)

    return Linear(shape, shape, times(response), times(response.conj()))


def blocks(shape: Shape, size: Shape) -> Linear:
    """The blocks of a picture, row by row, as the columns of a matrix."""
    down, across = shape[0] // size[0], shape[1] // size[1]
    target = (math.prod(size), down * across)
    return Linear(
        shape,
        target,
        lambda x: x.reshape(down, size[0], across, size[1]).transpose(1, 3, 0, 2).reshape(target),
        lambda y: y.reshape(*size, down, across).transpose(2, 0, 3, 1).reshape(shape),
    )


def matrix(entries: Any, columns: int) -> Linear:
    """A dense or sparse matrix, applied to so many columns at once."""
    rows, length = entries.shape
    return Linear((length, columns), (rows, columns), lambda x: entries @ x, lambda y: (entries.T @ y.conj()).conj())
