"""The FRED-MD and FRED-QD files of McCracken and Ng."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_flag
from eigenpanel._common.types import BoolArray
from eigenpanel._data.messages import counted, examples
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._storage import storable

# How often each code differences the level or its log. Code 7 differences a growth rate.
_DIFFERENCES = {1: 0, 2: 1, 3: 2, 4: 0, 5: 1, 6: 2, 7: 2}
_LOGGED, _OF_GROWTH = (4, 5, 6), 7
_OUTLIER_RANGES = 10  # interquartile ranges from the median, as in McCracken and Ng (2016)
_DATE_LAYOUTS = ("%m/%d/%Y", "ISO8601", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y")
_LAYOUT = (
    "a FRED-MD or FRED-QD file has a row of names, a row of codes that starts with 'transform', "
    "and then a row for each date"
)


@storable("FredData")
@dataclass(frozen=True, eq=False, repr=False)
class FredData:
    """The contents of a FRED-MD or FRED-QD file, from `read_fred`.

    Attributes
    ----------
    data : DataFrame
        The transformed series by date, without the first two periods, which differencing uses up.
    levels : DataFrame
        The series as they are in the file.
    codes : Series
        The transformation of each series: 1 none, 2 and 3 first and second differences, 4 the log,
        5 and 6 first and second differences of the log, 7 the difference of the growth rate.
    outliers : DataFrame
        True where a value of the transformed series is more than ten interquartile ranges from its
        median, whether or not it was removed from `data`.
    in_factors : Series
        Whether FRED-QD marks a series for use in estimating factors. All True for FRED-MD.
    """

    data: pd.DataFrame
    levels: pd.DataFrame
    codes: pd.Series
    outliers: pd.DataFrame
    in_factors: pd.Series

    @property
    def cumulate(self) -> pd.Series:
        """How often to sum each series to return to its level or log level: 0, 1 or 2.

        This is the `cumulate` option of a FAVAR's `irf`, `fevd` and `forecast`.
        """
        return self.codes.map(_DIFFERENCES).rename("cumulate")

    def __repr__(self) -> str:
        dates = self.data.index
        return (
            f"FredData({self.data.shape[1]} series, {len(dates)} periods from {dates[0]:%Y-%m} to "
            f"{dates[-1]:%Y-%m}, {counted(self.data.isna().sum().sum(), 'missing value')})"
        )


def read_fred(
    path: str | os.PathLike[str] | IO[str] | IO[bytes],
    *,
    remove_outliers: bool = False,
    codes: dict[str, int] | None = None,
) -> FredData:
    """Read a FRED-MD or FRED-QD file, and make its series stationary.

    Parameters
    ----------
    path : str, path or open file
        The CSV file of one vintage, as distributed or as a spreadsheet has saved it: with the day
        first, two-digit years, or semicolons and decimal commas. Nothing is downloaded.
    remove_outliers : bool, default False
        Whether to make missing the transformed values that are more than ten interquartile ranges
        from their series' median, as McCracken and Ng (2016) do.
    codes : dict, optional
        Transformations to use in place of the file's, such as `{"FEDFUNDS": 1}` to keep the policy
        rate in levels. `FredData.codes` lists their meanings.

    Returns
    -------
    FredData
        The transformed series in `data`, with their `codes` and what `irf` must `cumulate`.

    Raises
    ------
    InputError
        If the file is not laid out as those are, its dates skip a period, or a code is unknown.

    Warns
    -----
    DataWarning
        If a transformation is undefined for some values, which then are missing.

    Examples
    --------
    >>> import eigenpanel as ep
    >>> fred = ep.read_fred("2019-09.csv", remove_outliers=True)  # doctest: +SKIP
    >>> factors = ep.FactorModel(fred.data, n_factors=8).fit().factors  # doctest: +SKIP
    """
    remove_outliers = check_flag("remove_outliers", remove_outliers)
    cells = _read_cells(path)
    labels = cells.index.str.strip(" :").str.lower()
    rows = cells[labels == "transform"]
    if len(rows) != 1 and (len(rows) or not set(codes or ()) >= set(cells.columns)):
        raise InputError(
            f"the file has no single row of codes, and codes= does not give every series one; "
            f"{_LAYOUT}"
        )
    chosen = _read_codes(rows.max(), codes)
    marks = cells[labels == "factors"]
    levels = cells[~labels.isin(["transform", "factors", ""])]
    levels = levels.set_axis(_read_dates(levels.index))
    data = _transformed(levels, chosen).iloc[2:]
    # The quartiles are those of MATLAB, in which the rule was published.
    present = data.loc[:, data.notna().any()]
    low, median, high = np.nanquantile(present, [0.25, 0.5, 0.75], axis=0, method="hazen")
    outliers = (present - median).abs() > _OUTLIER_RANGES * (high - low)
    outliers = outliers.reindex(columns=data.columns, fill_value=False)
    in_factors = (marks != 0).all().rename("in_factors")
    return FredData(
        data.mask(outliers) if remove_outliers else data, levels, chosen, outliers, in_factors
    )


def _read_cells(path: str | os.PathLike[str] | IO[str] | IO[bytes]) -> pd.DataFrame:
    """The numbers of the file, by the text of its first column."""
    if not isinstance(path, str | os.PathLike) and not hasattr(path, "read"):
        raise InputError(f"path must name a CSV file, not be of type {type(path).__name__}")
    content = path.read() if hasattr(path, "read") else Path(path).expanduser().read_bytes()
    content = content.encode() if isinstance(content, str) else content
    header, _, body = content.partition(b"\n")
    separator = max(",;\t", key=lambda sign: header.count(sign.encode()))
    decimal = "," if separator != "," and b"," in body else "."
    try:
        cells = pd.read_csv(
            io.BytesIO(content), sep=separator, decimal=decimal, index_col=0, converters={0: str}
        )
    except ValueError as error:
        raise InputError(f"cannot read the file as CSV ({error}); {_LAYOUT}") from error
    cells = cells.loc[:, cells.notna().any() | ~cells.columns.str.startswith("Unnamed:")]
    if len(text := cells.select_dtypes(exclude="number").columns):
        raise InputError(f"the columns {examples(text)} hold text; {_LAYOUT}")
    numbers = cells.to_numpy(float)
    return pd.DataFrame(numbers, cells.index.fillna("").astype(str), cells.columns)


def _read_codes(row: pd.Series, changes: dict[str, int] | None) -> pd.Series:
    changes = {} if changes is None else dict(changes)
    if unknown := [name for name in changes if name not in row.index]:
        raise InputError(f"codes names {examples(unknown)}, which the file does not have")
    codes = pd.Series(dict(row.items()) | changes, name="code")
    if len(odd := codes[~codes.isin(list(_DIFFERENCES))]):
        raise InputError(f"codes run from 1 to 7, unlike those of {examples(odd.index)}")
    return codes.astype(np.int64)


def _read_dates(labels: pd.Index) -> pd.DatetimeIndex:
    """Spreadsheets may put the day first. Only one reading then gives equal steps."""
    if len(labels) < 3:
        raise InputError("the transformations need at least three periods")
    readings = [_dates_as(labels, layout) for layout in _DATE_LAYOUTS]
    dates = min(readings, key=lambda found: (found.isna().sum(), _broken_steps(found).sum()))
    if dates.hasnans:
        raise InputError(f"{examples(labels[dates.isna()])} are not dates such as 1/1/1959")
    if (broken := _broken_steps(dates)).any():
        raise InputError(
            f"the dates must rise in equal steps, but do not after {examples(labels[:-1][broken])}"
        )
    return dates.rename("date")


def _dates_as(labels: pd.Index, layout: str) -> pd.DatetimeIndex:
    texts = labels if layout == "ISO8601" else labels.str.replace(r"[.-]", "/", regex=True)
    dates = pd.to_datetime(texts, format=layout, errors="coerce")
    if "%y" not in layout or dates.hasnans:
        return dates
    # Two-digit years rise through the file, and the last is not in the future.
    years, now = dates.year.to_numpy(), pd.Timestamp.now().year
    to_last = np.append(np.cumsum(np.diff(years)[::-1] % 100)[::-1], 0)
    years = now - (now - years[-1]) % 100 - to_last
    parts = pd.DataFrame({"year": years, "month": dates.month, "day": dates.day})
    return pd.DatetimeIndex(pd.to_datetime(parts, errors="coerce"))


def _broken_steps(dates: pd.DatetimeIndex) -> BoolArray:
    steps = np.diff(12 * dates.year + dates.month)
    return (steps != np.median(steps)) | (steps <= 0)


def _transformed(levels: pd.DataFrame, codes: pd.Series) -> pd.DataFrame:
    values, code = levels.to_numpy(), codes.to_numpy()
    before = levels.shift().to_numpy()
    logged, of_growth = np.isin(code, _LOGGED), code == _OF_GROWTH
    undefined = (logged & (values <= 0)) | (of_growth & (before == 0))
    with np.errstate(all="ignore"):
        values = np.where(logged, np.log(values), np.where(of_growth, values / before - 1, values))
    if undefined.any():
        warn(
            f"{counted(undefined.sum(), 'value')} of {examples(levels.columns[undefined.any(0)])} "
            "have no log or growth rate, and are missing; codes= chooses other transformations",
            DataWarning,
        )
    data = pd.DataFrame(np.where(undefined, np.nan, values), levels.index, levels.columns)
    remaining = codes.map(_DIFFERENCES) - of_growth
    for order in (1, 2):
        data = data.where(np.broadcast_to(remaining < order, data.shape), data.diff())
    return data
