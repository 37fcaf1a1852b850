"""The proof beside regressors of low rank, with more coefficients, and when it gives up."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference import make_panel

pytestmark = [
    pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning"),
    pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning"),
]


def objective_on(points, y, x, r):
    errors = y - np.tensordot(points, x, 1)
    return (np.linalg.svd(errors, compute_uv=False)[:, r:] ** 2).sum(axis=1) / y.size


def lowest_found(seed, res, y, x, r, lower=-np.inf, upper=np.inf):
    """By NumPy alone: points at all distances, also far along each coefficient, and from the best
    of them alternations between the factors and a regression given them."""
    rng, k = np.random.default_rng(seed), len(x)
    points = rng.normal(size=(600, k)) * 10 ** rng.uniform(-4, 1, (600, 1))
    points[300:] += np.eye(k)[rng.integers(k, size=300)] * rng.standard_cauchy((300, 1)) * 10
    points = np.clip(res.params_uncorrected.to_numpy() + points, lower, upper)
    values = objective_on(points, y, x, r)
    points = points[300:][np.argsort(values[300:])[:60:3]]
    for _ in range(15):
        rest = np.linalg.svd(y - np.tensordot(points, x, 1), full_matrices=False)[2][:, :r]
        away = np.eye(y.shape[1]) - rest.swapaxes(1, 2) @ rest
        design = (x @ away[:, None]).reshape(len(points), k, -1)
        moments = design @ design.swapaxes(1, 2) + 1e-9 * np.eye(k)
        points = np.clip(np.linalg.solve(moments, design @ y.reshape(-1, 1))[..., 0], lower, upper)
    return min(values.min(), objective_on(points, y, x, r).min())


def block(n, t, first_entity, first_period):
    return np.outer(np.arange(n) >= first_entity, np.arange(t) >= first_period) * 1.0


LOW_RANK = {
    "constant": lambda rng, n, t: [np.ones((n, t))],
    "block dummy": lambda rng, n, t: [block(n, t, n // 2, t // 2)],
    "two cohorts": lambda rng, n, t: [np.maximum(block(n, t, 3, 6), block(n, t, 6, 3))],
    "constant and trait": lambda rng, n, t: [np.ones((n, t)), rng.normal(size=(n, 1)) * np.ones(t)],
    "constant and trend": lambda rng, n, t: [np.ones((n, t)), np.ones((n, 1)) * np.arange(t) / t],
    "constant and block": lambda rng, n, t: [np.ones((n, t)), block(n, t, n // 2, t // 2)],
}


def panel_with(kind, seed, k, n, t):
    """Factors with means, and regressors with factors of their own, make for rival minima."""
    rng = np.random.default_rng(seed)
    parts = rng.normal(0.5, 1, (k + 2, n, 1)) * rng.normal(0.5, 1, (k + 2, 1, t))
    x = np.array([*LOW_RANK[kind](rng, n, t), *(parts[:k] + 0.5 * rng.normal(size=(k, n, t)))])
    y = np.tensordot(rng.normal(size=len(x)), x, 1) + np.tensordot(rng.normal(size=k + 2), parts, 1)
    return y + 0.3 * rng.normal(size=(n, t)), x


@pytest.mark.parametrize(
    ("kind", "r"),
    [
        *((kind, r) for kind in ("constant", "block dummy") for r in (1, 2)),
        ("two cohorts", 2),
        ("two cohorts", 3),
        ("constant and trait", 1),
        ("constant and trend", 2),
        ("constant and block", 1),
    ],
)
def test_nothing_lies_below_the_bound_beside_low_rank(kind, r):
    proven, seeds = 0, range(12)
    for seed in seeds:
        y, x = panel_with(
            kind, seed, seed % (3 if " and " not in kind else 2), *[(14, 9), (10, 16)][seed % 2]
        )
        with warnings.catch_warnings(action="ignore", category=ep.ConvergenceWarning):
            res = ep.InteractiveFE.from_arrays(y, x, n_factors=r).fit()
        found = res.optimization
        assert lowest_found(seed, res, y, x, r) >= found.lower_bound
        assert found.certified == (found.lower_bound >= res.objective * (1 - 1e-6))
        proven += found.certified
    assert proven > len(seeds) / 2  # for a bound of zero would pass the above


@pytest.mark.parametrize("kind", ["constant", "block dummy"])
@pytest.mark.parametrize("r", [1, 2])
@pytest.mark.parametrize("bounded", [0, 1])
def test_the_bound_beside_low_rank_holds_with_a_bound_on_either_coefficient(kind, r, bounded):
    lower, bounds = (
        np.where(np.arange(2) == bounded, 0.5, -np.inf),
        {f"x{bounded + 1}": (0.5, None)},
    )
    proven, seeds = 0, range(6)
    for seed in seeds:
        y, x = panel_with(kind, seed, 1, 14, 9)
        with warnings.catch_warnings(action="ignore", category=ep.ConvergenceWarning):
            res = ep.InteractiveFE.from_arrays(y, x, n_factors=r).fit(bounds=bounds)
        assert lowest_found(seed, res, y, x, r, lower) >= res.optimization.lower_bound
        proven += res.optimization.lower_bound >= res.objective * (1 - 1e-6)
    assert proven >= len(seeds) / 2


@pytest.mark.parametrize("r", [1, 2])
def test_the_bound_of_low_rank_stays_below_the_limit_at_infinity(r):
    # As the constant grows, the objective tends to what r - 1 factors leave of the block D, which
    # is y less its additive effects. With such effects in the data, that limit is near the minimum.
    closest = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=(14, 1)) + rng.normal(size=9) + 0.3 * rng.normal(size=(14, 9))
        y += rng.normal(size=(14, r - 1)) @ rng.normal(size=(r - 1, 9))
        d = y - y.mean(axis=0) - y.mean(axis=1, keepdims=True) + y.mean()
        limit = (np.linalg.svd(d, compute_uv=False)[r - 1 :] ** 2).sum() / y.size
        with warnings.catch_warnings(action="ignore", category=ep.ConvergenceWarning):
            res = ep.InteractiveFE.from_arrays(y, np.ones_like(y), n_factors=r).fit()
        closest = max(closest, res.optimization.lower_bound / limit)
    assert 0.99 < closest <= 1


def test_a_minimum_far_along_the_constant_is_found():
    # A large constant and one factor can stand in for additive effects, and nothing nearer can.
    proven = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = np.array([np.ones((20, 12)), rng.normal(size=(20, 12))])
        y = x[1] + rng.normal(size=(20, 1)) + rng.normal(size=12) + rng.normal(size=(20, 12))
        res = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit()
        additive = ep.InteractiveFE.from_arrays(
            y, x[1:], n_factors=0, entity_effects=True, time_effects=True
        ).fit()
        assert res.optimization.lower_bound <= res.objective < additive.objective
        proven += res.optimization.certified
    assert proven > 3


def test_a_rank_that_is_only_nearly_low_is_not_taken_for_exact():
    # The Gram blocks cannot see the small part, yet a coefficient of 1e9 uses it to fit far better.
    y, x = panel_with("constant", 0, 1, 14, 9)
    hidden = np.random.default_rng(1).normal(size=y.shape)
    y, x[0] = y + 3 * hidden, x[0] + 1e-9 * hidden
    with warnings.catch_warnings(action="ignore", category=ep.ConvergenceWarning):
        found = ep.InteractiveFE.from_arrays(y, x, n_factors=2).fit().optimization
    assert not found.certified
    assert found.lower_bound == 0


@pytest.mark.parametrize("k", [4, 5])
def test_the_default_proves_up_to_five_coefficients(k):
    y, x = make_panel(60, 15, k, 2)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=2).fit()
    assert res.optimization.certified
    assert lowest_found(0, res, y, x, 2) >= res.optimization.lower_bound


def test_certify_goes_further_as_the_default_says():
    y, x = make_panel(200, 10, 6, 1)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=1)
    default, certified = model.fit(), model.fit(search="certify")
    assert "search='certify'" in default.optimization.message
    assert certified.optimization.certified
    assert_allclose(certified.objective, default.objective, rtol=1e-9)


@pytest.mark.parametrize("k", [1, 6])
def test_certify_is_not_advised_where_it_cannot_help(k):
    y, x = panel_with("constant and block", 0, k, 30, 12)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2)
    message = model.fit().optimization.message
    assert "needs bounds" in message
    assert "certify" not in message
    if k == 1:
        assert model.fit(bounds={"x2": (-20, 20)}).optimization.certified


def test_certify_is_not_advised_for_too_many_coefficients():
    y, x = make_panel(60, 10, 15, 1)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=1)
    assert "certify" not in model.fit().optimization.message
    with pytest.warns(ep.ConvergenceWarning, match="at most 14"):
        model.fit(search="certify")


def test_a_hopeless_proof_is_given_up_early():
    rng = np.random.default_rng(0)
    parts = rng.normal(size=(11, 14, 1)) * rng.normal(size=(11, 1, 12))
    y, *x = parts + 0.05 * rng.normal(size=parts.shape)
    with pytest.warns(ep.ConvergenceWarning, match="far more work"):
        res = ep.InteractiveFE.from_arrays(y, x, n_factors=2).fit(search="certify")
    assert res._fit.solution.evaluations < 20_000


def test_a_constant_is_proven_on_dask_arrays():
    array = pytest.importorskip("dask.array")
    y, x = panel_with("constant", 0, 1, 60, 9)
    lazy = array.from_array(y, (20, 9)), array.from_array(x, (2, 20, 9))
    res, other = (ep.InteractiveFE.from_arrays(*data, n_factors=2).fit() for data in (lazy, (y, x)))
    assert res.optimization.certified
    assert_allclose(res.optimization.lower_bound, other.optimization.lower_bound, rtol=1e-9)


def test_the_bootstrap_leaves_out_a_costly_proof():
    model = ep.InteractiveFE.from_arrays(*make_panel(60, 15, 5, 2), n_factors=2)
    default, many = (
        model.fit(search=search).bootstrap(3, progress=False) for search in ("auto", "multistart")
    )
    assert default.draws.equals(many.draws)
