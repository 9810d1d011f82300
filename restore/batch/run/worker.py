"""A worker process: reads pickled orders from stdin, and writes pickled events to stdout.

Jobs run on a second thread, so that this one notices at once when stdin closes. That is how the command stops its
workers, and why none outlives a command that was killed.
"""

import contextlib
import os
import pickle
import queue
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, NamedTuple, NoReturn

from restore.batch.job import Job, Task, Workplace, run_job
from restore.batch.run import log_messages
from restore.batch.run.events import Event, Finished, Message, Progress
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

    tell(Finished(order.number, run_job(task, order.job, Workplace(threads=order.threads, progress=progress))))


def serve() -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process; the command decides
    signal.signal(signal.SIGTERM, lambda number, frame: _leave(128 + number))
    inbox, tell = _channel_from_command(), _channel_to_command()
    orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
    with (
        contextlib.suppress(EOFError, pickle.UnpicklingError),
        log_messages.forwarded(lambda text: tell(Message(text)), lambda text: tell(Message(text, is_detail=True))),
    ):
        task = pickle.load(inbox)
        threading.Thread(target=_work, args=(task, orders, tell), daemon=True).start()
        while True:
            orders.put(pickle.load(inbox))
    _leave(0)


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
