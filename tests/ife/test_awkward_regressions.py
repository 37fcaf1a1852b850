"""Bad and awkward input to InteractiveFE, and the ways that its results are used."""

import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eigenpanel as ep
from reference import make_panel

Y, X = make_panel(30, 14, 2, 2)
FORMULA = "np.log(sales) ~ lag(np.log(sales)) + np.log(price/cpi) + EntityEffects + TimeEffects"


def model(y=Y, x=X, n_factors=2, **options):
    return ep.InteractiveFE.from_arrays(y, x, n_factors=n_factors, **options)


def on_cigar(data, formula=FORMULA, n_factors=2, **options):
    return ep.InteractiveFE.from_formula(
        formula, data, entity="state", time="year", n_factors=n_factors, **options
    )


def test_the_three_constructors_agree(cigar):
    expected = on_cigar(cigar, "sales ~ price + ndi + TimeEffects").fit()
    indexed = cigar.set_index(["state", "year"]).sample(frac=1, random_state=0)
    frames = ep.InteractiveFE(
        indexed.sales, indexed[["price", "ndi"]].assign(const=1), n_factors=2, time_effects=True
    ).fit()
    y, *x = (indexed[name].unstack().to_numpy() for name in ("sales", "price", "ndi"))
    arrays = model(y, x, names=["price", "ndi"], time_effects=True).fit()
    for res in (frames, arrays):
        pd.testing.assert_series_equal(res.params, expected.params)
    pd.testing.assert_series_equal(frames.resids, expected.resids)


def test_array_layouts_and_types_give_the_same_and_are_not_changed():
    y, x = np.round(100 * Y), np.round(100 * X)
    expected = model(y, x).fit().params
    frozen = x.copy()
    frozen.flags.writeable = False
    for other_y, other_x in [
        (np.asfortranarray(y), np.asfortranarray(x)),
        (y.repeat(2, axis=1)[:, ::2], frozen),
        (y.astype(np.int32), x.astype(np.float32)),
        (pd.DataFrame(y), x.tolist()),
    ]:
        assert_array_equal(model(other_y, other_x).fit().params, expected)
        assert_array_equal(other_y, y)
        assert_array_equal(other_x, x)
    masked = np.ma.masked_array(y, y > 900)
    assert_array_equal(model(masked, x).fit().params, model(masked.filled(np.nan), x).fit().params)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"y": Y[0]}, "entities, periods"),
        ({"x": np.moveaxis(X, 0, -1)}, "moveaxis"),
        ({"x": X[:, 1:]}, "to match y"),
        ({"y": Y.astype(str)}, "real numbers"),
        ({"y": Y * 1j}, "real numbers"),
        ({"y": Y * np.nan}, "no cell"),
        ({"y": Y * 1e200}, "rescale"),
        ({"x": np.where(X > 4, np.inf, X)}, "x1 is infinite"),
        ({"names": ["a", "a"]}, "2 different names"),
        ({"n_factors": 14}, "from 0 to 13"),
        ({"n_factors": 12, "entity_trend": 1}, "from 0 to 11"),
        ({"n_factors": -1}, "from 0 to 13"),
        ({"n_factors": 1.5}, "from 0 to 13"),
        ({"n_factors": None}, "from 0 to 13"),
        ({"n_factors": 10**12}, "from 0 to 13"),
        ({"y": Y[:1, :2], "x": X[:, :1, :2], "n_factors": 0}, "too few"),
        ({"entity_trend": 14}, "entity_trend"),
        ({"entity_effects": "yes"}, "True or False"),
        ({"known_factors": np.ones(5)}, "one row for each period"),
        ({"weights": -np.ones_like(Y)}, "negative"),
        ({"weights": np.full_like(Y, np.nan)}, "missing"),
        ({"weights": np.ones(30)}, "shape"),
        ({"x": [X[0], 0 * X[0]]}, "'x2' is zero"),
    ],
)
def test_bad_models_name_the_cause(arguments, cause):
    with pytest.raises(ep.InputError, match=cause):
        model(**arguments)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cov_type": "sturdy"}, "cov_type must be one of"),
        ({"bias_correction": True}, "bias_correction"),
        ({"search": "global"}, "search"),
        ({"kernel": "parzen"}, "needs cov_type"),
        ({"cluster_entity": True}, "need cov_type='clustered'"),
        ({"cov_type": "clustered", "clusters": np.zeros_like(Y)}, "one cluster"),
        ({"dynamic_bandwidth": -1}, "dynamic_bandwidth"),
        ({"serial_bandwidth": 1.5}, "serial_bandwidth"),
        ({"start": [1]}, "one number for each"),
        ({"bounds": {"x7": (0, 1)}}, "x7"),
        ({"bounds": {"x1": (1, 0)}}, "hold no number"),
        ({"bounds": {"x1": 3}}, "low, high"),
        ({"threads": 0}, "threads"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options_name_the_cause(options, cause):
    with pytest.raises(ep.InputError, match=cause):
        model().fit(**options)


@pytest.mark.parametrize("weights", [None, "pop"])
@pytest.mark.parametrize("share", [1, 0.85])
def test_absorbed_and_collinear_regressors(cigar, weights, share):
    data = cigar.assign(twice=2e6 * cigar.price + cigar.cpi, odd=cigar.state % 2)
    data = data.sample(frac=share, random_state=0)
    formula = "sales ~ 1 + price + cpi + twice + odd + ndi + EntityEffects + TimeEffects"
    with pytest.raises(
        ep.InputError,
        match="'cpi' is absorbed.*'twice' is collinear with 'price'.*'odd'.*drop_absorbed",
    ):
        on_cigar(data, formula, 1, weights=weights)
    with pytest.warns(ep.DataWarning, match="Dropped regressors"):
        res = on_cigar(data, formula, 1, weights=weights, drop_absorbed=True).fit()
    clean = on_cigar(
        data, "sales ~ price + ndi + EntityEffects + TimeEffects", 1, weights=weights
    ).fit()
    pd.testing.assert_series_equal(res.params, clean.params)
    assert_allclose(res.predict(data).sort_index(), clean.fitted_values)


@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning", "ignore::eigenpanel.InferenceWarning")
def test_only_the_redundant_among_many_dummies_are_dropped():
    rng, n, t = np.random.default_rng(0), 8, 10
    effects = np.column_stack([np.repeat(np.eye(n), t, axis=0), np.tile(np.eye(t), (n, 1))])
    for _ in range(100):
        by_group = (rng.integers(2, size=(n, 1)) * t + np.arange(t) for _ in range(3))
        x = np.array([codes == code for codes in by_group for code in np.unique(codes)], float)
        y = np.where(rng.random((n, t)) < 0.03, np.nan, rng.normal(size=(n, t)))
        seen = ~np.isnan(y.ravel())
        dense = np.column_stack([effects, x.reshape(len(x), -1).T])[seen]
        left = y.ravel()[seen] - dense @ np.linalg.lstsq(dense, y.ravel()[seen])[0]
        model = ep.InteractiveFE.from_arrays(
            y, x, n_factors=0, entity_effects=True, time_effects=True, drop_absorbed=True
        )
        assert model.fit().objective == pytest.approx(np.mean(left**2))


def test_nearly_collinear_regressors_keep_their_digits():
    plain = model().fit()
    res = model(x=[X[0], X[0] + 1e-6 * X[1]]).fit()
    assert_allclose([res.params.sum(), 1e-6 * res.params["x2"]], plain.params, rtol=1e-8)
    assert_allclose(1e-6 * res.std_errors["x2"], plain.std_errors["x2"], rtol=1e-7)


@pytest.mark.parametrize("true_rank", [0, 1, 2])
@pytest.mark.parametrize("variant", ["tall", "wide", "holes", "matrix-free", "direct"])
def test_an_exact_fit_warns(true_rank, variant, monkeypatch):
    rng = np.random.default_rng(0)
    y = X[0] + 2 * X[1] + rng.normal(size=(30, true_rank)) @ rng.normal(size=(true_rank, 14))
    y, x = (y.T, X.swapaxes(1, 2)) if variant == "wide" else (y, X)
    if variant == "holes":
        y[rng.random(y.shape) < 0.1] = np.nan
    monkeypatch.setenv(
        "EIGENPANEL_BACKEND", variant if variant in ("matrix-free", "direct") else "auto"
    )
    with pytest.warns(ep.InferenceWarning, match="exact"):
        res = model(y, x).fit()
    assert_allclose(res.params, [1, 2], atol=1e-8)
    for values in (res.std_errors, res.pvalues, res.factors, res.loadings, res.resids):
        assert not np.isnan(values.to_numpy()).any()
    assert "exact" in str(res.summary)


def test_arrays_that_are_not_aligned_in_memory():
    y, x = make_panel(30, 11, 1, 1)
    shifted = [np.frombuffer(b" " + a.tobytes(), offset=1).reshape(a.shape) for a in (y, x)]
    assert not shifted[0].flags.aligned
    found, expected = (
        ep.InteractiveFE.from_arrays(*d, n_factors=1).fit() for d in (shifted, (y, x))
    )
    assert found.params.equals(expected.params)


def test_a_zero_outcome_is_an_exact_fit():
    with pytest.warns(ep.InferenceWarning, match="exact"):
        res = model(0 * Y).fit()
    assert (res.params == 0).all()
    assert "n/a" not in str(res.summary)


def test_tied_eigenvalues_warn():
    with pytest.warns(ep.InferenceWarning, match="tied"):
        res = model(np.diag([3.0, 2, 2, 1, 1]), None).fit()
    assert_allclose(res.objective, 6 / 25)


@pytest.mark.parametrize("seed", range(4))
def test_a_constant_that_the_factors_can_mimic_warns(seed):
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(2, 60, 40))
    y = 3 + x + rng.normal(size=(60, 1)) + rng.normal(size=40) + noise
    with pytest.warns(ep.EigenpanelWarning, match="mimic"):
        res = model(y, [np.ones_like(x), x]).fit()
    assert np.isfinite(res.std_errors).all()
    assert abs(res.params["x2"] - 1) < 0.1


def test_a_negative_variance_names_the_remedy():
    y, x = make_panel(70, 25, 2, 1)
    with pytest.warns(ep.InferenceWarning, match="kernel='bartlett'"):
        model(y, x, 1, entity_effects=True).fit(
            cov_type="driscoll-kraay", kernel="truncated", serial_bandwidth=3
        )


@pytest.mark.parametrize("x", [X, None])
@pytest.mark.parametrize("r", [0, 2])
@pytest.mark.parametrize("holes", [False, True])
def test_everything_works_without_factors_or_regressors(x, r, holes):
    y = np.where(holes & (np.random.default_rng(0).random(Y.shape) < 0.05), np.nan, Y)
    res = model(y, x, r, entity_effects=True).fit()
    assert res.factors.shape == (14, r)
    assert len(res.factor_strength) == r
    assert_allclose(np.mean(res.resids**2), res.objective)
    assert res.bootstrap(4).draws.shape == (4, 0 if x is None else 2)
    assert res.summary.as_latex()
    if x is not None:
        assert res.plot_objective().axes
        assert res.lr_test("x1 = 1").stat > 0
        assert holes or res.weak_factor_inference().shape == (2, 5)


def test_names_stay_text():
    summary = model(names=["<script>a&b", "c_%"]).fit().summary
    assert "<script>" not in summary.as_html()
    assert "&lt;script&gt;a&amp;b" in summary.as_html()
    assert r"c\_\%" in summary.as_latex()
    assert str(summary()) == summary.as_text()


def test_predict_follows_the_formula(cigar):
    res = on_cigar(cigar).fit()
    predicted = res.predict(cigar.sample(frac=1, random_state=0))
    assert_allclose(predicted.dropna().sort_index(), res.fitted_values)
    cheaper = res.predict(cigar.assign(price=cigar.price / np.e)) - res.predict(cigar)
    assert_allclose(cheaper.dropna(), -res.params_uncorrected.iloc[1])
    with pytest.warns(ep.DataWarning, match="not in the fit"):
        assert res.predict(cigar.assign(state=cigar.state + 100)).isna().all()
    regressors = res.predict(cigar.assign(state=cigar.state + 100), effects=False).dropna()
    assert_allclose(regressors, res.fitted_values - res.estimated_effects, atol=1e-10)


def test_results_are_frozen_and_outlive_the_data():
    y, x = Y.copy(), X.copy()
    res, expected = model(y, x).fit(), model().fit()
    y[:], x[:] = 0, 0
    for name in ("params", "bias", "cov", "factors", "resids"):
        value = getattr(res, name)
        value.iloc[:] = 7
        value.index.names = ["changed"] * value.index.nlevels
        assert getattr(res, name).equals(getattr(expected, name))
        assert "changed" not in getattr(res, name).index.names
    assert res.lr_test("x1 = 1") == expected.lr_test("x1 = 1")
    with pytest.raises(AttributeError):
        res.nobs = 1


def test_remove_data_keeps_the_estimates():
    res = model(*make_panel(2000, 30, 2, 2)).fit()
    small = pickle.loads(pickle.dumps(res.remove_data()))
    assert len(pickle.dumps(small)) < 5000
    assert str(small.summary) == str(res.summary)
    assert small.wald_test("x1 = 1") == res.wald_test("x1 = 1")
    with pytest.raises(ep.InputError, match="remove_data"):
        _ = small.resids


def test_one_model_serves_several_threads():
    shared = model(*make_panel(500, 30, 2, 2))
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda _: shared.fit().params, range(8)))
    assert all(params.equals(fits[0]) for params in fits)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_stops_a_long_proof():
    long_proof = model(*make_panel(400, 300, 6, 3), 3)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as caught:
        timer.start()
        long_proof.fit(search="certify")
        time.sleep(5)
    assert caught.traceback[-1].name == "solve"
    assert long_proof.fit(search="local").optimization.converged


def test_maketables_sets_ours_beside_statsmodels(cigar):
    import maketables
    import statsmodels.formula.api as smf

    res = on_cigar(cigar, "sales ~ price + EntityEffects + TimeEffects").fit()
    table = maketables.ETable([smf.ols("sales ~ price", cigar).fit(), res]).df
    column = table.iloc[:, 1].to_string()
    assert f"{res.params['price']:.3f}" in column
    assert "1,380" in column
    assert "state" in column
