"""The options that say which samples have no reading."""

import click

from restore.cli.values import Parsed, Whole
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
