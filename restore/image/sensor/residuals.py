"""How far each sample lies from its surroundings, and how far chance would put it."""

from dataclasses import dataclass

import numpy as np

from restore.image.sensor.noise_model import MAD_TO_DEVIATION, NoiseModel
from restore.image.sensor.windows import Sites, chosen, gather, local_median, row_quantile, sites_of, square

_CUT_OFF = 0.2  # of a 7×7 window, which is more than a dead block covers


@dataclass(frozen=True)
class Residuals:
    """One channel of a tile. NaN marks the samples that have no reading."""

    plane: np.ndarray
    excess: np.ndarray
    """Each sample less the median of the 5×5 samples of its colour around it."""
    deviation: np.ndarray
    """The model's, at that median."""
    noise: NoiseModel
    period: int
    """The distance between samples of one colour: 1, or that of a mosaic's pattern."""
    sign: int = 1
    """−1 if `plane` and `excess` are upside down, so that dark faults are peaks."""

    @classmethod
    def of(cls, plane: np.ndarray, noise: NoiseModel, period: int) -> "Residuals":
        level = np.empty_like(plane)
        for row, column in np.ndindex(*np.minimum(plane.shape, period)):
            level[row::period, column::period] = local_median(plane[row::period, column::period])
        return cls(plane, plane - level, noise.deviation(level), noise, period)

    @property
    def ceiling(self) -> float:
        """The value at which the plane is saturated, or infinity."""
        highest = np.fmax.reduce(self.plane, None)
        return float(highest) if np.count_nonzero(self.plane == highest) > 1 else np.inf

    def facing(self, sign: int) -> "Residuals":
        if sign == self.sign:
            return self
        return Residuals(-self.plane, -self.excess, self.deviation, self.noise, self.period, sign)

    def reach(self, deviation: np.ndarray, deviations: float) -> np.ndarray:
        """The excess that is this unlikely. Counted events have a long tail on the bright side only."""
        return self.noise.reach(deviation, deviations) if self.sign > 0 else deviations * deviation

    def local_deviation(self, sites: Sites) -> np.ndarray:
        """The model's deviation, or that of the 7×7 samples around each site where detail or noise makes it more."""
        sizes = abs(gather(self.excess, sites, square(3, self.period)))
        typical = MAD_TO_DEVIATION * row_quantile(sizes)
        # Among samples of one value, or cut off at zero, the median shows too little of the noise.
        cut_off = (gather(self.plane, sites, square(3, self.period)) == self.sign * self.noise.floor).mean(1) > _CUT_OFF
        typical = np.fmax(typical, self.noise.lone_event * (cut_off | (typical == 0)))
        return np.fmax(self.deviation[sites], typical)

    def outliers(self, deviations: float) -> tuple[Sites, np.ndarray]:
        """The sites whose excess is beyond so many local deviations, and those deviations."""
        sites = sites_of(self.excess > deviations * self.deviation)
        local = self.local_deviation(sites)
        beyond = self.excess[sites] > self.reach(local, deviations)
        return chosen(sites, beyond), local[beyond]
