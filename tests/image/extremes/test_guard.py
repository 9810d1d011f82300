import numpy as np
import pytest
from skimage import data

import restore
from restore.image.extremes import guard
from restore.image.extremes.rates import Rates
from restore.image.findings import Findings
from restore.image.specks.network import CELL, Places, Prediction
from tests.image.pictures import colour_photo, decibels, grey_photo, salted, text_page


@pytest.fixture
def judged(monkeypatch):
    """In place of the network: odds are the sample, or a cell's first, less 100. Lists the windows that were judged."""
    seen = []

    def classify(windows):
        seen.extend(windows)
        return Places(windows[:, 0, ::CELL, ::CELL] - 100, None)

    monkeypatch.setattr(guard, "classify", classify)
    monkeypatch.setattr(guard, "predict", lambda windows: Prediction(windows, windows - 100, None))
    return seen


@pytest.mark.parametrize("share", [0.0005, 0.5], ids=["small windows", "large windows"])
@pytest.mark.parametrize("shape", [(1, 152, 260), (2, 20, 300), (3, 140, 28)])
def test_each_sample_gets_the_odds_of_its_own_cell(judged, shape, share):
    rng = np.random.default_rng(0)
    planes, where = rng.random(shape, np.float32), np.flatnonzero(rng.random(shape) < share)
    cells = np.broadcast_to(planes[:1] if shape[0] == 3 else planes, shape)[:, ::CELL, ::CELL]
    assert np.array_equal(guard._place_odds(planes, where), (cells.repeat(CELL, 1).repeat(CELL, 2) - 100).take(where))
    assert np.array_equal(guard._sample_odds(planes, where), planes.take(where) - 100)


@pytest.mark.parametrize(("density", "dot_is_spared"), [(0.005, False), (0.04, True)])
def test_a_clean_place_keeps_its_strokes_and_its_dots_too_where_noise_would_show(judged, density, dot_is_spared):
    planes = np.full((1, 64, 64), 90, np.float32)
    planes[0, 18, 17:30] = planes[0, 25, 25] = 0
    rates = Rates(np.full((1, 2), density / 2), "independent", False)
    mask = guard.Guarded(lambda planes: Findings(planes == 0), rates, 1.0)(planes).mask[0]
    assert not mask[18, 18:29].any() and mask[25, 25] != dot_is_spared


@pytest.mark.parametrize("density", [0.01, 0.04])
def test_light_noise_on_a_clipped_sky_costs_next_to_no_judgement(judged, density):
    clean = colour_photo()
    clean[:64] = 255
    assert restore.denoise(salted(clean, density)).damage == "salt-pepper" and len(judged) < 8


def test_noisy_print_is_restored_as_well_as_with_no_guard():
    noisy = salted(text_page(), 0.03)
    guarded, plain = (decibels(restore.denoise(noisy, detector=name).image, text_page()) for name in (None, "extremes"))
    assert guarded > plain - 0.5


def test_a_plain_impulse_is_not_spared_though_its_place_looks_clean(judged, monkeypatch):
    planes = np.full((1, 64, 64), 90, np.float32)
    planes[0, 17:20, 17:30] = planes[0, 25, 25] = 0
    monkeypatch.setattr(guard, "predict", lambda windows: Prediction(windows, np.full_like(windows, 3), None))
    rates = Rates(np.full((1, 2), 0.05), "independent", False)
    assert guard.Guarded(lambda planes: Findings(planes == 0), rates, 1.0)(planes).mask[0, 25, 25]


def test_under_sparse_noise_a_bump_on_an_edge_is_no_stroke(judged):
    planes, bump = np.full((1, 64, 64), 90, np.float32), np.zeros((1, 64, 64), bool)
    planes[0, 20:] = planes[0, 19, 30] = 0
    bump[0, 19, 30] = True
    rates = Rates(np.full((1, 2), 0.005), "independent", False)
    assert guard.Guarded(lambda planes: Findings(bump), rates, 1.0)(planes).mask[0, 19, 30] and not judged


@pytest.mark.parametrize("pepper_share", [0, 1])
def test_noise_of_one_sign_beside_clipped_areas_is_not_spared(pepper_share):
    clean = np.clip(2.2 * data.camera()[60:316, 100:356] - 100, 0, 255).astype(np.uint8)
    noisy = salted(clean, 0.1, pepper_share=pepper_share)
    guarded, plain = (decibels(restore.denoise(noisy, detector=name).image, clean) for name in (None, "extremes"))
    assert guarded > plain - 0.5


def test_salt_and_pepper_both_go_from_one_window_of_a_screenshot():
    photo, bar = grey_photo(140, 256), text_page()[:30]
    clean = np.vstack([bar, photo, bar, photo])
    noisy = np.vstack([bar, salted(photo, 0.16), bar, photo])
    result = restore.denoise(noisy).image
    assert np.mean((result == noisy)[noisy != clean]) < 0.02 and np.mean((result != noisy)[noisy == clean]) < 0.001
