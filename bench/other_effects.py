"""State-by-year effects for 3,000 counties in 20 years, against time effects alone.

Then the count of the degrees of freedom for 100,000 workers at 30,000 firms in 10 years.
"""

from measure import best_times, describe_machine  # isort: skip

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import eigenpanel as ep
from baseline import make_panel

N, T, STATES = 3_000, 20, 50


def compare(k: int, missing: float) -> None:
    y, x = make_panel(N, T, k, 2)
    y[np.random.default_rng(1).random((N, T)) < missing] = np.nan
    county, year = np.indices((N, T))
    state, names = county % STATES, [f"x{j}" for j in range(k)]
    grids = {
        "county": county,
        "year": year,
        "state": state,
        "y": y,
        **dict(zip(names, x, strict=True)),
    }
    data = pd.DataFrame({name: grid.ravel() for name, grid in grids.items()}).dropna()
    formula = f"y ~ {' + '.join(names)} + EntityEffects"
    builders = {
        "formula": (
            partial(ep.InteractiveFE.from_formula, formula, data, entity="county", time="year"),
            ("state", "year"),
        ),
        "arrays": (
            partial(ep.InteractiveFE.from_arrays, y, x, entity_effects=True),
            state * T + year,
        ),
    }
    for source, (build, categories) in builders.items():

        def fit(build: Any = build, **effects: Any) -> pd.Series:
            return build(n_factors=2, **effects).fit().std_errors

        plain, absorbed = best_times(
            partial(fit, time_effects=True), partial(fit, other_effects=categories), seconds=1
        )
        print(
            f"{k:>3}{missing:>9.0%}{source:>9}{plain * 1e3:>14.1f}"
            f"{absorbed * 1e3:>15.1f}{absorbed / plain:>7.1f}x"
        )


def time_the_count(trend: int, moves: float) -> None:
    """`moves` is the share of workers who change firms in a year."""
    rng, shape = np.random.default_rng(0), (100_000, 10)
    spell = (rng.random(shape) < moves).cumsum(axis=1)
    firm = np.take_along_axis(rng.integers(30_000, size=(shape[0], shape[1] + 1)), spell, axis=1)
    y, x = rng.normal(size=(2, *shape))
    options = {"entity_effects": True, "time_effects": True, "entity_trend": trend}
    start = time.perf_counter()
    model = ep.InteractiveFE.from_arrays(y, x[None], n_factors=0, other_effects=firm, **options)
    model.fit(bias_correction=None)
    fitted = time.perf_counter()
    replace(model._problem).df_resid(0, 1)  # a copy, which has to count again
    print(f"{trend:>5}{moves:>7.0%}{fitted - start:>11.2f}{time.perf_counter() - fitted:>13.2f}")


if __name__ == "__main__":
    print(describe_machine())
    print(f"{'K':>3}{'missing':>9}{'from':>9}{'time, in ms':>14}{'state x year':>15}{'ratio':>8}")
    for regressors, share in [(1, 0.0), (3, 0.0), (10, 0.0), (3, 0.05)]:
        compare(regressors, share)
    print(f"\n{'trend':>5}{'moves':>7}{'fit, in s':>11}{'count, in s':>13}")
    for degree in (0, 1):
        time_the_count(degree, 0.08)
