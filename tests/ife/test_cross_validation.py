"""Cross-validation of the number of factors in the regressions."""

import numpy as np
import pytest

import eigenpanel as ep
from reference_counterfactual import FORMULA, policy_frame

IDS = {"entity": "unit", "time": "year", "n_factors": 0}


@pytest.mark.parametrize("design", [{}, {"missing": 0.1}, {"n": 15, "t": 40}, {"noise": 0}])
def test_two_strong_factors_are_found(design):
    frame = policy_frame(**{"treated": 0, "n": 40, "t": 20} | design)
    assert ep.InteractiveFE.from_formula(FORMULA, frame, **IDS).cross_validate(3).choice == 2


def test_the_error_is_that_of_predict_after_fits_without_each_fold():
    frame = policy_frame(treated=0, n=30, t=15)
    offsets = np.random.default_rng(4).permutation(30)
    fold_of = ((frame["year"] - 2000) // 3 + np.repeat(offsets, 15)) % 5
    options = IDS | {"weights": "w"}
    found = ep.InteractiveFE.from_formula(FORMULA, frame, **options).cross_validate(2, seed=4)
    for n_factors in (0, 2):
        errors = frame["y"].copy()
        for fold in range(5):
            rest, hidden = frame[fold_of != fold], fold_of == fold
            model = ep.InteractiveFE.from_formula(
                FORMULA, rest, **options | {"n_factors": n_factors}
            )
            res = model.fit(cov_type="clustered", cluster_entity=True, dynamic_bandwidth=0)
            errors[hidden] -= res.predict(frame[hidden]).to_numpy()
        mspe = np.average(errors**2, weights=frame["w"])
        scores = (frame["w"] * (errors**2 - mspe)).groupby(frame["unit"]).sum() / frame["w"].sum()
        assert found.mspe[n_factors] == pytest.approx(mspe, rel=1e-5)
        assert found.std_errors[n_factors] == pytest.approx(scores.std() * np.sqrt(30), rel=1e-4)
    assert "may be too small" in str(found)


def test_instruments_keep_their_slopes():
    frame, rng = policy_frame(treated=0, n=40, t=20), np.random.default_rng(1)
    frame["z"], shock = rng.normal(size=(2, len(frame)))
    frame["v"] = frame["z"] + shock
    frame["y"] += frame["v"] + shock
    model = ep.InteractiveIV.from_formula(f"{FORMULA} + [v ~ z]", frame, **IDS)
    found = model.cross_validate(3)
    assert found.choice == 2
    assert found.mspe[2] > 1.25  # the structural error; least squares would leave 0.75


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"max_factors": 13}, "max_factors must be"),
        ({}, {"max_factors": 11}, "too few are left"),
        ({}, {"max_factors": 1, "folds": 1}, "folds must be"),
        ({"other_effects": ("region", "year")}, {"max_factors": 1}, "other_effects"),
    ],
)
def test_impossible_requests_are_refused(options, arguments, message):
    model = ep.InteractiveFE.from_formula(FORMULA, policy_frame(treated=0), **IDS | options)
    with pytest.raises(ep.InputError, match=message):
        model.cross_validate(**arguments)
