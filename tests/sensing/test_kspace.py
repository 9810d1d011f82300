from functools import cache

import numpy as np
import pytest
from scipy import fft

from restore import RestoreError, recover_kspace
from tests.sensing.scans import SAMPLES, head, lines, magnitude, score

FULL = head(48, 4)
KSPACE, TRUTH = FULL * lines(48, 0.4), magnitude(FULL)


@cache
def plain():
    return recover_kspace(KSPACE)


def test_the_sample_is_what_its_generator_makes():
    assert np.allclose(np.load(SAMPLES / "head.kspace.npy"), head() * lines(), atol=1e-4)


@pytest.mark.parametrize(("coils", "noise", "gain"), [(1, 0.004, 5), (4, 0.004, 7), (16, 0.004, 7), (1, 0.1, 0.5)])
@pytest.mark.parametrize("pattern", ["rows", "columns", "points", "short echo"])
def test_it_beats_zeros_and_keeps_what_was_measured(coils, noise, gain, pattern):
    full, rows = head(49, coils, noise), lines(49, 0.45)
    points = (np.random.default_rng(0).random((49, 49)) < 0.35) | (rows & rows.T)
    mask = {"rows": rows, "columns": rows.T, "points": points, "short echo": rows & (np.arange(49) > 4)}[pattern]
    kspace, truth = full * mask, magnitude(full)
    result = recover_kspace(kspace)
    assert score(result.x, truth) > score(magnitude(kspace), truth) + gain
    assert np.array_equal(result.kspace[kspace != 0], kspace[kspace != 0]) and result.outliers is None
    assert result.x == pytest.approx(magnitude(result.kspace), abs=1e-5)
    assert not any("spikes" in notice for notice in result.notices)


@pytest.mark.parametrize(
    ("stored", "unit", "said"),
    [
        (np.moveaxis(KSPACE, 0, -1), 1, "axis 2 was taken for 4 coils"),
        (np.moveaxis(KSPACE, 0, 1), 1, "axis 1 was taken"),
        (np.where(KSPACE == 0, np.nan, KSPACE) * np.float32(1e-25), 1e-25, "axis 0"),
        (KSPACE.astype(complex) * 1e60, 1e60, "axis 0"),
        (fft.ifftshift(KSPACE, (1, 2)), 1, "in the corners"),
        (np.roll(KSPACE, 9, 2), 1, "off the middle"),
        (KSPACE * (-1) ** np.indices((48, 48)).sum(0), 1, "moved by half"),
        (fft.ifftshift(KSPACE * (-1) ** np.indices((48, 48)).sum(0), (1, 2)), 1, "in the corners"),
    ],
)
def test_any_layout_and_scale_gives_the_same_picture(stored, unit, said):
    result, known = recover_kspace(stored), np.nan_to_num(stored) != 0
    assert score(result.x / unit, TRUTH) == pytest.approx(score(plain().x, TRUTH), abs=0.5)
    assert any(said in notice for notice in result.notices)
    assert np.array_equal(result.kspace[known], stored[known]) and np.isfinite(result.kspace).all()


def test_slices_do_not_depend_on_the_threads_and_an_empty_one_stays_dark():
    calls = []
    result = recover_kspace(np.stack([KSPACE, 0 * KSPACE, 4 * KSPACE]), workers=2, progress=lambda *c: calls.append(c))
    assert np.array_equal(result.x, [plain().x, 0 * TRUTH, 4 * plain().x]) and calls == [(1, 3), (2, 3), (3, 3)]
    assert recover_kspace(KSPACE[:2], coil_axis="none").x.shape == (2, 48, 48)


@pytest.mark.parametrize("sampled", [lines(48, 0.4), np.flatnonzero(lines(48, 0.4)), (KSPACE[0] != 0).astype(np.uint8)])
def test_what_was_sampled_may_be_named(sampled):
    assert np.array_equal(recover_kspace(FULL, sampled=sampled).x, plain().x)


def test_without_a_centre_the_maps_must_be_given():
    kspace, pictures = FULL * (np.arange(48) % 2 == 0)[:, None], fft.ifft2(fft.ifftshift(FULL, (1, 2)))
    with pytest.raises(RestoreError, match=r"centre is 1 × 33.*--maps"):
        recover_kspace(kspace)
    maps = fft.fftshift(pictures / np.linalg.norm(pictures, axis=0), (1, 2))
    assert score(recover_kspace(kspace, maps=[7 * maps, 0 * maps]).x, TRUTH) > 35
    with pytest.raises(RestoreError, match="the maps have the shape"):
        recover_kspace(kspace, maps=maps[:3])


def test_spikes_are_named_and_left_out_when_asked():
    kspace, row = KSPACE.copy(), np.flatnonzero(lines(48, 0.4))[2]
    kspace[1, row, 7] += abs(kspace).max()
    kspace[:, 24, 40] -= abs(kspace).max()
    assert "--robust" in recover_kspace(kspace).notices[-1]
    result = recover_kspace(kspace, robust=True)
    assert np.array_equal(result.outliers, kspace != KSPACE)
    assert score(result.x, TRUTH) > score(plain().x, TRUTH) - 1


def test_full_kspace_is_only_transformed_and_a_complex_picture_is_questioned():
    result = recover_kspace(FULL)
    assert result.iterations == 0 and result.x == pytest.approx(TRUTH, abs=1e-5)
    assert "complex picture" in recover_kspace(TRUTH + 1j).notices[-1]


@pytest.mark.parametrize(
    ("kspace", "keywords", "cause"),
    [
        (TRUTH, {}, "real values"),
        (0 * KSPACE, {}, "no measured sample"),
        (KSPACE[0, 24], {}, "two axes"),
        (np.where(KSPACE == 0, np.inf, KSPACE), {}, "infinity"),
        (fft.fftn(np.pad(np.ones((24, 24, 24)), 4)), {}, "three axes"),
        (KSPACE, {"coil_axis": 3}, "coil axis"),
        (KSPACE, {"coil_axis": 1}, "no plane"),
        (KSPACE, {"sampled": [3, 48]}, "from 0 to 47"),
        (KSPACE, {"sampled": np.ones((5, 5))}, "shape"),
    ],
)
def test_what_cannot_be_used_is_refused(kspace, keywords, cause):
    with pytest.raises(RestoreError, match=cause):
        recover_kspace(kspace, **keywords)
