"""Predictions that the data does not determine, or barely, in every estimator that predicts."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from eigenpanel._factors import leverage
from reference_counterfactual import leverages, policy_frame

IDS = {"entity": "unit", "time": "year"}
UNDETERMINED = "NaN for .* do not determine"


@pytest.mark.parametrize("shape", [(14, 8), (7, 15)])
@pytest.mark.parametrize("sides", [(1, 1), (3, 2), (0, 2), (2, 0)])
def test_leverages_equal_those_of_the_dense_design(shape, sides):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 2, shape) * (rng.random(shape) < 0.7)
    weights[3:6], weights[0, 1:] = weights[6], 0
    terms = [rng.normal(size=size) for size in zip(shape, sides, strict=True)]
    expected, is_determined = leverages(weights, *terms)
    found = leverage.cell_leverages(weights, *terms)
    assert_allclose(found[is_determined], expected[is_determined], rtol=1e-3, atol=1e-5)
    assert (found[~is_determined] > leverage.UNDETERMINED).all()


def test_large_panels_get_an_approximation_that_finds_separate_groups(monkeypatch):
    rng = np.random.default_rng(0)
    is_within = (np.arange(60) < 30)[:, None] == (np.arange(40) < 20)
    arguments = is_within * (rng.random((60, 40)) < 0.9) * 1.0, np.ones((60, 1)), np.ones((40, 1))
    exact = leverage.cell_leverages(*arguments)
    monkeypatch.setattr(leverage, "_MOST_PARAMETERS", 0)
    rough = leverage.cell_leverages(*arguments)
    assert_allclose(rough[is_within], exact[is_within], rtol=0.1)
    assert min(rough[~is_within].min(), exact[~is_within].min()) > leverage.UNDETERMINED


def two_groups(shared_periods):
    frame = policy_frame(treated=0, t=20, noise=0.1).assign(z=lambda f: f["x"] + f["w"])
    is_first = frame["unit"] < "u15"
    return frame, np.where(is_first, frame["year"] < 2010 + shared_periods, frame["year"] >= 2010)


@pytest.mark.parametrize(
    ("kind", "terms", "n_factors", "shared_periods"),
    [
        (ep.InteractiveFE, "x + EntityEffects + TimeEffects", 0, 0),
        (ep.InteractiveFE, "x + EntityEffects + TimeEffects", 2, 2),
        (ep.InteractiveFE, "x", 2, 1),
        (ep.InteractiveIV, "[x ~ z] + EntityEffects + TimeEffects", 0, 0),
    ],
)
def test_groups_that_share_too_few_periods_get_nan(kind, terms, n_factors, shared_periods):
    frame, kept = two_groups(shared_periods)
    res = kind.from_formula(f"y ~ {terms}", frame[kept], **IDS, n_factors=n_factors).fit()
    with pytest.warns(ep.InferenceWarning) as said:
        is_number = res.predict(frame).notna().to_numpy()
    assert re.search(UNDETERMINED, str(said[0].message))
    assert is_number[kept].all()
    # A cell can lie so near the span of the fitted ones that it gets only the warning.
    assert is_number[~kept].mean() < 0.02
    for row in np.flatnonzero(is_number & ~kept):
        with pytest.warns(ep.InferenceWarning, match="barely determine"):
            res.predict(frame.iloc[[row]])
    assert res.predict(frame, effects=False).notna().all()


def test_groups_that_share_enough_periods_get_predictions():
    frame, kept = two_groups(6)
    formula = "y ~ x + EntityEffects + TimeEffects"
    res = ep.InteractiveFE.from_formula(formula, frame[kept], **IDS, n_factors=2).fit()
    assert_allclose(res.predict(frame), frame["y"], atol=1.5)


def test_categories_that_no_entity_links_get_nan():
    frame = policy_frame(treated=0)
    frame["firm"] = 2 * (frame["unit"] < "u15") + (frame["w"] > 1)
    options = IDS | {"n_factors": 0, "other_effects": "firm"}
    res = ep.InteractiveFE.from_formula("y ~ x + EntityEffects", frame, **options).fit()
    assert res.predict(frame.assign(firm=frame["firm"] ^ 1)).notna().all()
    with pytest.warns(ep.InferenceWarning, match=UNDETERMINED):
        assert res.predict(frame.assign(firm=frame["firm"] ^ 2)).isna().all()


@pytest.mark.parametrize(("kind", "options"), [(ep.InteractiveFE, {"n_factors": 0}), (ep.CCE, {})])
def test_a_trend_continued_far_beyond_its_data_gets_a_warning(kind, options):
    frame = policy_frame(treated=0, t=30, noise=2)
    kept = (frame["unit"] != "u00") | (frame["year"] < 2008)
    res = kind.from_formula("y ~ x", frame[kept], **IDS, entity_trend=2, **options).fit()
    with pytest.warns(ep.InferenceWarning, match=r"barely determine .*\('u00'"):
        assert res.predict(frame).notna().all()


@pytest.mark.filterwarnings("ignore::eigenpanel.ConvergenceWarning")
def test_filled_cells_of_wide_data_are_guarded_too():
    rng = np.random.default_rng(0)
    whole = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 16)) + 0.3 * rng.normal(size=(60, 16))
    apart = (np.arange(60) < 30)[:, None] == (np.arange(16) < 8)
    for make in (
        lambda values: ep.FactorModel(values, n_factors=2),
        lambda values: ep.MultilevelFactorModel(values, [0, 1] * 8, n_global=1, n_local=1),
    ):
        scattered = make(pd.DataFrame(whole).mask(rng.random(whole.shape) < 0.05)).fit()
        assert scattered.fitted_values.notna().all(axis=None)
        res = make(pd.DataFrame(whole).mask(apart)).fit()
        with pytest.warns(ep.InferenceWarning, match="barely determine the fitted values"):
            assert res.fitted_values.shape == whole.shape
