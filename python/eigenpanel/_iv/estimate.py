"""One LS-MD fit: the core's three steps, and the bias correction."""

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array
from eigenpanel._errors import ConvergenceWarning, InferenceWarning, InputError
from eigenpanel._iv.doubts import distance_doubts, instrument_doubts
from eigenpanel._iv.problem import InstrumentedProblem, prepare_instrumented
from eigenpanel._iv.solution import DistanceSolution, InstrumentedEstimate
from eigenpanel._regression.inference.doubts import Doubt, announce, describe_run_off, search_doubts
from eigenpanel._regression.inference.jackknife import split_panel_bias
from eigenpanel._regression.options.covariance import group_factors
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem, Solution


def estimate_instrumented(
    problem: InstrumentedProblem, options: FitOptions, weighting: Array | str
) -> InstrumentedEstimate:
    """Fit, and warn of every doubt."""
    if options.search == "certify" and problem.rank and not problem.basis[0].has_eigenvalue_form:
        raise InputError(
            "search='certify' cannot prove a regression with missing cells or general weights; "
            "use search='multistart'"
        )
    fit, doubts = _solve(problem, options, weighting)
    if options.search == "certify" and not fit.certified and not doubts:
        doubts.append(ConvergenceWarning(fit.search_message()))
    doubts += instrument_doubts(problem, fit)
    if options.bias_correction == "analytic":
        fit.params = _corrected(fit, fit.distance.bias.sum(axis=1))
    elif options.bias_correction == "jackknife":
        fit.params = _corrected(fit, _jackknife_bias(problem, fit, doubts))
    fit.doubts = announce(doubts)
    return fit


def _solve(
    problem: InstrumentedProblem, options: FitOptions, weighting: Array | str
) -> tuple[InstrumentedEstimate, list[Doubt]]:
    basis, spans = problem.basis
    rank, exog, count = problem.rank, problem.exog_count, len(problem.names)
    label = weighting if isinstance(weighting, str) else "chosen"
    request = _core.instruments.Request(
        fit=options.request(basis),
        spans=spans,
        exog_count=exog,
        endog_count=count - exog,
        observations=basis.panel.nobs,
        weight_matrix=None if isinstance(weighting, str) else weighting,
        efficient=label == "efficient",
    )
    request.fit.inference.count_clusters = options.covariance.cov_type != "unadjusted"
    found = _core.instruments.fit(basis.core, rank, request, check_threads(options.threads))
    distance, solution = record_of(DistanceSolution, found), basis.solution_of(found.last_step)
    solution.beta = np.concatenate([solution.beta[:exog], distance.alpha])
    solution.other_effects = problem.whole.other_effects_at(solution.beta)
    if solution.effective_clusters is not None:
        # An endogenous coefficient rests on the instruments, or on its regressor if they span it.
        own, by_instrument = np.split(solution.effective_clusters, [count])
        own[exog:] = by_instrument.max() if len(by_instrument) else own[exog:]
        solution.effective_clusters = own
    fit = InstrumentedEstimate(
        rank=rank,
        options=options,
        weighting=label,
        distance=distance,
        solution=solution,
        params=solution.beta,
        scale=_covariance_scale(problem, options),
        df_resid=basis.df_resid(rank, count),
    )
    doubts = search_doubts(basis, solution) or list(distance_doubts(fit))
    if solution.factors_run_off and not doubts:
        doubts.append(ConvergenceWarning(f"{describe_run_off(solution)} Use fewer factors."))
    return fit, doubts


def _covariance_scale(problem: InstrumentedProblem, options: FitOptions) -> float:
    given, panel = options.covariance, problem.whole.panel
    if problem.rank or not given.debiased:
        return given.scale(problem.whole, problem.rank, len(problem.names))
    scale = panel.nobs / problem.whole.df_resid(problem.rank, len(problem.names))
    ways = len(given.clusters) + given.cluster_entity + given.cluster_time
    if ways == 1 and not given.cluster_scales:  # as in linearmodels' IV2SLS
        scale *= group_factors([given.cluster_count], panel.nobs)[0]
    return scale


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
    options = fit.options.for_subsamples(fit.distance.alpha)

    def fit_half(part: Problem) -> tuple[Solution, list[Doubt]]:
        half = prepare_instrumented(part, fit.rank, drop_absorbed=False, quiet=True)
        if half.whole.panel.names != part.panel.names:
            raise InputError("a variable is constant there, and the effects absorb it")
        half_fit, half_doubts = _solve(half, options, fit.distance.weight_matrix)
        if len(half_fit.distance.rivals()) and not half_fit.solution.is_exact:
            half_doubts.append(InferenceWarning("There are several solutions."))
        return half_fit.solution, half_doubts

    return split_panel_bias(problem.whole, fit.rank, fit.solution, fit_half, doubts)
