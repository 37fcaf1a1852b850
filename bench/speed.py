"""Building a model from arrays and fitting it, against the NumPy baseline.

Ours includes the bias correction, the checks and the standard errors; the baseline is one descent
to a point estimate. Without arguments this prints the tables of docs/performance.md, and --write
puts them there. A workload is a name, or a shape like 100,20,1,1 (N,T,K,R). Write controls:150,50,
10,3 or events:50,40,20,2 for a shape with entity and time effects.
"""

from measure import best_times, describe_machine, extra_memory, in_new_process  # isort: skip

import argparse
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import baseline
import eigenpanel as ep
from baseline import APPLIED, WORKLOADS, Array

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
MAKERS = {"controls": "make_panel", "events": "make_event_study"}
# These are drawn with another seed than the named workloads.
OTHER_SHAPES = [
    "controls:100,30,6,2",
    "controls:40,150,10,2",
    "controls:1000,20,15,3",
    "events:45,30,12,1",
    "events:500,50,25,3",
    "20,100,1,1",
    "200,1000,3,3",
    "30,100000,3,3",
    "20000,80,3,3",
    "100,40,3,3",
]
GROWING = [f"controls:1000,30,{k},2" for k in (5, 20, 80, 320)]


@dataclass
class Workload:
    name: str
    seed: int = 0

    def __post_init__(self) -> None:
        kind, _, sizes = self.name.rpartition(":")
        self.has_effects = self.name in APPLIED or bool(kind)
        if self.name in APPLIED:
            self.maker, self.shape = APPLIED[self.name][0], APPLIED[self.name][1:]
        else:
            n, t, k, r = WORKLOADS.get(self.name) or map(int, sizes.split(","))
            self.maker, self.shape = MAKERS[kind or "controls"], (n, t, k, r)
        self.label = self.name if self.name in APPLIED | WORKLOADS else kind or "no effects"

    @cached_property
    def data(self) -> tuple[Array, Array]:
        y, x = getattr(baseline, self.maker)(*self.shape, self.seed)
        return y, x

    @property
    def sizes(self) -> str:
        return "{:,} x {:,}, {}, {}".format(*self.shape)

    def fit(self, search: str = "auto") -> ep.InteractiveFEResults:
        effects = self.has_effects
        res = ep.InteractiveFE.from_arrays(
            *self.data, n_factors=self.shape[3], entity_effects=effects, time_effects=effects
        ).fit(search=search)
        _ = res.params, res.std_errors
        return res

    def fit_on_two_threads(self) -> ep.InteractiveFEResults:
        os.environ["OMP_NUM_THREADS"] = "2"
        try:
            return self.fit()
        finally:
            os.environ["OMP_NUM_THREADS"] = "1"

    def baseline_fit(self) -> Callable[[], Array]:
        """The baseline wants at least as many rows as columns, and gets them for free."""
        (y, x), rank = self.data, self.shape[3]
        if y.shape[0] < y.shape[1]:
            y, x = y.T.copy(), x.swapaxes(1, 2).copy()
        if self.has_effects:
            return lambda: baseline.fit(baseline.within(y), baseline.within(x), rank)
        return lambda: baseline.fit(y, x, rank)

    def memory(self) -> str:
        """The extra peak memory of the default fit, as a multiple of the input."""
        n, t, k, _ = self.shape
        size = 8 * n * t * (k + 1)
        if size < 1e6:
            return "too little to measure"
        return f"{in_new_process(__file__, '--memory', self.name) / size:.2f}x"


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:,.{0 if seconds > 0.1 else 1 if seconds > 0.002 else 2}f} ms"


def compare(work: Workload, seconds: float) -> list[str]:
    slow_fit, res = work.baseline_fit(), work.fit()
    found: list[Array] = []
    slow, *ours = best_times(
        lambda: found.append(slow_fit()), lambda: work.fit("local"), work.fit, seconds=seconds
    )
    if np.abs(res.params_uncorrected - found[0]).max() > 1e-5:
        raise SystemExit(f"{work.name}: our estimate is not the baseline's")
    gains = [f"{milliseconds(time)}, {slow / time:.1f}x" for time in ours]
    proven = "yes" if res.optimization.certified else "no"
    return [work.label, work.sizes, milliseconds(slow), *gains, proven]


def resources(work: Workload, seconds: float) -> list[str]:
    if not work.fit().params.equals(work.fit_on_two_threads().params):
        raise SystemExit(f"{work.name}: a second thread changes the estimate")
    one, two = best_times(work.fit, work.fit_on_two_threads, seconds=seconds / 2)
    return [work.label, f"{one / two:.1f}x", work.memory()]


def growth(work: Workload, seconds: float) -> list[str]:
    times = best_times(lambda: work.fit("local"), work.fit, seconds=seconds / 2, least=2)
    return [work.sizes, *map(milliseconds, times), work.memory()]


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    """In Markdown. Each row is printed as soon as it is measured."""
    lines = [f"| {' | '.join(header)} |", "|---" * len(header) + "|"]
    print("", *lines, sep="\n")
    for row in rows:
        lines.append(f"| {' | '.join(row)} |")
        print(lines[-1], flush=True)
    return "\n".join(lines) + "\n"


def comparison(title: str, names: Iterable[str], seed: int, seconds: float) -> str:
    header = [title, "N x T, K, R", "baseline", '`search="local"`', "default search", "proven"]
    return table(header, (compare(Workload(name, seed), seconds) for name in names))


def all_tables(seed: int, seconds: float) -> Iterator[str]:
    yield comparison("applied workload", APPLIED, seed, seconds)
    yield comparison("workload", WORKLOADS, seed, seconds)
    yield comparison("design", OTHER_SHAPES, seed + 1, seconds / 4)
    yield table(
        ["N x T, K, R", '`search="local"`', "default search", "peak extra memory, over the input"],
        (growth(Workload(name, seed), seconds) for name in [*GROWING, "tall", "1000000,30,3,3"]),
    )
    large = ["county controls", "county events", "medium", "tall", "square"]
    yield table(
        ["workload", "gain from a second thread", "peak extra memory, over the input"],
        (resources(Workload(name, seed), seconds) for name in large),
    )


def write_page(tables: Iterable[str]) -> None:
    """Each table takes the place of the one with its header."""
    page = PAGE.read_text()
    for text in tables:
        pattern = rf"^{re.escape(text.splitlines()[0])}\n(\|.*\n)+"
        page, count = re.subn(pattern, text, page, flags=re.MULTILINE)
        if count != 1:
            raise SystemExit(f"{PAGE} should have one table headed {text.splitlines()[0]}")
    PAGE.write_text(page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=2, help="of timing, for each workload")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    parser.add_argument("--memory", type=Workload, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.memory:
        Workload("small").fit()  # loads what the first fit loads
        _ = arguments.memory.data
        print(extra_memory(arguments.memory.fit))
        return
    if arguments.write and arguments.workloads:
        parser.error("--write measures all the tables, and takes no workloads")
    print(describe_machine())
    ep.show_config()
    if arguments.workloads:
        comparison("workload", arguments.workloads, arguments.seed, arguments.seconds)
        return
    tables = list(all_tables(arguments.seed, arguments.seconds))
    if arguments.write:
        write_page(tables)


if __name__ == "__main__":
    main()
