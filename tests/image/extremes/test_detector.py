from collections import Counter

import numpy as np
import pytest
from scipy import ndimage

import restore
from restore.image.extremes.detector import ExtremesDetector
from restore.image.extremes.features import Side, TileState, backed_by_neighbours
from restore.image.extremes.rates import Rates
from tests.image.pictures import as_planes, colour_photo, decibels, grey_photo, salted, text_page


def with_sky_and_shadow():
    clean = grey_photo(200, 240)
    clean[:60], clean[150:, :100] = 255, 0
    return clean


@pytest.mark.parametrize("density", [0.05, 0.4, 0.8])
def test_saturated_regions_are_kept_and_no_speck_is_left(density):
    clean = with_sky_and_shadow()
    result = restore.denoise(salted(clean, density)).image
    assert (result[:50] >= 250).mean() > 0.995 and (result[160:, :90] <= 5).mean() > 0.995
    assert np.isin(result[70:140], (0, 255)).mean() < 0.003


@pytest.mark.parametrize(("density", "gain"), [(0.02, 8), (0.3, 3)])
def test_print_survives_far_better_than_under_a_median_or_a_paper(density, gain):
    clean = text_page()
    noisy = salted(clean, density)
    rivals = ndimage.median_filter(noisy, 3), restore.denoise(noisy, method="cgcg-hs").image
    assert decibels(restore.denoise(noisy).image, clean) > max(decibels(rival, clean) for rival in rivals) + gain


def test_a_bilevel_page_stays_bilevel_and_beats_the_median():
    clean = text_page() > 128
    noisy = restore.add_noise(clean, 0.1, seed=0)
    result = restore.denoise(noisy).image
    assert result.dtype == bool
    assert (result != clean).sum() < 0.6 * (ndimage.median_filter(noisy, 3) != clean).sum()
    assert np.isin(restore.denoise(255 * noisy.astype(np.uint8)).image, (0, 255)).all()


def test_when_whole_pixels_are_hit_a_saturated_colour_is_not_noise():
    clean = colour_photo()
    clean[40:80, 40:80] = (255, 0, 0)
    noisy = restore.add_noise(clean, 0.3, channels="together", seed=0)
    assert np.array_equal(restore.detect(noisy).mask.any(-1), (noisy != clean).any(-1))


def test_polarity_limits_what_is_flagged():
    noisy = salted(grey_photo() // 2 + 64, 0.1)
    assert np.array_equal(restore.detect(noisy, detector="extremes", polarity="dark").mask, noisy == 0)


def test_a_handful_of_impulses_is_found():
    clean = grey_photo(300, 400) // 2 + 64
    noisy = salted(clean, 1e-4)
    assert np.array_equal(restore.detect(noisy).mask, noisy != clean)


def test_light_noise_spares_the_clipped_highlights_of_a_photograph():
    clean = np.clip(colour_photo(240, 320) * 1.35, 1, 255).astype(np.uint8)
    noisy = salted(clean, 0.01)
    result = restore.denoise(noisy)
    assert (result.image != clean)[(clean == 255) & (noisy == 255)].mean() < 0.01
    assert decibels(result.image, clean) > decibels(restore.denoise(noisy, mask=noisy != clean).image, clean) - 3


@pytest.mark.parametrize(("rate", "run"), [(0.001, 4), (0.02, 5)])
def test_a_sample_is_backed_by_a_run_of_like_neighbours(rate, run):
    planes = np.random.default_rng(0).choice(np.float32([0, 255, 255, 255, 90]), (2, 30, 40))
    padded, ring = np.pad(planes, 1, constant_values=-1), [0, 1, 2, 5, 8, 7, 6, 3]
    expected = np.zeros(planes.shape, bool)
    for (c, i, j), value in np.ndenumerate(planes):
        alike = "".join("x" if other == value else " " for other in padded[c + 1, i : i + 3, j : j + 3].flat[ring])
        lines = planes[c, max(i - 2, 0) : i + run - 1, j], planes[c, i, j - 2 : j + run - 1]
        straight = any(np.count_nonzero(line == value) == run + 1 for line in lines)
        expected[c, i, j] = value != 90 and ("x" * run in 2 * alike or straight)
    assert np.array_equal(backed_by_neighbours(planes, rate), expected)


@pytest.mark.parametrize("density", [0.02, 0.2])
def test_a_higher_sensitivity_flags_more(density):
    planes, rates = as_planes(salted(text_page(), density)), Rates(np.full((1, 2), density / 2), "independent", False)
    low, usual, high = (ExtremesDetector(rates, sensitivity=s)(planes).mask.sum() for s in (0.5, 1, 2))
    assert low < usual < high


def test_a_few_specks_leave_a_bilevel_page_and_its_dotted_line_stays():
    clean = np.pad(np.where(text_page() > 128, 255, 0).astype(np.uint8), 100, constant_values=255)
    clean[50, 100:400:6] = 0
    noisy = clean.copy()
    noisy[520:570:25, 10::90] = noisy[10::90, 20] = 0
    rates = Rates(np.full((1, 2), 5e-5), "independent", True)
    mask = ExtremesDetector(rates)(as_planes(noisy)).mask[0]
    assert mask[noisy != clean].all() and not mask[50].any()


def test_what_the_other_channels_show_matches_whole_plane_filters():
    planes, estimate = np.random.default_rng(0).choice(np.float32([0, 255, 40, 200]), (2, 2, 9, 11))
    found = Side(planes, 0, 255.0, 0.1, 0.1, False, True)._other_channels(
        TileState(planes, planes, estimate), np.arange(99)
    )
    remote = np.sqrt(1 - estimate[1] / 255)
    hits, mean = (ndimage.gaussian_filter(a, 1, mode="nearest", radius=2) for a in (1.0 * (planes[1] == 255), remote))
    expected = [planes[1] == 255, planes[1] == 0, hits, remote, remote - mean]
    assert found == pytest.approx(np.reshape(expected, (5, -1)), abs=1e-5)


def test_the_rims_of_a_clipped_sky_are_settled_early():
    clean = np.random.default_rng(0).choice(np.uint8([255, 254]), (100, 100))
    asked = Counter()

    def classify(name, side, where, inputs):
        asked[name] += len(where)
        return np.full(len(where), 3, np.float32)

    ExtremesDetector(Rates(np.full((1, 2), 0.001), "independent", False), classify)(as_planes(clean))
    assert 0 < asked["extremes1"] < 400 and not asked["extremes2"]


@pytest.mark.parametrize(("rate", "is_judged"), [(0.0005, False), (0.01, True)])
def test_a_bump_on_the_edge_of_ink_is_judged_only_where_noise_is_common(rate, is_judged):
    planes = np.full((1, 20, 20), 255, np.float32)
    planes[0, 10:] = planes[0, 9, 5] = 0
    rates = Rates(np.full((1, 2), rate), "independent", True)
    found = ExtremesDetector(rates, lambda name, side, where, inputs: np.full(len(where), -9, np.float32))(planes)
    assert found.mask[0, 9, 5] == is_judged
