"""Refuses, before any work, a plan that would lose a file."""

import contextlib
import os
import tempfile
import unicodedata
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from restore.batch.job import Job
from restore.batch.source import display_name, identity
from restore.errors import RestoreError
from restore.formats.atomic import atomic_write, is_device


def refuse_overwriting(written: Iterable[str], protected: Iterable[tuple[str, str]]) -> None:
    """`protected` holds each file that the run reads, with its role in words."""
    roles = {identity(path): (path, role) for path, role in protected}
    roles.pop(None, None)
    for output in written:
        if (key := identity(output, stream=1)) in roles:
            path, role = roles[key]
            what = (
                f"the {role}"
                if os.path.normpath(path) == os.path.normpath(output)
                else f"the {role} {display_name(path)}"
            )
            raise RestoreError(
                f"cannot write {output}: that is {what}, which is never overwritten, even with --force. "
                "Choose another output with -o."
            )


def without_repeats(jobs: list[Job]) -> list[Job]:
    """Drop a file that was named twice, and refuse any other two results that would land on one file."""
    claims = _Claims()
    kept = []
    for job in jobs:
        for index, path in enumerate(job.written_paths()):
            if (rival := claims.stake(path, job)) is None:
                continue
            if index == 0 and identity(rival.source.path) == identity(job.source.path):
                break
            raise RestoreError(
                f"the results of {rival.source.name} and {job.source.name} would both be written to {path}. "
                "Give them separate outputs, or name the folder above them with -r."
            )
        else:
            kept.append(job)
    return kept


def rehearse_write(path: Path) -> None:
    """Raise now the error that writing would raise after the work. An existing file stays as it is."""
    if not is_device(path):
        with contextlib.suppress(_Rehearsal), atomic_write(path):
            raise _Rehearsal


def refuse_existing(paths: Iterable[str]) -> None:
    existing = [path for path in paths if os.path.lexists(path)]
    if existing:
        which = f"{existing[0]} exists" if len(existing) == 1 else f"{existing[0]} and {len(existing) - 1:,} more exist"
        raise RestoreError(f"{which} already. Add --force to replace results, or --skip-existing to keep them.")


class _Rehearsal(Exception):
    pass


class _Claims:
    """Which job writes which directory entry."""

    def __init__(self) -> None:
        self._by_spelling: dict[str, list[tuple[str, Job]]] = {}

    def stake(self, path: str, job: Job) -> Job | None:
        """Return the job that came first, if there is one."""
        resolved = os.path.realpath(path)
        alike = self._by_spelling.setdefault(unicodedata.normalize("NFC", resolved).casefold(), [])
        for other, rival in alike:
            if other == resolved or _ignores_case(str(Path(resolved).parent)):
                return rival
        alike.append((resolved, job))
        return None


@cache
def _ignores_case(folder: str) -> bool:
    """Tried out, since any system can mount a memory card or a Windows share."""
    if not Path(folder).is_dir() and Path(folder).parent != Path(folder):
        return _ignores_case(str(Path(folder).parent))
    try:
        with tempfile.NamedTemporaryFile(dir=folder, prefix=".restore-") as trial:
            return Path(folder, Path(trial.name).name.upper()).exists()
    except OSError:
        return False
