"""What one fit holds, and how further fits start from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array, BoolArray
from eigenpanel._ife.small_sample.estimate import SmallSample
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.options.restrictions import LinearSystem
from eigenpanel._regression.problem.problem import Problem, Request, Search, Solution
from eigenpanel._regression.results.interactive import FactorEstimate
from eigenpanel._storage import storable

# A resample's lowest minimum most often differs from the whole panel's in the weakest factor, so
# that is drawn afresh. The core tries them only if its descents from the fit and from OLS disagree.
_VARIATIONS = 2


@storable("Estimate")
@dataclass(eq=False, kw_only=True)
class Estimate(FactorEstimate):
    bias: Array  # in all: the jackknife's if that was asked for, else the analytic one
    small_sample: SmallSample | None = None

    def covariance(self) -> Array:
        covariance = (self.small_sample or self.solution).covariance * self.scale
        if self.options.equalities is not None:
            fixed = self.fixed()
            covariance[fixed] = covariance[:, fixed] = 0
        return covariance

    def fixed(self) -> BoolArray:
        """Which coefficients the constraints determine."""
        if self.options.equalities is None:
            return np.zeros(len(self.params), bool)
        matrix = self.options.equalities
        matrix = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
        return (np.linalg.qr(matrix.T)[0] ** 2).sum(axis=1) > 1 - 1e-12

    def solve_again(
        self,
        problem: Problem,
        options: FitOptions,
        hypothesis: LinearSystem | None = None,
        near: Solution | None = None,
    ) -> Solution:
        """Minimise with other options, starting from `near` or this estimate, among others.

        `hypothesis` holds the equalities to impose, which begin with those of the options.
        """
        request, near = options.request(problem), near or self.solution
        request.start, request.start_factors = near.beta, near.factors
        if hypothesis is not None:
            request.equalities, request.targets = hypothesis
        return problem.solve(self.rank, request, self.threads)

    def count_clusters(self, problem: Problem, given: CovarianceOptions) -> Array | None:
        """Each coefficient's effective number under that covariance, from one more pass."""
        beta, factors = self.solution.beta, self.solution.factors
        request = FitOptions(given, search="local", lower=beta, upper=beta).request(problem)
        request.inference.count_clusters = True
        request.start_factors = factors if factors.size else None
        return problem.solve(self.rank, request, self.threads).effective_clusters

    def shifted_options(self) -> FitOptions:
        """With the limits on beta + bias, which is where the corrected objective is evaluated."""
        options, lower, upper = self.options, self.options.lower, self.options.upper
        if lower is None or upper is None:
            return options
        if options.inequalities is not None and options.ceilings is not None:
            options = replace(options, ceilings=options.ceilings + options.inequalities @ self.bias)
        return replace(options, lower=lower + self.bias, upper=upper + self.bias)


@dataclass(frozen=True)
class WarmStart:
    """The factors of a fit with missing cells or general weights, strongest first. The methods add
    starts to the request for a related problem."""

    factors: Array
    periods: pd.Index

    @classmethod
    def of(cls, problem: Problem, fit: Estimate) -> Self | None:
        """None unless the fit has a minimum, and a search for factors that a start can shorten."""
        if problem.has_eigenvalue_form or fit.rank == 0 or fit.options.search != "auto":
            return None
        if not fit.solution.is_minimum:
            return None
        return cls(problem.components(fit.solution, fit.threads).factors, problem.panel.periods)

    def _factors_for(self, problem: Problem) -> Array:
        """`problem` has these periods, or some of them."""
        if problem.panel.shape[1] == len(self.periods):
            return self.factors
        return self.factors[self.periods.get_indexer(problem.panel.periods)]

    def start_resample(self, request: Request, draw: Problem, rng: np.random.Generator) -> None:
        """A few descents in place of the full search."""
        if draw.has_eigenvalue_form:  # the draw has left out every entity with gaps
            request.search = Search.multistart
            return
        factors = self._factors_for(draw)
        varied = np.tile(factors, 1 + _VARIATIONS)
        rank = factors.shape[1]
        varied[:, 2 * rank - 1 :: rank] = rng.normal(size=(len(factors), _VARIATIONS))
        request.search, request.start_factors = Search.local, varied

    def start_more_factors(self, request: Request, problem: Problem, rank: int) -> None:
        """One more start for the full search, which then needs fewer random ones."""
        if (extra := rank - self.factors.shape[1]) > 0:
            factors = self._factors_for(problem)
            added = np.random.default_rng(request.seed).normal(size=(len(factors), extra))
            request.start_factors = np.hstack([factors, added])
