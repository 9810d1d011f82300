"""Where each result goes, and in which format."""

import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from restore.batch.identity import STDIN_NAMES, STDOUT_NAMES, STREAM
from restore.batch.job import Job, Target
from restore.batch.plan.scan import is_folder, split_extension, tagged, untagged
from restore.errors import RestoreError
from restore.formats.atomic import is_device
from restore.formats.extensions import (
    IMAGE_EXTENSIONS,
    LOSSY_FORMATS,
    extension_for_format,
    extension_suits,
    format_for_extension,
)

if TYPE_CHECKING:
    from restore.formats.picture import Header


@dataclass(frozen=True)
class Destination:
    """`-o` and `--format`, understood. With neither `folder` nor `file`, results go beside their inputs."""

    tag: str
    folder: str | None = None
    file: str | None = None
    extension: str | None = None

    def extension_for(self, job: Job, header: "Header | None") -> str:
        """The extension that the user named, or else one that loses nothing."""
        own = split_extension(job.relative)[1]
        if self.extension is not None:
            return self.extension
        if header is None:
            return own
        if self.tag == "mask":
            return header.mask_extension
        return _lossless_extension(own, header)

    def path_for(self, job: Job, extension: str, *, keep_own: bool = False) -> str:
        if self.file is not None:
            return self.file
        name = job.source.path if self.folder is None else job.relative
        stem = name if keep_own else split_extension(name)[0]
        if self.folder is None:
            return tagged(stem, self.tag, extension)
        return os.path.join(self.folder, stem + extension)  # noqa: PTH118


def find_destination(inputs: list[str], output: str | None, extension: str | None, tag: str) -> Destination:
    if len(inputs) == 1 and not is_folder(inputs[0]):
        return single_destination(inputs[0], output, extension, tag)
    if output is None and any(map(is_nameless, inputs)):
        raise RestoreError("a pipe among several inputs has no place beside it. Name a folder with -o.")
    if output in STDOUT_NAMES:
        raise RestoreError("standard output holds one picture, not those of several files. Name a folder with -o.")
    return Destination(tag, extension=extension) if output is None else _folder(output, extension, tag)


def single_destination(source: str, output: str | None, extension: str | None, tag: str) -> Destination:
    """For a run with one result."""
    if output in STDOUT_NAMES or (output is None and is_nameless(source)):
        return Destination(tag, file=STREAM, extension=extension)
    if output is None:
        return Destination(tag, extension=extension)
    if is_folder(output) or output.endswith(("/", os.sep)):
        return _folder(output, extension, tag)
    return _file(output, extension, tag)


def _folder(output: str, extension: str | None, tag: str) -> Destination:
    if os.path.lexists(Path(output)) and not is_folder(output):
        raise RestoreError(f"-o {output} must be a folder here, but something else has that name.")
    return Destination(tag, folder=output, extension=extension)


def _file(output: str, extension: str | None, tag: str) -> Destination:
    """Its extension names the format, unless `--format` does."""
    own = split_extension(output)[1]
    if own.lower() in IMAGE_EXTENSIONS:
        if extension is not None and not extension_suits(own, format_for_extension(extension)):
            raise RestoreError(
                f"--format {extension[1:]} contradicts the extension of {output}. Leave one of them out."
            )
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


def assign_outputs(jobs: list[Job], extensions: list[str], destination: Destination) -> None:
    """Inputs that differ only in extension keep it: `a.jpg` becomes `a.jpg.png` if `a.png` is there too."""
    rivals = defaultdict(set)
    for job, extension in zip(jobs, extensions, strict=True):
        rivals[destination.path_for(job, extension.lower())].add(split_extension(job.relative)[1])
    for job, extension in zip(jobs, extensions, strict=True):
        contested = len(rivals[destination.path_for(job, extension.lower())]) > 1
        keep_own = contested and split_extension(job.relative)[1] != extension
        if job.settled is None:
            job.output = Target(
                destination.path_for(job, extension, keep_own=keep_own), format_for_extension(extension)
            )


def simulated_target(job: Job, header: "Header", destination: Destination) -> Target | None:
    """NAME.simulated.EXT beside the result, in a format that keeps the impulses as they are."""
    if job.output is None or job.output.path == STREAM or is_device(Path(job.output.path)):
        return None
    stem, extension = split_extension(job.output.path)
    if destination.folder is None and destination.file is None:
        stem = untagged(stem, destination.tag) or stem
    elif destination.file is not None and not is_nameless(job.source.path):
        stem = str(Path(job.output.path).with_name(split_extension(job.relative)[0]))
    if job.output.format in LOSSY_FORMATS or not extension_suits(extension, job.output.format):
        extension = _lossless_extension(split_extension(job.relative)[1], header)
    return Target(tagged(stem, "simulated", extension), format_for_extension(extension))


def _lossless_extension(own: str, header: "Header") -> str:
    usual = header.default_extension or extension_for_format(header.format)
    return own if extension_suits(own, format_for_extension(usual)) else usual
