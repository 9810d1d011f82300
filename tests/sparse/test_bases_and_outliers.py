import numpy as np
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import aslinearoperator

from restore import RestoreError, recover_signal
from restore.sparse.decays import fill_decays
from restore.sparse.experiment import make_experiment

A, B, WEIGHTS = make_experiment(length=200, samples=100, nonzeros=6, seed=1)
SIGNALS = {"dct": fft.idct(WEIGHTS) + 50, "fourier": fft.ifft(WEIGHTS), "steps": WEIGHTS.cumsum() - 40}
KINDS = {"dense": np.asarray, "sparse": sparse.csr_array, "operator": aslinearoperator}


@pytest.mark.parametrize("kind", ["dense", "operator"])
@pytest.mark.parametrize("basis", SIGNALS)
def test_a_signal_that_is_sparse_in_a_basis_whatever_its_level(basis, kind):
    x = SIGNALS[basis]
    result = recover_signal(KINDS[kind](A), A @ x, basis=basis)
    assert result.converged and result.method.startswith("imhzcgp") and not result.notices
    assert np.linalg.norm(result.x - x) < 1e-3 * np.linalg.norm(x - x.mean())


def test_real_measurements_of_tones_give_a_real_signal_and_their_offset():
    x = np.cos(2 * np.pi * 7 * np.arange(200) / 200 + 1) + 2
    result = recover_signal(A, A @ x + 5, basis="fourier", intercept=True)
    assert result.x.dtype == float and result.x == pytest.approx(x, abs=1e-4)
    assert result.intercept == pytest.approx(5)


@pytest.mark.parametrize("kind", KINDS)
def test_gross_errors_of_very_different_sizes_are_named(kind):
    b = B.copy()
    b[[3, 40, 41, 77]] += [1e6, -2, 0.3, 50]
    assert "--robust" in recover_signal(KINDS[kind](A), b).notices[-1]
    result = recover_signal(KINDS[kind](A), b, robust=True)
    assert np.flatnonzero(result.outliers).tolist() == [3, 40, 41, 77]
    assert result.converged and result.x == pytest.approx(WEIGHTS, abs=0.01)


def test_gross_errors_beside_a_basis_and_an_offset_in_one_of_two_problems():
    b = np.column_stack([A @ SIGNALS["dct"] + 9 + B - A @ WEIGHTS] * 2)
    b[5, 1] += 4
    result = recover_signal(A, b, basis="dct", intercept=True, robust=True)
    assert np.argwhere(result.outliers).tolist() == [[5, 1]]
    assert result.x[:, 1] == pytest.approx(SIGNALS["dct"], abs=0.005)


@pytest.mark.parametrize("b", [B, A @ WEIGHTS], ids=["noisy", "exact"])
def test_sound_measurements_are_all_kept(b):
    plain, robust = recover_signal(A, b), recover_signal(A, b, robust=True)
    assert not plain.notices and plain.outliers is None and not robust.outliers.any()
    assert np.array_equal(plain.x, robust.x)


@pytest.mark.parametrize("keywords", [{"basis": "wavelet"}, {"basis": "dct", "nonnegative": True}])
def test_a_basis_that_cannot_be_used_is_refused(keywords):
    with pytest.raises(RestoreError, match="basis"):
        recover_signal(A, B, **keywords)


@pytest.mark.parametrize(("noise", "columns"), [(0, 1), (0, 12), (0.05, 12)])
def test_decays_between_the_frequencies_of_their_length(noise, columns):
    rng, time = np.random.default_rng(0), np.arange(128)[:, None]
    clean = sum(np.exp((2j * np.pi * f - 0.01) * time) * rng.uniform(0.5, 1, columns) for f in (0.113, -0.317))
    signals = 1e9 * (clean + noise * rng.standard_normal((128, columns, 2)) @ [1, 1j])
    known = np.broadcast_to(rng.random((128, 1)) < 0.4, clean.shape)
    x = fill_decays(np.where(known, signals, np.nan), known).x
    assert np.array_equal(x[known], signals[known])
    assert np.sqrt(np.mean(abs(x / 1e9 - clean)[~known] ** 2)) < 0.04 + noise


def test_nan_in_the_matrix_is_named_before_a_basis_spreads_it():
    with pytest.raises(RestoreError, match="row 2, column 1 "):
        recover_signal(np.where(np.arange(A.size).reshape(A.shape) == 200, np.nan, A), B, basis="dct")
