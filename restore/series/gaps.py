"""Fill the gaps of recorded signals."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from restore.errors import RestoreError, choose
from restore.series.clock import ticks_of
from restore.series.columns import marked, marker_notices, rounded, runs_along_rows, signals_of
from restore.series.cosines import fill_from_cosines
from restore.series.mixture import fill_by_mixture
from restore.series.runs import short_gaps
from restore.sparse.bases import is_sum_of_cosines
from restore.sparse.inputs import Settings, as_numbers, require
from restore.sparse.methods import BASES, TOLERANCE
from restore.sparse.result import Recovery, side_by_side

_WINDOW, _MARGIN = 14_000, 1000  # in known samples, so that no gap is ever cut in two
_LONGEST_SKIP = 2048  # ticks; no model carries further, so a longer skip need not be spelled out
_USUAL = Settings()
_K_SPACE = (
    "a complex matrix with gaps may be undersampled k-space, which this fills worse than zeros would, since it takes "
    "each line for a signal of its own. For k-space, use a reconstruction made for it."
)


def fill_gaps(
    signal: ArrayLike,
    *,
    basis: str = "auto",
    lam: float | str | None = None,
    lam_ratio: float | None = None,
    method: str = "auto",
    debias: bool = True,
    nonnegative: bool = False,
    plain: bool = False,
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    fill: float | Iterable[float] = (),
    max_hole: int | None = None,
) -> Recovery:
    """Fill the NaN or masked samples of an evenly sampled signal. Known samples come back as they were.

    Args:
        signal: A vector, or a matrix with a signal in each column. A matrix of a few long rows has one in each row.
        basis: "auto" mixes a line, a spline, autoregression and cosines by how well each predicts known samples that
            are hidden for the purpose. "dct" uses only the cosines: the few that the lasso of `recover_signal` finds.
        lam: The lasso's λ. It, or `lam_ratio`, implies "dct". By default λ too is chosen on hidden samples, and
            debiasing is done only where it helps.
        nonnegative: Raise negative filled samples to 0.
        lam_ratio, method, debias, plain, tol, max_iter: As for `recover_signal`.
        fill: Values that mark a missing sample, such as -9999.
        max_hole: Leave the gaps that are longer than this many samples as they are.

    Returns:
        As `recover_signal` does, with `x` the whole signal, in the shape of `signal`. The other attributes describe
        the fit of the cosines.

    Example:
        >>> signal = 100 + np.cos(np.pi * 3 * (np.arange(40) + 0.5) / 40)
        >>> gappy = np.where(np.arange(40) % 7 == 3, np.nan, signal)
        >>> np.allclose(fill_gaps(gappy).x, signal)
        True
    """
    settings = Settings.checked(
        lam=lam,
        lam_ratio=lam_ratio,
        method=method,
        debias=debias,
        nonnegative=nonnegative,
        plain=plain,
        tol=tol,
        max_iter=max_iter,
    )
    samples = checked_samples(signal)
    notices: list[str] = []
    along_rows = runs_along_rows(samples, np.isnan(samples) | marked(samples, fill), notices)
    result = fill_columns(signals_of(samples, along_rows).T, settings, basis=basis, fill=fill, max_hole=max_hole)
    x = (result.x.T if along_rows else result.x).reshape(samples.shape)
    return replace(result, x=x, notices=(*notices, *result.notices))


def fill_columns(
    signals: np.ndarray,
    settings: Settings,
    *,
    basis: str = "auto",
    fill: float | Iterable[float] = (),
    max_hole: int | None = None,
    times: np.ndarray | None = None,
) -> Recovery:
    """`fill_gaps` for a signal in each column, whose rows may have been taken at rising `times`."""
    only_cosines = choose(basis, BASES, "basis") == "dct" or settings.has_penalty
    missing = np.isnan(signals) | marked(signals, fill)
    if missing.all():
        raise RestoreError("the signal has no known samples, so there is nothing to fill its gaps from.")
    filled, notices, parts, left = signals.copy(), marker_notices(signals, missing), [], 0
    for column, gaps in zip(filled.T, missing.T, strict=True):
        wanted = short_gaps(gaps, times, max_hole)
        left += int(np.count_nonzero(gaps & ~wanted))
        parts.append(fill_signal(column, gaps, wanted, times, settings, only_cosines))
    if not missing.any():
        notices.append("there are no gaps (empty or NaN samples), so nothing was changed.")
    elif signals.dtype.kind == "c" and len(parts) > 1:
        notices.append(_K_SPACE)
    elif only_cosines and times is not None and ((ticks := ticks_of(times)) is None or ticks[-1] >= len(times)):
        notices.append("the times are uneven, but the cosines take the rows as evenly spaced samples.")
    if left:
        notices.append(f"{left:,} missing samples were left, since their gaps are longer than {max_hole}.")
    result = side_by_side(parts)
    return replace(result, x=filled, notices=(*result.notices, *notices))


def fill_signal(
    samples: np.ndarray,
    gaps: np.ndarray,
    wanted: np.ndarray,
    times: np.ndarray | None,
    settings: Settings = _USUAL,
    only_cosines: bool = False,
) -> Recovery:
    """Fill, in place, those `gaps` of one signal that are `wanted`. The result's `x` is empty."""
    if gaps.all() or not wanted.any():
        notices = ("no sample is known, so it stays empty.",) if gaps.all() else ()
        return Recovery(np.empty(0), np.nan, 0.0, 0, True, settings.first_method, 0.0, 0, notices=notices)
    signal = np.where(gaps, np.nan, samples.astype(complex if samples.dtype.kind == "c" else float))
    with np.errstate(all="ignore"):
        result = fill_from_cosines(signal, settings) if only_cosines else _fill_in_time(signal, wanted, times, settings)
    estimate = result.x[wanted]
    samples[wanted] = rounded(np.maximum(estimate.real, 0) if settings.nonnegative else estimate, samples.dtype)
    return replace(result, x=np.empty(0))


def checked_samples(signal: ArrayLike) -> np.ndarray:
    samples = as_numbers(signal, "the signal")
    if samples.ndim not in (1, 2):
        raise RestoreError(f"the signal must be a vector, or a matrix of one per column, not of shape {samples.shape}.")
    require(~np.isinf(samples), samples, "the signal", "Mark a missing sample with NaN.")
    return samples


def _fill_in_time(signal: np.ndarray, wanted: np.ndarray, times: np.ndarray | None, settings: Settings) -> Recovery:
    """The ticks that a regular clock skipped are gaps too, so that what is periodic stays in step across them."""
    rows = np.arange(len(signal))
    if times is None:
        return _fill_in_windows(signal, wanted, rows.astype(float), settings)
    if (ticks := ticks_of(times)) is not None:
        places = np.minimum(np.diff(ticks, prepend=0), _LONGEST_SKIP).cumsum()
        rows = places if places[-1] < _LONGEST_SKIP + 4 * len(signal) else rows
    grid = np.arange(rows[-1] + 1)
    spread, spread_wanted = np.full(len(grid), np.nan, signal.dtype), np.zeros(len(grid), bool)
    spread[rows], spread_wanted[rows] = signal, wanted
    result = _fill_in_windows(spread, spread_wanted, np.interp(grid, rows, times - times[0]), settings)
    return replace(result, x=result.x[rows])


def _fill_in_windows(signal: np.ndarray, wanted: np.ndarray, times: np.ndarray, settings: Settings) -> Recovery:
    """Each window fills the gaps of its middle, and sees its margins too."""
    known = np.flatnonzero(~np.isnan(signal))
    if len(known) <= _WINDOW + 2 * _MARGIN:
        return fill_by_mixture(signal, times, settings)
    if ticks_of(times) is not None and is_sum_of_cosines(signal, known):
        return fill_from_cosines(signal, settings)
    bounds = np.concatenate([[0], known[1:], [len(signal)]])
    filled, parts = signal.copy(), []
    for first, last in itertools.pairwise(np.linspace(0, len(known), -(-len(known) // _WINDOW) + 1).astype(int)):
        middle = slice(bounds[first], bounds[last])
        if wanted[middle].any():
            start, stop = bounds[max(0, first - _MARGIN)], bounds[min(len(known), last + _MARGIN)]
            length = min(next_fast_len(stop - start, real=True), len(signal))
            start = min(start, len(signal) - length)
            part = fill_by_mixture(signal[start : start + length], times[start : start + length], settings)
            filled[middle] = part.x[middle.start - start : middle.stop - start]
            parts.append(replace(part, x=np.empty(0)))
    result = side_by_side(parts)
    notices = next((part.notices for part in parts if part.notices), ())
    return replace(result, x=filled, lam=float(np.median(result.lam)), notices=notices)
