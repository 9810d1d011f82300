"""Runs jobs on Dask workers that share this machine's file system."""

import contextlib
import logging
import os
import queue
import time
from collections import deque
from pathlib import Path
from typing import Any

import restore
from restore.batch.job import Context, Finished, Job, Listener, Message, Outcome, Task, failure, run_job
from restore.errors import RestoreError

_CONNECT_SECONDS = 4
_WAKE_SECONDS = 0.3
_JOBS_PER_THREAD = 2  # one running and one waiting, so that no worker idles
_LEAST_IN_FLIGHT = 32  # adaptive clusters start workers only for jobs that they can see
_VISIBLE_SECONDS = 3  # for a network file system to show what a worker wrote
_SCHEDULER_LOST = "the connection to the scheduler was lost. Rerun with --skip-existing to finish."
_WORKERS_DIED = "every worker that tried it died, perhaps for want of memory."
_WRITTEN_ELSEWHERE = "a worker wrote its result to a disk that is not seen here. Give -o a folder that all share."

_Stamp = tuple[int, int]
"""A file's size and the second of its writing, by which two machines can tell that they see the same one."""


def connect(address: str) -> Any:
    """A Dask client, or soon an error that says what is wrong."""
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise RestoreError("--scheduler needs Dask. Install it with: pip install 'restore-cg[cluster]'") from None
    _mute_own_handlers()
    dask.config.set({"distributed.comm.timeouts.connect": _CONNECT_SECONDS})  # also for fetching results

    class Connection(Client):
        def __del__(self) -> None:
            """Dask's own waits on a connection that never opened, and then prints a traceback."""

    try:
        return Connection(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        cause = error.__cause__ or error
        reason = "the connection was refused" if "refused" in str(cause).lower() else str(error) or "no answer"
        raise RestoreError(
            f"cannot reach a Dask scheduler at {address}: {reason}. "
            "Check that `dask scheduler` is running, and that --scheduler is its tcp://HOST:PORT."
        ) from None


def run_on_cluster(client: Any, task: Task, jobs: dict[int, Job], listener: Listener, *, threads: int) -> None:
    """Run `jobs`, keyed by their numbers, a bounded number at a time.

    Dask reruns the jobs of a lost worker, and gives up on all that were there each time. Which of those was to blame
    shows when each is tried alone, after the others.
    """
    context = Context(Path.cwd(), threads)
    waiting = deque(jobs)
    suspects: deque[int] = deque()
    running: dict[Any, int] = {}
    done: queue.Queue[Any] = queue.Queue()
    capacity, alone, patience = _capacity(client), None, _VISIBLE_SECONDS

    def submit(number: int) -> None:
        future = client.submit(
            _run_there, restore.__version__, task, jobs[number], context, pure=False, priority=-number
        )
        running[future] = number
        future.add_done_callback(done.put)

    if not capacity:
        listener.hear(Message("the scheduler has no workers yet; waiting for them"))
    while (waiting or running or suspects) and client.status == "running":
        if listener.wants_to_stop():
            return  # the scheduler cancels the jobs of a client that has gone
        while waiting and len(running) < max(_LEAST_IN_FLIGHT, _JOBS_PER_THREAD * capacity):
            submit(waiting.popleft())
        if not running:
            submit(alone := suspects.popleft())
        try:
            future = done.get(timeout=_WAKE_SECONDS)
        except queue.Empty:
            future = None
        if future is not None:
            number = running.pop(future)
            job, (outcome, stamp) = jobs[number], _outcome(future)
            if outcome is None and number != alone and len(jobs) > 1:
                suspects.append(number)
                continue
            if stamp is not None and not _is_visible(job, stamp, patience):
                outcome, patience = failure(f"{job.source.name}: {_WRITTEN_ELSEWHERE}"), 0
            listener.hear(Finished(number, outcome or failure(f"{job.source.name}: {_WORKERS_DIED}")))
        if future is None or number % _LEAST_IN_FLIGHT == 0:  # workers come and go
            capacity = _capacity(client)
    for number in (*running.values(), *waiting, *suspects):
        listener.hear(Finished(number, failure(_SCHEDULER_LOST)))
    with contextlib.suppress(Exception):  # the work is over, whatever became of the scheduler
        client.close()


def _mute_own_handlers() -> None:
    """Dask's loggers print by themselves, tracebacks too. Passed up, their lines show only under `-v`."""
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in ("distributed", "tornado", "bokeh"):
            log = logging.getLogger(name)
            log.handlers[:] = [logging.NullHandler()]
            log.propagate = True


def _capacity(client: Any) -> int:
    with contextlib.suppress(Exception):  # a lost scheduler shows in the client's status
        return sum(client.nthreads(callback_timeout=_CONNECT_SECONDS).values())
    return 0


def _run_there(version: str, task: Task, job: Job, context: Context) -> tuple[Outcome, _Stamp | None]:
    source = context.folder / job.source.path
    if version != restore.__version__:
        advice = "Install one version everywhere."
        return failure(f"a worker has restore {restore.__version__}, but this is {version}. {advice}"), None
    if job.source.content is None and not source.exists():
        return failure(f"a worker cannot see {source}. Workers must share this file system."), None
    outcome = run_job(task, job, context)
    return outcome, _stamp(context.folder / job.output.path) if job.output and outcome.status != "failed" else None


def _stamp(path: Path) -> _Stamp | None:
    try:
        with path.open("rb") as file:  # unlike a stat, opening makes NFS ask the server
            status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size, int(status.st_mtime)


def _is_visible(job: Job, stamp: _Stamp, patience: float) -> bool:
    assert job.output is not None
    path, deadline = Path(job.output.path), time.monotonic() + patience
    while True:
        if _stamp(path) != stamp:
            with contextlib.suppress(OSError):
                os.utime(path.parent)  # makes NFS forget that the name was missing
        if (is_same := _stamp(path) == stamp) or time.monotonic() > deadline:
            return is_same
        time.sleep(_WAKE_SECONDS)


def _outcome(future: Any) -> tuple[Outcome | None, _Stamp | None]:
    """No outcome, if the workers that had the job died."""
    from distributed import CancelledError, KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return None, None
    except (CancelledError, OSError):
        return failure(_SCHEDULER_LOST), None
    except Exception as error:
        advice = "Is restore installed on its scheduler and workers?"
        return failure(f"the cluster could not run a job: {error} {advice}"), None
    finally:
        future.release()
