"""The cores and the memory that this process may use, within its container's or job's limits."""

import ctypes
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """The cores that the process may run on, or fewer under a CPU quota."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return _within_quota(cores, int(time.monotonic()))


@lru_cache(maxsize=1)
def _within_quota(cores: int, second: int) -> int:
    """Cached for a second: reading the files takes longer than a small fit."""
    for group in _control_groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or the quota "max"
                words = " ".join((group / name).read_text() for name in files).split()
                quota, period = map(int, words)
                if quota > 0 and period > 0:
                    cores = min(cores, math.ceil(quota / period))
    return cores


def usable_memory() -> float:
    """The bytes of memory that the process may take; infinite where that is unknown."""
    limit = _system_memory()
    for group in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limit = min(limit, int((group / name).read_text()))
    return limit


def _system_memory() -> float:
    limit = math.inf
    if sys.platform == "win32":
        # MEMORYSTATUSEX has eight words. The first holds its size, and the second the memory.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else limit
    import resource

    with suppress(ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(limit, address_space) if address_space > 0 else limit


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of the process's Linux control group and of all above it, in versions 2 and 1."""
    own = {"": "/", controller: "/"}  # a container sees its own group as the root
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own.update((name, path) for name in controllers.split(",") if name in own)
    for mount, path in own.items():
        group = Path(path.lstrip("/"))
        yield from (_CONTROL_GROUPS / mount / folder for folder in (group, *group.parents))
