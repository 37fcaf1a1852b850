"""What to say when an effect builds up, or a regressor responds to past shocks.

The tests are in cpp/eigenpanel/small_sample/timing_checks.hpp.
"""

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._data.messages import examples
from eigenpanel._regression.inference.sampling import t_pvalues

# Each size is shared among the regressors. Harmful feedback gives tiny p-values, so sound fits need
# hardly ever warn. A build-up that is large beside the coefficient is both common and hard to see.
_SIZE, _SIZE_IF_LARGE, _LARGE_SHARE = 0.0002, 0.05, 0.2
_SURELY_SIGNIFICANT = 1.9  # no statistic under this has a p-value under those sizes
# With fewer periods, or more entities for each, the kernel term leaves too much of feedback's bias.
_FEWEST_PERIODS, _MOST_ENTITIES_PER_PERIOD = 20, 15


def timing_message(
    statistics: Array,
    shares: Array,
    names: list[str],
    degrees: int,
    shape: tuple[int, float],
    has_lags: bool,
) -> str | None:
    """`statistics` has a row for each of `names`, and a column for each test. `shares` holds the
    build-up over the coefficient, and `shape` the entities and their mean number of periods."""
    if not (np.abs(statistics) > _SURELY_SIGNIFICANT).any():
        return None
    builds, responds = (len(names) * t_pvalues(degrees, statistics)).T
    if (found := responds < _SIZE).any():
        return (
            f"The next period's value of {_listed(names, responds, found)} helps to explain the "
            "outcome. So it responds to past shocks, is anticipated, or is measured with noise, "
            "and the estimates are biased. If it is a lag of the outcome, declare it in "
            f"outcome_lags. {_feedback_remedy(*shape, has_lags)}"
        )
    is_large = (np.abs(shares) > _LARGE_SHARE) & (not has_lags)  # which let an effect build up
    if (found := builds < np.where(is_large, _SIZE_IF_LARGE, _SIZE)).any():
        lags = "add its lags, as lag(x, range(5)), and read long_run()"
        remedy = (
            f"For the lasting effect, {lags}."
            if has_lags
            else f"For the mean effect of a treatment use Counterfactual; otherwise {lags}."
        )
        return (
            f"The effect of {_listed(names, builds, found)} builds up or fades over time, so its "
            f"coefficient is neither the mean effect nor the lasting one. {remedy}"
        )
    return None


def _listed(names: list[str], pvalues: Array, found: Array) -> str:
    chosen = examples([name for name, is_found in zip(names, found, strict=True) if is_found])
    return f"{chosen} (p = {pvalues[found].min():.2g})"


def _feedback_remedy(entities: int, spell: float, has_lags: bool) -> str:
    if spell < max(_FEWEST_PERIODS, entities / _MOST_ENTITIES_PER_PERIOD):
        return (
            "Otherwise, with so few periods for these entities, no method of eigenpanel is valid "
            "without an instrument (InteractiveIV)."
        )
    added = "" if has_lags else "add a lag of the outcome and one of the regressor, and "
    return (
        f"If it responds to shocks, {added}use fit(small_sample=True, dynamic_bandwidth=3). If it "
        "is anticipated, add its lead. With noise, no method of eigenpanel is valid without an "
        "instrument (InteractiveIV)."
    )
