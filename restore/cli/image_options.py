"""The options that `noise`, `detect` and `denoise` share."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeVar

import click

from restore.cli.command import Command, exclusive
from restore.cli.hole_options import columns_option, fill_option, nodata_option
from restore.cli.values import PATH, POSITIVE, Number, OneOf, Parsed, Whole
from restore.formats.signals.names import SIGNAL_EXTENSIONS
from restore.formats.table import IMAGE_EXTENSIONS, USUAL_EXTENSIONS, format_for_extension
from restore.image.options import DETECTORS, POLARITIES, parse_density

Function = TypeVar("Function", bound=Callable[..., Any])

DENSITY = Parsed("density", parse_density)


@dataclasses.dataclass(frozen=True)
class Files:
    """Which files to work on, and how to run the jobs."""

    inputs: tuple[str, ...]
    recursive: bool
    jobs: int | None
    scheduler: str | None
    extension: str | None
    force: bool
    skip_existing: bool
    dry_run: bool
    value_range: tuple[float, float] | None
    max_pixels: int | None
    datasets: tuple[str, ...]
    columns: tuple[str, ...] | None


class ImageCommand(Command):
    """A command on pictures. Its function gets the shared options together, as the argument `files`."""

    def __init__(self, *args: Any, params: list[click.Parameter], **kwargs: Any) -> None:
        inputs = click.Argument(["inputs"], type=PATH, nargs=-1, metavar="IN...")
        super().__init__(*args, params=[inputs, *params, *_file_options()], **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        if not ctx.params["inputs"]:
            ctx.fail("No input. Give files, a folder, or - for standard input.")
        ctx.params |= exclusive("force", "skip_existing")
        ctx.params.setdefault("columns", None)  # `noise` has no such option
        ctx.params["files"] = Files(**{field.name: ctx.params.pop(field.name) for field in dataclasses.fields(Files)})
        return super().invoke(ctx)


def detector_options(function: Function) -> Function:
    """How to find the impulses: the keyword arguments that `detect` and `denoise` have in common."""
    options = [
        click.option(
            "--noise",
            type=DENSITY,
            metavar="P",
            help="How noisy the input is, as 0.6 or 60%. Estimated if left out.",
        ),
        click.option(
            "--detector",
            type=OneOf(DETECTORS, "detector"),
            help="amf is the papers' adaptive median filter; extremes weighs samples at either end of the range; "
            "outliers finds every other kind of speck, even in a picture that looks clean.  "
            "[default: auto; amf for a paper's method]",
        ),
        click.option(
            "--window",
            type=Whole(min=3),
            metavar="N",
            callback=_odd,
            help="The adaptive median filter's largest width; odd.",
        ),
        click.option(
            "--sensitivity",
            type=POSITIVE,
            metavar="S",
            help="Above 1 less damage is missed; below 1 there are fewer false alarms.  [default: 1]",
        ),
        click.option(
            "--polarity",
            type=OneOf(POLARITIES, "polarity"),
            help="Look only for bright or only for dark impulses.  [default: both]",
        ),
        click.option(
            "--across-frames", is_flag=True, help="Judge each pixel of a stack by the frames before and after it too."
        ),
        nodata_option,
        fill_option,
        columns_option,
    ]
    for option in reversed(options):
        function = option(function)
    return function


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Without the options that were left out, so that the library's defaults hold."""
    return {name: value for name, value in options.items() if value is not None and value != ()}


def _file_options() -> list[click.Option]:
    return [
        click.Option(["-r", "--recursive"], is_flag=True, help="Look in subfolders too."),
        click.Option(["-j", "--jobs"], type=Whole(min=1), metavar="N", help="Cores to use.  [default: all]"),
        click.Option(["--scheduler"], metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT."),
        click.Option(
            ["--format", "extension"],
            type=Parsed("format", _extension, sorted(extension[1:] for extension in IMAGE_EXTENSIONS)),
            metavar="EXT",
            help=f"Write this format: {', '.join(extension[1:] for extension in USUAL_EXTENSIONS)}; for signals "
            "also wav, flac, csv, tsv, txt or mat.",
        ),
        click.Option(
            ["--dataset", "datasets"],
            multiple=True,
            metavar="NAME",
            help="The HDF5 dataset or FITS extension to work on. Repeatable.  [default: the file's picture]",
        ),
        click.Option(["--force"], is_flag=True, help="Replace existing results in an output folder."),
        click.Option(["--skip-existing"], is_flag=True, help="Keep existing results; resumes a run that was cut off."),
        click.Option(["--dry-run"], is_flag=True, help="List what would be written, and write nothing."),
        click.Option(
            ["--range", "value_range"],
            type=Number(),
            nargs=2,
            metavar="LOW HIGH",
            callback=_ascending,
            help="The values of pepper and salt.  [default: from the file]",
        ),
        click.Option(
            ["--max-pixels"],
            type=Whole(min=1),
            metavar="N",
            help="Refuse a file with more samples, all pages and channels counted.  [default: any number, but at "
            "most 1e9 held at once]",
        ),
    ]


def _extension(text: str) -> str:
    extension = "." + text.lower().removeprefix(".")
    if extension not in SIGNAL_EXTENSIONS:
        format_for_extension(text)
    return extension


def _odd(ctx: click.Context, option: click.Parameter, width: int | None) -> int | None:
    if width is not None and width % 2 == 0:
        raise click.BadParameter(f"{width} is even, so the window has no centre. Try {width + 1}.")
    return width


def _ascending(ctx: click.Context, option: click.Parameter, ends: tuple[float, float] | None) -> Any:
    if ends is not None and not 0 < ends[1] - ends[0] < math.inf:
        raise click.BadParameter(f"LOW must be below HIGH, but they are {ends[0]:g} and {ends[1]:g}.")
    return ends
