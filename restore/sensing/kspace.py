"""Fill the undersampled Cartesian k-space of MRI slices, with one coil or many. For research, not for diagnosis."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from restore.compiled import F32
from restore.cores import in_order, usable_cores
from restore.errors import RestoreError
from restore.image.fill.filters import blur
from restore.options import checked
from restore.sensing import coils
from restore.sensing.loop import METHOD, Loop, Problem, Schedule
from restore.sensing.scan import Index, Scan, study_scan
from restore.sparse import linear
from restore.sparse.inputs import as_numbers, as_sampled
from restore.sparse.result import Recovery

# These gave the best PSNR for their time on scans made up from the training photographs.
_SCHEDULE, _STEPS = Schedule(20, 14, (0.2, 0.05, 0.025), (1, 1), 0.5, 4), (1, 3)
_SINGLE_SCHEDULE, _SINGLE_STEPS = _SCHEDULE._replace(quick=14), (1, 1)  # one coil's fit is exact in a step
_HELD_POINTS, _HELD_LINES = 10, 7  # one in so many

_NEIGHBOURS, _RANK = 16, 3
_SPIKE = 30.0  # times the power of the third strongest neighbour: noise does that once in 10⁹ samples
_CANDIDATE, _CENTRE_REACH = 5.0, 4


def recover_kspace(
    kspace: ArrayLike,
    *,
    sampled: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    robust: bool = False,
    workers: int | None = None,
    coil_axis: int | str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Recovery:
    """Recover MRI slices from undersampled Cartesian k-space. This is for research, and not for diagnosis.

    Args:
        kspace: Complex samples at any scale, such as (rows, columns), (coils, rows, columns) or (slices, coils,
            rows, columns). Other orders are recognised. Zeros and NaN were not measured.
        sampled: What was measured, if not all the rest: a mask of the plane or of its lines, or a list of rows.
        maps: The coils' sensitivities, in the layout of `kspace` or of one slice. By default they come from the
            fully sampled centre.
        robust: Leave out spikes in k-space, and fill them too.
        workers: Threads for several slices; by default the usable cores. The result does not depend on it.
        coil_axis: The axis of the coils, or "none". By default it is found, and a notice says which it is.
        progress: Called with (slices done, slices in all).

    Returns:
        `x`, the magnitude picture of each slice; `kspace`, filled in, with the measured samples as they were;
        `notices`; and with `robust` the mask `outliers`.

    Example:
        >>> picture = np.pad(np.ones((20, 12)), [(14, 14), (18, 18)])
        >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(picture), norm="ortho"))
        >>> kspace[np.random.default_rng(2).random(48) < 0.3] = 0
        >>> bool(abs(recover_kspace(kspace).x - picture).max() < 0.1)
        True
    """
    samples = as_numbers(kspace, "kspace")
    scan, notices = study_scan(samples, coil_axis)
    maps = None if maps is None else as_numbers(maps, "maps")
    filled, outliers = np.empty_like(samples), np.zeros(samples.shape, bool) if robust else None
    pictures = np.empty(scan.picture_shape, samples.real.dtype)
    planes, passes = pictures.reshape(-1, *pictures.shape[-2:]), 0
    with closing(recover_slices(scan, sampled, maps, robust, checked("workers", workers or usable_cores()))) as parts:
        for number, (index, part) in enumerate(parts):
            planes[number], filled[index], passes = part.x, part.kspace, max(passes, part.iterations)
            notices += part.notices
            if outliers is not None:
                outliers[index] = part.outliers
            if progress:
                progress(number + 1, len(planes))
    notes = tuple(dict.fromkeys(notices))
    return Recovery(pictures, iterations=passes, method=METHOD, notices=notes, outliers=outliers, kspace=filled)


def recover_slices(
    scan: Scan, sampled: ArrayLike | None, maps: Any, robust: bool, workers: int
) -> Generator[tuple[Index, Recovery], None, None]:
    """Each slice's index and result, in order. Only a few are in memory at once."""
    shape = scan.picture_shape
    allowed = np.ones(shape[-2:], bool) if sampled is None else as_sampled(sampled, shape[-2:])

    def do(index: Index) -> tuple[Index, Recovery]:
        kspace = scan.coils_first(np.array(scan.samples[index]))
        part = _recover_slice(scan, kspace, allowed, None if maps is None else _maps_of(scan, maps, index), robust)
        return index, replace(part, kspace=scan.as_stored(part.kspace), outliers=scan.as_stored(part.outliers))

    return in_order(do, scan.indices(), min(workers, int(np.prod(shape[:-2]))))


def _maps_of(scan: Scan, maps: Any, index: Index) -> np.ndarray:
    whole = tuple(scan.samples.shape)
    one = tuple(length for length, step in zip(whole, index, strict=True) if isinstance(step, slice))
    sizes, wanted = ([n for n in shape if n > 1] for shape in (maps.shape, one))
    if tuple(maps.shape) != whole and sizes not in (wanted, [2, *wanted]):  # `bart ecalib` adds a second, weaker set
        raise RestoreError(f"the maps have the shape {tuple(maps.shape)}, but k-space has {whole}.")
    values = np.asarray(maps[index] if tuple(maps.shape) == whole else maps[...]).reshape(-1, *one)[0]
    values = np.nan_to_num(scan.coils_first(values), posinf=0, neginf=0)
    if not values.any():
        raise RestoreError("the maps are zero throughout a slice.")
    return (values / abs(values).max()).astype(np.complex64)


def _recover_slice(scan: Scan, kspace: np.ndarray, allowed: np.ndarray, maps: Any, robust: bool) -> Recovery:
    known = allowed & ~np.isnan(kspace)
    kspace = np.where(known, kspace, 0)
    known &= kspace.any(0)
    unit, notices = abs(kspace).max(), []
    centred, sampled = scan.centred((kspace / (unit or 1)).astype(np.complex64)), scan.centred(known.all(0))
    spikes = find_spikes(centred, sampled)
    if spikes.any() and not robust:
        notices.append("k-space has spikes, which draw stripes over the picture. --robust leaves them out.")
        spikes[:] = False
    outliers, passes = scan.centred(spikes, -1), 0
    known &= ~outliers
    if unit and not known.all():
        estimate, passes = _estimate(centred, sampled, spikes, maps)
        kspace = np.where(known, kspace, (scan.centred(estimate, -1) * unit).astype(kspace.dtype))
    return Recovery(scan.magnitude(kspace), iterations=passes, notices=tuple(notices), outliers=outliers, kspace=kspace)


def _estimate(kspace: np.ndarray, sampled: np.ndarray, spikes: np.ndarray, maps: Any) -> tuple[np.ndarray, int]:
    """All of centred k-space as the recovered picture predicts it, and the number of passes."""
    centre, sampled = coils.sampled_centre(sampled), sampled & ~spikes.any(0)
    mixes = coils.virtual_coils(kspace[:, sampled])
    kspace = np.tensordot(mixes, kspace * sampled, 1)
    if maps is not None:
        maps = np.tensordot(mixes, maps, 1)
        maps /= coils.root_sum_of_squares(maps) + F32(1e-20)
    elif len(kspace) == 1:
        maps = np.ones_like(kspace)
    elif min(sides := sampled[centre].shape) < coils.SMALLEST_CENTRE:
        raise RestoreError(
            f"the fully sampled centre is {sides[0]} × {sides[1]}, too small to find the coils' sensitivities, "
            f"which take {coils.SMALLEST_CENTRE} × {coils.SMALLEST_CENTRE}. Give them with --maps."
        )
    else:
        maps = coils.coil_maps(kspace, centre)
    measure, held = _sampling(kspace.shape, sampled, centre)
    A, y = measure @ linear.coils(maps), measure.forward(coils.to_pictures(kspace))
    start = A.adjoint(y)
    schedule, steps = (_SCHEDULE, _STEPS) if len(kspace) > 1 else (_SINGLE_SCHEDULE, _SINGLE_STEPS)
    loop = Loop(Problem(A, y, np.ones(held.shape, F32), steps), start, float(abs(start).max()) or 1.0, schedule)
    picture = loop.finish(loop.choose_noise(held))
    return np.tensordot(mixes.conj().T, coils.to_kspace(maps * picture), 1), loop.passes


def _sampling(
    shape: tuple[int, ...], sampled: np.ndarray, centre: tuple[slice, slice]
) -> tuple[linear.Linear, np.ndarray]:
    """The operator from the coils' pictures to their samples, and which points or lines to hold out."""
    outer = sampled.copy()
    outer[centre] = False
    held = np.zeros_like(sampled)
    held.flat[np.flatnonzero(outer)[_HELD_POINTS // 2 :: _HELD_POINTS]] = True
    sampled, inner = np.fft.ifftshift(sampled), np.fft.ifftshift(sampled & ~outer)
    held = np.fft.ifftshift(held)
    for axis in (0, 1):
        lines = np.asarray(sampled.any(1 - axis))
        if sampled.mean() > 0.5 * lines.mean() and not lines.all():
            chosen = np.zeros_like(lines)
            chosen[np.flatnonzero(lines & ~inner.any(1 - axis))[_HELD_LINES // 2 :: _HELD_LINES]] = True
            held = sampled & np.expand_dims(chosen, 1 - axis)
            if sampled.compress(lines, axis).all():  # whole lines need no transform along themselves
                index = (slice(None),) * (1 + axis) + (np.flatnonzero(lines),)
                held = np.expand_dims(chosen[lines], 1 - axis)
                return linear.selection(shape, index) @ linear.fourier(shape, [1 + axis]), held
    return linear.selection(shape, (slice(None), *np.nonzero(sampled))) @ linear.fourier(shape, [1, 2]), held[sampled]


def find_spikes(kspace: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """The samples of centred k-space that are far stronger than their nearest measured neighbours in their coil."""
    power, spikes = abs(kspace) ** 2, np.zeros(kspace.shape, bool)
    candidates = sampled & (power * blur(sampled, 3.0) > _CANDIDATE * blur(power, 3.0))
    middle = [slice(max(n // 2 - _CENTRE_REACH, 0), n // 2 + _CENTRE_REACH + 1) for n in sampled.shape]
    candidates[:, *middle] = False
    places, (coil, row, column) = np.argwhere(sampled), np.nonzero(candidates)
    if len(places) > _NEIGHBOURS and len(coil):
        from scipy.spatial import KDTree

        nearest = places[KDTree(places).query(np.column_stack([row, column]), range(2, _NEIGHBOURS + 2))[1]]
        around = np.sort(power[coil[:, None], nearest[..., 0], nearest[..., 1]])[:, -_RANK]
        spikes[coil, row, column] = power[coil, row, column] > _SPIKE * around
    return spikes
