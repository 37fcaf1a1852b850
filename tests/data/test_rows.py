import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eigenpanel import DataWarning, InputError
from eigenpanel._data import memory
from eigenpanel._data.panel.frames import panel_from_blocks
from eigenpanel._data.panel.grid import cell_index
from long_frames import N, T, assert_same, build, grid, long_frame, shuffled

FORMULA = "y ~ 1 + lag(y) + np.log(x) + I(n**9) + g + C(n % 3)"


def with_empty_rows(data):
    return data.reindex([-1, *data.index, -2])


def with_unused_levels(data):
    extra = pd.concat([data, data.iloc[:1].assign(id=99, t=1066, g="z")])
    return extra.astype({"g": "category"}).set_index(["id", "t"]).iloc[:-1]


SAME = {
    "shuffled": shuffled,
    "repeated row labels": lambda d: shuffled(d).set_axis(np.arange(len(d)) % 3),
    "empty rows": with_empty_rows,
    "unused levels": with_unused_levels,
    "swapped levels": lambda d: d.set_index(["t", "id"]),
    "one id in the index": lambda d: d.set_index("t"),
    "ids in index and columns": lambda d: d.set_index(["id", "t"], drop=False),
    "text ids": lambda d: d.assign(id="e" + d.id.astype(str)),
    "categorical ids": lambda d: d.astype({"id": "category", "t": "category"}),
    "small integers": lambda d: d.astype({"n": "int8", "id": "uint8"}),
    "float32": lambda d: d.astype({"n": "float32", "t": "float32"}),
    "objects": lambda d: with_empty_rows(d).astype(object),
    "nullable": lambda d: with_empty_rows(d).convert_dtypes(),
    "arrow": lambda d: with_empty_rows(d).convert_dtypes(dtype_backend="pyarrow"),
    "sparse": lambda d: d.astype({"x": "Sparse[float]"}),
    "polars": lambda d: pl.from_pandas(shuffled(d)),
    "polars null": lambda d: pl.from_pandas(with_empty_rows(d)),
    "polars NaN": lambda d: pl.from_pandas(with_empty_rows(d)).with_columns(
        pl.col(pl.Float64).fill_null(np.nan)
    ),
    "polars categories": lambda d: pl.from_pandas(shuffled(d)).cast({"g": pl.Categorical}),
    "polars enum": lambda d: pl.from_pandas(d).cast({"g": pl.Enum(["a", "b", "c", "d"])}),
    "dict": lambda d: {name: d[name].to_numpy()[::-1] for name in d},
}


@pytest.mark.parametrize("change", SAME.values(), ids=SAME)
def test_the_form_of_the_frame_does_not_matter(change):
    data = long_frame()
    assert_same(build(FORMULA, change(data)), build(FORMULA, data))


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "bool[pyarrow]"])
def test_booleans_are_numbers(dtype):
    data = long_frame()
    flag = data.n > 50
    panel = build("y ~ d + diff(d) + I(~d)", data.assign(d=flag.astype(dtype))).panel
    assert panel.names == ("d", "diff(d)", "I(~d)")
    expected = [grid(flag)[:, 1:], np.diff(grid(flag)), 1 - grid(flag)[:, 1:]]
    np.testing.assert_array_equal(panel.values[1:], expected)


def test_the_panel_and_the_frame_share_nothing():
    data = long_frame()
    before = data.copy(deep=True)
    long = build("y ~ x", data, weights="n")
    long.panel.values[:] = 0
    pd.testing.assert_frame_equal(data, before)
    long = build("y ~ x", data, weights="x")
    data.loc[:, ["x", "id"]] = 0
    np.testing.assert_array_equal(long.panel.values[1], grid(before.x))
    np.testing.assert_array_equal(long.panel.weights, grid(before.x))
    assert list(long.panel.entities) == list(range(10, 16))


@given(st.lists(st.booleans(), min_size=N * T, max_size=N * T), st.integers(-2, 3))
@pytest.mark.filterwarnings("ignore:The periods in .* are read as")
def test_lags_match_a_shift_of_the_wide_table(present, k):
    full = long_frame()
    keep = np.array(present) | (full.id == 10)
    wide = np.where(grid(keep), grid(full.x), np.nan)
    wide = pd.DataFrame(wide)
    expected = (wide.shift(k, axis=1) - wide.shift(k + 2, axis=1)).where(wide.notna())
    expected = expected.dropna(how="all").dropna(how="all", axis=1)
    panel = build(f"y ~ diff(lag(x, {k}), k=2)", shuffled(full[keep])).panel
    np.testing.assert_array_equal(panel.values[1], expected)
    np.testing.assert_array_equal(panel.positions, expected.columns - expected.columns[0])
    np.testing.assert_array_equal(np.isnan(panel.values[0]), expected.isna())
    assert list(panel.entities) == list(expected.index + 10)
    assert panel.nobs == expected.count().sum()


def test_missing_values_are_reported_and_their_rows_still_feed_lags():
    data = long_frame().set_axis(np.zeros(N * T, int))
    data.iloc[3, 2] = np.nan
    with pytest.warns(DataWarning, match=r"1 row of 72 .*y: 1.*\(10, 2004\)"):
        panel = build("y ~ lag(x)", data).panel
    assert np.isnan(panel.values[:, 0, 2]).all()
    assert panel.values[1, 0, 3] == data.x.iloc[3]


def test_blank_rows_are_like_absent_ones():
    data = long_frame()
    blank = data.copy()
    blank.loc[5, ["x", "y"]] = np.nan
    assert_same(
        build("y ~ lag(x, 2) + lag(lag(y))", blank),
        build("y ~ lag(x, 2) + lag(lag(y))", data.drop(5)),
    )


def test_an_entity_named_by_two_columns():
    data = long_frame()
    data = data.assign(a=np.where(data.id < 13, "p", "q"), b=(data.id - 10) % 3)
    long = build("y ~ lag(x)", shuffled(with_empty_rows(data)), entity=["a", "b"])
    assert_same(long, build("y ~ lag(x)", data))
    assert long.panel.entities.names == ["a", "b"]
    index = cell_index(long.panel, None)
    assert index.names == ["a_b", "t"]
    assert list(index[:2]) == [(("p", 0), 2002), (("p", 0), 2003)]
    expected = long.cells(data.g.to_numpy()[np.r_[0, 0:72, 0]][shuffled(pd.Series(range(74)))], "g")
    by_pairs = data.g.set_axis(
        pd.MultiIndex.from_arrays([data.set_index(["a", "b"]).index.to_flat_index(), data.t])
    )
    for clusters in (data.g, data.set_index(["t", "a", "b"]).g, by_pairs):
        np.testing.assert_array_equal(long.cells(clusters, "g"), expected)
    np.testing.assert_array_equal(long.new_rows(data, {}).entity, data.id - 10)


def test_cell_index_keeps_labels_and_order():
    data = long_frame(pd.period_range("2001", periods=T, freq="Y")).drop([3, 40])
    panel = build("y ~ x", shuffled(data)).panel
    pd.testing.assert_index_equal(cell_index(panel, None), data.set_index(["id", "t"]).index)
    assert len(cell_index(panel, np.ones(panel.shape, bool))) == N * T


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: pd.concat([d, d[13:15]]), {}, r"repeated in 2 rows: \(11, 2002\), \(11, 2003\)"),
        (lambda d: d.assign(id=d.id.mask(d.index == 7)), {}, "'id' is missing in 1 row.*labels 7"),
        (lambda d: d.assign(t=d.t.mask(d.index == 7)), {}, "'t' is missing in 1 row"),
        (lambda d: d.assign(id=d.id.astype(str).mask(d.index == 7, " ")), {}, "'id' is missing"),
        (lambda d: d.assign(id=np.nan), {}, "'id' is missing in every row"),
        (lambda d: d.assign(id=[[1]] * len(d)), {}, "'id' cannot serve as labels"),
        (lambda d: d[:0], {}, "no rows"),
        (lambda d: d.assign(x=None), {}, "none of the 72 rows is complete.*x: 72"),
        (lambda d: d, {"entity": "idd"}, "no column 'idd'; did you mean 'id'"),
        (lambda d: d, {"entity": None}, "entity= and time="),
        (lambda d: d, {"entity": "t"}, "different columns"),
        (lambda d: d, {"time": ["t", "n"]}, "time one column"),
        (lambda d: d, {"entity": np.arange(72)}, "must be a column name"),
        (lambda d: pd.concat([d, d.x], axis=1), {}, "several columns named 'x'"),
        (lambda d: d.to_numpy(), {}, "pandas or polars frame"),
        (lambda d: pl.from_pandas(d).lazy(), {}, "collect"),
    ],
)
def test_bad_rows_and_ids_are_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        build("y ~ x", change(long_frame()), **options)


@pytest.mark.parametrize("rows", [1000, 200_000])
def test_timestamps_as_periods_are_refused_with_the_size(rows):
    stamps = pd.date_range("2020", periods=rows, freq="61s")
    data = pd.DataFrame({"id": np.arange(rows) // 10, "t": stamps, "y": 1.0})
    with pytest.raises(InputError, match=f"nearly empty.* {rows * rows // 10:,} cells"):
        build("y ~ 1", data)


def test_a_grid_beyond_the_memory_is_refused(monkeypatch):
    assert memory.usable_memory() > 1e8
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "usable_memory", lambda: 8 * N * T * 10)
    assert build("y ~ x", long_frame()).panel.balanced
    with pytest.raises(InputError, match="6 entities by 12 periods with 12 regressors needs"):
        build("y ~ C(t)", long_frame())


def test_weights_in_every_form():
    data = long_frame()
    mixed = shuffled(data)
    forms = ["n", mixed.n, data.n, mixed.n.to_numpy(), list(mixed.n), pl.Series(mixed.n.to_numpy())]
    for weights in [*forms, data.set_index(["id", "t"]).n, data.set_index(["t", "id"])[["n"]]]:
        panel = build("y ~ x", mixed, weights=weights).panel
        np.testing.assert_array_equal(panel.weights, grid(data.n))


def test_a_zero_weight_is_a_missing_cell_that_feeds_lags():
    data = long_frame()
    weights = 1e6 * data.n * (data.t != 2005) * (data.id != 12) * (data.index != 2)
    panel = build("y ~ lag(x)", data, weights=weights.where(data.t > 2001)).panel
    assert panel.shape == (N - 1, T - 2)
    assert panel.nobs == (N - 1) * (T - 2) - 1
    np.testing.assert_array_equal(panel.weights == 0, np.isnan(panel.values[1]))
    assert panel.values[1, 0, 3] == data.x[4]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[-2, np.ones(71)], r"negative in 1 row: -2 at \(10, 2001\)"),
        (np.r_[np.nan, np.ones(71)], "missing in 1 row"),
        (np.ma.masked_equal(np.arange(72), 3), "missing in 1 row"),
        (pd.Series(np.ones(70)), "missing in 2 rows"),
        (np.r_[np.inf, np.ones(71)], "infinite"),
        (np.zeros(72), "zero in every"),
        (np.ones(71), "72 rows"),
        (np.ones((72, 2)), "one column"),
        (2.0, "72 rows"),
        ("g", r"weights \(g\).*real numbers"),
        ("w", "no column 'w'"),
        (pd.Series(1.0, index=["a", "b"]), "match no row"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        build("y ~ x", long_frame(), weights=weights)


def test_frames_are_aligned_and_coded_as_in_linearmodels():
    from linearmodels import PanelOLS

    data = long_frame().set_index(["id", "t"])
    exog = data[["x", "g", "n"]].astype({"g": "category"})
    panel = panel_from_blocks(shuffled(data.y), [exog[::-1]], weights=data.n.swaplevel()).panel
    theirs = PanelOLS(data.y, exog).exog.dataframe
    assert (panel.dependent, panel.names) == ("y", tuple(theirs.columns))
    np.testing.assert_array_equal(panel.values[1:].reshape(4, -1).T, theirs)
    np.testing.assert_array_equal(panel.weights, grid(data.n))


def test_frames_in_blocks_or_without_regressors():
    data = long_frame().set_index(["id", "t"])
    for exog in (None, data[[]]):
        assert panel_from_blocks(data[["y"]], [exog]).panel.values.shape == (1, N, T)
    long = panel_from_blocks(data.y, [None, data.x.rename(None), data[["n", "g"]]])
    assert (long.blocks, long.panel.names) == ((0, 1, 3), ("endog1", "n", "g.b", "g.c"))
    with pytest.warns(DataWarning, match="left out 2 rows"):
        assert panel_from_blocks(data.y, [data.x[2:]]).panel.nobs == N * T - 2


def test_bad_frames_are_refused():
    flat = long_frame()
    data = flat.set_index(["id", "t"])
    for dependent, exog, message in [
        (flat.y, flat.x, "dependent must be .* MultiIndex"),
        (data.y, data.x.to_numpy(), "exog must be .* MultiIndex"),
        (data[["y", "x"]], None, "one column"),
        (data.g, None, "'g' must hold real numbers"),
        (data.y, data[["x", "x"]], "several regressors are named 'x'"),
        (data.y, pd.concat([data.x, data.x[:1]]), "exog has repeated labels"),
        (data.y, data.x.astype(str), "'x' looks numeric"),
        (data.y, data.x / 0, "'x' is infinite"),
    ]:
        with pytest.raises(InputError, match=message):
            panel_from_blocks(dependent, [exog])


@pytest.mark.parametrize(
    ("file", "formula", "entity", "time", "shape"),
    [
        ("EmplUK.csv", "np.log(emp) ~ lag(np.log(emp)) + wage", "firm", "year", (140, 8)),
        ("turnout.csv", "turnout ~ lag(turnout) + policy_edr", "abb", "year", (47, 23)),
        ("divorce.csv", "div_rate ~ lag(div_rate) + unilateral", "state", "year", (48, 32)),
        ("democracy.dta", "lgdp ~ dem + lag(lgdp, 4)", "id", "year", (147, 19)),
        ("UKhouse.csv.gz", "dlPrice ~ lag(dlPrice)", ["LPA", "Type"], "Date", (1300, 101)),
    ],
)
def test_public_files_as_pandas_reads_them(data_dir, file, formula, entity, time, shape):
    data = (pd.read_stata if file.endswith("dta") else pd.read_csv)(data_dir / file)
    panel = build(formula, data, entity=entity, time=time).panel
    assert panel.shape == shape
    assert panel.nobs == len(data) - shape[0] * (data[time].nunique() - shape[1])


def test_wolfers_file_with_missing_rates_and_weights(data_dir):
    data = pd.read_stata(data_dir / "divorce_wolfers.dta")
    with pytest.warns(DataWarning, match="91 rows"):
        long = build("div_rate ~ unilateral", data, entity="st", time="year", weights="stpop")
    assert (long.panel.shape, long.panel.nobs) == ((51, 43), 51 * 43 - 91)
    assert long.panel.weights.sum() == data.stpop[data.div_rate.notna()].astype(float).sum()
