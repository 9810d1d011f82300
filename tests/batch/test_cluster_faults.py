"""The cluster runner against a stand-in for Dask's client, which can lose workers at no cost."""

from concurrent.futures import Future
from pathlib import Path

import pytest

from restore.batch.job import Job, Outcome, Target
from restore.batch.run import cluster
from restore.batch.source import Source
from tests.batch.test_local import Recorder

distributed = pytest.importorskip("distributed")


class Touch:
    def run(self, job, place):
        (place.folder / job.output.path).write_text("result")
        return Outcome()


class Client:
    """Its worker writes below `disk`. A job named "huge" kills it, and takes the first batch of jobs along."""

    status = "running"

    def __init__(self, disk, victims=0):
        self.disk, self.victims = disk, victims

    def submit(self, function, version, task, job, place, **options):
        future, self.victims = Future(), self.victims - 1
        future.release = lambda: None
        if job.relative == "huge" or self.victims >= 0:
            future.set_exception(distributed.KilledWorker("job", None, 3))
        else:
            future.set_result(function(version, task, job, place._replace(folder=self.disk)))
        return future

    def nthreads(self, **options):
        return {"worker": 1}


def statuses(client, *names):
    jobs = {number: Job(Source(name, b"x"), name, output=Target(name, "png")) for number, name in enumerate(names)}
    events = Recorder()
    cluster.run_on_cluster(client, Touch(), jobs, events, threads=1)
    return [outcome.error or outcome.status for _, outcome in sorted(events)]


def test_only_the_file_that_exhausts_a_worker_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, huge, last = statuses(Client(tmp_path, victims=3), "a", "huge", "b")
    assert (first, last) == ("written", "written") and "want of memory" in huge


def test_a_result_on_a_workers_own_disk_is_a_failure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster, "_VISIBLE_SECONDS", 0)
    Path("own").mkdir(), Path("stale").write_text("an older result")
    assert all("not seen here" in told for told in statuses(Client(tmp_path / "own"), "new", "stale"))
