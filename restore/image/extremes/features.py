"""What the detector's networks are shown about each extreme sample."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from restore.compiled import F32
from restore.image.extremes.local_density import AREAS, LocalDensity
from restore.image.fill.filters import blur, smooth
from restore.image.levels import WHITE
from restore.image.network import Inputs, square

_LEAST_TRAINED_RATE = 2.5e-4
_RING = square(2, centre=False)
_SURPRISE = 5.0  # standard deviations
_CLOSE = 16  # grey levels
_FEW = 0.02


@dataclass(frozen=True)
class Belief:
    """What is thought of a tile so far, as (C, H, W) arrays."""

    prediction: np.ndarray
    """Each sample's value, were the extremes still in doubt all noise."""
    genuine: np.ndarray
    """The chance that an extreme sample is the picture's own; 0 at other samples."""
    estimate: np.ndarray
    """The prediction blended with the samples by that chance."""


@dataclass(frozen=True)
class Side:
    """One of the two extremes in one channel of a tile."""

    planes: np.ndarray
    channel: int
    extreme: float
    rate: float
    other_rate: float
    bilevel: bool
    channels_help: bool

    @cached_property
    def hits(self) -> np.ndarray:
        return self.planes[self.channel] == self.extreme

    def suspects(self, doubtful: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The flat indices of the hits that might be genuine.

        They lie at the border, near a guess that is close to the extreme, or near a crowd that chance cannot explain.
        """
        where = np.flatnonzero(self.hits & doubtful[self.channel])
        if len(where) < _FEW * self.hits.size:
            return where
        probes = where[::5]  # a crowd shows at many of its members
        spread = np.sqrt(max(self.rate, 1e-3) * (1 - self.rate) / AREAS)
        crowded = (self._density.shares(probes) > (self.rate + _SURPRISE * spread).astype(F32)).any(0)
        signs = np.zeros(self.hits.shape, F32)
        signs.put(probes[crowded], 1)
        signs.put(where[np.abs(guess[self.channel].take(where) - F32(self.extreme)) < _CLOSE], 1)
        near = smooth(signs, np.ones(9, F32))
        near[[0, -1]] = near[:, [0, -1]] = 1
        return where[near.take(where) > 0]

    def inputs(self, where: np.ndarray, belief: Belief) -> Inputs:
        spared = max(1 - self.rate - self.other_rate, 0.02)
        windows = [
            (self.hits, _RING),
            (self._midtones, _RING),
            (self._remoteness(belief.estimate[self.channel]), _RING),
            (belief.genuine[self.channel] * self.hits, square(1)),
        ]
        rows, columns = np.divmod(where, self.hits.shape[1])
        singles = [
            self._remoteness(belief.prediction[self.channel].take(where)),
            (rows == 0) | (rows == self.hits.shape[0] - 1),
            (columns == 0) | (columns == self.hits.shape[1] - 1),
            # How much of the picture nearby seems to be at this extreme, and how much in midtones, noise taken out.
            *np.clip((self._density.shares(where) - F32(self.rate)) / F32(spared), -2, 3),
            *np.sqrt(np.minimum(self._midtone_density.shares(where) / F32(spared), 3)),
            *self._other_channels(where, belief),
        ]
        rate = max(self.rate, _LEAST_TRAINED_RATE)
        constants = [math.log(rate) / 4, rate, self.other_rate, math.log(spared) / 2, self.bilevel, self.channels_help]
        return Inputs.around(where, windows, singles, constants)

    @cached_property
    def _midtones(self) -> np.ndarray:
        return (self.planes[self.channel] > 0) & (self.planes[self.channel] < WHITE)

    @cached_property
    def _density(self) -> LocalDensity:
        return LocalDensity(self.hits)

    @cached_property
    def _midtone_density(self) -> LocalDensity:
        return LocalDensity(self._midtones)

    def _remoteness(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.abs(values - F32(self.extreme)) * F32(1 / WHITE))

    def _other_channels(self, where: np.ndarray, belief: Belief) -> np.ndarray:
        features = np.zeros((5, len(where)), F32)
        others = [c for c in range(len(self.planes)) if c != self.channel] if self.channels_help else []
        for other in others:
            hits, remoteness = self.planes[other] == self.extreme, self._remoteness(belief.estimate[other])
            features[0] += hits.take(where)
            features[1] += self.planes[other].take(where) == WHITE - self.extreme
            features[2] += blur(hits, 1.0).take(where)
            features[3] += remoteness.take(where)
            features[4] += (remoteness - blur(remoteness, 1.0)).take(where)
        return features / max(len(others), 1)
