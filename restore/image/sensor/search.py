"""What each kind of fault is looked for with."""

from dataclasses import dataclass

import numpy as np

from restore.image.sensor.residuals import Residuals

DEVIATIONS = 6.0
"""The usual threshold: noise passes it once in 60 million samples at most."""
BESIDE = 0.6
"""The share of it that holds beside a fault, or amid a crowd of them: noise passes that once in 6000 samples."""


@dataclass(frozen=True)
class Search:
    """One channel of one tile, with the limits that were learned from the whole frame."""

    residuals: Residuals
    deviations: float
    skirts: dict[int, float]
    """The widest skirt of a fault for each sign that is wanted: 1 for bright, −1 for dark."""
    tracks: bool
    found: np.ndarray
    """What earlier finders have flagged."""
    others: np.ndarray | None = None
    """The tile in the frames before and after, at this one's brightness."""
