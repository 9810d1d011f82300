"""`restore bench`: rerun the papers' comparisons."""

import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from restore.batch.job import explain
from restore.batch.plan.scan import Scan
from restore.batch.source import STREAM
from restore.bench import choices
from restore.cli import interrupts
from restore.cli.command import REPORT_SUFFIXES, Command, Common, Switch, examples, exclusive
from restore.cli.reporter import Reporter
from restore.cli.values import DENSITY, PATH, POSITIVE, ListOf, OneOf, Parsed, Whole
from restore.data import PICTURES
from restore.errors import RestoreError, choose
from restore.report.cells import text_table
from restore.solvers.descent_rules import unaliased
from restore.sparse.methods import METHODS as SPARSE_METHODS

Item = TypeVar("Item")
Decorator = Callable[[Callable[..., Any]], Any]

_seed = click.option("--seed", type=Whole(min=0), default=0, metavar="N", help="The first seed.  [default: 0]")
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


@click.group(
    "bench",
    epilog=examples("""
        restore bench images --report images.html
        restore bench images photos/ --methods auto,hcgn,median --noise 50%
        restore bench minimize --full --problems 4-26
    """),
)
def command() -> None:
    """Rerun the papers' comparisons, or compare the methods on your own pictures.

    Each part runs on one core and prints tables. --report keeps every trial; a web page also has the plots.
    Ctrl-C keeps what was measured.
    """


def _part(name: str, usage: str) -> Decorator:
    return command.command(name, cls=Command, output_help="The same as --report.", epilog=examples(usage))


def _methods(known: Sequence[str], usual: Sequence[str]) -> Decorator:
    method = Parsed("method", lambda name: choose(unaliased(name), [*known, "all"], "method"), known)
    others = ", ".join(name for name in known if name not in usual)
    return click.option(
        "--methods",
        type=ListOf(method),
        default=",".join(usual),
        callback=lambda _context, _option, names: tuple(known) if "all" in names else _distinct(names),
        help=f"Separated by commas. By default {', '.join(usual)}." + (f" Also {others}; or all." if others else ""),
    )


def _full(meaning: str) -> Decorator:
    return click.option("--full", is_flag=True, help=meaning)


def _distinct(items: Iterable[Item]) -> tuple[Item, ...]:
    return tuple(dict.fromkeys(items))


def _parse_size(text: str) -> int:
    size = Whole(min=4).convert(text, None, None)
    if size % 2:
        raise RestoreError(f"{size} is odd, and one of the problems takes its unknowns in pairs. Give an even size.")
    return size


@_part(
    "images",
    """
    restore bench images
    restore bench images photos/ --methods auto,hcgn,median --noise 20%,60% --report run.html
    """,
)
@click.argument("paths", nargs=-1, type=PATH, metavar="[PATH]...")
@_methods(choices.IMAGE_METHODS, choices.USUAL_IMAGE_METHODS)
@click.option(
    "--noise",
    type=ListOf(DENSITY),
    default=",".join(map(str, choices.USUAL_DENSITIES)),
    show_default=True,
    help="Densities of salt and pepper.",
)
@click.option("--repeats", type=Whole(min=1), metavar="N", help="Draws of each noise.  [default: 1, or 5 with --full]")
@_seed
@click.option("--alpha", type=POSITIVE, metavar="A", help="The potential's parameter for the papers' methods.")
@click.option("-r", "--recursive", is_flag=True, help="Look in subfolders too.")
@_full("Take the bundled pictures whole, and not their middle 256x256 pixels.")
def images(
    common: Common,
    paths: tuple[str, ...],
    methods: tuple[str, ...],
    noise: tuple[float, ...],
    repeats: int | None,
    seed: int,
    alpha: float | None,
    recursive: bool,
    full: bool,
) -> None:
    """Add noise to clean pictures, and score each method.

    PATH is a clean picture or a folder of them. Without any, three pictures that come with scikit-image are used.
    """
    if "-" in paths:
        raise click.UsageError("bench images does not read stdin. Name a file or a folder.")
    scan = Scan(
        data=PICTURES,
        recursive=recursive,
        tag="restored",
        excluded=(),
        known=[common.config, common.report, common.output],
    )
    found = _distinct(scan.expand(paths))
    with BenchOutput(common, inputs=[each.path for each in found]) as output:
        from restore.bench.images import bundled_sources, file_source, plan

        for notice in scan.notices():
            output.notice(notice)
        sources = [file_source(each.path, each.error) for each in found] or bundled_sources(full=full)
        seeds = range(seed, seed + (repeats or (5 if full else 1)))
        output.conduct(plan(sources, methods, _distinct(noise), seeds, alpha))


@_part(
    "equations",
    """
    restore bench equations --report equations.html
    restore bench equations --papers imhzcgp --methods imhzcgp --sizes 5000 --report table.csv
    """,
)
@_methods(choices.EQUATION_METHODS, choices.EQUATION_METHODS)
@click.option(
    "--papers",
    type=ListOf(OneOf(choices.EQUATION_PAPERS, "paper")),
    default=",".join(choices.EQUATION_PAPERS),
    show_default=True,
    help="Whose problems to solve.",
)
@click.option("--sizes", type=ListOf(Parsed("size", _parse_size)), help="Even numbers of unknowns.  [default: 5000]")
@_full("Take each paper's sizes, from 5,000 to 200,000. That is far slower.")
def equations(common: Common, methods: tuple[str, ...], papers: tuple[str, ...], **_: Any) -> None:
    """Solve the papers' equations by each projection method."""
    sizes, full = exclusive("sizes", "full").values()
    with BenchOutput(common) as output:
        from restore.bench.equations import plan

        output.conduct(plan(_distinct(papers), methods, sizes=_distinct(sizes or ()), full=full))


@_part(
    "minimize",
    """
    restore bench minimize --report minimize.html
    restore bench minimize --full --same-search --problems 4-26,35 --methods cgcg,hz
    """,
)
@_methods(choices.MINIMIZE_METHODS, choices.USUAL_MINIMIZE_METHODS)
@click.option(
    "--problems",
    type=ListOf(Parsed("problems", choices.parse_problems)),
    default=f"1-{choices.PROBLEM_COUNT}",
    show_default=True,
    help="By their numbers in the paper, as in 4-26,35.",
)
@click.option("--same-search", is_flag=True, help="Give all methods but SciPy's the line search of CGCG.")
@_full("Take the paper's sizes n, up to 800,000, and not about 3 sqrt(n). That is far slower.")
def minimize(
    common: Common, methods: tuple[str, ...], problems: tuple[range, ...], same_search: bool, full: bool
) -> None:
    """Minimise the 76 functions of the CGCG paper by each method."""
    with BenchOutput(common) as output:
        from restore.bench.minimize import plan

        output.conduct(plan(set().union(*problems), methods, full=full, same_search=same_search))


@_part(
    "sparse",
    """
    restore bench sparse --report sparse.html
    restore bench sparse --full --no-map --methods auto,imhzcgp
    """,
)
@_methods(SPARSE_METHODS, SPARSE_METHODS)
@click.option("--repeats", type=Whole(min=1), default=10, metavar="N", help="Seeds for each trial.  [default: 10]")
@_seed
@click.option(
    "--map/--no-map", "with_map", cls=Switch, default=True, help="Also map the rate of recovery.  [default: map]"
)
@_full("Take the paper's size, 6144, and not a quarter of it; and signals of 1000 for the map, not 200.")
def sparse(common: Common, methods: tuple[str, ...], repeats: int, seed: int, with_map: bool, full: bool) -> None:
    """Recover sparse signals, and map where recovery succeeds.

    The signals are the IMHZCGP paper's. The method auto is that of recover-signal. The others run as in the paper:
    on all columns, until the objective settles, without debiasing.
    """
    with BenchOutput(common) as output:
        from restore.bench.sparse import plan

        output.conduct(plan(methods, repeats=repeats, seed=seed, full=full, with_map=with_map))
