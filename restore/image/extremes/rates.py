"""Whether a page holds salt and pepper, how much of each, and whether its channels were hit together."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from restore.image.extremes.calm_sites import lone_hits
from restore.image.extremes.impulse_tests import Evidence, pooled_estimate
from restore.image.levels import WHITE
from restore.image.pages import Page

EXTREMES = (0.0, WHITE)
Linkage = Literal["independent", "same place", "together"]

_ENOUGH_HITS = 8  # expected hits below which finding none proves nothing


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
    pepper, salt = evidence = [Evidence(patches, extreme, page.quantum) for extreme in EXTREMES]
    trusted = insist or bool(stated)
    shown = [side.shows_impulses() or (trusted and side.clear.hits > side.near_misses) for side in evidence]
    if not (any(shown) or stated):
        return None
    midtones = 1 - pepper.share - salt.share
    rates = _settle(evidence, shown, midtones, stated)
    if not any(rates):
        return None
    shares = np.stack([_by_channel(side, rate) for side, rate in zip(evidence, rates, strict=True)], 1)
    return Rates(shares, _linkage(patches, evidence, sum(rates)), bool(midtones < 1e-9), float(1 - midtones))


def _settle(evidence: list[Evidence], shown: list[bool], midtones: float, stated: float | None) -> list[float]:
    """The rates of pepper and salt. One that cannot be seen, like salt on white paper, is taken to match the other."""
    rates = [side.estimate.rate for side in evidence]
    errors = [side.estimate.error for side in evidence]
    if all(shown) and abs(rates[0] - rates[1]) < 2 * math.hypot(*errors):
        rates = [(evidence[0].estimate + evidence[1].estimate).rate] * 2
    for k, side in enumerate(evidence):
        other = rates[1 - k] if shown[1 - k] else (stated or 0) / 2
        if stated and evidence[1 - k].estimate.upper_bound < 0.1 * stated:
            other = stated  # then it is all of this kind
        is_paper = side.share > evidence[1 - k].share and midtones < 0.5 * (1 - 2 * other)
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


def _by_channel(side: Evidence, pooled: float) -> list[float]:
    """A channel has a rate of its own only where that clearly differs from the others'."""
    estimates = [pooled_estimate(tally) for tally in side.by_channel]
    lowest = min(own.upper_bound for own in estimates)
    uneven = lowest < 0.6 * pooled
    return [own.rate if uneven else pooled for own in estimates]


def _linkage(patches: list[np.ndarray], evidence: list[Evidence], density: float) -> Linkage:
    if len(patches[0]) == 1:
        return "independent"
    struck = np.concatenate(
        [
            planes.reshape(len(planes), -1).take(np.flatnonzero(lone_hits(codes).any(0)), 1)
            for side in evidence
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
