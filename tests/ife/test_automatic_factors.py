"""n_factors="auto"."""

import pickle

import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep
from small_sample_panels import model_of


def strong(n, t, rank, missing=0.0):
    rng = np.random.default_rng(rank)
    common = rng.normal(size=(n, rank)) @ rng.normal(size=(rank, t))
    x = 0.5 * common + rng.normal(size=(n, t))
    y = x + 1.5 * common + rng.normal(size=(n, t))
    return np.where(rng.random((n, t)) < missing, np.nan, y), x[None]


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("rank", [1, 2, 3, 5])
def test_it_takes_one_more_than_the_strong_factors(rank, missing):
    assert model_of(*strong(100, 30, rank, missing), "auto").n_factors == rank + 1


def test_a_dominant_factor_does_not_hide_the_others():
    y, x = strong(100, 30, 3)
    assert (
        model_of(y + 30 * np.outer(np.cos(np.arange(100)), np.arange(30) % 3), x, "auto").n_factors
        == 5
    )


@pytest.mark.parametrize(("t", "expected"), [(2, 0), (3, 0), (4, 1), (5, 2)])
def test_short_panels_keep_some_residuals(t, expected):
    assert model_of(*strong(100, t, 1), "auto").n_factors == expected


@pytest.mark.parametrize("t", [12, 30])
def test_only_a_short_panel_says_that_factors_may_be_missed(t):
    res = model_of(*strong(100, t, 2), "auto").fit(small_sample=True)
    assert any("can miss some" in note for note in res.summary.notes) == (t == 12)


def test_the_fit_is_that_of_the_number_and_says_how_it_was_chosen():
    y, x = strong(60, 20, 2)
    index = pd.MultiIndex.from_product([range(60), range(20)])
    data = pd.DataFrame({"y": y.ravel(), "x": x.ravel()}, index)
    models = [
        ep.InteractiveFE.from_formula("y ~ x", data, n_factors="auto"),
        ep.InteractiveFE(data["y"], data[["x"]], n_factors="auto"),
        pickle.loads(pickle.dumps(ep.InteractiveFE.from_arrays(y, x, n_factors="auto"))),
    ]
    expected = ep.InteractiveFE.from_arrays(y, x, n_factors=3).fit(small_sample=True)
    for model in models:
        res = model.fit(small_sample=True)
        np.testing.assert_allclose(res.params, expected.params)
        assert "n_factors='auto' chose 3" in str(res.summary)


def test_exact_data_and_no_regressors():
    common = np.outer(np.cos(np.arange(30)), np.sin(np.arange(20)))
    assert ep.InteractiveFE.from_arrays(common, None, n_factors="auto").n_factors == 2
