import numpy as np
import pandas as pd
import pytest

from eigenpanel import DataWarning, InputError
from long_frames import build, grid, long_frame, shuffled

K = np.arange(26)
MONTHS = pd.date_range("2000-07-01", periods=26, freq="MS")
QUARTERS = pd.period_range("2000Q3", periods=26, freq="Q")
DAYS = pd.date_range("2000-12-20", periods=26)
WEEKS = pd.date_range("2004-10-01", periods=26, freq="W-FRI")
WORDS = [letter * 2 for letter in "qwertyuiopasdfghjklzxcvbnm"]

EVEN = {
    "text": [str(k + 1) for k in K],
    "padded text": [f" {k:03d}" for k in K],
    "negative": K - 13,
    "floats": 1990.0 + K,
    "steps of 4": 1920 + 4 * K,
    "steps of 5": (1950 + 5 * K).astype("float32"),
    "int8": (10 * K - 125).astype("int8"),
    "nullable": pd.array(K, "Int64"),
    "arrow": pd.array(K, "int64[pyarrow]"),
    "tenths": K / 10,
    "decimal quarters": 2000 + K / 4,
    "decimal months": (2000 + K / 12).astype("float32"),
    "rounded decimal months": (2000 + K / 12).round(2),
    "month starts": MONTHS,
    "month ends": MONTHS + pd.offsets.MonthEnd(),
    "business month ends": MONTHS + pd.offsets.BMonthEnd(),
    "third Fridays": pd.date_range("2001", periods=26, freq="WOM-3FRI"),
    "quarter ends": QUARTERS.to_timestamp(how="end"),
    "year ends": pd.date_range("1990", periods=26, freq="YE"),
    "survey dates": pd.to_datetime([f"{1990 + k}-{3 + k * k % 5}-{1 + k}" for k in K]),
    "days": DAYS,
    "weekdays": pd.bdate_range("2001-01-03", periods=26),
    "weeks": WEEKS,
    "weeks with a holiday": WEEKS - pd.to_timedelta(1 * (K == 12), "D"),
    "four weeks": pd.date_range("2001-01-05", periods=26, freq="28D"),
    "days over a clock change": pd.date_range("2021-03-20", periods=26, tz="Europe/Paris"),
    "hours over a clock change": pd.date_range(
        "2021-10-30 20:00", periods=26, freq="h", tz="Europe/Paris"
    ),
    "date objects": MONTHS.date,
    "arrow dates": pd.array(list(MONTHS.date), "date32[pyarrow]"),
    "durations": pd.to_timedelta(K * 7, "D"),
    "periods": QUARTERS,
    "period objects": QUARTERS.astype(object),
    "2001Q1": QUARTERS.astype(str),
    "Q1 2001": QUARTERS.strftime("Q%q %Y"),
    "1959:1": QUARTERS.strftime("%Y:%q"),
    "20011": QUARTERS.year * 10 + QUARTERS.quarter,
    "2001.1": QUARTERS.year + QUARTERS.quarter / 10,
    "2001H1": [f"{2000 + k // 2}H{k % 2 + 1}" for k in K],
    "1959:01": MONTHS.strftime("%Y:%m"),
    "2001m3": [f"{d.year}m{d.month}" for d in MONTHS],
    "2001-03": MONTHS.strftime("%Y-%m"),
    "Mar 2001": MONTHS.strftime("%b %Y"),
    "200103": MONTHS.year * 100 + MONTHS.month,
    "2001.03": MONTHS.year + MONTHS.month / 100,
    "2001-W03": WEEKS.strftime("%G-W%V"),
    "200453": WEEKS.strftime("%G%V").astype(int),
    "2001w3": [f"{2000 + (k + 40) // 52}w{(k + 40) % 52 + 1}" for k in K],
    "20010131": DAYS.strftime("%Y%m%d").astype(int),
    "ISO dates": DAYS.strftime("%Y-%m-%d"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "month first": DAYS.strftime("%m/%d/%Y"),
    "01jan2001": DAYS.strftime("%d%b%Y").str.lower(),
    "1/1/2001": [f"1/1/{1990 + k}" for k in K],
    "fiscal years": [f"{1995 + k}-{(96 + k) % 100:02d}" for k in K],
    "spans": [f"{1850 + 5 * k}-{1854 + 5 * k}" for k in K],
    "waves": [f"wave {k}" for k in K],
    "ordered": pd.Categorical(WORDS, ["unused", *WORDS], ordered=True),
    "ordered years": pd.Categorical(1990 + 2 * K, ordered=True),
    "unordered": pd.Categorical([str(k) for k in K]),
}


@pytest.mark.parametrize("periods", EVEN.values(), ids=EVEN)
def test_periods_are_ordered_and_one_step_apart(periods):
    data = long_frame(periods)
    long = build("y ~ lag(x)", shuffled(data))
    np.testing.assert_array_equal(long.panel.values[1], grid(data.x)[:, :-1])
    np.testing.assert_array_equal(long.panel.positions, np.arange(25))
    assert list(long.panel.periods) == list(pd.Index(periods)[1:])
    assert long.panel.periods.name == "t"

    # Every other period of the same data holds no lag, whatever its own spacing suggests.
    sparse = long.new_rows(data.iloc[::2], {})
    assert np.isnan(sparse.x).all()
    np.testing.assert_array_equal(sparse.period[:13], np.arange(-1, 25, 2))


@pytest.mark.parametrize("periods", EVEN.values(), ids=EVEN)
def test_a_period_missing_for_all_is_a_gap(periods):
    data = long_frame(periods)
    with pytest.warns(DataWarning, match="skips 1 period.*No entity has its lags"):
        panel = build("y ~ lag(x)", data[data.index % 26 != 9]).panel
    kept = np.setdiff1d(K, [0, 9, 10])
    np.testing.assert_array_equal(panel.positions, kept - 1)
    np.testing.assert_array_equal(panel.values[1], grid(data.x)[:, kept - 1])


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (["01/02/2001", "01/03/2001", "01/04/2001"], "day or the month first"),
        (["spring", "summer", "autumn"], "unclear.*'spring'"),
        (pd.Categorical(["spring", "summer", "autumn"]), "ordered Categorical"),
        (["13/02/01", "14/02/01"], "unclear"),
        (["2001Q4", "2001Q5"], "unclear"),
        (["2001", "2002", "total"], "unclear"),
        ([1.0, 2.0, np.inf], "unclear.*inf"),
        (["1", "01", "2"], "one period in two ways"),
        ([0.1, 0.37, 1.0, 1.05, 2.013], "not whole steps apart"),
    ],
)
def test_unclear_periods_are_refused(periods, message):
    with pytest.raises(InputError, match=message) as error:
        build("y ~ x", long_frame(periods))
    assert "'t'" in str(error.value)


def test_uneven_periods_are_reported():
    with pytest.warns(DataWarning, match="unevenly spaced"):
        panel = build("y ~ x", long_frame([1990, 1995, 1997, 2005])).panel
    np.testing.assert_array_equal(panel.positions, [0, 5, 7, 15])


def test_a_declared_order_against_the_values_holds_with_a_warning():
    data = long_frame(pd.Categorical(["1", "10", "2"], ordered=True))
    with pytest.warns(DataWarning, match="not the order of their values"):
        assert list(build("y ~ x", data).panel.periods) == ["1", "10", "2"]


def test_new_periods_must_fit_the_time_axis():
    long = build("y ~ x", long_frame(QUARTERS))
    for periods in (MONTHS, MONTHS.to_period("M"), K):
        with pytest.raises(InputError, match="do not fit the model's time axis"):
            long.new_rows(long_frame(periods), {})
