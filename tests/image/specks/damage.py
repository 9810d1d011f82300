"""Ways to damage a picture, and the median filter to compare with."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage, special

from tests.image.pictures import decibels, grey_photo


def randomised(clean, density, seed=0, together=False):
    rng = np.random.default_rng(seed)
    hits = rng.random((*clean.shape[:2], 1) if together else clean.shape) < density
    return np.where(hits, rng.integers(0, 256, clean.shape), clean).astype(np.uint8)


def compressed(image, quality, **options):
    """The decoded JPEG and its tables."""
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=quality, **options)
    decoded = Image.open(file)
    return np.array(decoded), [np.reshape(table, (8, 8)) for table in decoded.quantization.values()]


def rescaled(image, factor, how="BICUBIC"):
    size = round(image.shape[1] * factor), round(image.shape[0] * factor)
    return np.array(Image.fromarray(image).resize(size, Image.Resampling[how]))


def clumped(clean, count, seed=0):
    """Black and white rectangles of one to three pixels a side."""
    rng, noisy = np.random.default_rng(seed), clean.copy()
    for _ in range(count):
        (y, x), (height, width) = rng.integers(0, clean.shape[:2]), rng.integers(1, 4, 2)
        noisy[y : y + height, x : x + width] = rng.choice([0, 255])
    return noisy


def grainy(image, deviation):
    return np.clip(np.random.default_rng(0).normal(image, deviation).round(), 0, 255).astype(np.uint8)


def best_median(noisy, clean):
    return max(decibels(ndimage.median_filter(noisy, size, axes=(0, 1)), clean) for size in (3, 5, 7))


def sensor_frame():
    return np.random.default_rng(0).poisson(200 + 12.0 * grey_photo(256, 256)).astype(np.uint16)


def with_hot_pixels(clean, density=0.002, heights=(1500, 30000)):
    """The frame, and where it is hot. Three in ten of the hot pixels have a hot neighbour."""
    rng = np.random.default_rng(1)
    hot = rng.random(clean.shape) < density
    hot |= np.roll(hot, 1, 1) & (rng.random(clean.shape) < 0.3)
    return (clean + hot * rng.integers(*heights, clean.shape)).astype(clean.dtype), hot


def star_field(full_width):
    rng, edges = np.random.default_rng(2), np.arange(257) - 0.5
    rows, columns = np.diff(special.ndtr((edges - rng.uniform(4, 252, (2, 150, 1))) / (full_width / 2.355)))
    light = 300 + np.einsum("s,sy,sx->yx", 10 ** rng.uniform(2.5, 4.7, 150), rows, columns)
    return rng.poisson(light).astype(np.uint16)
