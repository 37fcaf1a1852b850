"""Absorbed effects, against dummies, known loadings and PanelOLS."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from numpy.testing import assert_allclose

import eigenpanel as ep
from reference import make_panel

N, T, STATES = 48, 12, 4
IDS = {"entity": "county", "time": "year"}
TWO_WAY = "y ~ x1 + x2 + EntityEffects + TimeEffects"
KINDS = ["balanced", "by entity", "weighted", "gaps"]


def counties(kind="balanced", seed=0):
    rng = np.random.default_rng(seed)
    y, x = make_panel(N, T, 2, 2, seed)
    county, year = np.divmod(np.arange(N * T), T)
    data = pd.DataFrame({"county": county, "year": year, "x1": x[0].ravel(), "x2": x[1].ravel()})
    data["state"], data["sector"] = county % STATES, county // 16
    data["party"], data["era"] = rng.integers(6, size=N * T), year // 6
    shocks = rng.normal(size=(STATES, T))[data.state, year] + rng.normal(size=6)[data.party]
    data["x1"] += shocks
    data["y"] = y.ravel() + 3 * shocks + 10
    data["w"] = 1.0
    if kind in ("by entity", "weighted"):
        data["w"] = (
            rng.uniform(0.5, 2, N)[county] if kind == "by entity" else rng.uniform(1, 3, N * T)
        )
    return data[rng.random(N * T) > 0.08] if kind == "gaps" else data


def model(formula, data, rank, **options):
    weights = None if (data.w == 1).all() else "w"
    return ep.InteractiveFE.from_formula(
        formula, data, **IDS, n_factors=rank, weights=weights, **options
    )


def assert_same_fit(ours, theirs, tolerance):
    names = list(ours.params.index)
    assert ours.df_resid == theirs.df_resid
    assert_allclose(ours.objective, theirs.objective, rtol=1e-9)
    assert_allclose(ours.params_uncorrected, theirs.params_uncorrected[names], rtol=tolerance)
    assert_allclose(ours.cov, theirs.cov.loc[names, names], rtol=10 * tolerance)
    assert_allclose(ours.resids, theirs.resids, atol=10 * tolerance)


@pytest.mark.parametrize("rank", [0, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_state_by_year_equals_known_loadings(kind, rank):
    data = counties(kind)
    ours = model(TWO_WAY, data, rank, other_effects=("state", "year")).fit()
    dummies = np.eye(STATES)[np.arange(N) % STATES]
    theirs = model(TWO_WAY, data, rank, known_loadings=dummies).fit()
    assert_same_fit(ours, theirs, 1e-6)
    assert_allclose(ours.bias, theirs.bias, atol=1e-6 if kind in KINDS[:2] else 2e-3)
    assert_allclose(ours.estimated_effects, theirs.estimated_effects, atol=1e-5)
    assert_allclose(ours.predict(data), ours.fitted_values, atol=1e-8)
    assert ours.optimization.certified == (kind in KINDS[:2] or rank == 0)


@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
def test_state_by_year_equals_the_dummy_regression():
    data = counties()
    ours = model(TWO_WAY, data, 0, other_effects=("state", "year")).fit(bias_correction=None)
    theirs = model(TWO_WAY + " + C(state):C(year)", data, 0, drop_absorbed=True)
    assert_same_fit(ours, theirs.fit(bias_correction=None), 1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rank", [0, 2, 3])
def test_any_categories_equal_dummies(kind, rank):
    data = counties(kind)
    ours = model(TWO_WAY, data, rank, other_effects="party").fit(dynamic_bandwidth=0)
    theirs = model(TWO_WAY + " + C(party)", data, rank).fit(dynamic_bandwidth=0)
    assert_same_fit(ours, theirs, 1e-6)
    assert_allclose(ours.bias, theirs.bias.loc[["x1", "x2"]], atol=1e-6)
    assert_allclose(ours.lr_test("x1 = 1").stat, theirs.lr_test("x1 = 1").stat, rtol=1e-4)
    assert_allclose(ours.factor_strength, theirs.factor_strength, rtol=1e-4)
    assert rank == 0 or not ours.optimization.certified


def test_two_sets_of_groups_and_a_trait():
    data, trait = counties(), np.cos(np.arange(N))
    groups = np.eye(STATES)[np.arange(N) % STATES], np.eye(3)[np.arange(N) // 16]
    effects = [("state", "year"), ("sector", "year")]
    traits = np.column_stack([trait, groups[0][:, 0]])
    ours = model(TWO_WAY, data, 2, other_effects=effects, known_loadings=traits).fit()
    theirs = model(TWO_WAY, data, 2, known_loadings=np.column_stack([*groups, trait])).fit()
    assert_same_fit(ours, theirs, 1e-7)
    assert_allclose(ours.bias, theirs.bias, atol=1e-8)
    assert ours.optimization.certified


@pytest.mark.parametrize("rank", [0, 1])
def test_effects_within_entities_have_their_nickell_bias(rank):
    data = counties()
    eras = np.eye(2)[np.arange(T) // 6]
    ours = model("y ~ x1 + x2", data, rank, other_effects=("county", "era"))
    theirs = model("y ~ x1 + x2", data, rank, known_factors=eras)
    assert_allclose(ours.fit().params_uncorrected, theirs.fit().params_uncorrected, rtol=1e-6)
    assert_allclose(ours.fit().bias["dynamic"], theirs.fit().bias["dynamic"], rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sides", [{}, {"entity_effects": True}, {"time_effects": True}])
def test_equals_panel_ols(kind, sides):
    data = counties(kind).set_index(["county", "year"])
    given = data.y, data[["x1", "x2"]]
    options = {"other_effects": data[["party"] if sides else ["party", "state"]], "weights": data.w}
    theirs = PanelOLS(*given, **options, **sides).fit(cov_type="robust")
    ours = ep.InteractiveFE(*given, n_factors=0, **options, **sides).fit(bias_correction=None)
    assert ours.df_resid == theirs.df_resid
    assert_allclose(ours.params, theirs.params, rtol=1e-8)
    assert_allclose(ours.std_errors, theirs.std_errors, rtol=1e-7)


def test_every_way_to_give_them_agrees():
    data = counties()
    expected = model(TWO_WAY, data, 1, other_effects=("state", "year")).fit()
    codes = data.state * T + data.year
    y, *x = (data[name].to_numpy().reshape(N, T) for name in ["y", "x1", "x2"])
    shuffled = data.assign(cell=codes.astype(str) + "a").sample(frac=1, random_state=0)
    for other in [
        model(TWO_WAY, shuffled, 1, other_effects="cell"),
        model(TWO_WAY, shuffled, 1, other_effects=codes),
        model("y ~ 1 + x1 + x2", shuffled, 1, other_effects=["cell", "county", "state"]),
        ep.InteractiveFE.from_arrays(
            y, x, n_factors=1, entity_effects=True, other_effects=codes.to_numpy().reshape(N, T)
        ),
    ]:
        res = pickle.loads(pickle.dumps(other.fit()))
        assert_allclose(res.params, expected.params, rtol=1e-8)
        assert_allclose(res.std_errors, expected.std_errors, rtol=1e-8)
        assert res.optimization.certified
    assert "state:year" in str(expected.summary)


def test_instruments():
    data = counties().assign(z=lambda d: d.x2 + np.sin(np.arange(N * T) ** 2))
    ours, theirs = (
        ep.InteractiveIV.from_formula(
            "y ~ x1 + [x2 ~ z] + EntityEffects", data, **IDS, n_factors=2, **o
        ).fit()
        for o in [
            {"other_effects": ("state", "year")},
            {"known_loadings": np.eye(STATES)[np.arange(N) % STATES]},
        ]
    )
    assert_same_fit(ours, theirs, 1e-6)
    with pytest.raises(ep.InputError, match="group-by-period"):
        ep.InteractiveIV.from_formula(
            "y ~ [x2 ~ z]", data, **IDS, n_factors=1, other_effects="party"
        )


def test_resampling_keeps_them():
    data = counties()
    dummies = np.eye(STATES)[np.arange(N) % STATES]
    ours, theirs = (
        model(TWO_WAY, data, 2, **options)
        for options in [{"other_effects": ("state", "year")}, {"known_loadings": dummies}]
    )
    assert_allclose(ours.fit().bootstrap(4).draws, theirs.fit().bootstrap(4).draws, rtol=1e-6)
    halves = {"bias_correction": "jackknife"}
    assert_allclose(ours.fit(**halves).params, theirs.fit(**halves).params, rtol=1e-6)


def test_a_new_category_has_no_prediction():
    data = counties()
    res = model(TWO_WAY, data, 1, other_effects="party").fit()
    with pytest.warns(ep.DataWarning, match="category in other_effects"):
        predicted = res.predict(data.assign(party=data.party.where(data.county > 0, 99)))
    assert predicted[:T].isna().all()
    assert_allclose(predicted[T:], res.fitted_values[T:], atol=1e-8)


@pytest.mark.parametrize("kind", ["balanced", "gaps"])
def test_an_absorbed_regressor_is_named(kind):
    data = counties(kind).assign(policy=lambda d: np.sin(d.state * d.year) + d.county)
    with pytest.raises(ep.InputError, match="'policy' is absorbed by the effects .*state:year"):
        model(TWO_WAY + " + policy", data, 1, other_effects=("state", "year"))


def test_categories_get_a_reference_level():
    res = model("y ~ x1 + C(party)", counties(), 0, other_effects=("state", "year")).fit()
    assert len(res.params) == 6


def test_bad_input_is_named():
    data = counties()
    with pytest.raises(ep.InputError, match="no column 'stat'"):
        model(TWO_WAY, data, 1, other_effects="stat")
    with pytest.raises(ep.InputError, match="'state' has no value for 12 observations"):
        model(
            TWO_WAY, data.assign(state=data.state.where(data.county > 0)), 1, other_effects="state"
        )
    with pytest.raises(ep.InputError, match="only in from_formula"):
        ep.InteractiveFE.from_arrays(*make_panel(9, 8, 1, 1), n_factors=1, other_effects="state")


def test_a_formula_with_a_thousand_dummies_points_here():
    county, year = np.divmod(np.arange(60_000), 20)
    data = pd.DataFrame({"county": county, "year": year, "state": county % 50, "y": year, "w": 1})
    with pytest.raises(ep.InputError, match=r"other_effects=\('state', 'year'\)"):
        model("y ~ C(state):C(year)", data, 2)
