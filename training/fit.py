"""Fit a perceptron with two rectified hidden layers, by Adam under a cosine schedule."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from restore.image.network import WEIGHTS, Layer

Slope = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""The derivative of the loss with respect to the outputs, given those and the targets."""

_BATCH = 512
_DECAY = 0.02


def logistic_slope(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(outputs / 2) - targets


def squared_slope(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return outputs - targets


def fit(
    table: np.ndarray,
    targets: np.ndarray,
    importance: np.ndarray,
    slope: Slope,
    widths: tuple[int, int],
    steps: int,
    start: list[Layer] | None = None,
    rng: np.random.Generator | None = None,
) -> list[Layer]:
    """`start` is a network of the same widths to go on from. It may lack the table's last inputs."""
    rng = rng or np.random.default_rng(0)
    sample = table[:: 1 + len(table) // 100_000].astype(np.float32)
    centre, spread = sample.mean(0), np.maximum(sample.std(0), 0.1)
    importance = (importance / importance.mean()).astype(np.float32)
    parameters = []
    for inputs, outputs in pairwise((table.shape[1], *widths, 1)):
        parameters += [rng.standard_normal((outputs, inputs), np.float32) / inputs**0.5, np.zeros(outputs, np.float32)]
    parameters[-2] *= 0.1
    if start:
        weights = np.pad(start[0][0], ((0, 0), (0, table.shape[1] - start[0][0].shape[1])))
        parameters = [weights * spread, start[0][1] + weights @ centre, *(a.copy() for a in (*start[1], *start[2]))]
    momenta, powers = ([np.zeros_like(parameter) for parameter in parameters] for _ in range(2))
    for step in range(1, steps + 1):
        batch = rng.integers(len(table), size=_BATCH)
        first = (table[batch] - centre) / spread
        second = np.maximum(first @ parameters[0].T + parameters[1], 0)
        third = np.maximum(second @ parameters[2].T + parameters[3], 0)
        error = (slope(third @ parameters[4][0] + parameters[5], targets[batch]) * importance[batch])[:, None]
        gradients: list[np.ndarray] = []
        for weights, layer_input in ((parameters[4], third), (parameters[2], second), (None, first)):
            gradients = [error.T @ layer_input, error.sum(0), *gradients]
            if weights is not None:
                error = error @ weights * (layer_input > 0)
        rate = float(1.5e-3 * (1 + np.cos(np.pi * step / steps)) * min(1, step / 500))
        for parameter, gradient, momentum, power in zip(parameters, gradients, momenta, powers, strict=True):
            momentum += 0.1 * (gradient - momentum)
            power += 0.005 * (gradient**2 - power)
            parameter -= rate * (momentum / (np.sqrt(power) + 1e-6) + _DECAY * parameter)
    weights = parameters[0] / spread  # fold the standardisation into the first layer
    return [(weights, parameters[1] - weights @ centre), (parameters[2], parameters[3]), (parameters[4], parameters[5])]


def save(name: str, layers: list[Layer]) -> None:
    arrays = {}
    for k, (weights, biases) in enumerate(layers):
        arrays |= {f"weights{k}": weights, f"biases{k}": biases}
    np.savez_compressed(WEIGHTS / f"{name}.npz", **arrays)
    print(f"wrote {name}", flush=True)
