"""The steps that the functions on arrays and the commands share, around the repair of a picture or of signals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from restore.errors import RestoreError
from restore.missing import differing
from restore.options import Options
from restore.origin import Origin
from restore.results import Result, joined

Progress = Callable[[int, int], None]


def repair_picture(
    samples: np.ndarray,
    options: Options,
    *,
    mask: Any,
    origin: Origin,
    estimate: bool,
    progress: Progress | None,
    own: slice = slice(None),
) -> Result:
    """`repair_pages`, or under a blur its search followed by the recovery of the sharp picture."""
    from restore.image.pipeline import repair_pages

    if options.blur is None or not estimate:
        return repair_pages(samples, options, mask=mask, origin=origin, estimate=estimate, progress=progress, own=own)
    from restore.sensing.blur import deblur_pages

    found = repair_pages(samples, options, mask=mask, origin=origin, estimate=False, own=own)
    if origin.absent is not None and own != slice(None):
        origin = replace(origin, absent=origin.absent[own])
    return deblur_pages(samples[own], found, options, origin=origin, progress=progress)


def blank_value(dtype: np.dtype, nodata: Sequence[float | None]) -> float:
    """The first of the `nodata` values that is given, or else NaN."""
    value = next((value for value in nodata if value is not None), math.nan)
    if dtype.kind in "fc":
        return value
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    if not (low <= value <= high and value == int(value)):
        raise RestoreError(
            f"--blank needs a value that means no reading, and {dtype.name} samples cannot hold {value:.10g}. "
            f"Name one from {low} to {high} with --nodata."
        )
    return int(value)


def blanked(before: np.ndarray, found: Result, value: float) -> Result:
    """The result in which the damage is marked as missing."""
    image = before.copy()
    image[found.mask] = value
    return replace(found, image=image, changed=int(np.count_nonzero(differing(before, image))))


def doubt_notices(result: Result) -> list[str]:
    """What was left in doubt. The flag names what was found too, since it runs those searches and no others."""
    if result.suspected is None:
        return []
    kinds = str(joined([result.suspected, result.damage])).split("+")
    return [
        f"it may have {result.suspected.replace('+', ' or ')}, or that may be true detail, so it was left. "
        f"If it is damage, give --damage {','.join(kind for kind in kinds if kind != 'holes')}."
    ]
