"""The receiving coils of a scan: fewer virtual ones, and their sensitivities from the sampled centre of k-space."""

import numpy as np
from scipy import fft

PLANE = (-2, -1)
SMALLEST_CENTRE = 5  # samples along each axis: three places for the smallest kernel
_LARGEST_CENTRE = 32
_KERNEL_SIDES = (3, 5)
_SIGNAL_SHARE = 0.01  # of the largest singular value. This and the sides were best on made-up scans.
_POWER_STEPS = 10
_BAND_ENTRIES = 1 << 17
_MOST_COILS, _LOST_POWER = 12, 2e-4


def to_pictures(kspace: np.ndarray) -> np.ndarray:
    return fft.fftshift(fft.ifft2(fft.ifftshift(kspace, PLANE), norm="ortho"), PLANE)


def to_kspace(pictures: np.ndarray) -> np.ndarray:
    return fft.fftshift(fft.fft2(fft.ifftshift(pictures, PLANE), norm="ortho"), PLANE)


def root_sum_of_squares(pictures: np.ndarray) -> np.ndarray:
    return np.hypot.reduce(abs(pictures), axis=0) if len(pictures) > 1 else abs(pictures[0])


def sampled_centre(sampled: np.ndarray) -> tuple[slice, slice]:
    """A rectangle around the centre in which every sample was measured, grown a side at a time."""
    edges = [[n // 2, n // 2 + int(sampled[len(sampled) // 2, sampled.shape[1] // 2])] for n in sampled.shape]
    for _ in range(_LARGEST_CENTRE // 2):
        for axis, end, step in ((0, 0, -1), (1, 0, -1), (0, 1, 1), (1, 1, 1)):
            edges[axis][end] += step
            inside = 0 <= edges[axis][end] <= sampled.shape[axis]
            if not (inside and sampled[slice(*edges[0]), slice(*edges[1])].all()):
                edges[axis][end] -= step
    return slice(*edges[0]), slice(*edges[1])


def virtual_coils(samples: np.ndarray) -> np.ndarray:
    """The orthonormal mixes (virtual, coils) of the coils that hold nearly all the power of (coils, n) samples."""
    powers, mixes = np.linalg.eigh(samples.astype(complex) @ samples.conj().T)
    dropped = max(len(powers) - _MOST_COILS, int(np.count_nonzero(powers.cumsum() < _LOST_POWER * powers.sum())))
    return mixes[:, dropped:].conj().T.astype(np.complex64)


def coil_maps(kspace: np.ndarray, centre: tuple[slice, slice]) -> np.ndarray:
    """ESPIRiT (Uecker and others, doi:10.1002/mrm.24751). The maps also take up the picture's slow phase."""
    calibration, low = kspace[:, *centre], np.zeros_like(kspace)
    low[:, *centre] = calibration * np.outer(*(np.hanning(n + 2)[1:-1] for n in calibration.shape[1:]))
    low = np.moveaxis(to_pictures(low), 0, -1)
    count, height, width = kspace.shape
    lags = _projector_lags(calibration)
    down, across = (_waves(n, m) for n, m in zip((height, width), lags.shape, strict=False))
    rows = np.tensordot(down, lags, 1).reshape(height, -1, count * count)
    maps, band = np.empty_like(low), max(1, _BAND_ENTRIES // (width * count * count))
    for top in range(0, height, band):
        part = slice(top, top + band)
        projectors, vectors = (across @ rows[part]).reshape(-1, width, count, count), _unit(low[part])[..., None]
        for _ in range(_POWER_STEPS):  # from the coils' own pictures, whose phase the vectors keep
            vectors = projectors @ vectors
        maps[part] = _unit(vectors[..., 0])
    return np.ascontiguousarray(np.moveaxis(maps, -1, 0))


def _projector_lags(calibration: np.ndarray) -> np.ndarray:
    """The projection onto the patches that occur in the centre, summed by shift, as (rows, columns, coils, coils)."""
    count, sides = len(calibration), [int(np.clip(n // 3, *_KERNEL_SIDES)) for n in calibration.shape[1:]]
    patches = np.lib.stride_tricks.sliding_window_view(calibration, sides, PLANE).transpose(1, 2, 0, 3, 4)
    patches = patches.reshape(-1, count * sides[0] * sides[1])
    powers, kernels = np.linalg.eigh(patches.T @ patches.conj())
    kernels = kernels[:, powers > _SIGNAL_SHARE**2 * powers[-1]].T.reshape(-1, count, *sides)
    spectra = fft.fft2(kernels, [2 * side - 1 for side in sides]).transpose(2, 3, 1, 0)
    lags = fft.ifft2(spectra @ spectra.conj().swapaxes(2, 3), axes=(0, 1))
    return fft.fftshift(lags, (0, 1)) / (sides[0] * sides[1])


def _waves(length: int, lags: int) -> np.ndarray:
    turns = np.outer(np.arange(length) - length // 2, np.arange(lags) - lags // 2) / length
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + np.float32(1e-20))
