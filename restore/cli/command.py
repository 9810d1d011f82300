"""What every command shares: its common options, and settings from flags, variables and the settings file."""

import contextlib
import dataclasses
import os
import sys
import textwrap
import traceback
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from restore.batch.job import explain
from restore.batch.source import STDIN_NAMES
from restore.cli.settings import command_path, load_settings, long_flags
from restore.cli.values import PATH
from restore.errors import RestoreError
from restore.options import COMMON, FILES, RUNNING
from restore.report.cells import printable

REPORT_SUFFIXES = (".json", ".csv", ".html")
PRECEDENCE = (ParameterSource.COMMANDLINE, ParameterSource.ENVIRONMENT, ParameterSource.DEFAULT_MAP)


@dataclasses.dataclass(frozen=True)
class Common:
    """The options that every command has."""

    command: str
    output: str | None = None
    config: str | None = None
    json: bool = False
    report: str | None = None
    quiet: bool = False
    verbose: bool = False


class Refusal(click.ClickException):
    """Wrong settings, found before any work."""

    exit_code = 2


class Flag(click.Option):
    """An option with the heading under which the help lists it."""

    def __init__(self, *args: Any, group: str = RUNNING, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group


class Switch(Flag):
    """A pair such as `--debias/--no-debias`, where RESTORE_NO_DEBIAS=1 means RESTORE_DEBIAS=0."""

    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        negative = self.secondary_opts[0][2:].upper().replace("-", "_")
        for name in self.envvar or ():
            if value := os.environ.get(name):
                with contextlib.suppress(click.BadParameter):  # click reports it, with the option's name
                    return str(click.BOOL.convert(value, self, ctx) != name.endswith(negative))
                return value
        return None


class Command(click.Command):
    """A command that has the common options. Its function gets them together, as the argument `common`."""

    def __init__(
        self, *args: Any, output_help: str = "Where to write the result.", groups: Sequence[str] = (), **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.groups = groups
        self.params.insert(0, Flag(["-o", "--output"], group=COMMON, type=PATH, metavar="OUT", help=output_help))
        self.params.extend(_common_options())

    def grouped_options(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """The flags and their help, by heading. A command with no groups of its own has one list."""
        records = [(option, option.get_help_record(ctx)) for option in self.get_params(ctx)]
        grouped: dict[str, list[tuple[str, str]]] = {group: [] for group in self.groups or ["Options"]}
        for option, record in records:
            if record and isinstance(option, click.Option):
                grouped[getattr(option, "group", RUNNING) if self.groups else "Options"].append(record)
        return {group: rows for group, rows in grouped.items() if rows}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for group, rows in self.grouped_options(ctx).items():
            with formatter.section(group):
                formatter.write_dl(rows, col_max=26)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        for option in self.params:
            if isinstance(option, click.Option):
                option.envvar = _variables(option, ctx)
        try:
            return super().parse_args(ctx, args)
        except click.BadParameter as error:
            if error.param is not None and not isinstance(error, click.MissingParameter):
                error.param_hint = error.param.get_error_hint(ctx) + _origin(error.param, ctx)
            raise

    def invoke(self, ctx: click.Context) -> Any:
        ctx.params |= exclusive("quiet", "verbose")
        shared = {field.name: ctx.params.pop(field.name) for field in dataclasses.fields(Common)[1:]}
        ctx.params["common"] = Common(" ".join(command_path(ctx)), **shared)
        try:
            return super().invoke(ctx)
        except RestoreError as error:
            raise Refusal(printable(str(error))) from None
        except (BrokenPipeError, click.ClickException, click.exceptions.Exit):
            raise
        except Exception as error:
            if shared["verbose"]:
                traceback.print_exception(error)
            raise click.ClickException(printable(explain(error))) from None


def examples(text: str) -> str:
    """The end of a command's help, kept line for line."""
    return "\b\nExamples:\n" + textwrap.indent(textwrap.dedent(text).strip(), "  ")


def exclusive(*names: str) -> dict[str, Any]:
    """The values of options that exclude each other: a flag displaces a variable or a setting, two flags are an error.

    A displaced option becomes False if it is a switch, and None otherwise.
    """
    ctx = click.get_current_context()
    values = {name: ctx.params[name] for name in names}
    given = [name for name in names if values[name] is not None and values[name] is not False]
    for source in PRECEDENCE:
        strongest = [name for name in given if ctx.get_parameter_source(name) == source]
        if len(strongest) > 1:
            flags = [f"--{long_flags(option)[0]}" for option in ctx.command.params if option.name in strongest]
            raise click.UsageError(f"{' and '.join(flags)} exclude each other. Give one of them.")
        if strongest:
            return values | {name: False if values[name] is True else None for name in given if name not in strongest}
    return values


def check_stdin(paths: Iterable[str | None]) -> None:
    uses = sum(path in STDIN_NAMES for path in paths)
    if uses > 1:
        raise click.UsageError("Standard input holds one file, so - can be given only once.")
    if uses and sys.stdin is not None and sys.stdin.isatty():
        raise click.UsageError("- stands for standard input, which is a terminal. Pipe a file in, or name one.")


def _common_options() -> list[click.Option]:
    return [
        Flag(
            ["--config"],
            group=FILES,
            type=PATH,
            metavar="FILE",
            is_eager=True,
            callback=_read_config,
            help="Read settings from this TOML file. Flags and RESTORE_* variables win over it.",
        ),
        click.Option(["--json"], is_flag=True, help="Print one JSON object per line instead of readable lines."),
        Flag(
            ["--report"],
            group=COMMON,
            type=PATH,
            metavar="FILE",
            callback=_check_report,
            help="Also write the records to a .json, .csv or .html file.",
        ),
        click.Option(["-q", "--quiet"], is_flag=True, help="Print only errors, and what --json asks for."),
        click.Option(["-v", "--verbose"], is_flag=True, help="Also print details and the libraries' warnings."),
    ]


def _read_config(ctx: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None and not ctx.resilient_parsing:
        try:
            ctx.default_map = load_settings(path, ctx)
        except RestoreError as error:
            raise Refusal(str(error)) from None
    return path


def _check_report(ctx: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None and Path(path).suffix.lower() not in REPORT_SUFFIXES:
        raise click.BadParameter(f"{path} must end in .json, .csv or .html, which chooses the format.")
    return path


def _variables(option: click.Option, ctx: click.Context) -> list[str]:
    """RESTORE_DENOISE_METHOD, then RESTORE_METHOD."""
    scopes = (["restore", *command_path(ctx)], ["restore"])
    flags = [*long_flags(option), *(flag[2:] for flag in option.secondary_opts)]
    return ["_".join([*scope, flag]).upper().replace("-", "_") for scope in scopes for flag in flags]


def _origin(parameter: click.Parameter, ctx: click.Context) -> str:
    source = ctx.get_parameter_source(str(parameter.name))
    if source == ParameterSource.ENVIRONMENT:
        return f" (from {next(name for name in parameter.envvar or () if os.environ.get(name))})"
    return f" (from {ctx.params.get('config')})" if source == ParameterSource.DEFAULT_MAP else ""
