"""The shrinkage method and matrix completion, against plain NumPy and by their invariances."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import helmert
from scipy.stats import multivariate_normal

import eigenpanel as ep
import reference_counterfactual as plain
from reference_counterfactual import COLUMNS, FORMULA, grid, policy_frame

pytestmark = pytest.mark.filterwarnings("ignore:For .* the treatment switches during")


def fit(frame, formula=FORMULA, inference=None, **options):
    model = ep.Counterfactual.from_formula(formula, frame, **COLUMNS | options)
    return model.fit(inference=inference)


def prior_of(res):
    return res._sampler.fit.side.covariance


def grids(frame):
    y, treated = grid(frame, "y"), grid(frame, "d") == 1
    return y, grid(frame, "x"), treated, ~treated & ~np.isnan(y)


@pytest.mark.parametrize(
    "design",
    [{}, {"switching": True, "missing": 0.1}, {"n": 12, "t": 16, "treated": 3, "missing": 0.03}],
    ids=str,
)
def test_shrinkage_equals_em_on_the_whole_covariance(design):
    frame = policy_frame(**design)
    res = fit(frame, min_untreated=1)
    y, x, treated, seen = grids(frame)
    beta, imputed = plain.shrinkage(y, x, seen, prior_of(res))
    assert (res.method, res.n_factors, res.factors.shape[1]) == ("shrinkage", None, 0)
    assert_allclose(res.params, [beta], atol=1e-6)
    assert_allclose(res.counterfactual, imputed[treated], atol=1e-5)


def test_shrinkage_with_weights_trends_and_known_terms_equals_em():
    frame, rng = policy_frame(missing=0.05), np.random.default_rng(1)
    step, trait = np.arange(14) >= 3, rng.normal(size=30)
    res = fit(frame, weights="w", entity_trend=1, known_factors=1.0 * step, known_loadings=trait)
    y, x, treated, seen = grids(frame)
    weights = np.nanmean(np.where(seen, grid(frame, "w"), np.nan), axis=1)
    known = np.c_[np.ones(14), np.arange(14), step], np.c_[np.ones(30), trait]
    imputed = plain.shrinkage(y, x, seen, prior_of(res), weights, *known)[1]
    assert_allclose(res.counterfactual, imputed[treated], atol=1e-5)
    assert res.att == pytest.approx(np.average(res.effects, weights=grid(frame, "w")[treated]))


@pytest.mark.parametrize("periods", [14, 130])
def test_one_block_is_a_synthetic_control_by_ridge_regression(periods):
    rng, first = np.random.default_rng(0), periods - 4
    y = rng.normal(size=(12, 2)) @ rng.normal(size=(2, periods))
    y += rng.normal(size=y.shape).cumsum(axis=1) / 2 + rng.normal(size=y.shape)
    treated = np.outer(np.arange(12) < 3, np.arange(periods) >= first)
    res = ep.Counterfactual.from_arrays(y, treatment=treated).fit(inference=None)
    prior, z = prior_of(res), y - y[3:].mean(axis=0)
    target = plain.walk_target(np.arange(periods), prior.ratio)
    covariance = prior.strength * prior.variance * target + z[3:].T @ z[3:]
    before = np.arange(periods) < first
    predicted = (
        z[:3] @ plain.restricted_precision(covariance, before, np.ones((periods, 1))) @ covariance
    )
    gaps = z[:3] - predicted
    assert (prior.series.size > 0) == (periods == 130)
    assert_allclose(res.effects, (gaps - gaps[:, :1])[:, first:].ravel(), atol=1e-7)


def test_a_long_panel_with_a_regressor_and_reversals_minimises_its_objective():
    frame = policy_frame(n=10, t=125, treated=4, switching=True)
    frame["d"] &= (frame["year"] < 2020) | (frame["year"] > 2115)
    res, (y, x, treated, seen) = fit(frame), grids(frame)
    prior, contrasts = prior_of(res), helmert(125)
    target = prior.strength * prior.variance * plain.walk_target(np.arange(125), prior.ratio)

    def objective(z):
        z = (z - z.mean(axis=0)) @ contrasts.T
        return np.linalg.slogdet(contrasts @ target @ contrasts.T + z.T @ z)[1]

    z = y - res.params["x"] * x
    z[treated] -= res.effects
    assert prior.series.size > 0
    for change in seen * x, 1.0 * treated, treated * x:
        rises = [objective(z + step * change) - objective(z) for step in (-1e-3, 1e-3)]
        assert rises[0] == pytest.approx(rises[1], rel=0.01)
        assert rises[0] > 0


def test_the_prior_has_the_greatest_likelihood_and_the_posterior_mean_strength():
    rng, (n, t) = np.random.default_rng(0), (25, 15)
    y = rng.normal(size=(n, 1)) * rng.normal(size=t) + rng.normal(size=(n, t)).cumsum(axis=1)
    treated = np.outer(np.arange(n) < 1, np.arange(t) >= 12)
    prior = prior_of(ep.Counterfactual.from_arrays(y, treatment=treated).fit(inference=None))
    two_way = {"n_factors": 0, "entity_effects": True, "time_effects": True}
    paths = ep.Counterfactual.from_arrays(y, treatment=treated, **two_way).fit(inference=None).paths
    left = (paths["outcome"] - paths["counterfactual"]).to_numpy().reshape(n, t)

    def likelihood(ratio, variance):
        total = 0
        for rows in left[:1, :12], left[1:]:
            c = helmert(rows.shape[1])
            covariance = variance * c @ plain.walk_target(np.arange(rows.shape[1]), ratio) @ c.T
            total += np.sum(multivariate_normal(cov=covariance).logpdf(rows @ c.T))
        return total

    ratios, scales = np.logspace(-3, 2.5, 20), np.exp(np.linspace(-3, 3, 13))
    best = max(likelihood(q, prior.variance * s) for q in ratios for s in (*scales, 0.99, 1.01))
    assert likelihood(prior.ratio, prior.variance) == pytest.approx(best, abs=1e-9)

    z = helmert(n - 1) @ left[1:]
    target = prior.variance * plain.walk_target(np.arange(t), prior.ratio)
    precision = plain.restricted_precision(target, np.arange(t) < 12, np.ones((t, 1)))
    gaps = z - z @ precision @ target
    missed, powers, scores = (gaps - gaps[:, :1])[:, 12:].mean(axis=1), np.arange(-14, 4), []
    for power in powers:
        covariance = np.eye(n - 2) + z @ precision @ z.T / (t * 2.0**power)
        squares = missed @ np.linalg.solve(covariance, missed)
        size = np.linalg.slogdet(covariance)[1] + (n - 2) * np.log(squares)
        scores.append(-size / 2 - abs(power) * np.log(2))
    mean = np.average(powers, weights=np.exp(scores - np.max(scores)))
    assert prior.strength == pytest.approx(t * 2**mean)


def test_a_residual_is_the_error_of_a_fit_without_that_cell():
    frame = policy_frame(n=14, treated=1)
    fitted = fit(frame, "y ~ 1")._sampler.fit
    imputer = fitted.study.imputer
    for cell in (0, 3), (5, 7), (9, 0):
        weights = imputer.weights.copy()
        weights[cell] = 0
        copies = imputer.copies * (np.arange(14) != cell[0])
        without = replace(imputer, weights=weights, copies=copies)
        # The closed form keeps the time effects, in which the entity has a share of 1 / 14.
        side = replace(without.refit(fitted.side), time_effects=fitted.side.time_effects)
        assert fitted.errors[cell] == pytest.approx(without.errors(side)[cell], rel=0.2)


@pytest.mark.parametrize(
    "design", [{}, {"switching": True, "missing": 0.1}, {"n": 11, "treated": 3}], ids=str
)
def test_matrix_completion_equals_plain_proximal_steps(design):
    frame = policy_frame(**design)
    res = fit(frame, method="mc", penalty=6, weights="w", min_untreated=1)
    y, x, treated, seen = grids(frame)
    weights = np.where(seen, grid(frame, "w") / frame["w"].mean(), 0)
    beta, imputed = plain.completion(y, x, weights, 6)
    assert_allclose(res.params, [beta], atol=1e-6)
    assert_allclose(res.counterfactual, imputed[treated], atol=1e-5)
    common = np.nan_to_num(imputed - beta * np.nan_to_num(x))
    common = common - common.mean(axis=0) - common.mean(axis=1, keepdims=True) + common.mean()
    assert_allclose(res.loadings @ res.factors.T, common, atol=1e-5)
    assert res.n_factors == np.linalg.matrix_rank(common, 1e-5)


def test_the_penalty_is_cross_validated_from_the_one_that_leaves_no_factor():
    frame = policy_frame()
    res = fit(frame, method="mc")
    found, top = res.cross_validation, res.cross_validation.table.index[0]
    assert res.penalty == found.choice == found.mspe.idxmin() > found.table.index[-1]
    assert found.mspe.min() < found.mspe.iloc[0] / 4
    assert res.att == pytest.approx(fit(frame, method="mc", penalty=res.penalty).att)
    assert [fit(frame, method="mc", penalty=top * s).n_factors for s in (1.01, 0.99)] == [0, 1]
    assert fit(frame, method="mc", penalty=2 * top).att == pytest.approx(
        fit(frame, n_factors=0).att
    )
    assert "penalty" in str(found.summary)
    assert found.plot().axes[0].get_xscale() == "log"
    plt.close("all")


@settings(max_examples=15)
@given(st.integers(0, 99), st.floats(-8, 8), st.sampled_from(["shrinkage", "mc"]), st.booleans())
def test_effects_ignore_units_levels_and_the_order_of_entities(seed, power, method, has_gaps):
    y, x, treated, _ = grids(policy_frame(seed, switching=True, missing=0.05 * has_gaps))
    rng, scale = np.random.default_rng(seed), 10.0**power
    order, levels = rng.permutation(30), 1e3 * (rng.normal(size=(30, 1)) + rng.normal(size=14))

    def att(y, x, treated, scale):
        options = {"method": method, "entity_effects": True, "time_effects": True}
        options |= {"penalty": 5 * scale} if method == "mc" else {}
        return (
            ep.Counterfactual.from_arrays(y, x, treatment=treated, **options)
            .fit(inference=None)
            .att
        )

    moved = scale * (y + levels + 3 * x + 7 * treated)[order], (x + levels)[order], treated[order]
    assert att(*moved, scale) / scale == pytest.approx(att(y, x, treated, 1) + 7, abs=1e-5)


@pytest.mark.parametrize("inference", ["auto", "analytic", "bootstrap", "parametric"])
@pytest.mark.parametrize("method", ["shrinkage", "mc"])
def test_every_table_test_and_plot_works(method, inference):
    frame = policy_frame(n=40, t=16, treated=20, switching=True, missing=0.03)
    model = ep.Counterfactual.from_formula(FORMULA, frame, **COLUMNS, method=method)
    res = model.fit(
        inference=inference, reps=20 if inference in ("bootstrap", "parametric") else None
    )
    res = pickle.loads(pickle.dumps(res))
    assert abs(res.att - 2) < 4 * res.std_error < 1.5
    for table in (
        res.by_event_time,
        res.by_period,
        res.by_cohort,
        res.by_entity,
        res.cumulative,
        res.coefficients,
    ):
        assert (table["std_error"] > 0).all()
    for test in res.placebo_test(2), res.carryover_test(2), res.pretrend_test():
        assert test.pval > 1e-3
    assert res.leverage.max() < 1
    assert ("eigenpanel's own" in str(res.summary)) == (method == "shrinkage")
    assert res.plot().axes and res.plot_paths("u01").axes
    plt.close("all")


def test_the_tests_of_the_shrinkage_method_find_anticipation():
    frame = policy_frame(n=60, t=16, treated=30, noise=0.3)
    soon = frame.groupby("unit")["d"].shift(-1, fill_value=0) > frame["d"]
    res = fit(frame.assign(y=frame["y"] + soon), inference="auto")
    assert max(res.placebo_test(1).pval, res.pretrend_test().pval) < 1e-3


@pytest.mark.parametrize("method", ["shrinkage", "mc"])
def test_data_that_the_effects_fit_exactly_gives_the_exact_effect(method):
    frame = policy_frame()
    frame["y"] = 2.0 * frame["d"] + frame["year"]
    with pytest.warns(ep.InferenceWarning, match="The fit is exact"):
        assert_allclose(fit(frame, method=method, inference="auto").effects, 2, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "shrinkage", "n_factors": 2}, "takes no n_factors"),
        ({"method": "mc", "n_factors": "cv"}, "takes no n_factors"),
        ({"method": "ife"}, "needs n_factors"),
        ({"method": "sdid"}, "method must be one of"),
        ({"penalty": 1.0}, "penalty is for method='mc'"),
        ({"method": "mc", "penalty": 0}, "penalty must be a positive number"),
        ({"method": "mc", "penalty": "auto"}, "penalty must be a positive number"),
        ({"ridge": 0.1}, "ridge is for a model with n_factors"),
    ],
)
def test_an_option_of_another_method_is_refused(options, message):
    with pytest.raises(ep.InputError, match=message):
        fit(policy_frame(), **options)


def test_there_is_no_number_of_factors_to_cross_validate():
    with pytest.raises(ep.InputError, match="no number of factors to choose"):
        ep.Counterfactual.from_formula(FORMULA, policy_frame(), **COLUMNS).cross_validate(3)


@pytest.mark.parametrize(
    ("file", "columns", "treated", "expected"),
    [
        ("prop99.csv", "PacksPerCapita State Year", ("California", 1989), -15.3),
        ("germany.csv", "gdp country year", ("West Germany", 1990), -1377),
        ("basque.csv", "gdpcap regionname year", ("Basque Country (Pais Vasco)", 1970), -0.68),
    ],
)
def test_the_classic_cases(file, columns, treated, expected, data_dir):
    (outcome, entity, time), data = columns.split(), pd.read_csv(data_dir / file)
    data = data[data[entity] != "Spain (Espana)"]
    ids = {
        "entity": entity,
        "time": time,
        "treatment": (data[entity] == treated[0]) & (data[time] >= treated[1]),
    }
    formula = f"{outcome} ~ EntityEffects + TimeEffects"

    def att(**options):
        return (
            ep.Counterfactual.from_formula(formula, data, **ids, **options).fit(inference=None).att
        )

    assert att() == pytest.approx(expected, rel=0.01)
    if file == "prop99.csv":
        assert -21 < att(method="mc") < -19
    if file == "basque.csv":
        assert -2 < att(n_factors="cv") < 0
        assert -2 < att(n_factors="cv", method="gsynth") < 0
