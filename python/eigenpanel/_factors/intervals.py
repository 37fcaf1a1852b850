"""What the standard errors of the factor models share."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_count, check_level
from eigenpanel._common.types import Array
from eigenpanel._data.wide import WideData
from eigenpanel._factors.labels import Interval


def read_bandwidth(bandwidth: int | None, data: WideData) -> int:
    """By default the rule of Newey and West."""
    if bandwidth is None:
        bandwidth = int(4 * (len(data.periods) / 100) ** (2 / 9))
    return check_count("bandwidth", bandwidth, most=int(np.ptp(data.positions)))


def normal_interval(estimate: pd.DataFrame, errors: Array, level: float) -> Interval:
    margin = -NormalDist().inv_cdf((1 - check_level(level)) / 2) * errors
    return Interval(estimate - margin, estimate + margin)
