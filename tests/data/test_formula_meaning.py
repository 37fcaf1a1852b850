"""A formula gives what its writer meant, or an error with the right spelling."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eigenpanel as ep
from long_frames import assert_same, build, grid, long_frame, shuffled


def frame():
    data = long_frame()
    return data.assign(
        a=data.x > 1.4,
        b=data.n > 40,
        d=(data.n % 2).astype("uint8"),
        day=pd.to_datetime(data.t.astype(str)),
    )


def fit(formula, data, model=ep.InteractiveFE, **options):
    rank = {} if model is ep.CCE else {"n_factors": 0}
    return model.from_formula(formula, data, entity="id", time="t", **rank, **options).fit()


def smooth(column):
    return column.rolling(2).mean()


@pytest.mark.parametrize(
    ("terms", "spelling"),
    [
        ("I(x^2)", r"I\(x\*\*2\)"),
        ("np.log(1 + n^d)", r"I\(x\*\*2\)"),
        ("I(d^1)", r"I\(x\*\*2\)"),
        ("x + x^2", r"I\(x\*\*2\)"),
        ("x + np.log(n)**3", r"I\(np.log\(n\)\*\*3\)"),
        ("x + x*x", r"I\(x \* x\)"),
        ("x:n:x", r"I\(x\*n \* x\)"),
        ("x/100", r"I\(x / 100\)"),
        ("x - n", r"I\(x - n\)"),
        ("-n + x", "does not come before"),
        ("x*g - x:h", "does not come before"),
        ("x#n", "a:b"),
        ("{x#n}", "a:b"),
        ("I(x > 1.5 & a)", "each in parentheses"),
        ("I(a | n == 3)", "each in parentheses"),
        ("I(x > 1.5 && n > 3)", "each in parentheses"),
        ("I(a and b)", "each in parentheses"),
        ("max(x, 1.5)", "np.maximum"),
        ("I(!a)", "write ~"),
        ("L.x", r"lag\(x, k\)"),
        ("i.g", r"C\(x\)"),
        ("factor(g)", r"C\(x\)"),
        ("ln(x)", r"np.log\(x\)"),
        ("log(x, 10)", "to a base"),
        ("np.log(x, n)", "takes 1 argument"),
        ("np.log(x, out=n)", "would change the data"),
    ],
)
def test_other_languages_spellings_are_refused(terms, spelling):
    data = frame()
    with pytest.raises(ep.InputError, match=spelling):
        build(f"y ~ {terms}", data)
    assert data.equals(frame())


def test_a_slash_between_numbers_is_no_ratio():
    with pytest.warns(ep.DataWarning, match=r"I\(x / n\)"):
        assert build("y ~ x/n", frame()).panel.names == ("x", "x:n")
    assert build("y ~ d/x", frame()).panel.names == ("d", "d:x")


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(a + b)", lambda d: 1.0 * d.a + d.b),
        ("I(a - b)", lambda d: 1.0 * d.a - d.b),
        ("I(-a)", lambda d: -1.0 * d.a),
        ("I((x > 1.2) + (x > 1.6))", lambda d: 1.0 * (d.x > 1.2) + (d.x > 1.6)),
        ("np.add(a, b)", lambda d: 1.0 * d.a + d.b),
        ("I(a.add(b))", lambda d: 1.0 * d.a + d.b),
        ("np.exp(a)", lambda d: np.exp(1.0 * d.a)),
        ("I(a ^ b)", lambda d: d.a != d.b),
        ("I((a & d) == 1)", lambda d: d.a & (d.d == 1)),
        ("I(a.astype('uint8') - b.astype('uint8'))", lambda d: 1.0 * d.a - d.b),
        ("I(day.dt.year**3)", lambda d: (1.0 * d.t) ** 3),
        ("I(day.dt.year**6)", lambda d: (1.0 * d.t) ** 6),
        ("I(n.astype(int)**-1)", lambda d: 1 / d.n),
        ("np.square(n.astype('int8'))", lambda d: d.n**2),
        ("exp10(x)", lambda d: 10**d.x),
        ("I(x - x.mean())", lambda d: d.x - d.x.mean()),
        ("I(x.groupby(t).transform('mean'))", lambda d: d.groupby("t").x.transform("mean")),
        ("I(x / x[t == 2001].max())", lambda d: d.x / d.x[d.t == 2001].max()),
        ("I(x / x.loc[0])", lambda d: d.x / d.x[0]),
        ("I(x.rank())", lambda d: d.x.rank()),
    ],
)
def test_arithmetic_is_that_of_real_numbers(term, expected):
    data = frame()
    found = build(f"y ~ {term}", shuffled(data)).panel.values[1]
    np.testing.assert_allclose(found, grid(expected(data)), rtol=1e-13, atol=1e-14)


def typed_frame(dtype):
    data = frame()
    integers = {"n": data.n, "d": data.d, "e": data.n // 2 % 2, "k": data.n % 5}
    return data.assign(
        **{name: column.astype(dtype) for name, column in integers.items()},
        single=(data.n % 4 / 10).astype("float32"),
        long=10**7 + data.n,
    )


@pytest.mark.parametrize("dtype", ["int64", "uint8", "Int16", "int64[pyarrow]"])
@pytest.mark.parametrize(
    "term",
    [
        *("n & 1", "n & 6", "4 & n", "n | 2", "n & k", "n | k", "d & 2", "d | e", "d ^ e", "d & 1"),
        *("(n & 4) > 0", "(n & 1) & a", "(n & 3) * x", "~(a & b)", "n // 7", "n % 7"),
        *("single > 0.1", "single == 0.2", "single.between(0, 0.1)", "single.isin([0.1])"),
        *("(long * 2654435761) % 10", "(long * 10**10 + k) % 7"),
        *("k.astype(str) == '3'", "(n // 2).astype(str).str[-1] == '0'", "n.map(str).str.len()"),
    ],
)
def test_what_depends_on_the_type_is_what_pandas_gives(term, dtype):
    data = typed_frame(dtype)
    plain = typed_frame("int64")
    found = build(f"y ~ I({term})", data).panel.values[1]
    np.testing.assert_array_equal(found, grid(eval(term, dict(plain.items()))))


@pytest.mark.parametrize(
    "term",
    ["~n", "~d", "~(d & e)", "~(a + b)", "n & a", "x & 1", "x & a", "n ^ k", "n >> 1", "n**20 % 7"],
)
def test_what_depends_on_the_type_and_is_seldom_meant_is_refused(term):
    with pytest.raises(ep.InputError):
        build(f"y ~ I({term})", typed_frame("int64"))


def test_bits_are_missing_where_their_number_is():
    data = frame()
    found = build("y ~ I(lag(n) & 6) + I(a | n)", data).panel.values
    np.testing.assert_array_equal(found[1], grid(data.n & 6)[:, :-1])
    np.testing.assert_array_equal(found[2], grid(data.a | data.n)[:, 1:])


@pytest.mark.parametrize("term", ["np.greater(x, 1.5)", "I(x.astype(bool))", "np.where(x, 1, 2)"])
def test_a_missing_value_is_neither_true_nor_false(term):
    data = frame()
    data.loc[5, "x"] = np.nan
    with pytest.warns(ep.DataWarning, match="left out 1 row"):
        build(f"y ~ {term}", data)


@pytest.mark.parametrize("arrange", [lambda d: d, lambda d: d.sort_values(["t", "id"]), shuffled])
@pytest.mark.parametrize(
    "term",
    [
        "x.rolling(3).mean()",
        "x.expanding().max()",
        "x.ewm(span=3).mean()",
        "x.cumsum()",
        "np.cumprod(x)",
        "np.gradient(x)",
        "np.convolve(x, [1, 1, 1], 'same')",
        "x.values[::-1]",
        "np.arange(len(x))",
        "x.where(t > 2001).ffill()",
        "x.groupby(h).cumsum()",
        "lag(smooth(x))",
        "C(x.cumsum() > 30)",
    ],
)
def test_what_runs_along_the_rows_is_refused(term, arrange):
    with pytest.raises(ep.InputError, match="runs along the rows"):
        build(f"y ~ I({term})", arrange(frame()), context={"smooth": smooth})


@pytest.mark.parametrize(
    ("term", "same"),
    [
        ("x.groupby(id).cumsum()", "total"),
        ("x.groupby(id).transform(smooth).fillna(0)", "smoothed"),
        ("x.groupby(id).rolling(2).mean().fillna(0).values", "smoothed"),
        ("x.abs() * outside", "I(x * n)"),
    ],
)
def test_work_within_entities_in_time_order_stays(term, same):
    data = frame()
    by_entity = data.groupby("id").x
    data = data.assign(total=by_entity.cumsum(), smoothed=by_entity.transform(smooth).fillna(0))
    context = {"smooth": smooth, "outside": data.n.to_numpy()}
    found = build(f"y ~ I({term})", data, context=context).panel.values
    np.testing.assert_allclose(found, build(f"y ~ {same}", data).panel.values)


def test_work_within_entities_needs_time_order_and_tells_of_gaps():
    formula = "y ~ I(x.groupby(id).shift().fillna(0))"
    with pytest.raises(ep.InputError, match="out of time order"):
        build(formula, shuffled(frame()))
    with pytest.warns(ep.DataWarning, match="over the gaps"):
        build(formula, frame().drop(index=5))


def test_a_statistic_keeps_its_value_for_new_data():
    data = frame()
    result = pickle.loads(pickle.dumps(fit("y ~ 1 + I((x - x.mean()) / np.std(x))", data)))
    np.testing.assert_allclose(result.predict(data[:20]), result.predict(data)[:20])


@pytest.mark.parametrize("model", [ep.InteractiveFE, ep.CCE])
@pytest.mark.parametrize("term", ["I(x > 0)", "everyone", "diff(t)"])
def test_a_term_that_turns_out_constant_is_named(term, model):
    with pytest.warns(ep.DataWarning, match="has one value") as caught:
        result = fit(f"y ~ x + {term} + EntityEffects", frame().assign(everyone=1), model)
    assert term in str(caught[0].message)
    assert list(result.params.index) == ["x"]
    assert "has one value" in str(result)


@pytest.mark.parametrize(
    "spline", ["cr(x, df=4)", "cc(x, df=4)", "bs(x, df=5, include_intercept=True)"]
)
@pytest.mark.parametrize("constant", ["1", "EntityEffects", "g"])
def test_a_basis_that_spans_the_constant_loses_one_column(spline, constant):
    data = frame()
    result = fit(f"y ~ {constant} + {spline}", data)
    basis = build(f"y ~ {spline}", data).panel.values[1:].reshape(-1, len(data)).T
    groups = {"1": 0 * data.id, "EntityEffects": data.id, "g": data.g}[constant]
    full = np.c_[basis, pd.get_dummies(groups)].astype(float)
    residuals = data.y - full @ np.linalg.lstsq(full, data.y, rcond=None)[0]
    np.testing.assert_allclose(result.resids, residuals, atol=1e-9)
    assert len(result.params.filter(like="(x")) == basis.shape[1] - 1
    np.testing.assert_allclose(np.ravel(result.predict(data)), data.y - residuals, atol=1e-9)


def test_crossing_and_removing_terms_still_work():
    data = frame()
    assert_same(
        build("y ~ (x + n + d)^2 - x:n - 1", data), build("y ~ x + x:d + n + n:d + d", data)
    )


# Random expressions, each as its text and as a function on wide frames of floats.
def leaf(name):
    return name, lambda wide: wide[name]


def compound(parts):
    def binary(symbol, left, right):
        def value(wide):
            a, b = left[1](wide), right[1](wide)
            return eval(f"a {symbol} b").astype(float).where(a.notna() & b.notna())

        return f"({left[0]} {symbol} {right[0]})", value

    def shifted(name, part, k):
        method = "shift" if name == "lag" else "diff"
        return f"{name}({part[0]}, {k})", lambda wide: getattr(part[1](wide), method)(k)

    def unary(pattern, part):
        return pattern.format(part[0]), lambda wide: eval(
            pattern.format("part[1](wide)"), {"np": np, "part": part, "wide": wide}
        )

    return st.one_of(
        st.builds(binary, st.sampled_from(["+", "-", "*", ">", "<=", "=="]), parts, parts),
        st.builds(shifted, st.sampled_from(["lag", "diff"]), parts, st.sampled_from([-1, 1, 2])),
        st.builds(unary, st.sampled_from(["(-{})", "({}**2)", "np.abs({})", "({} / 4)"]), parts),
    )


@settings(max_examples=80)
@given(
    st.recursive(st.sampled_from(["x", "n", "a", "b", "d"]).map(leaf), compound, max_leaves=6),
    st.sampled_from(["int8", "uint8", "Int16", "float32", "int64[pyarrow]"]),
    st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
def test_expressions_equal_plain_pandas(expression, dtype, seed):
    text, value = expression
    data = frame().astype({"n": dtype}).sample(frac=0.9, random_state=seed)
    data["x"] = (data.x * 8).round().mask(data.y > 1.5)
    every = range(1980, 2030)
    wide = {
        name: data.pivot(index="t", columns="id", values=name).astype(float).reindex(every)
        for name in "xnabd"
    }
    expected = value(wide).stack().reindex(pd.MultiIndex.from_frame(data[["t", "id"]]))
    if expected.isna().all():
        with pytest.raises(ep.InputError, match="is complete"):
            build(f"y ~ I({text})", data)
        return
    found = build(f"y ~ I({text})", data).new_rows(data, {}).x[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-12)
