"""Runs jobs on this machine: in worker processes, or on a thread when there is too little work to gain by them.

Either way the calling thread only waits, so that it can answer Ctrl-C at once, even while kernels compile.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from typing import IO, Any, cast

from restore.batch.job import Event, Finished, Job, Listener, Task, failure
from restore.batch.run.budget import Budget
from restore.batch.run.worker import Order, carry_out
from restore.cores import usable_memory
from restore.formats.atomic import discard_temporary

_WAKE_SECONDS = 0.1
_STOP_SECONDS = 0.7

# Not SimpleQueue: if a signal is handled after its timeout has run out, it waits for ever.
Events = queue.Queue[Event | BaseException]


def run_locally(task: Task, jobs: dict[int, Job], listener: Listener, *, cores: int, verbose: bool = False) -> None:
    """Run `jobs`, keyed by their numbers, until all have finished or the listener wants to stop."""
    budget = Budget(list(jobs.values()), cores, usable_memory(), task.cost)
    events: Events = queue.Queue()
    crew = _Processes(task, events, verbose) if budget.worth_processes else _Threads(task, events)
    waiting = deque(jobs)

    def start_what_fits() -> None:
        while waiting and (threads := budget.admit(jobs[waiting[0]])):
            number = waiting.popleft()
            crew.start(Order(number, jobs[number], threads))

    try:
        start_what_fits()
        while budget.running and not listener.wants_to_stop():
            with contextlib.suppress(queue.Empty):
                event = events.get(timeout=_WAKE_SECONDS)
                if isinstance(event, BaseException):
                    raise event
                if listener.wants_to_stop():
                    events.put(event)
                    break
                if isinstance(event, Finished):
                    budget.release(jobs[event.number])
                    start_what_fits()  # first, so that no worker idles while a line is printed
                listener.hear(event)
    finally:
        crew.stop()
        _hear_last_results(events, listener)


def _hear_last_results(events: Events, listener: Listener) -> None:
    """A file that was finished during the stop belongs in the report. One that the stop cut off did not fail."""
    while not events.empty():
        event = events.get()
        if isinstance(event, Finished) and event.outcome.status != "failed":
            listener.hear(event)


class _Threads:
    def __init__(self, task: Task, events: Events) -> None:
        self._task = task
        self._events = events

    def start(self, order: Order) -> None:
        threading.Thread(target=self._run, args=(order,), daemon=True).start()

    def stop(self) -> None:
        """A thread cannot be stopped; it ends with the process."""

    def _run(self, order: Order) -> None:
        from threadpoolctl import threadpool_limits

        try:
            threadpool_limits(1)  # NumPy loaded before the variables that hold a worker process to one thread were set
            carry_out(self._task, order, self._events.put)
        except BaseException as error:
            self._events.put(error)


class _Processes:
    def __init__(self, task: Task, events: Events, verbose: bool) -> None:
        self._task = task
        self._events = events
        self._verbose = verbose
        self._workers: list[_Process] = []

    def start(self, order: Order) -> None:
        self._workers = [worker for worker in self._workers if not worker.ended]
        if not any(worker.take(order) for worker in self._workers):
            self._workers.append(_Process(self._task, order, self._events, self._verbose))

    def stop(self) -> None:
        for worker in self._workers:
            worker.dismiss()
        deadline = time.monotonic() + _STOP_SECONDS
        for worker in self._workers:
            worker.reap(deadline)


class _Process:
    """One worker process, and a thread that listens to it. If it dies, the job that it held fails."""

    def __init__(self, task: Task, order: Order, events: Events, verbose: bool) -> None:
        self.ended = False
        self._order: Order | None = order
        self._events = events
        self._lock = threading.Lock()
        self._process = subprocess.Popen(
            # With -P and our own path, a stray `random.py` among the user's pictures is not imported.
            [sys.executable, "-P", "-c", "from restore.batch.run.worker import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if verbose else subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        self._orders = cast(IO[bytes], self._process.stdin)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self._send(task)
        self._send(order)

    def take(self, order: Order) -> bool:
        """Start on `order`, unless busy or dead."""
        with self._lock:
            if self.ended or self._order is not None:
                return False
            self._order = order
        self._send(order)
        return True

    def dismiss(self) -> None:
        with contextlib.suppress(OSError):
            self._orders.close()

    def reap(self, deadline: float) -> None:
        self._listener.join(max(0.0, deadline - time.monotonic()))
        self._process.kill()
        self._listener.join(_STOP_SECONDS)

    def _send(self, item: Any) -> None:
        with contextlib.suppress(OSError):  # it has died, which the listener reports
            self._orders.write(pickle.dumps(item))
            self._orders.flush()

    def _listen(self) -> None:
        with cast(IO[bytes], self._process.stdout) as stream, contextlib.suppress(Exception):
            while True:
                event = pickle.load(stream)
                if isinstance(event, Finished):
                    self._order = None
                self._events.put(event)
        with self._lock:
            self.ended = True
        self.dismiss()
        code = self._process.wait()
        if self._order is not None:
            job = self._order.job
            for path in job.written_paths():
                discard_temporary(path)
            self._events.put(Finished(self._order.number, failure(f"{job.source.name}: {_cause_of_death(code)}")))


def _cause_of_death(code: int) -> str:
    if code == -getattr(signal, "SIGKILL", 9):
        return "its worker process was killed, perhaps for want of memory. Rerun with --skip-existing and a lower -j."
    how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
    return f"its worker process ended unexpectedly ({how}). Rerun with --skip-existing to try it again."
