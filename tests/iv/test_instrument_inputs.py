"""LS-MD on awkward data, and what its results offer."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference_instruments import as_frame, draw, regress

FORMULA = "y ~ x1 + x2 + [w1 + w2 ~ z1 + z2 + z3]"


def model(data, rank=2, **options):
    return ep.InteractiveIV.from_arrays(*data, n_factors=rank, **options)


def fit_and_warnings(iv, **options):
    with pytest.warns(ep.EigenpanelWarning):
        fit = iv.fit(**options)
    assert np.isfinite(fit.params).all()
    return fit, " ".join(fit.warnings)


def test_the_three_constructors_agree_and_leave_the_data_alone():
    data = [np.asfortranarray(v) for v in draw()]
    for v in data:
        v.flags.writeable = False
    expected = model(data).fit()
    assert list(expected.params.index) == ["exog1", "exog2", "endog1", "endog2"]
    frame = as_frame(*data).sample(frac=1, random_state=0)
    blocks = [frame.filter(like=letter) for letter in "yxwz"]
    for iv in (
        ep.InteractiveIV(*blocks, n_factors=2),
        ep.InteractiveIV.from_formula(FORMULA, frame, n_factors=2),
        model(data, names=["x1", "x2", "w1", "w2"]),
    ):
        assert list(iv.fit().params.index) == ["x1", "x2", "w1", "w2"]
        assert_allclose(iv.fit().conf_int(), expected.conf_int())


def test_too_few_instruments_are_named():
    y, x, w, z = draw()
    with pytest.raises(ep.InputError, match=r"too few instruments: 2 endogenous .* 1 instrument"):
        model((y, x, w, z[:1]))
    with pytest.raises(ep.InputError, match="too few instruments"):
        model((y, x, w, None))
    with pytest.raises(ep.InputError, match=r"too few instruments.*\['z1'\]"):
        ep.InteractiveIV.from_formula("y ~ [w1 + w2 ~ z1]", as_frame(y, x, w, z), n_factors=1)
    with pytest.raises(ep.InputError, match=r"too few instruments.*'instruments2'\] are dropped"):
        model((y, x, w, [z[0], z[0] - x[0]]), drop_absorbed=True)
    with pytest.raises(ep.InputError, match="no endogenous regressor"):
        model((y, x, None, z))


@pytest.mark.parametrize("weights", [None, np.random.default_rng(0).uniform(1, 2, (50, 20))])
@pytest.mark.parametrize(("role", "name"), [(1, "exog3"), (2, "endog3"), (3, "instruments4")])
@pytest.mark.parametrize("cause", ["absorbed", "collinear"])
def test_variables_that_add_nothing(role, name, cause, weights):
    clean = draw()
    data, options = list(clean), {"entity_effects": True, "weights": weights}
    extra = np.arange(50.0)[:, None] + (cause == "collinear") * (data[role][0] - data[1][1])
    data[role] = np.concatenate([data[role], extra[None]])
    with pytest.raises(ep.InputError, match=f"'{name}' is {cause}"):
        model(data, **options)
    with pytest.warns(ep.DataWarning, match=name):
        dropped = model(data, drop_absorbed=True, **options)
    fits = [iv.fit(search="local") for iv in (dropped, model(clean, **options))]
    assert_allclose(fits[0].params, fits[1].params)


@pytest.mark.parametrize("weight_matrix", [None, "efficient"])
def test_units_do_not_matter(weight_matrix):
    y, x, w, z = data = draw()
    units = np.array([1e-8, 1e8, 1e3])[:, None, None]
    scaled = model((y, x * units[:2], w / units[:2], z * units)).fit(weight_matrix=weight_matrix)
    fit, back = model(data).fit(weight_matrix=weight_matrix), [1e-8, 1e8, 1e8, 1e-8]
    assert_allclose(scaled.params * back, fit.params, rtol=1e-6)
    assert_allclose(scaled.std_errors * back, fit.std_errors, rtol=1e-6)
    assert_allclose(scaled.first_stage, fit.first_stage, rtol=1e-5, atol=1e-12)
    assert scaled.j_stat.stat == pytest.approx(fit.j_stat.stat, rel=1e-5)


@pytest.mark.parametrize("instruments", [2, 3])
def test_factors_a_million_times_the_noise(instruments):
    metric = {"weight_matrix": np.eye(instruments)}
    fits = [model(draw(instruments=instruments, common=c)).fit(**metric) for c in (1e3, 1e6)]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-3)
    assert_allclose(fits[0].std_errors, fits[1].std_errors, rtol=1e-2)


@pytest.mark.parametrize("rank", [0, 2])
def test_an_exact_fit_says_so(rank):
    _, x, w, z = draw()
    rng = np.random.default_rng(1)
    y = x[0] + 0.5 * w[0] - w[1] + rng.normal(size=(50, rank)) @ rng.normal(size=(rank, 20))
    fit, said = fit_and_warnings(model((y, x, w, z), rank))
    assert "exact" in said
    assert_allclose(fit.params, [1, 0, 0.5, -1], atol=1e-8)
    assert "exact" in str(fit.summary)


def test_weak_instruments_warn():
    assert "weak" in fit_and_warnings(model(draw(endog=1, strength=0)))[1]
    y, x, w, z = draw()
    twins = np.stack([w[0], w[0] + np.random.default_rng(1).normal(size=y.shape)])
    fit, said = fit_and_warnings(model((y, x, twins, z)))
    assert "conditional first-stage F" in said
    assert fit.first_stage["f_stat"].min() > 50


def test_an_instrument_that_the_factors_mimic_warns():
    y, x, w, _ = draw(endog=1)
    level = np.random.default_rng(1).normal(size=(50, 1)) * np.ones(20)
    assert "can mimic" in fit_and_warnings(model((y + 9 * level, x, w + level, level), 3))[1]


def test_several_solutions_warn_and_each_is_one():
    design, seen = ep.simulate.LeeMoonWeidner2012(20, 20, alpha=0.2), 0
    for seed in range(60):
        s = design(np.random.default_rng(seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ep.EigenpanelWarning)
            fit = model((s.y, None, s.x, s.instruments), 1).fit()
        roots = fit.optimization.local_minima.query("objective == 0")["endog1"]
        assert fit.optimization.converged or fit.warnings
        for alpha in roots:
            inner = ep.InteractiveFE.from_arrays(s.y - alpha * s.x[0], s.instruments, n_factors=1)
            assert abs(inner.fit().params_uncorrected.iloc[0]) < 1e-6
        if len(roots) > 1:
            seen += 1
            assert "several solutions" in " ".join(fit.warnings)
    assert seen > 0


@pytest.mark.parametrize("rank", [-1, 1.5, 20])
def test_impossible_numbers_of_factors(rank):
    with pytest.raises(ep.InputError, match="19 is the largest"):
        model(draw(), rank)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weight_matrix": np.eye(2)}, "a row and a column for each"),
        ({"weight_matrix": -np.eye(3)}, "positive definite"),
        ({"weight_matrix": np.tri(3)}, "symmetric"),
        ({"weight_matrix": "best"}, "efficient"),
        ({"bounds": {"exog1": (0, 1)}}, "only to the endogenous"),
        ({"bounds": {"endog1": (1, 1)}}, "low equal to high"),
        ({"start": [0, 0, 0, 0]}, "one number for each"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ep.InputError, match=cause):
        model(draw()).fit(**options)


def test_bad_values_and_restrictions():
    y, x, w, z = data = draw()
    with pytest.raises(ep.InputError, match="negative"):
        model(data, weights=-np.ones_like(y))
    with pytest.raises(ep.InputError, match="instruments1 is infinite"):
        model((y, x, w, np.where(z > 3, np.inf, z)))
    with pytest.raises(ep.InputError, match="endog must have the shape"):
        model((y, x, w[:, 1:], z))
    with pytest.raises(ep.InputError, match="rank-deficient"):
        model(data).fit().wald_test("endog1 = 0, 2 * endog1 = 0")


def test_covariances_that_fail_say_so():
    iv = model(draw(n=30, t=10, instruments=5), 1)
    _, said = fit_and_warnings(
        iv, cov_type="driscoll-kraay", kernel="truncated", serial_bandwidth=6
    )
    assert "bartlett" in said
    two = {"cov_type": "clustered", "clusters": np.arange(300).reshape(30, 10) % 2}
    with pytest.raises(ep.EstimationError, match="no efficient weight"):
        iv.fit(weight_matrix="efficient", **two)


def test_thin_entities_are_dropped():
    y, *rest = draw(endog=1)
    y[0, 2:] = np.nan
    with pytest.warns(ep.DataWarning, match="1 entity"):
        fit = model((y, *rest)).fit()
    assert_allclose(fit.params, model([v[..., 1:, :] for v in (y, *rest)]).fit().params)
    assert "Dropped 1 entity" in str(fit.summary)


def test_fitted_parts_and_predictions_need_no_instruments():
    y, x, w, _ = data = draw()
    frame = as_frame(*data)
    fit = ep.InteractiveIV.from_formula(FORMULA, frame, n_factors=2).fit()
    beta = fit.params_uncorrected.to_numpy()
    _, u, s, v, _ = regress(y - np.tensordot(beta[2:], w, 1), x, 2)
    assert_allclose(fit.loadings @ fit.factors.T, (u * s) @ v.T, atol=1e-7)
    assert_allclose(fit.predict(frame[["x1", "x2", "w1", "w2"]]), frame["y"] - fit.resids)
    assert fit.objective == pytest.approx((fit.resids**2).mean())
    expected = ((fit.params["w1"] - 0.5) / fit.std_errors["w1"]) ** 2
    assert fit.wald_test("w1 = 0.5").stat == pytest.approx(expected)


def test_results_are_stored_shared_and_printed_safely():
    import maketables

    data = draw(n=400)
    iv = model(data, names=["a&b", "x_2", "<script>", "5%"], time_effects=True)
    data[0][:] = 0
    fit = iv.fit(threads=1)
    with ThreadPoolExecutor(2) as pool:
        others = list(pool.map(lambda threads: iv.fit(threads=threads), [2, 3]))
    stored, small = pickle.loads(pickle.dumps(fit)), pickle.dumps(fit.remove_data())
    for other in [*others, stored, pickle.loads(small), pickle.loads(pickle.dumps(iv)).fit()]:
        assert str(other.summary) == str(fit.summary())
    pd.testing.assert_series_equal(stored.resids, fit.resids)
    assert len(small) < 10_000
    with pytest.raises(ep.InputError, match="remove_data"):
        fit.remove_data().predict()
    assert "<script>" not in fit.summary.as_html()
    assert r"a\&b" in fit.summary.as_latex()
    assert f"{fit.params['x_2']:.3f}" in maketables.ETable([fit]).df.to_string()
