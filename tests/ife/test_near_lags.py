"""Lags of the outcome that the data shows only nearly, or that the user declares."""

import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep
from placebo_laws import wide
from small_sample_panels import draw, model_of, small_fit


def found(y, x):
    problem = model_of(y, x, 0)._problem
    return [(lag.regressor, lag.lag, lag.differences, lag.scale) for lag in problem.outcome_lags()]


def revised(values):
    values = values.copy()
    values[3, 4] += 1
    return values


BLURS = {
    "winsorised": lambda values: values.clip(*np.nanquantile(values, [0.05, 0.95])),
    "rounded": lambda values: values.round(1),
    "revised": revised,
    "less its mean by period": lambda values: values - np.nanmean(values, axis=0),
}


@pytest.mark.parametrize("blur", BLURS.values(), ids=BLURS)
@pytest.mark.parametrize(("n", "t", "missing"), [(200, 10, 0), (15, 80, 0), (500, 12, 0.2)])
def test_blurred_lags_are_found(blur, n, t, missing):
    y, x = draw(n, t, lags=(0.5, 0.2), missing=missing)
    x[0], x[1] = blur(x[0]), 100 * blur(x[1])
    np.testing.assert_allclose(found(y, x), [(0, 1, 0, 1), (1, 2, 0, 100)])


def test_growth_in_percent_on_the_lagged_logarithm():
    level = wide("produc", "gsp").to_numpy()
    growth = 100 * (level[:, 1:] / level[:, :-1] - 1)
    assert found(growth, np.log(level[None, :, :-1])) == [
        (0, 1, -1, pytest.approx(0.01 / (1 + np.median(growth) / 100), rel=0.01))
    ]


@pytest.mark.parametrize(
    ("panel", "columns"),
    [
        ("produc", ["log(gsp)", "log(emp)", "log(pc)", "log(pcap)", "log(hwy)", "unemp"]),
        ("cigar", ["log(sales)", "log(price)", "log(pimin)", "log(ndi)", "log(pop)", "log(pop16)"]),
        ("gapminder", ["lifeExp", "log(pop)", "log(gdpPercap)"]),
    ],
)
def test_other_smooth_series_are_no_lags(panel, columns):
    series = np.stack([wide(panel, column).to_numpy() for column in columns])
    for k, y in enumerate(series):
        assert found(y, np.delete(series, k, axis=0)) == []


def test_a_function_of_a_lag_beside_the_lag_is_no_second_lag():
    y, x = draw(200, 10, lags=(0.5,))
    assert found(y, np.stack([x[0], (x[0] + 100) ** 2])) == [(0, 1, 0, pytest.approx(1))]


def test_a_near_lag_is_treated_as_a_lag_everywhere():
    y, x = draw(200, 10, lags=(0.6,))
    exact = small_fit(y, x, 1)
    x[0] = x[0].round(1)
    res = small_fit(y, x, 1)
    np.testing.assert_allclose(res.params, exact.params, atol=0.005)
    np.testing.assert_allclose(res.long_run()["estimate"], exact.long_run()["estimate"], rtol=0.02)
    assert "outcome_lags" in str(res.summary)
    with pytest.warns(ep.SmallSampleWarning, match="lagged outcome 'x1'"):
        model_of(y, x, 1).fit()
    treated = np.outer(np.arange(200) < 50, np.arange(10) > 6)
    with pytest.warns(ep.DataWarning, match="outcome's own past"):
        ep.Counterfactual.from_arrays(y, x, treatment=treated)


def test_declared_lags_replace_the_search():
    y, x = draw(400, 16, lags=(0.6,))
    y[:, ::2] = np.nan  # so the outcome is never seen beside its lag
    model = model_of(y, x, 0, known_factors=np.sin(0.9 * np.arange(30, 46)))
    assert model._problem.outcome_lags() == []
    res = model.fit(small_sample=True, outcome_lags={"x1": 1})
    assert "recentred score" in str(res.summary)
    expected = res.params["x2"] / (1 - res.params["x1"])
    for kept in (res, res.remove_data()):
        assert kept.long_run()["estimate"].tolist() == pytest.approx([expected])


def test_declaring_what_the_data_shows_changes_nothing_and_declaring_none_does():
    y, x = draw(100, 12, lags=(0.6,))
    model = model_of(y - x[0], x * [[[10]], [[1]]], 1)
    res = model.fit(small_sample=True)
    pd.testing.assert_series_equal(
        model.fit(small_sample=True, outcome_lags={"x1": 1}).params, res.params
    )
    with pytest.warns(ep.InferenceWarning, match="outcome_lags"):
        assert "AR(1)" in str(model.fit(small_sample=True, outcome_lags={}).summary)


@pytest.mark.parametrize("given", [["x1"], {"z": 1}, {"x1": 0}, {"x1": 1.5}, {"x1": 10**9}])
def test_bad_declarations(given):
    with pytest.raises(ep.InputError, match="outcome_lags"):
        model_of(*draw(30, 10, lags=(0.5,)), 1).fit(outcome_lags=given)
