"""`read_fred`, on small files whose transformations are known, and on a real vintage."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from macro_data import read_fredmd

LEVELS = np.array([1.0, 2, 6, 12, 60])
MONTHS = [f"{month}/1/1959" for month in range(1, 6)]


def text_of(header="Transform:,1,2,3,4,5,6,7", dates=MONTHS, levels=LEVELS):
    rows = [",".join([date, *[str(x)] * 7]) for date, x in zip(dates, levels, strict=True)]
    return "\r\n".join(["sasdate,a,b,c,d,e,f,S&P 500", header, *rows, ",,,,,,,", ""])


def test_each_code_and_the_way_back(tmp_path):
    (tmp_path / "current.csv").write_text(text_of())
    fred = pickle.loads(pickle.dumps(ep.read_fred(tmp_path / "current.csv")))
    expected = [[6, 12, 60], [4, 6, 48], [3, 2, 42], np.log([6, 12, 60]), np.log([3, 2, 5])]
    assert_allclose(fred.data.T, [*expected, np.log([3 / 2, 2 / 3, 5 / 2]), [1, -1, 3]])
    assert list(fred.data.index) == list(pd.date_range("1959-03", periods=3, freq="MS"))
    assert fred.codes.tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert fred.cumulate.tolist() == [0, 1, 2, 0, 1, 2, 2]
    assert_allclose(fred.levels["S&P 500"], LEVELS)
    assert fred.in_factors.all()


def test_a_quarterly_file_with_other_codes():
    dates = ["3/1/1959", "6/1/1959", "9/1/1959", "12/1/1959", "3/1/1960"]
    text = text_of("factors,0,1,1,1,1,1,0\ntransform,1,2,3,4,5,6,7", dates)
    fred = ep.read_fred(io.StringIO(text), codes={"f": 1})
    assert fred.in_factors.tolist() == [False, *[True] * 5, False]
    assert (fred.data["f"].tolist(), fred.cumulate["f"]) == ([6, 12, 60], 0)


def test_the_log_of_a_negative_number_is_reported():
    with pytest.warns(ep.DataWarning, match="no log"):
        fred = ep.read_fred(io.StringIO(text_of(levels=[1, 2, 3, 4, -5])))
    assert fred.data.iloc[-1].isna().tolist() == [False] * 3 + [True] * 3 + [False]


def test_outliers_go_only_on_request():
    levels = np.r_[np.arange(11.0) % 4 + 1, 100]
    text = text_of("Transform:" + ",1" * 7, [f"{m}/1/1959" for m in range(1, 13)], levels)
    kept, removed = (ep.read_fred(io.StringIO(text), remove_outliers=x) for x in (False, True))
    assert kept.data.notna().all(axis=None)
    assert removed.data["a"].isna().tolist() == kept.outliers["a"].tolist() == [False] * 9 + [True]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "cannot read"),
        (text_of("12/1/1958,1,1,1,1,1,1,1"), {}, "row of codes"),
        (text_of("Transform:,1,2,3,4,5,6,9"), {}, "S&P 500"),
        (text_of(dates=[*MONTHS[:4], "7/1/1959"]), {}, "4/1/1959"),
        (text_of(dates=[*MONTHS[:4], "May"]), {}, "not dates"),
        (text_of(levels=[1, 2, 3, 4, "five"]), {}, "hold text"),
        (text_of(), {"codes": {"GDP": 1}}, "GDP"),
    ],
)
def test_a_wrong_file_is_explained(text, options, message):
    with pytest.raises(ep.InputError, match=message):
        ep.read_fred(io.StringIO(text), **options)


def test_a_real_vintage(data_dir):
    fred = ep.read_fred(data_dir / "fredmd_2019-09.csv", remove_outliers=True)
    assert_allclose(fred.data, read_fredmd(data_dir), atol=1e-12)


@pytest.mark.parametrize("layout", ["%d/%m/%Y", "%d.%m.%Y", "%m/%d/%y", "%d-%m-%y", "%Y-%m-%d"])
@pytest.mark.parametrize("has_semicolons", [False, True])
def test_a_file_as_a_spreadsheet_saves_it(layout, has_semicolons):
    dates = pd.date_range("1959", "2001", freq="QS")
    levels = 1.5 + np.arange(len(dates)) % 7
    expected = ep.read_fred(io.StringIO(text_of(dates=dates.strftime("%m/%d/%Y"), levels=levels)))
    text = text_of(dates=dates.strftime(layout), levels=levels)
    if has_semicolons:
        text = text.replace(",", ";").replace(".5", ",5")
    pd.testing.assert_frame_equal(ep.read_fred(io.StringIO(text)).data, expected.data)


def test_codes_can_stand_in_for_their_row():
    expected = ep.read_fred(io.StringIO(text_of()))
    found = ep.read_fred(io.StringIO(text_of(header="")), codes=expected.codes.to_dict())
    pd.testing.assert_frame_equal(found.data, expected.data)
