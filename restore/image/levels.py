"""The values of pepper and salt, and the 0-255 scale on which all the numerics work."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from restore.options import checked

WHITE = 255.0
FAR_OUT = 1e6  # on the 0-255 scale; samples are held within it, to keep their squares within float32
_USUAL_DEPTHS = (8, 10, 12, 14, 16, 18, 20, 24, 32, 64)
_CHUNK_SAMPLES = 1 << 20
_SAMPLE_SIZE = 1 << 17


class Range(NamedTuple):
    """The values of pepper and salt, and in words how they were found."""

    low: float
    high: float
    how: str = "as stated"

    @property
    def peak(self) -> float:
        return self.high - self.low

    def scale(self, samples: np.ndarray) -> np.ndarray:
        """Samples as C-ordered float32, with `low` at 0 and `high` at 255."""
        if samples.dtype == np.uint8 and (self.low, self.high) == (0, WHITE):
            return samples.astype(np.float32, order="C")
        scaled = samples.astype(np.float64, order="C")
        with np.errstate(all="ignore"):
            scaled -= self.low
            scaled *= WHITE / self.peak
            return scaled.astype(np.float32)

    def unscale(self, scaled: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """The inverse of `scale`, rounded and clipped to what `dtype` holds."""
        if dtype == np.uint8 and (self.low, self.high) == (0, WHITE):
            return np.clip(np.rint(scaled), 0, WHITE).astype(dtype)
        values = scaled.astype(np.float64) / WHITE * self.peak + self.low
        return to_dtype(values, dtype)


StatedRange = Range | tuple[float, float] | None


def to_dtype(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round and clip float64 values to what `dtype` holds."""
    if dtype.kind == "b":
        return values > 0.5
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        return np.clip(values, -largest, largest).astype(dtype)
    limits = np.iinfo(dtype)
    # float64 rounds the largest 64-bit integer up, past the type.
    highest = float(limits.max) if dtype.itemsize < 8 else math.nextafter(float(limits.max), 0)
    return np.clip(np.rint(values), limits.min, highest).astype(dtype)


def find_range(samples: np.ndarray, stated: StatedRange = None) -> Range:
    """The stated range, or else the one that the samples (pages, H, W, C) suggest."""
    if stated is not None:
        return Range(*checked("value_range", stated))
    if samples.dtype.kind == "b":
        return Range(0, 1, "two levels")
    least, most = _finite_bounds(samples)
    low, high, how = _conventional_range(samples.dtype, least, most)
    if samples.dtype == np.uint8:
        fewer_bits = most == 1 or (most in (3, 7, 15, 31, 63, 127) and _piled_value(samples, 1) == most)
        return Range(0, most, f"{int(most).bit_length()}-bit data") if fewer_bits else Range(low, high, how)
    salt, pepper = _piled_value(samples, 1), _piled_value(samples, -1)
    if salt is not None and low < salt != high:
        high, how = salt, f"{how}, with salt where samples pile up"
    if pepper is not None and low != pepper < high:
        low, how = pepper, f"{how}, with pepper where samples pile up"
    return Range(low, high, how)


def row_chunks(samples: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Indices that cut (pages, H, W, C) samples into bands of rows, to bound temporary memory."""
    pages, height, width, channels = samples.shape
    rows = max(1, _CHUNK_SAMPLES // (width * channels))
    for page in range(pages):
        for top in range(0, height, rows):
            yield page, slice(top, top + rows)


def _finite_bounds(samples: np.ndarray) -> tuple[float, float]:
    least, most = float(samples.min()), float(samples.max())
    if math.isfinite(least) and math.isfinite(most):
        return least, most
    least, most = math.inf, -math.inf
    for index in row_chunks(samples):
        finite = samples[index][np.isfinite(samples[index])]
        if finite.size:
            least, most = min(least, float(finite.min())), max(most, float(finite.max()))
    return (least, most) if least <= most else (0.0, 0.0)


def _conventional_range(dtype: np.dtype, least: float, most: float) -> Range:
    if least >= 0 and dtype.kind in "iu":
        needed = max(8, int(most).bit_length())
        bits = needed if most == 2**needed - 1 else next(depth for depth in _USUAL_DEPTHS if depth >= needed)
        return Range(0, min(2**bits - 1, np.iinfo(dtype).max), f"{bits}-bit data")
    for white in (1, 255):
        if least >= 0 and white / 4 <= most <= white:
            return Range(0, white, f"floats from 0 to {white}")
    if least == most:
        margin = max(1.0, abs(least))
        return Range(least - margin, most + margin, "around the only value")
    return Range(least, most, "the smallest and largest samples")


def _piled_value(samples: np.ndarray, end: int) -> float | None:
    """The value at the top (1) or bottom (-1) of the data, if impulses seem to have put it there.

    Many more samples hold it than the next value, and they lie scattered. A few strays beyond a large pile are ignored.
    """
    page = samples[0]
    rows = page[:: max(1, page.size // _SAMPLE_SIZE)]
    ordered = np.sort(rows[np.isfinite(rows)])[::-end]
    for strays in (0, len(ordered) // 1000):
        if strays >= len(ordered):
            return None
        value = ordered[strays]
        hits = rows == value
        count = np.count_nonzero(hits)
        following = int(np.argmax(ordered == value)) + count
        if count < max(4, 1e-4 * rows.size, 10 * strays) or following == len(ordered):
            continue
        runner_up = np.count_nonzero(ordered == ordered[following])
        paired = np.count_nonzero(hits[:, 1:] & hits[:, :-1])
        if paired < 0.6 * count and count > 4 * runner_up:
            return float(value)
    return None
