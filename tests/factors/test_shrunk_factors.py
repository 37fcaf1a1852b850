"""FactorModel.fit(shrink=True), and the warnings of plain EM that name it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import eigenpanel as ep
from factor_designs import factor_panel, spell_panel, with_holes
from macro_data import read_fredmd
from shrunk_factors import shares_covered


def fit(x, r=2, standardize=True, **options):
    return ep.FactorModel(x, n_factors=r, standardize=standardize).fit(shrink=True, **options)


def fitted(result):
    return (result.means + result.scales * result.common_component).to_numpy()


def dense_minimum(z, r, starts=4):
    """The fitted values at the least Q that a quasi-Newton search over all parameters finds."""
    seen, (t, n) = ~np.isnan(z), z.shape
    p = seen.mean()
    c = min(0.75, 2 * np.sqrt(1 - p))
    power = c * max(t, n) / seen.sum()

    def parts(x):
        return x[: t * r].reshape(t, r), x[t * r : -n].reshape(n, r), x[-n:]

    def log_q(x):
        factors, loadings, means = parts(x)
        e = np.where(seen, z - means - factors @ loadings.T, 0)
        longer, shorter = (loadings, factors) if n >= t else (factors, loadings)
        s, inner = np.sum(e**2) + c * p * np.sum(longer**2), np.eye(r) + shorter.T @ shorter
        penalties = [c * p * longer / s, power * shorter @ np.linalg.inv(inner)]
        on_loadings, on_factors = penalties if n >= t else penalties[::-1]
        slopes = on_factors - e @ loadings / s, on_loadings - e.T @ factors / s, -e.sum(axis=0) / s
        value = np.log(s) + power * np.linalg.slogdet(inner)[1]
        return value, 2 * np.concatenate([slope.ravel() for slope in slopes])

    points = np.random.default_rng(0).normal(size=(starts, (t + n) * r + n))
    stop = {"ftol": 0, "gtol": 1e-11, "maxiter": 5000}
    found = [minimize(log_q, x, jac=True, method="L-BFGS-B", options=stop) for x in points]
    factors, loadings, means = parts(min(found, key=lambda result: result.fun).x)
    return means + factors @ loadings.T


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    ("x", "r"),
    [
        (spell_panel(0, 15, 40)[0], 2),
        (spell_panel(1, 40, 20)[0], 2),
        (spell_panel(2, 20, 35, rho=0.9)[0], 3),
        (with_holes(factor_panel(3, 18, 18, 1)[0], 0.05), 1),
    ],
    ids=["more series", "more periods", "a factor too many", "few gaps"],
)
def test_it_is_the_minimum_of_q(x, r, standardize):
    x = x * np.linspace(1, 2, x.shape[1]) + 5
    means, scales = np.nanmean(x, axis=0), np.nanstd(x, axis=0) if standardize else 1
    result = fit(x, r, standardize)
    assert result.converged
    assert_allclose(
        fitted(result), means + scales * dense_minimum((x - means) / scales, r), atol=1e-4
    )


@pytest.mark.parametrize(("share", "r"), [(0, 3), (0.2, 0)])
def test_with_nothing_to_shrink_it_is_the_plain_fit(share, r):
    model = ep.FactorModel(with_holes(factor_panel(0)[0], share), n_factors=r)
    shrunk, plain = model.fit(shrink=True), model.fit()
    assert (shrunk.shrink, plain.shrink) == (True, False)
    assert str(shrunk) == str(plain)
    for name in "factors", "loadings", "means", "common_component_std_errors":
        assert np.array_equal(getattr(shrunk, name), getattr(plain, name))


@pytest.mark.parametrize("shape", [(60, 90), (90, 60)])
@pytest.mark.parametrize("normalization", ["factors", "loadings"])
def test_the_members_of_the_results_agree(shape, normalization):
    x = spell_panel(4, *shape)[0] + np.arange(shape[1])
    result = pickle.loads(pickle.dumps(fit(x, normalization=normalization)))
    unit = getattr(result, normalization).to_numpy()
    assert_allclose(unit.T @ unit / len(unit), np.eye(2), atol=1e-12)
    assert_allclose(result.factors.mean(), 0, atol=1e-12)
    assert_allclose(result.resids.mean(), 0, atol=1e-5)
    assert_allclose(result.fitted_values + result.resids, x)
    assert_allclose(result.transform(x), result.factors, atol=1e-5)
    assert_allclose(result.rsquared, 1 - (result.resids**2).mean() / np.nanvar(x, axis=0))
    total = (((result.completed_data - result.means) / result.scales) ** 2).sum().sum()
    explained = (result.common_component**2).sum().sum()
    assert result.explained_variance_ratio.sum() == pytest.approx(explained / total)
    assert "eigenpanel's own" in " ".join(str(result).split())


def test_units_order_and_threads_do_not_matter():
    x = spell_panel(5, 280, 1500)[0]
    result = fit(x, threads=1)
    assert np.array_equal(fit(x, threads=2).factors, result.factors)
    order, units = np.random.default_rng(0).permutation(1500), np.logspace(-8, 8, 1500)
    assert_allclose(fit((x[:, order] + 100) * units).factors, result.factors, atol=1e-5)


@pytest.mark.parametrize("shape", [(40, 60), (60, 40)])
def test_a_factor_that_dwarfs_the_noise_does_not_hide_another(shape):
    x, common = spell_panel(6, *shape, r=1)
    errors = []
    for size in 1e3, 1e6:
        giant = size * factor_panel(7, *shape, 1)[1]
        result = fit(x + giant, standardize=False)
        assert result.converged
        errors.append(fitted(result) - giant - common)
    assert_allclose(errors[1], errors[0], atol=0.02)
    assert np.sqrt(np.mean(errors[1] ** 2)) < 1


def test_an_exact_fit_recovers_the_missing_cells_and_says_so():
    common = factor_panel(8, 30, 40, 2)[1]
    with pytest.warns(ep.InferenceWarning, match="exact"):
        result = fit(with_holes(common, 0.2))
    assert result.converged
    assert_allclose(fitted(result), common, atol=1e-9)


def test_stopping_short_warns_and_bad_options_are_refused():
    model = ep.FactorModel(spell_panel(0, 15, 40)[0], n_factors=2)
    with pytest.warns(ep.ConvergenceWarning, match="2 rounds"):
        assert not model.fit(shrink=True, max_iterations=2).converged
    with pytest.raises(ep.InputError, match="shrink must be True or False"):
        model.fit(shrink="yes")


def test_intervals_cover():
    assert np.mean([shares_covered(seed, 100, 100, 0.5) for seed in range(10)], axis=0).min() > 0.9


def test_em_that_does_not_converge_names_a_remedy_that_works():
    x, common = spell_panel(2, 20, 100, rho=0.9)
    model = ep.FactorModel(x, n_factors=4)
    with pytest.warns(ep.ConvergenceWarning, match=r"not converge.*shrink=True"):
        model.fit()
    result = model.fit(shrink=True)
    assert result.converged
    assert np.abs(fitted(result)).max() < 2 * np.abs(common).max()


@pytest.mark.parametrize("standardize", [True, False])
def test_em_that_converges_but_runs_off_warns(standardize):
    """One series is seen only while the factor is small, and so seems to load hugely on it."""
    rng = np.random.default_rng(0)
    factor = np.resize([1.0, -1.0], 30) * np.repeat([0.04, 1], 15)
    x = np.outer(factor, rng.normal(size=300)) + 0.02 * rng.normal(size=(30, 300))
    x[:, 0] = np.r_[40 * factor[:15], np.full(15, np.nan)]
    with pytest.warns(ep.ConvergenceWarning, match=r"^EM has run off .* 1 series.*shrink=True"):
        result = ep.FactorModel(x, n_factors=1, standardize=standardize).fit(tolerance=1e-3)
    assert result.converged
    assert "run off" in str(result)


def test_on_fredmd_em_is_quiet_and_shrinking_changes_little(data_dir):
    model = ep.FactorModel(read_fredmd(data_dir), n_factors=8)
    plain, shrunk = (model.fit(shrink=shrink).common_component for shrink in (False, True))
    assert np.corrcoef(np.ravel(plain), np.ravel(shrunk))[0, 1] > 0.99
