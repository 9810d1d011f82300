"""Choose the lasso's λ by how well its solutions predict measurements that they have not seen."""

import numpy as np

from restore.errors import RestoreError
from restore.sparse.debias import can_debias, refit
from restore.sparse.inputs import Settings
from restore.sparse.lasso import Lasso, inner
from restore.sparse.operators import Operator
from restore.sparse.restriction import restrict
from restore.sparse.working_set import solve_on_working_set

_FOLDS = 10
_FEWEST_MEASUREMENTS = 4
_RATIOS = np.geomspace(1, 1e-5, 31)  # six for each factor of ten
_PATIENCE = 4  # steps down the path without a better prediction, after which it ends
_CLEAR_GAIN = 0.99  # a smaller λ must cut the squared error at least to this share
_TRIAL_TOL, _TRIAL_ITERATIONS, _TRIAL_REFIT = 1e-3, 2000, 1e-4


def validated_ratio(operator: Operator, b: np.ndarray, settings: Settings, largest_lam: float) -> float:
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
