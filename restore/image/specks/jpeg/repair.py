"""The repairer for impulses that went through JPEG. It also cleans the ringing around them."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy import ndimage

from restore.compiled import F32
from restore.image.extremes.detector import ExtremesDetector
from restore.image.extremes.rates import Rates
from restore.image.fill.colour import mix
from restore.image.fill.filters import blur
from restore.image.findings import Findings
from restore.image.grain import shrink_repeatedly
from restore.image.levels import WHITE
from restore.image.pages import Page
from restore.image.specks.jpeg.jpeg_grid import RGB, YCC, Compression, find_compression, luma
from restore.image.specks.jpeg.noise_rate import GREY, Smear, learn_smear
from restore.image.specks.jpeg.ringing import calm_flats, dering, find_blurred, unclipped
from restore.image.specks.network import Prediction
from restore.image.specks.random.noise_rate import to_levels
from restore.image.specks.random.posterior import Impulses
from restore.image.specks.random.repair import benefit_of_doubt
from restore.image.specks.random.trust import Weighed, weigh
from restore.image.specks.survey import Survey
from restore.options import Options

_BLUE = YCC[0, 2]
_IMPULSE_SIZE = 140.0  # root mean square, in an average picture
_RINGING_REACH = 15  # a block of halved chroma


@dataclass(frozen=True)
class JpegRepairer:
    compression: Compression
    smear: Smear
    sensitivity: float = 1.0

    @classmethod
    def learn(cls, page: Page, survey: Survey, options: Options) -> Self | None:
        """None unless the file or the pixels show a JPEG's table."""
        could_be = page.samples.dtype == np.uint8 and page.quantum == 1 and page.samples.shape[-1] in (1, 3)
        if not (compression := could_be and find_compression(page.middle(), page.origin.quantization)):
            return None
        return cls(
            compression, learn_smear(survey.windows, survey.seen, compression, options.noise), options.sensitivity
        )

    @property
    def density(self) -> float:
        return self.smear.density

    def __call__(self, planes: np.ndarray, seen: Prediction) -> Findings:
        if self.smear.kind == "sharp":
            return self._by_channel(planes, seen.odds)
        decoded, planes = planes, unclipped(planes)
        observed, odds = luma(planes), seen.odds.max(0)
        level, trust, replacement = (
            self._blended(planes, odds) if self.smear.kind == "blended" else self._whole(observed, odds)
        )
        impulses = level.copy()
        if self.compression.deviation > 5 and self.density < 0.2:
            strength = (1 if len(planes) == 1 else 0.6) / self.sensitivity
            ground = luma(seen.scene) + (level - observed)
            hits, height = find_blurred(level, ground, self.compression, strength)
            trust[hits], replacement[hits], impulses[hits] = 0, ground[hits], np.clip(ground + height, 0, WHITE)[hits]
        guess = planes + (replacement + trust * (level - replacement) - observed)
        if not (mask := np.broadcast_to(trust < 0.5, planes.shape)).any():
            return Findings(mask)
        result = self._polish(planes, level, impulses, trust, guess)
        if self.smear.kind == "blended":  # under light noise the network errs about as much, but in other places
            result += F32(max(0.6 - 1.5 * self.density, 0)) * (seen.scene - result)
        near = ndimage.maximum_filter(trust < 0.5, 2 * _RINGING_REACH + 1)
        return _with_ringing(decoded, mask, np.where(near, result, planes))

    @property
    def _grain(self) -> float:
        return 0.5 * self.compression.deviation * self.density**0.5

    @property
    def _channel_noise(self) -> float:
        return _IMPULSE_SIZE * self.density**0.5

    def _weigh(
        self, planes: np.ndarray, odds: np.ndarray, density: float, likelihood: np.ndarray, grain: float
    ) -> Weighed:
        return weigh(
            planes,
            Impulses(density, (likelihood * benefit_of_doubt(odds, density)).astype(F32), grain),
            self.sensitivity,
        )

    def _whole(self, level: np.ndarray, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The luma, its trust and its replacement, where impulses left it near black or white."""
        likelihood = self.smear.values[to_levels(level)] * (1.01 - self._genuine(level))
        trust, replacement = self._weigh(level[None], odds, self.density, likelihood[None], self._grain)
        return level, trust[0], replacement[0]

    def _genuine(self, level: np.ndarray) -> np.ndarray:
        """The chance that a sample near black or white is ink or paper, by the detector that knows those best."""
        band = min(2 + 1.7 * self.compression.deviation, 24)
        black, white = level < band, level > WHITE - band
        snapped = np.where(black, F32(0), np.where(white, F32(WHITE), level))
        found = ExtremesDetector(Rates(np.full((1, 2), self.density / 2), "independent", bilevel=False))(snapped[None])
        return np.where(found.mask, 0 if found.doubt is None else found.doubt, black | white)[0]

    def _blended(self, planes: np.ndarray, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same where impulses in red or green moved the luma part of the way. Those in blue pass for grain."""
        density = self.density
        rough = np.clip(_without_greying(blur(planes, 2.0), density), 0, WHITE)
        level = luma(planes) - F32(_BLUE * density) * (F32(GREY) - rough[2])
        rise, width = level - luma(rough), F32(np.hypot(45, self.compression.deviation))
        red, green = (
            [(1 - density, F32(0)), *((density / 2, YCC[0, c] * (F32(end) - rough[c])) for end in (0, WHITE))]
            for c in range(2)
        )
        hit, likelihood = 1 - (1 - density) ** 2, np.zeros_like(level)
        for (chance_r, move_r), (chance_g, move_g) in list(product(red, green))[1:]:
            tail = 1 + ((rise - move_r - move_g) / width) ** 2
            likelihood += F32(chance_r * chance_g / hit * 2 / np.pi / width) / (tail * tail)
        grain = np.hypot(self._grain, 0.02 * self._channel_noise)
        trust, replacement = self._weigh(level[None], odds, hit, likelihood[None], grain)
        return level, trust[0], replacement[0]

    def _by_channel(self, planes: np.ndarray, odds: np.ndarray) -> Findings:
        trust, replacement = self._weigh(
            planes, odds, self.density, self.smear.values[to_levels(planes)], 5 * self._grain
        )
        filled = replacement + trust * (planes - replacement)
        return _with_ringing(planes, trust < 0.5, mix(RGB, _smoothed(mix(YCC, filled), 16, 1 + 5 * self._grain)))

    def _polish(
        self, planes: np.ndarray, level: np.ndarray, impulses: np.ndarray, trust: np.ndarray, filled: np.ndarray
    ) -> np.ndarray:
        """Remove the ringing from the luma, and the impulses' traces from the chroma."""
        blended = self.smear.kind == "blended"
        threshold = 2 + 0.5 * self.compression.deviation + blended * 1.5 * _BLUE * self._channel_noise
        result = dering(level, luma(filled), impulses, trust, self.compression, threshold)[None]
        residue = 0.42 * (threshold - 1) * min(1, 0.5 + 5 * self.density)
        if blended:  # a coarse table leaves the weaker impulses as faint, unfound blurs
            residue += 0.01 * self.compression.deviation * _IMPULSE_SIZE * min(self.density, 0.06) ** 0.5
        result = calm_flats(result, residue)
        if len(planes) == 3:
            components = mix(YCC, planes)
            result = self._unblend(components, result) if blended else self._recolour(components, result, trust)
            result = mix(RGB, result)
        return result

    def _unblend(self, components: np.ndarray, clean_luma: np.ndarray) -> np.ndarray:
        """Amid dense noise hardly a pixel is spared, and the mean of many says more than a choice among them."""
        density, threshold = self.density, 0.7 * self._channel_noise / (1 - self.density)
        averaged = _smoothed(_without_greying(components[:1], density), 32, threshold)
        clean_luma = clean_luma + F32(1 / (1 + (0.3 / density) ** 3)) * (averaged - clean_luma)
        return np.concatenate([clean_luma, _smoothed(components[1:] / F32(1 - density), 32, 3 + threshold)])

    def _recolour(self, components: np.ndarray, clean_luma: np.ndarray, trust: np.ndarray) -> np.ndarray:
        """Black and white have no colour, so they dilute the chroma around them."""
        density, deviation = self.density, self.compression.deviation
        sigma = 0.4 + density * (2 + 0.1 * deviation)
        kept = np.maximum(blur(trust, float(np.hypot(sigma, 0.8 + 0.08 * deviation))), 0.15)
        chroma = _smoothed(blur(components[1:], sigma) / kept, 32, 2 + 0.15 * self._channel_noise / (1 - density))
        return np.concatenate([clean_luma, chroma])


def _smoothed(planes: np.ndarray, side: int, threshold: float) -> np.ndarray:
    return shrink_repeatedly(planes, (side,) * 3, threshold)


def _with_ringing(decoded: np.ndarray, mask: np.ndarray, result: np.ndarray) -> Findings:
    result = np.clip(result, 0, WHITE)
    return Findings(mask, result, final=True, ringing=abs(result - decoded) >= 0.5)


def _without_greying(means: np.ndarray, density: float) -> np.ndarray:
    """Salt and pepper pull every mean towards mid grey."""
    return (means - F32(GREY * density)) / F32(1 - density)
