"""Which of the events that the search refilled are clicks, and which are signal.

An impact, a step or the onset of a note upsets the prediction as a click does, but the signal carries on from it. The
rivals to a click are those of Chen and Liu (1993), doi:10.1080/01621459.1993.10594321.
"""

from dataclasses import dataclass

import numpy as np

from restore.series.run_search import PENALTY, filtered

THRESHOLD = 8.0  # deviations; normal noise never reaches it, and heavy tails seldom do
AROUND = 12  # samples on each side of a click, whose error must be calm once it is refilled
_CALM, _SLIGHT = 2.0, 0.12  # calm is within so many times the usual error or, for a brief click, this share of its own
_BRIEF = 6  # samples
_FADED = 0.08  # of its height; what takes over half the longest length to fade so far is ringing
_REFILL_ERROR = 0.2  # of the swing around a long event: what its refilling may be off by, and so no sign of ringing
_DETOUR = 0.5  # of its height, a click lengthens the trace; the steep edge of a bright tone hardly does
_LEAST_HEIGHT = 0.02  # of the signal's range; a kink in a computed signal is lower, and stays
_ABRUPT = 0.65  # of its height, a click rises or falls in one sample; a line two samples wide at half height, 0.59
_SHEER = 0.9  # the same at an end of the signal, where its mirror image makes a kink


@dataclass(frozen=True)
class Search:
    """What to look for. In sound a click may be longer, and rounded by the recorder's filter."""

    sensitivity: float = 1.0
    polarity: str = "both"
    longest: int = 12
    abrupt: bool = True


class Events:
    """The surroundings of each event, a row each: what it `added`, and the error `before` and `after` its refilling."""

    def __init__(
        self,
        starts: np.ndarray,
        lengths: np.ndarray,
        refilled: np.ndarray,
        added: np.ndarray,
        error: np.ndarray,
        taps: np.ndarray,
    ) -> None:
        self.lengths, self.taps, self.last = lengths, taps, np.abs(added[starts + lengths - 1])
        self.span = np.arange(-max(AROUND, len(taps)), lengths.max() + max(AROUND, len(taps)))
        places = starts[:, None] + self.span
        self.inside = (self.span >= 0) & (self.span < lengths[:, None])
        self.added, self.after = added.take(places, mode="clip") * self.inside, error.take(places, mode="clip")
        self.before = self.after + filtered(self.added.ravel(), taps).reshape(places.shape)
        self.heights = np.abs(self.added).max(axis=1)
        self.refilled = refilled.take(places, mode="clip")

    def stand_out(self, usual: np.ndarray, tails: float, search: Search) -> np.ndarray:
        """Whether a click explains the error far better than noise does, and as well as an impact or a step would."""
        near = (self.span >= -AROUND) & (self.span < self.lengths[:, None] + AROUND)
        noise = np.maximum(usual**2, (self.after**2 * near).sum(axis=1) / (2 * AROUND + self.lengths / 2))
        explained = (self.before**2 - self.after**2).sum(axis=1)
        needed = (THRESHOLD / search.sensitivity) ** 2 + PENALTY * (self.lengths - 1)
        as_impact = (self.before**2 * self.inside).sum(axis=1) - PENALTY * noise
        since = self.span - np.arange(self.lengths.max() + 1)[:, None]
        steps = self.taps.cumsum().take(since, mode="clip") * (since >= 0)
        as_step = ((self.before @ steps.T) ** 2 / (steps**2).sum(axis=1)).max(axis=1)
        slight = _SLIGHT**2 * (self.before**2).max(axis=1) * (self.lengths <= _BRIEF)
        is_calm = noise < np.maximum((_CALM * usual) ** 2, slight) * search.sensitivity**2
        rivals = np.maximum(as_impact, as_step)
        return is_calm & (explained > needed * np.maximum(noise, (tails * usual) ** 2)) & (explained > rivals)

    def look_like_clicks(self, signal_range: float, at_an_end: np.ndarray, search: Search) -> np.ndarray:
        """Whether the event is short, high enough, of the wanted sign, and no smooth bump, slow decay or mere edge."""
        steepness = np.abs(np.diff(self.added)).max(axis=1) / self.heights
        fits = (self.lengths <= search.longest) & (self.heights * search.sensitivity > _LEAST_HEIGHT * signal_range)
        fits &= steepness > np.where(at_an_end, _SHEER, _ABRUPT * search.abrupt)
        faded = np.maximum(_FADED * self.heights, _REFILL_ERROR * np.ptp(self.refilled, axis=1))
        duration = np.where(np.abs(self.added) > faded[:, None], self.span, 0).max(axis=1)
        fits &= (duration < search.longest // 2) | (self.last > _ABRUPT / 2 * self.heights)
        detour = (np.abs(np.diff(self.refilled + self.added)) - np.abs(np.diff(self.refilled))).sum(axis=1)
        fits &= (self.lengths <= 2) | (detour > _DETOUR * self.heights)
        if search.polarity != "both":
            fits &= (self.added.max(axis=1) == self.heights) == (search.polarity == "bright")
        return fits
