"""What the detector's networks are shown about each extreme sample."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from restore.compiled import F32, kernel
from restore.image.fill.filters import aligned_zeros, gather, smooth, square
from restore.image.levels import WHITE
from restore.image.network import table

_REACHES = np.array([(3, 3), (7, 7), (16, 16), (40, 40), (0, 4), (4, 0), (0, 16), (16, 0), (0, 80), (80, 0)])
AREAS = (2 * _REACHES + 1).prod(1)[:, None] - 1

_LEAST_TRAINED_RATE = 2.5e-4
_RING, _BLOCK = square(2, centre=False), square(1)
_NEIGHBOURS = square(1, centre=False)
# Over 5×5 samples, padded to 6×8, so that the rows are copied and summed as whole vectors.
_GAUSSIAN = np.pad(np.exp(-(square(2) ** 2).sum(1) / 2, dtype=F32).reshape(5, 5), ((0, 1), (0, 3))).ravel()
_GAUSSIAN /= _GAUSSIAN.sum()
_CLOCKWISE = [(-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1)]
_NOWHERE = -1.0  # beyond the border: neither an extreme nor a midtone
_SURPRISE = 5.0  # standard deviations
_CLOSE = 16  # grey levels
_CHANCE_BACKING = 1e-9  # of an impulse
_FEW = 0.02
_OFTEN_PAIRED = 0.005  # from this rate, one impulse in 25 touches another


class LocalDensity:
    def __init__(self, marked: np.ndarray) -> None:
        self._marked = marked
        self._totals = np.empty((marked.shape[0] + 1, marked.shape[1] + 1), np.int32)
        self._totals[0] = self._totals[:, 0] = 0
        _accumulate(marked, self._totals)

    def shares(self, where: np.ndarray) -> np.ndarray:
        """The marked share of each window around the flat indices `where`, centre left out, as (windows, samples)."""
        shares = np.empty((len(_REACHES), len(where)), F32)
        _shares(self._marked, self._totals, where, shares)
        return shares


@kernel
def _accumulate(marked: np.ndarray, totals: np.ndarray) -> None:
    for i in range(marked.shape[0]):
        running, row, above, out = 0, marked[i], totals[i, 1:], totals[i + 1, 1:]
        for j in range(len(row)):
            running += row[j]
            out[j] = above[j] + running


@kernel
def _shares(marked: np.ndarray, totals: np.ndarray, where: np.ndarray, shares: np.ndarray) -> None:
    height, width = marked.shape
    for k in range(len(where)):
        i = where[k] // width
        j = where[k] - i * width
        own = np.int32(marked[i, j])
        for w in range(len(_REACHES)):
            # Unsigned indices spare numba its test for negative ones.
            top, bottom = np.uint32(max(i - _REACHES[w, 0], 0)), np.uint32(min(i + _REACHES[w, 0] + 1, height))
            left, right = np.uint32(max(j - _REACHES[w, 1], 0)), np.uint32(min(j + _REACHES[w, 1] + 1, width))
            count = totals[bottom, right] - totals[bottom, left] - totals[top, right] + totals[top, left] - own
            others = np.int32(bottom - top) * np.int32(right - left) - 1
            shares[w, k] = F32(count) / F32(max(others, 1))


@dataclass(frozen=True)
class TileState:
    """What is thought of a tile so far, as (C, H, W) arrays."""

    prediction: np.ndarray
    """Each sample's value, were the extremes still in doubt all noise."""
    genuine: np.ndarray
    """The chance that an extreme sample is the picture's own; 0 at other samples."""
    estimate: np.ndarray
    """The prediction blended with the samples by that chance."""
    errors: np.ndarray | None = None
    """The usual error of each open case's prediction, if that was made with the sample alone hidden."""


def backed_by_neighbours(planes: np.ndarray, rate: float) -> np.ndarray:
    """The extreme samples with four or five like neighbours in a row, which light noise all but never gives.

    The row runs around the sample or, as in a frame or a ruled line, straight through it.
    """
    count, height, width = planes.shape
    kinds = np.zeros((count, height + 6, width + 6), np.int8)
    own = kinds[:, 3:-3, 3:-3]
    np.subtract((planes == WHITE).view(np.int8), (planes == 0).view(np.int8), out=own)
    backed, four_will_do = np.zeros(planes.shape, bool), 8 * rate**4 < _CHANCE_BACKING
    for padded, centre, out in zip(kinds, own, backed, strict=True):
        alike = [padded[3 + i : 3 + i + height, 3 + j : 3 + j + width] == centre for i, j in _CLOCKWISE]
        pairs = [alike[k] & alike[k - 1] for k in range(8)]
        for k in range(8):
            out |= pairs[k] & pairs[k - 2] if four_will_do else pairs[k] & pairs[k - 2] & alike[k - 4]
        for k in (3, 5):  # level and upright
            line = alike[k] & alike[k - 4]
            for i, j in np.outer((2, -2) if four_will_do else (2, -2, 3), _CLOCKWISE[k]):
                line &= padded[3 + i : 3 + i + height, 3 + j : 3 + j + width] == centre
            out |= line
    return backed & (own != 0)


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
    midtones: dict[int, LocalDensity] = field(default_factory=dict)
    """By channel, for a tile's sides to share."""

    @cached_property
    def hits(self) -> np.ndarray:
        return self.planes[self.channel] == self.extreme

    def suspects(self, doubtful: np.ndarray, guess: np.ndarray, *, light: bool) -> np.ndarray:
        """The flat indices of the hits that might be genuine.

        Under dense noise they lie at the border, near a guess that is close to the extreme, or near a crowd that chance
        cannot explain.
        """
        where = np.flatnonzero(self.hits & doubtful[self.channel])
        if light:
            plain = self._stray(where) if self.bilevel else self._alone_on_calm_ground(where, guess[self.channel])
            return where[~plain]
        if len(where) < _FEW * self.hits.size:
            return where
        probes = where[::5].copy()  # a crowd shows at many of its members
        spread = np.sqrt(max(self.rate, 1e-3) * (1 - self.rate) / AREAS)
        crowded = (self._density.shares(probes) > (self.rate + _SURPRISE * spread).astype(F32)).any(0)
        signs = np.zeros(self.hits.shape, F32)
        signs.put(probes[crowded], 1)
        signs.put(where[np.abs(guess[self.channel].take(where) - F32(self.extreme)) < _CLOSE], 1)
        near = smooth(signs, np.ones(9, F32))
        near[[0, -1]] = near[:, [0, -1]] = 1
        where = where[near.take(where) > 0]
        return where if self.bilevel else where[~self._alone_on_calm_ground(where, guess[self.channel])]

    def like_neighbours(self, where: np.ndarray) -> np.ndarray:
        return gather(self.hits, where, _NEIGHBOURS, False).sum(0, dtype=np.uint8)

    def inputs(self, state: TileState, where: np.ndarray) -> np.ndarray:
        spared, rate = max(1 - self.rate - self.other_rate, 0.02), max(self.rate, _LEAST_TRAINED_RATE)
        ring = gather(self.planes[self.channel], where, _RING, _NOWHERE)
        block = gather(self.hits, where, _BLOCK)
        rows, columns = np.divmod(where, self.hits.shape[1])
        return table(
            ring == self.extreme,
            (ring > 0) & (ring < WHITE),
            self._remoteness(gather(state.estimate[self.channel], where, _RING)),
            gather(state.genuine[self.channel], where, _BLOCK) * block,
            self._remoteness(np.clip(state.prediction[self.channel].take(where), 0, WHITE)),
            (rows == 0) | (rows == self.hits.shape[0] - 1),
            (columns == 0) | (columns == self.hits.shape[1] - 1),
            # How much of the picture nearby seems to be at this extreme, and how much in midtones, noise taken out.
            np.clip((self._density.shares(where) - F32(self.rate)) / F32(spared), -2, 3),
            np.sqrt(np.minimum(self._midtone_shares(where) / F32(spared), 3)),
            self._other_channels(state, where),
            math.log(rate) / 4,
            rate,
            self.other_rate,
            math.log(spared) / 2,
            self.bilevel,
            self.channels_help,
            *self._prediction_errors(state, where),
        )

    def _alone_on_calm_ground(self, where: np.ndarray, guess: np.ndarray) -> np.ndarray:
        distances = np.abs(gather(guess, where, _NEIGHBOURS) - F32(self.extreme))
        nearest = distances.min(0)
        calm = nearest > distances.max(0) - nearest + _CLOSE
        alone = (alike := self.like_neighbours(where)) == 0
        if self.channels_help and self.rate > _OFTEN_PAIRED:  # ink would be extreme in another channel too
            in_channels = (self.planes.reshape(len(self.planes), -1).take(where, 1) == self.extreme).sum(0, np.uint8)
            alone |= (alike <= 2) & (in_channels == 1)
        return calm & alone

    def _stray(self, where: np.ndarray) -> np.ndarray:
        """The hits that stand clear of all others, unless there are more such around than noise gives, as in dither.

        The rate was measured on such dots. The networks, which saw few pages so lightly speckled, would spare them.
        """
        stray = self.like_neighbours(where) == 0
        stray[stray] = ~gather(self.hits, where[stray], _RING, False).any(0)
        if np.count_nonzero(stray) > 1:
            marked, expected = np.zeros_like(self.hits), self.rate * AREAS
            marked.put(where[stray], True)
            others = LocalDensity(marked).shares(where[stray]) * AREAS
            stray[stray] = (others < expected + _SURPRISE * np.sqrt(expected) + 1.5).all(0)
        return stray

    def _prediction_errors(self, state: TileState, where: np.ndarray) -> list[np.ndarray]:
        if state.errors is None:
            return []
        error = state.errors[self.channel].take(where)
        inwards = (state.prediction[self.channel].take(where) - F32(self.extreme)) * (-1 if self.extreme else 1)
        return [np.arcsinh(inwards / error), np.tanh(inwards / error), np.arcsinh(inwards), np.log(error)]

    @cached_property
    def _density(self) -> LocalDensity:
        return LocalDensity(self.hits)

    def _midtone_shares(self, where: np.ndarray) -> np.ndarray:
        if self.bilevel:
            return np.zeros((len(AREAS), len(where)), F32)
        if self.channel not in self.midtones:
            plane = self.planes[self.channel]
            self.midtones[self.channel] = LocalDensity((plane > 0) & (plane < WHITE))
        return self.midtones[self.channel].shares(where)

    def _remoteness(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.abs(values - F32(self.extreme)) * F32(1 / WHITE))

    def _other_channels(self, state: TileState, where: np.ndarray) -> np.ndarray:
        features = np.zeros((5, len(where)), F32)
        others = [c for c in range(len(self.planes)) if c != self.channel] if self.channels_help else []
        windows = aligned_zeros(2, len(_GAUSSIAN))
        for other in others:
            planes = self.planes[other], state.estimate[other]
            _add_other_channel(*planes, where, F32(self.extreme), windows, features)
        return features / max(len(others), 1)


@kernel
def _add_other_channel(
    plane: np.ndarray,
    estimate: np.ndarray,
    where: np.ndarray,
    extreme: float,
    windows: np.ndarray,
    features: np.ndarray,
) -> None:
    """Whether it is at either extreme, its share of hits nearby, and its remoteness, alone and less the local mean."""
    height, width = plane.shape
    for k in range(len(where)):
        y = where[k] // width
        x = where[k] - y * width
        for i in range(5):
            row = np.uint64(min(max(y + i - 2, 0), height - 1))
            if 2 <= x < width - 5:
                for j in range(8):
                    at, column = np.uint64(8 * i + j), np.uint64(x + j - 2)
                    windows[0, at], windows[1, at] = plane[row, column], estimate[row, column]
            else:
                for j in range(5):
                    at, column = np.uint64(8 * i + j), np.uint64(min(max(x + j - 2, 0), width - 1))
                    windows[0, at], windows[1, at] = plane[row, column], estimate[row, column]
        hits = mean = F32(0)
        for n in range(len(_GAUSSIAN)):
            hits += _GAUSSIAN[n] * F32(windows[0, n] == extreme)
            mean += _GAUSSIAN[n] * np.sqrt(abs(windows[1, n] - extreme) * F32(1 / WHITE))
        own = np.sqrt(abs(estimate[y, x] - extreme) * F32(1 / WHITE))
        features[0, k] += F32(plane[y, x] == extreme)
        features[1, k] += F32(plane[y, x] == F32(WHITE) - extreme)
        features[2, k] += hits
        features[3, k] += own
        features[4, k] += own - mean
