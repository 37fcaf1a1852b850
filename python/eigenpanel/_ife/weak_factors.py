"""The table of estimates and intervals that allow for weak factors."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_count, check_level, check_threads
from eigenpanel._common.types import Array
from eigenpanel._data.messages import examples
from eigenpanel._errors import (
    ConvergenceWarning,
    EstimationError,
    InferenceWarning,
    InputError,
    warn,
)
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.inference.doubts import announce
from eigenpanel._regression.problem.problem import Problem

_MAX_ITERATIONS = 200


def infer(
    problem: Problem,
    fit: Estimate,
    level: float,
    n_weak: int | None,
    clustered: bool,
    is_serial: Callable[[], bool],
) -> pd.DataFrame:
    """The table for a fit, with a warning if an assumption fails."""
    projected, names = _projected_variables(problem, fit), problem.panel.names
    table = weak_factor_table(
        projected, fit.solution.beta, fit.rank, list(names), level, fit.threads, n_weak, clustered
    )
    doubt = _assumption_doubt(problem, fit, is_serial, clustered)
    table.attrs["warnings"] = announce([InferenceWarning(doubt)] if doubt else [])
    return table


def _projected_variables(problem: Problem, fit: Estimate) -> Array:
    """The outcome and the regressors without the known effects, for inference with weak factors."""
    problem = problem.in_memory("weak_factor_inference")
    problem.require_projectable(1, "weak_factor_inference")
    if not problem.has_eigenvalue_form:
        raise InputError(
            "weak_factor_inference does not support missing cells, or weights other than of the "
            "form entity x period"
        )
    if fit.options.equalities is not None or fit.options.lower is not None:
        raise InputError("weak_factor_inference does not support bounds or constraints")
    return _core.panel.without_effects(*problem.scaled(), fit.threads)


def valid_call(problem: Problem, fit: Estimate, is_serial: Callable[[], bool]) -> str:
    """The call that a summary may advise, or nothing if none is valid for this fit."""
    options = fit.options
    is_served = problem.has_eigenvalue_form and isinstance(problem.panel.values, np.ndarray)
    is_restricted = options.equalities is not None or options.lower is not None
    if not is_served or is_restricted or _obstacle(problem, fit):
        return ""
    return f"weak_factor_inference({'clustered=True' if is_serial() else ''})"


def _obstacle(problem: Problem, fit: Estimate) -> str | None:
    if lags := fit.options.lags_in(problem):
        names = examples([problem.panel.names[lag.regressor] for lag in lags])
        return f"with a lag of the outcome among the regressors ({names})"
    if fit.options.covariance.links_entities(problem):
        return "if the errors of different entities are correlated, as the fit allows"
    return None


def _assumption_doubt(
    problem: Problem, fit: Estimate, is_serial: Callable[[], bool], clustered: bool
) -> str | None:
    """Which of the method's assumptions fails in this fit."""
    if obstacle := _obstacle(problem, fit):
        return (
            f"weak_factor_inference is not valid {obstacle}, and no method of eigenpanel allows "
            "for both that and weak factors. Compare several numbers of factors in factor_path()."
        )
    if not clustered and is_serial():
        return (
            "The errors are serially correlated, so these standard errors may be too small. Use "
            "weak_factor_inference(clustered=True)."
        )
    return None


def weak_factor_table(
    projected: Array,
    beta: Array,
    rank: int,
    names: Sequence[str],
    level: float,
    threads: int,
    n_weak: int | None = None,
    clustered: bool = False,
) -> pd.DataFrame:
    """The estimates and intervals of Armstrong, Weidner and Zeleneev, a row for each regressor.

    `projected` is (1 + K, N, T): the outcome and the regressors, free of the known effects. `beta`
    is the least-squares estimate, without bias correction.
    """
    quantile = -NormalDist().inv_cdf((1 - check_level(level)) / 2)
    share = 1.0 if n_weak is None else check_count("n_weak", n_weak, most=rank) / max(rank, 1)
    estimate, std_error, bias, converged = _core.weak_factors.infer(
        projected, beta, rank, clustered, _MAX_ITERATIONS, check_threads(threads)
    )
    bias = share * bias
    reach = bias + quantile * std_error
    if not np.isfinite(estimate + reach).all():
        raise EstimationError("the weak-factor intervals overflowed; rescale the data")
    columns = {"estimate": estimate, "std_error": std_error, "worst_case_bias": bias}
    table = pd.DataFrame(columns, list(names))
    table["lower"], table["upper"] = estimate - reach, estimate + reach
    table.attrs["converged"] = all(converged)
    if unsettled := [name for name, done in zip(names, converged, strict=True) if not done]:
        warn(
            f"the weights for {unsettled} did not converge in {_MAX_ITERATIONS} iterations; they "
            "meet their constraints, but the intervals may be wider than they need be",
            ConvergenceWarning,
        )
    return table
