"""Refusing a grid before it is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from eigenpanel._errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> float:
    """The bytes of memory that the machine or container has; infinite where that is unknown."""
    limit = float("inf")
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limit = min(limit, int(Path(path).read_text()))
    return limit


def check_memory(entities: int, periods: int, variables: int) -> None:
    needed = 8.0 * entities * periods * variables
    if needed > memory_limit():
        raise InputError(
            f"a grid of {entities:,} entities by {periods:,} periods needs {needed / 1e9:,.1f} GB "
            f"for {variables:,} variables, and there is {memory_limit() / 1e9:,.1f} GB of memory; "
            "check the ids, or use fewer entities, periods or dummies"
        )
