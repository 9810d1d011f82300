"""What a file says about its samples. It counts as evidence of which damage to expect, and bounds the repairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Origin:
    """An array from Python says nothing, which is the default of each field."""

    absent: Any = None
    """True at the samples that have no reading, whatever their value. It fits the samples as a mask does."""

    exposure: bool = False
    """A telescope's or a detector's exposure, which expects cosmic rays."""
    gain: float | None = None
    """Electrons for each count."""
    saturation: float | None = None
    """The count at which a pixel is full."""
    georeferenced: bool = False
    """A map or a satellite's picture, which expects no specks."""
    palette: bool = False
    """The file stores indices into a table of colours."""
    quantization: list[np.ndarray] | None = None
    """A JPEG's 8×8 tables in natural order, luma first."""

    rate: int | None = None
    """Samples a second, if it is a sound file."""
    times: np.ndarray | None = None
    """When each sample of a signal was taken, rising, in any unit."""
    bounds: tuple[float, float] | None = None
    """The lowest and the highest value that a signal can take, such as a sound's full scale."""
