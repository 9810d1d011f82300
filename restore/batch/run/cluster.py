"""Runs jobs on Dask workers that share this machine's file system."""

import contextlib
import logging
import queue
from collections import deque
from pathlib import Path
from typing import Any

from restore import __version__
from restore.batch.job import Job, Outcome, Task, Workplace, failure, run_job
from restore.batch.run.events import Finished, Listener, Message
from restore.errors import RestoreError

_CONNECT_SECONDS = 4
_WAKE_SECONDS = 0.3
_JOBS_PER_THREAD = 2  # one running and one waiting, so that no worker idles
_LEAST_IN_FLIGHT = 32  # adaptive clusters start workers only for jobs that they can see
_SCHEDULER_LOST = "the connection to the scheduler was lost. Rerun with --skip-existing to finish."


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
    """Run `jobs`, keyed by their numbers, a bounded number at a time. Dask reruns those of a lost worker."""
    place = Workplace(Path.cwd(), threads)
    waiting = deque(jobs)
    running: dict[Any, int] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    capacity = _capacity(client)
    if not capacity:
        listener.hear(Message("the scheduler has no workers yet; waiting for them"))
    while (waiting or running) and client.status == "running":
        if listener.wants_to_stop():
            return  # the scheduler cancels the jobs of a client that has gone
        while waiting and len(running) < max(_LEAST_IN_FLIGHT, _JOBS_PER_THREAD * capacity):
            number = waiting.popleft()
            future = client.submit(_run_there, __version__, task, jobs[number], place, pure=False, priority=-number)
            running[future] = number
            future.add_done_callback(done.put)
        try:
            future = done.get(timeout=_WAKE_SECONDS)
        except queue.Empty:
            future = None
        if future is not None:
            number = running.pop(future)
            listener.hear(Finished(number, _outcome(future, jobs[number])))
        if future is None or number % _LEAST_IN_FLIGHT == 0:  # workers come and go
            capacity = _capacity(client)
    for number in (*running.values(), *waiting):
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


def _run_there(version: str, task: Task, job: Job, place: Workplace) -> Outcome:
    if version != __version__:
        return failure(f"a worker has restore {__version__}, but this is {version}. Install one version everywhere.")
    if job.source.content is None and not (place.folder / job.source.path).exists():
        return failure(f"a worker cannot see {place.folder / job.source.path}. Workers must share this file system.")
    return run_job(task, job, place)


def _outcome(future: Any, job: Job) -> Outcome:
    from distributed import CancelledError, KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return failure(f"{job.source.name}: every worker that tried it died, perhaps for want of memory.")
    except (CancelledError, OSError):
        return failure(_SCHEDULER_LOST)
    except Exception as error:
        return failure(f"the cluster could not run a job: {error} Is restore installed on its scheduler and workers?")
    finally:
        future.release()
