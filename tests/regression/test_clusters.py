"""Clustered covariances: their scale, their names, and what too few clusters do to them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from linearmodels import PanelOLS
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference_checks import BY_ENTITY, TWO_WAY, off_both_sides, static_panel


def frame(n=40, t=16, missing=0.0):
    y, x = static_panel(n, t, missing=missing)
    index = pd.MultiIndex.from_product([range(n), range(t)], names=["firm", "year"])
    data = pd.DataFrame({"y": y.ravel(), "x1": x[0].ravel(), "x2": x[1].ravel()}, index)
    data["z"] = data["x2"] + 0.5 * np.random.default_rng(1).normal(size=n * t)
    data["state"] = [f"s{firm % 20}" for firm, _ in index]
    data["era"] = [year // 2 for _, year in index]
    return data.dropna()


def with_factors(data, terms="x1"):
    return [
        ep.InteractiveFE.from_formula(f"y ~ {terms} + x2", data, n_factors=1, **TWO_WAY),
        ep.InteractiveIV.from_formula(f"y ~ {terms} + [x2 ~ z]", data, n_factors=1, **TWO_WAY),
    ]


def estimators(data):
    return [*with_factors(data), ep.CCE.from_formula("y ~ 1 + x1 + x2", data)]


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("effects", [{}, {"entity_effects": True}, TWO_WAY])
@pytest.mark.parametrize("ways", ["entity", "time", "entity time", "state", "state era"])
def test_group_debias_is_that_of_panelols(ways, effects, missing):
    data = frame(missing=missing)
    options = {f"cluster_{way}": True for way in ways.split()}
    if "state" in ways:
        options = {"clusters": data[ways.split()].apply(lambda column: pd.factorize(column)[0])}
    options |= {"cov_type": "clustered", "group_debias": True}
    theirs = PanelOLS(data["y"], data[["x1", "x2"]], **effects).fit(**options)
    model = ep.InteractiveFE(data["y"], data[["x1", "x2"]], n_factors=0, **effects)
    ours = model.fit(bias_correction=None, **options)
    assert_allclose(ours.cov, theirs.cov, rtol=1e-6)
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)


def test_group_debias_scales_every_estimator_and_needs_clusters():
    for model in estimators(frame()):
        plain, scaled = (model.fit(**BY_ENTITY, group_debias=flag).cov for flag in (False, True))
        assert_allclose(scaled, plain * 40 / 39 * 639 / 640)
        with pytest.raises(ep.InputError, match="group_debias needs"):
            model.fit(group_debias=True)


def test_other_effects_without_factors_are_counted_as_in_panelols():
    data = frame()
    codes = data[["state"]].apply(lambda column: pd.factorize(column)[0])
    options = {"cov_type": "clustered", "clusters": codes}
    theirs = PanelOLS(data["y"], data[["x1"]], other_effects=codes).fit(**options)
    ours = ep.InteractiveFE(data["y"], data[["x1"]], n_factors=0, other_effects=codes)
    assert_allclose(ours.fit(bias_correction=None, **options).cov, theirs.cov, rtol=1e-6)


def test_coefficients_within_the_clusters_do_not_inflate_the_covariance():
    data = frame()
    left, cells = 38 * 14 - 2, {"entity": 40 * 14, "time": 38 * 16, "entity time": 38 * 14}
    for model in with_factors(data):
        for ways, count in cells.items():
            options = {"cov_type": "clustered"} | {f"cluster_{way}": True for way in ways.split()}
            raw = model.fit(debiased=False, **options).cov
            assert_allclose(model.fit(**options).cov, raw * count / left)
        raw = model.fit(cov_type="clustered", clusters="state", debiased=False).cov
        assert_allclose(model.fit(cov_type="clustered", clusters="state").cov, raw * 560 / left)
    cce = estimators(data)[2]
    assert_allclose(cce.fit(**BY_ENTITY).cov, cce.fit(**BY_ENTITY, debiased=False).cov * 480 / 478)


@pytest.mark.filterwarnings("ignore:.*negative variance")
def test_clusters_may_be_named():
    data = frame(missing=0.05).sample(frac=1, random_state=0)
    models = estimators(data)
    columns = data[["state", "era"]].copy()
    data["state"] = "changed since"
    for model in [*models, pickle.loads(pickle.dumps(models[0]))]:
        for names in ("state", ["state", "era"]):
            named, given = (
                model.fit(cov_type="clustered", clusters=c) for c in (names, columns[names])
            )
            assert_allclose(named.cov, given.cov)
        by_level = model.fit(cov_type="clustered", clusters="firm")
        assert_allclose(by_level.cov, model.fit(**BY_ENTITY).cov)
        with pytest.raises(ep.InputError, match="did you mean 'state'"):
            model.fit(cov_type="clustered", clusters="stat")
    expected = models[0].fit(cov_type="clustered", clusters="state").std_errors
    path = models[0].factor_path([1], cov_type="clustered", clusters="state")
    assert_allclose(path[1].std_errors, expected)
    polars = pl.from_pandas(frame(missing=0.05).reset_index())
    model = ep.InteractiveFE.from_formula(
        "y ~ x1 + x2", polars, entity="firm", time="year", n_factors=1, **TWO_WAY
    )
    assert_allclose(model.fit(cov_type="clustered", clusters="state").std_errors, expected)
    with pytest.raises(ep.InputError, match="only for a model from from_formula"):
        ep.InteractiveFE(data["y"], data[["x1"]], n_factors=0).fit(
            cov_type="clustered", clusters="state"
        )


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("way", ["entity", "time", "groups"])
def test_effective_clusters_match_dense_and_ignore_the_order_of_regressors(way, missing):
    y, x = static_panel(18, 14, missing=missing)
    x = np.vstack([x, 1.0 * np.outer(np.arange(18) < 4, np.arange(14) > 6)[None] + x[:1]])
    codes = dict(zip(("entity", "time"), np.indices(y.shape), strict=True))
    codes["groups"] = codes["entity"] // 2
    options = {"clusters": codes[way]} if way == "groups" else {f"cluster_{way}": True}
    res, turned = (
        ep.InteractiveFE.from_arrays(y, each, n_factors=1, **TWO_WAY).fit(
            cov_type="clustered", search="local", **options
        )
        for each in (x, x[::-1])
    )
    seen, ones = ~np.isnan(y), (np.ones((14, 1)), np.ones((18, 1)))
    within = off_both_sides(x, seen, *ones)
    sides = np.hstack([ones[0], res.factors]), np.hstack([ones[1], res.loadings])
    variation = (off_both_sides(x, seen, *sides) @ np.linalg.inv(within.T @ within)) ** 2
    shares = pd.DataFrame(variation / variation.sum(axis=0)).groupby(codes[way][seen]).sum()
    counts = res.few_cluster_inference()["clusters"]
    assert_allclose(counts, 1 / (shares**2).sum(), rtol=1e-4)
    assert_allclose(turned.few_cluster_inference()["clusters"][::-1], counts, rtol=1e-4)


def test_the_intervals_for_few_equal_clusters_are_those_of_stata():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(6, 50)), np.tile(rng.normal(size=50), (6, 1))
    groups = {"groups": np.repeat(range(6), 50)}
    theirs = sm.OLS(y.ravel(), x.ravel()).fit(cov_type="cluster", cov_kwds=groups, use_t=True)
    with pytest.warns(ep.SmallSampleWarning, match="6.0 effective clusters.*few_cluster_inference"):
        res = ep.InteractiveFE.from_arrays(y, x, n_factors=0).fit(**BY_ENTITY, debiased=False)
    table = res.few_cluster_inference()
    assert_allclose(table[["lower", "upper"]], theirs.conf_int())
    assert_allclose(table["pvalue"], theirs.pvalues)


def test_every_estimator_warns_of_few_clusters_few_treated_and_few_periods():
    data = frame()
    firm, year = (data.index.get_level_values(level) for level in (0, 1))
    data["law"], data["region"] = 1.0 * ((firm == 0) & (year > 7)), firm % 5
    data["strike"] = 1.0 * ((firm == 3) & (year == 5))
    for model in estimators(data):
        assert not model.fit(**BY_ENTITY).warnings
        assert (
            "effective clusters" in model.fit(cov_type="clustered", clusters="region").warnings[0]
        )
        assert "effective time spans" in model.fit(cov_type="driscoll-kraay").warnings[0]
    for model in with_factors(data, "x1 + law"):
        res = model.fit(**BY_ENTITY)
        assert "of 'law' rests on 1." in res.warnings[0]
        assert list(res.few_cluster_inference()["lower"].isna()) == [False, True, False]
    for model in with_factors(data, "x1 + strike"):
        assert "'strike' rests on 1." in model.fit().warnings[0]


@pytest.mark.parametrize("way", ["entities", "periods"])
@pytest.mark.parametrize("estimator", [0, 1])
def test_a_variance_that_is_only_rounding_is_not_a_number(way, estimator):
    data = frame()
    firm, year = (data.index.get_level_values(level) for level in (0, 1))
    data["half"] = firm % 2 if way == "entities" else year // 8
    data["x2"] = data["z"] = 1.0 * ((firm % 2 == 1) & (year > 7))
    terms = ["x2", "[x2 ~ z]"][estimator]
    model = [ep.InteractiveFE, ep.InteractiveIV][estimator].from_formula(
        f"y ~ {terms}", data, n_factors=0, **TWO_WAY
    )
    with pytest.warns(ep.InferenceWarning, match="no standard error for 'x2'"):
        res = model.fit(cov_type="clustered", clusters="half")
    assert np.isnan([res.std_errors, res.pvalues, res.conf_int()["lower"]]).all()
    assert np.isfinite(res.params).all()
    assert "no standard error" in " ".join(str(res.summary).split())
    with pytest.raises(ep.EstimationError, match="no standard error"):
        res.wald_test("x2 = 0")


def test_joint_tests_know_how_many_clusters_they_have():
    y, x = static_panel(24, 20, k=8)
    model, names = ep.InteractiveFE.from_arrays(y, x, n_factors=1), [f"x{k + 1}" for k in range(8)]
    res = model.fit(**BY_ENTITY)
    assert res.wald_test("x1 = 1, x2 = 1").notes == ()
    with pytest.warns(ep.SmallSampleWarning, match="8 restrictions .* rejects too often"):
        test = res.wald_test((np.eye(8), np.ones(8)))
    assert float(test.notes[0].split()[-1].rstrip(".")) > test.pval
    few = model.fit(cov_type="clustered", clusters=np.indices(y.shape)[0] % 4)
    for each in (few.wald_test, few.lm_test, few.remove_data().wald_test):
        with pytest.raises(ep.EstimationError, match="singular"):
            each(names[:4])
