"""One tile's way through detect → fill."""

from dataclasses import dataclass, field, replace

import numpy as np

from restore.image.diagnosis import Diagnosis, diagnose
from restore.image.fill.guess import first_guess
from restore.image.fill.refine import refine
from restore.image.fill.steer import MAX_STEPS, TOLERANCE
from restore.image.findings import Findings, Page
from restore.image.grain import smooth_grain
from restore.image.holes import Gaps
from restore.image.levels import WHITE, to_dtype
from restore.image.options import Settings
from restore.image.papers.presets import PRESETS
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
    gaps: Gaps
    settings: Settings

    @classmethod
    def plan(cls, page: Page, gaps: Gaps, mask: np.ndarray | None, settings: Settings) -> "PageRepair":
        """Diagnose a page. Grey stored as colour is worked on once, as grey."""
        if all(array is None or _is_grey(array) for array in (page.samples, mask, *gaps)):
            samples, unread, mask, *first = (
                None if array is None else array[..., :1] for array in (page.samples, page.unread, mask, *gaps)
            )
            page, gaps = replace(page, samples=samples, unread=unread), Gaps(*first)  # type: ignore[arg-type]
        return cls(diagnose(page, settings, masked=mask is not None), mask, gaps, settings)

    def detect(self, tile: Tile) -> RepairedTile:
        tile = self._trimmed(tile)
        found, damage, repaired, _ = self._findings(tile)
        return RepairedTile(_core(_may_change(found) | repaired, tile), damage=damage)

    def repair(self, tile: Tile) -> RepairedTile:
        tile = self._trimmed(tile)
        found, damage, repaired, raw = self._findings(tile)
        unfilled, effort = _may_change(found), Effort()
        mask = _core(unfilled | repaired, tile)
        if not (mask.any() or self.settings.grain):
            return RepairedTile(mask)
        if unfilled[:, *tile.inner].any():
            raw, effort = self._filled(raw, found, _planes(self.gaps.nodata, tile))
        if self.settings.grain:
            raw = self._without_grain(raw, _planes(self.gaps.nodata, tile))
        return RepairedTile(mask, _core(raw, tile), damage, effort, deringed=found.ringing is not None)

    def _trimmed(self, tile: Tile) -> Tile:
        """Holes and grain need the whole overlap, however light the noise."""
        needs_all = self.settings.grain or any(mask is not None for mask in self.gaps)
        return tile if needs_all else tile.trimmed(self.diagnosis.overlap)

    def _findings(self, tile: Tile) -> tuple[Findings, frozenset[str], np.ndarray, np.ndarray]:
        """What is left to fill, the words for the damage, what is repaired already, and the tile with those repairs."""
        page, detector = self.diagnosis.page, self.diagnosis.detector
        raw = np.moveaxis(page.samples[tile.outer], -1, 0)
        repaired = np.zeros(raw.shape, bool)
        found = detector(page.planes(*tile.outer)) if detector else Findings(repaired)
        nodata, holes, given = (_planes(mask, tile) for mask in (*self.gaps, self.given_mask))
        if nodata is not None:
            ringing = None if found.ringing is None else found.ringing & ~nodata
            found = replace(found, mask=found.mask & ~nodata, ringing=ringing)
        words = [(self.diagnosis.damage, found.mask), ("holes", holes)]
        if any(frame.may_have_faults for frame in self.diagnosis.frames):
            faults = [frame.faults(tile.outer) for frame in self.diagnosis.frames]
            words += [(word, mask[None]) for own in faults for word, mask in own.kinds.items()]
            repaired, raw = np.stack([own.mask for own in faults]), raw.copy()
            raw[repaired] = to_dtype(np.concatenate([own.repaired[own.mask] for own in faults], dtype=float), raw.dtype)
            if self.settings.method != "auto":
                found = Findings(repaired)
        damage = frozenset(word for word, mask in words if word and mask is not None and mask[:, *tile.inner].any())
        for mask in (holes, given):
            if mask is not None:
                doubt = None if found.doubt is None else found.doubt * ~mask
                found = Findings(np.ascontiguousarray(found.mask | mask & (nodata is None or ~nodata)), doubt=doubt)
        return found, damage, repaired, raw

    def _filled(self, raw: np.ndarray, found: Findings, nodata: np.ndarray | None) -> tuple[np.ndarray, Effort]:
        """The tile with estimates on the mask, in its own type. A mosaic's colours are filled apart."""
        scale, period = self.diagnosis.fill_scale, self.diagnosis.period
        raw, where = raw.copy(), np.flatnonzero(_may_change(found))
        if nodata is not None:
            found = replace(
                found,
                mask=np.ascontiguousarray(found.mask | nodata),
                guess=found.guess if found.final else None,
                steered=False,
            )
        if period == 1:
            filled, effort = self._fill(raw, found)
        else:
            filled, effort = np.empty(raw.shape, np.float32), Effort()
            for row, column in np.ndindex(*np.minimum(raw.shape[1:], period)):
                colour = np.s_[:, row::period, column::period]
                filled[colour], spent = self._fill(raw[colour], Findings(np.ascontiguousarray(found.mask[colour])))
                effort = effort.beside(spent)
        bounds = np.array(self.diagnosis.page.range[:2], np.float64)
        if self.diagnosis.frames and not found.mask.all():
            bounds = np.array([raw[~found.mask].min(), raw[~found.mask].max()], np.float64)  # no overshoot at edges
        raw.put(where, scale.unscale(np.clip(filled.take(where), *scale.scale(bounds)), raw.dtype))
        return raw, effort

    def _without_grain(self, raw: np.ndarray, nodata: np.ndarray | None) -> np.ndarray:
        scale, period = self.diagnosis.fill_scale, self.diagnosis.period
        planes = np.clip(np.nan_to_num(scale.scale(raw)), -_FAR_OUT, _FAR_OUT)
        if nodata is not None:
            planes = first_guess(planes, np.ascontiguousarray(nodata))
        smooth = np.empty_like(planes)
        for row, column in np.ndindex(*np.minimum(raw.shape[1:], period)):
            colour = np.s_[:, row::period, column::period]
            smooth[colour] = smooth_grain(np.ascontiguousarray(planes[colour]))
        kept = (smooth == planes) | (False if nodata is None else nodata)
        return np.where(kept, raw, scale.unscale(np.clip(smooth, planes.min(), planes.max()), raw.dtype))

    def _fill(self, raw: np.ndarray, found: Findings) -> tuple[np.ndarray, Effort]:
        page, scale = self.diagnosis.page, self.diagnosis.fill_scale
        observed = scale.scale(raw)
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
            where = np.flatnonzero(found.mask)
            filled, seen = planes.take(where), np.clip(observed.take(where), 0, WHITE)  # as the detector saw it
            planes.put(where, filled + found.doubt.take(where) * (seen - filled))
        return planes, effort

    def _minimise(self, planes: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, Effort]:
        settings, effort = self.settings, Effort()
        if settings.method == "auto" and settings.refine != "none":
            return planes, effort
        from restore.image.papers.variational import minimise_functional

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


def _planes(mask: np.ndarray | None, tile: Tile) -> np.ndarray | None:
    """A page's mask within the tile, as (C, h, w), if it marks anything there."""
    return None if mask is None or not mask[tile.outer].any() else np.moveaxis(mask[tile.outer], -1, 0)


def _core(planes: np.ndarray, tile: Tile) -> np.ndarray:
    return np.stack(list(planes[:, *tile.inner]), -1)  # a view with its axes moved would be slow to copy from


def _is_grey(samples: np.ndarray) -> bool:
    """Band by band, so that a colour picture is told at once."""
    bands = (samples[top : top + 64] for top in range(0, len(samples), 64))
    return samples.shape[-1] > 1 and all(
        np.array_equal(band[..., 0], band[..., channel], equal_nan=band.dtype.kind == "f")
        for band in bands
        for channel in range(1, band.shape[-1])
    )
