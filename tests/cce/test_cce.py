"""CCE against Pesaran's formulas in dense NumPy, a dummy regression and a published table."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference_instruments import as_frame

METHODS = ["pooled", "mean-group"]


def draw(n=30, t=20, common=1.0):
    rng = np.random.default_rng(0)
    parts = common * rng.normal(1, 1, (3, n, 2)) @ rng.normal(size=(2, t))
    x = parts[1:] + rng.normal(size=(2, n, t))
    slopes = rng.normal(1, 0.2, (2, n, 1))
    return (slopes * x).sum(axis=0) + parts[0] + rng.normal(size=(n, t)), x


def pesaran(y, x, known, weights):
    """Both estimates with their nonparametric covariances, and each entity's own regression."""
    values = np.where(weights > 0, np.concatenate([y[None], x]), 0)
    dummies = np.hstack([np.tile(np.eye(len(known)), (len(y), 1)), np.kron(np.eye(len(y)), known)])
    roots = np.sqrt(weights).reshape(-1, 1)
    effects = np.linalg.lstsq(roots * dummies, roots * values.reshape(len(values), -1).T, 1e-10)[0]
    proxies = np.column_stack([known, effects[: len(known)]])
    grams, fits, shares, n = [], [], [], len(y)
    for i, seen in enumerate(weights > 0):
        own, root = values[:, i, seen].T, np.sqrt(weights[i, seen])[:, None]
        h = root * proxies[seen]
        left = root * own[:, 1:] - h @ np.linalg.lstsq(h, root * own[:, 1:], rcond=None)[0]
        grams.append(left.T @ left)
        design = np.column_stack([own[:, 1:], proxies[seen]])
        fits.append(sm.WLS(own[:, 0], design, weights[i, seen]).fit())
        shares.append(weights[i, seen].mean())
    slopes, shares = np.array([f.params[: len(x)] for f in fits]), np.array(shares) / sum(shares)
    mean, bread = shares @ slopes, np.linalg.inv(sum(grams))
    spread = shares[:, None] * (slopes - mean)
    scores = np.einsum("ikl,il->ik", grams, slopes - mean) @ bread
    pooled = bread @ np.einsum("ikl,il->k", grams, slopes)
    return {
        "pooled": (pooled, scores.T @ scores * n / (n - 1)),
        "mean-group": (mean, spread.T @ spread * n / (n - 1)),
    }, fits


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cells", ["balanced", "holes", "weights"])
@pytest.mark.parametrize("terms", [0, 1, 3])
def test_pesarans_formulas(method, cells, terms):
    y, x = draw()
    rng = np.random.default_rng(1)
    known = np.column_stack([np.ones(20), np.arange(20), rng.normal(size=20)])
    options = [{}, {"entity_effects": True}, {}, {"entity_trend": 1, "known_factors": known[:, 2]}]
    weights = 1.0 * (rng.random(y.shape) > (0.15 if cells != "balanced" else -1))
    if cells == "weights":
        weights *= rng.integers(1, 5, y.shape)
        options[terms]["weights"] = 1e6 * weights
    fit = ep.CCE.from_arrays(np.where(weights, y, np.nan), x, **options[terms]).fit(method=method)
    expected, fits = pesaran(y, x, known[:, :terms], weights)
    assert_allclose(fit.params, expected[method][0])
    assert_allclose(fit.cov, expected[method][1], rtol=1e-6)
    assert_allclose(fit.entity_params, [f.params[:2] for f in fits])
    assert_allclose(fit.entity_std_errors, [f.bse[:2] for f in fits])
    if method == "mean-group":
        assert_allclose(fit.resids, np.concatenate([f.resid for f in fits]), atol=1e-9)
        assert fit.df_resid == sum(f.df_resid for f in fits)


def test_the_pooled_fit_is_a_regression_on_dummies_times_averages():
    y, x = draw(12)
    proxies = np.column_stack([np.ones(20), y.mean(axis=0), x.mean(axis=1).T])
    design = np.column_stack([x.reshape(2, -1).T, np.kron(np.eye(12), proxies)])
    ols, groups = sm.OLS(y.ravel(), design), np.repeat(np.arange(12), 20)
    model = ep.CCE.from_formula("y ~ 1 + x1 + x2", as_frame(y, x, [], []))
    plain = {"groups": groups, "use_correction": False}
    for ours, theirs in [
        ({"cov_type": "unadjusted"}, ols.fit()),
        ({"cov_type": "robust"}, ols.fit(cov_type="HC1")),
        (
            {"cov_type": "clustered", "cluster_entity": True, "debiased": False},
            ols.fit(cov_type="cluster", cov_kwds=plain),
        ),
        (
            {"cov_type": "hac", "serial_bandwidth": 3, "debiased": False},
            ols.fit(cov_type="hac-panel", cov_kwds=plain | {"maxlags": 3}),
        ),
    ]:
        fit = model.fit(**ours)
        assert_allclose(fit.params, theirs.params[:2])
        assert_allclose(fit.cov, theirs.cov_params()[:2, :2], rtol=1e-6)
        assert_allclose(fit.fitted_values, theirs.fittedvalues, atol=1e-9)
    assert_allclose(fit.averages, proxies[:, 1:])


@pytest.mark.parametrize(("rho", "t"), [(0.3, 20), (0.9, 20), (0.9, 40)])
def test_table_s9(rho, t, published):
    table = pd.read_csv(published / "mw2017_estimators.csv").query("estimator == 'CCE'")
    row = table.set_index(["table", "rho", "T"]).loc["S.9", rho, t]
    design = ep.simulate.MoonWeidner2017(100, t, rho=rho)
    run = ep.simulate.monte_carlo(design, lambda s: ep.CCE.from_arrays(s.y, s.x).fit(), 600)
    found = run.statistics(rho).iloc[0]
    assert found["bias"] == pytest.approx(row["bias"], abs=3 * found["bias_error"])
    assert found["std"] == pytest.approx(row["std"], abs=3 * found["std_error"])


@pytest.mark.parametrize("method", METHODS)
def test_ways_to_ask_for_intercepts_agree_and_time_effects_change_nothing(method):
    y, x = draw()
    frame = as_frame(y, x, [], []).sample(frac=1, random_state=0)
    expected = ep.CCE.from_arrays(y, np.asfortranarray(x), entity_effects=True).fit(method=method)
    for model in [
        ep.CCE(frame["y"], frame[["x1", "x2"]].assign(const=1)),
        ep.CCE.from_formula("y ~ 1 + x1 + x2 + TimeEffects", frame),
        ep.CCE.from_formula("y ~ x1 + x2 + EntityEffects", frame),
    ]:
        assert_allclose(model.fit(method=method).conf_int(), expected.conf_int())
    centred = y - y.mean(axis=0), x - x.mean(axis=1, keepdims=True)
    given = {"entity_effects": True, "known_factors": expected.averages}
    assert_allclose(
        ep.CCE.from_arrays(*centred, **given).fit(method=method).params, expected.params
    )


def test_averages_that_are_collinear_or_rounding_cost_nothing():
    y, x = draw()
    x[1] += 2 * x[0].mean(axis=0) - x[1].mean(axis=0)
    assert ep.CCE.from_arrays(y, x).fit().df_resid == 30 * 18 - 2
    y, x = y - y.mean(axis=0), x - x.mean(axis=1, keepdims=True)
    ols = np.linalg.lstsq(x.reshape(2, -1).T, y.ravel(), rcond=None)[0]
    assert_allclose(ep.CCE.from_arrays(y, x).fit().params, ols)


@pytest.mark.parametrize("method", METHODS)
def test_units_and_huge_factors(method):
    y, x = draw()
    units = np.array([1e-8, 1e8])
    fit, scaled = (ep.CCE.from_arrays(y, v).fit(method=method) for v in (x, (x.T * units).T))
    assert_allclose(scaled.conf_int() * units[:, None], fit.conf_int())
    large, huge = (ep.CCE.from_arrays(*draw(common=c)).fit(method=method) for c in (1e4, 1e6))
    assert_allclose(huge.conf_int(), large.conf_int(), atol=1e-3)


def test_too_few_periods_or_entities():
    with pytest.raises(ep.InputError, match="too few periods"):
        ep.CCE.from_arrays(*draw(t=4), entity_effects=True)
    with pytest.raises(ep.InputError, match="at least 3 entities"):
        ep.CCE.from_arrays(*draw(n=2))
    short = ep.CCE.from_arrays(*draw(t=4))
    with pytest.raises(ep.InputError, match="too few periods: the mean group needs 5"):
        short.fit(method="mean-group")
    clustered = short.fit(cov_type="clustered", cluster_entity=True, debiased=False)
    assert_allclose(short.fit().cov, clustered.cov * 30 / 29)


def test_thin_entities_and_periods_are_dropped_in_turn():
    y, x = draw()
    y[0, 3:] = y[2:, 0] = np.nan
    with pytest.warns(ep.DataWarning, match="1 entity .* and 1 period"):
        fit = ep.CCE.from_arrays(y, x).fit()
    assert_allclose(fit.params, ep.CCE.from_arrays(y[1:, 1:], x[:, 1:, 1:]).fit().params)
    assert "Dropped 1 entity" in str(fit.summary)


def test_the_mean_group_leaves_out_entities_without_slopes():
    y, x = draw()
    x[1, :4] = 0
    with pytest.warns(ep.InferenceWarning, match="leaves out 4 of 30"):
        fit = ep.CCE.from_arrays(y, x).fit(method="mean-group")
    assert_allclose(fit.params, fit.entity_params.dropna().mean())
    assert_allclose(fit.std_errors, fit.entity_params.dropna().sem())
    assert fit.nobs == fit.resids.count() == 26 * 20


@pytest.mark.parametrize("weights", [None, np.random.default_rng(0).uniform(1, 2, (30, 20))])
@pytest.mark.parametrize("cause", ["absorbed", "collinear"])
def test_regressors_that_add_nothing(cause, weights):
    y, x = draw()
    more = [*x, x[0] - x[1] if cause == "collinear" else np.tile(np.sin(np.arange(20)), (30, 1))]
    with pytest.raises(ep.InputError, match=f"'x3' is {cause}"):
        ep.CCE.from_arrays(y, more, weights=weights)
    with pytest.warns(ep.DataWarning, match="x3"):
        fit = ep.CCE.from_arrays(y, more, weights=weights, drop_absorbed=True).fit()
    assert_allclose(fit.params, ep.CCE.from_arrays(y, x, weights=weights).fit().params)


def test_doubtful_covariances_warn():
    y, x = draw(t=10)
    with pytest.warns(ep.InferenceWarning, match="exact"):
        assert_allclose(ep.CCE.from_arrays(x[0] - x[1], x).fit().params, [1, -1])
    with pytest.warns(ep.InferenceWarning, match="bartlett"):
        ep.CCE.from_arrays(y, x).fit(
            cov_type="driscoll-kraay", kernel="truncated", serial_bandwidth=7
        )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "mg"}, "mean-group"),
        ({"method": "mean-group", "cov_type": "hac"}, "only cov_type='nonparametric'"),
        ({"serial_bandwidth": 2}, "needs cov_type='hac'"),
        ({"cluster_entity": True}, "need cov_type='clustered'"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ep.InputError, match=cause):
        ep.CCE.from_arrays(*draw()).fit(**options)


def test_results_are_stored_shared_and_printed_safely():
    import maketables

    y, x = draw(2000)
    model = ep.CCE.from_arrays(y, x, names=["<script>", "a&b_%"])
    y[:] = 0
    fit = model.fit(threads=1)
    with ThreadPoolExecutor(2) as pool:
        others = list(pool.map(lambda threads: model.fit(threads=threads), [2, 3]))
    stored, small = pickle.loads(pickle.dumps(fit)), pickle.dumps(fit.remove_data())
    for other in [*others, stored, pickle.loads(small), pickle.loads(pickle.dumps(model)).fit()]:
        pd.testing.assert_frame_equal(other.conf_int(), fit.conf_int(), check_exact=True)
    pd.testing.assert_series_equal(stored.resids, fit.resids)
    assert len(small) < 5000
    assert "<script>" not in fit.summary.as_html()
    assert r"a\&b\_\%" in fit.remove_data().summary.as_latex()
    assert f"{fit.params.iloc[1]:.3f}" in maketables.ETable([fit]).df.to_string()
