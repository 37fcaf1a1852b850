"""Row numbers, dates and rows of codes get one treatment in every function for wide data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from factor_designs import favar_economy

CLEAN = favar_economy(1, t=96, n=11)[0]
MONTHS = CLEAN.index
pytestmark = pytest.mark.filterwarnings("ignore:.*chose the most factors")


def favar(data, **options):
    slow = list(CLEAN.columns[:6])
    return ep.FAVAR(data, observed="rate", slow=slow, n_factors=2, lags=2, **options).fit(reps=0)


def components(data, **options):
    return ep.FactorModel(data, n_factors=2, **options).fit()


def multilevel(data, **options):
    groups = {name: j % 2 for j, name in enumerate(data.columns)}
    return ep.MultilevelFactorModel(data, groups, n_global=1, n_local=1, **options).fit()


def selection(data, **options):
    return ep.select_factors(data, 3, **options)


every_model = pytest.mark.parametrize("fit", [favar, components, multilevel, selection])


@pytest.mark.parametrize("name", [None, "Unnamed: 0"])
@pytest.mark.parametrize(
    "numbers", [np.arange(96)[::-1], np.arange(96) * 37 % 96 + 1, np.arange(96) * 7 // 5 + 300]
)
def test_leftover_row_numbers_do_not_order_the_rows(numbers, name):
    data = CLEAN.set_axis(pd.Index(numbers, name=name))
    for fit in (favar, components):
        with pytest.warns(ep.DataWarning, match="leftover row numbers"):
            assert_allclose(fit(data).factors, fit(CLEAN).factors, atol=1e-9)
    with pytest.warns(ep.DataWarning, match="leftover row numbers"):
        found = multilevel(data).global_factors
    assert_allclose(found, multilevel(CLEAN).global_factors, atol=1e-9)


@pytest.mark.parametrize("fit", [components, multilevel])
def test_kernels_hear_of_gaps_that_recur(fit):
    with pytest.warns(ep.DataWarning, match="skips 7 periods"):
        dated = CLEAN[MONTHS.month != 12].to_timestamp()
        assert "skips 7 periods" in " ".join(str(fit(dated)).split())


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(1900 + np.arange(96)),
        MONTHS.strftime("%Y%m").astype(int).rename(None),
        pd.Index(np.arange(96), name="time"),
    ],
)
def test_an_index_that_is_a_time_orders_the_rows(index):
    result = favar(CLEAN.set_axis(index)[::-1])
    assert_allclose(result.factors, favar(CLEAN).factors, atol=1e-9)
    assert "are read as" in str(result)


CALENDARS = {
    "yyyymm": MONTHS.strftime("%Y%m").astype(int),
    "yyyymmdd": MONTHS.to_timestamp(how="end").strftime("%Y%m%d").astype(int),
    "years": 1900.0 + np.arange(96),
    "the year of each month": MONTHS.year,
    "decimal years": 1990 + np.arange(96) / 12,
    "mmyyyy": MONTHS.strftime("%m%Y").astype(int),
    "Excel's days": (MONTHS.to_timestamp() - pd.Timestamp("1899-12-30")).days,
    "Unix seconds": MONTHS.to_timestamp().as_unit("s").asi8,
    "row numbers": np.arange(96)[::-1],
    "shuffled years": 1900 + np.arange(96) * 37 % 96,
}


@every_model
@pytest.mark.parametrize("column", CALENDARS.values(), ids=CALENDARS)
def test_a_calendar_among_the_series_is_refused(fit, column):
    with pytest.raises(ep.InputError, match="'first'.* is no series.*time='first'"):
        fit(CLEAN.assign(first=column).reset_index(drop=True))


def test_series_that_only_resemble_a_calendar_stay():
    rng = np.random.default_rng(0)
    data = CLEAN.assign(
        index_level=rng.integers(1900, 2000, 96),
        people=200_000 + rng.integers(1, 99, 96).cumsum(),
        policy=np.arange(96) // 32,
        rank=rng.permutation(96),
        time=rng.normal(size=96),
    )
    assert len(components(data).loadings) == data.shape[1]
    with pytest.raises(ep.InputError, match="'Month'"):
        components(data.assign(Month=MONTHS.month))
    with pytest.raises(ep.InputError, match="'index'"):
        components(data.reset_index(drop=True).sample(70, random_state=0).reset_index())


@every_model
def test_rows_of_codes_and_totals_are_refused(fit):
    text = CLEAN.set_axis([f"{p.month}/1/{p.year}" for p in MONTHS])
    codes = pd.DataFrame([np.resize([5, 5, 2, 1], 12)], ["Transform:"], CLEAN.columns)
    for data, label in [
        (pd.concat([codes, text]), "'Transform:'"),
        (pd.concat([codes, text], ignore_index=True), "0"),
        (pd.concat([10.0**codes, text], ignore_index=True), "0"),
        (pd.concat([text, text.mean().to_frame("Mean").T]), "'Mean'"),
    ]:
        with pytest.raises(ep.InputError, match=f"row labelled {label} .*is no period"):
            fit(data)
    fit(text)
    fit(CLEAN - CLEAN.iloc[0])
    fit(CLEAN - CLEAN.iloc[0] + 100)


def test_new_rows_are_checked_too():
    codes = pd.DataFrame(5, [0], CLEAN.columns)
    with pytest.raises(ep.InputError, match="is no period"):
        components(CLEAN).transform(pd.concat([codes, CLEAN], ignore_index=True))


def test_masked_rows_in_a_list_are_missing():
    values = np.ma.masked_greater(CLEAN.to_numpy(), np.quantile(CLEAN, 0.99))
    assert_allclose(components(list(values)).factors, components(values.filled(np.nan)).factors)
