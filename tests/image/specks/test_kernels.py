"""Each compiled kernel against a naive twin."""

from itertools import product

import numpy as np
import pytest
from scipy import fft, stats

from restore.image.specks import jpeg_blocks, kriging, trust
from restore.image.specks.trust import Impulses, pattern_priors, posterior


def random_planes(*shape, seed=0):
    return np.random.default_rng(seed).uniform(0, 255, shape).astype(np.float32)


@pytest.mark.parametrize("neighbours", [kriging.NEAR, kriging.FAR])
def test_prediction_solves_the_textbook_kriging_system(neighbours):
    rng = np.random.default_rng(1)
    values, noise = random_planes(3, 6, 70), rng.uniform(0.01, 3, (6, 70)).astype(np.float32)
    xx, xy = rng.uniform(0.2, 0.8, (6, 70)), rng.uniform(-0.3, 0.3, (6, 70))
    mean, variance = kriging.predict(values, noise, np.float32([xx, xy, 1 - xx]), neighbours)
    offsets = kriging.OFFSETS[:neighbours]
    for y, x in product((2, 3), range(2, 68, 5)):
        metric = np.array([[1 - xx[y, x], xy[y, x]], [xy[y, x], xx[y, x]]])

        def variogram(steps, metric=metric):
            return np.sqrt(np.einsum("...i,ij,...j", steps, metric, steps) + kriging.BEND) - np.sqrt(kriging.BEND)

        rows, columns = (offsets + np.array([y, x])).T
        system = np.ones((neighbours + 1, neighbours + 1))
        system[:-1, :-1] = variogram(offsets[:, None] - offsets) - np.diag(noise[rows, columns])
        system[-1, -1] = 0
        target = np.append(variogram(offsets), 1)
        weights = np.linalg.solve(system, target)
        assert mean[:, y, x] == pytest.approx(values[:, rows, columns] @ weights[:-1], abs=0.02)
        assert variance[y, x] == pytest.approx(weights @ target, rel=1e-3)


def test_a_pixel_has_no_part_in_its_own_prediction():
    values, noise = random_planes(1, 9, 9), np.full((9, 9), 0.1, np.float32)
    metric = np.float32([0.5, 0, 0.5])[:, None, None] * np.ones((9, 9), np.float32)
    before = kriging.predict(values, noise, metric, kriging.FAR)[0]
    values[0, 4, 4] += 100
    change = kriging.predict(values, noise, metric, kriging.FAR)[0] - before
    assert abs(change[0, 4, 4]) < 1e-3 and change[0, 4, 5] > 10


def test_support_sums_the_likeness_of_the_neighbours():
    padded, support = random_planes(2, 9, 12), np.zeros((2, 5, 8), np.float32)
    trust._add_support(padded, support)
    nearness = 1 / np.hypot(*kriging.OFFSETS.T)
    gaps = [padded[:, 2 + y : 7 + y, 2 + x : 10 + x] - padded[:, 2:7, 2:10] for y, x in kriging.OFFSETS]
    likeness = 1 / (1 + (np.array(gaps) / 15) ** 2) ** 2
    assert support == pytest.approx(np.average(likeness, 0, nearness), rel=1e-4)


def test_blind_blur_leaves_the_centre_out():
    dot = np.zeros((21, 21), np.float32)
    dot[10, 10] = 1
    blurred = trust.blind_blur(dot, 1.2)
    assert blurred[10, 10] < 1e-6 and blurred[10, 11] > 0.05


def test_grey_posterior_is_bayes_rule():
    errors, scales = random_planes(1, 4, 50) - 128, random_planes(1, 4, 50, seed=1) + 1
    found, _ = posterior(errors, errors, scales, Impulses(0.2, np.full_like(errors, 1 / 256)), 1.0)
    right = 0.8 * stats.t.pdf(errors, 3, scale=np.sqrt(scales))
    assert found == pytest.approx(right / (right + 0.2 / 256), rel=1e-3)


def test_colour_posterior_sums_the_eight_cases():
    errors, scales = (random_planes(3, 1, 30) - 128) / 4, random_planes(2, 1, 30, seed=1) + 1
    impulses = Impulses(0.3, np.full_like(errors, 1 / 256), together=0.4)
    found, intact = posterior(errors, errors, scales, impulses, 1.0)
    priors, cases = pattern_priors(impulses, 1), np.array(list(product((False, True), repeat=3)))
    assert priors @ [1, 3, 3, 1, 1] == pytest.approx(1)

    def density(kept, luma, chroma):
        if not len(kept):
            return 1
        shared = stats.t.pdf(kept.mean(), 3, scale=np.sqrt(luma + chroma / len(kept)))
        if len(kept) == 3:
            plane = [(kept[0] - kept[1]) / np.sqrt(2), (kept[0] + kept[1] - 2 * kept[2]) / np.sqrt(6)]
            return shared * stats.multivariate_t.pdf(plane, shape=chroma * np.eye(2), df=2) / np.sqrt(3)
        return shared * (stats.t.pdf(np.ptp(kept), 3, scale=np.sqrt(2 * chroma)) if len(kept) == 2 else 1)

    for x in range(30):
        hits = 3 - cases.sum(1)
        weights = priors[hits] / 256.0**hits * [density(errors[case, 0, x], *scales[:, 0, x]) for case in cases]
        assert found[:, 0, x] == pytest.approx(weights @ cases / weights.sum(), rel=2e-3)
        assert intact[0, x] == pytest.approx(1 - weights[0] / weights.sum(), rel=2e-3)


def test_blocks_are_the_orthonormal_cosine_transform():
    plane = random_planes(16, 24)
    coefficients = jpeg_blocks.to_blocks(plane)
    assert coefficients[1, 2] == pytest.approx(fft.dctn(plane[8:, 16:], norm="ortho"), abs=1e-2)
    assert jpeg_blocks.from_blocks(coefficients) == pytest.approx(plane, abs=1e-2)
