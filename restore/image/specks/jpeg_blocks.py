"""JPEG's 8×8 cosine blocks: the traces of their quantisation in a decoded picture, and their ringing at impulses."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from restore.compiled import F32
from restore.image.fill.colour import mix
from restore.image.fill.filters import blur
from restore.image.fill.shrink import shrink
from restore.image.levels import WHITE

SIDE = 8
YCC = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32)
"""From RGB to luma and two chroma components."""
RGB = np.linalg.inv(YCC)

_COSINES = np.cos(np.pi / SIDE * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5))
_BASIS = (_COSINES / np.linalg.norm(_COSINES, axis=1, keepdims=True)).astype(np.float32)
# ITU-T T.81, table K.1, which libjpeg and most other encoders scale by the quality
_STANDARD = np.array(
    [
        [16, 11, 10, 16, 24, 40, 51, 61],
        [12, 12, 14, 19, 26, 58, 60, 55],
        [14, 13, 16, 24, 40, 57, 69, 56],
        [14, 17, 22, 29, 51, 87, 80, 62],
        [18, 22, 37, 56, 68, 109, 103, 77],
        [24, 35, 55, 64, 81, 104, 113, 92],
        [49, 64, 78, 87, 103, 121, 120, 101],
        [72, 92, 95, 98, 112, 100, 103, 99],
    ]
)
_FINE = np.add.outer(np.arange(SIDE), np.arange(SIDE)) >= 5
_BLOCKS_TRIED = 32

_PASSES = 6
_PICTURE_VARIANCE = 12.0  # of a smoothed estimate's error, in each frequency


class Compression(NamedTuple):
    steps: np.ndarray
    """The luma's quantisation table."""
    origin: tuple[int, int] = (0, 0)
    """The row and column at which the first whole block starts."""

    @property
    def deviation(self) -> float:
        """Of the rounding error in a block whose frequencies are all in use."""
        return float(np.sqrt(np.mean(np.square(self.steps, dtype=float)) / 12))

    def gains(self, variance: float) -> np.ndarray:
        """How far to believe each frequency over an estimate whose error has this variance."""
        return np.float32(variance) / (np.float32(variance) + self.steps**2 / 12)

    def pad(self, plane: np.ndarray) -> np.ndarray:
        """Extend a plane to whole blocks."""
        sides = zip(self.origin, plane.shape, strict=True)
        return np.pad(plane, [(-first % SIDE, (first - length) % SIDE) for first, length in sides], mode="edge")

    def crop(self, padded: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The inverse of `pad`."""
        top, left = (-first % SIDE for first in self.origin)
        return padded[top : top + shape[0], left : left + shape[1]]


def luma(planes: np.ndarray) -> np.ndarray:
    """The plane that JPEG compresses with its first table."""
    return np.clip(np.einsum("c,cyx->yx", YCC[0], planes), 0, 255) if len(planes) == 3 else planes[0]


def to_blocks(plane: np.ndarray) -> np.ndarray:
    """The coefficients (down, across, 8, 8) of a plane whose sides are multiples of 8."""
    height, width = plane.shape
    columns_done = _BASIS @ plane.reshape(height // SIDE, SIDE, width)
    return (columns_done.reshape(-1, SIDE) @ _BASIS.T).reshape(height // SIDE, SIDE, -1, SIDE).swapaxes(1, 2)


def from_blocks(blocks: np.ndarray) -> np.ndarray:
    down, across = blocks.shape[:2]
    rows_done = blocks.swapaxes(1, 2).reshape(-1, SIDE) @ _BASIS
    return (_BASIS.T @ rows_done.reshape(down, SIDE, -1)).reshape(down * SIDE, across * SIDE)


def standard_table(quality: int) -> np.ndarray:
    percent = 5000 // quality if quality < 50 else 200 - 2 * quality
    return np.clip((_STANDARD * percent + 50) // 100, 1, 255).astype(np.float32)


_TABLES = np.array([standard_table(quality) for quality in range(20, 99)])


def find_compression(planes: np.ndarray, tables: list[np.ndarray] | None) -> Compression | None:
    """What the impulses in these planes went through: the file's own `tables`, or coarser ones that came before."""
    traced = trace_compression(luma(planes)) or trace_compression(luma(planes), cropped=True)
    if not tables:
        return traced or guess_compression(planes)
    stated = Compression(np.asarray(tables[0], np.float32).reshape(SIDE, SIDE))
    return traced if traced and traced.deviation > 1.5 * stated.deviation else stated


def trace_compression(plane: np.ndarray, *, cropped: bool = False) -> Compression | None:
    """The standard table on whose multiples the coefficients lie in the blocks that hold impulses, if there is one.

    Impulses that came after the compression leave no such trace. A picture that may have been `cropped` is tried at
    all 64 origins.
    """
    rows, columns = _sharpest_samples(plane)
    if len(rows) < 3:
        return None
    windows = np.lib.stride_tricks.sliding_window_view(plane, (SIDE, SIDE))
    origins = np.array(list(np.ndindex(SIDE, SIDE)) if cropped else [(0, 0)])
    tops, lefts = rows - (rows - origins[:, :1]) % SIDE, columns - (columns - origins[:, 1:]) % SIDE
    candidates = (_BASIS @ windows[tops, lefts] @ _BASIS.T)[..., _FINE]
    chosen = np.argmax((abs(candidates) < 1.5).sum((1, 2)))  # only on the true grid are many coefficients zero
    multiples = candidates[chosen] / _TABLES[:, None, _FINE]
    telling = abs(multiples) > 0.5
    fit = (np.cos(np.float32(2 * np.pi) * multiples) * telling).sum((1, 2)) / (telling.sum((1, 2)) + 100)
    top, left = origins[chosen].tolist()
    return Compression(_TABLES[np.argmax(fit)], (top, left)) if fit.max() > 0.3 else None


def guess_compression(planes: np.ndarray) -> Compression | None:
    """A usual compression, if strong noise fills the luma's finest frequencies but only the chroma's coarser ones.

    Decoding dense colour noise clips so many samples that the table leaves no trace. The halved chroma still does.
    """
    _, height, width = planes.shape
    if len(planes) != 3 or min(height, width) < 64:
        return None
    components = np.tensordot(YCC, planes[:, : height // 4 * 4, : width // 4 * 4], 1)
    fine = _typical_twist(components[:, :64, :64])
    if fine[0] < 35 or fine[1:].max() > 0.3 * fine[0]:
        return None
    coarse = 4 * _typical_twist(components.reshape(3, height // 4, 4, width // 4, 4).mean((2, 4)))
    noisy_chroma = coarse[1:].min() > max(0.35 * coarse[0], 2 * fine[1:].max()) and coarse[0] < 1.8 * fine[0]
    return Compression(standard_table(85)) if noisy_chroma else None


def colour_mottle(planes: np.ndarray) -> float:
    """The deviation of the noise in R, G and B that would mottle the chroma as much as its calmer parts are."""
    down, across = (length // 32 for length in planes.shape[1:])
    if len(planes) != 3 or not down * across:
        return 0.0
    means = planes[:, : 32 * down, : 32 * across].reshape(3, down, 8, 4, across, 8, 4).mean((3, 6))
    twists = np.diff(np.diff(np.tensordot(YCC[1:], means, 1), axis=2), axis=4)
    return float(np.sqrt(np.quantile(np.square(twists).mean((0, 2, 4)), 0.25) * 4 / np.square(YCC[1:]).sum(1).mean()))


def _typical_twist(planes: np.ndarray) -> np.ndarray:
    """The upper quartile of each plane's mixed second difference, which ignores ramps and straight edges."""
    return np.quantile(abs(np.diff(np.diff(planes, axis=1), axis=2)), 0.75, axis=(1, 2))


def _sharpest_samples(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of the samples furthest from the nearest of their four neighbours, a block from the border."""
    if min(plane.shape) <= 2 * SIDE:
        return np.empty(0, int), np.empty(0, int)
    inner = plane[SIDE - 1 : 1 - SIDE, SIDE - 1 : 1 - SIDE]
    down, across = abs(np.diff(inner[:, 1:-1], axis=0)), abs(np.diff(inner[1:-1], axis=1))
    gaps = np.minimum(np.minimum(down[1:], down[:-1]), np.minimum(across[:, 1:], across[:, :-1]))
    places = np.flatnonzero(gaps > 24)
    places = places[np.argsort(-gaps.take(places))[:_BLOCKS_TRIED]]
    if len(places):
        places = places[gaps.take(places) > 0.6 * gaps.take(places[:5]).min()]
    rows, columns = np.divmod(places, gaps.shape[1])
    return rows + SIDE, columns + SIDE


def unclipped(planes: np.ndarray) -> np.ndarray:
    """Estimate what the decoder clipped off R, G and B, from the chroma around, which JPEG stores smooth.

    Black or white in a colourful place decodes to a colour out of range, and clipping it shifts the luma.
    """
    if len(planes) != 3:
        return planes
    least = np.where(planes <= 0, F32(-WHITE), planes)
    most = np.where(planes >= WHITE, F32(2 * WHITE), planes)
    for _ in range(8):
        components = mix(YCC, planes)
        components[1:] = blur(components[1:], 1.0)
        np.clip(components[0], 0, WHITE, out=components[0])
        planes = np.clip(planes + F32(1.6) * (mix(RGB, components) - planes), least, most)
    return planes


def find_blurred(
    luma: np.ndarray, level: np.ndarray, compression: Compression, strength: float
) -> tuple[np.ndarray, ...]:
    """Where a blurred impulse stands out from the picture's `level`, and its height before the compression.

    The height is a least-squares fit of one sample to the frequencies that the table kept.
    `strength` is the share of the way to black or white that an impulse moves the luma.
    """
    weights = compression.gains(_PICTURE_VARIANCE)
    height = compression.crop(from_blocks(to_blocks(compression.pad(luma - level)) * weights), luma.shape)
    height /= weights.mean()
    size, room = abs(height), np.where(height > 0, WHITE - level, level)
    highest = np.where(height > 0, ndimage.maximum_filter(height, 3), -ndimage.minimum_filter(height, 3))
    stands_out = size > np.maximum(F32(6.5) * blur(np.sqrt(size), 3.0) ** 2, 40)
    full = size > F32(0.6 * strength) * room
    return stands_out & full & (size >= F32(0.8) * highest), height


def dering(
    observed: np.ndarray,
    start: np.ndarray,
    impulses: np.ndarray,
    trust: np.ndarray,
    compression: Compression,
    threshold: float,
) -> np.ndarray:
    """The smooth picture that, with its impulses put back, compresses to the `observed` luma.

    Each pass smooths the picture, adds the impulses, and shares the difference from what was observed between the two.
    A frequency is believed as far as its step is fine, and always brought within half a step.
    """
    shape = observed.shape
    observed, picture, impulses, trust = (compression.pad(plane) for plane in (observed, start, impulses, trust))
    gains, hit = compression.gains(_PICTURE_VARIANCE + 0.02 * compression.deviation**2), 1 - trust
    # What the decoder is likely to have clipped off, from an impulse and from the ringing around it.
    overshoot = F32(compression.deviation) * (F32(1.35) * hit + trust * np.minimum(20 * blur(hit, 3.0), F32(0.8)))
    least = np.where(observed >= WHITE, overshoot, F32(-1e9))
    most = np.where(observed <= 0, -overshoot, F32(1e9))
    ground = blur(picture, 16.0)  # the blocks' window would leak it, and leave a grid in bright areas
    for k in range(_PASSES):
        smooth = ground + shrink((picture - ground)[None], 16, threshold, (3 * k % 8, 5 * k % 8))[0]
        errors = to_blocks(np.clip(observed - smooth - hit * (impulses - smooth), least, most))
        sizes = abs(errors)
        correction = from_blocks(np.copysign(np.maximum(sizes * gains, sizes - compression.steps / 2), errors))
        impulses = np.clip(impulses + F32(0.67 / gains.mean()) * hit * correction, 0, WHITE)
        picture = smooth + trust * correction
    return compression.crop(smooth + (picture - smooth) / 3, shape)


def calm_flats(planes: np.ndarray, residue: float) -> np.ndarray:
    """Smooth further wherever what varies is no more than the `residue`, the deviation of the noise still left."""
    for sigma in (1.5, 4.0):
        smooth = blur(planes, sigma)
        detail = planes - smooth
        excess = np.square(blur(detail * detail, 2 * sigma) / F32(residue**2))
        planes = smooth + excess / (1 + excess) * detail
    return planes
