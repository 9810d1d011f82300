"""The settings file: one TOML table per command, keyed by the long flags, plus `input`."""

import os
import re
from pathlib import Path
from typing import Any

import click

from restore.cli.values import ListOf, Location
from restore.errors import RestoreError, suggestion
from restore.formats.text import decode_text

_NOT_SETTINGS = {"config", "help"}
_COMMENT_OR_STRING = re.compile(r"""#.*|'.*?'|"((?:[^"\\\n]|\\.)*)("?)""")
_MAX_BYTES = 1 << 24


def command_path(ctx: click.Context) -> list[str]:
    """The words after `restore`, such as ["bench", "images"]."""
    return [*command_path(ctx.parent), ctx.info_name or ""] if ctx.parent else []


def long_flags(option: click.Parameter) -> list[str]:
    return [flag[2:] for flag in option.opts if flag.startswith("--")]


def load_settings(path: str, ctx: click.Context) -> dict[str, Any]:
    """The file's values for the running command, by parameter name. The keys of every table are checked."""
    document = _parse(path)
    try:
        _check_keys(document, ctx.find_root().command, ctx, [])
        table = document
        for word in command_path(ctx):
            table = table.get(word, {})
        return _values(table, ctx.command, Path(path).parent)
    except RestoreError as error:
        raise RestoreError(f"{path}: {error}") from None


def _parse(path: str) -> dict[str, Any]:
    import tomllib

    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise RestoreError(f"cannot read {path}: {error.strerror}.") from None
    text = decode_text(content).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise RestoreError(f"{path} is not a text file. --config takes settings in TOML.")
    if len(content) > _MAX_BYTES:
        raise RestoreError(f"{path} is over {_MAX_BYTES >> 20} MB, which is too large for settings.")
    _refuse_bare_backslashes(text, path)
    try:
        document = tomllib.loads(text)
        repr(document)  # which fails on the same extremes, however they were spelled
    except tomllib.TOMLDecodeError as error:
        hint = 'Lines look like [denoise] and method = "hcgn": text in straight quotes, true and false in lower case.'
        raise RestoreError(f"{path} is not valid TOML: {error}. {hint}") from None
    except RecursionError:
        raise RestoreError(f"{path} has lists or tables that are nested too deeply to be settings.") from None
    except ValueError:
        raise RestoreError(f"{path} has a number with thousands of digits, which no setting takes.") from None
    return document


def _refuse_bare_backslashes(text: str, path: str) -> None:
    r"""Checked before parsing, since "C:\new\table.png" is valid TOML with a newline and a tab in it."""
    for match in _COMMENT_OR_STRING.finditer(text):
        content, is_closed = match[1] or "", bool(match[2])
        meant = r'\\(\\|"|u[0-9a-fA-F]{4})' if is_closed else r"\\\\"  # "D:\" swallows its closing quote
        if "\\" in re.sub(meant, "", content):
            line = text.count("\n", 0, match.start()) + 1
            raise RestoreError(
                f"{path}, line {line}: a backslash between double quotes starts an escape in TOML. "
                "Put a Windows path in single quotes, as 'C:\\scans', or write it with forward slashes."
            )


def _keys(command: click.Command) -> dict[str, tuple[click.Parameter, bool]]:
    """Each key's parameter, and whether the key negates it, as `no-simulate` does."""
    keys: dict[str, tuple[click.Parameter, bool]] = {}
    for parameter in command.params:
        names = ["input"] if isinstance(parameter, click.Argument) else long_flags(parameter)
        keys |= {name: (parameter, False) for name in names if name not in _NOT_SETTINGS}
        keys |= {flag[2:]: (parameter, True) for flag in parameter.secondary_opts if flag.startswith("--")}
    return keys


def _check_keys(table: dict[str, Any], command: click.Command, ctx: click.Context, words: list[str]) -> None:
    if not isinstance(command, click.Group):
        known = _keys(command)
        for key in table:
            if key.replace("_", "-") not in known:
                raise RestoreError(f"unknown key {key!r} in [{'.'.join(words)}]. {suggestion(key, list(known))}")
        return
    names = command.list_commands(ctx)
    tables = [f"[{'.'.join([*words, name])}]" for name in names]
    for name, inner in table.items():
        if not isinstance(inner, dict):
            raise RestoreError(f"the key {name!r} belongs under a command's table: {', '.join(tables)}.")
        subcommand = command.get_command(ctx, name)
        if subcommand is None:
            unknown = f"[{'.'.join([*words, name])}]"
            raise RestoreError(f"unknown table {unknown}. {suggestion(unknown, tables)}")
        _check_keys(inner, subcommand, ctx, [*words, name])


def _values(table: dict[str, Any], command: click.Command, folder: Path) -> dict[str, Any]:
    keys, values = _keys(command), {}
    for key, value in table.items():
        parameter, negated = keys[key.replace("_", "-")]
        if str(parameter.name) in values:
            raise RestoreError(f"{key!r} repeats another key. Keep one of them.")
        if getattr(parameter, "is_flag", False):
            if not isinstance(value, bool):
                raise RestoreError(f"{key!r} must be true or false, without quotes.")
            values[str(parameter.name)] = _switch(parameter, value != negated)
        else:
            values[str(parameter.name)] = _as_typed(key, value, parameter, folder)
    return values


def _switch(parameter: click.Parameter, on: bool) -> Any:
    """A flag such as `--no-debias` may store False when it is given."""
    stores_false = not parameter.secondary_opts and getattr(parameter, "flag_value", True) is False
    return on != stores_false


def _as_typed(key: str, value: Any, parameter: click.Parameter, folder: Path) -> str | list[str]:
    """The value as the words of a command line, so that one set of checks serves both."""
    several = parameter.nargs != 1 or parameter.multiple or isinstance(parameter.type, ListOf)
    items = value if isinstance(value, list) else [value]
    if (isinstance(value, list) and not several) or any(isinstance(item, bool | list | dict) for item in items):
        raise RestoreError(f"{key!r} takes {'a list of values' if several else 'one value'}, not {value!r}.")
    words = [str(item) for item in items]
    if isinstance(parameter.type, Location | click.Path):
        words = [_beside(folder, word) for word in words]
    if isinstance(parameter.type, ListOf):
        return ",".join(words)
    return words if several else words[0]


def _beside(folder: Path, path: str) -> str:
    if path in ("-", ""):
        return path
    return str(folder / os.path.expanduser(path)) + ("/" if path.endswith(("/", os.sep)) else "")  # noqa: PTH111
