"""The default fill, from a first guess to the result."""

from collections.abc import Callable

import numpy as np

from restore.image.fill.blend import blend
from restore.image.fill.colour import ColourBasis, colour_basis
from restore.image.fill.guess import first_guess
from restore.image.fill.regions import DEEPEST_FRAME, crowded_samples, regions_to_fill
from restore.image.fill.sparse import correction, fill_sparse
from restore.image.fill.spectral import spectral
from restore.image.fill.steer import MAX_STEPS, TOLERANCE, Steered, steer

Blend = Callable[[np.ndarray, np.ndarray, np.ndarray, ColourBasis], np.ndarray]


def refine(
    start: np.ndarray,
    mask: np.ndarray,
    *,
    full: bool = True,
    steered: bool = False,
    tol: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    join: Blend = blend,
) -> Steered:
    """Improve the guess that `start` holds on the mask.

    Crowded samples are steered and, if `full`, given back their texture. Scattered ones are predicted one by one.
    `changes` are those of the part that took the most steps.
    """
    crowded = crowded_samples(mask)
    result, converged = start.copy(), True
    changes: list[float] = []
    for channels, basis in _channel_groups(start, mask) if crowded.any() else ():
        for region in regions_to_fill(start[channels], crowded[channels]):
            planes, hidden = (np.ascontiguousarray(array[channels, *region]) for array in (start, mask))
            if min(hidden.shape[1:]) <= DEEPEST_FRAME:  # its guess was made from the picture beside it
                planes = first_guess(planes, hidden)
            share = np.count_nonzero(hidden) / hidden.size
            rounds = 2 if share < 0.15 or (steered and share < 0.7) else 4
            part = steer(planes, hidden, rounds=rounds, tol=tol, max_steps=max_steps, basis=basis)
            planes = part.planes
            if full and share < 1:
                textured = spectral(planes, hidden, passes=12 if share < 0.03 else 24, basis=basis)
                planes = join(planes, textured, hidden, basis)
            result[channels, *region] = planes
            changes, converged = max(changes, part.changes, key=len), converged and part.converged
    if (scattered := mask & ~crowded).any():
        moves, settled = fill_sparse(result, mask, scattered, tol, max_steps, correction if full else None)
        changes, converged = max(changes, moves, key=len), converged and settled
    return Steered(result, changes, converged)


def _channel_groups(start: np.ndarray, mask: np.ndarray) -> list[tuple[slice, ColourBasis]]:
    basis = colour_basis(start, mask)
    if basis.links_channels():
        return [(slice(None), basis)]
    return [(slice(c, c + 1), colour_basis(start[:1], mask[:1])) for c in range(len(start))]
