"""What the default method does, with no options, on each kind of speck and on clean pictures.

Give clean pictures, grey or colour. The median filter gets its best window on each.
"""

import argparse
import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from timing import SAMPLE

import restore
from restore.image.metrics import psnr

Damage = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]
"""From a clean picture and a seed to the damaged picture and what it should become."""


def rescaled(image: np.ndarray, factor: float, how: str) -> np.ndarray:
    size = round(image.shape[1] * factor), round(image.shape[0] * factor)
    return np.array(Image.fromarray(image).resize(size, Image.Resampling[how]))


def through_jpeg(image: np.ndarray, quality: int) -> np.ndarray:
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(file))


def impulses(
    density: float, factor: float = 1, how: str = "NEAREST", quality: int | None = None, kind: str = "salt-pepper"
) -> Damage:
    def damage(clean: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
        noisy = rescaled(restore.add_noise(clean, density, kind=kind, seed=seed), factor, how)
        return through_jpeg(noisy, quality) if quality else noisy, rescaled(clean, factor, how)

    return damage


def blobs(clean: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Black and white rectangles of one to three pixels a side, over 3% of the picture."""
    rng, noisy = np.random.default_rng(seed), clean.copy()
    limits = (*clean.shape[:2], 3, 3, 2)
    for y, x, height, width, white in rng.integers(0, limits, (int(0.03 * limits[0] * limits[1] / 4), 5)):
        noisy[y : y + height + 1, x : x + width + 1] = 255 * white
    return noisy, clean


def mixed(clean: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    return restore.add_noise(restore.add_noise(clean, 0.2, kind="random", seed=seed + 1000), 0.6, seed=seed), clean


KINDS: dict[str, Damage] = {
    "10%, shrunk to 0.8": impulses(0.1, 0.8, "BICUBIC"),
    "20%, shrunk to 0.9, JPEG 80": impulses(0.2, 0.9, "LANCZOS", 80),
    "10%, enlarged to 1.25": impulses(0.1, 1.25, "BILINEAR"),
    "5%, enlarged to 1.5, JPEG 85": impulses(0.05, 1.5, "BICUBIC", 85),
    "10%, enlarged to 2, JPEG 80": impulses(0.1, 2, "BICUBIC", 80),
    "10%, enlarged to 3, JPEG 80": impulses(0.1, 3, "BICUBIC", 80),
    "10%, pixels doubled": impulses(0.1, 2),
    "3% blobs": blobs,
    "20% random values under 60%": mixed,
    **{f"{density:.0%} random values": impulses(density, kind="random") for density in (0.02, 0.2, 0.4, 0.6)},
    **{f"10%, JPEG {quality}": impulses(0.1, quality=quality) for quality in (90, 75, 50)},
    "30%, JPEG 75": impulses(0.3, quality=75),
}
HISTORIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "as they are": lambda clean: clean,
    "as JPEG 70": lambda clean: through_jpeg(clean, 70),
    "halved by nearest neighbours": lambda clean: rescaled(clean, 0.5, "NEAREST"),
    "enlarged to 1.5": lambda clean: rescaled(clean, 1.5, "LANCZOS"),
}


def scores(noisy: np.ndarray, clean: np.ndarray) -> tuple[float, float]:
    """Ours and the best median filter's."""
    median = max(psnr(ndimage.median_filter(noisy, size, axes=(0, 1)), clean, 255) for size in (3, 5, 7, 9))
    return psnr(restore.denoise(noisy).image, clean, 255), median


def middle(picture: np.ndarray, side: int) -> np.ndarray:
    top, left = (max(0, length - side) // 2 for length in picture.shape[:2])
    return picture[top : top + side, left : left + side]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", nargs="*", type=Path, default=[SAMPLE], help="default: samples/camera.png")
    parser.add_argument("--clean", action="store_true", help="count false alarms instead")
    parser.add_argument("--side", type=int, default=256, help="of the middle part that is damaged; default: 256")
    options = parser.parse_args()
    cleans = [np.array(Image.open(path)) for path in options.pictures]
    if options.clean:
        for label, saved in HISTORIES.items():
            shares = [restore.denoise(picture).changed / picture.size for picture in map(saved, cleans)]
            print(f"{label:<30} {np.count_nonzero(shares)} of {len(shares)} changed, by at most {max(shares):.2%}")
        return
    for label, damage in KINDS.items():
        pairs = [scores(*damage(middle(clean, options.side), seed)) for seed, clean in enumerate(cleans)]
        ours, median = np.transpose(pairs)
        print(f"{label:<30} {ours.mean():6.2f} dB, median {median.mean():6.2f}, least lead {min(ours - median):+.2f}")


if __name__ == "__main__":
    main()
