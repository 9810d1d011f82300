"""One tile's way through detect → fill."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from restore.image.detection import NoDetector, survey
from restore.image.fill.guess import first_guess
from restore.image.fill.refine import refine
from restore.image.fill.steer import MAX_STEPS, TOLERANCE
from restore.image.findings import Detector, Findings, Page
from restore.image.levels import WHITE, Range
from restore.image.options import Settings
from restore.image.papers.presets import PRESETS
from restore.image.papers.variational import minimise_functional
from restore.image.tiling import Tile

_PLAIN_PRESET = "cgcg-hs"  # what `auto` minimises when told not to refine
_FAR_OUT = 1e6  # on the 0-255 scale; keeps squares within float32


@dataclass
class Effort:
    """What the minimisers did. Across channels, tiles and pages, the longest run counts."""

    iterations: int = 0
    evaluations: int = 0
    converged: bool = True
    history: list[float] = field(default_factory=list)

    def beside(self, other: "Effort") -> "Effort":
        longest = max(self, other, key=lambda effort: effort.iterations)
        return replace(longest, converged=self.converged and other.converged)

    def then(self, other: "Effort") -> "Effort":
        iterations, evaluations = self.iterations + other.iterations, self.evaluations + other.evaluations
        return Effort(iterations, evaluations, self.converged and other.converged, other.history or self.history)


@dataclass(frozen=True)
class RepairedTile:
    """A tile's core, as (h, w, C) arrays. `samples` is None if nothing changes."""

    mask: np.ndarray
    samples: np.ndarray | None = None
    effort: Effort = field(default_factory=Effort)
    deringed: bool = False


@dataclass(frozen=True)
class PageRepair:
    """A surveyed page, whose tiles can be worked on in any order."""

    page: Page
    detector: Detector
    given_mask: np.ndarray | None
    settings: Settings

    @classmethod
    def plan(cls, samples: np.ndarray, levels: Range, mask: np.ndarray | None, settings: Settings) -> "PageRepair":
        """Survey (H, W, C) samples. Grey stored as colour is worked on once, as grey."""
        if _is_grey(samples) and (mask is None or _is_grey(mask)):
            samples, mask = samples[..., :1], None if mask is None else mask[..., :1]
        page = Page(samples, levels)
        detector, page = survey(page, settings) if mask is None else (NoDetector("mask"), page)
        return cls(page, detector, mask, settings)

    def detect(self, tile: Tile) -> RepairedTile:
        return RepairedTile(_core(self._findings(tile)[0].mask, tile))

    def repair(self, tile: Tile) -> RepairedTile:
        found, flagged = self._findings(tile)
        mask = _core(found.mask, tile)
        if not mask.any() and not found.polish:
            return RepairedTile(mask)
        raw = self.page.samples[tile.core]
        filled, effort = self._fill(tile, found, flagged)
        if found.polish:
            filled = found.polish(filled)
        filled = np.clip(filled, *self._fill_scale.scale(np.array(self.page.range[:2], np.float64)))
        samples = _core(self._fill_scale.unscale(filled, raw.dtype), tile)
        if not found.polish:
            samples = np.where(mask, samples, raw)
        return RepairedTile(mask, samples, effort, deringed=found.polish is not None)

    def _findings(self, tile: Tile) -> tuple[Findings, np.ndarray]:
        """The detector's findings, with the known holes added, and the samples that the detector itself flagged."""
        raw = np.moveaxis(self.page.samples[tile.outer], -1, 0)
        if isinstance(self.detector, NoDetector):
            found = Findings(np.zeros(raw.shape, bool))
        else:
            found = self.detector(self.page.planes(*tile.outer))
        holes = ~np.isfinite(raw) if raw.dtype.kind == "f" else np.zeros(raw.shape, bool)
        if self.given_mask is not None:
            holes |= np.moveaxis(self.given_mask[tile.outer], -1, 0)
        if not holes.any():
            return found, found.mask
        mask = np.ascontiguousarray(found.mask | holes)
        return replace(found, mask=mask, guess=None, steered=False, final=False), found.mask & ~holes

    @cached_property
    def _fill_scale(self) -> Range:
        """The papers' α is meant for the whole range; the default fill wants the picture's own contrast."""
        return self.page.scale if self.detector.name in ("amf", "extremes") else self.page.stretched().scale

    def _fill(self, tile: Tile, found: Findings, flagged: np.ndarray) -> tuple[np.ndarray, Effort]:
        observed = self._fill_scale.scale(np.moveaxis(self.page.samples[tile.outer], -1, 0))
        if self.page.samples.dtype.itemsize > 1:
            observed = np.clip(np.nan_to_num(observed, nan=WHITE / 2, copy=False), -_FAR_OUT, _FAR_OUT)
        if found.guess is None:
            planes = first_guess(observed, found.mask)
        elif self.page.samples.dtype.itemsize == 1:
            planes = found.guess
        else:
            guess = self._fill_scale.scale(self.page.scale.unscale(found.guess, np.dtype(np.float64)))
            planes = np.where(found.mask, np.clip(guess, -_FAR_OUT, _FAR_OUT), observed)
        if found.final and self.settings.method == "auto":
            return planes, Effort()
        planes, effort = self._minimise(planes, found.mask)
        if self.settings.refine != "none":
            planes, refining = self._refine(planes, found)
            effort = effort.then(refining)
        if found.doubt is not None:
            target = np.clip(observed, 0, WHITE) if self.detector.name == "extremes" else observed  # as it was judged
            planes += found.doubt * flagged * (target - planes)
        return planes, effort

    def _minimise(self, planes: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, Effort]:
        settings, effort = self.settings, Effort()
        if settings.method == "auto" and settings.refine != "none":
            return planes, effort
        preset = PRESETS[_PLAIN_PRESET if settings.method == "auto" else settings.method]
        density = self.detector.density or np.count_nonzero(mask) / mask.size
        result = np.empty_like(planes)
        for channel, (plane, hidden) in enumerate(zip(planes, mask, strict=True)):
            solved = minimise_functional(
                plane,
                hidden,
                preset,
                density=density,
                alpha=settings.alpha,
                tol=settings.tol,
                max_iter=settings.max_iter,
            )
            result[channel] = solved.values
            effort = effort.beside(Effort(solved.iterations, solved.evaluations, solved.converged, solved.history))
        return result, effort

    def _refine(self, planes: np.ndarray, found: Findings) -> tuple[np.ndarray, Effort]:
        settings = self.settings
        own = settings.method == "auto"  # after a preset, the limits were meant for its minimiser
        planes, changes, converged = refine(
            planes,
            found.mask,
            full=settings.refine == "full",
            steered=found.steered,
            tol=settings.tol * WHITE if own and settings.tol else TOLERANCE,
            max_steps=settings.max_iter if own and settings.max_iter else MAX_STEPS,
        )
        return planes, Effort(len(changes), len(changes), converged, changes)


def _core(planes: np.ndarray, tile: Tile) -> np.ndarray:
    return np.moveaxis(planes[:, *tile.inner], 0, -1)


def _is_grey(samples: np.ndarray) -> bool:
    """Band by band, so that a colour picture is told at once."""
    bands = (samples[top : top + 64] for top in range(0, len(samples), 64))
    return samples.shape[-1] > 1 and all(
        np.array_equal(band[..., 0], band[..., channel], equal_nan=band.dtype.kind == "f")
        for band in bands
        for channel in range(1, band.shape[-1])
    )
