"""Mix the candidate fills by how well they predict known samples that are hidden for the purpose.

A fill that is best across a sample or two may be the worst across a hundred, so gaps are sorted into sizes, and each
size has weights of its own. This is stacking (Breiman, 1996, doi:10.1007/BF00117832).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from restore.series import candidates
from restore.series.cosines import choose_penalty, fill_from_cosines
from restore.series.runs import mask_of, runs_of
from restore.sparse.bases import transform_length
from restore.sparse.inputs import Settings
from restore.sparse.result import Recovery

_END = -1  # the size of a gap at an end of the signal, which has a neighbour on one side only
_HIDDEN_SHARE = 0.15
_ENOUGH_HIDDEN, _MOST_FOLDS = 300, 4
_FEWEST_KNOWN = 12  # with fewer there is nothing to validate on
_FEWEST_SCORED = 8  # hidden samples, for a size to have weights of its own
_LEAST_WEIGHT = 0.08  # a candidate with less is not worth computing
_ROUNDING = 1e-7  # as a share of the range: that of single precision


def fill_by_mixture(signal: np.ndarray, times: np.ndarray, settings: Settings) -> Recovery:
    """Fill the NaN of a signal in double precision. The result's other attributes are those of the cosines' fit."""
    gaps = np.isnan(signal)
    known = np.flatnonzero(~gaps)
    unit = float(np.abs(signal[known]).max()) or 1.0
    line = unit * candidates.straight_line(times, signal / unit, ~gaps)
    is_straight = len(known) > 2 and np.abs(line - signal)[known].max() <= _ROUNDING * abs(line[-1] - line[0])
    hidden = [] if is_straight or len(known) < _FEWEST_KNOWN else _hold_outs(gaps)
    length = transform_length(signal, known)
    choice, trials = choose_penalty(signal, known, length, [held[known] for held in hidden], may_debias=settings.debias)
    result = fill_from_cosines(signal, settings, choice)
    if not trials:
        line = line if is_straight else np.interp(times, times[known], signal[known])
        return replace(result, x=np.where(gaps, line, signal), notices=())
    mixed = _by_parts(lambda whole, *tried: _mixed(times, gaps, whole, hidden, tried), np.array([result.x, *trials]))
    return replace(result, x=np.where(gaps, mixed, signal), notices=() if result.converged else result.notices[:1])


def _by_parts(work: Callable[..., np.ndarray], signals: np.ndarray) -> np.ndarray:
    """Work on real signals whose largest sample is 1, so that no square overflows."""
    if signals.dtype.kind == "c":
        return _by_parts(work, signals.real) + 1j * _by_parts(work, signals.imag)
    unit = np.abs(signals).max() or 1.0
    return unit * work(*(signals / unit))


def _mixed(
    times: np.ndarray, gaps: np.ndarray, cosines: np.ndarray, hidden: list[np.ndarray], trials: tuple[np.ndarray, ...]
) -> np.ndarray:
    """`cosines` is the signal as they fill it, and each of `trials` the same without the samples of `hidden`."""
    errors, sizes, runs = [], [], []
    for fold, (held, trial) in enumerate(zip(hidden, trials, strict=True)):
        unknown = gaps | held
        tried = candidates.fills(times, unknown, trial)
        errors.append(tried[:, held[unknown]] - cosines[held])
        sizes.append(_sizes(unknown)[held[unknown]])
        runs.append(np.cumsum(~unknown)[held] + fold * len(gaps))
    scores, real_sizes = (np.hstack(errors), np.hstack(sizes), np.hstack(runs)), _sizes(gaps)
    present, which = np.unique(real_sizes, return_inverse=True)
    weights = np.array([_weights(size, *scores) for size in present]).T[:, which]
    start, mixed = cosines.copy(), cosines.copy()
    start[gaps] = (weights * tried[:, gaps[unknown]]).sum(axis=0)
    wanted = np.flatnonzero(weights.any(axis=1)).tolist()
    mixed[gaps] = (weights * candidates.fills(times, gaps, cosines, start, wanted)).sum(axis=0)
    return mixed


def _sizes(gaps: np.ndarray) -> np.ndarray:
    """For each missing sample, the size of its gap: 0 for 1 to 3 samples, 1 for 4 to 15, 2 for 16 to 63, and so on."""
    starts, lengths = runs_of(gaps)
    is_end = (starts == 0) | (starts + lengths == len(gaps))
    return np.where(is_end, _END, np.log2(lengths).astype(int) // 2).repeat(lengths)


def _weights(size: int, errors: np.ndarray, sizes: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """The weights, none negative and summing to 1, that leave the least error in the hidden gaps nearest this size.

    The fewer the gaps, the less their errors are trusted to cancel.
    """
    from scipy.optimize import nnls

    distances = np.where((sizes == _END) == (size == _END), np.abs(sizes - size - 0.1), np.inf)
    scored = distances <= np.sort(distances)[:_FEWEST_SCORED].max()
    errors = errors[:, scored]
    norms = np.linalg.norm(errors, axis=1) + np.finfo(float).eps
    doubt = np.eye(len(norms)) / np.sqrt(len(np.unique(runs[scored])) * 4)
    shares = norms.min() / norms
    if size > sizes[scored].max():  # a spline swings ever wider in a gap longer than those that it was tried on
        shares[candidates.SPLINE] = 0
    system = np.vstack([errors.T / norms, doubt, shares])
    weights = shares * nnls(system, np.eye(1, len(system), len(system) - 1)[0])[0]
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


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
