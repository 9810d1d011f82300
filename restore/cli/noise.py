"""`restore noise`."""

import click

from restore.cli.command import Common, examples
from restore.cli.options import FileCommand, Files, flag
from restore.cli.run import Run
from restore.cli.values import DENSITY, OneOf, Whole
from restore.options import COMMON, NOISE_CHANNELS, NOISE_KINDS, SCORING, Options
from restore.report.lines import noise_line


@click.command(
    "noise",
    cls=FileCommand,
    output_help="A file, a folder, or - for standard output.  [default: NAME.noisy.EXT]",
    epilog=examples("""
        restore noise clean.png --noise 60%                        # writes clean.noisy.png
        restore noise clean/ -o noisy/ --noise 0.3 --seed 7
        restore noise clean.png -o - --noise 0.2 --kind random | restore denoise - -o result.png
    """),
)
@flag(COMMON, "--noise", type=DENSITY, required=True, metavar="P", help="The share of samples to hit, as 0.6 or 60%.")
@flag(
    COMMON,
    "--kind",
    type=OneOf(NOISE_KINDS, "kind"),
    default="salt-pepper",
    show_default=True,
    help="Both ends of the range, one end, or any value.",
)
@flag(
    SCORING,
    "--channels",
    type=OneOf(NOISE_CHANNELS, "channel mode"),
    default="independent",
    show_default=True,
    help="Whether an impulse hits one channel or the whole pixel.",
)
@flag(SCORING, "--seed", type=Whole(min=0), default=0, metavar="N", help="Seed of the noise.  [default: 0]")
def command(common: Common, files: Files, options: Options, noise: float, kind: str, channels: str, seed: int) -> None:
    """Add impulse noise to pictures, or clicks to signals.

    IN is a file, a folder, or - for standard input. In a batch, each file's noise depends only on the seed and on
    its name within the folder.
    """
    from restore.batch.tasks.denoise import NoiseTask

    run = Run(common, files, options, "noisy")
    request = run.request()
    run.finish(NoiseTask(options, noise, kind, channels, seed), run.plan(request, run.destination(request)), noise_line)
