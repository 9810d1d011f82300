"""An experiment is a list of trials, each giving one record, and a way to sum those records up."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from restore.solvers.results import Iterate, Reason, Result, StopRule

Record = dict[str, Any]
Outcome = TypeVar("Outcome")
SOLVER_KEYS = ("iterations", "evaluations", "norm", "reason")

# Where a function is nearly overflowing, each line search takes hundreds of steps, and one trial could take hours.
MAX_EVALUATIONS = 30_000


@dataclass(frozen=True)
class Trial:
    """`labels` say what is tried; `measure` tries it, and gives the rest of the record with its `status`."""

    labels: Record
    measure: Callable[[], Record]


@dataclass(frozen=True)
class Summary:
    """Everything is keyed by its title."""

    tables: dict[str, list[Record]] = field(default_factory=dict)
    profiles: dict[str, dict[str, list[float]]] = field(default_factory=dict)  # performance ratios by method
    recovery_maps: dict[str, dict[tuple[float, float], float]] = field(default_factory=dict)  # by sampling, sparsity


@dataclass(frozen=True)
class Experiment:
    """`keys` are those of every record after the common ones. `summarise` also takes the records of part of a run."""

    trials: Sequence[Trial]
    keys: Sequence[str]
    summarise: Callable[[Sequence[Record]], Summary]


def run(experiment: Experiment, explain: Callable[[Exception], str]) -> Iterator[Record]:
    """The record of each trial in turn, on one core. An error fails its own trial and no other."""
    blank = dict.fromkeys(("input", "output", "status", "seconds", "error", *experiment.keys))
    with threadpool_limits(1):
        for trial in experiment.trials:
            try:
                with np.errstate(all="ignore"):
                    outcome = trial.measure()
            except Exception as error:
                outcome = {"status": "failed", "error": _blame(trial.labels, explain(error))}
            yield blank | trial.labels | outcome


def timed(work: Callable[[], Outcome]) -> tuple[Outcome, float]:
    start = time.perf_counter()
    outcome = work()
    return outcome, time.perf_counter() - start


def _blame(labels: Record, cause: str) -> str:
    return f"{labels['method']} on {labels['input']}: {cause}" if "method" in labels else cause


def stop_at(tolerance: float) -> StopRule:
    def rule(iterate: Iterate) -> Reason | None:
        if iterate.norm <= tolerance:
            return "converged"
        return "max_iter" if iterate.nfev >= MAX_EVALUATIONS else None

    return rule


def solver_record(solve: Callable[[], Result]) -> Record:
    result, seconds = timed(solve)
    figures = dict(zip(SOLVER_KEYS, (result.nit, result.nfev, result.norm, result.reason), strict=True))
    return {"status": "solved" if result.success else "unsolved", "seconds": seconds} | figures
