"""The lags of serial correlation that the standard errors of the factor models allow for."""

import numpy as np

from eigenpanel._common.checks import check_count
from eigenpanel._data.wide import WideData


def read_bandwidth(bandwidth: int | None, data: WideData) -> int:
    """By default the rule of Newey and West."""
    if bandwidth is None:
        bandwidth = int(4 * (len(data.periods) / 100) ** (2 / 9))
    return check_count("bandwidth", bandwidth, most=int(np.ptp(data.positions)))
