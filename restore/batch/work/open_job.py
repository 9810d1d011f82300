"""One input while it is being worked on: the files that it reads and writes, and the outcome so far."""

from collections.abc import Iterable, Sequence
from functools import cache, partial

from restore.batch.identity import STREAM
from restore.batch.job import Job, Outcome, Reading, Target, Workplace
from restore.batch.plan.safety import rehearse_write
from restore.batch.source import Source, standard_output
from restore.formats.images import check_writable, write_picture
from restore.formats.picture import Picture


class OpenJob:
    """Reads the job's input when it is made. `read` gives its mask or reference, and reads each once."""

    def __init__(self, job: Job, place: Workplace, reading: Reading) -> None:
        self.job, self.place, self.reading = job, place, reading
        self.outcome = Outcome()
        self.read = cache(partial(Source.read, folder=place.folder, max_pixels=reading.max_pixels))
        self.picture: Picture = self.read(job.source)

    def note(self, notices: Iterable[str]) -> None:
        named = (f"{self.job.source.name}: {notice}" for notice in notices)
        self.outcome.notices = list(dict.fromkeys([*self.outcome.notices, *named]))

    def check_output(self) -> None:
        """Refuse before the work an output that cannot be written, or cannot hold this picture."""
        if (output := self.job.output) is not None:
            check_writable(self.picture, output.format, output.path)
            if output.path != STREAM:
                rehearse_write(self.place.folder / output.path)

    def write(self, parts: Sequence[Picture], target: Target | None) -> None:
        if target is not None:
            self.note(write_target(Picture.joined(parts), target, self.place))


def write_target(picture: Picture, target: Target, place: Workplace) -> list[str]:
    """Return notices of what the format could not hold."""
    if target.path != STREAM:
        return write_picture(picture, place.folder / target.path, target.format, workers=place.threads)
    with standard_output() as stream:
        return write_picture(picture, stream, target.format, workers=place.threads)
