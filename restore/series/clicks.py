"""Clicks: short runs of samples that something foreign was added to, and bursts of them."""

import math
from dataclasses import replace

import numpy as np

from restore.results import Effort, Verdict
from restore.series.columns import rounded
from restore.series.events import AROUND, Search
from restore.series.evidence import are_clipped, certain_clicks, count_ticks, recurring
from restore.series.kinds import Patch, Study
from restore.series.plateaus import without_plateaus
from restore.series.run_search import SUSPECT
from restore.series.runs import joined_runs, mask_of, run_numbers
from restore.series.signals import Block, Signals
from restore.series.stretch import Found, Searched

_LONGEST_IN_SOUND, _MOST_SAMPLES = 0.00075, 48  # seconds that a click lasts, and the most samples at any rate
_USUAL_RATE, _SHORTEST_SOUND = 44_100, 1 << 15  # for an array, which does not tell whether it is a sound
_BALANCED = 0.2  # in a sound, the shares of positive and of negative samples differ by less
_BOLD = 2.0  # the sensitivity from which events that recur are removed too
_FEW = 3  # events that are worth a word to the user
_OTHER_WALL = 0.25  # of the ticks of a record's channel, which make another channel a record's too
_PROOF = 2  # blocks that must be like a record's before the rest is taken on trust
_REMEMBERED = 1 << 20  # samples of clicks; beyond that, the repair searches again


def study(signals: Signals, asked: bool) -> Study:
    clicks = _Clicks(signals, asked)
    verdicts = [Verdict.CERTAIN] * signals.channels if asked else clicks.survey()
    beats = f"{clicks.beats:,} spikes recur like a beat, so they were kept. --sensitivity 2 removes them."
    return Study(verdicts, clicks.repair, [beats] if clicks.beats >= _FEW and Verdict.CERTAIN in verdicts else [])


class _Clicks:
    """In a record, the whole search is repaired. Elsewhere it is narrowed to the events that are shaped like clicks."""

    def __init__(self, signals: Signals, asked: bool) -> None:
        self._signals, self._asked, self._rate = signals, asked, signals.origin.rate or _USUAL_RATE
        self._in_log = Search(signals.options.sensitivity, signals.options.polarity)
        longest = int(np.clip(self._rate * _LONGEST_IN_SOUND, self._in_log.longest, _MOST_SAMPLES))
        self._in_sound = replace(self._in_log, longest=longest, abrupt=False)
        self._in_record = replace(self._in_sound, sensitivity=1.0)  # see `_whole`
        self._is_record = np.full(signals.channels, asked and signals.is_sound)
        self._patches: dict[tuple[int, int, bool], Patch] = {}
        self._remembered = self.beats = 0

    def survey(self) -> list[Verdict]:
        """Go through the blocks, until all channels prove to be a record's."""
        signals = self._signals
        votes, verdicts = np.zeros(signals.channels), np.full(signals.channels, Verdict.ABSENT)
        for number, block in enumerate(signals.blocks(), 1):
            searches, ticks, is_record = self._as_sound(block)
            votes += is_record
            self._is_record = 2 * votes >= number
            for channel in np.flatnonzero(is_record).tolist() if number <= _PROOF else ():
                self._remember(block, channel, True, self._whole(searches[channel].copy()))
            if self._is_record.all() and votes.min() >= min(_PROOF, signals.count):
                break
            if is_record.all():
                verdicts = verdicts.clip(Verdict.SUSPECTED)
                continue
            for channel, (patch, verdict) in enumerate(self._narrowed(block, searches)):
                self._remember(block, channel, False, patch)
                verdicts[channel] = max(verdicts[channel], verdict, int(signals.is_sound and ticks[channel] >= _FEW))
        return [Verdict(verdict) for verdict in np.where(self._is_record, Verdict.CERTAIN, verdicts)]

    def repair(self, block: Block, channel: int) -> Patch:
        """Without the samples that rounding would leave as they are."""
        patch, signal = self._found(block, channel), block.samples[:, channel]
        assert patch.values is not None
        is_new = rounded(patch.values, signal.dtype) != signal[patch.places]
        return Patch(patch.places[is_new], patch.values[is_new], patch.effort)

    def _found(self, block: Block, channel: int) -> Patch:
        is_record = bool(self._is_record[channel])
        if (patch := self._patches.get((block.start, channel, is_record))) is not None:
            return patch
        if is_record:
            return self._whole(self._search(block, channel, self._in_record))
        if not self._asked:
            return self._narrowed(block, [])[channel][0]
        signal = block.whole(channel)
        if self._may_be_sound(block, channel):
            searched = self._search(block, channel, self._in_record)
            if count_ticks(searched.found(), self._rate)[1]:
                return self._whole(searched)
        searched = self._search(block, channel, self._in_log)
        searched.keep_clicks()
        return _patch(signal, signal - without_plateaus(signal - searched.added(), self._in_log), searched.effort)

    def _as_sound(self, block: Block) -> tuple[list[Searched], np.ndarray, np.ndarray]:
        """The whole search of each channel, its ticks, and whether they are a record's. A log has none."""
        channels = range(self._signals.channels)
        if not all(self._may_be_sound(block, channel) for channel in channels):
            return [], np.zeros(len(channels)), np.zeros(len(channels), bool)
        searches = [self._search(block, channel, self._in_record) for channel in channels]
        ticks, proven = np.array([count_ticks(searched.found(), self._rate) for searched in searches]).T
        return searches, ticks, (proven > 0) | (proven.any() & (ticks >= _OTHER_WALL * ticks.max()))

    def _may_be_sound(self, block: Block, channel: int) -> bool:
        origin, signal = self._signals.origin, block.samples[:, channel]
        if origin.rate is not None or origin.times is not None or len(signal) < _SHORTEST_SOUND:
            return self._signals.is_sound
        return bool(abs(np.mean(signal > 0) - np.mean(signal < 0)) < _BALANCED)

    def _search(self, block: Block, channel: int, search: Search) -> Searched:
        calmer = math.sqrt(1 - block.gaps[:, channel].mean()) or 1  # a fill makes the usual error too low
        return Searched(block.whole(channel), replace(search, sensitivity=search.sensitivity * calmer))

    def _whole(self, searched: Searched) -> Patch:
        """The sensitivity only adds to one search, or picks from it, so that a higher one loses nothing."""
        sensitivity, polarity = self._in_sound.sensitivity, self._in_sound.polarity
        searched.take_crackle(max(sensitivity, 1))
        added = searched.added()
        if (polarity != "both" or sensitivity < 1) and len(places := np.flatnonzero(added)):
            starts, found = joined_runs(places)[0], searched.found()
            is_bright = np.maximum.reduceat(added, starts) > -np.minimum.reduceat(added, starts)
            strengths = np.maximum.reduceat(np.abs(found.raw_error) * (added != 0), starts) / found.usual[starts]
            wanted = (strengths > SUSPECT / sensitivity) | (sensitivity >= 1)
            wanted &= (polarity == "both") | (is_bright == (polarity == "bright"))
            added[places] *= wanted[run_numbers(starts, places)]
        return _patch(searched.signal, added, searched.effort)

    def _narrowed(self, block: Block, searches: list[Searched]) -> list[tuple[Patch, Verdict]]:
        """For each channel, the clicks that are certain."""
        signals, sensitivity, candidates, doubts, efforts = self._signals, self._in_log.sensitivity, [], [], []
        for channel in range(signals.channels):
            search = self._in_sound if signals.is_sound else self._in_log
            is_done = searches and search == self._in_record
            searched = searches[channel] if is_done else self._search(block, channel, search)
            searched.keep_clicks()
            found = searched.found()
            found.added[block.gaps[:, channel]] = 0
            efforts.append(searched.effort)
            events = joined_runs(np.flatnonzero(found.added != 0))
            is_doubtful = len(events[0]) and not (signals.is_sound and are_clipped(found, *events).all())
            doubts.append(Verdict.SUSPECTED if is_doubtful else Verdict.ABSENT)
            candidates.append(self._without_beats(found) if doubts[-1] and sensitivity < _BOLD else found)
        certain = certain_clicks(candidates, sensitivity, signals.is_sound, signals.count)
        outcomes = []
        for found, places, effort, doubt in zip(candidates, certain, efforts, doubts, strict=True):
            patch = Patch(places, found.signal[places] - found.added[places], effort)
            outcomes.append((patch, Verdict.CERTAIN if len(places) else doubt))
        return outcomes

    def _without_beats(self, found: Found) -> Found:
        places = np.flatnonzero(found.added != 0)
        (starts, lengths), heights = joined_runs(places), np.abs(found.added[places])
        firsts = np.searchsorted(places, starts)
        shaped = (lengths > 2) & (np.minimum.reduceat(heights, firsts) < 0.5 * np.maximum.reduceat(heights, firsts))
        upsets = np.flatnonzero((np.abs(found.error) > SUSPECT * found.usual) | (found.added != 0))
        shapes = found.raw_error if self._signals.is_sound else found.signal  # which the music beneath would hide
        is_beat = recurring(shapes, starts, shaped, joined_runs(upsets, AROUND)[0])
        self.beats += int(is_beat.sum())
        beats = mask_of(starts[is_beat], lengths[is_beat] + 1, len(shapes))
        found.added[beats], found.error[beats] = 0, found.raw_error[beats]
        return found

    def _remember(self, block: Block, channel: int, is_record: bool, patch: Patch) -> None:
        if self._remembered < _REMEMBERED or self._signals.count == 1:
            self._patches[block.start, channel, is_record] = patch
            self._remembered += len(patch.places)


def _patch(signal: np.ndarray, added: np.ndarray, effort: Effort) -> Patch:
    places = np.flatnonzero(added != 0)
    return Patch(places, signal[places] - added[places], effort)
