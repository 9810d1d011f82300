"""Pictures from coded measurements and from under a blur, and the prior that both use."""

import numpy as np
import pytest
from PIL import Image
from scipy import fft, ndimage
from scipy.sparse.linalg import aslinearoperator

from restore import RestoreError, add_noise, denoise, recover_signal
from restore.image import tiling
from restore.image.fill.shrink import shrink
from restore.sensing import prior
from restore.sensing.kernels import blur_kernel
from tests.sensing.scans import SAMPLES, score

CAMERA = np.array(Image.open(SAMPLES / "camera.png").reduce(4))
FACE = CAMERA[16:48, 40:72].astype(float)
PATTERNS = np.random.default_rng(0).integers(0, 2, (400, 1024)).astype(np.uint8)
B = PATTERNS @ FACE.ravel() + np.random.default_rng(1).normal(0, 10, 400)
SHAKE = np.array([[0, 0, 0, 0], [3, 2, 2, 0], [0, 0, 1, 1.0]]) / 9


def test_the_network_beats_shrinkage_at_any_scale_turn_and_tiling(monkeypatch):
    clean = CAMERA[:101, :90]
    noisy = (clean + np.random.default_rng(0).normal(0, 15, clean.shape)).astype(np.float32)
    quick, whole = score(prior.shrunk(noisy, 15, 0), clean), prior.learned(noisy, 15, 3)
    assert quick > score(noisy, clean) + 3
    assert min(score(prior.learned(noisy, 15, turn), clean) for turn in range(8)) > quick + 1
    assert prior.learned(noisy / 100 - 7, 0.15, 3) == pytest.approx(whole / 100 - 7, abs=1e-3)
    monkeypatch.setattr(tiling, "TILE_SIDE", 48)
    assert prior.learned(noisy, 15, 3) == pytest.approx(whole, abs=0.5)


def test_complex_denoising_against_plain_numpy():
    z = (np.random.default_rng(0).normal(0, 5, (32, 32, 2)) @ [1, 1j] + FACE * 1j ** (np.arange(32) / 20)).astype("c8")
    phase = np.exp(1j * np.angle(ndimage.gaussian_filter(z * abs(z), 3, mode="mirror", truncate=3)))
    turned = z / phase
    clean = np.tensordot([1, 1j], prior.shrunk(np.array([turned.real, turned.imag], np.float32), 5, 2), 1)
    power = ndimage.gaussian_filter(abs(clean) ** 2, 2, mode="mirror", truncate=3)
    assert prior.denoisers_for(z)[0](z, 5, 2) == pytest.approx(phase * clean * power / (power + 3.5**2), abs=0.01)


def test_fully_coupled_planes_shrink_as_one_of_their_joint_power():
    plane = FACE[None].astype(np.float32)
    pair = shrink(np.concatenate([0.6 * plane, 0.8 * plane]), 8, 20, (1, 2), 1.0)
    assert pair == pytest.approx(shrink(plane, 8, 20, (1, 2)) * [[[0.6]], [[0.8]]], abs=0.01)


@pytest.mark.parametrize(("kind", "unit"), [(np.asarray, 1), (np.asarray, 1e-30), (aslinearoperator, 1)])
def test_a_single_pixel_camera(kind, unit):
    result = recover_signal(kind(PATTERNS * unit), B, shape=(32, 32))
    assert score(result.x * unit, FACE) > 28 and not result.notices


def test_blocks_that_overhang_the_picture():
    A, clean = np.random.default_rng(0).standard_normal((100, 256)), CAMERA[:60, 30:75]
    padded = np.pad(clean, [(0, 4), (0, 3)], "edge")
    b = np.column_stack([A @ padded[i : i + 16, j : j + 16].ravel() for i in range(0, 64, 16) for j in (0, 16, 32)])
    result = recover_signal(A, b, shape="60x45")
    assert score(result.x, clean) > 30 and not result.notices


@pytest.mark.parametrize("nonnegative", [False, True])
def test_fourier_patterns_give_a_complex_picture_unless_it_is_nonnegative(nonnegative):
    frequency = np.hypot(*np.meshgrid(*[fft.fftfreq(32)] * 2)).ravel()
    A = fft.fft2(np.eye(1024).reshape(-1, 32, 32)).reshape(1024, -1)[frequency < 0.15 + PATTERNS[0]]
    x = recover_signal(A, A @ FACE.ravel(), shape=(32, 32), nonnegative=nonnegative).x
    assert np.iscomplexobj(x) != nonnegative and score(abs(x), FACE) > 30


def test_gross_errors_in_one_of_two_pictures():
    b = np.column_stack([B, B])
    b[[4, 90, 333], 1] += [3e4, -2e4, 1e6]
    assert "--robust" in recover_signal(PATTERNS, b, shape=(32, 32)).notices[0]
    result = recover_signal(PATTERNS, b, shape=(32, 32), robust=True)
    assert np.argwhere(result.outliers).tolist() == [[4, 1], [90, 1], [333, 1]]
    assert score(result.x[1], FACE) > score(result.x[0], FACE) - 1


@pytest.mark.parametrize("level", [0, 7])
def test_a_blank_scene(level):
    x = recover_signal(PATTERNS, PATTERNS.sum(1) * level, shape=(32, 32)).x
    assert x == pytest.approx(np.full((32, 32), level), abs=0.05)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"shape": (30, 30)}, "1024 columns"),
        ({"shape": (64, 64)}, "4 blocks"),
        ({"shape": 32}, "height and a width"),
        ({"shape": (32, 32), "lam": 1}, "lam does not go"),
    ],
)
def test_a_shape_that_does_not_fit(keywords, cause):
    with pytest.raises(RestoreError, match=cause):
        recover_signal(PATTERNS, B, **keywords)


def blurred(clean, kernel, grain=0):
    """Both are cropped, so that the edges hold light from outside."""
    values = ndimage.convolve(clean.astype(float), kernel, axes=(0, 1))
    values += np.random.default_rng(0).normal(0, grain, clean.shape)
    return np.rint(values).clip(1, 254).astype(np.uint8)[4:-4, 4:-4], clean[4:-4, 4:-4]


@pytest.mark.parametrize(
    ("kernel", "density", "grain", "gain"),
    [(SHAKE, 0.3, 0, 7), ("disk:3", 0, 0, 7), ("gaussian:1.2", 0.6, 0, 2), ("motion:7,30", 0.2, 6, 2)],
)
def test_the_picture_is_sharper_than_it_was_before_the_impulses(kernel, density, grain, gain):
    blur, clean = blurred(CAMERA, blur_kernel(kernel), grain)
    assert score(denoise(add_noise(blur, density, seed=0), blur=kernel).image, clean) > score(blur, clean) + gain


@pytest.mark.parametrize("method", ["hcgn", "ihcgpb"])
def test_the_papers_minimisers_can_fit_the_data(method):
    blur, clean = blurred(CAMERA[:64, 20:84], SHAKE)
    noisy = add_noise(blur, 0.3, seed=0)
    result = denoise(noisy, blur=SHAKE, method=method)
    assert score(result.image, clean) > score(blur, clean) + 4
    assert not np.array_equal(result.image, denoise(noisy, blur=SHAKE, detector="amf").image)


def test_colour_in_tiles_keeps_alpha_and_nodata(monkeypatch):
    blur, clean = blurred(np.array(Image.open(SAMPLES / "chelsea.png"))[80:160, 60:200], blur_kernel("disk:2"))
    image = np.dstack([blur / 255, np.full(blur.shape[:2], 0.5)]).astype(np.float32)
    image[:6, :9, :3], image[40, 40, 1] = -9, np.nan
    whole = denoise(image, blur="disk:2", nodata=-9).image
    monkeypatch.setattr(tiling, "TILE_SIDE", 70)
    tiled = denoise(image, blur="disk:2", nodata=-9, workers=2).image
    assert (tiled[:6, :9, :3] == -9).all() and (tiled[..., 3] == 0.5).all()
    scores = [score(255 * each[6:, :, :3], clean[6:]) for each in (whole, tiled)]
    assert scores[1] == pytest.approx(scores[0], abs=0.3) and scores[0] > score(blur[6:], clean[6:]) + 3


def test_kernels_from_words():
    assert blur_kernel("motion:5,0")[3] == pytest.approx([0, 0.2, 0.2, 0.2, 0.2, 0.2, 0])
    assert blur_kernel("motion:5,45")[2, 4] > 0 == blur_kernel("motion:5,45")[4, 4]
    gaussian = blur_kernel("Gaussian:2").sum(0)
    assert gaussian @ (np.arange(15) - 7) ** 2 == pytest.approx(4, rel=0.01)
    assert 1 / blur_kernel("disk:6").max() == pytest.approx(np.pi * 36, rel=0.01)


@pytest.mark.parametrize(
    "blur", ["box:3", "disk:", "disk:-1", "disk:nan", "motion:4", "gaussian:1e9", "disk:20", [[1, -1]], [[1j]], [["a"]]]
)
def test_a_blur_that_cannot_be_used(blur):
    with pytest.raises(RestoreError, match=r"blur|kernel"):
        denoise(FACE, blur=blur)
