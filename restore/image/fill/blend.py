"""Join the steered and the spectral estimate. A network weighs them, sample by sample, by what lies around."""

import math

import numpy as np

from restore.compiled import F32
from restore.image.fill.colour import ColourBasis
from restore.image.fill.filters import blur, gather, gaussian_taps, square
from restore.image.levels import WHITE
from restore.image.network import Inputs, evaluate, load_layers, table

PATCH = np.array([(i, j) for i, j in square(3, centre=False) if abs(i) + abs(j) <= 4])
_RING, _BLOCK = square(2, centre=False), square(1)


def blend(steered: np.ndarray, textured: np.ndarray, mask: np.ndarray, basis: ColourBasis) -> np.ndarray:
    result = (steered + textured) / 2
    for channel in np.flatnonzero(mask.any((1, 2))).tolist():
        inputs, unit = blend_inputs(steered, textured, mask, basis, channel)
        where = np.flatnonzero(mask[channel])
        correction = np.clip(evaluate(load_layers("blend"), inputs, where), -8, 8)
        result[channel].reshape(-1)[where] += unit.take(where) * correction
    return result


def blend_inputs(
    steered: np.ndarray, textured: np.ndarray, mask: np.ndarray, basis: ColourBasis, channel: int
) -> tuple[Inputs, np.ndarray]:
    """The inputs for a channel's samples, and a plane with the unit of each one's correction to the estimates' mean.

    Values enter relative to the local contrast, so the network is blind to brightness and nearly so to scale.
    """
    hidden = mask[channel]
    mean, gap = (steered[channel] + textured[channel]) / 2, (textured[channel] - steered[channel]) / 2
    detail = mean - blur(mean, 1.2)
    fine = mean - blur(mean, 0.5)
    contrast, roughness, disagreement = blur(np.stack([detail, fine, gap]) ** 2, 2.0)
    share = np.count_nonzero(hidden) / hidden.size
    disagreement /= np.maximum(blur(hidden, 2.0), F32(0.04))
    unit = np.sqrt(disagreement + F32(0.02))
    gap /= unit
    means, errors = _plainer_estimates(mean, hidden)
    coupling = math.log(basis.smoothness[min(1, len(mask) - 1)]) / 3

    def inputs(where: np.ndarray) -> np.ndarray:
        spread, step, value = np.sqrt(contrast.take(where) + F32(0.25)), unit.take(where), mean.take(where)
        narrow, wide = errors.take(where, 1)
        return table(
            (gather(mean, where, PATCH) - value) * (0.3 / spread),
            gather(hidden, where, _RING, False),
            gather(gap, where, _BLOCK),
            np.log(np.minimum(spread, F32(WHITE))) / 2,
            np.minimum(step / spread, 3),
            3 * np.sqrt(roughness.take(where)) / spread,
            np.minimum(np.abs(value) / (4 * step), 1),
            np.minimum(np.abs(WHITE - value) / (4 * step), 1),
            np.clip(means.take(where, 1) / step, -8, 8),
            np.log(narrow / wide),
            np.log(narrow / step) / 2,
            1 - mask.reshape(len(mask), -1).take(where, 1).mean(0, dtype=F32),
            share,
            math.log(1.01 - share) / 2,
            coupling,
        )

    return inputs, np.sqrt(disagreement)


def _plainer_estimates(plane: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two local means of the known samples, less the plane, and how well each predicts those samples when hidden.

    Both are (2, H·W). Where the wide mean does as well as the narrow one, the detail is grain, which no
    interpolation should follow.
    """
    known = (~hidden).astype(F32)
    spacing = 1 / math.sqrt(max(float(known.mean()), 0.01))
    level = plane - F32(plane[::4, ::4].mean())
    offsets, errors = [], []
    for sigma in (round(0.6 * spacing, 1), round(1.4 * spacing, 1)):
        total, weight = blur(np.stack([level * known, known]), sigma)
        offsets.append(total / (weight + F32(1e-6)) - level)
        weight_of_others = np.abs(weight - gaussian_taps(sigma)[0] ** 2) + F32(1e-5)
        errors.append(known * np.abs(weight * level - total) / weight_of_others)
    local_errors = blur(np.stack(errors), round(2.5 * spacing, 1)) * F32(spacing**2) + F32(0.1)
    return np.reshape(offsets, (2, -1)), local_errors.reshape(2, -1)
