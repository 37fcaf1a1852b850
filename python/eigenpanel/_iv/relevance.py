"""Whether the instruments explain more of an endogenous regressor than factors could."""

import numpy as np

from eigenpanel._common.checks import check_threads
from eigenpanel._common.types import Array
from eigenpanel._iv.problem import InstrumentedProblem
from eigenpanel._regression.inference.auxiliary import auxiliary, with_known


def explained_shares(problem: InstrumentedProblem, loadings: Array) -> Array:
    """For each endogenous regressor: the instruments' share, and that of the loadings together
    with the best `problem.rank` others."""
    whole, threads = problem.whole, check_threads(None)
    values, first, last = whole.panel.values, 1 + problem.exog_count, 1 + len(problem.names)
    exog, instruments = list(range(1, first)), list(range(last, len(values)))
    shares = []
    for row in range(first, last):
        plain = auxiliary(whole, values[[row, *exog]], whole.effects)
        total = plain.solve(0)
        instrumented = auxiliary(whole, values[[row, *exog, *instruments]], whole.effects)
        beyond_exog = plain.components(total, threads).residuals[None]
        mimicked = auxiliary(whole, beyond_exog, with_known(whole.effects, None, loadings))
        room = max(min(mimicked.free_shape), 0)
        left = (
            instrumented.solve(0).squared_error,
            mimicked.solve(problem.rank).squared_error if room > problem.rank else 0,
        )
        shares.append(1 - np.array(left) / total.squared_error)
    return np.array(shares)
