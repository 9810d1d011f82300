"""Learn from a frame's peaks how sharp its true ones are, and whether it has faults at all."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from restore.image.sensor.residuals import Residuals
from restore.image.sensor.search import DEVIATIONS
from restore.image.sensor.sharpness import CAUTIOUS_SKIRT, WIDEST_SKIRT, skirts
from restore.image.sensor.windows import Sites, chosen, gather, sites_of, square

_RING = square(2)[:, abs(square(2)).max(0) == 2]
_SIDES = np.array([[-1, 1, 0, 0], [0, 0, -1, 1]])
_FAINT, _TALL, _TOWERING = 5.0, 10.0, 20.0  # deviations; noise blurs the skirt of a peak that is not tall
_LIT, _TRACED = 3.0, 2.0  # deviations; noise at the lower one still falls into small patches
_COMPACT = 0.25  # the most of its height that a sharp star keeps two pixels away
_FLAT = 0.7  # a peak that keeps more of its height along both axes is a block
_BUSY = 2.5  # times the model's deviation; a thick track raises the local one to about twice it
_GRID = 23
_CLEARANCE = 0.7
_MOSAIC_SKIRT = 0.25  # a glint also lights the photosites of other colours beside it
_SKIRTS_TRIED = (0.06, 0.09, 0.13, 0.2, 0.3)
_FEWEST_PEAKS = 5
_STRAYS = 0.2  # the most faults that look like scene, or scene that looks like faults, as a share of the rest
_STAR_FIELD = 2e-4  # of the samples: three times the hits that a long exposure of a CCD collects
_THIN_LINES = 1e-4  # of the samples; a sensor's own dark streaks are fewer
_LONGEST_TRACK = 100  # pixels, or a third of a small frame
_CROWD = 0.002  # of the samples
_FALSE_SHARE = 0.05  # of what is flagged amid a crowd of faults


class Peaks(NamedTuple):
    """One entry for each local maximum that stands out of its surroundings."""

    excess: np.ndarray
    height: np.ndarray
    """In local deviations."""
    tall: np.ndarray
    """In the model's."""
    skirt: np.ndarray
    rim: np.ndarray
    """The skirt as evidence of a fault: 0 for a dead sample, and in a mosaic that of the highest neighbour."""
    lone: np.ndarray
    """No sample beside it is lit."""
    compact: np.ndarray
    """No part of a track or a ridge."""
    round: np.ndarray
    """Compact, and lit on all four sides, as a star is."""
    spread: np.ndarray
    """Compact, and lit beside it along both axes, as even the sharpest star is."""
    on_long_line: np.ndarray
    """Part of a mark that is longer than a track, such as a powder ring."""
    amid_detail: np.ndarray
    detail: np.ndarray
    """The same for sites on a grid, in place of the peaks."""

    @classmethod
    def of(cls, residuals: Residuals, core: tuple[slice, slice]) -> "Peaks":
        """Those in the core of a tile."""
        (y, x), local = residuals.outliers(_FAINT)
        height, around = residuals.excess[y, x], np.fmax.reduce(gather(residuals.excess, (y, x), square(1)), 1)
        wanted = (height >= around) & (core[0].start <= y) & (y < core[0].stop)
        wanted &= (core[1].start <= x) & (x < core[1].stop)
        sites, height, around, local = chosen((y, x), wanted), height[wanted], around[wanted], local[wanted]
        model, shape = residuals.deviation[sites], residuals.plane if residuals.period == 1 else residuals.excess
        compact = np.fmax.reduce(gather(residuals.excess, sites, _RING), 1) < _COMPACT * height + 2 * local
        breadth = gather(residuals.excess, sites, _SIDES).reshape(-1, 2, 2).max(2).min(1)
        grid = tuple(place.ravel() for place in np.mgrid[: len(shape) : _GRID, : shape.shape[1] : _GRID])
        is_dead = (residuals.plane[sites] == 0) & (residuals.sign < 0)
        with np.errstate(divide="ignore"):
            return cls(
                height,
                height / local,
                height > residuals.reach(model, _TALL),
                skirt := skirts(shape, sites),
                np.where(is_dead, 0, skirt if residuals.period == 1 else around / height),
                around <= _LIT * model,
                compact,
                compact & (skirts(shape, sites, -_LIT * local) > CAUTIOUS_SKIRT / 4),
                compact
                & ~is_dead
                & (np.maximum(_LIT * local, CAUTIOUS_SKIRT / 2 * height) < breadth)
                & (breadth < _FLAT * height),
                _on_long_marks(residuals, sites, ~compact),
                local > _BUSY * model,
                residuals.local_deviation(grid) > _BUSY * residuals.deviation[grid],
            )

    @classmethod
    def joined(cls, parts: Sequence["Peaks"]) -> "Peaks":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def skirt_limit(self, samples: int, is_mosaic: bool) -> float:
        """The widest skirt that is safely under those of the frame's true peaks."""
        judged, limit = self.tall & ~self.lone, WIDEST_SKIRT
        stars = self.skirt[judged & self.round]
        for least in _SKIRTS_TRIED:
            # All stars of a frame have nearly one skirt, whereas faults thin out as theirs widens.
            near = stars[(least / 2 <= stars) & (stars < max(2 * least, WIDEST_SKIRT))]
            count = np.count_nonzero(near >= least)
            if count >= max(_FEWEST_PEAKS, _STRAYS * np.count_nonzero(self.skirt[judged] < least)):
                limit = min(limit, _CLEARANCE * float(np.quantile(near, 0.1)))
                break
        sharp = judged & (self.skirt < WIDEST_SKIRT)
        enough = max(_FEWEST_PEAKS, np.count_nonzero(sharp) / 3)
        # Faults fall anywhere. Sharp peaks that keep to the scene's detail, as glints do, are part of it, unless the
        # plain faults far outnumber them.
        glints, lone = np.count_nonzero(sharp & self.amid_detail), np.count_nonzero(self.tall & self.lone)
        by_chance = self.detail.mean() * (np.count_nonzero(sharp) - enough)
        if glints >= max(enough + max(by_chance, 0), _STRAYS * lone):
            limit = min(limit, _MOSAIC_SKIRT if is_mosaic else CAUTIOUS_SKIRT)
        # Stars and spots narrower than a pixel have hardly a skirt, and are known by their numbers.
        spots = self.skirt[sharp & self.spread]
        faint_too = np.count_nonzero(self.spread & (self.skirt < WIDEST_SKIRT))
        if len(spots) >= enough and faint_too >= _STAR_FIELD * samples:
            limit = min(limit, max(_CLEARANCE * float(np.quantile(spots, 0.1)), CAUTIOUS_SKIRT / 3))
        return limit

    def show_faults(self) -> bool:
        """Whether one peak is beyond doubt, or the sharp ones are too many to be the sharpest of the scene's own."""
        if np.any((self.height > _TOWERING) & (self.rim < CAUTIOUS_SKIRT)):
            return True
        clear = self.height > DEVIATIONS
        sharp = (self.lone | (self.rim < WIDEST_SKIRT / 2)) & ~self.amid_detail
        scene = np.count_nonzero(clear & ~sharp)
        return bool(np.count_nonzero(clear & sharp) > 2 * _STRAYS * scene + scene**0.5)

    @property
    def on_ridge(self) -> np.ndarray:
        return (self.height > DEVIATIONS) & (self.skirt < WIDEST_SKIRT) & ~self.compact

    def threshold(self, samples: int) -> float:
        """In deviations. Where spikes of every height abound, many more lie under the usual one, and so it falls.

        It is then set by the share of false alarms among all alarms, after Benjamini and Hochberg (1995).
        """
        tall = self.tall[self.skirt < WIDEST_SKIRT / 2]
        lone = self.tall[self.lone]
        if min(np.count_nonzero(tall), 2 * np.count_nonzero(~lone)) <= _CROWD * samples:
            return DEVIATIONS
        return -NormalDist().inv_cdf(_FALSE_SHARE * max(len(tall), len(lone)) / samples)


def has_thin_lines(bright: Peaks, dark: Peaks, samples: int) -> bool:
    """Whether the scene has lines as sharp as tracks. Particles leave no dark ones, and few long ones."""
    ridges, long = np.count_nonzero(bright.on_ridge), np.count_nonzero(bright.on_ridge & bright.on_long_line)
    has_dark_ones = np.count_nonzero(dark.on_ridge) >= max(_FEWEST_PEAKS, _STRAYS * ridges, _THIN_LINES * samples)
    return bool(has_dark_ones or long >= max(_FEWEST_PEAKS, ridges / 3))


def _on_long_marks(residuals: Residuals, sites: Sites, wanted: np.ndarray) -> np.ndarray:
    if not wanted.any():
        return wanted
    from scipy import ndimage

    labels = ndimage.label(residuals.excess > _TRACED * residuals.deviation, np.ones((3, 3)))[0]
    y, x = sites_of(labels > 0)
    starts, stops = np.full((2, labels.max() + 1), labels.size), np.zeros((2, labels.max() + 1), int)
    for start, stop, place in zip(starts, stops, (y, x), strict=True):
        np.minimum.at(start, labels[y, x], place)
        np.maximum.at(stop, labels[y, x], place)
    return wanted & (np.hypot(*(stops - starts))[labels[sites]] > min(_LONGEST_TRACK, min(labels.shape) / 3))
