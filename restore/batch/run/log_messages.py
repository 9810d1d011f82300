"""Log lines and warnings, turned into messages for the user."""

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator


class _Forward(logging.Handler):
    def __init__(self, notice: Callable[[str], None], detail: Callable[[str], None]) -> None:
        super().__init__()
        self._notice = notice
        self._detail = detail

    def emit(self, record: logging.LogRecord) -> None:
        if record.name.partition(".")[0] == "restore" and record.levelno >= logging.INFO:
            self._notice(record.getMessage())
        else:
            self._detail(f"{record.name}: {record.getMessage().strip()}")


@contextlib.contextmanager
def forwarded(notice: Callable[[str], None], detail: Callable[[str], None]) -> Iterator[None]:
    """Inside, the `restore` loggers' lines go to `notice`; their debug lines and others' warnings go to `detail`."""
    handler, root, ours = _Forward(notice, detail), logging.getLogger(), logging.getLogger("restore")
    level = ours.level
    ours.setLevel(logging.DEBUG)
    root.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, category, *_, **__: detail(f"{category.__name__}: {message}")
            yield
    finally:
        root.removeHandler(handler)
        ours.setLevel(level)
