"""Each option of `detect` and `denoise`, once: its flag, help, group, check, and the data that it applies to.

The command's options, their grouped help, the settings keys and the variables are all made from `Options`.
Light to import.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral, Real
from typing import Any

from restore.data import PICTURES, SIGNALS
from restore.errors import RestoreError, choose, suggestion
from restore.presets import PRESETS, find_preset

METHODS = ("auto", *PRESETS)
DETECTORS = ("auto", "amf", "extremes", "outliers")
REFINEMENTS = ("none", "steer", "full")
POLARITIES = ("both", "bright", "dark")
NOISE_KINDS = ("salt-pepper", "salt", "pepper", "random")
NOISE_CHANNELS = ("independent", "together")
FRAME_CONTEXT = 2  # the frames on each side that a frame is compared with, across frames

# The headings of the help, in its order.
GROUPS = COMMON, FINDING, REPAIRING, MISSING, TABLES, SOLVER, SCORING, FILES, RUNNING = (
    "Most used",
    "Finding the damage",
    "Repairing it",
    "Missing samples",
    "Tables",
    "Solver",
    "Experiments and scores",
    "Files",
    "Running",
)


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


def _positive(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise RestoreError(f"{name} must be a finite positive number, not {value!r}")
    return float(value)


def _whole(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise RestoreError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _odd(name: str, value: Any) -> int:
    if _whole(name, value, 3) % 2 == 0:
        raise RestoreError(f"{name} must be odd, so that it has a centre, but {value} is even. Try {value + 1}.")
    return int(value)


def _words(name: str, value: Any) -> tuple[str, ...]:
    """From "a,b" or from a list."""
    words = value.split(",") if isinstance(value, str) else value
    if not isinstance(words, Iterable) or not all(isinstance(word, str) for word in words):
        raise RestoreError(f"{name} takes words, in a list or with commas between them, not {value!r}")
    return tuple(word.strip() for word in words if word.strip())


def _kinds(name: str, value: Any) -> tuple[str, ...]:
    """A record joins kinds with "+", and that can be given back as it is."""
    return tuple(dict.fromkeys(kind.lower() for word in _words(name, value) for kind in word.split("+")))


def _numbers(name: str, value: Any) -> tuple[float, ...]:
    values = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    for item in values:
        if not isinstance(item, Real) or isinstance(item, bool):
            raise RestoreError(f"{name} takes numbers{' or a boolean mask' * (name == 'nodata')}, not {item!r}")
    return values


def _ends(name: str, value: Any) -> Any:
    if hasattr(value, "how"):  # a `Range`, which was checked when it was found
        return value
    try:
        low, high = map(float, value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not (low < high and math.isfinite(high - low)):
        raise RestoreError(f"the range must be two finite numbers, the lower first, not {value!r}")
    return low, high


@dataclass(frozen=True)
class Option:
    group: str
    help: str
    metavar: str | None = None
    """None for a switch, or for one of `choices`."""
    check: Callable[[str, Any], Any] | None = None
    """Takes the option's name and a value, and gives the value in its usual form or raises a RestoreError."""
    type: type = str
    """Of each word on the command line. A `tuple` is words between commas."""
    choices: Sequence[str] = ()
    repeats: bool = False
    """The flag may be given several times."""
    flag: str | None = None
    """If not the option's name, with hyphens."""
    data: str | None = None
    """PICTURES or SIGNALS, if only those use it."""
    commands: Sequence[str] = ("denoise", "detect")
    in_python: bool = True
    """False if it is about files, so that the functions on arrays have no such keyword."""


def _option(default: Any, *how: Any, **more: Any) -> Any:
    return field(default=default, metadata={"option": Option(*how, **more)})


_repair_option = partial(_option, commands=("denoise",))
_table_option = partial(
    _option, type=tuple, data=SIGNALS, commands=("denoise", "detect", "recover-signal"), in_python=False
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """What the user asked for, checked, with the method's own choices filled in. None stands for the default."""

    damage: tuple[str, ...] = _option(
        (),
        COMMON,
        "These kinds of damage are present: repair them, and no others. {kinds}  [default: whatever is certain]",
        "A,B",
        _kinds,
        tuple,
    )
    sensitivity: float = _option(
        1.0,
        COMMON,
        "Above 1 less damage is missed; below 1 there are fewer false alarms.  [default: 1]",
        "S",
        _positive,
        float,
    )
    noise: float | None = _option(
        None,
        FINDING,
        "How noisy the input is, as 0.6 or 60%. Estimated if left out.",
        "P",
        lambda _, value: parse_density(value),
    )
    polarity: str = _option(
        "both", FINDING, "Look only for bright or only for dark impulses.  [default: both]", choices=POLARITIES
    )
    across_frames: bool = _option(
        False,
        FINDING,
        "Compare each frame with those before and after it: the pages of a stack, or single frames of one shape in "
        "name order.",
        data=PICTURES,
    )
    detector: str = _option(
        None,
        FINDING,
        "A name for a set of kinds. amf is the papers' adaptive median filter; extremes is salt and pepper; "
        "outliers is the other specks, spikes, tracks and clicks.  [default: auto; amf for a paper's method]",
        choices=DETECTORS,
    )
    window: int | None = _option(
        None, FINDING, "The adaptive median filter's largest width; odd.", "N", _odd, int, data=PICTURES
    )
    blank: bool = _repair_option(
        False, REPAIRING, "Invent nothing: mark the damage as missing, with NaN, an empty cell or the --nodata value."
    )
    method: str = _repair_option(
        "auto",
        REPAIRING,
        f"The default, or a paper's method. One of: {', '.join(METHODS)}.  [default: auto]",
        "M",
        lambda _, value: find_method(value),
        choices=METHODS,
        data=PICTURES,
    )
    refine: str = _repair_option(
        None,
        REPAIRING,
        "Work after the first fill, from fastest to best.  [default: the method's own]",
        choices=REFINEMENTS,
        data=PICTURES,
    )
    grain: bool = _repair_option(
        False, REPAIRING, "Also smooth grain, whose strength is estimated. Any sample may change.", data=PICTURES
    )
    blur: Any = _repair_option(
        None,
        REPAIRING,
        "Also undo this known blur: a file, gaussian:SIGMA, disk:RADIUS or motion:LENGTH,DEGREES. Any sample may "
        "change.",
        "KERNEL",
        data=PICTURES,
    )
    nodata: tuple[float, ...] = _option(
        (),
        MISSING,
        "Samples of this value mean no reading: never changed, never used as neighbours. Repeatable.",
        "V",
        _numbers,
        float,
        repeats=True,
    )
    fill: tuple[float, ...] = _option(
        (),
        MISSING,
        "Samples of this value are holes, to be filled. Repeatable.",
        "V",
        _numbers,
        float,
        repeats=True,
        commands=("denoise", "detect", "recover-signal"),
    )
    max_hole: int | None = _option(
        None,
        MISSING,
        "Leave holes wider than N pixels, or longer than N samples.  [default: in a table, leave long outages]",
        "N",
        partial(_whole, least=0),
        int,
        commands=("denoise", "recover-signal"),
    )
    columns: tuple[str, ...] = _table_option(
        (),
        TABLES,
        "The signals to work on: columns by name, or by number from 1.  [default: the measurements]",
        "A,B",
        _words,
    )
    group_by: tuple[str, ...] = _table_option(
        (),
        TABLES,
        "The columns that name each row's series, or none.  [default: found where that is plain]",
        "A,B",
        _words,
    )
    angles: tuple[str, ...] = _table_option(
        (), TABLES, "The columns of directions, or none.  [default: found where that is plain]", "A,B", _words
    )
    alpha: float | None = _repair_option(
        None, SOLVER, "The potential's parameter, on a scale of 0 to 255.", "A", _positive, float, data=PICTURES
    )
    tol: float | None = _repair_option(
        None, SOLVER, "The tolerance of the method's stop rule.", "T", _positive, float, data=PICTURES
    )
    max_iter: int | None = _repair_option(None, SOLVER, "The most iterations.", "N", _whole, int, data=PICTURES)
    value_range: Any = _option(
        None,
        FILES,
        "The values of pepper and salt.  [default: from the file]",
        "LOW HIGH",
        _ends,
        float,
        flag="--range",
        commands=("denoise", "detect", "noise"),
    )
    max_pixels: int | None = _option(
        None,
        FILES,
        "Refuse a file with more samples, all pages and channels counted.  [default: any number, but at most 1e9 "
        "held at once]",
        "N",
        _whole,
        int,
        commands=("denoise", "detect", "noise", "recover-signal"),
        in_python=False,
    )
    workers: int | None = _option(
        None,
        RUNNING,
        "Cores to use.  [default: all]",
        "N",
        _whole,
        int,
        flag="-j --jobs",
        commands=("denoise", "detect", "noise", "recover-signal"),
    )

    def __post_init__(self) -> None:
        for name in OPTIONS:
            value = getattr(self, name)
            object.__setattr__(self, name, _DEFAULTS[name] if value is None else checked(name, value))
        for name, own in _choices_of(self.method).items():
            object.__setattr__(self, name, getattr(self, name) or own)
        if self.blank and (self.grain or self.blur is not None):
            raise RestoreError(f"blank writes no estimate, so it cannot go with {'grain' if self.grain else 'blur'}.")

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        defaults = _DEFAULTS | _choices_of(self.method)
        values = {name: getattr(self, name) for name in OPTIONS}
        return {name: value for name, value in values.items() if hasattr(value, "flat") or value != defaults[name]}

    def unused_for(self, data: str) -> list[str]:
        """A notice of the options given that PICTURES, or SIGNALS, do not use."""
        unused = [name for name in self.given() if OPTIONS[name].data not in (None, data)]
        other, one = (SIGNALS, "a picture") if data == PICTURES else (PICTURES, "a signal")
        return [f"these options are for {other}, and {one} does not use them: {', '.join(unused)}."] * bool(unused)

    def check_damage(self, kinds: Collection[str], data: str) -> None:
        """Refuse a word that is none of the `kinds` that PICTURES, or SIGNALS, can have."""
        for word in self.damage:
            if word not in kinds:
                raise RestoreError(f"{word!r} is no kind of damage in {data}. {suggestion(word, list(kinds))}")


OPTIONS: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Options)}
_DEFAULTS = {item.name: item.default for item in fields(Options)}


def checked(name: str, value: Any) -> Any:
    """The value of an option in its usual form."""
    option = OPTIONS[name]
    if option.check is not None:
        return option.check(name, value)
    return choose(value, option.choices, name) if option.choices else value


def _choices_of(method: str) -> dict[str, str]:
    return {"detector": "auto", "refine": "full"} if method == "auto" else {"detector": "amf", "refine": "none"}
