"""Clean patches: photographs, print, drawings, dither and stars. Whatever must not be taken for specks belongs here."""

from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from training.specks.corpus import PAGES, PATTERNS, Corpus, Random, busy_spot, crop, log_uniform, pick

_LETTERS = list("abcdefghijklmnopqrstuvwxyzeeaiiiij     ....,,:;!?ABCDEFGHT0123456789-'\"()%")
_FACES = ("DejaVuSans", "DejaVuSerif", "DejaVuSerif-Italic", "DejaVuSans-Bold", "DejaVuSansMono", "STIXGeneral", "")
_BAYER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]])


@cache
def _font(face: str, size: int) -> ImageFont.FreeTypeFont:
    if not face:
        return ImageFont.load_default(size)
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{face}.ttf"), size)


def print_on(picture: Image.Image, rng: Random, ink: object, largest: int = 50) -> Image.Image:
    """Lines of text, some of them dot leaders, some ruled."""
    draw, size = ImageDraw.Draw(picture), round(log_uniform(rng, 8, largest))
    draw.fontmode = pick(rng, "LL1")  # old plotting programs draw letters one pixel thin, without smoothing
    font, count = _font(pick(rng, _FACES), size), 3 * picture.width // size + 4
    leaders, ruled = pick(rng, (0.05, 0.05, 0.05, 0.8)), rng.random() < 0.15
    for y in range(-rng.integers(size), picture.height, int(size * log_uniform(rng, 1.05, 2.6))):
        line = pick(rng, (". ", ".", ".  ")) * count if rng.random() < leaders else "".join(rng.choice(_LETTERS, count))
        draw.text((rng.integers(-20, 10), y), line, ink, font)
        if ruled:
            draw.line((0, y, picture.width, y + rng.integers(-1, 2)), ink, int(rng.integers(1, 4)))
    if ruled:
        x = rng.integers(picture.width)
        draw.line((x, 0, x + rng.integers(-1, 2), picture.height), ink, int(rng.integers(1, 4)))
    return picture


def _smooth_field(side: int, rng: Random, cells: int = 4) -> np.ndarray:
    coarse = Image.fromarray(rng.random((cells, cells), np.float32))
    return np.array(coarse.resize((side, side), Image.BICUBIC))


def photograph(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    photo = pick(rng, pick(rng, corpus.photos))
    patch = crop(busy_spot(photo, side, pick(rng, (1, 2, 3, 8)), rng), side, rng)
    patch = np.rot90(patch, rng.integers(4))[..., rng.permutation(3)]
    if rng.random() < 0.05:
        lettered = print_on(Image.fromarray(np.ascontiguousarray(patch)), rng, pick(rng, ("white", "black")), 30)
        patch = np.array(lettered)
    patch = patch.astype(np.float32)
    if rng.random() < 0.4:
        patch = ((patch - 128) * rng.uniform(0.7, 1.7) + rng.uniform(98, 158)).clip(0, 255)
    return patch


def _turned(patch: np.ndarray, rng: Random) -> np.ndarray:
    patch = np.rot90(patch, rng.integers(4))[:: pick(rng, (1, -1))]
    return (patch[..., rng.permutation(3)] if rng.random() < 0.5 else patch).astype(np.float32)


def real_picture(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    return _turned(crop(busy_spot(corpus.draw(corpus.others, rng), side, pick(rng, (1, 3, 6)), rng), side, rng), rng)


def real_pattern(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    return _turned(crop(busy_spot(corpus.draw(PATTERNS, rng), side, 1, rng), side, rng), rng)


def false_alarm(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    picture, y, x = pick(rng, corpus.false_alarms)
    return _turned(crop((picture, y + rng.integers(-16, 17), x + rng.integers(-16, 17)), side, rng), rng)


def _on_paper(ink: np.ndarray, rng: Random) -> np.ndarray:
    """A map of ink from 0 to 1, as rendered, as scanned in grey, or as scanned in two levels with ragged edges."""
    if rng.random() < 0.4:
        ink = ndimage.gaussian_filter(ink, rng.uniform(0.4, 1))
    if rng.random() < 0.45:
        ragged = rng.normal(0, pick(rng, (0, 0, 0.06, 0.15)), ink.shape) * (ink > 0.08) * (ink < 0.92)
        ink, paper, dark = ink + ragged > rng.uniform(0.3, 0.6), 255, 0
    elif rng.random() < 0.5:
        paper, dark = 255, 0
    else:
        paper, dark = rng.uniform(190, 250) + rng.uniform(-12, 5, 3), rng.uniform(0, 70) + rng.uniform(0, 25, 3)
    if rng.random() < 0.12:  # coloured ink, as on a terminal or a plot
        dark = 255 * rng.permutation([0, rng.random() < 0.5, pick(rng, (1, rng.random()))])
        paper = pick(rng, (0, 255, paper))
    page = np.broadcast_to(paper + ink[..., None].astype(np.float32) * (dark - paper), (*ink.shape, 3))
    return (255 - page if rng.random() < 0.12 else page).astype(np.float32)


def printed_page(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    ink = Image.new("L", (side, side))
    return _on_paper(np.array(ink if rng.random() < 0.06 else print_on(ink, rng, 255), np.float32) / 255, rng)


def real_page(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    """Typeset or scanned: as it is, or at another resolution and mostly in two levels."""
    page = corpus.draw(PAGES, rng)
    if rng.random() < 0.4:
        return crop(busy_spot(page, side, 3, rng), side, rng).astype(np.float32)
    source = int(side * log_uniform(rng, 0.6, 1.8))
    patch = Image.fromarray(crop(busy_spot(page, source, 3, rng), source, rng)[..., 1])
    tones = np.array(patch.resize((side, side), Image.BICUBIC), np.float32)
    ink = (tones.max() - tones) / max(np.ptp(tones), 120)
    if rng.random() < 0.4:
        return _on_paper(ink, rng)
    return np.float32(255) * (ink < rng.uniform(0.35, 0.6))[..., None].repeat(3, 2)


def _strokes(side: int, rng: Random) -> np.ndarray:
    """Pen lines and patches of hatching, drawn at three times the size."""
    canvas = Image.new("L", (3 * side, 3 * side))
    draw, pen = ImageDraw.Draw(canvas), log_uniform(rng, 1.5, 6)
    for _ in range(int(side * log_uniform(rng, 0.03, 0.4))):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, pick(rng, (0, 0.2, 0.7)), rng.integers(2, 16)))
        path = rng.uniform(0, 3 * side, 2) + np.cumsum(8 * np.c_[np.cos(heading), np.sin(heading)], 0)
        draw.line(path.ravel().tolist(), 255, max(1, round(pen * log_uniform(rng, 0.6, 2.2))))
    for _ in range(rng.integers(0, 2 + side // 12)):
        angle, gap, length = rng.uniform(0, np.pi), pen + log_uniform(rng, 2.5, 12), log_uniform(rng, 10, 150)
        along, start = np.array([np.cos(angle), np.sin(angle)]), rng.uniform(-20, 3 * side, 2)
        for k in range(rng.integers(4, 20)):
            end = start + k * gap * along[::-1] * (1, -1) + rng.normal(0, 0.7, 2)
            draw.line([*end, *(end + along * length * rng.uniform(0.7, 1.1))], 255, round(pen))
    return np.array(canvas.reduce(3), np.float32) / 255


def _stipple(side: int, rng: Random) -> np.ndarray:
    """Dots that keep their distance, as an artist's do and specks do not."""
    gap = rng.uniform(3, 7)
    rows, columns = np.mgrid[0 : side : gap * 0.87, 0:side:gap]
    columns[::2] += gap / 2
    dots = np.stack([rows, columns]).reshape(2, -1)
    dots = np.rint(dots + rng.normal(0, gap * rng.uniform(0, 0.18), dots.shape)).astype(int) % side
    ink = np.zeros((side, side), np.float32)
    ink[*dots] = _smooth_field(side, rng)[*dots] > rng.uniform(0.1, 0.65)
    width = rng.uniform(0.3, gap / 6)
    return (ndimage.gaussian_filter(ink, width) * (1 + 9 * width**2)).clip(0, 1)


def _ridges(side: int, rng: Random) -> np.ndarray:
    """Winding stripes with breaks and forks, as in a fingerprint or an engraving."""
    y, x = np.indices((side, side)) * 2 * np.pi / log_uniform(rng, 4, 14)
    angle, roughness = rng.uniform(0, np.pi), ndimage.gaussian_filter(rng.normal(0, 4, (side, side)), 1.5)
    phase = x * np.cos(angle) + y * np.sin(angle) + rng.uniform(3, 15) * _smooth_field(side, rng, 3)
    ink = 0.5 + 2 * (np.sin(phase) + rng.uniform(0, 1) * roughness + rng.uniform(-0.5, 0.4))
    return (ink.clip(0, 1) * (_smooth_field(side, rng, 2) > rng.uniform(-0.3, 0.5))).astype(np.float32)


def drawing(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    ink = (_ridges if rng.random() < 0.15 else _strokes)(side, rng)
    if rng.random() < 0.3:
        ink = np.maximum(ink * (_smooth_field(side, rng) > 0.4), _stipple(side, rng))
    if rng.random() < 0.25:
        ink = np.maximum(ink, (20 * (_smooth_field(side, rng, 5) - 0.7)).clip(0, 1))
    if rng.random() < 0.7:
        return _on_paper(ink, rng)
    palette = rng.uniform(-60, 340, (5, 3)).clip(0, 255)  # a cartoon's flat colours
    return (palette[(4.9 * _smooth_field(side, rng).clip(0, 1)).astype(int)] * (1 - ink[..., None])).astype(np.float32)


def dithered(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    """By error diffusion, by an ordered matrix, by a printer's screen, or by a bare threshold."""
    tones = (drawing if rng.random() < 0.25 else photograph)(corpus, side + 16, rng)
    if rng.random() < 0.3:
        tones = tones * rng.uniform(0.1, 1) + 150 * _smooth_field(side + 16, rng)[..., None]
    picture, how = Image.fromarray(tones.clip(0, 255).astype(np.uint8)), rng.random()
    y, x = np.indices(tones.shape[:2])
    if how < 0.3:
        result = picture.convert("1").convert("RGB")
    elif how < 0.55:
        levels = np.linspace(0, 255, pick(rng, (2, 3, 4, 6))).astype(np.uint8)
        colours = np.stack(np.meshgrid(levels, levels, levels), -1).reshape(-1, 3)
        palette = Image.new("P", (1, 1))
        palette.putpalette((colours if rng.random() < 0.6 else levels.repeat(3)).tobytes())
        result = picture.quantize(palette=palette).convert("RGB")
    else:
        steps, pitch, angle = 1, 2 * np.pi / rng.uniform(3, 10), pick(rng, (np.pi / 4, rng.uniform(0, np.pi)))
        if how < 0.7:
            steps, screen = pick(rng, (1, 1, 2, 5)), (_BAYER[y % 4, x % 4] + _BAYER[y // 4 % 2, x // 4 % 2] / 16) / 16
        elif how < 0.92:
            u, v = (pitch * (x * np.cos(a) + y * np.sin(a)) for a in (angle, angle + np.pi / 2))
            screen = 0.5 + (np.sin(u) + np.sin(v)) / 4.05
        else:
            screen = np.full(x.shape, 1 - np.mean(picture) / 255)
        source = np.array(picture if rng.random() < 0.25 else picture.convert("L").convert("RGB"))
        result = (np.floor(source / 255 * steps + screen[..., None]) / steps * 255).clip(0, 255)
    return np.array(result, np.float32)[16:, 8:-8]  # error diffusion needs some rows to settle


def gravel(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    """Pebbles, petals or leaves that cover each other, seen through a lens, over all or part of a photograph."""
    ground = photograph(corpus, side, rng)
    canvas = Image.fromarray(ground.astype(np.uint8)).resize((2 * side, 2 * side))
    draw, smallest, spread = ImageDraw.Draw(canvas), log_uniform(rng, 0.8, 3), rng.uniform(15, 70)
    count = min(int(side**2 * log_uniform(rng, 0.2, 1.5) / smallest**2), 1200)
    centres, field = rng.integers(0, 2 * side, (count, 2)), _smooth_field(2 * side, rng)
    radii = (smallest / rng.random((count, 1)) ** 0.45).clip(0, side / 5) * rng.uniform(0.6, 1.4, (count, 2))
    tones = ground.mean((0, 1)) + rng.normal(0, 20) + rng.normal(0, spread, (count, 1)) + rng.normal(0, 8, (count, 3))
    kept = field[*centres.T] > rng.uniform(-0.3, 0.5)
    for box, tone in zip(np.c_[centres - radii, centres + radii][kept], tones.clip(0, 255)[kept], strict=True):
        draw.ellipse(box.tolist(), tuple(tone.astype(int).tolist()))
    return np.array(canvas.resize((side, side), pick(rng, (Image.LANCZOS, Image.BILINEAR))), np.float32)


def star_field(corpus: Corpus, side: int, rng: Random) -> np.ndarray:
    """Stars and small galaxies that came through a lens, each in its own tint, and most of them faint."""
    light = rng.uniform(2, 50) * _smooth_field(side, rng, 2)[..., None] * rng.uniform(0.8, 1.2, 3)
    seeing, tints = rng.uniform(0.5, 1.4), pick(rng, (0, 0.15, 0.35))
    for widths in ((seeing, seeing), *(seeing + rng.exponential(0.7, (2, 2)))):
        points, count = np.zeros((side, side, 3)), 1 + int(side**2 * log_uniform(rng, 0.0005, 0.02))
        brightness = 40 * np.prod(widths) / rng.random((count, 1)) * np.exp(rng.normal(0, tints, (count, 3)))
        points[*rng.integers(0, side, (2, count))] = brightness
        light = light + ndimage.gaussian_filter(points, widths, axes=(0, 1))
    light = light + rng.normal(0, rng.uniform(0.5, 5), (side, side, pick(rng, (1, 3))))
    return light.clip(0, 255).astype(np.float32)


SCENES = (
    # What makes it, its share of the examples, and the chance that it gets specks.
    (photograph, 0.55, 0.86),
    (real_picture, 0.1, 0.4),
    (real_pattern, 0.035, 0.1),
    (false_alarm, 0.07, 0.2),
    (gravel, 0.01, 0.25),
    (real_page, 0.075, 0.8),
    (printed_page, 0.09, 0.75),
    (drawing, 0.035, 0.55),
    (dithered, 0.02, 0.0),
    (star_field, 0.015, 0.0),
)
PRINTED = (real_page, printed_page, drawing)
