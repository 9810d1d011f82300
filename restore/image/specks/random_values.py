"""The repairer for impulses that replace a single sample by a value of their own, and what it learns from the page."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from restore.image.fill.filters import blur
from restore.image.findings import Findings
from restore.image.levels import WHITE
from restore.image.specks.network import Prediction
from restore.image.specks.survey import Survey
from restore.image.specks.trust import Impulses, Strokes, weigh
from restore.options import Options

LEVELS = 256
LEAST_DENSITY, GREATEST_DENSITY = 1e-4, 0.8
_STRAY = 40.0  # grey levels from the scene, beyond which the network misses few impulses
_SURE = 2.0  # log-odds; below it are bits of grey print, which would pass for impulses in all channels at once
_FLAT = 8.0  # grey levels; a stricter choice of places would prefer those that no impulse has hit

_IN_CLIPPED_AREAS = 0.003  # a likelihood below that of a well predicted sample; best on the training pictures
_TOO_DENSE = 0.5  # beyond this density the network takes some impulses for strokes
_PAPER_SHARE, _PAPER_RANGE, _INK = 0.6, 12.0, 64.0  # the last two are in grey levels
_STROKE_SHARE = 0.1  # of all that is not flat ground; the training photographs with much sky stay below it
# On strokes that stand out from their 3×3 mean by so many grey levels, the network has a say, and then its full say.
_SHARP, _SHARPEST = 45.0, 65.0
_NETWORK_SHARE = 0.6  # of the estimate there. All three are best on print at 2 to 30% noise


class Rates(NamedTuple):
    density: float
    values: np.ndarray
    """The share of the impulses at each of 256 levels."""
    together: float
    """The share of the impulses that hit a whole pixel."""
    grey: float
    """The share of those that leave it grey."""


def learn_rates(windows: np.ndarray, seen: Prediction, stated: float | None) -> Rates:
    """Count the strays of each value in windows (n, C, h, w), against the places where it would have been a stray."""
    level = ndimage.median_filter(seen.scene, 3, axes=(2, 3))
    unrest = ndimage.uniform_filter(ndimage.morphological_gradient(level, (1, 1, 3, 3)).max(1), (1, 5, 5))
    noisy = seen.place_odds[:, 0] > min(0, seen.place_odds.max() - 1)
    calm = noisy & (unrest <= max(np.median(unrest[noisy]), _FLAT))
    samples, level, odds = (np.moveaxis(part, 1, 0)[:, calm] for part in (windows, level, seen.odds))
    strays = (abs(samples - level) > _STRAY) & (odds > -3)
    hidden = np.cumsum(_histogram(level - _STRAY) - _histogram(level + _STRAY + 1, beyond=True))
    rates = _smooth_rates(_histogram(samples[strays]), np.maximum(level.size - hidden, 0))
    density = float(np.clip(rates.sum() if stated is None else stated, LEAST_DENSITY, GREATEST_DENSITY))
    return Rates(
        density, 0.98 * rates / rates.sum() + 0.02 / LEVELS, *_coincidence(samples, strays & (odds > _SURE), density)
    )


def to_levels(values: np.ndarray) -> np.ndarray:
    """The nearest of the 256 levels, for values from 0 to 255."""
    return (values + np.float32(0.5)).astype(np.uint8)


def _histogram(values: np.ndarray, *, beyond: bool = False) -> np.ndarray:
    """Counts by level. Values above white go to the last level, or nowhere if they are to stay `beyond` it."""
    levels = np.clip(values + np.float32(0.5), 0, WHITE + beyond).astype(np.uint16)
    return np.bincount(levels.ravel(), minlength=LEVELS + 1)[:LEVELS]


def _smooth_rates(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Impulses per sample at each level: an even rate, with the humps and the single levels that clearly exceed it."""
    telling = exposure > 0.15 * exposure.max()  # elsewhere the strays are the picture's own
    # Pepper hides in a dark picture and salt in a bright one, so each is taken to mirror the other there.
    counts, exposure = (np.where(telling, part, (part * telling)[::-1]) for part in (counts, exposure))
    bands = counts.reshape(16, -1).sum(1) + 0.5, exposure.reshape(16, -1).sum(1) + 2000  # a tiny page shows little
    exposed = bands[1] >= 0.5 * bands[1].max()
    rates = np.full(LEVELS, np.median((bands[0] / bands[1])[exposed]))
    for sigma, doubt in ((24, 10), (5, 30), (1.2, 60)):
        seen, expected = (
            ndimage.gaussian_filter1d(part, sigma) * 2.5 * sigma for part in (1.0 * counts, rates * exposure)
        )
        prior = doubt * expected / (expected + abs(seen - expected) / 4 + 1e-9) + 1
        rates = rates * (seen + prior) / (expected + prior)
    expected = rates * exposure
    alone = abs(counts - expected) > 4 * np.sqrt(expected) + 4
    return np.where(alone, (counts + 0.5) / (exposure + 1), rates)


def _coincidence(samples: np.ndarray, strays: np.ndarray, density: float) -> tuple[float, float]:
    if len(strays) != 3 or not strays.any():
        return 0.02, 0.0
    share, whole = strays.mean(), strays.all(0)
    beside = (strays & np.roll(strays, 1, 0)).mean() / share
    together = (beside - share) / max(min(share / density, 1) - share, 0.05)
    grey = np.count_nonzero(np.ptp(samples[:, whole], axis=0) == 0) / (np.count_nonzero(whole) + 1)
    # Where channels are hit apart, the few grey strays are the picture's own, such as the dot of an i.
    return float(np.clip(together, 0.02, 0.98)), 0.0 if together < 0.2 else min(grey, 0.98)


def rarity(samples: np.ndarray, rates: Rates) -> np.ndarray:
    """How much rarer each level is in the clean 8-bit picture than the levels around it, for each channel.

    Paper, ink and clipped highlights pile up on one level, and a stretched picture leaves levels empty.
    """
    table = np.empty((len(samples), LEVELS))
    for channel, out in zip(samples, table, strict=True):
        impulses = channel.size * rates.density * rates.values
        clean = np.maximum(_histogram(channel) - impulses, 0)
        around = ndimage.gaussian_filter1d(clean, 4, mode="constant")
        doubt = 0.25 * impulses + 3 * np.sqrt(impulses) + 0.05 * around + 10
        out[:] = (around + doubt) / (clean + doubt)
    return table


def benefit_of_doubt(odds: np.ndarray, density: float) -> np.ndarray:
    """A factor below 1 where the network finds damage far less likely than the noise's rate, as on thin strokes."""
    if density > _TOO_DENSE:
        return np.ones_like(odds)
    return np.exp(np.clip(odds - np.float32(np.log(density / (1 - density)) - 2), -8, 0))


def _strokes(scene: np.ndarray) -> np.ndarray:
    return abs(scene - ndimage.median_filter(scene, 7, axes=(-2, -1))) > _INK


def _sharpness(scene: np.ndarray) -> np.ndarray:
    """From 0 to 1, beside strokes that are too sharp for kriging to predict."""
    relief = ndimage.maximum_filter(abs(scene - ndimage.uniform_filter(scene, 3, axes=(1, 2))), 3, axes=(1, 2))
    return np.clip((relief - _SHARP) / (_SHARPEST - _SHARP), 0, 1)


@dataclass(frozen=True)
class RandomRepairer:
    rates: Rates
    likelihoods: np.ndarray
    """For each channel and level, how well an impulse explains it."""
    sensitivity: float
    on_paper: bool
    """Most of the page is a flat ground, with thin strokes on it."""
    needs_scene: bool
    """False if channels are hit apart and share their strokes: they vouch for each other better than the network."""

    @classmethod
    def learn(cls, survey: Survey, options: Options) -> Self:
        rates = learn_rates(survey.windows, survey.seen, options.noise)
        likelihoods = rates.values * rarity(survey.windows.swapaxes(0, 1), rates)
        scene = survey.seen.scene
        flat = (abs(scene - np.median(scene, (2, 3), keepdims=True)) < _PAPER_RANGE).all(1)
        strokes = _strokes(scene).sum(1)
        on_paper = bool(flat.mean() > _PAPER_SHARE and np.count_nonzero(strokes) > _STROKE_SHARE * np.sum(~flat))
        in_one_channel = on_paper and np.sum(strokes == 1) > np.sum(strokes > 1)
        needs_scene = bool(len(likelihoods) != 3 or rates.together >= 0.5 or in_one_channel)
        return cls(rates, likelihoods.astype(np.float32), options.sensitivity, on_paper, needs_scene)

    @property
    def density(self) -> float | None:
        """Where impulses are many, some look like the picture and are not flagged."""
        return self.rates.density if self.rates.density > 0.02 else None

    def __call__(self, planes: np.ndarray, seen: Prediction) -> Findings:
        density, _, together, grey = self.rates
        tables = np.broadcast_to(self.likelihoods, (len(planes), self.likelihoods.shape[1]))
        likelihood = np.stack([table[levels] for table, levels in zip(tables, to_levels(planes), strict=True)])
        np.minimum(likelihood, _IN_CLIPPED_AREAS, out=likelihood, where=self._clipped(planes))
        sharp = _sharpness(seen.scene) if self.on_paper and self.needs_scene else None
        # The network does not know which levels this page's ink and paper take.
        odds = seen.odds if sharp is None else seen.odds + np.log(np.maximum(LEVELS * likelihood, 1e-3))
        likelihood *= benefit_of_doubt(seen.odds, density)
        trust, replacement = np.empty_like(planes), np.empty_like(planes)
        for group in [slice(3)] if len(planes) == 3 else [slice(c, c + 1) for c in range(len(planes))]:
            impulses = Impulses(density, likelihood[group], together=together, grey=grey)
            strokes = None if sharp is None else Strokes(sharp[group], odds[group])
            trust[group], replacement[group] = weigh(planes[group], impulses, self.sensitivity, strokes)
        # A sample that is only probably right gains by a step towards the fill, if the fill has enough to go on.
        mask = trust < 0.85 - 0.45 * density
        if self.on_paper:  # the fill is made for photographs, and does no better here
            replacement += trust * (planes - replacement)
            if sharp is not None:
                replacement += _NETWORK_SHARE * sharp * (seen.scene - replacement)
        return Findings(mask, np.where(mask, replacement, planes), steered=True, doubt=trust, final=self.on_paper)

    def _clipped(self, planes: np.ndarray) -> np.ndarray:
        """The black and white samples that have so many like them around that the picture itself must be so."""
        density, result = self.rates.density, np.zeros(planes.shape, bool)
        for end in (0, WHITE):
            at_end, of_noise = planes == end, density * self.rates.values[int(end)]
            result |= at_end & (blur(at_end.astype(np.float32), 4.0) - of_noise > 0.4 * (1 - density))
        return result
