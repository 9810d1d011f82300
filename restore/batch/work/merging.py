"""One record for a file whose groups of pages were worked on separately."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Fields = dict[str, Any]

_TOTALS: dict[str, Callable[[list[Any]], Any]] = {
    "repaired": sum,
    "flagged": sum,
    "changed": sum,
    "iterations": max,
    "converged": all,
    "deringed": any,
}


def merged(groups: Sequence[Fields], sizes: Sequence[int]) -> Fields:
    """Shares and scores are weighted by `sizes`, the groups' numbers of samples."""
    record = {key: _merge(key, [fields[key] for fields in groups], sizes) for key in groups[0]}
    if "detector" in record:  # as within a group, only those that found something are named
        names = [fields["detector"] for fields in groups if fields["density"]] or [groups[0]["detector"]]
        record["detector"] = _merge("detector", names, sizes)
    return record


def _merge(key: str, values: list[Any], sizes: Sequence[int]) -> Any:
    if key in _TOTALS:
        return _TOTALS[key](values)
    if len(set(values)) == 1:
        return values[0]
    if key in ("detector", "damage"):
        return "+".join(sorted({word for words in values if words for word in words.split("+")}))
    if None in values:
        return None
    if not (scored := [(value, size) for value, size in zip(values, sizes, strict=True) if not math.isnan(value)]):
        return math.nan
    values, sizes = map(list, zip(*scored, strict=True))
    if key.startswith("psnr") and min(values) < math.inf:  # by the error as a share of each part's own peak
        return float(-10 * np.log10(np.average([10 ** (-value / 10) for value in values], weights=sizes)))
    return float(np.average(values, weights=sizes))
