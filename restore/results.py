"""What comes of a picture or a signal, and the one way in which the results of its parts are joined."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np


class Verdict(IntEnum):
    """Whether a kind of damage is present. Unasked, only what is certain is repaired."""

    ABSENT = 0
    SUSPECTED = 1
    CERTAIN = 2


@dataclass(frozen=True)
class Effort:
    """What the minimisers did. Across channels, tiles and pages, the longest run counts."""

    iterations: int = 0
    evaluations: int = 0
    converged: bool = True
    history: list[float] = field(default_factory=list)

    def beside(self, other: "Effort") -> "Effort":
        longest = max(self, other, key=lambda effort: effort.iterations)
        return replace(longest, converged=self.converged and other.converged)

    def then(self, other: "Effort") -> "Effort":
        iterations, evaluations = self.iterations + other.iterations, self.evaluations + other.evaluations
        return Effort(iterations, evaluations, self.converged and other.converged, other.history or self.history)


@dataclass(frozen=True, kw_only=True)
class Result:
    """What `detect` found, or what `denoise` found and did. An `Effort` goes in as ``**vars(effort)``."""

    mask: Any = None
    """True at the samples that were found damaged, in the input's shape."""
    image: Any = None
    """The restored picture or signal. None from `detect`."""
    density: float = 0.0
    """The estimated share of samples that were hit."""
    detector: str = ""
    """The detector that ran, or "mask". Pages that needed different ones give them joined by "+"."""
    damage: str | None = None
    """The kinds that were found, joined by "+", such as "salt-pepper" or "spikes+tracks"."""
    suspected: str | None = None
    """The kinds that were left in doubt, joined by "+". Given as `damage`, they are repaired."""
    notices: list[str] = field(default_factory=list)
    method: str = "auto"
    repaired: int = 0
    """The number of samples on the mask."""
    changed: int = 0
    """The number of samples that differ from the input."""
    iterations: int = 0
    """Those of the longest run among the channels, tiles and pages; `evaluations` and `history` belong to it too."""
    evaluations: int = 0
    converged: bool = True
    history: list[float] = field(default_factory=list)
    """A preset's functional at each iteration or, when refining, how far each step moved the samples."""
    deringed: bool = False
    """JPEG ringing was cleaned as well, so the mask covers more than the impulses."""

    # The rest is internal.
    causes: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    """The part of the mask that each word of `damage` stands for. With a single word, it may be left empty."""
    size: int = field(default=0, repr=False)
    """The number of samples, by which shares are weighted in a merge. By default that of the mask."""
    scores: dict[str, float] = field(default_factory=dict, repr=False)
    """Against a clean original: psnr, mse and the like."""

    def __post_init__(self) -> None:
        if not self.size and self.mask is not None:
            object.__setattr__(self, "size", self.mask.size)

    def masks_by_cause(self) -> dict[str, np.ndarray]:
        return self.causes or ({self.damage: self.mask} if self.damage else {})

    def without_arrays(self) -> "Result":
        return replace(self, mask=None, image=None, causes={})


def joined(words: Iterable[str | None]) -> str | None:
    """Words, some perhaps joined already, as a record gives them."""
    return "+".join(sorted({word for text in words if text for word in text.split("+")})) or None


def merge(parts: Sequence[Result], join: Callable[[list[np.ndarray]], np.ndarray] | None = None) -> Result:
    """One result for pages, blocks or columns that were worked on apart. Without `join`, it has no arrays."""
    sizes = [part.size for part in parts]
    longest = max(parts, key=lambda part: part.iterations)
    result = replace(
        longest.without_arrays(),
        density=_mean([part.density for part in parts], sizes),
        detector=joined(part.detector for part in parts if part.density) or parts[0].detector,
        damage=joined(part.damage for part in parts),
        suspected=joined(part.suspected for part in parts),
        notices=list(dict.fromkeys(notice for part in parts for notice in part.notices)),
        repaired=sum(part.repaired for part in parts),
        changed=sum(part.changed for part in parts),
        converged=all(part.converged for part in parts),
        deringed=any(part.deringed for part in parts),
        size=sum(sizes),
        scores={key: _score(key, [part.scores[key] for part in parts], sizes) for key in parts[0].scores},
    )
    if join is None:
        return result
    words, causes = (result.damage or "").split("+"), [part.masks_by_cause() for part in parts]
    return replace(
        result,
        mask=join([part.mask for part in parts]),
        image=None if parts[0].image is None else join([part.image for part in parts]),
        causes={
            word: join([own.get(word, np.zeros_like(part.mask)) for own, part in zip(causes, parts, strict=True)])
            for word in words
            if len(words) > 1
        },
    )


def _mean(values: list[float], sizes: list[int]) -> float:
    """Weighted, and without the values that are NaN."""
    known = [(value, size) for value, size in zip(values, sizes, strict=True) if not math.isnan(value)]
    if len({value for value, _ in known}) <= 1:
        return known[0][0] if known else math.nan
    return sum(value * size for value, size in known) / sum(size for _, size in known)


def _score(key: str, values: list[float], sizes: list[int]) -> float:
    """PSNRs are joined by their errors, each as a share of its own part's peak."""
    if not key.startswith("psnr") or len(set(values)) == 1:
        return _mean(values, sizes)
    error = _mean([10 ** (-value / 10) for value in values], sizes)
    return -10 * math.log10(error) if error else math.inf
