"""The fit to the untreated cells, and the reasons to doubt its imputations."""

from dataclasses import dataclass

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array
from eigenpanel._counterfactual.study import Study
from eigenpanel._data.messages import counted, examples
from eigenpanel._errors import ConvergenceWarning, EstimationError, InferenceWarning
from eigenpanel._factors.leverage import UNDETERMINED, cell_leverages, is_barely_determined
from eigenpanel._imputation.imputer import TimeSide
from eigenpanel._regression.inference.doubts import Doubt, search_doubts
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._storage import storable

_SAFE_RIDGE = 0.1  # it caps every leverage at ten, which the guard takes as ordinary


@storable("Imputation")
@dataclass(frozen=True, eq=False)
class Imputation:
    study: Study
    side: TimeSide

    @lazy
    def errors(self) -> Array:
        """(N, T): the residual in a fitted cell, and the effect in a treated one."""
        return self.study.imputer.errors(self.side)

    @lazy
    def counterfactual(self) -> Array:
        return self.study.imputer.outcome - self.errors

    @property
    def objective(self) -> float:
        """The mean squared residual in the cells that give the shared parameters."""
        cells = self.study.fitted & self.study.informs_periods[:, None]
        return float(np.average(self.errors[cells] ** 2, weights=self.study.cell_weights[cells]))

    @lazy
    def components(self) -> _core.panel.Components:
        """The normalised `factors` and `loadings`, among others."""
        side = self.side
        fit = self.study.imputer.anchored(side.additive)
        threads = check_threads(None)
        # With the slopes taken out first, the core needs no copy of the regressors.
        target = fit.outcome - np.tensordot(side.beta, fit.values[1:], 1)
        known = fit.known_loadings, fit.known_factors
        shared = np.empty(0), side.factors, side.time_effects
        return _core.panel.components(
            target[None], *known, fit.weights, *shared, True, threads, side.ridges
        )

    @lazy
    def leverages(self) -> Array:
        """Weights are left out of it: they need not say how precise an observation is. So are
        factors that a penalty holds in check."""
        study, problem = self.study, self.study.problem
        by_entity, by_period = problem.known_loadings, problem.known_factors
        if study.rank:
            by_entity = np.hstack([by_entity, self.components.loadings])
            by_period = np.hstack([by_period, self.components.factors])
        return cell_leverages(
            np.where(study.fitted, 1.0, study.imputer.ridge), by_entity, by_period
        )


def impute(study: Study, seed: int) -> tuple[Imputation, list[Doubt]]:
    """The best fit to the untreated cells."""
    if study.is_least_squares:
        return _search(study, seed)
    fit = _checked(study, study.imputer.refit(None))
    doubts = _leverage_doubts(fit)
    if not fit.side.has_minimum:
        remedy = "a larger penalty" if study.penalty else "method='mc'"
        message = f"The fit did not converge, so the effects may be inexact. Use {remedy}."
        doubts.append(ConvergenceWarning(message))
    return fit, doubts


def _checked(study: Study, side: TimeSide) -> Imputation:
    fit = Imputation(study, side)
    if np.isnan(fit.errors[study.target]).any():
        raise EstimationError("the imputations overflowed; rescale the data")
    return fit


def _search(study: Study, seed: int) -> tuple[Imputation, list[Doubt]]:
    additive = study.additive.refit(None) if study.imputer.ridge else None
    problem = study.regression(study.imputer.anchored(additive))
    request = FitOptions(CovarianceOptions(), seed=seed).request(problem)
    solution = problem.solve(study.rank, request, check_threads(None))
    side = TimeSide(solution.beta, solution.factors, solution.time_effects, additive=additive)
    fit = _checked(study, side)
    doubts = _leverage_doubts(fit)
    if not solution.factors_diverge:
        doubts += search_doubts(problem, solution)
    elif not doubts:
        message = (
            "The factors diverge: the fit keeps improving as the values of some cells outside it "
            f"grow without limit, so the objective has no minimiser. {_remedy(study)}"
        )
        doubts.append(ConvergenceWarning(message))
    return fit, doubts


def _leverage_doubts(fit: Imputation) -> list[Doubt]:
    study = fit.study
    outcomes = study.imputer.outcome[study.fitted]
    doubtful = study.target & is_barely_determined(
        fit.leverages, fit.counterfactual, outcomes, fit.errors[study.fitted]
    )
    if not doubtful.any():
        return []
    worst = np.where(doubtful, fit.leverages, 0).max(axis=1)
    entities = study.panel.entities[np.argsort(-worst)[: np.count_nonzero(worst)]]
    imputed = fit.counterfactual[doubtful]
    furthest = imputed[np.abs(imputed - outcomes.mean()).argmax()]
    leverage = f"over {UNDETERMINED:,.0f}" if worst.max() > UNDETERMINED else f"{worst.max():,.0f}"
    message = (
        f"The untreated cells barely determine {counted(doubtful.sum(), 'imputation')} of "
        f"{study.target.sum():,}, for {examples(entities)} ({len(entities):,} in all; see "
        f"`leverage`). Their leverage reaches {leverage}, and one is {furthest:,.4g} where the "
        f"untreated outcomes run from {outcomes.min():,.4g} to {outcomes.max():,.4g}, so the "
        f"effects may be meaningless. {_remedy(study)}"
    )
    return [InferenceWarning(message)]


def _remedy(study: Study) -> str:
    if study.rank == 0:
        return (
            "Their untreated periods are too few for the trends or known factors, or share too "
            "little with the other entities. Use fewer of those terms, or leave these entities out."
        )
    remedy = "Use method='shrinkage' in place of n_factors."
    if study.settings.ridge >= _SAFE_RIDGE:
        return remedy
    return f"{remedy} Least squares is also held in check by ridge={_SAFE_RIDGE}, but with a bias."
