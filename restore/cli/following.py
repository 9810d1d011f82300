"""Follows a run of jobs: moves the progress bar, passes messages on, and puts the records in input order."""

import contextlib
from collections.abc import Callable

from restore.batch.job import Job, Outcome, Task, record_of
from restore.batch.plan.jobs import Plan
from restore.batch.run.events import Event, Finished, Message
from restore.cli import interrupts
from restore.cli.reporter import Reporter
from restore.errors import RestoreError


class Follower:
    """Listens to a runner, and gives `take` the number and the outcome of each job as it finishes."""

    def __init__(self, reporter: Reporter, total: int, take: Callable[[int, Outcome], None]) -> None:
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


class InOrder:
    """Holds back the outcomes of jobs that finished before an earlier one."""

    def __init__(self, task: Task, plan: Plan, reporter: Reporter) -> None:
        self._task = task
        self._jobs = plan.jobs
        self._reporter = reporter
        self._held: dict[int, Outcome] = {}
        self._next = 0
        self._quota = None
        if reporter.wants_previews:
            from restore.cli.previews import PreviewQuota

            self._quota = PreviewQuota(plan.jobs)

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
        if self._quota is not None:
            self._quota.count(outcome)
        report_outcome(self._reporter, self._task, self._jobs[number], outcome)


def report_outcome(reporter: Reporter, task: Task, job: Job, outcome: Outcome) -> None:
    for detail in outcome.details:
        reporter.detail(detail)
    for notice in outcome.notices:
        reporter.notice(notice)
    reporter.add(record_of(task, job, outcome), outcome.preview)
