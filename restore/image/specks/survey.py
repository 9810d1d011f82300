"""The network's view of a whole page, from a few windows, so that a large or clean page stays cheap."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from restore.image.levels import WHITE, Range
from restore.image.pages import Page
from restore.image.specks.network import Kind, Places, Prediction, as_pictures, classify, predict

SIDE = 64
_COUNTS = (2, 12, 32)  # windows in all after each look; most pages are settled by an early one
_STEPS = np.array([0.7548776662, 0.5698402910])  # Roberts's R2 sequence: any number of its points lie evenly

# A page is noisy if either share is reached. About one clean training picture in a hundred comes near them.
_PLAIN_ODDS, _PLAIN_SHARE = 3.0, 0.25  # of the cells, with log-odds of a noisy place above this
_SPECK_SHARE = 0.5  # of the windows, with a speck in a noisy place
_SPECKS = ((24.0, 2.0), (160.0, 1.0))  # a height in grey levels, and the log-odds that such a speck needs
_ALL_BRIGHT = 0.9  # of the specks; damage of both signs has about a half
_DARK = WHITE / 2  # the median ground of every training sky lies below it, even in a cluster's glow
_DOUBTFUL = 0.75  # of either share; twice the sensitivity makes up the rest

_EXACT_CHANCE = 0.15  # the network gives other kinds of damage under 0.05
_STRAY, _STRAY_STEPS, _STRAY_SHARE = 64.0, 5.0, 0.02  # in grey levels, and in median steps; scenes have fewer
_FAR_OFF, _DOUBTED_SHARE = 40.0, 0.015  # the same for the network's opinion of them
_FEWEST_SPARED = 200
_UNRELATED_STEP = 55.0  # the median step between uniform random values is 75


@dataclass(frozen=True)
class Survey:
    windows: np.ndarray
    """(n, C, h, w), with one plane or three."""
    places: Places
    sensitivity: float

    @cached_property
    def seen(self) -> Prediction:
        return predict(self.windows)

    @property
    def is_noisy(self) -> bool:
        return self._evidence >= 1

    @property
    def is_doubtful(self) -> bool:
        return _DOUBTFUL <= self._evidence < 1

    @property
    def opinion(self) -> int:
        """For the model of evidence. Bright points on a dark ground may be stars, most of all if they are soft."""
        if not self.is_noisy:
            return 0
        heights = (self.windows - self.seen.scene)[self.seen.odds > 0]
        heights = heights[abs(heights) > _SPECKS[0][0]]
        are_bright = np.count_nonzero(heights > 0) > _ALL_BRIGHT * heights.size
        if are_bright and np.median(self.seen.scene) < _DARK:
            return -1 if self.has_single_samples else -2
        return 1

    @cached_property
    def kinds(self) -> np.ndarray:
        """The chance of each `Kind`, over the places that seem noisy."""
        weights = np.square(np.maximum(self.places.odds, 0)) + 1e-6
        return (self.places.kinds * weights).sum((1, 2, 3)) / weights.sum()

    @property
    def has_single_samples(self) -> bool:
        """Whether each impulse hit one sample, and has kept its size."""
        return bool(self.kinds[Kind.SPECKS] < 0.5)

    @property
    def is_plainly_exact(self) -> bool:
        return self.is_noisy and self.kinds[Kind.SALT_PEPPER] > 0.5 and self.is_exact

    @property
    def is_exact(self) -> bool:
        """Whether all the damage is exact salt and pepper. Amid dense noise the network overlooks other impulses."""
        if self.kinds[Kind.SALT_PEPPER] < _EXACT_CHANCE:
            return False
        shares = [_stray_share(steps) for steps in self._spared_steps if len(steps) >= _FEWEST_SPARED]
        if not shares or np.quantile(shares, 0.1) < _STRAY_SHARE:
            return True
        spared = (self.windows > 0) & (self.windows < WHITE)  # thin strokes are strays too, but it knows those
        doubted = spared & (self.seen.odds > 0) & (abs(self.windows - self.seen.scene) > _FAR_OFF)
        return bool(doubted.sum() < _DOUBTED_SHARE * spared.sum())

    @property
    def spared_form_a_picture(self) -> bool:
        """Whether the samples that are neither black nor white resemble their neighbours."""
        steps = np.concatenate([np.zeros(1), *self._spared_steps])
        return bool(len(steps) > 1 and np.median(abs(steps)) < _UNRELATED_STEP)

    @cached_property
    def _spared_steps(self) -> list[np.ndarray]:
        """Between the samples that are neither black nor white, along pairs of rows, where they lie at random."""
        planes = self.windows.reshape(-1, *self.windows.shape[2:])[:, : self.windows.shape[2] // 2 * 2]
        bands = planes.reshape(len(planes), -1, 2, planes.shape[2]).swapaxes(2, 3).reshape(len(planes), -1)
        spared = (bands > 0) & (bands < WHITE)
        expected = spared.mean(1) ** 2 * bands.shape[1]
        at_random = (spared[:, 1:] & spared[:, :-1]).sum(1) < 1.3 * expected + 3  # the grey rims of print are not
        return [np.diff(band[kept]) for band, kept in zip(bands[at_random], spared[at_random], strict=True)]

    @cached_property
    def plain_share(self) -> float:
        return float(np.mean(self.places.odds > _PLAIN_ODDS))

    @cached_property
    def suspect_share(self) -> float:
        """Of the windows that may hold a speck."""
        return float(np.mean(self.places.odds.max((1, 2)) > _SPECKS[-1][1]))

    @cached_property
    def _evidence(self) -> float:
        """The larger of the two shares, each over the one that it must reach."""
        scale = self.sensitivity**0.5
        dense, sparse = scale * self.plain_share / _PLAIN_SHARE, scale * self.suspect_share / _SPECK_SHARE
        if dense >= 1 or sparse < _DOUBTFUL:
            return dense
        scene, odds, place_odds = self.seen
        odds, heights = np.minimum(odds, place_odds), abs(self.windows - scene)
        specks = np.any([(heights > height) & (odds > needed) for height, needed in _SPECKS], (0, 2, 3, 4))
        return max(dense, scale * float(specks.mean()) / _SPECK_SHARE)


def _stray_share(steps: np.ndarray) -> float:
    """Of the samples that are reached by a long step and left by a long step back."""
    if (usual := float(np.median(abs(steps)))) > _UNRELATED_STEP:
        return 1.0
    long = np.sign(steps) * (abs(steps) > max(_STRAY, _STRAY_STEPS * usual))
    return float(np.mean(long[1:] * long[:-1] < 0))


def survey_of(page: Page, sensitivity: float = 1.0) -> Survey:
    """Look at more windows until the page is plainly noisy or plainly clean."""
    windows, looks = [], []
    for done, count in zip((0, *_COUNTS), _COUNTS, strict=False):
        windows.append(sample_windows(page.shared(as_photograph), count, done))
        looks.append(classify(windows[-1]))
        found = Survey(np.concatenate(windows), Places.joined(looks), sensitivity)
        if done:
            settled = found.plain_share > 2 * _PLAIN_SHARE or found.suspect_share * sensitivity < _SPECK_SHARE / 3
        else:
            settled = found.plain_share > 0.9 and found.is_plainly_exact
        if settled or max(page.samples.shape[:2]) <= SIDE:
            break
    return found


def sample_windows(page: Page, count: int, first: int = 0) -> np.ndarray:
    """Evenly spread windows that start on JPEG's blocks. A larger count begins with the same ones."""
    room = np.maximum(np.array(page.samples.shape[:2]) - SIDE, 0)
    corners = ((0.5 + np.arange(first, count)[:, None] * _STEPS) % 1 * (room // 16 + 1)).astype(int) * 16
    return np.concatenate([as_pictures(page.planes(slice(y, y + SIDE), slice(x, x + SIDE))) for y, x in corners])


def as_photograph(page: Page) -> Page:
    """Deep data with the contrast that the network was trained on, however far beyond it the impulses lie."""
    if page.samples.dtype.itemsize == 1 or min(page.samples.shape[:2]) < 5:
        return page
    sliding = np.lib.stride_tricks.sliding_window_view
    squares = np.concatenate(
        [sliding(page.samples[part], (5, 5), (0, 1))[::8, ::8].reshape(-1, 25) for part in page.windows()]
    )
    ranked = np.sort(np.where((squares > page.range.low) & (squares < page.range.high), squares, np.nan))
    spans = np.nan_to_num(ranked[:, 6:] - ranked[:, :-6], nan=np.inf)  # seven close values are the picture's own
    levels = ranked[np.arange(len(ranked)), spans.argmin(1) + 3][np.isfinite(spans.min(1))]
    dark, bright = np.quantile(levels, (0.02, 0.98)).tolist() if levels.size else (0, 0)
    if not 0 < (spread := bright - dark) < page.range.peak / 4:
        return page
    low = max(page.range.low, dark - spread / 3)
    return replace(page, stretch=Range(low, low + 5 / 3 * spread))
