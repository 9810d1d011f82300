import numpy as np
import pytest
from scipy import fft
from scipy.signal import lfilter

from restore import RestoreError, fill_gaps
from restore.series import gaps
from restore.series.mixture import fill_by_mixture
from restore.sparse.bases import transform_length
from restore.sparse.inputs import Settings

TIME = np.arange(1000)
SCATTERED = np.random.default_rng(0).random(1000) < 0.7
BLOCKS = TIME % 170 > 150


def normal(seed):
    return np.random.default_rng(seed).standard_normal(1000)


def cosines(seed=0):
    rng, spectrum = np.random.default_rng(seed), np.zeros(1000)
    spectrum[rng.choice(1000, 10, replace=False)] = np.geomspace(0.02, 20, 10)
    return fft.idct(spectrum, norm="ortho")


def errors(signal, missing):
    """The root mean squared errors of the fill and of linear interpolation."""
    fills = fill_gaps(np.where(missing, np.nan, signal)).x, np.interp(TIME, TIME[~missing], signal[~missing])
    return [np.sqrt(np.mean((fill - signal)[missing] ** 2)) for fill in fills]


@pytest.mark.parametrize("offset", [0, 1e7])
@pytest.mark.parametrize("missing", [SCATTERED, BLOCKS], ids=["scattered", "blocks"])
def test_a_sparse_signal_comes_back_exactly(offset, missing):
    signal = cosines() + offset
    gappy = np.where(missing, np.nan, signal)
    result = fill_gaps(gappy)
    assert result.converged
    assert abs(result.x - signal).max() < 1e-6
    assert np.array_equal(result.x[~missing], signal[~missing])
    assert np.isnan(gappy[missing]).all()


@pytest.mark.parametrize("missing", [SCATTERED, BLOCKS, TIME % 2 == 1], ids=["scattered", "blocks", "alternate"])
def test_tones_are_filled_far_better_than_by_lines(missing):
    ours, lines = errors(np.sin(0.05 * TIME + 1) + 0.5 * np.sin(0.61 * TIME), missing)
    assert ours < lines / 2


@pytest.mark.parametrize("missing", [SCATTERED, BLOCKS], ids=["scattered", "blocks"])
@pytest.mark.parametrize("shape", [np.cumsum, lambda noise: noise, lambda noise: (TIME > 400) + 0.05 * noise])
def test_signals_that_are_not_sparse_are_filled_about_as_well_as_by_lines(shape, missing):
    ours, lines = errors(shape(np.random.default_rng(1).standard_normal(1000)), missing)
    assert ours < 1.15 * lines


def test_each_column_is_a_signal():
    whole = np.column_stack([TIME, cosines(1), cosines(2), np.full(1000, np.nan)])
    gappy = whole.copy()
    gappy[SCATTERED, 1] = gappy[BLOCKS, 2] = np.nan
    result = fill_gaps(gappy)
    np.testing.assert_allclose(result.x, whole, atol=1e-6)
    assert result.notices == ("signal 4 of 4: no sample is known, so it stays empty.",)


@pytest.mark.parametrize(
    "signal", [cosines().astype("f4"), cosines() * (1 - 1j) + 5j, cosines()[None], 1e-200 * cosines()]
)
def test_type_and_shape_are_kept(signal):
    x = fill_gaps(np.ma.masked_array(signal, BLOCKS)).x
    assert (x.dtype, x.shape) == (signal.dtype, signal.shape)
    assert abs(x - signal).max() < 1e-4 * abs(signal).max()


@pytest.mark.parametrize(
    ("gappy", "whole"),
    [([None, 5, None], [5, 5, 5]), ([0.1, 0.1, None, 0.1, 0.1], [0.1] * 5), ([1, 2, None, 4, 5], [1, 2, 3, 4, 5])],
)
def test_very_short_signals(gappy, whole):
    assert fill_gaps(gappy).x == pytest.approx(whole)


def test_a_given_lam_is_used():
    gappy = np.where(SCATTERED, np.nan, cosines())
    few, many = fill_gaps(gappy, lam=2), fill_gaps(gappy, lam=0.001)
    assert (few.lam, many.lam) == (2, 0.001)
    assert few.nonzeros < 3 < many.nonzeros


def test_nonnegative_fills():
    gappy = np.where(SCATTERED, np.nan, np.maximum(np.sin(TIME / 9), 0) + 1e-3 * normal(0) ** 2)
    assert fill_gaps(gappy).x.min() < 0 <= fill_gaps(gappy, nonnegative=True).x.min()


def test_a_signal_without_gaps_is_unchanged():
    result = fill_gaps([3, 1, 2])
    assert result.x.tolist() == [3, 1, 2]
    assert "no gaps" in result.notices[0]


@pytest.mark.parametrize(
    ("signal", "message"),
    [([np.nan] * 3, "no known"), ([], "no known"), ([1, np.inf, np.nan], "infinity at entry 2"), (["a"], "numbers")],
)
def test_bad_signals(signal, message):
    with pytest.raises(RestoreError, match=message):
        fill_gaps(signal)


def test_a_long_signal_of_prime_length_is_padded_unless_it_is_sparse_as_it_stands():
    length = 20_011
    time, spectrum = np.arange(length), np.zeros(length)
    missing = time % 170 > 150
    spectrum[[40, 900, 7000]] = 50, -20, 5
    for signal, is_padded, error in (
        (fft.idct(spectrum, norm="ortho"), False, 1e-6),
        (np.sin(0.05 * time + 1) + 0.5 * np.sin(0.61 * time), True, 0.03),
    ):
        chosen = transform_length(signal, time[~missing])
        assert chosen == (fft.next_fast_len(length) if is_padded else length)
        assert np.std(fill_gaps(np.where(missing, np.nan, signal)).x - signal) < error


def rms(error):
    return np.sqrt(np.mean(np.abs(error) ** 2))


@pytest.mark.parametrize("missing", [TIME % 3 == 1, BLOCKS], ids=["scattered", "blocks"])
def test_the_mix_beats_the_cosines_on_a_resonance(missing):
    signal = lfilter([1], np.poly([0.998 * np.exp(0.3j), 0.998 * np.exp(-0.3j)]), normal(3))
    mix, cosines_only = (fill_gaps(np.where(missing, np.nan, signal), basis=basis).x for basis in ("auto", "dct"))
    assert rms(mix - signal) < 0.8 * rms(cosines_only - signal)


def test_a_given_lam_means_the_cosines_alone():
    gappy = np.where(BLOCKS, np.nan, normal(4).cumsum())
    assert np.array_equal(fill_gaps(gappy, lam=1).x, fill_gaps(gappy, lam=1, basis="dct").x)


@pytest.mark.parametrize(("noise", "error"), [(0, 1e-9), (0.01, 0.05)])
def test_a_ramp_stays_straight_to_its_ends(noise, error):
    ramp, missing = 5 + 0.1 * TIME, BLOCKS | (TIME < 25) | (TIME > 960)
    assert abs(fill_gaps(np.where(missing, np.nan, ramp + noise * normal(5))).x - ramp).max() < error


def test_windows_leave_no_seam_and_follow_a_change(monkeypatch):
    monkeypatch.setattr(gaps, "_WINDOW", 700)
    monkeypatch.setattr(gaps, "_MARGIN", 150)
    time = np.arange(3000)
    signal, missing = np.sin(0.2 * time + 2e-5 * time**2), (time % 50 > 43) & (time < 2900)
    result = fill_gaps(np.where(missing, np.nan, signal))
    assert abs(result.x - signal).max() < 1e-3 and np.ndim(result.lam) == 0


@pytest.mark.parametrize(("rows", "length"), [(2, 300), (20, 100)])
def test_a_wide_matrix_is_filled_along_its_rows(rows, length):
    whole = np.sin(TIME[:length] / 9 + 2 * np.arange(rows)[:, None])
    gappy = whole.copy()
    gappy[:2, 40:43] = np.nan
    result = fill_gaps(gappy)
    assert abs(result.x - whole).max() < 0.01 and "rows" in result.notices[0]


def test_many_short_columns_stay_columns():
    whole = np.arange(20.0)[:, None] + 50 * normal(6)[:40]
    gappy = whole.copy()
    gappy[7, 3] = np.nan
    assert fill_gaps(gappy).x == pytest.approx(whole)


def test_markers_and_long_holes():
    signal = np.rint(100 * np.sin(TIME[:300] / 9)).astype(np.int16)
    marked = np.where((TIME[:300] == 20) | (TIME[:300] // 30 == 5), np.int16(-9999), signal)
    assert "--fill=-9999" in fill_gaps(marked).notices[0]
    result = fill_gaps(marked, fill=-9999, max_hole=29)
    assert result.x.dtype == np.int16 and abs(result.x[20] - signal[20]) <= 1
    assert np.flatnonzero(result.x == -9999).tolist() == list(range(150, 180))


def test_a_value_that_is_merely_the_largest_is_no_marker():
    assert "no gaps" in fill_gaps(np.arange(900.0, 1000)).notices[0]


def test_k_space_is_warned_of():
    lines = np.exp(1j * np.outer(TIME[:20], [1, 2]))
    lines[5] = np.nan
    assert any("k-space" in notice for notice in fill_gaps(lines).notices)


def test_a_period_stays_in_step_across_skipped_ticks():
    ticks = np.flatnonzero(TIME % 37 > 4)
    signal = np.sin(0.9 * ticks)
    gappy = np.where(np.isin(ticks % 37, (5, 6, 36)) & (ticks > 40), np.nan, signal)
    assert abs(gaps.fill_series(gappy[:, None], [(np.arange(len(ticks)), 60.0 * ticks)]).x[:, 0] - signal).max() < 0.01


def test_uneven_times_are_honoured():
    times = np.random.default_rng(7).exponential(size=300).cumsum()
    signal, missing = np.sin(times / 8), TIME[:300] % 10 == 4
    filled = gaps.fill_series(np.where(missing, np.nan, signal)[:, None], [(TIME[:300], times)]).x[:, 0]
    assert abs(filled - signal).max() < 0.01


def test_a_long_sum_of_its_own_cosines_is_filled_by_those_alone():
    rng, time = np.random.default_rng(0), np.arange(24_000) + 0.5
    signal = sum(np.cos(np.pi * k * time / len(time)) for k in (301, 1777, 9001)) + rng.normal(0, 0.01, len(time))
    gappy = np.where(rng.random(len(time)) < 0.1, np.nan, signal)
    assert np.array_equal(fill_gaps(gappy).x, fill_gaps(gappy, basis="dct").x)


@pytest.mark.parametrize("option", [{"plain": True, "max_iter": 50}, {"debias": False}])
def test_an_option_of_the_lasso_means_the_cosines_alone(option):
    gappy = np.where(BLOCKS, np.nan, normal(4).cumsum())
    assert np.array_equal(fill_gaps(gappy, **option).x, fill_gaps(gappy, basis="dct", **option).x)


def test_windows_share_a_mix_only_while_the_signal_stays_alike():
    mixes, missing, time = [], np.arange(16_000) % 7 == 3, np.arange(16_000.0)
    walks = np.random.default_rng(0).standard_normal((3, 16_000)).cumsum(axis=1)
    for signal, count in (walks[0], 1), (walks[1], 1), (np.diff(walks[2], prepend=0), 2):
        fill_by_mixture(np.where(missing, np.nan, signal), time, Settings(), mixes)
        assert len(mixes) == count


def test_a_lead_that_rests_on_a_few_jumps_is_not_believed():
    walks = [np.random.default_rng(seed).standard_t(1.5, 1000).cumsum() for seed in range(14)]
    assert np.mean([np.divide(*errors(walk, TIME % 100 > 87)) for walk in walks]) < 1.09
