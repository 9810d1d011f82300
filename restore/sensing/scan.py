"""Find which axes of an array of k-space are the plane, the coils and the slices, and where its centre is."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from restore.errors import RestoreError
from restore.sensing.coils import root_sum_of_squares, to_pictures
from restore.solvers.quadratic import inner

Index = tuple[Any, ...]

_SMALLEST_SIDE = 8
_PEAKED = 8.0  # the largest power along an axis over the mean: more for frequencies, less for coils or slices
_MOST_COILS = 128
_FLAT = 3.0  # less is a picture's
_CENTRAL, _OUTLYING = 0.25, -0.1  # see `_is_split`; an object that fills the view is near 0


@dataclass(frozen=True)
class Scan:
    """`samples` need only be indexable, so they may stay on disk. All axes but the plane and the coils count slices."""

    samples: Any
    plane: tuple[int, int]
    coil_axis: int | None
    shift: tuple[int, int] = (0, 0)  # rolls the strongest frequency to the centre
    is_split: bool = False  # the centred transform would put the object in the corners

    @property
    def slice_axes(self) -> list[int]:
        return [axis for axis in range(len(self.samples.shape)) if axis not in (*self.plane, self.coil_axis)]

    @property
    def coils(self) -> int:
        return 1 if self.coil_axis is None else self.samples.shape[self.coil_axis]

    @property
    def picture_shape(self) -> tuple[int, ...]:
        shape = self.samples.shape
        return (*(shape[axis] for axis in self.slice_axes if shape[axis] > 1), *(shape[axis] for axis in self.plane))

    def indices(self) -> Iterator[Index]:
        """Of each slice, in an array of this layout."""
        shape, axes = self.samples.shape, self.slice_axes
        for place in np.ndindex(*(shape[axis] for axis in axes)):
            yield tuple(place[axes.index(axis)] if axis in axes else slice(None) for axis in range(len(shape)))

    def coils_first(self, part: np.ndarray) -> np.ndarray:
        """A slice as (coils, rows, columns); a view."""
        return part[None] if self.coil_axis is None else np.moveaxis(part, self._coil_place, 0)

    def as_stored(self, coils: np.ndarray) -> np.ndarray:
        return coils[0] if self.coil_axis is None else np.moveaxis(coils, 0, self._coil_place)

    def centred(self, kspace: np.ndarray, way: int = 1) -> np.ndarray:
        """With its centre in the middle, and its picture's too. A `way` of −1 undoes that."""
        if way > 0:
            kspace = np.roll(kspace, self.shift, (-2, -1))
        if self.is_split and kspace.dtype != bool:
            down, across = (np.exp(-2j * np.pi * way * (n // 2) * np.arange(n) / n) for n in kspace.shape[-2:])
            kspace = kspace * np.outer(down, across).astype(np.complex64)
        return kspace if way > 0 else np.roll(kspace, [-n for n in self.shift], (-2, -1))

    def magnitude(self, kspace: np.ndarray) -> np.ndarray:
        """The picture of (coils, rows, columns)."""
        return root_sum_of_squares(to_pictures(self.centred(kspace)))

    @property
    def _coil_place(self) -> int:
        return sum(axis < (self.coil_axis or 0) for axis in self.plane)


def study_scan(samples: Any, coil_axis: int | str | None = None) -> tuple[Scan, list[str]]:
    """The layout, and notices of what was assumed. `coil_axis` is a number, "none", or None to find it."""
    shape = tuple(samples.shape)
    if samples.dtype.kind != "c":
        raise RestoreError(f"it holds real values ({samples.dtype}), but k-space is complex. Is it a picture?")
    if sum(length >= _SMALLEST_SIDE for length in shape) < 2 or 0 in shape:
        raise RestoreError(f"k-space needs two axes of {_SMALLEST_SIDE} samples or more, but its shape is {shape}.")
    if coil_axis not in (None, "none", *range(-len(shape), len(shape))):
        raise RestoreError(f"the coil axis must be one of its {len(shape)} axes, from 0, or none; not {coil_axis!r}.")
    given = coil_axis % len(shape) if coil_axis is not None and not isinstance(coil_axis, str) else None
    powers, notices = _power_along_axes(samples), []
    peaks = [power.max() / power.mean() if len(power) >= _SMALLEST_SIDE else 0 for power in powers]
    ranked = sorted((axis for axis in range(len(shape)) if axis != given), key=lambda axis: -peaks[axis])
    if len(ranked) < 2 or not peaks[ranked[1]]:
        raise RestoreError(f"with the coils along axis {given}, its shape {shape} leaves no plane of k-space.")
    if len(ranked) > 2 and peaks[ranked[2]] > max(_PEAKED, peaks[ranked[1]] / 4):
        raise RestoreError("it is k-space along three axes. Transform it along the fully sampled one, to make slices.")
    plane = min(ranked[:2]), max(ranked[:2])
    if coil_axis is None and (given := _likely_coils(shape, plane)) is not None:
        notices.append(f"axis {given} was taken for {shape[given]} coils. If it is not, give --coil-axis.")
    if peaks[ranked[0]] < _FLAT:
        return Scan(samples, plane, given), [*notices, "it has no peak, as k-space would. Is it a complex picture?"]
    rows, columns = (_to_centre(powers[axis]) for axis in plane)
    scan = Scan(samples, plane, given, (rows, columns))
    is_unshifted = all(abs(step) > 3 * shape[axis] // 8 for step, axis in zip(scan.shift, plane, strict=True))
    if any(scan.shift):
        place = "in the corners, as an FFT leaves it" if is_unshifted else "off the middle"
        notices.append(f"the centre of k-space was found {place}.")
    if _is_split(scan, powers, is_unshifted):
        scan = replace(scan, is_split=True)
        notices += ["the picture was moved by half its size, as the object lay in its corners."] * (not is_unshifted)
    return scan, notices


def _power_along_axes(samples: Any) -> list[np.ndarray]:
    """Read in one pass, a part at a time."""
    shape = samples.shape
    powers, outer = [np.zeros(length) for length in shape], 0
    while np.prod(shape[outer:]) > 1 << 20 and outer < len(shape) - 2:
        outer += 1
    for place in np.ndindex(*shape[:outer]):
        sizes = abs(np.asarray(samples[place], complex))
        if np.isinf(sizes).any():
            raise RestoreError("it holds infinity. A sample that was not measured must be 0 or NaN.")
        part = np.nan_to_num(sizes, copy=False) ** 2
        for axis, position in enumerate(place):
            powers[axis][position] += part.sum()
        for axis in range(part.ndim):
            powers[outer + axis] += part.sum(tuple(set(range(part.ndim)) - {axis}))
    if not powers[0].any():
        raise RestoreError("it holds no measured sample: all are 0 or NaN.")
    return powers


def _likely_coils(shape: tuple[int, ...], plane: tuple[int, int]) -> int | None:
    """(slices, coils, rows, columns) as in Python, or else the last axis outside the plane, as in MATLAB and BART."""
    if plane == (len(shape) - 2, len(shape) - 1):
        axis = len(shape) - 3
    else:
        axis = max((axis for axis in range(len(shape)) if axis not in plane and shape[axis] > 1), default=-1)
    return axis if axis >= 0 and 1 < shape[axis] <= _MOST_COILS else None


def _to_centre(power: np.ndarray) -> int:
    """Nothing if the peak is near the middle. Sizes are summed around it, so that no spike is taken for it."""
    reach, sizes = len(power) // 16 + 1, np.sqrt(power)
    near = sum(np.roll(sizes, step) * (reach + 1 - abs(step)) for step in range(-reach, reach + 1))
    peak = int(np.argmax(near))
    if min(peak, len(power) - peak) <= reach:
        return len(power) // 2
    return 0 if abs(len(power) // 2 - peak) <= reach else len(power) // 2 - peak


def _is_split(scan: Scan, powers: list[np.ndarray], by_default: bool) -> bool:
    """Tools differ in whether they shift the picture as well as k-space. A plain FFT shifts neither."""
    strongest = [int(power.argmax()) if axis in scan.slice_axes else slice(None) for axis, power in enumerate(powers)]
    kspace = np.nan_to_num(scan.coils_first(np.asarray(scan.samples[tuple(strongest)])))
    kspace = scan.centred(kspace.astype(complex))
    # Neighbours correlate as the cosine of the object's place: by 1 if it is in the middle, by −1 at the border.
    down, across = (inner(kspace, np.roll(kspace, 1, axis)) / inner(kspace, kspace) for axis in (1, 2))
    return down + across < _CENTRAL if by_default else max(down, across) < _OUTLYING
