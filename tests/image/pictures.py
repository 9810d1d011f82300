"""Pictures that the networks were not trained on, and scoring that does not use the code under test."""

from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data


@cache
def _motorcycle():
    return data.stereo_motorcycle()[0]


def colour_photo(height=160, width=200):
    return np.clip(_motorcycle()[120 : 120 + height, 200 : 200 + width], 1, 254)


def grey_photo(height=160, width=200):
    return colour_photo(height, width)[..., 1].copy()


def text_page():
    page, rng = Image.new("L", (256, 192), 255), np.random.default_rng(0)
    for row in range(7):
        line = "".join(rng.choice(list("abdeghiklmnoprstu    "), 28))
        ImageDraw.Draw(page).text((8, 6 + 25 * row), line, 0, ImageFont.load_default(18))
    return np.array(page)


def hatched():
    """A pen drawing: patches of thin parallel strokes on white."""
    canvas, rng = Image.new("L", (768, 576), 255), np.random.default_rng(0)
    for x, y, slope in rng.uniform((0, 0, -60), (700, 500, 60), (60, 3)):
        for step in range(0, 90, 9):
            ImageDraw.Draw(canvas).line((x + step, y, x + step + slope, y + 70), 0, 3)
    return np.where(np.array(canvas.reduce(3)) > 128, 255, 0).astype(np.uint8)


def salted(clean, density, seed=0, pepper_share=0.5):
    draw = np.random.default_rng(seed).random(clean.shape)
    return np.where(draw < density * pepper_share, 0, np.where(draw < density, 255, clean)).astype(np.uint8)


def as_planes(image):
    return np.ascontiguousarray(np.moveaxis(np.atleast_3d(image), -1, 0), np.float32)


def decibels(image, clean, peak=255):
    return 10 * np.log10(peak**2 / max(np.mean((image.astype(float) - clean) ** 2), 1e-30))
