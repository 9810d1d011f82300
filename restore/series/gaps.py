"""Fill the gaps of recorded signals."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from restore.errors import RestoreError, choose
from restore.missing import holding
from restore.options import checked
from restore.series.columns import likely_markers, rounded, runs_along_rows, signals_of
from restore.series.cosines import fill_from_cosines
from restore.series.mixture import Mix, fill_by_mixture
from restore.series.possible import rests_of, within_limits
from restore.series.runs import short_gaps, ticks_of
from restore.sparse.bases import is_sum_of_cosines
from restore.sparse.decays import fill_decays
from restore.sparse.inputs import Settings, as_numbers, require
from restore.sparse.methods import BASES, TOLERANCE
from restore.sparse.result import Recovery, side_by_side

_WINDOW, _MARGIN = 14_000, 1000  # in known samples, so that no gap is ever cut in two
_LONGEST_SKIP = 2048  # ticks; no model carries further, so a longer skip need not be spelled out
_MOST_NAMED = 4  # notices that name their column; more are joined
_USUAL = Settings()
_K_SPACE = "a complex matrix with gaps was filled as decays, each on its own. If it is k-space, give it as --kspace."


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
            "fourier" takes each signal for a sum of decays, as in NMR; so is a complex matrix that lacks whole rows.
        lam: The lasso's λ. It implies "dct", as do `lam_ratio`, `plain` and `debias=False`. By default λ too is chosen
            on hidden samples, and debiasing is done only where it helps.
        nonnegative: Raise negative filled samples to 0.
        lam_ratio, method, debias, plain, tol, max_iter: As for `recover_signal`.
        fill: Values that mark a missing sample, such as -9999. A likely one that is not given is kept, and not used.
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
    markers, notices = checked("fill", () if fill is None else fill), list[str]()
    along_rows = runs_along_rows(samples, np.isnan(samples) | holding(samples, markers), notices)
    signals = signals_of(samples, along_rows).T
    result = fill_series(signals, [(np.arange(len(signals)), None)], settings, basis, markers, max_hole)
    x = (result.x.T if along_rows else result.x).reshape(samples.shape)
    return replace(result, x=x, notices=(*notices, *result.notices))


def uses_only_cosines(settings: Settings, basis: str) -> bool:
    """An option that only the lasso has implies them."""
    return choose(basis, BASES, "basis") == "dct" or settings.has_penalty or settings.plain or not settings.debias


def fill_series(
    signals: np.ndarray,
    series: Sequence[tuple[np.ndarray, np.ndarray | None]],
    settings: Settings = _USUAL,
    basis: str = "auto",
    markers: Iterable[float] = (),
    max_hole: int | None = None,
    absent: np.ndarray | None = None,
    names: Sequence[str] = (),
) -> Recovery:
    """`fill_gaps` for a signal in each column. Each of the `series` is some rows, and their rising times if known.

    The samples that are `absent` are neither filled nor used.
    """
    only_cosines, notices = uses_only_cosines(settings, basis), list[str]()
    absent = np.zeros(signals.shape, bool) if absent is None else absent
    holes = (np.isnan(signals) | holding(signals, markers)) & ~absent
    if (holes | absent).all():
        raise RestoreError("the signal has no known samples, so there is nothing to fill its gaps from.")
    gaps = (
        holes
        | absent
        | likely_markers(signals * 1.0 if signals.dtype.kind in "iu" else signals, holes | absent, notices)
    )
    is_spectral = signals.dtype.kind == "c" and signals.shape[1] > 1 and holes.all(axis=1).any()
    if holes.any() and (basis == "fourier" or (is_spectral and not only_cosines)):
        result = fill_decays(signals, ~gaps)
        wanted = np.column_stack([short_gaps(own, None, max_hole) for own in holes.T])
        filled = np.where(wanted, rounded(result.x, signals.dtype), signals)
        return replace(result, x=filled, notices=(*notices, *[_K_SPACE] * (basis != "fourier")))
    filled, parts, left = signals.copy(), [], 0
    for at in range(signals.shape[1]):
        own = []
        for rows, times in series:
            samples, wanted = filled[rows, at], short_gaps(holes[rows, at], times, max_hole)
            left += int(np.count_nonzero(holes[rows, at] & ~wanted))
            own.append(fill_signal(samples, gaps[rows, at], wanted, times, settings, only_cosines))
            filled[rows, at] = samples
        parts.append(_as_one(own))
    if not holes.any():
        notices += ["there are no gaps (empty or NaN samples) to fill, so nothing was changed."] * (
            not np.isnan(signals).any()
        )
    elif only_cosines and not all(_are_even(times) for _, times in series):
        notices.append("the times are uneven, but the cosines take the rows as evenly spaced samples.")
    if left:
        notices.append(f"{left:,} missing samples were left, since their gaps are longer than {max_hole}.")
    result = side_by_side(parts)
    if names and len(parts) > 1:
        own_notices = [f"{name}: {notice}" for name, part in zip(names, parts, strict=True) for notice in part.notices]
        result = replace(result, notices=tuple(own_notices)) if len(own_notices) <= _MOST_NAMED else result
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
        estimate = result.x
        if signal.dtype.kind == "f":
            estimate = within_limits(np.where(gaps & ~wanted, np.nan, estimate), gaps)
            for level in rests_of(signal[~gaps]):  # whether it rests is a signal too, which is filled as any other
                rests = _fill_in_time(np.where(gaps, np.nan, signal == level), wanted, times, _USUAL).x
                estimate[rests > 0.5] = level
    estimate = estimate[wanted]
    samples[wanted] = rounded(np.maximum(estimate.real, 0) if settings.nonnegative else estimate, samples.dtype)
    return replace(result, x=np.empty(0))


def _are_even(times: np.ndarray | None) -> bool:
    return times is None or ((ticks := ticks_of(times)) is not None and ticks[-1] < len(times))


def _as_one(parts: list[Recovery]) -> Recovery:
    """The results of the windows, or the series, of one signal."""
    solved = [part for part in parts if not np.isnan(part.lam)] or parts[:1]
    notices = next((part.notices for part in solved if part.notices), ())
    return replace(side_by_side(solved), x=np.empty(0), lam=float(np.median([p.lam for p in solved])), notices=notices)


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
    filled, parts, mixes = signal.copy(), [], list[Mix]()
    for first, last in itertools.pairwise(np.linspace(0, len(known), -(-len(known) // _WINDOW) + 1).astype(int)):
        middle = slice(bounds[first], bounds[last])
        if wanted[middle].any():
            start, stop = bounds[max(0, first - _MARGIN)], bounds[min(len(known), last + _MARGIN)]
            length = min(next_fast_len(stop - start, real=True), len(signal))
            start = min(start, len(signal) - length)
            part = fill_by_mixture(signal[start : start + length], times[start : start + length], settings, mixes)
            filled[middle] = part.x[middle.start - start : middle.stop - start]
            parts.append(replace(part, x=np.empty(0)))
    return replace(_as_one(parts), x=filled)
