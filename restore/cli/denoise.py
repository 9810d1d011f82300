"""`restore denoise`."""

from typing import Any

import click

from restore.batch.plan.jobs import open_shared
from restore.batch.plan.naming import is_nameless
from restore.batch.plan.scan import is_folder
from restore.cli.command import Common, Switch, examples, exclusive
from restore.cli.hole_options import max_hole_option
from restore.cli.image_options import Files, ImageCommand, detector_options, given
from restore.cli.image_run import ImageRun
from restore.cli.values import PATH, POSITIVE, OneOf, Parsed, Whole
from restore.image.options import METHODS, REFINEMENTS, find_method
from restore.report.lines import denoise_line

_LEAST_SIMULATED = 0.05  # so little noise may be real and yet not show


@click.command(
    cls=ImageCommand,
    output_help="A file, a folder, or - for standard output.  [default: NAME.restored.EXT]",
    epilog=examples("""
        restore denoise photo.png                                  # writes photo.restored.png
        restore denoise clean.png --method ihcgpb --noise 0.6      # add noise, remove it, print PSNR
        restore denoise noisy.png --reference clean.png
        restore denoise scans/ -r -o clean/ --skip-existing --report run.html
        restore denoise frames/ -o fixed/ --mask bad-pixels.png
        restore denoise take.wav log.csv run.mat:x                 # signals
        restore denoise - < noisy.png > restored.png
    """),
)
@click.option(
    "--method",
    type=Parsed("method", find_method, METHODS),
    metavar="M",
    help=f"One of: {', '.join(METHODS)}.  [default: auto]",
)
@detector_options
@click.option("--grain", is_flag=True, help="Also smooth grain, whose strength is estimated. Any sample may change.")
@max_hole_option
@click.option("--mask", type=PATH, metavar="FILE", help="Fill where this picture is not black, instead of detecting.")
@click.option("--reference", type=PATH, metavar="FILE|DIR", help="The clean originals, for PSNR, MSE and SSIM.")
@click.option(
    "--simulate/--no-simulate",
    cls=Switch,
    default=None,
    help="Take the input as clean, add --noise, restore, and score. By default only a single file that shows no "
    "impulses is simulated on, given --noise of 5% or more.",
)
@click.option("--seed", type=Whole(min=0), default=0, metavar="N", help="Seed of the simulated noise.  [default: 0]")
@click.option(
    "--refine",
    type=OneOf(REFINEMENTS, "refinement"),
    help="Work after the first fill, from fastest to best.  [default: the method's own]",
)
@click.option("--alpha", type=POSITIVE, metavar="A", help="The potential's parameter, on a scale of 0 to 255.")
@click.option("--tol", type=POSITIVE, metavar="T", help="The tolerance of the method's stop rule.")
@click.option("--max-iter", type=Whole(min=1), metavar="N", help="The most iterations.")
@click.option("--strict", is_flag=True, help="Exit with 3 if the method does not converge.")
def command(common: Common, files: Files, seed: int, strict: bool, **options: Any) -> None:
    """Remove impulse noise from pictures, and clicks from signals.

    IN is a file, a folder, or - for standard input. No option is needed: the noise is found and measured, and all
    other samples come back as they were. Inputs are never overwritten.
    """
    from restore.batch.work.denoise import DenoiseTask

    for rival in ("reference", "mask"):
        options |= exclusive("simulate", rival) if options["simulate"] else {}
    simulate = _simulation(files, options)
    reference, mask, _ = (options.pop(name) for name in ("reference", "mask", "simulate"))
    run = ImageRun(common, files, "restored")
    plan = run.plan(run.destination(), simulates=simulate is not False, reference=reference, mask=mask)
    shared_mask = None if mask is None else open_shared(plan, mask, "mask", files.max_pixels, files.datasets)
    run.finish(DenoiseTask(run.reading, given(options), simulate, seed, shared_mask), plan, denoise_line, strict=strict)


def _simulation(files: Files, options: dict[str, Any]) -> bool | None:
    """Whether to simulate, or None if that depends on what the picture shows."""
    if options["simulate"] and options["noise"] is None:
        raise click.UsageError("--simulate needs --noise, the density to add, as in --noise 0.6.")
    if options["simulate"] is not None:
        return options["simulate"]
    first, *others = files.inputs
    one_file = not (others or is_folder(first) or is_nameless(first))
    unaided = options["reference"] is None and options["mask"] is None
    return None if one_file and unaided and (options["noise"] or 0) >= _LEAST_SIMULATED else False
