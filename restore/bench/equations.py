"""Every projection method on the equations of the three projection papers."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

from restore.bench.problems.equations import SUITES, Equation, Suite
from restore.bench.tables import by_method, grouped, profiles, scoreboard
from restore.bench.trials import SOLVER_KEYS, Experiment, Record, Summary, Trial, solver_record, stop_at
from restore.solvers.projection import run_projection
from restore.solvers.projection_rules import PROJECTION_METHODS

_QUICK_SIZE = 5000  # much below this, the boundary value problem has no feasible root to within the tolerance
_PROBLEM = ("input", "n", "start")


def plan(papers: Sequence[str], methods: Sequence[str], *, sizes: Sequence[int] | None, full: bool) -> Experiment:
    """Each paper's problems from all of its starts; at `sizes`, or with `full` at the paper's own."""
    trials = [
        trial
        for paper in papers
        for trial in _trials(paper, methods, sizes or (SUITES[paper].sizes if full else (_QUICK_SIZE,)))
    ]
    return Experiment(trials, ("paper", "n", "start", "method", *SOLVER_KEYS), _summarise)


def _trials(paper: str, methods: Sequence[str], sizes: Sequence[int]) -> Iterator[Trial]:
    suite = SUITES[paper]
    for equation in suite.equations:
        for size, start, method in product(sizes, equation.starts, methods):
            labels = {"input": f"{paper} {equation.name}", "paper": paper, "n": size, "start": start, "method": method}
            yield Trial(labels, partial(_measure, suite, equation, size, start, method))


def _measure(suite: Suite, equation: Equation, size: int, start: str, method: str) -> Record:
    x0 = equation.starts[start](size)
    project = None if equation.floor is None else equation.project
    solve = partial(run_projection, equation.residual, x0, PROJECTION_METHODS[method], project=project)
    return solver_record(
        partial(solve, stop=stop_at(suite.tolerance), tol=suite.tolerance, max_iter=suite.max_iterations)
    )


def _summarise(records: Sequence[Record]) -> Summary:
    summary = Summary({"Mean iterations over the starts": by_method(records, ("input", "n"), "iterations", round)})
    for (paper,), members in grouped(records, "paper").items():
        subject = f"Problems of the {paper.upper()} paper"
        summary.tables[subject] = scoreboard(members, _PROBLEM)
        summary.profiles.update(profiles(members, _PROBLEM, subject))
    return summary
