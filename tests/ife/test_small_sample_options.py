"""What fit(small_sample=True) is unchanged by, what it serves, what it refuses and warns of."""

import pickle

import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep
from applied_designs import DESIGNS
from small_sample_panels import draw, model_of, small_fit

BOTH = pytest.mark.parametrize("design", [{"lags": (0.4,)}, {"rho": 0.6}], ids=["lag", "AR"])


def assert_same(res, other, scales=1.0, tolerance=0.02):
    """To a share of a standard error, since the error model is only fitted to about that."""
    errors = res.std_errors.to_numpy()
    assert np.abs((other.params.to_numpy() * scales - res.params) / errors).max() < tolerance
    np.testing.assert_allclose(other.std_errors * scales, errors, rtol=tolerance)


@BOTH
@pytest.mark.parametrize("missing", [0, 0.05])
def test_units_levels_order_and_threads_do_not_matter(design, missing):
    y, x = draw(3000, 12, missing=missing, **design)
    res = small_fit(y, x, 1)
    order, scales = np.random.default_rng(0).permutation(len(y)), np.full(len(x), 1.0)
    levels, scales[-1] = 1e4 * np.arange(len(y))[:, None], 1e-9
    moved = (1e3 * x * scales[:, None, None])[:, order]
    moved[:-1] += levels
    assert_same(res, small_fit(1e3 * y[order] + levels, moved, 1), scales, 1e-4)
    one, two = (model_of(y, x, 1).fit(small_sample=True, threads=k) for k in (1, 3))
    assert one.params.equals(two.params)
    assert one.cov.equals(two.cov)


@BOTH
def test_the_balanced_shortcuts_agree_with_the_general_code(design):
    y, x = draw(300, 10, **design)
    rng = np.random.default_rng(0)
    weights = np.outer(rng.uniform(1, 3, 300), rng.uniform(1, 2, 10))
    res = small_fit(y, x, 1, weights=weights)
    assert_same(res, small_fit(y, x, 1, weights=weights * rng.uniform(1, 1 + 1e-6, y.shape)))
    assert not np.allclose(res.params, small_fit(y, x, 1).params, rtol=1e-4)


@BOTH
@pytest.mark.parametrize("missing", [0, 0.03])
def test_group_by_period_effects_are_known_loadings(design, missing):
    y, x = draw(120, 14, missing=missing, **design)
    group = np.arange(120) % 4
    cells = group[:, None] * 14 + np.arange(14)
    res = small_fit(y, x, 1, other_effects=cells)
    assert res.df_resid == 120 - 4 - 1
    assert_same(res, small_fit(y, x, 1, known_loadings=np.eye(4)[group]))


def long_frame(y, x):
    index = pd.MultiIndex.from_product([range(size) for size in y.shape], names=["id", "year"])
    return pd.DataFrame({"y": y.ravel(), "x": x[-1].ravel()}, index)


def test_a_model_in_changes_is_the_same_model():
    data = long_frame(*draw(150, 16, lags=(0.6, -0.2)))

    def fit(formula):
        options = {"n_factors": 1, "entity_trend": 1, "time_effects": True}
        return ep.InteractiveFE.from_formula(formula, data, **options).fit(small_sample=True)

    first, second, slope = fit("y ~ lag(y) + lag(y, 2) + x").params
    changes = fit("diff(y) ~ lag(y) + lag(diff(y)) + x").params
    np.testing.assert_allclose(changes, [first + second - 1, -second, slope], atol=1e-3)


def test_periods_that_nobody_has_are_gaps_in_the_calendar():
    y, x = draw(4000, 16, rho=0.8)
    data = long_frame(y, x).query("year % 4 != 2")
    with pytest.warns(ep.DataWarning):
        model = ep.InteractiveFE.from_formula(
            "y ~ x + EntityEffects + TimeEffects", data, n_factors=1
        )
    assert model.fit(small_sample=True)._fit.small_sample.rho == pytest.approx(0.8, abs=0.015)


@BOTH
def test_a_constraint_is_a_substitution(design):
    y, x = draw(100, 14, **design)
    extra = np.random.default_rng(1).normal(size=(1, *y.shape))
    model = model_of(y, np.concatenate([x, extra + x[-1]]), 1)
    last = len(x) + 1
    res = model.fit(small_sample=True, constraints=f"x{last - 1} = x{last}")
    x[-1] = 2 * x[-1] + extra
    merged = small_fit(y, x, 1)
    np.testing.assert_allclose(res.params[:-1], merged.params, atol=1e-4)
    np.testing.assert_allclose(res.std_errors[:-1], merged.std_errors, rtol=1e-3)


def test_a_dynamic_bandwidth_corrects_for_feedback():
    errors, x = np.random.default_rng(0).normal(size=(2, 3000, 32))
    x[:, 2:] += errors[:, :-2]  # the regressor answers to the shock of two periods before
    model = model_of(errors[:, 2:], np.stack([errors[:, 1:-1], x[:, 2:]]), 0)
    with pytest.warns(ep.InferenceWarning, match="past shocks"):
        plain = model.fit(small_sample=True)
    corrected = model.fit(small_sample=True, dynamic_bandwidth=2)
    assert abs(plain.tstats.iloc[1]) > 4
    assert (abs(corrected.tstats) < 2.5).all()
    assert "predetermined" in str(corrected.summary)


@BOTH
def test_the_path_the_bootstrap_and_the_summary_follow_it(design):
    model = model_of(*draw(80, 14, **design), 1)
    res = model.fit(small_sample=True)
    assert res.params_uncorrected.equals(model.fit().params_uncorrected)
    assert_same(res, model.factor_path([1], small_sample=True)[1], tolerance=1e-4)
    draws = res.bootstrap(60, n_jobs=1).draws
    assert (abs(draws.mean() - res.params) < 0.6 * res.std_errors).all()
    np.testing.assert_allclose(draws.std(), res.std_errors, rtol=0.35)
    assert ("recentred score" if "lags" in design else "AR(1) whitening") in str(res.summary)


def applied_fit(name, seed, n, t):
    found = DESIGNS[name](np.random.default_rng(seed), n, t)
    return small_fit(found.y, found.x, found.n_factors)


def test_a_false_first_root_is_passed_over():
    # The equation falls through zero at 0.2, jumps as two factors trade places, and falls at 0.8.
    with pytest.warns(ep.InferenceWarning, match="several roots"):
        res = applied_fit("lag 0.8", [7, 5, 1000], 1000, 8)
    assert res.params.iloc[0] == pytest.approx(0.8, abs=0.06)
    assert "invert its test" in " ".join(str(res.summary).split())


@pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
def test_flat_equations_get_intervals_that_cover_and_can_be_stored():
    fits = [applied_fit("lag 0.8", seed, 100, 8) for seed in range(150)]
    inverted = [res for res in fits if res._fit.small_sample.inverted is not None]
    assert len(inverted) > 50
    assert any("no root" in warning for res in inverted for warning in res.warnings)
    ends = np.array([res.conf_int().to_numpy() for res in fits])
    assert (((ends[..., 0] < [0.8, 0.5]) & (ends[..., 1] > [0.8, 0.5])).mean(axis=0) > 0.88).all()
    for res in inverted[:20]:
        narrow, wide = res.conf_int(0.8), res.conf_int()
        assert ((wide["lower"] <= narrow["lower"]) & (narrow["lower"] < res.params)).all()
        assert ((wide["upper"] >= narrow["upper"]) & (narrow["upper"] >= res.params)).all()
        small = pickle.loads(pickle.dumps(res.remove_data()))
        assert small.conf_int(0.8).equals(narrow)
        assert str(small.summary) == str(res.summary)


def test_serial_correlation_beside_a_lag_warns_until_another_lag_is_added():
    data = long_frame(*draw(300, 16, lags=(0.3, 0.3)))

    def fit(lags):
        formula = f"y ~ {lags} + x + EntityEffects + TimeEffects"
        return ep.InteractiveFE.from_formula(formula, data, n_factors=1).fit(small_sample=True)

    with pytest.warns(ep.InferenceWarning, match="serially correlated"):
        fit("lag(y)")
    assert fit("lag(y) + lag(y, 2)").warnings == ()


def test_few_treated_entities_warn():
    y, x = draw(40, 16, rho=0.5)
    x[0] = np.outer(np.arange(40) < 3, np.arange(16) > 7)
    with pytest.warns(ep.InferenceWarning, match="effective entities"):
        res = small_fit(y, x, 1)
    assert res.few_cluster_inference()["upper"].iloc[0] > res.conf_int()["upper"].iloc[0]


@pytest.mark.parametrize(
    "option",
    [
        {"bias_correction": "jackknife"},
        {"bias_correction": None},
        {"cov_type": "clustered"},
        {"cluster_time": True},
        {"serial_bandwidth": 2},
        {"dynamic_bandwidth": 2},
        {"constraints": "x1 <= 2"},
        {"debiased": False},
        {"group_debias": True},
        {"bounds": {"x1": (0, 2)}},
    ],
    ids=lambda option: next(iter(option)),
)
def test_options_that_it_would_ignore_are_refused(option):
    with pytest.raises(ep.InputError, match=f"small_sample=True .* {next(iter(option))}"):
        model_of(*draw(30, 10), 1).fit(small_sample=True, **option)


def test_what_it_cannot_serve_is_refused_by_name():
    y, x = draw(30, 10)
    res, data = small_fit(y, x, 1), long_frame(y, x).assign(z=lambda d: d["x"] ** 3)
    labels = np.random.default_rng(0).integers(3, size=y.shape)
    calls = [
        lambda: res.lr_test("x1 = 1"),
        lambda: res.lm_test("x1 = 1"),
        lambda: res.wald_test("x1 = 1", corrected=False),
        lambda: res.conf_int(method="lr"),
        res.hausman_test,
        lambda: small_fit(y, x, 1, other_effects=labels),
        lambda: small_fit(y[:2], x[:, :2], 1, time_effects=False),
        lambda: ep.CCE.from_formula("y ~ x", data).fit(small_sample=True),
        lambda: ep.InteractiveIV.from_formula("y ~ [x ~ z]", data, n_factors=1).fit(
            small_sample=True
        ),
    ]
    for call in calls:
        with pytest.raises(ep.InputError, match="small_sample=True"):
            call()


def test_dask_arrays_are_refused():
    da = pytest.importorskip("dask.array")
    y, x = draw(60, 8)
    with pytest.raises(ep.InputError, match="small_sample=True does not support Dask"):
        small_fit(da.from_array(y, (30, 8)), da.from_array(x, (1, 30, 8)), 1)


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
@pytest.mark.parametrize("lags", [(), (0.5,)])
@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.parametrize(("n", "t", "rank"), [(30, 2, 0), (30, 3, 1), (40, 5, 2), (4, 40, 1)])
def test_the_smallest_panels_give_finite_numbers(n, t, rank, effects, lags):
    res = small_fit(*draw(n, t, lags=lags), rank, entity_effects=effects, time_effects=effects)
    assert np.isfinite(res.conf_int().to_numpy()).all()
    assert (res.std_errors > 0).all()
    assert "small_sample=True" in str(res.summary)


@pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
def test_nothing_to_correct():
    y, x = draw(30, 10)
    assert small_fit(2 * x[0], x, 0).params.iloc[0] == pytest.approx(2)
    fixed = model_of(y, x, 1).fit(small_sample=True, constraints="x1 = 0.5")
    assert fixed.params.iloc[0] == pytest.approx(0.5)
    assert "nothing to correct" in str(fixed.summary)
