"""True measurements come back unchanged, and damaged pictures are not taken for them."""

import numpy as np
import pytest
from scipy import ndimage

import restore
from restore.image.levels import find_range
from restore.image.pages import Page
from restore.image.sensor.recognition import Kind, kind_of
from tests.image.pictures import grey_photo, salted, text_page
from tests.image.sensor.frames import SIDE, exposure, glow, mosaic_light, photo_frame, starlight, track_charge
from tests.image.specks.damage import grainy, rescaled


def assert_unchanged(frame):
    result = restore.denoise(frame)
    assert np.array_equal(result.image, frame) and result.damage is None and not result.mask.any()
    return result


@pytest.mark.parametrize("seed", range(40))
def test_a_frame_drawn_from_the_noise_model(seed):
    rng = np.random.default_rng(seed)
    dtype = [np.uint8, np.uint16, np.int32, np.float32, np.float64][seed % 5]
    photons, gain = 10 ** rng.uniform(-2, 4), 10 ** rng.uniform(-1, 1.5)
    if dtype in (np.uint8, np.uint16):
        photons = min(photons, np.iinfo(dtype).max / gain / 6)
    read_noise = rng.choice([0, rng.uniform(0.5, 5)]) * gain
    light = photons * (glow(128) if seed % 3 else np.ones((128, 128)))
    assert_unchanged(exposure(light, seed, gain=gain, read_noise=read_noise, bias=rng.choice([0, 20]), dtype=dtype))


@pytest.mark.parametrize("photons", [0.003, 0.05, 1])
@pytest.mark.parametrize(("dtype", "gain"), [(np.uint8, 1), (np.uint8, 20), (np.uint16, 257), (np.float32, 0.37)])
def test_zeros_among_counts_are_no_pepper(photons, dtype, gain):
    assert_unchanged(exposure(photons * glow(), gain=gain, dtype=dtype))


@pytest.mark.parametrize("photons", [0.05, 0.3])
def test_photons_that_stand_clear_of_the_read_noise(photons):
    assert_unchanged(exposure(photons * glow(), gain=20, read_noise=2, bias=200))


@pytest.mark.parametrize("side", [8, 12, 20, 30])
def test_small_frames_of_noise_hold_no_random_values(side):
    for seed in range(12):
        assert_unchanged(exposure(np.full((side, side), 3000), seed))


def test_single_events_of_nearly_one_size_are_no_picture_under_pepper():
    counts = exposure(0.05 * glow())
    assert_unchanged(np.round(counts * np.random.default_rng(0).normal(1, 0.03, counts.shape), 2))


def test_speckle():
    assert_unchanged((grey_photo() * np.random.default_rng(0).exponential(20, (160, 200))).astype(np.uint16))


@pytest.mark.parametrize(("width", "height"), [(0.4, 300), (0.6, 60), (0.6, 5000)])
def test_powder_rings_are_neither_tracks_nor_random_values(width, height):
    radius = np.hypot(*np.indices((256, 256)) - 100.3)
    assert_unchanged(exposure(80 + sum(height * np.exp(-(((radius - at) / width) ** 2) / 2) for at in (40, 80, 130))))


@pytest.mark.parametrize("full_width", [1.4, 2.4, 3.5])
def test_saturated_stars_beside_a_hot_pixel(full_width):
    frame = np.minimum(exposure(300 + 3 * (starlight(full_width) - 300)), 1500)
    frame[5, 7] = 1500
    assert np.argwhere(restore.detect(frame).mask).tolist() == [[5, 7]]


def test_the_corners_of_an_overscan():
    light = np.full((SIDE, SIDE), 40.0)
    light[20:-20, 20:-20] = 400
    assert_unchanged(exposure(light))


def test_counts_whose_events_differ_in_size():
    counts = exposure(0.2 * glow() ** 3)
    assert_unchanged(np.random.default_rng(0).gamma(2.0 * counts, 0.7).astype(np.float32))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_a_frame_less_its_background(dtype):
    frame = np.maximum(exposure(50 + 30 * glow(), read_noise=3, dtype=float) - 75, 0)
    for variant in (frame, np.maximum(frame - 25, 0), frame + 30):
        assert_unchanged(variant.astype(dtype))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int64, np.float32])
def test_labels_and_masks(dtype):
    cells = ndimage.label(ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(SIDE, SIDE)), 2) > 0.15)[0]
    points = np.zeros((SIDE, SIDE))
    points.flat[np.random.default_rng(0).choice(points.size, 40, replace=False)] = np.arange(1, 41)
    for frame in (cells, cells > 0, points, points > 0, 255 * (points > 0)):
        assert_unchanged(frame.astype(dtype))


@pytest.mark.parametrize("full_width", [0.8, 1.2, 1.6, 2.2, 4])
def test_stars_of_any_width(full_width):
    assert_unchanged(exposure(starlight(full_width), read_noise=4))


def test_stars_in_eight_bits():
    assert_unchanged(exposure(starlight(1.5), gain=1 / 30, dtype=np.uint8))


def test_where_stars_are_as_sharp_as_faults_a_notice_names_the_remedies():
    (notice,) = restore.denoise(exposure(starlight(0.8))).notices
    assert "--across-frames" in notice and "--persistent" in notice
    assert not restore.denoise(exposure(starlight(2.5))).notices


def test_spectral_lines_and_a_photograph():
    lines = ndimage.gaussian_filter1d(5000.0 * (np.arange(SIDE) % 23 == 7), 0.9)
    assert_unchanged(exposure(100 + np.tile(lines, (SIDE, 1))))
    assert np.mean(restore.denoise(photo_frame()).image != photo_frame()) < 2e-4


@pytest.mark.parametrize(("dtype", "gain"), [(np.uint16, 1), (np.uint8, 1 / 16)])
def test_a_mosaic(dtype, gain):
    assert_unchanged(exposure(mosaic_light(), gain=gain, dtype=dtype))


def replaced(clean, density, top=256):
    rng = np.random.default_rng(0)
    return np.where(rng.random(clean.shape) < density, rng.integers(0, top, clean.shape), clean).astype(clean.dtype)


PICTURES = {
    "clean": grey_photo,
    "grain": lambda: grainy(grey_photo(), 20),
    "dense blurred specks": lambda: rescaled(salted(grey_photo(256, 256), 0.3), 0.7, "BICUBIC"),
    "one speck in a thousand": lambda: salted(grey_photo(), 0.001),
    "dense pepper": lambda: salted(grey_photo(), 0.7, pepper_share=1),
    "salt in deep shadow": lambda: salted(exposure(grey_photo() / 8, read_noise=15, dtype=np.uint8), 0.01),
    "random values": lambda: replaced(grey_photo(), 0.6),
    "random values on black": lambda: replaced(np.zeros((SIDE, SIDE), np.uint8), 0.02),
    "bilevel page": lambda: salted(255 * (text_page() > 128), 0.01),
    "bilevel page as booleans": lambda: salted(255 * (text_page() > 128), 0.001) > 0,
    "bilevel page in 16 bits": lambda: salted(255 * (text_page() < 128), 0.01) * np.uint16(257),
    "white print on black": lambda: salted(255 * (text_page() < 128), 0.01, pepper_share=0),
    "four bits": lambda: salted(text_page(), 0.02) // 17,
    "eight bits as floats": lambda: replaced(grey_photo(), 0.01) / 255,
    "eight bits under deep random values": lambda: replaced(grey_photo() // 4 * np.uint16(257), 0.02, top=65536),
    "a few random values in a deep photograph": lambda: replaced(
        ndimage.gaussian_filter(16.0 * grey_photo(256, 256), 0.6), 0.01, top=4096
    ),
    "deep salt and pepper": lambda: np.where(salted(grey_photo(256, 256), 0.3) == 255, 4095, photo_frame()),
    "deep random values": lambda: replaced(photo_frame(), 0.2, top=4096),
}


@pytest.mark.parametrize("name", PICTURES)
def test_pictures_are_left_to_the_impulse_detectors(name):
    samples = np.atleast_3d(PICTURES[name]())
    assert kind_of(Page(samples, find_range(samples[None]))) >= Kind.DEEP_PICTURE


def test_sparse_salt_and_pepper_in_deep_data_goes_to_the_exact_detector():
    hits = salted(np.full((256, 256), 9), 0.01)
    result = restore.detect(np.where(hits == 9, photo_frame(), hits // 255 * np.uint16(4095)))
    assert result.damage == "salt-pepper" and result.mask[hits != 9].mean() > 0.99


def test_dense_salt_and_pepper_on_a_flat_field_changes_no_sound_sample():
    clean, hits = exposure(np.full((64, 80), 400)), salted(np.full((64, 80), 9), 0.2)
    clean[20, 30] = 30000
    result = restore.detect(np.where(hits == 9, clean, hits * np.uint16(257)).astype(np.uint16))
    assert result.damage == "salt-pepper" and np.array_equal(result.mask, hits != 9)


@pytest.mark.parametrize("damage", [None, "tracks,spikes"])
def test_a_saturated_star_keeps_its_bleed_trail(damage):
    y, x = np.indices((SIDE, SIDE)) - SIDE // 2
    star = 4e5 / (1 + (x**2 + y**2) / 6) ** 2
    trail = (abs(y) < 30 / (1 + 1.5 * x**2)) & (abs(x) < 3)
    charge = track_charge() * (np.hypot(x, y) > 40)
    frame = np.where(trail, 60000, np.minimum(exposure(500 + star, dtype=float) + charge, 60000))
    mask = restore.detect(frame, damage=damage).mask
    assert not mask[np.hypot(x, y) < 36].any() and mask[charge > 300].mean() > 0.9


def test_a_crowd_of_undersampled_stars():
    assert_unchanged(exposure(starlight(0.9, 2500) / 10, read_noise=4))


def test_noise_of_eight_levels_over_a_faint_scene():
    frame = np.rint(np.random.default_rng(0).normal(2 + glow(), 0.9)).clip(0, 7) * 255 // 7
    assert_unchanged(frame.astype(np.uint8))


def test_small_clouds():
    rng = np.random.default_rng(0)
    banks = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), 8)
    cover = rng.normal(size=banks.shape) + 1.2 * banks / banks.std()
    assert_unchanged(exposure(3000 + 200 * glow() + 6000 * np.maximum(cover - 2.5, 0)))
