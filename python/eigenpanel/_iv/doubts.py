"""Reasons not to trust an LS-MD fit, in the words of the warnings."""

import math
from dataclasses import replace

from eigenpanel import _core
from eigenpanel._errors import ConvergenceWarning, InferenceWarning, SmallSampleWarning
from eigenpanel._iv.problem import InstrumentedProblem
from eigenpanel._iv.solution import InstrumentedEstimate
from eigenpanel._regression.inference.doubts import (
    Doubts,
    cluster_doubts,
    inference_doubts,
    is_indefinite,
)

# What is left of the bias, in standard errors, is of the order b sqrt(N / T) / T, where each entity
# has b coefficients of its own. Beyond this, the intervals in bench/checks.py cover under 91%.
_SHORT_FOR_LAGS = 0.15
_WEAK_F = 10.0  # the rule of thumb of Staiger and Stock (1997)


def distance_doubts(fit: InstrumentedEstimate) -> Doubts:
    found = fit.distance
    if fit.solution.is_exact:
        return
    if not found.inner_converged:
        yield ConvergenceWarning(
            "The regression on the instruments has no unique minimiser, as when the factors can "
            "mimic an instrument or an exogenous regressor. Use fewer factors or other instruments."
        )
    elif found.at_jump:
        yield ConvergenceWarning(
            "The distance is least where the regression on the instruments jumps from one local "
            "minimum to another, so the standard errors do not apply. The instruments may be "
            "weak, or the number of factors wrong."
        )
    elif len(found.gamma) == len(found.alpha) and not (found.is_root or fit.on_bound().any()):
        yield ConvergenceWarning(
            "The search found no coefficients at which those of the instruments are zero, as they "
            "should be with one instrument for each endogenous regressor. They may be weak."
        )
    elif not found.converged:
        yield ConvergenceWarning(
            "The minimisation of the distance did not converge. The instruments may be weak."
        )


def instrument_doubts(problem: InstrumentedProblem, fit: InstrumentedEstimate) -> Doubts:
    solution = replace(fit.solution, is_indefinite=is_indefinite(fit.distance.covariance))
    yield from inference_doubts(problem.basis[0], solution, fit.options.covariance)
    statistics = zip(problem.endog, fit.strength()[:, 2], strict=True)
    if weak := [f"{f:.3g} for {name!r}" for name, f in statistics if f < _WEAK_F]:
        yield InferenceWarning(
            "The instruments are weak: once the factors are removed, the "
            f"{'conditional ' * (len(problem.endog) > 1)}first-stage F is {' and '.join(weak)}, "
            f"below {_WEAK_F:g}. The estimates may be biased and the intervals too narrow."
        )
    one_way = problem.one_way_instruments() if fit.rank else []
    if len(problem.instruments) - len(one_way) < len(problem.endog):
        yield InferenceWarning(
            f"The estimates rest on instruments that vary only among entities or only over time, "
            f"{one_way}. A factor can mimic those, so the coefficients may not be identified."
        )
    if len(rivals := fit.distance.rivals()) and not solution.is_exact:
        places = "; ".join(", ".join(f"{value:.4g}" for value in row[:-1]) for row in rivals[:3])
        yield InferenceWarning(
            f"There are several solutions: the instruments fit {', '.join(problem.endog)} = "
            f"{places} about as well. See optimization.local_minima; bounds select among them."
        )
    if held := [name for name, on in zip(problem.endog, fit.on_bound(), strict=True) if on]:
        yield InferenceWarning(
            f"The estimate of {', '.join(map(repr, held))} is on a bound, which the standard "
            "errors and tests do not allow for."
        )
    if not solution.is_exact:
        yield from _sample_doubts(problem, fit)


def _sample_doubts(problem: InstrumentedProblem, fit: InstrumentedEstimate) -> Doubts:
    solution, whole, count = fit.solution, problem.whole, len(problem.names)
    # For W, whose homoskedastic variance is not at hand, that of least squares on it alone.
    variance = solution.squared_error / whole.panel.nobs
    plain = variance * solution.bread.diagonal()[:count]
    for k in range(problem.exog_count, count):
        squares = _core.panel.centred_squares(whole.panel.values[k + 1], whole.weights)
        plain[k] = variance / max(squares, 1e-300)
    counts, options = solution.effective_clusters, fit.options.covariance
    yield from cluster_doubts(problem.names, fit.distance.covariance, plain, counts, options)
    n = whole.panel.shape[0]
    spell, own_terms = whole.panel.nobs / n, fit.rank + whole.known_factors.shape[1]
    bias_left = own_terms * math.sqrt(n / spell) / spell
    if bias_left > _SHORT_FOR_LAGS and whole.outcome_lags():
        yield SmallSampleWarning(
            f"With lags of the outcome, {spell:.3g} periods for each of {n:,} entities are too few "
            "for LS-MD: the bias that its correction leaves can rival the standard errors, so the "
            "intervals cover too rarely and the J test rejects too often. See `relevance`. If the "
            "errors are not serially correlated, use InteractiveFE with fit(small_sample=True)."
        )
