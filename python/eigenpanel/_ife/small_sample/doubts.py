"""The reasons to doubt a small-sample fit."""

import math

from eigenpanel._common.types import BoolArray
from eigenpanel._data.messages import examples
from eigenpanel._errors import ConvergenceWarning, EstimationError, InferenceWarning
from eigenpanel._ife.small_sample.estimate import SmallSample
from eigenpanel._regression.inference.doubts import Doubt, Doubts
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem

_SERIAL_SIZE = 0.01  # of the test whose rejection is a warning
# With fewer effective entities than this, even leaving each one out covers under about 91%.
_ENOUGH_ENTITIES = 5


def _simpler(problem: Problem, rank: int, fit: SmallSample) -> str:
    """A remedy that names only what this model has."""
    has = {"factors": rank, "trends": problem.effects.trend, "lags": len(fit.lags) > 1}
    if not (terms := [name for name, present in has.items() if present]):
        return "Only more periods or entities would determine it better."
    return f"Fewer {' or '.join(terms)} may determine it better."


def solver_doubts(fit: SmallSample, problem: Problem, rank: int) -> Doubts:
    """Reasons why the estimate is not a solution of its equations. Raises if it has diverged."""
    if fit.has_diverged:
        raise EstimationError(
            "the small-sample equations lead to explosive lags of the outcome, and have no "
            f"solution short of them. {_simpler(problem, rank, fit)}"
        )
    if not fit.converged:
        yield ConvergenceWarning(
            "The small-sample equations did not converge, so the estimates and intervals are "
            f"unreliable. {'Use fewer factors.' if rank else _simpler(problem, rank, fit)}"
        )
    if not fit.is_stable:
        yield InferenceWarning(
            "The estimated lags of the outcome have a unit root or an explosive one (their sum is "
            f"{fit.lag_sum:.3f}), so a shock never dies out and there is no long run. Take the "
            "outcome's difference as the outcome, or add a trend for each entity."
        )
    if not fit.has_root:
        yield InferenceWarning(
            "The equation for the lags of the outcome has no root, as happens in short panels with "
            "a persistent outcome. The estimates are where it comes closest to zero, so rely on "
            f"the intervals, which invert its test. {_simpler(problem, rank, fit)}"
        )


def interval_doubts(
    fit: SmallSample, problem: Problem, rank: int, options: FitOptions, fixed: BoolArray
) -> list[Doubt]:
    """Reasons why the intervals may not cover."""
    if fixed.all():
        return []
    # A lag that is left out also shows in the tests of timing.
    messages = [
        _trace_message(fit, _simpler(problem, rank, fit)),
        _serial_message(fit, options.small_sample_bandwidth > 0) or fit.timing_doubt,
        _entities_message(fit, problem.panel.names, fixed),
    ]
    if not fit.lags and fit.rho is None:
        messages.append(
            "The model leaves each entity a single residual, so serial correlation cannot be "
            f"estimated, and would bias the estimates. {_simpler(problem, rank, fit)}"
        )
    return [InferenceWarning(message) for message in messages if message]


def _trace_message(fit: SmallSample, remedy: str) -> str | None:
    if fit.inverted is None:
        return None
    critical = fit.critical_value()
    if not fit.has_root and (least := abs(fit.inverted.statistic())) > critical:
        return (
            f"The test rejects every value of the lags of the outcome, with t = {least:.1f} or "
            "more, so the model does not fit and the intervals are not valid. Add another lag, or "
            "change the number of factors."
        )
    if fit.has_rivals:
        return (
            "The equation for the lags of the outcome has several roots, because factors can "
            "stand in for the lags. The estimates are at the root that fits best, and the "
            f"intervals span all that its test accepts. {remedy}"
        )
    if ends := fit.inverted.open_ends(critical):
        return (
            f"The data does not reject a sum of {ends[-1]:.3f} for the lags of the outcome, which "
            f"is as far as the search goes, so the intervals are cut short. {remedy}"
        )
    return None


def _serial_message(fit: SmallSample, has_feedback: bool) -> str | None:
    # The normal tail is the thinner, so most fits need no t distribution.
    if math.erfc(abs(fit.serial_statistic or 0) / math.sqrt(2)) > _SERIAL_SIZE:
        return None
    if (pvalue := fit.serial_pvalue()) is None or not pvalue < _SERIAL_SIZE:
        return None
    return (
        f"The errors are serially correlated (p = {pvalue:.2g}), which biases the coefficients of "
        "a model with lags of the outcome. Add another lag of the outcome."
    ) + has_feedback * (
        " If this warning stays, the cause is feedback that dynamic_bandwidth corrects only in "
        "part, and the lags' coefficients need an instrument (InteractiveIV)."
    )


def _entities_message(fit: SmallSample, names: tuple[str, ...], fixed: BoolArray) -> str | None:
    counts = fit.effective_entities.tolist()
    few = [k for k, count in enumerate(counts) if count < _ENOUGH_ENTITIES and not fixed[k]]
    if not few:
        return None
    least = min(counts[k] for k in few)
    remedy = (
        "few_cluster_inference() gives intervals that allow for that."
        if least >= 2
        else "For the effect of a treatment on a single entity, use Counterfactual."
    )
    return (
        f"The standard error of {examples([names[k] for k in few])} rests on "
        f"{'as few as ' * (len(few) > 1)}{least:.1f} effective {fit.unit}, so the interval may "
        f"be too narrow. {remedy}"
    )
