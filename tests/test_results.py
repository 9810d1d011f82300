import math

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

from restore.results import Result, merge


def test_merged_scores_are_those_of_the_whole():
    rng = np.random.default_rng(0)
    clean, errors = rng.random(100), rng.normal(0, 0.01, 100) * (np.arange(100) // 20)
    parts = []
    for piece in np.s_[:20], np.s_[20:30], np.s_[30:]:
        error = np.mean(errors[piece] ** 2)
        scores = {"mse": error, "psnr": -10 * math.log10(error) if error else math.inf}
        parts.append(Result(size=len(clean[piece]), scores=scores))
    parts.append(Result(size=9, scores={"mse": math.nan, "psnr": math.nan}))
    whole = {"mse": np.mean(errors**2), "psnr": peak_signal_noise_ratio(clean, clean + errors, data_range=1)}
    assert merge(parts).scores == pytest.approx(whole)


def test_words_counts_and_arrays_are_joined():
    first = Result(mask=np.array([True, False]), density=0.5, detector="b", damage="x", repaired=1, iterations=3)
    second = Result(mask=np.zeros(4, bool), detector="unused", suspected="z", converged=False, notices=["n"])
    third = Result(mask=np.array([True, True]), density=1, detector="a", damage="y", repaired=2, notices=["n"])
    whole = merge([first, second, third], np.concatenate)
    assert (whole.damage, whole.suspected, whole.detector, whole.notices) == ("x+y", "z", "a+b", ["n"])
    assert (whole.repaired, whole.iterations, whole.converged, whole.density) == (3, 3, False, whole.mask.mean())
    assert {word: np.flatnonzero(mask).tolist() for word, mask in whole.causes.items()} == {"x": [0], "y": [6, 7]}
