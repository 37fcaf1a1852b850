"""A progress bar that appears only once the work has taken a few seconds."""

import functools
import math
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TYPE_CHECKING, ParamSpec, Self, TypeVar

from eigenpanel._common.checks import IN_PARALLEL_WORKER, check_flag

if TYPE_CHECKING:
    from tqdm import tqdm

QUIET_SECONDS = 3.0

_P = ParamSpec("_P")
_R = TypeVar("_R")

_OUTERMOST: ContextVar["Progress | None"] = ContextVar("progress", default=None)


class Progress:
    """Marks a piece of work. Of nested pieces, only the outermost is shown.

    Without a `total` it shows the time taken. `show` forces the bar on or off. tqdm starts a
    thread, so short runs never load it.
    """

    def __init__(
        self, description: str, total: int | None = None, unit: str = "", show: object = None
    ) -> None:
        self._description, self._total, self._unit = description, total, unit
        self._show = None if show is None else check_flag("progress", show)
        self._bar: tqdm | None = None
        self._done = 0

    def __enter__(self) -> Self:
        self._start = time.monotonic()
        self._token = _OUTERMOST.set(self) if _OUTERMOST.get() is None else None
        if self._show:
            self._open()
        return self

    def __exit__(self, *_: object) -> None:
        if self._token is not None:
            _OUTERMOST.reset(self._token)
        if self._bar is not None:
            self._bar.close()

    def advance(self, count: int) -> None:
        self.advance_to(self._done + count)

    def advance_to(self, done: int) -> None:
        self._done = done
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif self._token is None:
            tick()
        elif self._is_due():
            self._open()

    def _is_due(self) -> bool:
        return (
            self._show is None
            and self._done != self._total
            and time.monotonic() - self._start >= QUIET_SECONDS
            and sys.stderr is not None
            and (self._total is not None or threading.current_thread() is threading.main_thread())
            and not IN_PARALLEL_WORKER.get()
            and multiprocessing.parent_process() is None
        )

    def _open(self) -> None:
        from tqdm.auto import tqdm

        layout = {"unit": self._unit} if self._total else {"bar_format": "{desc}: {elapsed}"}
        is_watched = getattr(sys.stderr, "isatty", bool)() or "ipykernel" in sys.modules
        # A log gets the first line and the last.
        pace = {} if is_watched or "TQDM_MININTERVAL" in os.environ else {"mininterval": math.inf}
        self._bar = tqdm(total=self._total, desc=self._description, miniters=0, **layout, **pace)
        if self._bar.disable:  # by tqdm's own switch, TQDM_DISABLE; such a bar has no clock
            return
        self._bar.start_t -= time.monotonic() - self._start  # the clock began with the work
        self._bar.last_print_t = self._bar.start_t
        self._bar.update(self._done)


def shows_progress(description: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Decorate a function so that it shows the time it has taken, as its `progress` asks."""

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        @functools.wraps(function)
        def shown(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            with Progress(description, show=kwargs.get("progress")):
                return function(*args, **kwargs)

        return shown

    return decorate


def tick() -> None:
    """Keep the bar's clock running. The core calls this whenever it looks for Ctrl-C."""
    if (progress := _OUTERMOST.get()) is not None:
        progress.advance_to(progress._done)
