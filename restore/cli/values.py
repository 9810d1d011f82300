"""Types of option values. Each checks a flag, a variable and a line of the settings file alike."""

import contextlib
import math
from collections.abc import Callable, Iterable
from typing import Any

import click
from click.shell_completion import CompletionItem

from restore.errors import RestoreError, choose
from restore.options import parse_density


class Location(click.Path):
    """A path, kept as typed (`-` and a final `/` mean something). In a settings file it is relative to that file."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if not str(value) or "\0" in str(value):
            self.fail(f"{value!r} is not a path.", param, ctx)
        return str(value)


class Parsed(click.ParamType):
    """Whatever `parse` makes of the text; it raises RestoreError to refuse it."""

    def __init__(self, name: str, parse: Callable[[str], Any], suggestions: Iterable[str] = ()) -> None:
        self.name = name
        self.parse = parse
        self.suggestions = list(suggestions)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(str(value))
        except RestoreError as error:
            self.fail(str(error), param, ctx)

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> list[CompletionItem]:
        return [CompletionItem(word) for word in self.suggestions if word.startswith(incomplete.lower())]


class OneOf(Parsed):
    """A name from a list, in any case. A near miss gets a suggestion."""

    def __init__(self, choices: Iterable[str], what: str) -> None:
        super().__init__(what, lambda text: choose(text, self.suggestions, what), choices)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "|".join(self.suggestions)


class Number(click.ParamType):
    """A finite number, optionally within bounds: `Number(min=0, min_open=True)`.

    click's range does the checking. As a base class it would also print its bounds in every option's help.
    """

    name = "number"
    _checker: Any = click.FloatRange

    def __init__(self, **bounds: Any) -> None:
        self._range = self._checker(**bounds)
        self._range.name = self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not abs(number := self._range.convert(value, param, ctx)) < math.inf:
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return number


class Real(click.ParamType):
    """Any number, even NaN."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return float(value)
        except ValueError:
            self.fail(f"{value!r} is not a number.", param, ctx)


class Whole(Number):
    """An integer, optionally within bounds. `1e9` is one too."""

    name = "whole number"
    _checker = click.IntRange

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        with contextlib.suppress(ValueError):
            if not str(value).isdecimal() and float(value).is_integer():  # digits stay exact beyond 2⁵³, as a seed must
                value = int(float(value))
        return super().convert(value, param, ctx)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "N"


class ListOf(click.ParamType):
    """Values separated by commas, or an array in a settings file. Gives a tuple."""

    name = "list"

    def __init__(self, item: click.ParamType) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[Any, ...]:
        words = [word for word in value.split(",") if word.strip()] if isinstance(value, str) else value
        if not words:
            self.fail("the list is empty.", param, ctx)
        return tuple(self.item.convert(str(word).strip(), param, ctx) for word in words)


PATH = Location()
DENSITY = Parsed("density", parse_density)
POSITIVE = Number(min=0, min_open=True)
