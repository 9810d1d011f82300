"""The `restore` command: finds the subcommand, and turns whatever stops it into a message and an exit code."""

import atexit
import gc
from importlib import import_module
from typing import Any

import click

import restore
from restore.cli import interrupts
from restore.cli.command import examples
from restore.errors import suggestion

SUBCOMMANDS = ("denoise", "detect", "noise", "recover-signal", "bench", "compile")


class _Restore(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUBCOMMANDS:
            return None
        command = import_module(f"restore.cli.{cmd_name.replace('-', '_')}").command
        command.name = cmd_name
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name = args[0]
        if name not in SUBCOMMANDS and not name.startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command {name!r}. {_hint(name)}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        # Imports make many objects and no garbage. Searching them, now or at exit, would take a tenth of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        with interrupts.handled():
            return super().invoke(ctx)


def _hint(name: str) -> str:
    if "." in name or "/" in name:
        return f"To restore a picture: restore denoise {name}"
    return suggestion(name, SUBCOMMANDS)


def _show_version(ctx: click.Context, option: click.Parameter, is_asked: bool) -> None:
    """Not `click.version_option`, since in a checkout the version takes a call of git."""
    if is_asked:
        click.echo(f"restore {restore.__version__}")
        ctx.exit()


@click.group(
    "restore",
    cls=_Restore,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    epilog=examples("""
        restore denoise photo.png              # writes photo.restored.png
        restore denoise scans/ -r -o clean/    # a whole tree
        restore recover-signal --demo
        restore denoise --help
    """),
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and exit.",
)
def main() -> None:
    """Remove impulse noise from images and recover sparse signals.

    Exit codes: 0 done; 1 some input failed; 2 wrong usage, nothing done; 3 not converged under --strict;
    130 interrupted.
    """
