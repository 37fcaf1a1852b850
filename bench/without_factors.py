"""Two-way fixed effects on unbalanced panels, against pyfixest, which you install separately.

Both start from the same data frame, run on one thread and end with the same standard errors.
"""

from measure import best_times, describe_machine  # isort: skip

import os

os.environ["RAYON_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"  # pyfixest's own threads

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyfixest
from numpy.random import Generator
from numpy.typing import NDArray

import eigenpanel as ep
from hard_workloads import long_frame, panel, spells

AGREEMENT = 1e-5  # relative; pyfixest stops demeaning at a tolerance of 1e-6


@dataclass(frozen=True)
class Shape:
    entities: int
    periods: int
    observed: Callable[[Generator, int, int], NDArray[np.bool_]]
    has_weights: bool = False

    def data(self, regressors: int) -> pd.DataFrame:
        rng, size = np.random.default_rng(0), (self.entities, self.periods)
        y, x = panel(rng, *size, regressors, strengths=())
        weights = {"w": np.exp(rng.standard_normal(size))} if self.has_weights else {}
        return long_frame(y, x, self.observed(rng, *size), **weights)


def at_random(rng: Generator, n: int, t: int) -> NDArray[np.bool_]:
    return rng.random((n, t)) > 0.2


SHAPES = {
    "spells": Shape(50_000, 20, partial(spells, mean=16)),
    "at_random": Shape(2_000, 200, at_random),
    "short_spells": Shape(10_000, 100, partial(spells, mean=6)),
    "weights": Shape(10_000, 40, partial(spells, mean=30), has_weights=True),
}


def ours(data: pd.DataFrame, terms: str, is_clustered: bool) -> pd.DataFrame:
    model = ep.InteractiveFE.from_formula(
        f"y ~ {terms} + EntityEffects + TimeEffects",
        data,
        entity="id",
        time="t",
        n_factors=0,
        weights=data.get("w"),
    )
    cov_type = "clustered" if is_clustered else "robust"
    fit = model.fit(
        cov_type=cov_type, cluster_entity=is_clustered, debiased=False, bias_correction=None
    )
    return pd.DataFrame({"estimate": fit.params, "error": fit.std_errors})


def theirs(data: pd.DataFrame, terms: str, is_clustered: bool) -> pd.DataFrame:
    fit = pyfixest.feols(
        f"y ~ {terms} | id + t",
        data,
        vcov={"CRV1": "id"} if is_clustered else "hetero",
        weights="w" if "w" in data else None,
        ssc=pyfixest.ssc(k_adj=False, G_adj=False),
    )
    return pd.DataFrame({"estimate": fit.coef(), "error": fit.se()})


def compare(name: str, regressors: int, is_clustered: bool) -> None:
    data = SHAPES[name].data(regressors)
    terms = " + ".join(data.filter(like="x"))
    tasks = [partial(fit, data, terms, is_clustered) for fit in (ours, theirs)]
    np.testing.assert_allclose(tasks[0](), tasks[1](), rtol=AGREEMENT)  # also the warm-up
    quick, slow = best_times(*tasks, seconds=0.5)
    print(
        f"{name:<14}{len(data):>9,}{regressors:>4}{quick * 1e3:>12.1f}{slow * 1e3:>12.1f}"
        f"{slow / quick:>7.1f}x",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--robust", action="store_true", help="in place of clusters by entity")
    is_clustered = not parser.parse_args().robust
    warnings.simplefilter("ignore", ep.InferenceWarning)
    print(f"{describe_machine()}, pyfixest {pyfixest.__version__}")
    print(f"{'shape':<14}{'rows':>9}{'K':>4}{'ours, ms':>12}{'pyfixest':>12}{'ratio':>8}")
    for name in SHAPES:
        for regressors in (3, 10):
            compare(name, regressors, is_clustered)


if __name__ == "__main__":
    main()
