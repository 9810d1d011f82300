"""An array of several signals: which way they run, and which of their samples are marked."""

import re
from collections import Counter

import numpy as np

_TOO_SHORT = 8  # so few samples are no signal, if the other axis is long
_LONG = 16
_CLEARLY_SMOOTHER = 0.8
_MARKER = re.compile(r"-?(99+(\.9+)?|[678]999|8888|3276[78]|65535|214748364[78])")
_HUGE = 1e20  # netCDF's and GrADS's marks lie beyond this
_FAR = 0.5  # as a share of the range of the other values


def runs_along_rows(samples: np.ndarray, missing: np.ndarray, notices: list[str]) -> bool:
    """Signals are columns, but for a wide matrix that has only a few rows, or is smoother along them."""
    if samples.ndim < 2 or len(samples) == 1:
        return samples.ndim == 2
    rows, columns = int(missing.all(axis=1).sum()), int(missing.all(axis=0).sum())
    if bool(rows) != bool(columns) and (samples.dtype.kind == "c" or (rows > 1 and len(samples) >= _TOO_SHORT)):
        return bool(columns)  # what is missing from all signals at once lies across them
    if samples.shape[1] <= len(samples) or samples.shape[1] < _LONG:
        return False
    if len(samples) >= _TOO_SHORT and not is_smoother_along_rows(samples, missing):
        return False
    notices.append(f"each of the {len(samples)} rows is taken as a signal.")
    return True


def is_smoother_along_rows(samples: np.ndarray, missing: np.ndarray) -> bool:
    known = np.ma.masked_array(samples * 1.0, missing)
    down, along = (np.ma.filled(np.abs(np.ma.diff(known, axis=axis)).mean(), np.inf) for axis in (0, 1))
    return bool(along < _CLEARLY_SMOOTHER * down)


def signals_of(array: np.ndarray, along_rows: bool) -> np.ndarray:
    """A view with a signal in each row."""
    return array[None] if array.ndim == 1 else array if along_rows else array.T


def likely_markers(signals: np.ndarray, missing: np.ndarray, notices: list[str]) -> np.ndarray:
    """Where a column holds a value that lies far from all its others, and is spelled like a mark for no reading.

    The notices promise that these samples stay. The ends of an integer type are no marks, since clicks end there too.
    """
    found, counts = np.zeros(signals.shape, bool), Counter[str]()
    for at, column in enumerate(signals.T) if signals.dtype.kind in "iuf" else ():
        while (marker := _marker_among(column[~(missing[:, at] | found[:, at])])) is not None:
            is_marker = (column == marker) & ~missing[:, at]
            found[:, at] |= is_marker
            counts[str(marker).removesuffix(".0")] += int(is_marker.sum())
    notices += [
        f"{spelled} occurs {'once' if count == 1 else f'{count:,} times'} and looks like a mark for no reading, so it "
        f"is kept and not used. Only --fill={spelled} or a mask fills it."
        for spelled, count in counts.items()
    ]
    return found


def _marker_among(known: np.ndarray) -> np.generic | None:
    limits = (np.iinfo(known.dtype).min, np.iinfo(known.dtype).max) if known.dtype.kind in "iu" else ()
    for end in (known.min(), known.max()) if len(known) else ():
        if end not in limits and (_MARKER.fullmatch(str(end).removesuffix(".0")) or abs(float(end)) >= _HUGE):
            rest = known[known != end].astype(float)
            if len(rest) > 1 and np.abs(rest - float(end)).min() > _FAR * np.ptp(rest):
                return end
    return None


def rounded(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The nearest that the type can hold."""
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        values = np.rint(values).clip(limits.min, np.nextafter(limits.max + 1.0, 0))
    return values.astype(dtype)
