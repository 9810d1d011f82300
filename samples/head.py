"""Make up an MRI scan of a head. Run as a script, it writes head.kspace.npy and head.truth.npy beside itself."""

from pathlib import Path

import numpy as np
from scipy import fft, ndimage


def head(side=96, coils=4, noise=0.004, seed=0):
    """Full, centred k-space of the shape (coils, side, side). The object is drawn twice as fine, so that it rings."""
    rng, fine = np.random.default_rng(seed), 2 * side
    y, x = np.mgrid[-1 : 1 : fine * 1j, -1 : 1 : fine * 1j]

    def wobble(width):
        field = ndimage.gaussian_filter(rng.standard_normal((fine, fine)), width * side)
        return field / field.std()

    radius, folds = np.hypot(x / 0.74, y / 0.9), wobble(0.04)
    brain = np.select([radius + 0.12 * folds < 0.6, folds < 0.9], [0.7, 0.45], 0.15)
    brain[np.hypot((abs(x) - 0.1) / 0.06, (y + 0.05) / 0.25) < 1] = 0.1
    tissue = np.select([radius < 0.85, radius < 0.92, radius < 1], [brain, 0.05, 1.0])
    places = 1.3 * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    maps = 1 / (x + 1j * y - places) if coils > 1 else np.ones((1, 1, 1))
    pictures = maps * tissue * np.exp(0.4j * wobble(0.5))
    kspace = fft.fftshift(fft.fft2(fft.ifftshift(pictures, (1, 2)), norm="ortho"), (1, 2)) / 2
    kspace = kspace[:, side - side // 2 :, side - side // 2 :][:, :side, :side]
    return (kspace + noise * rng.standard_normal((*kspace.shape, 2)) @ [1, 1j]).astype(np.complex64)


def lines(side=96, share=0.25, seed=0):
    """A (side, 1) mask with a tenth of the rows in the centre, and the rest drawn more densely near it."""
    distance = abs(np.arange(side) - side // 2) / (side / 2)
    kept = distance < 0.1
    chances = (1.05 - distance) ** 2 * ~kept
    kept[np.random.default_rng(seed).choice(side, int(share * side) - kept.sum(), False, chances / chances.sum())] = (
        True
    )
    return kept[:, None]


def magnitude(kspace):
    pictures = fft.fftshift(fft.ifft2(fft.ifftshift(kspace, (-2, -1)), norm="ortho"), (-2, -1))
    return np.linalg.norm(pictures, axis=-3)


if __name__ == "__main__":
    np.save(Path(__file__).with_name("head.kspace.npy"), head() * lines())
    np.save(Path(__file__).with_name("head.truth.npy"), magnitude(head()))
