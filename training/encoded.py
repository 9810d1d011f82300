"""Add barcodes and dithers, made by real encoders and ditherers, to a folder of clean pictures.

    python -m training.encoded FOLDER

FOLDER/train gets the work of zint, Pillow and ffmpeg, and FOLDER/held that of qrencode, dmtxwrite and Netpbm.
"""

import argparse
import io
import string
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image, ImageFilter

from training.specks.corpus import Random, log_uniform, pick

_SYMBOLOGIES = ("QRCODE", "QRCODE", "DATAMATRIX", "DATAMATRIX", "AZTEC", "PDF417", "MAXICODE", "DOTCODE", "HANXIN")
_FFMPEG_DITHERS = ("bayer:bayer_scale=0", "bayer:bayer_scale=2", "heckbert", "floyd_steinberg", "sierra2", "sierra2_4a")
_NETPBM_DITHERS = ("-floyd", "-atkinson", "-hilbert", "-dither8", "-cluster3", "-cluster4", "-cluster8")
_TONED_KINDS = ("photographs", "paintings", "renders", "planets", "game-screens")


def _run(command: list[str], picture: Image.Image | None = None) -> Image.Image:
    file = io.BytesIO()
    if picture:
        picture.save(file, "PPM")
    return Image.open(
        io.BytesIO(subprocess.run(command, input=file.getvalue(), capture_output=True, check=True).stdout)
    )


def _message(rng: Random, longest: int) -> str:
    alphabet = pick(rng, (string.digits, string.ascii_letters + " ./:", string.ascii_uppercase))
    return "".join(rng.choice(list(alphabet), int(log_uniform(rng, 8, longest))))


def _as_shown(code: Image.Image, rng: Random) -> Image.Image:
    """With modules of one to five pixels, and now and then turned, blurred and dull, as a camera sees it."""
    code, scale = code.convert("L"), pick(rng, (1, 1, 2, 2, 3, 4, 5))
    scale = min(scale, max(1, 600 // max(code.size)))
    code = code.resize((code.width * scale, code.height * scale), Image.NEAREST)
    if scale > 1 and rng.random() < 0.5:
        code = code.rotate(rng.normal(0, 12), pick(rng, (Image.NEAREST, Image.BILINEAR)), expand=True, fillcolor=255)
        if rng.random() < 0.6:
            dark, paper = rng.uniform(0, 80), rng.uniform(150, 255)
            light = dark + np.array(code.filter(ImageFilter.GaussianBlur(0.2 * scale))) / 255 * (paper - dark)
            code = Image.fromarray((light + rng.normal(0, 2, light.shape)).clip(0, 255).astype(np.uint8))
    return code


def zint(tones: Image.Image, rng: Random) -> Image.Image:
    symbology = pick(rng, _SYMBOLOGIES)
    message = _message(rng, {"MAXICODE": 50, "DOTCODE": 150}.get(symbology, 700))
    options = ["--scale=0.5", "--quietzones", "--direct", "--filetype=png"]
    return _as_shown(_run(["zint", "-b", symbology, "-d", message, *options]), rng)


def qrencode(tones: Image.Image, rng: Random) -> Image.Image:
    return _as_shown(_run(["qrencode", "-s", "1", "-l", pick(rng, "LMQH"), "-o", "-", _message(rng, 700)]), rng)


def dmtxwrite(tones: Image.Image, rng: Random) -> Image.Image:
    command, message = ["dmtxwrite", "-d", "1", "-m", "3"], _message(rng, 700).encode()
    file = subprocess.run(command, input=message, capture_output=True, check=True).stdout
    return _as_shown(Image.open(io.BytesIO(file)), rng)


def pillow(tones: Image.Image, rng: Random) -> Image.Image:
    if rng.random() < 0.35:
        return tones.convert("1")
    palette = Image.new("P", (1, 1))
    colours = pick(rng, (rng.integers(0, 256, (pick(rng, (4, 8, 16)), 3)), 255 * rng.integers(0, 2, (4, 3))))
    palette.putpalette([0, 0, 0, *colours.ravel().tolist()])
    return tones.quantize(palette=pick(rng, (palette, palette, tones.quantize(pick(rng, (4, 8, 32))))))


def ffmpeg(tones: Image.Image, rng: Random) -> Image.Image:
    colours, dither = pick(rng, (4, 5, 8, 16, 64)), pick(rng, _FFMPEG_DITHERS)
    graph = f"split[a][b];[a]palettegen=max_colors={colours}[p];[b][p]paletteuse=dither={dither}"
    return _run(["ffmpeg", "-f", "ppm_pipe", "-i", "-", "-lavfi", graph, "-c:v", "png", "-f", "image2pipe", "-"], tones)


def netpbm(tones: Image.Image, rng: Random) -> Image.Image:
    if rng.random() < 0.6:
        return _run(["sh", "-c", f"pamditherbw {pick(rng, _NETPBM_DITHERS)} | pamtopnm"], tones.convert("L"))
    return _run(["ppmdither", *(f"-{colour}={rng.integers(2, 5)}" for colour in ("red", "green", "blue"))], tones)


_MAKERS: tuple[tuple[Callable[[Image.Image, Random], Image.Image], str, int], ...] = (
    (zint, "train/codes", 120),
    (pillow, "train/dithers", 70),
    (ffmpeg, "train/dithers", 40),
    (qrencode, "held/codes", 35),
    (dmtxwrite, "held/codes", 20),
    (netpbm, "held/dithers", 50),
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    root, rng = parser.parse_args().folder, np.random.default_rng(0)
    for make, place, count in _MAKERS:
        folder = root / place
        folder.mkdir(exist_ok=True)
        toned = sorted(path for kind in _TONED_KINDS for path in (folder.parent / kind).glob("*"))
        for number in range(count):
            tones = Image.open(pick(rng, toned)).convert("RGB")
            tones.thumbnail((400, 400))
            make(tones, rng).save(folder / f"{make.__name__}--{number:03d}.png")
