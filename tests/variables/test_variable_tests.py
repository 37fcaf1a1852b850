"""The tests of unit roots and of dependence on a single variable."""

import pickle

import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep
from cross_country import walks, with_gaps

BOTH = pytest.mark.parametrize("method", ["cips", "panic"])


def data(n=30, t=50, rank=1, gaps=0.0, seed=0, **design):
    rng = np.random.default_rng(seed)
    return with_gaps(rng, walks(rng, n, t, rank, **design), gaps)


def test_plain_cips_with_gaps_equals_a_dense_version():
    wide = pd.DataFrame(data(12, 60, gaps=0.05))
    terms = np.stack([wide.diff(), wide.shift(), wide.diff().shift()])
    terms += 0 * terms.sum(axis=0)
    means, expected = np.nanmean(terms[:, 2:], axis=2), []
    for own in terms[:, 2:].transpose(2, 1, 0):
        rows = ~np.isnan(own[:, 0])
        x = np.column_stack([own[:, 1:], means.T, np.ones(58)])[rows]
        slopes, squares = np.linalg.lstsq(x, own[rows, 0], rcond=None)[:2]
        expected.append(
            slopes[0] / np.sqrt(squares[0] / (len(x) - 6) * np.linalg.inv(x.T @ x)[0, 0])
        )
    found = ep.unit_root_test(wide, plain_averages=True)
    np.testing.assert_allclose(found.entity_stats, expected, rtol=1e-7)


@BOTH
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_layout_units_levels_and_threads_do_not_matter(method, gaps):
    wide = pd.DataFrame(data(gaps=gaps), pd.RangeIndex(1960, 2010, name="year"))
    found = ep.unit_root_test(wide, method, draws=99, threads=1)
    moved = (1e-6 * (wide + 1e3 * np.arange(30))).T.stack().dropna().sample(frac=1, random_state=0)
    other = ep.unit_root_test(moved, method, draws=99, threads=3)
    np.testing.assert_allclose(other.entity_stats, found.entity_stats, atol=1e-4)
    assert other.pval == pytest.approx(found.pval, abs=1e-3)
    assert str(pickle.loads(pickle.dumps(found)).summary) == str(found.summary)


@pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
@BOTH
@pytest.mark.parametrize(("trend", "gaps"), [("c", 0.1), ("ct", 0)])
def test_pvalues_are_uniform_under_the_null_and_small_otherwise(method, trend, gaps):
    def pvalue(seed, **design):
        wide = data(12, 40, gaps=gaps, seed=seed, **design)
        return ep.unit_root_test(wide, method, trend=trend, draws=39, seed=seed).pval

    pvalues = np.array([pvalue(seed) for seed in range(60)])
    assert pvalues.mean() == pytest.approx(0.5, abs=0.12)
    assert pvalues.std() == pytest.approx(0.29, abs=0.06)
    assert pvalue(0, root=0.3) <= 0.05


@BOTH
def test_the_pvalue_and_the_critical_values_agree(method):
    test = ep.unit_root_test(data(), method)
    tail = test.dist.cdf if method == "cips" else test.dist.sf
    assert tail(test.stat) == pytest.approx(test.pval, abs=0.02)
    assert tail(test.critical_values["5%"]) == pytest.approx(0.05, abs=0.01)


def test_more_factors_than_the_test_allows_for_warn():
    wide = data(rank=3)
    with pytest.warns(ep.InferenceWarning, match="3 factors.*method='panic'"):
        ep.unit_root_test(wide)
    assert ep.unit_root_test(wide, "panic").factors.shape == (50, 3)
    with pytest.warns(ep.InferenceWarning, match="n_factors=3"):
        ep.unit_root_test(wide, "panic", n_factors=1)


@BOTH
def test_too_few_lags_warn(method):
    wide = data(ma=-0.4)
    with pytest.warns(ep.InferenceWarning, match="too often. Use lags=1"):
        ep.unit_root_test(wide, method, lags=0)
    assert not any("Warning" in note for note in ep.unit_root_test(wide, method, lags=3).notes)


@BOTH
def test_short_entities_are_left_out_and_absent_periods_are_gaps(method):
    wide = pd.DataFrame(data(), pd.RangeIndex(1960, 2010, name="year"))
    wide.iloc[4:, 0] = wide.iloc[20] = np.nan
    with pytest.warns(ep.DataWarning, match="Left out 1 of 30"):
        first, second = (ep.unit_root_test(one, method) for one in (wide, wide.drop(1980)))
    assert first == second
    assert first.entity_stats.isna().tolist() == [True] + [False] * 29


@pytest.mark.parametrize(("method", "most"), [("cips", 4), ("panic", 8)])
@pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
def test_too_many_lags_name_the_most_that_fit(method, most):
    with pytest.raises(ep.InputError, match=f"lags={most} is the most"):
        ep.unit_root_test(data(t=20), method, most + 1)
    assert np.isfinite(ep.unit_root_test(data(t=20), method, most).stat)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ips"},
        {"trend": "t"},
        {"lags": -1},
        {"n_factors": 2},
        {"truncated": True, "method": "panic"},
        {"n_factors": 40, "method": "panic"},
        {"draws": 0},
    ],
)
def test_bad_options(options):
    with pytest.raises(ep.InputError, match=next(iter(options))):
        ep.unit_root_test(data(), **options)


def test_bad_data():
    wide = data()
    for given, message in [
        (pd.Series(wide[:, 0]), "MultiIndex"),
        (wide[:, :2], "at least 3 entities"),
        (wide - wide.mean(axis=1, keepdims=True), "means by period"),
    ]:
        with pytest.raises(ep.InputError, match=message):
            ep.unit_root_test(given)


def test_the_dependence_of_a_variable_is_its_mean_correlation():
    wide = pd.DataFrame(np.diff(data(), axis=0))
    correlations = wide.corr().to_numpy()[np.triu_indices(30, 1)]
    expected = np.sqrt(49 / len(correlations)) * correlations.sum()
    assert ep.dependence_test(wide).stat == pytest.approx(expected)
    assert ep.dependence_test(wide.T.stack() + 5).stat == pytest.approx(expected)
    assert abs(ep.dependence_test(np.diff(data(rank=0), axis=0), "scaled-lm").stat) < 3
