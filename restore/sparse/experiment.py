"""The experiment of the IMHZCGP paper (doi:10.22436/jmcs.042.01.02, section 5.2), and one on a picture."""

import math
from typing import NamedTuple

import numpy as np

from restore.errors import RestoreError
from restore.sparse.methods import PAPER_LENGTH, PAPER_NONZEROS, PAPER_SAMPLES, PAPER_SIGMA

_BLOCK_SIDE, _PATTERN_NOISE = 32, 10.0  # pixels; grey levels


class Experiment(NamedTuple):
    """Measurements b = A x + noise of a known signal x."""

    A: np.ndarray
    b: np.ndarray
    x: np.ndarray


def make_experiment(
    *,
    length: int = PAPER_LENGTH,
    samples: int = PAPER_SAMPLES,
    nonzeros: int = PAPER_NONZEROS,
    sigma: float = PAPER_SIGMA,
    seed: int = 0,
    correlation: float = 0.0,
) -> Experiment:
    """Draw a problem: A with orthonormal rows, non-zeros from 0.5·N(0, 1), and noise of deviation `sigma`.

    With a `correlation` ρ, A is Gaussian instead, and its columns i and j are correlated at ρ^|i − j|.
    """
    if nonzeros > length:
        raise RestoreError(f"a signal of length {length} cannot have {nonzeros} non-zeros. Ask for fewer.")
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((samples, length))
    A = _correlated(A, correlation) if correlation else _orthonormal(A)
    x = np.zeros(length)
    x[rng.choice(length, nonzeros, replace=False)] = 0.5 * rng.standard_normal(nonzeros)
    return Experiment(A, A @ x + sigma * rng.standard_normal(samples), x)


def make_picture_experiment(
    shape: tuple[int, int], *, samples: int | None = None, sigma: float | None = None, seed: int = 0
) -> Experiment:
    """Measure each block of scikit-image's cameraman with `samples` patterns of 0 and 1; by default a quarter."""
    from PIL import Image
    from skimage.data import camera

    from restore.sparse.linear import blocks

    rng, side = np.random.default_rng(seed), min(_BLOCK_SIDE, *shape)
    x = np.asarray(Image.fromarray(camera()).resize(shape[::-1], Image.Resampling.LANCZOS), float)
    padded = np.pad(x, [(0, -length % side) for length in shape], "edge")
    A = rng.integers(0, 2, (samples or side**2 // 4, side**2)).astype(float)
    b = A @ blocks(padded.shape, (side, side)).forward(padded)
    return Experiment(A, b + rng.normal(0, _PATTERN_NOISE if sigma is None else sigma, b.shape), x)


def _orthonormal(gaussian: np.ndarray) -> np.ndarray:
    """Orthonormal rows; or columns, where there are more rows than that allows."""
    rows, columns = gaussian.shape
    return np.linalg.qr(gaussian)[0] if rows > columns else np.ascontiguousarray(np.linalg.qr(gaussian.T)[0].T)


def _correlated(gaussian: np.ndarray, correlation: float) -> np.ndarray:
    columns = np.array(gaussian.T, order="C") / math.sqrt(gaussian.shape[1])
    for index in range(1, len(columns)):
        columns[index] = correlation * columns[index - 1] + math.sqrt(1 - correlation**2) * columns[index]
    return columns.T
