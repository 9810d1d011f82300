"""The options of the commands that work on files: those made from `Options`, and those that choose the files."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from restore.cli.command import Command, Flag, exclusive
from restore.cli.values import PATH, ListOf, Parsed, Real, Whole
from restore.data import PICTURES, SIGNALS
from restore.errors import RestoreError, choose
from restore.formats.table import format_for_extension, named_by, written_extensions
from restore.image import kinds as picture_kinds
from restore.options import COMMON, FILES, GROUPS, OPTIONS, RUNNING, Option, Options, checked
from restore.series import kinds as signal_kinds

_WORD_TYPES: dict[type, Any] = {str: click.STRING, float: Real(), int: Whole(), tuple: ListOf(click.STRING)}


@dataclasses.dataclass(frozen=True)
class Files:
    """Which files to work on, and how to run the jobs."""

    inputs: tuple[str, ...]
    recursive: bool
    scheduler: str | None
    skip_existing: bool
    dry_run: bool
    force: bool = False
    extension: str | None = None
    datasets: tuple[str, ...] = ()
    changes: str | None = None


class FileCommand(Command):
    """A command that runs a job for each input. Its function gets the arguments `files` and `options`.

    It has each of the `Options` that names it among its commands. One that `converts` chooses formats and datasets.
    """

    def __init__(
        self, name: str, *, params: list[click.Parameter], metavar: str = "IN...", converts: bool = True, **kwargs: Any
    ) -> None:
        self._option_names = [key for key, option in OPTIONS.items() if name in option.commands]
        declared = [_flag(key, OPTIONS[key]) for key in self._option_names]
        inputs = click.Argument(["inputs"], type=PATH, nargs=-1, metavar=metavar)
        params = [inputs, *declared, *params, *_file_flags(), *(_conversion_flags() if converts else ())]
        kwargs.setdefault("groups", GROUPS)
        super().__init__(name, params=params, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        if "force" in ctx.params:
            ctx.params |= exclusive("force", "skip_existing")
        names = [field.name for field in dataclasses.fields(Files) if field.name in ctx.params]
        ctx.params["files"] = Files(**{name: ctx.params.pop(name) for name in names})
        try:
            ctx.params["options"] = Options(**{name: ctx.params.pop(name) for name in self._option_names})
        except RestoreError as error:
            ctx.fail(str(error))
        return super().invoke(ctx)


def flag(group: str, *names: str, **how: Any) -> Callable[[Any], Any]:
    """`click.option`, under a heading."""
    return click.option(*names, group=group, **{"cls": Flag} | how)


def changes_flag(group: str) -> Callable[[Any], Any]:
    help = "List every changed sample with its old and new value in this CSV file; gzipped if it ends in .gz."
    return flag(group, "--changes", type=PATH, metavar="FILE", help=help)


def _flag(name: str, option: Option) -> Flag:
    names = [*(option.flag or f"--{name.replace('_', '-')}").split(), name]
    kinds = f"In pictures: {', '.join(picture_kinds.KINDS)}. In signals: {', '.join(signal_kinds.KINDS)}."
    how: dict[str, Any] = {"group": option.group, "help": option.help.replace("{kinds}", kinds)}
    if option.metavar is None and not option.choices:
        return Flag(names, is_flag=True, **how)
    return Flag(
        names,
        type=Parsed(name, str, option.choices) if option.choices else _WORD_TYPES[option.type],
        metavar=option.metavar or "|".join(option.choices),
        nargs=len((option.metavar or name).split()),
        multiple=option.repeats,
        callback=partial(_checked, name),
        **how,
    )


def _checked(name: str, ctx: click.Context, flag: click.Parameter, value: Any) -> Any:
    """Whether a kind of damage suits the data shows only when that is read."""
    try:
        value = None if value is None else checked(name, value)
        for word in value or () if name == "damage" else ():
            choose(word, picture_kinds.KINDS | signal_kinds.KINDS, "kind of damage")
    except RestoreError as error:
        raise click.BadParameter(str(error)) from None
    return value


def _file_flags() -> list[Flag]:
    return [
        Flag(["-r", "--recursive"], group=COMMON, is_flag=True, help="Look in subfolders too."),
        Flag(["--scheduler"], group=RUNNING, metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT."),
        Flag(
            ["--skip-existing"],
            group=FILES,
            is_flag=True,
            help="Keep existing results; resumes a run that was cut off.",
        ),
        Flag(["--dry-run"], group=RUNNING, is_flag=True, help="List what would be written, and write nothing."),
    ]


def _conversion_flags() -> list[Flag]:
    pictures, signals = ([extension[1:] for extension in written_extensions(data)] for data in (PICTURES, SIGNALS))
    return [
        Flag(["--force"], group=FILES, is_flag=True, help="Replace existing results in an output folder."),
        Flag(
            ["--format", "extension"],
            group=FILES,
            type=Parsed("format", _extension, sorted({*pictures, *signals})),
            metavar="EXT",
            help=f"Write this format: {', '.join(pictures)}; for signals {', '.join(signals)}.",
        ),
        Flag(
            ["--dataset", "datasets"],
            group=FILES,
            multiple=True,
            metavar="NAME",
            help="The HDF5 dataset or FITS extension to work on. Repeatable.  [default: the file's picture]",
        ),
    ]


def _extension(text: str) -> str:
    extension = "." + text.lower().removeprefix(".")
    format_for_extension(text, SIGNALS if named_by(extension, SIGNALS) and not named_by(extension) else PICTURES)
    return extension
