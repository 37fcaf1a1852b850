"""One LS-MD fit: the core's three steps, the bias correction, and the reasons for doubt."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._checks import check_choice, check_threads
from eigenpanel._data.matrices import finite_array
from eigenpanel._data.messages import counted
from eigenpanel._errors import ConvergenceWarning, InferenceWarning, InputError, warn
from eigenpanel._estimation.doubts import Doubt, inference_doubts, is_indefinite, search_doubts
from eigenpanel._estimation.estimate import for_subsamples, split_panel_bias
from eigenpanel._estimation.instrumented_problem import InstrumentedProblem, prepare_instrumented
from eigenpanel._estimation.options import FitOptions
from eigenpanel._estimation.restrictions import position_of, read_bounds, read_coefficients
from eigenpanel._estimation.solution import Solution
from eigenpanel._storage import storable
from eigenpanel._types import Array, BoolArray, IntArray

_WEAK_F = 10.0  # the rule of thumb of Staiger and Stock (1997)
_RIVAL_DISTANCES = 4.0  # times the distance that chance gives to the true coefficients


@storable("DistanceSolution")
@dataclass(eq=False)
class DistanceSolution:
    """See cpp/eigenpanel/instruments/ls_md.hpp."""

    alpha: Array
    gamma: Array
    covariance: Array
    bias: Array
    response: Array
    weight_matrix: Array
    first_stage: Array
    overidentification: Array | None
    minima: Array
    chance_distance: float
    iterations: int
    starts: int
    converged: bool
    is_root: bool
    at_jump: bool
    inner_converged: bool
    inner_proven: bool

    def rivals(self) -> Array:
        """The other minima, if the data cannot tell them from the best."""
        distances = self.minima[:, -1]
        close = distances[1:] <= distances[0] + _RIVAL_DISTANCES * self.chance_distance
        return self.minima[1:][close]


@storable("InstrumentedEstimate")
@dataclass(eq=False)
class InstrumentedEstimate:
    rank: int
    options: FitOptions  # its start and bounds are those of the endogenous coefficients
    weighting: str
    distance: DistanceSolution
    solution: Solution  # of step 3, with the coefficients of X and W as `beta`
    params: Array
    scale: float
    df_resid: int
    doubts: tuple[str, ...] = ()

    @property
    def first_stage_df(self) -> int:
        return self.df_resid - len(self.distance.gamma) + len(self.distance.alpha)

    def strength(self) -> Array:
        """Partial R-squared, F and conditional F, in a row for each endogenous regressor."""
        count, endog = len(self.distance.gamma), len(self.distance.alpha)
        explained, left = self.distance.first_stage[:, ::2], self.distance.first_stage[:, 1::2]
        shares = explained / np.maximum(explained + left, 1e-300)
        with np.errstate(divide="ignore"):
            ratios = np.where(shares > 1 - 1e-14, np.inf, shares / (1 - shares))
        statistics = ratios * self.first_stage_df / np.array([count, count - endog + 1])
        return np.column_stack([shares[:, 0], statistics])

    def on_bound(self) -> BoolArray:
        alpha = self.distance.alpha
        return np.asarray((alpha == self.options.lower) | (alpha == self.options.upper))

    @property
    def converged(self) -> bool:
        last = self.solution
        return last.is_exact or (
            self.distance.converged
            and self.distance.inner_converged
            and last.ending == "converged"
            and not last.factors_diverge
        )

    @property
    def regressions_are_proven(self) -> bool:
        return self.distance.inner_proven and self.solution.verdict == "proven"

    @property
    def certified(self) -> bool:
        """A distance of zero is a global minimum, and without factors the distance is convex."""
        is_global = self.distance.is_root or self.rank == 0
        return self.converged and is_global and self.regressions_are_proven


def with_endogenous_options(
    problem: InstrumentedProblem, options: FitOptions, start: Any, bounds: Any
) -> FitOptions:
    if start is not None:
        options.start = read_coefficients(start, problem.endog, "start")
    if bounds is None:
        return options
    lower, upper = read_bounds(bounds, problem.names)
    count = problem.exog_count
    if np.isfinite([lower[:count], upper[:count]]).any():
        raise InputError(f"bounds apply only to the endogenous coefficients {list(problem.endog)}")
    if (lower == upper).any():
        raise InputError(
            "bounds with low equal to high leave nothing to estimate; subtract that term from the "
            "outcome"
        )
    return replace(options, lower=lower[count:], upper=upper[count:])


def read_weight_matrix(given: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """The core's options for it."""
    if given is None or isinstance(given, str):
        return {"efficient": check_choice("weight_matrix", given, (None, "efficient")) is not None}
    matrix = np.atleast_2d(finite_array("weight_matrix", given))
    if matrix.shape != (len(names), len(names)):
        raise InputError(
            f"weight_matrix needs a row and a column for each of the instruments {list(names)}, "
            f"but has the shape {matrix.shape}"
        )
    for axis, labels in enumerate(given.axes if isinstance(given, pd.DataFrame) else ()):
        if not pd.api.types.is_integer_dtype(labels):
            places = [position_of(label, names, "weight_matrix") for label in labels]
            if len(set(places)) < len(names):
                raise InputError(f"weight_matrix must name each of {list(names)} once")
            matrix = matrix.take(np.argsort(places), axis)
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(sizes, sizes)).any():
        raise InputError("weight_matrix must be symmetric")
    return {"weight_matrix": matrix}


def estimate_instrumented(
    problem: InstrumentedProblem, options: FitOptions, weighting: dict[str, Any]
) -> InstrumentedEstimate:
    """Fit, and warn of every doubt."""
    if options.search == "certify" and problem.rank and not problem.basis[0].has_eigenvalue_form:
        raise InputError(
            "search='certify' cannot prove a regression with missing cells or general weights; "
            "use search='multistart'"
        )
    fit, doubts = _solve(problem, options, weighting)
    if options.search == "certify" and not fit.certified and not doubts:
        doubts.append((search_message(fit), ConvergenceWarning))
    doubts += _inference_doubts(problem, fit)
    if options.bias_correction == "analytic":
        fit.params = _corrected(fit, fit.distance.bias.sum(axis=1))
    elif options.bias_correction == "jackknife":
        fit.params = _corrected(fit, _jackknife_bias(problem, fit, doubts))
    fit.doubts = tuple([message for message, _ in doubts])
    for doubt in doubts:
        warn(*doubt)
    return fit


def search_message(fit: InstrumentedEstimate) -> str:
    if not fit.converged:
        return "The search did not converge."
    if fit.certified:
        return "The global minimum is proven."
    starts = f"best of {counted(fit.distance.starts, 'start')}"
    found = "zero" if fit.distance.is_root else f"not proven to be the least ({starts})"
    proven = "are" if fit.regressions_are_proven else "are not"
    return f"The distance is {found}; the regressions at it {proven} proven global minima."


def _solve(
    problem: InstrumentedProblem, options: FitOptions, weighting: dict[str, Any]
) -> tuple[InstrumentedEstimate, list[Doubt]]:
    basis, spans = problem.basis
    rank, exog, count = problem.rank, problem.exog_count, len(problem.names)
    sizes = {"exog_count": exog, "endog_count": count - exog, "observations": basis.panel.nobs}
    request = options.request(basis, spans=spans, **sizes, **weighting)
    found, last = _core.instruments.fit(basis.core, rank, request, check_threads(options.threads))
    distance, solution = DistanceSolution(**found), basis.solution_of(last)
    solution.beta = np.concatenate([solution.beta[:exog], distance.alpha])
    label = "efficient" if weighting.get("efficient") else "default"
    fit = InstrumentedEstimate(
        rank,
        options,
        "chosen" if "weight_matrix" in weighting else label,
        distance,
        solution,
        solution.beta,
        _covariance_scale(problem, options),
        basis.df_resid(rank, count),
    )
    return fit, search_doubts(basis, solution) or _distance_doubts(fit)


def _covariance_scale(problem: InstrumentedProblem, options: FitOptions) -> float:
    given, panel = options.covariance, problem.whole.panel
    if not given.debiased:
        return 1.0
    scale = panel.nobs / problem.whole.df_resid(problem.rank, len(problem.names))
    groups = [int(codes.max()) + 1 for codes in given.clusters]
    groups += [panel.shape[0]] * given.cluster_entity + [panel.shape[1]] * given.cluster_time
    if problem.rank == 0 and len(groups) == 1 and groups[0] > 1:  # as in linearmodels' IV2SLS
        scale *= groups[0] / (groups[0] - 1) * (panel.nobs - 1) / panel.nobs
    return scale


def _distance_doubts(fit: InstrumentedEstimate) -> list[Doubt]:
    found = fit.distance
    if fit.solution.is_exact:
        return []
    if not found.inner_converged:
        message = (
            "The regression on the instruments has no unique minimiser, as when the factors can "
            "mimic an instrument or an exogenous regressor. Use fewer factors or other instruments."
        )
    elif found.at_jump:
        message = (
            "The distance is least where the regression on the instruments jumps from one local "
            "minimum to another, so the standard errors do not apply. The instruments may be "
            "weak, or the number of factors wrong."
        )
    elif len(found.gamma) == len(found.alpha) and not (found.is_root or fit.on_bound().any()):
        message = (
            "The search found no coefficients at which those of the instruments are zero, as they "
            "should be with one instrument for each endogenous regressor. They may be weak."
        )
    elif not found.converged:
        message = "The minimisation of the distance did not converge. The instruments may be weak."
    else:
        return []
    return [(message, ConvergenceWarning)]


def _inference_doubts(problem: InstrumentedProblem, fit: InstrumentedEstimate) -> list[Doubt]:
    messages = []
    solution = replace(fit.solution, is_indefinite=is_indefinite(fit.distance.covariance))
    statistics = zip(problem.endog, fit.strength()[:, 2], strict=True)
    if weak := [f"{f:.3g} for {name!r}" for name, f in statistics if f < _WEAK_F]:
        messages.append(
            "The instruments are weak: once the factors are removed, the "
            f"{'conditional ' * (len(problem.endog) > 1)}first-stage F is {' and '.join(weak)}, "
            f"below {_WEAK_F:g}. The estimates may be biased and the intervals too narrow."
        )
    one_way = problem.one_way_instruments() if fit.rank else []
    if len(problem.instruments) - len(one_way) < len(problem.endog):
        messages.append(
            f"The estimates rest on instruments that vary only among entities or only over time, "
            f"{one_way}. A factor can mimic those, so the coefficients may not be identified."
        )
    if len(rivals := fit.distance.rivals()) and not solution.is_exact:
        places = "; ".join(", ".join(f"{value:.4g}" for value in row[:-1]) for row in rivals[:3])
        messages.append(
            f"There are several solutions: the instruments fit {', '.join(problem.endog)} = "
            f"{places} about as well. See optimization.local_minima; bounds select among them."
        )
    if held := [name for name, on in zip(problem.endog, fit.on_bound(), strict=True) if on]:
        messages.append(
            f"The estimate of {', '.join(map(repr, held))} is on a bound, which the standard "
            "errors and tests do not allow for."
        )
    shared = inference_doubts(problem.basis[0], solution, fit.options.covariance)
    return [*shared, *((message, InferenceWarning) for message in messages)]


def _corrected(fit: InstrumentedEstimate, bias: Array) -> Array:
    """Less the bias. Where a bound holds a coefficient back, the exogenous ones adjust to that."""
    params, alpha = fit.solution.beta - bias, fit.distance.alpha
    if fit.options.lower is None:
        return params
    beta, free = np.split(params, [len(params) - len(alpha)])
    held = np.where(fit.on_bound(), alpha, np.clip(free, fit.options.lower, fit.options.upper))
    return np.concatenate([beta - fit.distance.response @ (held - free), held])


def _jackknife_bias(
    problem: InstrumentedProblem, fit: InstrumentedEstimate, doubts: list[Doubt]
) -> Array:
    options, whole = for_subsamples(fit.options, fit.distance.alpha), problem.whole
    weighting = {"weight_matrix": fit.distance.weight_matrix}

    def fit_half(entities: IntArray, periods: IntArray) -> tuple[Array, list[Doubt]]:
        if not (len(entities) and len(periods)):
            raise InputError("it is empty")
        half = prepare_instrumented(whole.take(entities, periods), fit.rank, False, quiet=True)
        if half.whole.panel.names != whole.panel.names:
            raise InputError("a variable is constant there, and the effects absorb it")
        half_fit, half_doubts = _solve(half, options, weighting)
        if len(half_fit.distance.rivals()) and not half_fit.solution.is_exact:
            half_doubts.append(("There are several solutions.", InferenceWarning))
        return half_fit.params, half_doubts

    return split_panel_bias(whole.panel.shape, fit.solution.beta, fit_half, doubts)
