"""Impulse noise models."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from restore.errors import choose
from restore.image.levels import Range, StatedRange, find_range, row_chunks, to_dtype
from restore.image.pages import checked_image, colour_pages
from restore.options import NOISE_CHANNELS, NOISE_KINDS, parse_density

_PEPPER_SHARE = {"salt-pepper": 0.5, "salt": 0.0, "pepper": 1.0}


def add_noise(
    image: ArrayLike,
    density: float | str,
    *,
    kind: str = "salt-pepper",
    seed: int | Sequence[int] | None = None,
    channels: str = "independent",
    value_range: StatedRange = None,
) -> np.ndarray:
    """Return a copy of the image in which each sample was replaced by an impulse with the chance `density`.

    Parameters
    ----------
    image : array
        Shaped as for `denoise`. Alpha is left alone.
    density : float or str
        From 0 to 1, or a percentage such as ``"60%"``.
    kind : {"salt-pepper", "salt", "pepper", "random"}
        The ends of the range in equal shares, one end only, or any value in the range.
    seed : int, optional
        Makes the noise repeatable.
    channels : {"independent", "together"}
        Whether an impulse hits one channel or the whole pixel.
    value_range : (low, high), optional
        The values of pepper and salt. By default they are inferred from the type and the data.

    Examples
    --------
    >>> noisy = add_noise(np.full((100, 100), 90, np.uint8), 0.3, seed=0)
    >>> np.unique(noisy).tolist()
    [0, 90, 255]
    """
    density = parse_density(density)
    kind = choose(kind, NOISE_KINDS, "kind of noise")
    together = choose(channels, NOISE_CHANNELS, "channel mode") == "together"
    noisy = checked_image(image).copy()
    pages = colour_pages(noisy)
    levels = find_range(pages, value_range)
    rng = np.random.default_rng(seed)
    for index in row_chunks(pages):
        band = pages[index]
        draw = rng.random((*band.shape[:2], 1) if together else band.shape)
        if kind == "random":
            impulses = _uniform(rng, band, levels)
        else:
            impulses = np.where(draw < density * _PEPPER_SHARE[kind], float(levels.low), float(levels.high))
        np.copyto(band, to_dtype(impulses, band.dtype), where=draw < density)
    return noisy


def _uniform(rng: np.random.Generator, band: np.ndarray, levels: Range) -> np.ndarray:
    draw = rng.random(band.shape)
    if band.dtype.kind == "f":
        return levels.low + draw * levels.peak
    return levels.low + np.floor(draw * (levels.peak + 1))
