"""The kinds of damage that a picture or a frame can have, and what each must provide. Light to import.

A kind is a module with ``study(page, options) -> Study``, and an entry in `KINDS`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING

from restore.image.tiling import OVERLAP
from restore.results import Effort, Verdict

if TYPE_CHECKING:
    import numpy as np

    from restore.image.pages import Page
    from restore.options import Options

HOLES = "holes"
"""The record's word for samples that had no reading, and were filled."""


@dataclass(frozen=True)
class Region:
    """A tile of a page, as a repairer sees it. Arrays are (C, h, w), and a mask that marks nothing is None."""

    page: Page
    """The whole page, with its neighbours and its origin."""
    window: tuple[slice, slice]
    """Where the tile lies in the page. It starts on a multiple of 16."""
    core: tuple[slice, slice]
    """The part of the tile whose repairs are kept. The rest overlaps other tiles."""
    samples: np.ndarray
    """Raw, with the repairs of the kinds that came earlier. Leave them as they are."""
    repaired: np.ndarray | None
    """Where those repairs are."""
    nodata: np.ndarray | None
    holes: np.ndarray | None
    """Those that are not filled yet."""
    kinds: tuple[str, ...]
    """The words of all the kinds that are being repaired."""
    period: int
    """The distance between a mosaic's photosites of one colour; else 1."""
    options: Options
    estimate: bool
    """False if only the masks are wanted."""


@dataclass(frozen=True)
class Patch:
    """What a repairer gives for a region."""

    masks: dict[str, np.ndarray]
    """The samples to change, by kind. One search may answer for several kinds, which are then not asked again."""
    values: np.ndarray | None = None
    """The region's samples in their own type, with estimates on the masks. None if none are needed."""
    effort: Effort = field(default_factory=Effort)
    deringed: bool = False


Repairer = Callable[[Region], Patch]
"""It is called for each tile, from several threads, so it keeps no state between calls."""


@dataclass(frozen=True)
class Study:
    """What a kind makes of a whole page."""

    verdict: Verdict = Verdict.ABSENT
    repair: Repairer | None = None
    """It runs if the verdict is certain or the user asked for the kind, so only then need it be prepared."""
    exclusive: bool = False
    """This damage explains all the page's marks, so later kinds are looked for only if they were named."""
    detector: str = "outliers"
    """The record's `detector`."""
    density: float | None = None
    """The estimated share of samples that were hit, or None to report the share that is flagged."""
    notices: tuple[str, ...] = ()
    period: int = 1
    """The distance between a mosaic's photosites of one colour."""
    overlap: int = OVERLAP
    """How far around a sample the repairer needs to see, at most `OVERLAP`."""
    soft: bool = False
    """The marks have harmed many samples around them a little, and the mask covers those too."""


@dataclass(frozen=True)
class Damage:
    word: str
    home: str
    """Its `study`, as "module:function". That is imported when it is first needed."""
    detectors: tuple[str, ...] = ()
    """The values of --detector that ask for it."""

    def study(self, page: Page, options: Options) -> Study:
        module, _, name = self.home.partition(":")
        return getattr(import_module(module), name)(page, options)


KINDS = {
    kind.word: kind
    for kind in (
        Damage("salt-pepper", "restore.image.extremes.study:study", ("extremes", "amf")),
        Damage("random", "restore.image.specks.study:study_random", ("outliers",)),
        Damage("specks", "restore.image.specks.study:study_specks", ("outliers",)),
        Damage("lines", "restore.image.sensor.study:study_lines", ("outliers",)),
        Damage("spikes", "restore.image.sensor.study:study_spikes", ("outliers",)),
        Damage("tracks", "restore.image.sensor.study:study_tracks", ("outliers",)),
        Damage("dust", "restore.image.marks.study:study_dust"),
    )
}
"""In the order in which they are studied and repaired."""


def asked_kinds(options: Options) -> tuple[str, ...]:
    """The kinds that the user says are present: by name, or else by a detector."""
    if options.damage:
        return tuple(word for word in KINDS if word in options.damage)
    return tuple(word for word, kind in KINDS.items() if options.detector in kind.detectors)
