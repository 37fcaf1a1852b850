"""`shrink=True` and the warning of plain least squares, on the static designs of spell_designs.py.

python bench/spells.py shrink 40     # seeds for each of five designs; coverage by number of factors
python bench/spells.py warning 15
"""

import argparse
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import eigenpanel as ep
from spell_designs import N_FACTORS, Array, Sample, draw

CELLS = [
    ("stationary", 200, 20),
    ("trending", 200, 20),
    ("episodic", 200, 20),
    ("steep", 100, 40),
    ("episodic", 100, 40),
]


def fits(seeds: int, shrink: bool) -> Iterator[tuple[Sample, ep.InteractiveFEResults]]:
    for seed in range(seeds):
        for cell in CELLS:
            sample = draw(*cell, seed)
            for n_factors in range(N_FACTORS, N_FACTORS + 3):
                model = ep.InteractiveFE.from_arrays(
                    *sample.observed(), n_factors=n_factors, entity_effects=True, time_effects=True
                )
                yield sample, model.fit(shrink=shrink, dynamic_bandwidth=0, threads=1)


def coverage(seeds: int) -> pd.DataFrame:
    rows = []
    for sample, res in fits(seeds, shrink=True):
        errors, ends = res.params.to_numpy() - sample.slopes, res.conf_int().to_numpy()
        covers = (ends[:, 0] <= sample.slopes) & (sample.slopes <= ends[:, 1])
        rows.append((res.n_factors, res.optimization.converged, *errors, *errors**2, *covers))
    columns = [f"{what} {k}" for what in ("bias", "rmse", "covers") for k in (1, 2)]
    table = pd.DataFrame(rows, columns=["factors", "converged", *columns]).groupby("factors").mean()
    return table.assign(**np.sqrt(table.filter(like="rmse")))


def size(part: Array) -> float:
    return float(np.sqrt(np.mean(part**2)))


def warned(seeds: int) -> pd.DataFrame:
    """By the size of the fitted factor part over the whole grid, in units of the true one."""
    rows = []
    for sample, res in fits(seeds, shrink=False):
        ratio = size(res.loadings.to_numpy() @ res.factors.to_numpy().T) / size(sample.common)
        rows.append((ratio, "shrink=True" in str(res.summary)))
    table = pd.DataFrame(rows, columns=["ratio", "warns"])
    classes = pd.cut(table["ratio"], [0, 3, 10, np.inf])
    return table.groupby(classes, observed=False)["warns"].agg(["size", "mean"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["shrink", "warning"])
    parser.add_argument("seeds", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    print({"shrink": coverage, "warning": warned}[given.study](given.seeds).round(3).to_string())
