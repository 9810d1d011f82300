"""Bases in which a recorded signal is sparse, as operators that need no matrix."""

import math
from functools import cached_property

import numpy as np
from scipy import fft

from restore.sparse.operators import Operator

_SHORT = 20_000  # any transform of this length is quick enough
_LARGEST_QUICK_FACTOR = 100
_PEAKS = 10
_CLEARLY_SHARPER = 0.25
_HARDLY_ANY_LEAKAGE = 0.01  # tones between the cosines' frequencies, and all that is no tone, leak 0.1 or more


class SampledCosines(Operator):
    """The orthonormal DCT's cosines at the `known` positions of a signal. The first is the constant.

    Where only every d-th sample is known, cosines too fast for that rate would pass for slow ones, and are left out.
    """

    def __init__(self, length: int, known: np.ndarray) -> None:
        self.length, self.known = length, known
        spacing = int(np.gcd.reduce(np.diff(known))) or length
        self.shape = (len(known), math.ceil(length / spacing))
        self.is_complex = False

    def signal(self, coefficients: np.ndarray) -> np.ndarray:
        """The sum of the cosines at every position."""
        return fft.idct(coefficients, n=self.length, norm="ortho")

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.signal(x)[self.known]

    def _adjoint(self, residual: np.ndarray) -> np.ndarray:
        spread = np.zeros(self.length)
        spread[self.known] = residual
        return fft.dct(spread, norm="ortho", overwrite_x=True)[: self.shape[1]]

    @cached_property
    def _column_norms(self) -> np.ndarray:
        return np.broadcast_to(math.sqrt(len(self.known) / self.length), self.shape[1])


def transform_length(signal: np.ndarray, known: np.ndarray) -> int:
    """The signal's length, or a slightly greater one if that is several times faster. The added samples are unknown.

    A signal that was made from the cosines of its own length keeps that, since it is sparse in no other.
    """
    length = unfactored = len(signal)
    for factor in range(2, _LARGEST_QUICK_FACTOR):
        while unfactored % factor == 0:
            unfactored //= factor
    if length < _SHORT or unfactored == 1:
        return length
    padded = fft.next_fast_len(length)
    centred = _centred(signal, known)
    return length if _leakage(centred, length) < _CLEARLY_SHARPER * _leakage(centred, padded) else padded


def is_sum_of_cosines(signal: np.ndarray, known: np.ndarray) -> bool:
    """Whether the signal was made from a few cosines of its own length, so that no part of it is as sparse."""
    return _leakage(_centred(signal, known), len(signal)) < _HARDLY_ANY_LEAKAGE


def _centred(signal: np.ndarray, known: np.ndarray) -> np.ndarray:
    centred = np.zeros_like(signal)
    centred[known] = signal[known] - signal[known].mean()
    return centred


def _leakage(centred: np.ndarray, length: int) -> float:
    """The energy beside the strongest cosines, as a share of their own."""
    sizes = np.pad(np.abs(fft.dct(centred, n=length)), 1)
    peaks = np.argpartition(sizes[1:-1], -_PEAKS)[-_PEAKS:] + 1
    sizes /= sizes.max() or 1.0
    return float((sizes[peaks - 1] ** 2 + sizes[peaks + 1] ** 2).sum() / max((sizes[peaks] ** 2).sum(), 1))
