"""Made-up instrument frames, each with its truth."""

import numpy as np
from scipy import ndimage, special

from tests.image.pictures import colour_photo, grey_photo

SIDE = 192


def glow(side=SIDE):
    """A smooth scene of mean 1, from about 0.1 to 3."""
    field = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(side, side)), 10)
    scene = np.exp(0.6 * field / field.std())
    return scene / scene.mean()


def exposure(light, seed=0, *, gain=1.0, read_noise=0.0, bias=0.0, dtype=np.uint16):
    rng = np.random.default_rng(seed)
    values = bias + gain * rng.poisson(light) + rng.normal(0, read_noise, np.shape(light))
    if np.dtype(dtype).kind != "f":
        values = np.clip(np.rint(values), np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)


def starlight(full_width, count=90, side=SIDE):
    rng, edges = np.random.default_rng(2), np.arange(side + 1) - 0.5
    rows, columns = np.diff(special.ndtr((edges - rng.uniform(0, side, (2, count, 1))) / (full_width / 2.355)))
    return 300 + (10 ** rng.uniform(2.5, 4.7, count) * rows.T) @ columns


def photo_frame():
    return exposure(200 + 12.0 * grey_photo(256, 256))


def mosaic_light(pattern=((0, 1), (1, 2))):
    photo = ndimage.gaussian_filter(colour_photo(SIDE, SIDE) / 255, (1.5, 1.5, 0))
    y, x = np.indices(photo.shape[:2])
    return 60 + (photo * (1500, 3000, 900))[y, x, np.array(pattern)[y % len(pattern), x % len(pattern)]]


def with_hot_pixels(clean, density=0.002, heights=(1500, 30000)):
    """The frame, and where it is hot. Three in ten of the hot pixels have a hot neighbour."""
    rng = np.random.default_rng(1)
    hot = rng.random(clean.shape) < density
    hot |= np.roll(hot, 1, 1) & (rng.random(clean.shape) < 0.3)
    return (clean + hot * rng.integers(*heights, clean.shape)).astype(clean.dtype), hot


def track_charge(count=25, side=SIDE):
    rng, charge = np.random.default_rng(3), np.zeros((side, side))
    for _ in range(count):
        angle, steps = rng.uniform(0, np.pi), np.arange(0, rng.uniform(2, 14), 0.5)
        path = rng.uniform(0, side, (2, 1)) + np.outer([np.sin(angle), np.cos(angle)], steps)
        np.add.at(charge, tuple(path.astype(int) % side), rng.uniform(200, 2000))
    return ndimage.gaussian_filter(charge, 0.35)


def beside(mask):
    return ndimage.binary_dilation(mask, np.ones((3, 3)))
