"""Judge each extreme sample, in stages: first by the extremes around it, then by what the fill predicts there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from restore.image.extremes.features import Belief, Side
from restore.image.extremes.rates import EXTREMES, Rates
from restore.image.fill.filters import select
from restore.image.fill.guess import first_guess
from restore.image.fill.steer import steer
from restore.image.findings import Findings
from restore.image.levels import WHITE
from restore.image.network import Inputs, evaluate, load_layers

STAGES = 3
Judge = Callable[[int, Side, np.ndarray, Inputs], np.ndarray]
"""Given the stage, and where and what to judge, the log-odds that each sample is genuine."""

_TRUSTED = 0.8  # genuine enough to guide the fill between stages
_SLIGHT = 0.1  # blending in less than this share of an extreme would only leave a faint speck
_SURELY_NOISE, _SURELY_GENUINE = 0.015, 0.997
_VISIBLE = 1.0  # grey levels


def ask_network(stage: int, side: Side, where: np.ndarray, inputs: Inputs) -> np.ndarray:
    return evaluate(load_layers(f"extremes{stage + 1}"), inputs)


@dataclass(frozen=True)
class ExtremesDetector:
    name: ClassVar[str] = "extremes"
    rates: Rates
    judge: Judge = ask_network
    polarity: str = "both"

    @property
    def density(self) -> float:
        return self.rates.density

    def __call__(self, planes: np.ndarray) -> Findings:
        found = self._of_either_sign(planes)
        if self.polarity == "both":
            return found
        mask = found.mask & (planes == (WHITE if self.polarity == "bright" else 0))
        return replace(found, mask=mask, guess=None if found.guess is None else np.where(mask, found.guess, planes))

    def _of_either_sign(self, planes: np.ndarray) -> Findings:
        if self.rates.linkage == "together":
            return self._by_whole_pixels(planes)
        pepper, salt = (self.rates.shares[:, k, None, None] > 0 for k in range(2))
        doubtful = (planes == 0) & pepper | (planes == WHITE) & salt
        if self.rates.linkage == "same place":
            doubtful &= ((planes == 0) | (planes == WHITE)).all(0)
        return self._findings(planes, doubtful)

    def _by_whole_pixels(self, planes: np.ndarray) -> Findings:
        """Judge the brightness alone, which is extreme only where every channel is."""
        grey = np.clip(planes.mean(0, keepdims=True), 0.01, WHITE - 0.01)
        for extreme in EXTREMES:
            grey[0, (planes == extreme).all(0)] = extreme
        rates = Rates(self.rates.shares.mean(0, keepdims=True), "independent", self.rates.bilevel)
        found = ExtremesDetector(rates, self.judge)(grey)
        mask = found.mask.repeat(len(planes), 0)
        return Findings(mask, doubt=None if found.doubt is None else found.doubt.repeat(len(planes), 0))

    def _findings(self, planes: np.ndarray, doubtful: np.ndarray) -> Findings:
        if not doubtful.any():
            return Findings(doubtful)
        guess = WHITE - planes if self.rates.bilevel else first_guess(planes, doubtful)
        belief = Belief(guess, np.zeros_like(planes), planes if self.rates.bilevel else guess)
        open_cases = [(side, side.suspects(doubtful, guess)) for side in self._sides(planes)]
        for stage in range(STAGES):
            open_cases = [(side, where) for side, where in open_cases if where.size]
            chances = [
                0.5 + 0.5 * np.tanh(self.judge(stage, side, where, side.inputs(where, belief)) / 2)
                for side, where in open_cases
            ]
            if stage == 0 and not self.rates.bilevel and _negligible(chances, planes.size):
                return Findings(doubtful, guess)
            genuine = belief.genuine.copy()
            for k, ((side, where), chance) in enumerate(zip(open_cases, chances, strict=True)):
                genuine[side.channel].put(where, chance)
                open_cases[k] = side, where[(chance > _SURELY_NOISE) & (chance < _SURELY_GENUINE)]
            if stage < STAGES - 1:
                belief = self._revise(planes, doubtful, genuine, belief)
        if self.rates.bilevel:
            flipped = doubtful & (genuine < 0.5)
            return Findings(flipped, np.where(flipped, WHITE - planes, planes), final=True)
        # An extreme that is probably genuine is still moved, if that is likely to do visible good.
        gain = (1 - genuine) * np.abs(belief.prediction - planes)
        mask = doubtful & ((genuine < 0.5) | (gain > _VISIBLE) & (genuine < _TRUSTED))
        doubt = np.maximum(genuine - _SLIGHT, 0) / (1 - _SLIGHT)
        return Findings(mask, select(mask, belief.prediction, planes), steered=True, doubt=doubt)

    def _sides(self, planes: np.ndarray) -> list[Side]:
        channels_help = len(planes) > 1 and self.rates.linkage == "independent"
        return [
            Side(planes, channel, extreme, float(shares[k]), float(shares[1 - k]), self.rates.bilevel, channels_help)
            for channel, shares in enumerate(self.rates.shares)
            for k, extreme in enumerate(EXTREMES)
            if shares[k] > 0
        ]

    def _revise(self, planes: np.ndarray, doubtful: np.ndarray, genuine: np.ndarray, last: Belief) -> Belief:
        prediction = last.prediction
        if not self.rates.bilevel:
            # Among few known samples, one that is wrongly trusted draws its neighbours after it.
            hidden = doubtful & (genuine < _TRUSTED + 0.19 * self.density**2)
            start = select(hidden, last.estimate, planes) if last.genuine.any() else first_guess(planes, hidden)
            prediction = np.clip(steer(start, hidden, rounds=1, tol=0.1, max_steps=16).planes, 0, WHITE)
        return Belief(prediction, genuine, prediction + (genuine + ~doubtful) * (planes - prediction))


def _negligible(chances: list[np.ndarray], samples: int) -> bool:
    """Whether so little may be genuine that a closer look cannot pay."""
    return all(chance.max() < _TRUSTED and chance[chance > 0.2].sum() < 1e-4 * samples for chance in chances)
