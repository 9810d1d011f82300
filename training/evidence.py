"""Fit the model of evidence, which tells damage from a picture's own marks, to clean pictures and damaged copies.

python -m training.evidence FOLDER

FOLDER has a folder of clean pictures for each kind of picture.
"""

import argparse
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.linalg import block_diag

from restore.image.evidence import LOOKS, measures, parts_of
from restore.image.levels import Range
from restore.image.network import Layer
from restore.image.pages import Page
from restore.origin import Origin
from training.fit import fit, logistic_slope, save

Generator = np.random.Generator
Examples = Iterator[tuple[np.ndarray, bool]]
"""The measures of pages, and whether each is damaged."""

_DAMAGED_COPIES = {"photographs": 60, "scans": 50, "print": 25, "paintings": 8, "medical": 10, "micrographs": 8}
"""Of each picture of these kinds, which are what users bring."""
_LIKE_NOISE = ("codes", "dithers", "icons", "patterns", "pixel-art", "skies", "sprites")
"""These get one damaged copy, and any other kind three."""
_CLEAN_COPIES = 5
_MEMBERS, _WIDTHS, _STEPS = 4, (48, 16), 4000  # of the perceptrons that are averaged
_JITTERED_COPIES, _JITTER = 6, 0.2  # in deviations of each input
_FEWEST_EVENTS = 12  # that can be seen; fewer are to be suspected at most
_VISIBLE = 32  # grey levels


def read(path: Path) -> tuple[np.ndarray, np.ndarray | None, bool]:
    """The samples as (H, W, C), what alpha hides, and whether the file has a palette."""
    with Image.open(path) as file:
        pixels, palette = np.array(file.convert("RGBA")), file.mode == "P"
    colours, hidden = pixels[..., :3], pixels[..., 3:] == 0
    colours = colours[..., :1] if (colours == colours[..., :1]).all() else colours
    return colours, hidden if hidden.any() and not hidden.all() else None, palette


def through_pillow(image: np.ndarray, factor: float = 1, how: int = 0, quality: int | None = None) -> np.ndarray:
    picture = Image.fromarray(image[..., 0] if image.shape[2] == 1 else image)
    picture = picture.resize([max(1, round(side * factor)) for side in picture.size], how)
    if quality:
        picture.save(file := io.BytesIO(), "JPEG", quality=quality)
        picture = Image.open(file)
    return np.atleast_3d(np.array(picture))


def varied(rng: Generator, image: np.ndarray, hidden: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray | None]:
    """A turned part of a picture, perhaps shrunk, grey, grainy or bilevel, and what alpha hides of it."""
    if rng.random() < 0.25:
        image, hidden = through_pillow(image, rng.uniform(0.4, 1), rng.choice([0, 1, 3])), None
    size = np.minimum(image.shape[:2], rng.integers(128, 384, 2) // rng.choice([1, 3, 7], p=[0.85, 0.1, 0.05]))
    (top, left), turns = rng.integers(np.subtract(image.shape[:2], size) + 1), rng.integers(4)
    part = np.s_[top : top + size[0], left : left + size[1]]
    image, hidden = np.rot90(image[part], turns), None if hidden is None else np.rot90(hidden[part], turns)
    if rng.random() < 0.4:
        image = image[..., rng.integers(image.shape[2]), None]
    if rng.random() < 0.08:
        image = np.clip(image + rng.uniform(2, 25) * rng.standard_normal(image.shape, np.float32), 0, 255)
    elif rng.random() < 0.3 and image.shape[2] == 1 and np.mean(image > 200) > 0.6:
        image = 255 * (image > 150)
    return np.ascontiguousarray(image, np.uint8), hidden


def with_impulses(rng: Generator, clean: np.ndarray, is_exact: bool) -> np.ndarray:
    density = (
        rng.uniform(0.05, 0.995 if is_exact else 0.65)
        if rng.random() < 0.35
        else 10 ** rng.uniform(-4.1 if is_exact else -3, -0.8)
    )
    whole = (*clean.shape[:2], 1)
    hits = rng.random(whole if rng.random() < 0.4 else clean.shape, np.float32) < density
    shape = whole if hits.shape == whole and rng.random() < 0.8 else clean.shape
    if not is_exact:
        return np.where(hits, rng.integers(0, 256, shape, np.uint8), clean)
    salt = rng.choice([0.5, 0, 1, rng.random()], p=[0.7, 0.11, 0.11, 0.08])
    return np.where(hits, np.uint8(255) * (rng.random(shape, np.float32) < salt), clean)


def with_blobs(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Rectangles and ragged clumps: black and white, one of those, or of any grey."""
    noisy, widest = clean.copy(), rng.choice([2, 2, 3, 3, 4, 5, 6])
    count = int(10 ** rng.uniform(-3.8, -1.3) * clean[..., 0].size * min(1, 8 / widest**2))
    values = [(0, 255), (0, 255), (0,), (255,), range(256), range(60)][rng.integers(6)]
    corners, sizes = rng.integers(0, clean.shape[:2], (count, 2)), rng.integers(1, widest + 1, (count, 2))
    shades, solid = rng.choice(values, count), rng.choice([1, 0.7])
    for offset in np.ndindex(widest, widest):
        kept = (offset < sizes).all(1) & (rng.random(count) < solid)
        noisy[*np.minimum(corners[kept] + offset, np.subtract(clean.shape[:2], 1)).T] = shades[kept, None]
    return noisy


def damaged(rng: Generator, clean: np.ndarray) -> tuple[np.ndarray, float]:
    """Noise over all of the picture or a part, perhaps rescaled or compressed; and its events over those needed."""
    is_paper = np.mean(clean > 200) > 0.6
    kind = rng.choice(
        ["exact", "random", "blobs", "mixed"], p=[0.35, 0.15, 0.5, 0] if is_paper else [0.55, 0.2, 0.22, 0.03]
    )
    noisy = with_blobs(rng, clean) if kind == "blobs" else with_impulses(rng, clean, kind == "exact")
    if kind == "mixed":
        noisy = with_impulses(rng, noisy, True)
    if in_part := rng.random() < 0.15:
        size = (clean.shape[:2] * rng.uniform(0.5, 1, 2)).astype(int)
        top, left = rng.integers(clean.shape[:2] - size + 1)
        inside = np.zeros((*clean.shape[:2], 1), bool)
        inside[top : top + size[0], left : left + size[1]] = True
        noisy = np.where(inside, noisy, clean if rng.random() < 0.5 else np.uint8(rng.choice([255, 240, 0])))
        clean = np.where(inside, clean, noisy)
    events = np.count_nonzero(abs(noisy.astype(np.int16) - clean) > _VISIBLE) / (5 if kind == "blobs" else 1)
    is_altered = rng.random() < 0.35
    surplus = events / (_FEWEST_EVENTS * (4 if in_part else 1) * (6 if is_altered else 1))
    if is_altered and (kind == "blobs" or events < 0.4 * clean.size):
        factor = rng.choice([1, rng.uniform(0.6, 1), rng.uniform(1, 3)])
        quality = int(rng.integers(50, 96)) if factor == 1 or rng.random() < 0.5 else None
        kept = int(480 / factor)
        surplus *= noisy[:kept, :kept].size / noisy.size
        noisy = through_pillow(noisy[:kept, :kept], factor, rng.integers(4), quality)
    return noisy, surplus


def flat_with_impulses(rng: Generator) -> np.ndarray | None:
    """On an even grey, even one sample of exact black or white is no part of a picture."""
    clean = np.full((*(2 ** rng.uniform(0, 6, 2)).astype(int), rng.choice([1, 3])), rng.integers(60, 200), np.uint8)
    hits = rng.random(clean.shape) < 10 ** rng.uniform(-2.5, -0.3)
    return np.where(hits, np.uint8(255) * (rng.random(clean.shape) < 0.5), clean) if hits.any() else None


def with_grid(rng: Generator, image: np.ndarray, widest: int = 40) -> np.ndarray:
    """Dots in rows and columns."""
    (down, across), width, dotted = rng.integers(5, widest, 2), rng.choice([1, 1, 2]), image.copy()
    rows, columns = np.ogrid[: image.shape[0], : image.shape[1]]
    dotted[(rows % down < width) & (columns % rng.choice([down, across]) < width)] = rng.choice([0, 255, 128])
    return dotted


def with_rules(rng: Generator, image: np.ndarray) -> np.ndarray:
    """The thin lines of a frame or a table, which are no damage and do not excuse it."""
    ruled = image.copy()
    for _ in range(rng.integers(1, 5)):
        view = ruled.swapaxes(0, rng.integers(2))
        start = rng.choice([0, len(view) - 2, rng.integers(len(view))])
        view[start : start + rng.integers(1, 4)] = rng.choice([0, 255, rng.integers(256)])
    return ruled


def page_of(image: np.ndarray, unread: np.ndarray | None = None, palette: bool = False) -> Page:
    unread = None if unread is None else np.broadcast_to(unread, image.shape)
    return Page(image, Range(0, 255), unread=unread, origin=Origin(palette=palette))


def varied_examples(rng: Generator, picture: np.ndarray, hidden: np.ndarray | None, palette: bool) -> Examples:
    """A grid of dots belongs to a drawing with a flat ground. On any other picture it is damage."""
    image, unread = varied(rng, picture, hidden)
    is_damaged = False
    if rng.random() < 0.03:
        image, is_damaged = with_grid(rng, image), np.bincount(image.ravel()).max() < 0.3 * image.size
    image = through_pillow(image, quality=int(rng.integers(50, 96))) if rng.random() < 0.15 else image
    yield measures(page_of(image, unread, palette and rng.random() < 0.5), rng.choice(LOOKS[:2])), is_damaged


def damaged_examples(rng: Generator, clean: np.ndarray) -> Examples:
    """None if too few events would be seen."""
    noisy, surplus = damaged(rng, clean)
    if (has_palette := rng.random() < 0.06) and noisy.shape[2] == 3:
        noisy = np.array(Image.fromarray(noisy).quantize(method=Image.Quantize.FASTOCTREE).convert("RGB"))
    rows, columns = np.ogrid[: noisy.shape[0], : noisy.shape[1]]
    stripes = np.sin((rows * rng.random() + columns * rng.random()) / rng.uniform(2, 40))[..., None] > 0.1
    page = page_of(noisy, stripes if surplus > 8 and rng.random() < 0.06 else None, has_palette)
    if looks := [count for count in LOOKS if surplus * min(count / len(parts_of(page)), 1) >= 1]:
        yield measures(page, rng.choice(looks[:2])), True


def regular_examples(rng: Generator, picture: np.ndarray) -> Examples:
    """Damage that keeps to rows and columns, or lies among lines that do."""
    clean, draw = varied(rng, picture)[0], rng.random()
    if draw < 0.25 and np.bincount(clean.ravel()).max() < 0.1 * clean.size:
        dotted = through_pillow(with_grid(rng, clean, 16), quality=rng.choice([0, rng.integers(60, 96)]).item())
        yield measures(page_of(dotted), LOOKS[1]), True
    elif draw < 0.4 and min(clean.shape[:2]) > 64:
        noisy = with_impulses(rng, clean[:160, :160], True)
        if np.count_nonzero(noisy != clean[:160, :160]) > 6 * _FEWEST_EVENTS:
            yield measures(page_of(through_pillow(noisy, rng.choice([2, 3]))), LOOKS[1]), True
    else:
        yield from damaged_examples(rng, with_rules(rng, clean))


def examples(path: Path, rng: Generator) -> Examples:
    picture, hidden, palette = read(path)
    copies = _DAMAGED_COPIES.get(path.parent.name, 1 if path.parent.name in _LIKE_NOISE else 3)
    yield measures(page_of(picture, hidden, palette), LOOKS[-1]), False
    for _ in range(max(_CLEAN_COPIES, copies // 3)):
        yield from varied_examples(rng, picture, hidden, palette)
    for _ in range(copies):
        yield from damaged_examples(rng, varied(rng, picture)[0])
    if rng.random() < 0.3 and (flat := flat_with_impulses(rng)) is not None:
        yield measures(page_of(flat), LOOKS[-1]), True
    for own in rng.spawn(copies // 3):
        yield from regular_examples(own, picture)


def averaged(table: np.ndarray, targets: np.ndarray) -> list[Layer]:
    """Several perceptrons, each fitted to its own jittered inputs, side by side as one."""
    members = []
    for rng in map(np.random.default_rng, range(_MEMBERS)):
        inputs, aims = np.tile(table, (_JITTERED_COPIES, 1)), np.tile(targets, _JITTERED_COPIES)
        inputs += _JITTER * table.std(0) * rng.standard_normal(inputs.shape, np.float32)
        members.append(fit(inputs, aims, np.ones(len(aims)), logistic_slope, _WIDTHS, _STEPS, rng=rng))
    first, second, last = (list(zip(*layer, strict=True)) for layer in zip(*members, strict=True))
    return [
        (np.vstack(first[0]), np.hstack(first[1])),
        (block_diag(*second[0]), np.hstack(second[1])),
        (np.hstack(last[0]) / _MEMBERS, np.mean(last[1], 0)),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*/*"))
    rows, labels = zip(
        *(pair for k, path in enumerate(paths) for pair in examples(path, np.random.default_rng(k))), strict=True
    )
    save("evidence", averaged(np.array(rows), np.array(labels, np.float32)))
