"""The multilevel model's standard errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from factor_designs import multilevel_panel
from multilevel_coverage import coverage


@pytest.mark.parametrize(
    "design", [{}, {"missing": 0.1}, {"n_global": 0}, {"n_local": 0}, {"n_global": 2}], ids=str
)
def test_intervals_cover(design):
    shares = coverage(range(20), sizes=(40, 50, 60), t=100, **design)
    assert all(0.91 < share < 0.975 for share in shares.values()), shares


def test_without_global_factors_each_group_is_a_factor_model():
    x, groups, *_ = multilevel_panel(0, n_global=0, n_local=(2, 1), size=20, t=60)
    res = ep.MultilevelFactorModel(x, groups, n_global=0, n_local={0: 2, 1: 1}).fit(bandwidth=1)
    alone = ep.FactorModel(x[:, :20], n_factors=2).fit(bandwidth=1)
    assert_allclose(res.local_factor_std_errors[0], alone.factor_std_errors)
    assert_allclose(res.local_loading_std_errors[0], alone.loading_std_errors)
    assert_allclose(res.common_component_std_errors.iloc[:, :20], alone.common_component_std_errors)


def test_the_factors_errors_are_those_of_the_four_steps():
    """Refits on fresh noise, around one set of factors, vary as the standard errors say."""
    rng = np.random.default_rng(0)
    factors = np.linalg.qr(np.column_stack([np.ones(150), rng.normal(size=(150, 3))]))[0][:, 1:]
    factors *= np.sqrt(150)
    # Global and local loadings are close to collinear, so each step passes its error on.
    common = np.hstack(
        [factors[:, [0, m]] @ rng.normal(2, 1, (2, n)) for m, n in [(1, 30), (2, 90)]]
    )
    model = {"groups": [0] * 30 + [1] * 90, "n_global": 1, "n_local": 1, "standardize": False}
    fits = [
        ep.MultilevelFactorModel(common + 0.3 * rng.normal(size=common.shape), **model).fit()
        for _ in range(40)
    ]
    for estimate, error in [
        ("global_factors", "global_factor_std_errors"),
        ("common_component", "common_component_std_errors"),
    ]:
        spread = np.var([getattr(res, estimate) for res in fits], axis=0, ddof=1).mean()
        assert np.mean(getattr(fits[0], error) ** 2) == pytest.approx(spread, rel=0.12)


def test_intervals_and_bands_by_group():
    x, groups, *_ = multilevel_panel(0, n_local=(2, 0, 1), size=20, t=60)
    res = ep.MultilevelFactorModel(x, groups, n_global=1, n_local={0: 2, 1: 0, 2: 1}).fit()
    lower, upper = res.conf_int("local_factors", group=2, level=0.9)
    assert_allclose(upper - lower, 2 * 1.644854 * res.local_factor_std_errors[2], rtol=1e-6)
    assert res.local_loading_std_errors[1].shape == (20, 0)
    assert len(res.plot(0, level=0.9).axes[0].collections) == 1
    for wrong in ({"of": "local_factors"}, {"of": "global_factors", "group": 0}):
        with pytest.raises(ep.InputError, match="group"):
            res.conf_int(**wrong)
