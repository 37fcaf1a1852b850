import pickle

import numpy as np
import pytest

import eigenpanel as ep
from long_frames import assert_same, build, long_frame, shuffled


@pytest.mark.parametrize(
    ("listed", "single"),
    [
        ("lag(x, range(1, 4))", "lag(x, 1) + lag(x, 2) + lag(x, 3)"),
        ("n + lag(x,[4,1]) + g", "n + lag(x, 4) + lag(x, 1) + g"),
        ("lag(x, k=(-1, 0))", "lag(x, k=-1) + lag(x, k=0)"),
        ("lag(x, range(1, p + 1))", "lag(x, 1) + lag(x, 2)"),
        ("lag(x, lags) + lag(n, p)", "lag(x, 1) + lag(x, 3) + lag(n, p)"),
        ("lag(x, [2 * j for j in (1, 2)])", "lag(x, 2) + lag(x, 4)"),
        ("diff(np.log(x), [1, 2])", "diff(np.log(x), 1) + diff(np.log(x), 2)"),
        ("{lag(x, [1, 2]) / n}", "{lag(x, 1) / n} + {lag(x, 2) / n}"),
        ("lag(x, [1, 2]):h", "lag(x, 1):h + lag(x, 2):h"),
        ("lag(x, range(3)) - lag(x, 1)", "lag(x, 0) + lag(x, 2)"),
        ("lag(`a b`, [1, 2]) + `a b`", "lag(`a b`, 1) + lag(`a b`, 2) + `a b`"),
        ("I(sum(lag(x, lags) for lags in (1, 2)))", "I(sum(lag(x, lags) for lags in (1, 2)))"),
        ("[n ~ lag(x, [1, 2])] + x", "[n ~ lag(x, 1) + lag(x, 2)] + x"),
    ],
)
def test_a_list_of_lags_is_its_single_lags(listed, single):
    data = long_frame().assign(**{"a b": lambda d: d.x**2})
    options = {"context": {"p": 2, "lags": np.array([1, 3])}, "instruments": "~" in listed}
    ours = build(f"y ~ {listed}", shuffled(data), **options)
    assert_same(ours, build(f"y ~ {single}", data, **options))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ lag(x, [])", "at least one lag"),
        ("y ~ lag(x, [1, 1.5])", "whole number"),
        ("y ~ lag(x, range(10**9))", "at most 2,000 terms"),
        ("y ~ I(lag(x, [1, 2]) * lag(n, [1, 2]))", "one list"),
        ("lag(y, [1, 2]) ~ x", "one dependent variable"),
        ("y ~ lag(x, unknown)", "no column 'unknown'"),
    ],
)
def test_bad_lists_of_lags(formula, message):
    with pytest.raises(ep.InputError, match=message):
        build(formula, long_frame())


def test_a_stored_fit_predicts_without_the_list():
    data, lags = long_frame(), [1, 2]
    result = ep.InteractiveFE.from_formula(
        "y ~ lag(x, lags)", data, entity="id", time="t", n_factors=0
    ).fit()
    lags.clear()
    predicted = pickle.loads(pickle.dumps(result)).predict(data).dropna()
    np.testing.assert_allclose(np.ravel(predicted), np.ravel(result.fitted_values))
