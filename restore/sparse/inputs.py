"""Check what a caller hands to sparse recovery, and say exactly what is wrong with it."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from restore.errors import RestoreError, choose
from restore.solvers.arguments import check_limits
from restore.sparse.methods import MAX_ITERATIONS, METHODS, TOLERANCE
from restore.sparse.operators import Dense, Operator, Sparse


@dataclass(frozen=True)
class Settings:
    """The options that `recover_signal` and `fill_gaps` share."""

    lam: float | None = None
    lam_ratio: float | None = None
    method: str = "auto"
    debias: bool = True
    nonnegative: bool = False
    plain: bool = False
    tol: float = TOLERANCE
    max_iter: int = MAX_ITERATIONS
    intercept: bool = False
    validate: bool = False  # λ was given as "auto"

    @classmethod
    def checked(cls, *, method: str, tol: float, max_iter: int | None, **others: Any) -> Self:
        max_iter = MAX_ITERATIONS if max_iter is None else max_iter
        check_limits(tol, max_iter)
        given = {name: others[name] for name in ("lam", "lam_ratio") if others[name] is not None}
        if len(given) > 1:
            raise RestoreError("lam and lam_ratio both set λ. Give one of them.")
        if isinstance(given.get("lam"), str) and given["lam"].strip().lower() == "auto":
            given, others = {}, others | {"lam": None, "validate": True}
        for name, value in given.items():
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise RestoreError(
                    f"{name} must be a finite number above 0, not {value!r}: without a penalty nothing favours a "
                    "sparse x. For a nearly exact fit, set lam_ratio to 1e-6."
                )
            others[name] = float(value)
        return cls(method=choose(method, METHODS, "method"), tol=tol, max_iter=int(max_iter), **others)

    @property
    def has_penalty(self) -> bool:
        return self.lam is not None or self.lam_ratio is not None

    @property
    def first_method(self) -> str:
        return "imhzcgp" if self.method == "auto" else self.method


def as_operator(A: Any) -> Operator:
    if hasattr(A, "matvec") and hasattr(A, "shape"):
        operator = Operator(A)
    else:
        A = A if hasattr(A, "tocsc") else as_numbers(A, "A")
        if len(A.shape) != 2:
            raise RestoreError(f"A must be a matrix, with a row for each measurement, but its shape is {A.shape}.")
        operator = Sparse(A) if hasattr(A, "tocsc") else Dense(A)
    if 0 in operator.shape:
        raise RestoreError(f"A is empty: its shape is {operator.shape}.")
    return operator


def as_numbers(values: Any, name: str) -> np.ndarray:
    """An array of any numeric type, without a copy where it is one already. Masked entries become NaN."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biufc":
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
        array = array.astype(float) if array.dtype.kind == "O" else array
    except (TypeError, ValueError):
        raise RestoreError(f"{name} must hold numbers only, in rows of equal length.") from None
    if array.dtype.kind not in "biufc":
        raise RestoreError(f"{name} must hold numbers, not values of the type {array.dtype}.")
    return array


def as_measurements(b: Any, shape: tuple[int, int]) -> np.ndarray:
    """A column for each problem. A single row is one problem, too."""
    b, (rows, columns) = as_numbers(b, "b"), shape
    if b.ndim > 2:
        raise RestoreError(f"b must be a vector, or a matrix with a column for each problem, not of shape {b.shape}.")
    require(np.isfinite(b), b, "b", "Leave out that measurement and its row of A.")
    b = b.reshape(-1, 1) if b.ndim < 2 or (len(b) == 1 and rows > 1) else b
    if len(b) != rows or b.size == 0:
        found = f"{len(b)} measurements" if b.shape[1] == 1 else f"{len(b)} rows and {b.shape[1]} columns"
        transposed = "A" if len(b) == columns else "b" if b.shape[1] == rows else None
        advice = f"Is {transposed} transposed?" if transposed else "Each measurement needs one row of A."
        raise RestoreError(f"A has {rows} rows and {columns} columns, but b has {found}. {advice}")
    return b.astype(complex if b.dtype.kind == "c" else float)


def as_sampled(sampled: Any, shape: tuple[int, ...], axis: int = 0) -> np.ndarray:
    """A mask of this shape, from a mask of it or of its rows or columns, or from a list of the rows along `axis`."""
    given = as_numbers(sampled, "sampled").real.squeeze()
    if (rows := listed_rows(given, shape[axis])) is not None:
        given = np.isin(np.arange(shape[axis]), rows)
    if given.ndim == 1 and len(given) in shape:
        along = axis if len(given) == shape[axis] else shape.index(len(given))
        given = given.reshape([-1 if each == along else 1 for each in range(len(shape))])
    elif given.shape != shape:
        raise RestoreError(f"the mask of what was sampled has the shape {given.shape}, but the data has {shape}.")
    return np.broadcast_to(np.nan_to_num(given) != 0, shape)


def listed_rows(given: np.ndarray, length: int | None) -> np.ndarray | None:
    """The rows that a list names, counting from 0; None if it is a mask."""
    if given.ndim != 1 or given.dtype == bool or (len(given) > 2 and len(np.unique(given[given != 0])) <= 1):
        return None
    bad = ~((given >= 0) & (given < (length or math.inf)) & (given == np.rint(given)))
    if bad.any():
        limit = f"from 0 to {length - 1}" if length else "from 0"
        raise RestoreError(f"the list of sampled rows holds {given[bad][0]:g}, but rows are whole numbers {limit}.")
    return given.astype(int)


def require(good: np.ndarray, values: np.ndarray, name: str, advice: str) -> None:
    """Refuse `values` unless they are `good` throughout, naming the first that is not."""
    if not good.all():
        position = np.unravel_index(good.argmin(), good.shape)
        raise _bad_entry(name, values[position], position, advice)


def check_entries(operator: Operator, b: np.ndarray, product: np.ndarray) -> None:
    """Refuse NaN and infinity in A. They show in `product`, Aᴴb, unless a BLAS skipped the rows where b is 0."""
    if np.isfinite(product).all() and (b.all() or np.isfinite(operator.adjoint(np.ones(len(b)))).all()):
        return
    advice = "Every entry must be a finite number."
    if isinstance(operator, Dense):
        require(np.isfinite(operator.source), operator.source, "A", advice)
    if isinstance(operator, Sparse):
        entries = operator.source.tocoo()
        for index in np.flatnonzero(~np.isfinite(entries.data))[:1]:
            raise _bad_entry("A", entries.data[index], (entries.row[index], entries.col[index]), advice)
    raise RestoreError("products with A give NaN or infinity. Check A, or scale it down if its entries are near 1e308.")


def _bad_entry(name: str, value: Any, position: tuple[Any, ...], advice: str) -> RestoreError:
    axes = ("row", "column") if len(position) == 2 else ("entry",)
    place = ", ".join(f"{axis} {index + 1}" for axis, index in zip(axes, position or (0,), strict=True))
    return RestoreError(
        f"{name} holds {'NaN' if np.isnan(value) else 'infinity'} at {place} (counting from 1). {advice}"
    )
