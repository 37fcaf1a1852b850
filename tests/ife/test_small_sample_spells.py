"""fit(small_sample=True) where entities have weights or spells of their own."""

import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep
import spell_designs
from small_sample_panels import draw, model_of

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")


@pytest.mark.parametrize("rank", [0, 2])
@pytest.mark.parametrize(
    ("design", "options"),
    [({"rho": 0.6}, {}), ({"lags": (0.4, 0.2)}, {"dynamic_bandwidth": 2})],
)
@pytest.mark.parametrize("shrink", [False, True])
def test_entities_side_by_side_agree_with_whole_cohorts(rank, design, options, shrink):
    y, x = draw(141, 14, rank=rank, rise=2, **design)
    y[:35, 5:7] = y[35:70, -2:] = np.nan  # two patterns of one length, beside the full one
    rng = np.random.default_rng(0)
    shared = rng.uniform(0.5, 2, (141, 1)) * rng.uniform(0.5, 2, 14)
    own = shared * (1 + 1e-8 * rng.normal(size=y.shape))  # enough to tell all entities apart
    whole, apart = (
        model_of(y, x, rank, weights=weights).fit(small_sample=True, shrink=shrink, **options)
        for weights in (shared, own)
    )
    assert (abs(whole.params - apart.params) < 1e-4 * whole.std_errors).all()
    np.testing.assert_allclose(whole.std_errors, apart.std_errors, rtol=1e-4)


@pytest.mark.parametrize("design", ["dynamic", "episodic", "steep"])
def test_the_ridge_leaves_no_bias_that_many_entities_would_show(design):
    sample = spell_designs.draw(design, 3_000, 20, seed=0)
    model = model_of(*sample.observed(), 2)
    res = model.fit(small_sample=True, shrink=True)
    assert (abs(res.params - sample.slopes) < 3 * res.std_errors).all()
    assert res.std_errors.iloc[0] < 0.015
    if design == "dynamic":
        assert sample.slopes[0] - res.params_uncorrected.iloc[0] > 8 * res.std_errors.iloc[0]


@pytest.mark.parametrize("shape", [(200, 20), (30, 60)])
def test_a_factor_too_many_changes_little_once_shrunk(shape):
    y, x = spell_designs.draw("stationary", *shape, seed=0).observed()
    right, more = (model_of(y, x, rank).fit(small_sample=True, shrink=True) for rank in (2, 3))
    assert not any("converge" in message for message in more.warnings)
    assert (abs(more.params - right.params) < 1.5 * right.std_errors).all()
    np.testing.assert_allclose(more.std_errors, right.std_errors, rtol=0.35)


def test_it_shrinks_where_only_its_own_descent_runs_off():
    model = model_of(*spell_designs.draw("dynamic", 200, 20, seed=3).observed(), 3)
    assert not model.fit()._fit.solution.factors_run_off
    res = model.fit(small_sample=True)
    assert "ran off" in str(res.summary)
    assert not any("converge" in message for message in res.warnings)


def test_shrinking_changes_nothing_on_a_balanced_panel():
    model = model_of(*draw(60, 12, lags=(0.5,)), 1)
    plain, shrunk = (model.fit(small_sample=True, shrink=shrink) for shrink in (False, True))
    assert str(plain.summary) == str(shrunk.summary)


@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
def test_the_traced_test_survives_where_the_other_equations_lose_their_root(data_dir):
    model = ep.InteractiveFE.from_formula(
        "y ~ dem + lag(y, range(1, 5)) + EntityEffects + TimeEffects",
        pd.read_csv(data_dir / "democracy_full.csv"),
        entity="wbcode2",
        time="year",
        n_factors=1,
    )
    res = model.fit(small_sample=True)
    assert "The factors ran off" in str(res.summary)
    assert 0.96 < res.params.iloc[1:].sum() < 1
    assert res.conf_int().loc["dem"].between(0, 2).all()
