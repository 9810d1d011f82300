"""Study a frame once, then find and repair its faults tile by tile."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from restore.image.sensor.across_frames import brightness_drift, find_zingers, from_other_frames
from restore.image.sensor.channel import Channel
from restore.image.sensor.hot_pixels import find_hot_pixels
from restore.image.sensor.interpolation import interpolate
from restore.image.sensor.lines import Line, find_lines, is_at_edge
from restore.image.sensor.mosaic import mosaic_period
from restore.image.sensor.noise_model import NoiseModel, fit_noise
from restore.image.sensor.peaks import Peaks, has_thin_lines
from restore.image.sensor.residuals import Residuals
from restore.image.sensor.search import DEVIATIONS, Search
from restore.image.sensor.sharpness import CAUTIOUS_SKIRT, SHARPEST_OPTICS
from restore.image.sensor.tracks import find_tracks, too_short
from restore.image.sensor.windows import Sites, sites_of, square
from restore.image.tiling import cut

Window = tuple[slice, slice]

_SAMPLES = 1 << 14
_SPARSE = 0.3  # the share of zeros from which a frame's brighter parts are too few to fit their noise
_SIGNS = {"both": (1, -1), "bright": (1,), "dark": (-1,)}
_SHARP_SCENE = (
    "its own peaks are as sharp as a sensor's faults, so any but the plainest faults were left. "
    "With several frames, --across-frames finds zingers and detect --persistent finds hot pixels."
)


def _from_neighbours(search: Search, sites: Sites) -> np.ndarray:
    residuals = search.residuals
    return interpolate(np.where(search.found, np.nan, residuals.plane), sites, residuals.noise, residuals.period)


FAULTS: tuple[tuple[str, Callable[[Search], np.ndarray], Callable[[Search, Sites], np.ndarray]], ...] = (
    ("spikes", find_zingers, from_other_frames),
    ("spikes", find_hot_pixels, _from_neighbours),
    ("tracks", find_tracks, _from_neighbours),
)
"""The kinds of fault that a tile shows, in the order of the search: the record's word, the finder, and the fill."""


class Faults(NamedTuple):
    """What was found in a window of one channel."""

    kinds: dict[str, np.ndarray]
    """A mask for each of the record's words."""
    mask: np.ndarray
    repaired: np.ndarray
    """The window as floats, with estimates on the mask."""


@dataclass(frozen=True)
class Frame:
    """One channel of a page, and what only the whole of it can tell."""

    channel: Channel
    noise: NoiseModel
    period: int
    lines: list[Line]
    others: list[tuple[Channel, float, float]]
    """The frames before and after it, each with the factor and offset that match its brightness."""
    deviations: float = DEVIATIONS
    skirts: dict[int, float] = field(default_factory=dict)
    """The widest skirt of a fault for each sign, or 0 if the frame shows no such faults."""
    tracks: bool = False
    """Whether tracks can be told from the scene."""
    notice: str | None = None

    @classmethod
    def study(
        cls, channel: Channel, *others: Channel, sensitivity: float = 1.0, polarity: str = "both", asked: bool = False
    ) -> "Frame":
        """If the search was `asked` for by name, it needs no evidence that the frame has faults."""
        period, signs, size = mosaic_period(channel), _SIGNS[polarity], channel.samples.size
        centres, around = channel.sample(_SAMPLES, square(1, period))
        noise = fit_noise(centres, around)
        lines = find_lines(channel, noise, period, signs, sensitivity)
        lines = [line for line in lines if asked or not is_at_edge(line, channel.samples.shape, period)]
        frame = cls(channel, noise, period, lines, [(other, *brightness_drift(channel, other)) for other in others])
        peaks = frame._peaks()
        skirts = {sign: peaks[sign].skirt_limit(size, period > 1) for sign in signs}
        deviations, tracks, notice = DEVIATIONS, False, None
        if 1 in signs:
            if skirts[1] <= SHARPEST_OPTICS and not others:
                notice = _SHARP_SCENE
            if others or np.count_nonzero(centres == noise.floor) > _SPARSE * len(centres):
                # What the other frames show too is scene, and so are bursts of sparse counts, but for plain spikes.
                skirts[1] = min(skirts[1], CAUTIOUS_SKIRT)
            tracks = period == 1 and skirts[1] > SHARPEST_OPTICS and not has_thin_lines(peaks[1], peaks[-1], size)
            if tracks and (deviations := peaks[1].threshold(size)) < DEVIATIONS:
                noise = replace(noise, skew=0, speckle=0)  # it is that of the faint faults
        for sign in signs:
            skirt = max(skirts[sign], SHARPEST_OPTICS) if asked else skirts[sign]
            skirts[sign] = skirt * sensitivity**0.5 * (asked or sensitivity > 1 or peaks[sign].show_faults())
        return replace(
            frame, noise=noise, deviations=deviations / sensitivity, skirts=skirts, tracks=tracks, notice=notice
        )

    @property
    def may_have_faults(self) -> bool:
        return bool(self.lines or self.others or any(self.skirts.values()))

    def description(self) -> str:
        noise = self.noise
        words = f"gain {noise.gain:.3g} per count, read noise {noise.read_noise:.3g}"
        if not noise.gain:
            words = f"noise {noise.variance**0.5:.3g} at every level, which shows no gain or read noise apart"
        return words + f"; a mosaic that repeats every {self.period} pixels" * (self.period > 1)

    def faults(self, window: Window) -> Faults:
        residuals, lines = self._residuals(window)
        others = np.array(
            [np.where(lines, np.nan, other[window] * factor + offset) for other, factor, offset in self.others]
        )
        search = Search(
            residuals, self.deviations, self.skirts, self.tracks, np.zeros_like(lines), others if self.others else None
        )
        kinds, estimates, repaired = {"lines": lines}, [], residuals.plane.copy()
        for word, find, estimate in FAULTS:
            found = find(search) & ~search.found
            kinds[word] = kinds.get(word, False) | found
            search = replace(search, found=search.found | found)
            estimates.append((found, estimate))
        for found, estimate in estimates:
            if found.any():
                repaired[found] = estimate(search, sites_of(found))
        short = too_short(kinds["tracks"], search.found)
        kinds |= {"spikes": kinds["spikes"] | short, "tracks": kinds["tracks"] & ~short}
        return Faults(kinds, (lines | search.found) & ~np.isnan(repaired), repaired)

    def _peaks(self) -> dict[int, Peaks]:
        parts: dict[int, list[Peaks]] = {1: [], -1: []}
        for tile in cut(*self.channel.samples.shape):
            residuals = self._residuals(tile.outer)[0]
            for sign, found in parts.items():
                found.append(Peaks.of(residuals.facing(sign), tile.inner))
        return {sign: Peaks.joined(found) for sign, found in parts.items()}

    def _residuals(self, window: Window) -> tuple[Residuals, np.ndarray]:
        """Those of a window whose bad lines are repaired, and the mask of those lines."""
        plane = self.channel[window]
        lines = np.zeros(plane.shape, bool)
        for line in self.lines:
            within = (
                slice(max(part.start - whole.start, 0), max(part.stop - whole.start, 0))
                for part, whole in zip(line, window, strict=True)
            )
            lines[*within] = True
        if lines.any():
            lines &= ~np.isnan(plane)
            plane[lines] = np.nan
            plane[lines] = interpolate(plane, sites_of(lines), self.noise, self.period)
        return Residuals.of(plane, self.noise, self.period), lines
