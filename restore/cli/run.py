"""Plans a command's jobs, runs them here or on a cluster, and reports them in input order."""

import contextlib
import dataclasses
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import click

from restore.batch.changes import ChangeList
from restore.batch.job import Event, Finished, Job, Message, Outcome, Task, record_of
from restore.batch.plan import safety
from restore.batch.plan.jobs import Plan, Request, make_plan
from restore.batch.plan.naming import Destination, find_destination
from restore.batch.run import cluster
from restore.batch.run.local import run_locally
from restore.batch.source import STDOUT_NAMES, STREAM, first_match, is_stream
from restore.cli import interrupts
from restore.cli.command import Common, check_stdin
from restore.cli.options import Files
from restore.cli.reporter import Reporter
from restore.cores import usable_cores
from restore.errors import RestoreError
from restore.formats.atomic import discard_temporary
from restore.options import Options
from restore.report.cells import printable
from restore.report.records import Record

_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

Take = Callable[[int, Outcome], None]


class Run:
    """One run of a command on files. `tag` is the word in its default names, as in NAME.restored.png."""

    def __init__(self, common: Common, files: Files, options: Options, tag: str) -> None:
        self.common, self.files, self.options = common, files, options
        self._tag = tag
        self._changes = STREAM if files.changes in STDOUT_NAMES else files.changes
        self._client: Any = None
        # Jobs and tiles fill the cores already. Each BLAS reads these when it loads.
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))

    def request(self, **more: Any) -> Request:
        """`more` are the fields that only some commands have."""
        files = self.files
        if not files.inputs:
            raise click.UsageError("No input. Give files, a folder, or - for standard input.")
        more |= {"recursive": files.recursive, "force": files.force, "skip_existing": files.skip_existing}
        others = {"settings file": self.common.config} | more.pop("others", {})
        return Request(files.inputs, datasets=files.datasets, others=others, **more)

    def destination(self, request: Request) -> Destination:
        return find_destination(list(request.inputs), self.common.output, self.files.extension, self._tag)

    def plan(self, request: Request, destination: Destination | None) -> Plan:
        check_stdin([*request.inputs, request.reference, *request.others.values()])
        if destination is not None:
            self.check_output(destination.file)
        return make_plan(request, self.options, destination, [self.common.report, self._changes])

    def check_output(self, output: str | None) -> None:
        if output is None or not is_stream(output) or self.files.dry_run:
            return
        if self.files.scheduler is not None:
            raise click.UsageError(f"A cluster's workers cannot write to {output} here. Give -o a file or a folder.")
        if self._tag != "recovered" and _is_terminal(output):  # a recovered signal is shown as text
            raise click.UsageError("The result would go to the terminal. Redirect it, or name a file with -o.")

    def finish(
        self,
        task: Task,
        plan: Plan,
        describe: Callable[[Record], str],
        *,
        strict: bool = False,
        also: Sequence[str] = (),
    ) -> None:
        """Do the jobs, with one record each. They write the files `also` besides their outputs."""
        written = list(plan.written_paths())
        for path in [*also, *filter(None, [self._changes])]:
            _check_further_output(path, plan, written)
            written.append(path)
        changes = self._changes and ChangeList(self._changes, plan.jobs, resuming=self.files.skip_existing)
        with self.reporter(plan, describe, written=written, strict=strict) as reporter, contextlib.ExitStack() as stack:
            if self.files.dry_run:
                _report_plan(task, plan, reporter)
                return
            in_order = _InOrder(task, plan, reporter)
            if changes:
                in_order.observers.append(stack.enter_context(changes).add)
            stack.callback(in_order.close)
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
            unwritten = {"the report": common.report, "the list of changes": self._changes} if dry else {}
            for notice in plan.notices + [f"would write {what} {path}" for what, path in unwritten.items() if path]:
                reporter.notice(notice)
            yield reporter

    def work(self, task: Task, plan: Plan, reporter: Reporter, take: Take) -> None:
        """Give `take` the number and the outcome of every job, as they finish."""
        follower = _Follower(reporter, len(plan.jobs), take)
        jobs = {number: job for number, job in enumerate(plan.jobs) if job.settled is None}
        with interrupts.postponed():  # the runner asks the follower, and stops where no record is lost
            for number, job in enumerate(plan.jobs):
                if job.settled is not None and not follower.wants_to_stop():
                    for path in job.written_paths():
                        discard_temporary(path)
                    follower.hear(Finished(number, job.settled))
            if self._client is None:
                run_locally(
                    task, jobs, follower, cores=self.options.workers or usable_cores(), verbose=self.common.verbose
                )
            else:
                cluster.run_on_cluster(self._client, task, jobs, follower, threads=self.options.workers or 1)


class _Follower:
    """Listens to a runner, and gives `take` the number and the outcome of each job as it finishes."""

    def __init__(self, reporter: Reporter, total: int, take: Take) -> None:
        self._reporter = reporter
        self._total = total
        self._take = take
        self._done = 0
        self._shares: dict[int, float] = {}
        reporter.progress(0, total)

    def hear(self, event: Event) -> None:
        if isinstance(event, Message):
            (self._reporter.detail if event.is_detail else self._reporter.notice_once)(event.text)
        elif isinstance(event, Finished):
            self._done += 1
            self._shares.pop(event.number, None)
            self._take(event.number, event.outcome)
        else:
            self._shares[event.number] = event.share
        self._reporter.progress(self._done + sum(self._shares.values()), self._total)

    def wants_to_stop(self) -> bool:
        return interrupts.requested()


class _InOrder:
    """Holds back the outcomes of jobs that finished before an earlier one."""

    def __init__(self, task: Task, plan: Plan, reporter: Reporter) -> None:
        self._task = task
        self._jobs = plan.jobs
        self._reporter = reporter
        self._held: dict[int, Outcome] = {}
        self._next = 0
        self.observers: list[Callable[[Job, Outcome], None]] = []
        if reporter.wants_previews:
            self.observers.append(_PreviewQuota(plan.jobs).count)

    def take(self, number: int, outcome: Outcome) -> None:
        self._held[number] = outcome
        while self._next in self._held:
            self._next += 1
            self._release(self._next - 1)

    def close(self) -> None:
        """After an interruption, jobs beyond the gap are finished too, and belong in the report."""
        for number in sorted(self._held):
            with contextlib.suppress(BrokenPipeError, RestoreError):
                self._release(number)

    def _release(self, number: int) -> None:
        outcome = self._held.pop(number)
        for observe in self.observers:
            observe(self._jobs[number], outcome)
        report_outcome(self._reporter, self._task, self._jobs[number], outcome)


class _PreviewQuota:
    """A web page shows the first inputs that were changed, and some others while there is room.

    Every job is asked for a preview, and the request is withdrawn from those yet to start once the page is full.
    """

    def __init__(self, jobs: list[Job]) -> None:
        from restore.report.html.previews import PREVIEW_LIMIT

        self._jobs = [job for job in jobs if job.settled is None]
        self._room = PREVIEW_LIMIT
        for position, job in enumerate(self._jobs):
            job.wants_preview, job.preview_if_unchanged = True, position < PREVIEW_LIMIT

    def count(self, job: Job, outcome: Outcome) -> None:
        """Given outcomes in input order, it keeps the same previews however many jobs ran at once."""
        if not self._room:
            outcome.preview, outcome.figures = None, {}
        elif outcome.figures or (outcome.preview is not None and outcome.preview.marked_share):
            self._room -= 1
            for other in () if self._room else self._jobs:
                other.wants_preview = False


def report_outcome(reporter: Reporter, task: Task, job: Job, outcome: Outcome) -> None:
    for detail in outcome.details:
        reporter.detail(detail)
    for notice in outcome.notices:
        reporter.notice(notice)
    name = f"{job.source.name}: " if job.in_batch else ""
    reporter.figures |= {name + caption: figure for caption, figure in outcome.figures.items()}
    reporter.add(record_of(task, job, outcome), outcome.preview, outcome.fields)
    for line in outcome.lines:
        reporter.say(printable(line))


def _check_further_output(path: str, plan: Plan, written: list[str]) -> None:
    """Refuse now a file that cannot be written, or that would replace one which the run uses."""
    clash = first_match(path, [*(path for path, _ in plan.protected()), *written])
    if clash is not None or (path == STREAM and path in written):
        where = "standard output" if path == STREAM else path
        raise RestoreError(
            f"writing {where} would replace {clash or 'the result'}, which this run uses. Choose another name."
        )
    if path != STREAM:
        safety.rehearse_write(Path(path))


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
