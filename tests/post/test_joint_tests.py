"""Lists of names as hypotheses, and the distributions of a test."""

import numpy as np
import pytest
from scipy import stats

import eigenpanel as ep


@pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
@pytest.mark.parametrize("estimator", [ep.InteractiveFE, ep.CCE])
def test_a_list_of_names_says_that_all_are_zero(cigar, estimator):
    options = {"n_factors": 1} if estimator is ep.InteractiveFE else {}
    formula = "sales ~ I(price/cpi) + ndi + I((state <= 20) * pimin) + EntityEffects"
    res = estimator.from_formula(formula, cigar, entity="state", time="year", **options).fit(
        cov_type="robust"
    )
    names = res.params.index[[0, 2]]
    b, cov = res.params[names].to_numpy(), res.cov.loc[names, names].to_numpy()
    for given in (names, list(names), tuple(names), ["I(price/cpi) = 0", "I((state<=20)*pimin)"]):
        test = res.wald_test(given)
        assert (test.stat, test.df) == (pytest.approx(b @ np.linalg.solve(cov, b)), 2)
    with pytest.raises(ep.InputError, match="income"):
        res.wald_test(["ndi", "income"])
    with pytest.raises(ep.InputError):
        res.wald_test([])


@pytest.mark.parametrize(
    ("options", "name", "pval"),
    [
        ({"df": 3}, "chi2(3)", stats.chi2.sf(2.5, 3)),
        ({"df": 3, "df_denom": 20}, "F(3,20)", stats.f.sf(2.5, 3, 20)),
        ({"df": 0, "normal": True}, "N(0,1)", 2 * stats.norm.sf(2.5)),
    ],
)
def test_the_distribution_gives_the_pvalue_and_the_critical_values(options, name, pval):
    test = ep.HypothesisTest("test", "null", 2.5, **options)
    assert (test.dist_name, test.pval) == (name, pytest.approx(pval))
    at_the_edge = ep.HypothesisTest("test", "null", test.critical_values["5%"], **options)
    assert at_the_edge.pval == pytest.approx(0.05)
