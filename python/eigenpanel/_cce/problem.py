"""A panel with its cross-sectional averages, on which the slopes of CCE can be estimated."""

from dataclasses import dataclass, replace

import numpy as np

from eigenpanel import _core
from eigenpanel._cce.averages import USES, ChosenAverages, basis_of, own_averages
from eigenpanel._cce.series import AverageArguments, GivenData, choose_averages
from eigenpanel._common.checks import check_threads
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array
from eigenpanel._data.messages import counted
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._regression.problem.preparation import constant_notes, dependencies, thinning_note
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable

# With two, each entity is the mirror image of the other once the averages are removed.
_FEWEST_ENTITIES = 3


@storable("AveragedProblem")
@dataclass(frozen=True, eq=False)
class AveragedProblem:
    problem: Problem
    nets_entity_terms: bool = False  # or else the averages are plain means of the levels
    chosen: ChosenAverages | None = None  # None stands for those of the model's own columns
    follows_plm: bool = False  # in the pooled covariance, as `plain_averages` asks

    @lazy
    def averages(self) -> tuple[Array, Array]:
        """The averages by period, and a basis of those and of the known factors."""
        if self.chosen is None:
            return own_averages(self.problem, self.nets_entity_terms)
        table = self.chosen.table
        values = table.to_numpy()[table.index.get_indexer(self.problem.panel.periods)]
        return values, basis_of(self.problem.known_factors, values)

    @property
    def description(self) -> str:
        """For the summary."""
        problem = self.problem
        if self.chosen is not None and not self.chosen.description:
            return "There are no averages, so common factors are not allowed for."
        listed = (
            "those of the model's variables" if self.chosen is None else self.chosen.description
        )
        if problem.has_eigenvalue_form or not problem.known_factors.shape[1]:
            return f"The averages are {listed}."
        if not self.nets_entity_terms:
            return f"The averages are {listed}, as plain means."
        return (
            f"The averages are {listed}, net of the entities' own terms. That is eigenpanel's own "
            "way with missing cells; plain_averages=True takes plain means, as other packages do."
        )

    @property
    def terms(self) -> int:
        """How many coefficients each entity has, beside its slopes."""
        return self.averages[1].shape[1]

    @lazy
    def core(self) -> _core.cce.CommonEffects:
        values, weights = self.problem.panel.values, self.problem.weights
        return _core.cce.CommonEffects(values, weights, self.averages[1], check_threads(None))

    def too_few_periods(self, need: str, use: str = "pooled") -> InputError:
        """`use` is one of `USES`."""
        most = np.count_nonzero(self.problem.panel.observed, axis=1).max()
        return InputError(
            f"too few periods: {need}. The averages and known factors take {self.terms} for each "
            f"entity, and the longest has {most}. {_way_out(self.chosen, use)}"
        )


def _way_out(chosen: ChosenAverages | None, use: str) -> str:
    if (
        chosen is None
        or not 0 <= (lags := chosen.lags_that_fit[USES.index(use)]) < chosen.most_lags
    ):
        return "Use fewer regressors or effects" + ("" if chosen is None else ", or fewer averages")
    return f"The most that fits is average_lags={lags}"


def prepare_averaged(
    problem: Problem, drop_absorbed: bool, given: AverageArguments, data: GivenData
) -> AveragedProblem:
    """Turn a constant into entity intercepts, and drop what is too thin or adds nothing."""
    problem, chosen = _with_constant_as_effects(problem), None
    if not given.is_default:
        chosen = choose_averages(problem, given, replace(data, long=problem.long))
        problem = _with_all_averages(problem, chosen)
    while True:
        if not problem.panel.names:
            raise InputError(" ".join(["CCE needs a regressor that varies.", *problem.notes]))
        averaged = _without_thin(AveragedProblem(problem, not given.plain, chosen, given.plain))
        problem, count = averaged.problem, len(problem.panel.names)
        # What the averages leave sums to zero over the entities.
        if averaged.core.room() - (problem.panel.shape[1] - averaged.terms) < count:
            raise averaged.too_few_periods(f"too little is left for {counted(count, 'slope')}")
        if not (found := dependencies(averaged.core, problem.panel)):
            break
        problem = _without_regressors(problem, found, drop_absorbed)
    for note in problem.notes:
        warn(note, DataWarning)
    return averaged


def _with_constant_as_effects(problem: Problem) -> Problem:
    """The average of a constant is that constant, which so gets a coefficient for each entity."""
    values, count = problem.panel.values, len(problem.panel.names)
    constants = [
        k
        for k in range(count)
        if not abs(values[k + 1, 0, 0] - values[k + 1, -1, -1]) > 0
        and not any(problem.varies(k))
        and not problem.is_zero(k)
    ]
    if not constants:
        return problem
    problem = problem.noted(*constant_notes(problem, constants))
    problem = problem.with_regressors([k for k in range(count) if k not in constants])
    return replace(problem, effects=replace(problem.effects, entity=True))


def _with_all_averages(problem: Problem, chosen: ChosenAverages) -> Problem:
    """Without the periods that lack an average, as the first do if those have lags."""
    panel = problem.panel
    if len(periods := panel.periods.get_indexer(chosen.table.index)) == panel.shape[1]:
        return problem
    if not len(periods):
        raise InputError(
            f"too few periods: none has all the averages. {_way_out(chosen, 'pooled')}"
        )
    return problem.take(np.flatnonzero(panel.observed[:, periods].any(axis=1)), periods)


def _without_thin(averaged: AveragedProblem) -> AveragedProblem:
    whole = averaged.problem.panel
    while True:
        panel = averaged.problem.panel
        if panel.shape[0] < _FEWEST_ENTITIES:
            raise InputError(
                f"CCE needs at least {_FEWEST_ENTITIES} entities with enough periods to average "
                f"over, not {panel.shape[0]}"
            )
        observed = panel.observed
        entities = np.count_nonzero(observed, axis=1) > averaged.terms
        if not entities.any():
            raise averaged.too_few_periods("nothing is left to estimate the slopes from")
        # An entity alone in a period is its own average.
        periods = np.count_nonzero(observed[entities], axis=0) > (averaged.averages[0].size > 0)
        if entities.all() and periods.all():
            break
        entities &= observed[:, periods].any(axis=1)
        if not entities.any():
            raise averaged.too_few_periods("no two entities with enough of them share a period")
        kept = averaged.problem.take(np.flatnonzero(entities), np.flatnonzero(periods))
        averaged = replace(averaged, problem=kept)
    if panel.nobs == whole.nobs:
        return averaged
    note = thinning_note(whole, panel, "too few periods", "under two entities")
    return replace(averaged, problem=averaged.problem.noted(note))


def _without_regressors(
    problem: Problem, found: list[tuple[int, list[int]]], drop_absorbed: bool
) -> Problem:
    names = problem.panel.names
    complaints = "; ".join(
        f"{names[k]!r} is collinear with {', '.join(repr(names[j]) for j in others)}"
        if others
        else f"{names[k]!r} is absorbed by the averages and effects"
        for k, others in found
    )
    if not drop_absorbed:
        raise InputError(
            f"{complaints}. Remove such regressors, or pass drop_absorbed=True; a series that all "
            "entities share belongs in known_factors"
        )
    problem = problem.with_regressors([k for k in range(len(names)) if k not in dict(found)])
    return problem.noted(f"Dropped regressors: {complaints}.")
