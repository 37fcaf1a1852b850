"""However periods are written, no lag is lost or misplaced without a word."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eigenpanel as ep
from long_frames import N, build, grid, long_frame, shuffled

MONTHS = pd.date_range("2010-01-01", periods=36, freq="MS")
QUARTERS = pd.period_range("2001Q1", periods=24, freq="Q")
STATA_WEEKS = pd.DatetimeIndex(
    [pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=w) for y in range(2011, 2019) for w in range(52)]
)
READ = {
    "01.2010": (MONTHS.strftime("%m.%Y"), "months"),
    "1.201": (MONTHS.strftime("%m.%Y").astype(float), "months"),
    "12010": (MONTHS.strftime("%m%Y").astype(int), "months"),
    "2001-1": (QUARTERS.strftime("%Y-%q"), "quarters"),
    "1/2001": (QUARTERS.strftime("%q/%Y"), "quarters"),
    "2/1/2010": ([f"{d.month}/1/{d.year}" for d in MONTHS], "month first, in steps of 1 month"),
    "1.4.2010": ([f"1.{d.month}.{d.year}" for d in MONTHS[::3]], "day first, in steps of 3 months"),
    "Stata weeks": (STATA_WEEKS, "1 Stata week"),
    "elections": (1920 + 4 * np.arange(9), "numbers, in steps of 4 from 1920 to 1952"),
}


def fit(formula, data, **options):
    model = ep.InteractiveFE.from_formula(formula, data, entity="id", time="t", n_factors=0)
    return model.fit(**options)


@pytest.mark.parametrize(("periods", "words"), READ.values(), ids=READ)
def test_the_summary_says_how_periods_were_read(periods, words):
    data = long_frame(periods)
    np.testing.assert_array_equal(
        build("y ~ lag(x)", shuffled(data)).panel.values[1], grid(data.x)[:, :-1]
    )
    summary = " ".join(str(fit("y ~ lag(x)", data)).split())
    assert words in summary
    assert "Gaps" not in summary


def test_every_regression_says_it():
    data, ids = long_frame(QUARTERS.astype(str)), {"entity": "id", "time": "t"}
    indexed = data.set_index(["id", "t"])
    for model in (
        ep.InteractiveFE(indexed.y, indexed.x, n_factors=0),
        ep.InteractiveIV.from_formula("y ~ [x ~ I(x**2)]", data, n_factors=0, **ids),
        ep.CCE.from_formula("y ~ x", data, **ids),
    ):
        assert "read as quarters" in " ".join(str(model.fit()).split())


@pytest.mark.parametrize(
    ("terms", "count"), [("lag(x)", 2), ("lag(diff(x))", 4), ("lag(x) + lag(x, -1)", 4)]
)
def test_gaps_of_single_entities_are_counted_without_a_warning(terms, count):
    data = long_frame().drop(index=[0, 5, 30, 71])  # the first and the last shorten, and no more
    assert f"Gaps cost {count} rows" in " ".join(str(fit(f"y ~ {terms}", data)).split())


@pytest.mark.parametrize(
    "periods",
    [
        [f"{year}-0{month}" for year in (2001, 2002, 2003) for month in (1, 2, 3, 4)],
        [year * 10 + half for year in range(2001, 2007) for half in (1, 2)],
        [*range(95, 100), *range(6)],
        pd.date_range("2001", periods=30, freq="SMS"),
        pd.bdate_range("2001", periods=30, freq="C", weekmask="Sun Mon Tue Wed Thu"),
    ],
)
@pytest.mark.parametrize("terms", ["x", "x + lag(x, 0)"])
def test_a_calendar_that_is_not_known_gives_a_warning(periods, terms):
    with pytest.warns(ep.DataWarning, match=r"skips.*rank\(method='dense'\)"):
        build(f"y ~ {terms}", long_frame(periods))


def test_one_period_that_all_lack_matters_to_lags_only():
    data = long_frame()
    for holed in (data[data.t != 2005], data.assign(y=data.y.mask(data.t == 2005))):
        with pytest.warns(ep.DataWarning, match=f"cost {N} rows.*No entity has its lags in 2006"):
            build("y ~ lag(y)", holed)
    assert "skips 1 period, after 2004" in " ".join(str(fit("y ~ x", data[data.t != 2005])).split())


def test_gaps_that_cost_most_rows_give_a_warning():
    data = long_frame()
    alternating = data[(data.id + data.t) % 2 == 0]
    with pytest.raises(ep.InputError, match="rank"):
        build("y ~ lag(x)", alternating)
    with pytest.warns(ep.DataWarning, match="most of the rows"):
        build("y ~ lag(x)", pd.concat([alternating[alternating.id > 10], data[data.id == 10]]))


FORMATS = {
    "D": ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d%m%Y", "%y%m%d", "%Y%j", "%d %b %Y"],
    "B": ["%Y-%m-%d", "%d.%m.%Y", "%Y%m%d", "%m%d%Y"],
    "W-SUN": ["%G-W%V", "%G%V", "%G-%V", "%G.%V", "%V/%G", "%Y-%m-%d", "%m/%d/%Y"],
    "2W-FRI": ["%Y%m%d", "%d/%m/%Y", "%GW%V"],
    "MS": [
        "%Y%m",
        "%m%Y",
        "%m.%Y",
        "%Y.%m",
        "%Y-%m",
        "%m/%Y",
        "%y%m",
        "%b %Y",
        "%Ym%m",
        "%m/%d/%Y",
    ],
    "ME": ["%Y%m%d", "%d/%m/%Y", "%Y:%m", "%b-%y"],
    "QS": [
        "%Y%q",
        "%Y.%q",
        "%Y-%q",
        "%q/%Y",
        "%q.%Y",
        "%q%Y",
        "%YQ%q",
        "%y%q",
        "%Y%m",
        "%m.%Y",
        "%d/%m/%Y",
    ],
    "6MS": ["%Y%m", "%Y-%m", "%m/%d/%Y", "%Y.%m"],
    "YS": ["%Y", "%y", "%Y%m", "%Y-%m", "%d.%m.%Y", "FY%Y", "FY%y"],
    "5YE": ["%Y", "%Y%m%d"],
}


@settings(max_examples=200)
@given(
    st.sampled_from([(step, form) for step, forms in FORMATS.items() for form in [*forms, None]]),
    st.dates(pd.Timestamp(1950, 1, 1).date(), pd.Timestamp(2020, 1, 1).date()),
    st.integers(3, 45),
    st.booleans(),
)
def test_a_regular_calendar_never_loses_a_lag_without_a_warning(calendar, start, count, as_number):
    step, form = calendar
    periods = pd.date_range(start, periods=count, freq=step)
    if form is not None:
        periods = pd.Index([d.strftime(form.replace("%q", str(d.quarter))) for d in periods])
        if as_number and periods.str.fullmatch(r"\d+\.?\d*").all():
            periods = pd.to_numeric(periods)  # as read_csv would
    data = long_frame(periods)
    with warnings.catch_warnings(action="error", category=ep.DataWarning):
        try:
            panel = build("y ~ lag(x)", shuffled(data)).panel
        except (ep.InputError, ep.DataWarning):
            assert form not in (None, "%Y-%m-%d", "%Y%m%d", "%YQ%q", "%b %Y", "%Y")
            return
    np.testing.assert_array_equal(panel.values[1], grid(data.x)[:, :-1])
