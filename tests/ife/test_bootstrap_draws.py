"""Which draws count, and where the bootstrap's interval lies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep


def panel(n, t, seed=0):
    rng = np.random.default_rng(seed)
    common = 2 * rng.normal(size=(n, 1)) * rng.normal(size=t)
    x = rng.normal(size=(2, n, t)) + common
    return x.sum(axis=0) + common + rng.normal(size=(n, t)), x


@pytest.mark.parametrize(("rank", "missing"), [(1, 0), (2, 0), (1, 0.03)])
def test_a_draw_that_is_fitted_exactly_is_a_failure(rank, missing):
    y, x = panel(rank + 5, 30)
    y[np.random.default_rng(1).random(y.shape) < missing] = np.nan
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=rank, time_effects=True)
    res = model.fit(search="local")
    with pytest.warns(ep.InferenceWarning, match="replications failed"):
        drawn = res.bootstrap(150)
    streams = (np.random.default_rng(np.random.SeedSequence(0, spawn_key=(i,))) for i in range(150))
    distinct = np.array([len(set(rng.integers(len(y), size=len(y)))) for rng in streams])
    exact = np.flatnonzero(distinct <= rank + 1)
    assert len(exact) > 0
    assert not drawn.draws.index.isin(exact).any()
    assert (drawn.std_errors < 1).all()


def test_the_interval_is_centred_on_the_estimate_and_stays_within_bounds():
    y, x = panel(30, 20)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=1)
    res = model.fit()
    drawn = res.bootstrap(60)
    assert_allclose(drawn.conf_int(1e-9).mean(axis=1), res.params, atol=1e-8)
    spread = drawn.draws.quantile(0.975) - drawn.draws.quantile(0.025)
    assert_allclose(drawn.conf_int().diff(axis=1)["upper"], spread)
    bound = res.params.iloc[0] + 0.01
    ends = model.fit(bounds={"x1": (None, bound)}).bootstrap(60).conf_int()
    assert ends.loc["x1", "lower"] < res.params.iloc[0] < ends.loc["x1", "upper"] <= bound


def test_clusters_that_span_entities_are_not_ignored_silently():
    y, x = panel(60, 12)
    model, entities = ep.InteractiveFE.from_arrays(y, x, n_factors=1), np.indices(y.shape)[0]
    model.fit(cov_type="clustered", clusters=entities).bootstrap(3)
    res = model.fit(cov_type="clustered", clusters=entities // 2)
    with pytest.warns(ep.InferenceWarning, match="draws entities independently"):
        assert "draws entities independently" in " ".join(str(res.bootstrap(3).summary).split())
