"""Any index that pandas can hold survives a pickle."""

import datetime as dt
import decimal
import pickle

import dateutil.tz
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import eigenpanel as ep
from eigenpanel._storage import _decode, _encode

OFFSETS = [
    pd.DateOffset(months=1),
    pd.DateOffset(years=1, days=2),
    pd.offsets.CustomBusinessDay(holidays=["2000-01-05"], weekmask="Mon Tue Wed Sat"),
    pd.offsets.CustomBusinessMonthEnd(holidays=["2000-01-31"]),
    pd.offsets.BusinessHour(start="08:00", end="11:00"),
    pd.offsets.Easter(),
    pd.offsets.Week(),
    pd.offsets.FY5253(weekday=4),
    pd.offsets.MonthEnd(-1),
]
ZONES = [
    "Europe/Paris",
    dt.UTC,
    dt.timezone(dt.timedelta(hours=5, minutes=30)),
    dt.timezone(dt.timedelta(hours=1), "CET"),
    dateutil.tz.gettz("Asia/Tokyo")
    if pd.__version__ >= "3"
    else "Asia/Tokyo",  # pandas 2 fails on it
    dateutil.tz.tzutc(),
    dateutil.tz.tzoffset("here", -7200),
    dateutil.tz.tzlocal(),
]
DAYS = pd.date_range("2000-01-03", periods=12)
INDEXES = [
    *(pd.date_range("2000-01-03", periods=12, freq=offset) for offset in OFFSETS),
    *(pd.date_range("2000-01-03", periods=12, freq="MS", tz=zone) for zone in ZONES),
    DAYS.as_unit("s"),
    pd.period_range("2000", periods=12, freq="W-WED"),
    pd.period_range("2000", periods=12, freq="2Q-MAR"),
    pd.timedelta_range(0, periods=12, freq="6h"),
    pd.interval_range(DAYS[0].tz_localize(ZONES[4]), periods=12),
    pd.CategoricalIndex(pd.cut(range(12), 12)),
    pd.Index([*DAYS[:10], pd.NaT, "text"]),
    pd.Index([decimal.Decimal(k) for k in range(12)]),
    pd.Index([(k, DAYS[k]) for k in range(12)], tupleize_cols=False, name=("a", 1)),
    pd.MultiIndex.from_product([pd.date_range("2000", periods=6, freq=OFFSETS[0]), ["a", "b"]]),
    pd.Index(pd.array([*range(11), None], "UInt8")),
    pd.Index(pd.arrays.SparseArray(np.arange(12.0))),
    *(
        pd.Index(pd.arrays.ArrowExtensionArray(array))
        for array in [
            pa.array(DAYS.tz_localize("Europe/Paris")),
            pa.array(DAYS.date),
            pa.array([decimal.Decimal(k) / 4 for k in range(12)]),
            pa.array(list("abcdefghijkl")).dictionary_encode(),
            pa.array(list("abcdefghijkl"), pa.large_string()),
            pa.array(DAYS - DAYS[0]),
        ]
    ),
]


def by_kind(index):
    return f"{index.dtype} {getattr(index, 'freqstr', '')}"[:50]


@pytest.mark.parametrize("index", INDEXES, ids=by_kind)
def test_what_was_stored_opens(index):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 12)), columns=index)
    stored = pickle.dumps(ep.FactorModel(data, n_factors=1).fit())
    assert b"pandas" not in stored
    found = pickle.loads(stored).loadings.index
    assert (
        found.astype(str).tolist() == index.astype(str).tolist()
        if index.nlevels == 1
        else found.equals(index)
    )
    assert found.names == index.names
    assert getattr(found, "freq", None) == getattr(index, "freq", None)


@pytest.mark.parametrize("index", INDEXES[: len(OFFSETS) + len(ZONES)], ids=by_kind)
def test_dates_as_the_first_release_stored_them_open(index):
    kind, instants, *_ = _encode(index)
    stored = kind, instants, index.tz and str(index.tz), index.freqstr, None
    assert list(_decode(stored)) == list(index)


def test_a_regression_on_such_dates_predicts_after_a_pickle():
    rows = pd.MultiIndex.from_product([range(5), INDEXES[0].tz_localize(ZONES[4])])
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), rows, ["y", "x"])
    model = ep.InteractiveFE.from_formula("y ~ lag(x) + TimeEffects", data, n_factors=0)
    expected = model.fit().predict(data)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model.fit())).predict(data), expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).fit().predict(data), expected)
