"""Wiener shrinkage of half-overlapping, sine-windowed Fourier blocks.

Many small FFTs vectorise only across blocks. So the plane is cut into cells of half a block, and stored as
[row in cell, column in cell, cell]: the same sample of neighbouring blocks then lies side by side. Two runs of blocks
go through each transform at once, as its real and imaginary parts, and frequencies stay in bit-reversed order.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from restore.compiled import F32, inlined, kernel
from restore.image.fill.filters import aligned_zeros

_WIDTH = 64  # cells transformed side by side; they make one block fewer
_RUN = _WIDTH - 1


class _Plan(NamedTuple):
    window: np.ndarray
    negative: np.ndarray
    """Where each bit-reversed frequency finds its negative."""
    rows: np.ndarray
    """The rows that each butterfly joins: four, or two and then −1."""
    twiddles: np.ndarray
    """Each butterfly's three factors, as cosine and sine."""


class _Runs(NamedTuple):
    blocks: int
    across: int
    """Block n covers the cells n, n + 1, n + across and n + across + 1."""
    partner: int
    """From a run of blocks to the one that shares its transform."""
    step: int


class _Rule(NamedTuple):
    floor: float
    coupling: float


def shrink(
    planes: np.ndarray,
    size: int,
    thresholds: float | Sequence[float] | np.ndarray,
    offset: tuple[int, int] = (0, 0),
    coupling: float = 0.0,
) -> np.ndarray:
    """Damp the frequencies that are weak beside `thresholds` (one for all planes, or one each) in every block.

    `size` is the blocks' side, a power of two from 4; `offset`, below size / 2, shifts their grid. With a `coupling`
    the planes are a pair, and that share of a frequency's power in one counts for the other too.
    """
    half, plan = size // 2, _plan(size)
    top, left = half + int(offset[0]), half + int(offset[1])
    rows, columns = _mirrored(planes.shape[1], top, half), _mirrored(planes.shape[2], left, half)
    across = len(columns) // half
    blocks = (len(rows) // half - 1) * across
    together, length = 2 if coupling else 1, (blocks + across + 3 * _WIDTH) // 16 * 16
    cells, total = aligned_zeros(2, half, half, together * length)
    band, line = aligned_zeros(2, size, half * _WIDTH + 16), aligned_zeros(2, size, 2 * _WIDTH)
    runs = _Runs(blocks, across, *((length, _RUN) if coupling else (_RUN, 2 * _RUN)))
    result = np.empty_like(planes)
    for first, threshold in zip(
        range(0, len(planes), together), np.broadcast_to(thresholds, len(planes)), strict=False
    ):
        for k in range(together):
            _to_cells(planes[first + k], rows, columns, cells, k * length)
        total[:] = 0
        rule = _Rule(F32((threshold * size) ** 2 + 1e-12) / F32(size * size), F32(coupling))
        _shrink_cells(cells, runs, rule, plan, band, line, total)
        for k in range(together):
            _from_cells(total, k * length, top, left, across, result[first + k])
    return result


def _mirrored(length: int, before: int, half: int) -> np.ndarray:
    """The source index of each sample of a line, mirrored at both ends to a whole number of cells."""
    index = np.arange(-before, length + half + -(length + before) % half) % (2 * length)
    return np.minimum(index, 2 * length - 1 - index).astype(np.uint32)


@cache
def _plan(size: int) -> _Plan:
    index = np.arange(size)
    bits = size.bit_length() - 1
    reversal = np.array([int(f"{k:0{bits}b}"[::-1], 2) for k in index])
    rows, turns = [], []
    if bits % 2:
        rows += [(k, k + size // 2, -1, -1) for k in range(size // 2)]
        turns += [k / size for k in range(size // 2)]
    for span in (4**level for level in reversed(range(bits // 2))):
        firsts = [k for k in range(size) if not k & 3 * span]
        rows += [(k, k + span, k + 2 * span, k + 3 * span) for k in firsts]
        turns += [k % span / (4 * span) for k in firsts]
    twiddles = np.exp(-2j * np.pi * np.outer(turns, (1, 2, 3))).astype(np.complex64).view(F32)
    window = np.sin(np.pi * (index + 0.5) / size) / np.sqrt(size)
    return _Plan(window.astype(F32), reversal[-reversal % size], np.array(rows), twiddles)


@kernel
def _to_cells(plane: np.ndarray, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray, first: int) -> None:
    half = len(cells)
    across = len(columns) // half
    for i in range(len(rows)):
        source = plane[rows[i]]
        for x in range(half):
            target, picks = cells[i % half, x, first + i // half * across :], columns[x:]
            for k in range(across):
                target[k] = source[picks[np.uint32(k * half)]]


@kernel
def _from_cells(cells: np.ndarray, first: int, top: int, left: int, across: int, plane: np.ndarray) -> None:
    half, (height, width) = len(cells), plane.shape
    for i in range(height):
        row = i + top
        for j in range(min(half, width)):
            source = cells[row % half, (j + left) % half, first + row // half * across + (j + left) // half :]
            target = plane[i, j:]
            for k in range((width - j + half - 1) // half):
                target[np.uint32(k * half)] = source[k]


@inlined
def _rotate(real: float, imag: float, cos: float, sin: float) -> tuple[float, float]:
    return real * cos - imag * sin, real * sin + imag * cos


@kernel
def _forward(data: np.ndarray, plan: _Plan) -> None:
    """FFT along the middle axis of [real or imaginary, row, cell], by decimation in frequency."""
    for n in range(len(plan.rows)):
        a, b, c, d = plan.rows[n, 0], plan.rows[n, 1], plan.rows[n, 2], plan.rows[n, 3]
        turn = plan.twiddles[n]
        cos1, sin1, cos2, sin2, cos3, sin3 = turn[0], turn[1], turn[2], turn[3], turn[4], turn[5]
        ar, ai, br, bi = data[0, a], data[1, a], data[0, b], data[1, b]
        if c < 0:
            for k in range(len(ar)):
                pr, pi, qr, qi = ar[k] + br[k], ai[k] + bi[k], ar[k] - br[k], ai[k] - bi[k]
                ar[k], ai[k] = pr, pi
                br[k], bi[k] = _rotate(qr, qi, cos1, sin1)
            continue
        cr, ci, dr, di = data[0, c], data[1, c], data[0, d], data[1, d]
        for k in range(len(ar)):
            pr, pi, qr, qi = ar[k] + cr[k], ai[k] + ci[k], ar[k] - cr[k], ai[k] - ci[k]
            rr, ri, sr, si = br[k] + dr[k], bi[k] + di[k], bi[k] - di[k], dr[k] - br[k]
            ar[k], ai[k] = pr + rr, pi + ri
            br[k], bi[k] = _rotate(pr - rr, pi - ri, cos2, sin2)
            cr[k], ci[k] = _rotate(qr + sr, qi + si, cos1, sin1)
            dr[k], di[k] = _rotate(qr - sr, qi - si, cos3, sin3)


@kernel
def _backward(data: np.ndarray, plan: _Plan) -> None:
    """The inverse of `_forward`, times the number of rows."""
    for n in range(len(plan.rows) - 1, -1, -1):
        a, b, c, d = plan.rows[n, 0], plan.rows[n, 1], plan.rows[n, 2], plan.rows[n, 3]
        turn = plan.twiddles[n]
        cos1, sin1, cos2, sin2, cos3, sin3 = turn[0], turn[1], turn[2], turn[3], turn[4], turn[5]
        ar, ai, br, bi = data[0, a], data[1, a], data[0, b], data[1, b]
        if c < 0:
            for k in range(len(ar)):
                pr, pi = ar[k], ai[k]
                qr, qi = _rotate(br[k], bi[k], cos1, -sin1)
                ar[k], ai[k], br[k], bi[k] = pr + qr, pi + qi, pr - qr, pi - qi
            continue
        cr, ci, dr, di = data[0, c], data[1, c], data[0, d], data[1, d]
        for k in range(len(ar)):
            xr, xi = _rotate(br[k], bi[k], cos2, -sin2)
            yr, yi = _rotate(cr[k], ci[k], cos1, -sin1)
            zr, zi = _rotate(dr[k], di[k], cos3, -sin3)
            pr, pi, rr, ri = ar[k] + xr, ai[k] + xi, ar[k] - xr, ai[k] - xi
            qr, qi, sr, si = yr + zr, yi + zi, yr - zr, yi - zi
            ar[k], ai[k], cr[k], ci[k] = pr + qr, pi + qi, pr - qr, pi - qi
            br[k], bi[k], dr[k], di[k] = rr - si, ri + sr, rr + si, ri - sr


@kernel
def _damp(line: np.ndarray, x: int, side: int, mirror_x: int, mirror_side: int, rule: _Rule) -> None:
    """Split a frequency and its negative into the two real blocks' coefficients, shrink each, and join them."""
    zr, zi = line[0, x, side * _WIDTH :], line[1, x, side * _WIDTH :]
    mr, mi = line[0, mirror_x, mirror_side * _WIDTH :], line[1, mirror_x, mirror_side * _WIDTH :]
    floor, coupling = rule
    for k in range(line.shape[2] // 2):
        ar, ai, br, bi = zr[k] + mr[k], zi[k] - mi[k], zi[k] + mi[k], mr[k] - zr[k]
        power_a, power_b = ar * ar + ai * ai, br * br + bi * bi
        power_a, power_b = power_a + coupling * power_b, power_b + coupling * power_a
        gain_a, gain_b = F32(0.5) * power_a / (power_a + floor), F32(0.5) * power_b / (power_b + floor)
        ar, ai, br, bi = gain_a * ar, gain_a * ai, gain_b * br, gain_b * bi
        zr[k], zi[k], mr[k], mi[k] = ar - bi, ai + br, ar + bi, br - ai


@kernel
def _shrink_frequency_rows(band: np.ndarray, pair: tuple[int, int], rule: _Rule, plan: _Plan, line: np.ndarray) -> None:
    """Finish the 2-D transform for two vertical frequencies, shrink, and return to where it began."""
    size, width = line.shape[1], line.shape[2] // 2
    half = size // 2
    for part in range(2):
        for x in range(size):
            for side in range(2):
                source, target = (
                    band[part, pair[side], x % half * width + x // half :],
                    line[part, x, side * width :],
                )
                weight = plan.window[x]
                for k in range(width):
                    target[k] = weight * source[k]
                target[_RUN] = 0
    _forward(line, plan)
    own_negatives = pair[0] == 0  # frequencies 0 and size / 2
    for x in range(size):
        mirror = plan.negative[x]
        for side in range(2 if own_negatives else 1):
            is_mean = x == 0 and side == 0
            if not own_negatives or (x <= mirror and not is_mean):
                _damp(line, x, side, mirror, side if own_negatives else 1, rule)
    _backward(line, plan)
    for part in range(2):
        for x in range(half):
            for side in range(2):
                left, right = line[part, x, side * width :], line[part, x + half, side * width :]
                target = band[part, pair[side], x * width :]
                on_left, on_right = plan.window[x], plan.window[x + half]
                for k in range(width):
                    target[k] = on_left * left[k]
                target = target[1:]
                for k in range(width - 1):
                    target[k] += on_right * right[k]


@kernel
def _shrink_cells(
    cells: np.ndarray,
    runs: _Runs,
    rule: _Rule,
    plan: _Plan,
    band: np.ndarray,
    line: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add the shrunk blocks to `total`."""
    half, width = len(cells), line.shape[2] // 2
    size = 2 * half
    for first in range(0, runs.blocks, runs.step):
        for part in range(2):
            for y in range(size):
                cell, weight = first + part * runs.partner + y // half * runs.across, plan.window[y]
                for x in range(half):
                    source, target = cells[y % half, x, cell:], band[part, y, x * width :]
                    for k in range(width):
                        target[k] = weight * source[k]
        _forward(band, plan)
        for y in range(size):
            other = plan.negative[y] if y else 1
            if y < other:
                _shrink_frequency_rows(band, (y, other), rule, plan, line)
        _backward(band, plan)
        for part in range(2):
            for y in range(size):
                cell, weight = first + part * runs.partner + y // half * runs.across, plan.window[y]
                for x in range(half):
                    source, target = band[part, y, x * width :], total[y % half, x, cell:]
                    for k in range(width):
                        target[k] += weight * source[k]
