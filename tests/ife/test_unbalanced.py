"""Missing cells and weights."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eigenpanel as ep
import reference_weighted
from reference import known_sides, make_panel

TWO_WAY = {"entity_effects": True, "time_effects": True}


def holed_panel(n, t, r=2, share=0.15, weighted=False, seed=0):
    y, x = make_panel(n, t, 2, r, seed)
    rng = np.random.default_rng(seed + 100)
    y[rng.random((n, t)) < share] = np.nan
    return y, x, rng.uniform(0.2, 3, (n, t)) if weighted else None


def cell_weights(y, weights):
    w = np.where(np.isnan(y), 0, 1.0 if weights is None else weights)
    return w / w[w > 0].mean()


def grid_of(series):
    return series.unstack().to_numpy()


@pytest.mark.parametrize("shape", [(26, 16), (16, 26)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("effects", [{}, TWO_WAY, {"entity_trend": 1}], ids=str)
def test_minimum_and_inference_match_dense(shape, weighted, effects):
    y, x, weights = holed_panel(*shape, weighted=weighted)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2, weights=weights, **effects)
    options = {"cov_type": "hac", "serial_bandwidth": 2}
    res = model.fit(dynamic_bandwidth=3, debiased=False, **options)
    w, sides = cell_weights(y, weights), known_sides(*shape, **effects)
    i, t = np.nonzero(w)
    other = reference_weighted.solve(i, t, y[i, t], x[:, i, t].T, w[i, t], 2, *sides)
    assert res.objective <= other.fun * (1 + 1e-9)
    assert res.optimization.converged
    assert not res.optimization.certified

    e, loadings, factors = grid_of(res.resids), res.loadings.to_numpy(), res.factors.to_numpy()
    we = w * np.nan_to_num(e)
    assert_allclose(np.nansum(we * e) / res.nobs, res.objective, rtol=1e-10)
    assert_allclose(np.tensordot(x, we, 2), 0, atol=1e-5)
    assert_allclose(we @ np.hstack([factors, sides[1]]), 0, atol=1e-6)
    assert_allclose(we.T @ np.hstack([loadings, sides[0]]), 0, atol=1e-5)
    assert_allclose(factors.T @ factors / shape[1], np.eye(2), atol=1e-10)
    dense = reference_weighted.inference(x, e, w, loadings, factors, *sides, 3, **options)
    assert_allclose(res.bias, dense.bias, atol=1e-7)
    assert_allclose(res.cov, dense.cov, rtol=1e-5)


@pytest.mark.parametrize("shape", [(30, 14), (14, 30)])
@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "unadjusted"},
        {"cov_type": "robust"},
        {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True},
        {"cov_type": "driscoll-kraay", "kernel": "parzen", "serial_bandwidth": 3},
    ],
    ids=str,
)
def test_general_formulas_reduce_to_the_balanced_ones(shape, options):
    y, x = make_panel(*shape, 2, 2)
    nearly_equal = 1 + 1e-9 * np.random.default_rng(0).random(shape)
    balanced, general = (
        ep.InteractiveFE.from_arrays(y, x, n_factors=2, weights=w, **TWO_WAY).fit(**options)
        for w in (None, nearly_equal)
    )
    assert balanced.optimization.certified
    assert not general.optimization.certified
    for name in ("params", "bias", "cov", "factors", "loadings", "factor_strength", "df_resid"):
        assert_allclose(getattr(general, name), getattr(balanced, name), atol=1e-6)


def test_integer_weights_repeat_observations():
    y, x, _ = holed_panel(20, 12, r=1)
    counts = np.random.default_rng(3).integers(0, 4, y.shape) * ~np.isnan(y)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1, weights=counts, time_effects=True).fit()
    i, t = np.divmod(np.repeat(np.arange(y.size), counts.ravel()), 12)
    sides = known_sides(20, 12, time_effects=True)
    repeated = reference_weighted.solve(i, t, y[i, t], x[:, i, t].T, np.ones(len(i)), 1, *sides)
    assert_allclose(res.params_uncorrected, repeated.x, atol=1e-6)
    assert_allclose(res.objective, repeated.fun, rtol=1e-9)
    scaled = ep.InteractiveFE.from_arrays(
        y, x, n_factors=1, weights=1e6 * counts, time_effects=True
    )
    assert_allclose(scaled.fit().cov, res.cov, rtol=1e-6)


def test_product_weights_take_the_balanced_path():
    y, x = make_panel(30, 20, 2, 2)
    rng = np.random.default_rng(0)
    weights = np.outer(rng.uniform(0.2, 3, 30), rng.uniform(0.2, 3, 20))
    product, general = (
        ep.InteractiveFE.from_arrays(
            y, x, n_factors=2, weights=w, entity_trend=1, time_effects=True
        ).fit(serial_bandwidth=1)
        for w in (weights, weights * (1 + 1e-9 * rng.random(y.shape)))
    )
    assert product.optimization.certified
    for name in ("params", "bias", "cov", "factors", "loadings", "resids", "objective"):
        assert_allclose(getattr(product, name), getattr(general, name), atol=1e-6)


@pytest.mark.parametrize("shape", [(30, 16), (16, 30)])
def test_derivatives_with_missing_cells(shape):
    y, x, weights = holed_panel(*shape, weighted=True)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2, weights=weights, **TWO_WAY)
    beta, steps = np.array([0.9, 2.1]), 1e-3 * np.eye(2)
    for function, derivative in [
        (model.objective, model.gradient),
        (model.gradient, model.hessian),
    ]:
        slopes = [(function(beta + h) - function(beta - h)) / 2e-3 for h in steps]
        assert_allclose(derivative(beta), slopes, atol=1e-4)


def test_threads_change_nothing_with_missing_cells():
    y, x, _ = holed_panel(6000, 40)
    one, two = (ep.InteractiveFE.from_arrays(y, x, n_factors=2).fit(threads=n) for n in (1, 2))
    assert_array_equal(one.params, two.params)


def test_strong_factors_with_missing_cells():
    estimates = []
    for strength in (1e4, 1e6):
        y, x = make_panel(40, 25, 2, 2, strength=strength)
        y[np.random.default_rng(0).random(y.shape) < 0.15] = np.nan
        estimates.append(ep.InteractiveFE.from_arrays(y, x, n_factors=2).fit().params)
    assert_allclose(*estimates, atol=1e-4)


def test_diverging_factors_are_reported():
    # Blocks [[1, ?], [0, 1]] have no rank-one completion, but come as near to one as one likes.
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 20, 12))
    noise[10:, :6] -= noise[10:, :6].mean(axis=0)
    y = np.kron([[1, np.nan], [0, 1]], np.ones((10, 6)))
    with pytest.warns(ep.ConvergenceWarning, match="factors diverge"):
        res = ep.InteractiveFE.from_arrays(y + x, x, n_factors=1).fit()
    assert not res.optimization.converged
    assert "no minimiser" in res.optimization.message


def test_thin_entities_and_periods_are_dropped_repeatedly():
    y, x, _ = holed_panel(20, 12, share=0)
    clean = ep.InteractiveFE.from_arrays(y[3:, 1:], x[:, 3:, 1:], n_factors=2).fit()
    y[0, 1:] = y[3:, 0] = np.nan  # entity 0 goes, then period 0, then entities 1 and 2
    y[1:3, 3:] = np.nan
    with pytest.warns(ep.DataWarning, match="3 entities .* and 1 period"):
        res = ep.InteractiveFE.from_arrays(y, x, n_factors=2).fit()
    assert_allclose(res.params, clean.params, atol=1e-10)
    assert "Dropped 3 entities" in str(res.summary)
    assert list(res.loadings.index) == list(range(3, 20))


def test_what_is_not_supported_is_refused_by_name():
    y, x, _ = holed_panel(26, 16)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2)
    with pytest.raises(ep.InputError, match="certify.*missing cells"):
        model.fit(search="certify")
    with pytest.raises(ep.InputError, match="weak_factor_inference.*missing cells"):
        model.fit().weak_factor_inference()


@pytest.mark.parametrize("seed", range(3))
def test_selection_with_missing_cells(seed):
    sample = ep.simulate.BaiNg2002(100, 60, n_factors=2)(np.random.default_rng(seed))
    rng = np.random.default_rng(seed + 10)
    x = rng.normal(size=sample.y.shape)
    y = np.where(rng.random(x.shape) < 0.3, np.nan, sample.y + x)
    choices = ep.InteractiveFE.from_arrays(y, x, n_factors=0).select_factors(5).choices
    assert (choices[["IC1", "IC2", "PC2", "ED", "ER", "GR"]] == 2).all()


def test_path_tests_and_jackknife_with_missing_cells():
    y, x, weights = holed_panel(80, 50, share=0.2, weighted=True)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2, weights=weights)
    res = model.fit(cov_type="unadjusted")
    assert_allclose(model.factor_path(range(4)).params.loc[2], res.params)
    stats = [test("x1 = 0.95").stat for test in (res.wald_test, res.lr_test, res.lm_test)]
    assert_allclose(stats, stats[0], rtol=0.1)
    halves = [np.s_[:, :25], np.s_[:, 25:], np.s_[:40, :], np.s_[40:, :]]
    parts = [
        ep.InteractiveFE.from_arrays(y[h], x[:, *h], n_factors=2, weights=weights[h]).fit()
        for h in halves
    ]
    expected = 3 * res.params_uncorrected - sum(part.params_uncorrected for part in parts) / 2
    assert_allclose(model.fit(bias_correction="jackknife").params, expected, atol=1e-6)


REAL_PANELS = {
    "divorce_wolfers.dta": ("div_rate ~ unilateral", "st", "year", "stpop"),
    "EmplUK.csv": ("np.log(emp) ~ np.log(wage) + np.log(capital)", "firm", "year", None),
    "democracy.dta": ("lgdp ~ dem + lag(lgdp)", "id", "year", None),
    "turnout.csv": ("turnout ~ policy_edr + policy_mail_in + policy_motor", "abb", "year", None),
}


@pytest.mark.parametrize("name", REAL_PANELS)
@pytest.mark.parametrize("r", [1, 2])
def test_real_panels_fit_or_say_why_not(data_dir, name, r):
    formula, entity, time, weights = REAL_PANELS[name]
    data = (pd.read_csv if name.endswith("csv") else pd.read_stata)(data_dir / name)
    with warnings.catch_warnings(action="ignore", category=ep.EigenpanelWarning):
        path = ep.InteractiveFE.from_formula(
            formula, data, entity=entity, time=time, weights=weights, n_factors=r, **TWO_WAY
        ).factor_path([r - 1, r])
    res = path[r]
    assert res.objective < path[r - 1].objective
    assert np.isfinite(res.std_errors).all()
    assert res.optimization.converged or "factors diverge" in res.warnings[0]


def test_giving_up_hopeless_descents_loses_no_minimum(cigar):
    """Many starts here enter valleys of diverging factors."""
    model = ep.InteractiveFE.from_formula(
        "np.log(sales) ~ lag(np.log(sales)) + np.log(price/cpi) + EntityEffects + TimeEffects",
        cigar.sample(frac=0.85, random_state=1),
        entity="state",
        time="year",
        n_factors=2,
    )
    res = model.fit()
    assert res.optimization.converged
    assert res._fit.solution.starts > 26  # more than it makes without a sign of other minima
    assert res.objective <= model.fit(search="multistart", seed=1).objective * (1 + 1e-9)
    exact = res.plot_objective().axes[0].lines[0].get_ydata()
    assert res.objective * (1 - 1e-12) <= exact.min() < 1.001 * res.objective
