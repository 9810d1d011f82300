"""Each compiled kernel of the fill against a naive version."""

import numpy as np
import pytest
from scipy import fft, ndimage

from restore.image.fill.colour import colour_basis, mix
from restore.image.fill.filters import blur, gather, select
from restore.image.fill.guess import first_guess
from restore.image.fill.shrink import shrink
from restore.image.fill.steer import edge_weights, steer, without_margin
from tests.image.pictures import as_planes, colour_photo, grey_photo


def test_blur_is_a_mirrored_gaussian():
    planes = as_planes(colour_photo(30, 41))
    expected = ndimage.gaussian_filter(planes, (0, 1.5, 1.5), mode="mirror", truncate=3)
    assert np.allclose(blur(planes, 1.5), expected, atol=1e-3)


def test_select_is_where():
    first, second = as_planes(colour_photo(30, 41))[:2]
    assert np.array_equal(select(first > 99, first, second), np.where(first > 99, first, second))


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (20, 31)])
def test_gather_reads_a_padded_plane(shape):
    plane, offsets = as_planes(grey_photo(*shape))[0], np.array([(0, 0), (-2, 1), (1, -3), (3, 3)])
    where = np.arange(plane.size)
    for outside, padded in ((None, np.pad(plane, 3, "edge")), (-1, np.pad(plane, 3, constant_values=-1))):
        expected = [padded[3 + i : 3 + i + shape[0], 3 + j : 3 + j + shape[1]].ravel() for i, j in offsets]
        assert np.array_equal(gather(plane, where, offsets, outside), expected)


def test_mix_is_a_matrix_product():
    planes, matrix = as_planes(colour_photo(50, 70)), np.random.default_rng(0).random((3, 3), np.float32)
    assert np.allclose(mix(matrix, planes), np.einsum("ab,bij->aij", matrix, planes), rtol=1e-5)


def naive_shrink(plane, size, threshold, offset):
    half = size // 2
    window = np.outer(*[np.sin(np.pi * (np.arange(size) + 0.5) / size)] * 2)
    top, left = half + offset[0], half + offset[1]
    padded = np.pad(plane.astype(float), ((top, 2 * size), (left, 2 * size)), "symmetric")
    total = np.zeros_like(padded)
    for i in range(0, padded.shape[0] - size + 1, half):
        for j in range(0, padded.shape[1] - size + 1, half):
            spectrum = fft.fft2(padded[i : i + size, j : j + size] * window)
            gain = abs(spectrum) ** 2 / (abs(spectrum) ** 2 + (threshold * half) ** 2)
            gain[0, 0] = 1
            total[i : i + size, j : j + size] += fft.ifft2(spectrum * gain).real * window
    return total[top : top + plane.shape[0], left : left + plane.shape[1]]


@pytest.mark.parametrize("size", [4, 8, 16, 32, 64])
@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (97, 130)])
def test_shrink_matches_block_by_block_ffts(size, shape):
    plane, offset = as_planes(grey_photo(*shape)), (1, size // 2 - 1)
    assert np.allclose(shrink(plane, size, 9, offset)[0], naive_shrink(plane[0], size, 9, offset), atol=2e-3)


def test_first_guess_is_a_normalised_convolution_and_reaches_into_holes():
    planes = as_planes(grey_photo(60, 80))
    mask = np.random.default_rng(0).random(planes.shape) < 0.19
    mask[:, 20:45, 30:60] = True
    sigma = round(0.45 / np.sqrt(1 - mask.mean()), 2)
    total, weight = (
        ndimage.gaussian_filter(a[0], sigma, mode="mirror", truncate=3) for a in (planes * ~mask, 1.0 - mask)
    )
    guess = first_guess(np.where(mask, np.float32(9999), planes), mask)
    near = mask[0] & (weight > 0.01)
    assert np.allclose(guess[0][near], total[near] / weight[near], atol=0.01)
    assert planes.min() <= guess.min() and guess.max() <= planes.max()
    assert np.array_equal(guess[~mask], planes[~mask])


def test_the_first_guess_at_light_damage_is_the_same_convolution():
    planes = as_planes(grey_photo(60, 80))
    mask = np.pad(np.random.default_rng(0).random((1, 58, 78)) < 0.05, ((0, 0), (1, 1), (1, 1)))
    sigma = round(0.45 / np.sqrt(1 - mask.mean()), 2)
    total, weight = (ndimage.gaussian_filter(a[0], sigma, truncate=3) for a in (planes * ~mask, 1.0 - mask))
    assert np.allclose(first_guess(planes * ~mask, mask)[0], np.where(mask[0], total / weight, planes[0]), atol=0.01)


def dense_operator(planes, reach):
    """L as a matrix, from the edge weights."""
    weights = without_margin(edge_weights(planes, reach))
    height, width = planes.shape[1:]
    operator = np.zeros((height * width,) * 2)
    for edges, (down, across) in zip(weights, [(0, 1), (1, -1), (1, 0), (1, 1)], strict=True):
        for i, j in np.argwhere(edges):
            ends = [i * width + j, (i + down) * width + j + across]
            operator[np.ix_(ends, ends)] += edges[i, j] * np.array([[1, -1], [-1, 1]])
    return operator


def test_the_operator_is_the_energy_of_the_one_sided_gradients():
    planes = as_planes(grey_photo(12, 14))
    padded = np.pad(planes[0].astype(float), 1, "edge")
    gy, gx = (padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2, (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2
    xx, xy, yy = (ndimage.gaussian_filter(t, 1.5, mode="mirror", truncate=3) / 9 for t in (gx * gx, gx * gy, gy * gy))
    values, vectors = np.linalg.eigh(np.stack([xx, xy, xy, yy], -1).reshape(12, 14, 2, 2))
    tensor = np.einsum("ijak,ijk,ijbk->ijab", vectors, (1 + values * [0.4, 1]) ** -0.75, vectors)
    for border in (tensor[0], tensor[-1], tensor[:, 0], tensor[:, -1]):
        border[:, 0, 1] = border[:, 1, 0] = 0
    u = np.random.default_rng(0).standard_normal((12, 14))
    padded, energy = np.pad(u, 1, "edge"), 0
    for dx in (padded[1:-1, 2:] - u, u - padded[1:-1, :-2]):
        for dy in (padded[2:, 1:-1] - u, u - padded[:-2, 1:-1]):
            gradient = np.stack([dx, dy], -1)
            energy += np.einsum("ija,ijab,ijb", gradient, tensor, gradient) / 4
    assert u.ravel() @ dense_operator(planes, 1.5) @ u.ravel() == pytest.approx(energy, rel=1e-4)


@pytest.mark.parametrize("photo", [grey_photo, colour_photo])
def test_one_round_of_steering_solves_its_linear_system(photo):
    planes = as_planes(photo(14, 16))
    mask = np.random.default_rng(1).random(planes.shape) < 0.5
    start = first_guess(planes, mask)
    axes, smoothness = colour_basis(start, mask)
    operator = dense_operator(start, round(0.5 + 0.85 / np.sqrt(1 - mask.mean()), 1))
    hessian = np.kron((axes.T * smoothness) @ axes, operator @ operator + 0.04 * operator)
    free = mask.ravel()
    expected = np.linalg.solve(hessian[np.ix_(free, free)], -hessian[np.ix_(free, ~free)] @ planes[~mask])
    result = steer(start, mask, rounds=1, tol=1e-4, max_steps=2000)
    assert result.converged
    assert np.allclose(result.planes[mask], expected, atol=0.1)
    assert np.array_equal(result.planes[~mask], planes[~mask])


def test_the_colour_basis_finds_the_covariance_that_made_the_picture():
    axes = np.linalg.qr(np.array([[1.0, 1, 0], [1, 0, 1], [1, -1, -1]]))[0].T
    sources = np.random.default_rng(0).standard_normal((3, 150, 150)) * np.array([3, 1, 0.5])[:, None, None]
    planes = np.einsum("kc,kij->cij", axes, sources).astype(np.float32)
    basis = colour_basis(planes, np.random.default_rng(1).random(planes.shape) < 0.3)
    assert np.allclose(abs((basis.axes * axes).sum(1)), 1, atol=0.02)
    assert basis.smoothness == pytest.approx([1, 9, 36], rel=0.25)
