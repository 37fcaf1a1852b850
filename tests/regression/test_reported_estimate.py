"""Tests are of the estimate that a fit reports, with its covariance; and methods that do not apply
to a panel say so."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference_checks import (
    BY_ENTITY,
    TWO_WAY,
    dynamic_panel,
    off_both_sides,
    persistent,
    static_panel,
)


@pytest.mark.parametrize("correction", [None, "analytic", "jackknife"])
def test_each_test_accepts_the_reported_estimate(correction):
    y, x = dynamic_panel(100, 20)
    given = {"n_factors": 1, "entity_effects": True}
    z = x + 0.3 * np.random.default_rng(1).normal(size=y.shape)
    res = ep.InteractiveFE.from_arrays(y, x, **given).fit(bias_correction=correction)
    iv = ep.InteractiveIV.from_arrays(y, None, x, z, **given).fit(bias_correction=correction)
    for each in (res, iv):
        assert_allclose(each.wald_test(np.eye(1)).stat, each.tstats.item() ** 2)
        assert ("corrected" in each.wald_test(np.eye(1)).name) == (correction is not None)
    own = np.eye(1), res.params.to_numpy()
    assert max(test(own).stat for test in (res.wald_test, res.lr_test, res.lm_test)) < 0.1
    other = {"corrected": correction is None}
    assert min(test(own, **other).stat for test in (res.wald_test, res.lr_test, res.lm_test)) > 3


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_clustered_hausman_test_is_a_dummy_regression(missing):
    y, x = static_panel(25, 12, rho=0.5, missing=missing)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1, **TWO_WAY).fit(
        **BY_ENTITY, debiased=False
    )
    seen, ones = ~np.isnan(y), (np.ones((12, 1)), np.ones((25, 1)))
    z = off_both_sides(
        x, seen, np.hstack([ones[0], res.factors]), np.hstack([ones[1], res.loadings])
    )
    within = off_both_sides(np.vstack([y[None], x]), seen, *ones)
    groups = {"groups": np.nonzero(seen)[0], "use_correction": False}
    theirs = sm.OLS(within[:, 0], np.hstack([within[:, 1:], z])).fit("pinv", "cluster", groups)
    expected = theirs.wald_test(np.eye(4)[2:], scalar=True).statistic
    assert_allclose([res.hausman_test().stat, res.hausman_test().df], [expected, 2], rtol=1e-5)


@pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
def test_serial_correlation_does_not_pass_for_a_factor_in_the_hausman_test():
    rng, rejections = np.random.default_rng(0), []
    for _ in range(100):
        x = persistent(rng, (60, 15), 0.8) + np.outer(rng.normal(size=60), rng.normal(size=15))
        y = x + persistent(rng, (60, 15), 0.6)
        model = ep.InteractiveFE.from_arrays(y, x, n_factors=1, **TWO_WAY)
        classical, clustered = (model.fit(**given).hausman_test() for given in ({}, BY_ENTITY))
        wrong = classical.pval < 0.05
        rejections.append([wrong, wrong and len(classical.notes) == 1, clustered.pval < 0.05])
    classical, unwarned, clustered = np.mean(rejections, axis=0)
    assert classical > 0.2
    assert max(unwarned, clustered) < 0.12


def test_the_jackknife_knows_when_it_does_not_halve_the_spells():
    y, x = dynamic_panel(120, 24)
    z = x + 0.3 * np.random.default_rng(1).normal(size=y.shape)

    def models(seen):
        cells, given = np.where(seen, y, np.nan), {"n_factors": 0, "entity_effects": True}
        return (
            ep.InteractiveFE.from_arrays(cells, x, **given),
            ep.InteractiveIV.from_arrays(cells, None, x, z, **given),
        )

    entity, period = np.indices(y.shape)
    for model in models(period // 6 == entity % 4):
        with pytest.raises(ep.InputError, match="does not halve their spells"):
            model.fit(bias_correction="jackknife")
    for model in models((period >= 12) | (entity % 3 > 0)):
        with pytest.warns(ep.InferenceWarning, match="removes only about 67%"):
            model.fit(bias_correction="jackknife")
    for model in models((entity + period) % 7 > 0):
        assert not any("spells" in w for w in model.fit(bias_correction="jackknife").warnings)


def test_the_jackknife_refuses_a_half_that_is_fitted_exactly():
    y, x = static_panel(4, 30, k=1)
    with pytest.raises(ep.InputError, match="jackknife cannot fit"):
        ep.InteractiveFE.from_arrays(y[[0, 0, 1, 2]], x[:, [0, 0, 1, 2]], n_factors=1).fit(
            bias_correction="jackknife"
        )


@pytest.mark.parametrize("method", ["pooled", "mean-group"])
@pytest.mark.parametrize("cells", ["holes", "entry", "weights"])
def test_cce_is_free_of_all_that_each_entity_has_coefficients_on(method, cells):
    y, x = static_panel(40, 24, missing=0.1 * (cells == "holes"))
    rng = np.random.default_rng(1)
    if cells == "entry":
        y[np.arange(24) < rng.integers(0, 9, (40, 1))] = np.nan
    known = np.column_stack([np.ones(24), np.arange(24), rng.normal(size=24)])
    given = {"entity_trend": 1, "known_factors": known[:, 2]}
    given["weights"] = rng.uniform(1, 5, y.shape) if cells == "weights" else None
    terms = 30 * rng.normal(size=(3, 40, 3)) @ known.T
    plain, moved = (
        ep.CCE.from_arrays(*data, **given).fit(method=method)
        for data in ((y, x), (y + terms[0], x + terms[1:]))
    )
    assert_allclose(moved.params, plain.params, rtol=1e-7)
    assert_allclose(moved.cov, plain.cov, rtol=1e-5)


def test_pooled_cce_warns_when_the_entities_slopes_are_noise():
    for periods, warns in ((6, True), (12, False)):
        model = ep.CCE.from_arrays(*static_panel(100, periods), entity_effects=True)
        assert any("cluster_entity=True" in text for text in model.fit().warnings) == warns
        assert not model.fit(**BY_ENTITY).warnings


def test_ls_md_warns_of_lags_in_a_short_panel_and_reports_relevance():
    def fit(n, t):
        design = ep.simulate.LeeMoonWeidner2012(n, t, alpha=0.8, n_instruments=2)
        s = design(np.random.default_rng(0))
        return s, ep.InteractiveIV.from_arrays(s.y, None, s.x, s.instruments, n_factors=1).fit()

    assert any("too few for LS-MD" in text for text in fit(200, 10)[1].warnings)
    sample, res = fit(50, 50)
    assert not res.warnings
    w, z, loadings = sample.x[0], sample.instruments.reshape(2, -1).T, res.loadings.to_numpy()
    by_instruments = 1 - np.linalg.lstsq(z, w.ravel(), rcond=None)[1].item() / np.sum(w**2)
    left = np.linalg.svd(w - loadings @ np.linalg.pinv(loadings) @ w, compute_uv=False)[1:]
    by_factors = 1 - np.sum(left**2) / np.sum(w**2)
    expected = [by_instruments, by_factors, by_instruments - by_factors]
    assert_allclose(res.relevance.iloc[0], expected, rtol=1e-7)
