"""One page's way through the kinds of damage: each studies the page once, and then repairs it tile by tile."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from restore.image.fill.guess import first_guess
from restore.image.findings import Findings, fill
from restore.image.grain import shows_grain, smooth_grain
from restore.image.kinds import HOLES, KINDS, Patch, Region, Study, asked_kinds
from restore.image.levels import FAR_OUT
from restore.image.pages import Page
from restore.image.sensor.study import period_of
from restore.image.tiling import Tile
from restore.missing import Gaps, holding
from restore.options import Options
from restore.results import Effort, Verdict

GIVEN = ""
"""In place of a kind's word, for the samples on the user's own mask."""

_BAND = 64  # rows


@dataclass(frozen=True)
class Plan:
    """A studied page, whose tiles can be worked on in any order."""

    page: Page
    gaps: Gaps
    options: Options
    studies: dict[str, Study]
    """Of every kind that was looked for. Only those that are to be repaired have a repairer."""

    @property
    def active(self) -> dict[str, Study]:
        return {word: study for word, study in self.studies.items() if study.repair}

    @property
    def suspected(self) -> list[str]:
        """A mark that one kind is certain of may well look like another's."""
        if any(study.exclusive for study in self.active.values()):
            return []
        return [word for word, study in self.studies.items() if study.verdict is Verdict.SUSPECTED and not study.repair]

    @property
    def notices(self) -> list[str]:
        notices = [notice for study in self.studies.values() for notice in study.notices]
        # Every instrument's frame has grain, and there it is data.
        is_left_alone = self.page.samples.dtype == np.uint8 and not (self.active or self.options.grain)
        if is_left_alone and shows_grain(self.page.middle()[0]):
            notices.append("it has grain but no impulses; denoise --grain smooths grain")
        return notices

    def patch(self, tile: Tile, estimate: bool) -> Patch:
        """For the tile's core. Its masks share no sample, and none is empty."""
        active, options, patches = self.active, self.options, []
        if not options.grain and self.gaps.nodata is None and self.gaps.holes is None:  # those need the whole overlap
            tile = tile.trimmed(max((study.overlap for study in active.values()), default=0))
        samples = np.moveaxis(self.page.samples[tile.outer], -1, 0)
        nodata, holes = (_within(mask, tile.outer) for mask in self.gaps)
        period = max(study.period for study in self.studies.values())
        region = Region(
            self.page, tile.outer, tile.inner, samples, None, nodata, holes, tuple(active), period, options, estimate
        )
        masks: dict[str, np.ndarray] = {}
        for word, repair in [*((word, study.repair) for word, study in active.items()), (HOLES, _fill_holes)]:
            if repair and word not in masks and (word != HOLES or holes is not None):
                patches.append(repair(region))
                region = _applied(patches[-1], region, masks)
        values = _without_grain(region) if options.grain and estimate else region.samples
        return Patch(
            {word: own for word, mask in masks.items() if (own := mask[:, *tile.inner]).any()},
            None if values is samples else _off_nodata(values, samples, options.nodata)[:, *tile.inner],
            reduce(Effort.beside, (patch.effort for patch in patches), Effort()),
            any(patch.deringed for patch in patches),
        )


def plan_page(page: Page, gaps: Gaps, options: Options, mask: np.ndarray | None = None) -> Plan:
    """A mask takes the place of every search. Grey stored as colour is worked on once, as grey."""
    if all(array is None or _is_grey(array) for array in (page.samples, mask, *gaps)):
        mask, *first = (None if array is None else array[..., :1] for array in (mask, *gaps))
        gaps = Gaps(*first)
        page = replace(page, samples=page.samples[..., :1], unread=gaps.unread)
    if mask is not None:
        return Plan(page, gaps, options, {GIVEN: _of_given_mask(page, mask)})
    asked, studies = asked_kinds(options), {}
    for word in asked or KINDS:
        study = KINDS[word].study(page, options)
        studies[word] = study if asked or study.verdict is Verdict.CERTAIN else replace(study, repair=None)
        if study.exclusive and studies[word].repair and not options.damage:
            break
    return Plan(page, gaps, options, studies)


def _of_given_mask(page: Page, mask: np.ndarray) -> Study:
    def repair(region: Region) -> Patch:
        return fill(region, GIVEN, Findings(np.ascontiguousarray(np.moveaxis(mask[region.window], -1, 0))))

    return Study(Verdict.CERTAIN, repair, detector="mask", period=period_of(page))


def _fill_holes(region: Region) -> Patch:
    return fill(region, HOLES, Findings(np.zeros(region.samples.shape, bool)))


def _applied(patch: Patch, region: Region, masks: dict[str, np.ndarray]) -> Region:
    """The region for the next kind. `masks` gains the patch's, less no-data and what an earlier kind has claimed."""
    repaired = region.repaired
    for word, mask in patch.masks.items():
        for taken in (region.nodata, repaired):
            mask = mask if taken is None else mask & ~taken
        masks[word], repaired = mask, mask if repaired is None else repaired | mask
    samples = region.samples if patch.values is None else patch.values
    if region.nodata is not None and patch.values is not None:
        samples = np.where(region.nodata, region.samples, samples)
    return replace(region, samples=samples, repaired=repaired, holes=None if HOLES in masks else region.holes)


def _off_nodata(values: np.ndarray, samples: np.ndarray, nodata: tuple[float, ...]) -> np.ndarray:
    """An estimate that happens to be a no-data value moves by the type's least step, towards the old sample."""
    for _ in nodata if values.dtype.kind != "b" else ():
        if not (struck := holding(values, nodata) & (values != samples) & ~np.isnan(values)).any():
            break
        own, old = values[struck], samples[struck]
        if values.dtype.kind == "f":
            values[struck] = np.nextafter(own, np.where(old < own, -np.inf, np.inf).astype(own.dtype))
        else:
            values[struck] = np.where(old < own, own - 1, own + 1)
    return values


def _without_grain(region: Region) -> np.ndarray:
    raw, nodata, period, scale = region.samples, region.nodata, region.period, region.page.stretched().scale
    planes = np.clip(np.nan_to_num(scale.scale(raw)), -FAR_OUT, FAR_OUT)
    if nodata is not None:
        planes = first_guess(planes, np.ascontiguousarray(nodata))
    smooth = np.empty_like(planes)
    for row, column in np.ndindex(*np.minimum(raw.shape[1:], period)):
        colour = np.s_[:, row::period, column::period]
        smooth[colour] = smooth_grain(np.ascontiguousarray(planes[colour]))
    kept = (smooth == planes) | (False if nodata is None else nodata)
    return np.where(kept, raw, scale.unscale(np.clip(smooth, planes.min(), planes.max()), raw.dtype))


def _within(mask: np.ndarray | None, window: tuple[slice, slice]) -> np.ndarray | None:
    """A page's mask within a tile, as (C, h, w), if it marks anything there."""
    return None if mask is None or not mask[window].any() else np.moveaxis(mask[window], -1, 0)


def _is_grey(samples: np.ndarray) -> bool:
    """Band by band, so that a colour picture is told at once."""
    bands = (samples[top : top + _BAND] for top in range(0, len(samples), _BAND))
    return samples.shape[-1] > 1 and all(
        np.array_equal(band[..., 0], band[..., channel], equal_nan=band.dtype.kind == "f")
        for band in bands
        for channel in range(1, band.shape[-1])
    )
