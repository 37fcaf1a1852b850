"""Tests of restrictions, intervals, the jackknife and the Hausman test."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import eigenpanel as ep
import reference
from reference import known_sides, make_panel

H, h = np.array([[1.0, 0, 0], [0, 1, -1]]), np.array([0.95, -1.05])


@pytest.fixture(scope="module")
def panel():
    return make_panel(50, 24, 3, 1)


@pytest.fixture(scope="module")
def res(panel):
    return ep.InteractiveFE.from_arrays(*panel, n_factors=1).fit(debiased=False)


def restricted(y, x, targets):
    """Least squares with H beta = targets, by substitution."""
    base, free = np.array([targets[0], targets[1], 0]), np.array([0, 1.0, 1])
    slope = reference.descend(y - np.tensordot(base, x, 1), np.tensordot([free], x, 1), 1, [3])
    return base + slope * free


def form(gap, covariance):
    return gap @ np.linalg.solve(H @ covariance @ H.T, gap)


@pytest.mark.parametrize("corrected", [False, True])
def test_statistics_match_their_definitions(panel, res, corrected):
    y, x = panel
    sides, beta = known_sides(*y.shape), res.params_uncorrected.to_numpy()
    bias = corrected * reference.balanced_inference(beta, y, x, 1, *sides, 4).bias.sum(axis=1)
    wald = form(H @ (beta - bias) - h, res.cov.to_numpy())
    ratio = y.size * (
        reference.objective(restricted(y, x, h + H @ bias), y, x, 1) / res.objective - 1
    )
    at = reference.balanced_inference(restricted(y, x, h), y, x, 1, *sides, 4)
    score = form(H @ (at.bread @ at.score - corrected * at.bias.sum(axis=1)), at.cov)
    for test, expected in [(res.wald_test, wald), (res.lr_test, ratio), (res.lm_test, score)]:
        outcome = test((H, h), corrected=corrected)
        assert_allclose([outcome.stat, outcome.pval], [expected, stats.chi2.sf(expected, 2)], 1e-6)
        assert outcome.df == 2
    assert "homoskedastic" in str(res.lr_test((H, h)))


@pytest.mark.parametrize(
    "text",
    [
        "x1 = 0.95, x2 - x3 = -1.05",
        "2*x1 - 1.9 = 0, x3 = x2 + 1.05",
        ["x1/2 == 4.75e-1", "(x3 - x2) * 20 = 21"],
    ],
)
def test_equations_mean_what_they_say(res, text):
    assert_allclose(res.wald_test(text).stat, res.wald_test(H, h).stat)


def test_names_from_formulas_can_be_restricted(cigar):
    cigar["real income"] = cigar.ndi / cigar.cpi
    formula = "sales ~ lag(sales) + lag(sales, 2) + np.log(price/cpi) + `real income`"
    res = ep.InteractiveFE.from_formula(
        formula, cigar, entity="state", time="year", n_factors=0
    ).fit()
    text = "lag(sales) + lag(sales,2) = 1, np.log(price/cpi) = -`real income`"
    pair = [[1, 1, 0, 0], [0, 0, 1, 1]], [1, 0]
    assert_allclose(res.wald_test(text).stat, res.wald_test(pair).stat)


@pytest.mark.parametrize(
    ("restriction", "cause"),
    [
        ("x9 = 1", "x9 is neither a coefficient"),
        ("x1", "equals sign"),
        ("", "cannot read"),
        ("x1 = = 2", "cannot read"),
        ("x1 > 0", "cannot read"),
        ("x1 * x2 = 1", "not linear"),
        ("x1 / 0 = 1", "not linear"),
        ("x1 = 1, 2*x1 = 2", "rank-deficient"),
        ("x1 = 1, x1 = 2", "contradicts"),
        ("1 = 1", "rank-deficient"),
        ((np.ones((1, 2)), [0]), "a column for each"),
        ((H, [0]), "needs 2 numbers"),
        ((H * np.nan, h), "missing or infinite"),
        (3.0, "equations such as"),
    ],
)
def test_a_bad_restriction_names_its_cause(panel, res, restriction, cause):
    for test in (res.wald_test, res.lr_test, res.lm_test):
        with pytest.raises(ep.InputError, match=cause):
            test(restriction)
    with pytest.raises(ep.InputError, match=cause):
        ep.InteractiveFE.from_arrays(*panel, n_factors=1).fit(constraints=restriction)


def test_tests_keep_the_constraints_of_the_fit(panel):
    y, x = panel
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit(constraints="x3 = 3")
    smaller = ep.InteractiveFE.from_arrays(y - 3 * x[2], x[:2], n_factors=1).fit()
    for name in ("wald_test", "lr_test", "lm_test"):
        assert_allclose(
            getattr(res, name)("x1 = 1").stat, getattr(smaller, name)("x1 = 1").stat, 1e-6
        )
        with pytest.raises(ep.InputError, match="constraints of the fit"):
            getattr(res, name)("x3 = 2")
    assert res.std_errors["x3"] == 0
    assert "x3 = 3" in str(res.summary)


def test_lr_intervals_end_where_the_test_rejects(res):
    ends = res.conf_int(0.9, method="lr")
    for name, row in ends.iterrows():
        assert row.lower < res.params[name] < row.upper
        assert_allclose([res.lr_test(f"{name} = {end}").pval for end in row], 0.1, atol=1e-6)


def test_the_two_step_estimate_stays_within_bounds():
    sample = ep.simulate.MoonWeidner2017(100, 20, rho=0.6)(np.random.default_rng(0))
    model = ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=1)
    free = model.fit()
    raw, corrected = free.params_uncorrected.item(), free.params.item()
    between = (raw + corrected) / 2
    held = model.fit(bounds={"x1": (None, between)})
    assert held.params.item() == between
    assert_allclose(held.params_uncorrected, raw)
    reach = stats.t.ppf(0.975, held.df_resid) * held.std_errors.item()
    assert_allclose(held.conf_int().iloc[0], [between - reach, between], atol=0.02 * reach)
    assert held.conf_int(method="lr").upper.item() == between
    # Here the first step is on the bound, and the second leaves it.
    assert_allclose(model.fit(bounds={"x1": (between, 1)}).params, corrected, atol=3e-3)
    far = model.fit(bounds={"x1": (-5, 5)})
    assert_allclose(far.conf_int(), free.conf_int(), atol=1e-9)


def test_a_bound_narrows_the_interval_of_a_correlated_coefficient():
    y, x = make_panel(60, 30, 2, 1)
    x[1] += 3 * x[0]
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit(
        bounds={"x1": (0, None)}, cov_type="unadjusted", debiased=False
    )
    assert res.params["x1"] == 0
    cov = res.cov.to_numpy()
    draws = np.random.default_rng(0).multivariate_normal([0, 0], cov, 400_000)
    draws[:, 1] -= cov[0, 1] / cov[0, 0] * np.minimum(draws[:, 0], 0)
    expected = res.params["x2"] + np.quantile(draws[:, 1], [0.025, 0.975])
    assert_allclose(res.conf_int().loc["x2"], expected, atol=0.03 * res.std_errors["x2"])


@pytest.mark.parametrize("shape", [(40, 20), (41, 21)])
def test_jackknife_combines_the_halves(shape):
    y, x = make_panel(*shape, 2, 1)

    def fit(cells=np.s_[:, :], **options):
        model = ep.InteractiveFE.from_arrays(
            y[cells], x[:, *cells], n_factors=1, entity_effects=True
        )
        return model.fit(**options)

    halves = [np.s_[:, :10], np.s_[:, 10:], np.s_[:20, :], np.s_[20:, :]]
    expected = (
        3 * fit().params_uncorrected - sum(fit(half).params_uncorrected for half in halves) / 2
    )
    res = fit(bias_correction="jackknife")
    assert_allclose(res.params, expected, atol=1e-9)
    assert_allclose(res.cov, fit().cov)


def test_jackknife_names_a_half_that_cannot_be_fitted():
    y, x = make_panel(40, 20, 2, 1)
    x[1, :, :10] = 0
    with pytest.raises(ep.InputError, match="first half of the periods.*x2"):
        ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit(bias_correction="jackknife")


def test_hausman_matches_its_definition():
    y, x = make_panel(60, 30, 2, 2)
    additive = ep.InteractiveFE.from_arrays(
        y, x, n_factors=0, entity_effects=True, time_effects=True
    ).fit(cov_type="unadjusted")
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=2).fit(cov_type="unadjusted")
    scale = res.objective / res.df_resid / (additive.objective / additive.df_resid)
    gap = res.params_uncorrected - additive.params_uncorrected
    outcome = res.hausman_test()
    assert_allclose(outcome.stat, gap @ np.linalg.solve(res.cov - scale * additive.cov, gap), 1e-7)
    assert outcome.df == 2
    assert outcome.pval < 1e-6
    with pytest.raises(ep.InputError, match="n_factors >= 2"):
        ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit().hausman_test()


def test_hausman_flags_its_excess_rejections():
    flagged = silent = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        x, noise = rng.normal(size=(2, 80, 40))
        x += np.outer(rng.normal(size=80), rng.normal(size=40))
        effects = {"entity_effects": True, "time_effects": True}
        res = ep.InteractiveFE.from_arrays(x + noise, x, n_factors=1, **effects).fit()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            outcome = res.hausman_test()
        assert ("Warning" in str(outcome)) == bool(caught)
        flagged += outcome.pval < 0.05 and bool(caught)
        silent += outcome.pval < 0.05 and not caught
    assert silent <= 33 < silent + flagged  # three standard errors above 5%


def test_an_interval_that_reaches_a_bound_includes_it():
    reached = 0
    for seed in range(20):
        sample = ep.simulate.MoonWeidner2017(50, 20, rho=0)(np.random.default_rng(seed))
        model = ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=1)
        res = model.fit(bounds={"x1": (0, 1)})
        if res.tstats.item() < 1.8:
            assert res.conf_int().loc["x1", "lower"] == 0
            reached += res.params.item() > 0
    assert reached >= 3


@pytest.mark.parametrize("shape", [(50, 24), (500, 420)])
def test_factor_strength_is_read_from_the_singular_values(shape):
    y, x = make_panel(*shape, 2, 1)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit()
    values = np.linalg.svd(y - np.tensordot(res.params_uncorrected, x, 1), compute_uv=False)
    expected = [*(values[:2] / np.sqrt(y.size)), values[0] / values[1]]
    assert_allclose(res.factor_strength.iloc[0], expected, rtol=1e-5)
    assert "weak_factor_inference" not in str(res.summary)


def test_the_summary_points_to_weak_factor_inference(panel):
    assert "weak_factor_inference" in str(
        ep.InteractiveFE.from_arrays(*panel, n_factors=2).fit().summary
    )


def test_the_objective_plot_draws_the_profile(panel):
    y, x = panel
    res = ep.InteractiveFE.from_arrays(y - 2 * x[1] - 3 * x[2], x[0], n_factors=1).fit()
    exact, _, quadratic = res.plot_objective().axes[0].lines
    expected = [reference.objective([b, 2, 3], y, x, 1) for b in exact.get_xdata()]
    assert_allclose(exact.get_ydata(), expected, rtol=1e-10)
    assert_allclose(quadratic.get_ydata(), expected, rtol=0.01)
