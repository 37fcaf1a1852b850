"""Draws of an estimator on a design, saved in chunks so that a run can be resumed or extended."""

import os
import warnings
import zlib
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import eigenpanel as ep
from eigenpanel.simulate import Sample, monte_carlo

CHUNK = 250


def _label(part: Any) -> str:
    return "_".join([type(part).__name__, *map(str, astuple(part))])


@dataclass(frozen=True)
class Experiment:
    """Both parts are dataclasses. Every estimator on one design sees the same samples."""

    design: Any
    estimator: Callable[[Sample], dict[str, float]]

    def _folder(self, results: Path) -> Path:
        return results / _label(self.design) / _label(self.estimator)

    def _saved(self, results: Path) -> dict[Path, range]:
        paths = self._folder(results).glob("*.csv")
        return {path: range(*map(int, path.stem.split("-"))) for path in paths}

    def missing(self, results: Path, reps: int) -> list[range]:
        """The chunks still to draw. Workers finish out of order, so there may be holes."""
        absent = sorted(set(range(reps)).difference(*self._saved(results).values()))
        runs = groupby(enumerate(absent), lambda at: (at[1] - at[0], at[1] // CHUNK))
        numbers = ([number for _, number in run] for _, run in runs)
        return [range(run[0], run[-1] + 1) for run in numbers]

    def _watched(self, sample: Sample) -> dict[str, float]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            draw = self.estimator(sample)
        return draw | {"warned": bool(caught)}

    def draw(self, results: Path, chunk: range) -> int:
        seed = zlib.crc32(_label(self.design).encode())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ep.InferenceWarning)  # the report counts the failures
            run = monte_carlo(
                self.design, self._watched, len(chunk), first=chunk.start, seed=seed, progress=False
            )
        draws = run.draws.reindex(chunk).assign(failure=run.failure_messages)
        path = self._folder(results) / f"{chunk.start}-{chunk.stop}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.part")
        draws.to_csv(unfinished, index_label="replication")
        unfinished.replace(path)
        return len(chunk)

    def load(self, results: Path, reps: int) -> pd.DataFrame:
        """The first `reps` replications. A failed one has its message in `failure`."""
        draws = pd.concat(
            pd.read_csv(path, index_col="replication", dtype={"failure": object})
            for path, chunk in self._saved(results).items()
            if chunk.start < reps
        )
        return draws[~draws.index.duplicated()].loc[range(reps)]


def complete(wanted: Iterable[tuple[Experiment, int]], results: Path, jobs: int) -> int:
    """Draw what `results` lacks of each experiment's replications, and return how many that was."""
    most: dict[Experiment, int] = {}
    for experiment, reps in wanted:
        most[experiment] = max(reps, most.get(experiment, 0))
    work = [(one, chunk) for one, reps in most.items() for chunk in one.missing(results, reps)]
    total = sum(len(chunk) for _, chunk in work)
    if work:
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        with tqdm(total=total, unit="rep", disable=None, leave=False) as bar:
            for done in parallel(delayed(one.draw)(results, chunk) for one, chunk in work):
                bar.update(done)
    return total
