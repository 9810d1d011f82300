"""Impulse noise models."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from restore.image.levels import Range, StatedRange, find_range, row_chunks, to_dtype
from restore.image.pages import checked_image, colour_pages

_PEPPER_SHARE = {"salt-pepper": 0.5, "salt": 0.0, "pepper": 1.0}


def add_noise(
    image: ArrayLike,
    density: float,
    *,
    kind: str = "salt-pepper",
    seed: int | Sequence[int] | None = None,
    channels: str = "independent",
    value_range: StatedRange = None,
) -> np.ndarray:
    """A copy of the image in which each sample was replaced by an impulse with the chance `density`."""
    together = channels == "together"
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
