"""Mix the candidate fills by how well they predict known samples that are hidden for the purpose.

Lines suit a random walk, splines a smooth trace, autoregression a note or a daily cycle, and cosines a few tones.
A fill that is best across a sample or two may be the worst across a hundred, so gaps are sorted into sizes, and each
size has weights of its own. This is stacking (Breiman, 1996, doi:10.1007/BF00117832).
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restore.series.autoregression import Interpolator, coupled_counts, fit_taps
from restore.series.cosines import Choice, choose_penalty, fill_from_cosines
from restore.series.runs import mask_of, runs_of
from restore.sparse.bases import transform_length
from restore.sparse.inputs import Settings
from restore.sparse.methods import LAM_RATIO
from restore.sparse.result import Recovery

_END = -1  # the size of a gap at an end of the signal, which has a neighbour on one side only
_HIDDEN_SHARE = 0.15
_ENOUGH_HIDDEN, _MOST_FOLDS = 300, 4
_FEWEST_KNOWN = 12  # with fewer there is nothing to validate on
_FEWEST_SCORED = 8  # hidden samples, for a size to have weights of its own
_LEAST_WEIGHT = 0.08  # a candidate with less is not worth computing
_WORTH_THE_TIME = 0.99  # the slowest candidate must cut the error to this share: by 0.1 dB
_SURE, _FAR_BETTER = 2, 0.5  # a lead on the line is no luck at two standard errors, or at half its error
_WANDERS = 0.3  # the line's error over the signal's deviation, up to which the line is a sound default
_ROUNDING = 1e-7  # as a share of the range: that of single precision
_LAGS = (1, 3, 9, 27, 81)
_ALIKE = 0.08  # the largest difference in texture at which one window takes the mix of another

_CANDIDATES = 6
_LINE, _SPLINE, _COSINES, _SHORT, _LONG, _LOCAL = range(_CANDIDATES)  # the last three are autoregressions
_SHORT_ORDER, _LONG_ORDER, _LOCAL_ORDER = 48, 384, 128
_LOCAL_STRETCH, _LOCAL_MARGIN = 768, 128  # speech keeps its pitch for about this long
_KNOWN_PER_TAP = 6
_WORK = 1500  # multiplications for each sample that one refill may take, which bounds the order where gaps are dense
_OVERSHOOT = 0.1  # of the range; between uneven times a spline can swing without bound
_SETTLING_ROUNDS = 3
_DRAW = 0.8  # of the model's own spread; with none, the taps learn the smoothness of their own fill


class Mix(NamedTuple):
    """What the hidden samples of one stretch taught: the cosines' λ, and the weights for each size of gap."""

    texture: np.ndarray
    choice: Choice
    weights: dict[int, np.ndarray]


def fill_by_mixture(
    signal: np.ndarray, times: np.ndarray, settings: Settings, mixes: list[Mix] | None = None
) -> Recovery:
    """Fill the NaN of a signal in double precision. The result's other attributes are those of the cosines' fit.

    `mixes` are those of a recording's earlier windows. One that suits this window is used, or else a new one is added.
    """
    gaps = np.isnan(signal)
    known = np.flatnonzero(~gaps)
    unit = float(np.abs(signal[known]).max()) or 1.0
    line = unit * _straight_line(times, signal / unit, ~gaps)
    is_straight = len(known) > 2 and np.abs(line - signal)[known].max() <= _ROUNDING * abs(line[-1] - line[0])
    if is_straight or len(known) < _FEWEST_KNOWN:
        result = fill_from_cosines(signal, settings, Choice(LAM_RATIO, settings.debias))
        line = line if is_straight else np.interp(times, times[known], signal[known])
        return replace(result, x=np.where(gaps, line, signal), notices=())
    mixes = [] if mixes is None or signal.dtype.kind == "c" else mixes
    texture, sizes = _texture(signal / unit), set(_sizes(gaps).tolist())
    suited = (mix for mix in mixes if sizes <= mix.weights.keys() and np.abs(mix.texture - texture).max() < _ALIKE)
    if mix := next(suited, None):
        result = fill_from_cosines(signal, settings, mix.choice)
        mixed = unit * _mixed(times, gaps, result.x / unit, mix.weights)
    else:
        hidden, length = _hold_outs(gaps), transform_length(signal, known)
        choice, trials = choose_penalty(
            signal, known, length, [held[known] for held in hidden], may_debias=settings.debias
        )
        result, mixed = fill_from_cosines(signal, settings, choice), np.zeros_like(signal)
        for part, direction in ((np.real, 1), (np.imag, 1j))[: 1 + (signal.dtype.kind == "c")]:
            cosines, *tried = part(np.array([result.x, *trials])) / unit  # so that no square overflows
            weights, start = _validated(times, gaps, cosines, hidden, tried)
            mixed += direction * unit * _mixed(times, gaps, cosines, weights, start)
        mixes.append(Mix(texture, choice, weights))
    return replace(result, x=np.where(gaps, mixed, signal), notices=() if result.converged else result.notices[:1])


def _texture(signal: np.ndarray) -> np.ndarray:
    """The logarithms of how fast the signal drifts apart from itself with distance, and of the share that is known."""
    drifts = np.array([np.ma.masked_invalid(np.abs(signal[lag:] - signal[:-lag])).mean() or np.nan for lag in _LAGS])
    return np.log([*drifts[1:] / drifts[:-1], np.mean(~np.isnan(signal))])


def _validated(
    times: np.ndarray, gaps: np.ndarray, cosines: np.ndarray, hidden: list[np.ndarray], trials: list[np.ndarray]
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """The weights for each size of gap, and a first fill by them.

    `cosines` is the signal as they fill it, and each of `trials` the same without the samples of `hidden`.
    """
    errors, sizes, runs = [], [], []
    for fold, (held, trial) in enumerate(zip(hidden, trials, strict=True)):
        unknown = gaps | held
        tried = _candidates(times, unknown, trial)
        errors.append(tried[:, held[unknown]] - cosines[held])
        sizes.append(_sizes(unknown)[held[unknown]])
        runs.append(np.cumsum(~unknown)[held] + fold * len(gaps))
    scores = np.hstack(errors), np.hstack(sizes), np.hstack(runs)
    weights, start = (
        {size: _weights(size, *scores, float(cosines.std())) for size in set(_sizes(gaps).tolist())},
        cosines.copy(),
    )
    start[gaps] = (_spread(weights, gaps) * tried[:, gaps[unknown]]).sum(axis=0)
    return weights, start


def _mixed(
    times: np.ndarray,
    gaps: np.ndarray,
    cosines: np.ndarray,
    weights: dict[int, np.ndarray],
    start: np.ndarray | None = None,
) -> np.ndarray:
    each, mixed = _spread(weights, gaps), cosines.copy()
    wanted = np.flatnonzero(each.any(axis=1)).tolist()
    mixed[gaps] = (each * _candidates(times, gaps, cosines, start, wanted)).sum(axis=0)
    return mixed


def _spread(weights: dict[int, np.ndarray], gaps: np.ndarray) -> np.ndarray:
    """A column of weights for each missing sample."""
    present, which = np.unique(_sizes(gaps), return_inverse=True)
    return np.array([weights[size] for size in present.tolist()]).T[:, which]


def _sizes(gaps: np.ndarray) -> np.ndarray:
    """For each missing sample, the size of its gap: 0 for 1 to 3 samples, 1 for 4 to 15, 2 for 16 to 63, and so on."""
    starts, lengths = runs_of(gaps)
    is_end = (starts == 0) | (starts + lengths == len(gaps))
    return np.where(is_end, _END, np.log2(lengths).astype(int) // 2).repeat(lengths)


def _weights(size: int, errors: np.ndarray, sizes: np.ndarray, runs: np.ndarray, spread: float) -> np.ndarray:
    """The weights, none negative and summing to 1, that leave the least error in the hidden gaps nearest this size.

    The fewer the gaps, the less their errors are trusted to cancel. In a signal that wanders, a lead on the line
    that rests on a few gaps is only partly believed.
    """
    from scipy.optimize import nnls

    distances = np.where((sizes == _END) == (size == _END), np.abs(sizes - size - 0.1), np.inf)
    scored = distances <= np.sort(distances)[:_FEWEST_SCORED].max()
    errors = errors[:, scored]
    norms = np.linalg.norm(errors, axis=1) + np.finfo(float).eps
    doubt = np.eye(len(norms)) / np.sqrt(len(np.unique(runs[scored])) * 4)
    shares = norms.min() / norms
    if size > sizes[scored].max():  # a spline swings ever wider in a gap longer than those that it was tried on
        shares[_SPLINE] = 0

    def fitted(shares: np.ndarray) -> np.ndarray:
        system = np.vstack([errors.T / norms, doubt, shares])
        weights = shares * nnls(system, np.eye(1, len(system), len(system) - 1)[0])[0]
        weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
        return weights / weights.sum()

    full, quick = fitted(shares), fitted(shares * (np.arange(_CANDIDATES) != _LOCAL))
    best = full if np.linalg.norm(full @ errors) < _WORTH_THE_TIME * np.linalg.norm(quick @ errors) else quick
    if np.linalg.norm(best @ errors) < _FAR_BETTER * norms[_LINE] or errors[_LINE].std() > _WANDERS * spread:
        return best
    gains = np.bincount(np.unique(runs[scored], return_inverse=True)[1], errors[_LINE] ** 2 - (best @ errors) ** 2)
    trust = np.clip(gains.sum() / (np.linalg.norm(gains) or 1) / _SURE, 0, 1)
    return trust * best + (1 - trust) * (np.arange(_CANDIDATES) == _LINE)


def _hold_outs(gaps: np.ndarray) -> list[np.ndarray]:
    """Masks of known samples to hide, in runs like the true gaps of each size, and at the ends if those are missing."""
    rng, known = np.random.default_rng(0), np.flatnonzero(~gaps)
    budget = _HIDDEN_SHARE * len(known)
    lengths, sizes = runs_of(gaps)[1], _sizes(gaps)
    lengths = np.clip(np.rint(lengths * (len(known) / len(gaps)) ** 2), 1, max(1, budget // 3)).astype(int)
    sizes = sizes[np.flatnonzero(np.diff(np.cumsum(~gaps)[gaps], prepend=-1))]
    inner = [lengths[sizes == size] for size in np.unique(sizes) if size != _END] or [lengths]
    shares = np.sqrt([group.sum() for group in inner])
    masks = []
    for _ in range(min(_MOST_FOLDS, int(np.ceil(_ENOUGH_HIDDEN / budget)))):
        counts = [
            np.ceil(budget * share / shares.sum() / group.mean()) for group, share in zip(inner, shares, strict=True)
        ]
        drawn = rng.permutation(np.hstack([rng.choice(group, int(n)) for group, n in zip(inner, counts, strict=True)]))
        free = np.sort(rng.choice(len(known) - drawn.sum() - 1, len(drawn), replace=False))
        held = mask_of(1 + free + drawn.cumsum() - drawn, drawn, len(known))
        if (sizes == _END).any():
            reach = int(min(max(lengths[sizes == _END].max(), _FEWEST_SCORED // 2), max(1, budget // 3)))
            held[:reach] = held[-reach:] = True
        masks.append(np.zeros(len(gaps), bool))
        masks[-1][known[held]] = True
    return masks


def _candidates(
    times: np.ndarray,
    gaps: np.ndarray,
    cosines: np.ndarray,
    start: np.ndarray | None = None,
    wanted: Collection[int] = range(_CANDIDATES),
) -> np.ndarray:
    """A row for each candidate, with its values in the gaps. The rows that are not `wanted` are zero.

    `cosines` is the whole real signal as the cosines fill it. `start` is a fill so good that taps can be fitted to it
    at once.
    """
    signal, known = cosines, ~gaps
    rows = np.zeros((_CANDIDATES, np.count_nonzero(gaps)))
    rows[_LINE] = np.interp(times[gaps], times[known], signal[known])
    rows[_COSINES] = cosines[gaps]
    if _SPLINE in wanted:
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(times[known], signal[known])(times[gaps].clip(*times[known][[0, -1]]))
        room = _OVERSHOOT * np.ptp(signal[known])
        rows[_SPLINE] = spline.clip(signal[known].min() - room, signal[known].max() + room)
    trend = _straight_line(times, signal, known)
    if start is None and max(wanted) >= _SHORT:
        start = trend + _refilled(signal - trend, gaps, _SHORT_ORDER, _SETTLING_ROUNDS)
    models = {
        _SHORT: lambda rest: _refilled(rest, gaps, _SHORT_ORDER),
        _LONG: lambda rest: _refilled(rest, gaps, _LONG_ORDER),
        _LOCAL: lambda rest: _refilled_locally(rest, gaps),
    }
    for row in models.keys() & wanted if start is not None else ():
        rows[row] = (trend + models[row](start - trend))[gaps]
    return rows


def _straight_line(times: np.ndarray, signal: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The one that best fits the known samples, at all the times."""
    offsets, mean = times - times[known].mean(), signal[known].mean()
    spread = offsets[known] @ offsets[known]
    return mean + offsets * (offsets[known] @ (signal[known] - mean) / spread if spread else 0)


def _refilled(signal: np.ndarray, gaps: np.ndarray, order: int, draws: int = 0) -> np.ndarray:
    """Fit taps and refill the gaps: once at their likeliest values, or `draws` times at random (stochastic EM)."""
    positions = np.flatnonzero(gaps)
    order = min(order, (len(signal) - len(positions)) // _KNOWN_PER_TAP)
    if not (order and len(positions)):
        return signal
    while order > 1 and len(positions) * int(coupled_counts(positions, order).max()) ** 2 > 2 * _WORK * len(signal):
        order = order * 4 // 5
    interpolator, rng = Interpolator(positions, len(signal), order), np.random.default_rng(0)
    for _ in range(draws or 1):
        noise = _DRAW * rng.standard_normal(len(positions)) if draws else None
        signal = interpolator.refill(signal, fit_taps(signal, order), noise)
    return signal


def _refilled_locally(signal: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """With taps of its own for each short stretch, fitted to it and its margins."""
    refilled = signal.copy()
    for first in range(0, len(signal), _LOCAL_STRETCH):
        start = max(0, min(first - _LOCAL_MARGIN, len(signal) - _LOCAL_STRETCH - 2 * _LOCAL_MARGIN))
        window = slice(start, start + _LOCAL_STRETCH + 2 * _LOCAL_MARGIN)
        mean = signal[window].mean()
        local = mean + _refilled(signal[window] - mean, gaps[window], _LOCAL_ORDER)
        refilled[first : first + _LOCAL_STRETCH] = local[first - start :][:_LOCAL_STRETCH]
    return refilled
