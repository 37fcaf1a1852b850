"""Intervals from the test of each value of the sum of the outcome's lags.

They replace the estimate plus or minus standard errors where the estimating equation is far from a
straight line. The core traces the test's statistic; this file only reads intervals off that trace.
"""

from dataclasses import dataclass

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._storage import storable

_POINTS_PER_STEP = 200  # of the trace, whose steps are about half a standard error


@storable("InvertedTest")
@dataclass(frozen=True, eq=False)
class InvertedTest:
    """Each array has a row for each trial value of the sum, in rising order."""

    sums: Array
    statistics: Array  # t statistics
    centres: Array  # the coefficients, given that sum
    errors: Array  # their standard errors given the sum, which are the same throughout

    def _accepted(self, critical: float) -> tuple[Array, Array]:
        """Places along the trace that are not rejected, and what is left there of critical^2.

        With no root, the statistic is measured from its least value, so that no set is empty.
        """
        steps = np.arange(len(self.sums))
        places = np.linspace(0, steps[-1], _POINTS_PER_STEP * steps[-1] + 1)
        squares = np.interp(places, steps, self.statistics) ** 2
        left = critical**2 + squares.min() - squares
        return places[left >= 0], left[left >= 0]

    def _at(self, places: Array, values: Array) -> Array:
        return np.interp(places, np.arange(len(self.sums)), values)

    def sum_interval(self, critical: float) -> tuple[float, float]:
        lower, upper = self._at(self._accepted(critical)[0][[0, -1]], self.sums)
        return float(lower), float(upper)

    def intervals(self, critical: float) -> Array:
        """For each coefficient, its least and greatest value in the joint set that is accepted."""
        places, left = self._accepted(critical)
        centres = np.array([self._at(places, column) for column in self.centres.T])
        reach = np.outer(self.errors, np.sqrt(left))
        return np.column_stack([(centres - reach).min(axis=1), (centres + reach).max(axis=1)])

    def open_ends(self, critical: float) -> list[float]:
        """The ends of the trace that are accepted, so that the true set may reach further."""
        ends = self.sum_interval(critical)
        return [end for end, last in zip(ends, self.sums[[0, -1]], strict=True) if end == last]

    def root_count(self) -> int:
        """How often the equation falls through zero."""
        return int(((self.statistics[:-1] > 0) & (self.statistics[1:] <= 0)).sum())
