"""What `recover-signal` reads and writes, settled before any work. Loads no numerics."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from restore.batch.identity import STDOUT_NAMES, STREAM, first_match
from restore.batch.plan.naming import is_nameless
from restore.batch.plan.safety import rehearse_write
from restore.batch.plan.scan import is_folder, split_extension
from restore.batch.source import display_name
from restore.errors import RestoreError
from restore.formats.atomic import is_device
from restore.formats.signals.names import Address, writable_extension

_KEPT_AS_NUMPY = (".npz", ".mtx", ".mm", ".h5", ".hdf5")


@dataclass(frozen=True)
class Filling:
    """Which gaps of a signal to fill, and from what."""

    basis: str = "auto"
    columns: tuple[str, ...] = ()
    markers: tuple[float, ...] = ()
    max_hole: int | None = None
    insert_rows: bool = False


@dataclass(frozen=True)
class SignalJob:
    """Measurements with a `matrix`, a signal with gaps without one, or else the `demo` experiment of these sizes.

    `options` are the keywords of `recover_signal`. A demo without an `output` writes nothing.
    """

    source: Address | None = None
    matrix: Address | None = None
    truth: Address | None = None
    demo: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    filling: Filling = Filling()
    output: str | None = None

    @property
    def name(self) -> str:
        return "demo" if self.source is None else str(self.source)

    @property
    def inputs(self) -> list[str]:
        return [address.path for address in (self.source, self.matrix, self.truth) if address is not None]


def plan_output(job: SignalJob, output: str | None) -> SignalJob:
    """Understand `-o`. By default the result is NAME.recovered.EXT beside the source, or stdout for a pipe."""
    source = None if job.source is None else job.source.path
    if output in STDOUT_NAMES or (output is None and source and is_nameless(source)):
        output = STREAM
    elif output is None:
        output = source and _recovered_name(source)
    elif is_folder(output) or output.endswith(("/", os.sep)):
        name = "demo.npy" if source is None else "stdin.csv" if is_nameless(source) else Path(source).name
        output = str(Path(output, _recovered_name(name)))
    elif not is_device(Path(output)):
        writable_extension(output)
    return replace(job, output=output)


def check_destination(path: str | None, used: list[str | None]) -> None:
    """Refuse now a file that cannot be written, or that would replace one of those `used` by the run."""
    if path is None:
        return
    if (clash := first_match(path, used)) is not None:
        where = "standard output" if path == STREAM else path
        raise RestoreError(
            f"writing {where} would replace {display_name(str(clash))}, which this run uses. Choose another name."
        )
    if path != STREAM:
        rehearse_write(Path(path))


def _recovered_name(source: str) -> str:
    stem, extension = split_extension(source)
    return f"{stem}.recovered{'.npy' if extension.lower() in _KEPT_AS_NUMPY else extension}"
