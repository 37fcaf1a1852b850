"""Imputations and their averages, against plain NumPy and pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference_counterfactual import COLUMNS, FORMULA, grid, impute, policy_frame


def fit(frame, formula=FORMULA, **options):
    options = COLUMNS | {"n_factors": 2} | options
    return ep.Counterfactual.from_formula(formula, frame, **options).fit(inference=None)


@pytest.mark.parametrize(
    ("method", "n_factors", "weighted", "design"),
    [
        ("ife", 2, False, {}),
        ("ife", 2, True, {"switching": True, "missing": 0.05}),
        ("ife", 0, True, {"switching": True}),
        ("ife", 2, False, {"n": 12, "t": 16, "treated": 3}),
        ("gsynth", 2, False, {}),
        ("gsynth", 2, True, {"missing": 0.05}),
    ],
)
def test_imputations_equal_those_of_alternating_least_squares(method, n_factors, weighted, design):
    frame = policy_frame(**design)
    res = fit(frame, method=method, n_factors=n_factors, weights="w" if weighted else None)
    y, treated = grid(frame, "y"), grid(frame, "d") == 1
    weights = np.nan_to_num(grid(frame, "w")) if weighted else 1.0 * ~np.isnan(y)
    informs = ~treated.any(axis=1) if method == "gsynth" else None
    beta, imputed = impute(y, grid(frame, "x"), weights * ~treated, n_factors, informs)
    assert_allclose(res.params, [beta], atol=1e-6)
    assert_allclose(res.counterfactual, imputed[treated], atol=1e-5)
    assert_allclose(res.effects, (y - imputed)[treated], atol=1e-5)
    assert res.att == pytest.approx(np.average(res.effects, weights=weights[treated]))


@pytest.mark.parametrize("method", ["ife", "gsynth"])
def test_a_ridge_fits_the_treated_cells_at_their_additive_imputations(method):
    frame = policy_frame()
    y, x, treated = grid(frame, "y"), grid(frame, "x"), grid(frame, "d") == 1
    informs = ~treated.any(axis=1) if method == "gsynth" else None
    additive = impute(y, x, 1.0 * ~treated, 0, informs)[1]
    _, imputed = impute(np.where(treated, additive, y), x, np.where(treated, 0.1, 1), 2, informs)
    assert_allclose(
        fit(frame, method=method, ridge=0.1).counterfactual, imputed[treated], atol=1e-5
    )


def test_a_ridge_with_missing_cells_ignores_the_origin_of_a_regressor():
    frame = policy_frame(missing=0.05)
    shifted = frame.assign(x=frame["x"] + 1000)
    assert_allclose(fit(shifted, ridge=0.1).effects, fit(frame, ridge=0.1).effects, atol=1e-5)


def test_treated_outcomes_move_only_their_own_effects():
    frame = policy_frame(switching=True)
    added = frame["d"] * np.arange(len(frame))
    res, moved = fit(frame), fit(frame.assign(y=frame["y"] + added))
    assert_allclose(moved.effects - res.effects, added[frame["d"] == 1], atol=1e-8)


def test_an_exact_model_with_trends_and_known_terms_gives_the_exact_effect():
    frame, rng = policy_frame(noise=0), np.random.default_rng(1)
    series, traits = rng.normal(size=14), rng.normal(size=30)
    extra = np.outer(rng.normal(size=30), series) + np.outer(traits, rng.normal(size=14))
    frame["y"] += (extra + np.outer(rng.normal(size=30), np.arange(14))).ravel()
    res = fit(frame, entity_trend=1, known_factors=series, known_loadings=traits)
    assert_allclose(res.effects, 2, atol=1e-5)


def test_every_table_is_a_weighted_mean_of_the_effects():
    frame = policy_frame(switching=True, missing=0.05)
    res = fit(frame, weights="w")
    rows = frame.set_index(["unit", "year"]).join(res.effects, how="inner").reset_index()
    rows["cohort"] = rows.groupby("unit")["year"].transform("min")
    rows["since"] = rows["year"] - rows["cohort"]
    regions = frame.groupby("unit")["region"].first()
    tables = [
        ("year", res.by_period),
        ("unit", res.by_entity),
        ("cohort", res.by_cohort),
        ("since", res.by_event_time.loc[0:]),
        ("region", res.by(frame["region"])),
        ("region", res.by(frame["region"].to_numpy())),
        ("region", res.by("region")),
        ("region", res.by(regions)),
        ("region", res.by(regions.to_dict())),
        ("region", res.by(rows.set_index(["unit", "year"])["region"])),
    ]
    for key, table in tables:
        sums = rows.assign(total=rows["effect"] * rows["w"]).groupby(key)
        assert list(table.columns) == ["estimate", "std_error", "lower", "upper", "count"]
        assert list(table.index) == list(sums.groups)
        assert_allclose(table["estimate"], sums["total"].sum() / sums["w"].sum())
        assert list(table["count"]) == list(sums.size())
    assert_allclose(res.cumulative["estimate"], res.by_event_time.loc[0:, "estimate"].cumsum())
    with pytest.raises(ep.InputError, match="groups has no value for"):
        res.by(regions.iloc[1:])


def test_event_time_counts_calendar_periods_and_restarts_with_each_spell():
    frame = policy_frame(treated=0)
    frame.loc[frame["unit"] == "u00", "d"] = [1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 1, 1, 0, 0]
    frame = frame[frame["year"] != 2003]
    frame.loc[(frame["unit"] == "u00") & (frame["year"] == 2005), "y"] = np.nan
    with pytest.warns(ep.DataWarning, match="left out 1 row"):
        res = fit(frame, n_factors=0)
    times = res.paths.loc["u00", "event_time"].dropna()
    assert times.to_dict() == {
        **{2002: -3, 2004: -1, 2006: 1, 2007: 2},
        **{2008: -2, 2009: -1, 2010: 0, 2011: 1},
    }
    assert len(res.effects) == 6  # the first spell has no event time, but counts


def test_a_switch_in_a_gap_gets_a_warning_whose_remedy_works():
    frame = policy_frame()
    gap = (frame["unit"] == "u00") & frame["year"].between(2007, 2010)
    res = fit(frame[~gap])
    assert "switches during" in str(res.summary)
    for table in "by_event_time", "cumulative", "by_cohort":
        with pytest.warns(ep.DataWarning, match="For 'u00' .* switches during"):
            getattr(res, table)
    with pytest.warns(ep.DataWarning, match="left out 4 rows"):
        assert 2011 not in fit(frame.assign(y=frame["y"].mask(gap))).by_cohort.index
    assert len(fit(frame[frame["year"] != 2007]).by_cohort) == 3


def test_the_three_constructors_agree():
    frame = policy_frame(missing=0.05)
    options = {"n_factors": 2, "entity_effects": True, "time_effects": True}
    indexed = frame.set_index(["unit", "year"]).sample(frac=1, random_state=0)
    models = [
        ep.Counterfactual(indexed["y"], indexed[["x"]], treatment=indexed["d"] == 1, **options),
        ep.Counterfactual.from_arrays(
            grid(frame, "y"), grid(frame, "x"), treatment=grid(frame, "d"), **options
        ),
    ]
    for model in models:
        assert_allclose(model.fit(inference=None).effects, fit(frame).effects, atol=1e-6)


def test_every_dropped_entity_has_its_reason():
    frame = policy_frame()
    frame.loc[frame["unit"] == "u00", "d"] = 1
    frame.loc[(frame["unit"] == "u01") & (frame["year"] > 2002), "d"] = 1
    frame.loc[frame["unit"] == "u20", "w"] = 0
    with pytest.warns(ep.DataWarning, match="Dropped 3 of 30 entities"):
        res = fit(frame, weights="w")
    assert res.dropped.to_dict() == {
        "u00": "treated in every observed period",
        "u01": "3 untreated cells, fewer than min_untreated=5",
        "u20": "no complete row with a positive weight",
    }
    rest = fit(frame[~frame["unit"].isin(res.dropped.index)], weights="w")
    pd.testing.assert_series_equal(res.effects, rest.effects, atol=1e-6)
    with pytest.raises(ep.InputError, match="'u00' was dropped: treated in every"):
        res.plot_paths("u00")


def test_periods_in_which_all_are_treated_are_dropped_with_a_warning():
    with pytest.warns(ep.DataWarning, match=r"Dropped 4 periods .* 120 treated cells"):
        res = fit(policy_frame(treated=30), n_factors=0)
    assert list(res.by_period.index) == [2008, 2009]


def test_a_lagged_outcome_gets_a_warning():
    with pytest.warns(ep.DataWarning, match="the outcome's own past"):
        fit(policy_frame(), "y ~ lag(y) + x + EntityEffects + TimeEffects")


def test_groups_that_share_no_period_are_flagged():
    frame = policy_frame(treated=0)
    is_early, is_first = frame["year"] < 2007, frame["unit"] < "u15"
    frame["d"] = ((frame["unit"] == "u00") & (frame["year"] == 2013)).astype(int)
    with pytest.warns(ep.InferenceWarning, match="barely determine 1 imputation of 1, for 'u00'"):
        fit(frame[(is_early == is_first) | (frame["d"] == 1)], n_factors=0)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f["d"] * 2, {}, "'d' must be 0 or 1 .* but has 2"),
        (lambda f: f["d"].map({0: "no", 1: "yes"}), {}, "must be 0 or 1 .* 'no', 'yes'"),
        (lambda f: f["d"].where(f.index != 3), {}, r"missing for 1 observation: \('u00', 2003\)"),
        (lambda f: 0, {}, "no treated cells"),
        (lambda f: 1, {}, "no untreated cells"),
        (lambda f: f["unit"] < "u05", {}, "no treated cell can be imputed"),
        (lambda f: f["year"] > 2008, {}, "no treated cell can be imputed"),
        (lambda f: f["d"] * (f["year"] < 2012), {"method": "gsynth"}, "does not allow reversals"),
        (lambda f: f["year"] > 2008, {"method": "gsynth"}, "never treated, and there are none"),
        (lambda f: f["d"], {"min_untreated": 11}, "min_untreated=11"),
        (lambda f: f["d"], {"n_factors": 9}, "the 11 that its effects and 9 loadings need"),
        (lambda f: f["d"], {"n_factors": "auto"}, "whole number or 'cv'"),
        (lambda f: f["d"], {"ridge": -1}, "ridge must be"),
        (lambda f: f["d"], {"ridge": 1, "n_factors": 0}, "ridge acts on the factors"),
        (lambda f: f["d"], {"treatment": "D"}, "no column 'D'"),
        (lambda f: f["d"], {"formula": "y ~ d + EntityEffects"}, "among the untreated cells, 'd'"),
    ],
)
def test_bad_input_names_its_cause(change, options, message):
    with pytest.raises(ep.InputError, match=message):
        fit(policy_frame().assign(d=change), **options)
