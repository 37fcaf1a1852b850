"""From a long frame: 3 million rows against PanelOLS, and the divorce path against the baseline."""

from measure import best_times, describe_machine  # isort: skip

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from linearmodels import PanelOLS

import baseline
import eigenpanel as ep


def long_frame() -> None:
    n, t, k, r = baseline.WORKLOADS["tall"]
    y, x = baseline.make_panel(n, t, k, r)
    columns = dict(
        zip(["firm", "year", "y", "x1", "x2", "x3"], [*np.indices((n, t)), y, *x], strict=True)
    )
    data = pd.DataFrame({name: grid.ravel() for name, grid in columns.items()})
    data = data.sample(frac=1, random_state=0).set_index(["firm", "year"])
    formula = "y ~ x1 + x2 + x3 + EntityEffects + TimeEffects"
    theirs, ours = best_times(
        lambda: str(PanelOLS.from_formula(formula, data).fit(cov_type="robust").summary),
        lambda: str(ep.InteractiveFE.from_formula(formula, data, n_factors=r).fit().summary),
        least=2,
    )
    print(
        f"{len(data):,} shuffled rows, formula to summary: PanelOLS {theirs:.2f} s, "
        f"InteractiveFE with {r} factors {ours:.2f} s, {theirs / ours:.1f}x"
    )


def divorce_path(data: pd.DataFrame) -> None:
    data = data.assign(lagged=data.groupby("state")["div_rate"].shift()).dropna(subset="lagged")
    names = ["div_rate", "lagged", *(name for name in data if name.startswith("yrs_"))]
    grids = np.array(
        [data.pivot(index="state", columns="year", values=name) for name in names], float
    )
    trends = np.linalg.qr(np.vander(np.linspace(-1, 1, grids.shape[2]), 3))[0]
    projected = grids - grids @ trends @ trends.T
    projected -= projected.mean(axis=1, keepdims=True)

    def path(search: str) -> ep.FactorPath:
        model = ep.InteractiveFE.from_arrays(
            grids[0], grids[1:], n_factors=0, time_effects=True, entity_trend=2
        )
        return model.factor_path(range(10), search=search)

    slow, local, auto = best_times(
        lambda: [baseline.fit(projected[0], projected[1:], r) for r in range(1, 10)],
        lambda: path("local"),
        lambda: path("auto"),
    )
    print(
        f"divorce path: baseline for R = 1..9 {slow * 1e3:.1f} ms; ours for R = 0..9 "
        f"{local * 1e3:.1f} ms with search='local' ({slow / local:.1f}x), {auto * 1e3:.1f} ms by "
        f"default ({slow / auto:.1f}x)"
    )


if __name__ == "__main__":
    print(describe_machine())
    warnings.simplefilter("ignore", ep.SmallSampleWarning)
    if folder := os.environ.get("EIGENPANEL_DATA"):
        divorce_path(pd.read_csv(Path(folder) / "divorce.csv"))
    else:
        print("divorce path: skipped; set EIGENPANEL_DATA to a folder with divorce.csv")
    long_frame()
