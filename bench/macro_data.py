"""Readers for the public macroeconomic data sets."""

from pathlib import Path

import numpy as np
import pandas as pd


def read_bbe(folder: Path) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The series of Bernanke, Boivin and Eliasz, the slow ones, and those in log differences."""
    data = pd.read_csv(folder / "bbe_data.csv", index_col="Date")
    codes = pd.read_csv(folder / "bbe_codes.csv", index_col="series")
    return data, list(codes.index[codes.slow == 1]), list(codes.index[codes.tcode == 5])


def read_fredmd(folder: Path) -> pd.DataFrame:
    """FRED-MD, transformed by its codes, without its first two months and its outliers."""
    raw = pd.read_csv(folder / "fredmd_2019-09.csv", index_col="sasdate")
    codes, levels = raw.iloc[0], raw.iloc[1:].dropna(how="all")
    transforms = {
        1: lambda x: x,
        2: lambda x: x.diff(),
        3: lambda x: x.diff().diff(),
        4: np.log,
        5: lambda x: np.log(x).diff(),
        6: lambda x: np.log(x).diff().diff(),
        7: lambda x: (x / x.shift() - 1).diff(),
    }
    data = levels.apply(lambda x: transforms[codes[x.name]](x)).iloc[2:]
    data.index = pd.to_datetime(data.index, format="%m/%d/%Y")
    spread = data.quantile(0.75) - data.quantile(0.25)
    return data.mask((data - data.median()).abs() > 10 * spread)


def read_uk_houses(folder: Path) -> tuple[pd.DataFrame, pd.Series]:
    """Growth of house prices by area and type, and the region of each series."""
    long = pd.read_csv(folder / "UKhouse.csv.gz", parse_dates=["Date"])
    data = long.pivot(index="Date", columns="LPA_Type", values="dlPrice")
    return data, long.groupby("LPA_Type")["Region"].first()
