"""Recover a signal or a picture from linear measurements."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from restore.errors import RestoreError, choose
from restore.sparse.inputs import Settings, as_measurements, as_operator, check_entries
from restore.sparse.methods import MATRIX_BASES, STEPS_LAM_RATIO, TOLERANCE
from restore.sparse.recover import recover_sparse
from restore.sparse.result import Recovery, side_by_side


def recover_signal(
    A: Any,
    b: ArrayLike,
    *,
    lam: float | str | None = None,
    lam_ratio: float | None = None,
    method: str = "auto",
    debias: bool = True,
    nonnegative: bool = False,
    plain: bool = False,
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    intercept: bool = False,
    shape: tuple[int, int] | str | None = None,
    basis: str | None = None,
    robust: bool = False,
) -> Recovery:
    """Find a sparse x with Ax ≈ b, by minimising ½‖Ax − b‖² + λ‖x‖₁.

    For m measurements, scikit-learn's `Lasso(alpha=λ / m, fit_intercept=False)` has the same solution.

    Args:
        A: An m × n array, sparse matrix or linear operator (SciPy's or PyLops'), real or complex.
        b: The m measurements. Several columns are several problems; a single row or column is one.
        lam: λ, above 0. The larger, the fewer non-zeros. "auto" chooses it by ten-fold cross-validation.
        lam_ratio: λ as a share of max|Aᴴb|, from which on x is zero. The default is 0.01, and 0.001 for steps.
        method: "auto" runs IMHZCGP (doi:10.22436/jmcs.042.01.02) on a working set of columns, and turns to restarted
            FISTA if that stalls. "fista", or a method of `solve_monotone`, fixes the solver.
        debias: Refit the non-zeros by least squares, which undoes their shrinkage.
        nonnegative: Keep x real and at least 0.
        plain: Run the paper's own iteration on all columns, with its start and stop rule. It is far slower.
        tol: The run has converged when the duality gap is at most this share of the objective.
        max_iter: The most iterations for each problem; by default 50000.
        intercept: Fit b ≈ Ax + c, with an offset c that is not penalised.
        shape: x is a picture of this height and width, which needs no λ. If A has fewer columns than it has pixels,
            A measures square blocks, and b has a column for each block, row by row.
        basis: x is sparse in "dct", in "fourier", or in its "steps". Its level is not penalised.
        robust: Find the measurements that are grossly wrong, and leave them out.

    Returns:
        `x`, `lam`, `gap`, `iterations`, `converged`, `method`, `objective`, `nonzeros`, `history`, `notices`,
        `intercept` and `outliers`. `x` is the signal or the picture itself.

    Example:
        >>> A = np.random.default_rng(0).standard_normal((40, 100))
        >>> result = recover_signal(A, 2 * A[:, 7] - A[:, 30])
        >>> result.converged, result.x[[7, 30]].round(6)
        (True, array([ 2., -1.]))
    """
    settings = Settings.checked(
        lam=lam,
        lam_ratio=lam_ratio,
        method=method,
        debias=debias,
        nonnegative=nonnegative,
        plain=plain,
        tol=tol,
        max_iter=max_iter,
        intercept=intercept,
    )
    operator = as_operator(A)
    columns = as_measurements(b, operator.shape)
    basis = None if basis in (None, "auto") else choose(str(basis), MATRIX_BASES, "basis")
    if basis is not None and nonnegative:
        raise RestoreError("nonnegative does not go with a basis, whose coefficients have both signs.")
    lasso = {"lam": settings.has_penalty, "basis": basis, "intercept": intercept, "plain": plain}
    if shape is not None and (given := [name for name, value in lasso.items() if value]):
        raise RestoreError(f"{given[0]} does not go with a shape: a picture is not recovered by the lasso.")
    if basis == "steps" and not settings.has_penalty:
        settings = replace(settings, lam_ratio=STEPS_LAM_RATIO)
    try:
        with np.errstate(all="ignore"):
            if shape is None:
                return side_by_side([recover_sparse(operator, column, settings, basis, robust) for column in columns.T])
            from restore.sensing.camera import recover_pictures

            check_entries(operator, columns[:, 0], operator.adjoint(columns[:, 0]))
            return recover_pictures(operator, columns, shape, nonnegative=nonnegative, robust=robust)
    except NotImplementedError:
        raise RestoreError("the operator A has no adjoint. Give it an rmatvec, which computes Aᴴr.") from None
