"""One channel of an instrument's frame: its noise, its bad lines, its marks, and how sure those are."""

import logging
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from restore.image.kinds import asked_kinds
from restore.image.pages import Page
from restore.image.sensor.across_frames import Neighbour, Window, find_zingers
from restore.image.sensor.channel import Channel
from restore.image.sensor.faults import SHARP, STRAYS, Marks, fault_chances, find_marks, interpolate, threshold
from restore.image.sensor.lines import find_lines, is_at_edge, line_mask
from restore.image.sensor.outliers import CLEAR, FAINTEST, Outliers, Residuals, Source
from restore.image.sensor.recognition import period_of, sample_of
from restore.image.specks.network import odds_shift
from restore.image.tiling import cut
from restore.options import Options

log = logging.getLogger("restore")

_SIGNS = {"both": (1, -1), "bright": (1,), "dark": (-1,)}
_ASKED, _UNASKED = math.log(3), math.log(10)  # log-odds: to harm the scene is so much worse than to leave a fault
_SURE = math.log(100)
_TALL, _TOWERING = 10.0, 20.0  # deviations
_LARGEST = 300  # samples in a track; a ring or a fibre has more
_FEWEST_POINTS = 5  # that show a scene to have them


class Frame:
    """One channel of a page: its noise, its bad lines and its marks, each worked out once."""

    def __init__(self, page: Page, number: int, options: Options) -> None:
        self.channel, *others = (Channel.each_of(own.samples, own.unread)[number] for own in (page, *page.neighbours))
        self.neighbours = [Neighbour.matched(other, self.channel) for other in others]
        self.origin, self.period = page.origin, page.shared(period_of)
        self.signs, self.sensitivity = _SIGNS[options.polarity], options.sensitivity
        self.is_asked = bool(asked_kinds(options))
        noise, gain = page.shared(sample_of, number).noise, page.origin.gain
        if gain and not noise.gain and gain**2 * noise.variance > 1:  # a blank sky shows no gain of its own
            noise = replace(noise, gain=1 / gain)
        self.noise = noise
        self.temporal_noise = self.neighbours[0].temporal_noise(self.channel, noise) if others else noise
        self.lines = find_lines(self.channel, noise, self.period, self.signs, self.sensitivity)
        shape = self.channel.samples.shape
        self.bad_lines = [line for line in self.lines if self.is_asked or not is_at_edge(line, shape, self.period)]
        log.debug(noise.description() + f"; a mosaic that repeats every {self.period} pixels" * (self.period > 1))

    def sound_values(self, window: Window) -> np.ndarray:
        """A part of the channel, with NaN on its lines too."""
        values = self.channel[window]
        values[line_mask(self.lines, window)] = np.nan
        return values

    @cached_property
    def outliers(self) -> Outliers:
        """In order of site."""
        width, tiles, parts = self.channel.samples.shape[1], cut(*self.channel.samples.shape), []
        highest = max(np.fmax.reduce(self.channel[tile.core], None, initial=-np.inf) for tile in tiles)
        saturation = min(float(highest), self.origin.saturation or np.inf)
        for tile in tiles:
            values, (rows, columns) = self.sound_values(tile.outer), tile.core
            found = Residuals.of(values, self.noise, self.period, saturation).outliers()
            y, x = np.array(np.divmod(found.sites, values.shape[1])) + [[part.start] for part in tile.outer]
            inside = (rows.start <= y) & (y < rows.stop) & (columns.start <= x) & (x < columns.stop)
            parts.append(found._replace(sites=y * width + x).chosen(inside))
        found = Outliers.joined(parts)
        found = found.chosen(np.where(found.signs > 0, 1 in self.signs, -1 in self.signs))
        return found.chosen(np.argsort(found.sites))

    @cached_property
    def chances(self) -> np.ndarray:
        return fault_chances(self.outliers, expected=self.is_asked or self.origin.exposure)

    @cached_property
    def census(self) -> np.ndarray:
        """How many of the clear peaks each `Source` made."""
        return self.chances[self.outliers.is_peak & (self.outliers.heights > CLEAR)].sum(0)

    @cached_property
    def marks(self) -> Marks:
        """All that the search finds. Amid a crowd of spikes, and for a towering one, even odds are enough."""
        height = threshold(self.outliers, self.channel.samples.size)
        marks, least = self._marks(height, 0), _ASKED if self.is_asked or self.sensitivity > 1 else _UNASKED
        is_plain = (height < CLEAR) | (~marks.is_track & (marks.heights > _TOWERING))
        return marks.chosen(is_plain | (marks.odds > least - odds_shift(self.sensitivity)))

    @cached_property
    def usual_marks(self) -> Marks:
        """Those that are likelier faults than not. They are the evidence, so sensitivity has no say in them."""
        return find_marks(self.outliers, self.chances, self.channel.samples.shape[1], CLEAR, 0)

    @cached_property
    def towering_marks(self) -> Marks:
        """Their odds outweigh the number of sharp peaks in the scene, and that of the marks which stay in doubt."""
        doubtful = self.usual_marks.count((self.usual_marks.odds < _SURE) & (self.usual_marks.heights > _TOWERING))
        return self._marks(_TOWERING, _SURE + math.log1p(self.census[SHARP].sum()) + math.log1p(doubtful))

    @cached_property
    def certain_marks(self) -> Marks:
        """Those to repair unasked: all, if sure ones are too many to be the sharpest of the scene's own."""
        usual = self.usual_marks
        sure, sharp, is_exposure = _are_sure(usual), self.census[SHARP].sum(), self.origin.exposure
        doubt = 0 if is_exposure else math.sqrt(self.census[: Source.SPIKE].sum())
        has_thin_lines = not is_exposure and 2 * np.count_nonzero(usual.sizes > _LARGEST) > usual.is_track.sum()
        parts = []
        for is_track in (False,) if has_thin_lines else (False, True):
            are_many = usual.count(sure) > STRAYS * sharp + doubt
            are_many &= usual.count(sure & (usual.is_track == is_track)) + 1 > STRAYS * sharp
            marks = self.marks if are_many else self.towering_marks
            parts.append(marks.chosen(marks.is_track == is_track))
        return Marks(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def sure_marks(self) -> Marks:
        return self.marks.chosen(_are_sure(self.marks))

    @property
    def has_sharp_points(self) -> bool:
        return bool(self.census[Source.POINT] > max(_FEWEST_POINTS, self.census[Source.SPIKE :].sum()))

    def _marks(self, height: float, odds: float) -> Marks:
        shift, lowest = odds_shift(self.sensitivity), max(height / self.sensitivity, FAINTEST)
        marks = find_marks(self.outliers, self.chances, self.channel.samples.shape[1], lowest, -shift)
        return marks.chosen(marks.odds > odds - shift)

    def repaired(self, window: Window, words: tuple[str, ...]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The masks of these kinds in a window, and its values with estimates on them, or NaN where there is none."""
        values = self.sound_values(window)
        masks = {word: np.zeros(values.shape, bool) for word in ("spikes", "tracks")}
        masks["lines"] = line_mask(self.bad_lines, window) & ~np.isnan(self.channel[window])
        if wanted := [word for word in ("spikes", "tracks") if word in words]:
            marks = self.marks if self.is_asked else self.certain_marks
            if self.neighbours:  # they show the rest better, and what they show too is scene unless it is a hot pixel
                marks = marks.chosen(_are_sure(marks) & ~marks.is_track)
                if self.census[SHARP].sum() > _FEWEST_POINTS:
                    marks = self.towering_marks.chosen(self.towering_marks.sizes == 1)
            y, x = np.array(np.divmod(marks.sites, self.channel.samples.shape[1])) - [[part.start] for part in window]
            inside = (y >= 0) & (y < len(values)) & (x >= 0) & (x < values.shape[1])
            for word, own in (("spikes", inside & ~marks.is_track), ("tracks", inside & marks.is_track)):
                masks[word][y[own], x[own]] = True
        zingers = np.zeros(values.shape, bool)
        if wanted and self.neighbours:
            others = np.array([neighbour.values(window) for neighbour in self.neighbours])
            zingers, values = find_zingers(values, others, self.temporal_noise, self.signs, CLEAR / self.sensitivity)
            masks[wanted[0]] |= zingers
        values[(masks["spikes"] | masks["tracks"]) & ~zingers] = np.nan
        masks = {word: mask for word, mask in masks.items() if word in words}
        sites = np.flatnonzero(np.logical_or.reduce(list(masks.values())) & ~zingers)
        if sites.size:
            values.put(sites, interpolate(Channel(values), sites, self.noise, self.period))
        return masks, values


def _are_sure(marks: Marks) -> np.ndarray:
    return (marks.odds > _SURE) & (marks.heights > _TALL)
