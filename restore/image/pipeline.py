"""The public image calls: diagnose each page, then detect and fill tile by tile."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from restore.cores import in_order, usable_cores
from restore.image.findings import Page
from restore.image.holes import Gaps, Markers, NoData, Values
from restore.image.levels import StatedRange, find_range
from restore.image.options import FRAME_CONTEXT, Settings
from restore.image.pages import checked_image, colour_pages, mask_pages, reading_notice
from restore.image.repair import Effort, PageRepair, RepairedTile
from restore.image.tiling import Tile, cut

Progress = Callable[[int, int], None]

_HARDLY_ANY_KNOWN = 0.97


@dataclass(frozen=True)
class Detection:
    """What `detect` found."""

    mask: np.ndarray
    """True at the samples that `denoise` may change, in the image's shape."""
    density: float
    """The estimated share of samples that were hit."""
    detector: str
    """The detector that ran, or "mask". Pages that needed different ones give them joined by "+"."""
    notices: list[str]
    damage: str | None
    """What was found, in words joined by "+", such as "salt-pepper" or "specks"."""


@dataclass(frozen=True)
class Restoration(Detection):
    """What `denoise` found and did."""

    image: np.ndarray
    method: str
    repaired: int
    """The number of samples on the mask."""
    iterations: int
    """Those of the longest run among the channels, tiles and pages; `evaluations` and `history` belong to it too."""
    evaluations: int
    converged: bool
    history: list[float]
    """A preset's functional at each iteration or, when refining, how far each step moved the samples."""
    deringed: bool
    """JPEG ringing was cleaned as well, so the mask covers more than the impulses."""
    changed: int
    """The number of samples that differ from the input."""


def detect(
    image: ArrayLike,
    *,
    detector: str | None = "auto",
    noise: float | None = None,
    window: int | None = None,
    sensitivity: float = 1.0,
    polarity: str = "both",
    value_range: StatedRange = None,
    quantization: list[np.ndarray] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    nodata: NoData = None,
    fill: Values = None,
    across_frames: bool = False,
) -> Detection:
    """Find the impulses of an image. The options are those of `denoise`.

    Examples
    --------
    >>> image = np.full((9, 9), 90, np.uint8)
    >>> image[4, 6] = 255
    >>> np.argwhere(detect(image).mask).tolist()
    [[4, 6]]
    """
    settings = Settings(
        detector=detector,
        noise=noise,
        window=window,
        sensitivity=sensitivity,
        polarity=polarity,
        quantization=quantization,
        workers=workers,
    )
    array = checked_image(image)
    run = _Run(array, None, value_range, settings, Markers.checked(array, nodata, fill), across_frames)
    for _ in run.tiles(PageRepair.detect, progress):
        pass
    found = run.detection()
    if run.soft and found.damage:
        found.notices.append("the mask also covers the faint rims of the specks, so denoise does better without it")
    return found


def denoise(
    image: ArrayLike,
    *,
    method: str = "auto",
    noise: float | None = None,
    mask: ArrayLike | None = None,
    refine: str | None = None,
    detector: str | None = None,
    alpha: float | None = None,
    window: int | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    sensitivity: float = 1.0,
    polarity: str = "both",
    value_range: StatedRange = None,
    quantization: list[np.ndarray] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    nodata: NoData = None,
    fill: Values = None,
    max_hole: int | None = None,
    across_frames: bool = False,
    grain: bool = False,
) -> Restoration:
    """Remove impulse noise. Samples not judged to be noise come back bit for bit; NaN and infinity are holes.

    Parameters
    ----------
    image : array
        (H, W), (H, W, C) with up to four channels, (pages, H, W) or (pages, H, W, C), of any real type.
        In (H, W, 2) and (H, W, 4) the last channel is alpha and passes through; give CMYK as ``image[None]``.
    method : str
        "auto", or a paper's preset such as "ihcgpb", "ittprp", "hcgn" or "cgcg-hs".
    noise : float, optional
        The share of samples that were hit. By default it is estimated.
    mask : array, optional
        Non-zero at the samples to fill. It replaces detection; one channel or page covers them all.
    refine : {"none", "steer", "full"}, optional
        By default "full" for "auto", and "none" for a preset.
    detector : {"auto", "amf", "extremes", "outliers"}, optional
        By default "auto" for "auto", and "amf" for a preset.
    alpha, window : optional
        The potential's constant on a 0-255 scale, and the adaptive median filter's largest width.
    tol, max_iter : optional
        The stop rule. `tol` bounds the relative change of a preset's functional or, for "auto",
        the last step as a share of the range.
    sensitivity : float
        Above 1 more is taken for damage, below 1 less. The adaptive median filter ignores it.
    polarity : {"both", "bright", "dark"}
        The sign of the impulses to look for.
    value_range : (low, high), optional
        The values of pepper and salt. By default they are inferred from the type and the data.
    quantization : list of 8×8 arrays, optional
        The tables of the JPEG file that the image came from, brightness first.
    workers : int, optional
        Threads for a large image; by default the usable cores. The result does not depend on it.
    progress : callable, optional
        Called with (tiles done, tiles in all). An exception from it cancels the work.
    nodata : number, boolean array, or a list of them, optional
        Values that mean "no reading", or a mask of such samples. They are never changed, nor used as neighbours.
    fill : number or list of numbers, optional
        Values that mark holes, to be filled as NaN is.
    max_hole : int, optional
        Holes wider than so many pixels are left as they are.
    across_frames : bool
        Judge each page of a stack against the two before and the two after it as well.
    grain : bool
        Also smooth grain, whose strength is estimated. Any sample may change.

    Examples
    --------
    >>> from restore import add_noise
    >>> clean = np.full((40, 40), 90, np.uint8)
    >>> np.array_equal(denoise(add_noise(clean, 0.5, seed=0)).image, clean)
    True
    """
    settings = Settings(
        method=method,
        detector=detector,
        refine=refine,
        noise=noise,
        window=window,
        alpha=alpha,
        tol=tol,
        max_iter=max_iter,
        grain=grain,
        sensitivity=sensitivity,
        polarity=polarity,
        quantization=quantization,
        workers=workers,
    )
    array = checked_image(image)
    given, markers = None if mask is None else mask_pages(mask, array), Markers.checked(array, nodata, fill, max_hole)
    run = _Run(array, given, value_range, settings, markers, across_frames)
    result = array.copy()
    effort, deringed, changed = Effort(), False, 0
    for place, tile in run.tiles(PageRepair.repair, progress):
        if tile.samples is not None:
            before = colour_pages(result)[place]
            differs = before != tile.samples
            if array.dtype.kind == "f":
                differs &= tile.mask | ~np.isnan(before)
            changed += int(np.count_nonzero(differs))
            before[...] = tile.samples
        effort, deringed = effort.beside(tile.effort), deringed or tile.deringed
    return Restoration(
        **vars(run.detection()),
        **vars(effort),
        image=result,
        method=settings.method,
        repaired=int(np.count_nonzero(run.mask)),
        deringed=deringed,
        changed=changed,
    )


def shows_impulses(
    image: ArrayLike,
    *,
    value_range: StatedRange = None,
    quantization: list[np.ndarray] | None = None,
    nodata: NoData = None,
    fill: Values = None,
) -> bool:
    """Whether any page has holes, or noise that `auto` would remove."""
    array = checked_image(image)
    run = _Run(array, None, value_range, Settings(quantization=quantization), Markers.checked(array, nodata, fill))
    plans = map(run.plan, range(len(run.pages)))
    return any(plan.diagnosis.damage or plan.gaps.holes is not None for plan in plans)


class _Run:
    """One call's pages, and the mask and densities gathered from them."""

    def __init__(
        self,
        array: np.ndarray,
        given: np.ndarray | None,
        stated: StatedRange,
        settings: Settings,
        markers: Markers,
        across_frames: bool = False,
    ) -> None:
        self.pages = colour_pages(array)
        self.mask = np.zeros(array.shape, bool)
        self._given, self._settings = given, settings
        self._markers, self._across_frames = markers, across_frames
        self._levels = find_range(self.pages if stated is not None else markers.readings(self.pages), stated)
        self._diagnoses: dict[int, tuple[str, float | None, tuple[str, ...]]] = {}
        self._damage: set[str] = set()
        self.soft = False
        self._notices = [notice] if (notice := reading_notice(array)) else []
        if across_frames and len(self.pages) == 1:
            self._notices.append("--across-frames needs a stack, so this single frame was judged by itself")

    def plan(self, number: int) -> PageRepair:
        given = None if self._given is None else self._given[number]
        page, gaps = self._page(number)
        if self._across_frames:
            near = range(max(number - FRAME_CONTEXT, 0), min(number + FRAME_CONTEXT + 1, len(self.pages)))
            page = replace(page, neighbours=tuple(self._page(other)[0] for other in near if other != number))
        plan = PageRepair.plan(page, gaps, given, self._settings)
        notices = (*plan.diagnosis.notices, *filter(None, [self._markers.notice(gaps)]))
        self._diagnoses[number] = plan.diagnosis.name, plan.diagnosis.density, notices
        self.soft |= plan.diagnosis.soft
        return plan

    def _page(self, number: int) -> tuple[Page, Gaps]:
        gaps = self._markers.gaps(self.pages, number)
        return Page(self.pages[number], self._levels, unread=gaps.unread), gaps

    def tiles(
        self, work: Callable[[PageRepair, Tile], RepairedTile], progress: Progress | None
    ) -> Iterator[tuple[tuple[int, slice, slice], RepairedTile]]:
        """Work through every tile, and give each one's place among the pages and its result."""
        _keep_freed_memory()
        tiles = cut(*self.pages.shape[1:3])
        total = len(self.pages) * len(tiles)

        def jobs() -> Iterator[tuple[int, PageRepair | None, Tile]]:
            for number in range(len(self.pages)):
                shared = self.plan(number) if len(tiles) > 1 else None  # a small page is diagnosed by its thread
                yield from ((number, shared, tile) for tile in tiles)

        def do(job: tuple[int, PageRepair | None, Tile]) -> tuple[tuple[int, slice, slice], RepairedTile]:
            number, plan, tile = job
            return (number, *tile.core), work(plan or self.plan(number), tile)

        workers = min(self._settings.workers or usable_cores(), total)
        with closing(in_order(do, jobs(), workers)) as results:
            for done, (place, tile) in enumerate(results, 1):
                colour_pages(self.mask)[place] = tile.mask
                self._damage |= tile.damage
                yield place, tile
                if progress:
                    progress(done, total)

    def detection(self) -> Detection:
        names, densities, notices = [], [], list(self._notices)
        for number, mask in enumerate(colour_pages(self.mask)):
            name, density, told = self._diagnoses[number]
            notices += [notice for notice in told if notice not in notices]
            if density or mask.any():
                names.append(name)
            densities.append(density or np.count_nonzero(mask) / mask.size)
        if max(densities) > _HARDLY_ANY_KNOWN:
            notices.append("almost no sample is free of noise, so there is too little to restore the picture from")
        detector = "+".join(sorted(set(names))) or self._diagnoses[0][0]
        damage = "+".join(sorted(self._damage)) or None
        return Detection(self.mask, float(np.mean(densities)), detector, notices, damage)


@cache
def _keep_freed_memory() -> None:
    """glibc returns each freed plane to the system, and pays for it in page faults, until it has freed a larger one.

    The second array then comes from the heap, for which numpy asks the system for huge pages.
    """
    for _ in range(2):
        np.empty(30 << 20, np.uint8)
