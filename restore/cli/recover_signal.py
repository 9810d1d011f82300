"""`restore recover-signal`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from restore.batch.job import Job, Task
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
_MODES = {"signal": ("inputs",), "matrix": ("matrix", "measurements"), "kspace": ("kspace",), "demo": ("demo",)}
_NAMES = {"signal": "a SIGNAL", "matrix": "--matrix", "kspace": "--kspace", "demo": "--demo"}
_SOLVER_OPTIONS = ("method", "debias", "nonnegative", "plain", "tol", "max_iter")
# The kinds of problem that each flag goes with, where that is not all.
_SUITS = {
    **dict.fromkeys(("samples", "nonzeros", "sigma", "seed"), ("demo",)),
    **dict.fromkeys(
        ("columns", "fill", "max_hole", "insert_rows", "group_by", "angles", "changes", "axis"), ("signal",)
    ),
    **dict.fromkeys(("maps", "completed", "coil_axis"), ("kspace",)),
    **dict.fromkeys(("lam", "lam_ratio", *_SOLVER_OPTIONS), ("signal", "matrix", "demo")),
    **dict.fromkeys(("intercept", "shape"), ("matrix", "demo")),
    "length": ("demo", "signal"),
    "basis": ("signal", "matrix"),
    "sampled": ("signal", "kspace"),
    "robust": ("matrix", "kspace", "demo"),
}
_OF_THE_LASSO = ("method", "debias", "tol", "max_iter", "length", "nonzeros")
_OF_ONE_PROBLEM = ("maps", "sampled", "completed", "shape")
_ARRAY_FILES, _PICTURE_FILES = (".npy", ".mat", ".cfl", ".h5"), (".png", ".tif", ".tiff", ".fits", ".pgm", ".jpg")
_SCAN_FILES = frozenset({*_ARRAY_FILES, ".npz", ".hdf5"})
_PROBLEM, _KSPACE = "The problem", "MRI, for research and not for diagnosis"
_CHOICE = "Give --matrix with --measurements, or a SIGNAL with gaps, or --kspace, or --demo."


class _Penalty(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return "auto" if str(value).strip().lower() == "auto" else POSITIVE.convert(value, param, ctx)


def _check_shape(ctx: click.Context, option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    try:
        return None if text is None else methods.picture_shape(text)
    except RestoreError as error:
        raise click.BadParameter(str(error)) from None


def _check_coil_axis(ctx: click.Context, option: click.Parameter, text: str | None) -> int | str | None:
    if text is not None and not re.fullmatch(r"none|-?[0-9]{1,2}", text := text.strip().lower()):
        raise click.BadParameter(f"{text!r} is neither the number of an axis nor none.")
    return text if text in (None, "none") else int(str(text))


def _check_completed(ctx: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None and Path(path).suffix.lower() not in _ARRAY_FILES:
        raise click.BadParameter(f"{path} must end in one of {', '.join(_ARRAY_FILES)}.")
    return path


def _check_plot(ctx: click.Context, option: click.Parameter, path: str | None) -> str | None:
    if path is not None and Path(path).suffix.lower()[1:] not in _PLOT_FORMATS:
        raise click.BadParameter(f"{path} must end in .png, .svg, .pdf or .jpg, which chooses the format.")
    return path


@click.command(
    "recover-signal",
    cls=FileCommand,
    metavar="[SIGNAL]...",
    converts=False,
    groups=(COMMON, _PROBLEM, _KSPACE, MISSING, TABLES, SOLVER, SCORING, FILES, RUNNING),
    short_help="Recover a signal, picture or MRI slice from measurements, or fill gaps.",
    output_help="A .npy, .mat, .csv, .tsv or .txt file, a folder, or - for standard output. For a picture also "
    ".png or .tif, and for k-space .cfl or .h5.  [default: NAME.recovered.EXT]",
    epilog=examples("""
        restore recover-signal --matrix A.npy --measurements b.csv    # writes b.recovered.csv
        restore recover-signal --matrix run.mat:H --measurements run.mat:y -o x.mat
        restore recover-signal trace.csv --plot trace.png             # fills empty and NaN samples
        restore recover-signal log.csv --fill=-9999 --columns temp --max-hole 12
        restore recover-signal --kspace scan.h5 -o picture.png --completed full.h5
        restore recover-signal --matrix patterns.npy --measurements b.csv --shape 64x64 -o picture.png
        restore recover-signal fids.npy --sampled nuslist --length 128 --basis fourier
        restore recover-signal --demo --shape 256x256 --plot demo.png
    """),
)
@flag(COMMON, "--matrix", type=PATH, metavar="A", help="The matrix, with a row for each measurement.")
@flag(COMMON, "--measurements", type=PATH, metavar="B", help="A vector, or a column for each of several problems.")
@flag(
    _PROBLEM,
    "--basis",
    type=OneOf(("auto", *methods.MATRIX_BASES), "basis"),
    default="auto",
    help="With --matrix, what x is sparse in. For SIGNAL, what fills it: a validated mix, cosines alone, or for "
    "decays fourier.  [default: auto, which is x as it stands, or the mix]",
)
@flag(
    _PROBLEM,
    "--shape",
    metavar="HxW",
    callback=_check_shape,
    help="x is a picture, which needs no lambda. If A has fewer columns than that has pixels, it measures square "
    "blocks, and B has a column for each block, row by row.",
)
@flag(_PROBLEM, "--robust", is_flag=True, help="Find grossly wrong measurements or k-space spikes, and leave them out.")
@flag(
    COMMON,
    "--kspace",
    type=PATH,
    metavar="FILE",
    help="Undersampled Cartesian k-space, in which 0 or NaN was not measured: .npy, .mat, .cfl, HDF5, or a folder.",
)
@flag(_KSPACE, "--maps", type=PATH, metavar="FILE", help="The coils' sensitivities.  [default: from the centre]")
@flag(_KSPACE, "--completed", type=PATH, metavar="FILE", callback=_check_completed, help="Write the filled k-space.")
@flag(
    _KSPACE,
    "--coil-axis",
    metavar="N|none",
    callback=_check_coil_axis,
    help="The axis of the coils, from 0.  [default: found, and named in a notice]",
)
@flag(
    MISSING,
    "--sampled",
    type=PATH,
    metavar="FILE",
    help="What was measured: a mask, or a list of rows from 0. SIGNAL may hold only the listed rows, in that order.",
)
@flag(MISSING, "--axis", type=Whole(min=0, max=1), metavar="0|1", help="The axis along which a matrix's signals run.")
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
@flag(SCORING, "--truth", type=PATH, metavar="X", help="The true signal, picture or k-space, for MSE and PSNR.")
@flag(
    SCORING,
    "--plot",
    type=PATH,
    metavar="FILE",
    callback=_check_plot,
    help="Draw the pictures, or the signals and the convergence.",
)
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
@flag(SCORING, "--demo", is_flag=True, help="Run the IMHZCGP paper's experiment, or with --shape one on a picture.")
@flag(
    SCORING,
    "--length",
    type=Whole(min=1),
    metavar="N",
    help=f"With --sampled, the rows in all. Demo: unknowns.  [default: {methods.PAPER_LENGTH}]",
)
@flag(SCORING, "--samples", type=Whole(min=1), metavar="M", help="Demo: measurements.  [default: N/4]")
@flag(SCORING, "--nonzeros", type=Whole(min=0), metavar="K", help="Demo: non-zeros.  [default: N/32]")
@flag(SCORING, "--sigma", type=Number(min=0), metavar="S", help=f"Demo: the noise.  [default: {methods.PAPER_SIGMA}]")
@flag(SCORING, "--seed", type=Whole(min=0), metavar="N", help="Demo: the seed.  [default: 0]")
def command(common: Common, files: Files, options: Options, plot: str | None, strict: bool, **values: Any) -> None:
    """Recover x from measurements b = Ax + noise or from k-space, or fill the gaps in a recorded SIGNAL.

    \b
    For a sparse x it minimises  1/2 ||Ax - b||^2 + lambda ||x||_1  and stops on the duality gap.
    With m measurements, scikit-learn's Lasso has alpha = lambda / m and fit_intercept as --intercept.

    Files are .npy, .npz, .mat, .mtx, WAV, FLAC, or CSV, TSV or spaced text; FILE:NAME picks a variable, and - is
    standard input. In SIGNAL each column is a signal, whose empty or NaN samples are filled. A column of times or
    dates gives their spacing. Known samples, the header, and columns of codes stay as they were.
    """
    values["inputs"] = files.inputs
    mode = _mode(values)
    _refuse_unsuited_flags(mode, values)
    displaced = any(values[name] for other, names in _MODES.items() if other != mode for name in names)
    displaced &= not (mode == "kspace" and _source("kspace") == ParameterSource.COMMANDLINE == _source("inputs"))
    for name in ("matrix", "truth", *_OF_ONE_PROBLEM):  # what a settings file says of another problem is left aside
        suits = mode in {"matrix": ("matrix",), "truth": ("signal", "matrix", "kspace")}.get(name, _SUITS.get(name, ()))
        if not suits or (name != "matrix" and displaced and _source(name) == ParameterSource.DEFAULT_MAP):
            values[name] = None
    inputs = {"signal": files.inputs, "matrix": (values["measurements"],), "demo": ("demo",)}.get(mode)
    if inputs is None:
        inputs = (values["kspace"], *files.inputs * (_source("kspace") == _source("inputs")))
        inputs = tuple(map(_bart_name, inputs))
    others = {role: values[role] and _bart_name(values[role]) for role in ("matrix", "truth", "maps", "sampled")}
    run = Run(
        common, replace(files, inputs=inputs, changes=files.changes if mode == "signal" else None), options, "recovered"
    )
    plan = _plan(run, run.request(data=SIGNALS, others=others), mode, is_picture=bool(values["shape"]))
    completed = values["completed"]
    for name, value in {"plot": plot, "truth": others["truth"], "completed": completed}.items():
        if value and len(plan.jobs) > 1:
            raise click.UsageError(f"--{name} goes with one SIGNAL or scan. For several, --report draws each.")
    sources = {role: open_source(text, data=SIGNALS) for role, text in others.items() if text}
    written = [*plan.written_paths(), completed or ""] if mode == "kspace" else []
    headers = [f"{path[:-4]}.hdr" for path in written if path.lower().endswith(".cfl")]
    task = (
        _kspace_task(options, values, sources, plot)
        if mode == "kspace"
        else _task(mode, options, values, sources, plot)
    )
    run.finish(task, plan, signal_line, strict=strict, also=[*filter(None, [plot, completed]), *headers])


def _bart_name(path: str) -> str:
    from restore.formats.kspace import bart_name

    return bart_name(path)


def _kspace_task(options: Options, values: dict[str, Any], sources: dict[str, Any], plot: str | None) -> Task:
    from restore.batch.tasks.kspace import KspaceTask

    more = {name: values[name] for name in ("robust", "coil_axis", "completed")}
    return KspaceTask(options, **sources, **more, plot=plot)


def _task(mode: str, options: Options, values: dict[str, Any], sources: dict[str, Any], plot: str | None) -> Task:
    from restore.batch.tasks.recover import RecoverTask

    solver = {name: values[name] for name in _SOLVER_OPTIONS} | exclusive("lam", "lam_ratio")
    if mode != "signal":
        solver |= {name: values[name] for name in ("intercept", "shape", "robust")}
    if mode == "matrix":
        solver["basis"] = values["basis"]
    return RecoverTask(
        options,
        solver,
        **sources,
        **{name: values[name] for name in ("basis", "length", "axis", "insert_rows")},
        demo=_demo_sizes(values) if mode == "demo" else {},
        plot=plot,
    )


class _ScanDestination(RecoveryDestination):
    def extension_for(self, job: Job) -> str:
        own = split_extension(job.relative)[1]
        return self.extension or (own if own.lower() in (*_ARRAY_FILES, ".hdf5") else ".npy")


def _plan(run: Run, request: Request, mode: str, *, is_picture: bool) -> Plan:
    """The demo reads nothing, and writes only where it is told to."""
    output, names = run.common.output, [parse_address(text).path for text in request.inputs]
    endings = [*filter(RecoveryDestination.writes, written_extensions(SIGNALS))]
    if mode == "kspace" or is_picture:
        endings = [*(_ARRAY_FILES if mode == "kspace" else (".npy", ".mat")), ".csv", ".tsv", ".txt", *_PICTURE_FILES]
    is_file = output is not None and Path(output).suffix and not (output.endswith("/") or Path(output).is_dir())
    if output and is_file and not is_stream(output):
        own = split_extension(output)[1]
        if own.lower() not in endings and (mode == "kspace" or not RecoveryDestination.writes(own)):
            raise RestoreError(f"cannot write {output}: its name must end in one of {', '.join(endings)}.")
    named = output and output.lower().endswith(".cfl") and len(names) == 1 and not Path(names[0]).is_dir()
    found = {"tag": "recovered", "file": output} if named else vars(find_destination(names, output, None, "recovered"))
    destination = (_ScanDestination if mode == "kspace" else RecoveryDestination)(**found)
    if mode == "demo":
        job = Job(Source("demo", content=b""), "demo.npy")
        job.output = destination.target_for(job, ".npy") if output else None
        plan = Plan([job], originals=[(path, role) for role, path in request.others.items() if path])
        check_outputs(plan, request, destination)
    else:
        plan = run.plan(replace(request, extensions=_SCAN_FILES if mode == "kspace" else None), destination)
    for path in plan.written_paths() if len(plan.jobs) == 1 and not run.files.dry_run else ():
        if path != STREAM:
            rehearse_write(Path(path))
    return plan


def _refuse_unsuited_flags(mode: str, values: dict[str, Any]) -> None:
    _refuse_flags(("intercept",) * (mode == "signal"), "does not go with a SIGNAL, whose mean is always fitted")
    _refuse_flags(("truth",) * (mode == "demo"), "does not go with --demo, which knows its own")
    _refuse_flags(("length",) * (mode != "demo" and not values["sampled"]), "goes only with --demo or --sampled")
    for name, modes in _SUITS.items():
        _refuse_flags((name,) * (mode not in modes), f"goes only with {' or '.join(_NAMES[each] for each in modes)}")
    if values["shape"] and mode in _SUITS["shape"]:
        _refuse_flags(_OF_THE_LASSO, "does not go with --shape: a picture is not recovered by the lasso")
    if mode == "signal" and values["basis"] == "steps":
        raise click.UsageError("--basis steps goes only with --matrix.")
    if mode == "matrix" and not (values["matrix"] and values["measurements"]):
        raise click.UsageError(f"--{'measurements' if values['matrix'] else 'matrix'} is missing. {_CHOICE}")


def _source(name: str) -> ParameterSource | None:
    return click.get_current_context().get_parameter_source(name)


def _mode(values: dict[str, Any]) -> str:
    """A problem named by flags displaces one named by variables, and that one in the settings file."""
    for source in PRECEDENCE:
        modes = [mode for mode, names in _MODES.items() if any(values[n] and _source(n) == source for n in names)]
        modes = ["kspace"] if modes == ["signal", "kspace"] else modes  # as from --kspace scans/*.h5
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
    given = {name: values[name] for name in ("samples", "nonzeros", "sigma", "seed") if values[name] is not None}
    if values["shape"]:
        return {"seed": 0} | {name: value for name, value in given.items() if name != "nonzeros"}
    sizes = _paper_sizes(values["length"] or methods.PAPER_LENGTH) | given
    if sizes["nonzeros"] > sizes["length"]:
        raise click.UsageError(f"--nonzeros {sizes['nonzeros']} is more than the length, {sizes['length']}.")
    return sizes


def _paper_sizes(length: int) -> dict[str, Any]:
    """The paper's proportions, at any length."""
    samples, nonzeros = (
        length * size // methods.PAPER_LENGTH for size in (methods.PAPER_SAMPLES, methods.PAPER_NONZEROS)
    )
    return {"length": length, "samples": max(1, samples), "nonzeros": max(1, nonzeros), "sigma": methods.PAPER_SIGMA}
