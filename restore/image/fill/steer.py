"""Edge-steered interpolation.

Minimise ‖Lu‖² + μ·uᵀLu over the masked samples by preconditioned CG, then take the edge-following operator L afresh
from the result. In colour, each axis of the picture's colour basis is weighted by its smoothness.
"""

import math
from typing import NamedTuple

import numpy as np

from restore.compiled import F32, inlined, kernel
from restore.image.fill.colour import ColourBasis, colour_basis, mix
from restore.image.fill.filters import aligned_zeros, blur

TOLERANCE = 0.07
MAX_STEPS = 200
_TENSION = F32(0.04)  # μ
_STEPS_PER_ROUND = 12

_EDGE_CONTRAST = 3.0  # grey levels per pixel at which a slope begins to count as an edge
_ALONG_SENSITIVITY = 0.4


class Steered(NamedTuple):
    planes: np.ndarray
    changes: list[float]
    """How far each CG step moved the masked samples, as a root mean square in grey levels."""
    converged: bool


class _Problem(NamedTuple):
    """Planes are flattened, margin included, with their rows `stride` apart."""

    unknown: np.ndarray
    weights: np.ndarray
    stride: int
    coupling: np.ndarray
    brightness: np.ndarray


def steer(
    start: np.ndarray,
    mask: np.ndarray,
    *,
    rounds: int = 4,
    tol: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    basis: ColourBasis | None = None,
) -> Steered:
    """Improve the guess that `start` holds on the mask, until a CG step moves it by less than `tol` grey levels."""
    unknowns = np.count_nonzero(mask)
    if not unknowns:
        return Steered(start.copy(), [], True)
    axes, smoothness = basis or colour_basis(start, mask)
    coupling = (axes.T * smoothness) @ axes
    reach = round(0.5 + 0.85 / math.sqrt(max(1 - unknowns / mask.size, 0.04)), 1)
    padded, unknown = with_margin(start), with_margin(mask).reshape(len(mask), -1)
    flat, work = padded.reshape(unknown.shape), aligned_zeros(5, *unknown.shape)
    changes: list[float] = []
    for remaining in reversed(range(rounds)):
        weights = edge_weights(without_margin(padded), reach).reshape(4, -1)
        budget = max_steps - len(changes)
        moves = np.empty(min(budget, _STEPS_PER_ROUND) if remaining else budget)
        problem = _Problem(unknown, weights, padded.shape[2], coupling, axes[0])
        taken, converged = _solve(flat, problem, tol**2 * unknowns, work, moves)
        changes += np.sqrt(moves[:taken] / unknowns).tolist()
    return Steered(np.ascontiguousarray(without_margin(padded)), changes, converged)


@kernel
def _diffuse(u: np.ndarray, weights: np.ndarray, stride: int, shift: float, out: np.ndarray) -> None:
    """out = (L + shift)·u, on a flattened plane whose rows are `stride` apart."""
    first = 2 * stride
    centre, target = u[first:], out[first:]
    east, west = u[first + 1 :], u[first - 1 :]
    south_west, north_east = u[first + stride - 1 :], u[first - stride + 1 :]
    south, north = u[first + stride :], u[first - stride :]
    south_east, north_west = u[first + stride + 1 :], u[first - stride - 1 :]
    to_e, to_w = weights[0, first:], weights[0, first - 1 :]
    to_sw, to_ne = weights[1, first:], weights[1, first - stride + 1 :]
    to_s, to_n = weights[2, first:], weights[2, first - stride :]
    to_se, to_nw = weights[3, first:], weights[3, first - stride - 1 :]
    for k in range(len(u) - 2 * first):
        here = centre[k]
        target[k] = (
            shift * here
            + (to_e[k] * (here - east[k]) + to_w[k] * (here - west[k]))
            + (to_s[k] * (here - south[k]) + to_n[k] * (here - north[k]))
            + (to_sw[k] * (here - south_west[k]) + to_ne[k] * (here - north_east[k]))
            + (to_se[k] * (here - south_east[k]) + to_nw[k] * (here - north_west[k]))
        )


def _hessian(u: np.ndarray, problem: _Problem, once: np.ndarray, out: np.ndarray) -> None:
    """out = (coupling ⊗ (L² + μL))·u"""
    for source, target in zip(u, once, strict=True):
        _diffuse(source, problem.weights, problem.stride, F32(0), target)
    for source, target in zip(mix(problem.coupling, once), out, strict=True):
        _diffuse(source, problem.weights, problem.stride, _TENSION, target)


@kernel
def _inverse_diagonals(problem: _Problem, scale: np.ndarray, brightness_scale: np.ndarray) -> None:
    """Roughly one over the Hessian's diagonal at each unknown sample, and along brightness at wholly unknown pixels."""
    count, size = scale.shape
    first, weights = 2 * problem.stride, problem.weights
    to_e, to_w = weights[0, first:], weights[0, first - 1 :]
    to_s, to_n = weights[2, first:], weights[2, first - problem.stride :]
    target = brightness_scale[first:]
    for k in range(size - 2 * first):
        degree = to_e[k] + to_w[k] + to_s[k] + to_n[k]
        target[k] = F32(1) / (degree * (F32(1.25) * degree + _TENSION) + F32(1e-12))
    for c in range(count):
        unknown, target, own = problem.unknown[c], scale[c], problem.coupling[c, c]
        for k in range(size):
            target[k] = F32(unknown[k]) * brightness_scale[k] / own
    for c in range(count):
        unknown = problem.unknown[c]
        for k in range(size):
            brightness_scale[k] *= F32(unknown[k])


@kernel
def _precondition_brightness(gradient: np.ndarray, axis: np.ndarray, scale: np.ndarray, out: np.ndarray) -> float:
    """A pixel with no known channel moves far more easily in brightness than its diagonal says. Returns the energy."""
    for k in range(len(out)):
        out[k] = 0
    for c in range(len(axis)):
        source, weight = gradient[c], axis[c]
        for k in range(len(out)):
            out[k] += weight * source[k]
    energy = F32(0)
    for k in range(len(out)):
        energy += scale[k] * out[k] * out[k]
        out[k] *= scale[k]
    return energy


def _solve(
    planes: np.ndarray, problem: _Problem, small_move: float, work: np.ndarray, moves: np.ndarray
) -> tuple[int, bool]:
    """Take up to len(moves) CG steps in place, noting each one's squared length. Returns (steps, converged)."""
    brightness_scale, brightness_step = np.zeros((2, planes.shape[1]), F32)
    _inverse_diagonals(problem, work[0], brightness_scale)
    _hessian(planes, problem, work[4], work[1])
    u, (scale, gradient, direction, product) = planes.reshape(-1), work[:4].reshape(4, -1)
    energy = step = 0.0
    for taken in range(len(moves)):
        previous, energy = energy, _update_gradient(gradient, F32(step), product, scale)
        if len(planes) > 1:
            energy += _precondition_brightness(work[1], problem.brightness, brightness_scale, brightness_step)
        if energy < 1e-12:
            return taken, True
        _update_direction(direction, F32(energy / previous if taken else 0), scale, gradient)
        for plane, weight in zip(work[2], problem.brightness, strict=True) if len(planes) > 1 else ():
            _add(plane, -weight, brightness_step)
        _hessian(work[2], problem, work[4], work[3])
        curvature = _dot(direction, product)
        if curvature <= 0:  # only rounding is left
            return taken, True
        step = energy / curvature
        moves[taken] = step * step * _add(u, F32(step), direction)
        if moves[taken] < small_move:
            return taken + 1, True
    return len(moves), False


@kernel
def _update_gradient(gradient: np.ndarray, step: float, product: np.ndarray, scale: np.ndarray) -> float:
    energy = F32(0)
    for k in range(len(gradient)):
        gradient[k] += step * product[k]
        energy += scale[k] * gradient[k] * gradient[k]
    return energy


@kernel
def _update_direction(direction: np.ndarray, carry: float, scale: np.ndarray, gradient: np.ndarray) -> None:
    for k in range(len(direction)):
        direction[k] = carry * direction[k] - scale[k] * gradient[k]


@kernel
def _add(target: np.ndarray, factor: float, source: np.ndarray) -> float:
    """Returns ‖source‖²."""
    length = F32(0)
    for k in range(len(target)):
        target[k] += factor * source[k]
        length += source[k] * source[k]
    return length


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = F32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


def with_margin(planes: np.ndarray) -> np.ndarray:
    """The planes inside a border of zeros."""
    count, height, width = planes.shape
    padded = np.zeros((count, height + 4, width + 2), planes.dtype)
    without_margin(padded)[:] = planes
    return padded


def without_margin(padded: np.ndarray) -> np.ndarray:
    return padded[:, 2:-2, 1:-1]


def edge_weights(planes: np.ndarray, reach: float) -> np.ndarray:
    """The weights of each sample's edges to the east, south-west, south and south-east, with the margin.

    Edge directions are averaged over `reach` pixels and over the channels.
    """
    count, height, width = planes.shape
    structure = np.zeros((3, height, width), F32)
    _add_gradient_products(np.ascontiguousarray(planes), np.empty(width + 2, F32), structure)
    tensor = blur(structure, reach)
    _to_diffusion(tensor.reshape(3, -1), F32(1 / (count * _EDGE_CONTRAST**2)))
    weights = np.zeros((4, height + 4, width + 2), F32)
    tensor[1, [0, -1]] = tensor[1, :, [0, -1]] = 0  # the border lacks those gradients
    _to_edges(tensor, weights)
    return weights


@kernel
def _add_gradient_products(planes: np.ndarray, line: np.ndarray, structure: np.ndarray) -> None:
    count, height, width = planes.shape
    middle, right = line[1:], line[2:]
    for i in range(height):
        xx, xy, yy = structure[0, i], structure[1, i], structure[2, i]
        for c in range(count):
            above, row, below = planes[c, max(i - 1, 0)], planes[c, i], planes[c, min(i + 1, height - 1)]
            for j in range(width):
                middle[j] = row[j]
            line[0], line[width + 1] = row[0], row[width - 1]
            for j in range(width):
                gx, gy = F32(0.5) * (right[j] - line[j]), F32(0.5) * (below[j] - above[j])
                xx[j] += gx * gx
                xy[j] += gx * gy
                yy[j] += gy * gy


@inlined
def _diffusivity(contrast: float) -> float:
    """(1 + contrast) to the power −3/4."""
    root = np.sqrt(F32(1) + contrast)
    return F32(1) / (root * np.sqrt(root))


@kernel
def _to_diffusion(tensor: np.ndarray, scale: float) -> None:
    """Replace the structure tensor's entries (xx, xy, yy) by those of D."""
    xx, xy, yy = tensor[0], tensor[1], tensor[2]
    for k in range(len(xx)):
        a, b, c = scale * xx[k], scale * xy[k], scale * yy[k]
        gap = np.sqrt((a - c) * (a - c) + F32(4) * b * b + F32(1e-12))
        across = _diffusivity(F32(0.5) * (a + c + gap))
        along = _diffusivity(F32(_ALONG_SENSITIVITY / 2) * max(a + c - gap, F32(0)))
        mean, tilt = F32(0.5) * (across + along), F32(0.5) * (across - along) / gap
        xx[k], xy[k], yy[k] = mean + tilt * (a - c), tilt * F32(2) * b, mean - tilt * (a - c)


@kernel
def _to_edges(tensor: np.ndarray, weights: np.ndarray) -> None:
    """Discretise ∇uᵀD∇u as the mean over the four one-sided gradients, which keeps L semi-definite."""
    _, height, width = tensor.shape
    xx, xy, yy = tensor[0], tensor[1], tensor[2]
    for i in range(height):
        east, row, after = weights[0, i + 2, 1:], xx[i], xx[i, 1:]
        for j in range(width - 1):
            east[j] = F32(0.5) * (row[j] + after[j])
    for i in range(height - 1):
        south, row, below = weights[2, i + 2, 1:], yy[i], yy[i + 1]
        for j in range(width):
            south[j] = F32(0.5) * (row[j] + below[j])
        south_west, south_east = weights[1, i + 2, 2:], weights[3, i + 2, 1:]
        row, after, below, below_after = xy[i], xy[i, 1:], xy[i + 1], xy[i + 1, 1:]
        for j in range(width - 1):
            south_west[j] = F32(-0.25) * (row[j] + below_after[j])
            south_east[j] = F32(0.25) * (after[j] + below[j])
