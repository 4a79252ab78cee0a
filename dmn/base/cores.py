"""The cores that this process may use, by its affinity, its CPU quota and the ranks beside it."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def allowed_cores() -> int:
    """The number of cores that this process may use if the other ranks are idle."""
    return min([len(_affinity(0)), *_quotas()])


def cores_of_this_rank() -> int:
    """This rank's share of the cores, when all ranks on the machine are at work."""
    affinity = _affinity(0)
    # Where each rank is bound to a few cores, the launcher's affinity covers those of all ranks.
    launcher = affinity
    with suppress(OSError):
        launcher = _affinity(os.getppid())
    job_cores = whole_number("SLURM_CPUS_ON_NODE") or math.inf
    shared = min(len(affinity | launcher), job_cores, *_quotas())
    return max(min(len(affinity), int(shared // local_ranks())), 1)


def local_ranks() -> int:
    """The number of MPI ranks on this machine."""
    counts = map(whole_number, ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"))
    # Slurm lists the tasks by node: "2(x3),30" is two on each of three nodes, and 30 on a fourth.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    by_node = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    return next(filter(None, [*counts, *by_node[whole_number("SLURM_NODEID") :]]), 1)


def whole_number(variable: str) -> int:
    """The whole number that an environment variable starts with, or zero."""
    return int(found[0]) if (found := re.match(r"\d+", os.environ.get(variable, ""))) else 0


def control_groups(controller: str) -> list[Path]:
    """This process's cgroup folder and its parents. In cgroup v2, the controller has no name."""
    listed = rf"(?:\w+,)*{controller}(?:,\w+)*"
    found = re.search(rf"(?m)^\d+:{listed}:/(.*)$", system_text(Path("/proc/self/cgroup")))
    group = Path(found[1] if found else "")
    return [Path("/sys/fs/cgroup", controller, part) for part in (group, *group.parents)]


def system_text(path: Path) -> str:
    """The file's text, which is empty on a system that has no such file."""
    try:
        return path.read_text()
    except OSError:
        return ""


def _affinity(process: int) -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return set(os.sched_getaffinity(process))
    return set(range(os.cpu_count() or 1))


def _quotas() -> Iterator[int]:
    for controller, names in {"": ["max"], "cpu": ["cfs_quota_us", "cfs_period_us"]}.items():
        for folder in control_groups(controller):
            parts = " ".join(system_text(folder / f"cpu.{name}") for name in names).split()
            if len(parts) == 2 and all(part.isdecimal() for part in parts):
                yield math.ceil(int(parts[0]) / int(parts[1]))
