"""The repairer for impulses that went through JPEG at their own size. It also cleans the ringing around them."""

from dataclasses import dataclass
from itertools import product
from typing import Literal, NamedTuple, Self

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
from restore.image.specks.jpeg_blocks import (
    RGB,
    YCC,
    Compression,
    calm_flats,
    colour_mottle,
    dering,
    find_blurred,
    find_compression,
    luma,
    unclipped,
)
from restore.image.specks.network import Prediction
from restore.image.specks.random_values import (
    GREATEST_DENSITY,
    LEAST_DENSITY,
    LEVELS,
    benefit_of_doubt,
    learn_rates,
    to_levels,
)
from restore.image.specks.survey import Survey
from restore.image.specks.trust import Impulses, Weighed, weigh
from restore.options import Options

Spread = Literal["whole", "blended", "sharp"]
"""Impulses hit whole pixels; or single channels, which halved or coarse chroma then blends, or fine chroma keeps."""

GREY = WHITE / 2
_CELL = 16
_CALM_SHARE = 0.4

_BLUE = YCC[0, 2]
_IMPULSE_SIZE = 140.0  # root mean square, in an average picture
_RINGING_REACH = 15  # a block of halved chroma


class Smear(NamedTuple):
    """How salt and pepper came through a JPEG: how much there was, and what the colour coding made of it."""

    spread: Spread
    density: float
    values: np.ndarray
    """The share of the impulses at each of 256 levels, of the luma or, if they are sharp, of a channel."""


def learn_smear(windows: np.ndarray, seen: Prediction, compression: Compression, stated: float | None) -> Smear:
    """Study decoded windows (n, C, h, w) of one plane or three."""
    windows = np.stack([unclipped(window) for window in windows])
    lumas, scenes = (np.stack([luma(planes)[None] for planes in part]) for part in (windows, seen.scene))
    counted = learn_rates(lumas, Prediction(scenes, seen.odds.max(1, keepdims=True), seen.place_odds[:, :1]), None)
    unrest = _cells(scenes)[0].std((1, 2)) + WHITE * (_cells(seen.place_odds)[0].mean((1, 2)) < 0)
    cells = _cells(windows)[:, unrest <= np.quantile(unrest, _CALM_SHARE)]
    components = np.einsum("ac,cnyx->anyx", YCC, cells) if len(cells) == 3 else cells
    spread, deviation = _spread(components, compression.deviation), compression.deviation
    sources, weights = (components[:1], np.ones(1)) if spread == "whole" else (cells, YCC[0] ** 2)
    # Counting fails amid dense noise, and the variance takes texture for sparse noise.
    density = _density_from_variance(components[0], sources.mean((2, 3)), weights)
    at_each_end = min(np.mean(inset < 2 + 2.5 * deviation) for inset in (components[0], WHITE - components[0]))
    values = near_ends(deviation)
    if spread != "whole" and density < 0.1:
        density = min(density, max(1.5 * counted.density, 3 * (colour_mottle(np.concatenate(windows, 2)) / GREY) ** 2))
    if spread == "whole" and not (density > 0.25 and at_each_end > 0.3 * density):
        # Sparse salt and pepper loses height in a coarse JPEG, but many impulses in mid range were never extreme.
        learned = 0.95 if counted.density > 0.03 and counted.values[64:192].sum() > 0.35 else 0.2
        density, values = counted.density, (1 - learned) * values + learned * counted.values
    if spread == "sharp" and density < 0.05 and deviation > 6:  # lone impulses are too weak to survive a coarse table
        spread = "blended"
    density = float(np.clip(density if stated is None else stated, LEAST_DENSITY, GREATEST_DENSITY))
    return Smear(spread, density, near_ends(5 * deviation) if spread == "sharp" else values)


def _cells(windows: np.ndarray) -> np.ndarray:
    """As (channel, cell, row, column)."""
    side = min(_CELL, *windows.shape[2:])
    cells = np.lib.stride_tricks.sliding_window_view(windows, (side, side), (2, 3))[:, :, ::side, ::side]
    return cells.swapaxes(0, 1).reshape(windows.shape[1], -1, side, side)


def near_ends(deviation: float) -> np.ndarray:
    """The levels of salt and pepper under a rounding error of this size, of which the decoder clips up to half."""
    inset = np.minimum(np.arange(LEVELS), np.arange(LEVELS)[::-1])
    width = np.hypot(deviation, 0.5)
    shoulders = np.exp(-((inset / width) ** 2) / 2) * (inset > 0)
    clipped, anywhere = 0.5 * min(1, 4 / width), min(0.004 * deviation, 0.5)
    ends = clipped / 2 * (inset == 0) + (1 - clipped) * shoulders / shoulders.sum()
    return (1 - anywhere) * ends + anywhere / LEVELS


def _spread(components: np.ndarray, deviation: float) -> Spread:
    if len(components) == 1 or components.shape[-1] < _CELL:
        return "whole"
    level = components[0]
    squares = np.square(level - np.median(level, axis=(1, 2), keepdims=True))
    if squares[np.minimum(level, WHITE - level) < 4 + 2 * deviation].sum() > 0.7 * squares.sum():
        return "whole"  # only an impulse in all three channels takes the luma to black or white

    def chroma_share(cells: np.ndarray) -> float:
        energy = np.square(np.diff(np.diff(cells, axis=2), axis=3)).mean((1, 2, 3))
        return float(energy[1:].mean() / (energy[0] + 1e-9))

    if chroma_share(components.reshape(3, -1, _CELL // 4, 4, _CELL // 4, 4).mean((3, 5))) < 0.04:
        return "whole"
    return "sharp" if chroma_share(components) > 0.3 else "blended"


def _density_from_variance(level: np.ndarray, means: np.ndarray, weights: np.ndarray) -> float:
    """The density that explains the luma's noise, given the cells' `means` in the channels that add up to it."""
    variance, density = np.square(np.diff(level)).sum() / (2 * level[..., 1:].size + 1e-9), 0.0
    for _ in range(30):
        offsets = np.clip((means - GREY) / (1 - density), -GREY, GREY)
        density = min(GREATEST_DENSITY, variance / (weights @ (GREY**2 + (1 - density) * offsets**2).mean(1)))
    return float(density)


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
        if self.smear.spread == "sharp":
            return self._by_channel(planes, seen.odds)
        decoded, planes = planes, unclipped(planes)
        observed, odds = luma(planes), seen.odds.max(0)
        level, trust, replacement = (
            self._blended(planes, odds) if self.smear.spread == "blended" else self._whole(observed, odds)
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
        if self.smear.spread == "blended":  # under light noise the network errs about as much, but in other places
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
        blended = self.smear.spread == "blended"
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
