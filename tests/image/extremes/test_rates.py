import numpy as np
import pytest
from PIL import Image
from skimage import data

from restore.image.extremes import calm_sites
from restore.image.extremes.features import AREAS, LocalDensity
from restore.image.extremes.rates import estimate_rates, pooled_estimate
from restore.image.levels import Range
from restore.image.pages import Page
from tests.image.pictures import as_planes, colour_photo, grey_photo, salted, text_page


def rates_of(image, stated=None):
    return estimate_rates(Page(np.atleast_3d(image), Range(0, 255)), stated)


def burnt_photo():
    return np.clip(grey_photo(300, 400) * 2.2 - 60, 0, 255).astype(np.uint8)


@pytest.mark.parametrize("picture", [grey_photo, colour_photo, burnt_photo, text_page])
@pytest.mark.parametrize("density", [0.02, 0.3, 0.7])
def test_the_pictures_own_extremes_do_not_count(picture, density):
    assert rates_of(salted(picture(), density)).shares == pytest.approx(density / 2, rel=0.1, abs=0.003)


@pytest.mark.parametrize("pepper_share", [0, 0.25, 1])
def test_salt_and_pepper_are_counted_apart(pepper_share):
    shares = rates_of(salted(burnt_photo(), 0.4, pepper_share=pepper_share)).shares
    assert shares[0] == pytest.approx([0.4 * pepper_share, 0.4 * (1 - pepper_share)], abs=0.015)


def test_a_clean_margin_does_not_dilute_the_rate():
    for margin in (200, 255):
        framed = np.pad(salted(grey_photo(), 0.3), 70, constant_values=margin)
        assert rates_of(framed).shares.sum() == pytest.approx(0.3, abs=0.02)


def test_a_handful_of_sites_does_not_overrule_thousands():
    counts = np.zeros((2, 8, 4), int)
    counts[calm_sites.MIDTONE, 0, [calm_sites.PLAIN, calm_sites.HIT]] = 85_000, 15_000
    counts[calm_sites.PAPER, 0, calm_sites.PLAIN] = 18
    assert pooled_estimate(calm_sites.Tally(counts)).rate == 0.15


def test_noise_in_one_channel_is_not_assumed_in_the_others():
    image = colour_photo()
    image[..., 1] = salted(image[..., 1], 0.3)
    assert rates_of(image).shares.sum(1) == pytest.approx([0, 0.3, 0], abs=0.015)


def test_how_the_channels_were_hit():
    clean = colour_photo()
    struck = salted(np.full(clean.shape[:2], 128), 0.3)[..., None]
    assert rates_of(salted(clean, 0.3)).linkage == "independent"
    assert rates_of(np.where(struck == 128, clean, struck)).linkage == "together"
    assert rates_of(np.where(struck == 128, clean, salted(clean, 1))).linkage == "same place"


def test_clean_pictures_full_of_extremes_show_no_noise():
    dithered = np.array(Image.fromarray(grey_photo(300, 400)).convert("1").convert("L"))
    photon_counts = np.random.default_rng(0).poisson(2, (200, 200)).astype(np.uint8)
    grainy_shadows = np.clip(np.random.default_rng(0).normal(12, 10, (200, 200)), 0, 255).astype(np.uint8)
    checks = (np.indices((64, 64)).sum(0) % 2 * 255).astype(np.uint8)
    for picture in (burnt_photo(), text_page(), dithered, photon_counts, grainy_shadows, checks):
        assert rates_of(picture) is None


@pytest.mark.parametrize("name", ["camera", "coffee", "coins", "grass", "brick", "rocket", "chelsea", "moon"])
def test_dithering_is_not_noise(name):
    assert rates_of(np.array(Image.fromarray(getattr(data, name)()).convert("1").convert("L"))) is None


def test_a_stated_density_reveals_salt_on_white_paper():
    noisy = salted(text_page(), 0.2, pepper_share=0)
    assert rates_of(noisy, 0.2).shares[0] == pytest.approx([0, 0.2], abs=0.02)


def test_a_wrong_statement_does_not_overrule_plain_evidence():
    assert rates_of(salted(grey_photo(), 0.3), 0.7).density == pytest.approx(0.3, abs=0.02)


def test_the_tally_matches_a_site_by_site_count():
    planes = as_planes(salted(burnt_photo()[100:140, 100:150], 0.3))
    clearance = calm_sites._clearance(planes, 255, 1.0)
    expected = np.zeros((2, 8, 4), int)
    for (i, j), centre in np.ndenumerate(255 - planes[0]):
        around = list(255 - planes[0, max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2].ravel())
        around.remove(centre)
        midtones = [d for d in around if 0 < d < 255]
        nearest = min(midtones, default=255)
        spread = max(midtones, default=255) - nearest
        if nearest > 2 * spread + clearance if midtones else 255 in around:
            stark = nearest > 8 * spread + 2 * clearance and 255 not in around
            holds = 2 * (centre < nearest / 3) if centre else 1 + 2 * stark
            expected[int(not midtones), around.count(0), holds] += 1
    assert np.array_equal(calm_sites.Tally.of([calm_sites.site_codes(planes, 255, 1.0)]).counts, expected)


def test_local_density_is_the_share_of_marked_neighbours():
    marked = np.random.default_rng(0).random((30, 40)) < 0.3
    reaches = [(3, 3), (7, 7), (16, 16), (40, 40), (0, 4), (4, 0), (0, 16), (16, 0), (0, 80), (80, 0)]
    where = np.arange(0, marked.size, 37)
    for shares, (down, across), area in zip(LocalDensity(marked).shares(where), reaches, AREAS, strict=True):
        assert area == (2 * down + 1) * (2 * across + 1) - 1
        for share, i, j in zip(shares, *np.divmod(where, 40), strict=True):
            window = marked[max(i - down, 0) : i + down + 1, max(j - across, 0) : j + across + 1]
            assert share == pytest.approx((window.sum() - marked[i, j]) / (window.size - 1))
