"""What some thousands of a channel's samples, each with its eight neighbours, say of the whole."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from restore.image.sensor.noise_model import NoiseModel, fit_noise, is_white, value_step
from restore.image.sensor.windows import row_quantile

FEWEST_SITES = 5  # that make evidence
TAIL = 4.5  # deviations; noise passes them once in 25000 samples at most

_MANY_SITES = 30  # noise puts fewer near the ends of a small frame's range
_GAP = 3.0  # times the spread of its neighbours: an extreme so far from them is an impulse
_FAR_SHARE = 1 / 3  # of the samples at an extreme; the picture's own black or white may be the rest
_UNRELATED = 0.8  # gravel and grass have less
_CLUSTERED = 0.1  # the share of like neighbours beyond chance; a dead line has 1/4 and a block 3/8


@dataclass(frozen=True)
class Sample:
    centres: np.ndarray
    around: np.ndarray

    @cached_property
    def levels(self) -> np.ndarray:
        return row_quantile(self.around)

    @cached_property
    def noise(self) -> NoiseModel:
        return fit_noise(self.centres, self.around)

    @cached_property
    def step(self) -> float:
        return value_step(self.centres)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return self.centres.min(), self.centres.max()

    @cached_property
    def extreme(self) -> np.ndarray:
        return np.isin(self.centres, self.bounds)

    @cached_property
    def alike(self) -> np.ndarray:
        """How many of each site's neighbours have its value."""
        return np.count_nonzero(self.around == self.centres[:, None], axis=1)

    @cached_property
    def outliers(self) -> np.ndarray:
        cut_off = (self.around == self.noise.floor).any(1)
        deviation = np.fmax(self.noise.deviation(self.levels), self.noise.lone_event * cut_off)
        return abs(self.centres - self.levels) > self.noise.reach(deviation, TAIL)

    @cached_property
    def at_floor(self) -> float:
        """The share of the samples at the lowest value."""
        return float(np.mean(self.centres == self.bounds[0]))

    @cached_property
    def is_white(self) -> bool:
        return is_white(self.centres, self.around)

    @cached_property
    def random_values(self) -> float:
        """Their share. Of the way to the farther end of the range, they reach the last quarter as often as the third.

        Noise thins out. Thin lines and tracks do not, but they are of one sign and hang together.
        """
        low, high = self.bounds
        way = np.where(self.levels > (low + high) / 2, low, high + (low == high)) - self.levels
        reaches = (self.centres - self.levels) / way
        third, last = ((start < reaches) & (reaches < start + 0.25) for start in (0.5, 0.75))
        if np.count_nonzero(last) < max(FEWEST_SITES, np.count_nonzero(third) / 2):
            return 0.0
        if np.count_nonzero(last) < _MANY_SITES and np.count_nonzero(last & self.outliers) < FEWEST_SITES:
            return 0.0
        alongside = np.mean((self.around[last] - self.levels[last, None]) / way[last, None] > 0.25)
        is_one_sided = not _CLUSTERED < np.mean(way[last] > 0) < 1 - _CLUSTERED
        if is_one_sided and alongside > np.mean(reaches > 0.25) + _CLUSTERED:
            return 0.0
        return float(4 * (high - low) * np.mean(last / abs(way)))

    def without_extremes(self) -> "Sample":
        around = np.where(np.isin(self.around, self.bounds), np.nan, self.around)
        kept = ~self.extreme & ~np.isnan(around).all(1)
        return Sample(self.centres[kept], around[kept])

    def impulses_at(self, extreme: float) -> float:
        """The share of the samples at this extreme, if they are scattered and noise cannot have put them there."""
        around = self.around[self.centres == extreme]
        share, others = len(around) / len(self.centres), np.where(np.isin(around, self.bounds), np.nan, around)
        telling = np.count_nonzero(~np.isnan(others), axis=1) > 1
        if np.count_nonzero(telling) < FEWEST_SITES:
            return 0.0
        around, others = around[telling], others[telling]
        if share > 0.5:  # most sparse counts are single events, so their median spread is 0
            if self._are_unrelated(self.centres != extreme, self.around != extreme):
                return 0.0
            spread = np.mean(np.nanmax(others, 1) - np.nanmin(others, 1))
        else:
            spread = np.median(row_quantile(others, 0.75) - row_quantile(others, 0.25))
        far = abs(row_quantile(others) - extreme) > _GAP * max(spread, self.step)
        if far.mean() <= _FAR_SHARE or np.mean(around[far] == extreme) > share + _CLUSTERED:
            return 0.0
        # Noise and saturation put samples at an extreme too, but fewer than they bring near it.
        distance = abs(self.levels - extreme)
        nearly = (abs(self.centres - extreme) <= distance / 4) & (
            distance >= np.median(distance[self.centres == extreme])
        )
        return float(share * far.mean()) * bool(np.mean(nearly & ~self.extreme) < share)

    def _are_unrelated(self, sites: np.ndarray, neighbours: np.ndarray) -> bool:
        """Whether these samples differ from these neighbours nearly as from far ones. What pepper spares does not."""
        rows, columns = np.nonzero(sites[:, None] & neighbours & ~np.isnan(self.around))
        own, other = self.centres[rows], self.around[rows, columns]
        return bool(abs(own - other).sum() > _UNRELATED * abs(own - np.roll(other, len(other) // 2)).sum())
