"""`restore recover-signal`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from restore.batch.job import Job
from restore.batch.plan.jobs import Plan, Request, check_outputs
from restore.batch.plan.naming import RecoveryDestination, find_destination
from restore.batch.plan.safety import rehearse_write
from restore.batch.source import STREAM, Source, is_stream, open_source
from restore.cli.command import PRECEDENCE, Common, Switch, examples, exclusive
from restore.cli.options import FileCommand, Files, changes_flag, flag
from restore.cli.run import Run
from restore.cli.values import PATH, POSITIVE, Number, OneOf, Whole
from restore.data import SIGNALS
from restore.errors import RestoreError
from restore.formats.names import parse_address, split_extension
from restore.formats.table import written_extensions
from restore.options import COMMON, FILES, MISSING, RUNNING, SCORING, SOLVER, TABLES, Options
from restore.report.signal_line import signal_line
from restore.sparse import methods

_PLOT_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_MODES = {"signal": ("inputs",), "matrix": ("matrix", "measurements"), "demo": ("demo",)}
_DEMO_OPTIONS = ("length", "samples", "nonzeros", "sigma", "seed")
_SIGNAL_OPTIONS = ("basis", "columns", "fill", "max_hole", "insert_rows", "group_by", "angles", "changes")
_SOLVER_OPTIONS = ("method", "debias", "nonnegative", "plain", "tol", "max_iter")
_PROBLEM = "The problem"
_CHOICE = "Give --matrix with --measurements, or a SIGNAL with gaps, or --demo."


class _Penalty(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return "auto" if str(value).strip().lower() == "auto" else POSITIVE.convert(value, param, ctx)


def _check_plot(ctx: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None and Path(path).suffix.lower()[1:] not in _PLOT_FORMATS:
        raise click.BadParameter(f"{path} must end in .png, .svg, .pdf or .jpg, which chooses the format.")
    return path


@click.command(
    "recover-signal",
    cls=FileCommand,
    metavar="[SIGNAL]...",
    converts=False,
    groups=(COMMON, _PROBLEM, MISSING, TABLES, SOLVER, SCORING, FILES, RUNNING),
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
@flag(COMMON, "--matrix", type=PATH, metavar="A", help="The matrix, with a row for each measurement.")
@flag(COMMON, "--measurements", type=PATH, metavar="B", help="A vector, or a column for each of several problems.")
@flag(
    _PROBLEM,
    "--basis",
    type=OneOf(methods.BASES, "basis"),
    default="auto",
    help="What fills SIGNAL: a validated mix, or sparse cosines alone.  [default: auto; dct for a given lambda]",
)
@changes_flag(MISSING)
@flag(TABLES, "--insert-rows", is_flag=True, help="Insert and fill the rows that a regular clock skipped.")
@flag(
    SOLVER,
    "--method",
    type=OneOf(methods.METHODS, "method"),
    default="auto",
    help="The inner solver. The default, auto, is IMHZCGP, and FISTA where that stalls.",
)
@flag(
    _PROBLEM,
    "--lam",
    type=_Penalty(),
    metavar="L|auto",
    help="The penalty lambda. The larger, the fewer non-zeros. auto chooses it by cross-validation.",
)
@flag(
    _PROBLEM,
    "--lam-ratio",
    type=POSITIVE,
    metavar="R",
    help=f"Lambda as a share of max|A'b|.  [default: {methods.LAM_RATIO}; for SIGNAL, chosen by validation]",
)
@flag(
    SOLVER,
    "--debias/--no-debias",
    cls=Switch,
    default=True,
    help="Refit the non-zeros by least squares.  [default: debias]",
)
@flag(_PROBLEM, "--intercept", is_flag=True, help="Fit an offset of the measurements too, which is not penalised.")
@flag(_PROBLEM, "--nonnegative", is_flag=True, help="Keep x, or the filled samples, at 0 or above.")
@flag(SOLVER, "--plain", is_flag=True, help="Run the paper's own full-size iteration, start and stop rule.")
@flag(SCORING, "--truth", type=PATH, metavar="X", help="The true signal, for MSE and PSNR.")
@flag(SCORING, "--plot", type=PATH, metavar="FILE", callback=_check_plot, help="Draw the signals and the convergence.")
@flag(
    SOLVER,
    "--tol",
    type=POSITIVE,
    default=methods.TOLERANCE,
    metavar="T",
    show_default=True,
    help="The relative duality gap.",
)
@flag(
    SOLVER,
    "--max-iter",
    type=Whole(min=1),
    default=methods.MAX_ITERATIONS,
    metavar="N",
    show_default=True,
    help="Per problem.",
)
@flag(SOLVER, "--strict", is_flag=True, help="Exit with 3 if the duality gap stays above --tol.")
@flag(SCORING, "--demo", is_flag=True, help="Run the experiment of the IMHZCGP paper.")
@flag(SCORING, "--length", type=Whole(min=1), metavar="N", help=f"Demo: unknowns.  [default: {methods.PAPER_LENGTH}]")
@flag(SCORING, "--samples", type=Whole(min=1), metavar="M", help="Demo: measurements.  [default: N/4]")
@flag(SCORING, "--nonzeros", type=Whole(min=0), metavar="K", help="Demo: non-zeros.  [default: N/32]")
@flag(SCORING, "--sigma", type=Number(min=0), metavar="S", help=f"Demo: the noise.  [default: {methods.PAPER_SIGMA}]")
@flag(SCORING, "--seed", type=Whole(min=0), metavar="N", help="Demo: the seed.  [default: 0]")
def command(common: Common, files: Files, options: Options, plot: str | None, strict: bool, **values: Any) -> None:
    """Recover a sparse x from measurements b = Ax + noise, or fill the gaps in a recorded SIGNAL.

    \b
    It minimises  1/2 ||Ax - b||^2 + lambda ||x||_1  and stops on the duality gap.
    With m measurements, scikit-learn's Lasso has alpha = lambda / m and fit_intercept as --intercept.

    Files are .npy, .npz, .mat, .mtx, WAV, FLAC, or CSV, TSV or spaced text; FILE:NAME picks a variable, and - is
    standard input. In SIGNAL each column is a signal, whose empty or NaN samples are filled. A column of times or
    dates gives their spacing. Known samples, the header, and columns of codes stay as they were.
    """
    from restore.batch.tasks.recover import RecoverTask

    values["inputs"] = files.inputs
    mode = _mode(values)
    _refuse_unsuited_flags(mode, values)
    displaced = any(values[name] for other, names in _MODES.items() if other != mode for name in names)
    has_truth = mode != "demo" and not (displaced and _source("truth") == ParameterSource.DEFAULT_MAP)
    others = {"matrix": values["matrix"] if mode == "matrix" else None, "truth": values["truth"] if has_truth else None}
    inputs = {"signal": files.inputs, "matrix": (values["measurements"],), "demo": ("demo",)}[mode]
    run = Run(
        common, replace(files, inputs=inputs, changes=files.changes if mode == "signal" else None), options, "recovered"
    )
    plan = _plan(run, run.request(data=SIGNALS, others=others), is_demo=mode == "demo")
    if len(plan.jobs) > 1 and (plot or others["truth"]):
        raise click.UsageError(
            f"--{'plot' if plot else 'truth'} goes with one SIGNAL. For several, --report draws each."
        )
    solver = {name: values[name] for name in _SOLVER_OPTIONS} | exclusive("lam", "lam_ratio")
    task = RecoverTask(
        options,
        solver if mode == "signal" else solver | {"intercept": values["intercept"]},
        **{role: open_source(text, data=SIGNALS) for role, text in others.items() if text},
        demo=_demo_sizes(values) if mode == "demo" else {},
        basis=values["basis"],
        insert_rows=values["insert_rows"],
        plot=plot,
    )
    run.finish(task, plan, signal_line, strict=strict, also=[plot] if plot else [])


def _plan(run: Run, request: Request, *, is_demo: bool) -> Plan:
    """The demo reads nothing, and writes only where it is told to."""
    output, names = run.common.output, [parse_address(text).path for text in request.inputs]
    is_file = output is not None and Path(output).suffix and not (output.endswith("/") or Path(output).is_dir())
    if output and is_file and not is_stream(output) and not RecoveryDestination.writes(split_extension(output)[1]):
        endings = ", ".join(filter(RecoveryDestination.writes, written_extensions(SIGNALS)))
        raise RestoreError(f"cannot write {output}: its name must end in one of {endings}.")
    destination = RecoveryDestination(**vars(find_destination(names, output, None, "recovered")))
    if is_demo:
        job = Job(Source("demo", content=b""), "demo.npy")
        job.output = destination.target_for(job, ".npy") if output else None
        plan = Plan([job], originals=[(path, role) for role, path in request.others.items() if path])
        check_outputs(plan, request, destination)
    else:
        plan = run.plan(request, destination)
    for path in plan.written_paths() if len(plan.jobs) == 1 and not run.files.dry_run else ():
        if path != STREAM:
            rehearse_write(Path(path))
    return plan


def _refuse_unsuited_flags(mode: str, values: dict[str, Any]) -> None:
    _refuse_flags(() if mode == "demo" else _DEMO_OPTIONS, "goes only with --demo")
    _refuse_flags(() if mode == "signal" else _SIGNAL_OPTIONS, "goes only with a SIGNAL")
    _refuse_flags(("intercept",) * (mode == "signal"), "does not go with a SIGNAL, whose mean is always fitted")
    _refuse_flags(("truth",) * (mode == "demo"), "does not go with --demo, which knows its own")
    if mode == "matrix" and not (values["matrix"] and values["measurements"]):
        raise click.UsageError(f"--{'measurements' if values['matrix'] else 'matrix'} is missing. {_CHOICE}")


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
