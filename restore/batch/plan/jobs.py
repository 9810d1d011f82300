"""From the command line's paths to a list of jobs. Nothing is decoded and no result is written here."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from restore.batch.identity import STREAM
from restore.batch.job import Job, Outcome, failure, failure_from
from restore.batch.plan import safety
from restore.batch.plan.naming import Destination, assign_outputs, is_nameless, simulated_target
from restore.batch.plan.references import ReferenceFolder
from restore.batch.plan.scan import Found, Scan, counted, is_folder
from restore.batch.source import Source, is_stream, open_source
from restore.errors import RestoreError

if TYPE_CHECKING:
    from restore.formats.picture import Header


@dataclass(frozen=True)
class Request:
    """What was asked for. Without a destination, jobs get no outputs."""

    inputs: list[str]
    destination: Destination | None
    max_pixels: int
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
    examined = [_examine(found, in_batch, request.max_pixels) for found in scan.expand(request.inputs)]
    plan = Plan([job for job, _ in examined], scan.notices(), [(path, role) for role, path in shared.items() if path])
    if request.reference is not None:
        _match_references(plan, request.reference, request.max_pixels)
    if destination is not None:
        assign_outputs(plan.jobs, [destination.extension_for(*pair) for pair in examined], destination)
        for job, header in examined:
            if request.simulates and header is not None:
                job.simulated = simulated_target(job, header, destination)
        _check_outputs(plan, request, destination)
    return plan


def open_shared(plan: Plan, path: str, role: str, max_pixels: int) -> Source:
    """A mask or reference that serves every job. If it cannot be read, they all fail before any work."""
    source = Source(path)
    try:
        source = open_source(path)
        source.probe(max_pixels)
    except RestoreError as error:
        plan.fail_all(RestoreError(f"--{role}: {error}"))
    return source


def _examine(found: Found, in_batch: bool, max_pixels: int) -> "tuple[Job, Header | None]":
    job = Job(Source(found.path), "stdin" if found.path == STREAM else found.relative, in_batch)
    if found.error is not None:
        job.settled = failure(found.error)
        return job, None
    try:
        job.source = open_source(found.path)
        header = job.source.probe(max_pixels)
    except Exception as error:
        job.settled = failure_from(error, job.source.name)
        return job, None
    job.shape = header.pages, header.height, header.width, header.channels
    job.samples, job.sample_bytes = header.sample_count, header.dtype.itemsize
    return job, header


def _match_references(plan: Plan, reference: str, max_pixels: int) -> None:
    if not is_folder(reference):
        source = open_shared(plan, reference, "reference", max_pixels)
        for job in plan.jobs:
            job.reference = source
        return
    folder = ReferenceFolder(reference)
    unmatched = []
    for job in plan.jobs:
        candidates = [] if is_nameless(job.source.path) else folder.candidates(job.relative)
        plan.originals += [(path, "reference") for path in candidates]
        if len(candidates) == 1:
            job.reference = Source(candidates[0])
        elif candidates:
            plan.notices.append(f"{job.source.name} is not scored: its reference could be {' or '.join(candidates)}")
        elif job.settled is None:
            unmatched.append(job.source.name)
    if unmatched:
        others = f" and {counted(len(unmatched) - 1, 'other')}" if len(unmatched) > 1 else ""
        plan.notices.append(f"no scores for {unmatched[0]}{others}: {reference} holds no picture of that name")


def _check_outputs(plan: Plan, request: Request, destination: Destination) -> None:
    safety.refuse_overwriting(plan.written_paths(), plan.protected())
    listed = len(plan.jobs)
    plan.jobs = safety.without_repeats(plan.jobs)
    if len(plan.jobs) < listed:
        plan.notices.append(f"passed over {counted(listed - len(plan.jobs), 'input')} given twice")
    if (file := destination.file) and not (Path(file).suffix or destination.extension or is_stream(file)):
        plan.notices.append(f"{file} is taken as the name of a file; for a folder, write {file}/")
    if request.skip_existing:
        for job in plan.jobs:
            if job.output is not None and job.output.path != STREAM and os.path.isfile(job.output.path):  # noqa: PTH113
                job.settled = Outcome("skipped")
    elif destination.folder is not None and not request.force:
        safety.refuse_existing(plan.written_paths())
