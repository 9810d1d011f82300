"""Run the speck network, which `training/specks/` makes. Its encoder classifies places, and its decoder repairs."""

import math
import os
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from restore.image.levels import WHITE
from restore.image.tiling import cut

CELL = 4
"""The side of the squares that are classified."""
_GRID = 8  # the network halves a picture three times
_PART_SIDE, _OVERLAP = 368, 16


class Kind(IntEnum):
    """The kinds of damage that the network tells apart."""

    CLEAN = 0
    SALT_PEPPER = 1
    """Single samples, exactly black or white."""
    RANDOM = 2
    """Single samples of any value."""
    COMPRESSED = 3
    """Either of those, saved as JPEG afterwards."""
    SPECKS = 4
    """Anything larger or softer: rescaled impulses, clumps and dust."""


class Places(NamedTuple):
    """The class of each cell, as (..., rows, columns)."""

    odds: np.ndarray
    """The log-odds that specks are strewn over the place."""
    kinds: np.ndarray
    """If they are, the chance of each `Kind`, along the first axis."""

    @classmethod
    def joined(cls, parts: "list[Places]") -> "Places":
        return cls(*(np.concatenate(arrays, -3) for arrays in zip(*parts, strict=True)))


class Prediction(NamedTuple):
    """Each array has the shape of the samples that were given."""

    scene: np.ndarray
    """The samples as they would be without specks and JPEG."""
    odds: np.ndarray
    """The log-odds that each sample is damaged."""
    place_odds: np.ndarray
    """The log-odds that specks are strewn over its place."""

    @property
    def chance(self) -> np.ndarray:
        return 0.5 + 0.5 * np.tanh(self.odds / 2)


def odds_shift(sensitivity: float) -> float:
    """What to add to log-odds of damage: twice the sensitivity makes it four times as likely."""
    return 2 * math.log(sensitivity)


def as_pictures(planes: np.ndarray) -> np.ndarray:
    """The network knows grey and RGB, so any other number of planes are that many grey pictures."""
    return planes[None] if len(planes) == 3 else planes[:, None]


def classify(windows: np.ndarray) -> Places:
    """Classify the cells of windows (n, C, h, w) of one plane or three, on the 0-255 scale."""
    (answers,) = session(weights_path("encoder")).run(["answers"], {"picture": _as_input(windows)})
    return _places(answers, windows.shape)


def predict(windows: np.ndarray) -> Prediction:
    """Classify and repair windows (n, C, h, w) of one plane or three, on the 0-255 scale."""
    picture = _as_input(windows)
    answers, fine, middle, coarse = session(weights_path("encoder")).run(None, {"picture": picture})
    outputs = session(weights_path("decoder")).run(
        None, {"picture": picture, "fine": fine, "middle": middle, "coarse": coarse}
    )
    _, channels, height, width = windows.shape
    scene, odds = (part[..., :height, :width] for part in outputs)
    if channels == 1:
        scene, odds = (part.mean(1, keepdims=True) for part in (scene, odds))
    places = _at_each_sample(_places(answers, windows.shape), windows.shape)
    return Prediction(np.clip(scene * np.float32(WHITE), 0, WHITE), odds, places)


def places_alone(windows: np.ndarray) -> Prediction:
    """In place of `predict`, for half its cost: the samples stay as they are, and each has the odds of its place."""
    odds = _at_each_sample(classify(windows), windows.shape)
    return Prediction(windows, odds, odds)


def predict_tile(planes: np.ndarray, ask: Callable[[np.ndarray], Prediction] = predict) -> Prediction:
    """Predict (C, h, w) planes in overlapping parts, since the network needs 0.8 kB for each pixel."""
    result = np.empty((3, *planes.shape), np.float32)
    for part in cut(*planes.shape[1:], side=_PART_SIDE, overlap=_OVERLAP):
        pieces = [ask(picture[None]) for picture in as_pictures(planes[:, *part.outer])]
        result[..., *part.core] = np.concatenate(pieces, 2)[:, 0, :, *part.inner]
    return Prediction(*result)


@cache
def weights_path(name: str) -> Path:
    return Path(__file__).parents[1] / "weights" / f"specks_{name}.onnx"


def _as_input(windows: np.ndarray) -> np.ndarray:
    count, _, height, width = windows.shape
    padded = np.pad(windows / np.float32(WHITE), ((0, 0), (0, 0), (0, -height % _GRID), (0, -width % _GRID)), "reflect")
    return np.ascontiguousarray(np.broadcast_to(padded, (count, 3, *padded.shape[2:])))


def _places(answers: np.ndarray, shape: tuple[int, ...]) -> Places:
    logits = answers[..., : -(-shape[2] // CELL), : -(-shape[3] // CELL)].swapaxes(0, 1)
    top = logits[1:].max(0)
    kinds = np.exp(np.minimum(logits - top, 0))
    kinds[Kind.CLEAN] = 0
    total = kinds.sum(0)
    return Places(top + np.log(total) - logits[Kind.CLEAN], kinds / total)


def _at_each_sample(places: Places, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(places.odds.repeat(CELL, 1).repeat(CELL, 2)[:, None, : shape[2], : shape[3]], shape)


@cache
def session(path: Path) -> Any:
    """An ONNX file, ready to run on one thread: results must not depend on the cores, and pools hang under Slurm."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # else its import reports to Microsoft and writes a device ID
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # it would keep a buffer for each shape of tile
    return onnxruntime.InferenceSession(path.read_bytes(), options, providers=["CPUExecutionProvider"])
