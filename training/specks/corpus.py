"""Real clean pictures, from a folder with a subfolder for each kind, and the places where the network errs on them."""

from collections import deque
from pathlib import Path

import numpy as np
from PIL import Image, ImageFilter

Random = np.random.Generator
Spot = tuple[np.ndarray, int, int]
"""A picture, and a row and a column in it."""

PAGES = ("print", "scans")
PATTERNS = ("codes", "dithers", "patterns")
_PHOTOGRAPHS = "photographs"
_REMEMBERED = 1200  # false alarms; about four rounds of mining


def log_uniform(rng: Random, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def pick(rng: Random, choices: tuple | list | str | deque):
    return choices[rng.integers(len(choices))]


class Corpus:
    def __init__(self, folder: Path) -> None:
        self.kinds = {
            kind.name: [np.array(Image.open(path).convert("RGBA").convert("RGB")) for path in sorted(kind.iterdir())]
            for kind in sorted(folder.iterdir())
            if kind.is_dir() and any(kind.iterdir())
        }
        if missing := {_PHOTOGRAPHS, *PAGES, *PATTERNS} - set(self.kinds):
            raise SystemExit(f"{folder} needs pictures in these subfolders too: {', '.join(sorted(missing))}")
        self.photos = [_sizes(Image.fromarray(photo)) for photo in self.kinds[_PHOTOGRAPHS]]
        self.others = tuple(kind for kind in self.kinds if kind not in (_PHOTOGRAPHS, *PAGES, *PATTERNS))
        self.false_alarms: deque[Spot] = deque(maxlen=_REMEMBERED)

    def draw(self, kinds: tuple[str, ...], rng: Random) -> np.ndarray:
        """A picture of these kinds. One with few pictures gets more than its share."""
        weights = np.sqrt([len(self.kinds[kind]) for kind in kinds])
        return pick(rng, self.kinds[kinds[rng.choice(len(kinds), p=weights / weights.sum())]])


def _sizes(whole: Image.Image) -> list[np.ndarray]:
    """Halving by nearest neighbours gives the aliased texture that looks most like specks."""
    halves = [whole.resize((whole.width // 2, whole.height // 2), how) for how in (Image.LANCZOS, Image.NEAREST)]
    sharpened = halves[0].filter(ImageFilter.UnsharpMask(1, 90, 0))
    return [np.array(size) for size in (whole, whole, halves[0], *halves, sharpened)]


def crop(spot: Spot, side: int, rng: Random) -> np.ndarray:
    """The square around the spot. A picture that is too small is continued."""
    picture, *centre = spot
    y, x = np.clip(np.array(centre) - side // 2, 0, np.maximum(np.array(picture.shape[:2]) - side, 0))
    patch = picture[y : y + side, x : x + side]
    if patch.shape[:2] == (side, side):
        return patch
    lacking = [(0, side - length) for length in patch.shape[:2]]
    return np.pad(patch, [*lacking, (0, 0)], pick(rng, ("wrap", "symmetric", "edge", "constant")))


def busy_spot(picture: np.ndarray, side: int, tries: int, rng: Random) -> Spot:
    """The peakiest of a few: glints and gravel teach more than sky."""

    def peakiness(spot: Spot) -> float:
        green = crop(spot, side, rng)[..., 1].astype(np.float32)
        down, across = green[2:-2:2, 2:-2:2] - green[:-4:2, 2:-2:2], green[2:-2:2, 2:-2:2] - green[2:-2:2, :-4:2]
        return float(np.abs(down * across).sum())

    return max(((picture, y, x) for y, x in rng.integers(0, picture.shape[:2], (tries, 2))), key=peakiness)
