"""The choices that image calls take, and their checks. Light to import."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from restore.errors import RestoreError, choose
from restore.image.papers.presets import PRESETS, find_preset

METHODS = ("auto", *PRESETS)
DETECTORS = ("auto", "amf", "extremes", "outliers")
REFINEMENTS = ("none", "steer", "full")
POLARITIES = ("both", "bright", "dark")
NOISE_KINDS = ("salt-pepper", "salt", "pepper", "random")
NOISE_CHANNELS = ("independent", "together")
FRAME_CONTEXT = 2  # the frames on each side that a frame is compared with, across frames


def find_method(name: str) -> str:
    """The canonical name of an image method."""
    try:
        return find_preset(name).name
    except RestoreError:
        return choose(name, METHODS, "method")


def parse_density(density: float | str) -> float:
    """A share of the samples, given as 0.6 or as "60%"."""
    text = str(density).strip()
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = math.nan
    if not 0 <= share <= 1:
        raise RestoreError(f"{text!r} is not a density: give a share from 0 to 1, as in 0.6 or 60%")
    return share


@dataclass(kw_only=True)
class Settings:
    """The options of `detect` and `denoise`, checked, with the method's own choices filled in."""

    method: str = "auto"
    detector: str | None = None
    refine: str | None = None
    noise: float | None = None
    window: int | None = None
    alpha: float | None = None
    tol: float | None = None
    max_iter: int | None = None
    sensitivity: float = 1.0
    polarity: str = "both"
    quantization: list[Any] | None = None
    workers: int | None = None
    grain: bool = False

    def __post_init__(self) -> None:
        self.method = find_method(self.method)
        is_default = self.method == "auto"
        self.detector = choose(self.detector or ("auto" if is_default else "amf"), DETECTORS, "detector")
        self.refine = choose(self.refine or ("full" if is_default else "none"), REFINEMENTS, "refinement")
        self.polarity = choose(self.polarity, POLARITIES, "polarity")
        if self.noise is not None:
            self.noise = parse_density(self.noise)
        for name in ("alpha", "tol", "sensitivity"):
            _require_positive(name, getattr(self, name), Real, "number")
        for name in ("window", "max_iter", "workers"):
            _require_positive(name, getattr(self, name), Integral, "whole number")
        if self.window is not None and (self.window < 3 or self.window % 2 == 0):
            raise RestoreError(f"window must be odd and at least 3, not {self.window}")


def _require_positive(name: str, value: Any, kind: type, noun: str) -> None:
    if value is not None and not (isinstance(value, kind) and 0 < float(value) < math.inf):  # type: ignore[arg-type]
        raise RestoreError(f"{name} must be a positive {noun}, not {value!r}")
