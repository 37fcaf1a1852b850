"""Against the R package fect, and on the real panels where the best fit imputes nonsense."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
PEERS = Path(__file__).parents[1] / "published" / "counterfactual_peers.json"
CASES = json.loads(PEERS.read_text())["cases"]


def model_of(case, data_dir, **changes):
    terms = " + ".join([*case["covariates"], "EntityEffects", "TimeEffects"])
    keys = ("entity", "time", "treatment", "n_factors", "method", "min_untreated")
    options = {key: case[key] for key in keys} | changes
    data = pd.read_csv(data_dir / case["file"])
    return ep.Counterfactual.from_formula(f"{case['outcome']} ~ {terms}", data, **options)


def case_of(file):
    return next(case for case in CASES if case["file"] == file) | {"min_untreated": None}


@pytest.mark.parametrize(
    "case", CASES, ids=lambda c: f"{c['file']}-{c['method']}-{c['n_factors']}-{len(c['params'])}"
)
def test_every_field_agrees_with_fect(case, data_dir):
    model = model_of(case, data_dir)
    res = model.fit(inference="jackknife" if "jackknife_se" in case else None)
    table = res.by_event_time
    assert res.warnings == ()
    assert len(res.loadings) == case["entities"]
    assert list(table.index) == case["event_time"]
    assert list(table["count"]) == case["count"]
    assert res.params.to_dict() == pytest.approx(case["params"], abs=1e-5)
    ours = {
        "att": lambda: res.att,
        "by_event_time": lambda: table["estimate"],
        "jackknife_se": lambda: res.std_error,
        "placebo_3": lambda: res.placebo_test(3).estimate,
        "carryover_3": lambda: res.carryover_test(3).estimate,
    }
    for field in ours.keys() & case.keys():
        assert_allclose(ours[field](), case[field], rtol=0, atol=1e-5, err_msg=field)
    if "leave_one_period_out_mspe" in case:
        found = model.cross_validate(5)
        assert_allclose(found.mspe, case["leave_one_period_out_mspe"], rtol=0, atol=1e-3)
        assert found.choice == 2


def test_cross_validation_finds_the_two_factors_of_fects_simulated_data(data_dir):
    case = case_of("simdata.csv") | {"file": "fect_simdata_2023.csv", "n_factors": "cv"}
    assert model_of(case, data_dir).fit(inference=None).n_factors == 2


def test_the_choice_on_turnout_does_not_move_with_the_seed(data_dir):
    model = model_of(case_of("turnout.csv"), data_dir)
    assert len({model.cross_validate(5, seed=seed).choice for seed in range(10)}) == 1


@pytest.mark.parametrize("n_factors", [1, 2])
@pytest.mark.parametrize("file", ["hh2019.csv", "gs2020.csv"])
def test_wild_imputations_get_a_warning_whose_remedy_works(file, n_factors, data_dir):
    case = case_of(file) | {"n_factors": n_factors}
    with pytest.warns(ep.InferenceWarning, match="barely determine") as said:
        wild = model_of(case, data_dir).fit(inference=None)
    worst = wild.leverage.idxmax()[0]
    assert str(worst) in wild.warnings[0]
    assert "barely determine" in str(wild.summary)

    ridge = float(re.search(r"ridge=([\d.]+),", str(said.pop(ep.InferenceWarning).message))[1])
    assert "method='shrinkage'" in wild.warnings[0]
    shrunk = model_of(case, data_dir, n_factors=None, method="shrinkage").fit(inference=None)
    res = model_of(case, data_dir, ridge=ridge).fit(inference=None)
    outcomes = res.paths["outcome"]
    width = np.ptp(outcomes)
    assert shrunk.counterfactual.between(outcomes.min() - width / 2, outcomes.max()).all()
    assert res.warnings == shrunk.warnings == ()
    assert res.leverage.max() <= 1 / ridge + 1e-6
    assert res.counterfactual.between(outcomes.min() - width / 2, outcomes.max()).all()
    assert not wild.counterfactual.between(outcomes.min() - width / 2, outcomes.max()).all()


def test_the_interval_covers_the_known_effect_of_the_simulated_data(data_dir):
    data = pd.read_csv(data_dir / "simdata.csv")
    res = model_of(case_of("simdata.csv"), data_dir, n_factors="cv").fit()
    lower, upper = res.conf_int()
    assert (res.n_factors, res.inference) == (2, "jackknife")
    assert lower < data.loc[data["D"] == 1, "eff"].mean() < upper
