import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import eigenpanel as ep
from eigenpanel import _core
from factor_designs import band_coverage, favar_economy, with_holes

short_chains = pytest.mark.filterwarnings("ignore::eigenpanel.ConvergenceWarning")
DATA, SLOW, _ = favar_economy(0)


def model(data=DATA, **changes):
    return ep.FAVAR(data, **{"observed": "rate", "slow": SLOW, "n_factors": 2, "lags": 1} | changes)


@pytest.mark.parametrize("t", [14, 150], ids=["short", "long enough for a steady state"])
@pytest.mark.parametrize(("k", "m", "lags"), [(1, 1, 1), (2, 1, 3), (3, 2, 2)])
def test_factor_paths_have_the_moments_of_the_kalman_smoother(k, m, lags, t):
    rng, n, series = np.random.default_rng(k), k + m, 6
    x, y, loadings = (rng.normal(size=shape) for shape in [(t, series), (t, m), (series, n)])
    noise, root = rng.uniform(0.5, 2, series), rng.normal(size=(n, n + 3))
    a = 0.3 * rng.normal(size=(n, 1 + n * lags))

    def draw(normals):
        return _core.favar.draw_factor_path(x, y, loadings, noise, a, root @ root.T, normals)

    mean = draw(np.zeros((t, k)))
    variance = sum((draw(unit.reshape(t, k)) - mean) ** 2 for unit in np.eye(t * k))

    # The companion form starts at period lags - 1, when the earlier data has updated the prior.
    width, rest = n * lags, t - lags + 1
    start, spread = np.zeros((lags, n)), np.zeros((lags, n, lags, n))
    for back in range(lags):
        s, weighted = lags - 1 - back, loadings[:, :k].T / noise * (back > 0)
        posterior = np.linalg.inv(np.eye(k) / 10 + weighted @ loadings[:, :k])
        start[back] = np.r_[posterior @ weighted @ (x[s] - loadings[:, k:] @ y[s]), y[s]]
        spread[back, :k, back, :k] = posterior
    smoother = KalmanSmoother(series + m, width, n)
    measured = np.hstack([x, y])[lags - 1 :]
    measured[0, series:] = np.nan
    smoother.bind(measured)
    smoother["design", :, :n] = np.vstack([loadings, np.eye(n)[k:]])
    smoother["obs_cov"] = np.diag(np.r_[noise, np.zeros(m)])
    smoother["transition"] = np.vstack([a[:, 1:], np.eye(width)[:-n]])
    smoother["state_intercept"] = np.r_[a[:, 0], np.zeros(width - n)]
    smoother["selection"], smoother["state_cov"] = np.eye(width)[:, :n], root @ root.T
    smoother.initialize_known(start.ravel(), spread.reshape(width, width))
    smoothed = smoother.smooth()
    assert_allclose(mean[-rest:], smoothed.smoothed_state[:k].T, atol=1e-8)
    assert_allclose(variance[-rest:], np.diagonal(smoothed.smoothed_state_cov)[:, :k], atol=1e-8)


def test_without_factors_the_posterior_is_the_conjugate_one():
    names, data = ["s0", "rate"], DATA[:40]
    result = model(data, observed=names, n_factors=0).fit(method="gibbs", draws=5000, burn=0)
    z = ((data - data.mean()) / data.std(ddof=0))[names].to_numpy()
    w, y = np.column_stack([np.ones(39), z[:-1]]), z[1:]
    scales = np.linalg.lstsq(w, y, rcond=None)[1] / 36
    precision = w.T @ w + np.diag([0.01, *scales])
    mean = np.linalg.solve(precision, w.T @ y)
    sigma = (np.diag(scales) + y.T @ y - mean.T @ precision @ mean) / (4 + 39 - 3)
    unpacked = [result._specification.core().unpack(row) for row in result._draws]
    coefficients = np.array([draw.coefficients for draw in unpacked])
    covariances = np.array([draw.covariance for draw in unpacked])
    assert_allclose(coefficients.mean(axis=0), mean.T, atol=0.006)
    assert_allclose(covariances.mean(axis=0), sigma, atol=0.006)
    expected = np.outer(np.diag(sigma), np.diag(np.linalg.inv(precision)))
    assert_allclose(coefficients.var(axis=0), expected, rtol=0.06)


@short_chains
@pytest.mark.parametrize("missing", [0, 0.2])
def test_bands_cover_known_responses(missing):
    hits = []
    for seed in range(25):
        data, _, truth = favar_economy(seed)
        data.iloc[:, :40] = with_holes(data.to_numpy()[:, :40], missing, 100 + seed)
        result = model(data).fit(method="gibbs", draws=150, burn=50, seed=seed)
        hits.append(band_coverage(result.irf(12, size=1), truth))
    assert 0.83 < np.mean(hits) < 0.96


def test_identifying_restrictions_and_agreement_with_two_steps():
    result = model().fit(method="gibbs", anchors=["s3", "s1"], draws=500, burn=200)
    assert result.converged
    assert result.anchors == ["s3", "s1"]
    assert_allclose(result.loadings.loc[["s3", "s1", "rate"]], np.eye(3))
    assert (result.irf(2)["s3"].loc[0] == 0).all()
    two_step = model().fit(reps=0)
    assert_allclose(result.rsquared, two_step.rsquared, atol=0.04)
    assert_allclose(result.forecast(4).estimate, two_step.forecast(4).estimate, atol=0.4)


def test_short_chains_warn_and_are_flagged():
    with pytest.warns(ep.ConvergenceWarning, match="R-hat"):
        result = model().fit(method="gibbs", draws=20, burn=0)
    assert not result.converged
    assert set(result.anchors) <= set(SLOW)


def test_mixing_measures():
    rng = np.random.default_rng(0)
    rhat, size = _core.favar.mixing(lfilter([1], [1, -0.8], rng.normal(size=100_000)), 4)
    assert rhat < 1.005
    assert_allclose(size, 100_000 * 0.2 / 1.8, rtol=0.12)
    apart = rng.normal(size=2000) + np.repeat([0, 1], 1000)
    assert _core.favar.mixing(apart, 2)[0] > 1.1
    assert _core.favar.mixing(apart, 1)[0] > 1.1


@short_chains
def test_thinning_keeps_every_other_sweep_and_progress_is_shown(capsys):
    every = model().fit(method="gibbs", draws=40, burn=6, chains=1)
    assert capsys.readouterr().err == ""
    thinned = model().fit(method="gibbs", draws=20, burn=6, thin=2, chains=1, progress=True)
    assert "46/46" in capsys.readouterr().err
    assert np.array_equal(thinned._draws, every._draws[1::2])


@pytest.mark.parametrize("anchors", [["s0"], ["s0", "s30"], ["s0", "x"]])
def test_bad_anchors(anchors):
    with pytest.raises(ep.InputError, match="anchors"):
        model().fit(method="gibbs", anchors=anchors)
