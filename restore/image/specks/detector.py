"""Find specks with the network, and hand them to the repairer that suits them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from restore.image.findings import Findings
from restore.image.levels import WHITE
from restore.image.specks.network import Prediction, odds_shift, places_alone, predict, predict_tile
from restore.image.specks.survey import Survey

Repairer = Callable[[np.ndarray, Prediction], Findings]
"""From a tile and the network's answers for it."""

_SIGNS = {"both": 0, "bright": 1, "dark": -1}
_WORTH_REPAIRING = -2.5  # log-odds; the network's estimate stays near a sample that is probably sound
_WORTH_REPLACING = -0.5  # log-odds; best on made-up pages and on the training pictures
_LARGE_MOVE = 12.0  # grey levels; a missed speck costs more than a needless fill. Best on the training pictures
_PLAIN_MOVE = 24.0  # grey levels; the least height of a speck in the training examples
_CONCEIVABLE = -5.0  # log-odds; the strokes of a title stay below it
_RIM = 2  # pixels; as far as demosaicing or bicubic scaling spreads a speck
_MOST_FILLED = 0.3  # of the samples; beyond it, the fill has too few exact ones to go on


@dataclass(frozen=True)
class SpeckDetector:
    """Whatever the repairer proposes, only noisy places and plain specks change, and only as the polarity allows."""

    repairer: Repairer
    sensitivity: float = 1.0
    polarity: str = "both"
    everywhere: bool = False
    """Also take lone specks in places that look clean."""
    needs_scene: bool = True
    """Whether the repairer gains by the network's opinion of single samples."""

    def __call__(self, planes: np.ndarray) -> Findings:
        sign, is_bilevel = _SIGNS[self.polarity], np.isin(planes, (0, WHITE)).all()
        ask = predict if self.needs_scene or self.everywhere or sign or is_bilevel else places_alone
        seen, shift = predict_tile(planes, ask), odds_shift(self.sensitivity)
        seen = Prediction(seen.scene, seen.odds + shift, seen.place_odds + shift)
        allowed = (seen.place_odds > 0) | self._lone_specks(planes, seen)
        if sign:
            allowed &= sign * (planes - seen.scene) > 0
        if not allowed.any():
            return Findings(allowed)
        found = (by_flipping if is_bilevel else self.repairer)(planes, seen)
        return found.within(allowed, planes)

    def _lone_specks(self, planes: np.ndarray, seen: Prediction) -> np.ndarray:
        """With their rims, in places that seem clean. White specks on a dark coat make it seem a night sky."""
        specks = (seen.place_odds > _WORTH_REPAIRING) & (abs(seen.scene - planes) > _PLAIN_MOVE)
        if self.everywhere:  # a repairer with a model of its own needs little of the network's consent
            specks |= seen.odds > (0 if self.repairer in (by_network, by_fill) else _CONCEIVABLE)
        return ndimage.maximum_filter(specks, 2 * _RIM + 1, axes=(1, 2)) if specks.any() else specks


def repairer_by_network(survey: Survey) -> Repairer:
    """The default fill is better than the network's estimate where each sample is plainly damaged or plainly sound."""
    odds = survey.seen.odds
    sure, unsure = np.mean(odds >= 1), np.mean((odds > _WORTH_REPAIRING) & (odds < 1))
    return by_fill if unsure < sure < _MOST_FILLED else by_network


def by_flipping(planes: np.ndarray, seen: Prediction) -> Findings:
    """A picture of two levels keeps to them."""
    mask = seen.odds > _WORTH_REPLACING
    return Findings(mask, np.where(mask, WHITE - planes, planes), final=True)


def by_network(planes: np.ndarray, seen: Prediction) -> Findings:
    """For soft specks, which have harmed many samples a little."""
    mask = abs(seen.scene - planes) >= np.where(seen.odds > _WORTH_REPAIRING, 0.5, 2.5)
    return Findings(mask, np.where(mask, seen.scene, planes), final=True)


def by_fill(planes: np.ndarray, seen: Prediction) -> Findings:
    """For specks with hard edges, beside which the samples are exact."""
    mask = seen.odds > np.where(abs(seen.scene - planes) > _LARGE_MOVE, _WORTH_REPAIRING - 1, _WORTH_REPLACING)
    return Findings(mask, np.where(mask, seen.scene, planes))
