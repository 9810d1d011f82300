"""`restore detect --persistent`: a record for each frame that fails, and then one for the map."""

import time
from pathlib import Path

import click

from restore.batch.identity import STREAM
from restore.batch.job import Job, Outcome, failure_from, seconds_since
from restore.batch.plan import safety
from restore.batch.plan.jobs import Plan
from restore.batch.plan.naming import is_nameless, single_destination
from restore.batch.plan.scan import is_folder
from restore.batch.source import Source
from restore.batch.work.detect import DetectTask
from restore.batch.work.pixel_map import PixelMap
from restore.cli.following import report_outcome
from restore.cli.image_run import ImageRun
from restore.cli.reporter import Reporter
from restore.errors import RestoreError
from restore.formats.table import mask_extension
from restore.report.lines import detect_line


def map_bad_pixels(run: ImageRun, task: DetectTask) -> None:
    name = _name_of_frames(run)
    destination = single_destination(name, run.common.output, run.files.extension, "mask")
    run.check_output(destination.file)
    plan = run.plan(None)
    pixel_map = PixelMap(plan.jobs)
    extension = destination.extension or mask_extension(1, pixel_map.shape[3])
    target = destination.target_for(Job(Source(name), Path(name).name), extension)
    if run.files.skip_existing or (destination.folder is not None and not run.files.force):
        target = target._replace(overwrite=False)
    safety.refuse_overwriting([target.path], plan.protected())
    if destination.folder is not None and not (run.files.force or run.files.skip_existing):
        safety.refuse_existing([target.path])
    first, *others = run.files.inputs
    whole = Job(Source(f"{first} and {len(others)} more" if others else first), name, output=target)

    with run.reporter(plan, detect_line, written=[target.path]) as reporter:
        if run.files.skip_existing and Path(target.path).is_file():
            outcome = Outcome("skipped")
        elif run.files.dry_run:
            outcome = Outcome("planned")
        else:
            outcome = _make_map(run, task, plan, pixel_map, reporter, whole)
        report_outcome(reporter, task, whole, outcome)


def _name_of_frames(run: ImageRun) -> str:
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
    run: ImageRun, task: DetectTask, plan: Plan, pixel_map: PixelMap, reporter: Reporter, whole: Job
) -> Outcome:
    from restore.report.html.previews import make_preview

    assert whole.output is not None
    start = time.perf_counter()
    try:
        if whole.output.path != STREAM:
            safety.rehearse_write(Path(whole.output.path))
        _count_frames(run, task, plan, pixel_map, reporter)
        outcome = pixel_map.write(whole.output, make_preview if reporter.wants_previews else None)
        outcome.fields["detector"] = task.options["detector"]
    except RestoreError as error:
        outcome = failure_from(error, whole.source.name)
    outcome.seconds = seconds_since(start)
    return outcome


def _count_frames(run: ImageRun, task: DetectTask, plan: Plan, pixel_map: PixelMap, reporter: Reporter) -> None:
    failures: dict[int, Outcome] = {}

    def take(number: int, outcome: Outcome) -> None:
        if outcome.mask is None:
            failures[number] = outcome
        else:
            pixel_map.add(outcome)
            for detail in outcome.details:
                reporter.detail(detail)

    try:
        run.work(task, plan, reporter, take)
    finally:
        for number in sorted(failures):
            report_outcome(reporter, task, plan.jobs[number], failures[number])
