"""What the tasks of `recover-signal` share: further inputs, outputs that are pictures, plots, and the record's keys."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from restore.batch.job import Context, Job, Outcome, Target
from restore.batch.source import STREAM, Source
from restore.cores import usable_memory
from restore.errors import RestoreError
from restore.formats.atomic import atomic_write
from restore.formats.kspace import STREAMED, FileArray, Stored, bart_header, open_array, write_streamed
from restore.formats.names import Address, split_extension
from restore.formats.picture import Picture
from restore.formats.signals.read import Loaded
from restore.formats.signals.write import write_result
from restore.formats.table import FORMATS, format_for_extension, named_by
from restore.image.levels import WHITE
from restore.options import Options

FINDINGS = ("method", "lam", "objective", "gap", "nonzeros", "iterations", "converged")
KEYS = (*FINDINGS, "mse", "psnr", "intercept", "outliers")

_OVERSHOOT = 0.25  # of the range, by which a recovered picture in 8-bit levels may leave it


def source_name(source: Source) -> str:
    return str(Address(source.name, *source.datasets))


@contextlib.contextmanager
def open_numbers(source: Source, folder: Path, options: Options) -> Iterator[Stored]:
    """An array of any shape, or a grey picture."""
    extension = split_extension(source.path)[1].lower()
    if named_by(extension) and extension not in STREAMED:
        with source.open_picture(folder, options.max_pixels) as picture:
            samples = picture.loaded().samples
        yield Stored(samples.mean(-1).squeeze() if samples.shape[-1] > 1 else samples.squeeze())
        return
    opened = folder / source.path if source.content is None else source.content
    with open_array(opened, source.name, next(iter(source.datasets), None), usable_memory()) as stored:
        size = int(np.prod(stored.samples.shape, dtype=object))
        if options.max_pixels is not None and size > options.max_pixels:
            raise RestoreError(f"cannot read {source.name}: its {size:,} samples are over the limit of --max-pixels.")
        yield stored


def write_arrays(
    target: Target, context: Context, array: FileArray, name: str, bart: tuple[int, ...], *, stretch: bool = False
) -> list[str]:
    """In the format that the name asks for, or else as NPY. `bart` is its shape in BART's format."""
    extension = split_extension(target.path)[1].lower()
    if extension not in STREAMED and (extension and target.path != STREAM):
        return write_pictures(target, context, array.mapped(), name, stretch=stretch)
    with target.opened(context.folder) as stream:
        if stream.isatty():
            raise RestoreError("the result would go to the terminal. Redirect it, or name a file with -o.")
        write_streamed(stream, array, extension or ".npy", name)
        if extension == ".cfl":
            with atomic_write((context.folder / target.path).with_suffix(".hdr")) as header:
                header.write(bart_header(bart))
    return []


def write_pictures(target: Target, context: Context, values: np.ndarray, name: str, *, stretch: bool) -> list[str]:
    """A format without floats gets 8 bits: from zero to the brightest, unless the values are such levels already."""
    from restore.formats.images import write_picture

    extension, notices = split_extension(target.path)[1], []
    with target.opened(context.folder) as stream:
        if not named_by(extension):
            return write_result(stream, Loaded(np.asarray(values), extension, name), extension, convert=True)
        format = FORMATS[format_for_extension(extension)]
        values = abs(values) if values.dtype.kind == "c" else values
        if format.holds.dtypes is not None:
            low, high = float(values.min()), float(values.max())
            if stretch or not (low >= -_OVERSHOOT * WHITE and _OVERSHOOT <= high / WHITE <= 1 + _OVERSHOOT):
                low = low if low < -_OVERSHOOT * high else 0.0
                values = (values - low) * (WHITE / (high - low or 1))
                notices.append(f"{target.path} shows {low:.4g} as black and {high:.4g} as white.")
            values = np.rint(values).clip(0, WHITE).astype(np.uint8)
        pages = values.reshape(-1, *values.shape[-2:], 1).astype(np.float32 if values.dtype.kind == "f" else np.uint8)
        return notices + write_picture(Picture(pages, "grey"), stream, format.name)


def draw(job: Job, context: Context, outcome: Outcome, plot: str | None, kind: str, *parts: Any, **how: Any) -> None:
    """Give a web page, and the file `plot`, what the function `kind` of `report.signal_plot` draws."""
    if plot is None and not job.wants_preview:
        return
    from restore.report import signal_plot

    caption = {"signal_plot": "Signals and convergence", "picture_plot": "Pictures"}[kind]
    if job.wants_preview:
        outcome.figures[caption] = getattr(signal_plot, kind)(*parts, **how)
    if plot is not None:
        picture = getattr(signal_plot, kind)(*parts, **how, format=Path(plot).suffix.lower()[1:])
        with atomic_write(context.folder / plot) as stream:
            stream.write(picture)
