"""From what a detector finds to a patch: the fill that the kinds of damage share."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from restore.image.fill.guess import first_guess
from restore.image.fill.refine import refine
from restore.image.fill.steer import MAX_STEPS, TOLERANCE
from restore.image.kinds import HOLES, Patch, Region, Repairer
from restore.image.levels import FAR_OUT, WHITE
from restore.image.pages import Page
from restore.options import Options
from restore.presets import PRESETS
from restore.results import Effort

_PLAIN_PRESET = "cgcg-hs"  # what `auto` minimises when told not to refine
_FEW_LEVELS = 16  # of a channel, as in four bits


@dataclass(frozen=True)
class Findings:
    """What a detector found in one tile. All arrays have the tile's shape, (C, h, w), and its 0-255 scale."""

    mask: np.ndarray
    """True at the samples to replace."""
    guess: np.ndarray | None = None
    """The tile with a first estimate on the mask."""
    steered: bool = False
    """The guess has been through `steer` already, so the fill needs fewer rounds."""
    doubt: np.ndarray | None = None
    """The chance that a masked sample was right after all. That share of it is blended back into the fill."""
    final: bool = False
    """The guess is the answer, which no fill can better."""
    ringing: np.ndarray | None = None
    """True at the further samples from which a final guess has cleaned JPEG's ringing."""

    @property
    def may_change(self) -> np.ndarray:
        return self.mask if self.ringing is None else self.mask | self.ringing

    def within(self, allowed: np.ndarray, planes: np.ndarray) -> "Findings":
        """The findings that leave the tile's `planes` as they are wherever no change is `allowed`."""
        guess = None if self.guess is None else np.where(allowed, self.guess, planes)
        ringing = None if self.ringing is None else self.ringing & allowed
        return replace(self, mask=self.mask & allowed, guess=guess, ringing=ringing)


Detector = Callable[[np.ndarray], Findings]
"""Searches a tile from `Page.planes`, without changing it. Tiles start on multiples of 16 and overlap."""


def repairer(word: str, detector: Detector, page: Page, density: float | None = None) -> Repairer:
    """Run a detector on the planes of `page`, which has the scale that it wants, and fill what it finds."""

    def repair(region: Region) -> Patch:
        planes = page.planes(*region.window)
        if region.repaired is not None:
            planes[region.repaired] = np.clip(page.scale.scale(region.samples[region.repaired]), 0, WHITE)
        return fill(region, word, detector(planes), page, density)

    return repair


def fill(region: Region, word: str, found: Findings, page: Page | None = None, density: float | None = None) -> Patch:
    """Estimate the samples on a mask by the user's method, on the scale of `page`. Holes are filled along with them.

    ``fill(region, "dust", Findings(mask))`` is all that a kind needs which has no fill of its own.
    """
    nodata, holes = region.nodata, region.holes
    if nodata is not None:
        ringing = None if found.ringing is None else found.ringing & ~nodata
        found = replace(found, mask=found.mask & ~nodata, ringing=ringing)
    masks, deringed = {word: found.may_change}, found.ringing is not None
    if holes is not None:
        masks, deringed = {word: found.mask & ~holes, HOLES: holes}, False
        doubt = None if found.doubt is None else found.doubt * ~holes
        found = Findings(np.ascontiguousarray(found.mask | holes), doubt=doubt)
    wanted = found.may_change
    if not (region.estimate and wanted[:, *region.core].any()):
        return Patch(masks)
    if nodata is not None:
        guess = found.guess if found.final else None
        found = replace(found, mask=np.ascontiguousarray(found.mask | nodata), guess=guess, steered=False)
    page = page or region.page.stretched()
    raw, period = region.samples.copy(), region.period
    if period == 1:
        planes, effort = _estimate(raw, found, page, region.options, density)
    else:  # a mosaic's colours are filled apart
        planes, effort = np.empty(raw.shape, np.float32), Effort()
        for row, column in np.ndindex(*np.minimum(raw.shape[1:], period)):
            colour = np.s_[:, row::period, column::period]
            own = Findings(np.ascontiguousarray(found.mask[colour]))
            planes[colour], spent = _estimate(raw[colour], own, page, region.options, density)
            effort = effort.beside(spent)
    # What lies under a mask that came with no guess, or under a gap, may be anything.
    unknown = found.mask if found.guess is None else region.nodata
    limits = page.scale.scale(np.array(page.range[:2], np.float64))
    for channel, (plane, estimates) in enumerate(zip(raw, planes, strict=True)):
        where = np.flatnonzero(wanted[channel])
        if region.options.method != "auto":
            values = np.clip(estimates.take(where), *limits)
        else:
            known = plane if unknown is None else plane[~unknown[channel]]
            values = _possible(estimates.take(where), known.ravel(), page, limits, snap=found.guess is not None)
        plane.put(where, page.scale.unscale(values, raw.dtype))
    return Patch(masks, raw, effort, deringed)


def _possible(estimates: np.ndarray, known: np.ndarray, page: Page, limits: np.ndarray, *, snap: bool) -> np.ndarray:
    """Within the known samples' bounds. A dither or a drawing of few levels can `snap` to those that it has."""
    if not known.size:
        return np.clip(estimates, *limits)
    may_be_few = snap and len(np.unique(known[:: 1 + known.size // _FEW_LEVELS**2])) <= _FEW_LEVELS
    if may_be_few and len(levels := np.unique(known)) <= _FEW_LEVELS:
        levels = page.scale.scale(levels)
        return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, estimates)]
    return np.clip(estimates, *page.scale.scale(np.array([known.min(), known.max()])))


def _estimate(
    raw: np.ndarray, found: Findings, page: Page, options: Options, density: float | None
) -> tuple[np.ndarray, Effort]:
    """The tile on the 0-255 scale, with estimates on the mask."""
    observed, is_deep = page.scale.scale(raw), raw.itemsize > 1
    if is_deep:
        observed = np.clip(np.nan_to_num(observed, nan=WHITE / 2, copy=False), -FAR_OUT, FAR_OUT)
    if found.guess is None:
        planes = first_guess(observed, found.mask)
    else:
        planes = np.where(found.may_change, found.guess, observed) if is_deep else found.guess
    effort, is_default = Effort(), options.method == "auto"
    if found.final and is_default:
        return planes, effort
    if not is_default or options.refine == "none":
        planes, effort = _minimise(planes, found.mask, options, density)
    if options.refine != "none":
        planes, changes, converged = refine(  # after a preset, the limits were meant for its minimiser
            planes,
            found.mask,
            full=options.refine == "full",
            steered=found.steered,
            tol=options.tol * WHITE if is_default and options.tol else TOLERANCE,
            max_steps=options.max_iter if is_default and options.max_iter else MAX_STEPS,
        )
        effort = effort.then(Effort(len(changes), len(changes), converged, changes))
    if found.doubt is not None:
        where = np.flatnonzero(found.mask)
        filled, seen = planes.take(where), np.clip(observed.take(where), 0, WHITE)  # as the detector saw it
        planes.put(where, filled + found.doubt.take(where) * (seen - filled))
    return planes, effort


def _minimise(
    planes: np.ndarray, mask: np.ndarray, options: Options, density: float | None
) -> tuple[np.ndarray, Effort]:
    from restore.image.papers.variational import minimise_functional

    preset = PRESETS[_PLAIN_PRESET if options.method == "auto" else options.method]
    density = density or np.count_nonzero(mask) / mask.size
    result, effort = np.empty_like(planes), Effort()
    for channel, (plane, hidden) in enumerate(zip(planes, mask, strict=True)):
        solved = minimise_functional(
            plane, hidden, preset, density=density, alpha=options.alpha, tol=options.tol, max_iter=options.max_iter
        )
        result[channel] = solved.values
        effort = effort.beside(Effort(solved.iterations, solved.evaluations, solved.converged, solved.history))
    return result, effort
