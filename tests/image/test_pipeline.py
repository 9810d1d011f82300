import gc

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import restore
from restore.image import tiling
from restore.image.pages import Page
from tests.image.pictures import colour_photo, decibels, grey_photo, salted, text_page
from tests.image.sensor.frames import exposure


@pytest.mark.parametrize("density", [0.1, 0.5, 0.9])
def test_the_default_beats_the_papers_which_beat_the_median(density):
    clean = grey_photo()
    noisy = salted(clean, density)
    median = max(decibels(ndimage.median_filter(noisy, size), clean) for size in (3, 5, 9, 15))
    paper, default = (decibels(restore.denoise(noisy, method=m).image, clean) for m in ("CGCG-HS", "auto"))
    assert median + 3 < paper < default - 0.5


def test_a_refinement_can_follow_a_preset():
    clean = grey_photo()
    scores = [restore.denoise(salted(clean, 0.5), method="hcgn", refine=r).image for r in ("none", "steer", "full")]
    assert np.all(np.diff([decibels(image, clean) for image in scores]) > 0.2)


@pytest.mark.parametrize("method", ["auto", "ihcgpb", "amf"])
def test_only_masked_samples_change_and_the_input_never_does(method):
    noisy = salted(colour_photo(), 0.4)
    noisy.flags.writeable = False
    result = restore.denoise(noisy, method=method)
    assert np.array_equal(result.image[~result.mask], noisy[~result.mask])
    assert np.isin(noisy[result.mask], (0, 255)).all()
    assert result.repaired == result.mask.sum() and result.density == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize("picture", [grey_photo, colour_photo, text_page])
def test_a_clean_picture_comes_back_bit_for_bit(picture):
    result = restore.denoise(picture())
    assert np.array_equal(result.image, picture()) and result.repaired == 0
    assert result.damage is None and result.suspected is None


ENCODINGS = {
    "16 bits": lambda a: a.astype(np.uint16) * 257,
    "12 bits": lambda a: np.rint(a / 255 * 4095).astype(np.uint16),
    "high byte": lambda a: a.astype(np.uint16) * 256,
    "big-endian": lambda a: (a.astype(np.uint16) * 257).astype(">u2"),
    "32 bits": lambda a: a.astype(np.uint32) * 0x01010101,
    "signed": lambda a: (a.astype(np.int32) * 257 - 32768).astype(np.int16),
    "Python integers": lambda a: a.astype(np.int64),
    "unit floats": lambda a: (a / 255).astype(np.float32),
    "centred floats": lambda a: a / 127.5 - 1,
    "tiny floats": lambda a: a * 1e-12,
}


@pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)
@pytest.mark.parametrize("method", ["auto", "hcgn"])
def test_every_type_scores_as_eight_bits_do(encode, method):
    clean = grey_photo(100, 120)
    noisy = salted(clean, 0.3)
    result = restore.denoise(encode(noisy), method=method).image
    assert result.dtype == encode(noisy).dtype
    peak = np.ptp(encode(noisy).astype(float))
    expected = decibels(restore.denoise(noisy, method=method).image, clean)
    assert decibels(result, encode(clean), peak) == pytest.approx(expected, abs=0.1)


def test_twelve_bit_data_with_sixteen_bit_impulses():
    clean = grey_photo()
    noisy = salted(clean, 0.3)
    result = restore.denoise(np.where(noisy == 255, 65535, noisy.astype(np.uint16) * 16)).image
    assert decibels(result / 16, clean) > decibels(restore.denoise(noisy).image, clean) - 0.2


def test_grey_stored_as_colour_gives_the_grey_result_and_alpha_passes_through():
    noisy, alpha = salted(grey_photo(), 0.3), salted(grey_photo(), 0.5, seed=1).clip(1)
    grey = restore.denoise(noisy).image
    assert np.array_equal(restore.denoise(np.dstack([noisy] * 3 + [alpha])).image, np.dstack([grey] * 3 + [alpha]))


def test_each_page_of_a_stack_is_restored_by_itself():
    stack = np.stack([salted(grey_photo(60, 70), density) for density in (0.6, 0, 0.1)])
    assert np.array_equal(restore.denoise(stack, workers=2).image, [restore.denoise(page).image for page in stack])


@pytest.mark.parametrize("method", ["auto", "ittprp", "amf"])
def test_nan_and_infinity_are_always_filled(method):
    clean = grey_photo().astype(np.float32) * 3.5 - 100
    holes = np.random.default_rng(0).random(clean.shape) < 0.2
    damaged = np.where(holes, np.nan, clean).astype(np.float32)
    damaged[5, 5], damaged[9, 9] = np.inf, -np.inf
    assert decibels(restore.denoise(damaged, method=method).image, clean, 255 * 3.5) > 29
    assert np.isfinite(restore.denoise(damaged, method=method, mask=np.zeros(clean.shape)).image).all()


def test_a_mask_replaces_detection_whatever_lies_under_it():
    clean = colour_photo().astype(np.float32)
    clean[3, 3] = 255
    dead = np.zeros(clean.shape[:2], np.uint8)
    dead[:, 20::30] = dead[70:72] = 1
    results = [restore.denoise(np.where(dead[..., None], np.float32(junk), clean), mask=dead) for junk in (17, -3e38)]
    for result in results:
        assert np.array_equal(result.image[dead == 0], clean[dead == 0])
        assert decibels(result.image, clean) > 36 and result.detector == "mask"


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (3, 3), (16, 16), (9, 9, 3), (2, 20, 20, 5)])
def test_small_flat_pictures_come_back_flat(shape):
    clean = np.full(shape, 90, np.uint8)
    assert np.array_equal(restore.denoise(restore.add_noise(clean, 0.3, seed=1)).image, clean)


@pytest.mark.parametrize("density", [0.998, 1])
def test_almost_no_known_samples_gives_a_finite_result_and_a_notice(density):
    result = restore.denoise(salted(grey_photo(), density) / 255)
    assert np.isfinite(result.image).all() and "too little" in result.notices[0]


@pytest.mark.parametrize("method", ["auto", "hcgn"])
def test_tiles_leave_no_seams_and_threads_change_nothing(method, monkeypatch):
    clean = grey_photo(370, 500)
    noisy = salted(clean, 0.6)
    whole = restore.denoise(noisy, method=method).image
    monkeypatch.setattr(tiling, "TILE_SIDE", 200)
    steps = []
    tiled = restore.denoise(noisy, method=method, workers=1, progress=lambda *step: steps.append(step)).image
    assert steps == [(done, 6) for done in range(1, 7)]
    assert decibels(tiled, clean) == pytest.approx(decibels(whole, clean), abs=0.05)
    seam = slice(tiling.cut(370, 500)[0].core[0].stop - 2, None)
    assert decibels(tiled[seam][:4], clean[seam][:4]) == pytest.approx(
        decibels(whole[seam][:4], clean[seam][:4]), abs=0.3
    )
    assert np.array_equal(restore.denoise(noisy, method=method, workers=3).image, tiled)


@pytest.mark.parametrize("shape", [(1, 1), (640, 641), (5000, 33), (1283, 1931)])
def test_tile_cores_cover_the_page_once(shape):
    covered = np.zeros(shape, int)
    for tile in tiling.cut(*shape):
        covered[tile.outer][tile.inner] += 1
        assert covered[tile.core].all()
    assert (covered == 1).all()


def test_too_few_iterations_are_not_called_converged():
    noisy = salted(grey_photo(), 0.7)
    for method in ("auto", "hcgn"):
        assert restore.denoise(noisy, method=method).converged
        cut_short = restore.denoise(noisy, method=method, max_iter=2)
        assert not cut_short.converged and cut_short.iterations == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "hcng"}, "hcgn"),
        ({"noise": 1.5}, "density"),
        ({"window": 4}, "odd"),
        ({"workers": 0}, "workers"),
        ({"refine": "more"}, "steer"),
        ({"mask": np.zeros((5, 6))}, r"\(5, 6\).*\(8, 8\)"),
        ({"value_range": (9, 1)}, "lower first"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(restore.RestoreError, match=cause):
        restore.denoise(np.zeros((8, 8)), **options)


@pytest.mark.parametrize("image", [np.zeros((0, 4)), np.zeros((4, 4), complex), "photo.png"])
def test_what_is_not_an_image_is_refused(image):
    with pytest.raises(restore.RestoreError, match="an image"):
        restore.denoise(image)


def test_trimmed_tiles_are_those_cut_with_less_overlap():
    assert [tile.trimmed(16) for tile in tiling.cut(1500, 700)] == tiling.cut(1500, 700, overlap=16)


@pytest.mark.parametrize("shape", [(64, 16, 16, 1), (70, 5, 9, 3)])
def test_a_sheet_holds_each_page_once(shape):
    pages = np.arange(1, 1 + np.prod(shape)).reshape(shape)
    sheet = tiling.to_sheet(pages, 0)
    assert ndimage.label(sheet[0, ..., 0])[1] == len(pages) and np.array_equal(tiling.from_sheet(sheet, shape), pages)


def test_many_tiny_frames_are_studied_together():
    frames = exposure(np.full((256, 256), 400)).reshape(-1, 16, 16)
    hot = np.random.default_rng(0).random(frames.shape) < 0.001
    result = restore.denoise(frames + np.uint16(900) * hot)
    assert np.array_equal(result.mask, hot) and result.density == hot.mean()
    assert abs(result.image.astype(int) - frames).max() < 150


def test_many_tiny_pictures_are_restored_one_by_one():
    noisy = salted(grey_photo(128, 128), 0.1).reshape(8, 16, 8, 16).swapaxes(1, 2).reshape(-1, 16, 16)
    assert np.array_equal(restore.denoise(noisy).image, [restore.denoise(page).image for page in noisy])


@pytest.mark.parametrize(
    "options", [{}, {"across_frames": True}, {"damage": "tracks,spikes,lines"}, {"damage": "dust,specks"}], ids=str
)
@pytest.mark.parametrize("is_frame", [True, False])
def test_no_page_waits_for_the_garbage_collector(is_frame, options):
    """The command hardly runs the collector, so a stack's memory would grow with its length."""
    frames = np.random.default_rng(0).poisson(400, (2, 96, 96)).astype(np.uint16)
    frames[:, 20, 30] = 30000
    stack = frames if is_frame else np.stack([data.astronaut()[:96, 180:276]] * 2)
    gc.collect()
    before = sum(type(item) is Page for item in gc.get_objects())
    gc.disable()
    try:
        restore.denoise(stack, workers=1, **options)
        assert sum(type(item) is Page for item in gc.get_objects()) == before
    finally:
        gc.enable()
