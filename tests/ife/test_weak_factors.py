import numpy as np
import pandas as pd
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import eigenpanel as ep
from eigenpanel._ife import weak_factors
from small_sample_panels import draw, model_of

COLUMNS = ["estimate", "std_error", "worst_case_bias", "lower", "upper"]


def table(panel, beta, r, level=0.95, threads=1):
    names = [f"x{k}" for k in range(len(beta))]
    return weak_factors.weak_factor_table(panel, np.array(beta), r, names, level, threads)


def random_panel(n, t, k, seed=0):
    rng = np.random.default_rng(seed)
    common = np.outer(rng.normal(size=n), rng.normal(size=t))
    x = rng.normal(size=(k, n, t)) + rng.normal(size=(k, 1, 1)) * 3 * common
    return np.stack([x.sum(axis=0) + 0.5 * common + rng.normal(size=(n, t)), *x])


def from_weights(panel, beta, r, weights, level=0.95):
    def factor_part(b):
        u, s, vt = np.linalg.svd(panel[0] - np.tensordot(b, panel[1:], 1), full_matrices=False)
        return u[:, :r] * s[:r] @ vt[:r]

    preliminary = np.tensordot(weights, panel[0] - factor_part(beta))
    gamma = factor_part(preliminary)
    u = panel[0] - np.tensordot(preliminary, panel[1:], 1) - gamma
    estimate = np.tensordot(weights, panel[0] - gamma)
    error = norm(weights * u, axis=(1, 2))
    bias = 2 * r * norm(u, 2) * norm(weights, 2, axis=(1, 2))
    reach = bias + stats.norm.ppf((1 + level) / 2) * error
    return np.column_stack([estimate, error, bias, estimate - reach, estimate + reach])


def penalty(x, r):
    return 2 * r * (np.sqrt(x.shape[1]) + np.sqrt(x.shape[2]))


def barrier_weights(x, k, r):
    """The primal problem as a semidefinite programme, min c^2 s^2 + |A|^2 with
    [[s I, A], [A', s I]] positive definite, by an interior-point method that takes no SVD."""
    from scipy.linalg import null_space

    count, n, t = x.shape
    flat = x.reshape(count, -1)
    free, start = null_space(flat).T.reshape(-1, n, t), np.linalg.pinv(flat)[:, k].reshape(n, t)
    unit = norm(start)

    def dilation(a):
        return np.block([[np.zeros((n, n)), a], [a.T, np.zeros((t, t))]])

    basis = np.array([np.eye(n + t), *map(dilation, free)])
    curvature = np.r_[2 * penalty(x, r) ** 2, np.full(len(free), 2.0)]
    z = np.r_[2.0, np.zeros(len(free))]
    for weight in 10.0 ** np.arange(-2, 7):
        for _ in range(60):
            turned = np.linalg.inv(dilation(start / unit) + np.tensordot(z, basis, 1)) @ basis
            gradient = weight * curvature * z - np.trace(turned, axis1=1, axis2=2)
            hessian = weight * np.diag(curvature) + np.tensordot(turned, turned, ([1, 2], [2, 1]))
            step = np.linalg.solve(hessian, gradient)
            decrement = np.sqrt(abs(gradient @ step))
            z -= step / (1 + decrement)
            if decrement < 1e-3:
                break
    return start + unit * np.tensordot(z[1:], free, 1)


def clipped(z, c):
    u, s, vt = np.linalg.svd(z, full_matrices=False)
    return u * np.minimum(s, np.max(np.cumsum(s) / (c**2 + 1 + np.arange(len(s))))) @ vt


def two_regressor_weights(x, r):
    """Dense, with the one multiplier found as the root of its constraint."""

    def weights(own, other):
        def along(psi):
            return clipped(own - psi * other, penalty(x, r))

        a = along(optimize.brentq(lambda psi: np.sum(along(psi) * other), -50, 50, xtol=1e-15))
        return a / np.sum(a * own)

    return np.array([weights(*x), weights(*x[::-1])])


def divorce_panel(data_dir, columns):
    frame = pd.read_csv(data_dir / "divorce.csv").set_index(["state", "year"])
    columns = [name for name in frame if name.startswith(columns)]
    panel = np.stack([frame[name].unstack().to_numpy(float) for name in ["div_rate", *columns]])
    trends = np.linalg.qr(np.vander(np.arange(panel.shape[2], dtype=float), 3))[0]
    panel -= panel @ trends @ trends.T
    return panel - panel.mean(axis=1, keepdims=True)


def test_published_divorce_intervals(data_dir, published):
    panel = divorce_panel(data_dir, "unilateral")
    for r, row in pd.read_csv(published / "divorce_weak_factors.csv", index_col="R").iterrows():
        found = table(panel, [row["least_squares"]], r)
        assert list(found) == COLUMNS
        assert_allclose(found.iloc[0], row[COLUMNS], rtol=0, atol=1e-6)


@pytest.mark.parametrize("r", [1, 5, 9])
def test_eight_event_dummies_converge(data_dir, r):
    assert table(divorce_panel(data_dir, "yrs_"), np.zeros(8), r).attrs["converged"]


@pytest.mark.parametrize(("n", "t", "r"), [(8, 5, 1), (5, 8, 2), (6, 6, 1), (21, 3, 1)])
@pytest.mark.parametrize("low_rank", [False, True])
def test_several_regressors_against_an_interior_point_method(n, t, r, low_rank):
    panel, beta = random_panel(n, t, 3), [0.9, 1.1, 1.0]
    if low_rank:
        panel[1] = np.outer(np.arange(n) >= n // 2, np.arange(t) >= t // 2)
        panel[2] = np.arange(t) >= np.arange(n)[:, None] % (t + 1)
    weights = np.array([barrier_weights(panel[1:], k, r) for k in range(3)])
    expected = from_weights(panel, beta, r, weights, level=0.9)
    assert_allclose(table(panel, beta, r, level=0.9), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("low_rank", [False, True])
def test_a_tall_panel_against_dense_weights(low_rank):
    panel, beta = random_panel(10_000, 6, 2), [1.0, 1.0]
    if low_rank:
        panel[1] = np.outer(np.arange(10_000) >= 3000, np.arange(6) >= 4)
        panel[2] = np.arange(6) >= np.arange(10_000)[:, None] % 4
    before = panel.copy()
    found = table(panel, beta, 2, threads=2)
    expected = from_weights(panel, beta, 2, two_regressor_weights(panel[1:], 2))
    assert_allclose(found, expected, rtol=1e-6)
    assert found.equals(table(panel, beta, 2, threads=1))
    assert_allclose(table(panel.transpose(0, 2, 1), beta, 2), found, rtol=1e-10)
    np.testing.assert_array_equal(panel, before)


def test_no_factors_is_ols_with_white_errors():
    import statsmodels.api as sm

    panel = random_panel(30, 8, 3)
    ols = sm.OLS(panel[0].ravel(), panel[1:].reshape(3, -1).T).fit(cov_type="HC0")
    expected = np.column_stack([ols.params, ols.bse, np.zeros(3), ols.conf_int()])
    assert_allclose(table(panel, ols.params, 0), expected, rtol=1e-10)


def test_units_do_not_matter():
    panel, scales = random_panel(60, 8, 3), np.array([1e-8, 1, 1e8])
    scaled = panel * np.r_[1, scales][:, None, None]
    found = table(scaled, 1 / scales, 2).mul(scales, axis=0)
    assert_allclose(found, table(panel, np.ones(3), 2), rtol=1e-7)


def test_no_regressors():
    assert table(random_panel(9, 5, 0), [], 1).shape == (0, 5)


def test_a_search_cut_short_warns_and_keeps_the_constraints(monkeypatch):
    monkeypatch.setattr(weak_factors, "_MAX_ITERATIONS", 0)
    panel = random_panel(20, 8, 2)
    shifted = panel.copy()
    shifted[0] += 3 * panel[1]
    with pytest.warns(ep.ConvergenceWarning, match="x0.*x1.*did not converge"):
        found, moved = table(panel, [1.0, 1.0], 1), table(shifted, [4.0, 1.0], 1)
    assert not found.attrs["converged"]
    assert_allclose(moved["estimate"] - found["estimate"], [3, 0], atol=1e-10)


def test_bad_input_is_named():
    panel = random_panel(9, 5, 2)
    with pytest.raises(ep.InputError, match="level"):
        table(panel, [1.0, 1.0], 1, level=95)
    with pytest.raises(ep.InputError, match="n_factors"):
        table(panel, [1.0, 1.0], 5)
    with pytest.raises(ep.InputError, match="collinear"):
        table(panel[[0, 1, 1]], [1.0, 1.0], 1)


@pytest.mark.parametrize("shape", [(60, 20), (20, 60)])
def test_clustered_errors_without_factors_are_those_of_least_squares(shape):
    model = model_of(*draw(*shape, rho=0.7, rank=0), 0)
    res = model.fit(cov_type="clustered", cluster_entity=True, debiased=False)
    table = res.weak_factor_inference(clustered=True)
    np.testing.assert_allclose(table["std_error"], res.std_errors, rtol=1e-8)
    with pytest.warns(ep.InferenceWarning, match="clustered=True"):
        assert res.weak_factor_inference().attrs["warnings"]


def test_the_bias_bound_counts_the_weak_factors():
    res = model_of(*draw(60, 30, rank=3), 3).fit()
    whole, one = res.weak_factor_inference(), res.weak_factor_inference(n_weak=1)
    np.testing.assert_allclose(one["worst_case_bias"], whole["worst_case_bias"] / 3)
    np.testing.assert_array_equal(one[["estimate", "std_error"]], whole[["estimate", "std_error"]])
    assert res.weak_factor_inference(n_weak=3).equals(whole)
    with pytest.raises(ep.InputError, match="n_weak"):
        res.weak_factor_inference(n_weak=4)


@pytest.mark.parametrize(
    ("design", "advice"),
    [
        ({}, "weak_factor_inference()"),
        ({"rho": 0.6}, "weak_factor_inference(clustered=True)"),
        ({"lags": (0.3,)}, "factor_path()"),
        ({"missing": 0.05}, "factor_path()"),
    ],
)
def test_the_summary_advises_only_what_is_valid(design, advice):
    res = model_of(*draw(80, 30, **design), 2).fit()
    for kept in (res, res.remove_data()):
        assert advice in str(kept.summary)
    if "lags" in design:
        with pytest.warns(ep.InferenceWarning, match="not valid with a lag"):
            res.weak_factor_inference(clustered=True)
