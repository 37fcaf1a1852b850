"""Published tables and the output of other software."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from numpy.testing import assert_allclose

import eigenpanel as ep

CIGAR_CASES = json.loads((Path(__file__).parents[1] / "published" / "cigar_peers.json").read_text())
YEARS = [*(f"yrs_{j}_{j + 1}" for j in range(1, 15, 2)), "yrs_15_plus"]


def case_name(case):
    return f"{case['formula']} {case['effects']} {case['n_factors']}"


@pytest.mark.parametrize("case", CIGAR_CASES, ids=case_name)
def test_cigar_matches_or_beats_the_peers(cigar, case):
    model = ep.InteractiveFE.from_formula(
        case["formula"],
        cigar,
        entity="state",
        time="year",
        n_factors=case["n_factors"],
        entity_effects=case["effects"] in ("entity", "twoway"),
        time_effects=case["effects"] in ("time", "twoway"),
    )
    res = model.fit()
    assert res.objective <= case["objective"] * (1 + 1e-9)
    assert_allclose(res.params_uncorrected, case["params_uncorrected"], rtol=1e-5, atol=1e-6)
    assert res.optimization.certified
    assert res.optimization.lower_bound <= res.objective
    assert model.fit(search="multistart").objective <= case["objective"] * (1 + 1e-9)

    if peer := case.get("panelife"):
        options = {name: peer[name] for name in ("dynamic_bandwidth", "serial_bandwidth")}
        for name, kind in [
            ("cov_unadjusted", {"cov_type": "unadjusted"}),
            ("cov_robust", {}),
            ("cov_hac_truncated", {"cov_type": "hac", "kernel": "truncated"}),
        ]:
            res = model.fit(debiased=False, search="multistart", **options, **kind)
            expected = np.atleast_2d(peer[name])
            assert_allclose(res.cov, expected, rtol=0, atol=1e-6 * np.abs(expected).max())
        for term in res.bias:
            assert_allclose(res.bias[term], peer[f"bias_{term}"], rtol=0, atol=1e-6)


def divorce_model(data_dir, regressors, n_factors=0):
    return ep.InteractiveFE.from_formula(
        f"div_rate ~ {' + '.join(regressors)}",
        pd.read_csv(data_dir / "divorce.csv"),
        entity="state",
        time="year",
        n_factors=n_factors,
        time_effects=True,
        entity_trend=2,
    )


@pytest.mark.parametrize(
    ("table", "regressors", "dynamic", "serial"),
    [(2, ["lag(div_rate)", *YEARS], 2, 0), (3, YEARS, 0, 2)],
)
def test_divorce_tables(data_dir, published, table, regressors, dynamic, serial):
    options = {"dynamic_bandwidth": dynamic, "serial_bandwidth": serial}
    path = divorce_model(data_dir, regressors).factor_path(range(10), **options)
    paper = pd.read_csv(published / f"mw2015_table{table}.csv").replace("lag_y", "lag(div_rate)")
    estimates, t = (
        paper.pivot(index="R", columns="term", values=v)[regressors] for v in ("estimate", "t")
    )
    assert estimates.shape == (10, len(regressors))
    assert_allclose(path.params, estimates, rtol=0, atol=0.000501)
    # The paper does not count the regressors in the degrees of freedom.
    df = np.array([[fit.df_resid] for fit in path.values()])
    assert_allclose(path.tstats * np.sqrt(1 + len(regressors) / df), t, rtol=0, atol=0.00501)
    for r, fit in path.items():
        alone = divorce_model(data_dir, regressors, r).fit(**options)
        assert_allclose(fit.params, alone.params, atol=1e-10)
        assert_allclose(fit.cov, alone.cov, atol=1e-12)


def test_divorce_numbers_of_factors(data_dir):
    model = divorce_model(data_dir, ["lag(div_rate)", *YEARS])
    with pytest.warns(ep.InferenceWarning, match="max_factors"):
        choices = model.select_factors(9, dynamic_bandwidth=2).choices
    assert choices.to_dict() == {
        "IC1": 9, "IC2": 7, "IC3": 9, "PC1": 9, "PC2": 9, "PC3": 9,
        "BIC3": 6, "ED": 1, "ER": 1, "GR": 3,
    }  # fmt: skip


@pytest.mark.filterwarnings("ignore:The errors are serially correlated")
def test_divorce_with_weak_factors(data_dir, published):
    for row in pd.read_csv(published / "divorce_weak_factors.csv").itertuples():
        res = divorce_model(data_dir, ["unilateral"], row.R).fit()
        table = res.weak_factor_inference()
        assert_allclose(res.params_uncorrected, row.least_squares, atol=1e-6)
        assert_allclose(table.iloc[0], [getattr(row, name) for name in table], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "effects", ["", "1 + ", "EntityEffects + ", "TimeEffects + ", "EntityEffects + TimeEffects + "]
)
@pytest.mark.parametrize("shape", ["balanced", "weighted", "by entity", "unbalanced", "both"])
def test_no_factors_is_panel_ols(cigar, effects, shape):
    data = cigar.assign(region=cigar.state % 9, size=cigar.groupby("state")["pop"].transform("max"))
    if shape in ("unbalanced", "both"):
        data = data.sample(frac=0.8, random_state=0)
    data = data.set_index(["state", "year"]).sort_index()
    column = {"weighted": "pop", "both": "pop", "by entity": "size"}.get(shape)
    weights = None if column is None else data[column]
    formula = f"sales ~ {effects}price + ndi"
    ours = ep.InteractiveFE.from_formula(formula, data, n_factors=0, weights=weights)
    theirs = PanelOLS.from_formula(formula, data, weights=weights)
    for options in [
        {"cov_type": "unadjusted"},
        {"cov_type": "robust"},
        {"cov_type": "clustered", "cluster_entity": True},
        {"cov_type": "clustered", "cluster_time": True},
        {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True},
        {"cov_type": "clustered", "clusters": data[["region"]]},
        {"cov_type": "clustered", "clusters": data[["region"]], "cluster_time": True},
        {"cov_type": "kernel", "kernel": "parzen", "bandwidth": 5},
        {"cov_type": "kernel"},
    ]:
        res, expected = ours.fit(bias_correction=None, **options), theirs.fit(**options)
        names = res.params.index
        assert_allclose(res.params, expected.params[names], rtol=1e-8)
        assert_allclose(res.std_errors, expected.std_errors[names], rtol=1e-8)
    assert_allclose(res.pvalues, expected.pvalues[names], atol=1e-9)
    assert_allclose(res.conf_int(0.9), expected.conf_int(0.9).loc[names], rtol=1e-7)
    assert (res.nobs, res.df_resid) == (expected.nobs, expected.df_resid)
    assert_allclose(res.rsquared, expected.rsquared, rtol=1e-9)
