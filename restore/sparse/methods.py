"""Names and defaults of sparse recovery. The command line reads them without loading any numerics."""

from typing import Any

from restore.errors import RestoreError
from restore.solvers.projection_rules import PROJECTION_METHODS

METHODS = ("auto", *PROJECTION_METHODS, "fista")
BASES = ("auto", "dct", "fourier")  # that fill a signal's gaps
MATRIX_BASES = ("dct", "fourier", "steps")

LAM_RATIO = 0.01
STEPS_LAM_RATIO = 0.001  # max|Aᴴb| sums over a whole run of samples, so a short run needs a smaller share
TOLERANCE = 1e-6
MAX_ITERATIONS = 50_000
_SMALLEST_SIDE = 4

# The experiment of the IMHZCGP paper (doi:10.22436/jmcs.042.01.02), and the averages of its Table 10.
PAPER_LENGTH = 6144
PAPER_SAMPLES = 1536
PAPER_NONZEROS = 192
PAPER_SIGMA = 1e-3  # not stated there; this value reproduces the table
PAPER_MSE = 1.126e-5
PAPER_ITERATIONS = 181.2


def picture_shape(shape: Any) -> tuple[int, int]:
    """From a pair, or from "HxW"."""
    try:
        height, width = map(int, shape.lower().replace("×", "x").split("x")) if isinstance(shape, str) else shape
        if min(height, width) >= _SMALLEST_SIDE and height % 1 == width % 1 == 0:
            return int(height), int(width)
    except (TypeError, ValueError):
        pass
    raise RestoreError(
        f"the shape must be a height and a width of {_SMALLEST_SIDE} or more, as in 64x48, not {shape!r}."
    )
