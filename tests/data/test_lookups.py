"""Labelled values are read by entity or by row as they were meant, or refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
N, T = 24, 8
# Of 500 counties, so that its keys cover the labels of the rows as well as the entities.
NATIONAL = {county: 1 + county % 5 for county in range(500)}


def counties():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"county": np.repeat(range(N), T), "t": np.tile(range(T), N)})
    data["x"], data["y"] = rng.normal(size=(2, N * T))
    return data.assign(d=(data.county < 12) & (data.t >= 5), kind=data.county.map(NATIONAL))


def outcome(option, values, data, entity="county"):
    """Numbers that change if the option is read in another way."""
    ids = {"entity": entity, "time": "t", "n_factors": 0}
    if option == "clusters":
        model = ep.InteractiveFE.from_formula("y ~ x", data, **ids)
        return model.fit(cov_type="clustered", clusters=values).std_errors
    return ep.InteractiveFE.from_formula("y ~ x", data, **ids, **{option: values}).fit().params


def expected(option, data):
    if option == "known_loadings":
        return outcome(option, data.groupby("county").kind.first().to_numpy(), data)
    return outcome(option, data.kind.to_numpy(), data)


BY_ROW = ["clusters", "weights", "other_effects"]
OPTIONS = [*BY_ROW, "known_loadings"]


@pytest.mark.parametrize("option", OPTIONS)
def test_a_lookup_is_by_entity_whatever_else_it_names(option):
    whole = counties()
    own = whole.groupby("county").kind.first()
    for data in (whole, whole[whole.county != 5].sample(frac=1, random_state=0)):
        right = expected(option, data)
        for lookup in (
            NATIONAL,
            NATIONAL | {"total": "n/a", 999: None},
            pd.Series(NATIONAL).rename_axis("county"),
            pd.Series(NATIONAL).rename_axis("county")[: len(whole)],
            own[::-1],
            own.rename_axis(None).rename(None),
        ):
            assert_allclose(outcome(option, lookup, data), right)


@pytest.mark.parametrize("option", OPTIONS)
def test_an_entity_of_two_columns_has_tuples_for_keys(option):
    data = counties().assign(a=lambda d: d.county // 6, b=lambda d: d.county % 6)
    lookup = {divmod(county, 6): kind for county, kind in NATIONAL.items()}
    for values in (lookup, data.groupby(["b", "a"]).kind.first()):
        assert_allclose(outcome(option, values, data, ["a", "b"]), expected(option, data))


@pytest.mark.parametrize("option", BY_ROW)
def test_a_column_stays_by_row(option):
    whole = counties()
    data = whole.drop([3, 50]).sample(frac=1, random_state=0)
    by_cell = whole.set_index(["county", "t"]).kind
    for column in (whole.kind, data.kind.sort_index().rename(None), by_cell, by_cell.to_dict()):
        assert_allclose(outcome(option, column, data), expected(option, data))


@pytest.mark.parametrize("option", BY_ROW)
def test_what_fits_both_readings_is_refused(option):
    data = counties()
    by_period = pd.Series(range(1, 31)).rename_axis("t")
    for values in (pd.Series(NATIONAL), pd.Series(NATIONAL, name="kind"), by_period):
        with pytest.raises(ep.InputError, match="could be entities"):
            outcome(option, values, data)
    remedied = outcome(option, pd.Series(NATIONAL).to_dict(), data)
    assert_allclose(remedied, expected(option, data))


@pytest.mark.parametrize("option", BY_ROW)
def test_a_column_with_holes_does_not_pass_for_a_lookup(option):
    data = counties()
    for values in (data.kind[:-1], data.kind[:30], data.kind[:80].rename(None)):
        with pytest.raises(ep.InputError):
            outcome(option, values, data)
    with pytest.raises(ep.InputError):  # its labels are row numbers that the data no longer has
        outcome(option, data.kind, data.set_index(["county", "t"]))


@pytest.mark.parametrize("option", OPTIONS)
def test_an_entity_that_a_lookup_lacks_is_named(option):
    with pytest.raises(ep.InputError, match="for the entity 7;"):
        outcome(option, {k: v for k, v in NATIONAL.items() if k != 7}, counties())


def test_a_column_does_not_pass_for_known_loadings_or_factors():
    data = counties()
    for option, column in (("known_loadings", data.kind), ("known_factors", data.x)):
        with pytest.raises(ep.InputError, match="those of the data's rows"):
            outcome(option, column, data)
    right = expected("known_loadings", data)
    assert_allclose(outcome("known_loadings", pd.Series(NATIONAL), data), right)


def test_a_dict_may_give_each_entity_several_loadings():
    data, traits = counties(), np.random.default_rng(1).normal(size=(N, 2))
    lookup = dict(reversed(list(enumerate(traits))))
    assert_allclose(
        outcome("known_loadings", lookup, data), outcome("known_loadings", traits, data)
    )


def test_the_groups_of_a_counterfactual_are_read_in_the_same_way():
    whole = counties()
    data = whole[whole.county != 5]
    res = ep.Counterfactual.from_formula(
        "y ~ EntityEffects + TimeEffects",
        data,
        entity="county",
        time="t",
        treatment="d",
        n_factors=0,
    ).fit(inference=None)
    right = res.effects.groupby(res.effects.index.get_level_values(0).map(NATIONAL)).mean()
    treated = {county: NATIONAL[county] for county in range(12)}
    for groups in (NATIONAL, treated, whole.kind, data.kind[data.d], pd.Series(NATIONAL)[:N]):
        assert res.by(groups).estimate.to_dict() == pytest.approx(right.to_dict())
    assert res.by(treated).index.dtype == int
    with pytest.raises(ep.InputError, match="could be entities"):
        res.by(pd.Series(NATIONAL))


def test_groups_of_numbered_series_are_by_name_or_by_position_but_not_either():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 12)), columns=range(11, -1, -1))
    groups = pd.Series(["a"] * 5 + ["b"] * 7)
    with pytest.raises(ep.InputError, match="or their positions"):
        ep.MultilevelFactorModel(wide, groups, n_global=0, n_local=1)
    for given, first in ((groups.to_dict() | {99: "c"}, "a"), (groups.tolist(), "b")):
        assert ep.MultilevelFactorModel(wide, given, n_global=0, n_local=1).fit().groups[0] == first


@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
def test_arrays_may_keep_their_shape_when_an_entity_or_a_period_is_empty():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, N, T))
    groups, traits = rng.integers(0, 9, (N, T)), rng.normal(size=N)
    y[3] = y[:, -1] = np.nan
    kept = np.ix_(np.arange(N) != 3, np.arange(T - 1))

    def errors(y, x, groups, traits):
        options = {"n_factors": 0, "other_effects": groups, "known_loadings": traits}
        model = ep.InteractiveFE.from_arrays(y, x, **options)
        return model.fit(cov_type="clustered", clusters=groups).std_errors

    right = errors(y[kept], x[kept], groups[kept], np.delete(traits, 3))
    for given in (groups, groups.ravel(), groups[kept], groups[kept].ravel()):
        assert_allclose(errors(y, x, given, traits), right)
