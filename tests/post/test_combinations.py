"""`combine` and `long_run`, against statsmodels, simulated paths and identities."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats._delta_method import NonlinearDeltaCov

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
COLUMNS = ["estimate", "std_error", "lower", "upper", "pvalue"]


def fit(formula, data, n_factors=1, **options):
    model = ep.InteractiveFE.from_formula(f"{formula} + TimeEffects", data, n_factors=n_factors)
    return model.fit(**({"bias_correction": None, "search": "local"} | options))


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("p / (1 - lag( y ))", lambda b: b[1] / (1 - b[0])),
        ("100 * (np.exp(np.log(ndi/cpi)) - 1)", lambda b: 100 * (np.exp(b[2]) - 1)),
        ("log(0.5) / log(lag(y))", lambda b: np.log(0.5) / np.log(b[0])),
        ("-p^2 + sqrt(lag(y)) * p", lambda b: -(b[1] ** 2) + np.sqrt(b[0]) * b[1]),
        (
            "lag(y) ** p - expm1(p) + log1p(p)",
            lambda b: b[0] ** b[1] - np.expm1(b[1]) + np.log(1 + b[1]),
        ),
    ],
)
def test_combine_agrees_with_statsmodels(demand, text, function):
    res = fit("y ~ lag(y) + p + np.log(ndi / cpi)", demand, debiased=False)
    peer = NonlinearDeltaCov(
        lambda b: np.atleast_1d(function(b)), res.params.values, res.cov.values
    )
    value, error = peer.predicted()[0], peer.se_vectorized()[0]
    expected = [value, error, *peer.conf_int(alpha=0.1)[0], 2 * stats.norm.sf(abs(value / error))]
    table = res.combine(text, level=0.9)
    assert (list(table.index), list(table.columns)) == ([text], COLUMNS)
    assert_allclose(table.iloc[0], expected, rtol=1e-6)


def test_a_coefficient_alone_is_its_own_row_for_every_estimator(demand):
    fits = [
        fit("y ~ lag(y) + p", demand, bias_correction="analytic"),
        ep.CCE.from_formula("y ~ lag(y) + p", demand).fit(method="mean-group"),
        ep.InteractiveIV.from_formula(
            "y ~ lag(y) + [p ~ np.log(pimin/cpi)] + TimeEffects", demand, n_factors=0
        ).fit(),
    ]
    for res in fits:
        expected = pd.concat([res.params, res.std_errors, res.conf_int(), res.pvalues], axis=1)
        for kept in (res, res.remove_data()):
            assert_allclose(kept.combine(res.params.index), expected)
            assert_allclose(kept.long_run(), kept.combine({"p": "p / (1 - lag(y))"}))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("p / income", "income is not a coefficient"),
        ("lag(p)", r"lag\(p\) is not a coefficient"),
        ("p = 1", "not an expression"),
        ("log(p)", "not finite"),
        ("p / 0", "not finite"),
        (3, "as text"),
    ],
)
def test_a_bad_expression_is_named(demand, given, message):
    with pytest.raises(ep.InputError, match=message):
        fit("y ~ p", demand, 0).combine(given)


def test_what_the_constraints_fix_has_no_error(demand):
    row = fit("y ~ p + m", demand, constraints="p + m = -0.5").combine("p + m").iloc[0]
    assert (row["estimate"], row["std_error"]) == (pytest.approx(-0.5), 0)
    assert np.isnan(row["pvalue"])


def test_the_long_run_is_where_a_simulated_path_settles(demand):
    res = fit("y ~ lag(y, range(1, 3)) + p + lag(p, [1, 3]) + lag(m) + diff(m)", demand)
    b, table = res.params.to_numpy(), res.long_run()
    assert list(table.index) == ["p", "m"]
    for name, lasting in {"p": b[2:5].sum(), "m": b[5]}.items():
        path = [0.0, 0.0]
        for _ in range(2000):
            path.append(b[0] * path[-1] + b[1] * path[-2] + lasting)
        assert table.loc[name, "estimate"] == pytest.approx(path[-1])


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lag(y) + lag(lag(y)) + p + lag(p, k=1)",
        "diff(y) ~ lag(y) + lag(diff(y)) + diff(p) + lag(p)",
        "y ~ lag(y) + diff(lag(y)) + p + diff(p)",
        "np.log(sales) ~ np.log(lag(sales)) + lag(np.log(sales), 2) + np.log(price/cpi)"
        " + np.log(lag(price)/lag(cpi))",
        "y ~ before + twice + p + lag(p)",
        "change ~ before + lag(change) + p + lag(p)",
    ],
)
@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
def test_every_way_to_write_a_model_has_the_same_long_run(demand, formula):
    by_state = demand.groupby("state")["y"]
    demand = demand.assign(
        before=by_state.shift(), twice=3 * by_state.shift(2), change=by_state.diff()
    )
    expected = fit("y ~ lag(y) + lag(y, 2) + p + lag(p)", demand, 0).long_run()
    res = fit(formula, demand, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = res.long_run()
    assert_allclose(table, expected, rtol=1e-6)


def test_lags_without_names_need_the_data_or_a_list(demand):
    y, p = (demand[name].unstack().to_numpy() for name in "yp")
    res = ep.InteractiveFE.from_arrays(y[:, 1:], [y[:, :-1], p[:, 1:]], n_factors=0).fit()
    expected = res.combine({"x2": "x2 / (1 - x1)"})
    assert_allclose(res.long_run(), expected)
    assert_allclose(res.remove_data().long_run(outcome_lags="x1"), expected)
    with pytest.warns(ep.InferenceWarning, match="outcome_lags"):
        res.remove_data().long_run()


def test_interactions_keep_their_rows_unless_they_hold_the_outcome(demand):
    demand = demand.assign(big=demand["pop"] > 3000).rename(columns={"m": "real income"})
    res = fit(
        "y ~ lag(y) + p:C(big) + lag(p):C(big) + `real income` + lag(`real income`)", demand, 0
    )
    assert set(res.long_run().index) == {"p:C(big)[False]", "p:C(big)[True]", "real income"}
    for nonlinear in ("y ~ lag(y) + lag(y):p", "np.log(sales) ~ lag(sales) + p"):
        with pytest.raises(ep.InputError, match="combine"):
            fit(nonlinear, demand, 0).long_run()


def test_the_ends_of_fiellers_interval_are_where_the_wald_test_turns(demand):
    res = fit("y ~ lag(y) + p", demand, debiased=False)
    row = res.long_run(method="fieller", level=0.9).loc["p"]
    for end in row[["lower", "upper"]]:
        test = res.wald_test(f"p = {end} * (1 - lag(y))", corrected=False)
        assert test.pval == pytest.approx(0.1)
    assert row["pvalue"] == pytest.approx(res.pvalues["p"])


def autoregression(coefficients, seed=0):
    x, y = np.random.default_rng(seed).normal(size=(2, 20, 12))
    for t in range(2, 12):
        y[:, t] += x[:, t] + y[:, [t - 1, t - 2]] @ coefficients
    index = pd.MultiIndex.from_product([range(20), range(12)])
    return fit("y ~ lag(y, [1, 2]) + x", pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index), 0)


def test_doubtful_long_runs_warn(demand):
    with pytest.warns(ep.InferenceWarning, match="explosive"):
        autoregression([0.2, -1.3]).long_run()
    walk = autoregression([0.99, 0])
    with pytest.warns(ep.InferenceWarning, match="fieller"):
        walk.long_run()
    assert walk.long_run(method="fieller").loc["x", "upper"] == np.inf
    with pytest.warns(ep.InferenceWarning, match="to be normal"):
        fit("y ~ p + m", demand, 0, bounds={"p": (-0.3, None)}).combine("p + m")
