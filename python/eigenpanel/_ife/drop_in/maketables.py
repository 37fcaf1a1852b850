"""The statistics that maketables reads from the results of `PanelOLS`."""

import math
from operator import attrgetter

from eigenpanel._errors import EigenpanelError

PANEL_OLS_STATISTICS = {
    "r2_within": "rsquared_within",
    "r2_between": "rsquared_between",
    "r2_overall": "rsquared_overall",
    "ll": "loglik",
    "fvalue": "f_statistic.stat",
    "f_pvalue": "f_statistic.pval",
    "df_model": "df_model",
    "rmse": "s2",
}


def statistic_of(results: object, key: str) -> float | None:
    try:
        value = attrgetter(PANEL_OLS_STATISTICS[key])(results)
    except EigenpanelError:  # as after remove_data, which leaves the cell blank
        return None
    return math.sqrt(value) if key == "rmse" else value
