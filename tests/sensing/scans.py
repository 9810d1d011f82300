"""The made-up scans of samples/head.py."""

import runpy
from pathlib import Path

from skimage.metrics import peak_signal_noise_ratio

SAMPLES = Path(__file__).parents[2] / "samples"
head, lines, magnitude = map(runpy.run_path(str(SAMPLES / "head.py")).get, ("head", "lines", "magnitude"))


def score(picture, truth):
    return peak_signal_noise_ratio(truth.astype(float), picture.astype(float), data_range=float(truth.max()))
