"""The removal of known effects on the observed cells, against regressions on dense dummies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eigenpanel as ep
from reference_checks import TWO_WAY, serial_score, static_panel

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")

EFFECTS = ["none", "entity", "time", "two-way", "trend", "known"]


def known_effects(kind, n, t):
    """The model's options, and the dummies that they stand for."""
    rng = np.random.default_rng(1)
    series, traits = np.ones((t, int(kind not in ("none", "time")))), np.ones((n, 1))
    traits = traits[:, : int(kind not in ("none", "entity"))]
    options = {"entity_effects": bool(series.size), "time_effects": bool(traits.size)}
    if kind == "trend":
        options["entity_trend"], series = 1, np.column_stack([series, np.arange(t)])
    elif kind == "known":
        options["known_factors"], options["known_loadings"] = (
            rng.normal(size=(length, 1)) for length in (t, n)
        )
        series = np.hstack([series, options["known_factors"]])
        traits = np.hstack([traits, options["known_loadings"]])
    return options, np.hstack([np.kron(np.eye(n), series), np.kron(traits, np.eye(t))])


def left_by(dummies, grids, weights):
    """(observed cells, grids): the residuals of weighted regressions, times the weights' roots."""
    seen = weights > 0
    roots = np.sqrt(weights[seen])[:, None]
    design, targets = roots * dummies[seen.ravel()], roots * np.asarray(grids)[:, seen].T
    return targets - design @ np.linalg.lstsq(design, targets, rcond=1e-11)[0]


def weighted_panel(n, t, is_weighted):
    y, x = static_panel(n, t, missing=0.15)
    weights = np.random.default_rng(2).lognormal(0, float(is_weighted), (n, t)) * ~np.isnan(y)
    return y, x, weights / weights[weights > 0].mean()


def check_fit_without_factors(y, x, weights, options, dummies, rtol=1e-9):
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=0, **options)
    res = model.fit(bias_correction=None, debiased=False, cov_type="clustered", cluster_entity=True)
    left = left_by(dummies, [y, *x], weights)
    z = left[:, 1:]
    bread = np.linalg.inv(z.T @ z)
    beta = bread @ z.T @ left[:, 0]
    errors = left[:, 0] - z @ beta
    scores = pd.DataFrame(z * errors[:, None]).groupby(np.nonzero(weights)[0]).sum().to_numpy()
    assert_allclose(res.params, beta, rtol=rtol)
    assert_allclose(res.cov, bread @ scores.T @ scores @ bread, rtol=100 * rtol)
    assert_allclose(res.resids * np.sqrt(weights[weights > 0]), errors, atol=100 * rtol)


@pytest.mark.parametrize("kind", EFFECTS)
@pytest.mark.parametrize("shape", [(70, 17), (17, 70)])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_fit_without_factors_is_the_regression_with_dummies(kind, shape, is_weighted):
    y, x, weights = weighted_panel(*shape, is_weighted)
    options, dummies = known_effects(kind, *shape)
    options["weights"] = weights if is_weighted else None
    check_fit_without_factors(y, x, weights, options, dummies)


@pytest.mark.parametrize("case", ["huge effects", "two parts", "chain", "faint link"])
def test_two_way_effects_that_are_hard_to_remove(case):
    n, t = (150, 140) if case == "chain" else (60, 12)
    (y, x), (i, s) = static_panel(n, t), np.indices((n, t))
    weights = np.where((i < n // 2) == (s < t // 2), 1.0, 0.0)
    if case == "chain":
        weights = np.where(np.abs(s - i * (t - 1) // (n - 1)) <= 2, 1.0, 0.0)
    elif case == "faint link":
        weights[0, -1] = 1e-11
    elif case == "huge effects":
        weights[::3] = 1
        y, x = y + 1e4 * np.sin(i), x + 1e4 * np.cos(s) + 1e5
    weights /= weights[weights > 0].mean()
    y[weights == 0] = np.nan
    options, dummies = known_effects("two-way", n, t)
    check_fit_without_factors(y, x, weights, options | {"weights": weights}, dummies, rtol=1e-7)


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize("shape", [(70, 17), (17, 70)])
def test_the_fit_tests_for_serial_correlation_on_its_own_residuals(rank, shape):
    y, x, weights = weighted_panel(*shape, True)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=rank, weights=weights, **TWO_WAY).fit()
    series = np.column_stack([np.ones(shape[1]), res.factors])
    residuals = res.resids.unstack().sort_index(axis=1).to_numpy()
    expected = serial_score(residuals, weights, series, np.arange(shape[1]))
    assert_allclose(res._fit.solution.serial, expected, rtol=1e-6)


def test_threads_change_no_bit_of_a_fit_without_factors():
    y, x = static_panel(30_000, 20, missing=0.3)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=0, **TWO_WAY)
    one, two = (model.fit(threads=threads) for threads in (1, 2))
    assert_array_equal(one.params, two.params)
    assert_array_equal(one.cov, two.cov)


@pytest.mark.parametrize("kind", EFFECTS)
@pytest.mark.parametrize(("shape", "is_weighted"), [((50, 17), False), ((17, 40), True)])
def test_factor_strength_is_net_of_the_known_effects(kind, shape, is_weighted):
    y, x, weights = weighted_panel(*shape, is_weighted)
    options, dummies = known_effects(kind, *shape)
    options["weights"] = weights if is_weighted else None
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=2, **options).fit(search="local")
    parts = np.einsum("ir,tr->rit", res.loadings, res.factors)
    signal = np.linalg.norm(left_by(dummies, parts, weights), axis=0)
    residuals = res.resids.unstack().sort_index(axis=1).fillna(0).to_numpy()
    noise = np.linalg.norm(residuals * np.sqrt(weights), 2)
    assert_allclose(res.factor_strength["signal"], signal / np.sqrt(res.nobs), rtol=1e-7)
    assert_allclose(res.factor_strength["ratio"], signal / noise, rtol=1e-7)


@pytest.mark.parametrize("shape", [(50, 17), (17, 50)])
def test_the_noise_of_a_shrunk_fit_holds_no_part_of_its_factors(shape):
    y, x, weights = weighted_panel(*shape, True)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2, weights=weights, **TWO_WAY)
    res = model.fit(shrink=True)
    residuals = res.resids.unstack().sort_index(axis=1).to_numpy()
    own = np.kron(np.eye(shape[0]), np.column_stack([np.ones(shape[1]), res.factors]))
    free = np.zeros(shape)
    free[weights > 0] = left_by(own, [residuals], weights)[:, 0]
    assert np.nansum(weights * residuals**2) > (1 + 1e-5) * np.sum(free**2)  # the ridge is there
    noise = np.linalg.norm(free, 2) / np.sqrt(res.nobs)
    assert_allclose(res.factor_strength["noise"], noise, rtol=1e-9)
