"""Recover a sharp picture from the samples of a blurred one that no impulse has hit.

This is the papers' two-phase method with a blur added. What lies beyond the edges is unknown too, so nothing wraps.
"""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from restore.compiled import F32
from restore.cores import in_order, usable_cores
from restore.errors import RestoreError
from restore.image.fill.guess import first_guess
from restore.image.levels import WHITE, Range, find_range
from restore.image.pages import colour_pages, mask_pages, transparent
from restore.image.tiling import OVERLAP, Tile, cut
from restore.missing import differing, find_gaps
from restore.options import Options
from restore.origin import Origin
from restore.presets import PRESETS
from restore.results import Result
from restore.sensing.kernels import blur_kernel
from restore.sensing.loop import Loop, Problem, Schedule, Solver
from restore.solvers.descent import run_descent
from restore.solvers.descent_rules import DescentMethod
from restore.solvers.projection import run_projection
from restore.solvers.projection_rules import ProjectionMethod
from restore.solvers.quadratic import LeastSquares, Mapped, conjugate_gradients, inner
from restore.sparse.linear import convolution

Place = tuple[slice, slice]

# These gave the best PSNR for their time on the training photographs.
_SCHEDULE, _STEPS = Schedule(3, 13, (0.12, 0.04, 0.005), (0, 0.25), 0.25), (3, 3)
_SEARCH = Schedule(6, 1, (0.12, 0.02, 0.02), (1, 1), 0.6)
_TRUST = 0.37  # of the noise: passes without memory smooth far more than ADMM does, which found it
_FLOOR = 0.05  # under the preconditioner, which would else amplify what was never seen
_PAPER_STEPS = (20, 20)  # their minimisers have no preconditioner
_HELD_SHARE, _TRIAL_SIDE, _TRIAL_SAMPLES = 0.15, 80, 4000
_ARRAY = Origin()


def deblur_pages(
    array: np.ndarray,
    found: Result,
    options: Options,
    *,
    origin: Origin = _ARRAY,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """`found` is what the search for damage gave. No-data stays as it is, and so does alpha."""
    kernel, restored = blur_kernel(options.blur).astype(F32), array.copy()
    pages, sharp = colour_pages(array), colour_pages(restored)
    if any(side > length for side, length in zip(kernel.shape, pages.shape[1:3], strict=True)):
        raise RestoreError("the blur's kernel is larger than the picture.")
    masks = [mask_pages(mask, array) for mask in (origin.absent, transparent(array)) if mask is not None]
    gaps = find_gaps(pages, options, np.logical_or.reduce(masks) if masks else None)
    hit = colour_pages(found.mask)
    kept = np.broadcast_to(False, pages.shape) if gaps.unread is None else gaps.unread & ~hit
    readings = pages if gaps.unread is None else np.where(gaps.unread, pages.flat[gaps.unread.argmin()], pages)
    scale, paper = find_range(readings, options.value_range), PRESETS.get(options.method)
    solver = _paper_solver(paper.solver) if paper and paper.solver else None
    tiles = cut(*pages.shape[1:3], overlap=OVERLAP + max(kernel.shape))
    done, passes = 0, _SCHEDULE.quick + _SCHEDULE.trained
    for number, samples in enumerate(pages):
        page = _Page(samples, hit[number] | kept[number], scale, kernel, solver)
        noise = page.noise()

        def do(tile: Tile, page: _Page = page, noise: float = noise) -> tuple[Tile, np.ndarray]:
            return tile, page.sharpened(tile, noise)

        with closing(in_order(do, tiles, min(options.workers or usable_cores(), len(tiles)))) as results:
            for tile, values in results:
                np.copyto(sharp[number][tile.core], values, where=~kept[number][tile.core])
                if progress:
                    progress(done := done + 1, len(pages) * len(tiles))
    changed = int(np.count_nonzero(differing(array, restored)))
    return replace(found, image=restored, changed=changed, method=options.method, iterations=passes)


@dataclass(frozen=True)
class _Page:
    samples: np.ndarray  # (H, W, C)
    unknown: np.ndarray
    scale: Range
    kernel: np.ndarray
    solver: Solver | None

    def noise(self) -> float:
        """The grain, and whatever else the kernel does not explain, from held-out samples of a typical small part."""
        sound = max(1 - np.count_nonzero(self.unknown) / self.unknown.size, 0.05)
        side = max(_TRIAL_SIDE, round(math.sqrt(_TRIAL_SAMPLES / sound)))
        parts = [tile.core for tile in cut(*self.samples.shape[:2], side=side)]
        parts = sorted(parts[:: 1 + len(parts) // 64], key=self._detail)
        problem, start, _ = self._problem(parts[3 * len(parts) // 4], None)
        held = np.random.default_rng(0).random(start.shape) < _HELD_SHARE
        return _TRUST * Loop(problem, start, WHITE, _SEARCH).choose_noise(held)

    def sharpened(self, tile: Tile, noise: float) -> np.ndarray:
        if self.unknown[tile.outer].all():
            return self.samples[tile.core]
        problem, start, inside = self._problem(tile.outer, self.solver)
        loop = Loop(problem, start, WHITE, _SCHEDULE)
        loop.approach(noise)
        planes = loop.finish(noise)[:, *inside][:, *tile.inner]
        return self.scale.unscale(np.moveaxis(planes, 0, -1).clip(0, WHITE), self.samples.dtype)

    def _detail(self, part: Place) -> float:
        sound = self.samples[part][~self.unknown[part]]
        return float(self.scale.scale(sound).std()) if sound.size else 0.0

    def _problem(self, part: Place, solver: Solver | None) -> tuple[Problem, np.ndarray, Place]:
        """That of this part with a margin, a first picture, and where the part lies in it."""
        unknown = np.ascontiguousarray(np.moveaxis(self.unknown[part], -1, 0))
        seen = np.where(unknown, F32(0), self.scale.scale(np.moveaxis(self.samples[part], -1, 0)))
        sides, sizes = self.kernel.shape, seen.shape[1:]
        spare = [fft.next_fast_len(n + side - 1, True) - n for n, side in zip(sizes, sides, strict=True)]
        margins = [(0, 0), *((n // 2, n - n // 2) for n in spare)]
        start = np.pad(first_guess(seen, unknown) if unknown.any() else seen, margins, "symmetric")
        weights = np.pad(~unknown, margins).astype(F32)
        kernel = np.pad(self.kernel, [(0, n - side) for n, side in zip(start.shape[1:], sides, strict=True)])
        response = fft.rfft2(np.roll(kernel, [-(side // 2) for side in sides], (0, 1)))
        power = abs(response) ** 2 * F32(weights.mean())
        problem = Problem(convolution(start.shape, response), np.pad(seen, margins), weights, _STEPS)
        if solver is None:
            problem = replace(
                problem, precondition=lambda pull: convolution(start.shape, 1 / (power + pull + _FLOOR)).forward
            )
        else:
            problem = replace(problem, solver=solver, steps=_PAPER_STEPS)
        rows, columns = (slice(n // 2, n // 2 + size) for n, size in zip(spare, sizes, strict=True))
        return problem, start, (rows, columns)


def _paper_solver(method: DescentMethod | ProjectionMethod) -> Solver:
    def solve(problem: LeastSquares, first: Mapped, steps: int) -> Mapped:
        start = conjugate_gradients(problem, first, 0)
        downhill = problem.adjoint(problem.weights * (problem.y - start.ax)) - problem.pull * start.x
        unit = math.sqrt(inner(downhill, downhill)) or 1.0  # the projection methods' line searches depend on it
        target, zeros = downhill.ravel().astype(float) / unit, np.zeros(downhill.size)

        def gradient(d: np.ndarray) -> np.ndarray:
            seen = problem.weights * problem.forward(d.reshape(downhill.shape))
            return problem.adjoint(seen).ravel() + problem.pull * d - target

        def objective(d: np.ndarray) -> tuple[float, np.ndarray]:
            slope = gradient(d)
            return 0.5 * inner(d, slope - target), slope

        if isinstance(method, DescentMethod):
            result = run_descent(objective, zeros, method, stop=lambda _: None, max_iter=steps)
        else:
            result = run_projection(gradient, zeros, method, stop=lambda _: None, max_iter=steps, lean=True)
        move = result.x.reshape(downhill.shape).astype(F32)
        return start.plus(unit, Mapped(move, problem.forward(move)))

    return solve
