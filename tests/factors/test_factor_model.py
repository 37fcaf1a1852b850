import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import eigenpanel as ep
from factor_designs import (
    as_frame,
    canonical_correlations,
    common_coverage,
    factor_panel,
    leading_factors,
    standardized,
    with_holes,
)
from macro_data import read_fredmd


def fit(data, r=3, standardize=True, **options):
    return ep.FactorModel(data, n_factors=r, standardize=standardize).fit(**options)


@given(
    st.integers(0, 999), st.integers(8, 60), st.integers(7, 60), st.integers(0, 5), st.booleans()
)
def test_components_are_the_truncated_svd(seed, t, n, r, standardize):
    x = factor_panel(seed, t, n)[0] + 5
    z = standardized(x) if standardize else x - x.mean(axis=0)
    f = leading_factors(z, r)
    by_factors = fit(x, r, standardize)
    by_loadings = fit(x, r, standardize, normalization="loadings")
    assert_allclose(by_factors.factors.T @ by_factors.factors / t, np.eye(r), atol=1e-10)
    assert_allclose(by_loadings.loadings.T @ by_loadings.loadings / n, np.eye(r), atol=1e-10)
    for result in (by_factors, by_loadings):
        assert_allclose(result.common_component, f @ f.T @ z / t, atol=1e-8)
        assert_allclose(result.fitted_values + result.resids, x)
        assert_allclose(result.rsquared, 1 - result.resids.var(ddof=0) / x.var(axis=0), atol=1e-10)
        assert_allclose(result.transform(x), result.factors, atol=1e-8)
    assert_allclose(by_factors.common_component_std_errors, by_loadings.common_component_std_errors)
    assert_allclose(by_factors.loadings.max(), by_factors.loadings.abs().max())


def test_agrees_with_statsmodels():
    x = factor_panel(1)[0]
    theirs, ours = sm.PCA(x, ncomp=3), fit(x)
    assert_allclose(ours.fitted_values, theirs.projection, atol=1e-9)
    assert_allclose(ours.explained_variance_ratio.cumsum(), theirs.rsquare[1:])


def test_factor_errors_are_those_of_a_regression_on_the_loadings():
    x = factor_panel(2)[0]
    result = fit(x)
    regression = sm.OLS(standardized(x)[5], result.loadings).fit(cov_type="HC2")
    assert_allclose(result.factor_std_errors.loc[5], regression.bse * np.sqrt(80 / 76))


def test_loading_errors_measure_distance_in_periods():
    data = as_frame(factor_panel(3)[0])
    kept = np.flatnonzero(np.arange(80) % 7 != 3)
    result = fit(data.iloc[kept], bandwidth=4)
    f, t = result.factors.to_numpy(), len(kept)
    e = (result.resids / result.scales)["s4"].to_numpy()
    scores = f * (e / np.sqrt(1 - (f**2).sum(axis=1) / t))[:, None] / t
    weights = np.maximum(1 - np.abs(kept[:, None] - kept) / 5, 0)
    cov = scores.T @ weights @ scores * 50 / 47 * t / (t - 1)
    cov /= 1 - weights[~np.eye(t, dtype=bool)].mean()
    assert_allclose(result.loading_std_errors.loc["s4"], np.sqrt(np.diag(cov)))


@pytest.mark.parametrize("design", [{}, {"rho": 0.0}, {"rho": 0.3}, {"missing": 0.2}])
def test_common_component_coverage(design):
    assert 0.92 <= common_coverage(fit, range(40), **design) <= 0.97


def test_factor_and_loading_coverage():
    hits = []
    for seed in range(30):
        x, common = factor_panel(seed, 100, 100, 2)
        result = fit(x, 2, standardize=False)
        common = common - common.mean(axis=0)
        # The rotation of the truth that the estimate aims at.
        factors = common @ np.linalg.pinv(result.loadings).T
        loadings = common.T @ np.linalg.pinv(factors).T
        for name, truth in (("factors", factors), ("loadings", loadings)):
            lower, upper = result.conf_int(name, level=0.9)
            hits.append(((lower < truth) & (truth < upper)).mean(axis=None))
    assert_allclose(np.reshape(hits, (-1, 2)).mean(axis=0), 0.9, atol=0.025)


@pytest.mark.parametrize("standardize", [True, False])
def test_em_reaches_the_limit_of_a_plain_em(standardize):
    x = with_holes(factor_panel(4, 50, 30)[0] * np.linspace(1, 3, 30) + 10, 0.15)
    filled = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    for _ in range(300):
        means, scales = filled.mean(axis=0), filled.std(axis=0) if standardize else 1
        z = (filled - means) / scales
        f = leading_factors(z, 3)
        filled = np.where(np.isnan(x), means + scales * (f @ f.T @ z / 50), x)
    result = fit(x, standardize=standardize)
    assert result.converged
    assert_allclose(result.completed_data, filled, atol=1e-4)
    assert_allclose(result.transform(x), result.factors, atol=1e-5)
    assert np.array_equal(result.resids.isna(), np.isnan(x))
    assert_allclose(result.rsquared, 1 - (result.resids**2).mean() / np.nanvar(x, axis=0))


def test_em_that_stops_short_warns_and_is_flagged():
    with pytest.warns(ep.ConvergenceWarning, match="2 rounds"):
        result = fit(with_holes(factor_panel(4)[0], 0.2), max_iterations=2)
    assert not result.converged
    assert "NOT converge" in str(result)


def test_fredmd_factors_span_the_reference(data_dir):
    reference = pd.read_csv(data_dir / "fredmd_2019-09_factors.csv", header=None)
    result = fit(read_fredmd(data_dir), 8)
    assert canonical_correlations(result.factors, reference).min() > 0.999


def test_factors_for_new_rows():
    data = as_frame(factor_panel(5)[0])
    result, new = fit(data[:70]), data[70:].copy()
    new.iloc[0, :20] = new.iloc[1, 2:] = np.nan
    with pytest.warns(ep.DataWarning, match="too few values"):
        factors = result.transform(new.iloc[:, ::-1].assign(note="ignored"))
    z = ((new - result.means) / result.scales).iloc[0, 20:]
    assert_allclose(factors.iloc[0], np.linalg.lstsq(result.loadings[20:], z, rcond=None)[0])
    assert factors.isna().any(axis=1).tolist() == [False, True] + [False] * 8
    assert_allclose(result.transform(new.to_numpy()[2:3]), factors[2:3])
    with pytest.raises(ep.InputError, match="'s7'"):
        result.transform(new.drop(columns="s7"))


def test_factors_that_dwarf_the_rest():
    x = factor_panel(6)[0] + 1e9 * factor_panel(7, r=1, noise=0)[0]
    result = fit(x, 4, standardize=False)
    expected = leading_factors(x - x.mean(axis=0), 4)
    assert_allclose(np.abs(expected.T @ result.factors) / 80, np.eye(4), atol=1e-5)


def test_exact_fit_and_deficient_rank():
    x = factor_panel(8, noise=0)[0]
    with pytest.warns(ep.InferenceWarning, match="exact"):
        assert fit(x).common_component_std_errors.max(axis=None) < 1e-10
    with pytest.raises(ep.InputError, match="at most 3 factors"):
        fit(x, 4)


def test_tied_eigenvalues_warn():
    basis = np.linalg.qr(standardized(factor_panel(9, 40, 6, 0)[0]))[0]
    with pytest.warns(ep.InferenceWarning, match="2 and 3 are tied"):
        fit(basis * [5, 3, 3, 2, 1, 0.5], 2, standardize=False)


@pytest.mark.parametrize(
    "options",
    [
        {"normalization": "x"},
        {"bandwidth": -1},
        {"bandwidth": 80},
        {"tolerance": 0},
        {"threads": 0},
    ],
)
def test_bad_options(options):
    with pytest.raises(ep.InputError, match=next(iter(options))):
        fit(factor_panel(1)[0], **options)
