"""This process's share of the machine: its threads, and the memory that it may still take."""

import os
import re
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from dmn.base import cores
from dmn.base.errors import InputError

Job = TypeVar("Job")
_MOST_THREADS = 1024
"""This limit costs nothing, since threads start only when they are needed."""
_CGROUP_FILES = (("", "memory.max", "anon"), ("memory", "memory.limit_in_bytes", "total_rss"))
"""For cgroups v2 and v1: the controller, the limit's file, and the key of unreclaimable memory."""


def threads() -> int:
    """`OMP_NUM_THREADS`, or else the cores, shared among the ranks on this machine."""
    return cores.whole_number("OMP_NUM_THREADS") or cores.cores_of_this_rank()


def share(work: Callable[[Job], Any], jobs: Sequence[Job]) -> list[Any]:
    """Run `work` on the jobs with all idle threads, keeping their order. Calls may be nested."""
    workers = _workers(os.getpid())
    if len(jobs) < 2 or not (helpers := workers.reserve(len(jobs) - 1)):
        return [work(job) for job in jobs]
    results: list[Any] = [None] * len(jobs)
    waiting, finished = iter(range(len(jobs))), count()

    def release_core() -> None:
        # The last thread to finish leaves its core to the caller.
        if next(finished) < helpers:
            workers.release_one()

    def run_waiting_jobs() -> None:
        try:
            for index in waiting:
                results[index] = work(jobs[index])
        finally:
            # After a failure, no thread starts another job.
            deque(waiting, maxlen=0)
            release_core()

    futures = [workers.pool.submit(run_waiting_jobs) for _ in range(helpers)]
    try:
        run_waiting_jobs()
    finally:
        # A task that has not started may be queued behind this thread, and would deadlock.
        futures = [future for future in futures if not future.cancel()]
        for _ in range(helpers - len(futures)):
            release_core()
        wait(futures)
    for future in futures:
        future.result()
    return results


class _Workers:
    """The threads that work beside the main thread."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(_MOST_THREADS)
        self._lock, self._busy = threading.Lock(), 0

    def reserve(self, wanted: int) -> int:
        most = threads() - 1
        with self._lock:
            reserved = max(min(wanted, most - self._busy), 0)
            self._busy += reserved
        return reserved

    def release_one(self) -> None:
        with self._lock:
            self._busy -= 1


@cache
def _workers(process: int) -> _Workers:
    """Each process needs a new pool, since a forked process has none of its parent's threads."""
    return _Workers()


def check_memory(needed: float, what: str, cure: str) -> None:
    """Refuse work that needs more bytes than are free."""
    if needed > (free := free_memory()):
        ranks = f" for each of {cores.local_ranks()} ranks" * (cores.local_ranks() > 1)
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, but {free / 1e9:,.1f} GB are "
            f"free{ranks}; {cure}"
        )


def free_memory() -> float:
    """The bytes left under the tightest limit: of the machine, cgroup or address space."""
    status = _entries(Path("/proc/self/status"))
    machine = _entries(Path("/proc/meminfo")).get("MemAvailable") or _physical_memory()
    # The other ranks may have taken their share already, which must not count against this one.
    others = (cores.local_ranks() - 1) * status.get("RssAnon", 0)
    free = (min([machine, *_left_in_cgroups()]) + others) / cores.local_ranks()
    # The limit is read from /proc, since Windows has no module `resource`.
    limit = re.search(r"Max address space +(\d+)", cores.system_text(Path("/proc/self/limits")))
    return min(free, int(limit[1]) - status.get("VmSize", 0)) if limit else free


def _physical_memory() -> int:
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return sys.maxsize


def _left_in_cgroups() -> list[int]:
    left = []
    for controller, limit, held in _CGROUP_FILES:
        for folder in cores.control_groups(controller):
            if (most := cores.system_text(folder / limit).strip()).isdecimal():
                left.append(int(most) - _entries(folder / "memory.stat").get(held, 0))
    return left


def _entries(path: Path) -> dict[str, int]:
    lines = re.findall(r"(?m)^(\w+):?\s+(\d+)( kB)?$", cores.system_text(path))
    return {name: int(number) * (1024 if unit else 1) for name, number, unit in lines}
