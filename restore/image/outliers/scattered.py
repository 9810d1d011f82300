"""The detector for impulses that replace a sample by a value within the picture's own range."""

from dataclasses import dataclass

import numpy as np

from restore.image.findings import Findings
from restore.image.outliers.spread import Spread, to_levels
from restore.image.outliers.trust import weigh
from restore.image.outliers.verdict import Impulses
from restore.image.sensor.spikes import Finder

F32 = np.float32

_CERTAIN = F32(1e5)


@dataclass(frozen=True)
class ScatterDetector:
    spread: Spread
    likelihoods: np.ndarray
    """For each channel and level, how well an impulse explains it."""
    gain: float = 1.0
    sign: int = 0
    sensitivity: float = 1.0
    finders: tuple[Finder, ...] = ()
    """Each masks a kind of impulse that covers several samples, which would vouch for each other."""
    name = "outliers"

    @property
    def density(self) -> float | None:
        """Where impulses are many, some look like the picture and are not flagged."""
        return self.spread.density if self.spread.density > 0.02 else None

    def __call__(self, planes: np.ndarray) -> Findings:
        spread, gain = self.spread, F32(self.gain)
        tables = self.likelihoods.astype(F32) / gain
        likelihood = np.stack([table[levels] for table, levels in zip(tables, to_levels(planes), strict=True)])
        known = np.zeros(planes.shape, bool)
        for finder in self.finders:
            known |= finder(planes)
        likelihood[known] = _CERTAIN
        trust, replacement = np.empty_like(planes), np.empty_like(planes)
        for group in [slice(3)] if len(planes) == 3 else [slice(c, c + 1) for c in range(len(planes))]:
            impulses = Impulses(spread.density, likelihood[group], 0.0, spread.together, spread.grey, spread.on_paper)
            trust[group], replacement[group] = weigh(planes[group] * gain, impulses, self.sensitivity)
        replacement /= gain
        # A sample that is only probably right gains by a step towards the fill, if the fill has enough to go on.
        mask = trust < 0.85 - 0.45 * spread.density
        if self.sign:
            mask &= self.sign * (planes - replacement) > 0
        mask |= known
        trust[known] = 0
        return Findings(mask, np.where(mask, replacement, planes), steered=True, doubt=trust)
