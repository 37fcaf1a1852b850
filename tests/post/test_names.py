"""Every place that takes a coefficient's name finds the one that was meant, or refuses."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
ODD = ["-2", "0", "1", "0.5", "a", "b", "a-b", "a b", "ab", "a*b", "t=0", "18-24", "x, y", "1:2"]


def frame(columns):
    index = pd.MultiIndex.from_product([range(30), range(10)], names=["id", "t"])
    values = np.random.default_rng(0).normal(size=(len(index), len(columns) + 1))
    return pd.DataFrame(values, index, ["y", *columns])


def model_of(columns):
    data = frame(columns)
    return ep.InteractiveFE(data["y"], data[columns], n_factors=0)


def fit(terms, **options):
    data = frame(["x", "z", "real wage", "b:a", "lag(y)"])
    data["g"] = np.random.default_rng(1).choice(["u", "v:w"], len(data))
    model = ep.InteractiveFE.from_formula(f"y ~ {terms}", data, n_factors=0)
    return model.fit(bias_correction=None, **options)


def wald(res, rows, values=0):
    """From the weights of each row, by name."""
    matrix = pd.DataFrame(rows, columns=res.params.index).fillna(0).to_numpy(float)
    gap = matrix @ res.params.to_numpy() - values
    return pytest.approx(gap @ np.linalg.solve(matrix @ res.cov.to_numpy() @ matrix.T, gap))


@pytest.fixture(scope="module")
def odd():
    return model_of(ODD).fit(bias_correction=None)


@pytest.mark.parametrize("name", ODD)
def test_any_name_works_alone_and_in_backticks(odd, name):
    for given in ([name], {name: 0}, pd.Index([name]), np.array([name]), f"`{name}` = 0"):
        assert odd.wald_test(given).stat == wald(odd, [{name: 1}])
    assert odd.wald_test(odd.wald_test([name]).null).stat == wald(odd, [{name: 1}])
    found = odd.combine(name, f"2 * `{name}` + 1").estimate
    assert_allclose(found, [odd.params[name], 2 * odd.params[name] + 1])
    assert list(ep.compare([odd], keep=name).params.index) == [name]
    for held in ({"constraints": f"`{name}` = 1"}, {"bounds": {name: (1, None)}}):
        assert model_of(ODD).fit(bias_correction=None, **held).params[name] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "weights", "value"),
    [
        ("a = 0", {"a": 1}, 0),
        ("a -2 = 0.5", {"a": 1}, 2.5),
        ("`1` - `0` = 1", {"1": 1, "0": -1}, 1),
        ("-2 * `-2` = 1e-2", {"-2": -2}, 0.01),
        ("a - b = 0", {"a": 1, "b": -1}, 0),
        ("`a`-`b` = `a-b`", {"a": 1, "b": -1, "a-b": -1}, 0),
        ("a b + 2*ab = 0", {"a b": 1, "ab": 2}, 0),
        ("a*b = 18-24", {"a*b": 1, "18-24": -1}, 0),
        ("t=0 = x, y", {"t=0": 1, "x, y": -1}, 0),
    ],
)
def test_a_bare_number_is_a_number_and_bare_arithmetic_is_arithmetic(odd, text, weights, value):
    assert odd.wald_test(text).stat == wald(odd, [weights], value)


def test_what_could_be_meant_in_two_ways_is_refused(odd):
    for call in (
        lambda: odd.wald_test("a-b = 0"),
        lambda: odd.combine("1 + a*b"),
        lambda: odd.wald_test("-2 = 0"),
        lambda: odd.combine("1 - 0"),
    ):
        with pytest.raises(ep.InputError, match="backticks|`-2`"):
            call()


def test_integers_that_are_names_are_not_positions():
    model = model_of([2, -1, 0])
    res = model.fit(bias_correction=None)
    expected = wald(res, [{"-1": 1}, {"0": 1}])
    for given in ([-1, 0], pd.Index([-1, 0]), pd.DataFrame(np.eye(2), columns=[0, -1])):
        assert res.wald_test(given).stat == expected
    assert model.objective(pd.Series({0: 3, 2: 1, -1: 2})) == model.objective([1, 2, 3])
    with pytest.raises(ep.InputError, match="names or a row"):
        res.wald_test([2, -1, 0])
    with pytest.raises(ep.InputError, match="positions or the names"):
        model_of([1, 0]).fit(start=pd.Series([1.0, 2.0]))


@pytest.mark.parametrize(
    ("term", "name", "spellings"),
    [
        ("x:z", "x:z", ["z:x", "z : x", "`z:x`", "`z`:`x`"]),
        ("lag(y, range(1, 3))", "lag(y, 1)", ["lag(y)", "lag( y,k = 1 )", "`lag(y)`"]),
        ("lag(lag(x))", "lag(lag(x))", ["lag(x, 2)"]),
        ("diff(lag(x))", "diff(lag(x))", ["lag(diff(x, 1))"]),
        ("np.log(lag(x)**2)", "np.log(lag(x) ** 2)", ["lag(np.log(x**2), 1)"]),
        ("I(lag(x) * z)", "I(lag(x) * z)", ["I(lag(x, 1)*z)"]),
        ("lag(x):C(g)", "lag(x):C(g)[v:w]", ["C(g)[v:w]:lag(x, 1)"]),
        ("x:lag(`real wage`)", "x:lag(`real wage`)", ["lag(`real wage`, 1):x", "x:lag(real wage)"]),
    ],
)
def test_a_term_has_one_identity(term, name, spellings):
    res = fit(f"z + {term}")
    for spelt in spellings:
        assert res.wald_test(f"{spelt} = z").stat == wald(res, [{name: 1, "z": -1}])
        assert res.lr_test([spelt]).stat == pytest.approx(res.lr_test([name]).stat)
        assert res.combine(f"exp({spelt})").estimate.item() == pytest.approx(
            np.exp(res.params[name])
        )
        assert fit(f"z + {term}", bounds={spelt: (1, 2)}).params[name] == pytest.approx(1)
        assert list(ep.compare([res], keep=spelt).params.index) == [name]
    with pytest.raises(ep.InputError, match="more than once"):
        fit(f"z + {term}", bounds={name: (0, 1), spellings[0]: (1, 2)})


def test_other_terms_are_not_taken_for_it():
    res = fit("lag(x) + diff(z) + x:z")
    for other in ("x", "lag(x, 2)", "lag(x, -1)", "diff(x)", "diff(z, 2)", "lag(x):z", "x:z:g"):
        with pytest.raises(ep.InputError, match="neither a coefficient"):
            res.wald_test([other])


def test_plots_take_any_spelling():
    data = frame(["x", "z"])
    model = ep.InteractiveFE.from_formula("y ~ lag(x, [1, 2]) + x:z", data, n_factors=1)
    res = model.fit()
    labels = res.plot_coefficients(["z:x", "lag(x)"]).axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["x:z", "lag(x, 1)"]
    assert "x:z" in res.plot_objective("z:x").axes[0].get_xlabel()
    (panel,) = model.factor_path([0, 1]).plot("lag(x)").axes
    assert "lag(x, 1)" in panel.get_title() + panel.get_ylabel()


def test_a_comparison_has_one_row_for_a_term():
    fits = [fit("lag(y) + x:z + `b:a`"), fit("z:x + lag(y, range(1, 3))").remove_data()]
    table = ep.compare(fits).params
    assert list(table.index) == ["lag(y)", "x:z", "b:a", "lag(y, 2)"]
    assert_allclose(table["(2)"].dropna(), fits[1].params[["lag(y, 1)", "z:x", "lag(y, 2)"]])
    assert ep.compare(fits, keep="lag(y, 1)").params.notna().to_numpy().tolist() == [[True, True]]


def test_columns_that_only_read_alike_stay_apart():
    names = ["1:2", "2:1", "a b", "ab"]
    res = model_of(names).fit(bias_correction=None)
    assert_allclose(res.long_run().estimate[names], res.params)
    assert_allclose(ep.compare([model_of(names[1:]).fit(), res]).params["(2)"][names], res.params)


def without_terms(res):
    """As an earlier release stored it."""
    old = res.remove_data()
    return replace(old, _facts=replace(old._facts, terms={}))


@pytest.mark.parametrize(
    ("terms", "row"),
    [
        ("x:z + z:lag(x)", "x:z"),
        ("lag(z):lag(x, 2) + x:z", "z:x"),
        ("I(lag(x) * z) + I(z * x)", "I(z * x)"),
        ("x:z + I(lag(x) * z)", "x:z"),
        ("I(x > z) + I(lag(x) > z)", "I(x > z)"),
        ("`b:a` + lag(`b:a`)", "b:a"),
        ("`real wage`:x + lag(x):lag(`real wage`)", "real wage:x"),
    ],
)
def test_the_long_run_adds_all_lags_of_a_term(terms, row):
    res = fit(f"lag(y) + {terms}")
    rho, *slopes = res.params
    for kept in (res, pickle.loads(pickle.dumps(res.remove_data())), without_terms(res)):
        assert kept.long_run().estimate.to_dict() == pytest.approx({row: sum(slopes) / (1 - rho)})


def test_the_long_run_follows_the_formula_and_not_the_names():
    res = fit("x + `lag(y)`")
    assert_allclose(res.long_run().estimate, res.params)
    k = 3  # noqa: F841
    res = ep.InteractiveFE.from_formula("y ~ diff(x) + diff(x, k)", frame(["x"]), n_factors=0).fit()
    assert res.long_run().estimate.item() == pytest.approx(res.params @ [1, 3])
    assert len(fit("I(x > lag(x)) + I(x > lag(x, 2))").long_run()) == 2
    with pytest.raises(ep.InputError, match="reference level"):
        fit("x*g + lag(x):g").long_run()


@pytest.mark.parametrize(
    "given",
    [
        {"formula": {"x": 0, "z + `x:z`": 1}},
        {"formula": {"x = z": 0.5}},
        {"formula": "x = z = `x:z` = 0"},
        {"formula": ["x=0", "z/2 + `x:z`=1"]},
        {"restriction": [[1, -1, 0]]},
        {"restriction": [[1, 0, 0], [0, 1, 0]]},
        {"restriction": ((1, 0, 0), (0, 1, 0)), "value": 0.1},
        {"restriction": np.eye(3)[:2], "value": [[0.1], [0.2]]},
        {"restriction": pd.DataFrame(np.eye(3)), "value": pd.Series([0, 1, 0])},
    ],
)
def test_the_forms_of_panel_ols(given):
    panel = pytest.importorskip("linearmodels.panel")
    theirs = panel.PanelOLS.from_formula("y ~ x*z", frame(["x", "z"])).fit(cov_type="robust")
    ours = ep.InteractiveFE.from_formula("y ~ x*z", frame(["x", "z"]), n_factors=0)
    found = ours.fit(bias_correction=None).wald_test(**given)
    expected = theirs.wald_test(**given)
    assert (found.stat, found.df) == (pytest.approx(expected.stat), expected.df)
