"""One CCE fit, and the reasons not to trust it."""

import math
from dataclasses import replace

import numpy as np

from eigenpanel._cce.checks import dynamic_doubts
from eigenpanel._cce.jackknife import jackknife
from eigenpanel._cce.problem import AveragedProblem
from eigenpanel._cce.results import CCEResults, CCESolution
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._data.messages import examples
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._errors import InferenceWarning, InputError, SmallSampleWarning
from eigenpanel._regression.inference import doubts
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.results.facts import SampleFacts

_WILD_VARIANCE = 4.0  # times the clustered one, which estimates the same thing


def estimate_averaged(
    averaged: AveragedProblem, method: str, options: CovarianceOptions, corrects: bool, threads: int
) -> CCEResults:
    panel, mean_group, request = averaged.problem.panel, method == "mean-group", None
    if options.cov_type != "nonparametric":
        request = options.request(panel.positions)
        request.count_clusters = options.cov_type != "unadjusted"
    found = record_of(CCESolution, averaged.core.fit(mean_group, request, threads))
    if mean_group:
        _require_slopes(averaged, found.slopes)
    corrected = (
        jackknife(averaged, found.beta, found.slopes, mean_group, threads) if corrects else None
    )
    slopes = (corrected or found).slopes
    used = ~np.isnan(slopes[:, 0]) if mean_group else np.ones(panel.shape[0], bool)
    nobs = panel.nobs if used.all() else int(panel.observed[used].sum())
    labels = panel.names, panel.dependent, SampleFacts.of(averaged.problem, found.total_squares)
    cells = averaged.core.room() if any(options.contain(averaged.problem, "entity")) else 0
    groups, df_resid = int(used.sum()), found.df_resid
    res = CCEResults(
        method,
        nobs,
        df_resid,
        (),
        *labels,
        options,
        found,
        groups,
        averaged,
        cells,
        corrected,
        averaged.description,
    )
    found_doubts = [*_find_doubts(averaged, found, mean_group, ~used, options)]
    found_doubts += () if found.is_exact else dynamic_doubts(averaged, res)
    if (
        averaged.follows_plm
        and options.cov_type == "nonparametric"
        and not (mean_group or corrects)
    ):
        res = _scaled_as_in_plm(res, panel)
    return replace(res, warnings=doubts.announce(found_doubts))


def _scaled_as_in_plm(res: CCEResults, panel: PanelData) -> CCEResults:
    """Pesaran's formula has one T. plm takes the mean in the bread, and the least in the meat."""
    if panel.balanced:
        return res
    counts = panel.observed.sum(axis=1)
    scale = counts.mean() / counts.min()
    note = (
        f" As in R's plm, the standard errors are multiplied by {scale:.3g}, the mean number of "
        "periods over the least. That makes them too large; cov_type='clustered' does not."
    )
    solution = replace(res._solution, covariance=res._solution.covariance * scale**2)
    return replace(res, _solution=solution, _about_averages=res._about_averages + note)


def _require_slopes(averaged: AveragedProblem, slopes: Array) -> None:
    """Raise if too few entities have slopes for a mean group."""
    if np.count_nonzero(~np.isnan(slopes[:, 0])) >= 2:
        return
    panel = averaged.problem.panel
    needed = averaged.terms + len(panel.names)
    if np.count_nonzero(np.count_nonzero(panel.observed, axis=1) >= needed) < 2:
        raise averaged.too_few_periods(
            f"the mean group needs {needed} for each entity, unlike method='pooled'", "mean-group"
        )
    raise InputError(
        "fewer than two entities have slopes of their own, because the regressors are "
        "collinear or constant within the others; use method='pooled'"
    )


def _find_doubts(
    averaged: AveragedProblem,
    found: CCESolution,
    mean_group: bool,
    lacking: BoolArray,
    options: CovarianceOptions,
) -> doubts.Doubts:
    """`lacking` marks the entities that the estimate leaves out."""
    panel = averaged.problem.panel
    if lacking.any():
        yield InferenceWarning(
            f"The mean leaves out {lacking.sum():,} of {len(lacking):,} entities, whose "
            "periods are too few or whose regressors vary too little for slopes of their own: "
            f"{examples(panel.entities[lacking])}."
        )
    if found.is_exact:
        yield InferenceWarning(
            "The fit is exact, so standard errors and tests may reflect only rounding."
        )
    elif doubts.is_indefinite(found.covariance):
        yield doubts.negative_variance(options)
    if found.is_exact or mean_group:
        return
    assert found.plain_variances is not None and found.effective_clusters is not None
    if _spread_is_wild(averaged, found):
        yield SmallSampleWarning(
            "The entities' own slopes are too poorly estimated for the default standard errors, "
            "which come from their spread and can be many times too large. Use "
            "cov_type='clustered', cluster_entity=True."
        )
    counts = found.effective_clusters if len(found.effective_clusters) else None
    degrees = options.cluster_count - 1 if options.cov_type == "nonparametric" else math.inf
    yield from doubts.cluster_doubts(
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
