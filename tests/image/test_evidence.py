"""What makes marks certain, and what leaves them in doubt."""

import numpy as np
import pytest
from scipy import ndimage

import restore
from restore.image import evidence
from restore.image.levels import Range
from restore.image.pages import Page
from restore.image.pipeline import repair_pages
from restore.image.specks.survey import survey_of
from restore.options import Options
from restore.origin import Origin
from restore.results import Verdict
from tests.image.pictures import colour_photo, grey_photo, salted, text_page
from tests.image.specks.damage import clumped, randomised

RNG = np.random.default_rng(0)


def page_of(image, **origin):
    return Page(np.atleast_3d(image), Range(0, 255), origin=Origin(**origin))


def barcode(module):
    bits = np.random.default_rng(module).random((40, 40)) < 0.5
    bits[:, 0], bits[-1], bits[0], bits[:, -1] = 0, 0, np.arange(40) % 2, np.arange(1, 41) % 2
    return np.pad(np.kron(bits, np.full((module, module), 255, np.uint8)), 4 * module, constant_values=255)


def night_sky():
    rng, light = np.random.default_rng(0), np.zeros((256, 256))
    light.flat[rng.choice(light.size, 900)] = 40 * rng.pareto(1, 900)
    return (rng.normal(14, 1.5, light.shape) + ndimage.gaussian_filter(light, 0.6)).clip(0, 255).astype(np.uint8)


def sprite():
    """A round body with a dark outline, and two white glints for eyes."""
    radius = np.hypot(*np.indices((16, 16)) - 7.5)
    shade = np.select([radius < 3, radius < 6, radius < 7], [1, 0.7, 0.2], 0)[..., None]
    image = (shade * (200, 120, 60)).astype(np.uint8)
    image[6, [5, 10]] = 255
    return image


SOUND = {
    "code": lambda: barcode(2),
    "large code": lambda: barcode(3),
    "sky": night_sky,
    "sprite": sprite,
}


@pytest.mark.parametrize("name", SOUND)
def test_marks_that_are_the_picture_are_not_certain(name):
    assert evidence.verdict(page_of(SOUND[name]()), Options(), 0) < Verdict.CERTAIN
    assert not repair_pages(SOUND[name](), Options()).changed


@pytest.mark.parametrize("clean", [grey_photo, colour_photo, text_page])
@pytest.mark.parametrize(
    "damage", [lambda a: salted(a, 0.02), lambda a: randomised(a, 0.05), lambda a: clumped(a, 250)]
)
def test_marks_that_fall_regardless_of_the_picture_are(clean, damage):
    assert evidence.verdict(page_of(damage(clean())), Options(), 0) is Verdict.CERTAIN


def test_what_the_file_says_counts(monkeypatch):
    monkeypatch.setattr(evidence, "log_odds", lambda page: 4.0)
    origins = {}, {"georeferenced": True}, {"georeferenced": True, "palette": True}
    verdicts = [evidence.verdict(page_of(grey_photo(), **origin), Options(), 1) for origin in origins]
    assert verdicts == [Verdict.CERTAIN, Verdict.SUSPECTED, Verdict.ABSENT]


def test_what_is_under_a_gap_is_not_counted():
    noisy, unread = np.atleast_3d(salted(grey_photo(), 0.05)), np.indices((160, 200, 1)).sum(0) // 20 % 2 == 0
    first, second = (Page(np.where(unread, other, noisy), Range(0, 255), unread=unread) for other in (noisy, ~noisy))
    assert np.array_equal(evidence.measures(first, 16), evidence.measures(second, 16))


@pytest.mark.parametrize("reach", [1, 2, 4])
def test_the_ring_is_sorted(reach):
    planes, ring = RNG.integers(0, 256, (2, 20, 23), np.uint8), np.zeros((1, 2 * reach + 1, 2 * reach + 1), bool)
    ring[:, ::reach, ::reach] = True
    ring[:, reach, reach] = False
    expected = [ndimage.rank_filter(planes, rank, footprint=ring, mode="mirror") for rank in range(8)]
    assert np.array_equal(evidence._sorted_ring(planes, reach), expected)


@pytest.mark.parametrize("shape", [(1, 1, 1), (40, 300, 3), (700, 513, 2)])
def test_no_sample_is_counted_twice(shape):
    counted = np.zeros(shape, int)
    for part in evidence.parts_of(Page(counted, Range(0, 1))):
        counted[part] += 1
    assert counted.max() == 1 and counted.mean() > 0.98


def test_a_code_on_a_speckled_page_stays():
    page = clumped(np.tile(np.where(text_page() > 128, 255, 0).astype(np.uint8), (2, 2)), 1500)
    page[40:184, 60:204] = barcode(3)
    result = repair_pages(page, Options())
    assert result.changed > 1000 and not result.mask[52:172, 72:192].any()


@pytest.mark.parametrize(("ground", "opinion"), [(0, -2), (45, -2), (120, 1)])
def test_the_network_does_not_vouch_for_bright_points_on_a_dark_ground(ground, opinion):
    clean = (ground + 0.4 * grey_photo()).astype(np.uint8)
    assert survey_of(page_of(np.maximum(clean, clumped(clean, 500)))).opinion == opinion


def test_white_clumps_on_a_dark_photograph_are_still_certain():
    clean = grey_photo()
    assert np.median(clean) < 128 and restore.detect(np.maximum(clean, clumped(clean, 500))).damage == "specks"
