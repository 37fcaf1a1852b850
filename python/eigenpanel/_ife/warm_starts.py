"""Starts for a fit with missing cells or general weights, from the fit of a related problem."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from eigenpanel._common.types import Array
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Request, Search

# A resample's lowest minimum most often differs from the whole panel's in the weakest factor, so
# that is drawn afresh. The core tries them only if its descents from the fit and from OLS disagree.
_VARIATIONS = 2


@dataclass(frozen=True)
class WarmStart:
    """The factors of a fit, strongest first. The methods add starts to a request."""

    factors: Array
    periods: pd.Index

    @classmethod
    def of(cls, problem: Problem, fit: Estimate) -> Self | None:
        """None unless the fit has a minimum, and a search for factors that a start can shorten."""
        if problem.has_eigenvalue_form or fit.rank == 0 or fit.options.search != "auto":
            return None
        if fit.solution.ending != "converged" or fit.solution.factors_diverge:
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
