"""Whether a page holds salt and pepper, how much of each, and whether its channels were hit together."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from restore.image.extremes.calm_sites import (
    MIDTONE,
    NEAR_MISS,
    PAPER,
    STARK_HIT,
    Tally,
    drop_untouched_blocks,
    is_site,
    lone_hits,
    site_codes,
)
from restore.image.fill.filters import smooth
from restore.image.levels import WHITE
from restore.image.pages import Page

EXTREMES = (0.0, WHITE)
Linkage = Literal["independent", "same place", "together"]

_ENOUGH_HITS = 8  # expected hits below which finding none proves nothing


@dataclass(frozen=True)
class Estimate:
    hits: float
    sites: float

    @classmethod
    def among(cls, hits: np.ndarray) -> "Estimate":
        return cls(int(np.count_nonzero(hits)), hits.size)

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.hits + other.hits, self.sites + other.sites)

    @property
    def upper_bound(self) -> float:
        """Wilson's, at three standard deviations."""
        spread = 3 * math.sqrt(self.hits * (1 - self.rate) + 2.25)
        return (self.hits + 4.5 + spread) / (self.sites + 9)

    @property
    def rate(self) -> float:
        return self.hits / max(self.sites, 1)

    @property
    def error(self) -> float:
        chance = (self.hits + 1) / (self.sites + 2)
        return math.sqrt(chance * (1 - chance) / (self.sites + 1))


class Counts:
    def __init__(self, patches: list[np.ndarray], extreme: float, quantum: float) -> None:
        self._patches, self._extreme = patches, extreme
        self.hits = [planes == extreme for planes in patches]
        self.share = sum(map(np.count_nonzero, self.hits)) / sum(planes.size for planes in patches)
        self.codes = [site_codes(planes, extreme, quantum) for planes in patches]
        for codes, hits in zip(self.codes, self.hits, strict=True):
            drop_untouched_blocks(codes, hits)
        self.by_channel = [Tally.of([codes[c] for codes in self.codes]) for c in range(len(self.codes[0]))]
        self.tally = Tally(np.sum([tally.counts for tally in self.by_channel], axis=0))
        self.estimate = pooled_estimate(self.tally)
        self.clear = _level(self.tally, MIDTONE, 0) + _level(self.tally, PAPER, 0)
        self.near_misses = int(self.tally.counts[:, 0, NEAR_MISS].sum())

    def in_strokes(self) -> Estimate:
        """The rate inside upright strokes, which is all that thin print offers."""
        total = Estimate(0, 0)
        for planes, hit in zip(self._patches, self.hits, strict=True):
            far = np.abs(planes - self._extreme) > WHITE / 2
            inside = far[:, :-4] & far[:, 1:-3] & far[:, 3:-1] & far[:, 4:]
            total += Estimate.among(hit[:, 2:-2][inside])
        return total

    def shows_impulses(self) -> bool:
        if self.in_midtones():
            return self._in_the_open_too(MIDTONE)
        if self._on_paper():
            return self._in_the_open_too(PAPER)
        return self._everywhere()

    def in_midtones(self) -> bool:
        """Impulses pile up exactly at the extreme. Glints, stars and grain leave as many near misses."""
        counts, alone = self.tally.counts[MIDTONE, 0], _level(self.tally, MIDTONE, 0)
        if counts[STARK_HIT] > 2 * counts[NEAR_MISS]:
            return True
        return alone.hits >= 3 + 2 * counts[NEAR_MISS] and self.estimate.upper_bound > 0.25 * alone.rate

    def _on_paper(self) -> bool:
        """Dots on paper are noise if they fall at random. Those of a halftone shun each other, or cluster."""
        alone, beside_one, beside_two = (_level(self.tally, PAPER, level) for level in range(3))
        if alone.hits < 3 + 2 * self.tally.counts[PAPER, 0, NEAR_MISS] or alone.rate > 0.6:
            return False
        least = min(beside_one.upper_bound, _level(self.tally, MIDTONE, 0).upper_bound)
        rate = max(alone.rate - 2 * alone.error, 0)
        expected = alone.sites * 8 * rate / (1 - rate)  # sites with one hit neighbour
        shunning = least < 0.7 * alone.rate or beside_one.sites < 0.9 * expected - 3 * math.sqrt(expected) - 3
        margin = 3 * math.hypot(alone.error, beside_one.error)
        clustered = beside_one.rate > 1.15 * alone.rate + 0.05 + margin or beside_two.rate > alone.rate + 0.4 + margin
        return not shunning and not (clustered and alone.rate > 0.035)

    def _in_the_open_too(self, kind: int) -> bool:
        """Noise also falls far from every other hit, where the dots of print and dithering do not."""
        channel = int(np.argmax([tally.hits[kind, 0] for tally in self.by_channel]))
        rate = _level(self.by_channel[channel], kind, 0).rate
        if rate > 0.13:
            return True
        window, found = np.ones(5 if rate < 0.04 else 3, np.float32), Estimate(0, 0)
        for hits, codes in zip(self.hits, self.codes, strict=True):
            clear = (smooth(hits[channel], window) - hits[channel] < 0.5) & is_site(codes[channel])
            found += Estimate.among(hits[channel][clear])
        expected = rate * found.sites
        return found.hits > min(0.7 * expected, expected - 1.5 * math.sqrt(expected)) - 0.5

    def _everywhere(self) -> bool:
        """Noise so dense that hardly a site is free of it shows by having no pattern."""
        sites, near_misses = self.tally.sites[MIDTONE], self.tally.counts[MIDTONE, :, NEAR_MISS].sum()
        if self.estimate.rate < 0.2 or self.tally.hits[MIDTONE].sum() < 3 + 4 * near_misses:
            return False
        levels = [_level(self.tally, MIDTONE, level).rate for level in np.flatnonzero(sites >= 300)[:3]]
        if len(levels) == 3 and max(levels) - min(levels) < 0.06:
            return True
        pairs = [(hit[:, 1:], hit[:, :-1]) for hit in self.hits] + [(hit[..., 1:], hit[..., :-1]) for hit in self.hits]
        unlike = [Estimate.among(a != b) for a, b in pairs if a.size]
        chance = 2 * self.share * (1 - self.share)
        return all(abs(pair.rate - chance) < 0.1 * chance + 2 * pair.error for pair in unlike)


def _level(tally: Tally, kind: int, level: int) -> Estimate:
    return Estimate(int(tally.hits[kind, level]), int(tally.sites[kind, level]))


def pooled_estimate(tally: Tally) -> Estimate:
    """Pool sites with more and more hit neighbours while their rate stays level, and take the safer kind.

    The picture's own extremes can only raise a rate, so the lower bound is the better one.
    """
    pooled = []
    for kind in (MIDTONE, PAPER):
        total = Estimate(0, 0)
        for level in range(8):
            more = _level(tally, kind, level)
            precise = total.sites > 1000 and total.error < max(0.004 * math.sqrt(total.rate), 1e-4)
            if precise or (total.sites >= 30 and more.rate - total.rate > 4 * math.hypot(total.error, more.error)):
                break
            total += more
        pooled.append(total)
    fewer, more = sorted(pooled, key=lambda estimate: estimate.sites)
    return fewer if fewer.upper_bound < more.rate else more


@dataclass(frozen=True)
class Rates:
    shares: np.ndarray
    """The chance of pepper and of salt in each channel, as (C, 2)."""
    linkage: Linkage
    """How an impulse treats a pixel's channels: each apart, all with values of their own, or all with one value."""
    bilevel: bool
    extreme_share: float = 1.0
    """The share of the page that is extreme at all, which bounds the density where only a part is noisy."""

    @property
    def density(self) -> float:
        return min(self.extreme_share, float(self.shares.sum(1).mean()))


def estimate_rates(page: Page, stated: float | None = None, *, insist: bool = False) -> Rates | None:
    """The page's noise, or None if its extremes do not look like impulses.

    A `stated` density settles what the page leaves open. With it, or with `insist`, any lone hit counts as noise.
    """
    patches = page.patches()
    if not any((planes == extreme).any() for planes in patches for extreme in EXTREMES):
        return None
    pepper, salt = counts = [Counts(patches, extreme, page.quantum) for extreme in EXTREMES]
    trusted = insist or bool(stated)
    shown = [side.shows_impulses() or (trusted and side.clear.hits > side.near_misses) for side in counts]
    if not (any(shown) or stated):
        return None
    shown = [own or (any(shown) and side.in_midtones()) for own, side in zip(shown, counts, strict=True)]
    midtones = 1 - pepper.share - salt.share
    rates = _settle(counts, shown, midtones, stated)
    if not any(rates):
        return None
    shares = np.stack([_by_channel(side, rate) for side, rate in zip(counts, rates, strict=True)], 1)
    return Rates(shares, _linkage(patches, counts, sum(rates)), bool(midtones < 1e-9), float(1 - midtones))


def _settle(counts: list[Counts], shown: list[bool], midtones: float, stated: float | None) -> list[float]:
    """The rates of pepper and salt. One that cannot be seen, like salt on white paper, is taken to match the other."""
    rates = [side.estimate.rate for side in counts]
    errors = [side.estimate.error for side in counts]
    if all(shown) and abs(rates[0] - rates[1]) < 2 * math.hypot(*errors):
        rates = [(counts[0].estimate + counts[1].estimate).rate] * 2
    for k, side in enumerate(counts):
        other = rates[1 - k] if shown[1 - k] else (stated or 0) / 2
        if stated and counts[1 - k].estimate.upper_bound < 0.1 * stated:
            other = stated  # then it is all of this kind
        is_paper = side.share > counts[1 - k].share and midtones < 0.5 * (1 - 2 * other)
        overestimated = is_paper and 0 < other < rates[k] and (rates[k] < 3 * other or side.clear.sites < 200)
        if not shown[k] and side.clear.sites * other >= _ENOUGH_HITS and side.clear.rate < 0.1 * other:
            rates[k] = side.clear.rate if side.clear.hits > 2 * side.near_misses else 0.0
        elif not shown[k] or overestimated:
            rates[k], errors[k] = min(other, side.in_strokes().upper_bound, side.share), other / 2
    if stated:
        # The statement moves each rate as far as its own uncertainty allows.
        doubts = [error**2 if rate else 0.0 for rate, error in zip(rates, errors, strict=True)]
        missing = stated - sum(rates)
        if 0 < missing**2 < 9 * sum(doubts):
            rates = [rate + missing * doubt / sum(doubts) for rate, doubt in zip(rates, doubts, strict=True)]
    return [max(rate, 0.0) for rate in rates]


def _by_channel(side: Counts, pooled: float) -> list[float]:
    """A channel has a rate of its own only where that clearly differs from the others'."""
    estimates = [pooled_estimate(tally) for tally in side.by_channel]
    lowest = min(own.upper_bound for own in estimates)
    uneven = lowest < 0.6 * pooled
    return [own.rate if uneven else pooled for own in estimates]


def _linkage(patches: list[np.ndarray], counts: list[Counts], density: float) -> Linkage:
    if len(patches[0]) == 1:
        return "independent"
    struck = np.concatenate(
        [
            planes.reshape(len(planes), -1).take(np.flatnonzero(lone_hits(codes).any(0)), 1)
            for side in counts
            for planes, codes in zip(patches, side.codes, strict=True)
        ],
        axis=1,
    )
    if not struck.size:
        return "independent"
    if (struck == struck[0]).all(0).mean() > 0.9:
        return "together"
    partly_spared = ((struck > 0) & (struck < WHITE)).any(0).mean()
    return "same place" if partly_spared < 0.2 * (1 - density) else "independent"
