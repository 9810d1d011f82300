"""Crops of clean photographs with made-up dust, hot photosites or fireflies, and what the network should say."""

import io
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

SIDE = 80
_GAMMA = 2.2
_VISIBLE = 4  # grey levels by which a sample must have moved to count as damaged
_TENT = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
_CROSS = np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]])

Pair = tuple[np.ndarray, np.ndarray]
"""A clean and a damaged picture, as (H, W, 3) from 0 to 1."""


def load_photographs(folder: Path) -> list[Image.Image]:
    return [Image.open(path).convert("RGB") for path in sorted(folder.glob("*.png"))]


def example(rng: np.random.Generator, photographs: list[Image.Image]) -> tuple[np.ndarray, np.ndarray]:
    """A (3, H, W) picture of bytes, and for each of the five outputs how far the damage moved each sample.

    That is 0 at a sound sample, and -1 where the output is not trained, since another kind of mark lies there.
    """
    scene, moved = _scene(rng, photographs), np.zeros((5, SIDE, SIDE), np.int16)
    make = (_dusty, _hot, _rendered)[rng.choice(3, p=(0.6, 0.28, 0.12))]
    clean, damaged = make(rng, scene)
    near = ndimage.maximum_filter(abs(damaged - clean).max(2) * 255 > _VISIBLE, 3)
    clean, damaged = _stored(rng, (clean, damaged), grey=rng.random() < (0.35 if make is _dusty else 0.05))
    change = np.moveaxis(damaged.astype(np.int16) - clean, -1, 0) * near
    change[abs(change) < _VISIBLE] = 0
    if make is _dusty:
        moved[int(change.sum() < 0)], moved[2:] = abs(change).max(0), -1 * near
    else:
        moved[2:], moved[:2] = abs(change).max(0) if make is _rendered else abs(change), -1 * near
    if make is not _dusty and rng.random() < 0.25:
        damaged, glints = _with_glints(rng, damaged)
        moved[:2, glints] = -1
    return np.moveaxis(damaged, -1, 0), moved


def _scene(rng: np.random.Generator, photographs: list[Image.Image]) -> np.ndarray:
    """The busier of two crops, with another camera's curve, sharpening and clipping."""
    crops = []
    for source in (photographs[k] for k in rng.integers(len(photographs), size=2)):
        side = int(SIDE * rng.choice([1, 1, rng.uniform(0.4, 1), rng.uniform(1, 3)]))
        left, top = (rng.integers(length - side + 1) for length in source.size)
        crop = source.crop((left, top, left + side, top + side)).resize((SIDE, SIDE), Image.Resampling.BICUBIC)
        crops.append(np.asarray(crop, np.float32) / 255)
    scene = max(crops, key=lambda crop: abs(np.diff(crop[::4, :, 1])).mean() * rng.uniform(0.2, 1))
    scene = scene ** np.float32(np.exp(rng.normal(0, 0.3)))
    if rng.random() < 0.3:
        scene = scene[..., rng.permutation(3)]
    if rng.random() < 0.4:
        scene = scene + rng.uniform(0, 1.2) * (scene - ndimage.gaussian_filter(scene, (1, 1, 0)))
    return np.clip(scene * rng.choice([1, rng.uniform(0.6, 1), rng.uniform(1, 1.8)]), 0, 1).astype(np.float32)


def _dusty(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """Grains and hairs, drawn at twice the size. They are light on a negative's scan and dark on a slide's."""
    canvas = Image.new("L", (2 * SIDE, 2 * SIDE))
    pen, opaque = ImageDraw.Draw(canvas), rng.random() < 0.6
    for _ in range(rng.poisson(rng.choice([0.4, 2.5, 5]))):
        centre, shade = rng.uniform(0, 2 * SIDE, 2), int(255 * min(1, rng.uniform(0.8 if opaque else 0.25, 1.1)))
        if rng.random() < 0.3:
            bends = rng.normal(0, 10 ** rng.uniform(-3, -1.3), rng.integers(6, 90)).cumsum()
            turns = rng.uniform(0, 2 * np.pi) + bends.cumsum()
            path = centre + 2 * np.cumsum([np.cos(turns), np.sin(turns)], 1).T
            pen.line(path.ravel().tolist(), shade, int(rng.choice([1, 2, 2, 2, 3, 3, 4, 6])), "curve")
        else:
            turns = np.linspace(0, 2 * np.pi, 16, endpoint=False)
            lobes = sum(rng.normal(0, 0.4 / k) * np.cos(k * turns + rng.uniform(0, 7)) for k in (2, 3, 4, 5))
            radii = 1.6 * 16 ** rng.random() * np.exp(rng.choice([0, 0.5, 1]) * lobes)
            outline = radii * (np.cos(turns) + 1j * np.sin(turns) / rng.uniform(1, 2)) * np.exp(7j * rng.random())
            pen.polygon((centre + np.c_[outline.real, outline.imag]).ravel().tolist(), shade)
    cover = np.asarray(canvas.resize((SIDE, SIDE), int(rng.choice([0, 4, 4]))), np.float32) / 255  # nearest, or box
    cover = ndimage.gaussian_filter(cover, rng.uniform(0.3, 0.8) if rng.random() < 0.75 else rng.uniform(0.8, 1.6))
    if rng.random() < 0.15:  # inverting a negative pushes the grains beyond white
        cover = np.minimum(cover * rng.uniform(1, 2), 1)
    tint = rng.uniform(0, rng.choice([0.01, 0.01, 0.15])) + rng.uniform(0, rng.choice([0.01, 0.01, 0.1]), 3)
    colour = 1 - tint if rng.random() < 0.65 else tint
    return scene, scene + cover[..., None] * (colour - scene)


def _hot(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """Hot photosites as demosaicing spreads them, perhaps with a colour matrix, sharpening and resizing after it."""
    scene, zoom = scene * rng.choice([1, rng.uniform(0.15, 1)]), rng.choice([1, 1, 1, rng.uniform(0.6, 2.6), 2])
    side = round(SIDE / zoom)
    charge = np.zeros((side + 4, side + 4, 3), np.float32)
    plain, borrowed = rng.random() < 0.35, rng.uniform(0, 0.7)
    for y, x, channel in rng.integers(0, (side, side, 3), (rng.poisson(rng.choice([1, 6])), 3)):
        height = 1 if plain and rng.random() < 0.7 else 10 ** rng.uniform(-0.6 if plain else -1.4, 0)
        for down, across in [(0, 0), rng.integers(0, 3, 2)][: 1 + (rng.random() < 0.25)]:
            spot = charge[y + down : y + down + 3, x + across : x + across + 3]
            spot[..., channel] += height * (_CROSS if channel == 1 else _TENT)
            if not plain:  # better demosaicing takes part of a peak for brightness, which all colours share
                spot[1, 1, np.arange(3) != channel] += height * borrowed**2
    charge = charge[1 : side + 1, 1 : side + 1]
    if not plain and rng.random() < 0.5:  # a converter's noise reduction smears the colour
        grey = charge.mean(2, keepdims=True)
        charge = grey + ndimage.gaussian_filter(charge - grey, (*rng.uniform(0.3, 1.2, 2), 0))
    if zoom != 1:
        how = int(rng.choice([0, 2, 3]))  # nearest, bilinear or bicubic
        planes = [Image.fromarray(np.ascontiguousarray(charge[..., k])).resize((SIDE, SIDE), how) for k in range(3)]
        charge = np.dstack(planes)
    if plain:
        return scene, scene + charge * (1 - scene)
    charge = charge @ (np.eye(3) + rng.uniform(-0.15, 0.08, (3, 3)) * rng.random())
    if rng.random() < 0.5:
        return scene, np.clip(scene + np.sign(charge) * abs(charge) ** rng.uniform(0.7, 1), 0, 1)
    return scene, np.clip(scene**_GAMMA + charge * rng.uniform(0.2, 1), 0, 1) ** (1 / _GAMMA)


def _rendered(rng: np.random.Generator, scene: np.ndarray) -> Pair:
    """A path tracer's noise with fireflies or, now and then, with the black pixels of a failed sample."""
    light = ndimage.gaussian_filter(scene, (*[rng.choice([0, 0, 1, 4])] * 2, 0)) ** _GAMMA * rng.uniform(0.2, 1)
    draws = 10 ** rng.uniform(1, 3.5)
    clean = light * rng.gamma(draws, 1 / draws, (SIDE, SIDE, rng.choice([1, 3])))
    flies = rng.random((SIDE, SIDE, 1)) < 10 ** rng.uniform(-3.5, -1.2)
    if rng.random() < 0.2:
        damaged = clean * ~(flies & (rng.random(flies.shape) < 0.2))
    else:
        strength = flies * 1.3 * (10 ** rng.uniform(0.3, 2)) ** rng.random(flies.shape) ** 2
        strength = ndimage.gaussian_filter(strength, (*[rng.choice([0, 0, rng.uniform(0.3, 0.5)])] * 2, 0))
        tints = np.exp(rng.normal(0, rng.uniform(0, 0.5), light.shape))
        damaged = clean + strength * tints * (light + rng.random() * light.mean() + 0.003)
    return np.clip(clean, 0, 1) ** (1 / _GAMMA), np.clip(damaged, 0, 1) ** (1 / _GAMMA)


def _with_glints(rng: np.random.Generator, picture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nearly white points of light that came through the lens, and where they are."""
    width, points = rng.uniform(0.7, 1.6), np.zeros((SIDE, SIDE))
    points[*rng.integers(0, SIDE, (2, rng.integers(1, 10)))] = 2 * np.pi * width**2 * rng.uniform(40, 300)
    light = ndimage.gaussian_filter(points, width)
    return np.clip(picture + light[..., None] * rng.uniform(0.75, 1, 3), 0, 255).astype(np.uint8), light > 2


def _stored(rng: np.random.Generator, pair: Pair, *, grey: bool) -> list[np.ndarray]:
    """Both as bytes, with the same grain and compression."""
    grain, quality = np.zeros(1), int(rng.integers(70, 98)) * (rng.random() < 0.3)
    if rng.random() < 0.45:
        grain = rng.standard_normal((SIDE, SIDE, 1 if grey else rng.choice([1, 3])), np.float32)
        grain = ndimage.gaussian_filter(grain, (*[rng.uniform(0, 1.2)] * 2, 0))
        grain *= 10 ** rng.uniform(0, 1.1) / grain.std()
    pictures = []
    for picture in pair:
        levels = 255 * (picture.mean(2, keepdims=True).repeat(3, 2) if grey else picture) + grain
        stored = np.clip(np.rint(levels), 0, 255).astype(np.uint8)
        if quality:
            Image.fromarray(stored).save(file := io.BytesIO(), "JPEG", quality=quality, subsampling=quality % 2 * 2)
            stored = np.asarray(Image.open(file))
        pictures.append(stored)
    return pictures
