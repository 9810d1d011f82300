"""The fill for light damage, whose cost follows the number of masked samples.

Each sample is predicted by local least squares. Where no other channel helps, a network then corrects the prediction.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from restore.compiled import F32
from restore.image.fill.blend import PATCH
from restore.image.fill.filters import gather, square
from restore.image.fill.least_squares import Fit, Fitter
from restore.image.levels import WHITE
from restore.image.network import evaluate, load_layers, table

Correct = Callable[[np.ndarray, np.ndarray, Fit], np.ndarray]
"""Given the planes, the mask and a fit, what to add to its samples."""

_RING = square(1, centre=False)
_NEAREST = np.flatnonzero(np.abs(PATCH).max(1) == 1)
_LEAST_UNIT = F32(0.3)  # grey levels: the error of rounding
_LARGEST_CORRECTION = 8  # units


def fill_sparse(
    planes: np.ndarray, mask: np.ndarray, chosen: np.ndarray, tol: float, max_steps: int, correct: Correct | None
) -> tuple[list[float], bool]:
    """Improve in place the guess at the `chosen` samples of the mask. Returns each step's move, and if it settled.

    Masked samples that touch depend on each other, so all are predicted again, until the next move would be less
    than `tol`, or the moves no longer halve.
    """
    where = np.flatnonzero(chosen)
    fits = [fitter.fit(part) for fitter, part in improve_guesses(planes, mask, where)]
    changes: list[float] = []
    converged = False
    while not converged and len(changes) < max_steps:
        moves = [planes[fit.channel].take(fit.where) - fit.predict(planes, store=True) for fit in fits]
        changes.append(math.sqrt(np.mean(np.concatenate(moves) ** 2)))
        ratio = changes[-1] / changes[-2] if len(changes) > 1 else 1
        converged = changes[-1] * ratio < tol or (len(changes) > 1 and ratio > 0.5)
    for fit in fits:
        if correct and not fit.helped:
            planes[fit.channel].reshape(-1)[fit.where] += correct(planes, mask, fit)
    return changes, converged


def improve_guesses(planes: np.ndarray, mask: np.ndarray, where: np.ndarray) -> list[tuple[Fitter, np.ndarray]]:
    """Predict the samples at the flat indices `where` in place, with one set of weights for the whole picture.

    Returns the fitters, each with its samples, for a closer fit.
    """
    shares = []
    for fitter, part in _share_out(planes, mask, where):
        fitter.fit_roughly(part).predict(planes, store=True)
        shares.append((fitter, part))
    return shares


def fit_samples(planes: np.ndarray, mask: np.ndarray, where: np.ndarray) -> list[Fit]:
    return [fitter.fit(part) for fitter, part in _share_out(planes, mask, where)]


def _share_out(planes: np.ndarray, mask: np.ndarray, where: np.ndarray) -> Iterator[tuple[Fitter, np.ndarray]]:
    """A sample is helped by other channels if they are related to its own, and known at its pixel."""
    size = planes[0].size
    for channel in range(len(planes)):
        own = where[(where >= channel * size) & (where < (channel + 1) * size)] - channel * size
        helpers = sorted(range(len(planes)), key=lambda other: abs(other - channel))[1:3]
        if own.size and helpers and (fitter := Fitter(planes, mask, channel, helpers)).is_helped():
            lonely = fitter.missing(own).all(0)
            if not lonely.all():
                yield fitter, own[~lonely]
            own = own[lonely]
        if own.size:
            yield Fitter(planes, mask, channel), own


def correction(planes: np.ndarray, mask: np.ndarray, fit: Fit) -> np.ndarray:
    outputs = evaluate(load_layers("sparse"), partial(correction_inputs, planes, mask, fit), np.arange(len(fit.where)))
    return correction_unit(fit) * np.clip(outputs, -_LARGEST_CORRECTION, _LARGEST_CORRECTION)


def correction_unit(fit: Fit) -> np.ndarray:
    return fit.error + _LEAST_UNIT


def correction_inputs(planes: np.ndarray, mask: np.ndarray, fit: Fit, picked: np.ndarray) -> np.ndarray:
    """The network's inputs for the `picked` ones of a fit's samples. It is blind to brightness, and nearly to scale."""
    where, unit = fit.where[picked], correction_unit(fit)[picked]
    value = planes[fit.channel].take(where)
    patch = gather(planes[fit.channel], where, PATCH) - value
    contrast = np.abs(patch[_NEAREST]).mean(0) + unit
    return table(
        np.clip(patch / contrast, -6, 6),
        np.clip(patch[_NEAREST] / unit, -3, 3),
        gather(mask[fit.channel], where, _RING),
        np.clip(fit.weights.take(picked, 1), -2, 2),
        unit / contrast,
        np.log(np.minimum(unit, F32(WHITE))) / 2,
        np.minimum(np.abs(value) / (4 * unit), 1),
        np.minimum(np.abs(WHITE - value) / (4 * unit), 1),
    )
