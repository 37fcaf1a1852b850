"""Checks of scalar options, and of optional dependencies."""

import importlib
import math
import os
from collections.abc import Collection
from contextvars import ContextVar
from numbers import Real
from types import ModuleType
from typing import TypeVar

import numpy as np

from eigenpanel._common.limits import MOST_BANDWIDTH, MOST_REPLICATIONS, MOST_WORKERS
from eigenpanel._common.machine import usable_cores
from eigenpanel._errors import InputError

T = TypeVar("T")

# True while replications run side by side, and so already keep the cores busy.
IN_PARALLEL_WORKER: ContextVar[bool] = ContextVar("in_parallel_worker", default=False)
_SMALLEST_THREADED = 10_000  # numbers; a pass over them takes less time than starting a thread


def check_count(name: str, value: object, *, least: int = 0, most: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number in the range."""
    whole = None
    if isinstance(value, (int, np.integer)) and not isinstance(value, bool):
        whole = int(value)
    elif isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer():
        whole = int(float(value))
    if whole is not None and least <= whole and (most is None or whole <= most):
        return whole
    allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")


def check_reps(name: str, value: object, *, least: int = 1) -> int:
    """A number of replications or draws."""
    return check_count(name, value, least=least, most=MOST_REPLICATIONS)


def check_bandwidth(name: str, value: object) -> int:
    return check_count(name, value, most=MOST_BANDWIDTH)


def check_choice(name: str, value: T, choices: Collection[object]) -> T:
    if (value is None or isinstance(value, str)) and value in choices:
        return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_flag(name: str, value: object) -> bool:
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}")


def check_progress(progress: object) -> bool | None:
    return None if progress is None else check_flag("progress", progress)


def check_number(
    name: str, value: object, demand: str, *, above: float = -math.inf, below: float = math.inf
) -> float:
    """Return `value` as a float, if it lies strictly between the limits, as `demand` words them."""
    if isinstance(value, Real) and not isinstance(value, bool) and above < float(value) < below:
        return float(value)
    raise InputError(f"{name} must {demand}, not {value!r}")


def check_level(level: object) -> float:
    demand = "lie strictly between 0 and 1, such as 0.95"
    return check_number("level", level, demand, above=0, below=1)


def check_seed(seed: object) -> int:
    return check_count("seed", seed, most=2**64 - 1)


def check_threads(threads: object) -> int:
    """The number of threads to use: `threads`, else OMP_NUM_THREADS, else the usable cores.

    Inside a parallel worker the default is one.
    """
    if threads is not None:
        return check_count("threads", threads, least=1, most=MOST_WORKERS)
    if IN_PARALLEL_WORKER.get():
        return 1
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal() and 0 < int(requested) <= MOST_WORKERS:
        return int(requested)
    return usable_cores()


def threads_for(numbers: int) -> int:
    """The default threads for a pass over so many numbers; a small pass takes one."""
    return 1 if numbers < _SMALLEST_THREADED else check_threads(None)


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}: install eigenpanel with its '{extra}' extra"
        ) from error
