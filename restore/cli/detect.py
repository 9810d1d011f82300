"""`restore detect`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from restore.batch.job import Job, Outcome, failure_from, seconds_since
from restore.batch.plan.jobs import Plan, check_outputs
from restore.batch.plan.naming import is_nameless, single_destination
from restore.batch.plan.safety import rehearse_write
from restore.batch.plan.scan import is_folder
from restore.batch.source import STREAM, Source
from restore.cli.command import Common, examples
from restore.cli.options import FileCommand, Files, flag
from restore.cli.reporter import Reporter
from restore.cli.run import Run, report_outcome
from restore.errors import RestoreError
from restore.formats.table import mask_extension
from restore.options import FINDING, Options
from restore.report.lines import detect_line

if TYPE_CHECKING:
    from restore.batch.tasks.detect import DetectTask, PixelMap


@click.command(
    "detect",
    cls=FileCommand,
    output_help="A file, a folder, or - for standard output.  [default: NAME.mask.png]",
    epilog=examples("""
        restore detect noisy.png                                   # writes noisy.mask.png
        restore detect dark.tif --damage spikes --polarity bright
        restore detect scans/ -o masks/ --report densities.csv
        restore detect frames/ --persistent -o bad-pixels.png
    """),
)
@flag(FINDING, "--persistent", is_flag=True, help="Write one map of the pixels that are outliers in most frames.")
def command(common: Common, files: Files, options: Options, persistent: bool) -> None:
    """Write a mask of the damage in pictures, frames or signals.

    IN is a file, a folder, or - for standard input. A mask is 255 at damage and 0 elsewhere; look at it, edit it,
    and give it to `restore denoise --mask`.
    """
    from restore.batch.tasks.detect import DetectTask

    if persistent and options.detector == "auto":
        options = replace(options, detector="outliers")
    run, task = Run(common, files, options, "mask"), DetectTask(options)
    if persistent:
        _map_bad_pixels(run, task)
    else:
        request = run.request()
        run.finish(task, run.plan(request, run.destination(request)), detect_line)


def _map_bad_pixels(run: Run, task: "DetectTask") -> None:
    """A record for each frame that fails, and then one for the map."""
    from restore.batch.tasks.detect import PixelMap

    request, name = run.request(), _name_of_frames(run)
    destination = single_destination(name, run.common.output, run.files.extension, "mask")
    run.check_output(destination.file)
    plan = run.plan(request, None)
    pixel_map, (first, *others) = PixelMap(plan.jobs), request.inputs
    extension = destination.extension or mask_extension("png", 1, pixel_map.shape[3])
    target = destination.target_for(Job(Source(name), Path(name).name), extension)
    whole = Job(Source(f"{first} and {len(others)} more" if others else first), name, output=target)
    check_outputs(Plan([whole], plan.notices, list(plan.protected())), request, destination)
    with run.reporter(plan, detect_line, written=[target.path]) as reporter:
        outcome = whole.settled or (Outcome("planned") if run.files.dry_run else None)
        report_outcome(reporter, task, whole, outcome or _make_map(run, task, plan, pixel_map, reporter, whole))


def _name_of_frames(run: Run) -> str:
    """The path of a file that the map could be named after."""
    first, *others = run.files.inputs
    if others and run.common.output is None:
        raise click.UsageError("--persistent makes one map from several files. Name it with -o, as in -o map.png.")
    if others:
        return "bad-pixels.png"
    if is_nameless(first) or not is_folder(first):
        return first
    folder = Path(first)
    return f"{folder.resolve() if folder.name in ('', '..') else folder}.png"


def _make_map(
    run: Run, task: "DetectTask", plan: Plan, pixel_map: "PixelMap", reporter: Reporter, whole: Job
) -> Outcome:
    assert whole.output is not None
    start, whole.wants_preview = time.perf_counter(), reporter.wants_previews
    failures: dict[int, Outcome] = {}

    def take(number: int, outcome: Outcome) -> None:
        if outcome.votes is None:
            failures[number] = outcome
        else:
            pixel_map.add(outcome.votes)
            for detail in outcome.details:
                reporter.detail(detail)

    try:
        if whole.output.path != STREAM:
            rehearse_write(Path(whole.output.path))
        run.work(task, plan, reporter, take)
        outcome = pixel_map.write(whole)
        outcome.fields["detector"] = task.options.detector
    except RestoreError as error:
        outcome = failure_from(error, whole.source.name)
    finally:
        for number in sorted(failures):
            report_outcome(reporter, task, plan.jobs[number], failures[number])
    outcome.seconds = seconds_since(start)
    return outcome
