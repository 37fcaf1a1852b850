import dataclasses
import pickle
import pickletools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.special

from eigenpanel import DataWarning, InputError
from eigenpanel._data.panel.frames import panel_from_blocks
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.panel.long import LongPanel
from long_frames import N, T, build, grid, long_frame, shuffled


def assert_same_groups(codes, labels, observed):
    np.testing.assert_array_equal(codes[observed], pd.factorize(labels[observed])[0])
    assert not codes[~observed].any()


def test_clusters_in_every_form():
    data = long_frame()
    mixed = shuffled(data.drop(20))
    long = build("y ~ lag(x)", mixed)
    observed = ~np.isnan(long.panel.values[0])
    g, h = (data[name].to_numpy().reshape(N, T) for name in "gh")
    indexed = data.set_index(["id", "t"])
    for clusters in (mixed.g, data.g, indexed.g, mixed.g.to_numpy(), list(mixed.g), g, g[:, 1:]):
        (codes,) = long.cells(clusters, "clusters", mixed)
        assert_same_groups(codes, g[:, 1:], observed)
    for clusters in (indexed[["g", "h"]], mixed[["g", "h"]].to_numpy(), np.stack([g, h])):
        assert_same_groups(long.cells(clusters, "clusters")[1], h[:, 1:], observed)


def test_bad_clusters_are_refused():
    data = long_frame()
    long = build("y ~ x", data)
    for clusters, message in [
        (data.g[1:], r"no value for 1 observation: \(10, 2001\)"),
        ([np.nan, *data.g[1:]], "no value for 1"),
        (data[["g", "h", "n"]], "one or two"),
        (np.zeros((T, N)), r"shape \(12, 6\)"),
        ("g", r"data\['g'\]"),
    ]:
        with pytest.raises(InputError, match=message):
            long.cells(clusters, "clusters")
    with pytest.raises(InputError, match="repeated row labels"):
        build("y ~ x", data.set_axis(data.index // 2)).cells(data.g, "clusters")


def test_values_by_period_and_entity():
    data = long_frame()
    long = build("y ~ lag(x)", data, weights=1.0 * (data.id != 12))
    trend = pd.Series(np.arange(T + 2.0), index=range(2001, 2003 + T))
    for values in (trend[::-1], trend.where(trend > 0), np.arange(T), range(1, T)):
        np.testing.assert_array_equal(long.by_period(values, "f"), np.arange(1, T)[:, None])
    means = data.groupby("id")[["x", "n"]].mean()
    for values in (shuffled(means), means.to_numpy(), means.drop(12).to_numpy()):
        np.testing.assert_array_equal(long.by_entity(values, "l"), means.drop(12))
    for values, message in [
        (trend.drop(2004), "no row for the period 2004"),
        (trend.reset_index(drop=True), "no row"),
        (pd.concat([trend, trend]), "repeats 2001"),
        (trend.replace(3, np.inf), "finite.* 2004"),
        (np.ones((2, T)), r"\(11 or 12\)"),
        (trend.astype(str), "text"),
    ]:
        with pytest.raises(InputError, match=message):
            long.by_period(values, "f")


def test_a_panel_from_arrays_is_labelled_by_position():
    data = long_frame(range(T)).assign(id=lambda d: d.id - 10)
    long = LongPanel(PanelData(np.stack([grid(data.y), grid(data.x)]), "y", ("x",), N * T))
    indexed = shuffled(data).set_index(["id", "t"])
    assert long.blocks == (1, 0, 0)
    for clusters in (grid(data.n), indexed.n, data.n.to_numpy()):
        assert_same_groups(long.cells(clusters, "c")[0], grid(data.n), np.ones((N, T), bool))
    np.testing.assert_array_equal(long.by_entity(pd.Series(range(N))[::-1], "l")[:, 0], range(N))
    rows = long.new_rows(indexed, {})
    np.testing.assert_array_equal(rows.x[:, 0], long.panel.values[1, rows.entity, rows.period])


def test_a_trimmed_panel_can_take_the_place_of_the_whole():
    data = long_frame()
    long = build("y ~ x + g + n", data)
    panel = long.panel
    smaller = dataclasses.replace(
        panel,
        values=panel.values[[0, 3, 5], 1:, :-1],
        names=("g[b]", "n"),
        entity_labels=panel.entities[1:],
        period_labels=panel.periods[:-1],
    )
    trimmed = dataclasses.replace(long, panel=smaller)
    assert_same_groups(trimmed.cells(data.n, "c")[0], grid(data.n)[1:, :-1], smaller.values[0] < 9)
    rows = trimmed.new_rows(data.drop(columns="x"), {})
    np.testing.assert_array_equal(rows.x, np.c_[data.g == "b", data.n])
    np.testing.assert_array_equal(rows.entity, data.id - 11)


FORMULA = (
    "y ~ 1 + lag(x, k) + center(n) + poly(x, 2) + bs(y, df=4) + cr(x, df=3, constraints='center')"
    " + C(g, contr.sum):special.expit(x) + h + log1p(n)"
)
CONTEXT = {"k": 2, "special": scipy.special, "log1p": np.log1p}


@pytest.mark.parametrize(
    "convert", [lambda d: d, lambda d: d.set_index(["id", "t"]), pl.from_pandas]
)
def test_new_rows_follow_the_fit_after_pickling(convert):
    data = long_frame(pd.date_range("2001", periods=T, freq="QE"))
    stored = pickle.dumps(build(FORMULA, data, context=CONTEXT))
    words = {argument for _, argument, _ in pickletools.genops(stored) if isinstance(argument, str)}
    assert not [word for word in words if word.startswith(("formulaic", "pandas."))]
    long = pickle.loads(stored)
    part = shuffled(data[data.id.isin([11, 14]) & (data.t > data.t[2])])
    rows = long.new_rows(convert(part), {"k": 1, "center": abs})
    assert list(rows.index) == list(part.set_index(["id", "t"]).index)
    expected = long.panel.values[1:, rows.entity, rows.period].T
    expected[part.t <= data.t[4], 1] = np.nan
    np.testing.assert_allclose(rows.x, expected, atol=1e-13)


def test_new_rows_with_unknown_ids_and_categories():
    long = build("y ~ 1 + g + lag(x)", long_frame())
    new = pd.DataFrame(
        {
            "id": [10, 10, 10, 7, None],
            "t": [2012, 2013, 2014, 2012, 2012],
            "g": list("cczbb"),
            "x": range(5),
        }
    )
    with pytest.warns(DataWarning, match="not fitted on .'z'"):
        rows = long.new_rows(new, {})
    np.testing.assert_array_equal(rows.entity, [0, 0, 0, -1, -1])
    np.testing.assert_array_equal(rows.period, [10, -1, -1, 10, 10])
    np.testing.assert_array_equal(rows.x[1:3], [[1, 0, 1, 0], [1, np.nan, np.nan, 1]])
    assert long.new_rows(new[:0], {}).x.shape == (0, 4)


def test_new_rows_may_repeat_a_cell_unless_there_are_lags():
    data = long_frame()
    twice = pd.concat([data, data])
    np.testing.assert_array_equal(build("y ~ x", data).new_rows(twice, {}).x[:, 0], twice.x)
    with pytest.raises(InputError, match="repeated"):
        build("y ~ lag(x)", data).new_rows(twice, {})


def test_new_rows_need_the_same_columns_and_the_callers_functions():
    data = long_frame()
    context = {"f": lambda x: x + 1}
    long = pickle.loads(pickle.dumps(build("y ~ f(x)", data, context=context)))
    np.testing.assert_array_equal(long.new_rows(data, context).x[:, 0], data.x + 1)
    with pytest.raises(InputError, match="uses 'f'"):
        long.new_rows(data, {})
    with pytest.raises(InputError, match="no column 'x'"):
        long.new_rows(data.drop(columns="x"), context | {"x": data.x})
    with pytest.raises(InputError, match="no column 'id'"):
        long.new_rows(data.drop(columns="id"), context)


@pytest.mark.parametrize("names", [["id", "t"], [None, None]])
def test_new_rows_of_a_panel_from_frames(names):
    data = long_frame().set_index(["id", "t"]).rename_axis(names)
    long = pickle.loads(pickle.dumps(panel_from_blocks(data.y, [data[["x", "g"]]])))
    part = data[data.g == "c"]
    rows = long.new_rows(part, {})
    np.testing.assert_array_equal(rows.x, long.panel.values[1:, rows.entity, rows.period].T)
    assert rows.index.equals(part.index)
