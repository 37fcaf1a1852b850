"""What one fit holds."""

from dataclasses import dataclass, replace

import numpy as np

from eigenpanel._common.checks import check_threads
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._ife.small_sample.estimate import (
    SmallSample,
)
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.options.restrictions import LinearSystem
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Solution
from eigenpanel._storage import storable


@storable("Estimate")
@dataclass(eq=False)
class Estimate:
    rank: int
    options: FitOptions
    solution: Solution
    bias: Array  # in all: the jackknife's if that was asked for, else the analytic one
    params: Array
    scale: float  # of the covariance
    df_resid: int
    doubts: tuple[str, ...] = ()
    small_sample: SmallSample | None = None

    @property
    def threads(self) -> int:
        return check_threads(self.options.threads)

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

    def shifted_options(self) -> FitOptions:
        """With the limits on beta + bias, which is where the corrected objective is evaluated."""
        options, lower, upper = self.options, self.options.lower, self.options.upper
        if lower is None or upper is None:
            return options
        if options.inequalities is not None and options.ceilings is not None:
            options = replace(options, ceilings=options.ceilings + options.inequalities @ self.bias)
        return replace(options, lower=lower + self.bias, upper=upper + self.bias)
