"""When the default fit says that its intervals cannot be trusted, and when it keeps quiet."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference_checks import BY_ENTITY, TWO_WAY, dynamic_panel, serial_score, static_panel


def model_of(y, x, n_factors=1, **options):
    return ep.InteractiveFE.from_arrays(y, x, n_factors=n_factors, **(TWO_WAY | options))


def said(model, **options):
    """The one warning of a fit, which its results repeat."""
    with pytest.warns(ep.SmallSampleWarning) as caught:
        res = model.fit(**options)
    assert res.warnings == (str(caught[0].message),)
    return res.warnings[0]


@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
@pytest.mark.parametrize("cells", ["balanced", "missing", "weights", "separable", "gap", "wide"])
@pytest.mark.parametrize("rank", [0, 2])
def test_the_serial_score_matches_dense_projectors(cells, rank):
    n, t = (5, 2100) if cells == "wide" else (25, 14)
    y, x = static_panel(n, t, rho=0.4, missing=0.1 * (cells == "missing"))
    rng, weights = np.random.default_rng(1), np.ones((n, t))
    if cells in ("weights", "separable"):
        weights = rng.uniform(1, 3, (n, t if cells == "weights" else 1)) * rng.uniform(1, 3, t)
    positions = np.arange(t) + 2 * (cells == "gap") * (np.arange(t) > 5)
    index = pd.MultiIndex.from_product([range(n), positions])
    data = pd.DataFrame({"y": y.ravel(), "x": x[0].ravel(), "w": weights.ravel()}, index)
    res = ep.InteractiveFE.from_formula(
        "y ~ x", data, n_factors=rank, weights="w" if weights.std() else None, **TWO_WAY
    ).fit()
    if cells == "wide":  # too long for dense projectors: the pass in tiles against the plain one
        expected = res._residuals.serial()
    else:
        series = np.column_stack([np.ones(t), res.factors])
        expected = serial_score(res.resids.unstack().to_numpy(), weights, series, positions)
    assert_allclose(res._fit.solution.serial, expected, rtol=1e-6)
    assert_allclose(res.diagnostics.loc["serial correlation", "statistic"], expected[0], rtol=1e-6)


@pytest.mark.parametrize(("n", "t"), [(30, 20), (200, 10), (600, 8), (20, 100)])
@pytest.mark.parametrize("rank", [1, 3])
def test_sound_panels_are_quiet_and_persistent_errors_are_not(n, t, rank):
    counts = [
        sum(
            bool(model_of(*static_panel(n, t, rho=rho, seed=seed), rank).fit().warnings)
            for seed in range(10)
        )
        for rho in (0, 0.6)
    ]
    assert counts[0] <= 1
    assert counts[1] >= 9


@pytest.mark.parametrize("missing", [0, 0.05])
def test_the_remedy_for_serial_correlation_is_accepted_and_quiet(missing):
    model = model_of(*static_panel(60, 20, rho=0.6, missing=missing))
    assert said(model).endswith("Use fit(small_sample=True).")
    assert not model.fit(small_sample=True).warnings
    assert not model.fit(**BY_ENTITY).warnings
    assert "in place of the options" in said(model, cov_type="clustered", cluster_time=True)
    bounded = said(model, bounds={"x1": (0, None)})
    assert "small_sample" not in bounded
    assert "cluster_entity=True" in bounded


def test_covariances_that_allow_for_serial_correlation_warn_only_where_they_fall_short():
    assert not model_of(*static_panel(60, 40, rho=0.3)).fit(cov_type="hac").warnings
    assert "does not allow" in said(model_of(*static_panel(60, 40, rho=0.8)), cov_type="hac")
    short = static_panel(500, 8, rho=0.7)
    assert "so short a panel" in said(model_of(*short), **BY_ENTITY)
    assert not model_of(*short, n_factors=0).fit(**BY_ENTITY).warnings


@pytest.mark.parametrize(
    "options",
    [{}, {"dynamic_bandwidth": 0}, {"bias_correction": None}, {"bias_correction": "jackknife"}],
)
def test_a_lagged_outcome_in_a_short_panel_warns(options):
    assert "lagged outcome 'x1'" in said(model_of(*dynamic_panel(200, 10)), **options)


def test_lags_are_found_in_any_spelling_and_long_panels_pass():
    y, x = dynamic_panel(200, 10)
    assert "lagged outcome" in said(model_of(y, 100 * x))
    assert "lagged outcome" in said(model_of(y - x[0], x))
    assert "takes no bounds" in said(model_of(y, x), bounds={"x1": (-1, 1)})
    assert not model_of(*dynamic_panel(50, 150)).fit().warnings
    assert "endogenous" in said(model_of(*dynamic_panel(30, 300, rho=0.5)))


@pytest.mark.filterwarnings(
    "ignore:.*chose the most factors", "error::eigenpanel.SmallSampleWarning"
)
def test_resampling_and_selection_do_not_repeat_the_checks():
    model = model_of(*static_panel(40, 20, rho=0.7))
    with pytest.warns(ep.SmallSampleWarning):
        res = model.fit()
    assert res.bootstrap(5).failures == 0
    model.select_factors(3)
    with pytest.warns(ep.SmallSampleWarning):
        assert model.factor_path([1, 2])[2].warnings


def test_each_row_of_the_diagnostics_flags_its_own_fault():
    def flagged(y, x, rank=1):
        table = model_of(y, x, rank).fit().diagnostics
        return set(table.index[table["flagged"]])

    y, x = static_panel(100, 30)
    noise = np.random.default_rng(1).normal(size=y.shape)
    treated = 1.0 * np.outer(np.arange(100) < 3, np.arange(30) > 14)
    assert flagged(y, x) == set()
    assert flagged(*static_panel(100, 30, rho=0.3)) == {"serial correlation"}
    assert flagged(y + noise * np.linspace(0, 1.5, 30), x) == {"variance over time"}
    assert flagged(y, np.vstack([x, treated[None]])) == {"effective clusters"}
    assert flagged(y, x, 2) == {"factor strength"}
    assert "dependence across entities" in flagged(y, x, 0)
    assert "bias against standard error" in flagged(*dynamic_panel(200, 12))


def test_diagnostics_survive_storage_and_are_offered_by_every_regression():
    y, x = static_panel(60, 20)
    res = model_of(y, x).fit()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(res)).diagnostics, res.diagnostics)
    kept = res.remove_data().diagnostics["statistic"].dropna()
    assert list(kept.index) == [
        "serial correlation",
        "bias against standard error",
        "factor strength",
    ]
    assert_allclose(kept, res.diagnostics["statistic"][kept.index])
    y, x = static_panel(60, 20, rho=0.6)
    instrument = x[1:] + 0.3 * np.random.default_rng(1).normal(size=y.shape)
    for other in (
        ep.CCE.from_arrays(y, x, entity_effects=True).fit(),
        ep.InteractiveIV.from_arrays(y, x[:1], x[1:], instrument, n_factors=1).fit(**BY_ENTITY),
        model_of(y, x).fit(small_sample=True),
    ):
        assert 0.45 < other.diagnostics.loc["serial correlation", "statistic"] < 0.7
        assert 30 < other.diagnostics.loc["effective clusters", "statistic"] < 60
