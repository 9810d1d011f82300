"""Random clean pictures to train on: photographs pushed into saturation, print, drawings and bilevel scans.

The photographs are those of a folder, or else the public-domain and CC0 ones that scikit-image ships. The fonts are
matplotlib's.
"""

import io
import string
from functools import cache, partial
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

SIDE = 160
_PHOTOGRAPHS = {
    "astronaut": 6, "camera": 6, "coffee": 5, "chelsea": 3, "rocket": 3, "coins": 2, "brick": 2, "grass": 2,
    "gravel": 1.5, "immunohistochemistry": 1, "moon": 1, "text": 1, "hubble_deep_field": 1, "retina": 0.5, "cell": 0.5,
}  # fmt: skip
_FONTS = (
    "DejaVuSans",
    "DejaVuSans-Bold",
    "DejaVuSerif",
    "DejaVuSansMono",
    "STIXGeneral",
    "STIXGeneralItalic",
    "cmr10",
    "cmss10",
)


def random_picture(rng: np.random.Generator, folder: Path | None, *, photographs: float, bilevel: float) -> np.ndarray:
    """A uint8 (C, H, W) picture. The keywords are the chances of those kinds; print and drawings share the rest."""
    draw, photograph = rng.random(), partial(_photograph, folder=folder)
    if draw < photographs:
        picture = _framed(rng, _exposed(rng, _overgrown(rng, photograph(rng))))
    elif draw < photographs + bilevel:
        picture = (_print, _print, _print, _drawing, photograph)[rng.integers(5)](rng).mean(0, keepdims=True)
        picture = 255.0 * (picture > rng.uniform(100, 170))
    else:
        picture = _print(rng) if rng.random() < 0.7 else _drawing(rng)
        if rng.random() < 0.3:
            picture = _scanned(rng, picture)
    if rng.random() < 0.3:
        picture = 255 - picture
    return np.ascontiguousarray(np.clip(np.rint(picture), 0, 255).astype(np.uint8))


def woven(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    """Now and then, add patches of bent stripes like those of cloth, fences and tiles, which the photographs lack."""
    if rng.random() > 0.2:
        return planes
    bends, cover = (ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), sigma) for sigma in (14, 10))
    weave = np.zeros((SIDE, SIDE))
    for _ in range(rng.integers(1, 3)):
        phase = (
            np.tensordot(rng.uniform(-2.2, 2.2, 2), np.indices(weave.shape), 1)
            + rng.uniform(0, 5) * bends / bends.std()
        )
        weave += np.sin(phase) + rng.uniform(0, 0.25) * np.sin(2 * phase + rng.uniform(0, 6))
    depth = rng.uniform(0.05, 0.4) * np.clip(2 * cover / cover.std() + 0.5, 0, 1)
    return np.clip(np.rint(planes * (1 + depth * (weave - 1))), 0, 255)


@cache
def _sources(folder: Path | None) -> tuple[list[Image.Image], np.ndarray]:
    """The photographs, and the chance of each."""
    if folder is None:
        shares = np.array(list(_PHOTOGRAPHS.values()))
        return [Image.fromarray(getattr(data, name)()) for name in _PHOTOGRAPHS], shares / shares.sum()
    images = [Image.open(path).convert("RGB") for path in sorted(folder.glob("*.png"))]
    if not images:
        raise SystemExit(f"{folder} holds no PNG files")
    return images, np.full(len(images), 1 / len(images))


def _planes(image: Image.Image) -> np.ndarray:
    return np.moveaxis(np.atleast_3d(np.asarray(image, float)), -1, 0)


def _photograph(rng: np.random.Generator, folder: Path | None) -> np.ndarray:
    images, chances = _sources(folder)
    source = images[rng.choice(len(images), p=chances)]
    side = min(*source.size, SIDE if rng.random() < 0.35 else int(SIDE * rng.uniform(0.85, 3)))
    left, top = (rng.integers(length - side + 1) for length in source.size)
    resampling = Image.Resampling(
        rng.choice([Image.Resampling.LANCZOS, Image.Resampling.BICUBIC, Image.Resampling.BOX])
    )
    if side < 2 * SIDE:
        resampling = Image.Resampling.LANCZOS
    planes = _planes(source.crop((left, top, left + side, top + side)).resize((SIDE, SIDE), resampling))
    if len(planes) > 1:
        grey = planes.mean(0, keepdims=True)
        chroma = ndimage.gaussian_filter(planes - grey, (0, *[rng.choice([0, 0.7, 1.2])] * 2))
        planes = grey if rng.random() < 0.45 else grey + rng.uniform(0.4, 1.2) * rng.permutation(chroma)
    planes = np.rot90(planes, rng.integers(4), (1, 2))
    return planes[..., ::-1] if rng.random() < 0.5 else planes


def _overgrown(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    """Add patches of texture as fine as distant foliage, which the photographs lack."""
    if rng.random() > 0.2:
        return planes
    texture = ndimage.gaussian_filter(rng.standard_normal(planes.shape[1:]), rng.uniform(0.4, 1.2, 2))
    cover = ndimage.gaussian_filter(rng.standard_normal(planes.shape[1:]), rng.uniform(3, 20))
    cover = np.clip(cover / cover.std() + rng.uniform(0, 1.5), 0, 1)
    return planes * np.exp(rng.uniform(0.05, 0.35) * cover * texture / texture.std())


def _exposed(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    """Another camera's version: its curve, sharpening, clipping, grain and compression."""
    planes = 255 * np.clip(planes / 255, 0, None) ** np.exp(rng.normal(0, 0.3))
    if rng.random() < 0.25:
        planes = planes + rng.uniform(0, 1) * (planes - ndimage.gaussian_filter(planes, (0, 1, 1)))
    crushed, burnt = (10 ** rng.uniform(-3, -0.3) if rng.random() < 0.45 else 0 for _ in range(2))
    black = np.quantile(planes, crushed) if crushed else -rng.uniform(0, 15)
    white = np.quantile(planes, 1 - burnt) if burnt else 255 + rng.uniform(0, 15)
    gain = 255 / max(white - black, 110)
    planes = 255 - (white - planes) * gain if burnt else (planes - black) * gain
    if rng.random() < 0.4:  # film and sensors flatten out before the file does
        planes = np.clip(planes, rng.uniform(-3, 5), 255 - rng.uniform(-3, 5))
    if rng.random() < 0.45:
        shape = planes.shape if rng.random() < 0.3 else planes.shape[1:]
        planes = planes + rng.normal(0, 10 ** rng.uniform(-0.3, 1.3 if rng.random() < 0.3 else 0.6), shape)
    if rng.random() < 0.15:
        planes = _through_jpeg(planes, rng.integers(70, 98))
    if rng.random() < 0.06:
        planes = np.rint(planes / 255 * 63) * 255 / 63
    return planes


def _through_jpeg(planes: np.ndarray, quality: int) -> np.ndarray:
    file = io.BytesIO()
    pixels = np.moveaxis(np.clip(np.rint(planes), 0, 255).astype(np.uint8), 0, -1)
    Image.fromarray(pixels.squeeze()).save(file, "JPEG", quality=int(quality))
    return _planes(Image.open(file))


def _framed(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    if rng.random() < 0.15:
        planes, value = planes.copy(), rng.choice([0, 0, 0, 255, rng.integers(256)])
        for turn in np.flatnonzero(rng.random(4) < 0.6):
            np.rot90(planes, turn, (1, 2))[:, : rng.choice([1, 1, 1, 2, 3, 12])] = value
    return planes


def _print(rng: np.random.Generator) -> np.ndarray:
    size = int(9 * 4.5 ** rng.random())
    font = ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf", f"{rng.choice(_FONTS)}.ttf"), size)
    paper = 255 if rng.random() < 0.85 else int(rng.integers(200, 255))
    ink = 0 if rng.random() < 0.8 else int(rng.integers(80))
    page = Image.new("L", (SIDE, SIDE), paper)
    letters = list(4 * string.ascii_lowercase + string.ascii_uppercase + string.digits + ".,-()" + " " * 25)
    for top in np.arange(-rng.integers(size), SIDE, size * rng.uniform(1.1, 1.8)):
        ImageDraw.Draw(page).text((rng.uniform(-size, 20), int(top)), "".join(rng.choice(letters, 40)), ink, font)
    return np.rot90(_planes(page), rng.choice([0, 0, 0, 0, 1, 2]), (1, 2))


def _drawing(rng: np.random.Generator) -> np.ndarray:
    def colour() -> tuple[int, ...]:
        if rng.random() < 0.4:
            return (int(rng.choice([0, 255])),) * 3
        return tuple(int(rng.choice([0, 255, *rng.integers(256, size=3)])) for _ in range(3))

    zoom = rng.choice([1, 3])
    canvas = Image.new("RGB", (zoom * SIDE, zoom * SIDE), colour())
    pen = ImageDraw.Draw(canvas)
    for _ in range(rng.integers(4, 30)):
        corners = np.sort(rng.integers(-20, SIDE + 20, (2, 2)) * zoom, 0).ravel().tolist()
        width = int(zoom * rng.integers(1, 4))
        if rng.random() < 0.3:
            pen.line((rng.integers(0, SIDE, 6) * zoom).tolist(), colour(), width)
        else:
            shape = pen.ellipse if rng.random() < 0.5 else pen.rectangle
            shape(corners, colour() if rng.random() < 0.5 else None, colour(), width)
    canvas = canvas.reduce(int(zoom))
    return _planes(canvas if rng.random() < 0.3 else canvas.convert("L"))


def _scanned(rng: np.random.Generator, planes: np.ndarray) -> np.ndarray:
    if rng.random() < 0.4:
        return _through_jpeg(planes, rng.integers(60, 98))
    planes = ndimage.gaussian_filter(planes, (0, *[rng.uniform(0.3, 0.9)] * 2))
    return (planes - 128) * rng.uniform(0.97, 1.3) + 128 + rng.normal(0, rng.uniform(0, 5), planes.shape[1:])
