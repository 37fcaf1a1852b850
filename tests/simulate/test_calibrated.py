"""A fit as the truth of a Monte Carlo study."""

import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep
from small_sample_panels import draw, model_of, small_fit


def is_signed_row_of(rows, candidates):
    gaps = np.abs(np.nan_to_num(rows[:, None] - np.stack([candidates, -candidates])[:, None]))
    return (gaps.max(axis=3).min(axis=(0, 2)) < 1e-6).all()


@pytest.mark.parametrize("missing", [0, 0.05])
def test_errors_are_residual_series_and_lags_follow_the_new_outcome(missing):
    y, x = draw(60, 14, lags=(0.5, 0.2), missing=missing)
    with pytest.warns(ep.SmallSampleWarning):
        res = model_of(y, x, 1).fit(bias_correction=None)
    sample = ep.simulate.Calibrated(res)(np.random.default_rng(0))
    residuals = res.resids.unstack().to_numpy()
    np.testing.assert_array_equal(np.isnan(sample.errors), np.isnan(residuals))
    assert is_signed_row_of(sample.errors, residuals)
    assert np.nanstd(sample.errors - residuals) > 0.5 * np.nanstd(residuals)
    np.testing.assert_array_equal(sample.beta, res.params)
    for k in (1, 2):
        assert np.nanmax(np.abs(sample.x[k - 1, :, k:] - sample.y[:, :-k])) < 1e-9
    assert np.nanmax(np.abs(sample.x[2] - x[2])) == 0


def test_a_model_in_changes_gives_the_same_samples():
    y, x = draw(60, 14, lags=(0.5, 0.2))
    levels = small_fit(y, x, 1)
    changes = small_fit(y - x[0], np.stack([x[0], x[0] - x[1], x[2]]), 1)
    first, second = (ep.simulate.Calibrated(r)(np.random.default_rng(0)) for r in (levels, changes))
    np.testing.assert_allclose(second.y + second.x[0], first.y, atol=0.02)
    np.testing.assert_allclose(second.x[1], first.x[0] - first.x[1], atol=0.02)


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
def test_a_study_shows_the_bias_and_the_spread_of_each_method():
    res = small_fit(*draw(150, 10, lags=(0.6,)), 1)

    def both(sample):
        model = model_of(sample.y, sample.x, 1)
        fits = model.fit(bias_correction=None), model.fit(small_sample=True)
        return pd.Series([fit.params.iloc[0] for fit in fits], ["plain", "small"])

    draws = ep.simulate.monte_carlo(ep.simulate.Calibrated(res), both, 100).draws
    assert draws["plain"].mean() == pytest.approx(res.params_uncorrected.iloc[0], abs=0.02)
    assert draws["small"].mean() == pytest.approx(res.params.iloc[0], abs=0.01)
    assert draws["small"].std() == pytest.approx(res.std_errors.iloc[0], rel=0.3)


def test_bad_input():
    res = small_fit(*draw(30, 10), 1)
    with pytest.raises(ep.InputError, match="fit of InteractiveFE"):
        ep.simulate.Calibrated(res.model)
    with pytest.raises(ep.InputError, match="needs the data"):
        ep.simulate.Calibrated(res.remove_data())
    with pytest.raises(ep.InputError, match="generator"):
        ep.simulate.Calibrated(res)(0)
