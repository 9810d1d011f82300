"""Classify each extreme sample, in stages: first by the extremes around it, then by what the fill predicts there.

Under light noise the plain cases are settled first, and only the rest are classified and predicted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from restore.image.extremes.features import Side, TileState, backed_by_neighbours
from restore.image.extremes.rates import EXTREMES, Rates
from restore.image.fill.filters import select
from restore.image.fill.guess import LIGHT, first_guess
from restore.image.fill.sparse import correction_unit, fit_samples, improve_guesses
from restore.image.fill.steer import steer
from restore.image.findings import Findings
from restore.image.levels import WHITE
from restore.image.network import Inputs, evaluate, load_layers

Classifier = Callable[[str, Side, np.ndarray, Inputs], np.ndarray]
"""Given a network's name, and where and what to classify, the log-odds that each sample is genuine."""
Candidates = list[tuple[Side, np.ndarray]]
"""The flat indices that are still to be classified on each side."""

_TRUSTED = 0.8  # genuine enough to guide the fill between stages
_SLIGHT = 0.1  # blending in less than this share of an extreme would only leave a faint speck
_SURELY_NOISE, _SURELY_GENUINE = 0.015, 0.997
# The rims of clipped areas are many, and settled early. That costs the training pictures 0.05 dB at most.
_RIM_GAP, _SMALL_GAP, _LIKELY = 2.0, 8.0, 0.9  # two distances from the prediction in grey levels, and a chance
_RARE = 1.25e-3  # below this rate, a bump on a straight edge is as likely the print's own as an impulse
_VISIBLE = 1.0  # grey levels
_NEGLIGIBLE = 1e-4  # of a tile's samples
_ODDS_PER_DOUBLING = 2.0  # how far a doubled sensitivity lowers the log-odds


def ask_network(name: str, side: Side, where: np.ndarray, inputs: Inputs) -> np.ndarray:
    return evaluate(load_layers(name), inputs, where)


@dataclass(frozen=True)
class ExtremesDetector:
    name: ClassVar[str] = "extremes"
    rates: Rates
    classify: Classifier = ask_network
    polarity: str = "both"
    sensitivity: float = 1.0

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
        doubtful, salt = planes == 0, planes == WHITE
        doubtful[self.rates.shares[:, 0] == 0] = salt[self.rates.shares[:, 1] == 0] = False
        doubtful |= salt
        if self.rates.linkage == "same place":
            doubtful &= ((planes == 0) | (planes == WHITE)).all(0)
        return self._findings(planes, doubtful)

    def _by_whole_pixels(self, planes: np.ndarray) -> Findings:
        """Classify the brightness alone, which is extreme only where every channel is."""
        grey = np.clip(planes.mean(0, keepdims=True), 0.01, WHITE - 0.01)
        for extreme in EXTREMES:
            grey[0, (planes == extreme).all(0)] = extreme
        rates = Rates(self.rates.shares.mean(0, keepdims=True), "independent", self.rates.bilevel)
        found = replace(self, rates=rates, polarity="both")(grey)
        mask = found.mask.repeat(len(planes), 0)
        return Findings(mask, doubt=None if found.doubt is None else found.doubt.repeat(len(planes), 0))

    def _findings(self, planes: np.ndarray, doubtful: np.ndarray) -> Findings:
        bilevel, light = self.rates.bilevel, self.rates.shares.sum(1).max() <= LIGHT
        backed = backed_by_neighbours(planes, self.rates.shares.max()) if light else np.zeros_like(doubtful)
        doubtful, genuine = doubtful & ~backed, backed.astype(np.float32)
        if not doubtful.any():
            return Findings(doubtful)
        guess = WHITE - planes if bilevel else first_guess(planes, doubtful)
        state = TileState(guess, genuine, planes if bilevel else guess)
        candidates = [(side, side.suspects(doubtful, guess, light=light)) for side in self._sides(planes)]
        if light:
            candidates = [(side, _without_plain_rims(side, where, state)) for side, where in candidates]
        candidates = self._ask("extremes1", candidates, state)
        where = np.flatnonzero(doubtful)
        chances = genuine.take(where)
        if bilevel:
            stages = {"extremes2": _flip, "extremes3": _flip}
        elif not backed.any() and _negligible(chances, planes.size):
            return Findings(doubtful, guess)
        elif light and np.count_nonzero(chances < 0.5) <= LIGHT * planes.size:
            candidates = _worth_a_closer_look(candidates, state)
            stages = {"extremes2": _predict_roughly, "extremes3_light": _predict_one_by_one}
        else:
            stages = {"extremes2": self._steer, "extremes3": self._steer}
        for name, revise in stages.items():
            state = revise(planes, where, candidates, state)
            candidates = self._ask(name, candidates, state)
        chances, predicted = genuine.take(where), state.prediction.take(where)
        noisy = chances < 0.5
        if not bilevel:  # an extreme that is probably genuine is still moved, if that is likely to do visible good
            noisy |= ((1 - chances) * np.abs(predicted - planes.take(where)) > _VISIBLE) & (chances < _TRUSTED)
        where = where[noisy]
        mask, guess = _marked(planes, where), _changed(planes, where, np.clip(predicted[noisy], 0, WHITE))
        if bilevel:
            return Findings(mask, guess, final=True)
        doubt = np.zeros_like(planes)
        doubt.put(where, np.maximum(chances[noisy] - _SLIGHT, 0) / (1 - _SLIGHT))
        return Findings(mask, guess, steered=True, doubt=doubt)

    def _ask(self, name: str, candidates: Candidates, state: TileState) -> Candidates:
        """Enter a network's chances into the state. Returns the candidates that it leaves open."""
        bias, still_open = _ODDS_PER_DOUBLING * math.log2(self.sensitivity), []
        answers = [self.classify(name, side, where, partial(side.inputs, state)) - bias for side, where in candidates]
        for (side, where), log_odds in zip(candidates, answers, strict=True):
            chances = 0.5 + 0.5 * np.tanh(log_odds / 2)
            state.genuine[side.channel].put(where, chances)
            still_open.append((side, where[(chances > _SURELY_NOISE) & (chances < _SURELY_GENUINE)]))
        return [(side, where) for side, where in still_open if where.size]

    def _sides(self, planes: np.ndarray) -> list[Side]:
        channels_help = len(planes) > 1 and self.rates.linkage == "independent"
        side = partial(Side, planes, bilevel=self.rates.bilevel, channels_help=channels_help, midtones={})
        return [
            side(channel, extreme, float(shares[k]), float(shares[1 - k]))
            for channel, shares in enumerate(self.rates.shares)
            for k, extreme in enumerate(EXTREMES)
            if shares[k] > 0
        ]

    def _steer(self, planes: np.ndarray, doubtful: np.ndarray, candidates: Candidates, last: TileState) -> TileState:
        # Among few known samples, one that is wrongly trusted draws its neighbours after it.
        hidden = _marked(planes, doubtful[last.genuine.take(doubtful) < _TRUSTED + 0.19 * self.rates.density**2])
        unrevised = last.estimate is last.prediction
        start = first_guess(planes, hidden) if unrevised else select(hidden, last.estimate, planes)
        prediction = np.clip(steer(start, hidden, rounds=1, tol=0.1, max_steps=16).planes, 0, WHITE)
        return TileState(prediction, last.genuine, _blended(planes, doubtful, prediction, last.genuine))


def _negligible(chances: np.ndarray, samples: int) -> bool:
    """Whether so little may be genuine that a closer look cannot pay."""
    return bool(chances.max() < _TRUSTED and chances[chances > 0.2].sum() < _NEGLIGIBLE * samples)


def _without_plain_rims(side: Side, where: np.ndarray, state: TileState) -> np.ndarray:
    """Enter as genuine the hits on the rim of ink, and those among like ones where the rest is all but extreme too."""
    if side.bilevel:
        plain = (side.like_neighbours(where) >= 3) & (side.rate < _RARE)
    else:
        plain = np.abs(state.prediction[side.channel].take(where) - side.extreme) < _RIM_GAP
        plain[plain] = side.like_neighbours(where[plain]) >= 2
    state.genuine[side.channel].put(where[plain], 1)
    return where[~plain]


def _worth_a_closer_look(candidates: Candidates, state: TileState) -> Candidates:
    """Leave out what is probably genuine, and else would have next to the same value."""
    kept = []
    for side, where in candidates:
        gaps = np.abs(state.prediction[side.channel].take(where) - side.extreme)
        kept.append((side, where[(state.genuine[side.channel].take(where) < _LIKELY) | (gaps > _SMALL_GAP)]))
    return [(side, where) for side, where in kept if where.size]


def _flip(planes: np.ndarray, doubtful: np.ndarray, candidates: Candidates, last: TileState) -> TileState:
    return replace(last, estimate=_blended(planes, doubtful, last.prediction, last.genuine))


def _predict_roughly(planes: np.ndarray, doubtful: np.ndarray, candidates: Candidates, last: TileState) -> TileState:
    """What `steer` does for dense noise."""
    hidden = doubtful[last.genuine.take(doubtful) < _TRUSTED]
    prediction = _changed(planes, hidden, last.prediction.take(hidden))
    improve_guesses(prediction, _marked(planes, hidden), hidden)
    prediction.put(hidden, np.clip(prediction.take(hidden), 0, WHITE))
    return TileState(prediction, last.genuine, _blended(planes, doubtful, prediction, last.genuine))


def _predict_one_by_one(planes: np.ndarray, doubtful: np.ndarray, candidates: Candidates, last: TileState) -> TileState:
    """Under light noise, each open case can be predicted from neighbours that are nearly all sound."""
    if not candidates:
        return last
    estimate, errors, predicted = last.estimate, np.empty_like(planes), last.prediction.take(doubtful)
    estimate.put(doubtful, predicted + last.genuine.take(doubtful) * (planes.take(doubtful) - predicted))
    noise = _marked(planes, doubtful[last.genuine.take(doubtful) < 0.5])
    wanted = np.concatenate([where + side.channel * side.hits.size for side, where in candidates])
    for fit in fit_samples(estimate, noise, wanted):
        last.prediction[fit.channel].put(fit.where, fit.predict(estimate))
        errors[fit.channel].put(fit.where, correction_unit(fit))
    return replace(last, estimate=estimate, errors=errors)


def _blended(planes: np.ndarray, where: np.ndarray, prediction: np.ndarray, genuine: np.ndarray) -> np.ndarray:
    predicted = prediction.take(where)
    return _changed(planes, where, predicted + genuine.take(where) * (planes.take(where) - predicted))


def _changed(planes: np.ndarray, where: np.ndarray, values: np.ndarray) -> np.ndarray:
    changed = planes.copy()
    changed.put(where, values)
    return changed


def _marked(planes: np.ndarray, where: np.ndarray) -> np.ndarray:
    mask = np.zeros(planes.shape, bool)
    mask.put(where, True)
    return mask
