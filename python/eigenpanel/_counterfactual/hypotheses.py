"""Tests for effects where there should be none: before the treatment, and after it ends."""

import math
from dataclasses import dataclass, replace

import numpy as np

from eigenpanel._common.checks import check_count, check_number
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.summary import Summary, format_number
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._counterfactual.averages import Averages, Sampler
from eigenpanel._counterfactual.estimate import impute
from eigenpanel._counterfactual.groups import Groups
from eigenpanel._counterfactual.inference import infer
from eigenpanel._counterfactual.study import Study
from eigenpanel._data.messages import counted
from eigenpanel._errors import EstimationError, InputError
from eigenpanel._regression.inference.doubts import announce
from eigenpanel._storage import storable

_BOUND_IN_DEVIATIONS = 0.36  # the convention of Liu, Wang and Xu (2024)
_USUAL_PRETREND_PERIODS = 5  # a joint test of many more has little power against a trend


@storable("EffectTest")
@dataclass(frozen=True, repr=False)
class EffectTest(HypothesisTest):
    """An F test that untreated cells show no effect, with a test of equivalence beside it.

    It also has the attributes of a `HypothesisTest`.

    Attributes
    ----------
    estimate : float
        The mean of the outcome less its imputation in the cells that are tested.
    std_error : float
        Its standard error.
    bound : float
        The largest effect that counts as negligible.
    equivalence_pval : float
        The p-value for the hypothesis that a tested effect exceeds `bound` in absolute value.
        Here a small value supports the model.
    """

    estimate: float = math.nan
    std_error: float = math.nan
    bound: float = math.nan
    equivalence_pval: float = math.nan

    @property
    def summary(self) -> Summary:
        """The test, the estimate and the test of equivalence."""
        plain = super().summary
        facts = [
            ("Estimate", format_number(self.estimate)),
            ("Std. err.", format_number(self.std_error)),
            (f"P-value of |effect| > {self.bound:.3g}", f"{self.equivalence_pval:.4f}"),
        ]
        return replace(plain, facts=[*plain.facts, *facts])


def placebo_test(sampler: Sampler, periods: object, bound: object) -> EffectTest:
    periods = check_count("periods", periods, least=1)
    hidden = _within(sampler.fit.study, -sampler.fit.study.timing.event_time, periods, "before")
    place = f"the last {counted(periods, 'period')} before treatment"
    return _test_hidden(sampler, hidden, "Placebo test", place, bound)


def carryover_test(sampler: Sampler, periods: object, bound: object) -> EffectTest:
    periods, study = check_count("periods", periods, least=1), sampler.fit.study
    if not study.timing.switches_off.any():
        raise InputError("a carry-over test needs a treatment that switches off; this never does")
    hidden = _within(study, study.timing.since_end, periods, "after")
    place = f"the first {counted(periods, 'period')} after treatment ends"
    return _test_hidden(sampler, hidden, "Carry-over test", place, bound)


def pretrend_test(sampler: Sampler, periods: object, bound: object) -> EffectTest:
    study, bound = sampler.fit.study, _read_bound(sampler.fit.study, bound)
    if sampler.draws is None:
        sampler = infer(sampler.fit, replace(sampler.options, kind="auto"), is_sound=False)[0]
    cells, groups = _pretrend_cells(sampler, periods)
    draws, size = sampler.draws_for(groups.units.min()), len(groups.counts)
    if draws is None:
        raise InputError("the earliest of these periods has one treated entity; lower periods")
    deviations = np.nan_to_num(draws.deviations(sampler.fit, groups, np.ones(size, bool)))
    degrees = draws.degrees(groups, None).min()
    if size > degrees or np.linalg.matrix_rank(deviations) < size:
        raise InputError(
            f"too few entities or draws to test {counted(size, 'period')} jointly; lower periods"
        )
    estimates, covariance = sampler.estimates(groups), deviations.T @ deviations
    # Hotelling's scaling, for a covariance that is estimated with these degrees of freedom.
    denominator = int(degrees) - size + 1
    wald = estimates @ np.linalg.solve(covariance, estimates)
    each = Averages(
        estimates, np.sqrt(covariance.diagonal()), np.full(size, degrees), groups.counts
    )
    overall = sampler.average(Groups(study, cells))
    return EffectTest(
        "Pre-trend test",
        f"the mean residual is zero in each of the last {counted(size, 'period')} before treatment",
        float(wald * denominator / (int(degrees) * size)),
        size,
        draws.notes,
        denominator,
        estimate=float(overall.estimates[0]),
        std_error=float(overall.std_errors[0]),
        bound=bound,
        equivalence_pval=_equivalence_pval(each, bound),
    )


def _pretrend_cells(sampler: Sampler, periods: object) -> tuple[BoolArray, Groups]:
    study = sampler.fit.study
    distance = -study.timing.event_time
    # An entity's residuals obey as many equations as it has parameters.
    own = study.rank + study.problem.known_factors.shape[1]
    before = study.fitted & (distance > 0)
    most = int(np.minimum(before.sum(axis=1), study.fitted.sum(axis=1) - own).max())
    if most < 1:
        raise InputError("there are too few periods before treatment for a pre-trend test")
    if periods is None:
        # An F test needs well over one degree of freedom for each restriction.
        nearest = Groups(study, before & (distance == distance[before].min()))
        draws = sampler.draws_for(nearest.units[0])
        affordable = 1 if draws is None else max(int(draws.degrees(nearest, None)[0]) // 2, 1)
        periods = min(_USUAL_PRETREND_PERIODS, most, affordable)
    elif (periods := check_count("periods", periods, least=1)) > most:
        raise InputError(
            f"there are too few periods before treatment to test periods={periods}; at most {most} "
            "are left beside each entity's own parameters"
        )
    cells = before & (distance <= np.unique(distance[before])[:periods][-1])
    return cells, Groups(study, cells, distance)


def _within(study: Study, distance: Array, periods: int, side: str) -> BoolArray:
    """The fitted cells that are at most so many periods `side` a spell of treatment."""
    near = study.fitted & (distance > 0)
    if (most := int(distance[near].max(initial=0))) < periods or distance[near].min() > periods:
        raise InputError(
            f"there are too few periods {side} treatment for periods={periods}: no entity has "
            + (f"more than {most}" if most < periods else "an observation so close to it")
        )
    return near & (distance <= periods)


def _test_hidden(
    sampler: Sampler, hidden: BoolArray, name: str, place: str, bound: object
) -> EffectTest:
    study, options = sampler.fit.study, sampler.options
    bound = _read_bound(study, bound)
    # The hidden cells are untreated still, so an entity needs only enough others for its fit.
    rest = replace(study, fitted=study.fitted & ~hidden, target=hidden)
    try:
        rest = replace(rest, settings=replace(study.settings, min_untreated=1)).prepared(study.rank)
    except InputError as error:
        raise InputError(
            f"too few periods are left once {place} are hidden; lower periods ({error})"
        ) from None
    fit, doubts = impute(rest, options.seed)
    options = replace(options, kind=options.kind or "auto")
    refitted, found, more_doubts = infer(fit, options, is_sound=not doubts)
    if not found.std_errors[0] > 0:
        cause = more_doubts[-1] if more_doubts else "The draws do not vary."
        raise EstimationError(f"the test has no standard error. {cause}")
    notes = [f"{counted(rest.target.sum(), 'cell')} of {hidden.sum():,} could be imputed."]
    notes += [f"Warning: {message}" for message in announce(doubts + more_doubts)]
    return EffectTest(
        name,
        f"there is no effect in {place}",
        float(found.estimates[0] / found.std_errors[0]) ** 2,
        1,
        (*notes, *(refitted.draws.notes if refitted.draws else ())),
        int(found.degrees[0]),
        estimate=float(found.estimates[0]),
        std_error=float(found.std_errors[0]),
        bound=bound,
        equivalence_pval=_equivalence_pval(found, bound),
    )


def _equivalence_pval(each: Averages, bound: float) -> float:
    """Two one-sided tests for `each` mean, of which the largest p-value counts."""
    from scipy.special import stdtr

    return float(stdtr(each.degrees, (np.abs(each.estimates) - bound) / each.std_errors).max())


def _read_bound(study: Study, bound: object) -> float:
    if bound is None:
        additive = study.regression(study.additive)
        degrees = additive.df_resid(0, len(additive.panel.names))
        variance = additive.solve(0, threads=1).squared_error / degrees
        return _BOUND_IN_DEVIATIONS * math.sqrt(variance)
    return check_number("bound", bound, "be a positive number in the outcome's units", above=0)
