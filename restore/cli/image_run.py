"""Plans an image command's jobs, runs them here or on a cluster, and reports them in input order."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import click

from restore.batch.identity import STREAM
from restore.batch.job import Outcome, Reading, Task
from restore.batch.plan.jobs import Plan, Request, make_plan
from restore.batch.plan.naming import Destination, find_destination
from restore.batch.run import cluster
from restore.batch.run.events import Finished
from restore.batch.run.local import run_locally
from restore.batch.source import is_stream
from restore.cli import interrupts
from restore.cli.command import Common, check_stdin
from restore.cli.following import Follower, InOrder, report_outcome
from restore.cli.image_options import Files
from restore.cli.reporter import Reporter
from restore.cores import usable_cores
from restore.formats.atomic import discard_temporary
from restore.report.cells import printable
from restore.report.records import Record

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class ImageRun:
    """One run of `noise`, `detect` or `denoise`. `tag` is the word in its default names, as in NAME.restored.png."""

    def __init__(self, common: Common, files: Files, tag: str) -> None:
        self.common = common
        self.files = files
        self.reading = Reading(files.value_range, files.max_pixels, files.columns or ())
        self._tag = tag
        self._client: Any = None
        # Jobs and tiles fill the cores already. Each BLAS reads these when it loads.
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))

    def destination(self) -> Destination:
        return find_destination(list(self.files.inputs), self.common.output, self.files.extension, self._tag)

    def plan(self, destination: Destination | None, **extras: Any) -> Plan:
        """`extras` are the fields of `Request` that only some commands have."""
        files = self.files
        check_stdin([*files.inputs, extras.get("mask"), extras.get("reference")])
        if destination is not None:
            self.check_output(destination.file)
        request = Request(
            list(files.inputs),
            destination,
            files.max_pixels,
            files.datasets,
            has_columns=bool(files.columns),
            recursive=files.recursive,
            force=files.force,
            skip_existing=files.skip_existing,
            config=self.common.config,
            report=self.common.report,
            **extras,
        )
        return make_plan(request)

    def check_output(self, output: str | None) -> None:
        if output is None or not is_stream(output) or self.files.dry_run:
            return
        if self.files.scheduler is not None:
            raise click.UsageError(f"A cluster's workers cannot write to {output} here. Give -o a file or a folder.")
        if _is_terminal(output):
            raise click.UsageError("The result would go to the terminal. Redirect it, or name a file with -o.")

    def finish(self, task: Task, plan: Plan, describe: Callable[[Record], str], *, strict: bool = False) -> None:
        """Do the jobs, with one record each."""
        with self.reporter(plan, describe, written=list(plan.written_paths()), strict=strict) as reporter:
            if self.files.dry_run:
                _report_plan(task, plan, reporter)
                return
            with contextlib.closing(InOrder(task, plan, reporter)) as in_order:
                self.work(task, plan, reporter, in_order.take)

    @contextlib.contextmanager
    def reporter(
        self, plan: Plan, describe: Callable[[Record], str], *, written: list[str], strict: bool = False
    ) -> Iterator[Reporter]:
        common, dry = self.common, self.files.dry_run
        reporter = Reporter(
            dataclasses.replace(common, report=None) if dry else common,
            describe,
            protected=chain((path for path, _ in plan.protected()), written),
            stdout_taken=STREAM in written and not dry,
            strict=strict,
        )
        if self.files.scheduler is not None and not dry:
            self._client = cluster.connect(self.files.scheduler)
        with reporter:
            for notice in plan.notices + [f"would write the report {common.report}"] * bool(dry and common.report):
                reporter.notice(notice)
            yield reporter

    def work(self, task: Task, plan: Plan, reporter: Reporter, take: Callable[[int, Outcome], None]) -> None:
        """Give `take` the number and the outcome of every job, as they finish."""
        follower = Follower(reporter, len(plan.jobs), take)
        jobs = {number: job for number, job in enumerate(plan.jobs) if job.settled is None}
        with interrupts.postponed():  # the runner asks the follower, and stops where no record is lost
            for number, job in enumerate(plan.jobs):
                if job.settled is not None and not follower.wants_to_stop():
                    for path in job.written_paths():
                        discard_temporary(path)
                    follower.hear(Finished(number, job.settled))
            if self._client is None:
                run_locally(task, jobs, follower, cores=self.files.jobs or usable_cores(), verbose=self.common.verbose)
            else:
                cluster.run_on_cluster(self._client, task, jobs, follower, threads=self.files.jobs or 1)


def _report_plan(task: Task, plan: Plan, reporter: Reporter) -> None:
    for job in plan.jobs:
        report_outcome(reporter, task, job, job.settled or Outcome("planned"))
        if job.simulated is not None and job.settled is None:
            reporter.say(printable(f"{job.source.path}: would write {job.simulated.path}, if it simulates"))


def _is_terminal(output: str) -> bool:
    if output == STREAM:
        return sys.stdout is not None and sys.stdout.isatty()
    if not Path(output).is_char_device():
        return False
    with contextlib.suppress(OSError), Path(output).open("ab") as device:
        return device.isatty()
    return False
