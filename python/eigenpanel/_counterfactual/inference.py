"""The kind of inference that suits a fit, and the reasons to doubt its standard error."""

from collections.abc import Iterator

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._counterfactual.averages import (
    MANY_TREATED,
    Averages,
    Sampler,
    excess_noise,
    make_spread,
)
from eigenpanel._counterfactual.donors import find_donors
from eigenpanel._counterfactual.estimate import Imputation
from eigenpanel._counterfactual.groups import Groups
from eigenpanel._counterfactual.influence import obstacle
from eigenpanel._counterfactual.resampling import DEFAULT_REPS, InferenceOptions
from eigenpanel._counterfactual.support import find_lone_slopes
from eigenpanel._data.messages import examples
from eigenpanel._errors import InferenceWarning, InputError
from eigenpanel._regression.inference.doubts import Doubt

_FEWEST_FOR_BOOTSTRAP = 5  # below this, it understates the variance by over a fifth
_EXACT = 1e-16  # of the outcome's variance: a descent stops within about this of an exact fit
# The influence function is near to the jackknife with more units than this, so many treated ones,
# and so many comparisons for each parameter of a period.
_ANALYTIC_UNITS, _ANALYTIC_TREATED, _COMPARISONS_PER_PARAMETER = 200, 20, 10
# So must the last factor's squares exceed the next one's, by so many times any entity's residuals'.
_CLEAR_GAP = 15


def infer(
    fit: Imputation, options: InferenceOptions, is_sound: bool
) -> tuple[Sampler, Averages, list[Doubt]]:
    """The mean effect on the target cells, with the standard error that the options ask for."""
    groups, kind = Groups(fit.study, fit.study.target), options.kind
    if kind == "auto":
        kind = _suitable_kind(fit, groups, options, is_sound)
    elif kind is not None:
        _check_kind(fit, groups, kind)
    sampler = Sampler(fit, options, None if kind is None else make_spread(fit, kind, options))
    att = sampler.average(groups)
    return sampler, att, [InferenceWarning(text) for text in _doubts(sampler, groups, att)]


def _suitable_kind(
    fit: Imputation, groups: Groups, options: InferenceOptions, is_sound: bool
) -> str:
    study, treated = fit.study, groups.units[0]
    if treated == 1 or (treated < MANY_TREATED and find_donors(study) is not None):
        return "parametric"
    if options.reps is not None:
        return "bootstrap"
    if is_sound and study.unit_count > _ANALYTIC_UNITS and _is_nearly_linear(fit, groups):
        return "analytic"
    return "jackknife" if study.unit_count <= DEFAULT_REPS else "bootstrap"


def _is_nearly_linear(fit: Imputation, groups: Groups) -> bool:
    """Whether each unit has so small a say that first-order changes will do."""
    study = fit.study
    if obstacle(fit) or groups.units[0] < _ANALYTIC_TREATED:
        return False
    parameters = study.problem.known_loadings.shape[1] + fit.side.factors.shape[1]
    if fit.side.covariance is not None:  # a period is regressed on the earlier ones
        parameters += int(groups.shares @ groups.period) // 2
    weights = study.comparison_weights
    concentration = (weights**2).sum(axis=0) / weights.sum(axis=0) ** 2
    if (groups.shares @ concentration[groups.period]) * parameters * _COMPARISONS_PER_PARAMETER > 1:
        return False
    if study.rank and not _last_factor_stands_clear(fit):
        return False
    return not find_lone_slopes(fit, np.ones(len(fit.side.beta), bool)).which.any()


def _last_factor_stands_clear(fit: Imputation) -> bool:
    """Otherwise, leaving out one unit can turn that factor towards another direction."""
    study, parts, problem = fit.study, fit.components, fit.study.problem
    weights, threads = study.additive.weights * study.additive.copies[:, None], check_threads(None)
    known, residuals = (problem.known_loadings, problem.known_factors), np.nan_to_num(fit.errors)
    last = _core.panel.net_factor_norms(
        weights, parts.loadings, parts.factors, *known, threads
    ).min()
    following = _core.panel.weighted_spectral_norm(residuals, weights, threads)
    largest = (weights * residuals**2).sum(axis=1).max()
    return bool(last**2 - following**2 > _CLEAR_GAP * largest)


def _check_kind(fit: Imputation, groups: Groups, kind: str) -> None:
    if kind != "parametric" and groups.units[0] == 1:
        name = "influence function" if kind == "analytic" else kind
        raise InputError(
            f"the {name} is meaningless with one treated {fit.study.unit_names[0]}, whose own "
            "errors it cannot see; use inference='parametric'"
        )
    if kind == "analytic" and obstacle(fit):
        raise InputError(
            f"inference='analytic' does not support {obstacle(fit)}; use inference='jackknife'"
        )


def _doubts(sampler: Sampler, groups: Groups, att: Averages) -> Iterator[str]:
    fit, study, treated = sampler.fit, sampler.fit.study, groups.units[0]
    if (draws := sampler.draws) is None:
        return
    if fit.objective <= _EXACT * np.var(study.imputer.outcome[study.fitted]):
        yield "The fit is exact, so standard errors and tests reflect only rounding."
    if draws.kind == "bootstrap" and treated < _FEWEST_FOR_BOOTSTRAP:
        yield (
            f"The effect rests on about {treated:.1f} treated {study.unit_names[1]}, so the "
            "bootstrap understates its standard error. Use inference='parametric' or 'jackknife'."
        )
    if noisier := excess_noise(fit, draws):
        yield (
            f"{noisier}, so its intervals are too short. Use a rate or a logarithm as the outcome, "
            f"or with several treated {study.unit_names[1]} inference='jackknife'."
        )
    if np.isnan(att.std_errors[0]):
        yield f"The effect has no standard error. {_cause_of_no_error(sampler, groups)}"


def _cause_of_no_error(sampler: Sampler, groups: Groups) -> str:
    assert sampler.draws is not None
    study, unit = sampler.fit.study, sampler.fit.study.unit_names[0]
    unseen = f"one {unit}, whose error inference={sampler.draws.kind!r} cannot see"
    if (lone := sampler.lone_slopes(sampler.draws).which).any():
        names = examples(np.array(study.panel.names)[lone].tolist())
        has_remedy = study.is_least_squares and find_donors(study) is not None
        remedy = "Drop that regressor" + ", or use inference='parametric'" * has_remedy
        return f"It depends on the slope of {names}, which rests on {unseen}. {remedy}."
    if len(periods := np.intersect1d(np.flatnonzero(sampler.lone_periods), groups.period)):
        return (
            f"Its comparisons in {examples(study.panel.periods[periods])} rest on {unseen}. Leave "
            "those periods out of the data."
        )
    if sampler.draws.kind == "analytic":
        return "The fit is not at a strict minimum. Use fewer factors, or inference='jackknife'."
    return f"The model cannot be fitted without some {unit}. Use fewer factors or effects."
