import tracemalloc

import numpy as np
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import aslinearoperator

from restore import recover_signal
from restore.solvers.quadratic import minimise_on_face
from restore.sparse.bases import SampledCosines
from restore.sparse.inputs import as_operator

rng = np.random.default_rng(0)
INTEGERS = rng.integers(-9, 10, (300, 500))
COMPLEX = INTEGERS + 1j * INTEGERS[::-1]
FORMS = {
    "int8": lambda A: A.real.astype(np.int8),
    "float32 by columns": lambda A: np.asfortranarray(A.real, np.float32),
    "big-endian": lambda A: A.real.astype(">f8"),
    "strided": lambda A: A.real,
    "complex64": lambda A: A.astype(np.complex64),
    "complex by columns": np.asfortranarray,
    "sparse integers": lambda A: sparse.coo_matrix(A.real.astype(int)),
    "sparse complex": sparse.csr_array,
    "operator": aslinearoperator,
}


@pytest.mark.parametrize("form", FORMS)
def test_products_are_those_of_the_matrix_in_double_precision(form):
    operator = as_operator(FORMS[form](COMPLEX))
    A = COMPLEX if operator.is_complex else INTEGERS
    x, residual = np.exp(1j * np.arange(500)), np.exp(2j * np.arange(300))
    np.testing.assert_allclose(operator.forward(x), A @ x, atol=1e-10)
    np.testing.assert_allclose(operator.adjoint(residual), A.conj().T @ residual, atol=1e-10)
    columns = None
    for indices in ([7, 3, 400], [7, 400, 5, 6], [400, 6, *range(20, 90)]):
        columns = operator.columns(np.array(indices), 0.25, columns)
        block, z = 0.25 * A[:, indices] / columns.norms, x[: len(indices)]
        np.testing.assert_allclose(columns.forward(z), block @ z, atol=1e-12)
        np.testing.assert_allclose(columns.normal(z), block.conj().T @ (block @ z), atol=1e-12)


@pytest.mark.parametrize(("dtype", "order"), [("f4", "C"), ("f4", "F"), ("i2", "C"), ("f8", "C"), ("f8", "F")])
def test_the_matrix_is_not_copied(dtype, order):
    A = np.asarray(rng.integers(-9, 10, (200, 20_000)), dtype, order=order)
    tracemalloc.start()
    result = recover_signal(A, A[:, 5] * (1 + 2j))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.x[5] == pytest.approx(1 + 2j)
    assert peak < 0.2 * A.size * 8


def test_sampled_cosines_are_rows_of_the_inverse_dct():
    known = np.array([0, 3, 4, 9, 15])
    operator, matrix = SampledCosines(17, known), fft.idct(np.eye(17), axis=0, norm="ortho")[known]
    x, residual = np.sin(np.arange(17)), np.cos(np.arange(5))
    np.testing.assert_allclose(operator.forward(x), matrix @ x)
    np.testing.assert_allclose(operator.adjoint(residual), matrix.T @ residual)


@pytest.mark.parametrize("rows", [6, 40])
def test_a_face_step_ends_at_the_minimum_for_the_signs_that_remain(rows):
    rng = np.random.default_rng(rows)
    B, weights, start = rng.standard_normal((rows, 15)), np.full(15, 0.1), rng.standard_normal(15)
    B /= np.linalg.norm(B, axis=0)
    target = B.T @ (B @ start + rng.standard_normal(rows))
    z = minimise_on_face(B.T @ B, target, weights, start)
    assert (z * start >= 0).all() and 0 < np.count_nonzero(z) <= min(rows, 14)
    np.testing.assert_allclose((target - B.T @ B @ z)[z != 0], 0.1 * np.sign(z[z != 0]), atol=1e-8)
