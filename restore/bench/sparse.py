"""The IMHZCGP paper's recovery experiment, and a map of where recovery succeeds."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import product
from statistics import fmean

import numpy as np

from restore.bench.tables import grouped, means
from restore.bench.trials import Experiment, Record, Summary, Trial, timed
from restore.image.metrics import mse
from restore.sensing.recover import recover_signal
from restore.sparse import methods as paper
from restore.sparse.experiment import make_experiment

_KEYS = ("n", "samples", "nonzeros", "seed", "method", "iterations", "gap", "mse", "recovered")
_QUICK_DIVISOR = 4
_MOST_PLAIN_ITERATIONS = 3000
_RECOVERED_ERROR = 0.01  # ‖x − truth‖ over ‖truth‖

_MAP = "map"
_MAP_LENGTH, _FULL_MAP_LENGTH = 200, 1000
_MAP_SAMPLING = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_MAP_SPARSITY = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
_MAP_LAM_RATIO = 1e-3  # near basis pursuit, whose limit of recovery is known

_draw = lru_cache(maxsize=1)(make_experiment)


def plan(methods: Sequence[str], *, repeats: int, seed: int, full: bool, with_map: bool) -> Experiment:
    """The method "auto" runs as `recover-signal` does; the others as in the paper, on all columns and not debiased."""
    seeds = range(seed, seed + repeats)
    trials = list(_paper_trials(methods, seeds, 1 if full else _QUICK_DIVISOR))
    if with_map:
        trials += _map_trials(seeds, _FULL_MAP_LENGTH if full else _MAP_LENGTH)
    return Experiment(trials, _KEYS, _summarise)


def _paper_trials(methods: Sequence[str], seeds: range, divisor: int) -> Iterator[Trial]:
    sizes = {"n": paper.PAPER_LENGTH, "samples": paper.PAPER_SAMPLES, "nonzeros": paper.PAPER_NONZEROS}
    for seed, method in product(seeds, methods):
        labels = {"input": "paper", "seed": seed, "method": method} | {key: sizes[key] // divisor for key in sizes}
        plain = {"plain": True, "debias": False, "max_iter": _MOST_PLAIN_ITERATIONS} if method != "auto" else {}
        yield Trial(labels, partial(_measure, labels, paper.PAPER_SIGMA, plain))


def _map_trials(seeds: range, length: int) -> Iterator[Trial]:
    for sampling, sparsity, seed in product(_MAP_SAMPLING, _MAP_SPARSITY, seeds):
        samples = round(sampling * length)
        sizes = {"n": length, "samples": samples, "nonzeros": round(sparsity * samples)}
        labels = {"input": _MAP, "seed": seed, "method": "auto"} | sizes
        yield Trial(labels, partial(_measure, labels, 0.0, {"lam_ratio": _MAP_LAM_RATIO}))


def _measure(labels: Record, sigma: float, options: Record) -> Record:
    A, b, truth = _draw(
        length=labels["n"], samples=labels["samples"], nonzeros=labels["nonzeros"], sigma=sigma, seed=labels["seed"]
    )
    result, seconds = timed(partial(recover_signal, A, b, method=labels["method"], **options))
    recovered = np.linalg.norm(result.x - truth) <= _RECOVERED_ERROR * np.linalg.norm(truth)
    return {
        "status": "measured",
        "seconds": seconds,
        "iterations": result.iterations,
        "gap": result.gap,
        "mse": mse(result.x, truth),
        "recovered": bool(recovered) if labels["input"] == _MAP else None,
    }


def _summarise(records: Sequence[Record]) -> Summary:
    parts, summary = grouped(records, "input"), Summary()
    if runs := parts.get(("paper",)):
        title = "Means for {nonzeros} non-zeros in {n}, from {samples} samples".format_map(runs[0])
        rows = means(runs, ("method",), ("iterations", "mse", "gap", "seconds"))
        if runs[0]["n"] == paper.PAPER_LENGTH:
            rows.append(
                {"method": "the paper's Table 10", "iterations": paper.PAPER_ITERATIONS, "mse": paper.PAPER_MSE}
            )
        summary.tables[title] = rows
    if runs := parts.get((_MAP,)):
        title = f"Share of signals of length {runs[0]['n']} recovered to within {_RECOVERED_ERROR:.0%}"
        summary.recovery_maps[title] = rates = _recovery_rates(runs)
        summary.tables[f"{title}, by samples per unknown"] = _map_rows(rates)
    return summary


def _recovery_rates(records: Sequence[Record]) -> dict[tuple[float, float], float]:
    return {
        (samples / length, nonzeros / samples): fmean(bool(trial["recovered"]) for trial in trials)
        for (length, samples, nonzeros), trials in grouped(records, "n", "samples", "nonzeros").items()
    }


def _map_rows(rates: dict[tuple[float, float], float]) -> list[Record]:
    rows: dict[float, Record] = {}
    for (sampling, sparsity), rate in rates.items():
        rows.setdefault(sparsity, {"non-zeros per sample": sparsity})[f"{sampling:g}"] = f"{rate:.0%}"
    return [rows[sparsity] for sparsity in sorted(rows, reverse=True)]
