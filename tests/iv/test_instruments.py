"""LS-MD against linearmodels, a dense reference, least squares and its paper."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS, IVGMM
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference_instruments import as_frame, draw, inference, ls_md, regress

FORMULA = "y ~ 1 + x1 + x2 + [w1 + w2 ~ z1 + z2 + z3]"
MA1 = {"cov_type": "hac", "kernel": "truncated", "serial_bandwidth": 1}


def model(data, rank=2, **options):
    return ep.InteractiveIV.from_arrays(*data, n_factors=rank, **options)


@pytest.mark.parametrize("debiased", [False, True])
@pytest.mark.parametrize("cov_type", ["unadjusted", "robust", "clustered"])
@pytest.mark.parametrize("weighted", [False, True])
def test_without_factors_it_is_2sls(cov_type, debiased, weighted):
    data, weights = as_frame(*draw()), None
    if weighted:
        data = data.sample(frac=0.9, random_state=0)
        weights = pd.Series(np.random.default_rng(0).uniform(0.5, 2, len(data)), data.index)
    options = {"cov_type": cov_type, "debiased": debiased}
    if cov_type == "clustered":
        options["clusters"] = pd.Series(data.index.get_level_values("id"), data.index)
    theirs = IV2SLS.from_formula(FORMULA, data, weights=weights).fit(**options)
    ours = ep.InteractiveIV.from_formula(FORMULA, data, n_factors=0, weights=weights).fit(**options)
    assert list(ours.params.index) == list(theirs.params.index)
    assert_allclose(ours.params, theirs.params, rtol=1e-9)
    assert_allclose(ours.cov, theirs.cov, rtol=1e-8)
    assert_allclose(ours.resids.loc[data.index], theirs.resids, atol=1e-9)
    assert ours.optimization.certified


def test_without_factors_the_diagnostics_and_the_efficient_fit_are_the_classical_ones():
    data = as_frame(*draw())
    ours = ep.InteractiveIV.from_formula(FORMULA, data, n_factors=0)
    plain = {"cov_type": "unadjusted", "debiased": False}
    theirs = IV2SLS.from_formula(FORMULA, data).fit(cov_type="unadjusted", debiased=True)
    assert ours.fit(**plain).j_stat.stat == pytest.approx(theirs.sargan.stat)
    strength, first = ours.fit().first_stage, theirs.first_stage.diagnostics
    assert_allclose(strength["partial_rsquared"], first["partial.rsquared"].astype(float))
    assert_allclose(strength["f_stat"], first["f.stat"].astype(float))
    gmm = IVGMM.from_formula(FORMULA, data).fit()
    assert ours.fit(debiased=False).j_stat.stat == pytest.approx(gmm.j_stat.stat)
    assert_allclose(ours.fit(weight_matrix="efficient").params.iloc[3:], gmm.params.iloc[3:])


def test_additive_effects_are_dummies():
    data = as_frame(*draw(n=15, t=8)).reset_index()
    formula = "y ~ 1 + x1 + {} + [w1 ~ z1 + z2]"
    theirs = IV2SLS.from_formula(formula.format("C(id) + C(t)"), data).fit(debiased=True)
    ours = ep.InteractiveIV.from_formula(
        formula.format("EntityEffects + TimeEffects"), data, entity="id", time="t", n_factors=0
    ).fit(bias_correction=None)
    assert_allclose(ours.params, theirs.params[["x1", "w1"]])
    assert_allclose(ours.std_errors, theirs.std_errors[["x1", "w1"]])


@pytest.mark.parametrize("backend", ["auto", "matrix-free"])
@pytest.mark.parametrize(("n", "t", "instruments"), [(50, 20, 3), (20, 40, 2)])
def test_estimates_and_inference_match_the_dense_reference(n, t, instruments, backend, monkeypatch):
    monkeypatch.setenv("EIGENPANEL_BACKEND", backend)
    y, x, w, z = data = draw(1, n, t, instruments=instruments)
    fit = model(data).fit(debiased=False, dynamic_bandwidth=3)
    flat_x, flat_z = x.reshape(2, -1).T, z.reshape(instruments, -1).T
    left = flat_z - flat_x @ np.linalg.lstsq(flat_x, flat_z, rcond=None)[0]
    metric = left.T @ left / y.size
    params, parts = ls_md(*data, 2, metric)
    covariance, bias, sv, sw = inference(x, w, z, metric, parts, 3)
    assert_allclose(fit.weight_matrix, metric)
    assert_allclose(fit.params_uncorrected, params, atol=1e-6)
    assert_allclose(fit.cov, covariance, rtol=1e-4)
    assert_allclose(fit.bias, bias, rtol=1e-3, atol=1e-8)
    assert_allclose(fit.params, params - bias.sum(axis=1), atol=1e-6)
    assert_allclose(fit.resids, parts[3].ravel(), atol=1e-5)
    gamma = regress(y - np.tensordot(params[2:], w, 1), np.concatenate([x, z]), 2)[0][2:]
    assert_allclose(fit.instrument_params, gamma, atol=1e-6)
    assert fit.distance == pytest.approx(gamma @ metric @ gamma, rel=1e-5, abs=1e-12)

    def unexplained(target, by):
        return target - by.T @ np.linalg.lstsq(by.T, target, rcond=None)[0]

    def f_value(target, degrees):
        short, full = (np.sum(unexplained(target, by) ** 2) for by in (sv[:2], sv))
        return (short / full - 1) * ((n - 2) * (t - 2) - len(sv)) / degrees

    fitted = np.vstack([sw[1] - unexplained(sw[1], sv), sv[:2]])
    remainder = sw[0] - np.linalg.lstsq(fitted.T, sw[0], rcond=None)[0][0] * sw[1]
    expected = f_value(sw[0], instruments), f_value(remainder, instruments - 1)
    assert_allclose(fit.first_stage.iloc[0][["f_stat", "conditional_f"]], expected, rtol=1e-4)


def test_missing_cells_weights_and_a_chosen_metric_match_the_reference():
    y, *rest = draw(2, 30, 15, endog=1, instruments=2)
    rng = np.random.default_rng(0)
    weights = rng.integers(2, 4, y.shape) * (rng.random(y.shape) > 0.08)
    metric = np.array([[2.0, 0.5], [0.5, 1.0]])
    expected = ls_md(y, *rest, 2, metric, weights.astype(float))[0]
    labels = ["instruments2", "instruments1"]
    turned = pd.DataFrame(metric[::-1, ::-1], labels, labels)
    holes = np.where(weights > 0, y, np.nan)
    for data, given, chosen in [(y, weights, metric), (holes, 1e6 * weights, turned)]:
        fit = model((data, *rest), weights=given).fit(weight_matrix=chosen)
        assert_allclose(fit.params_uncorrected, expected, atol=1e-5)


def test_weights_by_entity_rescale_the_rows():
    data, roots = draw(), np.linspace(1, 2, 50)[:, None]
    weighted, scaled = model(data, weights=roots**2).fit(), model([v * roots for v in data]).fit()
    assert_allclose(weighted.params, scaled.params)
    assert_allclose(weighted.cov, scaled.cov, rtol=1e-6)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("noise", [0, 1e-6])
def test_a_perfect_first_stage_gives_least_squares(holes, noise):
    y, x, w, z = draw(3)
    y[::7, ::3] += np.nan if holes else 0
    mixed = np.stack([w[0] + 2 * w[1] + x[0], w[0] - w[1] + 3]) + noise * z[:2]
    fit = model((y, x, w, mixed), entity_effects=True).fit()
    regressors = np.concatenate([x, w])
    plain = ep.InteractiveFE.from_arrays(y, regressors, n_factors=2, entity_effects=True).fit()
    assert_allclose(fit.params, plain.params, atol=1e-5)
    assert_allclose(fit.std_errors, plain.std_errors, rtol=1e-4)
    assert (fit.first_stage["f_stat"] > 1e10).all()


def test_the_efficient_weight_lowers_the_variance_and_its_distance_is_the_j_statistic():
    iv = model(draw(n=150, endog=1, common=3))
    options = {"bias_correction": None, "debiased": False}
    default, efficient = iv.fit(**options), iv.fit(weight_matrix="efficient", **options)
    assert efficient.std_errors["endog1"] < default.std_errors["endog1"]
    assert efficient.j_stat.df == 2
    assert efficient.nobs * efficient.distance == pytest.approx(efficient.j_stat.stat, rel=0.05)
    again = iv.fit(weight_matrix=efficient.weight_matrix, **options)
    assert_allclose(again.params, efficient.params, atol=1e-7)


def test_the_j_test_detects_an_invalid_instrument():
    y, x, w, z = draw(endog=1)
    assert model((y, x, w, z)).fit().j_stat.pval > 0.01
    assert model((y + 0.4 * z[2], x, w, z)).fit().j_stat.pval < 1e-6


def test_the_jackknife_combines_the_four_halves():
    data = draw(n=60, t=40, endog=1)
    fit = model(data).fit(bias_correction="jackknife")
    cuts = np.s_[..., :20], np.s_[..., 20:], np.s_[..., :30, :], np.s_[..., 30:, :]
    halves = [model([v[cut] for v in data]).fit(weight_matrix=fit.weight_matrix) for cut in cuts]
    total = sum(half.params_uncorrected for half in halves)
    assert_allclose(fit.params, 3 * fit.params_uncorrected - total / 2, atol=1e-6)


def test_a_bound_holds_its_coefficient_and_the_others_adjust():
    y, x, w, z = data = draw()
    with pytest.warns(ep.InferenceWarning, match="'endog1' is on a bound"):
        fit = model(data).fit(bounds={"endog1": (None, 0.3)})
    rest = model((y - 0.3 * w[0], x, w[1], z)).fit()
    assert fit.params["endog1"] == fit.params_uncorrected["endog1"] == 0.3
    assert_allclose(fit.params_uncorrected.drop("endog1"), rest.params_uncorrected, atol=1e-6)
    loose = model(data).fit(bounds={"endog1": (-5, 5)}, start=[4, -3], search="multistart", seed=1)
    assert_allclose(loose.params, model(data).fit().params, atol=1e-7)


def test_lagged_outcomes_instrument_in_a_formula():
    sample = ep.simulate.LeeMoonWeidner2012(60, 30, alpha=0.6)(np.random.default_rng(0))
    y = sample.y
    fit = ep.InteractiveIV.from_formula(
        "y ~ [lag(y) ~ lag(y, 2)]", as_frame(y, [], [], []), n_factors=1
    ).fit(search="certify", **MA1)
    same = model((y[:, 2:], None, y[:, 1:-1], y[:, :-2]), 1).fit(**MA1)
    assert_allclose(fit.conf_int(), same.conf_int())
    assert fit.optimization.certified
    assert fit.j_stat.df == 0


def test_the_published_simulation_and_the_coverage(published):
    table = pd.read_csv(published / "lmw2012_table1.csv").set_index(["alpha", "N", "T"])
    bias, sd, _ = table.loc[0.5, 50, 50]

    def estimator(s):
        fit = model((s.y, None, s.x, s.instruments), 1).fit(threads=1, **MA1)
        low, high = fit.conf_int().iloc[0]
        return {"error": fit.params_uncorrected.iloc[0] - 0.5, "covers": low < 0.5 < high}

    design = ep.simulate.LeeMoonWeidner2012(50, 50, alpha=0.5)
    draws = ep.simulate.monte_carlo(design, estimator, 400, progress=False).draws
    error = sd * np.sqrt(1 / 400 + 1 / 1000)
    assert len(draws) == 400
    assert draws["error"].mean() == pytest.approx(bias, abs=3 * error)
    assert draws["error"].std() == pytest.approx(sd, abs=3 * error / np.sqrt(2))
    assert 0.92 <= draws["covers"].mean() <= 0.97
