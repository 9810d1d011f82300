"""From a frame's outliers to its spikes and tracks, and the estimates that take their place."""

import math
from typing import NamedTuple

import numpy as np

from restore.compiled import inlined, kernel
from restore.image.fill.filters import square
from restore.image.sensor.channel import Channel
from restore.image.sensor.medians import row_quantile
from restore.image.sensor.noise_model import NoiseModel
from restore.image.sensor.outliers import CLEAR, FAINTEST, Outliers, Source, trained_mixtures

SHARP = [Source.POINT, Source.DETAIL]
"""The parts of a scene that can pass for faults."""
STRAYS = 0.1
"""The share of those that the network takes for faults, and of faults that it takes for those."""

_FAULTS = [Source.SPIKE, Source.TRACK]
_PRIOR_PEAKS = 2.0  # the weight of the training's mixture beside a frame's own peaks
_EXPECTED_SHARE = 0.1  # the least share of faults among the peaks, where faults are expected
_ROUNDS = 15
_PAIR = 2  # samples; a track has more
_JOINING = math.log(1 / 2)  # log-odds: beside a track, little is lost by a needless repair
_FALSE_SHARE = 0.05  # of what is flagged under the usual threshold
_CROWD = 0.002  # of the samples: so many faint spikes are worth a lower threshold

_DIRECTIONS = np.array([[0, 1], [1, 0], [1, 1], [1, -1]])
_REACH = 4
_RAYS = np.array([way * step * along for way in (1, -1) for along in _DIRECTIONS for step in range(1, _REACH + 1)])


class Marks(NamedTuple):
    """The outliers that are likelier faults than not. Samples that touch form one mark."""

    sites: np.ndarray
    is_track: np.ndarray
    odds: np.ndarray
    """The log-odds that the mark is a fault, which are those of its surest clear sample."""
    heights: np.ndarray
    """Those of the marks' highest samples."""
    sizes: np.ndarray
    """The number of samples in each one's mark."""

    def chosen(self, which: np.ndarray) -> "Marks":
        return Marks(*(column[which] for column in self))

    def count(self, which: np.ndarray) -> int:
        """The number of marks that these samples make up."""
        return round((1 / self.sizes[which]).sum())


def fault_chances(outliers: Outliers, *, expected: bool) -> np.ndarray:
    """The chance of each `Source` for each sample, in view of what the frame's other peaks are.

    The mixture of sources is fitted to the clear peaks of each sign by expectation maximisation (Saerens et al. 2002,
    doi:10.1162/089976602753284446). Among many sharp stars, a sharp peak is thus taken for one more.
    """
    chances = outliers.chances.astype(np.float64)
    for sign, trained in zip((1, -1), trained_mixtures(), strict=True):
        own = outliers.signs == sign
        peaks, ratios = chances[own & outliers.is_peak & (outliers.heights > CLEAR)], np.ones(len(Source))
        for _ in range(_ROUNDS if len(peaks) else 0):
            counts = ratios * ((1 / (peaks @ ratios)) @ peaks)
            counts[SHARP] = np.maximum(counts[SHARP] - STRAYS * counts[_FAULTS].sum(), 0)
            counts += _PRIOR_PEAKS * trained
            ratios = counts / counts.sum() / trained
        if expected:
            ratios[_FAULTS] = np.maximum(ratios[_FAULTS], _EXPECTED_SHARE / trained[_FAULTS].sum())
        faults = np.average(ratios[_FAULTS], weights=trained[_FAULTS])
        ratios[Source.SMOOTH] = max(ratios[Source.SMOOTH], faults)  # it covers the noise beside a fault
        chances[own] *= ratios
    return chances / chances.sum(1, keepdims=True)


def threshold(outliers: Outliers, samples: int) -> float:
    """In deviations. Where faint spikes abound it falls, as in a neutron radiograph, until one alarm in 20 is false.

    The dark peaks show how many of the bright ones are noise, as knock-offs do (Barber and Candès 2015).
    """
    faint = outliers.is_peak & (outliers.heights < CLEAR) & (outliers.chances[:, _FAULTS].sum(1) > 0.5)
    heights = np.arange(FAINTEST, CLEAR, 0.25)
    bright, dark = ((outliers.heights[faint & (outliers.signs == sign), None] > heights).sum(0) for sign in (1, -1))
    return float(heights[(bright > _CROWD * samples) & (dark <= _FALSE_SHARE * bright)].min(initial=CLEAR))


def find_marks(outliers: Outliers, chances: np.ndarray, width: int, lowest: float, least_odds: float) -> Marks:
    """The marks that reach the `lowest` height, with log-odds above the least. The outliers are in order of site."""
    fault = chances[:, _FAULTS].sum(1)
    odds = np.log((fault + 1e-30) / (chances[:, : Source.SPIKE].sum(1) + 1e-30))
    may_join = (outliers.heights > CLEAR) & (chances[:, Source.TRACK] > chances[:, Source.SPIKE])
    likely = np.flatnonzero(odds > least_odds + _JOINING * may_join)
    sites, is_high, marks = outliers.sites[likely], outliers.heights[likely] > lowest, np.arange(len(likely))
    _join(sites, np.searchsorted(sites, sites - width - 1), width, marks)
    surest, highest = np.full((2, len(sites)), -math.inf)
    np.maximum.at(highest, marks, outliers.heights[likely])
    np.maximum.at(surest, marks[is_high], odds[likely][is_high])
    lead = (chances[likely, Source.TRACK] - chances[likely, Source.SPIKE]) * outliers.heights[likely].clip(0)
    is_track = (np.bincount(marks, lead, len(sites)) > 0)[marks] & (np.bincount(marks)[marks] > _PAIR)
    kept = (surest[marks] > least_odds) & (is_high | is_track)  # only a track has a faint rim
    marks = marks[kept]
    return Marks(sites[kept], is_track[kept], surest[marks], highest[marks], np.bincount(marks)[marks])


@inlined
def _root(parents: np.ndarray, k: int) -> int:
    while parents[k] != k:
        parents[k] = parents[parents[k]]
        k = parents[k]
    return k


@kernel
def _join(sites: np.ndarray, above: np.ndarray, width: int, parents: np.ndarray) -> None:
    """Union-find over sorted flat indices. `above` gives the first entry that can touch each from the row before."""
    for k in range(len(sites)):
        for other in (k - 1, above[k], above[k] + 1, above[k] + 2):
            if 0 <= other < k:
                down, across = sites[k] // width - sites[other] // width, sites[k] % width - sites[other] % width
                if down <= 1 and abs(across) <= 1:
                    parents[_root(parents, other)] = _root(parents, k)
    for k in range(len(sites)):
        parents[k] = _root(parents, k)


def interpolate(plane: Channel, sites: np.ndarray, noise: NoiseModel, period: int) -> np.ndarray:
    """Values for these unread samples from the known ones of their colour, or NaN where none is within four steps.

    Each of four directions draws a straight line between the nearest known samples on either side. Short lines whose
    ends agree weigh most, so edges and spectral lines run on through the gap. Frames are noisy, so this serves as well
    as a costly fill.
    """
    rays = plane.around(sites, period * _RAYS).reshape(len(sites), -1, _REACH)
    first = np.argmax(~np.isnan(rays), axis=2)
    ends = np.take_along_axis(rays, first[..., None], 2)[..., 0]
    (a, b), (to_a, to_b) = np.split(ends.T, 2), np.split(first.T + 1, 2)
    lines = (a * to_b + b * to_a) / (to_a + to_b)
    variance = noise.deviation(row_quantile(ends)) ** 2
    errors = (4 * variance + (a - b) ** 2) * ((to_a + to_b) ** 2 * (_DIRECTIONS**2).sum(1)[:, None])
    errors += np.finfo(float).tiny
    weights = np.nan_to_num(np.fmin.reduce(errors) / errors)
    total = weights.sum(0)
    values = np.nansum(weights * lines, 0) / np.where(total > 0, total, np.nan)
    if (one_sided := total == 0).any():
        values[one_sided] = _extrapolate(plane, sites[one_sided], period)
    return values


def _extrapolate(plane: Channel, sites: np.ndarray, period: int) -> np.ndarray:
    """The height at each site of the plane that best fits the known samples around it, within the tile's bounds."""
    offsets = square(_REACH - 1, centre=False)
    around = plane.around(sites, period * offsets)
    level = row_quantile(around)
    weights = ~np.isnan(around) / (offsets**2).sum(1) ** 2
    basis = np.vstack([np.ones(len(offsets)), offsets.T])
    normal = np.einsum("sk,ik,jk->sij", weights, basis, basis) + 1e-3 * np.eye(3)  # samples in a row fix no plane
    moments = (weights * np.nan_to_num(around - level[:, None])) @ basis.T
    values = level + np.linalg.solve(normal, moments[..., None])[:, 0, 0]
    return np.clip(values, np.fmin.reduce(plane[:], None), np.fmax.reduce(plane[:], None))
