"""One input while it is being worked on: the files that it reads and writes, and the outcome so far."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from restore import __version__
from restore.batch.identity import STREAM
from restore.batch.job import Job, Outcome, Reading, Target, Workplace
from restore.batch.plan.safety import rehearse_write
from restore.batch.source import Source, standard_output
from restore.batch.work.merging import Fields, merged
from restore.errors import RestoreError
from restore.formats.images import check_writable, write_picture
from restore.formats.names import split_extension, tagged
from restore.formats.picture import MAX_PIXELS, Picture
from restore.formats.table import FORMATS


class OpenJob:
    """`open` gives the job's mask or reference, and opens each once. All stay open as long as `resources`."""

    def __init__(self, job: Job, place: Workplace, reading: Reading, resources: contextlib.ExitStack) -> None:
        self.job, self.place, self.reading, self.resources = job, place, reading, resources
        self.outcome = Outcome()
        self.streams = job.output is None or FORMATS[job.output.format].streams
        self.open = cache(self._open)
        self.picture: Picture = self.open(job.source)
        self._fields: list[Fields] = []
        self._sizes: list[int] = []

    def note(self, notices: Iterable[str]) -> None:
        named = (f"{self.job.source.name}: {notice}" for notice in notices)
        self.outcome.notices = list(dict.fromkeys([*self.outcome.notices, *named]))

    def count(self, fields: Fields, samples: int) -> None:
        """Enter the record of a group of pages."""
        self._fields.append(fields)
        self._sizes.append(samples)

    def write(self, parts: Sequence[Picture], target: Target, history: str) -> None:
        def result_name(name: str | None) -> str:
            if name in (None, Path(self.job.source.path).name) and target.path != STREAM:
                return Path(target.path).name
            stem, extension = split_extension(name or Path(self.job.source.path).name)
            return stem + extension if target.tag is None else tagged(stem, target.tag, extension)

        told = {"history": f"restore {__version__} {history}", "result_name": result_name}
        parts = [replace(part, metadata=replace(part.metadata, **told)) for part in parts]  # type: ignore[arg-type]
        if self.streams and (stated := self.reading.value_range):  # the writer cannot look ahead for an overflow
            overflows = [part.declared_range is not None and part.declared_range[1] < stated[1] for part in parts]
            parts = [
                replace(part, declared_range=None) if over else part
                for part, over in zip(parts, overflows, strict=True)
            ]
        self.note(write_target(Picture.joined(parts), target, self.place))

    def finish(self, parts: Sequence[Picture], history: str) -> Outcome:
        """Write the result, whose pages are computed as the writer asks for them."""
        if self.job.output is not None:
            self.write(parts, self.job.output, history)
        self.outcome.fields = merged(self._fields, self._sizes)
        return self.outcome

    def check_output(self) -> None:
        """Refuse before the work an output that cannot be written, or cannot hold this picture."""
        if (output := self.job.output) is not None:
            check_writable(self.picture, output.format, output.path)
            if output.path != STREAM:
                rehearse_write(self.place.folder / output.path)

    def _open(self, source: Source) -> Picture:
        return self.resources.enter_context(source.open(self.place.folder, self.reading.max_pixels))


@contextlib.contextmanager
def open_job(job: Job, place: Workplace, reading: Reading) -> Iterator[OpenJob]:
    with contextlib.ExitStack() as resources:
        work = OpenJob(job, place, reading, resources)
        if not work.streams and reading.max_pixels is None and job.samples > MAX_PIXELS:
            raise RestoreError(
                f"its {job.samples:,} samples would all be held at once for this output format. "
                "Write a .tif file instead, or raise --max-pixels if there is memory for them."
            )
        yield work


def write_target(picture: Picture, target: Target, place: Workplace) -> list[str]:
    """Return notices of what the format could not hold."""
    if target.path != STREAM:
        path = place.folder / target.path
        return write_picture(picture, path, target.format, workers=place.threads, overwrite=target.overwrite)
    with standard_output() as stream:
        return write_picture(picture, stream, target.format, workers=place.threads)
