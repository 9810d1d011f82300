"""Fill the gaps of one recorded signal from a sparse sum of cosines."""

from dataclasses import replace

import numpy as np

from restore.sparse.bases import transform_length
from restore.sparse.inputs import Settings
from restore.sparse.methods import LAM_RATIO
from restore.sparse.recover import solve, summarise
from restore.sparse.result import Recovery
from restore.sparse.subproblem import can_debias
from restore.sparse.trace import Choice, Trace, choose_penalty, hold_outs


def fill_from_cosines(signal: np.ndarray, settings: Settings, choice: Choice | None = None) -> Recovery:
    """Fill the NaN of a signal in double precision, of which some samples are known.

    The lasso finds a few cosines that fit the known samples less their mean. What the cosines miss at the two ends of
    a gap is carried into it. Without a `choice`, or a λ in the settings, λ is chosen by validation.
    """
    known, missing = np.flatnonzero(~np.isnan(signal)), np.flatnonzero(np.isnan(signal))
    length = transform_length(signal, known)
    if settings.has_penalty:
        choice = Choice(settings.lam_ratio or LAM_RATIO, settings.debias)
    elif choice is None:
        choice = choose_penalty(signal, known, length, hold_outs(len(signal), known), may_debias=settings.debias)[0]
    trace = Trace(signal, known, length)
    problem = trace.problem.with_lam(settings.lam, choice.ratio)
    solution = solve(problem, settings)
    result, x = summarise(problem, solution, settings, debias=choice.debias), solution.x
    if choice.debias and x.any() and can_debias(problem, x):
        x = trace.debiased(problem, x, settings.tol / 10)
    if problem.lam >= problem.largest_lam > 0:
        largest = problem.original_lam(problem.largest_lam)
        result = replace(result, notices=(f"no cosine is used, because λ is not below max|Aᵀb| = {largest:.4g}.",))
    filled = signal.copy()
    filled[missing] = trace.estimate(x, missing)
    return replace(result, x=filled)
