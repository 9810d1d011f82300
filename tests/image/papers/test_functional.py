import numpy as np
import pytest

from restore.image.papers.functional import CompiledArithmetic, Functional
from restore.solvers.vectors import NUMPY, Weights

POTENTIALS = {
    "root": lambda t, alpha: np.sqrt(t * t + alpha),
    "huber": lambda t, alpha: t * t / (2 * alpha) if abs(t) <= alpha else abs(t) - alpha / 2,
}


def printed_functional(plane, mask, potential, alpha):
    """As the papers write it: over each masked pixel, sound neighbours count twice and masked ones once."""
    total = 0.0
    for i, j in np.argwhere(mask):
        for m, n in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            if 0 <= m < plane.shape[0] and 0 <= n < plane.shape[1]:
                total += (1 if mask[m, n] else 2) * POTENTIALS[potential](plane[i, j] - plane[m, n], alpha)
    return total


@pytest.mark.parametrize("potential", POTENTIALS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (4, 41)])
def test_value_and_gradient_match_the_printed_sum_and_its_differences(potential, shape, monkeypatch):
    monkeypatch.setattr("restore.image.papers.functional._BAND", 50)  # so that a small plane has several
    rng = np.random.default_rng(0)
    plane, mask = rng.uniform(0, 90, shape).astype(np.float32), rng.random(shape) < 0.6
    value, gradient = Functional(mask, potential, 20.0, gain=3.0)(plane.ravel())

    expected = np.zeros(shape)
    for place in map(tuple, np.argwhere(mask)):
        nudge = np.zeros(shape)
        nudge[place] = 1e-4
        ahead, behind = (printed_functional(plane + step, mask, potential, 20.0) for step in (nudge, -nudge))
        expected[place] = (ahead - behind) / 2e-4
    assert value == pytest.approx(printed_functional(plane.astype(float), mask, potential, 20.0), rel=1e-6)
    assert np.allclose(gradient.reshape(shape), 3 * expected, atol=1e-4)


@pytest.mark.parametrize("size", [1, 2048, 5001])
def test_compiled_arithmetic_is_numpys(size):
    vectors = np.random.default_rng(size).standard_normal((3, size)).astype(np.float32)

    def answers(arithmetic, a, b, c):
        sums = [
            arithmetic.dot(a, b),
            *arithmetic.dots(a, b),
            arithmetic.squared_distance(a, b),
            *arithmetic.products(a, b, c),
        ]
        direction = arithmetic.direction(Weights(0.5, 2.0, -3.0), a, b, c)
        return np.r_[sums, arithmetic.moved(a, -0.3, b), arithmetic.beyond(a, b, 0.4), *direction]

    assert np.allclose(answers(CompiledArithmetic(), *vectors), answers(NUMPY, *vectors.astype(float)), atol=1e-4)
