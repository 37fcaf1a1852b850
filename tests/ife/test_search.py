"""The global minimum, its proof, and bounds and constraints."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import eigenpanel as ep
import reference
from reference import make_panel


def objective_on(points, y, x, r):
    errors = y - np.tensordot(points, x, 1)
    return (np.linalg.svd(errors, compute_uv=False)[:, r:] ** 2).sum(axis=1) / y.size


def rough_panel(seed, k, n=14, t=9):
    """Regressors that are mostly factors of their own, which makes for several minima."""
    rng = np.random.default_rng(seed)
    parts = rng.normal(size=(k + 2, n, 1)) * rng.normal(size=(k + 2, 1, t))
    x = parts[:k] + rng.uniform(0.1, 0.6) * rng.normal(size=(k, n, t))
    return np.tensordot(rng.normal(size=k + 2), parts, 1) + 0.3 * rng.normal(size=(n, t)), x


def scattered_points(seed, centre, count=3000):
    rng = np.random.default_rng(seed)
    return centre + rng.normal(size=(count, len(centre))) * 10 ** rng.uniform(-4, 2, (count, 1))


@pytest.mark.parametrize(("periods", "r"), [(5, 1), (10, 2)])
def test_ar1_minimum_is_no_worse_than_a_grid(periods, r):
    design = ep.simulate.MoonWeidner2017(100, periods, rho=0.9)
    grid, trapped = np.linspace(-0.5, 1.5, 401), 0
    for seed in range(150):
        sample = design(np.random.default_rng(seed))
        model = ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=r)
        res = model.fit()
        assert res.optimization.certified
        assert res.objective <= objective_on(grid[:, None], sample.y, sample.x, r).min() * (
            1 + 1e-12
        )
        trapped += model.fit(search="local").objective > res.objective * (1 + 1e-6)
    assert trapped > 0


@pytest.mark.parametrize("k", [1, 2, 3])
@given(seed=st.integers(0, 10**6), r=st.integers(1, 2), shape=st.sampled_from([(14, 9), (22, 30)]))
def test_nothing_lies_below_the_lower_bound(k, seed, r, shape):
    y, x = rough_panel(seed, k, *shape)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=r).fit()
    found = res.optimization
    assert found.certified
    assert res.objective * (1 - 1e-6) <= found.lower_bound <= res.objective
    points = scattered_points(seed, res.params_uncorrected.to_numpy(), 400)
    values = objective_on(points, y, x, r)
    for start in points[-2:]:
        values = np.append(values, reference.objective(reference.descend(y, x, r, start), y, x, r))
    assert values.min() >= found.lower_bound


@given(seed=st.integers(0, 10**6), k=st.integers(1, 3))
def test_listed_minima_are_minima(seed, k):
    y, x = rough_panel(seed, k)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=1)
    minima = model.fit().optimization.local_minima
    assert minima["objective"].is_monotonic_increasing
    for *beta, value in minima.to_numpy():
        assert_allclose(reference.objective(beta, y, x, 1), value, rtol=1e-9)
        assert_allclose(model.gradient(beta), 0, atol=1e-7)
        assert np.linalg.eigvalsh(model.hessian(beta)).min() > 0


@pytest.mark.parametrize("backend", ["gram", "matrix-free", "direct"])
def test_multistart_finds_the_proven_minimum(backend, monkeypatch):
    for seed in range(25):
        y, x = rough_panel(seed, 1 + seed % 3, 60, 45)
        model = ep.InteractiveFE.from_arrays(y, x, n_factors=1 + seed % 2)
        monkeypatch.delenv("EIGENPANEL_BACKEND", raising=False)
        proven = model.fit(search="certify")
        monkeypatch.setenv("EIGENPANEL_BACKEND", backend)
        res = model.fit(search="multistart")
        assert_allclose(res.objective, proven.objective, rtol=1e-9)
        assert not res.optimization.certified
        assert res.optimization.lower_bound == 0


@given(seed=st.integers(0, 10**6), k=st.integers(1, 3), width=st.sampled_from([0.01, 0.5, 5]))
def test_the_proof_holds_within_bounds(seed, k, width):
    y, x = rough_panel(seed, k)
    rng = np.random.default_rng(seed)
    lower = rng.normal(size=k)
    upper = np.where(rng.random(k) < 0.7, lower + width, np.inf)
    bounds = {f"x{j + 1}": (lower[j], upper[j]) for j in range(k)}
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit(bounds=bounds)
    for beta in (res.params, res.params_uncorrected):
        assert ((lower <= beta) & (beta <= upper)).all()
    assert res.optimization.certified
    assert_allclose(reference.objective(res.params_uncorrected, y, x, 1), res.objective, rtol=1e-9)
    points = np.clip(scattered_points(seed, res.params_uncorrected.to_numpy()), lower, upper)
    assert objective_on(points, y, x, 1).min() >= res.optimization.lower_bound


@given(seed=st.integers(0, 10**6))
def test_constraints_equal_substitution(seed):
    y, x = rough_panel(seed, 3)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit(constraints="x1 + 2*x2 = 1")
    smaller = ep.InteractiveFE.from_arrays(y - x[0], [x[1] - 2 * x[0], x[2]], n_factors=1).fit()
    assert res.optimization.certified
    assert_allclose(res.params[["x2", "x3"]], smaller.params, atol=1e-8)
    assert_allclose(res.cov.iloc[1:, 1:], smaller.cov, rtol=1e-6)
    assert_allclose(res.params @ [1, 2, 0], 1)
    assert res.df_resid == smaller.df_resid


def test_bounds_with_constraints_match_a_general_solver():
    y, x = make_panel(40, 20, 3, 1)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=1)
    res = model.fit(constraints="x1 + x2 + x3 = 5", bounds={"x1": (1, None), "x3": (None, 2.4)})
    other = optimize.minimize(
        reference.objective,
        [1, 2, 2],
        (y, x, 1),
        method="SLSQP",
        bounds=[(1, None), (None, None), (None, 2.4)],
        constraints={"type": "eq", "fun": lambda beta: beta.sum() - 5},
        tol=1e-13,
    )
    assert_allclose(res.params_uncorrected, other.x, atol=1e-5)
    assert res.optimization.certified
    with pytest.raises(ep.InputError, match="no coefficients satisfy"):
        model.fit(constraints="x1 + x2 = 5", bounds={"x1": (0, 1), "x2": (0, 1)})


def test_the_wrong_minimum_on_cigar_is_shown_as_a_rival(cigar):
    for name, column in {
        "s": cigar.sales,
        "p": cigar.price / cigar.cpi,
        "i": cigar.ndi / cigar.cpi,
    }.items():
        cigar[name] = np.log(column) - np.log(column).mean()
    model = ep.InteractiveFE.from_formula(
        "s ~ lag(s) + p + i", cigar, entity="state", time="year", n_factors=2
    )
    res = model.fit()
    assert_allclose(res.optimization.local_minima["lag(s)"][:2], [0.56, 0.97], atol=0.011)
    assert "The global minimum is proven." in str(res.summary)
    assert "Rival 1" in str(res.summary)
    trapped = model.fit(search="local", start=res.optimization.local_minima.iloc[1, :3])
    assert trapped.objective > res.objective
    assert "not proven" in str(trapped.summary)


def test_a_constant_is_proven_with_and_without_bounds(cigar):
    model = ep.InteractiveFE.from_formula(
        "sales ~ 1 + price", cigar, entity="state", time="year", n_factors=2
    )
    free, bounded = model.fit(), model.fit(bounds={"Intercept": (-500, 1000)})
    assert (free.optimization.certified, bounded.optimization.certified) == (True, True)
    assert_allclose(bounded.objective, free.objective, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
def test_a_proof_that_runs_out_of_work_says_so(cigar):
    formula = "np.log(sales) ~ 1 + np.log(price / cpi) + np.log(ndi / cpi)"
    res = ep.InteractiveFE.from_formula(
        formula, cigar, entity="state", time="year", n_factors=1
    ).fit()
    assert not res.optimization.certified
    assert "ran out of work, of which search='certify'" in res.optimization.message
    assert res.optimization.lower_bound == 0


@pytest.mark.parametrize("search", ["auto", "local"])
@pytest.mark.parametrize(("n", "t"), [(12, 10), (13, 9), (8, 14)])
def test_an_objective_without_a_minimiser_is_reported(n, t, search):
    # A constant plus one factor comes ever closer to a_i + b_t, but never reaches it.
    y = np.add.outer(np.linspace(-1, 1, n), np.linspace(-2, 2, t) ** 3)
    with warnings.catch_warnings(record=True, action="always") as caught:
        res = ep.InteractiveFE.from_arrays(y, np.ones_like(y), n_factors=1).fit(search=search)
    assert not res.optimization.converged
    assert not res.optimization.certified
    assert "minimiser" in res.optimization.message
    assert any("mimic" in str(warning.message) for warning in caught)
    assert np.isfinite(res.params).all()
