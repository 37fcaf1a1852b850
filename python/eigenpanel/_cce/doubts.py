"""Reasons not to trust a CCE fit, in the words of the warnings."""

import math

import numpy as np

from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._cce.results import CCESolution
from eigenpanel._data.messages import examples
from eigenpanel._errors import InferenceWarning, InputError, SmallSampleWarning
from eigenpanel._regression.inference.doubts import Doubt, is_indefinite, negative_variance
from eigenpanel._regression.inference.few_clusters import cluster_doubts
from eigenpanel._regression.options.covariance import CovarianceOptions

_WILD_VARIANCE = 4.0  # times the clustered one, which estimates the same thing


def find_doubts(
    averaged: AveragedProblem, found: CCESolution, mean_group: bool, options: CovarianceOptions
) -> list[Doubt]:
    """Raises InputError if too few entities have slopes for a mean group."""
    panel, doubts = averaged.problem.panel, []
    lacking = np.isnan(found.slopes[:, 0])
    if mean_group and np.count_nonzero(~lacking) < 2:
        needed = averaged.terms + len(panel.names)
        if np.count_nonzero(np.count_nonzero(panel.observed, axis=1) >= needed) < 2:
            raise averaged.too_few_periods(
                f"the mean group needs {needed} for each entity, unlike method='pooled'"
            )
        raise InputError(
            "fewer than two entities have slopes of their own, because the regressors are "
            "collinear or constant within the others; use method='pooled'"
        )
    if mean_group and lacking.any():
        doubts.append(
            f"The mean leaves out {lacking.sum():,} of {len(lacking):,} entities, whose "
            "periods are too few or whose regressors vary too little for slopes of their own: "
            f"{examples(panel.entities[lacking])}."
        )
    if found.is_exact:
        doubts.append("The fit is exact, so standard errors and tests may reflect only rounding.")
    elif is_indefinite(found.covariance):
        doubts.append(negative_variance(options))
    found_doubts: list[Doubt] = [(doubt, InferenceWarning) for doubt in doubts]
    if found.is_exact or mean_group:
        return found_doubts
    assert found.plain_variances is not None and found.effective_clusters is not None
    if _spread_is_wild(averaged, found):
        message = (
            "The entities' own slopes are too poorly estimated for the default standard errors, "
            "which come from their spread and can be many times too large. Use "
            "cov_type='clustered', cluster_entity=True."
        )
        found_doubts.append((message, SmallSampleWarning))
    counts = found.effective_clusters if len(found.effective_clusters) else None
    degrees = options.cluster_count - 1 if options.cov_type == "nonparametric" else math.inf
    return found_doubts + cluster_doubts(
        panel.names, found.covariance, found.plain_variances, counts, options, degrees
    )


def _spread_is_wild(averaged: AveragedProblem, found: CCESolution) -> bool:
    """Pesaran's variance takes the scores at the mean of the entities' slopes, which has no finite
    variance itself unless each entity has two periods to spare."""
    if found.clustered_variances is None or not len(found.clustered_variances):
        return False
    spare = found.df_resid / len(found.slopes) - len(found.beta)
    inflated = found.covariance.diagonal() > _WILD_VARIANCE * found.clustered_variances
    return bool(spare < 1 or inflated.any())
