"""Where each result goes, and in which format."""

import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from restore.batch.job import Job, Target
from restore.batch.plan.scan import is_folder
from restore.batch.source import STDIN_NAMES, STDOUT_NAMES, STREAM
from restore.data import PICTURES, SIGNALS
from restore.errors import RestoreError
from restore.formats.atomic import is_device
from restore.formats.names import split_extension, tagged, untagged
from restore.formats.table import (
    FORMATS,
    extension_suits,
    format_for_extension,
    mask_extension,
    named_by,
    names_container,
    result_extension,
)


@dataclass(frozen=True)
class Destination:
    """`-o` and `--format`, understood. With neither `folder` nor `file`, results go beside their inputs."""

    tag: str
    folder: str | None = None
    file: str | None = None
    extension: str | None = None
    guards_folder: ClassVar[bool] = True
    """Whether results in a folder are replaced only with --force."""

    def extension_for(self, job: Job) -> str:
        """The extension that the user named, or else one that loses nothing."""
        own, header = split_extension(job.relative)[1], job.header
        if self.extension is not None or header is None:
            return self.extension or own
        if self.tag == "mask":
            return mask_extension(header.format, header.all_pages, header.channels)
        return result_extension(own, header.format, header.channels)

    def path_for(self, job: Job, extension: str, *, keep_own: bool = False) -> str:
        if self.file is not None:
            return self.file
        name = job.source.path if self.folder is None else job.relative
        stem = name if keep_own else split_extension(name)[0]
        if self.folder is None:
            return tagged(stem, self.tag, extension)
        return os.path.join(self.folder, stem + extension)  # noqa: PTH118

    def target_for(self, job: Job, extension: str, *, keep_own: bool = False) -> Target:
        path = self.path_for(job, extension, keep_own=keep_own)
        is_own = job.header and extension == split_extension(job.relative)[1] and not named_by(extension, job.data)
        try:
            format = job.header.format if job.header and is_own else format_for_extension(extension, job.data)
        except RestoreError as error:
            raise RestoreError(f"{job.source.name} cannot be written as {extension}: {error}") from None
        return Target(path, format, self.tag if self.folder is None else None)


class RecoveryDestination(Destination):
    """For `recover-signal`, whose results are NAME.recovered.EXT in a folder too, and replace earlier ones."""

    guards_folder = False

    @staticmethod
    def writes(extension: str) -> bool:
        format = named_by(extension, SIGNALS)
        return format is not None and format.writer is not None and format.name != "npz"

    def extension_for(self, job: Job) -> str:
        own = ".csv" if is_nameless(job.source.path) else split_extension(job.relative)[1]
        return self.extension or (".npy" if named_by(own, SIGNALS) and not self.writes(own) else own)

    def path_for(self, job: Job, extension: str, *, keep_own: bool = False) -> str:
        path = super().path_for(job, extension, keep_own=keep_own)
        return path if self.folder is None else tagged(path.removesuffix(extension), self.tag, extension)

    def target_for(self, job: Job, extension: str, *, keep_own: bool = False) -> Target:
        """The format is left to the task, which knows whether the result is a signal or a picture."""
        return Target(self.path_for(job, extension, keep_own=keep_own), "", self.tag)


def find_destination(inputs: list[str], output: str | None, extension: str | None, tag: str) -> Destination:
    if len(inputs) == 1 and not is_folder(inputs[0]):
        return single_destination(inputs[0], output, extension, tag)
    if output is None and any(map(is_nameless, inputs)):
        raise RestoreError("a pipe among several inputs has no place beside it. Name a folder with -o.")
    if output in STDOUT_NAMES:
        raise RestoreError("standard output holds one result, not those of several files. Name a folder with -o.")
    return Destination(tag, extension=extension) if output is None else _folder(output, extension, tag)


def single_destination(source: str, output: str | None, extension: str | None, tag: str) -> Destination:
    """For a run with one result."""
    if output in STDOUT_NAMES or (output is None and is_nameless(source)):
        return Destination(tag, file=STREAM, extension=extension)
    if output is None:
        return Destination(tag, extension=extension)
    if is_folder(output) or output.endswith(("/", os.sep)):
        return _folder(output, extension, tag)
    if (own := split_extension(output)[1]) == split_extension(source)[1] and not named_by(own):
        return Destination(tag, file=output, extension=extension)  # a logger's own extension
    return _file(output, extension, tag)


def _folder(output: str, extension: str | None, tag: str) -> Destination:
    if os.path.lexists(Path(output)) and not is_folder(output):
        raise RestoreError(f"-o {output} must be a folder here, but something else has that name.")
    return Destination(tag, folder=output, extension=extension)


def _file(output: str, extension: str | None, tag: str) -> Destination:
    """Its extension names the format, unless `--format` does."""
    own = split_extension(output)[1]
    if named_by(own) and extension is not None and not extension_suits(own, format_for_extension(extension)):
        raise RestoreError(f"--format {extension[1:]} contradicts the extension of {output}. Leave one of them out.")
    if named_by(own) or named_by(own, SIGNALS):
        return Destination(tag, file=output, extension=extension or own)
    if own and extension is None and not is_device(Path(output)):
        try:
            format_for_extension(own)
        except RestoreError as error:
            raise RestoreError(f"-o {output}: {error} For a folder, end the name with /.") from None
    return Destination(tag, file=output, extension=extension)


def is_nameless(path: str) -> bool:
    """Stdin or process substitution: no result can go beside it."""
    return path in STDIN_NAMES or path.startswith(("/dev/fd/", "/proc/self/fd/"))


def assign_outputs(jobs: list[Job], destination: Destination, *, resuming: bool) -> None:
    """Inputs that differ only in extension keep it: `a.jpg` becomes `a.jpg.png` if `a.png` is there too.

    A container takes no name from another kind of file. When `resuming`, an input that once had to keep its extension
    still does, and a result whose name may have been another input's is to be verified.
    """
    extensions = [destination.extension_for(job) for job in jobs]
    rivals: defaultdict[str, list[Job]] = defaultdict(list)
    for job, extension in zip(jobs, extensions, strict=True):
        rivals[destination.path_for(job, extension.lower())].append(job)
    for job, extension in zip(jobs, extensions, strict=True):
        own = split_extension(job.relative)[1]
        others = _extensions_of(rivals[destination.path_for(job, extension.lower())]) - {own}
        contested = any(names_container(own) or not names_container(other) for other in others)
        keep_own = own != extension and (
            contested or (resuming and os.path.isfile(destination.path_for(job, extension, keep_own=True)))  # noqa: PTH113
        )
        if job.settled is None:
            job.output = destination.target_for(job, extension, keep_own=keep_own)
    for group in rivals.values() if resuming else ():
        for job in group if len(_extensions_of(group)) > 1 else ():
            job.verifies = _may_be_anothers(job, group)


def _extensions_of(jobs: list[Job]) -> set[str]:
    return {split_extension(job.relative)[1] for job in jobs}


def _may_be_anothers(job: Job, rivals: list[Job]) -> bool:
    """Whether the file at the job's output may have been made from a rival, before the name was contested."""
    if job.output is None or split_extension(job.relative)[1] != split_extension(job.output.path)[1]:
        return False
    try:
        written = Path(job.output.path).stat().st_mtime_ns
        unserved = (rival for rival in rivals if not (rival.output and Path(rival.output.path).exists()))
        return _arrival(job) >= written or any(_arrival(rival) <= written for rival in unserved)
    except OSError:
        return False


def _arrival(job: Job) -> int:
    """When the input got its name and content. A copy may carry an older modification time."""
    status = Path(job.source.path).stat()
    return max(status.st_mtime_ns, status.st_ctime_ns)


def simulated_target(job: Job, destination: Destination) -> Target | None:
    """NAME.simulated.EXT beside the result, in a format that keeps the impulses as they are."""
    if job.header is None or job.output is None or job.output.path == STREAM or is_device(Path(job.output.path)):
        return None
    stem, extension = split_extension(job.output.path)
    if destination.folder is None and destination.file is None:
        stem = untagged(stem, destination.tag) or stem
    elif destination.file is not None and not is_nameless(job.source.path):
        stem = str(Path(job.output.path).with_name(split_extension(job.relative)[0]))
    if job.data != PICTURES:
        return Target(tagged(stem, "simulated", extension), job.output.format, "simulated")
    if FORMATS[job.output.format].on_request or not extension_suits(extension, job.output.format):
        extension = result_extension(split_extension(job.relative)[1], job.header.format, job.header.channels)
    return Target(tagged(stem, "simulated", extension), format_for_extension(extension), "simulated")
