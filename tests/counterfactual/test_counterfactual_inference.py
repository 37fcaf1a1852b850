"""Resampling, tests, cross-validation and plots."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import eigenpanel as ep
from reference_counterfactual import COLUMNS, FORMULA, policy_frame


def model_of(frame, **options):
    return ep.Counterfactual.from_formula(FORMULA, frame, **COLUMNS | {"n_factors": 2} | options)


@pytest.mark.parametrize(
    "options", [{"weights": "w"}, {"method": "gsynth"}, {"ridge": 0.1}], ids=str
)
def test_the_jackknife_equals_refits_without_each_entity(options):
    frame = policy_frame(n=20, treated=8)

    def numbers(res, column):
        tables = res.by_event_time, res.cumulative, res.by_cohort, res.coefficients
        return np.concatenate([table[column] for table in tables])

    rests = (frame[frame["unit"] != unit] for unit in frame["unit"].unique())
    fits = [model_of(rest, **options).fit(inference=None) for rest in rests]
    res = model_of(frame, **options).fit(inference="jackknife")
    expected = np.sqrt(19) * np.std([[f.att, *numbers(f, "estimate")] for f in fits], axis=0)
    assert_allclose([res.std_error, *numbers(res, "std_error")], expected, rtol=1e-4)


def test_the_bootstrap_equals_refits_of_entities_drawn_within_strata():
    frame, fits = policy_frame(switching=True), []
    units = np.array([f"u{i:02}" for i in range(30)])
    for number in range(6):
        rng = np.random.default_rng(np.random.SeedSequence(3, spawn_key=(number,)))
        strata = units[12:], units[:12:2], units[1:12:2]
        drawn = np.concatenate([s[rng.integers(len(s), size=len(s))] for s in strata])
        copies = [frame[frame["unit"] == unit].assign(unit=j) for j, unit in enumerate(drawn)]
        fits.append(model_of(pd.concat(copies)).fit(inference=None).att)
    res = model_of(frame).fit(inference="bootstrap", reps=6, seed=3)
    assert res.std_error == pytest.approx(np.std(fits, ddof=1), rel=1e-4)


def test_the_parametric_error_of_one_entity_is_that_of_theory():
    res = model_of(policy_frame(n=300, treated=1, noise=1), n_factors=2).fit(reps=400)
    series = np.column_stack([np.ones(14), res.factors])
    mean = series[8:].mean(axis=0)
    variance = 1 / 6 + mean @ np.linalg.solve(series[:8].T @ series[:8], mean)
    assert res.inference == "parametric"
    assert res.std_error == pytest.approx(np.sqrt(variance), rel=0.15)


def test_intervals_and_pvalues_follow_one_t_distribution():
    res = model_of(policy_frame(noise=3), n_factors=0).fit()
    lower, upper = res.conf_int(1 - res.pvalue)
    assert min(abs(lower), abs(upper)) < 1e-6
    assert np.ptp(res.conf_int()) / 2 / res.std_error == pytest.approx(
        stats.t(10.7).isf(0.025), 0.01
    )


def test_auto_suits_the_number_of_treated_entities_in_each_row():
    many, few = (model_of(policy_frame(treated=count)) for count in (12, 3))
    assert (many.fit().inference, few.fit(reps=20).inference) == ("jackknife", "parametric")
    res, parametric = many.fit(reps=20), many.fit(inference="parametric", reps=20)
    assert res.inference == "bootstrap"
    pd.testing.assert_frame_equal(res.by_entity, parametric.by_entity)
    assert res.by_period["std_error"].iloc[-1] != parametric.by_period["std_error"].iloc[-1]


def test_draws_depend_on_the_seed_alone_and_survive_a_pickle():
    from joblib import parallel_config

    model = model_of(policy_frame(treated=3, missing=0.05), ridge=0.1)
    res = model.fit(reps=20)
    with parallel_config(backend="threading"):
        again = pickle.loads(pickle.dumps(model.fit(reps=20, n_jobs=2)))
    pd.testing.assert_frame_equal(res.by_event_time, again.by_event_time, check_exact=True)
    assert model.fit(reps=20, seed=1).std_error != res.std_error


def test_draws_that_lose_a_period_or_a_regressor_still_count():
    frame = policy_frame()
    frame = frame[(frame["year"] < 2013) | (frame["unit"] < "u13")]  # one control is left there
    frame["rare"] = (frame["unit"] == "u20") * frame["w"]
    formula = "y ~ x + rare + EntityEffects + TimeEffects"
    model = ep.Counterfactual.from_formula(formula, frame, **COLUMNS, n_factors=0)
    res = model.fit(inference="bootstrap", reps=40)
    assert res.warnings == ()
    assert "bootstrap, 40 fits" in str(res.summary)
    assert res.coefficients["std_error"].isna().tolist() == [False, True]
    assert "'rare' rests on one entity" in str(res.summary)
    assert res.by_period["std_error"].isna().tolist() == [False] * 5 + [True]


def test_an_exact_fit_says_that_its_standard_error_is_rounding():
    with pytest.warns(ep.InferenceWarning, match="The fit is exact"):
        assert model_of(policy_frame(noise=0)).fit().std_error < 1e-6


def test_treated_entities_that_are_far_noisier_get_a_warning():
    frame = policy_frame(treated=3)
    frame["y"] += (frame["unit"] < "u03") * 2 * np.random.default_rng(0).normal(size=len(frame))
    with pytest.warns(ep.InferenceWarning, match="times that of the never treated"):
        model_of(frame).fit(reps=10)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ({"treated": 1}, {"inference": "jackknife"}, "meaningless with one treated entity"),
        ({"treated": 1}, {"inference": "bootstrap"}, "meaningless with one treated entity"),
        ({"treated": 26}, {"inference": "parametric"}, "at least 5 never-treated"),
        ({}, {"inference": "jackknife", "reps": 10}, "reps is for the bootstraps"),
        ({}, {"inference": "wild"}, "inference must be one of"),
    ],
)
def test_unsuitable_inference_is_refused(design, options, message):
    with pytest.raises(ep.InputError, match=message):
        model_of(policy_frame(**design)).fit(**options)


def test_a_placebo_is_a_fit_with_an_earlier_treatment():
    frame = policy_frame()
    early = frame.assign(d=frame.groupby("unit")["d"].shift(-2, fill_value=0))[frame["d"] == 0]
    expected, test = model_of(early).fit(), model_of(frame).fit().placebo_test(2)
    assert isinstance(test, ep.HypothesisTest)
    assert (test.estimate, test.std_error) == pytest.approx((expected.att, expected.std_error))
    assert test.pval == pytest.approx(expected.pvalue, abs=0.01)


def test_the_tests_find_anticipation_and_carry_over():
    frame = policy_frame(n=60, t=16, treated=30, switching=True, noise=0.3)
    clean = model_of(frame).fit()
    soon, lately = (frame.groupby("unit")["d"].shift(k, fill_value=0) > frame["d"] for k in (-1, 1))
    early, late = (model_of(frame.assign(y=frame["y"] + c)).fit() for c in (soon, lately))
    for name, res in ("placebo_test", early), ("pretrend_test", early), ("carryover_test", late):
        test, null = getattr(res, name)(1, bound=0.4), getattr(clean, name)(1, bound=0.4)
        assert test.pval < 1e-4 < null.pval
        assert null.equivalence_pval < 0.01 < test.equivalence_pval
    assert late.carryover_test(1).estimate == pytest.approx(1, abs=0.3)
    row, test = clean.by_event_time.loc[-1], clean.pretrend_test(1)
    assert test.stat == pytest.approx((row["estimate"] / row["std_error"]) ** 2)
    assert clean.pretrend_test().df == 5
    additive = model_of(frame, n_factors=0).fit(inference=None)
    assert test.bound == pytest.approx(0.36 * additive.resids.std(), rel=0.06)


@pytest.mark.parametrize(
    ("name", "periods", "message"),
    [
        ("placebo_test", 11, "too few periods before treatment"),
        ("placebo_test", 7, "too few periods are left"),
        ("placebo_test", 0, "periods must be"),
        ("pretrend_test", 8, "too few periods before treatment"),
        ("carryover_test", 3, "switches off"),
    ],
)
def test_a_test_with_too_few_periods_says_so(name, periods, message):
    with pytest.raises(ep.InputError, match=message):
        getattr(model_of(policy_frame()).fit(), name)(periods)


def test_cross_validation_finds_the_factors_and_fits_with_them():
    frame = policy_frame(n=50)
    res = model_of(frame, n_factors="cv").fit(inference=None)
    table = res.cross_validation.table
    assert res.n_factors == res.cross_validation.choice == 2
    assert res.att == pytest.approx(model_of(frame).fit(inference=None).att)
    assert list(table.index) == list(range(6))
    assert table["mspe"].iloc[1] > table["mspe"].min() + table["std_error"][table["mspe"].idxmin()]


def test_a_forced_choice_gets_a_warning_whose_remedy_works():
    frame = policy_frame(n=50)
    frame.loc[(frame["unit"] == "u00") & (frame["year"] > 2002), "d"] = 1
    with pytest.warns(ep.InferenceWarning, match=r"no more than 1 factor, .*'u00'.*untreated=4"):
        assert model_of(frame, n_factors="cv", min_untreated=1).fit(inference=None).n_factors < 2
    with pytest.warns(ep.DataWarning, match="Dropped 1 of 50"):
        assert model_of(frame, n_factors="cv", min_untreated=4).fit(inference=None).n_factors == 2


def test_persistent_errors_do_not_lead_gsynth_to_extra_factors():
    frame = policy_frame(n=60, t=30, treated=20, noise=0)
    frame["d"] = (frame["unit"] < "u20") & (frame["year"] >= 2020)
    shocks = np.random.default_rng(0).normal(size=(60, 32))
    frame["y"] += 0.5 * (shocks[:, 2:] + shocks[:, 1:-1] + shocks[:, :-2]).ravel()
    found = model_of(frame, method="gsynth").cross_validate(4)
    assert found.mspe.idxmin() > found.choice == 2


def test_cross_validation_predicts_the_last_third_of_each_entity():
    frame, squares = policy_frame(n=9, treated=3), []
    untreated = frame[frame["d"] == 0]
    for _, rows in untreated.groupby("unit"):
        hidden = untreated.index.isin(rows.index[len(rows) - len(rows) // 3 :])
        squares += list(
            model_of(untreated.assign(d=hidden), n_factors=0).fit(inference=None).effects ** 2
        )
    found = model_of(frame).cross_validate(0, folds=9)
    assert (found.cells, found.mspe[0]) == (len(squares), pytest.approx(np.mean(squares)))


def test_the_plots_show_the_numbers():
    frame = policy_frame(switching=True, missing=0.05)
    model = model_of(frame)
    res = model.fit(inference="parametric", reps=10)
    points = [line.get_ydata() for line in res.plot(window=(-3, 2)).axes[0].lines[2:]]
    assert_allclose(np.concatenate(points), res.by_event_time.loc[-3:2, "estimate"])
    observed, imputed = (line.get_ydata() for line in res.plot_paths().axes[0].lines)
    assert_allclose(observed - imputed, res.by_event_time["estimate"], atol=1e-10)
    imputed = res.plot_paths("u03").axes[0].lines[1].get_ydata()
    assert_allclose(imputed[~np.isnan(imputed)], res.paths.loc["u03", "counterfactual"])
    states = model.plot_treatment().axes[0].images[0].get_array()
    assert np.bincount(states.ravel()).tolist() == [
        len(res.resids),
        len(res.effects),
        0,
        420 - len(frame),
    ]
    found = model.cross_validate(3)
    assert_allclose(found.plot().axes[0].lines[0].get_ydata().astype(float), found.mspe)
    plt.close("all")


def test_the_band_of_a_path_is_the_interval_of_the_effect():
    res = model_of(policy_frame()).fit()
    panel, table = res.plot_paths().axes[0], res.by_event_time.loc[0:]
    band = pd.DataFrame(panel.collections[0].get_paths()[0].vertices).groupby(0)[1]
    outcome = panel.lines[0].get_ydata()[-len(table) :]
    assert_allclose(band.min(), outcome - table["upper"])
    assert_allclose(band.max(), outcome - table["lower"])
    assert len(model_of(policy_frame()).fit(inference=None).plot_paths().axes[0].collections) == 1
    plt.close("all")


def test_the_default_window_leaves_out_thin_ends():
    frame = policy_frame(t=20)
    frame["d"] = (frame["unit"] < "u12") & (
        frame["year"] >= np.where(frame["unit"] == "u00", 2006, 2015)
    )
    res = model_of(frame).fit(inference="jackknife")
    for window, last in (None, 4), ((-99, 99), 13):
        assert res.plot(window=window).axes[0].lines[-1].get_xdata().max() == last
    plt.close("all")


def test_results_stand_beside_regressions_in_tables():
    from maketables import get_extractor

    frame = policy_frame()
    res, ids = model_of(frame).fit(), {"entity": "unit", "time": "year"}
    regression = ep.InteractiveFE.from_formula(f"{FORMULA} + d", frame, **ids, n_factors=2).fit()
    table = ep.compare({"imputed": res, "dummy": regression})
    assert table.params["imputed"].dropna().to_dict() == {"ATT": res.att, "x": res.params["x"]}
    assert table.pvalues.loc["ATT", "imputed"] == res.pvalue
    assert table.params["dummy"].dropna().to_dict() == regression.params.to_dict()
    assert "jackknife" in ep.compare([res]).as_latex()
    extractor = get_extractor(res)
    assert extractor.coef_table(res).loc["ATT", "se"] == res.std_error
    assert (extractor.stat(res, "N"), extractor.fixef_string(res)) == (420, "unit+year")
