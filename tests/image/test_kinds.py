"""The table of kinds: what a new kind costs, and what the user's word does."""

import numpy as np
import pytest
from PIL import Image

from restore import RestoreError
from restore.image.findings import Findings, fill
from restore.image.kinds import KINDS, Damage, Study
from restore.image.pipeline import repair_pages
from restore.options import Options
from restore.results import Verdict
from tests.image.pictures import colour_photo, decibels, grey_photo, salted
from tests.image.sensor.frames import exposure, glow
from tests.image.specks.damage import clumped, randomised

MARK = 3


def study_marks(page, options):
    """A toy kind: samples of one value. A few may be the picture's own."""
    count = np.count_nonzero(page.samples == MARK)
    verdict = Verdict.CERTAIN if count > 20 else Verdict.SUSPECTED if count else Verdict.ABSENT
    return Study(verdict, lambda region: fill(region, "marks", Findings(region.samples == MARK)))


@pytest.fixture
def marked(monkeypatch):
    monkeypatch.setitem(KINDS, "marks", Damage("marks", f"{__name__}:study_marks"))
    clean = grey_photo().clip(MARK + 1)

    def mark(count):
        image = clean.copy()
        image.flat[np.random.default_rng(0).choice(image.size, count, replace=False)] = MARK
        return clean, image

    return mark


def test_a_new_kind_is_one_function_and_one_entry(marked):
    clean, image = marked(22)
    result = repair_pages(image, Options(sensitivity=0.25))
    assert result.damage == "marks" and np.array_equal(result.mask, image == MARK)
    assert decibels(result.image, clean) > decibels(image, clean) + 15


def test_what_is_suspected_stays_until_it_is_named(marked):
    _, image = marked(3)
    left, named = (repair_pages(image, Options(damage=damage)) for damage in (None, "marks"))
    assert (left.damage, left.suspected, left.changed) == (None, "marks", 0)
    assert (named.damage, named.suspected, named.changed) == ("marks", None, 3)


def test_each_sample_has_one_cause(marked):
    clean, image = marked(30)
    noisy = salted(image, 0.05).astype(np.float32)
    noisy[40, 50:60] = np.nan
    result = repair_pages(noisy, Options(damage="marks,salt-pepper"))
    assert result.damage == "holes+marks+salt-pepper" and np.array_equal(sum(result.causes.values()), result.mask)
    assert np.array_equal(result.causes["holes"], np.isnan(noisy))
    assert np.array_equal(result.causes["marks"], noisy == MARK) and decibels(result.image, clean) > 38


def test_a_wrong_word_is_refused_with_the_right_ones():
    with pytest.raises(RestoreError, match="specks"):
        repair_pages(grey_photo(), Options(damage="speks"))


DAMAGED = {
    "salt-pepper": lambda clean: salted(clean, 0.1),
    "random": lambda clean: randomised(clean, 0.1),
    "specks": lambda clean: clumped(clean, 250),
}


@pytest.mark.parametrize("word", DAMAGED)
def test_a_named_kind_is_repaired_at_any_depth(word):
    clean = grey_photo()
    noisy = DAMAGED[word](clean)
    low_bits = np.random.default_rng(0).integers(-100, 101, noisy.shape) * ((noisy > 0) & (noisy < 255))
    deep = (257 * noisy.astype(int) + low_bits).astype(np.uint16)
    plain = decibels(repair_pages(noisy, Options()).image, clean)
    for image, unit in [(noisy, 1), (deep, 257), (deep / np.float32(65535), 1 / 255)]:
        result = repair_pages(image, Options(damage=word))
        assert result.damage == word and decibels(result.image / unit, clean) > plain - 1


def test_only_the_named_kinds_are_repaired():
    frame = exposure(900 * glow(128))
    frame[:, 100] = 0
    frame[5::20, 9:90:10] = 30000
    spikes, lines = (repair_pages(frame, Options(damage=word)).image != frame for word in ("spikes", "lines"))
    assert np.array_equal(spikes, frame == 30000) and np.array_equal(lines, frame == 0)


def test_what_alpha_hides_is_neither_read_nor_changed():
    seen = np.indices((96, 96)).sum(0) // 9 % 2 == 0
    noisy = salted(colour_photo(96, 96), 0.1)
    dark, light = (
        repair_pages(np.dstack([np.where(seen[..., None], noisy, np.uint8(hidden)), np.uint8(255) * seen]), Options())
        for hidden in (0, 200)
    )
    assert np.array_equal(dark.image[seen], light.image[seen]) and dark.changed > 0.08 * noisy[seen].size
    assert (light.image[~seen][:, :3] == 200).all()


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_an_estimate_is_never_the_nodata_value(dtype):
    image = np.tile(np.array([99, 7, 101], dtype), (9, 1))
    result = repair_pages(image, Options(nodata=100, refine="none", method="amf"), mask=image == 7).image
    assert np.all((abs(result[:, 1] - 100.0) <= 1) & (result[:, 1] != 100))


def test_other_pages_are_only_neighbours():
    stack = np.stack([exposure(900 * glow(64), seed=seed) for seed in range(5)])[..., None]
    stack[:, 20, 30] += np.uint16([0, 0, 5000, 0, 0])[:, None]
    stack[0, 9, 9] = 9000
    whole, middle = (repair_pages(stack, Options(across_frames=True), own=own) for own in (slice(None), slice(1, 3)))
    assert np.array_equal(middle.image, whole.image[1:3]) and (middle.changed, whole.changed) == (1, 2)


@pytest.mark.parametrize("word", DAMAGED)
def test_a_forced_repair_invents_no_level(word):
    dither = np.array(Image.fromarray(colour_photo(96, 96)).convert("P").convert("RGB"))
    result = repair_pages(salted(dither, 0.05) * np.uint8([1, 1, 0]), Options(damage=word))
    assert result.changed and not result.image[..., 2].any() and np.isin(result.image, range(0, 256, 51)).all()
