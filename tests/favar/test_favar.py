import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import eigenpanel as ep
from factor_designs import band_coverage, favar_economy, leading_factors, standardized, with_holes
from macro_data import read_bbe

DATA, SLOW, TRUTH = favar_economy(0)


def model(data=DATA, **changes):
    return ep.FAVAR(data, **{"observed": "rate", "slow": SLOW, "n_factors": 2, "lags": 2} | changes)


def var_of(result, lags):
    return VAR(result.states.reset_index(drop=True)).fit(lags)


@pytest.fixture(scope="module")
def point():
    return model().fit(reps=0)


def test_factors_are_components_less_the_direct_effect_of_the_rate(point):
    z = standardized(DATA)
    c, rate = leading_factors(z.to_numpy(), 2), z[["rate"]].to_numpy()
    regressors = np.hstack([leading_factors(z[SLOW].to_numpy(), 2), rate])
    expected = c - rate @ np.linalg.lstsq(regressors, c, rcond=None)[0][-1:]
    assert_allclose(point.factors.abs(), np.abs(expected), atol=1e-9)
    slopes = np.linalg.lstsq(np.hstack([point.factors, rate]), z, rcond=None)[0]
    assert_allclose(point.loadings, slopes.T, atol=1e-9)
    assert_allclose(point.states["rate"], DATA["rate"])


@pytest.mark.parametrize(
    ("observed", "n_factors"), [("rate", 2), (["s0", "s30", "rate"], 0), (["s0", "rate"], 1)]
)
def test_var_agrees_with_statsmodels(observed, n_factors):
    ours = model(observed=observed, n_factors=n_factors, lags=3).fit(reps=0)
    theirs, names = var_of(ours, 3), list(ours.states.columns[n_factors:])
    pd.testing.assert_frame_equal(ours.var_params, theirs.params, rtol=1e-7)
    assert_allclose(ours.var_cov, theirs.sigma_u)
    assert_allclose(ours.largest_root, 1 / np.abs(theirs.roots).min(), rtol=1e-9)
    for j, name in enumerate(names, n_factors):
        responses = theirs.irf(10).orth_irfs[:, n_factors:, j]
        assert_allclose(ours.irf(10, shock=name).estimate[names], responses, atol=1e-10)
        shares = theirs.fevd(10).decomp[n_factors:, :, j].T
        assert_allclose(ours.fevd(10, shock=name).estimate[names], shares, atol=1e-10)
    forecasts = theirs.forecast(ours.states.to_numpy()[-3:], 6)[:, n_factors:]
    assert_allclose(ours.forecast(6).estimate[names], forecasts)


def test_paths_of_a_series_follow_from_its_regression_on_the_states(point):
    var, states = var_of(point, 2), point.states.to_numpy()
    design = np.column_stack([np.ones(300), states])
    slopes = np.linalg.lstsq(design, DATA["s25"], rcond=None)[0]
    e = DATA["s25"].to_numpy() - design @ slopes
    responses = slopes[1:] @ var.irf(7).orth_irfs
    assert_allclose(point.irf(7).estimate["s25"], responses[:, 2])
    assert_allclose(
        point.irf(7, cumulate={"s25": 2})["s25"].estimate, responses[:, 2].cumsum().cumsum()
    )

    parts = (responses.cumsum(axis=0) ** 2).cumsum(axis=0)
    total = parts.sum(axis=1) + np.arange(1, 9) * (e @ e) / 296
    assert_allclose(point.fevd(8, cumulate="s25").estimate["s25"], parts[:, 2] / total)
    common = [point.fevd(8, shock=s, idiosyncratic=False).estimate for s in ("rate", "factors")]
    assert_allclose(sum(common), 1)

    expected = slopes[0] + var.forecast(states[-2:], 5) @ slopes[1:]
    assert_allclose(point.forecast(5, persistent_errors=False).estimate["s25"], expected)
    rho = 2 * e[1:] @ e[:-1] / (e[1:] @ e[1:] + e[:-1] @ e[:-1])
    expected += e[-1] * rho ** np.arange(1, 6)
    assert_allclose(point.forecast(5, cumulate=["s25"]).estimate["s25"], expected.cumsum())


def test_size_of_the_shock():
    result = model().fit(reps=20)
    paths = result.irf(4, size=-0.25)
    assert_allclose(paths["rate"].loc[0], -0.25)
    assert (paths.lower <= paths.upper).all(axis=None)
    in_deviations = result.irf(4, size=-0.25, standardized=True)
    assert_allclose(in_deviations.upper, paths.upper / DATA.std(ddof=0))


def test_bootstrap_bands_cover_responses_and_outcomes():
    responses, outcomes = [], []
    for seed in range(30):
        data, _, truth = favar_economy(seed, t=304)
        result = model(data[:300], lags=1).fit(reps=100, seed=seed)
        responses.append(band_coverage(result.irf(12, size=1), truth))
        outcomes.append(band_coverage(result.forecast(4), data[300:].to_numpy()))
    assert 0.80 < np.mean(responses) < 0.96
    assert 0.84 < np.mean(outcomes) < 0.96


def test_bernanke_boivin_eliasz(data_dir, published):
    data, slow, _ = read_bbe(data_dir)
    table = pd.read_csv(published / "bbe_duarte_replication.csv", index_col="series")
    result = ep.FAVAR(data, observed="FYFF", slow=slow, n_factors=3, lags=13).fit(reps=0)
    assert_allclose(result.rsquared[table.index], table["r2"], atol=5e-4)
    assert_allclose(result.fevd(60).estimate.loc[60, table.index], table["fevd_60"], atol=1e-3)
    assert_allclose(result.var_params, var_of(result, 13).params, atol=1e-8)


def test_slow_series_by_flags(point):
    flags = DATA.columns.isin(SLOW)
    for slow in (flags, list(flags), pd.Series(flags, DATA.columns)[::-1], iter(SLOW), set(SLOW)):
        assert_allclose(model(slow=slow).fit(reps=0).factors, point.factors)


def test_missing_cells_and_ragged_ends(point):
    data = DATA.copy()
    data.iloc[:, :40] = with_holes(DATA.to_numpy()[:, :40], 0.05)
    with pytest.warns(ep.DataWarning, match="treats the .* filled cells as data"):
        result = model(data).fit(reps=10)
    assert_allclose(result.irf(6).estimate, point.irf(6).estimate, atol=0.05)
    assert_allclose(result.rsquared, point.rsquared, atol=0.05)
    assert np.isfinite(result.forecast(3).upper).all(axis=None)
    data.iloc[-2:, -1] = np.nan
    with pytest.warns(ep.DataWarning, match="2 periods .* lack an observed series"):
        assert len(model(data).fit(reps=0).factors) == 298


@pytest.mark.filterwarnings("ignore::eigenpanel.ConvergenceWarning")
@pytest.mark.parametrize("options", [{"reps": 10}, {"method": "gibbs", "draws": 50, "burn": 50}])
def test_an_explosive_var_warns_and_is_flagged(options):
    data = DATA.assign(rate=DATA["rate"] + 1.02 ** np.arange(300))
    with pytest.warns(ep.InferenceWarning, match="explosive"):
        result = model(data).fit(**options)
    assert not result.stable
    assert "explosive" in str(result)
    with pytest.raises(ep.EstimationError, match="overflowed"):
        result.irf(60_000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observed": "rat"}, "observed names 'rat'"),
        ({"observed": []}, "at least one"),
        ({"observed": ["rate", "rate"]}, "more than once"),
        ({"observed": ["rate", "s0"]}, "slow series first"),
        ({"slow": ["s0", "x"]}, "slow names 'x'"),
        ({"slow": ["s0"]}, "at least as many slow"),
        ({"slow": [True, False]}, "2 flags for 41"),
        ({"lags": 0}, "lags"),
        ({"lags": 75}, "too few periods.*at most 74 lags"),
        ({"data": DATA.drop(DATA.index[100])}, "consecutive periods.*1998-04"),
        ({"data": DATA.assign(rate=np.arange(300))}, "fits exactly"),
        ({"data": DATA.assign(s30=2 * DATA["rate"]), "observed": ["s30", "rate"]}, "collinear"),
    ],
)
def test_bad_specifications(changes, message):
    with pytest.raises(ep.InputError, match=message):
        model(**changes).fit(reps=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: model().fit(draws=100), "does not take draws"),
        (lambda _: model().fit(method="gibbs", reps=100), "does not take reps"),
        (lambda _: model().fit(reps=10**14), "from 0 to 10000000"),
        (lambda r: r.irf(4, shock="s1"), "only shocks to observed"),
        (lambda r: r.irf(4, cumulate=["x"]), "cumulate names 'x'"),
        (lambda r: r.irf(4, cumulate={"s1": 3}), "from 0 to 2"),
        (lambda r: r.irf(4, size=np.nan), "size"),
        (lambda r: r.irf(-1), "horizon"),
        (lambda r: r.forecast(2, level=90), "level"),
        (lambda r: r.irf(4).lower, "no bands"),
        (lambda r: r.diagnostics, "gibbs"),
    ],
)
def test_bad_options(point, call, message):
    with pytest.raises(ep.InputError, match=message):
        call(point)


def test_plots_show_the_paths_and_their_bands():
    result = model().fit(reps=20)
    paths = result.irf(6, cumulate=["s1"])
    panel = paths.plot(["rate", "s1"]).axes[1]
    assert panel.get_title() == "s1 (cumulated)"
    assert_allclose(panel.lines[-1].get_ydata(), paths.estimate["s1"])
    assert_allclose(
        panel.collections[0].get_paths()[0].vertices[:, 1].max(), paths.upper["s1"].max()
    )
    history = result.forecast(6, cumulate=["s1"]).plot("s1").axes[0].lines[-1].get_ydata()
    assert_allclose(np.diff(history), DATA["s1"][-11:])
    assert history[-1] == 0
