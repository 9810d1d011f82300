"""Fill the missing rows of decays that are sparse in frequency, as in non-uniformly sampled NMR.

The spectra of all columns are shrunk together under a falling threshold, and the measured rows are put back after each
pass. Held-out rows say how far the threshold should fall.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from restore.sparse.result import Recovery

METHOD = "fourier"

# These gave the least error on made-up spectra.
_PADDING = 3  # times the length: a decay does not repeat, and its frequencies lie between those of its own length
_THRESHOLDS, _PASSES, _INERTIA = np.geomspace(0.9, 1e-5, 40), 3, 0.85
_SHARED = 0.25  # of the power of a peak, that counts for the same frequency in each column beside it
_HELD_ROWS = 8  # one in so many
_PATIENCE = 10  # thresholds without a better prediction; on few samples the error is ragged
_AVERAGED = 4


def fill_decays(signals: np.ndarray, known: np.ndarray) -> Recovery:
    """`signals` has a decay in each column. Those samples that are not `known` are filled."""
    unit = abs(signals[known]).max() or 1.0
    measured = np.where(known, signals / unit, 0).astype(np.complex64)
    held = known & (known.cumsum(0) % _HELD_ROWS == _HELD_ROWS // 2)
    errors: list[float] = []
    for estimate in _path(measured * ~held, known & ~held) if held.any() else ():
        errors.append(float(np.linalg.norm(estimate[held] - measured[held])))
        if min(errors) < 0.9 * errors[0] and np.argmin(errors) < len(errors) - _PATIENCE:
            break
    last = int(np.argmin(errors)) + _AVERAGED // 2 if errors else len(_THRESHOLDS)
    last = min(last, len(_THRESHOLDS) - 1)
    total, first = np.zeros_like(measured), max(last + 1 - _AVERAGED, 0)
    for step, estimate in zip(range(last + 1), _path(measured, known), strict=False):
        total += estimate * (step >= first)
    filled = total * (unit / (last + 1 - first))
    x = np.where(known, signals, filled if signals.dtype.kind == "c" else filled.real)
    return Recovery(x.astype(np.result_type(signals, np.float32)), iterations=(last + 1) * _PASSES, method=METHOD)


def _path(measured: np.ndarray, known: np.ndarray) -> Iterator[np.ndarray]:
    """The estimate at each threshold."""
    rows = len(measured)
    ahead = np.zeros((fft.next_fast_len(_PADDING * rows), measured.shape[1]), measured.dtype)
    latest, highest = ahead.copy(), abs(fft.fft(measured, len(ahead), axis=0)).max() or 1.0
    for threshold in _THRESHOLDS.astype(np.float32) * highest:
        for _ in range(_PASSES):
            np.copyto(ahead[:rows], measured, where=known)
            spectra = fft.fft(ahead, axis=0, overwrite_x=True)
            spectra *= _gain(spectra.real**2 + spectra.imag**2, threshold**2)
            before, latest = latest, fft.ifft(spectra, axis=0, overwrite_x=True)
            ahead = latest + _INERTIA * (latest - before)
        yield latest[:rows]


def _gain(power: np.ndarray, floor: float) -> np.ndarray:
    if power.shape[1] > 2:
        power[:, 1:-1] += _SHARED * (power[:, :-2] + power[:, 2:] - 2 * power[:, 1:-1])
    return 1 - floor / np.maximum(power, floor)
