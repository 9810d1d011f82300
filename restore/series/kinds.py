"""The kinds of damage in signals. Light to import: a kind's module is loaded when it is first studied."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING

from restore.results import Effort, Verdict

if TYPE_CHECKING:
    import numpy as np

    from restore.series.signals import Block, Signals


@dataclass(frozen=True)
class Patch:
    """The damaged places of one channel of a block, in order, and the values to put there, if they are wanted."""

    places: "np.ndarray"
    values: "np.ndarray | None" = None
    effort: Effort = field(default_factory=Effort)


@dataclass(frozen=True)
class Study:
    """A verdict for each channel, and the repairer for those where it is certain, which takes a channel's number."""

    verdicts: Sequence[Verdict]
    repair: Callable[["Block", int], Patch]
    notices: Sequence[str] = ()
    gain: float = 1.0
    """By which all samples must be scaled, for the repairs to fit their type."""


@dataclass(frozen=True)
class Damage:
    word: str
    module: str
    """It has a function `study`, which must call the damage certain if it is `asked` for."""

    def study(self, signals: "Signals", asked: bool) -> Study:
        return import_module(self.module).study(signals, asked)


_CLICKS = Damage("clicks", "restore.series.clicks")

KINDS = {
    "clipping": Damage("clipping", "restore.series.clipping"),
    "dropouts": Damage("dropouts", "restore.series.dropouts"),
    "clicks": _CLICKS,
    "spikes": _CLICKS,
}
"""By the user's word, in the order of their repair."""
