"""From the command line's paths to a list of jobs. Nothing is decoded and no result is written here."""

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from restore.batch.job import Job, Outcome, failure, failure_from, with_context
from restore.batch.plan import safety
from restore.batch.plan.naming import Destination, assign_outputs, is_nameless, simulated_target
from restore.batch.plan.scan import Found, ReferenceFolder, Scan, counted, is_folder
from restore.batch.source import STREAM, Source, is_stream, open_source
from restore.data import PICTURES, SIGNALS
from restore.errors import RestoreError
from restore.formats.containers import EVERY_ARRAY, NoClearPicture
from restore.formats.names import parse_address, split_extension
from restore.formats.picture import Header
from restore.formats.table import named_by, names_container
from restore.options import Options

_NO_PICTURE = "passed over files with no clear picture: {}; name one by itself to see what it holds"
_NO_ROOM = "passed over files whose samples --format cannot hold: {}; leave it out to restore them"


@dataclass(frozen=True)
class Request:
    """Which files to work on. Folders are searched for `data`, and if that is SIGNALS no input is taken as a picture.

    `others` are further files that every job reads, by their role in words.
    """

    inputs: tuple[str, ...]
    data: str = PICTURES
    extensions: frozenset[str] | None = None  # of the files to take from folders, if not all that hold `data`
    datasets: tuple[str, ...] = ()
    recursive: bool = False
    force: bool = False
    skip_existing: bool = False
    simulates: bool = False
    reference: str | None = None
    others: dict[str, str | None] = field(default_factory=dict)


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


def make_plan(request: Request, options: Options, destination: Destination | None, reports: list[str | None]) -> Plan:
    """Raises RestoreError if the run must not start. An input that cannot be read fails its own job only.

    Without a destination, jobs get no outputs. `reports` are the files that the run writes besides its results.
    """
    shared = {
        role: parse_address(text).path
        for role, text in (request.others | {"reference": request.reference}).items()
        if text
    }
    in_batch = len(request.inputs) > 1 or is_folder(request.inputs[0])
    named = {parse_address(text).path for text in request.inputs}
    scan = Scan(
        data=request.data,
        extensions=request.extensions,
        recursive=request.recursive,
        tag=destination.tag if destination else "mask",
        excluded=[*shared.values(), destination.folder if destination else None],
        known=reports,
    )
    jobs = [job for path in request.inputs for job in _jobs_for(path, scan, in_batch, request, options, destination)]
    plan = Plan(jobs, scan.notices(), [(path, role) for role, path in shared.items()])
    plan.originals += [(path, "linked file") for job in jobs if job.header for path in job.header.linked]
    if request.reference is not None:
        _match_references(plan, request.reference, options, request.datasets)
    if options.across_frames:
        _find_neighbours(jobs, named)
    if destination is not None:
        assign_outputs(jobs, destination, resuming=request.skip_existing)
        for job in jobs if request.simulates else ():
            job.simulated = simulated_target(job, destination)
        check_outputs(plan, request, destination)
    return plan


def open_shared(plan: Plan, text: str, role: str, options: Options, datasets: tuple[str, ...]) -> Source:
    """A mask or reference that serves every job. If it cannot be read, they all fail before any work.

    Of a container it takes the array named, or else the inputs' `datasets`, or else its own picture, or else even an
    array named as a mask.
    """
    source = Source(text)
    try:
        source = open_source(text)
        *likely, last = (
            [source.datasets] if source.datasets or source.signal_format() else [datasets, (), (EVERY_ARRAY,)]
        )
        for choice in dict.fromkeys(likely):
            with contextlib.suppress(NoClearPicture):
                replace(source, datasets=choice).probe(options.max_pixels)
                last = choice
                break
        source = replace(source, datasets=last)
        plan.originals += [(path, "linked file") for path in source.probe(options.max_pixels).linked]
    except RestoreError as error:
        plan.fail_all(RestoreError(f"--{role}: {error}"))
    return source


def _jobs_for(
    path: str, scan: Scan, in_batch: bool, request: Request, options: Options, destination: Destination | None
) -> list[Job]:
    """A job for the file `path`, or for each of that folder's files that suits."""
    jobs, cause = [], ""
    for found in scan.expand([path]):
        job = Job(Source(found.path), "stdin" if found.path == STREAM else found.relative, in_batch)
        in_folder, is_container = found.path != path, names_container(split_extension(found.path)[1])
        try:
            _examine(job, found, request, options)
            if in_folder and job.data != request.data:
                raise NoClearPicture(f"{found.path} is a signal. Signals are taken only when they are named.")
        except Exception as error:
            if in_folder and isinstance(error, NoClearPicture) and (is_container or job.header):
                scan.pass_over(found, _NO_PICTURE)
                cause = cause or str(error)
                continue
            job.settled = failure_from(error, job.source.name)
        if in_folder and is_container and job.header and destination and not _has_room(destination, job.header):
            scan.pass_over(found, _NO_ROOM)
            cause = cause or f"--format cannot hold the samples of {found.path}."
        else:
            jobs.append(job)
    empty = failure(f"{path}: the folder holds no {request.data} to work on. For example, {cause}")
    return jobs or [Job(Source(path), Path(path).name, in_batch, settled=empty)]


def _examine(job: Job, found: Found, request: Request, options: Options) -> None:
    if found.error is not None:
        raise RestoreError(found.error)
    job.source = open_source(found.path, request.datasets, data=request.data)
    if job.source.path != found.path:
        job.relative = Path(job.source.path).name
    if request.data == SIGNALS:
        job.shown_as, job.header = found.path, job.source.signal_header()
    else:
        job.header = job.source.probe(options.max_pixels, SIGNALS if options.columns else PICTURES)


def _has_room(destination: Destination, header: Header) -> bool:
    """Whether the format that the user named holds such samples. Masks fit any."""
    format = named_by(destination.extension or "")
    if format is None or destination.tag == "mask":
        return True
    holds = format.holds
    return (holds.dtypes is None or header.dtype.name in holds.dtypes) and (holds.stacks or header.all_pages == 1)


def _match_references(plan: Plan, reference: str, options: Options, datasets: tuple[str, ...]) -> None:
    if not is_folder(reference):
        source = open_shared(plan, reference, "reference", options, datasets)
        for job in plan.jobs:
            job.reference = source
        return
    folders, unmatched = {data: ReferenceFolder(reference, data) for data in (PICTURES, SIGNALS)}, []
    for job in plan.jobs:
        candidates = [] if is_nameless(job.source.path) else folders[job.data].candidates(job.relative)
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


def _find_neighbours(jobs: list[Job], named: set[str]) -> None:
    """Single frames of one shape are a series, in name order: those of each folder, and those that were named."""
    series: defaultdict[Hashable, dict[Source, list[Job]]] = defaultdict(lambda: defaultdict(list))
    for job in jobs:
        parts = (job.header, *job.header.further) if job.header and job.data == PICTURES else ()
        if parts and all(part.pages == 1 for part in parts):
            folder = None if job.source.path in named else Path(job.source.path).parent
            shapes = tuple((part.height, part.width, part.channels, part.dtype) for part in parts)
            series[folder, shapes][job.source].append(job)
    for members in series.values():
        frames = sorted(members, key=lambda source: _name_order(source.path))
        for number, source in enumerate(frames):
            near = with_context(slice(number, number + 1), len(frames))
            for job in members[source]:
                job.neighbours = tuple(frames[near.start : number]), tuple(frames[number + 1 : near.stop])


def _name_order(path: str) -> list[str | int]:
    """Frame 9 comes before frame 10."""
    return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split(r"([0-9]+)", path))]


def check_outputs(plan: Plan, request: Request, destination: Destination) -> None:
    """Refuse a plan that would lose a file, and settle the jobs whose results are to be kept."""
    safety.refuse_overwriting(plan.written_paths(), plan.protected())
    listed = len(plan.jobs)
    plan.jobs = safety.without_repeats(plan.jobs)
    if len(plan.jobs) < listed:
        plan.notices.append(f"passed over {counted(listed - len(plan.jobs), 'input')} given twice")
    if (file := destination.file) and not (Path(file).suffix or destination.extension or is_stream(file)):
        plan.notices.append(f"{file} is taken as the name of a file; for a folder, write {file}/")
    keeps_existing = request.skip_existing or (
        destination.guards_folder and bool(destination.folder) and not request.force
    )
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
