"""`fit(shrink=True)`, and the warning of least squares that names it."""

import pickle

import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep
from corpus_cases import select_cases
from reference_shrink import shrunk_fit
from spell_designs import draw

TWO_WAY = {"entity_effects": True, "time_effects": True}


def spell_model(design="stationary", seed=0, n_factors=2, shape=(200, 20), **options):
    y, x = draw(design, *shape, seed).observed()
    return ep.InteractiveFE.from_arrays(y, x, n_factors=n_factors, **TWO_WAY, **options)


def small_panel(n, t, seed=0):
    rng = np.random.default_rng(seed)
    common = 2 * rng.normal(size=(n, 2)) @ rng.normal(size=(2, t))
    x = rng.normal(size=(2, n, t)) + 0.3 * common
    y = x[0] - x[1] + common + rng.normal(size=(n, t))
    y[: n // 3, : t // 4] = y[-(n // 3) :, -(t // 4) :] = np.nan
    return y, x, rng


@pytest.mark.parametrize("backend", ["gram", "direct"])
@pytest.mark.parametrize(
    ("shape", "effects", "weighting"),
    [
        ((24, 12), "two-way", None),
        ((24, 12), "none", "cells"),
        ((20, 14), "trend and trait", "entities"),
        ((12, 24), "two-way", "cells"),
        ((14, 20), "trend and trait", None),
    ],
)
def test_it_equals_a_dense_minimisation_and_two_regressions(
    shape, effects, weighting, backend, monkeypatch
):
    monkeypatch.setenv("EIGENPANEL_BACKEND", backend)
    (n, t), (y, x, rng) = shape, small_panel(*shape)
    trait = rng.normal(size=(n, 1))
    options, l0, f0 = {
        "none": ({}, np.empty((n, 0)), np.empty((t, 0))),
        "two-way": (TWO_WAY, np.ones((n, 1)), np.ones((t, 1))),
        "trend and trait": (
            {"entity_trend": 1, "known_loadings": trait},
            trait,
            np.vander(np.linspace(-1, 1, t), 2),
        ),
    }[effects]
    weights = rng.uniform(0.5, 3, {None: (1, 1), "entities": (n, 1), "cells": shape}[weighting])
    given = None if weighting is None else weights
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2, weights=given, **options)
    res = model.fit(shrink=True, dynamic_bandwidth=2, debiased=False)
    dense = shrunk_fit(y, x, weights, 2, l0, f0, dynamic_bandwidth=2, cov_type="robust")
    assert res.optimization.converged
    assert res.objective == pytest.approx(dense.q, rel=1e-9)
    np.testing.assert_allclose(
        res.optimization.local_minima.iloc[0, :2], dense.minimiser, atol=1e-6
    )
    np.testing.assert_allclose(res.params_uncorrected, dense.beta, atol=1e-6)
    np.testing.assert_allclose(res.params, dense.beta - dense.bias.sum(axis=1), atol=1e-6)
    np.testing.assert_allclose(res.cov, dense.cov, rtol=1e-4, atol=1e-9)
    # The reported loadings go with the final slopes, which are a short step from those of `common`.
    assert np.abs(res.loadings.to_numpy() @ res.factors.to_numpy().T - dense.common).std() < 0.15


# Lags, factors, Q / n, the corrected effect of democracy, its standard error, the sum of the lags.
# They come from a separate implementation in NumPy, as the lowest of 40 starts.
@pytest.mark.parametrize(
    ("lags", "n_factors", "q", "effect", "error", "persistence"),
    [
        (1, 1, 25.483778, 0.61171, 0.23371, 0.97170),
        (2, 2, 22.142534, 0.48006, 0.21987, 0.97049),
        (4, 3, 19.723104, 0.52514, 0.21880, 0.96819),
    ],
)
@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
def test_democracy_and_growth(data_dir, lags, n_factors, q, effect, error, persistence):
    model = ep.InteractiveFE.from_formula(
        f"y ~ dem + lag(y, range(1, {lags + 1})) + EntityEffects + TimeEffects",
        pd.read_csv(data_dir / "democracy_full.csv"),
        entity="wbcode2",
        time="year",
        n_factors=n_factors,
    )
    res = model.fit(shrink=True, dynamic_bandwidth=5)
    assert res.objective == pytest.approx(q, abs=1e-6)
    found = res.params["dem"], res.std_errors["dem"], res.params.iloc[1:].sum()
    assert found == pytest.approx((effect, error, persistence), abs=1e-5)


@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
def test_it_converges_on_a_real_panel_whose_factors_diverge():
    model = select_cases("dslabs/gapminder")[0].model()
    res = model.fit(shrink=True)
    assert res.optimization.converged
    assert (res.loadings @ res.factors.T).stack().std() < model.dependent.iloc[:, 0].std()


def test_the_warning_of_a_converged_run_off_names_a_remedy_that_works():
    model = spell_model("episodic", seed=1)
    with pytest.warns(ep.ConvergenceWarning, match=r"have run off.*fit\(shrink=True\)"):
        plain = model.fit()
    shrunk = model.fit(shrink=True)
    sizes = [np.sqrt(((r.loadings @ r.factors.T) ** 2).mean(axis=None)) for r in (plain, shrunk)]
    assert plain.optimization.converged and shrunk.optimization.converged
    assert sizes[0] > 10 and sizes[1] < 2  # the true part has about 1.5
    assert "have run off" in str(plain.summary) and "eigenpanel's own" in str(shrunk.summary)


def test_the_small_sample_fit_shrinks_by_itself_where_it_must():
    model = spell_model("episodic", seed=1)
    res = model.fit(small_sample=True)
    assert "The factors ran off" in str(res.summary)
    np.testing.assert_allclose(res.params, model.fit(small_sample=True, shrink=True).params)


def test_on_a_balanced_panel_it_is_least_squares():
    _, x, rng = small_panel(24, 12)
    for weights in (None, rng.uniform(1, 2, (24, 12))):
        model = ep.InteractiveFE.from_arrays(x[0], x[1:], n_factors=1, weights=weights)
        plain, shrunk = model.fit(), model.fit(shrink=True)
        assert str(shrunk.summary) == str(plain.summary)
        assert shrunk.lr_test("x1 = 0").stat == plain.lr_test("x1 = 0").stat


@pytest.mark.parametrize("n_factors", [2, 3])
def test_an_exact_fit_is_called_so(n_factors):
    y, x, rng = small_panel(24, 12)
    exact = 0 * y + x.sum(axis=0) + rng.normal(size=(24, 2)) @ rng.normal(size=(2, 12))
    with pytest.warns(ep.InferenceWarning, match="The fit is exact"):
        res = ep.InteractiveFE.from_arrays(exact, x, n_factors=n_factors).fit(shrink=True)
    np.testing.assert_allclose(res.params, 1, atol=1e-8)


def test_units_and_repeated_entities_do_not_matter():
    y, x, rng = small_panel(24, 12)
    copies = rng.integers(1, 4, 24)

    def slopes(y, x, weights=None):
        model = ep.InteractiveFE.from_arrays(y, x, n_factors=2, weights=weights, **TWO_WAY)
        return model.fit(shrink=True).params_uncorrected

    repeated = slopes(y.repeat(copies, axis=0), x.repeat(copies, axis=1))
    np.testing.assert_allclose(
        slopes(1e6 * y, x, 1e-3 * copies[:, None]) / 1e6, repeated, rtol=1e-7
    )


def test_a_constraint_is_a_substitution():
    y, x, _ = small_panel(24, 12)
    tied = ep.InteractiveFE.from_arrays(y, x, n_factors=2).fit(
        shrink=True, constraints="x1 + x2 = 0"
    )
    alone = ep.InteractiveFE.from_arrays(y, x[0] - x[1], n_factors=2).fit(shrink=True)
    np.testing.assert_allclose(tied.params, alone.params.iloc[0] * np.array([1, -1]), rtol=1e-7)
    np.testing.assert_allclose(tied.std_errors, alone.std_errors.iloc[0], rtol=1e-6)


def test_paths_bootstraps_and_pickles_are_shrunk_too():
    model = spell_model("episodic", seed=1)
    res, path = model.fit(shrink=True), model.factor_path([1, 2], shrink=True)
    np.testing.assert_allclose(path[2].params, res.params, rtol=1e-6)
    draws = res.bootstrap(40, n_jobs=1)
    assert draws.failures == 0
    np.testing.assert_allclose(draws.std_errors, res.std_errors, rtol=0.35)
    stored = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(stored.loadings, res.loadings)
    assert str(stored.summary) == str(res.remove_data().summary) == str(res.summary)


def test_what_it_cannot_serve_is_refused_by_name():
    y, x, rng = small_panel(24, 12)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2)
    res = model.fit(shrink=True)
    other = ep.InteractiveFE.from_arrays(
        y, x, n_factors=2, other_effects=rng.integers(3, size=y.shape)
    )
    for name, call in {
        "bounds": lambda: model.fit(shrink=True, bounds={"x1": (0, None)}),
        "inequalities": lambda: model.fit(shrink=True, constraints="x1 + x2 <= 1"),
        "other_effects": lambda: other.fit(shrink=True),
        "lr_test": lambda: res.lr_test("x1 = 0"),
        "lm_test": lambda: res.lm_test("x1 = 0"),
        "method='lr'": lambda: res.conf_int(method="lr"),
        "hausman_test": res.hausman_test,
        "plot_objective": res.plot_objective,
    }.items():
        with pytest.raises(ep.InputError, match=f"shrink=True.*{name}|{name}.*shrink=True"):
            call()


@pytest.mark.parametrize("design", ["stationary", "trending", "episodic"])
def test_cross_validation_finds_the_factors_that_least_squares_hides(design):
    found = spell_model(design).cross_validate(4)
    assert "shrink=True" in str(found.summary)
    assert found.choice == 2
    assert found.mspe[2:].max() < 1.5 * found.mspe[2]
