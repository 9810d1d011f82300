"""Between stored numbers and the values that they stand for: BZERO + BSCALE × stored, where BLANK is no value."""

import math
from typing import NamedTuple, Self

import numpy as np

from restore.formats.fits.units import Unit

STORED_TYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
_FLOAT32_STEPS = 2**22  # so many steps from zero, float32 still resolves a quarter of a step


class Scaling(NamedTuple):
    stored: np.dtype
    zero: float = 0
    scale: float = 1
    blank: int | None = None

    @classmethod
    def of_unit(cls, unit: Unit) -> Self:
        stored, cards = np.dtype(STORED_TYPES[unit.bitpix]), unit.cards
        blank = cards.get("BLANK", cards.get("ZBLANK") if unit.is_tiled else None)
        has_blank = (
            stored.kind != "f" and isinstance(blank, int) and np.iinfo(stored).min <= blank <= np.iinfo(stored).max
        )
        return cls(stored, cards.get("BZERO", 0), cards.get("BSCALE", 1) or 1, blank if has_blank else None)

    @classmethod
    def of_type(cls, dtype: np.dtype, nodata: float | None) -> Self:
        """The standard's way to store `dtype`."""
        if dtype.kind == "f":
            return cls(np.promote_types(dtype, np.float32))
        stored = np.dtype(STORED_TYPES[8 * dtype.itemsize])
        zero, limits = np.iinfo(dtype).min - np.iinfo(stored).min, np.iinfo(dtype)
        has_blank = nodata is not None and limits.min <= nodata <= limits.max
        return cls(stored, zero, 1, int(nodata or 0) - zero if has_blank else None)

    @property
    def dtype(self) -> np.dtype:
        """Of the values."""
        stored = self.stored
        if (self.zero, self.scale) == (0, 1):
            return stored
        if stored.kind == "f":
            return np.dtype(np.float64)
        other_sign = np.dtype(f"{'i' if stored.kind == 'u' else 'u'}{stored.itemsize}")
        if (self.zero, self.scale) == (np.iinfo(other_sign).min - np.iinfo(stored).min, 1):
            return other_sign
        steps = abs(self.zero / self.scale) + np.iinfo(stored).max
        return np.dtype(np.float32 if steps < _FLOAT32_STEPS else np.float64)

    @property
    def rounds(self) -> bool:
        """Whether a stored number may fail to come back from its value."""
        return self.dtype.kind == "f" and (self.zero, self.scale) != (0, 1)

    @property
    def nodata(self) -> float | None:
        if self.dtype.kind == "f":
            return math.nan
        return None if self.blank is None else self.blank + int(self.zero)

    def values(self, stored: np.ndarray) -> np.ndarray:
        if not self.rounds:
            return _with_sign(stored.astype(self.stored, copy=False), self.dtype)
        values = (stored.astype(np.float64) * self.scale + self.zero).astype(self.dtype, copy=False)
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values

    def numbers(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        if not self.rounds:
            return _with_sign(values.astype(self.dtype, copy=False), self.stored)
        numbers = (values.astype(np.float64) - self.zero) / self.scale
        if self.stored.kind == "f":
            return numbers.astype(self.stored)
        limits = np.iinfo(self.stored)
        numbers = np.rint(numbers).clip(limits.min, math.nextafter(limits.max + 1, 0))
        if self.blank is not None:
            numbers[numbers == self.blank] += 1 if self.blank < limits.max else -1
        return np.nan_to_num(numbers, nan=self.blank or 0).astype(self.stored)


def _with_sign(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Between signed and unsigned, with the lowest staying the lowest. That is a flip of the top bit."""
    if numbers.dtype == dtype:
        return numbers
    return (numbers.view(f"u{dtype.itemsize}") ^ (1 << (8 * dtype.itemsize - 1))).view(dtype)
