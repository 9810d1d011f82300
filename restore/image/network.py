"""A small perceptron that rates chosen samples from their surroundings. `training/` makes its weights."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from restore.compiled import F32

Layer = tuple[np.ndarray, np.ndarray]
"""Weights as (outputs, inputs), and biases."""
Inputs = Callable[[np.ndarray], np.ndarray]
"""Given flat indices into a plane, a network's inputs for those samples, as float32 (inputs, samples)."""

WEIGHTS = Path(__file__).with_name("weights")
_BATCH = 4096  # samples whose inputs are held at once
_COLUMNS = 32  # samples in one matrix product: too few for BLAS to start threads beside those of the tiles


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
    """The output for each sample, of rectified hidden layers and a linear last one."""
    padded = np.concatenate([where, where[-1:].repeat(-len(where) % _COLUMNS)])
    outputs = np.empty((len(layers[-1][1]), len(padded)), F32)
    for start in range(0, len(padded), _BATCH):
        values = inputs(padded[start : start + _BATCH])
        for depth, (weights, biases) in enumerate(layers):
            source = np.maximum(values, 0, out=values) if depth else values
            values = np.empty((len(weights), source.shape[1]), F32)
            np.matmul(weights, _in_columns(source), out=_in_columns(values))
            values += biases[:, None]
        outputs[:, start : start + _BATCH] = values
    return outputs[0, : len(where)] if len(outputs) == 1 else outputs[:, : len(where)]


def _in_columns(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1, _COLUMNS).swapaxes(0, 1)
