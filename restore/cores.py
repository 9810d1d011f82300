"""How many cores and how much memory this process may use, and a way to keep the cores busy."""

import contextlib
import math
import os
import re
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_USABLE_SHARE = 0.8
_ASSUMED_MEMORY = 8 << 30


def usable_cores() -> int:
    """The cores left by the affinity mask (taskset, Slurm) and by the CPU quota of a container or a Slurm job."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return max(1, min([cores, *(math.ceil(quota / period) for quota, period in quotas)]))


def usable_memory() -> int:
    """Most of what is free, in bytes, within the limits of a container or a Slurm job."""
    limits = memory_quotas()
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError):
        if available := re.search(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text()):
            limits.append(1024 * int(available[1]))
    return int(_USABLE_SHARE * min(limits, default=_ASSUMED_MEMORY))


def memory_quotas() -> list[int]:
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    return [limit for name in names for (limit,) in _limits("memory", name)]


def in_order(work: Callable[[Item], Result], items: Iterable[Item], workers: int) -> Generator[Result, None, None]:
    """Like `map`, on threads, with few items in flight. Closing the iterator drops those not yet begun."""
    if workers <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(workers, thread_name_prefix="restore")
    running: deque[Future[Result]] = deque()
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in the files `names` of this process's control group and of each above it, in either version."""
    try:
        memberships = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        if controllers and controller not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for folder in (_GROUPS / (controllers and controller) / group for group in (own, *own.parents)):
            with contextlib.suppress(OSError):
                words = [word for name in names for word in (folder / name).read_text().split()]
                if words and all(map(str.isdigit, words)):  # no limit is "max" or -1
                    yield list(map(int, words))
