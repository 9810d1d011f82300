"""`restore recover-signal`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from restore.batch.identity import STREAM
from restore.batch.plan.signal_job import Filling, SignalJob, check_destination, plan_output
from restore.cli.command import PRECEDENCE, Command, Common, Switch, check_stdin, examples, exclusive
from restore.cli.hole_options import columns_option, fill_option, max_hole_option
from restore.cli.reporter import Reporter
from restore.cli.values import PATH, POSITIVE, Number, OneOf, Whole
from restore.formats.atomic import atomic_write
from restore.formats.signals.names import parse_address
from restore.report.records import Record
from restore.report.signal_line import signal_line
from restore.sparse import methods

if TYPE_CHECKING:
    from restore.batch.work.signals import Solved

_PLOT_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_MODES = {"signal": ("signal",), "matrix": ("matrix", "measurements"), "demo": ("demo",)}
_DEMO_OPTIONS = ("length", "samples", "nonzeros", "sigma", "seed")
_SIGNAL_OPTIONS = ("basis", "columns", "fill", "max_hole", "insert_rows")
_SOLVER_OPTIONS = ("method", "debias", "nonnegative", "plain", "tol", "max_iter")
_CHOICE = "Give --matrix with --measurements, or a SIGNAL with gaps, or --demo."


class _Penalty(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return "auto" if str(value).strip().lower() == "auto" else POSITIVE.convert(value, param, ctx)


def _plot_format(path: str) -> str:
    return Path(path).suffix.lower()[1:]


def _check_plot(ctx: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None and _plot_format(path) not in _PLOT_FORMATS:
        raise click.BadParameter(f"{path} must end in .png, .svg, .pdf or .jpg, which chooses the format.")
    return path


@click.command(
    cls=Command,
    short_help="Recover a sparse signal from measurements, or fill the gaps in one.",
    output_help="A .npy, .mat, .csv, .tsv or .txt file, a folder, or - for standard output.  "
    "[default: NAME.recovered.EXT]",
    epilog=examples("""
        restore recover-signal --matrix A.npy --measurements b.csv    # writes b.recovered.csv
        restore recover-signal --matrix run.mat:H --measurements run.mat:y -o x.mat
        restore recover-signal trace.csv --plot trace.png             # fills empty and NaN samples
        restore recover-signal log.csv --fill=-9999 --columns temp --max-hole 12
        restore recover-signal --demo
    """),
)
@click.argument("signal", type=PATH, required=False)
@click.option("--matrix", type=PATH, metavar="A", help="The matrix, with a row for each measurement.")
@click.option("--measurements", type=PATH, metavar="B", help="A vector, or a column for each of several problems.")
@click.option(
    "--basis",
    type=OneOf(methods.BASES, "basis"),
    default="auto",
    help="What fills SIGNAL: a validated mix, or sparse cosines alone.  [default: auto; dct for a given lambda]",
)
@columns_option
@fill_option
@max_hole_option
@click.option("--insert-rows", is_flag=True, help="Insert and fill the rows that a regular clock skipped.")
@click.option(
    "--method",
    type=OneOf(methods.METHODS, "method"),
    default="auto",
    help="The inner solver. The default, auto, is IMHZCGP, and FISTA where that stalls.",
)
@click.option(
    "--lam",
    type=_Penalty(),
    metavar="L|auto",
    help="The penalty lambda. The larger, the fewer non-zeros. auto chooses it by cross-validation.",
)
@click.option(
    "--lam-ratio",
    type=POSITIVE,
    metavar="R",
    help=f"Lambda as a share of max|A'b|.  [default: {methods.LAM_RATIO}; for SIGNAL, chosen by validation]",
)
@click.option(
    "--debias/--no-debias", cls=Switch, default=True, help="Refit the non-zeros by least squares.  [default: debias]"
)
@click.option("--intercept", is_flag=True, help="Fit an offset of the measurements too, which is not penalised.")
@click.option("--nonnegative", is_flag=True, help="Keep x, or the filled samples, at 0 or above.")
@click.option("--plain", is_flag=True, help="Run the paper's own full-size iteration, start and stop rule.")
@click.option("--truth", type=PATH, metavar="X", help="The true signal, for MSE and PSNR.")
@click.option("--plot", type=PATH, metavar="FILE", callback=_check_plot, help="Draw the signals and the convergence.")
@click.option(
    "--tol", type=POSITIVE, default=methods.TOLERANCE, metavar="T", show_default=True, help="The relative duality gap."
)
@click.option(
    "--max-iter", type=Whole(min=1), default=methods.MAX_ITERATIONS, metavar="N", show_default=True, help="Per problem."
)
@click.option("--strict", is_flag=True, help="Exit with 3 if the duality gap stays above --tol.")
@click.option("--demo", is_flag=True, help="Run the experiment of the IMHZCGP paper.")
@click.option("--length", type=Whole(min=1), metavar="N", help=f"Demo: unknowns.  [default: {methods.PAPER_LENGTH}]")
@click.option("--samples", type=Whole(min=1), metavar="M", help="Demo: measurements.  [default: N/4]")
@click.option("--nonzeros", type=Whole(min=0), metavar="K", help="Demo: non-zeros.  [default: N/32]")
@click.option("--sigma", type=Number(min=0), metavar="S", help=f"Demo: the noise.  [default: {methods.PAPER_SIGMA}]")
@click.option("--seed", type=Whole(min=0), metavar="N", help="Demo: the seed.  [default: 0]")
def command(common: Common, plot: str | None, strict: bool, **values: Any) -> None:
    """Recover a sparse x from measurements b = Ax + noise, or fill the gaps in a recorded SIGNAL.

    \b
    It minimises  1/2 ||Ax - b||^2 + lambda ||x||_1  and stops on the duality gap.
    With m measurements, scikit-learn's Lasso has alpha = lambda / m and fit_intercept as --intercept.

    Files are .npy, .npz, .mat, .mtx, WAV, FLAC, or CSV, TSV or spaced text; FILE:NAME picks a variable, and - is
    standard input. In SIGNAL each column is a signal, whose empty or NaN samples are filled. A column of times or
    dates gives their spacing. Known samples, the header, and columns of codes stay as they were.
    """
    job = plan_output(_job(values), common.output)
    check_stdin(job.inputs)
    check_destination(job.output, [*job.inputs, common.config])
    check_destination(plot, [*job.inputs, job.output])
    used = [*job.inputs, job.output, plot]
    outcome = None

    def describe(record: Record) -> str:
        return signal_line(record, outcome.solved.filled if outcome and outcome.solved else None)

    with Reporter(common, describe, protected=used, stdout_taken=job.output == STREAM, strict=strict) as reporter:
        from restore.batch.work.signals import run_signal_job

        outcome = run_signal_job(job)
        for notice in outcome.notices:
            reporter.notice(notice)
        reporter.add(outcome.record)
        if outcome.solved is not None:
            if job.demo:
                reporter.say(_beside_the_paper(outcome.record["mse"], job.demo))
            _draw(outcome.solved, plot, values["tol"], reporter)


def _job(values: dict[str, Any]) -> SignalJob:
    mode = _mode(values)
    options = {name: values[name] for name in _SOLVER_OPTIONS} | exclusive("lam", "lam_ratio")
    _refuse_flags(() if mode == "demo" else _DEMO_OPTIONS, "goes only with --demo")
    _refuse_flags(() if mode == "signal" else _SIGNAL_OPTIONS, "goes only with a SIGNAL")
    if mode == "signal":
        _refuse_flags(("intercept",), "does not go with a SIGNAL, whose mean is always fitted")
    else:
        options["intercept"] = values["intercept"]
    if mode == "demo":
        _refuse_flags(("truth",), "does not go with --demo, which knows its own")
        return SignalJob(demo=_demo_sizes(values), options=options)
    displaced = any(values[name] for other, names in _MODES.items() if other != mode for name in names)
    has_truth = values["truth"] and not (displaced and _source("truth") == ParameterSource.DEFAULT_MAP)
    truth = parse_address(values["truth"]) if has_truth else None
    if mode == "signal":
        filling = Filling(
            values["basis"], values["columns"] or (), values["fill"], values["max_hole"], values["insert_rows"]
        )
        return SignalJob(parse_address(values["signal"]), truth=truth, options=options, filling=filling)
    if not (values["matrix"] and values["measurements"]):
        raise click.UsageError(f"--{'measurements' if values['matrix'] else 'matrix'} is missing. {_CHOICE}")
    return SignalJob(parse_address(values["measurements"]), parse_address(values["matrix"]), truth, options=options)


def _source(name: str) -> ParameterSource | None:
    return click.get_current_context().get_parameter_source(name)


def _mode(values: dict[str, Any]) -> str:
    """A problem named by flags displaces one named by variables, and that one in the settings file."""
    for source in PRECEDENCE:
        modes = [mode for mode, names in _MODES.items() if any(values[n] and _source(n) == source for n in names)]
        if len(modes) > 1:
            raise click.UsageError(f"These name more than one problem. {_CHOICE}")
        if modes:
            return modes[0]
    raise click.UsageError(_CHOICE)


def _refuse_flags(names: tuple[str, ...], reason: str) -> None:
    for name in names:
        if _source(name) == ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} {reason}.")


def _demo_sizes(values: dict[str, Any]) -> dict[str, Any]:
    sizes = _paper_sizes(values["length"] or methods.PAPER_LENGTH)
    sizes |= {name: values[name] for name in _DEMO_OPTIONS if values[name] is not None}
    if sizes["nonzeros"] > sizes["length"]:
        raise click.UsageError(f"--nonzeros {sizes['nonzeros']} is more than the length, {sizes['length']}.")
    return sizes


def _paper_sizes(length: int) -> dict[str, Any]:
    """The paper's proportions, at any length."""
    samples, nonzeros = (
        length * size // methods.PAPER_LENGTH for size in (methods.PAPER_SAMPLES, methods.PAPER_NONZEROS)
    )
    return {"length": length, "samples": max(1, samples), "nonzeros": max(1, nonzeros), "sigma": methods.PAPER_SIGMA}


def _beside_the_paper(mse: float, sizes: dict[str, Any]) -> str:
    ours = f"n = {sizes['length']}, m = {sizes['samples']}, {sizes['nonzeros']} non-zeros: MSE {mse:.3e}"
    is_comparable = _paper_sizes(methods.PAPER_LENGTH).items() <= sizes.items()
    return f"{ours}; the paper has {methods.PAPER_MSE:.3e}" + ("" if is_comparable else " at its own size and noise")


def _draw(solved: "Solved", plot: str | None, tol: float, reporter: Reporter) -> None:
    if plot is None and not reporter.wants_previews:
        return
    from restore.report.signal_plot import signal_plot

    signals = solved.truth, solved.measured, solved.result.x, solved.result.history
    if reporter.wants_previews:
        reporter.figures["Signals and convergence"] = signal_plot(*signals, tol=tol)
    if plot is not None:
        picture = signal_plot(*signals, tol=tol, format=_plot_format(plot))
        with atomic_write(plot) as stream:
            stream.write(picture)
