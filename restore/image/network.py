"""A small perceptron that judges chosen samples from their surroundings. `training/` makes its weights."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from restore.compiled import F32, kernel
from restore.image.fill.filters import aligned_zeros

Layer = tuple[np.ndarray, np.ndarray]
"""Weights as (outputs, inputs), and biases."""
Inputs = Callable[[np.ndarray], np.ndarray]
"""Given flat indices into a plane, a network's inputs for those samples, as float32 (inputs, samples)."""

WEIGHTS = Path(__file__).with_name("weights")
_BATCH = 4096  # samples whose inputs are held at once
_LANES = 128  # samples that go through the layers side by side


def square(radius: int, *, centre: bool = True) -> np.ndarray:
    """The offsets of a square window, row by row."""
    span = range(-radius, radius + 1)
    return np.array([(i, j) for i in span for j in span if centre or i or j])


def table(*rows: np.ndarray | float) -> np.ndarray:
    """Stack blocks of rows, single rows and constants into inputs. The first must be a block."""
    heights = [len(row) if isinstance(row, np.ndarray) and row.ndim == 2 else 1 for row in rows]
    stacked, top = np.empty((sum(heights), np.shape(rows[0])[1]), F32), 0
    for row, height in zip(rows, heights, strict=True):
        stacked[top : top + height] = row
        top += height
    return stacked


@cache
def load_layers(name: str) -> list[Layer]:
    with np.load(WEIGHTS / f"{name}.npz") as saved:
        return [(saved[f"weights{k}"].astype(F32), saved[f"biases{k}"].astype(F32)) for k in range(3)]


def evaluate(layers: Sequence[Layer], inputs: Inputs, where: np.ndarray) -> np.ndarray:
    """The output for each sample, of two rectified hidden layers whose widths are multiples of four."""
    (first, first_biases), (second, second_biases), (last, last_bias) = layers
    first = np.hstack([first, np.zeros((len(first), -first.shape[1] % 4), F32)])
    work = aligned_zeros(first.shape[1] + len(first) + len(second), _LANES)
    outputs, order = np.full(len(where), last_bias[0], F32), np.arange(len(work))
    for start in range(0, len(where), _BATCH):
        part = slice(start, start + _BATCH)
        _evaluate(inputs(where[part]), first, first_biases, second, second_biases, last[0], work, order, outputs[part])
    return outputs


@kernel
def _layer(source: np.ndarray, weights: np.ndarray, biases: np.ndarray, target: np.ndarray, order: np.ndarray) -> None:
    """Four inputs to four outputs at a time.

    The rows are numbered through `order`, or the compiler takes them to overlap and does not vectorise.
    """
    lanes = source.shape[1]
    for o in range(0, len(biases), 4):
        p, q, r, s = target[order[o]], target[order[o + 1]], target[order[o + 2]], target[order[o + 3]]
        for k in range(lanes):
            p[k], q[k], r[k], s[k] = biases[o], biases[o + 1], biases[o + 2], biases[o + 3]
        for i in range(0, weights.shape[1], 4):
            a, b, c, d = source[i], source[i + 1], source[i + 2], source[i + 3]
            pa, pb, pc, pd = weights[o, i], weights[o, i + 1], weights[o, i + 2], weights[o, i + 3]
            qa, qb, qc, qd = weights[o + 1, i], weights[o + 1, i + 1], weights[o + 1, i + 2], weights[o + 1, i + 3]
            ra, rb, rc, rd = weights[o + 2, i], weights[o + 2, i + 1], weights[o + 2, i + 2], weights[o + 2, i + 3]
            sa, sb, sc, sd = weights[o + 3, i], weights[o + 3, i + 1], weights[o + 3, i + 2], weights[o + 3, i + 3]
            for k in range(lanes):
                w, x, y, z = a[k], b[k], c[k], d[k]
                p[k] = p[k] + pa * w + pb * x + pc * y + pd * z
                q[k] = q[k] + qa * w + qb * x + qc * y + qd * z
                r[k] = r[k] + ra * w + rb * x + rc * y + rd * z
                s[k] = s[k] + sa * w + sb * x + sc * y + sd * z
        for k in range(lanes):
            p[k], q[k], r[k], s[k] = max(p[k], F32(0)), max(q[k], F32(0)), max(r[k], F32(0)), max(s[k], F32(0))


@kernel
def _evaluate(
    inputs: np.ndarray,
    first: np.ndarray,
    first_biases: np.ndarray,
    second: np.ndarray,
    second_biases: np.ndarray,
    last: np.ndarray,
    work: np.ndarray,
    order: np.ndarray,
    outputs: np.ndarray,
) -> None:
    hidden, deeper = work[first.shape[1] :], work[first.shape[1] + len(first) :]
    for start in range(0, len(outputs), _LANES):
        out = outputs[start : start + _LANES]
        for f in range(len(inputs)):
            source, target = inputs[f, start:], work[f]
            for k in range(len(out)):
                target[k] = source[k]
        _layer(work, first, first_biases, hidden, order)
        _layer(hidden, second, second_biases, deeper, order)
        for f in range(len(last)):
            source, weight = deeper[f], last[f]
            for k in range(len(out)):
                out[k] += weight * source[k]
