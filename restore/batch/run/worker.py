"""A worker process: reads pickled orders from stdin, and writes pickled events to stdout.

Jobs run on a second thread, so that this one notices at once when stdin closes. That is how the command stops its
workers, and why none outlives a command that was killed.
"""

import contextlib
import logging
import os
import pickle
import queue
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import BinaryIO, NamedTuple, NoReturn

import numpy as np

from restore.batch.job import Context, Event, Finished, Job, Message, Progress, Task, run_job
from restore.formats.atomic import discard_unfinished

_LAST_WORD_SECONDS = 0.1  # for a job whose file has just been put in place to say so
_busy = threading.Lock()


class Order(NamedTuple):
    number: int
    job: Job
    threads: int


def carry_out(task: Task, order: Order, tell: Callable[[Event], None]) -> None:
    def progress(share: float) -> None:
        if share < 1:
            tell(Progress(order.number, share))

    _keep_freed_memory()
    tell(Finished(order.number, run_job(task, order.job, Context(threads=order.threads, progress=progress))))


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
def forwarded_logs(notice: Callable[[str], None], detail: Callable[[str], None]) -> Iterator[None]:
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


def serve() -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process; the command decides
    signal.signal(signal.SIGTERM, lambda number, frame: _leave(128 + number))
    inbox, tell = _channel_from_command(), _channel_to_command()
    orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
    with (
        contextlib.suppress(EOFError, pickle.UnpicklingError),
        forwarded_logs(lambda text: tell(Message(text)), lambda text: tell(Message(text, is_detail=True))),
    ):
        task = pickle.load(inbox)
        threading.Thread(target=_work, args=(task, orders, tell), daemon=True).start()
        while True:
            orders.put(pickle.load(inbox))
    _leave(0)


@cache
def _keep_freed_memory() -> None:
    """glibc returns each freed plane to the system, and pays for it in page faults, until it has freed a larger one.

    That changes the whole process, so only the command's own processes do it.
    """
    for _ in range(2):
        np.empty(30 << 20, np.uint8)


def _channel_from_command() -> BinaryIO:
    """Take the pipe away from stdin, where libraries would find it.

    On Windows a library that inspects stdin as it loads waits for any read that is pending there, and this process
    always has one. See python/cpython#78961 and numpy/numpy#24290.
    """
    channel = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return channel


def _channel_to_command() -> Callable[[Event], None]:
    channel, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)  # a library that prints must not garble the events

    def tell(event: Event) -> None:
        with lock:
            channel.write(pickle.dumps(event))
            channel.flush()

    return tell


def _work(task: Task, orders: "queue.SimpleQueue[Order]", tell: Callable[[Event], None]) -> None:
    try:
        while True:
            order = orders.get()
            with _busy:
                carry_out(task, order, tell)
    finally:
        _leave(1)


def _leave(code: int) -> NoReturn:
    discard_unfinished()
    _busy.acquire(timeout=_LAST_WORD_SECONDS)
    os._exit(code)
