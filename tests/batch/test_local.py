"""The runner and its budget, with tasks that only misbehave or tell where they ran."""

import logging
import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from restore.batch.job import Finished, Job, Message, Outcome, Target
from restore.batch.run.budget import Budget
from restore.batch.run.local import run_locally
from restore.batch.source import Source
from restore.formats.atomic import atomic_write
from restore.formats.picture import Header

MILLION, GIGABYTE = 10**6, 1 << 30


class Obedient:
    """Does what the job's name says."""

    keys = ()
    cost = 1.0

    def run(self, job, place):
        if job.relative == "die":
            with atomic_write(job.output.path):
                os.kill(os.getpid(), signal.SIGKILL)
        if job.relative == "raise":
            raise KeyError("surprise")
        if job.relative == "stdin":
            return Outcome(fields={"is_null": os.path.samestat(os.fstat(0), Path(os.devnull).stat())})
        print("chatter")
        logging.getLogger("restore.compiled").info("compiling")
        return Outcome(fields={"pid": os.getpid()})


class Recorder(list):
    hear = list.append

    def wants_to_stop(self):
        return False


def job(samples, name="fine", output=None, pages=1):
    header = Header("tiff", pages, samples // 1000, 1000, 1, np.dtype(np.uint8), at_once=1)
    return Job(Source(name), name, header=header, output=output)


def outcomes(jobs, cores):
    events = Recorder()
    run_locally(Obedient(), dict(enumerate(jobs)), events, cores=cores)
    finished = dict(event for event in events if isinstance(event, Finished))
    return [finished[number] for number in range(len(jobs))], events


@pytest.mark.skipif(sys.platform == "win32", reason="uses SIGKILL")
@pytest.mark.parametrize("cores", [1, 2])
def test_a_worker_that_dies_fails_its_own_file_only(cores, tmp_path):
    target = Target(str(tmp_path / "a.png"), "png")
    results, events = outcomes([job(MILLION, name, target) for name in ("fine", "die", "raise", "fine")], cores)
    assert [result.status for result in results] == ["written", "failed", "failed", "written"]
    assert "memory" in results[1].error and "surprise" in results[2].error
    assert Message("compiling") in events and list(tmp_path.iterdir()) == []


def test_processes_start_only_for_work_that_repays_them():
    def processes(jobs):
        return {result.fields["pid"] for result in outcomes(jobs, cores=2)[0]}

    assert processes([job(4096) for _ in range(4)]) == processes([job(50 * MILLION)]) == {os.getpid()}
    assert len(processes([job(MILLION) for _ in range(4)]) - {os.getpid()}) == 2


def test_a_library_that_inspects_stdin_does_not_meet_the_pipe_of_orders():
    results, _ = outcomes([job(MILLION, "stdin"), job(MILLION, "stdin")], cores=1)
    assert results[0].fields["is_null"]


def test_long_stacks_run_side_by_side():
    stacks = [job(MILLION, pages=4000) for _ in range(2)]
    budget = Budget(stacks, 2, 2 * GIGABYTE, cost=1)
    assert [budget.admit(stack) for stack in stacks] == [1, 1]


def admitted(sizes, cores, memory):
    jobs = [job(size) for size in sizes]
    budget = Budget(jobs, cores, memory, cost=1)
    return [budget.admit(each) for each in jobs]


def test_cores_follow_the_share_of_the_work():
    assert admitted([24 * MILLION], 8, 64 * GIGABYTE) == [8]
    assert admitted([24 * MILLION] * 2, 8, 64 * GIGABYTE) == [4, 4]
    assert admitted([24 * MILLION, 4096, 4096], 2, 64 * GIGABYTE) == [2, None, None]
    assert admitted([MILLION] * 3, 2, 64 * GIGABYTE) == [1, 1, None]


def test_when_memory_holds_one_image_it_gets_the_cores():
    assert admitted([300 * MILLION] * 4, 4, 4 * GIGABYTE) == [4, None, None, None]


@settings(derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 1000 * MILLION), min_size=1, max_size=30), st.integers(1, 64), st.integers(1, 64))
def test_every_job_gets_its_turn_and_cores_are_never_oversubscribed(sizes, cores, gigabytes):
    jobs = [job(size) for size in sizes]
    budget, running = Budget(jobs, cores, gigabytes * GIGABYTE, cost=1), []
    for each in jobs:
        while (threads := budget.admit(each)) is None:
            budget.release(running.pop(0)[0])
        running.append((each, threads))
        assert sum(threads for _, threads in running) <= cores
        assert len(running) == 1 or sum(held.samples for held, _ in running) * 3 < gigabytes * GIGABYTE


@pytest.mark.skipif(sys.platform == "win32", reason="uses signals")
def test_a_signal_that_is_handled_late_stops_the_run_while_its_job_is_silent():
    """As when a compiling thread holds the interpreter for longer than the runner waits."""
    returned, events = threading.Event(), Recorder()

    class Silent(Obedient):
        def run(self, job, place):
            time.sleep(0.03)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
            returned.wait(20)
            return Outcome()

    def handle(*_):
        time.sleep(0.3)
        events.wants_to_stop = lambda: True

    previous = signal.signal(signal.SIGUSR1, handle)
    try:
        run_locally(Silent(), {0: job(1000)}, events, cores=1)
    finally:
        returned.set()
        signal.signal(signal.SIGUSR1, previous)
    assert not events
