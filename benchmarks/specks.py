"""Time each kind of speck on a colour megapixel against SciPy's 5×5 median, and weigh the command on 24 MP."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from kinds import KINDS, blobs
from PIL import Image
from scale import COLOUR_SAMPLE, denoise
from scipy import ndimage
from timing import best_seconds, report

import restore

TIMED = ("10%, shrunk to 0.8", "5%, enlarged to 1.5, JPEG 85", "3% blobs", "20% random values", "10%, JPEG 90")


def mirrored(side: int) -> np.ndarray:
    sample = np.array(Image.open(COLOUR_SAMPLE))
    return np.pad(sample, [(0, side - length) for length in sample.shape[:2]] + [(0, 0)], "symmetric")


def speed(label: str) -> bool:
    noisy = KINDS[label](mirrored(1250), 0)[0][:1000, :1000].copy()
    ours = best_seconds(lambda: restore.denoise(noisy, workers=1), 2)
    median = best_seconds(lambda: ndimage.median_filter(noisy, 5, axes=(0, 1)), 1)
    return report(f"{label} ({ours:.2f} s), over the median's time", ours / median, 4, at_most=True)


def memory() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(blobs(mirrored(4900), 0)[0]).save(path := Path(folder, "24-MP.png"), compress_level=1)
        return report("Peak memory on 24 MP with blobs, over 1 GB", denoise(path).megabytes / 1024, 1, at_most=True)


if __name__ == "__main__":
    sys.exit(0 if all([*map(speed, TIMED), memory()]) else 1)
