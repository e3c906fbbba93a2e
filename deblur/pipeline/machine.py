"""The cores and the memory that this process may use, container limits included."""

import math
import os
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


def _numbers(*names: str) -> list[int]:
    """What the control group's files hold; nothing if they are absent or say `max`."""
    try:
        return [int(word) for name in names for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _numbers("cpu.max") or _numbers("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    allowed = math.ceil(quota[0] / quota[1]) if quota and quota[0] > 0 else count
    return min(count or 1, allowed or 1)


def default_memory() -> int:
    """About half of what is free, as a power of two so that tiles seldom change between runs."""
    import psutil

    free = [psutil.virtual_memory().available]
    free += _numbers("memory.max") + _numbers("memory/memory.limit_in_bytes")
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(cap // 2)  # libraries and thread stacks take address space, not memory
    return int(2 ** math.floor(math.log2(0.9 * min(free))))
