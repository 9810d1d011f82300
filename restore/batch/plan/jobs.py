"""From the command line's paths to a list of jobs. Nothing is decoded and no result is written here."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from restore.batch.identity import STREAM
from restore.batch.job import Job, Outcome, failure, failure_from
from restore.batch.plan import safety
from restore.batch.plan.naming import Destination, assign_outputs, is_nameless, simulated_target
from restore.batch.plan.references import ReferenceFolder
from restore.batch.plan.scan import Found, Scan, counted, is_folder
from restore.batch.plan.signal_inputs import open_named, signal_format_of, size_of
from restore.batch.source import Source, is_stream
from restore.errors import RestoreError
from restore.formats.containers import EVERY_ARRAY, NoClearPicture
from restore.formats.names import split_extension
from restore.formats.signals.names import SIGNAL_EXTENSIONS
from restore.formats.table import names_container

if TYPE_CHECKING:
    from restore.formats.picture import Header


@dataclass(frozen=True)
class Request:
    """What was asked for. Without a destination, jobs get no outputs."""

    inputs: list[str]
    destination: Destination | None
    max_pixels: int | None
    datasets: tuple[str, ...] = ()
    has_columns: bool = False
    recursive: bool = False
    force: bool = False
    skip_existing: bool = False
    simulates: bool = False
    reference: str | None = None
    mask: str | None = None
    config: str | None = None
    report: str | None = None


@dataclass
class Plan:
    """`originals` are the files that the run must leave as they are, each with its role in words."""

    jobs: list[Job] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    originals: list[tuple[str, str]] = field(default_factory=list)

    def protected(self) -> Iterator[tuple[str, str]]:
        yield from ((job.source.path, "input") for job in self.jobs)
        yield from self.originals

    def written_paths(self) -> Iterator[str]:
        return (path for job in self.jobs for path in job.written_paths())

    def fail_all(self, error: RestoreError) -> None:
        """For a fault in a file that every job needs."""
        for job in self.jobs:
            job.settled = job.settled or failure(str(error))


def make_plan(request: Request) -> Plan:
    """Raises RestoreError if the run must not start. An input that cannot be read fails its own job only."""
    destination = request.destination
    shared = {"reference": request.reference, "mask": request.mask, "settings file": request.config}
    scan = Scan(
        recursive=request.recursive,
        tag=destination.tag if destination else "mask",
        excluded=[request.reference, request.mask, destination.folder if destination else None],
        known=[request.config, request.report],
    )
    in_batch = len(request.inputs) > 1 or is_folder(request.inputs[0])
    examined = [pair for path in request.inputs for pair in _examine_input(path, scan, in_batch, request)]
    plan = Plan([job for job, _ in examined], scan.notices(), [(path, role) for role, path in shared.items() if path])
    plan.originals += [(path, "linked file") for _, header in examined if header for path in header.linked]
    if request.reference is not None:
        _match_references(plan, request.reference, request)
    if destination is not None:
        extensions = [destination.extension_for(*pair) for pair in examined]
        assign_outputs(plan.jobs, extensions, destination, resuming=request.skip_existing)
        for job, header in examined:
            if request.simulates and (header is not None or job.signal_format is not None):
                job.simulated = simulated_target(job, header, destination)
        _check_outputs(plan, request, destination)
    return plan


def open_shared(plan: Plan, path: str, role: str, max_pixels: int | None, datasets: tuple[str, ...]) -> Source:
    """A mask or reference that serves every job. If it cannot be read, they all fail before any work.

    Of a container it takes the inputs' `datasets`, or else its own picture, or else even an array named as a mask.
    """
    source = Source(path)
    try:
        source = open_named(path, ())
        if signal_format_of(source) is not None:
            plan.originals.append((source.path, role))
            return source
        for choice in dict.fromkeys([datasets, ()]):
            with contextlib.suppress(NoClearPicture):
                replace(source, datasets=choice).probe(max_pixels)
                return replace(source, datasets=choice)
        source = replace(source, datasets=(EVERY_ARRAY,))
        source.probe(max_pixels)
    except RestoreError as error:
        plan.fail_all(RestoreError(f"--{role}: {error}"))
    return source


def _examine_input(path: str, scan: Scan, in_batch: bool, request: Request) -> "list[tuple[Job, Header | None]]":
    """A job for the file `path`, or for each of that folder's pictures."""
    examined: list[tuple[Job, Header | None]] = []
    cause = ""
    for found in scan.expand([path]):
        job = Job(Source(found.path), "stdin" if found.path == STREAM else found.relative, in_batch)
        try:
            examined.append((job, _examine(job, found, request)))
        except Exception as error:
            in_folder = found.path != path and (job.signal_format or names_container(split_extension(found.path)[1]))
            if in_folder and isinstance(error, NoClearPicture):
                scan.pass_over(found)
                cause = cause or str(error)
            else:
                job.settled = failure_from(error, job.source.name)
                examined.append((job, None))
    empty = failure(f"{path}: the folder holds no pictures to work on. For example, {cause}")
    return examined or [(Job(Source(path), Path(path).name, in_batch, settled=empty), None)]


def _examine(job: Job, found: Found, request: Request) -> "Header | None":
    if found.error is not None:
        raise RestoreError(found.error)
    job.source = open_named(found.path, request.datasets)
    job.signal_format = signal_format_of(job.source, has_columns=request.has_columns)
    if job.signal_format is not None:
        if found.path not in request.inputs:
            raise NoClearPicture(f"{found.path} is a signal. Signals are taken only when they are named.")
        job.relative = job.relative if job.source.path == found.path else Path(job.source.path).name
        job.samples, job.sample_bytes = size_of(job.source) // 2, 8
        return None
    header = job.source.probe(request.max_pixels)
    job.shape = header.pages, header.height, header.width, header.channels
    job.samples, job.held_samples, job.sample_bytes = header.sample_count, header.held_samples, header.dtype.itemsize
    return header


def _match_references(plan: Plan, reference: str, request: Request) -> None:
    if not is_folder(reference):
        source = open_shared(plan, reference, "reference", request.max_pixels, request.datasets)
        for job in plan.jobs:
            job.reference = source
        return
    pictures, signals = ReferenceFolder(reference), ReferenceFolder(reference, (".npy", *SIGNAL_EXTENSIONS))
    unmatched = []
    for job in plan.jobs:
        folder = pictures if job.signal_format is None else signals
        candidates = [] if is_nameless(job.source.path) else folder.candidates(job.relative)
        plan.originals += [(path, "reference") for path in candidates]
        if len(candidates) == 1:
            job.reference = Source(candidates[0], datasets=job.source.datasets)
        elif candidates:
            plan.notices.append(f"{job.source.name} is not scored: its reference could be {' or '.join(candidates)}")
        elif job.settled is None:
            unmatched.append(job.source.name)
    if unmatched:
        others = f" and {counted(len(unmatched) - 1, 'other')}" if len(unmatched) > 1 else ""
        plan.notices.append(f"no scores for {unmatched[0]}{others}: {reference} holds no file of that name")


def _check_outputs(plan: Plan, request: Request, destination: Destination) -> None:
    safety.refuse_overwriting(plan.written_paths(), plan.protected())
    listed = len(plan.jobs)
    plan.jobs = safety.without_repeats(plan.jobs)
    if len(plan.jobs) < listed:
        plan.notices.append(f"passed over {counted(listed - len(plan.jobs), 'input')} given twice")
    if (file := destination.file) and not (Path(file).suffix or destination.extension or is_stream(file)):
        plan.notices.append(f"{file} is taken as the name of a file; for a folder, write {file}/")
    keeps_existing = request.skip_existing or (destination.folder is not None and not request.force)
    if keeps_existing and not request.skip_existing:
        safety.refuse_existing(plan.written_paths())
    for job in plan.jobs if keeps_existing else ():
        if job.output is None or job.output.path == STREAM:
            continue
        job.output = job.output._replace(overwrite=False)  # another run may take the name before this one does
        if not request.skip_existing:
            job.simulated = job.simulated and job.simulated._replace(overwrite=False)
        elif os.path.isfile(job.output.path) and not job.verifies:  # noqa: PTH113
            job.settled = Outcome("skipped")
