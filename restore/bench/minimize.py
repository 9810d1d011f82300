"""The line-search methods, and SciPy's, on the 76 problems of the CGCG paper."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize

from restore.bench.problems.objectives import Objective, ValueAndGradient
from restore.bench.problems.unconstrained import PROBLEMS, Problem
from restore.bench.tables import by_method, profiles, scoreboard
from restore.bench.trials import (
    MAX_EVALUATIONS,
    SOLVER_KEYS,
    Experiment,
    Record,
    Summary,
    Trial,
    solver_record,
    stop_at,
)
from restore.solvers.descent import run_descent
from restore.solvers.descent_rules import CGCG_WOLFE, DESCENT_METHODS
from restore.solvers.results import Reason, Result

# The paper's equation 49, which prints 10.00 × 10⁻⁶.
TOLERANCE = 1e-5
MAX_ITERATIONS = 3000

# Every method stops on the same norm. L-BFGS-B has no such rule, so a callback stands in for its own.
_SCIPY = {
    "scipy-cg": ("CG", {"gtol": TOLERANCE, "norm": 2}),
    "scipy-lbfgsb": ("L-BFGS-B", {"gtol": 0.0, "ftol": 0.0, "maxfun": MAX_EVALUATIONS}),
}
_BLOCK = 12  # some functions take their variables in twos, threes or fours


def plan(numbers: Collection[int], methods: Sequence[str], *, full: bool, same_search: bool) -> Experiment:
    """With `same_search`, all but SciPy's methods use CGCG's weak Wolfe conditions in place of their own."""
    trials = []
    for problem in (problem for problem in PROBLEMS if problem.number in numbers):
        size = problem.size if full else _BLOCK * math.ceil(3 * math.sqrt(problem.size) / _BLOCK)
        labels = {"input": f"{problem.number} {problem.name}", "n": size}
        trials += [
            Trial(labels | {"method": method}, partial(_measure, problem, size, method, same_search))
            for method in methods
        ]
    return Experiment(trials, ("n", "method", *SOLVER_KEYS), _summarise)


def _measure(problem: Problem, size: int, method: str, same_search: bool) -> Record:
    x0 = problem.start(size)
    if method in _SCIPY:
        return solver_record(partial(_by_scipy, problem.objective, x0, method))
    rule = replace(DESCENT_METHODS[method], wolfe=CGCG_WOLFE) if same_search else DESCENT_METHODS[method]
    return solver_record(
        partial(run_descent, problem.objective, x0, rule, stop=stop_at(TOLERANCE), max_iter=MAX_ITERATIONS)
    )


def _by_scipy(objective: Objective, x0: np.ndarray, method: str) -> Result:
    gradient, evaluations = x0, 0

    def counted(x: np.ndarray) -> ValueAndGradient:
        nonlocal gradient, evaluations
        value, gradient = objective(x)
        evaluations += 1
        return value, gradient

    def stop(intermediate_result: optimize.OptimizeResult) -> None:
        if np.linalg.norm(gradient) <= TOLERANCE or evaluations >= MAX_EVALUATIONS:
            raise StopIteration

    name, options = _SCIPY[method]
    options = options | {"maxiter": MAX_ITERATIONS}
    found = optimize.minimize(counted, x0, jac=True, method=name, callback=stop, options=options)
    norm = float(np.linalg.norm(found.jac))
    spent = found.nit >= MAX_ITERATIONS or evaluations >= MAX_EVALUATIONS
    return Result(found.x, found.fun, norm, found.nit, evaluations, _reason(found.fun, norm, spent))


def _reason(value: float, norm: float, spent: bool) -> Reason:
    if not math.isfinite(value + norm):
        return "not_finite"
    if norm <= TOLERANCE:
        return "converged"
    return "max_iter" if spent else "stalled"


def _summarise(records: Sequence[Record]) -> Summary:
    subject = "Problems of the CGCG paper"
    iterations = by_method(records, ("input", "n"), "iterations", round)
    return Summary(
        {"Iterations": iterations, subject: scoreboard(records, ("input",))}, profiles(records, ("input",), subject)
    )
