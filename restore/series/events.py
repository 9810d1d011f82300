"""Which of the events that the search refilled are clicks, and which are signal.

An impact, a step or the onset of a note upsets the prediction as a click does, but the signal carries on from it. The
rivals to a click are those of Chen and Liu (1993), doi:10.1080/01621459.1993.10594321.
"""

from dataclasses import dataclass

import numpy as np

from restore.series.run_search import PENALTY, filtered

THRESHOLD = 8.0  # deviations; normal noise never reaches it, and heavy tails seldom do
AROUND = 12  # samples on each side of a click, whose error must be calm once it is refilled
_CALM, _SLIGHT = 2.0, 0.15  # calm is within so many times the usual error or, for a brief click, this share of its own
_BRIEF = 6  # samples
_CLEAR_END = 2 * THRESHOLD  # deviations; an event that fades in or out ends at about three
_EDGE, _STEEP, _TAIL = 0.75, 0.5, 0.25  # of its height: an edge beside it, a step in its core, the most of its tail
_DETOUR = 0.5  # of its height, a click lengthens the trace; the steep edge of a bright tone hardly does
_LEAST_HEIGHT = 0.02  # of the signal's range; a kink in a computed signal is lower, and stays
_ABRUPT = 0.65  # of its height, a click rises or falls in one sample; a line two samples wide at half height, 0.59
_SHEER = 0.9  # the same at an end of the signal, where its mirror image makes a kink
_DWARFS, _BESIDE = 5.0, 4  # times the largest step within so many samples, which in noise is about 2.5 deviations


@dataclass(frozen=True)
class Search:
    """What to look for. In sound a click may be longer, and rounded by the recorder's filter."""

    sensitivity: float = 1.0
    polarity: str = "both"
    longest: int = 12
    abrupt: bool = True


class Events:
    """The surroundings of each event, a row each: what it added, and the error before and after its refilling.

    The arrays that it is made from run along a block: the signal with all events `refilled`, what they `added` to it,
    its prediction `error`, and the `usual` size of that.
    """

    def __init__(
        self,
        starts: np.ndarray,
        lengths: np.ndarray,
        refilled: np.ndarray,
        added: np.ndarray,
        error: np.ndarray,
        usual: np.ndarray,
        taps: np.ndarray,
        search: Search,
    ) -> None:
        lengths = np.minimum(lengths, search.longest + 1)
        self._starts, self._lengths, self._taps, self._search = starts, lengths, taps, search
        self._span = np.arange(-max(AROUND, len(taps)), lengths.max() + max(AROUND, len(taps)))
        places = starts[:, None] + self._span
        self._inside = (self._span >= 0) & (self._span < lengths[:, None])
        self._added, self._after = added.take(places, mode="clip") * self._inside, error.take(places, mode="clip")
        self._refilled, self._usual = refilled.take(places, mode="clip"), usual[starts]
        self.heights, self._peaks = np.abs(self._added).max(axis=1), np.abs(self._added).argmax(axis=1)
        near = (self._span >= -AROUND) & (self._span < lengths[:, None] + AROUND)
        self._noise = np.maximum(self._usual**2, (self._after**2 * near).sum(axis=1) / (2 * AROUND + lengths / 2))
        self._before = self._after + filtered(self._added.ravel(), taps).reshape(places.shape)
        self._is_calm = self._noise < (_CALM * self._usual * search.sensitivity) ** 2
        self._lower_end = np.minimum(np.abs(added[starts]), np.abs(added[starts + lengths - 1]))
        self._has_clear_ends = self._is_calm & (self._lower_end > _CLEAR_END * np.sqrt(self._noise))

    def stand_out(self, tails: float) -> np.ndarray:
        """Whether a click explains the error far better than noise does, and as well as an impact or a step would."""
        before, noise, sensitivity = self._before, self._noise, self._search.sensitivity
        explained = (before**2 - self._after**2).sum(axis=1)
        needed = (THRESHOLD / sensitivity) ** 2 + PENALTY * (self._lengths - 1)
        as_impact = (before**2 * self._inside).sum(axis=1) - PENALTY * noise
        since = self._span - np.arange(self._lengths.max() + 1)[:, None]
        steps = self._taps.cumsum().take(since, mode="clip") * (since >= 0)
        as_step = ((before @ steps.T) ** 2 / (steps**2).sum(axis=1)).max(axis=1)
        upset = sensitivity * np.abs(before).max(axis=1)
        stands = self._is_calm | ((noise < (_SLIGHT * upset) ** 2) & (self._lengths <= _BRIEF))
        least = np.maximum(needed * np.maximum(noise, (tails * self._usual) ** 2), np.maximum(as_impact, as_step))
        return (stands & (explained > least)) | self._dwarf_their_neighbours()

    def look_like_clicks(self, signal_range: float, at_an_end: np.ndarray) -> np.ndarray:
        """Whether the event is short, high enough, of the wanted sign, and no smooth bump or mere edge.

        A dropout may be smooth and shorten the trace, but it is cut out of it at both ends.
        """
        search, heights, recorded = self._search, self.heights, np.abs(np.diff(self._refilled + self._added))
        steepest = np.minimum(np.abs(np.diff(self._added)), recorded).max(axis=1)
        fits = steepest > np.where(at_an_end, _SHEER, _ABRUPT * search.abrupt) * heights
        detour = (recorded - np.abs(np.diff(self._refilled))).sum(axis=1)
        fits &= (self._lengths <= 2) | (detour > _DETOUR * heights)
        fits |= self._has_clear_ends & (self._lower_end > _TAIL * heights) & ~at_an_end
        fits &= (np.abs(detour) > _TAIL * heights) | (self._largest_step(1) < _EDGE * heights)  # or it moves an edge
        fits &= (self._lengths <= search.longest) & (heights * search.sensitivity > _LEAST_HEIGHT * signal_range)
        if search.polarity != "both":
            fits &= (self._added.max(axis=1) == heights) == (search.polarity == "bright")
        return fits

    def cores(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first and the last sample of each event's steep core, and whether the event stays high far from it.

        Such an event has taken in a heartbeat, or is a slow decay, so that no more than its core can be a click.
        """
        sizes, heights, span = np.abs(self._added), self.heights[:, None], self._span
        is_steep = np.abs(np.diff(self._added, prepend=0)) > _STEEP * heights
        first = np.where(is_steep, span, span[self._peaks, None]).min(axis=1)
        last = np.where(is_steep, span - 1, span[self._peaks, None]).max(axis=1)
        reach = self._search.longest // 5
        is_far = (span < first[:, None] - reach) | (span > last[:, None] + reach)
        is_mixed = (is_far & (sizes > _TAIL * heights)).any(axis=1) & ~self._has_clear_ends
        return self._starts + first, self._starts + last, is_mixed

    def _dwarf_their_neighbours(self) -> np.ndarray:
        """Whether a brief event dwarfs the steps right beside it, whatever line or heartbeat lies further off."""
        least = np.maximum(_DWARFS * self._largest_step(_BESIDE), THRESHOLD * self._usual)
        return self._search.abrupt & (self._lengths <= _BRIEF) & (self.heights * self._search.sensitivity > least)

    def _largest_step(self, reach: int) -> np.ndarray:
        """That of the refilled signal, up to `reach` samples from each event."""
        is_beside = (self._span[1:] > -reach) & (self._span[1:] < self._lengths[:, None] + reach)
        return (np.abs(np.diff(self._refilled)) * is_beside).max(axis=1)
