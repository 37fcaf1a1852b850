"""Lags of the outcome are found in the data, whatever they are called."""

import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep


def frame(periods=range(14), missing=0.0):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(30), periods], names=["id", "year"])
    data = pd.DataFrame(rng.normal(size=(len(index), 2)), index, ["y", "x"])
    data["y"] = data["y"].groupby("id").cumsum() + 1e4 * index.get_level_values("id")
    data["near"] = data["y"] + data["x"]
    data["first"] = data["y"].groupby("id").transform("first")
    return data[rng.random(len(data)) >= missing]


def lags_of(formula, data):
    lags = ep.InteractiveFE.from_formula(formula, data, n_factors=0)._problem.outcome_lags()
    return [(lag.regressor, lag.lag, lag.differences, round(lag.scale, 4)) for lag in lags]


@pytest.mark.filterwarnings("ignore:.*The data skips 2 periods")
@pytest.mark.parametrize(
    "data", [frame(), frame(missing=0.1), frame([*range(9), *range(11, 22)])], ids=range(3)
)
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ x + lag(x) + lag(near) + first", []),
        ("y ~ x + lag(y, 3) + lag(y)", [(1, 3, 0, 1), (2, 1, 0, 1)]),
        ("diff(y) ~ lag(y) + lag(diff(y))", [(0, 1, -1, 1), (1, 1, 0, 1)]),
        ("I(100 * diff(y)) ~ lag(y, 2)", [(0, 2, -1, 0.01)]),
        ("y ~ lag(diff(y))", [(0, 1, 1, 1)]),
    ],
)
def test_lags_are_found(formula, expected, data):
    assert lags_of(formula, data) == expected


def test_a_rounded_lag_and_a_lag_in_two_periods():
    data = frame()
    data["rounded"] = data["y"].round(4)
    assert lags_of("y ~ lag(rounded)", data) == [(0, 1, 0, 1)]
    assert lags_of("y ~ lag(y)", frame(range(3))) == [(0, 1, 0, 1)]
