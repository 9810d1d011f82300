"""What pictures are like, said by denoisers: a quick one that shrinks block frequencies, and a small trained one.

Each takes a picture, the deviation of its noise, and the number of the pass, which shifts its grid.
"""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from restore.compiled import F32, kernel
from restore.image.fill.colour import mix
from restore.image.fill.filters import blur
from restore.image.fill.shrink import shrink
from restore.image.grain import opponent_axes
from restore.image.specks.network import session
from restore.image.tiling import cut

Denoiser = Callable[[np.ndarray, float, int], np.ndarray]

# These gave the best PSNR on the training photographs, and on scans made up from them.
_BLOCK_SIDES, _THRESHOLD, _GROUND = ((16, 4), (8, 8), (8, 16)), 1.2, 4.0
_COUPLING = 0.15
_PHASE_WIDTH, _SUPPORT_WIDTH = 3.0, 2.0
_SUPPORT_LEVELS = (0.7, 0.15)  # deviations, below which the quick and the trained denoiser fade a scan's background

_WEIGHTS = Path(__file__).with_name("prior.onnx")
_GRID, _MARGIN, _REACH = 4, 2, 24  # of the network; see training/prior.py


def denoisers_for(picture: np.ndarray) -> tuple[Denoiser, Denoiser]:
    """The quick and the trained one for a real or complex (H, W) picture, or for real (channels, H, W) planes."""
    if picture.ndim == 3:
        return _in_colour(shrunk), _in_colour(learned)
    if np.iscomplexobj(picture):
        return _with_phase(shrunk, _SUPPORT_LEVELS[0]), _with_phase(learned, _SUPPORT_LEVELS[1])
    return shrunk, learned


def shrunk(picture: np.ndarray, deviation: float, turn: int) -> np.ndarray:
    """Two planes are the parts of a complex picture."""
    ground = blur(picture, _GROUND)  # the blocks' window would leak it
    detail = (picture - ground).reshape(-1, *picture.shape[-2:])
    for k, side in enumerate(_BLOCK_SIDES[turn % len(_BLOCK_SIDES)]):
        offset = (3 * turn + k) % (side // 2), (5 * turn + turn // 4) % (side // 2)
        detail = shrink(detail, side, _THRESHOLD * deviation, offset, _COUPLING * (picture.ndim == 3))
    return ground + detail.reshape(picture.shape)


def learned(picture: np.ndarray, deviation: float, turn: int) -> np.ndarray:
    """The network sees the picture turned or mirrored anew in each pass, so that its own errors cancel."""
    result = np.array(picture, F32)
    flips = slice(None, None, -1 if turn & 1 else 1), slice(None, None, -1 if turn & 2 else 1)
    source, target = ((each.T if turn & 4 else each)[flips] for each in (picture, result))
    top, left = (3 * turn // 2 + turn // 8) % _GRID, (turn + turn // 4) % _GRID
    for tile in cut(*source.shape, overlap=_REACH):
        part = source[tile.outer]
        margins = [(_MARGIN + k, _MARGIN + -(n + k) % _GRID) for k, n in zip((top, left), part.shape, strict=True)]
        padded = np.pad(part * F32(1 / deviation), margins, "reflect")
        (noise,) = session(_WEIGHTS).run(None, {"picture": padded[None, None]})
        target[tile.core] -= F32(deviation) * noise[0, 0, top:, left:][tile.inner]
    return result


def _in_colour(denoise: Denoiser) -> Denoiser:
    def denoise_planes(planes: np.ndarray, deviation: float, turn: int) -> np.ndarray:
        axes = opponent_axes(len(planes))
        return mix(axes.T, np.stack([denoise(plane, deviation, turn) for plane in mix(axes, planes)]))

    return denoise_planes


def _with_phase(denoise: Denoiser, level: float) -> Denoiser:
    """For a complex picture, as of a scan: its phase varies slowly, and there is nothing around the object."""

    def denoise_complex(picture: np.ndarray, deviation: float, turn: int) -> np.ndarray:
        parts, result = np.empty((2, *picture.shape), F32), np.empty(picture.shape, np.complex64)
        pairs, flat = np.ascontiguousarray(picture).ravel().view(F32), parts.reshape(2, -1)
        _weigh_by_size(pairs, flat)
        phase = blur(parts, _PHASE_WIDTH).reshape(2, -1)
        _turn_to_real(pairs, phase, flat)
        clean = shrunk(parts, deviation, turn)
        if denoise is not shrunk:
            clean[0] = denoise(parts[0], deviation, turn)
        power = blur(np.einsum("kij,kij->ij", clean, clean), _SUPPORT_WIDTH).ravel()
        _turn_back(clean.reshape(2, -1), phase, power, F32(level * deviation) ** 2, result.ravel().view(F32))
        return result

    return denoise_complex


@kernel
def _weigh_by_size(pairs: np.ndarray, parts: np.ndarray) -> None:
    for k in range(parts.shape[1]):
        real, imag = pairs[2 * k], pairs[2 * k + 1]
        size = math.sqrt(real * real + imag * imag)
        parts[0, k], parts[1, k] = size * real, size * imag


@kernel
def _turn_to_real(pairs: np.ndarray, phase: np.ndarray, parts: np.ndarray) -> None:
    """Scale `phase` to a cosine and a sine, and take it out of the picture."""
    for k in range(parts.shape[1]):
        cos, sin = phase[0, k] + F32(1e-15), phase[1, k]
        scale = F32(1) / math.sqrt(cos * cos + sin * sin + F32(1e-36))
        cos, sin, real, imag = scale * cos, scale * sin, pairs[2 * k], pairs[2 * k + 1]
        phase[0, k], phase[1, k] = cos, sin
        parts[0, k], parts[1, k] = cos * real + sin * imag, cos * imag - sin * real


@kernel
def _turn_back(parts: np.ndarray, phase: np.ndarray, power: np.ndarray, floor: float, pairs: np.ndarray) -> None:
    """Put the phase in again, and fade the places whose power is low."""
    for k in range(len(power)):
        gain = power[k] / (power[k] + floor)
        cos, sin, along, across = gain * phase[0, k], gain * phase[1, k], parts[0, k], parts[1, k]
        pairs[2 * k], pairs[2 * k + 1] = cos * along - sin * across, sin * along + cos * across
