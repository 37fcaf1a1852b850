import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from factor_designs import (
    as_frame,
    canonical_correlations,
    leading_factors,
    multilevel_panel,
    standardized,
    with_holes,
)
from macro_data import read_uk_houses


def fit(data, groups, n_global=1, n_local=2, **options):
    model = ep.MultilevelFactorModel(data, groups, n_global=n_global, n_local=n_local, **options)
    return model.fit()


def test_two_groups_follow_the_four_steps_from_canonical_variates():
    x, groups, *_ = multilevel_panel(0, 2, (1, 3), size=25, t=70)
    z = standardized(x)
    blocks, counts = [z[:, :25], z[:, 25:]], (1, 3)

    def projected(f, block):
        return f @ np.linalg.lstsq(f, block, rcond=None)[0]

    def local_parts(g):
        rests = [block - projected(g, block) for block in blocks]
        parts = [projected(leading_factors(e, r), e) for e, r in zip(rests, counts, strict=True)]
        return np.hstack(parts)

    a, b = (leading_factors(block, 2 + r) for block, r in zip(blocks, counts, strict=True))
    left, rho, right = np.linalg.svd(a.T @ b / 70)
    g = leading_factors(z - local_parts(a @ left[:, :2] + b @ right[:2].T), 2)

    result = fit(x, groups, 2, dict(enumerate(counts)))
    assert_allclose(result.agreement, (1 + rho[:2]) / 2)
    assert_allclose(result.global_factors @ result.global_loadings.T, projected(g, z), atol=1e-9)
    local = [result.local_factors[m] @ result.local_loadings[m].T for m in (0, 1)]
    assert_allclose(np.hstack(local), local_parts(g), atol=1e-9)
    shares = result.variance_shares
    assert_allclose(shares["local"], local_parts(g).var(axis=0))
    assert_allclose(shares["idiosyncratic"], result.resids.var(ddof=0) / x.var(axis=0))
    assert_allclose(shares.sum(axis=1), 1)


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_recovers_factors_when_the_local_ones_are_stronger(seed, missing):
    x, groups, shared, local = multilevel_panel(seed, local_scale=4)
    result = fit(with_holes(x, missing, 99), groups, standardize=False)
    assert canonical_correlations(result.global_factors, shared).min() > 0.98
    for m, truth in enumerate(local):
        assert canonical_correlations(result.local_factors[m], truth).min() > 0.95
    assert canonical_correlations(leading_factors(x, 1), shared).max() < 0.5


@pytest.mark.parametrize(
    ("n_global", "n_local"), [(0, (2, 1, 2)), (1, (0, 1, 3, 2)), (2, (2, 2)), (2, (0, 0, 0))]
)
def test_chooses_the_numbers_of_factors(n_global, n_local):
    x, groups, *_ = multilevel_panel(1, n_global, n_local, size=80, local_scale=1.5)
    given = dict(enumerate(n_local))
    expected = fit(x, groups, n_global, given).fitted_values
    for counts in [("auto", "auto"), (n_global, "auto"), ("auto", given)]:
        result = fit(x, groups, *counts)
        assert (result.n_global, tuple(result.n_local)) == (n_global, n_local)
        assert_allclose(result.fitted_values, expected)
    result = fit(with_holes(x, 0.03), groups, "auto", "auto")
    assert (result.n_global, tuple(result.n_local)) == (n_global, n_local)


def test_a_factor_that_two_of_many_groups_share_is_not_global():
    x, groups, shared, local = multilevel_panel(2, 1, (1,) * 5)
    x[:, 50:100] += 2 * local[0] @ np.random.default_rng(0).normal(size=(1, 50))
    result = fit(x, groups, "auto", "auto")
    assert result.n_local.tolist() == [1, 2, 1, 1, 1]
    assert canonical_correlations(result.global_factors, shared).min() > 0.98


def test_doubtful_counts_warn():
    x, groups, *_ = multilevel_panel(3)
    with pytest.warns(ep.InferenceWarning, match="hardly share"):
        fit(x, groups, 2, 2)
    with pytest.warns(ep.InferenceWarning, match="most factors searched"):
        fit(x, groups, 1, "auto", max_factors=2, criterion="IC2")


def test_every_way_of_giving_the_groups():
    x, codes, *_ = multilevel_panel(4, size=12, t=60)
    data = as_frame(x)
    groups = pd.Series(np.array(list("wxyz"))[codes], data.columns)
    expected = fit(data, list(groups))
    members = {name: list(part.index) for name, part in groups.groupby(groups)}
    forms = (groups[::-1], groups.to_dict(), members, groups.astype("category"))
    for form in (*forms, groups.reset_index(drop=True)):
        assert_allclose(fit(data, form).local_factors["y"], expected.local_factors["y"])
    levels = pd.MultiIndex.from_arrays([groups, data.columns], names=["region", "name"])
    assert_allclose(fit(data.set_axis(levels, axis=1), "region").rsquared, expected.rsquared)
    mixed = fit(data.sample(frac=1, axis=1, random_state=0), groups)
    assert_allclose(mixed.fitted_values[data.columns], expected.fitted_values)
    assert_allclose(mixed.variance_shares.loc[data.columns], expected.variance_shares)
    assert mixed.groups[data.columns].tolist() == groups.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"groups": [0, 1]}, "2 labels"),
        ({"groups": [0] * 20}, "two groups"),
        ({"groups": [0] * 19 + [1]}, "too small"),
        ({"groups": [0] * 10 + [1] * 9 + [None]}, "'s19' have no group"),
        ({"groups": {"a": ["s0", "nope"]}}, "'nope'"),
        ({"groups": {"a": ["s0"], "b": ["s0"]}}, "more than one group"),
        ({"groups": "region"}, "level of the columns"),
        ({"n_global": 10}, "from 0 to 9"),
        ({"n_local": 9}, "group 0 must be a whole number from 0 to 8"),
        ({"n_local": {0: 1, 7: 1}}, "see 1, 7"),
        ({"max_factors": 3}, "only if a count is 'auto'"),
        ({"n_local": "auto", "criterion": "AIC"}, "criterion"),
    ],
)
def test_bad_specifications(change, message):
    x, groups, *_ = multilevel_panel(5, 1, (1, 1), size=10, t=40)
    with pytest.raises(ep.InputError, match=message):
        fit(as_frame(x), **{"groups": groups} | change)


def test_uk_house_prices(data_dir):
    data, regions = read_uk_houses(data_dir)
    result = fit(data, regions, "auto", "auto")
    assert result.global_factors.shape == (102, 1)
    assert len(result.local_factors) == 10
    assert result.group_variance_shares["local"].idxmax() == "London"
    assert abs(result.global_factors["G1"].corr(data.mean(axis=1))) > 0.95
