"""Seeded replications of a task through joblib, for simulations and the bootstrap."""

import threading
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TextIO, TypeVar

import numpy as np

from eigenpanel._common.checks import (
    IN_PARALLEL_WORKER,
    check_count,
    check_progress,
    check_reps,
    check_seed,
)
from eigenpanel._common.limits import MOST_WORKERS
from eigenpanel._common.progress import Progress
from eigenpanel._errors import (
    EstimationError,
    InferenceWarning,
    InputError,
    SmallSampleWarning,
    warn,
)

T = TypeVar("T")

_BATCHES_PER_WORKER = 32  # enough to even out the load and move a progress bar
_LARGEST_BATCH = 200
_HOPELESS = 200  # a run whose first so many replications all fail is abandoned


_HIDDEN_BY_DEFAULT = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)

# What the threads that collect warnings share: see `_warning_log`.
_log: ContextVar[dict[str, str] | None] = ContextVar("warning_log", default=None)
_lock = threading.Lock()
_interception = ExitStack()
_users = 0


@dataclass
class Replications(Generic[T]):
    """What a run gave, in the order of the replications."""

    values: dict[int, T] = field(default_factory=dict)  # by replication, without the failed
    failures: dict[int, str] = field(default_factory=dict)
    warning_counts: Counter[str] = field(default_factory=Counter)  # replications, by category
    warning_examples: dict[str, str] = field(default_factory=dict)
    first_traceback: str = ""

    def __len__(self) -> int:
        return len(self.values) + len(self.failures)

    def extend(self, later: "Replications[T]") -> None:
        self.values |= later.values
        self.failures |= later.failures
        self.warning_counts += later.warning_counts
        self.warning_examples = later.warning_examples | self.warning_examples
        self.first_traceback = self.first_traceback or later.first_traceback

    def notes(self) -> list[str]:
        """A sentence on the failures, and one on each category of warning."""
        notes = [
            f"{count} of {len(self)} replications gave {category}, first: "
            f"{self.warning_examples[category]}"
            for category, count in self.warning_counts.items()
        ]
        if not self.failures:
            return notes
        message, count = Counter(self.failures.values()).most_common(1)[0]
        failed = f"{len(self.failures)} of {len(self)} replications failed and are left out"
        return [f"{failed}; {count} of them with {message}", *notes]


def replicate(
    task: Callable[[np.random.Generator], T],
    reps: int,
    *,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
    first: int = 0,
) -> Replications[T]:
    """Run `task(rng)` for the replications `first` to `first + reps - 1`.

    Replication i gets child i of `SeedSequence(seed)`, whoever runs it.
    """
    reps, first = check_reps("reps", reps), check_count("first", first)
    seeded, numbers = partial(_with_generator, task, check_seed(seed)), range(first, first + reps)
    return run_each(seeded, numbers, n_jobs=n_jobs, progress=progress, description=description)


def _with_generator(task: Callable[[np.random.Generator], T], seed: int, number: int) -> T:
    return task(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))))


def run_each(
    task: Callable[[int], T],
    numbers: range,
    *,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
) -> Replications[T]:
    """Run `task(number)` for each of the consecutive `numbers`.

    Failures and warnings are counted, and reported in one InferenceWarning; if nothing succeeds,
    that is an EstimationError.
    """
    reps, first, progress = len(numbers), numbers.start, check_progress(progress)
    run: Replications[T] = Replications()
    with (
        _batches(task, numbers, _check_jobs(n_jobs)) as batches,
        Progress(description, reps, "rep", progress) as bar,
    ):
        for batch in batches:
            run.extend(batch)
            bar.advance_to(len(run))
            if len(run) >= _HOPELESS and next(iter(run.values), np.inf) >= first + _HOPELESS:
                run.values.clear()  # the verdict must not depend on where the batch ended
                break
    if not run.values:
        which = f"all {reps}" if reps <= _HOPELESS else f"the first {_HOPELESS}"
        raise EstimationError(f"{which} replications failed, the first with\n{run.first_traceback}")
    if notes := run.notes():
        # Whoever has silenced the fits' own warnings about small samples need not hear their count.
        only_those = not run.failures and set(run.warning_counts) == {SmallSampleWarning.__name__}
        warn("\n".join(notes), SmallSampleWarning if only_those else InferenceWarning)
    return run


def _check_jobs(n_jobs: object) -> int | None:
    if n_jobs is None:
        return None
    if isinstance(n_jobs, int | np.integer) and not isinstance(n_jobs, bool) and n_jobs != 0:
        return check_count("n_jobs", n_jobs, least=-MOST_WORKERS, most=MOST_WORKERS)
    raise InputError(f"n_jobs must be a number of workers, -1 for all, or None, not {n_jobs!r}")


@contextmanager
def _batches(
    task: Callable[[int], T], numbers: range, n_jobs: int | None
) -> Iterator[Iterable[Replications[T]]]:
    from joblib import Parallel, delayed, effective_n_jobs

    options = {"n_jobs": n_jobs, "batch_size": 1}
    try:
        parallel = Parallel(return_as="generator", **options)
    except ValueError:  # this back end hands everything over at the end
        parallel = Parallel(**options)
    workers = effective_n_jobs(parallel.n_jobs)
    size = min(max(len(numbers) // (max(workers, 1) * _BATCHES_PER_WORKER), 1), _LARGEST_BATCH)
    batches = parallel(
        delayed(_run_batch)(task, numbers[start : start + size], workers != 1)
        for start in range(0, len(numbers), size)
    )
    try:
        yield batches
    finally:
        if hasattr(batches, "close"):
            with warnings.catch_warnings(action="ignore"):  # joblib remarks on unused batches
                batches.close()


def _run_batch(task: Callable[[int], T], numbers: range, in_parallel: bool) -> Replications[T]:
    batch: Replications[T] = Replications()
    token = IN_PARALLEL_WORKER.set(in_parallel or IN_PARALLEL_WORKER.get())
    try:
        with _warning_log() as log:
            for number in numbers:
                try:
                    batch.values[number] = task(number)
                except MemoryError:  # a fact about the machine, not about the draw
                    raise
                except Exception as error:
                    batch.failures[number] = f"{type(error).__name__}: {error}"
                    batch.first_traceback = batch.first_traceback or traceback.format_exc()
                batch.warning_counts.update(log.keys())
                batch.warning_examples = log | batch.warning_examples
                log.clear()
    finally:
        IN_PARALLEL_WORKER.reset(token)
    return batch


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
def _warning_log() -> Iterator[dict[str, str]]:
    """Collect, in place of showing them, this thread's first warning of each category.

    `warnings.catch_warnings` changes the whole process, so threads that each used it would take one
    another's warnings and restore one another's filters. Here the threads share one use of it.
    """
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
