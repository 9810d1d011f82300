"""Sum records up as rows, and as the performance profiles of Dolan and Moré (doi:10.1007/s101070100263)."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from statistics import fmean
from typing import Any

from restore.bench.trials import Record

_MISHAPS = ("failed", "unsolved", "skipped")
_COSTS = ("iterations", "evaluations", "seconds")
Cost = tuple[Hashable, str, float | None]  # problem, method, and what it cost; None where the method failed


def performance_ratios(costs: Iterable[Cost]) -> dict[str, list[float]]:
    """For each method, its cost on each problem over the lowest cost there, sorted; infinite where it failed.

    The profile ρ(τ) is the share of these that are at most τ. Problems that some method never tried, as in an
    interrupted run, are left out. Where the lowest cost is zero, all costs are raised by one.
    """
    by_problem: dict[Hashable, dict[str, float]] = defaultdict(dict)
    ratios: dict[str, list[float]] = {}
    for problem, method, cost in costs:
        by_problem[problem][method] = math.inf if cost is None else cost
        ratios.setdefault(method, [])
    for tried in by_problem.values():
        if len(tried) < len(ratios):
            continue
        best = min(tried.values())
        shift = 0 if best else 1
        for method, cost in tried.items():
            ratios[method].append((cost + shift) / (best + shift) if cost < math.inf else math.inf)
    return {method: sorted(values) for method, values in ratios.items()}


def share_within(ratios: list[float], factor: float) -> float | None:
    """ρ(τ) at τ = `factor`."""
    return sum(ratio <= factor for ratio in ratios) / len(ratios) if ratios else None


def grouped(records: Iterable[Record], *keys: str) -> dict[tuple[Any, ...], list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[tuple(record[key] for key in keys)].append(record)
    return groups


def succeeded(record: Record) -> bool:
    return record["status"] not in _MISHAPS


def mean(records: Sequence[Record], key: str) -> float | str | None:
    """The mean, or what went wrong: a mean over only the trials that went well would flatter the method."""
    if mishaps := [record["status"] for record in records if not succeeded(record)]:
        word = "skipped" if set(mishaps) == {"skipped"} else "failed"
        return word if len(mishaps) == len(records) else f"{word} {len(mishaps)}/{len(records)}"
    values = [record[key] for record in records if record[key] is not None]
    return fmean(values) if values else None


def means(records: Iterable[Record], by: Sequence[str], keys: Sequence[str]) -> list[Record]:
    """A row for each value of the keys `by`, with the mean of each of `keys`."""
    return [
        dict(zip(by, group, strict=True)) | {key: mean(members, key) for key in keys}
        for group, members in grouped(records, *by).items()
    ]


def by_method(records: Iterable[Record], by: Sequence[str], key: str, form: Callable[[float], Any]) -> list[Record]:
    """A row for each value of the keys `by`, with the mean of `key` in a column for each method."""
    rows = []
    for group, members in grouped(records, *by).items():
        cells = {method: mean(trials, key) for (method,), trials in grouped(members, "method").items()}
        formed = {method: form(value) if isinstance(value, float) else value for method, value in cells.items()}
        rows.append(dict(zip(by, group, strict=True)) | formed)
    return rows


def ratios(records: Iterable[Record], problem: Sequence[str], cost: str) -> dict[str, list[float]]:
    """Performance ratios in `cost`, where the keys `problem` tell one problem from another."""
    return performance_ratios(
        (tuple(record[key] for key in problem), record["method"], record[cost] if succeeded(record) else None)
        for record in records
    )


def profiles(records: Sequence[Record], problem: Sequence[str], subject: str) -> dict[str, dict[str, list[float]]]:
    """The three profiles that the papers draw."""
    return {f"{subject}: performance profile of {cost}": ratios(records, problem, cost) for cost in _COSTS}


def scoreboard(records: Sequence[Record], problem: Sequence[str]) -> list[Record]:
    """For each method: how much it solved, how often it was the cheapest (ties count), and its costs in all."""
    cheapest = {cost: ratios(records, problem, cost) for cost in _COSTS[:2]}
    return [
        {
            "method": method,
            "solved": f"{sum(map(succeeded, trials))} of {len(trials)}",
            "share": fmean(map(succeeded, trials)),
            **{f"fewest_{cost}": share_within(found[method], 1) for cost, found in cheapest.items()},
            **{cost: sum(trial[cost] or 0 for trial in trials) for cost in _COSTS},
        }
        for (method,), trials in grouped(records, "method").items()
    ]
