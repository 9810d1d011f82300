"""The matrix A behind one interface: dense, sparse or matrix-free, and never copied whole to change its type."""

import math
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from restore.solvers.quadratic import LinearMap
from restore.sparse.linear import Linear

_BLOCK_ENTRIES = 1 << 16  # converted at a time, so that a block stays in the cache
_LARGEST_GRAM = 4096
_PROBES = 16


@dataclass(frozen=True)
class Columns:
    """Some columns of A, each divided by its entry of `norms`: a matrix B."""

    indices: np.ndarray
    norms: np.ndarray
    forward: LinearMap  # z -> Bz
    normal: LinearMap  # z -> BᴴBz
    gram: np.ndarray | None = None  # BᴴB, where that is the cheaper way to apply it
    store: np.ndarray | None = None  # for a dense A: Bᵀ, with spare rows below it


class Operator:
    """A matrix-free A, known by its products: anything with `shape`, `matvec` and `rmatvec`."""

    has_cheap_columns = False  # whether a product with a few columns costs less than one with all

    def __init__(self, source: Any) -> None:
        self.source = source
        self.shape = (int(source.shape[0]), int(source.shape[1]))
        self.is_complex = np.dtype(getattr(source, "dtype", None)).kind == "c"

    def forward(self, x: np.ndarray) -> np.ndarray:
        """Ax."""
        return self._by_parts(self._forward, x)

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        """Aᴴr."""
        return self._by_parts(self._adjoint, residual)

    def columns(self, indices: np.ndarray, gain: float, known: Columns | None = None) -> Columns:
        """These columns of gain·A. Those that `known` holds come first, in its order, and it is used up."""
        norms = self._column_norms[indices] * gain
        factors = gain / norms

        def forward(z: np.ndarray) -> np.ndarray:
            x = np.zeros(self.shape[1], z.dtype)
            x[indices] = z * factors
            return self.forward(x)

        return Columns(indices, norms, forward, lambda z: self.adjoint(forward(z))[indices] * factors)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return _in_double(self.source.matvec(x))

    def _adjoint(self, residual: np.ndarray) -> np.ndarray:
        return _in_double(self.source.rmatvec(residual))

    def _by_parts(self, product: LinearMap, vector: np.ndarray) -> np.ndarray:
        """A real A takes the two parts of a complex vector in turn: NumPy would make a complex copy of A."""
        if self.is_complex or vector.dtype.kind != "c":
            return product(vector)
        return product(vector.real.copy()) + 1j * product(vector.imag.copy())

    @cached_property
    def _column_norms(self) -> np.ndarray:
        """Estimated from random products, and taken as equal unless they differ by more than the estimates do."""
        rng, norms = np.random.default_rng(0), np.zeros(self.shape[1])
        for _ in range(_PROBES):
            norms = np.hypot(norms, np.abs(self.adjoint(rng.standard_normal(self.shape[0]))))
        norms /= math.sqrt(_PROBES)
        logs = np.log(norms[norms > 0])
        typical, sampling_variance = math.exp(logs.mean()), 1 / (2 * _PROBES)
        if logs.var() < 2 * sampling_variance and np.ptp(logs) < 3:
            return np.full(self.shape[1], typical)
        return np.where(norms > 0, norms, typical)


class Dense(Operator):
    """A NumPy array of any numeric type and memory order."""

    has_cheap_columns = True

    def columns(self, indices: np.ndarray, gain: float, known: Columns | None = None) -> Columns:
        if len(indices) > _LARGEST_GRAM:
            return super().columns(indices, gain)
        size = len(indices)
        store, gram, norms, old = self._carried_over(known, indices)
        rows, new = store[:size], store[old:size]
        self._gather(indices[old:], new)
        new *= gain
        norms[old:] = _nonzero(np.sqrt(np.vecdot(new, new).real))
        new *= 1 / norms[old:, None]
        gram[old:, old:] = new.conj() @ new.T
        gram[old:, :old] = new.conj() @ rows[:old].T
        gram[:old, old:] = gram[old:, :old].conj().T
        return Columns(indices, norms, Dense(rows.T).forward, _product_with(gram), gram, store)

    def _carried_over(
        self, known: Columns | None, indices: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """A store, Gram matrix and norms for `indices`, and how many of them are already filled in from `known`."""
        size, dtype = len(indices), complex if self.is_complex else float
        gram, norms, shape = (
            np.empty((size, size), dtype),
            np.empty(size),
            (min(4 * size, self.shape[1]), self.shape[0]),
        )
        if known is None or known.store is None or known.gram is None:
            return np.empty(shape, dtype), gram, norms, 0
        kept = np.flatnonzero(np.isin(known.indices, indices))
        old = len(kept)
        store = known.store if len(known.store) >= size else np.empty(shape, dtype)  # fresh pages cost more than a copy
        for row, source in enumerate(kept):
            store[row] = known.store[source]
        gram[:old, :old], norms[:old] = known.gram.take(kept, axis=0).take(kept, axis=1), known.norms[kept]
        return store, gram, norms, old

    def _gather(self, indices: np.ndarray, out: np.ndarray) -> None:
        if self.source.flags.c_contiguous:
            for block in _blocks(self.shape[0], len(indices)):
                out[:, block] = self.source[block].take(indices, axis=1).T
        else:
            for row, index in enumerate(indices):
                out[row] = self.source[:, index]

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return _dense_product(self.source, x)

    def _adjoint(self, residual: np.ndarray) -> np.ndarray:
        return _dense_product(self.source.T, residual.conj()).conj()


class Sparse(Operator):
    """A SciPy sparse matrix."""

    has_cheap_columns = True

    def __init__(self, source: Any) -> None:
        super().__init__(source)
        self.source = source.tocsc().astype(complex if self.is_complex else float, copy=False)

    def columns(self, indices: np.ndarray, gain: float, known: Columns | None = None) -> Columns:
        part = self.source[:, indices] * gain
        norms = _nonzero(np.sqrt(np.asarray(abs(part).power(2).sum(axis=0)).ravel()))
        part.data /= np.repeat(norms, np.diff(part.indptr))
        adjoint = part.conj().T
        if len(indices) <= min(_LARGEST_GRAM, max(512, 2 * math.sqrt(part.nnz))):
            gram = (adjoint @ part).toarray()
            return Columns(indices, norms, part.dot, _product_with(gram), gram)
        return Columns(indices, norms, part.dot, lambda z: adjoint @ (part @ z))

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.source @ x

    def _adjoint(self, residual: np.ndarray) -> np.ndarray:
        return (self.source.T @ residual.conj()).conj()


class Restricted(Operator):
    """PA, for the projection P that zeroes the rows which are not `kept` and, with `centre`, takes out their mean."""

    def __init__(self, whole: Operator, kept: np.ndarray, centre: bool) -> None:
        super().__init__(whole.source)
        self._whole, self._kept, self._centre = whole, kept, centre

    def project(self, measurements: np.ndarray) -> np.ndarray:
        """Apply P along the last axis."""
        if self._centre:
            measurements = measurements - measurements[..., self._kept].mean(axis=-1, keepdims=True)
        return measurements * self._kept

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.project(self._whole.forward(x))

    def _adjoint(self, residual: np.ndarray) -> np.ndarray:
        return self._whole.adjoint(self.project(residual))


class _RestrictedDense(Restricted, Dense):
    def _gather(self, indices: np.ndarray, out: np.ndarray) -> None:
        super()._gather(indices, out)
        out[:] = self.project(out)


def restrict(whole: Operator, kept: np.ndarray, *, centre: bool) -> Restricted:
    """Centring both A and b is the same as fitting an offset that is not penalised."""
    return (_RestrictedDense if isinstance(whole, Dense) else Restricted)(whole, kept, centre)


def from_linear(linear: Linear, is_complex: bool) -> Operator:
    shape, dtype = (*linear.target, *linear.source), complex if is_complex else float
    return Operator(SimpleNamespace(shape=shape, dtype=dtype, matvec=linear.forward, rmatvec=linear.adjoint))


def composed(after: Linear, operator: Operator, before: Linear | None = None, is_complex: bool = False) -> Operator:
    """after·A·before. That of a dense A is dense too, since the solvers are quickest with its columns at hand."""
    rows, columns = operator.shape
    if isinstance(operator, Dense):
        entries = operator.source
        if before is not None:
            entries = np.array([before.adjoint(_in_double(row).conj()).conj() for row in entries])
        return Dense(after.forward(entries))
    whole = after @ Linear((columns,), (rows,), operator.forward, operator.adjoint)
    return from_linear(whole if before is None else whole @ before, is_complex or operator.is_complex)


def _in_double(values: Any) -> np.ndarray:
    """A copy, since an operator may return its argument or a buffer that it reuses."""
    return np.array(values, complex if np.iscomplexobj(values) else float).ravel()


def _nonzero(norms: np.ndarray) -> np.ndarray:
    return np.where(norms > 0, norms, 1.0)


def _product_with(gram: np.ndarray) -> LinearMap:
    def product(z: np.ndarray) -> np.ndarray:
        if z.dtype.kind == "c" and gram.dtype.kind != "c":
            return gram @ z.real + 1j * (gram @ z.imag)
        return gram @ z

    return product


def _blocks(count: int, width: int) -> list[slice]:
    height = max(1, _BLOCK_ENTRIES // max(1, width))
    return [slice(start, start + height) for start in range(0, count, height)]


def _dense_product(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """In double precision. What BLAS cannot take as it lies is converted a block at a time."""
    double = complex if matrix.dtype.kind == "c" else float
    if matrix.dtype == double and matrix.flags.forc:
        return matrix @ vector
    rows, columns = matrix.shape
    if abs(matrix.strides[0]) >= abs(matrix.strides[1]):
        return np.concatenate([matrix[block].astype(double) @ vector for block in _blocks(rows, columns)])
    total = np.zeros(rows, double)
    for block in _blocks(columns, rows):
        total += matrix[:, block].astype(double) @ vector[block]
    return total
