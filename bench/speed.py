"""Building a model from arrays and fitting it, against the NumPy baseline.

Ours includes the bias correction and standard errors; the baseline is one descent to a point
estimate. Give shapes as N,T,K,R to time others than the four workloads.
"""

from measure import best_times, describe_machine, extra_memory, in_new_process  # isort: skip

import argparse
import os
from collections.abc import Callable

import numpy as np

import baseline
import eigenpanel as ep
from baseline import WORKLOADS, Array, make_panel

Shape = tuple[int, int, int, int]
ROUNDS_TO_CONVERGE = 4  # of thin products, with factors as strong as the workloads'


def fitter(
    y: Array, x: Array, r: int, search: str = "auto", threads: int = 1
) -> Callable[[], ep.InteractiveFEResults]:
    def fit() -> ep.InteractiveFEResults:
        res = ep.InteractiveFE.from_arrays(y, x, n_factors=r).fit(search=search)
        _ = res.params, res.std_errors
        return res

    def fit_threaded() -> ep.InteractiveFEResults:
        os.environ["OMP_NUM_THREADS"] = str(threads)
        try:
            return fit()
        finally:
            os.environ["OMP_NUM_THREADS"] = "1"

    return fit if threads == 1 else fit_threaded


def product_floor(y: Array, x: Array, r: int) -> float:
    """What BLAS needs for the products alone: the Gram blocks, or rounds of thin products if those
    are cheaper, and one more product for the residuals."""
    flat, factors = np.concatenate([y[None], x]).reshape(-1, y.shape[1]), np.ones((y.shape[1], r))
    loadings = np.ones((r, len(flat)))
    forward, backward = best_times(lambda: flat @ factors, lambda: loadings @ flat, seconds=0.3)
    search = ROUNDS_TO_CONVERGE * (forward + backward)
    if y.shape[1] <= 100:  # here the proof needs the Gram blocks
        stacked = np.hstack([y, *x])
        search = best_times(lambda: stacked.T @ stacked, seconds=0.3)[0]
    return search + forward


def memory_of(shape: Shape) -> float:
    """Extra peak memory of the default fit, in bytes."""
    fitter(*make_panel(50, 10, 1, 1), 1)()
    return extra_memory(fitter(*make_panel(*shape), shape[3]))


def compare(name: str, shape: Shape, seed: int) -> None:
    y, x = make_panel(*shape, seed)
    r = shape[3]
    # The baseline wants at least as many rows as columns, and gets them for free.
    tall = (y, x) if shape[0] >= shape[1] else (y.T.copy(), x.swapaxes(1, 2).copy())
    one, two = fitter(y, x, r), fitter(y, x, r, threads=2)
    gap = np.abs(one().params_uncorrected - baseline.fit(*tall, r)).max()
    if gap > 1e-6 or not one().params.equals(two().params):
        raise SystemExit(f"{name}: the estimates disagree")
    slow, local, auto, threaded = best_times(
        lambda: baseline.fit(*tall, r), fitter(y, x, r, "local"), one, two
    )
    memory = in_new_process(__file__, "--memory", ",".join(map(str, shape)))
    proven = "yes" if one().optimization.certified else "no"
    print(
        f"{name:<16}{slow * 1e3:>10.2f}{local * 1e3:>9.2f}{slow / local:>7.1f}x"
        f"{auto * 1e3:>9.2f}{slow / auto:>7.1f}x{proven:>8}"
        f"{auto / threaded:>10.2f}x{memory / 1e6:>9.1f}{memory / (y.nbytes + x.nbytes):>8.2f}x"
        f"{local / product_floor(*tall, r):>9.1f}x"
    )


def scaling() -> None:
    shapes = [(n, 30, 3, 3) for n in (100_000, 1_000_000)]
    times = best_times(*(fitter(*make_panel(*shape), 3) for shape in shapes))
    memory = [in_new_process(__file__, "--memory", ",".join(map(str, shape))) for shape in shapes]
    print(
        f"ten times the entities of tall: {times[1] / times[0]:.1f}x the time, "
        f"{memory[1] / memory[0]:.1f}x the memory"
    )


def read_shape(text: str) -> Shape:
    n, t, k, r = WORKLOADS.get(text) or map(int, text.split(","))
    return n, t, k, r


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--memory", type=read_shape, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.memory:
        print(memory_of(arguments.memory))
        return
    print(describe_machine())
    ep.show_config()
    print(
        f"{'times in ms':<16}{'baseline':>10}{'local':>9}{'gain':>8}{'default':>9}{'gain':>8}"
        f"{'proven':>8}{'2 threads':>11}{'peak MB':>9}{'/ input':>9}{'/ products':>11}"
    )
    for name in arguments.workloads or WORKLOADS:
        compare(name, read_shape(name), arguments.seed)
    if not arguments.workloads:
        scaling()


if __name__ == "__main__":
    main()
