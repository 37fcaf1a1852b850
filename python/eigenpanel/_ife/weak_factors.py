"""The table of estimates and intervals that allow for weak factors."""

from collections.abc import Hashable, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_level, check_threads
from eigenpanel._common.types import Array
from eigenpanel._errors import ConvergenceWarning, EstimationError, warn

_MAX_ITERATIONS = 200


def weak_factor_table(
    projected: Array,
    beta: Array,
    n_factors: int,
    names: Sequence[Hashable] | pd.Index,
    level: float,
    threads: int | None,
) -> pd.DataFrame:
    """The estimates and intervals of Armstrong, Weidner and Zeleneev, a row for each regressor.

    `projected` is (1 + K, N, T): the outcome and the regressors, free of the known effects. `beta`
    is the least-squares estimate, without bias correction.
    """
    quantile = -NormalDist().inv_cdf((1 - check_level(level)) / 2)
    estimate, std_error, bias, converged = _core.weak_factors.infer(
        projected, beta, n_factors, _MAX_ITERATIONS, check_threads(threads)
    )
    reach = bias + quantile * std_error
    if not np.isfinite(estimate + reach).all():
        raise EstimationError("the weak-factor intervals overflowed; rescale the data")
    table = pd.DataFrame(
        {
            "estimate": estimate,
            "std_error": std_error,
            "worst_case_bias": bias,
            "lower": estimate - reach,
            "upper": estimate + reach,
        },
        index=pd.Index(names),
    )
    table.attrs["converged"] = all(converged)
    if unsettled := [name for name, done in zip(names, converged, strict=True) if not done]:
        warn(
            f"the weights for {unsettled} did not converge in {_MAX_ITERATIONS} iterations; they "
            "meet their constraints, but the intervals may be wider than they need be",
            ConvergenceWarning,
        )
    return table
