"""Undo what JPEG does around an impulse: it drops the finest frequencies, which blurs it and sets its block ringing."""

import numpy as np
from scipy import ndimage

from restore.compiled import F32
from restore.image.fill.colour import mix
from restore.image.fill.filters import blur
from restore.image.fill.shrink import shrink
from restore.image.levels import WHITE
from restore.image.specks.jpeg.jpeg_grid import RGB, YCC, Compression, from_blocks, to_blocks

_PASSES = 6
_PICTURE_VARIANCE = 12.0  # of a smoothed estimate's error, in each frequency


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
