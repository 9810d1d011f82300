"""The nonlinear equations of the three projection papers, with each paper's starts, sizes and stop rule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from restore.bench.problems.objectives import Start, indices, neighbours, repeating

Residual = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Equation:
    """Solve residual(x) = 0 with every xᵢ at least `floor`, from each of the `starts`."""

    name: str
    residual: Residual
    floor: float | None
    starts: Mapping[str, Start]

    def project(self, x: np.ndarray) -> np.ndarray:
        return x if self.floor is None else np.maximum(x, self.floor)


@dataclass(frozen=True)
class Suite:
    equations: tuple[Equation, ...]
    sizes: tuple[int, ...]
    tolerance: float
    max_iterations: int


def exponential(x: np.ndarray) -> np.ndarray:
    return np.exp(x) - 1


def exponential_plus_linear(x: np.ndarray) -> np.ndarray:
    residual = exponential(x)
    residual[1:] += x[1:]
    return residual


def weighted_exponential(x: np.ndarray) -> np.ndarray:
    return indices(len(x)) / len(x) * np.exp(x) - 1


def chained_exponential(x: np.ndarray) -> np.ndarray:
    residual = exponential(x)
    residual[1:] = indices(len(x))[1:] / 10 * (residual[1:] + x[:-1])
    return residual


def exponential_trigonometric(x: np.ndarray) -> np.ndarray:
    return np.exp(x) ** 2 + 3 * np.sin(x) * np.cos(x) - 1


def tridiagonal_exponential(x: np.ndarray) -> np.ndarray:
    previous, following = neighbours(x)
    return x - np.exp(np.cos((previous + x + following) / np.maximum(indices(len(x)), 2)))


def one_sided_boundary_value(x: np.ndarray) -> np.ndarray:
    """The form that gives the IMHZCGP paper's Table 3; the printed one cannot be solved to its tolerance."""
    spacing = 1 / (len(x) + 1)
    shifted = x + indices(len(x)) * spacing
    return 2 * x - neighbours(x)[0] + spacing**2 / 2 * shifted * shifted * shifted


def boundary_value(x: np.ndarray) -> np.ndarray:
    return one_sided_boundary_value(x) - neighbours(x)[1]


def linear(x: np.ndarray) -> np.ndarray:
    return np.sqrt(8) * x - 1


def linear_less_sine(x: np.ndarray) -> np.ndarray:
    return 2 * x - np.sin(x)


def nonsmooth_sine(x: np.ndarray) -> np.ndarray:
    return x - np.sin(np.abs(x - 1))


def bidiagonal_sine(x: np.ndarray) -> np.ndarray:
    residual = x + np.sin(x) - 1
    residual[1:-1] += x[1:-1] - x[:-2]
    return residual


def logarithmic(x: np.ndarray) -> np.ndarray:
    return np.log(x + 1) - x / len(x)


def absolute_logarithmic(x: np.ndarray) -> np.ndarray:
    return np.log(np.abs(x) + 1) - x / len(x)


def penalty(x: np.ndarray) -> np.ndarray:
    """With c = 1e-4, which the paper's Table 7 follows more nearly than the printed 1e-5."""
    return 2e-4 * (x - 1) + 4 * (x @ x - 0.25) * x


def trigonometric(x: np.ndarray) -> np.ndarray:
    sine, versine = np.sin(x), 2 * np.sin(x / 2) ** 2  # 1 - cos x, without the cancellation
    return 2 * (versine.sum() + indices(len(x)) * versine - sine) * (2 * sine - 1 + versine)


def broyden_tridiagonal(x: np.ndarray) -> np.ndarray:
    previous, following = neighbours(x)
    return (3 - x / 2) * x - previous - 2 * following + 1


def trigexp(x: np.ndarray) -> np.ndarray:
    left, right = x[:-1], x[1:]
    residual = np.zeros_like(x)
    residual[:-1] += 3 * left * left * left + 2 * right - 5 + np.sin(left - right) * np.sin(left + right)
    residual[1:] += 4 * right - left * np.exp(left - right) - 3
    return residual


def freudenstein_roth(x: np.ndarray) -> np.ndarray:
    odd, even = x[::2], x[1::2]
    return np.column_stack(
        (odd + ((5 - even) * even - 2) * even - 13, odd + ((1 + even) * even - 14) * even - 29)
    ).ravel()


def _first_only(value: float) -> Start:
    return lambda n: np.where(indices(n) == 1, value, 0.0)


STARTS: dict[str, Start] = {
    "ones": repeating(1),
    "1/i": lambda n: 1 / indices(n),
    "i/n": lambda n: indices(n) / n,
    "(i-1)/n": lambda n: (indices(n) - 1) / n,
    "1-i/n": lambda n: 1 - indices(n) / n,
    "random": lambda n: np.random.default_rng(0).standard_normal(n),
}
_IHCGPB_STARTS = STARTS | {"1/2^i": lambda n: 0.5 ** indices(n), "1/3^i": lambda n: (1 / 3) ** indices(n)}
# The IMHZCGP paper prints the starts above, but its tables come from these.
_IMHZCGP_STARTS = STARTS | {"half_e1": _first_only(1 / 2), "third_e1": _first_only(1 / 3)}

_IHCGPB = (
    Equation("1", exponential_plus_linear, None, _IHCGPB_STARTS),
    Equation("2", exponential, 0, _IHCGPB_STARTS),
    Equation("3", one_sided_boundary_value, 0, _IHCGPB_STARTS),
    Equation("4", tridiagonal_exponential, 0, _IHCGPB_STARTS),
    Equation("5", linear, 0, _IHCGPB_STARTS),
    Equation("6", bidiagonal_sine, -3, _IHCGPB_STARTS),
    Equation("7", absolute_logarithmic, 0, _IHCGPB_STARTS),
    Equation("8", nonsmooth_sine, None, _IHCGPB_STARTS),
)
_IMHZCGP = (
    Equation("5.1", exponential, 0, _IMHZCGP_STARTS),
    Equation("5.2", weighted_exponential, 0, _IMHZCGP_STARTS),
    Equation("5.3", one_sided_boundary_value, 0, _IMHZCGP_STARTS),
    Equation("5.4", linear_less_sine, -2, _IMHZCGP_STARTS),
    Equation("5.5", exponential_trigonometric, 0, _IMHZCGP_STARTS),
    Equation("5.6", tridiagonal_exponential, 0, _IMHZCGP_STARTS),
    Equation("5.7", penalty, 0, _IMHZCGP_STARTS),
    Equation("5.8", bidiagonal_sine, -3, _IMHZCGP_STARTS),
    Equation("5.9", absolute_logarithmic, 0, _IMHZCGP_STARTS),
)
# The ITTPRP paper only names its problems, so these are their usual forms and starts.
_ITTPRP = (
    Equation("1", chained_exponential, None, {"1/n^2": lambda n: np.full(n, 1 / n**2)}),
    Equation("2", trigonometric, None, {"1.01/n": lambda n: np.full(n, 1.01 / n)}),
    Equation("3", logarithmic, None, {"ones": STARTS["ones"]}),
    Equation("4", broyden_tridiagonal, None, {"-ones": repeating(-1)}),
    Equation("5", trigexp, None, {"zeros": repeating(0)}),
    Equation("6", exponential, None, {"i/n": STARTS["i/n"]}),
    Equation("7", freudenstein_roth, None, {"6,3": repeating(6, 3)}),
    Equation("8", boundary_value, None, {"h(ih-1)": lambda n: (indices(n) / (n + 1) - 1) / (n + 1)}),
)

SUITES = {
    "ihcgpb": Suite(_IHCGPB, (10_000, 50_000, 100_000, 150_000, 200_000), tolerance=1e-6, max_iterations=3000),
    "imhzcgp": Suite(_IMHZCGP, (5000, 10_000, 50_000, 100_000, 150_000), tolerance=1e-6, max_iterations=3000),
    "ittprp": Suite(_ITTPRP, (5000, 10_000, 50_000, 100_000), tolerance=1e-4, max_iterations=1000),
}
