"""Recover a sparse signal from linear measurements, with λ as given or by cross-validation."""

from dataclasses import replace

import numpy as np

from restore.errors import RestoreError
from restore.solvers.quadratic import inner
from restore.sparse import linear
from restore.sparse.inputs import Settings, check_entries
from restore.sparse.lasso import Lasso, Solution
from restore.sparse.linear import Linear
from restore.sparse.methods import LAM_RATIO
from restore.sparse.operators import Operator, composed, restrict
from restore.sparse.outliers import find_outliers, gross, robust_notice
from restore.sparse.plain import solve_plain
from restore.sparse.result import Recovery
from restore.sparse.subproblem import can_debias, refit
from restore.sparse.working_set import solve_on_working_set

_BASES = {
    "dct": lambda length: linear.cosines((length,)).H,
    "fourier": lambda length: linear.fourier((length,), [0]).H,
    "steps": linear.running_sum,
}
_SUSPECT = 4.5  # deviations of the lasso's residual, from which on gross errors are looked for

_FOLDS = 10
_FEWEST_MEASUREMENTS = 4
_RATIOS = np.geomspace(1, 1e-5, 31)  # six for each factor of ten
_PATIENCE = 4  # steps down the path without a better prediction, after which it ends
_CLEAR_GAIN = 0.99  # a smaller λ must cut the squared error at least to this share
_TRIAL_TOL, _TRIAL_ITERATIONS, _TRIAL_REFIT = 1e-3, 2000, 1e-4


def recover_sparse(operator: Operator, b: np.ndarray, settings: Settings, basis: str | None, robust: bool) -> Recovery:
    """Solve one problem, for an x that is sparse as it stands or in a `basis`."""
    rows, length = operator.shape
    free, sparse_operator = [np.ones(rows)] * settings.intercept, operator
    if basis is not None or robust:
        check_entries(operator, b, operator.adjoint(b))
    if basis is not None:
        free.append(operator.forward(np.ones(length)))
        synthesis = _BASES[basis](length)
        sparse_operator = composed(linear.complement([], (rows,)), operator, synthesis, basis == "fourier")
    wrong = find_outliers(sparse_operator, b, free) if robust else np.zeros(rows, bool)
    if wrong.any():
        kept = linear.selection((rows,), ~wrong)
        rest = composed(kept, operator)
        return replace(recover_sparse(rest, b[~wrong], settings, basis, False), outliers=wrong)
    if basis is None:
        result, residual = _recover(operator, b, settings)
    else:
        result, residual = _recover_in_basis(operator, sparse_operator, synthesis, b, settings, free)
    if robust:
        return replace(result, outliers=wrong)
    if gross(residual, residual, _SUSPECT).any():
        return replace(result, notices=result.notices + robust_notice(find_outliers(sparse_operator, b, free)))
    return result


def _recover_in_basis(
    operator: Operator, product: Operator, synthesis: Linear, b: np.ndarray, settings: Settings, free: list[np.ndarray]
) -> tuple[Recovery, np.ndarray]:
    """The signal's level is not penalised, so that an offset does not set λ."""
    without = linear.complement(free, b.shape)
    result, residual = _recover(composed(without, product), without.forward(b), replace(settings, intercept=False))
    x = synthesis.forward(result.x)
    x = x if operator.is_complex or b.dtype.kind == "c" else x.real
    *offset, level = np.linalg.lstsq(np.column_stack(free), b - operator.forward(x))[0].tolist()
    return replace(result, x=x + level, intercept=next(iter(offset), None)), residual


def solve(problem: Lasso, settings: Settings) -> Solution:
    """The lasso's solution, before debiasing."""
    if problem.lam >= problem.largest_lam:
        return Solution(np.zeros_like(problem.target), problem.assess_zero(), 0, (), [])
    if settings.plain:
        return solve_plain(problem, settings.first_method, settings.tol, settings.max_iter)
    return solve_on_working_set(problem, settings.method, settings.tol, settings.max_iter)


def summarise(problem: Lasso, solution: Solution, settings: Settings, *, debias: bool) -> Recovery:
    """The solution in the caller's units. If `debias` was wanted and is not possible, a notice says so."""
    gap, nonzeros, notices = solution.assessment.gap, int(np.count_nonzero(solution.x)), []
    if not gap <= settings.tol:
        notices.append(
            f"not converged: the duality gap is {gap:.1e}, above {settings.tol:g}. {_cause(solution, settings)}"
        )
    if debias and not can_debias(problem, solution.x):
        notices.append(
            f"debiasing was skipped: {nonzeros} non-zeros are too many to refit from {len(problem.b)} measurements. "
            "A larger λ gives fewer."
        )
    return Recovery(
        x=problem.original_x(solution.x),
        lam=problem.original_lam(problem.lam) if settings.lam is None else settings.lam,
        gap=gap,
        iterations=solution.iterations,
        converged=gap <= settings.tol,
        method="+".join(solution.methods) or settings.first_method,
        objective=solution.assessment.objective * problem.b_unit * problem.b_unit,
        nonzeros=nonzeros,
        history=tuple(solution.history),
        notices=tuple(notices),
    )


def _recover(operator: Operator, b: np.ndarray, settings: Settings) -> tuple[Recovery, np.ndarray]:
    """The result, and the lasso's residual at some scale."""
    problem = Lasso.scaled(operator, b, nonnegative=settings.nonnegative)
    check_entries(operator, b, problem.target)
    if settings.intercept:
        centred = restrict(operator, np.ones(len(b), bool), centre=True)
        problem = Lasso.scaled(centred, centred.project(b - b[0]), nonnegative=settings.nonnegative)
    ratio = settings.lam_ratio or LAM_RATIO
    if settings.validate and problem.largest_lam:
        ratio = _validated_ratio(operator, b, settings, problem.original_lam(problem.largest_lam))
    problem = problem.with_lam(settings.lam, ratio)
    solution = solve(problem, settings)
    result = _debiased(problem, solution, settings)
    if settings.intercept:
        result = replace(result, intercept=(b - operator.forward(result.x)).mean().item())
    return result, solution.assessment.residual


def _debiased(problem: Lasso, solution: Solution, settings: Settings) -> Recovery:
    result = summarise(problem, solution, settings, debias=settings.debias)
    if problem.lam >= problem.largest_lam:
        return replace(result, notices=(_why_zero(problem, result.lam, settings),))
    if settings.debias and result.nonzeros and can_debias(problem, solution.x):
        x = refit(problem, solution.x, np.flatnonzero(solution.x), solution.columns)
        result = replace(result, x=problem.original_x(x), nonzeros=int(np.count_nonzero(x)))
    if not np.isfinite(result.x).all():
        raise RestoreError("x is too large for floating-point numbers. Scale A up or b down.")
    return result


def _why_zero(problem: Lasso, lam: float, settings: Settings) -> str:
    if not problem.b.any():
        return f"x is zero because the measurements b are all {'equal' if settings.intercept else 'zero'}."
    if not problem.largest_lam:
        return f"x is zero because no column of A correlates {'positively ' * problem.nonnegative}with b."
    if settings.validate:
        return "x is zero because no other x predicts the measurements better in cross-validation."
    largest = problem.original_lam(problem.largest_lam)
    return f"x is zero because λ = {lam:.4g} is not below max|Aᵀb| = {largest:.4g}. Choose a smaller λ."


def _cause(solution: Solution, settings: Settings) -> str:
    if solution.iterations >= settings.max_iter:
        return f"The limit of {settings.max_iter} iterations came first."
    if settings.plain:
        return "The paper's stop rule, a small change in the objective, came first."
    return "Progress stopped, as it does when λ or the tolerance is very small. Try a larger one."


def _validated_ratio(operator: Operator, b: np.ndarray, settings: Settings, largest_lam: float) -> float:
    """The best λ, as a share of `largest_lam`. What is judged is the solution after debiasing, if that is wanted."""
    if len(b) < _FEWEST_MEASUREMENTS:
        raise RestoreError(f"{len(b)} measurements are too few to choose λ by cross-validation. Give λ as a number.")
    fold_of = np.random.default_rng(0).permutation(len(b)) % _FOLDS
    folds = [_Fold(operator, b, fold_of == fold, settings) for fold in range(min(_FOLDS, len(b)))]
    best, least = 0, np.inf
    for step, ratio in enumerate(_RATIOS):
        error = sum(fold.error(ratio * largest_lam) for fold in folds)
        if error < _CLEAR_GAIN * least:
            best, least = step, error
        elif step - best >= (_PATIENCE if best else 3 * _PATIENCE):  # columns of mixed sizes may start slowly
            break
    return float(_RATIOS[best])


class _Fold:
    """The problem without some of its measurements, solved for falling λ, each time from the last solution."""

    def __init__(self, operator: Operator, b: np.ndarray, held: np.ndarray, settings: Settings) -> None:
        self._operator, self._b, self._held, self._settings = operator, b, held, settings
        rest = restrict(operator, ~held, centre=settings.intercept)
        self._problem = Lasso.scaled(rest, rest.project(b), nonnegative=settings.nonnegative)
        self._x = np.zeros_like(self._problem.target)

    def error(self, lam: float) -> float:
        """The squared error on the held measurements, in a unit that all folds share."""
        problem = self._problem.with_lam(lam * float(np.mean(~self._held)), 0)  # the penalty for each measurement stays
        x = self._x
        if problem.lam < problem.largest_lam:
            solution = solve_on_working_set(problem, "fista", _TRIAL_TOL, _TRIAL_ITERATIONS, x)
            x = self._x = solution.x
            if self._settings.debias and x.any() and can_debias(problem, x):
                x = refit(problem, x, np.flatnonzero(x), solution.columns, _TRIAL_REFIT)
        residual = (self._b - self._operator.forward(problem.original_x(x))) / np.abs(self._b).max()
        error = residual[self._held] - (residual[~self._held].mean() if self._settings.intercept else 0)
        return inner(error, error)
