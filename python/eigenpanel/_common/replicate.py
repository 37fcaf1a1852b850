"""Seeded replications of a task through joblib, for simulations and the bootstrap."""

import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eigenpanel._common.checks import (
    IN_PARALLEL_WORKER,
    check_count,
    check_flag,
    check_reps,
    check_seed,
)
from eigenpanel._common.limits import MOST_WORKERS
from eigenpanel._common.progress import Progress
from eigenpanel._common.warning_log import warning_log
from eigenpanel._errors import (
    EstimationError,
    InferenceWarning,
    InputError,
    SmallSampleWarning,
    warn,
)

Task = Callable[[np.random.Generator], Any]

_BATCHES_PER_WORKER = 32  # enough to even out the load and move a progress bar
_LARGEST_BATCH = 200
_HOPELESS = 200  # a run whose first so many replications all fail is abandoned


@dataclass
class Replications:
    """What a run gave, in the order of the replications."""

    values: dict[int, Any] = field(default_factory=dict)  # by replication, without the failed
    failures: dict[int, str] = field(default_factory=dict)
    warning_counts: Counter[str] = field(default_factory=Counter)  # replications, by category
    warning_examples: dict[str, str] = field(default_factory=dict)
    first_traceback: str = ""

    def __len__(self) -> int:
        return len(self.values) + len(self.failures)

    def extend(self, later: "Replications") -> None:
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
    task: Task,
    reps: int,
    *,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
    description: str,
    first: int = 0,
) -> Replications:
    """Run `task(rng)` for the replications `first` to `first + reps - 1`.

    Replication i gets child i of `SeedSequence(seed)`, whoever runs it. Failures and warnings are
    counted, and reported in one InferenceWarning; if nothing succeeds, that is an EstimationError.
    """
    reps = check_reps("reps", reps)
    first = check_count("first", first)
    seed = check_seed(seed)
    if progress is not None:
        progress = check_flag("progress", progress)
    run = Replications()
    with (
        _batches(task, range(first, first + reps), seed, _check_jobs(n_jobs)) as batches,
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


def _check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is None:
        return None
    if isinstance(n_jobs, int | np.integer) and not isinstance(n_jobs, bool) and n_jobs != 0:
        return check_count("n_jobs", n_jobs, least=-MOST_WORKERS, most=MOST_WORKERS)
    raise InputError(f"n_jobs must be a number of workers, -1 for all, or None, not {n_jobs!r}")


@contextmanager
def _batches(
    task: Task, numbers: range, seed: int, n_jobs: int | None
) -> Iterator[Iterable[Replications]]:
    from joblib import Parallel, delayed, effective_n_jobs

    options = {"n_jobs": n_jobs, "batch_size": 1}
    try:
        parallel = Parallel(return_as="generator", **options)
    except ValueError:  # this back end hands everything over at the end
        parallel = Parallel(**options)
    workers = effective_n_jobs(parallel.n_jobs)
    size = min(max(len(numbers) // (max(workers, 1) * _BATCHES_PER_WORKER), 1), _LARGEST_BATCH)
    batches = parallel(
        delayed(_run_batch)(task, numbers[start : start + size], seed, workers != 1)
        for start in range(0, len(numbers), size)
    )
    try:
        yield batches
    finally:
        if hasattr(batches, "close"):
            with warnings.catch_warnings(action="ignore"):  # joblib remarks on unused batches
                batches.close()


def _run_batch(task: Task, numbers: range, seed: int, in_parallel: bool) -> Replications:
    batch = Replications()
    token = IN_PARALLEL_WORKER.set(in_parallel or IN_PARALLEL_WORKER.get())
    try:
        with warning_log() as log:
            for number in numbers:
                rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
                try:
                    batch.values[number] = task(rng)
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
