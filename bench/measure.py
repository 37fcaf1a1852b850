"""Timing and memory, for the benchmarks. Import this before NumPy: it keeps BLAS on one thread."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"


def best_times(*tasks: Callable[[], object], seconds: float = 2.0, least: int = 3) -> list[float]:
    """The least time of each task. They take turns, so that a busy moment hits all alike."""
    best, rounds, start = [float("inf")] * len(tasks), 0, time.perf_counter()
    while rounds < least or time.perf_counter() - start < seconds:
        rounds += 1
        for j, task in enumerate(tasks):
            turn = time.perf_counter()
            # A short task repeats, so that it is timed with warm caches, as in a simulation loop.
            while (before := time.perf_counter()) - turn < 0.02:
                task()
                best[j] = min(best[j], time.perf_counter() - before)
    return best


def _status(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def extra_memory(task: Callable[[], object]) -> float:
    """How far the resident memory peaks above its level before the task; NaN except on Linux."""
    if sys.platform != "linux":
        return float("nan")
    Path("/proc/self/clear_refs").write_text("5")
    before = _status("VmRSS")
    task()
    return _status("VmHWM") - before


def in_new_process(script: str, *arguments: object) -> float:
    """The number that a script prints. There, freed memory is not kept for reuse."""
    command = [sys.executable, script, *map(str, arguments)]
    environment = os.environ | {"MALLOC_MMAP_THRESHOLD_": "65536"}
    return float(subprocess.run(command, capture_output=True, check=True, env=environment).stdout)


def describe_machine() -> str:
    name, cpuinfo = platform.processor(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        lines = cpuinfo.read_text().splitlines()
        name = next((line.partition(": ")[2] for line in lines if "model name" in line), name)
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
