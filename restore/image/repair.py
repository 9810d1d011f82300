"""One tile's way through detect → fill."""

from dataclasses import dataclass, field, replace

import numpy as np

from restore.image.diagnosis import Diagnosis, diagnose
from restore.image.fill.guess import first_guess
from restore.image.fill.refine import refine
from restore.image.fill.steer import MAX_STEPS, TOLERANCE
from restore.image.findings import Findings, Page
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
    damage: frozenset[str] = frozenset()
    effort: Effort = field(default_factory=Effort)
    deringed: bool = False


@dataclass(frozen=True)
class PageRepair:
    """A diagnosed page, whose tiles can be worked on in any order."""

    diagnosis: Diagnosis
    given_mask: np.ndarray | None
    settings: Settings

    @classmethod
    def plan(cls, samples: np.ndarray, levels: Range, mask: np.ndarray | None, settings: Settings) -> "PageRepair":
        """Diagnose (H, W, C) samples. Grey stored as colour is worked on once, as grey."""
        if _is_grey(samples) and (mask is None or _is_grey(mask)):
            samples, mask = samples[..., :1], None if mask is None else mask[..., :1]
        return cls(diagnose(Page(samples, levels), settings, masked=mask is not None), mask, settings)

    def detect(self, tile: Tile) -> RepairedTile:
        found, damage = self._findings(tile)
        return RepairedTile(_core(_may_change(found), tile), damage=damage)

    def repair(self, tile: Tile) -> RepairedTile:
        found, damage = self._findings(tile)
        mask = _core(_may_change(found), tile)
        if not mask.any():
            return RepairedTile(mask)
        page, scale = self.diagnosis.page, self.diagnosis.fill_scale
        raw = page.samples[tile.core]
        filled, effort = self._fill(tile, found)
        filled = np.clip(filled, *scale.scale(np.array(page.range[:2], np.float64)))
        samples = np.where(mask, _core(scale.unscale(filled, raw.dtype), tile), raw)
        return RepairedTile(mask, samples, damage, effort, deringed=found.ringing is not None)

    def _findings(self, tile: Tile) -> tuple[Findings, frozenset[str]]:
        """The detector's findings with the known holes added, and the words for them."""
        page, detector, word = self.diagnosis.page, self.diagnosis.detector, self.diagnosis.damage
        raw = np.moveaxis(page.samples[tile.outer], -1, 0)
        found = detector(page.planes(*tile.outer)) if detector else Findings(np.zeros(raw.shape, bool))
        holes = ~np.isfinite(raw) if raw.dtype.kind == "f" else np.zeros(raw.shape, bool)
        words = ((word, found.mask), ("holes", holes))
        damage = frozenset(word for word, mask in words if word and _core(mask, tile).any())
        if self.given_mask is not None:
            holes |= np.moveaxis(self.given_mask[tile.outer], -1, 0)
        if holes.any():
            doubt = None if found.doubt is None else found.doubt * ~holes
            found = Findings(np.ascontiguousarray(found.mask | holes), doubt=doubt)
        return found, damage

    def _fill(self, tile: Tile, found: Findings) -> tuple[np.ndarray, Effort]:
        page, scale = self.diagnosis.page, self.diagnosis.fill_scale
        observed = scale.scale(np.moveaxis(page.samples[tile.outer], -1, 0))
        if page.samples.dtype.itemsize > 1:
            observed = np.clip(np.nan_to_num(observed, nan=WHITE / 2, copy=False), -_FAR_OUT, _FAR_OUT)
        if found.guess is None:
            planes = first_guess(observed, found.mask)
        elif page.samples.dtype.itemsize == 1:
            planes = found.guess
        else:
            guess = scale.scale(page.scale.unscale(found.guess, np.dtype(np.float64)))
            planes = np.where(_may_change(found), np.clip(guess, -_FAR_OUT, _FAR_OUT), observed)
        if found.final and self.settings.method == "auto":
            return planes, Effort()
        planes, effort = self._minimise(planes, found.mask)
        if self.settings.refine != "none":
            planes, refining = self._refine(planes, found)
            effort = effort.then(refining)
        if found.doubt is not None:
            planes += found.doubt * found.mask * (np.clip(observed, 0, WHITE) - planes)  # as the detector saw it
        return planes, effort

    def _minimise(self, planes: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, Effort]:
        settings, effort = self.settings, Effort()
        if settings.method == "auto" and settings.refine != "none":
            return planes, effort
        preset = PRESETS[_PLAIN_PRESET if settings.method == "auto" else settings.method]
        density = self.diagnosis.density or np.count_nonzero(mask) / mask.size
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


def _may_change(found: Findings) -> np.ndarray:
    return found.mask if found.ringing is None else found.mask | found.ringing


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
