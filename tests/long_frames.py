"""A small long frame with a known grid, for the tests of the data layer."""

import numpy as np
import pandas as pd

from eigenpanel._data.panel.formulas import panel_from_formula

N, T = 6, 12


def long_frame(periods=None):
    periods = pd.Index(range(2001, 2001 + T) if periods is None else periods)
    rng = np.random.default_rng(0)
    size = N * len(periods)
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(10, 10 + N), len(periods)),
            "t": periods.take(np.tile(np.arange(len(periods)), N)),
            "y": rng.normal(size=size),
            "x": rng.uniform(1, 2, size=size),
            "n": rng.integers(1, 100, size=size),
            "g": rng.choice(["a", "b", "c"], size=size),
            "h": rng.choice(["u", "v"], size=size),
        }
    )


def build(formula, data, **options):
    return panel_from_formula(
        formula, data, **{"entity": "id", "time": "t", "context": {}, **options}
    )


def grid(column):
    return np.asarray(column, dtype=float).reshape(N, -1)


def shuffled(data):
    return data.sample(frac=1, random_state=1)


def assert_same(first, second):
    assert first.panel.names == second.panel.names
    assert first.panel.nobs == second.panel.nobs
    np.testing.assert_allclose(first.panel.values, second.panel.values, rtol=1e-12, atol=1e-13)
    np.testing.assert_array_equal(first.panel.positions, second.panel.positions)
