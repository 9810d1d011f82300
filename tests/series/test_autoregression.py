import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from restore.series.autoregression import Interpolator, fit_taps
from restore.series.run_search import filtered, raised_near_peaks, split_runs, steepest_steps, sweep

rng = np.random.default_rng(0)
SIGNAL = np.sin(0.3 * np.arange(200)) + 0.05 * rng.standard_normal(200)
TAPS = fit_taps(SIGNAL, 6)
ERRORS = linalg.convolution_matrix(TAPS, 200, "valid")
WHITENING = np.linalg.inv(np.linalg.cholesky(ERRORS[:, 50:58].T @ ERRORS[:, 50:58]))


def test_taps_are_least_squares_over_the_trusted_stretches_both_ways():
    trusted = np.arange(194) % 40 > 12
    rows = sliding_window_view(SIGNAL, 7)[trusted]
    rows = np.vstack([rows, rows[:, ::-1]])
    assert fit_taps(SIGNAL, 6, trusted)[1:] == pytest.approx(-np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0], abs=1e-6)


@pytest.mark.parametrize("positions", [[50, 51, 55, 120], [0, 1, 4, 90, 196, 199], list(range(1, 200, 2))])
def test_refilling_is_least_squares(positions):
    both = np.vstack([ERRORS, linalg.convolution_matrix(TAPS[::-1], 200, "valid")])
    expected = SIGNAL.copy()
    expected[positions] -= np.linalg.lstsq(both[:, positions], both @ SIGNAL)[0]
    assert Interpolator(np.array(positions), 200, 6).refill(SIGNAL, TAPS) == pytest.approx(expected)


def test_the_filter_is_a_convolution():
    assert filtered(SIGNAL, TAPS) == pytest.approx(np.r_[np.zeros(6), ERRORS @ SIGNAL])


def test_the_steepest_step_of_each_cell():
    assert steepest_steps(SIGNAL, 8) == pytest.approx(abs(np.diff(SIGNAL))[:192].reshape(-1, 8).max(axis=1))


def test_the_usual_error_is_raised_near_a_peak():
    raised = raised_near_peaks(np.ones(200), 1000.0 * (np.arange(200) == 100))
    assert raised.tolist() == [40 if 76 <= at < 124 else 1 for at in range(200)]


def test_a_sweep_finds_the_click_and_its_height_is_least_squares():
    clicked = SIGNAL + 3 * np.isin(np.arange(200), [100, 101, 102])
    added, usual = np.zeros(200), np.full(200, 0.06)
    sweep(added, filtered(clicked, TAPS), usual, usual, 4.5 * usual, TAPS, WHITENING, 8.0)
    assert np.flatnonzero(added).tolist() == [100, 101, 102]
    assert added[100:103] == pytest.approx(np.linalg.lstsq(ERRORS[:, 100:103], ERRORS @ clicked)[0])


def test_a_sweep_replaces_a_wrong_run_and_keeps_the_error_true():
    clicked, added = SIGNAL + 3 * np.isin(np.arange(200), [60, 130, 131]), 1.0 * (np.arange(200) // 4 == 15)
    error, usual = filtered(clicked - added, TAPS), np.full(200, 0.06)
    sweep(added, error, usual, usual, 4.5 * usual, TAPS, WHITENING, 8.0)
    assert np.flatnonzero(abs(added) > 1e-9).tolist() == [60, 130, 131]
    assert error == pytest.approx(filtered(clicked - added, TAPS))


def test_a_run_over_two_clicks_is_split_into_their_least_squares():
    hit = [100, 101, 110]
    clicked, added = SIGNAL + 3 * np.isin(np.arange(200), hit), 1.0 * (np.arange(200) // 12 == 9)
    error, whitening = filtered(clicked - added, TAPS), np.linalg.cholesky(ERRORS[:, 50:80].T @ ERRORS[:, 50:80])
    split_runs(added, error, np.full(200, 0.06), TAPS, np.linalg.inv(whitening), np.array([97]), np.array([26]))
    assert np.flatnonzero(added).tolist() == hit and error == pytest.approx(filtered(clicked - added, TAPS))
    assert added[hit] == pytest.approx(np.linalg.lstsq(ERRORS[:, hit], ERRORS @ clicked)[0])
