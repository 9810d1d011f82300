"""Send what the image libraries have to say to this package's log, at DEBUG level."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_log = logging.getLogger("restore.formats")
_subject: ContextVar[str | None] = ContextVar("subject", default=None)
_swapping = threading.RLock()


@contextlib.contextmanager
def hushed(name: str) -> Iterator[None]:
    """Demote this thread's messages from imagecodecs and tifffile, and label them with the file's `name`."""
    token = _subject.set(name)
    try:
        yield
    finally:
        _subject.reset(token)


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """For a short call that warns of damage in metadata that is copied unparsed. Python's filters are shared among
    threads, so one thread at a time may swap them."""
    with _swapping, warnings.catch_warnings(action="ignore"):
        yield


def _demote(record: logging.LogRecord) -> bool:
    if (name := _subject.get()) is None:
        return True
    _log.debug("%s: %s", name, record.getMessage())
    return False


for _library in ("imagecodecs", "tifffile"):
    logging.getLogger(_library).addFilter(_demote)
