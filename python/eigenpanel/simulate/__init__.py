"""Monte Carlo studies: the published designs, and a seeded, parallel loop over any design."""

from eigenpanel.simulate._calibrated import Calibrated
from eigenpanel.simulate._designs import (
    Bai2009,
    BaiNg2002,
    LeeMoonWeidner2012,
    MoonWeidner2015,
    MoonWeidner2017,
    Sample,
)
from eigenpanel.simulate._monte_carlo import MonteCarloResults, monte_carlo

__all__ = [
    "Bai2009",
    "BaiNg2002",
    "Calibrated",
    "LeeMoonWeidner2012",
    "MonteCarloResults",
    "MoonWeidner2015",
    "MoonWeidner2017",
    "Sample",
    "monte_carlo",
]
