"""Runs an experiment, and gives its tables and plots however the run ends."""

import traceback
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from restore.batch.job import explain
from restore.batch.source import STREAM
from restore.cli import interrupts
from restore.cli.command import REPORT_SUFFIXES, Common
from restore.cli.reporter import Reporter
from restore.errors import RestoreError
from restore.report.cells import text_table

if TYPE_CHECKING:
    from restore.bench.trials import Experiment, Summary


class BenchOutput(Reporter):
    """A reporter that prints tables at the end, in place of a line for each record."""

    def __init__(self, common: Common, inputs: Sequence[str] = ()) -> None:
        super().__init__(_output_as_report(common), protected=inputs, unit="trials")

    def conduct(self, experiment: "Experiment") -> None:
        from restore.bench.trials import run

        records = []
        try:
            self.progress(0, len(experiment.trials))
            for record in run(experiment, self._trial_error):
                records.append(record)
                self.add(record)
                if record["status"] == "skipped":
                    self.notice_once(f"{record['input']}: {record['error']}")
                self.progress(len(records), len(experiment.trials))
        finally:
            if records:
                with interrupts.postponed():
                    self._present(experiment.summarise(records))

    def _trial_error(self, error: Exception) -> str:
        if not isinstance(error, RestoreError):
            self.detail("".join(traceback.format_exception(error)))
        return explain(error)

    def _present(self, summary: "Summary") -> None:
        self.tables.update(summary.tables)
        try:
            self.say("\n\n".join(text_table(title, rows) for title, rows in summary.tables.items() if rows))
        finally:  # the report is still wanted when nobody reads stdout
            if self.wants_previews:
                self._draw(summary)

    def _draw(self, summary: "Summary") -> None:
        from restore.report.bench_plots import profile_plot, recovery_plot

        self.figures.update({title: profile_plot(ratios) for title, ratios in summary.profiles.items()})
        self.figures.update({title: recovery_plot(rates) for title, rates in summary.recovery_maps.items()})


def _output_as_report(common: Common) -> Common:
    """The records are all that an experiment makes, so -o names the report."""
    if common.output is None or common.output == STREAM:
        return replace(common, output=None)
    if Path(common.output).suffix.lower() not in REPORT_SUFFIXES:
        raise RestoreError(f"-o {common.output} must end in .json, .csv or .html. Keep the printed tables with > FILE.")
    if common.report is not None:
        raise RestoreError(f"-o {common.output} and --report {common.report} both name the report. Give one of them.")
    return replace(common, output=None, report=common.output)
