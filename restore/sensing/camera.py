"""Recover a picture from a single-pixel camera's coded measurements of the whole of it, or of each of its blocks."""

import math
from typing import Any

import numpy as np

from restore.errors import RestoreError
from restore.sensing.loop import METHOD, Loop, Problem, Schedule
from restore.solvers.quadratic import LeastSquares, LinearMap, Mapped, conjugate_gradients
from restore.sparse import linear
from restore.sparse.linear import Linear
from restore.sparse.methods import picture_shape
from restore.sparse.operators import Dense, Operator, Sparse
from restore.sparse.outliers import gross, robust_notice
from restore.sparse.result import Recovery

# These gave the best PSNR for their time on the training photographs.
_SCHEDULE = Schedule(20, 34, (0.15, 0.09, 0.035), (1, 1), 0.35, averaged=8, as_good=1.015, noise_gain=1.2)
_STEPS = (3, 5)
_SMOOTH_STEPS, _SMOOTH_FREQUENCY = 25, 0.04  # of the start; the frequency is a share of the highest
_HELD_SHARE = 0.08
_DOMINANT, _SUBSPACE_STEPS = 6, 4
_MOST_ROUNDS, _GROSS = 4, 8.0  # deviations; the few measurements of a block give only a rough one


def recover_pictures(operator: Operator, b: np.ndarray, shape: Any, *, nonnegative: bool, robust: bool) -> Recovery:
    """`b` has a column for each block; or, if A measures the whole picture, for each of several pictures."""
    (height, width), length = picture_shape(shape), operator.shape[1]
    side = math.isqrt(length)
    if length == height * width:
        size, groups = (height, width), np.split(b, b.shape[1], axis=1)
    elif side * side != length or length > height * width:
        raise RestoreError(
            f"A has {length} columns: neither the {height * width} pixels of {height}x{width}, nor a square block."
        )
    elif b.shape[1] != (count := -(-height // side) * -(-width // side)):
        raise RestoreError(f"{height}x{width} has {count} blocks of {side}x{side}, but b has {b.shape[1]} columns.")
    else:
        size, groups = (side, side), [b]
    whole = tuple(-(-n // step) * step for n, step in zip((height, width), size, strict=True))
    is_complex = operator.is_complex or b.dtype.kind == "c"
    patterns, unit = _in_single(operator, groups[0].shape[1], np.complex64 if is_complex else np.float32)
    balance, is_orthonormal = _balance(patterns, is_complex)
    A = patterns @ linear.blocks(whole, size)
    if is_complex and nonnegative:
        A = A @ Linear(whole, whole, lambda x: x.astype(np.complex64), lambda x: x.real.copy())
    steps = (1, 1) if is_orthonormal and not (is_complex and nonnegative) else _STEPS
    parts = [_recover(A, balance, group, steps, robust, is_complex) for group in groups]
    pictures, outliers, passes = zip(*parts, strict=True)
    x = np.stack(pictures)[:, :height, :width] / unit
    wrong = np.column_stack(outliers)
    return Recovery(
        (np.maximum(x, 0) if nonnegative else x).squeeze(),
        iterations=max(passes),
        method=METHOD,
        notices=() if robust else robust_notice(wrong),
        outliers=(wrong[:, 0] if b.shape[1] == 1 else wrong) if robust else None,
    )


def _in_single(operator: Operator, columns: int, dtype: type[np.inexact]) -> tuple[Linear, float]:
    """A over a unit that brings it near 1, in single precision and for so many columns at once; and that unit."""
    rows, length = operator.shape
    unit = float(np.linalg.norm(operator.adjoint(np.random.default_rng(0).standard_normal(rows)))) / math.sqrt(rows)
    if not unit:
        raise RestoreError("A is zero, so it measures nothing.")
    if isinstance(operator, Dense | Sparse):
        return linear.matrix((operator.source * (1 / unit)).astype(dtype), columns), unit

    def each(product: LinearMap) -> LinearMap:
        return lambda x: np.column_stack([product(v * np.float64(1 / unit)) for v in x.T]).astype(dtype)

    return Linear((length, columns), (rows, columns), each(operator.forward), each(operator.adjoint)), unit


def _balance(patterns: Linear, is_complex: bool) -> tuple[Linear, bool]:
    """A mix of the measurements that gives A a norm of 1, and whether its rows are orthonormal.

    Patterns of 0 and 1 all measure the mean, so one singular value dwarfs the others. The few largest are cut down.
    """
    rows, columns = patterns.target
    count = min(_DOMINANT, rows)
    vectors = np.random.default_rng(0).standard_normal((rows, count)).astype(np.complex64 if is_complex else np.float32)
    for _ in range(_SUBSPACE_STEPS):
        basis = np.linalg.qr(vectors)[0]
        parts = np.split(np.pad(basis, [(0, 0), (0, -count % columns)]), -(-count // columns), axis=1)
        vectors = np.hstack([patterns.forward(patterns.adjoint(part)) for part in parts])[:, :count]
    powers, turns = np.linalg.eigh(basis.conj().T @ vectors)
    sizes = np.sqrt(np.maximum(powers, 1e-8 * powers[-1]))
    basis, cuts, gain = basis @ turns, (1 - sizes[0] / sizes)[:, None], 1 / sizes[0]
    is_orthonormal = bool(np.linalg.norm(vectors @ turns * gain**2 - basis) < 1e-3)

    def mix(y: np.ndarray) -> np.ndarray:
        return gain * y if is_orthonormal else gain * (y - basis @ (cuts * (basis.conj().T @ y)))

    return Linear(patterns.target, patterns.target, mix, mix), is_orthonormal


def _recover(
    A: Linear, balance: Linear, b: np.ndarray, steps: tuple[int, int], robust: bool, is_complex: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """The picture, the gross errors among b, and the number of passes."""
    unit = float(np.median(abs(b[b != 0]))) if b.any() else 1.0
    y, balanced = (b / unit).astype(np.complex64 if is_complex else np.float32), balance @ A
    held = np.random.default_rng(0).random(y.shape) < _HELD_SHARE
    wrong, mended = np.zeros(y.shape, bool), y
    for _ in range(_MOST_ROUNDS if robust else 1):
        problem = Problem(balanced, balance.forward(mended), (~wrong).astype(np.float32), steps)
        start = _smooth_fit(problem)
        low, high = np.quantile(abs(start) if np.iscomplexobj(start) else start, (0.002, 0.998))
        loop = Loop(problem, start, float(high - low) or 1.0, _SCHEDULE)
        noise = loop.choose_noise(held)
        predicted, before = A.forward(loop.quickly_denoised()), wrong
        wrong = gross(y - predicted, y, _GROSS)
        mended = np.where(wrong, predicted, y)  # since the balance spreads each measurement over the others
        if np.array_equal(wrong, before):
            break
    return loop.finish(noise).astype(np.result_type(start, float)) * unit, wrong, loop.passes


def _smooth_fit(problem: Problem) -> np.ndarray:
    """A least-squares fit whose spectrum falls as a photograph's does. The loop is slow to find broad levels."""
    shape = problem.A.source
    frequency = np.hypot(*np.meshgrid(*(np.arange(n) / n for n in shape), indexing="ij"))
    smooth = linear.cosines(shape).H @ linear.diagonal((1 / np.hypot(1, frequency / _SMOOTH_FREQUENCY)).astype("f4"))
    A, zeros = problem.A @ smooth, np.zeros_like(problem.y)
    fit = LeastSquares(A.forward, A.adjoint, problem.y, problem.weights)
    return smooth.forward(conjugate_gradients(fit, Mapped(A.adjoint(zeros), zeros), _SMOOTH_STEPS).x)
