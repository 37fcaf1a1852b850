"""The influence function, clusters, posing donors, and errors that rest on one entity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference_counterfactual import COLUMNS, FORMULA, policy_frame

pytestmark = pytest.mark.filterwarnings("ignore:For .* the treatment switches during")
METHODS = [
    {},
    {"method": "mc", "penalty": 20},
    {"n_factors": 2},
    {"n_factors": 2, "method": "gsynth"},
]


def model_of(frame, formula=FORMULA, **options):
    return ep.Counterfactual.from_formula(formula, frame, **COLUMNS | options)


def errors(res):
    tables = res.by_event_time, res.cumulative, res.by_cohort, res.coefficients
    return np.concatenate([[res.std_error], *(table["std_error"] for table in tables)])


@pytest.mark.parametrize("options", [*METHODS, {"n_factors": 0, "entity_trend": 1}], ids=str)
def test_the_default_for_many_entities_is_analytic_and_near_to_the_jackknife(options):
    switching = options.get("method") != "gsynth"
    frame = policy_frame(n=220, t=12, treated=70, switching=switching, missing=0.03)
    model = model_of(frame, weights="w", **options)
    res = model.fit(inference="analytic")
    assert model.fit().std_error == res.std_error
    assert_allclose(errors(res), errors(model.fit(inference="jackknife")), rtol=0.05)


def test_auto_refits_where_a_few_entities_have_much_say():
    frame = policy_frame(n=210, t=12, treated=200)
    assert model_of(frame, n_factors=1).fit().inference == "jackknife"
    one_too_many = model_of(policy_frame(n=210, t=12, treated=30), n_factors=3)
    assert one_too_many.fit().inference == "jackknife"
    with pytest.raises(ep.InputError, match="does not support a ridge"):
        model_of(frame, n_factors=1, ridge=0.1).fit(inference="analytic")


def in_pairs(frame):
    """Each entity twice, as a cluster."""
    return pd.concat(
        [frame.assign(state=frame["unit"], unit=frame["unit"] + k) for k in "ab"], ignore_index=True
    )


@pytest.mark.parametrize("inference", ["jackknife", "bootstrap", "parametric", "analytic"])
def test_a_cluster_of_copies_counts_as_one_entity(inference):
    frame, reps = policy_frame(n=60, treated=30), 30 if inference[0] in "bp" else None
    single = model_of(frame, n_factors=2).fit(inference=inference, reps=reps)
    res = model_of(in_pairs(frame), n_factors=2).fit(
        inference=inference, reps=reps, clusters="state"
    )
    # Leverages are those of entities, so the two that use them differ a little.
    rtol = 0.06 if inference in ("parametric", "analytic") else 1e-5
    assert_allclose(errors(res), errors(single), rtol=rtol)
    assert_allclose(res.conf_int(), single.conf_int(), rtol=rtol)
    assert dict(res.summary.facts)["Clusters"] == "60"


@pytest.mark.parametrize("inference", ["jackknife", "parametric"])
def test_clusters_widen_the_intervals_of_the_shrinkage_method(inference):
    model = model_of(in_pairs(policy_frame(n=60, treated=12)))
    clustered, naive = (model.fit(inference=inference, clusters=c) for c in ("state", None))
    assert 1.2 < clustered.std_error / naive.std_error < 1.9
    assert clustered.placebo_test().std_error > 1.2 * naive.placebo_test().std_error


@pytest.mark.parametrize(
    ("clusters", "options", "message"),
    [
        ("year", {}, "changes within 'u00'"),
        ("one", {}, "at least two groups"),
        ("region", {"inference": None}, "inference=None gives none"),
        ("ever", {"inference": "jackknife"}, "one treated cluster"),
        ("ever", {}, "at least 5 never-treated clusters"),
    ],
)
def test_unsuitable_clusters_are_refused(clusters, options, message):
    frame = policy_frame().assign(one=1, ever=lambda f: f["unit"] < "u12")
    with pytest.raises(ep.InputError, match=message):
        model_of(frame).fit(clusters=clusters, **options)


def test_donors_that_pose_give_the_variance_of_placebos_and_of_the_jackknife():
    frame = policy_frame(n=12, treated=1)
    options = {"method": "mc", "penalty": 4.0}

    def att(rows):
        return model_of(rows, **options).fit(inference=None).att

    res = model_of(frame, **options).fit()
    own = frame["unit"] == "u00"
    shared, placebos = [], []
    for donor in frame["unit"].unique():
        poser = frame[frame["unit"] == donor].assign(unit="poser", d=frame.loc[own, "d"].to_numpy())
        rest = frame[frame["unit"] != donor]
        shared.append(att(rest) if donor != "u00" else res.att)
        placebos.append(att(pd.concat([rest[rest["d"] == 0], poser], ignore_index=True)))
    variance = np.mean(np.square(placebos[1:])) + 11 * np.var(shared)
    assert res.inference == "parametric"
    assert res.std_error == pytest.approx(np.sqrt(variance), rel=0.15)


def second_law():
    """It follows the first one, and one control passes it too."""
    frame = policy_frame(n=50, t=16, treated=25)
    later = frame.groupby("unit")["d"].shift(fill_value=0) == 1
    return frame.assign(law=later | ((frame["unit"] == "u40") & (frame["year"] >= 2014)))


@pytest.mark.parametrize("inference", ["jackknife", "bootstrap", "analytic"])
@pytest.mark.parametrize("options", [{}, {"n_factors": 2}], ids=str)
def test_an_effect_that_depends_on_one_entitys_slope_has_no_error(options, inference):
    model = model_of(second_law(), f"{FORMULA} + law", **options)
    with pytest.warns(ep.InferenceWarning, match="slope of 'law', which rests on one entity"):
        res = model.fit(inference=inference, reps=30 if inference == "bootstrap" else None)
    assert np.isnan([res.std_error, res.pvalue, *res.conf_int()]).all()
    assert res.coefficients["std_error"].isna().tolist() == [False, True]
    # The second law has not begun in the first treated period.
    assert res.by_event_time["std_error"].loc[0:1].isna().tolist() == [False, True]


def test_the_parametric_bootstrap_sees_the_error_of_one_entitys_slope():
    frame = second_law().assign(y=np.random.default_rng(0).normal(size=800))
    res = model_of(frame, "y ~ law + EntityEffects + TimeEffects", n_factors=0).fit(
        inference="parametric", reps=200
    )
    design = pd.get_dummies(frame[["unit", "year", "law"]], columns=["unit", "year"]).to_numpy(
        float
    )
    on = frame["d"].to_numpy() == 1
    exact = 1 / on.sum() + ((design[on].mean(axis=0) @ np.linalg.pinv(design[~on])) ** 2).sum()
    assert res.std_error == pytest.approx(np.sqrt(exact), rel=0.2)


@pytest.mark.parametrize("inference", ["jackknife", "analytic"])
def test_a_period_with_one_comparison_has_no_error(inference):
    frame = policy_frame()
    frame = frame[(frame["year"] < 2013) | (frame["unit"] < "u13")]
    frame["d"] *= frame["year"] == 2013
    with pytest.warns(ep.InferenceWarning, match="comparisons in 2013 rest on one entity"):
        assert np.isnan(model_of(frame, n_factors=0).fit(inference=inference).std_error)
