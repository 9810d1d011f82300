"""The public calls that take either a picture or a signal. An array with one axis is a signal."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from restore.errors import RestoreError, choose
from restore.image import noise, pipeline
from restore.image.options import NOISE_CHANNELS, NOISE_KINDS, Settings, parse_density

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _also_for_signals(
    for_images: Callable[Arguments, Result], for_signals: Callable[..., Any]
) -> Callable[Arguments, Result]:
    """The function keeps the signature and the documentation of `for_images`."""
    signature = inspect.signature(for_images)

    @functools.wraps(for_images)
    def either(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        given = signature.bind(*args, **kwargs).arguments
        if not _is_signal(given["image"]):
            return for_images(*args, **kwargs)
        from restore.sparse.inputs import as_numbers

        signal = as_numbers(given.pop("image"), "the signal")
        if not len(signal):
            raise RestoreError("the signal is empty.")
        return for_signals(signal[:, None], **{name: value for name, value in given.items() if value is not None})

    either.__module__ = __name__  # where pickle looks for it
    return either


def _is_signal(array: Any) -> bool:
    return bool(array) and np.isscalar(array[0]) if isinstance(array, list | tuple) else getattr(array, "ndim", 0) == 1


def _denoise(signal: np.ndarray, *, mask: Any = None, **options: Any) -> pipeline.Restoration:
    from restore.series.repair import DETECTOR, repair_signals, signal_options

    checked = Settings(**{name: options[name] for name in ("sensitivity", "polarity") if name in options})
    if mask is not None and np.shape(mask) != (len(signal),):
        raise RestoreError(f"the mask has the shape {np.shape(mask)}, but the signal has {len(signal)} samples.")
    notices: list[str] = []
    options = signal_options(options | {"polarity": checked.polarity}, notices)
    repair = repair_signals(signal, mask=None if mask is None else np.asarray(mask)[:, None] != 0, **options)
    return pipeline.Restoration(
        mask=repair.mask[:, 0],
        density=float(repair.mask.mean()),
        detector=DETECTOR if mask is None else "mask",
        notices=notices + repair.notices,
        damage=repair.damage,
        image=repair.signals[:, 0],
        method="auto",
        repaired=int(np.count_nonzero(repair.mask)),
        changed=int(np.count_nonzero(repair.mask & (repair.signals != signal))),
        iterations=0,
        evaluations=0,
        converged=True,
        history=[],
        deringed=False,
    )


def _detect(signal: np.ndarray, **options: Any) -> pipeline.Detection:
    found = vars(_denoise(signal, **options))
    return pipeline.Detection(**{name: found[name] for name in inspect.signature(pipeline.Detection).parameters})


def _add_noise(
    signal: np.ndarray, density: float | str, kind: str = "salt-pepper", channels: str = "together", **options: Any
) -> np.ndarray:
    from restore.series.repair import add_clicks

    choose(channels, NOISE_CHANNELS, "channel mode")
    kind = choose(kind, NOISE_KINDS, "kind of noise")
    return add_clicks(signal, parse_density(density), kind=kind, seed=options.get("seed"))[:, 0]


denoise = _also_for_signals(pipeline.denoise, _denoise)
detect = _also_for_signals(pipeline.detect, _detect)
add_noise = _also_for_signals(noise.add_noise, _add_noise)
