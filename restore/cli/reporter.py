"""Takes a command's records, and gives its lines, summary, report file and exit code."""

import contextlib
import time
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import click

from restore.batch.job import explain
from restore.batch.plan.safety import rehearse_write
from restore.batch.run.worker import forwarded_logs
from restore.batch.source import PathName, first_match
from restore.cli import interrupts
from restore.cli.command import Common
from restore.cli.console import Console
from restore.errors import RestoreError
from restore.report.cells import printable
from restore.report.lines import Summary
from restore.report.records import Record, ReportFile, json_line, plain

FAILED = 1
NOT_CONVERGED = 3


class Reporter:
    """A context manager around a command's work. Leaving it, for any reason, writes the report and sets the exit code.

    `describe` gives a record's readable line; without it records print nothing but their errors, and there is no
    summary. `protected` are the files that the report must not replace: every input and output. `total` is the number
    of records expected, for the progress bar.
    """

    def __init__(
        self,
        common: Common,
        describe: Callable[[Record], str] | None = None,
        *,
        protected: Iterable[PathName | None] = (),
        total: int | None = None,
        unit: str = "files",
        stdout_taken: bool = False,
        strict: bool = False,
    ) -> None:
        self.figures: dict[str, bytes] = {}  # for a web page: PNG files by caption
        self.tables: dict[str, list[Record]] = {}  # for a web page: rows by title
        self._common = common
        self._describe = describe
        self._total = total
        self._strict = strict
        self._report = _prepare_report(common, protected)
        self._console = Console(stdout_taken=stdout_taken, progress=not common.quiet, unit=unit)
        self._summary = Summary()
        self._said: set[str] = set()
        self._last_error = ""
        self._stack = contextlib.ExitStack()
        self._start = time.perf_counter()

    @property
    def wants_previews(self) -> bool:
        return self._report is not None and self._report.is_page

    def add(self, record: Record, preview: Any = None, unrecorded: Record | None = None) -> None:
        """Report one input. The status `failed` prints its `error` and makes the exit code 1.

        `unrecorded` is what else its readable line needs.
        """
        record = plain(record)
        with interrupts.postponed():
            self._summary.add(record)
            if self._report is not None:
                self._report.add(record, preview)
        if record.get("status") == "failed" and record.get("error"):
            self.error(record["error"])
        if self._common.json:
            self._console.result(json_line(record))
        elif self._describe is not None:
            self.say(printable(self._describe((unrecorded or {}) | record)))
        if self._total is not None:
            self.progress(self._summary.statuses.total(), self._total)

    def say(self, text: str) -> None:
        """Readable output, such as a table. Silent under `--json` and `-q`."""
        if not (self._common.json or self._common.quiet):
            self._console.result(text)

    def notice(self, text: str) -> None:
        if not self._common.quiet:
            self._console.message(f"Note: {printable(text)}")

    def notice_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.notice(text)

    def detail(self, text: str) -> None:
        """Shown only under `-v`."""
        if self._common.verbose:
            self._console.message("\n".join(map(printable, text.splitlines())))

    def error(self, text: str) -> None:
        if text != self._last_error:  # one bad mask fails every file of a folder
            self._console.message(f"Error: {printable(text)}")
        self._last_error = text

    def progress(self, done: float, total: float) -> None:
        self._console.progress(done, total)

    def __enter__(self) -> Self:
        self._stack.enter_context(forwarded_logs(self.notice_once, self.detail))
        if self._total is not None:
            self.progress(0, self._total)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with self._stack, interrupts.postponed():
            self._console.end_progress()
            saved = self._write_report()
        if isinstance(error, KeyboardInterrupt) or interrupts.requested():
            self._console.message(f"Interrupted: {self._summary_line()}.")
            raise KeyboardInterrupt
        if isinstance(error, BrokenPipeError | click.ClickException | click.exceptions.Exit | SystemExit):
            return
        if error is not None:
            self._explain(error)
            raise click.exceptions.Exit(FAILED)
        try:
            if self._describe is not None:
                self.say(self._summary_line())
        except RestoreError as unwritten:
            self._explain(unwritten)
            saved = False
        if self._summary.statuses["failed"] or not saved:
            raise click.exceptions.Exit(FAILED)
        if self._strict and self._summary.unconverged:
            self.error("the solver did not converge, and --strict was given. Raise --max-iter or --tol.")
            raise click.exceptions.Exit(NOT_CONVERGED)

    def _summary_line(self) -> str:
        return self._summary.line(time.perf_counter() - self._start)

    def _write_report(self) -> bool:
        try:
            if self._report is not None:
                self._report.write(self.figures, self.tables)
        except Exception as error:
            self._explain(error)
            return False
        return True

    def _explain(self, error: BaseException) -> None:
        self.error(explain(error))
        if not isinstance(error, RestoreError):
            self.detail("".join(traceback.format_exception(error)))


def _prepare_report(common: Common, protected: Iterable[PathName | None]) -> ReportFile | None:
    if common.report is None:
        return None
    clash = first_match(common.report, [common.config, common.output]) or first_match(common.report, protected)
    if clash is not None:
        raise RestoreError(f"--report {common.report} would replace {clash}, which this run uses. Choose another name.")
    rehearse_write(Path(common.report))
    return ReportFile(Path(common.report), common.command)
