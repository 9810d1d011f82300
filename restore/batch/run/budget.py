"""Shares the cores and the memory among jobs."""

import math
from typing import NamedTuple

from restore.batch.job import HELD_SAMPLES, Job
from restore.formats.pages import GROUP_SAMPLES
from restore.image.tiling import TILE_SIDE

_MEGABYTE = 1 << 20
_WORKER_BYTES = 250 * _MEGABYTE  # Python with numba loaded
_THREAD_BYTES = 100 * _MEGABYTE  # scratch for one tile
_SAMPLES_PER_FILE = 10_000  # what opening, syncing and reporting a file costs, counted in restored samples
_SAMPLES_PER_WORKER = 250_000  # the least work that repays starting a process


class Claim(NamedTuple):
    threads: int
    memory: int


class Budget:
    """Admits jobs in order while cores and memory last. One job is always admitted, however large."""

    def __init__(self, jobs: list[Job], cores: int, memory: int, cost: float) -> None:
        self._cores = cores
        self._unfinished = sum(map(_work, jobs))
        self._claims: dict[int, Claim] = {}
        self.worth_processes = len(jobs) > 1 and self._unfinished * cost >= 2 * _SAMPLES_PER_WORKER
        repaid = int(self._unfinished * cost / _SAMPLES_PER_WORKER)
        affordable = memory // (2 * _WORKER_BYTES)
        self.workers = max(1, min(cores, len(jobs), repaid, affordable)) if self.worth_processes else 1
        self._memory = memory - self.workers * _WORKER_BYTES

    @property
    def running(self) -> int:
        return len(self._claims)

    def admit(self, job: Job) -> int | None:
        """Reserve room for `job` and return its threads, or None if it must wait for another job to end."""
        claim = self._claim(job)
        held = self._claims.values()
        fits = (
            len(held) < self.workers
            and claim.threads + sum(other.threads for other in held) <= self._cores
            and claim.memory + sum(other.memory for other in held) <= self._memory
        )
        if held and not fits:
            return None
        self._claims[id(job)] = claim
        return claim.threads

    def release(self, job: Job) -> None:
        del self._claims[id(job)]
        self._unfinished -= _work(job)

    def _claim(self, job: Job) -> Claim:
        """A job gets cores in proportion to its share of the work, and those that memory leaves idle."""
        arrays = _array_bytes(job, self._cores)
        scratch = min(_THREAD_BYTES, job.samples * _THREAD_BYTES // TILE_SIDE**2)
        side_by_side = max(1, min(self.workers, self._memory // max(1, arrays + scratch)))
        wanted = max(round(self._cores * _work(job) / self._unfinished), self._cores // side_by_side)
        affordable = (self._memory // side_by_side - arrays) // _THREAD_BYTES
        size = job.header
        tiles = size.pages * math.ceil(size.height / TILE_SIDE) * math.ceil(size.width / TILE_SIDE) if size else 1
        threads = max(1, min(wanted, tiles, affordable))
        return Claim(threads, arrays + threads * scratch)


def _work(job: Job) -> int:
    return job.samples + _SAMPLES_PER_FILE


def _array_bytes(job: Job, cores: int) -> int:
    """The file as read, its samples, the result and its encoding; a reference or a noisy copy; two masks."""
    if job.header is None:
        return 0
    copies = 4 + (job.reference is not None or job.simulated is not None)
    group = max(job.header.held_samples, GROUP_SAMPLES)
    in_flight = 2 * cores + 2 if group <= HELD_SAMPLES else 2
    return min(job.samples, in_flight * group) * (copies * job.header.dtype.itemsize + 2)
