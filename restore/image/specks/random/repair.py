"""The repairer for impulses that replace a single sample by a value of their own."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from restore.image.fill.filters import blur
from restore.image.findings import Findings
from restore.image.levels import WHITE
from restore.image.specks.network import Prediction
from restore.image.specks.random.noise_rate import Rates, learn_rates, rarity, to_levels
from restore.image.specks.random.posterior import Impulses
from restore.image.specks.random.trust import weigh
from restore.image.specks.survey import Survey
from restore.options import Options

_IN_CLIPPED_AREAS = 0.003  # a likelihood below that of a well predicted sample; best on the training pictures
_TOO_DENSE = 0.5  # beyond this density the network takes some impulses for strokes
_PAPER_SHARE, _PAPER_RANGE, _INK = 0.6, 12.0, 64.0  # the last two are in grey levels
_STROKE_SHARE = 0.1  # of all that is not flat ground; the training photographs with much sky stay below it


def benefit_of_doubt(odds: np.ndarray, density: float) -> np.ndarray:
    """A factor below 1 where the network finds damage far less likely than the noise's rate, as on thin strokes."""
    if density > _TOO_DENSE:
        return np.ones_like(odds)
    return np.exp(np.clip(odds - np.float32(np.log(density / (1 - density)) - 2), -8, 0))


def _strokes(scene: np.ndarray) -> np.ndarray:
    return abs(scene - ndimage.median_filter(scene, 7, axes=(-2, -1))) > _INK


@dataclass(frozen=True)
class RandomRepairer:
    rates: Rates
    likelihoods: np.ndarray
    """For each channel and level, how well an impulse explains it."""
    sensitivity: float
    on_paper: bool
    """Most of the page is a flat ground, with thin strokes on it."""

    @classmethod
    def learn(cls, survey: Survey, options: Options) -> Self:
        rates = learn_rates(survey.windows, survey.seen, options.noise)
        likelihoods = rates.values * rarity(survey.windows.swapaxes(0, 1), rates)
        scene = survey.seen.scene
        flat = (abs(scene - np.median(scene, (2, 3), keepdims=True)) < _PAPER_RANGE).all(1)
        on_paper = flat.mean() > _PAPER_SHARE and _strokes(scene).any(1).sum() > _STROKE_SHARE * np.sum(~flat)
        return cls(rates, likelihoods.astype(np.float32), options.sensitivity, bool(on_paper))

    @property
    def density(self) -> float | None:
        """Where impulses are many, some look like the picture and are not flagged."""
        return self.rates.density if self.rates.density > 0.02 else None

    @property
    def needs_scene(self) -> bool:
        """Where a photograph's channels are hit apart, they vouch for one another better than the network can."""
        return self.on_paper or len(self.likelihoods) != 3 or self.rates.together >= 0.5

    def __call__(self, planes: np.ndarray, seen: Prediction) -> Findings:
        density, _, together, grey = self.rates
        tables = np.broadcast_to(self.likelihoods, (len(planes), self.likelihoods.shape[1]))
        likelihood = np.stack([table[levels] for table, levels in zip(tables, to_levels(planes), strict=True)])
        np.minimum(likelihood, _IN_CLIPPED_AREAS, out=likelihood, where=self._clipped(planes))
        likelihood *= benefit_of_doubt(seen.odds, density)
        trust, replacement = np.empty_like(planes), np.empty_like(planes)
        for group in [slice(3)] if len(planes) == 3 else [slice(c, c + 1) for c in range(len(planes))]:
            impulses = Impulses(density, likelihood[group], together=together, grey=grey)
            ink = self._ink(seen.scene[group], seen.odds[group]) if self.on_paper else None
            trust[group], replacement[group] = weigh(planes[group], impulses, self.sensitivity, ink)
        # A sample that is only probably right gains by a step towards the fill, if the fill has enough to go on.
        mask = trust < 0.85 - 0.45 * density
        return Findings(mask, np.where(mask, replacement, planes), steered=True, doubt=trust)

    def _ink(self, scene: np.ndarray, odds: np.ndarray) -> np.ndarray:
        """Above 0 beside the strokes of the network's scene, and higher where it trusts the sample."""
        beside = ndimage.maximum_filter(_strokes(scene), 3, axes=(1, 2))
        if len(scene) == 3 and self.rates.together < 0.5:
            beside &= beside.sum(0) == 1  # a stroke in several channels vouches for itself
        return beside * (2 * np.exp(np.clip(-odds, -3, 1)))

    def _clipped(self, planes: np.ndarray) -> np.ndarray:
        """The black and white samples that have so many like them around that the picture itself must be so."""
        density, result = self.rates.density, np.zeros(planes.shape, bool)
        for end in (0, WHITE):
            at_end, of_noise = planes == end, density * self.rates.values[int(end)]
            result |= at_end & (blur(at_end.astype(np.float32), 4.0) - of_noise > 0.4 * (1 - density))
        return result
