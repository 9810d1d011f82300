"""Write a file so that it appears whole or not at all.

The bytes go to a hidden file in the same folder, which is then renamed. Its name depends on the output's name
alone, so that a rerun replaces what a killed run left. A lock tells such a leftover from a file being written.
"""

import contextlib
import errno
import filecmp
import hashlib
import os
import re
import stat
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from restore.errors import RestoreError

if sys.platform != "win32":
    import fcntl

_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")
_PATIENCE_SECONDS = 30
_ADVICE = {
    None: "The disk may be full.",  # NumPy reports a short write without its cause
    errno.EEXIST: "Move it away, or add --force to replace it.",
    errno.EINTR: "Run it again.",
    errno.ENOSPC: "Free some space or write to another disk.",
    errno.EDQUOT: "Free some space or write to another disk.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}


class _Unfinished:
    """The temporary files of this process."""

    def __init__(self) -> None:
        self.lock = threading.RLock()  # a signal handler may interrupt its holder
        self.paths: set[Path] = set()
        self.is_leaving = False

    @contextlib.contextmanager
    def unless_leaving(self) -> Iterator[set[Path]]:
        with self.lock:
            if self.is_leaving:
                raise InterruptedError(errno.EINTR, "the run is stopping")
            yield self.paths


_unfinished = _Unfinished()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=lambda: _Unfinished.__init__(_unfinished))


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[BinaryIO]:
    """Give a stream whose bytes become the file `path` if the block ends without an exception.

    Missing folders are created. As with `cp`, a symbolic link is followed, a replaced file keeps its permissions
    and a read-only one is refused. Devices and pipes are written directly. Any `OSError` but a closed pipe
    becomes a `RestoreError`.

    Without `overwrite`, a file that has the name by the time of the rename stays. That is an error unless it holds the
    very same bytes, as when a cluster runs a job twice.
    """
    path = Path(path)
    with write_errors(str(path)), path.open("ab") if is_device(path) else _replacing(_real(path), overwrite) as stream:
        yield stream


@contextlib.contextmanager
def write_errors(name: str) -> Iterator[None]:
    """Turn any `OSError` but a closed pipe into a `RestoreError` about the output `name`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        advice = _ADVICE.get(error.errno, "Choose another output.")
        raise RestoreError(f"cannot write {name}: {error.strerror or error}. {advice}") from error


def discard_temporary(path: str | os.PathLike[str]) -> None:
    """Remove the temporary file that a killed writer of `path` left. One that is being written stays."""
    with contextlib.suppress(OSError):
        _remove_if_abandoned(_temporary_for(_real(Path(path))))


def discard_unfinished() -> None:
    """Before `os._exit`: remove the temporary files of all this process's threads, and let no more be made."""
    with _unfinished.lock:
        _unfinished.is_leaving = True
        for temporary in list(_unfinished.paths):
            with contextlib.suppress(OSError):
                temporary.unlink()


def is_device(path: Path) -> bool:
    """Whether `path` is a device, a pipe or an open descriptor, which can be written to but not replaced."""
    if _DESCRIPTOR.fullmatch(str(path)):
        return True
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _temporary_for(target: Path) -> Path:
    digest = hashlib.blake2b(os.fsencode(target.name), digest_size=8).hexdigest()
    return target.parent / f".restore-{digest}.tmp"


@contextlib.contextmanager
def _replacing(target: Path, overwrite: bool) -> Iterator[BinaryIO]:
    permissions = _prepare(target)
    temporary = _temporary_for(target)
    try:
        with _claim(temporary) as stream:
            if permissions is not None:
                with contextlib.suppress(OSError):  # FAT and some network file systems have none
                    temporary.chmod(permissions)
            yield stream
            stream.flush()
            _sync(stream)
            if sys.platform == "win32":  # cannot rename an open file; elsewhere the lock must outlast the rename
                stream.close()
            is_there = not overwrite and target.exists() and filecmp.cmp(temporary, target, shallow=False)
            with _unfinished.unless_leaving() as paths:
                if is_there:
                    temporary.unlink()
                elif overwrite:
                    temporary.replace(target)
                else:
                    _rename_if_free(temporary, target)
                paths.discard(temporary)
    except BaseException:
        discard_temporary(target)
        _unfinished.paths.discard(temporary)
        raise


def _rename_if_free(temporary: Path, target: Path) -> None:
    try:
        os.link(temporary, target)  # unlike a rename, it fails if the name is taken
    except OSError:
        if target.exists():
            raise FileExistsError(errno.EEXIST, "it exists, as the result of another input or another run") from None
        temporary.replace(target)  # a file system without links, where the lock still keeps other runs out
    else:
        temporary.unlink()


def _prepare(target: Path) -> int | None:
    """Create the folders of `target`, and return the permissions of the file that it replaces."""
    try:
        mode = target.stat().st_mode
    except FileNotFoundError:
        target.parent.mkdir(parents=True, exist_ok=True)
        return None
    if stat.S_ISDIR(mode):
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    if not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only")
    return mode & 0o777


def _sync(stream: BinaryIO) -> None:
    try:
        os.fsync(stream.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some FUSE file systems cannot
            raise


def _claim(temporary: Path) -> BinaryIO:
    """Create and lock `temporary`, after any other writer of the same output has finished."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            with _unfinished.unless_leaving() as paths:
                stream = temporary.open("x+b")
                paths.add(temporary)
        except FileExistsError:
            if not _remove_if_abandoned(temporary):
                time.sleep(0.02)
            continue
        if _holds(stream, temporary):
            return stream
        stream.close()
    raise BlockingIOError(errno.EAGAIN, "another process is writing it")


def _remove_if_abandoned(temporary: Path) -> bool:
    """Remove `temporary` unless its writer is alive. Return whether it is gone."""
    with contextlib.suppress(FileNotFoundError):
        if sys.platform == "win32":  # refuses to remove a file that is open
            with contextlib.suppress(PermissionError):
                temporary.unlink()
            return not temporary.exists()
        with temporary.open("r+b") as stream:
            if not _holds(stream, temporary):
                return False
            temporary.unlink()
    return True


def _holds(stream: BinaryIO, temporary: Path) -> bool:
    """Lock `stream`, and check that the name `temporary` has not passed to another file meanwhile."""
    try:
        if sys.platform != "win32":
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # a file system without locks
        pass
    try:
        return os.path.samestat(os.fstat(stream.fileno()), temporary.stat())
    except FileNotFoundError:
        return False
