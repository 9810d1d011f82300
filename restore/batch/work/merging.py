"""One record for a file whose parts were worked on separately."""

from collections.abc import Callable, Sequence
from statistics import fmean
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


def merged(parts: Sequence[Fields], sizes: Sequence[int]) -> Fields:
    """Shares and scores are weighted by `sizes`, the parts' numbers of samples."""
    return {key: _merge(key, [fields[key] for fields in parts], sizes) for key in parts[0]}


def _merge(key: str, values: list[Any], sizes: Sequence[int]) -> Any:
    if key in _TOTALS:
        return _TOTALS[key](values)
    if len(set(values)) == 1:
        return values[0]
    if key in ("detector", "damage"):
        return "+".join(sorted({word for words in values if words for word in words.split("+")}))
    if None in values:
        return None
    if key.startswith("psnr"):  # by the error as a share of each part's own peak
        return float(-10 * np.log10(fmean([10 ** (-value / 10) for value in values], sizes)))
    return fmean(values, sizes)
