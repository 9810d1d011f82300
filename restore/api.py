"""The public calls that take either a picture or a signal. An array with one axis is a signal."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from restore.data import PICTURES, SIGNALS
from restore.errors import RestoreError, choose
from restore.image.levels import StatedRange
from restore.image.pages import checked_image, mask_pages
from restore.options import NOISE_CHANNELS, NOISE_KINDS, Options, parse_density
from restore.origin import Origin
from restore.pipeline import Progress, blank_value, blanked, doubt_notices, repair_picture
from restore.results import Result

Words = str | Sequence[str] | None
Values = float | Sequence[float] | None
NoData = float | np.ndarray | Sequence[float | np.ndarray] | None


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
    damage: Words = None,
) -> Result:
    """Find the damage of a picture or a signal. The options are those of `denoise`.

    Examples
    --------
    >>> image = np.full((9, 9), 90, np.uint8)
    >>> image[4, 6] = 255
    >>> np.argwhere(detect(image).mask).tolist()
    [[4, 6]]
    """
    return _run(estimate=False, **locals())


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
    damage: Words = None,
    blank: bool = False,
    blur: ArrayLike | str | None = None,
) -> Result:
    """Repair the damage that is certain, or that `damage` names. Other samples come back bit for bit.

    NaN and infinity are holes, which are filled. What is left in doubt is named in the result's `suspected`.

    Parameters
    ----------
    image : array
        (H, W), (H, W, C) with up to four channels, (pages, H, W) or (pages, H, W, C), of any real type.
        In (H, W, 2) and (H, W, 4) the last channel is alpha and passes through; give CMYK as ``image[None]``.
        An array with one axis is a signal.
    damage : str or list of str, optional
        The kinds that are present, such as "tracks,spikes". Their searches run, and no others.
    blank : bool
        Mark the damage as missing, with the first `nodata` value or with NaN, and estimate nothing.
    blur : array or str, optional
        A known blur to undo as well: its kernel, or "gaussian:SIGMA", "disk:RADIUS" or "motion:LENGTH,DEGREES".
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
        Called with (pieces done, pieces in all). An exception from it cancels the work.
    nodata : number, boolean array, or a list of them, optional
        Values that mean "no reading", or a mask of such samples. They are never changed, nor used as neighbours.
    fill : number or list of numbers, optional
        Values that mark holes, to be filled as NaN is.
    max_hole : int, optional
        Holes wider than so many pixels, or longer than so many samples, are left as they are.
    across_frames : bool
        Judge each page of a stack against the two before and the two after it as well.
    grain : bool
        Also smooth grain, whose strength is estimated. Any sample may change.

    Examples
    --------
    >>> clean = np.full((40, 40), 90, np.uint8)
    >>> np.array_equal(denoise(add_noise(clean, 0.5, seed=0)).image, clean)
    True
    """
    return _run(estimate=True, **locals())


def add_noise(
    image: ArrayLike,
    density: float | str,
    *,
    kind: str = "salt-pepper",
    seed: int | Sequence[int] | None = None,
    channels: str = "independent",
    value_range: StatedRange = None,
) -> np.ndarray:
    """Return a copy of the image in which each sample was replaced by an impulse with the chance `density`.

    Parameters
    ----------
    image : array
        Shaped as for `denoise`. Alpha is left alone. A signal gets clicks, which are offsets on short runs.
    density : float or str
        From 0 to 1, or a percentage such as ``"60%"``.
    kind : {"salt-pepper", "salt", "pepper", "random"}
        The ends of the range in equal shares, one end only, or any value in the range.
    seed : int, optional
        Makes the noise repeatable.
    channels : {"independent", "together"}
        Whether an impulse hits one channel or the whole pixel.
    value_range : (low, high), optional
        The values of pepper and salt. By default they are inferred from the type and the data.

    Examples
    --------
    >>> noisy = add_noise(np.full((100, 100), 90, np.uint8), 0.3, seed=0)
    >>> np.unique(noisy).tolist()
    [0, 90, 255]
    """
    share, kind = parse_density(density), choose(kind, NOISE_KINDS, "kind of noise")
    channels = choose(channels, NOISE_CHANNELS, "channel mode")
    if _is_signal(image):
        from restore.series.noise import add_clicks

        return add_clicks(_checked_signal(image)[:, None], share, kind=kind, seed=seed)[:, 0]
    from restore.image.noise import add_noise as add_impulses

    return add_impulses(image, share, kind=kind, seed=seed, channels=channels, value_range=value_range)


def _run(
    image: Any,
    *,
    estimate: bool,
    quantization: list[np.ndarray] | None,
    progress: Progress | None,
    nodata: NoData,
    mask: Any = None,
    **given: Any,
) -> Result:
    values, absent = _values_and_masks(nodata)
    options = Options(nodata=values, **given)
    data = SIGNALS if _is_signal(image) else PICTURES
    samples = _checked_signal(image) if data == SIGNALS else checked_image(image)
    value = blank_value(samples.dtype, options.nodata) if options.blank else None
    fitted = _signal_mask if data == SIGNALS else mask_pages
    absent = [fitted(marks, samples) for marks in absent]
    origin = Origin(absent=reduce(np.logical_or, absent) if absent else None, quantization=quantization)
    repair = _repair_signal if data == SIGNALS else repair_picture
    result = repair(samples, options, mask=mask, origin=origin, estimate=estimate and value is None, progress=progress)
    if value is not None:
        result = blanked(samples, result, value)
    return replace(result, notices=options.unused_for(data) + result.notices + doubt_notices(result), causes={})


def _repair_signal(signal: np.ndarray, options: Options, *, mask: Any, **how: Any) -> Result:
    from restore.series.repair import repair_signals

    result = repair_signals(signal[:, None], options, mask=None if mask is None else _signal_mask(mask, signal), **how)
    return replace(result, mask=result.mask[:, 0], image=None if result.image is None else result.image[:, 0])


def _is_signal(array: Any) -> bool:
    return bool(array) and np.isscalar(array[0]) if isinstance(array, list | tuple) else getattr(array, "ndim", 0) == 1


def _checked_signal(values: Any) -> np.ndarray:
    from restore.sparse.inputs import as_numbers

    if not len(signal := as_numbers(values, "the signal")):
        raise RestoreError("the signal is empty.")
    return signal


def _signal_mask(mask: Any, signal: np.ndarray) -> np.ndarray:
    if np.shape(mask) != signal.shape:
        raise RestoreError(f"the mask has the shape {np.shape(mask)}, but the signal has {len(signal)} samples.")
    return np.asarray(mask)[:, None] != 0


def _values_and_masks(nodata: Any) -> tuple[Any, list[np.ndarray]]:
    def is_mask(item: object) -> bool:
        return isinstance(item, np.ndarray) and item.dtype == bool

    if not isinstance(nodata, list | tuple | set):
        return ((), [nodata]) if is_mask(nodata) else (nodata, [])
    return [item for item in nodata if not is_mask(item)], list(filter(is_mask, nodata))
