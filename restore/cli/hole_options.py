"""The options that say which samples have no reading, and which signals to work on."""

import click

from restore.cli.values import ListOf, Parsed, Whole
from restore.errors import RestoreError


def _marker(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise RestoreError(f"{text!r} is not a number. Give the value as stored, such as -9999 or nan.") from None


nodata_option = click.option(
    "--nodata",
    type=Parsed("value", _marker),
    multiple=True,
    metavar="V",
    help="Samples of this value mean no reading: never changed, never used as neighbours. Repeatable.",
)
fill_option = click.option(
    "--fill",
    type=Parsed("value", _marker),
    multiple=True,
    metavar="V",
    help="Samples of this value are holes, to be filled. Repeatable.",
)
max_hole_option = click.option(
    "--max-hole", type=Whole(min=0), metavar="N", help="Leave holes wider than N pixels, or longer than N samples."
)
columns_option = click.option(
    "--columns",
    type=ListOf(click.STRING),
    metavar="A,B",
    help="The signals to work on: columns by name, or by number from 1.  [default: all but times and codes]",
)
