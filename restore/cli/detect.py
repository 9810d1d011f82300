"""`restore detect`."""

from typing import Any

import click

from restore.cli.command import Common, examples
from restore.cli.image_options import Files, ImageCommand, detector_options, given
from restore.cli.image_run import ImageRun
from restore.report.lines import detect_line


@click.command(
    cls=ImageCommand,
    output_help="A file, a folder, or - for standard output.  [default: NAME.mask.png]",
    epilog=examples("""
        restore detect noisy.png                                   # writes noisy.mask.png
        restore detect dark.tif --detector outliers --polarity bright
        restore detect scans/ -o masks/ --report densities.csv
        restore detect frames/ --persistent -o bad-pixels.png
    """),
)
@detector_options
@click.option("--persistent", is_flag=True, help="Write one map of the pixels that are outliers in most frames.")
def command(common: Common, files: Files, persistent: bool, **options: Any) -> None:
    """Write a mask of the impulses in pictures, or of the clicks in signals.

    IN is a file, a folder, or - for standard input. A mask is 255 at impulses and 0 elsewhere; look at it, edit it,
    and give it to `restore denoise --mask`.
    """
    from restore.batch.work.detect import DetectTask

    run = ImageRun(common, files, "mask")
    if not persistent:
        run.finish(DetectTask(run.reading, given(options)), run.plan(run.destination()), detect_line)
        return
    from restore.cli.persistent import map_bad_pixels

    if options["detector"] in (None, "auto"):
        options["detector"] = "outliers"
    map_bad_pixels(run, DetectTask(run.reading, given(options)))
