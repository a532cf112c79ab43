"""The memory and cores that this process may use, within the limits of its container or batch job."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's Linux control groups (version 1 or 2), and of all their parents.

    The parents matter because SLURM sets its limits part way up.
    """
    for line in _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else ():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(name.lstrip("/"))
            yield from (_GROUPS / controllers / group for group in (own, *own.parents))


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """Yield the numbers in these files for each control group that sets a limit. "max" and -1 set none."""
    for group in _control_groups(controller):
        with contextlib.suppress(OSError, ValueError):
            numbers = [int(word) for name in files for word in (group / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def _slurm_number(name: str) -> int:
    """Return the whole number in one of SLURM's environment variables, or 0 if there is none."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def _slurm_memory() -> list[int]:
    """Return the bytes that SLURM grants this task. Some clusters enforce them by polling, without a control group."""
    cpus = _slurm_number("CPUS_PER_TASK") or _slurm_number("CPUS_ON_NODE") or 1
    mebibytes = (_slurm_number("MEM_PER_NODE"), _slurm_number("MEM_PER_CPU") * cpus)
    return [granted << 20 for granted in mebibytes if granted]


def free_memory() -> int:
    """Return the bytes that this process may still allocate, within the limits of cgroups, SLURM and `ulimit -v`."""
    import psutil

    # Beyond memory.high a process is not killed, but is slowed almost to a halt.
    files = ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits = [limit for name in files for limit, *_ in _limits("memory", name)] + _slurm_memory()
    process = psutil.Process()
    taken = process.memory_info()
    headrooms = [psutil.virtual_memory().available, *(limit - taken.rss for limit in limits)]
    if hasattr(psutil, "RLIMIT_AS") and (addresses := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:  # ulimit -v
        headrooms.append(addresses - taken.vms)
    return max(int(min(headrooms)), 0)


def usable_cores() -> int:
    """Return the number of cores that this process may use, within its affinity mask, CPU quota and SLURM task."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = (*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min(
        [cores, _slurm_number("CPUS_PER_TASK") or cores, *(math.ceil(quota / period) for quota, period in quotas)]
    )
