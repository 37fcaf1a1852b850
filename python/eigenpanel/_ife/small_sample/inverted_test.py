"""Intervals from the test of each value of the sum of the outcome's lags.

They replace the estimate plus or minus standard errors where the estimating equation is far from a
straight line. The core traces the test's statistic; this file only reads intervals off that trace.
"""

from dataclasses import dataclass

import numpy as np

from eigenpanel._common.types import Array
from eigenpanel._regression.options.expressions import Linearised
from eigenpanel._storage import storable

_POINTS_PER_STEP = 100  # of the trace, whose steps are under one standard error


@storable("InvertedTest")
@dataclass(frozen=True, eq=False)
class InvertedTest:
    """Each array has a row for each trial value of the sum, in rising order."""

    estimate: float  # of the sum
    sums: Array
    statistics: Array  # t statistics
    centres: Array  # the coefficients, given that sum
    errors: Array  # their standard errors given the sum, which are the same throughout

    def _accepted(self, critical: float) -> tuple[Array, Array]:
        """Places along the trace that are not rejected, and what is left there of critical^2.

        With no root, the statistic is measured from the estimate's, so that no set is empty. The
        equation always rises back through zero near a sum of one, whatever the truth, so a stretch
        counts only if it holds the estimate or the equation falls through zero in it.
        """
        last = len(self.sums) - 1
        places = np.linspace(0, last, _POINTS_PER_STEP * last + 1)
        statistics = self._at(places, self.statistics)
        own = np.abs(self._at(places, self.sums) - self.estimate).argmin()
        left = critical**2 + statistics[own] ** 2 - statistics**2
        falls = np.flatnonzero((statistics[:-1] > 0) & (statistics[1:] <= 0))
        stretch = np.cumsum(left < 0)
        kept = (left >= 0) & (stretch[:, None] == stretch[[own, *falls]]).any(axis=1)
        return places[kept], left[kept]

    def _at(self, places: Array, values: Array) -> Array:
        return np.interp(places, np.arange(len(self.sums)), values)

    def statistic(self) -> float:
        """At the estimate: zero unless the equation has no root."""
        return float(np.interp(self.estimate, self.sums, self.statistics))

    def sum_interval(self, critical: float) -> tuple[float, float]:
        lower, upper = self._at(self._accepted(critical)[0][[0, -1]], self.sums)
        return float(lower), float(upper)

    def sum_error(self, critical: float) -> float:
        """The sum's standard error, from the harmonic mean of the interval's two sides.

        For a gently curved equation that is the one from the slope at the root. Unlike that, it
        stays finite as the slope goes to zero. A side that is cut short counts as the longer one.
        """
        ends = self.sum_interval(critical)
        sides = [abs(end - self.estimate) for end in ends]
        below, above = (
            max(sides) if end == last else side
            for end, last, side in zip(ends, self.sums[[0, -1]], sides, strict=True)
        )
        return 2 * below * above / (below + above) / critical if below + above else 0.0

    def intervals(self, critical: float) -> Array:
        """For each coefficient, its least and greatest value in the joint set that is accepted."""
        places, left = self._accepted(critical)
        centres = np.array([self._at(places, column) for column in self.centres.T])
        reach = np.outer(self.errors, np.sqrt(left))
        return np.column_stack([(centres - reach).min(axis=1), (centres + reach).max(axis=1)])

    def ratio_interval(
        self, params: Array, top: Linearised, bottom: Linearised, covariance: Array, critical: float
    ) -> tuple[float, float] | None:
        """The least and greatest `top` over `bottom` in the joint set that is accepted.

        None unless `bottom` is one less the sum, which each place on the trace fixes.
        """
        shifts = self.centres - params
        if not np.allclose(bottom.value + shifts @ bottom.gradient, 1 - self.sums, atol=1e-6):
            return None
        places, left = self._accepted(critical)
        bottoms = 1 - self._at(places, self.sums)
        if bottoms.min() <= 0 <= bottoms.max() or self.sums[-1] in self.open_ends(critical):
            return -np.inf, np.inf
        tops = top.value + self._at(places, shifts @ top.gradient)
        explained = top.covariance(bottom, covariance) ** 2 / max(
            bottom.variance(covariance), 1e-300
        )
        reach = np.sqrt(left * max(top.variance(covariance) - explained, 0))
        ratios = np.array([tops - reach, tops + reach]) / bottoms
        return float(ratios.min()), float(ratios.max())

    def open_ends(self, critical: float) -> list[float]:
        """The ends of the trace that are accepted, so that the true set may reach further."""
        ends = self.sum_interval(critical)
        return [end for end, last in zip(ends, self.sums[[0, -1]], strict=True) if end == last]
