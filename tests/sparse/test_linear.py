import numpy as np
import pytest
from scipy import fft, ndimage, sparse

from restore.sensing.camera import _balance
from restore.solvers.quadratic import LeastSquares, Mapped, conjugate_gradients
from restore.sparse import linear

RNG = np.random.default_rng(0)


def numbers(*shape):
    return RNG.standard_normal((*shape, 2)) @ [1, 1j]


OPERATORS = {
    "diagonal": linear.diagonal(numbers(4, 5)),
    "coils": linear.coils(numbers(3, 4, 5)),
    "rows": linear.selection((3, 6, 5), (slice(None), np.array([4, 0, 1]))),
    "points": linear.selection((6, 5), RNG.random((6, 5)) < 0.5),
    "complement": linear.complement([numbers(7), np.ones(7)], (7,)),
    "fourier": linear.fourier((3, 6, 5), [1]),
    "cosines": linear.cosines((6, 5)),
    "running sum": linear.running_sum(9),
    "convolution": linear.convolution((2, 6, 5), fft.rfft2(RNG.random((3, 2)), (6, 5))),
    "blocks": linear.blocks((6, 12), (3, 4)),
    "matrix": linear.matrix(numbers(4, 7), 3),
    "sparse matrix": linear.matrix(sparse.csr_array(numbers(4, 7)), 3),
    "balance": _balance(linear.matrix(numbers(9, 12) + 3, 2), True)[0],
    "composed": linear.selection((3, 4, 5), np.s_[:, 1:])
    @ linear.fourier((3, 4, 5), [1, 2])
    @ linear.coils(numbers(3, 4, 5)),
    "transposed": linear.running_sum(9).H,
}


@pytest.mark.parametrize("name", OPERATORS)
def test_each_operator_has_its_adjoint_and_its_shapes(name):
    A = OPERATORS[name]
    x, y = (numbers(*shape).real if name == "convolution" else numbers(*shape) for shape in (A.source, A.target))
    kept = x.copy(), y.copy()
    assert (A.forward(x).shape, A.adjoint(y).shape) == (A.target, A.source)
    assert np.vdot(y, A.forward(x)) == pytest.approx(np.vdot(A.adjoint(y), x), rel=1e-5)
    assert np.array_equal(x, kept[0]) and np.array_equal(y, kept[1])


def test_shapes_that_do_not_fit_are_not_composed():
    with pytest.raises(ValueError, match="cannot follow"):
        linear.running_sum(4) @ linear.running_sum(5)


def test_blocks_run_row_by_row_and_convolution_is_scipys():
    picture, kernel = RNG.random((6, 12)), RNG.random((3, 3))
    assert np.array_equal(linear.blocks((6, 12), (3, 4)).forward(picture)[:, 1], picture[:3, 4:8].ravel())
    blurred = linear.convolution((6, 12), fft.rfft2(kernel, (6, 12))).forward(picture)
    assert np.roll(blurred, (-1, -1), (0, 1)) == pytest.approx(ndimage.convolve(picture, kernel, mode="wrap"))


@pytest.mark.parametrize("first", [np.zeros(6, complex), numbers(6)])
def test_conjugate_gradients_reach_the_damped_and_weighted_solution(first):
    A, y, weights = numbers(10, 6), numbers(10), np.arange(10) % 4 > 0
    problem = LeastSquares(A.dot, A.conj().T.dot, y, weights, 0.3)
    x, ax = conjugate_gradients(problem, Mapped(first, A @ first), 120 if first.any() else 6)
    kept = A[weights]
    assert x == pytest.approx(np.linalg.solve(kept.conj().T @ kept + 0.3 * np.eye(6), kept.conj().T @ y[weights]))
    assert ax == pytest.approx(A @ x)
