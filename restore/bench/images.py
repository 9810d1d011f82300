"""Add salt and pepper to clean pictures, restore them with each method, and score the results."""

import contextlib
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skimage.data
from scipy.ndimage import median_filter
from skimage.restoration import inpaint_biharmonic

from restore.api import denoise
from restore.bench.tables import by_method, means, profiles
from restore.bench.trials import Experiment, Record, Summary, Trial, timed
from restore.errors import RestoreError
from restore.formats.images import read_picture
from restore.image.levels import Range, find_range, to_dtype
from restore.image.metrics import psnr, ssim
from restore.image.noise import add_noise
from restore.image.pages import colour_pages
from restore.presets import PRESETS

_BUNDLED = ("camera", "coins", "chelsea")  # these are in scikit-image's wheel; some of its others are downloads
_QUICK_SIDE = 256
_SCORES = ("psnr", "ssim", "iterations", "evaluations")
BIHARMONIC_LIMIT = 400_000  # unknowns in one plane; its direct solver needs gigabytes beyond this

_DENSITY_LIMITS = (0.15, 0.35, 0.5, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85)
_MEDIAN_WINDOWS = (3, 5, 7, 9, 11, 13, 15, 19, 25, 31)  # the best for PSNR on the bundled pictures


class Clean(NamedTuple):
    samples: np.ndarray  # (pages, H, W, C)
    levels: Range


class Source(NamedTuple):
    name: str
    load: Callable[[], Clean]


@dataclass(frozen=True)
class Setting:
    density: float
    seed: int
    method: str
    alpha: float | None = None  # for the papers' methods


def bundled_sources(*, full: bool) -> list[Source]:
    """Pictures that need no network: whole, or their middles."""
    return [Source(name, partial(_bundled, name, None if full else _QUICK_SIDE)) for name in _BUNDLED]


def file_source(path: str, error: str | None = None) -> Source:
    """A picture file; or, with `error`, a path that is already known to give none."""

    def load() -> Clean:
        if error is not None:
            raise RestoreError(error)
        picture = read_picture(Path(path))
        if picture.further:
            raise RestoreError(f"the pages of {path} differ in size or type. Split it, for example with tiffsplit.")
        return Clean(picture.samples, find_range(picture.samples, picture.declared_range))

    return Source(path, load)


def plan(
    sources: Sequence[Source], methods: Sequence[str], densities: Sequence[float], seeds: range, alpha: float | None
) -> Experiment:
    """Every method gets the same noisy pictures, and is told their density."""
    settings = [Setting(*choice, alpha) for choice in product(densities, seeds, methods)]
    trials = [trial for source in sources for trial in _trials(source, settings)]
    return Experiment(trials, ("density", "seed", "method", *_SCORES), _summarise)


def _bundled(name: str, side: int | None) -> Clean:
    samples = colour_pages(getattr(skimage.data, name)())
    if side is not None:
        top, left = ((length - side) // 2 for length in samples.shape[1:3])
        samples = samples[:, top : top + side, left : left + side]
    return Clean(samples, Range(0, 255))


@lru_cache(maxsize=1)
def _loaded(source: Source) -> Clean:
    return source.load()


def _trials(source: Source, settings: Sequence[Setting]) -> Iterator[Trial]:
    try:
        _loaded(source)
    except Exception:  # fail once for the picture, and not for each setting
        yield Trial({"input": source.name}, partial(_measure, source, settings[0]))
        return
    for setting in settings:
        labels = {"input": source.name, "density": setting.density, "seed": setting.seed, "method": setting.method}
        yield Trial(labels, partial(_measure, source, setting))


def _measure(source: Source, setting: Setting) -> Record:
    clean, levels = _loaded(source)
    if setting.method == "biharmonic" and setting.density * clean[0, :, :, 0].size > BIHARMONIC_LIMIT:
        return {"status": "skipped", "error": "the picture is too large for biharmonic inpainting"}
    _warm_up(setting)
    noisy = add_noise(clean, setting.density, seed=setting.seed, value_range=levels)
    (restored, counts), seconds = timed(partial(_restore, noisy, levels, setting))
    scores = {"psnr": psnr(restored, clean, levels.peak), "ssim": ssim(restored, clean, levels.peak)}
    return {"status": "measured", "seconds": seconds} | scores | counts


@cache
def _warm_up(setting: Setting) -> None:
    """Keep the loading and compiling of kernels out of the times."""
    clean, levels = _bundled(_BUNDLED[0], 48)
    with contextlib.suppress(RestoreError):
        _restore(add_noise(clean, setting.density, seed=0, value_range=levels), levels, setting)


def _restore(noisy: np.ndarray, levels: Range, setting: Setting) -> tuple[np.ndarray, Record]:
    if setting.method == "median":
        return median(noisy, setting.density), {}
    if setting.method == "biharmonic":
        return biharmonic(noisy, levels), {}
    alpha = setting.alpha if _minimises_functional(setting.method) else None
    result = denoise(noisy, method=setting.method, noise=setting.density, alpha=alpha, value_range=levels, workers=1)
    return result.image, {"iterations": result.iterations, "evaluations": result.evaluations}


def _minimises_functional(method: str) -> bool:
    return method in PRESETS and PRESETS[method].solver is not None


def _summarise(records: Sequence[Record]) -> Summary:
    tried = [record for record in records if record["method"] is not None]
    pictures = by_method(tried, ("input",), "psnr", "{:.2f}".format)
    methods = dict.fromkeys((record["method"] for record in tried), "failed") or {"status": "failed"}
    pictures += [{"input": record["input"]} | methods for record in records if record["method"] is None]
    tables = {
        "Mean PSNR in dB by picture": pictures,
        "Means by density and method": means(tried, ("density", "method"), (*_SCORES, "seconds")),
    }
    solvers = [record for record in tried if _minimises_functional(record["method"])]
    compared = len({record["method"] for record in solvers}) > 1
    return Summary(tables, profiles(solvers, ("input", "density", "seed"), "The papers' methods") if compared else {})


def median(noisy: np.ndarray, density: float) -> np.ndarray:
    """SciPy's median filter, with a window that suits the density."""
    width = _MEDIAN_WINDOWS[bisect_left(_DENSITY_LIMITS, density)]
    samples = noisy.astype(np.float32) if noisy.dtype == np.float16 else noisy
    return median_filter(samples, size=(1, width, width, 1)).astype(noisy.dtype, copy=False)


def biharmonic(noisy: np.ndarray, levels: Range) -> np.ndarray:
    """scikit-image's biharmonic inpainting of every sample at an end of the range."""
    restored = noisy.copy()
    for page, channel in np.ndindex(noisy.shape[0], noisy.shape[3]):
        plane = noisy[page, :, :, channel].astype(np.float64)
        unknown = ~((plane > levels.low) & (plane < levels.high))
        if unknown.any() and not unknown.all():
            restored[page, :, :, channel] = to_dtype(inpaint_biharmonic(np.nan_to_num(plane), unknown), noisy.dtype)
    return restored
