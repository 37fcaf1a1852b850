import formulaic
import numpy as np
import pandas as pd
import pytest

from eigenpanel import DataWarning, InputError
from eigenpanel._data.panel.formulas import caller_context
from long_frames import N, T, assert_same, build, grid, long_frame, shuffled


def matrix(long):
    return long.panel.values[1:].reshape(len(long.panel.names), -1).T


@pytest.mark.parametrize(
    "terms",
    [
        "1 + x + g",
        "g + h",
        "1 + g*h",
        "1 + g:h",
        "g:h",
        "x:g",
        "1 + x*g + n:h",
        "1 + (x + g + h)**2",
        "1 + g/x",
        "2:x + {n + 1} + np.log(x/n) + log(x)",
        "1 + C(g, Treatment('b')) + C(h, contr.sum)",
        "1 + C(g, contr.poly):x + x",
        "1 + C(g, levels=['c', 'a', 'b'])",
        "C(g, {'first': [1, 0, -1]})",
        "center(x) + scale(n) + standardize(y) + scale(x, center=False)",
        "poly(x, 3) + bs(n, df=4) + cr(y, df=3)",
        "bs(x, df=5, include_intercept=True) + Q('n')",
    ],
)
def test_columns_equal_formulaic_where_it_is_right(terms):
    data = long_frame()
    theirs = formulaic.model_matrix("0 + " + terms, data.astype({"g": object, "h": object}))
    long = build("y ~ " + terms, shuffled(data))
    assert sorted(long.panel.names) == sorted(theirs.columns)
    np.testing.assert_allclose(matrix(long), theirs[list(long.panel.names)], atol=1e-12)


def test_names_keep_the_written_order():
    panel = build("np.log(x) ~ n:y + lag(np.log(x)) + 1 + y", long_frame()).panel
    assert panel.dependent == "np.log(x)"
    assert panel.names == ("n:y", "lag(np.log(x))", "Intercept", "y")


@pytest.mark.parametrize("formula", ["y ~", "y ~ 0", "y ~ TimeEffects", "y ~ 1 - 1"])
def test_no_regressors(formula):
    long = build(formula, long_frame())
    assert long.panel.values.shape == (1, N, T)
    assert long.new_rows(long_frame(), {}).x.shape == (N * T, 0)


def test_effects_in_the_formula_add_to_the_options():
    long = build("y ~ g + TimeEffects", long_frame(), entity_effects=True)
    assert (long.entity_effects, long.time_effects) == (True, True)
    assert long.panel.names == ("g[T.b]", "g[T.c]")
    assert not build("y ~ x + TimeEffects", long_frame()).entity_effects


@pytest.mark.parametrize(
    "terms", ["g*h", "g:h", "g:x", "region:C(t)", "C(id):t", "region:g", "region:x"]
)
def test_coding_beside_effects_is_of_full_rank_and_loses_nothing(terms):
    data = long_frame().assign(region=lambda d: np.where(d.id < 13, "north", "south"))
    ours = matrix(build(f"y ~ {terms} + EntityEffects + TimeEffects", data))
    effects = pd.get_dummies(data[["id", "t"]].astype(str)).to_numpy(float)
    full = formulaic.model_matrix(terms, data, ensure_full_rank=False).to_numpy(float)
    rank = np.linalg.matrix_rank
    assert rank(np.c_[effects, ours]) == rank(effects) + ours.shape[1]
    assert (
        rank(np.c_[effects, ours]) == rank(np.c_[effects, full]) == rank(np.c_[effects, full, ours])
    )


def test_levels_are_those_of_the_rows_used():
    names = build("y ~ 1 + lag(y) + C(t)", long_frame([1.0, 2.0, 3.0, 4.0])).panel.names
    assert names == ("Intercept", "lag(y)", "C(t)[T.3]", "C(t)[T.4]")


def test_lags_of_categories_comparisons_and_transforms():
    data = long_frame()
    before = data.groupby("id").shift().assign(id=data.id, t=data.t, y=data.y).dropna()
    for ours, plain in [
        ("lag(g)", "g"),
        ("lag(C(g))", "g"),
        ("C(lag(g))", "g"),
        ("I(lag(x) > 1.5)", "I(x > 1.5)"),
        ("lag(x > 1.5)", "I(x > 1.5)"),
        ("np.where(lag(x) > 1.5, 2, 3)", "np.where(x > 1.5, 2, 3)"),
        ("C(lag(g) == 'a')", "C(g == 'a')"),
        ("np.where(lag(n % 2), 2, 3)", "I(3 - n % 2)"),
        ("I(lag(n % 2) & ~lag(x > 1.5))", "I((n % 2) * (x <= 1.5))"),
        ("I(lag(g).isin(['a']))", "I(g == 'a')"),
        ("I(sum(lag(x > 1.5, k) * 1.0 for k in (0, 1)) - (x > 1.5))", "I(x > 1.5)"),
        ("center(lag(x)) + scale(lag(n))", "center(x) + scale(n)"),
        ("lag(poly(x, 2, raw=True))", "x + I(x**2)"),
    ]:
        np.testing.assert_allclose(
            build(f"y ~ {ours}", shuffled(data)).panel.values,
            build(f"y ~ {plain}", before).panel.values,
            atol=1e-13,
        )


def test_a_comparison_with_a_missing_value_is_missing():
    data = long_frame().assign(start=lambda d: np.where(d.id == 10, np.nan, 2005))
    with pytest.warns(DataWarning, match="12 rows"):
        assert build("y ~ I(t >= start)", data).panel.shape == (N - 1, T)
    assert build("y ~ I(t >= start.fillna(np.inf))", data).panel.shape == (N, T)


@pytest.mark.parametrize(
    "name", ["real price", "prix_été", "µ", "lag", "diff", "C", "np", "class", "it's", "<b>&%", 7]
)
def test_awkward_column_names(name):
    data = long_frame()
    renamed = data.rename(columns={"x": name})
    long = build(f"y ~ `{name}` + diff(lag(np.log(`{name}`))) + C(g)", renamed)
    expected = build("y ~ x + diff(lag(np.log(x))) + C(g)", data)
    np.testing.assert_array_equal(long.panel.values, expected.panel.values)
    assert long.panel.names[0] == str(name)
    np.testing.assert_array_equal(long.new_rows(renamed, {}).x, expected.new_rows(data, {}).x)


def test_names_with_dots_need_no_backticks():
    data = long_frame()
    panel = build("y ~ gdp.pc + np.log(gdp.pc)", data.rename(columns={"x": "gdp.pc"})).panel
    np.testing.assert_array_equal(panel.values[1:], [grid(data.x), np.log(grid(data.x))])


def test_the_callers_variables():
    from formulaic.transforms import lag  # noqa: F401 (it must not replace the panel's)

    data = long_frame()
    k, outside, x, scale = 2, data.n, "not the column", 3.0  # noqa: F841

    def double(values):
        return 2 * values

    formula = "y ~ double(lag(x, k)) + outside + scale(x) + x.map(lambda v: v * scale)"
    long = build(formula, shuffled(data), context=caller_context())
    expected = build("y ~ I(2 * lag(x, 2)) + n + scale(x) + I(3 * x)", data)
    np.testing.assert_allclose(long.panel.values, expected.panel.values, atol=1e-13)


@pytest.mark.parametrize(
    "formula",
    ["y ~ 1 + x + [n ~ lag(y) + g]", "y ~ [n ~ lag(y) + g] + 1 + x", "y~1+[ n~lag(y)+g ]+x"],
)
def test_instruments_come_after_the_regressors(formula):
    long = build(formula, long_frame(), instruments=True)
    assert long.blocks == (2, 1, 3)
    assert_same(long, build("y ~ 1 + x + n + lag(y) + g", long_frame()))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x", "name the endogenous"),
        ("y ~ [x ~ n] + [g ~ h]", "one pair of brackets"),
        ("y ~ [x ~ n", "bracket"),
        ("y ~ [x + n]", "one '~'"),
        ("y ~ [x ~ ]", "each side"),
        ("y ~ g:[x ~ n]", "must be added"),
        ("y ~ n + [x ~ n]", "'n' is named twice"),
        ("y ~ [x ~ 1 + n]", "constant goes outside"),
        ("y ~ [x ~ n + TimeEffects]", "stand alone"),
    ],
)
def test_bad_instrument_formulas_are_refused(formula, message):
    with pytest.raises(InputError, match=message):
        build(formula, long_frame(), instruments=True)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (None, "must be a string"),
        ("", "one '~'"),
        ("x + n", "one '~'"),
        ("~ x", "on its left"),
        ("y + x ~ n", "one dependent variable"),
        ("poly(y, 2) ~ n", "one column"),
        ("g ~ x", "'g' must hold real numbers"),
        ("C(n) ~ x", "not categories"),
        ("y ~ x | id", "EntityEffects"),
        ("y ~ .", "name the regressors"),
        ("y ~ x n", "cannot read"),
        ("y ~ np.log(x", "cannot read"),
        ("y ~ np.log(x n)", "cannot read"),
        ("y ~ x + 'a'", "cannot read"),
        ("y ~ x + [n ~ g]", "InteractiveIV"),
        ("y ~ x:EntityEffects", "stand alone"),
        ("y ~ xx", "no column 'xx'; did you mean 'x'"),
        ("y ~ np.log(xx)", "no column 'xx'"),
        ("y ~ scale", "no column 'scale'"),
        ("y ~ np.log(type)", "no column 'type'"),
        ("y ~ lag", "no column 'lag'"),
        ("y ~ sqrt(x)", "no function 'sqrt'"),
        ("y ~ np.mean(x)", "one value for each"),
        ("y ~ np.logg(x)", "cannot evaluate 'np.logg"),
        ("y ~ lag(x, 1.5)", "whole number"),
        ("y ~ lag(x, offset=2)", r"write lag\(x\)"),
        ("y ~ x.shift()", "across entities"),
        ("y ~ lag()", r"write lag\(x\)"),
        ("y ~ lag(x, 12)", "none of the 72 rows"),
        ("y ~ diff(g)", "real numbers"),
        ("y ~ np.log(t - 2001)", r"infinite in 6 .*\(10, 2001\)"),
        ("y ~ diff(np.log(0 * x))", "infinite"),
        ("y ~ center(1 / (t - 2003))", "infinite in 6"),
        ("y ~ I(x * 1e200):I(n * 1e200)", "infinite"),
        ("y ~ pd.to_datetime(t)", "convert it to real numbers"),
        ("y ~ 1 + C(t > 0)", "one category"),
        ("y ~ C(g, levels=['a'])", "leaves out 'b', 'c'"),
        ("y ~ 1 + C(g, Treatment('z'))", "cannot code"),
        ("y ~ C(x):C(y)", "5,184 regressors for 72"),
    ],
)
def test_bad_formulas_are_refused(formula, message):
    with pytest.raises(InputError, match=message):
        build(formula, long_frame(), context={"pd": pd})


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]"])
@pytest.mark.parametrize("term", ["v", "np.log(v)", "lag(v)", "v:x"])
@pytest.mark.parametrize(
    ("values", "shown"),
    [
        (["1,5", "2,25"], "'1,5'"),
        (["12%", "7.5 %"], "'12%'"),
        (["$1,200", "$35"], "'$1,200'"),
        (["1", "0", "."], "'.'"),
        (["1.5", "n/a", "--"], "'n/a'"),
        (["1", "2"], "'1'"),
        (["."], "'.'"),
    ],
)
def test_numbers_as_text_are_refused(values, shown, term, dtype):
    data = long_frame().assign(v=pd.array(np.resize(values, N * T), dtype))
    with pytest.raises(InputError, match="looks numeric") as error:
        build(f"y ~ {term}", data)
    assert shown in str(error.value)


def test_dummies_for_text_with_many_values_must_be_asked_for():
    data = long_frame(range(40))
    data["v"] = [f"{k % 120} apples" for k in data.index]
    with pytest.raises(InputError, match=r"120 distinct values.*C\(v\)"):
        build("y ~ v", data)
    long = build("y ~ C(v)", data)
    np.testing.assert_array_equal(long.panel.values[1], grid(data.v == "0 apples"))
    assert long.blocks == (120, 0, 0)
