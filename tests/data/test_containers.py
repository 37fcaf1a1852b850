"""What labels and containers carry: spelling, precision, masks, order and value labels."""

import io
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import eigenpanel as ep
from long_frames import N, T, assert_same, build, grid, long_frame

IDS = {"entity": "id", "time": "t"}
RESPELLINGS = {
    "padded": lambda name: name + " ",
    "case": str.upper,
    "inner spaces": lambda name: name.replace(" ", "\u00a0"),
    "byte-order mark": lambda name: "\ufeff" + name,
    "decomposed": lambda name: unicodedata.normalize("NFD", name),
    "misdecoded": lambda name: name.encode().decode("cp1252"),
}


def fit(formula, data, **options):
    return ep.InteractiveFE.from_formula(formula, data, **IDS, n_factors=0).fit(**options)


@pytest.mark.parametrize("dtype", [object, "category", "string[pyarrow]"])
@pytest.mark.parametrize("respell", RESPELLINGS.values(), ids=RESPELLINGS)
def test_labels_that_differ_only_in_spelling_are_shown(respell, dtype):
    data = long_frame()
    names = [
        f"São {i}" if t < 2008 else respell(f"São {i}")
        for i, t in zip(data.id, data.t, strict=True)
    ]
    data["name"] = pd.Series(names, dtype=dtype)
    indexed = data.set_index(["name", "t"])
    for use in (
        lambda: build("y ~ x", data, entity="name"),
        lambda: build("y ~ x", data, entity=["id", "name"]),
        lambda: ep.InteractiveFE(indexed.y, indexed.x, n_factors=0),
        lambda: build("y ~ name", data),
        lambda: build("y ~ C(name)", data),
        lambda: build("y ~ x", data).cells(data.name, "clusters"),
    ):
        with pytest.warns(ep.DataWarning, match=f"spells {N} labels in several ways.*o.10"):
            use()


def test_a_number_and_its_text_are_shown_but_unused_levels_are_not():
    data = long_frame()
    with pytest.warns(ep.DataWarning, match="10 and '10'"):
        build(
            "y ~ x", data.assign(id=data.id.astype(object).mask(data.t > 2005, data.id.astype(str)))
        )
    indexed = data.assign(id=data.id.map(dict(enumerate("aAbcde", 10)))).set_index(["id", "t"])
    ep.InteractiveFE(indexed.y[T:], indexed.x[T:], n_factors=0)


@pytest.mark.parametrize("blank", ["", "  ", "\u00a0"])
def test_a_blank_label_is_missing(blank):
    data = long_frame()
    data.loc[7, "g"] = blank
    with pytest.warns(ep.DataWarning, match=r"left out 1 row.*g: 1"):
        assert build("y ~ g", data).panel.names == ("g[a]", "g[b]", "g[c]")
    with pytest.raises(ep.InputError, match="no value for 1 observation"):
        fit("y ~ x", data, cov_type="clustered", clusters=data.g)
    with pytest.raises(ep.InputError, match="'id_g' is missing in 1 row"):
        build("y ~ x", data, entity=["id", "g"])


def two_way():
    """`v` is an entity's part plus a period's, and `total` is `p + q`, all before rounding."""
    data, rng = long_frame(), np.random.default_rng(2)
    v = (rng.normal(50, 1, (N, 1)) + rng.normal(size=T)).ravel()
    p, q = rng.normal(20, 1, (2, N * T))
    return data.assign(v=v, p=p, q=q, total=p + q, growth=np.exp(v - 50))


def in_singles(data, dtype="float32"):
    return data.astype(dict.fromkeys(["v", "p", "q", "total", "growth"], dtype))


SINGLES = {
    "float32": in_singles,
    "nullable": lambda data: in_singles(data, "Float32"),
    "arrow": lambda data: in_singles(data, "float[pyarrow]"),
    "polars": lambda data: pl.from_pandas(in_singles(data)),
    "widened": lambda data: in_singles(in_singles(data), "float64"),
}


@pytest.mark.parametrize("convert", SINGLES.values(), ids=SINGLES)
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("v", "'v' is absorbed"),
        ("np.log(growth)", "absorbed"),
        ("diff(v)", "absorbed"),
        ("p + q + total", "'total' is collinear with 'p', 'q'"),
    ],
)
def test_rank_checks_use_the_inputs_precision(terms, message, convert):
    with pytest.raises(ep.InputError, match=message):
        fit(f"y ~ x + {terms} + EntityEffects + TimeEffects", convert(two_way()))
    sound = "y ~ p + diff(q) + I(total > 40) + np.floor(p) + EntityEffects + TimeEffects"
    np.testing.assert_allclose(
        fit(sound, convert(two_way())).params, fit(sound, two_way()).params, atol=1e-4
    )


def test_precision_counts_in_every_constructor_and_estimator(tmp_path):
    import dask.array

    data, effects = in_singles(two_way()), {"entity_effects": True, "time_effects": True}
    indexed = data.set_index(["id", "t"])
    y, x = grid(data.y).T, np.stack([grid(data.x).T, grid(data.v).T]).astype("float32")
    np.save(tmp_path / "x.npy", x)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    for model in (
        lambda: ep.InteractiveFE(indexed.y, indexed[["x", "v"]], n_factors=1, **effects),
        lambda: ep.InteractiveFE.from_formula(
            "y ~ v", data[1:], **IDS, n_factors=0, weights="n", **effects
        ),
        lambda: ep.InteractiveFE.from_arrays(y, x, n_factors=1, **effects),
        lambda: ep.InteractiveFE.from_arrays(y, list(x), n_factors=1, **effects),
        lambda: ep.InteractiveFE.from_arrays(y, x.astype("float16"), n_factors=1, **effects),
        lambda: ep.InteractiveFE.from_arrays(y, mapped, n_factors=1, **effects),
        lambda: ep.InteractiveFE.from_arrays(y, dask.array.from_array(x), n_factors=1, **effects),
        lambda: ep.InteractiveIV.from_formula(
            "y ~ [x ~ n + v]", data, **IDS, n_factors=0, **effects
        ),
        lambda: ep.CCE.from_formula("y ~ p + q + total", data, **IDS),
    ):
        with pytest.raises(ep.InputError, match="absorbed|collinear"):
            model()


def test_known_factors_that_differ_by_rounding_count_once():
    data, trend = long_frame(), np.random.default_rng(0).normal(size=T)
    pair = np.c_[trend, 3.1 * trend].astype("float32")
    one, two = (
        ep.InteractiveFE.from_formula("y ~ x", data, **IDS, n_factors=0, known_factors=known).fit()
        for known in (pair[:, 0], pair)
    )
    assert one.df_resid == two.df_resid


def test_masks_hold_on_every_path(tmp_path):
    import dask.array

    rng = np.random.default_rng(0)
    y, *x = rng.normal(size=(3, 40, 8))
    hidden = rng.random(y.shape) < 0.05
    np.save(tmp_path / "y.npy", y)
    np.save(tmp_path / "x.npy", x)
    y_file, x_file = (np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in "yx")

    def masked(values):
        return np.ma.masked_array(values, np.broadcast_to(hidden, np.shape(values)))

    def slopes(y, x):
        return ep.InteractiveFE.from_arrays(y, x, n_factors=0).fit().params

    expected = slopes(np.where(hidden, np.nan, y), x)
    for pair in [
        (masked(y), x_file),
        (y_file, masked(x)),
        (masked(y_file), x_file),
        (y, [masked(x[0]), x[1]]),
        (list(masked(y)), x),
    ]:
        np.testing.assert_allclose(slopes(*pair), expected)
    for pair in [
        (masked(y), dask.array.from_array(np.array(x))),
        (dask.array.from_array(masked(y)), x),
    ]:
        with pytest.raises(ep.InputError, match="missing|masked"):
            slopes(*pair)


def test_frames_as_arrays_must_agree_in_their_order():
    y, x = (long_frame().pivot(index="id", columns="t", values=name) for name in "yx")
    ep.InteractiveFE.from_arrays(y, [x], n_factors=0)
    for other in (x[::-1], [x.iloc[:, ::-1]]):
        with pytest.raises(ep.InputError, match="different orders"):
            ep.InteractiveFE.from_arrays(y, other, n_factors=0)
    with pytest.raises(ep.InputError, match="different orders"):
        ep.InteractiveIV.from_arrays(y, None, x, x[::-1], n_factors=0)
    with pytest.raises(ep.InputError, match="different orders"):
        ep.Counterfactual.from_arrays(y, x, treatment=x[::-1] > 1.9, n_factors=0)


ARROW = {
    "table": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "pandas": lambda data: pa.Table.from_pandas(data).to_pandas(types_mapper=pd.ArrowDtype),
    "columns": lambda data: {name: pa.array(column) for name, column in data.items()},
}


@pytest.mark.parametrize("convert", ARROW.values(), ids=ARROW)
def test_arrows_order_holds_for_levels_and_periods(convert):
    seasons = ["spring", "summer", "autumn", "winter"]
    data = long_frame(pd.Categorical(seasons, seasons, ordered=True))
    data["g"] = pd.Categorical(data.g, ["c", "a", "b"], ordered=True)
    assert_same(build("y ~ 1 + lag(x) + g", convert(data)), build("y ~ 1 + lag(x) + g", data))


def test_long_ids_beside_a_null_stay_apart():
    data = pl.from_pandas(long_frame()).with_columns(pl.col("id") + 2**60)
    with_empty_row = pl.concat([data, data.clear(1)])
    assert build("y ~ x", with_empty_row).panel.shape == (N, T)


def test_lazy_frames_are_refused_by_name():
    data = long_frame()
    for lazy in (pl.from_pandas(data).lazy(), pa.Table.from_pandas(data).to_reader()):
        with pytest.raises(ep.InputError, match=type(lazy).__name__):
            build("y ~ x", lazy)
        with pytest.raises(ep.InputError, match=type(lazy).__name__):
            ep.FactorModel(lazy, n_factors=1)


def test_statas_value_labels_do_not_make_numbers_into_dummies():
    file = io.BytesIO()
    data = long_frame().assign(n=lambda d: d.n.clip(upper=9), k=lambda d: d.id % 2)
    data.to_stata(file, value_labels={"n": {9: "9 or more"}, "k": {0: "no", 1: "yes"}})
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    indexed = data.set_index(["id", "t"])
    for use in (
        lambda: build("y ~ n", data),
        lambda: build("y ~ lag(n):x", data),
        lambda: ep.InteractiveFE(indexed.y, indexed[["n"]], n_factors=0),
    ):
        with pytest.raises(ep.InputError, match="'9 or more'.*convert_categoricals=False"):
            use()
    assert "C(n)[9 or more]" in build("y ~ C(n)", data).panel.names
    assert build("y ~ 1 + k", data).panel.names == ("Intercept", "k[T.yes]")
