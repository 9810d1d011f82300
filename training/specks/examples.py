"""Made-up damage, and what may have happened to a picture since. A kind of speck that is missed belongs here."""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from restore.image.specks.network import Kind
from training.specks.corpus import Corpus, Random, log_uniform, pick
from training.specks.scenes import PRINTED, SCENES, photograph, print_on, real_pattern, real_picture

_FILTERS = (Image.NEAREST, Image.BILINEAR, Image.BILINEAR, Image.BICUBIC, Image.BICUBIC, Image.LANCZOS, Image.BOX)
_VISIBLE = 24  # grey levels; a patch in which no speck reaches this counts as clean


class Example(NamedTuple):
    picture: np.ndarray
    scene: np.ndarray
    """The picture without specks and JPEG, but with its grain."""
    error: np.ndarray
    """How far the specks moved each sample."""
    kinds: np.ndarray
    """The `Kind` of each pixel's place."""


def _salt_share(rng: Random) -> float:
    return pick(rng, (0.5, 0.5, 0.5, 0.5, 0.5, 0, 1, rng.random()))


def _salt_pepper(clean: np.ndarray, shape: tuple, rng: Random, density: float | None = None) -> np.ndarray:
    density = density or pick(
        rng, (log_uniform(rng, 0.001, 0.1), rng.uniform(0.3, 0.97), *[log_uniform(rng, 0.02, 0.5)] * 4)
    )
    hit = rng.random(shape if rng.random() < 0.93 else (*shape[:2], 1)) < density
    return np.where(hit, np.float32(255) * (rng.random(shape) < _salt_share(rng)), clean)


def _random_values(clean: np.ndarray, shape: tuple, rng: Random) -> np.ndarray:
    values, how = rng.integers(0, 256, shape), rng.random()
    if how < 0.12:  # near the extremes, but not at them
        values = np.abs(255 * (values < 128) - rng.integers(0, rng.integers(8, 60), shape))
    elif how < 0.2:  # added to the picture, as hot pixels are
        values = (clean + pick(rng, (1, 1, -1)) * (40 + values * rng.uniform(0.2, 0.8))).clip(0, 255)
    return np.where(rng.random(shape) < log_uniform(rng, pick(rng, (0.002, 0.02)), 0.7), values, clean)


def _mixed(clean: np.ndarray, shape: tuple, rng: Random) -> np.ndarray:
    under = np.where(rng.random(shape) < log_uniform(rng, 0.04, 0.4), rng.integers(0, 256, shape), clean)
    return _salt_pepper(under, shape, rng, rng.uniform(0.03, 0.7))


def _blobs(clean: np.ndarray, shape: tuple, rng: Random) -> np.ndarray:
    """Clumps: square or ragged, hard or soft, and now and then coloured like a demosaiced hot pixel."""
    side, largest, salt = len(clean), pick(rng, (2, 3, 3, 3, 4, 4, 6)), _salt_share(rng)
    cover, values = np.zeros((side + 8, side + 8, 1), np.float32), np.zeros((side + 8, side + 8, 3), np.float32)
    whole, coloured = pick(rng, (1, 1, 0.85, 0.65)), shape[2] == 3 and rng.random() < 0.25
    for y, x in rng.integers(0, side, (1 + int(side**2 * log_uniform(rng, 0.0003, 0.1 / largest**1.5)), 2)):
        height, width = rng.integers(1, largest + 1, 2)
        spot = np.ones((height, width)) if whole == 1 else rng.random((height, width)) < whole
        if min(height, width) > 2 and whole < 1:
            spot[:: height - 1, :: width - 1], spot[1:-1, 1:-1] = False, True
        place = np.s_[y + 2 : y + 2 + height, x + 2 : x + 2 + width]
        near = np.s_[y : y + height + 4, x : x + width + 4]
        colour = 255 * (rng.permutation(3) == 0) if coloured else 255 * (rng.random() < salt)
        values[near] = np.where(cover[near] > 0, values[near], colour)
        cover[place] = spot[..., None]
    if coloured or rng.random() < 0.4:
        cover = (ndimage.gaussian_filter(cover, rng.uniform(0.4, 0.9), axes=(0, 1)) * rng.uniform(1, 1.6)).clip(0, 1)
    if rng.random() < 0.3:
        values, cover = np.abs(values - rng.uniform(0, 50)), cover * rng.uniform(0.6, 1)
    cover, values = cover[2 : side + 2, 2 : side + 2], values[2 : side + 2, 2 : side + 2]
    return clean + cover * (np.maximum(values - clean, 0) if coloured else values - clean)


def _toner(clean: np.ndarray, shape: tuple, rng: Random) -> np.ndarray:
    """Hard spots, most often black, as a copier or a scanner's threshold leaves them: square, oblong or rounded."""
    side, largest, salt = len(clean), pick(rng, (2, 3, 3, 4, 4, 5)), pick(rng, (0, 0, 0.2, 0.5))
    noisy, square, rounded = np.pad(clean, ((0, largest), (0, largest), (0, 0))), *(rng.random(2) < (0.4, 0.25))
    for y, x in rng.integers(0, side, (1 + int(side**2 * log_uniform(rng, 0.002, 0.07) / (largest / 1.6) ** 2), 2)):
        height, width = rng.integers(1, largest + 1, 2)[[0, 0 if square else 1]]
        spot = np.ones((height, width), bool)
        if rounded and min(height, width) > 2:
            spot[:: height - 1, :: width - 1] = False
        noisy[y : y + height, x : x + width][spot] = 255 * (rng.random() < salt)
    return noisy[:side, :side]


def _dust(clean: np.ndarray, shape: tuple, rng: Random) -> np.ndarray:
    """Dust on film: a few round or oval spots of one tone, opaque at the core and soft at the rim."""
    y, x = np.indices(shape[:2])
    cover, largest = np.zeros(shape[:2]), rng.uniform(1.5, 4)
    for centre in rng.uniform(0, len(clean), (1 + int(len(clean) ** 2 * log_uniform(rng, 0.0003, 0.004)), 2)):
        radii = rng.uniform(0.7, largest) * rng.uniform(0.8, 1.25, 2)
        cover = np.maximum(cover, np.hypot((y - centre[0]) / radii[0], (x - centre[1]) / radii[1]) <= 1)
    cover = (ndimage.gaussian_filter(cover, rng.uniform(0.3, 1)) * rng.uniform(0.85, 1.4)).clip(0, 1)
    tone = abs(255 * (rng.random() < 0.65) - pick(rng, (0, rng.uniform(0, 40))))
    return clean + cover[..., None] * (tone - clean)


def _lattice(clean: np.ndarray, shape: tuple, rng: Random) -> np.ndarray:
    """Impulses at regular steps, as interference makes them."""
    down, noisy = rng.integers(3, 12), clean.copy()
    across = down if rng.random() < 0.7 else rng.integers(3, 12)
    hit = noisy[rng.integers(down) :: down, rng.integers(across) :: across]
    hit[:] = 255 * (rng.random((*hit.shape[:2], 1)) < pick(rng, (0, 0.5, 1, 1)))
    return noisy


_DAMAGE = (
    # What makes it, its kind while the picture stays as it is, and its share on pictures and on print.
    (_salt_pepper, Kind.SALT_PEPPER, 0.58, 0.2),
    (_random_values, Kind.RANDOM, 0.13, 0.26),
    (_mixed, Kind.RANDOM, 0.04, 0.01),
    (_blobs, Kind.SPECKS, 0.15, 0.21),
    (_toner, Kind.SPECKS, 0.02, 0.32),
    (_dust, Kind.SPECKS, 0.06, 0.0),
    (_lattice, Kind.SPECKS, 0.02, 0.0),
)


def _jpeg(picture: np.ndarray, settings: dict) -> np.ndarray:
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", **settings)
    return np.array(Image.open(file))


def _jpeg_settings(rng: Random) -> dict:
    return {"quality": int(pick(rng, (75, *rng.integers((35, 70, 70), 98)))), "subsampling": pick(rng, (0, 2, 2, 2))}


def _bytes(picture: np.ndarray) -> np.ndarray:
    return np.rint(picture).clip(0, 255).astype(np.uint8)


def example(corpus: Corpus, side: int, rng: Random) -> Example:
    """The speckled picture and a twin without specks go through the same rescaling and compression."""
    scene, _, speckled = SCENES[rng.choice(len(SCENES), p=[row[1] for row in SCENES])]
    shares = [row[3 if scene in PRINTED else 2] for row in _DAMAGE]
    damage, kind = _DAMAGE[rng.choice(len(_DAMAGE), p=shares)][:2] if rng.random() < speckled else (None, Kind.CLEAN)
    factor, how = 1.0, pick(rng, _FILTERS)
    if rng.random() < (0.76 if damage is _salt_pepper else 0.1 if damage in (_mixed, _toner) else 0.22):
        factor = log_uniform(rng, *pick(rng, ((0.45, 1.1), (0.7, 1.3), (1.1, 1.8), (1.2, 1.8), (1.8, 3.3))))
        if rng.random() < 0.1:
            factor, how = pick(rng, (2, 2, 2, 3)), Image.NEAREST
    source = int(side / factor) + 3
    clean, grey = scene(corpus, source, rng), rng.random() < 0.4
    bilevel = bool(np.isin(clean, (0, 255)).all())
    shape = (source, source, 1 if grey or rng.random() < (0.8 if bilevel else 0.25) else 3)
    clean = clean[..., 1:2].repeat(3, 2) if grey else clean
    grainy = clean
    if rng.random() < (0.22 if scene is photograph else 0.08):
        grain = rng.normal(0, log_uniform(rng, 2, 32), shape)
        grainy = (clean + grain * (np.sqrt(clean / 128) if rng.random() < 0.2 else 1)).clip(0, 255)
    twins = [damage(grainy, shape, rng) if damage else grainy, grainy]
    if rng.random() < 0.04:  # made grey, or given less contrast, after the damage
        weights = np.outer((0.3, 0.59, 0.11), np.ones(3)) if shape[2] == 3 else rng.uniform(0.7, 0.95) * np.eye(3)
        lift = rng.uniform(0, 255 - 255 * weights[:, 0].sum() + 1e-3)
        twins, kind = [twin @ weights + lift for twin in twins], kind and max(kind, Kind.RANDOM)
    twins = [_bytes(twin) for twin in twins]
    if factor != 1:
        if rng.random() < 0.1:
            settings = _jpeg_settings(rng)
            twins = [_jpeg(twin, settings) for twin in twins]
            kind = kind and Kind.SPECKS
        y, x = rng.uniform(0, 2, 2)
        box = (x, y, x + side / factor, y + side / factor)
        twins = [np.array(Image.fromarray(twin).resize((side, side), how, box)) for twin in twins]
        kind = kind and (kind if how == Image.NEAREST and factor < 1 else Kind.SPECKS)
    twins = [twin[:side, :side] for twin in twins]
    kinds = np.full((side, side), kind, np.int64)
    if rng.random() < 0.1:
        _add_margin(twins, kinds, rng)
    elif rng.random() < 0.07:
        _add_inset(twins, kinds, pick(rng, (real_pattern, real_picture))(corpus, side, rng), rng)
    picture, twin = twins
    if rng.random() < (0.6 if factor > 1.2 else 0.12 if damage is _toner else 0.3):
        settings = _jpeg_settings(rng)
        picture, twin = _jpeg(picture, settings), _jpeg(twin, settings)
        kinds[(kinds == Kind.SALT_PEPPER) | (kinds == Kind.RANDOM)] = Kind.COMPRESSED
    error = np.abs(picture.astype(np.float32) - twin)
    if error.max() < _VISIBLE:
        kinds[:] = Kind.CLEAN
    return Example(*(part.transpose(2, 0, 1) for part in (picture, twins[1], error)), kinds)


def _add_margin(twins: list[np.ndarray], kinds: np.ndarray, rng: Random) -> None:
    """Put the margin of a figure, with its title and perhaps a frame, over one side."""
    side, level = len(kinds), int(pick(rng, (255, 255, 240, 204, rng.integers(256), 0)))
    paper = Image.new("RGB", (side, side), (level,) * 3)
    margin = np.array(print_on(paper, rng, "black" if level > 110 else "white", 22) if rng.random() < 0.8 else paper)
    depth, turns, gap = rng.integers(3, 2 * side // 3), rng.integers(4), rng.integers(0, 8)
    margin = np.rot90(margin, pick(rng, (turns, turns, 0))).copy()  # mostly upright, once it is in place
    margin[max(depth - gap, 0) : depth] = level
    if rng.random() < 0.3:
        margin[depth - 1], margin[max(depth - 4, 0) : depth, :: rng.integers(15, 50)] = 0, 0
    for twin in twins:
        np.rot90(twin, turns)[:depth] = margin[:depth]
    np.rot90(kinds, turns)[:depth] = Kind.CLEAN


def _add_inset(twins: list[np.ndarray], kinds: np.ndarray, inset: np.ndarray, rng: Random) -> None:
    """Put a sound picture over one corner, as a barcode is pasted on a form."""
    (height, width), turns = rng.integers(len(kinds) // 2, len(kinds), 2), rng.integers(4)
    gap = pick(rng, (0, rng.integers(2, 10)))
    inset[height - gap :], inset[:, width - gap :] = 255, 255
    for twin in twins:
        np.rot90(twin, turns)[:height, :width] = inset[:height, :width]
    np.rot90(kinds, turns)[:height, :width] = Kind.CLEAN
