"""`restore denoise`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from restore.batch.job import about
from restore.batch.plan.jobs import open_shared
from restore.batch.plan.naming import is_nameless
from restore.batch.plan.scan import is_folder
from restore.batch.source import open_source
from restore.cli.command import Common, Switch, examples, exclusive
from restore.cli.options import FileCommand, Files, changes_flag, flag
from restore.cli.run import Run
from restore.cli.values import PATH, Whole
from restore.options import FINDING, REPAIRING, SCORING, SOLVER, Options
from restore.report.lines import denoise_line

_LEAST_SIMULATED = 0.05  # so little noise may be real and yet not show


@click.command(
    "denoise",
    cls=FileCommand,
    output_help="A file, a folder, or - for standard output.  [default: NAME.restored.EXT]",
    epilog=examples("""
        restore denoise photo.png                                  # writes photo.restored.png
        restore denoise scans/ -r -o clean/ --skip-existing --report run.html
        restore denoise sky.fits --damage tracks,spikes --changes sky.csv
        restore denoise take.wav log.csv run.mat:x                 # signals
        restore denoise clean.png --method ihcgpb --noise 0.6      # add noise, remove it, print PSNR
        restore denoise - < noisy.png > restored.png
    """),
)
@flag(
    FINDING,
    "--mask",
    type=PATH,
    metavar="FILE",
    help="Fill where this is not zero, instead of searching. FILE:NAME picks an array, as in a.fits:DQ.",
)
@changes_flag(REPAIRING)
@flag(SCORING, "--reference", type=PATH, metavar="FILE|DIR", help="The clean originals, for PSNR, MSE and SSIM.")
@flag(
    SCORING,
    "--simulate/--no-simulate",
    cls=Switch,
    default=None,
    help="Take the input as clean, add --noise, restore, and score. By default only a single file that shows no "
    "impulses is simulated on, given --noise of 5% or more.",
)
@flag(SCORING, "--seed", type=Whole(min=0), default=0, metavar="N", help="Seed of the simulated noise.  [default: 0]")
@flag(SOLVER, "--strict", is_flag=True, help="Exit with 3 if the method does not converge.")
def command(common: Common, files: Files, options: Options, seed: int, strict: bool, **aids: Any) -> None:
    """Remove impulse noise from pictures, frames and signals.

    IN is a file, a folder, or - for standard input. With no option, only damage that is certain is repaired, and
    all other samples come back as they were. What is in doubt is named, and --damage overrules the doubt. Inputs are
    never overwritten.
    """
    from restore.batch.tasks.denoise import DenoiseTask

    for rival in ("reference", "mask"):
        aids |= exclusive("simulate", rival) if aids["simulate"] else {}
    options, kernel_file = _with_kernel(options)
    run, simulate = Run(common, files, options, "restored"), _simulation(files, options, **aids)
    others = {"mask": aids["mask"], "blur's kernel": kernel_file}
    request = run.request(simulates=simulate is not False, reference=aids["reference"], others=others)
    plan = run.plan(request, run.destination(request))
    mask = aids["mask"] and open_shared(plan, aids["mask"], "mask", options, files.datasets)
    run.finish(DenoiseTask(options, simulate, seed, mask), plan, denoise_line, strict=strict)


def _simulation(
    files: Files, options: Options, simulate: bool | None, reference: str | None, mask: str | None
) -> bool | None:
    """Whether to simulate, or None if that depends on what the picture shows."""
    if simulate and options.noise is None:
        raise click.UsageError("--simulate needs --noise, the density to add, as in --noise 0.6.")
    if simulate is not None:
        return simulate
    one_file = len(files.inputs) == 1 and not (is_folder(files.inputs[0]) or is_nameless(files.inputs[0]))
    unaided = reference is None and mask is None and not options.damage
    return None if one_file and unaided and (options.noise or 0) >= _LEAST_SIMULATED else False


def _with_kernel(options: Options) -> tuple[Options, str | None]:
    """The options with the blur checked and read, and the file that held it. That may be a picture or a matrix."""
    if options.blur is None:
        return options, None
    from restore.sensing.kernels import blur_kernel, is_spec

    if is_spec(options.blur):
        blur_kernel(options.blur)
        return options, None
    source = open_source(options.blur)
    if source.signal_format():
        values = source.read_signals(Path(), [], dense=True).values
    else:
        with source.open_picture(Path(), options.max_pixels) as picture:
            values = picture.samples[:1][0].mean(axis=-1)
    with about(f"--blur {source.name}"):
        return replace(options, blur=blur_kernel(values)), options.blur
