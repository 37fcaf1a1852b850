"""Recording the warnings of one thread.

`warnings.catch_warnings` changes the whole process, so threads that each used it would take one
another's warnings and restore one another's filters. Here the threads share one use of it.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TextIO

_HIDDEN_BY_DEFAULT = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)

_log: ContextVar[dict[str, str] | None] = ContextVar("warning_log", default=None)
_lock = threading.Lock()
_interception = ExitStack()
_users = 0


def _intercept() -> None:
    _interception.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def record(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        log = _log.get()
        if log is None:
            show(message, category, filename, lineno, file, line)
        else:
            log.setdefault(category.__name__, str(message))

    warnings.showwarning = record
    warnings.simplefilter("always")
    for category in _HIDDEN_BY_DEFAULT:
        warnings.simplefilter("ignore", category)


@contextmanager
def warning_log() -> Iterator[dict[str, str]]:
    """Collect, in place of showing them, this thread's first warning of each category."""
    global _users
    log: dict[str, str] = {}
    with _lock:
        if _users == 0:
            _intercept()
        _users += 1
    token = _log.set(log)
    try:
        yield log
    finally:
        _log.reset(token)
        with _lock:
            _users -= 1
            if _users == 0:
                _interception.close()
